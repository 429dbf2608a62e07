"""Dependence through distance: errors with covariance Σ ⊗ C, for a Matérn C with a nugget."""

from __future__ import annotations

import math
from dataclasses import asdict
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import logit

from spatialreg.dependence.base import (
    ErrorScore,
    Kriging,
    Optimum,
    Parameters,
    Profile,
    RowScores,
    inverse_information,
)
from spatialreg.dependence.columns import Columns, as_dense
from spatialreg.dependence.exact import Exact
from spatialreg.dependence.field import Factor, Field, Kernel, Root
from spatialreg.dependence.independent import Errors
from spatialreg.dependence.pooling import Crowds, Pooled, Pooling, find_crowds
from spatialreg.dependence.scoring import Surface, kernel_at
from spatialreg.dependence.smoothness import Search, vanished
from spatialreg.dependence.vecchia import Vecchia
from spatialreg.spatial.neighbours import distinct
from spatialreg.spatial.newton import differences
from spatialreg.spatial.panel import panel_of
from spatialreg.spatial.space import NewSites, Space

EXACT_SITES = 500
FEWEST_NEIGHBOURS = 20
KRIGING_FACTOR = 3
# Near repeats are pooled while the field varies across them by less than this share of the nugget.
POOLED_SHARE = 0.1
# The closer approximation that is afforded once, by a selection.
CLOSER_EXACT_SITES = 2_000
CLOSER_NEIGHBOURS = 60
CLOSER_DISTANCES = 30_000_000

_LEAST_NUGGET = 1e-6
_STEP = 1e-2
_FLAT = 1e-3


