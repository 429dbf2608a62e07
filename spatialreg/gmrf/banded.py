"""Solve a sparse positive-definite system, and get the diagonal of its inverse, in one sweep.

In reverse Cuthill-McKee order the matrix is block tridiagonal, so dense blocks do the work.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

_SMALLEST_BLOCK = 96


@dataclass(frozen=True)
class Banded:
    """A matrix with its rows and columns in `order`, in which only adjacent `blocks` meet."""

    matrix: sparse.csr_matrix
    order: np.ndarray
    blocks: list[slice]

    def size(self, power: int) -> float:
        """Sum a power of the blocks' sides: two measures memory, and three work."""
        return float(sum((block.stop - block.start) ** power for block in self.blocks))


def arrange(matrix: sparse.csr_matrix) -> Banded:
    """Order a symmetric matrix that has no empty row, and cut it into blocks."""
    order = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix = matrix[order][:, order]
    furthest = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1]))
    blocks = []
    start = 0
    while start < len(order):
        stop = max(start + _SMALLEST_BLOCK, int(furthest[start - 1]) + 1 if start else 0)
        blocks.append(slice(start, min(stop, len(order))))
        start = stop
    return Banded(matrix, order, blocks)


def solve(system: Banded, right: np.ndarray, diagonal: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give A⁻¹·right and, if asked, the diagonal of A⁻¹ (else NaN)."""
    matrix = system.matrix
    blocks = system.blocks
    x = right[system.order]
    variance = np.full(len(right), np.nan)
    roots = []
    links = []
    update = 0.0
    for block, after in zip(blocks, [*blocks[1:], slice(0, 0)], strict=True):
        rows = matrix[block]
        root = linalg.cholesky(rows[:, block].toarray() - update, lower=True, check_finite=False)
        link = _divide(root, rows[:, after].toarray())
        x[block] = _divide(root, x[block])
        x[after] -= link.T @ x[block]
        update = link.T @ link
        roots.append(root)
        links.append(link)
    after = slice(0, 0)
    inverse = np.zeros((0, 0))
    for block, root, link in zip(blocks[::-1], roots[::-1], links[::-1], strict=True):
        x[block] = _divide(root, x[block] - link @ x[after], transposed=True)
        if diagonal:
            own = linalg.lapack.dtrtri(root, lower=True)[0]
            carried = own.T @ link
            inverse = own.T @ own + carried @ inverse @ carried.T
            variance[block] = inverse.diagonal()
        after = block
    back = np.argsort(system.order)
    return x[back], variance[back]


def _divide(root: np.ndarray, right: np.ndarray, transposed: bool = False) -> np.ndarray:
    if not right.size:
        return right
    return linalg.solve_triangular(root, right, int(transposed), lower=True, check_finite=False)
