"""The columns of a regression, and their cross-products once the rows are decorrelated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from spatialreg.blocks import row_slices

Matrix: TypeAlias = "np.ndarray | sparse.csr_array"
T = TypeVar("T")

# Up to this many values, the columns are held side by side in one array.
_HELD_VALUES = 1 << 22


@dataclass(frozen=True)
class Gram:
    """The cross-products DᵀD of decorrelated columns D, held in the way that suits their shape.

    `dense` is the usual matrix. Where D has more columns than rows, `rows` holds D in its place.
    The indicators of very many levels stand before D as *absorbed* columns A: `absorbed` is the
    sparse AᵀA, and `cross` is AᵀD.
    """

    dense: np.ndarray | None = None
    rows: np.ndarray | None = None
    absorbed: sparse.csr_array | None = None
    cross: np.ndarray | None = None

    @cached_property
    def matrix(self) -> np.ndarray:
        """DᵀD."""
        if self.rows is not None:
            return self.rows.T @ self.rows
        assert self.dense is not None
        return self.dense

    def plus(self, other: Gram, factor: float = 1.0) -> Gram:
        """Add a multiple of other cross-products."""
        dense = self.matrix + factor * other.matrix
        if self.cross is None or other.cross is None:
            return Gram(dense)
        absorbed = self.absorbed + factor * other.absorbed  # type: ignore[operator]
        return Gram(dense, None, absorbed, self.cross + factor * other.cross)


def as_dense(matrix: Matrix) -> np.ndarray:
    """Give a matrix as an array, without a copy if it is one."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Columns:
    """Blocks of columns, dense or sparse, that stand side by side without being copied there.

    The columns `absorbed` come first, and stay sparse throughout. `wide` asks for the rows in
    place of their cross-products.
    """

    def __init__(
        self, parts: Sequence[Matrix], absorbed: sparse.csr_array | None = None, wide: bool = False
    ) -> None:
        self.parts = tuple(parts)
        self.absorbed = absorbed
        self.wide = wide
        self.size: int = parts[0].shape[0]
        self.width: int = sum(part.shape[1] for part in parts)
        self._memory: dict[tuple[str, object], Any] = {}

    def remembered(self, name: str, owner: object, compute: Callable[[], T]) -> T:
        """Compute some sums over the rows once for each model that asks for them."""
        if (name, owner) not in self._memory:
            self._memory[name, owner] = compute()
        return self._memory[name, owner]

    @property
    def small(self) -> bool:
        """Whether one more copy of all the columns costs little."""
        return self.absorbed is None and (self.wide or self.size * self.width <= _HELD_VALUES)

    @cached_property
    def stacked(self) -> np.ndarray:
        """All but the absorbed columns, as one array."""
        return np.hstack([as_dense(part) for part in self.parts])

    def gram_of(self, white: np.ndarray) -> Gram:
        """The cross-products of `stacked` columns that were decorrelated elsewhere."""
        return Gram(rows=white) if self.wide else Gram(white.T @ white)

    def gram(self, operator: sparse.csr_array | None = None) -> Gram:
        """The cross-products of the columns, after a sparse operator on their rows."""
        if self.small:
            return self.gram_of(self.stacked if operator is None else operator @ self.stacked)
        step = 1 + self.size * self.width // _HELD_VALUES
        if self.absorbed is not None:
            # Each block of rows adds a whole matrix of cross-products with the absorbed columns.
            step = min(step, 1 + self.size // self.absorbed.shape[1])
        total = None
        for rows in row_slices(self.size, step, self.size + step):
            part = self._block(rows, operator)
            total = part if total is None else total.plus(part)
        assert total is not None
        return total

    def _block(self, rows: slice, operator: sparse.csr_array | None) -> Gram:
        mapping = None if operator is None else operator[rows]

        def mapped(part: Matrix) -> Matrix:
            return part[rows] if mapping is None else mapping @ part

        white = [mapped(part) for part in self.parts]
        dense = _cross_products(white)
        if self.absorbed is None:
            return Gram(dense)
        leading = mapped(self.absorbed)
        cross = np.hstack([as_dense(leading.T @ part) for part in white])
        return Gram(dense, None, sparse.csr_array(leading.T @ leading), cross)

    def parabola(
        self, scale: sparse.csr_array | None, lag: sparse.csr_array
    ) -> Callable[[float], Gram]:
        """The cross-products after the operator `scale` − λ `lag`, as a function of λ."""
        if self.small:
            data = self.stacked if scale is None else scale @ self.stacked
            lags = lag @ self.stacked
            if self.wide:
                return lambda value: Gram(rows=data - value * lags)
            product = data.T @ lags
            plain = Gram(data.T @ data)
            square = Gram(lags.T @ lags)
            cross = Gram(product + product.T)
        else:
            whole = sparse.csr_array(sparse.identity(self.size)) if scale is None else scale
            ratio = float(abs(whole).sum() / abs(lag).sum())
            plain = self.gram(scale)
            square = self.gram(lag)
            both = self.gram(sparse.csr_array(whole + ratio * lag))
            both = both.plus(plain, -1.0).plus(square, -(ratio**2))
            cross = both.plus(both, 1 / ratio - 1)
        return lambda value: plain.plus(cross, -value).plus(square, value**2)

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """Multiply all the columns, the absorbed ones first, by a matrix."""
        total = np.zeros((self.size, coefficients.shape[1]))
        start = 0
        for part in self._every:
            total += part @ coefficients[start : start + part.shape[1]]
            start += part.shape[1]
        return total

    def inner(self, values: np.ndarray) -> np.ndarray:
        """The cross-products of all the columns, the absorbed ones first, with other columns."""
        return np.vstack([part.T @ values for part in self._every])

    @property
    def _every(self) -> tuple[Matrix, ...]:
        return self.parts if self.absorbed is None else (self.absorbed, *self.parts)


def _cross_products(parts: Sequence[Matrix]) -> np.ndarray:
    """The Gram matrix of dense and sparse blocks. The dense ones share one product."""
    ends = np.cumsum([0, *(part.shape[1] for part in parts)])
    groups = []
    for is_dense, join in ((True, np.hstack), (False, sparse.hstack)):
        chosen = [i for i, part in enumerate(parts) if isinstance(part, np.ndarray) == is_dense]
        if chosen:
            positions = np.concatenate([np.arange(ends[i], ends[i + 1]) for i in chosen])
            groups.append((positions, join([parts[i] for i in chosen])))
    gram = np.empty((ends[-1], ends[-1]))
    for number, (rows, left) in enumerate(groups):
        for columns, right in groups[: number + 1]:
            product = as_dense(left.T @ right)
            gram[np.ix_(rows, columns)] = product
            gram[np.ix_(columns, rows)] = product.T
    return gram
