"""Vecchia's approximation: each place is conditioned on its k nearest earlier ones.

A row of L is then the last row of R⁻¹, where R Rᵀ is the correlation of one small *set*: the
neighbours, and then the place itself. Many sets are solved at once, along the arrays' last axis.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from spatialreg import limits
from spatialreg.blocks import row_slices, threaded_map
from spatialreg.dependence.columns import Columns, Gram
from spatialreg.dependence.field import (
    Field,
    Kernel,
    PrecisionRoot,
    Slopes,
    Snapshot,
    SnapshotFactor,
)
from spatialreg.spatial.neighbours import earlier_neighbours, snap

_BLOCK_SETS = 1024
_CACHE_VALUES = 1 << 15


@dataclass(frozen=True)
class Sets:
    """The distances within some sets (pairs × sets), and the diagonal of N (members × sets).

    The pairs run down each column of the triangle below the diagonal.
    """

    distances: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, noise: np.ndarray, members: np.ndarray) -> Sets:
        """Measure the sets in the rows of `members`. A −1 there is nobody, infinitely far away."""
        size = members.shape[1]
        places = np.ascontiguousarray(np.moveaxis(points[members.T], 2, 0))
        if members.min() < 0:
            places[:, members.T < 0] = np.nan
        distances = np.empty((size * (size - 1) // 2, len(members)))
        for j, pairs in enumerate(_columns(size)):
            gaps = places[:, j + 1 :] - places[:, j, None]
            np.einsum("dis,dis->is", gaps, gaps, out=distances[pairs])
        if members.min() < 0:
            distances[np.isnan(distances)] = np.inf
        return cls(np.sqrt(distances, out=distances), noise[members.T])


def _columns(size: int) -> list[slice]:
    """Where each column of the triangle lies among the pairs."""
    ends = np.cumsum([0, *range(size - 1, -1, -1)]).tolist()
    return [slice(ends[j], ends[j + 1]) for j in range(size)]


def _cholesky(correlations: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """R, with the reciprocals of its diagonal in their place. The upper triangle is not set."""
    size, count = variances.shape
    lower = np.empty((size, size, count))
    for j, pairs in enumerate(_columns(size)):
        column = np.einsum("iks,ks->is", lower[j:, :j], lower[j, :j])
        pivot = variances[j] - column[0]
        if not pivot.min() > 0:
            raise np.linalg.LinAlgError("The Matérn correlation is not positive definite.")
        np.divide(1, np.sqrt(pivot), out=lower[j, j])
        np.subtract(correlations[pairs], column[1:], out=column[1:])
        np.multiply(column[1:], lower[j, j], out=lower[j + 1 :, j])
    return lower


def _solve(lower: np.ndarray, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Overwrite `values` (cases × members × sets) with R⁻¹ times them, or R⁻ᵀ."""
    size = len(lower)
    for j in reversed(range(size)) if transposed else range(size):
        known = slice(j + 1, size) if transposed else slice(j)
        entries = lower[known, j] if transposed else lower[j, known]
        values[:, j] -= np.einsum("ks,cks->cs", entries, values[:, known])
        values[:, j] *= lower[j, j]
    return values


def _innovations(kernel: Kernel, slopes: bool, sets: Sets) -> tuple[np.ndarray, np.ndarray]:
    """For each set, the contrast l of unit variance that its last place adds to the others.

    With `slopes`, its two derivatives follow it, and each set's information comes beside them.
    They are dl = −R⁻ᵀ w, for w = R⁻¹ dC l with its last entry halved.
    """
    size, count = sets.noise.shape
    pairs = np.empty((1 + slopes, *sets.distances.shape))
    for rows in row_slices(len(sets.distances), count, _CACHE_VALUES):
        if slopes:
            pairs[0, rows], pairs[1, rows] = kernel.with_slope(sets.distances[rows])
        else:
            pairs[0, rows] = kernel(sets.distances[rows])
    lower = _cholesky(pairs[0], kernel.variance(sets.noise))
    found = np.zeros((1 + 2 * slopes, size, count))
    found[0, -1] = 1
    contrast = _solve(lower, found[:1], transposed=True)[0]
    if not slopes:
        return found, np.empty((0, 0, count))
    moves = found[1:]
    for j, column in enumerate(_columns(size)[:-1]):
        moves[0, j] += np.einsum("is,is->s", pairs[1, column], contrast[j + 1 :])
        moves[0, j + 1 :] += pairs[1, column] * contrast[j]
    # In logit nugget, dC is nugget (N − C), and R⁻¹ C l is the last unit vector.
    moves[1] = kernel.nugget * sets.noise * contrast
    _solve(lower, moves)
    moves[1, -1] -= kernel.nugget
    moves[:, -1] /= 2
    information = np.einsum("aks,bks->abs", moves, moves) + moves[:, None, -1] * moves[:, -1]
    moves *= -1
    _solve(lower, moves, transposed=True)
    return found, information


def _members(points: np.ndarray, k: int) -> np.ndarray:
    """The set of each place. The first k places have fewer neighbours, and −1 for the rest."""
    first = np.arange(min(k, len(points)))
    neighbours = np.where(np.arange(k) < first[:, None], np.arange(k), -1)
    if len(points) > k:
        neighbours = np.vstack([neighbours, earlier_neighbours(snap(points), k)])
    return np.column_stack([neighbours, np.arange(len(points))])


