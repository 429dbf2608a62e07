"""Fisher scoring of a Matérn range and nugget, at one smoothness.

A *point* is (log range, logit nugget). One pass over the data gives the likelihood there, its
gradient, and Fisher's information, which the last steps correct towards the observed curvature.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import expit

from spatialreg.blocks import row_slices
from spatialreg.dependence.base import ErrorScore, Optimum, gaussian
from spatialreg.dependence.columns import Columns, Gram
from spatialreg.dependence.field import Factor, Kernel, Root

PILOT_ROWS = 1_000
# Past this many rows × dense columns², the trend's errors enter the gradient by a sketch.
COSTLY_PRODUCTS = 4e9

# A climb ends with the step that promises less than this gain in log-likelihood.
ROUGH = 5e-3
PRECISE = 1e-7
_STEPS = 60
# Fisher's information ignores the terms, which can flatten a ridge. So Newton's method takes over
# after this many steps.
_PATIENCE = 7
_HALVINGS = 8
_REACH = 2.0
_DIFFERENCE = 2e-3
_SKETCH = 48
# A sketch's gradient can promise about 2 / _SKETCH at the very peak.
_NOISE = 0.25
_GRADIENT_VALUES = 1 << 25


def kernel_at(point: np.ndarray, smoothness: float) -> Kernel:
    return Kernel(float(np.exp(point[0])), float(expit(point[1])), smoothness)


@dataclass(frozen=True)
class Surface:
    """The likelihood of some columns, with q responses, under any kernel.

    `by_differences` asks for an exact gradient where the usual one would be `sketched`.
    """

    factor: Factor
    columns: Columns
    q: int
    score: ErrorScore
    by_differences: bool = False

    @property
    def costly(self) -> bool:
        columns = self.columns
        dense = sum(part.shape[1] for part in columns.parts if isinstance(part, np.ndarray))
        return dense > _SKETCH and columns.size * dense**2 > COSTLY_PRODUCTS

    @property
    def sketched(self) -> bool:
        """Whether a few fixed random draws stand for the errors of the coefficients."""
        return (self.costly or self.columns.absorbed is not None) and not self.by_differences

    def optimum(self, kernel: Kernel, root: Root) -> Optimum:
        theta = {"range": kernel.range, "smoothness": kernel.smoothness, "nugget": kernel.nugget}
        best = self.score(root.gram(self.columns))
        return best.with_jacobian(theta, self.q * root.log_determinant)

    def pilot(self, errors: np.ndarray) -> Surface | None:
        """With many rows, the likelihood of a sample of errors, which peaks near the whole one."""
        sample = self.factor.sample(PILOT_ROWS, errors)
        if sample is None:
            return None
        count = sample[0].size

        def score(gram: Gram) -> Optimum:
            standardise = np.linalg.inv(np.linalg.cholesky(gram.matrix / count)).T
            value = gaussian(gram.matrix, count)
            return Optimum(value, gram.matrix, count, sensitivity=lambda most: standardise)

        return Surface(sample[0], Columns([sample[1]]), errors.shape[1], score)


class Trial:
    """One point of a surface. Its value is −∞ where rounding leaves C singular."""

    def __init__(
        self, surface: Surface, point: np.ndarray, smoothness: float, slopes: bool = True
    ) -> None:
        self.surface = surface
        self.point = point
        self.smoothness = smoothness
        kernel = kernel_at(point, smoothness)
        try:
            self._root = surface.factor.at(kernel, slopes)
            self.optimum = surface.optimum(kernel, self._root)
            self.value = self.optimum.value
        except np.linalg.LinAlgError:
            self.value = -np.inf

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and Fisher's information once the variance is estimated too."""
        surface = self.surface
        columns = surface.columns
        sensitivity = self.optimum.sensitivity
        if surface.by_differences or columns.width > 4 * columns.size:
            sensitivity = None
        weights = np.zeros((columns.width + _leading(columns), 1))
        if sensitivity is not None:
            weights = sensitivity(_SKETCH if surface.sketched else columns.width)
        products = np.zeros(2)
        for block in row_slices(weights.shape[1], columns.size, _GRADIENT_VALUES):
            slopes = self._root.slopes(columns.times(weights[:, block]))
            products += slopes.products.sum(axis=0)
        del self._root
        logs = slopes.logs.sum(axis=0)
        information = slopes.information - 2 * np.outer(logs, logs) / len(slopes.logs)
        gradient = self._differences() if sensitivity is None else surface.q * logs - products
        return gradient, surface.q * information

    @cached_property
    def curvature(self) -> np.ndarray:
        """The observed information, from the gradient at two more points."""
        moves = -_DIFFERENCE / 10 * np.eye(2)
        beside = [Trial(self.surface, self.point + move, self.smoothness) for move in moves]
        if min(trial.value for trial in beside) == -np.inf:
            return self.derivatives[1]
        changes = np.array([trial.derivatives[0] - self.derivatives[0] for trial in beside])
        return (changes + changes.T) / (2 * _DIFFERENCE / 10)

    def _differences(self) -> np.ndarray:
        def value(move: np.ndarray) -> float:
            return Trial(self.surface, self.point + move, self.smoothness, slopes=False).value

        moves = _DIFFERENCE * np.eye(2)
        return np.array([value(move) - value(-move) for move in moves]) / (2 * _DIFFERENCE)


def _leading(columns: Columns) -> int:
    return 0 if columns.absorbed is None else columns.absorbed.shape[1]


