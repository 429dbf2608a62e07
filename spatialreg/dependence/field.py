"""A Matérn field seen at some places in some periods, and what its factorisations have in common.

A *factor* is prepared once for the places. At each `Kernel` it gives a *root*: a map L with
L C Lᵀ = I. Derivatives are in log range and logit nugget, in that order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialreg.dependence.columns import Columns, Gram, Matrix

# This cap on an exponent keeps the tails above the subnormal numbers, where arithmetic is slow.
_FAR = 60.0


@dataclass(frozen=True)
class Kernel:
    """C = (1 − nugget) M(d / range) + nugget N, for Matérn's correlation M and a diagonal N."""

    range: float
    nugget: float
    smoothness: float

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        """The correlation of two different observations that lie this far apart."""
        return self._correlation(*self._decay(distance))

    def with_slope(self, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That correlation, and its derivative in log range."""
        u, decay = self._decay(distance)
        slope = decay * u
        if self.smoothness == np.inf:
            slope *= 2
        elif self.smoothness == 1.5:
            slope *= u
        elif self.smoothness == 2.5:
            slope *= u * (1 + u) * (1 / 3)
        return self._correlation(u, decay), slope

    def variance(self, noise: np.ndarray) -> np.ndarray:
        """The diagonal of C, from that of N."""
        return 1 + self.nugget * (noise - 1)

    def _decay(self, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.smoothness == np.inf:
            u = np.minimum(0.5 / self.range**2 * distance**2, _FAR)
        else:
            u = np.minimum(np.sqrt(2 * self.smoothness) / self.range * distance, _FAR)
        return u, np.exp(np.log1p(-self.nugget) - u)

    def _correlation(self, u: np.ndarray, decay: np.ndarray) -> np.ndarray:
        if self.smoothness == 1.5:
            return decay * (1 + u)
        if self.smoothness == 2.5:
            return decay * (1 + u * (1 + u * (1 / 3)))
        return decay


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Some places, the diagonal of N there, and the rows (periods × places) seen just so.

    Each place is conditioned on those before it.
    """

    points: np.ndarray
    places: np.ndarray
    noise: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Field:
    """Each row's place in `points`, its period, and its entry of N.

    `order` lists the places along a curve that does not depend on the order of the rows.
    """

    points: np.ndarray
    order: np.ndarray
    place: np.ndarray
    period: np.ndarray
    noise: np.ndarray

    @property
    def largest(self) -> int:
        """The most rows in one period."""
        return int(np.bincount(self.period).max())

    @cached_property
    def ranks(self) -> np.ndarray:
        """Each row's turn within its period, from one fixed shuffle of the places.

        Vecchia's method does best when the first places are spread. And `order` sorts the sites at
        one place by their data, which must not show in the decorrelated rows.
        """
        shuffle = self.order[np.random.default_rng(0).permutation(len(self.order))]
        return np.argsort(shuffle)[self.place]

    def snapshots(self) -> list[Snapshot]:
        """Group the periods that can share their work."""
        ordered = np.lexsort((self.ranks, self.period))
        alike: dict[bytes, list[np.ndarray]] = {}
        for rows in np.split(ordered, np.flatnonzero(np.diff(self.period[ordered])) + 1):
            key = self.place[rows].tobytes() + self.noise[rows].tobytes()
            alike.setdefault(key, []).append(rows)
        snapshots = []
        for periods in alike.values():
            places = self.place[periods[0]]
            noise = self.noise[periods[0]]
            snapshots.append(Snapshot(self.points[places], places, noise, np.array(periods)))
        return snapshots


@dataclass(frozen=True)
class Slopes:
    """How L moves with the two parameters, as seen on some columns V.

    For each row, `products` is the sum of (L V)(dL V) over the columns, and `logs` is the change in
    its share of log|L|. `information` is Fisher's, for one response of known variance.
    """

    products: np.ndarray
    logs: np.ndarray
    information: np.ndarray


class Root(ABC):
    """The map L at one kernel. Rows of its arguments and its results are those of the data."""

    @property
    @abstractmethod
    def log_determinant(self) -> float:
        """log|L|."""

    @abstractmethod
    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """L times the columns."""

    @abstractmethod
    def transposed(self, columns: np.ndarray) -> np.ndarray:
        """Lᵀ times the columns."""

    @abstractmethod
    def colour(self, noise: np.ndarray) -> np.ndarray:
        """L⁻¹ times the columns."""

    @abstractmethod
    def gram(self, columns: Columns) -> Gram:
        """The cross-products of L times the columns."""

    @abstractmethod
    def slopes(self, columns: np.ndarray) -> Slopes:
        """Differentiate L."""

    @abstractmethod
    def leave_one_out(self) -> tuple[Any, np.ndarray]:
        """The weights that krige each row from all the others, and the variance that is left."""


class Factor(ABC):
    """A way to find L for the rows of a field."""

    #: The rows of L.
    size: int

    @abstractmethod
    def at(self, kernel: Kernel, slopes: bool = False) -> Root:
        """Factorise C. `slopes` says that the root will be differentiated."""

    @abstractmethod
    def krige(
        self, kernel: Kernel, points: np.ndarray, periods: np.ndarray
    ) -> tuple[Any, np.ndarray]:
        """The weights of simple kriging in each point's period, and the field's variance left."""

    @abstractmethod
    def sample(self, rows: int, columns: np.ndarray) -> tuple[Factor, np.ndarray] | None:
        """A factor with about so many rows of L, and its columns; None if that saves little."""

    @abstractmethod
    def describe(self) -> str:
        """Name the method."""


class SnapshotFactor(Factor):
    """A factor that treats each snapshot apart."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.size = len(field.place)
        self.snapshots = field.snapshots()

    @abstractmethod
    def _krige(
        self, kernel: Kernel, snapshot: Snapshot, points: np.ndarray
    ) -> tuple[Matrix, np.ndarray]:
        """The weights on a snapshot's places, and the field's variance that they leave."""

    def krige(
        self, kernel: Kernel, points: np.ndarray, periods: np.ndarray
    ) -> tuple[Matrix, np.ndarray]:
        if not self.field.period.any() and not periods.any():
            weights, variance = self._krige(kernel, self.snapshots[0], points)
            return weights[:, np.argsort(self.snapshots[0].rows[0])], variance
        variance = np.full(len(points), 1 - kernel.nugget)
        parts = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for snapshot in self.snapshots:
            own = self.field.period[snapshot.rows[:, 0]]
            chosen = np.flatnonzero(np.isin(periods, own))
            if len(chosen):
                weights, variance[chosen] = self._krige(kernel, snapshot, points[chosen])
                links = sparse.coo_array(weights)
                copies = np.searchsorted(own, periods[chosen])[links.row]
                parts.append((links.data, chosen[links.row], snapshot.rows[copies, links.col]))
        values, starts, ends = (np.concatenate(part) for part in zip(*parts, strict=True))
        return sparse.csr_array((values, (starts, ends)), shape=(len(points), self.size)), variance


class PrecisionRoot(Root):
    """A root whose precision matrix is sparse enough to hold."""

    @abstractmethod
    def precision(self) -> sparse.csr_array:
        """Lᵀ L."""

    def leave_one_out(self) -> tuple[sparse.csr_array, np.ndarray]:
        # Kriging a row from all the others reads off its row of the precision matrix.
        weights = self.precision()
        variance = 1 / weights.diagonal()
        weights.data *= -np.repeat(variance, np.diff(weights.indptr))
        weights.setdiag(0)
        return weights, variance
