"""The sites of a fit: their coordinates, their weights, and their links to new sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialreg import limits
from spatialreg.errors import SpatialRegError, plural
from spatialreg.spatial import logdet, multiplier, neighbours
from spatialreg.spatial.coordinates import Coordinates
from spatialreg.spatial.weights import standardised


@dataclass(frozen=True)
class NewSites:
    """Sites to predict at: their points, or the user's weights to the training sites.

    In a panel, `periods` numbers the training period in which each is predicted.
    """

    points: np.ndarray | None = None
    weights: sparse.csr_array | None = None
    periods: np.ndarray | None = None

    @property
    def size(self) -> int:
        return next(part.shape[0] for part in (self.points, self.weights) if part is not None)

    def take(self, rows: np.ndarray) -> NewSites:
        return NewSites(
            None if self.points is None else self.points[rows],
            None if self.weights is None else self.weights[rows],
            None if self.periods is None else self.periods[rows],
        )


@dataclass(frozen=True)
class Pattern:
    """Some sites, and the rows (periods × sites) of the periods in which just those are seen."""

    sites: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Space:
    """The used rows' places, where each row is a site of its own.

    `keys` are data that order the sites which places cannot. `origin` says where the user's
    weights came from, and `settings` records the thresholds of the approximations.
    """

    coordinates: Coordinates | None
    user_weights: sparse.csr_array | None
    neighbors: int
    standardize: bool
    keys: np.ndarray
    origin: str = "your own"
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.settings.setdefault("logdet.dense_sites", logdet.DENSE_SITES)
        self.settings.setdefault("multiplier.exact_sites", multiplier.EXACT_SITES)
        self.settings.setdefault("multiplier.probe_values", multiplier.PROBE_VALUES)
        self.settings.setdefault("multiplier.fewest_probes", multiplier.FEWEST_PROBES)

    @property
    def sites(self) -> Space:
        """The space that has one row for each site."""
        return self

    @cached_property
    def patterns(self) -> Sequence[Pattern]:
        """The sets of sites that are seen together. Rows of different periods are not linked."""
        return [Pattern(self.order, self.order[None])]

    @property
    def size(self) -> int:
        return len(self.keys)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average, over the rows, values that have an entry for each row of `weights`."""
        return values.mean(axis=0)

    @property
    def located(self) -> bool:
        return self.coordinates is not None or self.user_weights is not None

    @property
    def unit(self) -> str:
        """The unit to write after a distance, if it is known."""
        if self.coordinates is None:
            return ""
        unit = "km" if self.coordinates.latlon else self.coordinates.unit
        return {None: "", "metre": " m"}.get(unit, f" {unit}")

    @cached_property
    def points(self) -> np.ndarray:
        assert self.coordinates is not None
        return self.coordinates.points

    @cached_property
    def order(self) -> np.ndarray:
        """The sites in an order that keeps neighbours close, whatever the order of rows."""
        if self.coordinates is not None:
            return neighbours.curve_order(self.points, self.keys)
        if self.user_weights is not None:
            return neighbours.graph_order(self.user_weights, self.keys)
        return np.lexsort(self.keys.T[::-1])

    @cached_property
    def _place_sizes(self) -> np.ndarray:
        """The number of rows at each place."""
        ordered = self.points[np.lexsort(self.points.T)]
        starts = np.flatnonzero((ordered[1:] != ordered[:-1]).any(axis=1)) + 1
        return np.diff(starts, prepend=0, append=self.size)

    @property
    def repeats(self) -> int:
        """The number of sites whose place an earlier site has too."""
        return 0 if self.coordinates is None else self.size - len(self._place_sizes)

    @property
    def crowded(self) -> bool:
        """Whether most links between nearest neighbours would join rows at one place."""
        if self.user_weights is not None or not self.repeats:
            return False
        sizes = self._place_sizes.astype(float)
        return bool(2 * sizes @ (sizes - 1) > sizes @ np.maximum(sizes - 1, self.neighbors))

    @cached_property
    def weights(self) -> sparse.csr_array:
        """The matrix W: the user's, or else that of the nearest neighbours."""
        if self.user_weights is not None:
            if not self.user_weights.nnz:
                raise SpatialRegError(
                    'w links none of the rows that are used. Check it, or pass spatial="none".'
                )
            return self._scaled(self.user_weights)
        self.check_spread()
        if self.neighbors >= self.size - 1:
            raise SpatialRegError(
                f"neighbors={self.neighbors} would link each of the {self.size} sites to all the "
                'others. Pass a smaller number, or spatial="none".'
            )
        advice = "Pass panel= if sites are seen repeatedly, or average the rows at each place."
        shared = (self._place_sizes * (self._place_sizes - 1.0)).sum()
        limits.check("links between rows at one place", shared, limits.NEIGHBOUR_LINKS, advice)
        return self._scaled(neighbours.nearest(self.points, self.neighbors))

    @cached_property
    def factoriser(self) -> multiplier.Factoriser:
        """What factorises I − r W, for the Jacobian and for solving alike."""
        return multiplier.Factoriser(self.weights, self.order)

    @cached_property
    def logdet(self) -> logdet.LogDeterminant:
        """The Jacobian of a lag on these weights."""
        return logdet.log_determinant(self.factoriser, self.settings["logdet.dense_sites"])

    @cached_property
    def probes(self) -> sparse.csc_array:
        """The vectors by which traces are computed: exactly, or estimated for many sites."""
        return multiplier.probes(self.order, self._probe_count())

    def _probe_count(self) -> int:
        settings = self.settings
        if self.size <= settings["multiplier.exact_sites"]:
            return self.size
        affordable = settings["multiplier.probe_values"] // self.size
        return max(settings["multiplier.fewest_probes"], affordable)

    @property
    def islands(self) -> np.ndarray:
        """The positions of the sites that have no neighbour."""
        return np.flatnonzero(np.diff(self.weights.indptr) == 0)

    def check_spread(self) -> None:
        """Refuse coordinates that put every site at one place."""
        if (self.points == self.points[0]).all():
            raise SpatialRegError(
                'All the rows have the same coordinates. Check coords=, or pass spatial="none".'
            )

    def weights_to(self, new: NewSites | None) -> sparse.csr_array:
        """The weights from new sites to these, by the rule that gave W; W itself for None."""
        if new is None:
            return self.weights
        if new.weights is not None:
            return self._scaled(new.weights)
        return self._scaled(neighbours.nearest(self.points, self.neighbors, new.points))

    def describe_weights(self) -> str:
        """State the rule, the distance, the standardisation and the islands."""
        mean = self.weights.nnz / self.size
        if self.user_weights is not None or self.coordinates is None:
            rule = f"{self.origin}, {mean:.1f} neighbours a site"
        else:
            ties = f" ({mean:.2f} with ties)" if mean > self.neighbors else ""
            rule = f"{self.neighbors} nearest{ties} by {self.coordinates.metric}"
        scaling = "row-standardised" if self.standardize else "not standardised"
        islands = plural(len(self.islands), "island") if len(self.islands) else "no islands"
        return f"{rule}, {scaling}, {islands}"

    def _scaled(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return standardised(matrix) if self.standardize else matrix
