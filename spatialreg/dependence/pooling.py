"""Rows at one place in one period, split into their mean and the contrasts among them.

The field cancels from the contrasts, so they are independent noise, and only the means need a
factor. That is exact. Places that are merely very close can be pooled as if they were one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from spatialreg.dependence.columns import Columns, Gram
from spatialreg.dependence.field import Factor, Field, Kernel, PrecisionRoot, Root, Slopes
from spatialreg.spatial.neighbours import curve_order

# A crowd has more places than this, and a radius under this share of the usual gap to the next.
_CROWD = 5
_TIGHT = 0.05


@dataclass(frozen=True)
class Crowds:
    """A label for each place, which those of one crowd share, and the width of the widest."""

    labels: np.ndarray
    width: float


def find_crowds(points: np.ndarray) -> Crowds | None:
    """Find tight groups among distinct places, such as the GPS readings of one station."""
    if len(points) <= 2 * _CROWD:
        return None
    distances, near = cKDTree(points).query(points, _CROWD + 1)
    # A lone place is not linked to a crowd, whose own neighbours are far closer.
    linked = distances <= 10 * distances[near, -1]
    layout = np.ones(linked.sum()), near[linked], np.append(0, linked.sum(axis=1).cumsum())
    count, group = connected_components(sparse.csr_matrix(layout), directed=False)
    if count == 1:
        return None
    sizes = np.bincount(group)
    centres = _centres(points, group)
    radii = np.sqrt(np.bincount(group, ((points - centres[group]) ** 2).sum(axis=1)) / sizes)
    gap = np.median(cKDTree(centres).query(centres, 2)[0][:, 1])
    tight = (sizes > _CROWD) & (radii < _TIGHT * gap)
    # A few crowds among many places spoil only their own surroundings.
    if sizes[tight].sum() < len(points) / 10:
        return None
    labels = np.where(tight[group], group, count + np.arange(len(points)))
    return Crowds(np.unique(labels, return_inverse=True)[1], np.sqrt(2) * float(radii[tight].max()))


def _centres(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    sums = np.column_stack([np.bincount(labels, axis) for axis in points.T])
    return sums / np.bincount(labels)[:, None]


class Pooling:
    """The split of a field's rows, by a label for each of its places.

    `means` takes the rows to those of the smaller field `pooled`. `contrasts` is square, with
    H N Hᵀ = I but for an empty row at each pool's `leader`, where the pool's mean is shown.
    """

    def __init__(self, field: Field, labels: np.ndarray) -> None:
        size = len(field.place)
        points = _centres(field.points, labels)
        keys = field.period * np.int64(len(points)) + labels[field.place]
        cells, self.pool = np.unique(keys, return_inverse=True)
        self.noise = field.noise
        weights = np.bincount(self.pool, 1 / field.noise)
        period, place = np.divmod(cells, len(points))
        self.pooled = Field(points, curve_order(points, points), place, period, 1 / weights)
        self.shares = 1 / (field.noise * weights[self.pool])
        self.means = sparse.csr_array((self.shares, (self.pool, np.arange(size))))
        self.log_determinant = -float(np.log(field.noise).sum() + np.log(weights).sum()) / 2
        rows = np.lexsort((field.ranks, self.pool))
        starts = np.searchsorted(self.pool[rows], np.arange(len(cells)))
        self.leader = rows[starts]
        self.contrasts = _haar(rows, np.arange(size) - starts[self.pool[rows]], 1 / field.noise)


def _haar(rows: np.ndarray, ranks: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """Contrast the rows of each pool in pairs, then the pairs in pairs, and so on.

    `rows` lists them pool by pool, and `ranks` counts within each pool. A pool of K rows gives
    K log K entries.
    """
    size = len(rows)
    weights = weights[rows]
    parts = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    for level in range(int(ranks.max()).bit_length()):
        half = 1 << level
        start = np.arange(size) - ranks % (2 * half)
        late = (ranks & half) > 0
        first = np.bincount(start, weights * ~late)[start]
        second = np.bincount(start, weights * late)[start]
        paired = second > 0
        scale = np.sqrt(first * second / (first + second))
        values = scale * weights / np.where(late, second, -first)
        parts.append((values[paired], rows[start[paired] + half], rows[paired]))
    values, starts, ends = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sparse.csr_array((values, (starts, ends)), shape=(size, size))


@dataclass(frozen=True)
class Product:
    """Matrices to multiply by in turn. Their product has an entry for each pair in a pool."""

    factors: tuple[Any, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.factors[0].shape[0], self.factors[-1].shape[1]

    def __getitem__(self, rows: Any) -> Product:
        return Product((self.factors[0][rows], *self.factors[1:]))

    def __matmul__(self, values: Any) -> Any:
        return reduce(lambda right, left: left @ right, reversed(self.factors), values)


class Pooled(Factor):
    """A factor for the pools' means, and nothing but the nugget for their contrasts."""

    def __init__(self, pooling: Pooling, inner: Factor) -> None:
        self._pooling = pooling
        self._inner = inner
        self.size = len(pooling.pool)

    def at(self, kernel: Kernel, slopes: bool = False) -> PooledRoot:
        inner = self._inner.at(kernel, slopes)
        assert isinstance(inner, PrecisionRoot)
        return PooledRoot(self._pooling, inner, kernel.nugget)

    def krige(
        self, kernel: Kernel, points: np.ndarray, periods: np.ndarray
    ) -> tuple[Product, np.ndarray]:
        weights, variance = self._inner.krige(kernel, points, periods)
        return Product((weights, self._pooling.means)), variance

    def sample(self, rows: int, columns: np.ndarray) -> tuple[Factor, np.ndarray] | None:
        return self._inner.sample(rows, self._pooling.means @ columns)

    def describe(self) -> str:
        return self._inner.describe()


