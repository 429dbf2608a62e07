"""The Gaussian likelihood of a field itself: a dense Cholesky factor for each snapshot."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist, pdist, squareform

from spatialreg.blocks import row_slices
from spatialreg.dependence.columns import Columns, Gram, as_dense
from spatialreg.dependence.field import (
    Field,
    Kernel,
    PrecisionRoot,
    Slopes,
    Snapshot,
    SnapshotFactor,
)

# Matrices are kept up to this many values in all, and are made anew past it.
_HELD_VALUES = 1 << 22


class Exact(SnapshotFactor):
    """Each place conditioned on all the earlier ones of its period."""

    def __init__(self, field: Field) -> None:
        super().__init__(field)
        self.values = sum(len(snapshot.places) ** 2 for snapshot in self.snapshots)
        # Snapshots that have most places in common look their correlations up in one table.
        self.tabled = len(self.snapshots) > 1 and len(field.points) ** 2 <= min(
            self.values, _HELD_VALUES
        )

    @cached_property
    def _first_distances(self) -> np.ndarray:
        return pdist(self.snapshots[0].points)

    def distances(self, snapshot: Snapshot) -> np.ndarray:
        return self._first_distances if snapshot is self.snapshots[0] else pdist(snapshot.points)

    def at(self, kernel: Kernel, slopes: bool = False) -> ExactRoot:
        return ExactRoot(self, kernel, slopes)

    def _krige(
        self, kernel: Kernel, snapshot: Snapshot, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        root = _root(kernel, squareform(kernel(self.distances(snapshot))), snapshot.noise)
        white = kernel(cdist(points, snapshot.points)) @ root.T
        return white @ root, 1 - kernel.nugget - (white**2).sum(axis=1)

    def sample(self, rows: int, columns: np.ndarray) -> tuple[Exact, np.ndarray] | None:
        stride = min(self.size // rows, len(self.snapshots))
        if stride < 3:
            return None
        chosen = np.concatenate([snapshot.rows.ravel() for snapshot in self.snapshots[::stride]])
        field = self.field
        part = replace(
            field, place=field.place[chosen], period=field.period[chosen], noise=field.noise[chosen]
        )
        return Exact(part), columns[chosen]

    def describe(self) -> str:
        return "exact"


def _root(kernel: Kernel, correlation: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The lower triangular L. It overwrites `correlation`, whose diagonal it does not read."""
    np.fill_diagonal(correlation, kernel.variance(noise))
    lower, failed = lapack.dpotrf(correlation.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The Matérn correlation is not positive definite.")
    return lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]


