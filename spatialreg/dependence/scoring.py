"""The search for a Matérn kernel: Fisher scoring at each smoothness that could be the best.

A *point* is (log range, logit nugget). One pass over the data gives the likelihood there, its
gradient, and Fisher's information, which the last steps correct towards the observed curvature.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import expit

from spatialreg.blocks import row_slices
from spatialreg.dependence.base import ErrorScore, Optimum, gaussian
from spatialreg.dependence.columns import Columns, Gram
from spatialreg.dependence.field import Factor, Kernel, Root
from spatialreg.progress import track

SMOOTHNESS = (0.5, 1.5, 2.5, np.inf)
PILOT_ROWS = 1_000

# A climb ends with the step that promises less than this gain in log-likelihood.
_ROUGH = 5e-3
_PRECISE = 1e-7
# Peaks that are closer than this cannot be ranked by a rough climb.
_TIE = 4 * _ROUGH
_BESIDE = {0.5: (1.5,), 1.5: (2.5, 0.5), 2.5: (np.inf, 1.5), np.inf: (2.5,)}
_STEPS = 60
_HALVINGS = 8
_REACH = 2.0
_DIFFERENCE = 2e-3
_SKETCH = 48
_CLEAR_GAIN = 20
_GRADIENT_VALUES = 1 << 25


def kernel_at(point: np.ndarray, smoothness: float) -> Kernel:
    return Kernel(float(np.exp(point[0])), float(expit(point[1])), smoothness)


@dataclass(frozen=True)
class Surface:
    """The likelihood of some columns, with q responses, under any kernel.

    With absorbed columns the gradient comes from a random sketch, or by differences if `precise`.
    """

    factor: Factor
    columns: Columns
    q: int
    score: ErrorScore
    precise: bool = False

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
        surface, columns = self.surface, self.surface.columns
        sketched = columns.absorbed is not None
        sensitivity = self.optimum.sensitivity
        if (sketched and surface.precise) or columns.width > 4 * columns.size:
            sensitivity = None
        weights = np.zeros((columns.width + _leading(columns), 1))
        if sensitivity is not None:
            weights = sensitivity(_SKETCH if sketched else columns.width)
        products = np.zeros(2)
        for block in row_slices(weights.shape[1], columns.size, _GRADIENT_VALUES):
            slopes = self._root.slopes(columns.times(weights[:, block]))
            products += slopes.products.sum(axis=0)
        del self._root
        logs = slopes.logs.sum(axis=0)
        information = slopes.information - 2 * np.outer(logs, logs) / len(slopes.logs)
        gradient = self._differences() if sensitivity is None else surface.q * logs - products
        return gradient, surface.q * information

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
            self.stuck, self.gain, self.target = True, 0.0, trial.point
            return
        self._path = [*self._path[-2:], (trial.point, trial.derivatives[0])]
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
        step, self.gain = _best_step(gradient, self._corrected(information), limits)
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
        for (start, before), (end, after) in pairwise(self._path):
            step = end - start
            expected = information @ step
            seen = before - after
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
        sketched = self.trial.surface.columns.absorbed is not None
        for _ in range(2 if sketched and promised < 1 else _HALVINGS):
            trial = Trial(self.trial.surface, self.target, self.smoothness)
            if trial.value > self.trial.value:
                return self._arrive(trial)
            self._plan(self._length / 3)
        self.stuck, self.gain, self.target = True, promised, self.trial.point
        return None

    def finish(self, tolerance: float) -> Optimum:
        """Take the last step."""
        best = self.trial
        if self.gain > 1e-13 and not self.stuck:
            last = Trial(best.surface, self.target, self.smoothness, slopes=False)
            best = last if last.value > best.value - _PRECISE else best
        rested = self.gain < (1e4 if self.stuck else 1) * tolerance
        return replace(best.optimum, converged=best.optimum.converged and rested)


def _best_step(
    gradient: np.ndarray, information: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, float]:
    """The peak of a quadratic within a rectangle, inside it or on a side, and its height."""
    information = information + np.diag(1e-10 * np.abs(information.diagonal()) + 1e-30)
    steps = [np.zeros(2), np.clip(np.linalg.solve(information, gradient), *limits)]
    for held, free in ((0, 1), (1, 0)):
        for side in limits:
            step = side.copy()
            slope = gradient[free] - information[free, held] * side[held]
            step[free] = np.clip(slope / information[free, free], *limits[:, free])
            steps.append(step)
    gains = [float(step @ (gradient - information @ step / 2)) for step in steps]
    return steps[int(np.argmax(gains))], max(gains)


class Search:
    """Finds the best kernel within a box. `vanished` tells one on the flat of no correlation.

    The searches of one fit differ little, so each remembers for the next how the peak moved with
    the smoothness.
    """

    def __init__(self, box: np.ndarray, vanished: Callable[[Kernel], bool]) -> None:
        self._box = box
        self._vanished = vanished
        self._peaks: dict[float, np.ndarray] = {}

    def run(self, surface: Surface, start: Kernel | None, precise: bool) -> Optimum:
        if start is None:
            self._peaks = {}
        first = self._first(surface, start)
        climbs = self._walk(first, surface, self._residual_pilot(first), self._peaks)
        self._peaks = {climb.smoothness: climb.target for climb in climbs}
        if not precise:
            return climbs[0].run(_ROUGH / 10).finish(_ROUGH)
        rivals = [climb for climb in climbs if climb.height > climbs[0].height - _TIE]
        if surface.columns.absorbed is not None:
            exact = replace(surface, precise=True)
            rivals = [Climb(exact, climb.target, climb.smoothness, self._box) for climb in rivals]
        return _highest([climb.run(_PRECISE) for climb in rivals]).finish(_PRECISE)

    def _first(self, surface: Surface, start: Kernel | None) -> Climb:
        """Climb from the start. Without one, or if it leads to the flat, from a grid's best."""
        climbs = []
        if start is not None:
            point = np.log([start.range, start.nugget / (1 - start.nugget)])
            climbs.append(self._climb(surface, point, start.smoothness))
            if not self._flat(climbs[0]):
                return climbs[0]
        pilot = surface.pilot(surface.columns.parts[-1][:, -surface.q :])
        if pilot is not None:
            best = self._best_of_grid(pilot)
            # Weak dependence would leave a sample on the flat, from where no climb returns.
            if best.value > Trial(pilot, self._box[1], 1.5, slopes=False).value + _CLEAR_GAIN:
                guess = self._walk(self._climb(pilot, best.point, 1.5), pilot, None, {})[0]
                return _highest([*climbs, self._climb(surface, guess.target, guess.smoothness)])
        return _highest([*climbs, self._climb(surface, self._best_of_grid(surface).point, 1.5)])

    def _flat(self, climb: Climb) -> bool:
        kernel = kernel_at(climb.target, climb.smoothness)
        return climb.height == -np.inf or self._vanished(kernel)

    def _best_of_grid(self, surface: Surface) -> Trial:
        ranges = np.linspace(self._box[0, 0] + np.log(20), self._box[1, 0] - np.log(30), 4)
        points = [np.array([r, np.log(odds)]) for r in ranges for odds in (1 / 49, 1)]
        trials = (Trial(surface, point, 1.5, slopes=False) for point in points)
        return max(trials, key=lambda trial: trial.value)

    def _climb(
        self, surface: Surface, point: np.ndarray, smoothness: float, floor: float = -np.inf
    ) -> Climb:
        return Climb(surface, point, smoothness, self._box).run(_ROUGH, floor)

    def _residual_pilot(self, climb: Climb) -> Surface | None:
        surface = climb.trial.surface
        sensitivity = climb.trial.optimum.sensitivity
        if sensitivity is None or surface.columns.size < 3 * PILOT_ROWS:
            return None
        return surface.pilot(surface.columns.times(sensitivity(1)[:, : surface.q]))

    def _walk(
        self, first: Climb, surface: Surface, pilot: Surface | None, known: dict[float, np.ndarray]
    ) -> list[Climb]:
        """Try the next smoothness for as long as the likelihood rises. The best comes first."""
        best = first
        climbs = {first.smoothness: first}

        def guess(smoothness: float) -> np.ndarray:
            """The peak moves with the smoothness much as an earlier one did, or the pilot's."""
            pair = (best.smoothness, smoothness)
            if set(pair) <= known.keys():
                here, there = (known[own] for own in pair)
            elif pilot is not None:
                here, there = (self._climb(pilot, best.target, own).target for own in pair)
            else:
                return best.target
            offset = best.target - here
            return there + offset if np.abs(offset).max() < 1 else best.target

        for _ in track(SMOOTHNESS[1:], "Matérn likelihood", show=None if pilot else False):
            leaders = [own for own, climb in climbs.items() if climb.height > best.height - _TIE]
            untried = [other for own in leaders for other in _BESIDE[own] if other not in climbs]
            if untried:
                point = guess(untried[0])
                climbs[untried[0]] = self._climb(surface, point, untried[0], best.height)
                best = _highest([best, climbs[untried[0]]])
        return [best, *(climb for climb in climbs.values() if climb is not best)]


def _highest(climbs: list[Climb]) -> Climb:
    """Of climbs that differ only by rounding, the first."""
    top = max(climb.height for climb in climbs)
    return next(climb for climb in climbs if climb.height >= top - 1e-5)