class MaternErrors(Errors):
    """C is a Matérn correlation with a nugget. In a panel each period has a field of its own.

    Case weights divide the nugget alone, as they would for means of several measurements. The
    nugget is its share of the variance in a row of average weight.
    """

    names = ("range", "smoothness", "nugget")
    continuous = ("range", "nugget")
    needs = "distances"
    local = False

    def __init__(self, space: Space, case_weights: np.ndarray | None = None) -> None:
        super().__init__(space, case_weights)
        settings = space.settings
        self._exact_sites = settings.setdefault("matern.exact_sites", EXACT_SITES)
        fewest = settings.setdefault("matern.fewest_neighbours", FEWEST_NEIGHBOURS)
        self._neighbours = max(fewest, space.neighbors)
        self._kriging_factor = settings.setdefault("matern.kriging_factor", KRIGING_FACTOR)
        self._pool_repeats = settings.setdefault("matern.pool_repeats", True)
        self._pooled_share = settings.setdefault("matern.pooled_share", POOLED_SHARE)
        self._mean_weight = 1.0 if case_weights is None else float(case_weights.mean())
        self._factors: dict[bool, Factor] = {}
        self._last: tuple[Kernel, Root] | None = None

    @cached_property
    def _field(self) -> Field:
        space = self.space
        space.sites.check_spread()
        panel = panel_of(space)
        place = np.arange(space.size) if panel is None else panel.site
        period = np.zeros(space.size, int) if panel is None else panel.period
        weights = np.ones(space.size) if self.case_weights is None else self.case_weights
        noise = self._mean_weight / weights
        return Field(space.sites.points, space.sites.order, place, period, noise)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct places, and that of each site."""
        return distinct(self._field.points)

    def _is_small(self, field: Field) -> bool:
        return field.largest <= max(self._exact_sites, self._neighbours + 1)

    @property
    def _may_pool(self) -> bool:
        """Rows that are few enough for the exact likelihood have nothing to gain by it."""
        return self._pool_repeats and not self._is_small(self._field)

    @cached_property
    def _crowds(self) -> Crowds | None:
        return find_crowds(self._places[0]) if self._may_pool else None

    def _merges(self, kernel: Kernel) -> bool:
        """Tell whether this field is so even across each crowd that it may count as one place."""
        if self._crowds is None:
            return False
        semivariance = 1 - kernel.nugget - kernel(np.array(self._crowds.width))
        return bool(semivariance <= self._pooled_share * kernel.nugget)

    def _factor(self, merged: bool) -> Factor:
        if merged not in self._factors:
            places, labels = self._places
            if merged and self._crowds is not None:
                labels = self._crowds.labels[labels]
            if merged or (self._may_pool and len(places) < len(labels)):
                pooling = Pooling(self._field, labels)
                self._factors[merged] = Pooled(pooling, self._factorise(pooling.pooled))
            else:
                self._factors[merged] = self._factorise(self._field)
        return self._factors[merged]

    def _factorise(self, field: Field) -> Factor:
        k = self._neighbours
        return (
            Exact(field) if self._is_small(field) else Vecchia(field, k, self._kriging_factor * k)
        )

    def _root(self, theta: Parameters) -> Root:
        """L for these parameters. The last one is kept."""
        kernel = _kernel(theta)
        if self._last is None or self._last[0] != kernel:
            self._last = kernel, self._factor(self._merges(kernel)).at(kernel)
        return self._last[1]

    @cached_property
    def _box(self) -> np.ndarray:
        """The bounds of log range and logit nugget, from the spacing and extent of the sites."""
        places = self._places[0]
        spacing = np.median(cKDTree(places).query(places, k=2)[0][:, 1])
        extent = 2 * np.linalg.norm(places - places.mean(axis=0), axis=1).max()
        edge = logit(_LEAST_NUGGET)
        return np.array([[np.log(spacing / 10), edge], [np.log(10 * extent), -edge]])

    @cached_property
    def _search(self) -> Search:
        return Search(self._box)

    def profile(self, columns: Columns, q: int, score: ErrorScore) -> Profile:
        def at(theta: Parameters) -> Optimum:
            kernel = _kernel(theta)
            factor = self._factor(theta.get("merged", self._merges(kernel)))
            root = factor.at(kernel) if "merged" in theta else self._root(theta)
            return Surface(factor, columns, q, score).optimum(kernel, root)

        return at

    def maximise(
        self, columns: Columns, q: int, score: ErrorScore, start: Parameters | None, precise: bool
    ) -> Optimum:
        def search(merged: bool, first: Kernel | None) -> Optimum:
            surface = Surface(self._factor(merged), columns, q, score)
            return self._search.run(surface, first, precise)

        first = None if start is None else _kernel(start)
        merged = first is not None and self._merges(first)
        best = search(merged, first)
        if self._merges(_kernel(best.theta)) == merged:
            return best
        best = search(not merged, _kernel(best.theta))
        if self._merges(_kernel(best.theta)) != merged:
            return best
        # On the border between the two approximations, the parameters say which one holds.
        return self.profile(columns, q, score)(best.theta)

    def observed_covariance(self, theta: Parameters, profile: Profile) -> np.ndarray:
        """The covariance of range and nugget from the curvature; NaN for one at an edge."""
        # The differences must not step from one approximation to the other.
        held = {"merged": self._merges(_kernel(theta))}

        def objective(point: np.ndarray) -> float:
            return profile(asdict(kernel_at(point, theta["smoothness"])) | held).value

        point = np.array([np.log(theta["range"]), logit(theta["nugget"])])
        hessian = differences(objective, _STEP)(point, profile(theta).value)[1]
        inner = ~self._at_edge(theta)
        free = np.ix_(inner, inner)
        covariance = np.full((2, 2), np.nan)
        covariance[free] = inverse_information(-hessian[free])
        return covariance * np.outer(_stretch(theta), _stretch(theta))

    def expected_information(self, theta: Parameters, q: int) -> None:
        return None

    def row_scores(self, theta: Parameters, errors: np.ndarray, sigma: np.ndarray) -> RowScores:
        """The score of each row given the earlier ones, whose order is the same in all periods."""
        kernel = _kernel(theta)
        standard = errors @ np.linalg.inv(np.linalg.cholesky(sigma)).T
        root = self._factor(self._merges(kernel)).at(kernel, slopes=True)
        slopes = root.slopes(root.colour(standard))
        through_sigma = np.outer((standard**2 - 1).sum(axis=1), slopes.logs.mean(axis=0))
        scores = len(sigma) * slopes.logs - slopes.products + through_sigma
        return RowScores((scores - scores.mean(axis=0)) / _stretch(theta), np.zeros_like(scores))

    def _at_edge(self, theta: Parameters) -> np.ndarray:
        if vanished(_kernel(theta), self._box):
            return np.array([True, not self._shared(theta)])
        return np.array(
            [np.log(theta["range"]) > self._box[1, 0] - _FLAT, theta["nugget"] < 2 * _LEAST_NUGGET]
        )

    def _shared(self, theta: Parameters) -> bool:
        """Tell whether rows at one place are correlated, which identifies the nugget."""
        return bool(self.space.repeats and theta["nugget"] < 1 - 10 * _FLAT)

    def cautions(self, theta: Parameters) -> list[str]:
        if vanished(_kernel(theta), self._box) and self._shared(theta):
            return [
                "The errors are correlated among rows at one place, but not between places, so "
                "the range is not identified and has no standard error."
            ]
        if vanished(_kernel(theta), self._box):
            return [
                "The errors show no correlation at the usual spacing of the sites, so the range "
                "and the nugget are not identified and have no standard errors. If the spatial "
                'LR test finds nothing either, spatial="none" would do as well.'
            ]
        sentences = [
            "The range is at its upper limit, ten times the extent of the sites, and has no "
            "standard error. The error SD, the nugget's share and the intercept's standard error "
            "then mean little, but slopes and kriging hold. A trend may be missing from the "
            "formula.",
            "The nugget is at its lower limit, in effect zero, and has no standard error.",
        ]
        edges = zip(sentences, self._at_edge(theta), strict=True)
        return [text for text, edge in edges if edge] + self._near_repeats(_kernel(theta))

    def _near_repeats(self, kernel: Kernel) -> list[str]:
        if self._crowds is None:
            return []
        groups = (
            f"Many sites lie in tight groups, up to {self._crowds.width:.2g}{self.space.unit} wide"
        )
        if self._merges(kernel):
            return [f"{groups}. The field hardly varies over that, so each counts as one place."]
        if self._crowds.width > kernel.range / 10:
            return []
        return [
            f"{groups}, which fill each other's sets of neighbours. Standard errors and kriging "
            "may suffer. Raise neighbors=, or give each group one pair of coordinates."
        ]

    def whiten(self, theta: Parameters, columns: np.ndarray) -> np.ndarray:
        return self._root(theta).whiten(as_dense(columns))

    def whiten_transposed(self, theta: Parameters, columns: np.ndarray) -> np.ndarray:
        return self._root(theta).transposed(as_dense(columns))

    def colour(self, theta: Parameters, noise: np.ndarray) -> np.ndarray:
        return self._root(theta).colour(noise.reshape(len(noise), -1)).reshape(noise.shape)

    def kriging(self, theta: Parameters, new: NewSites | None) -> Kriging:
        """The variance and its noise are those of a row with a case weight of one."""
        kernel = _kernel(theta)
        if new is None:
            weights, variance = self._root(theta).leave_one_out()
            variance = variance - kernel.nugget * self._field.noise
        else:
            assert new.points is not None
            periods = np.zeros(new.size, int) if new.periods is None else new.periods
            weights, variance = self._factor(self._merges(kernel)).krige(
                kernel, new.points, periods
            )
        noise = kernel.nugget * self._mean_weight
        return Kriging(weights, variance + noise, noise)

    def marginal_variance(self, theta: Parameters) -> float:
        return float(1 + theta["nugget"] * (self._mean_weight - 1))

    def unweighted_variance(self, theta: Parameters) -> float:
        return float(1 - theta["nugget"])

    def on(self, space: Space, case_weights: np.ndarray | None) -> MaternErrors:
        moved = MaternErrors(space, case_weights)
        moved._mean_weight = self._mean_weight
        return moved

    def describe(self) -> str:
        way = self._factor(self._last is not None and self._merges(self._last[0])).describe()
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


def _stretch(theta: Parameters) -> np.ndarray:
    """The slopes of the range and the nugget in their log and logit."""
    return np.array([theta["range"], theta["nugget"] * (1 - theta["nugget"])])