class Climb:
    """Fisher scoring at one smoothness, within a box of lower and upper bounds.

    `target` is where the next step would end, and `gain` what it promises.
    """

    def __init__(self, surface: Surface, point: np.ndarray, smoothness: float, box: np.ndarray):
        self._box = box
        self._path: list[tuple[np.ndarray, np.ndarray]] = []
        self.smoothness = smoothness
        self.stuck = False
        self._arrive(Trial(surface, np.clip(point, *box), smoothness))

    @property
    def height(self) -> float:
        return self.trial.value + self.gain * (not self.stuck)

    def _arrive(self, trial: Trial) -> None:
        self.trial = trial
        if trial.value == -np.inf:
            self._stop(0.0)
            return
        self._path = [*self._path, (trial.point, trial.derivatives[0])]
        self._plan(_REACH)

    def _plan(self, reach: float) -> None:
        """Steps are in log(odds + s odds) of the nugget, where s is its relative standard error.

        That is a logarithm for a clear nugget and is linear near zero, so that a nugget can
        vanish and can come back.
        """
        point = self.trial.point
        gradient, information = self.trial.derivatives
        s = min(max(information[1, 1], 1e-100) ** -0.5, 0.05 * np.exp(-point[1]))
        shift = np.array([0.0, s])
        room = np.log((np.exp(self._box - point) + shift) / (1 + shift))
        limits = (1 + shift) * np.clip(room, -reach, reach)
        if len(self._path) <= _PATIENCE or self.trial.surface.sketched:
            information = self._corrected(information)
        else:
            # The shift adds a term to the curvature. Where that has the wrong sign, it is turned.
            values, axes = np.linalg.eigh(
                self.trial.curvature + np.diag(gradient * shift / (1 + shift))
            )
            information = (axes * np.abs(values)) @ axes.T
        step, self.gain = _best_step(gradient, information, limits)
        self._length = float(np.abs(step / (1 + shift)).max())
        moved = point + np.log(np.maximum((1 + shift) * np.exp(step / (1 + shift)) - shift, 1e-300))
        self.target = np.clip(moved, *self._box)

    @property
    def _near(self) -> bool:
        """Whether `gain` can be trusted. Far from the peak of a smooth field it is much too low."""
        tried = len(self._path) > 1 or self.trial.point[1] > np.log(0.01)
        return tried and self._length < 1 and self.gain < 0.01 * self.trial.surface.factor.size

    def _corrected(self, information: np.ndarray) -> np.ndarray:
        """Make the information agree with how the gradient changed on short steps (BFGS)."""
        for (start, before), (end, after) in pairwise(self._path[-3:]):
            step = end - start
            seen = before - after
            expected = information @ step
            if np.abs(step).max() < 1 and seen @ step > 0.02 * (expected @ step) > 0:
                information = information + np.outer(seen, seen) / (seen @ step)
                information -= np.outer(expected, expected) / (expected @ step)
        return information

    def run(self, tolerance: float, floor: float = -np.inf) -> Climb:
        """Climb until a step promises under `tolerance`, or the peak is clearly below `floor`."""
        for _ in range(_STEPS):
            if self.stuck or self.gain < tolerance:
                break
            if self._near and self.trial.value + 5 * self.gain + 0.1 < floor:
                break
            self._step()
        return self

    def _step(self) -> None:
        promised = self.gain
        for _ in range(1 if self.trial.surface.sketched and promised < _NOISE else _HALVINGS):
            trial = Trial(self.trial.surface, self.target, self.smoothness)
            if trial.value > self.trial.value:
                return self._arrive(trial)
            self._plan(self._length / 3)
        return self._stop(promised)

    def _stop(self, gain: float) -> None:
        self.stuck = True
        self.gain = gain
        self.target = self.trial.point

    def pause(self) -> Optimum:
        """Stop short of the last steps, but count what they promise."""
        best = self.trial.optimum
        return replace(
            best,
            value=self.height,
            converged=best.converged and self._rested(ROUGH),
            polish=lambda: self.run(ROUGH / 10).finish(ROUGH),
        )

    def _rested(self, tolerance: float) -> bool:
        slack = _NOISE if self.trial.surface.sketched else ROUGH
        return self.gain < (slack if self.stuck else tolerance)

    def finish(self, tolerance: float) -> Optimum:
        """Take the last step."""
        best = self.trial
        if self.gain > 1e-13 and not self.stuck:
            last = Trial(best.surface, self.target, self.smoothness, slopes=False)
            best = last if last.value > best.value - PRECISE else best
        return replace(best.optimum, converged=best.optimum.converged and self._rested(tolerance))


def _best_step(
    gradient: np.ndarray, information: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, float]:
    """The peak of a quadratic within a rectangle, inside it or on a side, and its height."""
    information = information + np.diag(1e-10 * np.abs(information.diagonal()) + 1e-30)
    peak = np.linalg.solve(information, gradient)
    if (limits[0] <= peak).all() and (peak <= limits[1]).all() and peak @ gradient >= 0:
        return peak, float(peak @ gradient) / 2
    steps = [np.zeros(2)]
    for held, free in ((0, 1), (1, 0)):
        for side in limits:
            step = side.copy()
            slope = gradient[free] - information[free, held] * side[held]
            step[free] = np.clip(slope / information[free, free], *limits[:, free])
            steps.append(step)
    gains = [float(step @ (gradient - information @ step / 2)) for step in steps]
    return steps[int(np.argmax(gains))], max(gains)
