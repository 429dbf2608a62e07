"""The Matérn correlation, and maps L with L C Lᵀ = I: exact, or by Vecchia's approximation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from spatialreg import limits
from spatialreg.blocks import row_slices
from spatialreg.spatial.neighbours import earlier_neighbours, snap

_CACHE_VALUES = 1 << 17
_KRIGING_FACTOR = 3


@dataclass(frozen=True)
class Kernel:
    """C = (1 − nugget) M(d / range) + nugget I, where M is Matérn's correlation."""

    range: float
    nugget: float
    smoothness: float

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        """The correlation of two different observations that lie this far apart."""
        share = 1 - self.nugget
        if self.smoothness == np.inf:
            # The caps keep the tails above the subnormal numbers, on which arithmetic is slow.
            return share * np.exp(np.maximum(-0.5 / self.range**2 * distance**2, -60))
        u = np.minimum(np.sqrt(2 * self.smoothness) / self.range * distance, 60)
        decay = share * np.exp(-u)
        if self.smoothness == 0.5:
            return decay
        return decay * (1 + u if self.smoothness == 1.5 else 1 + u * (1 + u / 3))


class Exact:
    """Each site conditioned on all the earlier ones: the Gaussian likelihood itself."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self._distances = cdist(points, points)

    def _cholesky(self, kernel: Kernel) -> np.ndarray:
        correlation = kernel(self._distances)
        np.fill_diagonal(correlation, 1)
        return linalg.cholesky(correlation.T, lower=True, overwrite_a=True, check_finite=False)

    def whiten(self, kernel: Kernel, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """L times the columns, and log|L|."""
        root = self._cholesky(kernel)
        white = linalg.solve_triangular(root, columns, lower=True, check_finite=False)
        return white, -float(np.log(root.diagonal()).sum())

    def matrix(self, kernel: Kernel) -> np.ndarray:
        return self.whiten(kernel, np.eye(len(self.points)))[0]

    def colour(self, kernel: Kernel, noise: np.ndarray) -> np.ndarray:
        return self._cholesky(kernel) @ noise

    def krige(self, kernel: Kernel, new: np.ndarray) -> tuple[Any, np.ndarray]:
        """The weights of simple kriging, and the variance that they leave."""
        cross = kernel(cdist(new, self.points))
        weights = linalg.cho_solve((self._cholesky(kernel), True), cross.T).T
        return weights, 1 - (weights * cross).sum(axis=1)


class Vecchia:
    """Each site conditioned on its k nearest earlier ones, at a cost linear in the sites."""

    def __init__(self, points: np.ndarray, k: int) -> None:
        advice = 'Lower neighbors=, or use spatial="error".'
        limits.check("distances", len(points) * k * (k + 1) / 2, limits.ARRAY_VALUES, advice)
        self.points, self.k = points, k
        self._head = Exact(points[:k])
        self._sets = np.column_stack(
            [earlier_neighbours(snap(points), k), np.arange(k, len(points))]
        )
        self._distances = np.empty((len(self._sets), k * (k + 1) // 2))
        for rows in row_slices(*self._distances.shape, _CACHE_VALUES):
            self._distances[rows] = _pair_distances(points[self._sets[rows]])

    def _contrasts(self, kernel: Kernel, stride: int) -> np.ndarray:
        distances = self._distances[::stride]
        values = np.empty((len(distances), self.k + 1))
        for rows in row_slices(len(values), (self.k + 1) ** 2, _CACHE_VALUES):
            values[rows] = _innovations(kernel(distances[rows]), self.k + 1)
        return values

    def sample(self, kernel: Kernel, columns: np.ndarray, stride: int) -> tuple[np.ndarray, float]:
        """Every `stride`-th row of L times the columns, and those rows' part of log|L|."""
        values = self._contrasts(kernel, stride)
        white = np.einsum("ik,ikj->ij", values, columns[self._sets[::stride]])
        return white, float(np.log(values[:, -1]).sum())

    def matrix(self, kernel: Kernel) -> sparse.csr_array:
        n, k, values = len(self.points), self.k, self._contrasts(kernel, 1)
        head = np.tril_indices(k)
        starts = np.concatenate([[0], np.minimum(np.arange(1, n + 1), k + 1).cumsum()])
        entries = np.concatenate([self._head.matrix(kernel)[head], values.ravel()])
        return sparse.csr_array((entries, np.concatenate([head[1], self._sets.ravel()]), starts))

    def whiten(self, kernel: Kernel, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """L times the columns, and log|L|."""
        matrix = self.matrix(kernel)
        return matrix @ columns, float(np.log(matrix.data[matrix.indptr[1:] - 1]).sum())

    def colour(self, kernel: Kernel, noise: np.ndarray) -> np.ndarray:
        matrix = sparse.csc_matrix(self.matrix(kernel))
        matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0).solve(noise)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points)

    def krige(self, kernel: Kernel, new: np.ndarray) -> tuple[Any, np.ndarray]:
        """The weights of simple kriging from the nearest 3k sites, and the variance left."""
        k = min(_KRIGING_FACTOR * self.k, len(self.points))
        near = self._tree.query(new, k=range(1, k + 1))[1]
        values = np.empty((len(new), k + 1))
        for rows in row_slices(len(new), (k + 1) ** 2):
            sets = np.concatenate([self.points[near[rows]], new[rows, None]], axis=1)
            values[rows] = _innovations(kernel(_pair_distances(sets)), k + 1)
        entries = (-values[:, :-1] / values[:, -1:]).ravel()
        layout = entries, near.ravel(), k * np.arange(len(new) + 1)
        return sparse.csr_array(layout, shape=(len(new), len(self.points))), values[:, -1] ** -2


def _pair_distances(sets: np.ndarray) -> np.ndarray:
    """The distances within each set of points, as the triangle below the diagonal."""
    i, j = np.tril_indices(sets.shape[1], -1)
    return np.sqrt(sum((axis[:, i] - axis[:, j]) ** 2 for axis in np.moveaxis(sets, 2, 0)))


def _innovations(correlations: np.ndarray, size: int) -> np.ndarray:
    """For each set, the contrast of unit variance that its last site adds to the others."""
    i, j = np.tril_indices(size, -1)
    layout = np.zeros((size, size), np.intp)
    layout[i, j] = layout[j, i] = np.arange(1, len(i) + 1)
    entries = np.column_stack([np.ones(len(correlations)), correlations])
    root = np.linalg.cholesky(np.take(entries, layout, axis=1))
    row = np.zeros((len(root), size))
    row[:, -1] = 1
    for site in reversed(range(size)):
        row[:, site] /= root[:, site, site]
        row[:, :site] -= row[:, site, None] * root[:, site, :site]
    return row
