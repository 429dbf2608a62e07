"""Dependence through distance: errors with covariance Σ ⊗ C, for a Matérn C with a nugget."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.special import expit, logit

from spatialreg.dependence.base import (
    ErrorScore,
    Kriging,
    Optimum,
    Parameters,
    Profile,
    RowScores,
    gaussian,
    inverse_information,
)
from spatialreg.dependence.columns import Columns
from spatialreg.dependence.independent import Errors
from spatialreg.dependence.vecchia import Exact, Kernel, Vecchia
from spatialreg.progress import track
from spatialreg.spatial.newton import Peak, climb, differences
from spatialreg.spatial.space import NewSites, Space

SMOOTHNESS = (0.5, 1.5, 2.5, np.inf)
EXACT_SITES = 500
FEWEST_NEIGHBOURS = 20
PILOT_SITES = 4_000
# The closer approximation that is afforded once, by a selection.
CLOSER_EXACT_SITES = 2_000
CLOSER_NEIGHBOURS = 60
CLOSER_DISTANCES = 30_000_000

_LEAST_NUGGET = 1e-6
_STEP = 2e-3
_FLAT = 1e-3
_CLEAR_GAIN = 20

_Surface = Callable[[np.ndarray, float], float]


class MaternErrors(Errors):
    """C is a Matérn correlation with a nugget, which is a share of the variance."""

    names = ("range", "smoothness", "nugget")
    continuous = ("range", "nugget")
    needs = "distances"
    local = False

    def __init__(self, space: Space, case_weights: np.ndarray | None = None) -> None:
        super().__init__(space, case_weights)
        self._exact_sites = space.settings.setdefault("matern.exact_sites", EXACT_SITES)
        fewest = space.settings.setdefault("matern.fewest_neighbours", FEWEST_NEIGHBOURS)
        self._neighbours = max(fewest, space.neighbors)

    @cached_property
    def _order(self) -> np.ndarray:
        """A fixed shuffle of the sites: Vecchia's method does best when the first are spread."""
        return self.space.order[np.random.default_rng(0).permutation(self.space.size)]

    @cached_property
    def _back(self) -> np.ndarray:
        return np.argsort(self._order)

    @cached_property
    def factor(self) -> Exact | Vecchia:
        self.space.check_spread()
        points = self.space.points[self._order]
        k = self._neighbours
        return Exact(points) if len(points) <= max(self._exact_sites, k + 1) else Vecchia(points, k)

    @cached_property
    def _box(self) -> np.ndarray:
        """The bounds of log range and logit nugget, from the spacing and extent of the sites."""
        places = np.unique(self.factor.points, axis=0)
        spacing = np.median(cKDTree(places).query(places, k=2)[0][:, 1])
        extent = 2 * np.linalg.norm(places - places.mean(axis=0), axis=1).max()
        edge = logit(_LEAST_NUGGET)
        return np.array([[np.log(spacing / 10), edge], [np.log(10 * extent), -edge]])

    def profile(self, columns: Columns, q: int, score: ErrorScore) -> Profile:
        ordered = self.scaled(columns.stacked)[self._order]

        def at(theta: Parameters) -> Optimum:
            white, log_determinant = self.factor.whiten(_kernel(theta), ordered)
            own = {name: theta[name] for name in self.names}
            jacobian = q * (log_determinant + self.log_scale)
            return score(columns.gram_of(white)).with_jacobian(own, jacobian)

        return at

    def _pilot(self, errors: np.ndarray) -> _Surface | None:
        """With many sites, the likelihood of a sample of them, which peaks near the whole one."""
        factor, stride = self.factor, self.space.size // PILOT_SITES
        if stride < 3 or not isinstance(factor, Vecchia):
            return None
        ordered = errors[self._order]

        def at(point: np.ndarray, smoothness: float) -> float:
            kernel = _kernel(_bounded(point, smoothness))
            white, volume = factor.sample(kernel, ordered, stride)
            return gaussian(white.T @ white, len(white)) + errors.shape[1] * volume

        # Weak dependence would leave a sample on the flat, from where no climb returns.
        gain = max(at(point, 1.5) for point in self._starts) - at(self._box[1], 1.5)
        return at if gain > _CLEAR_GAIN else None

    @cached_property
    def _starts(self) -> list[np.ndarray]:
        ranges = np.linspace(self._box[0, 0] + np.log(20), self._box[1, 0] - np.log(30), 4)
        return [np.array([r, logit(nugget)]) for r in ranges for nugget in (0.02, 0.5)]

    def _climb(self, surface: _Surface, rung: int, point: np.ndarray, tolerance: float) -> Peak:
        def objective(point: np.ndarray) -> float:
            return surface(point, SMOOTHNESS[rung])

        return climb(objective, differences(objective, _STEP), point, 2.0, tolerance, self._box)

    def maximise(
        self, columns: Columns, q: int, score: ErrorScore, start: Parameters | None, precise: bool
    ) -> Optimum:
        profile = self.profile(columns, q, score)
        pilot = self._pilot(self.scaled(columns.parts[-1][:, -q:])) if start is None else None

        def at(point: np.ndarray, smoothness: float) -> Optimum:
            return profile(_bounded(point, smoothness))

        def whole(point: np.ndarray, smoothness: float) -> float:
            return at(point, smoothness).value

        def ascend(rung: int, point: np.ndarray) -> Peak:
            point = point if pilot is None else self._climb(pilot, rung, point, 1e-2).point
            return self._climb(whole, rung, point, 1e-2)

        rung = 1 if start is None else SMOOTHNESS.index(start["smoothness"])
        starts = self._starts + ([] if start is None else [_unbounded(start)])
        first = max(starts, key=lambda point: (pilot or whole)(point, SMOOTHNESS[rung]))
        peaks = {rung: ascend(rung, first)}
        # Walk along the ladder of smoothness for as long as the likelihood rises.
        for _ in track(SMOOTHNESS[1:], "Matérn likelihood"):
            untried = [i for i in (rung + 1, rung - 1) if 0 <= i < 4 and i not in peaks]
            if untried:
                peaks[untried[0]] = ascend(untried[0], peaks[rung].point)
                rung = max(peaks, key=lambda i: round(peaks[i].value, 5))
        peak = self._climb(whole, rung, peaks[rung].point, 1e-6) if precise else peaks[rung]
        return replace(at(peak.point, SMOOTHNESS[rung]), converged=peak.converged)

    def observed_covariance(self, theta: Parameters, profile: Profile) -> np.ndarray:
        """The covariance of range and nugget from the curvature; NaN for one at an edge."""

        def objective(point: np.ndarray) -> float:
            return profile(_bounded(point, theta["smoothness"])).value

        point = _unbounded(theta)
        hessian = differences(objective, 5 * _STEP)(point, objective(point))[1]
        inner = ~self._at_edge(theta)
        free = np.ix_(inner, inner)
        covariance = np.full((2, 2), np.nan)
        covariance[free] = inverse_information(-hessian[free])
        slopes = np.array([theta["range"], theta["nugget"] * (1 - theta["nugget"])])
        return covariance * np.outer(slopes, slopes)

    def expected_information(self, theta: Parameters, q: int) -> None:
        return None

    def row_scores(self, theta: Parameters, errors: np.ndarray, sigma: np.ndarray) -> RowScores:
        unknown = np.full((len(errors), 2), np.nan)
        return RowScores(unknown, unknown)

    def _at_edge(self, theta: Parameters) -> np.ndarray:
        if self._vanished(theta):
            return np.array([True, not self._shared(theta)])
        return np.array(
            [np.log(theta["range"]) > self._box[1, 0] - _FLAT, theta["nugget"] < 2 * _LEAST_NUGGET]
        )

    def _vanished(self, theta: Parameters) -> bool:
        """Tell whether even neighbouring sites are all but uncorrelated."""
        spacing = 10 * np.exp(self._box[0, 0])
        return bool(_kernel(theta)(np.array(spacing / 2)) < 10 * _FLAT)

    def _shared(self, theta: Parameters) -> bool:
        """Tell whether rows at one place are correlated, which identifies the nugget."""
        return bool(self.space.repeats and theta["nugget"] < 1 - 10 * _FLAT)

    def cautions(self, theta: Parameters) -> list[str]:
        if self._vanished(theta) and self._shared(theta):
            return [
                "The errors are correlated among rows at one place, but not between places, so "
                "the range is not identified and has no standard error."
            ]
        if self._vanished(theta):
            return [
                "The errors show no correlation at the usual spacing of the sites, so the range "
                "and the nugget are not identified and have no standard errors. If the spatial "
                'LR test finds nothing either, spatial="none" would do as well.'
            ]
        sentences = [
            "The range is at its upper limit, ten times the extent of the sites, and has no "
            "standard error. A trend may be missing from the formula.",
            "The nugget is at its lower limit, in effect zero, and has no standard error.",
        ]
        return [text for text, edge in zip(sentences, self._at_edge(theta), strict=True) if edge]

    def whiten(self, theta: Parameters, columns: np.ndarray) -> np.ndarray:
        ordered = self.scaled(columns)[self._order]
        return self.factor.whiten(_kernel(theta), ordered)[0][self._back]

    def whiten_transposed(self, theta: Parameters, columns: np.ndarray) -> np.ndarray:
        matrix = self.factor.matrix(_kernel(theta))
        return self.scaled((matrix.T @ columns[self._order])[self._back])

    def colour(self, theta: Parameters, noise: np.ndarray) -> np.ndarray:
        errors = self.factor.colour(_kernel(theta), noise[self._order].reshape(len(noise), -1))
        return self.unscaled(errors[self._back].reshape(noise.shape))

    def kriging(self, theta: Parameters, new: NewSites | None) -> Kriging:
        kernel = _kernel(theta)
        if new is not None:
            assert new.points is not None
            weights, variance = self.factor.krige(kernel, new.points)
            return Kriging(weights[:, self._back], variance, kernel.nugget)
        # Kriging a site from all the others reads off its row of the precision matrix.
        white = self.factor.matrix(kernel)
        precision = sparse.csr_array(white.T @ white)[self._back][:, self._back]
        variance = 1 / precision.diagonal()
        precision.data *= -np.repeat(variance, np.diff(precision.indptr))
        precision.setdiag(0)
        return Kriging(precision, variance, kernel.nugget)

    def describe(self) -> str:
        factor = self.factor
        way = f"Vecchia ({factor.k} neighbours)" if isinstance(factor, Vecchia) else "exact"
        latlon = self.space.coordinates is not None and self.space.coordinates.latlon
        return f"on {'chords in km' if latlon else 'Euclidean distance'}, by {way}"

    def units(self) -> dict[str, str]:
        return {"range": self.space.unit}

    def footnote(self) -> str:
        return (
            f"The range is in{self.space.unit or ' the units of the coordinates'}, and the nugget "
            "is a share of the variance. The smoothness is the best of 0.5, 1.5, 2.5 and Inf "
            "(Gaussian), so its standard error is NA."
        )

    def closer(self) -> MaternErrors:
        """Few neighbours find the parameters well, but in a smooth field cost tests their power."""
        settings = self.space.settings
        exact_sites = settings.setdefault("selection.exact_sites", CLOSER_EXACT_SITES)
        most = settings.setdefault("selection.most_neighbours", CLOSER_NEIGHBOURS)
        distances = settings.setdefault("selection.most_distances", CLOSER_DISTANCES)
        closer = MaternErrors(self.space, self.case_weights)
        closer._exact_sites = max(self._exact_sites, exact_sites)
        affordable = min(most, math.isqrt(2 * distances // self.space.size))
        closer._neighbours = max(self._neighbours, affordable)
        return closer

    def semivariance(self, theta: Parameters, distance: np.ndarray) -> np.ndarray:
        return 1 - _kernel(theta)(distance)


def _kernel(theta: Parameters) -> Kernel:
    return Kernel(theta["range"], theta["nugget"], theta["smoothness"])


def _bounded(point: np.ndarray, smoothness: float) -> Parameters:
    nugget = float(expit(point[1]))
    return {"range": float(np.exp(point[0])), "smoothness": smoothness, "nugget": nugget}


def _unbounded(theta: Parameters) -> np.ndarray:
    return np.array([np.log(theta["range"]), logit(theta["nugget"])])
