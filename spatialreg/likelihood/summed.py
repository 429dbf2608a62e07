"""The likelihood of rows that lie elsewhere, from sums that were taken over blocks of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, sparse

from spatialreg.dependence.columns import Columns, Gram
from spatialreg.dependence.composed import Dependence
from spatialreg.dependence.error import AutoregressiveErrors
from spatialreg.dependence.lag import Invariant
from spatialreg.likelihood.least_squares import LeastSquares
from spatialreg.likelihood.problem import Likelihood, Problem
from spatialreg.terms.base import Block


@dataclass(frozen=True, eq=False)
class Totals:
    """All that a likelihood needs of its rows.

    Attributes
    ----------
    ordinary : LeastSquares
        The regression of the responses and their lags on the fixed columns.
    grams : tuple of sparse arrays
        What `cross_products` gives, added up. Rows with no blocks and no λ need none.
    widths : dict
        The number of columns of each block, by its name and in the order of the `grams`.
    step : float or None
        The λ of `cross_products`, in a model that uses weights.
    """

    rows: int
    ordinary: LeastSquares
    lost: Invariant | None = None
    grams: tuple[sparse.csr_array, ...] = ()
    widths: dict[str, int] = field(default_factory=dict)
    step: float | None = None

    def of(self, blocks: Sequence[Block], rest: int, absorbed: int) -> list[Gram]:
        """The cross-products of some blocks, and of the first `rest` columns after all blocks."""
        if not self.grams:
            whole = linalg.block_diag(np.eye(len(self.ordinary.root)), self.ordinary.residual)
            return [Gram(whole[:rest, :rest])]
        ends = np.cumsum([0, *self.widths.values()])
        places = {name: np.arange(*ends[j : j + 2]) for j, name in enumerate(self.widths)}
        chosen = np.concatenate([*(places[b.name] for b in blocks), ends[-1] + np.arange(rest)])
        return [_as_gram(gram[chosen][:, chosen], absorbed) for gram in self.grams]


def _as_gram(whole: sparse.csr_array, absorbed: int) -> Gram:
    dense = whole[absorbed:, absorbed:].toarray()
    if not absorbed:
        return Gram(dense)
    cross = whole[:absorbed, absorbed:].toarray()
    return Gram(dense, None, whole[:absorbed, :absorbed], cross)


def cross_products(
    likelihood: Likelihood, blocks: Sequence[Block], step: float | None
) -> tuple[sparse.csr_array, ...]:
    """The cross-products of the blocks, the basis and the responses, on some rows in memory.

    Under autoregressive errors they are a parabola in λ. With a `step` they are taken at three λ:
    0, −`step` and `step`.
    """
    problem = likelihood.problem([replace(block, ridge=1.0) for block in blocks])
    layout = problem.layout
    positions = np.arange(layout.leading + problem.columns.width)
    own = [positions[layout.slices[place]] for place in np.argsort(problem.order)]
    order = np.concatenate([*own, positions[layout.penalised :]])
    errors = likelihood.dependence.errors
    errors = errors if step is None else AutoregressiveErrors(errors.space)
    found = []
    for value in (0.0,) if step is None else (0.0, -step, step):
        gram = errors.gram({"lambda": value}, problem.columns)
        whole = sparse.csr_array(gram.matrix)
        if gram.cross is not None:
            whole = sparse.bmat([[gram.absorbed, gram.cross], [gram.cross.T, whole]])
        found.append(sparse.csr_array(whole)[order][:, order])
    return tuple(found)


class _SummedColumns(Columns):
    """Columns that are known by their cross-products alone."""

    def __init__(self, columns: Columns, totals: Totals, grams: Sequence[Gram]) -> None:
        super().__init__(columns.parts, columns.absorbed)
        self.size = totals.rows
        self._grams = grams
        self._step = totals.step

    def gram(self, operator: sparse.csr_array | None = None) -> Gram:
        assert operator is None
        return self._grams[0]

    def parabola(
        self, scale: sparse.csr_array | None, lag: sparse.csr_array
    ) -> Callable[[float], Gram]:
        assert scale is None
        assert self._step is not None
        step = self._step
        plain, below, above = self._grams
        slope = above.plus(below, -1.0)
        curvature = above.plus(below).plus(plain, -2.0)
        return lambda at: plain.plus(slope, at / step / 2).plus(curvature, (at / step) ** 2 / 2)


class SummedLikelihood(Likelihood):
    """The likelihood of all the rows. Its `x` and its blocks are those of any few that are at hand.

    So its posterior has the coefficients of the whole fit, and the regressors of those rows.
    """

    def __init__(
        self, x: np.ndarray, q: int, dependence: Dependence, totals: Totals, reml: bool
    ) -> None:
        width = 2 * q if dependence.filter.active else q
        whole = totals.ordinary
        ordinary = LeastSquares(
            whole.coefficients[:, :width], whole.root, whole.residual[:width, :width]
        )
        super().__init__(x, np.zeros((len(x), width)), q, dependence, ordinary, reml)
        self.n = totals.rows
        self.lost = totals.lost if reml and dependence.filter.active else None
        self._totals = totals

    def problem(self, blocks: Sequence[Block]) -> Problem:
        problem = super().problem(blocks)
        ordered = [blocks[j] for j in problem.order]
        rest = self.p + self.responses.shape[1]
        grams = self._totals.of(ordered, rest, problem.layout.leading)
        return replace(problem, columns=_SummedColumns(problem.columns, self._totals, grams))
