"""The coefficients of all the regressors at given variances and dependence, and their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg.blocks import row_slices
from spatialreg.dependence.base import Parameters
from spatialreg.dependence.columns import Columns, Matrix, as_dense
from spatialreg.likelihood.elimination import Elimination
from spatialreg.likelihood.problem import Likelihood, Problem

# Past this many values, traces of the hat matrix are estimated from a few random columns.
_BASIS_VALUES = 10_000_000
_SKETCH = 48
# Absorbed columns always take random ones, and the tests' cost grows with their number squared.
_WIDEST_SKETCH = 400


@dataclass(frozen=True, eq=False)
class Regressors:
    """Rows of D: the penalised blocks in the engine's order, and then the fixed columns."""

    parts: tuple[Matrix, ...]

    def __len__(self) -> int:
        return self.parts[0].shape[0]

    def take(self, rows: np.ndarray | slice) -> Regressors:
        return Regressors(tuple(part[rows] for part in self.parts))

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """D times coefficients, which may have any axes after the first."""
        cases = int(np.prod(coefficients.shape[1:]))
        flat = Columns(self.parts).times(coefficients.reshape(len(coefficients), cases))
        return flat.reshape(len(self), *coefficients.shape[1:])

    def less(self, weights: Matrix, other: Regressors) -> Regressors:
        """These rows, less weighted sums of other rows."""

        def difference(own: Matrix, theirs: Matrix) -> Matrix:
            if sparse.issparse(own):
                return own - sparse.csr_array(weights @ theirs)
            return own - weights @ theirs

        return Regressors(tuple(map(difference, self.parts, other.parts)))

    def with_rows(self, positions: np.ndarray, rows: Regressors) -> Regressors:
        """A copy with other rows at some positions."""
        picks = np.arange(len(self))
        picks[positions] = len(self) + np.arange(len(positions))

        def replaced(own: Matrix, theirs: Matrix) -> Matrix:
            if sparse.issparse(own):
                return sparse.csr_array(sparse.vstack([own, theirs]))[picks]
            return np.vstack([own, theirs])[picks]

        return Regressors(tuple(map(replaced, self.parts, rows.parts)))


class Posterior:
    """For the regressors D: coefficients β, with Cov(β | variances, dependence) = Σ ⊗ A⁻¹.

    Attributes
    ----------
    ridges, slices
        Each block's κ, and its place among the coefficients, in the blocks' own order.
    fixed : slice
        The place of the fixed columns.
    on_lags : ndarray
        The coefficients of W Y on D. A change dR moves β by −`on_lags` dR.
    """

    def __init__(
        self, likelihood: Likelihood, problem: Problem, ridges: np.ndarray, theta: Parameters
    ) -> None:
        self.likelihood = likelihood
        self.problem = problem
        self.ridges = ridges
        self.theta = theta
        layout = problem.layout
        self._errors = likelihood.dependence.errors
        gram = self._errors.gram(theta, problem.columns)
        self.swept = Elimination(gram, layout, ridges[problem.order])
        self.slices = [layout.slices[place] for place in np.argsort(problem.order)]
        self.fixed = slice(layout.penalised, None)
        solved = self._from_basis(self.swept.coefficients)
        solved[self.fixed] += likelihood.ordinary.coefficients
        self.coefficients = solved @ likelihood.dependence.mix(theta, likelihood.q)
        self.on_lags = solved[:, likelihood.q :]
        self.regressors = self.arrange(likelihood.x, [block.columns for block in problem.blocks])

    def _from_basis(self, values: np.ndarray) -> np.ndarray:
        """Turn coefficients of the orthonormal basis into those of X."""
        on_x = self.likelihood.ordinary.root @ values[self.fixed]
        return np.vstack([values[: self.fixed.start], on_x])

    def arrange(self, x: np.ndarray, blocks: Sequence[Matrix]) -> Regressors:
        """Put the columns of any rows in the order of the coefficients."""
        return Regressors((*(blocks[j] for j in self.problem.order), x))

    @property
    def penalised(self) -> bool:
        return bool(self.slices)

    @cached_property
    def root(self) -> np.ndarray:
        """F, such that A⁻¹ is F Fᵀ plus what the absorbed columns add in their own corner."""
        return self._from_basis(self.swept.root)

    @cached_property
    def unscaled(self) -> np.ndarray:
        """The part of A⁻¹ that belongs to the fixed columns."""
        return self.root[self.fixed] @ self.root[self.fixed].T

    def sketch(self, most: int) -> np.ndarray:
        """A root of A⁻¹, or `most` fixed random columns that stand for one."""
        return self._from_basis(self.swept.sketch(most))

    def solve(self, values: np.ndarray) -> np.ndarray:
        """A⁻¹ times the values."""
        solved = self.root @ (self.root.T @ values)
        leading = self.problem.layout.leading
        solved[:leading] += self.swept.absorbed.solve(values[:leading])
        return solved

    def leverage(self, rows: Regressors) -> np.ndarray:
        """d A⁻¹ dᵀ for each row d."""
        absorbed = self.problem.layout.absorbed
        total = np.empty(len(rows))
        for block in row_slices(len(rows), self.root.shape[1] + 1, 1 << 22):
            total[block] = (rows.take(block).times(self.root) ** 2).sum(axis=1)
        if absorbed:
            leading = sparse.csr_array(sparse.hstack(rows.parts[:absorbed]))
            total += self.swept.absorbed.quadratic(leading)
        return total

    @cached_property
    def trend(self) -> np.ndarray:
        """D β."""
        return self.regressors.times(self.coefficients)

    @cached_property
    def edf(self) -> np.ndarray:
        """The effective degrees of freedom of each block."""
        return self.problem.by_block(self.swept.edf())

    @property
    def total_edf(self) -> float:
        """Those of the whole trend."""
        return float(self.likelihood.p + self.edf.sum())

    def whiten(self, values: Matrix) -> np.ndarray:
        """Decorrelate any columns."""
        return self._errors.whiten(self.theta, as_dense(values))

    def regress(self, white: np.ndarray) -> np.ndarray:
        """The coefficients that decorrelated columns would get as responses."""
        pulled = self._errors.whiten_transposed(self.theta, white)
        return self.solve(Columns(self.regressors.parts).inner(pulled))

    def project(self, white: np.ndarray) -> np.ndarray:
        """The hat matrix of the decorrelated regression, times some columns."""
        return self.whiten(self.regressors.times(self.regress(white)))

    @cached_property
    def hat_root(self) -> np.ndarray:
        """What takes the decorrelated regressors to a root of that hat matrix, or to a sketch."""
        likelihood = self.likelihood
        most = max(_SKETCH, _BASIS_VALUES // likelihood.n) if self.penalised else likelihood.p
        return self.sketch(min(most, _WIDEST_SKETCH) if self.problem.layout.absorbed else most)

    @property
    def sketched(self) -> bool:
        """Whether `hat_root` gives the hat matrix only on average."""
        return bool(self.problem.layout.absorbed) or self.hat_root.shape != self.root.shape