class PooledRoot(Root):
    """L has the contrasts over the root of the nugget, and the means' root at the leaders."""

    def __init__(self, pooling: Pooling, inner: PrecisionRoot, nugget: float) -> None:
        self._pooling = pooling
        self._inner = inner
        self._nugget = nugget
        self._contrasts = len(pooling.pool) - len(pooling.leader)

    @property
    def log_determinant(self) -> float:
        within = self._pooling.log_determinant - self._contrasts / 2 * np.log(self._nugget)
        return float(self._inner.log_determinant + within)

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        pooling = self._pooling
        white = pooling.contrasts @ columns / np.sqrt(self._nugget)
        white[pooling.leader] = self._inner.whiten(pooling.means @ columns)
        return white

    def transposed(self, columns: np.ndarray) -> np.ndarray:
        pooling = self._pooling
        between = pooling.means.T @ self._inner.transposed(columns[pooling.leader])
        return between + pooling.contrasts.T @ columns / np.sqrt(self._nugget)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        pooling = self._pooling
        within = np.sqrt(self._nugget) * pooling.noise[:, None] * (pooling.contrasts.T @ noise)
        return within + self._inner.colour(noise[pooling.leader])[pooling.pool]

    def gram(self, columns: Columns) -> Gram:
        if columns.wide:
            return columns.gram_of(self.whiten(columns.stacked))
        pooling = self._pooling

        def split() -> tuple[Columns, Gram]:
            absorbed = None if columns.absorbed is None else pooling.means @ columns.absorbed
            means = Columns([pooling.means @ part for part in columns.parts], absorbed)
            return means, columns.gram(pooling.contrasts)

        means, within = columns.remembered("pooled", pooling, split)
        return self._inner.gram(means).plus(within, 1 / self._nugget)

    def slopes(self, columns: np.ndarray) -> Slopes:
        pooling = self._pooling
        between = self._inner.slopes(pooling.means @ columns)
        logs = np.zeros((len(columns), 2))
        logs[:, 1] = -(1 - self._nugget) / 2
        products = logs * ((pooling.contrasts @ columns) ** 2).sum(axis=1)[:, None] / self._nugget
        logs[pooling.leader] = between.logs
        products[pooling.leader] = between.products
        within = np.diag([0, self._contrasts * (1 - self._nugget) ** 2 / 2])
        return Slopes(products, logs, between.information + within)

    def leave_one_out(self) -> tuple[Product, np.ndarray]:
        """Row i of the precision is shareᵢ (P A)ₚ + (eᵢ − Aₚ) / (nugget Nᵢ).

        Here p is its pool, A takes the means, and P is their precision.
        """
        pooling = self._pooling
        size, pools = len(pooling.pool), len(pooling.leader)
        precision = self._inner.precision()
        own = (pooling.shares < 1 - 1e-12) / (self._nugget * pooling.noise)
        diagonal = pooling.shares**2 * precision.diagonal()[pooling.pool]
        variance = 1 / (diagonal + own * (1 - pooling.shares))
        rows = np.arange(size)
        values = np.concatenate([1 - own * variance, own * variance, -pooling.shares * variance])
        ends = np.concatenate([rows, size + pooling.pool, size + pools + pooling.pool])
        combine = sparse.csr_array((values, (np.tile(rows, 3), ends)))
        lift = sparse.vstack([sparse.identity(pools), precision])
        spread = sparse.csr_array(sparse.block_diag([sparse.identity(size), lift]))
        gather = sparse.csr_array(sparse.vstack([sparse.identity(size), pooling.means]))
        return Product((combine, spread, gather)), variance