def _times(root: np.ndarray, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """A lower triangle, or its transpose, times the first axis of `values`, which it may reuse."""
    flat = values.reshape(len(values), -1).T
    product = blas.dtrmm(1.0, root, flat, side=1, lower=1, trans_a=not transposed, overwrite_b=1)
    return product.T.reshape(values.shape)


class ExactRoot(PrecisionRoot):
    """L is the inverse of each snapshot's Cholesky factor."""

    def __init__(self, factor: Exact, kernel: Kernel, slopes: bool) -> None:
        self._factor = factor
        self._kernel = kernel
        self._slopes = slopes
        self._kept: dict[Snapshot, tuple[np.ndarray, list[np.ndarray]]] = {}
        self._logs: dict[Snapshot, float] = {}

    def _matrices(self, distances: np.ndarray) -> list[np.ndarray]:
        """The correlations off the diagonal, and their slopes if those are wanted."""
        found = self._kernel.with_slope(distances) if self._slopes else [self._kernel(distances)]
        return [squareform(values, checks=False) for values in found]

    @cached_property
    def _tables(self) -> list[np.ndarray]:
        return self._matrices(pdist(self._factor.field.points))

    def _factorised(self, snapshot: Snapshot) -> tuple[np.ndarray, list[np.ndarray]]:
        if snapshot in self._kept:
            return self._kept[snapshot]
        if self._factor.tabled:
            places = snapshot.places
            correlation, *slope = (table[places].take(places, axis=1) for table in self._tables)
        else:
            correlation, *slope = self._matrices(self._factor.distances(snapshot))
        root = _root(self._kernel, correlation, snapshot.noise)
        self._logs[snapshot] = len(snapshot.rows) * float(np.log(root.diagonal()).sum())
        if self._factor.values <= _HELD_VALUES:
            self._kept[snapshot] = root, slope
        return root, slope

    def _blocks(self, width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give each L, with its rows (places × periods) for a few periods at a time."""
        for snapshot in self._factor.snapshots:
            root = self._factorised(snapshot)[0]
            for periods in row_slices(len(snapshot.rows), len(root) * width, _HELD_VALUES):
                yield root, snapshot.rows[periods].T

    @property
    def log_determinant(self) -> float:
        for snapshot in self._factor.snapshots:
            if snapshot not in self._logs:
                self._factorised(snapshot)
        return sum(self._logs[snapshot] for snapshot in self._factor.snapshots)

    def _map(
        self, columns: np.ndarray, apply: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        mapped = np.empty(columns.shape)
        if mapped.size:
            for root, rows in self._blocks(columns[0].size):
                mapped[rows] = apply(root, columns[rows])
        return mapped

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        return self._map(columns, _times)

    def transposed(self, columns: np.ndarray) -> np.ndarray:
        return self._map(columns, lambda root, values: _times(root, values, transposed=True))

    def colour(self, noise: np.ndarray) -> np.ndarray:
        return self._map(
            noise, lambda root, values: _times(lapack.dtrtri(root, lower=True)[0], values)
        )

    def gram(self, columns: Columns) -> Gram:
        if columns.small:
            return columns.gram_of(self.whiten(columns.stacked))
        dense = np.zeros((columns.width, columns.width))
        leading = columns.absorbed
        levels = 0 if leading is None else leading.shape[1]
        cross = np.zeros((levels, columns.width))
        corners = []
        for root, rows in self._blocks(
            max(columns.width, self._factor.field.largest * bool(levels))
        ):
            flat = rows.ravel()
            values = np.hstack([as_dense(part[flat]) for part in columns.parts])
            white = _times(root, values.reshape(*rows.shape, -1))
            dense += white.reshape(values.shape).T @ white.reshape(values.shape)
            if leading is not None:
                present = leading[flat]
                seen = np.unique(present.indices)
                back = _times(root, white, transposed=True).reshape(values.shape)
                cross[seen] += present[:, seen].T @ back
                corners.append(present.T @ _repeated(root.T @ root, rows.shape[1]) @ present)
                if len(corners) > 32:
                    corners = [sum(corners[1:], corners[0])]
        if leading is None:
            return Gram(dense)
        return Gram(dense, None, sparse.csr_array(sum(corners[1:], corners[0])), cross)

    def slopes(self, columns: np.ndarray) -> Slopes:
        """dL is −Φ L, where Φ is the lower triangle of L dC Lᵀ, with half its diagonal."""
        products = np.empty((len(columns), 2))
        logs = np.empty((len(columns), 2))
        information = np.zeros((2, 2))
        for snapshot in self._factor.snapshots:
            root, (slope,) = self._factorised(snapshot)
            nugget = self._kernel.nugget
            by_range = blas.dtrmm(1.0, root, _times(root, slope.copy()).T, lower=1, overwrite_b=1)
            scaled = root * np.sqrt(nugget * snapshot.noise)
            # In logit nugget, dC is nugget (N − C).
            by_nugget = (scaled @ scaled.T).T
            np.fill_diagonal(by_nugget, by_nugget.diagonal() - nugget)
            moves = (by_range, by_nugget)
            overlaps = [[np.vdot(first.T, second.T) for first in moves] for second in moves]
            information += len(snapshot.rows) / 2 * np.array(overlaps)
            for j, move in enumerate(moves):
                np.fill_diagonal(move, move.diagonal() / 2)
                logs[snapshot.rows, j] = -move.diagonal()
            for periods in row_slices(len(snapshot.rows), len(root) * columns.shape[1]):
                rows = snapshot.rows[periods].T
                white = _times(root, columns[rows])
                for j, move in enumerate(moves):
                    products[rows, j] = -np.einsum("itc,itc->it", white, _times(move, white.copy()))
        return Slopes(products, logs, information)

    def precision(self) -> sparse.csr_array:
        size = self._factor.size
        counts = np.empty(size, int)
        for snapshot in self._factor.snapshots:
            counts[snapshot.rows] = len(snapshot.places)
        starts = np.append(0, counts.cumsum())
        values = np.empty(starts[-1])
        ends = np.empty(starts[-1], np.int32)
        for root, rows in self._blocks(self._factor.field.largest):
            slots = starts[rows][:, :, None] + np.arange(len(root))
            values[slots] = (root.T @ root)[:, None]
            ends[slots] = rows.T
        return sparse.csr_array((values, ends, starts), shape=(size, size))


def _repeated(precision: np.ndarray, periods: int) -> sparse.csr_array:
    """The precision of several periods, whose rows come place by place."""
    size = len(precision)
    ends = np.arange(size) * periods + np.arange(periods)[:, None]
    starts = size * np.arange(size * periods + 1)
    values = np.repeat(precision, periods, axis=0).ravel()
    return sparse.csr_array((values, np.tile(ends.ravel(), size), starts))
