"""Least squares from one triangular factor, which blocks of rows can be merged into."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from spatialreg.blocks import accumulate, row_slices
from spatialreg.errors import SpatialRegError, plural
from spatialreg.formula.checks import check_rank

_BLOCK_VALUES = 1 << 17
_PANEL = 16
_EXACT_FIT = 1e-11


def _upper(stacked: np.ndarray) -> np.ndarray:
    """The square triangular factor R of a QR decomposition. It overwrites its argument."""
    rows, width = stacked.shape
    factor = np.zeros((width, width))
    if rows and width:
        packed = lapack.dgeqrt(min(_PANEL, rows, width), stacked, overwrite_a=True)[0]
        factor[:rows] = np.triu(packed[:width])
    return factor


def merge(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Combine the triangular factors of two sets of rows."""
    return _upper(np.vstack([first, second]))


def triangular(*parts: np.ndarray) -> np.ndarray:
    """Find the triangular T with TᵀT = AᵀA, where A is the parts side by side."""
    rows, width = len(parts[0]), sum(part.shape[1] for part in parts)

    def factor(block: slice) -> np.ndarray:
        stacked = np.empty((block.stop - block.start, width), order="F")
        return _upper(np.concatenate([part[block] for part in parts], axis=1, out=stacked))

    blocks = list(row_slices(rows, width, max(_BLOCK_VALUES, 8 * width * width)))
    return accumulate(factor, blocks or [slice(0, 0)], merge)


@dataclass(frozen=True)
class LeastSquares:
    """The coefficients, a root F of (XᵀX)⁻¹ = F Fᵀ, and the residuals' cross-products."""

    coefficients: np.ndarray
    root: np.ndarray
    residual: np.ndarray


def solve(factor: np.ndarray, p: int) -> LeastSquares:
    """Regress the last columns of a factor on its first p."""
    if not p:
        return LeastSquares(factor[:0], factor[:0, :0], factor.T @ factor)
    head, rest = factor[:p, :p], factor[p:, p:]
    # The signs of a factor's rows vary with the order of the data, and those of the root must not.
    signs = np.diag(np.sign(head.diagonal()))
    return LeastSquares(
        solve_triangular(head, factor[:p, p:]), solve_triangular(head, signs), rest.T @ rest
    )


def check_factor(
    factor: np.ndarray, columns: Sequence[str], responses: Sequence[str], rows: int
) -> None:
    """Refuse collinear terms, and responses that leave no residual to estimate Σ from."""
    p = len(columns)
    check_rank(factor[:p, :p], columns, rows)
    if rows < p + len(responses):
        raise SpatialRegError(
            f"{plural(rows, 'row')} cannot support this model, which needs at least "
            f"{p + len(responses)}. Use fewer terms or responses, or more rows."
        )
    lengths = np.hypot.reduce(factor, axis=0)
    if not 1e-140 < lengths.min() <= lengths.max() < 1e140:
        name = [*columns, *responses][np.argmax(np.abs(np.log(lengths + 1e-300)))]
        raise SpatialRegError(f"{name!r} is too large or small to compute with. Change its units.")
    for j, name in enumerate(responses, start=p):
        if abs(factor[j, j]) <= _EXACT_FIT * lengths[j]:
            given = "terms" if j == p else "terms and the other responses"
            raise SpatialRegError(
                f"{name!r} is an exact linear combination of the {given}, so no error is left to "
                "model. Remove the column that repeats it."
            )