class Vecchia(SnapshotFactor):
    """A sparse L, at a cost linear in the rows. Kriging uses the `kriged` nearest places."""

    def __init__(self, field: Field, k: int, kriged: int) -> None:
        super().__init__(field)
        self.k = k
        self._kriged = kriged
        places = sum(len(snapshot.places) for snapshot in self.snapshots)
        advice = 'Lower neighbors=, or use spatial="error".'
        limits.check("distances", places * k * (k + 1) / 2, limits.ARRAY_VALUES, advice)
        # For each row of L: its columns, and the set that gives its entries.
        self.columns: np.ndarray = np.empty((self.size, k + 1), np.int32)
        self.source = np.empty(self.size, np.intp)
        self.width = self.size
        self._sets = np.empty((places, k + 1), np.int32)
        start = 0
        for snapshot in self.snapshots:
            members = _members(snapshot.points, k)
            stop = start + len(members)
            # Nobody has an entry of zero, which may as well stand in the place's own column.
            own = np.where(members < 0, members[:, -1:], members)
            self.columns[snapshot.rows] = snapshot.rows[:, own]
            self.source[snapshot.rows] = np.arange(start, stop)
            self._sets[start:stop] = np.where(members < 0, -1, snapshot.rows[0][members])
            start = stop
        self.blocks = self._measure(self._sets)

    def _measure(self, sets: np.ndarray) -> list[Sets]:
        measure = partial(Sets.of, self.field.points[self.field.place], self.field.noise)
        return threaded_map(measure, np.array_split(sets, -(-len(sets) // _BLOCK_SETS)))

    @cached_property
    def order(self) -> np.ndarray:
        """The rows in an order that makes L triangular."""
        return np.concatenate([snapshot.rows.ravel() for snapshot in self.snapshots])

    def at(self, kernel: Kernel, slopes: bool = False) -> VecchiaRoot:
        return VecchiaRoot(self, kernel, slopes)

    def sample(self, rows: int, columns: np.ndarray) -> tuple[Vecchia, np.ndarray] | None:
        stride = len(self._sets) // rows
        if stride < 3:
            return None
        chosen = self._sets[self.k :: stride]
        used, renumbered = np.unique(self.columns[chosen[:, -1]], return_inverse=True)
        part = copy(self)
        part.size = len(chosen)
        part.width = len(used)
        part.columns = renumbered.reshape(chosen.shape)
        part.source = np.arange(len(chosen))
        part.blocks = self._measure(chosen)
        return part, columns[used]

    def _krige(
        self, kernel: Kernel, snapshot: Snapshot, points: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        size = len(snapshot.places)
        k = min(self._kriged, size)
        near = cKDTree(snapshot.points).query(points, k=range(1, k + 1))[1]
        members = np.column_stack([near, size + np.arange(len(points))])
        places = np.vstack([snapshot.points, points])
        noise = np.append(snapshot.noise, np.ones(len(points)))

        def contrasts(rows: slice) -> np.ndarray:
            return _innovations(kernel, False, Sets.of(places, noise, members[rows]))[0][0].T

        blocks = row_slices(len(points), (k + 1) ** 2, 1 << 21)
        values = np.vstack([np.empty((0, k + 1)), *threaded_map(contrasts, blocks)])
        entries = (-values[:, :-1] / values[:, -1:]).ravel()
        layout = entries, near.ravel(), k * np.arange(len(points) + 1)
        variance = values[:, -1] ** -2 - kernel.nugget
        return sparse.csr_array(layout, shape=(len(points), size)), variance

    def describe(self) -> str:
        return f"Vecchia ({self.k} neighbours)"


class VecchiaRoot(PrecisionRoot):
    """L as a sparse matrix, and its derivatives if they were asked for."""

    def __init__(self, factor: Vecchia, kernel: Kernel, slopes: bool) -> None:
        self._factor = factor
        parts = threaded_map(partial(_innovations, kernel, slopes), factor.blocks)
        contrasts = np.concatenate([part[0].transpose(0, 2, 1) for part in parts], axis=1)
        self._entries = contrasts.take(factor.source, axis=1)
        information = np.concatenate([part[1] for part in parts], axis=2)
        self._information = information @ np.bincount(factor.source)

    def _matrix(self, derivative: int = 0) -> sparse.csr_array:
        factor = self._factor
        starts = (factor.k + 1) * np.arange(factor.size + 1, dtype=factor.columns.dtype)
        layout = self._entries[derivative].ravel(), factor.columns.ravel(), starts
        return sparse.csr_array(layout, shape=(factor.size, factor.width))

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._entries[0, :, -1]).sum())

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        return self._matrix() @ columns

    def transposed(self, columns: np.ndarray) -> np.ndarray:
        return self._matrix().T @ columns

    def colour(self, noise: np.ndarray) -> np.ndarray:
        order = self._factor.order
        matrix = sparse.csc_matrix(self._matrix()[order][:, order])
        matrix.sum_duplicates()
        errors = np.empty(noise.shape)
        errors[order] = splu(matrix, "NATURAL", diag_pivot_thresh=0.0).solve(noise[order])
        return errors

    def gram(self, columns: Columns) -> Gram:
        return columns.gram(self._matrix())

    def slopes(self, columns: np.ndarray) -> Slopes:
        white = self.whiten(columns)
        products = [np.einsum("ic,ic->i", white, self._matrix(j) @ columns) for j in (1, 2)]
        logs = self._entries[1:, :, -1] / self._entries[0, :, -1]
        return Slopes(np.column_stack(products), logs.T, self._information)

    def precision(self) -> sparse.csr_array:
        matrix = self._matrix()
        return sparse.csr_array(matrix.T @ matrix)
