"""The candidates for the mean and the covariance of visits, and the choice among them by BIC."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spatialreg import limits
from spatialreg.covariance.bases import Axis, Basis
from spatialreg.covariance.estimate import check_variances
from spatialreg.covariance.options import Options
from spatialreg.covariance.own.likelihood import Maximum, maximise
from spatialreg.covariance.own.mean import (
    MeanDesign,
    TimeEffects,
    can_have_time_effects,
    mean_design,
    orthonormalising,
    residual_variance,
    time_effects,
)
from spatialreg.covariance.own.scores import Scores
from spatialreg.covariance.own.visits import Visits
from spatialreg.errors import SpatialRegError, plural
from spatialreg.progress import track

T = TypeVar("T")

SIZES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30)
# With fewer pairs of rows for each entry of Ψ, the likelihood can run off to a noise of zero.
PAIRS_PER_ENTRY = 10
_PATIENCE = 3
_PILOT_MEAN = 6


def bases_of(options: Options, axis: np.ndarray, points: int) -> dict[str, Basis]:
    """Make the bases to try, by name, on an axis with these values."""
    axes = (Axis(axis, options.periods[0]),)
    return {name: options.basis(name, axes, points) for name in options.own_bases}


def mean_functions(options: Options, axis: np.ndarray, times: np.ndarray, size: int) -> np.ndarray:
    """Evaluate the functions of the smooth mean: B-splines, unless the fit must be periodic."""
    name = "fourier" if options.bases == ("fourier",) and options.periods[0] else "bspline"
    basis = Basis(name, (Axis(axis, options.periods[0]),))
    return basis.at(times[:, None], size) if size else np.zeros((len(times), 0))


def _climb(sizes: Iterable[int], attempt: Callable[[int], tuple[float, T]]) -> T:
    """Give the attempt with the least criterion, and stop after a few sizes with no gain."""
    least = np.inf
    misses = 0
    for size in sizes:
        criterion, outcome = attempt(size)
        misses += 1
        if criterion < least:
            least = criterion
            best = outcome
            misses = 0
        if misses == _PATIENCE:
            break
    return best


@dataclass(frozen=True)
class Candidate:
    """A fitted basis. Its m functions, times `transform`, are orthonormal over the rows."""

    basis: str
    m: int
    transform: np.ndarray
    maximum: Maximum

    @property
    def df(self) -> int:
        """The number of parameters of a covariance of the fitted rank."""
        dim, rank = self.maximum.root.shape
        return dim * rank - rank * (rank - 1) // 2


class Search:
    """The steps of a fit. The response is taken about its least-squares mean, in units of `scale`.

    `design` is the mean, `start` its least-squares coefficients, and `y` what those leave.
    """

    def __init__(self, visits: Visits, options: Options, axis: np.ndarray, points: int) -> None:
        _check_pairs(visits)
        self.visits = visits
        self.options = options
        self.axis = axis
        self.bases = bases_of(options, axis, points)
        self.price = (1 + options.theta) / 2 * np.log(len(visits.counts))
        self.distinct = len(np.unique(visits.time))
        self.tried: list[Candidate] = []
        written = options.m is not None and visits.timed.sum() > 1
        most = min(self.distinct, max(len(visits.y) // 4 - visits.x.shape[1], 1))
        smooth = options.demean and not written
        self.mean_sizes = [size for size in SIZES if size <= most] if smooth else [0]
        self.set_mean(self._design(min(self.mean_sizes[-1], _PILOT_MEAN)))

    def _design(self, size: int) -> MeanDesign:
        functions = mean_functions(self.options, self.axis, self.visits.times, size)
        return mean_design(self.visits, functions)

    def set_mean(self, design: MeanDesign) -> None:
        y = self.visits.y
        self.design = design
        self.start = design.columns.T @ y / len(y)
        residuals = y - design.columns @ self.start
        self.scale = float(np.sqrt(np.mean(residuals**2)))
        check_variances(100 * float(np.abs(y).max()), np.array(self.scale**2))
        self.y = residuals / self.scale

    def functions(self, basis: str, m: int) -> np.ndarray:
        """Evaluate a basis at the rows."""
        return self.bases[basis].at(self.visits.times[:, None], m)[self.visits.time]

    def columns(self, candidate: Candidate) -> np.ndarray:
        """Give a candidate's orthonormal functions at the rows."""
        return self.functions(candidate.basis, candidate.m) @ candidate.transform

    def fit(self, basis: str, m: int, y: np.ndarray, loadings: np.ndarray) -> Candidate:
        """Fit one candidate, from the covariance that `loadings` give the rows."""
        g = self.functions(basis, m)
        sizes = np.sqrt(np.mean(g**2, axis=0))
        if not sizes.any():
            raise SpatialRegError("The basis is zero at every time. Give other functions, or more.")
        sizes[sizes <= 1e-12 * sizes.max() * (not self.options.functions)] = np.inf
        factor = np.linalg.qr(g / sizes, mode="r") / np.sqrt(len(g))
        transform = orthonormalising(factor, 1.0) / sizes[:, None]
        g = g @ transform
        maximum = maximise(self.visits, g, self.design.columns, y, g.T @ loadings / len(g))
        return Candidate(basis, m, transform, maximum)

    def loadings(self, candidate: Candidate) -> np.ndarray:
        """Give G L at the rows."""
        return self.columns(candidate) @ candidate.maximum.root

    def scores(self, loadings: np.ndarray) -> Scores:
        return Scores(self.visits.unit, loadings, np.ones(len(loadings)))

    def sizes(self, basis: str) -> list[int]:
        """List the numbers of functions to try, or refuse the one that was given."""
        m = self.options.m
        most = self.options.max_m or SIZES[-1]
        if self.options.functions:
            given = self.bases[basis].at(self.visits.times[:, None], m or most).shape[1]
            if m and given < m:
                raise SpatialRegError(f"m={m}, but the basis has {given} functions. Lower m.")
            most = given
        # As many functions as times would leave nothing by which to tell the noise.
        room = max(self.distinct - (not self.visits.has_repeats), 1)
        if m is not None:
            _check_size(m, room, self.visits.pairs)
            return [m]
        most = min(most, room, limits.OWN_TIME_FUNCTIONS)
        sizes = [*(size for size in (*SIZES, 38) if size < most), most]
        entries = self.visits.pairs / PAIRS_PER_ENTRY
        return [size for size in sizes if size == 1 or size * (size + 1) / 2 <= entries]

    def choose_mean(self) -> np.ndarray:
        """Choose the smooth mean under a small covariance, and give that one's loadings."""
        basis = next(iter(self.bases))
        loadings = np.ones((len(self.y), 1))
        loadings = self.loadings(self.fit(basis, min(self.sizes(basis)[-1], 2), self.y, loadings))
        scores = self.scores(loadings)
        y = self.visits.y

        def attempt(size: int) -> tuple[float, MeanDesign]:
            design = self._design(size)
            x = design.columns
            noise = residual_variance(scores, x, (y - x @ (x.T @ y) / len(y)) / self.scale)
            return len(y) * np.log(noise) + 2 * x.shape[1], design

        self.set_mean(_climb(self.mean_sizes, attempt))
        return loadings

    def choose_time_effects(self, loadings: np.ndarray) -> TimeEffects | None:
        """Fit effects of the single times, if BIC wants them."""
        if not can_have_time_effects(self.visits, self.design):
            return None
        effects = time_effects(self.visits, self.scores(loadings), self.design.columns, self.y)
        return effects if effects.gain > max(self.price, 4) else None

    def without(self, effects: TimeEffects | None) -> np.ndarray:
        """Give the response less the effects of the times."""
        return self.y if effects is None else self.y - effects.values[self.visits.time]

    def criterion(self, candidate: Candidate) -> float:
        return candidate.maximum.profile.deviance + self.price * candidate.df

    def choose_covariance(self, y: np.ndarray, pilot: np.ndarray) -> Candidate:
        """Try ever larger candidates of each basis, each from the one before."""

        def best_of(basis: str) -> Candidate:
            loadings = pilot

            def attempt(m: int) -> tuple[float, Candidate]:
                nonlocal loadings
                candidate = self.fit(basis, m, y, loadings)
                loadings = self.loadings(candidate)
                self.tried.append(candidate)
                return self.criterion(candidate), candidate

            return _climb(track(self.sizes(basis), "Covariance"), attempt)

        found = [best_of(basis) for basis in self.bases]
        least = min(map(self.criterion, found))
        return next(best for best in found if self.criterion(best) <= least + 1e-6)


def _check_pairs(visits: Visits) -> None:
    if len(visits.counts) < 2:
        raise SpatialRegError(
            f"The data hold {plural(len(visits.counts), 'replicate')}, and a covariance function "
            "is estimated from several. Check by=, or the rows of the array."
        )
    if visits.pairs < 2:
        raise SpatialRegError(
            f"{'Only one' if visits.pairs else 'No'} replicate was seen more than once, so the "
            "differences between replicates cannot be told from noise. Check that by= names the "
            "units, not the rows. With one row for each, fit a regression on the time."
        )


def _check_size(m: int, room: int, pairs: int) -> None:
    advice = 'Lower m, or use times="common" for whole curves.'
    limits.check("functions for own times", m, limits.OWN_TIME_FUNCTIONS, advice)
    if m > room:
        raise SpatialRegError(
            f"m={m} is too many for these times: more than {room} cannot be told from the noise. "
            "Lower m."
        )
    if m * (m + 1) // 2 > pairs:
        raise SpatialRegError(
            f"m={m} needs {m * (m + 1) // 2} covariances, and the replicates hold only "
            f"{plural(pairs, 'pair')} of visits. Lower m, or leave it to the data."
        )
