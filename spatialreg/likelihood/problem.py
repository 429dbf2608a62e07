"""The data of one fit, and the likelihood of any set of penalised blocks on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg.blocks import serial_blas
from spatialreg.dependence.base import Optimum, Parameters, Score
from spatialreg.dependence.columns import Columns, Matrix
from spatialreg.dependence.composed import Dependence
from spatialreg.dependence.lag import Invariant
from spatialreg.likelihood.elimination import Layout
from spatialreg.likelihood.least_squares import LeastSquares
from spatialreg.likelihood.variances import VarianceScore
from spatialreg.spatial.panel import panel_of
from spatialreg.terms.base import Block

# Sparse blocks with more columns than this, in all, are never made dense.
ABSORBED_COLUMNS = 600
_BESIDE_ABSORBED = 200
# The ridge of a block that the fixed columns hold already.
_SILENCING = 1e30


@dataclass(frozen=True, eq=False)
class Problem:
    """Blocks, fixed columns and responses, side by side as the engine wants them.

    `order` lists the blocks by their place there, and `ridges` has None for each that is tuned.
    """

    blocks: tuple[Block, ...]
    columns: Columns
    layout: Layout
    order: np.ndarray
    ridges: tuple[float | None, ...]

    @classmethod
    def of(cls, blocks: Sequence[Block], fixed: np.ndarray, *rest: Matrix) -> Problem:
        """Arrange the columns. The `rest` are the responses, and anything to be kept with them."""
        is_sparse = np.array([sparse.issparse(block.columns) for block in blocks], dtype=bool)
        widths = np.array([block.columns.shape[1] for block in blocks], dtype=int)
        absorbed = _absorbed(widths * is_sparse)
        order = np.argsort(~absorbed, kind="stable")
        count = int(absorbed.sum())
        parts = [blocks[j].columns for j in order]
        leading = sparse.csr_array(sparse.hstack(parts[:count])) if count else None
        ridges = tuple(blocks[j].ridge for j in order)
        wide = not count and None in ridges and widths.sum() > len(fixed)
        columns = Columns([*parts[count:], fixed, *rest], leading, bool(wide))
        layout = Layout(tuple(widths[order].tolist()), fixed.shape[1], count)
        return cls(tuple(blocks), columns, layout, order, ridges)

    def score(self, restricted: bool, start: np.ndarray | None = None) -> VarianceScore:
        """The likelihood. A search begins at the ridges `start`, in the blocks' own order."""
        first = None if start is None else np.asarray(start)[self.order]
        return VarianceScore(self.layout, self.columns.size, restricted, self.ridges, first)

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """Put one value for each block back in the blocks' own order."""
        return values[np.argsort(self.order)]


def _absorbed(widths: np.ndarray) -> np.ndarray:
    """Mark the sparse blocks to absorb: the widest alone if that is enough, for it is diagonal."""
    if widths.sum() <= ABSORBED_COLUMNS:
        return np.zeros(len(widths), dtype=bool)
    if widths.sum() - widths.max() <= _BESIDE_ABSORBED:
        return np.arange(len(widths)) == widths.argmax()
    return widths > 0


class Likelihood:
    """The data of one fit. X is made orthonormal, and the responses are cleared of it, once.

    That changes no estimate, and lets Gram matrices serve where the raw columns would lose digits.
    `responses` are Y, less any offset, and then its lags. With `reml`, the fit's own likelihood is
    the restricted one.
    """

    def __init__(
        self,
        x: np.ndarray,
        responses: np.ndarray,
        q: int,
        dependence: Dependence,
        ordinary: LeastSquares,
        reml: bool,
    ) -> None:
        self.dependence = dependence
        self.ordinary = ordinary
        self.reml = reml
        self.x = x
        self.n, self.p = x.shape
        self.q = q
        self.basis = x @ ordinary.root
        self.responses = responses - x @ ordinary.coefficients

    def problem(self, blocks: Sequence[Block]) -> Problem:
        """Arrange these blocks beside the fixed columns and the responses."""
        # The likelihood is flat in the variance of a block that X holds, so that is set to zero.
        blocks = [
            replace(block, ridge=_SILENCING) if block.ridge is None and self.holds(block) else block
            for block in blocks
        ]
        return Problem.of(blocks, self.basis, self.responses)

    def holds(self, block: Block) -> bool:
        """Tell whether the fixed columns span a block, by trying one random mix of its columns."""
        mix = block.columns @ np.random.default_rng(0).standard_normal(block.columns.shape[1])
        left = mix - self.basis @ (self.basis.T @ mix)
        return bool(np.linalg.norm(left) < 1e-8 * np.linalg.norm(mix))

    @property
    def basis_constant(self) -> float:
        """What turns the restricted likelihood of the basis into that of X, as lme4 gives it."""
        return float(self.q * np.log(np.abs(self.ordinary.root.diagonal())).sum())

    @cached_property
    def lost(self) -> Invariant | None:
        """What fixed effects of a panel's sites and periods take from a restricted Jacobian."""
        space = self.dependence.space
        panel = panel_of(space)
        if panel is None or not (self.reml and self.dependence.filter.active):
            return None
        linked = len(np.unique(panel.period[np.diff(space.weights.indptr) > 0]))
        periods = linked if space.standardize and self._spans(panel.period) else 0
        return Invariant(len(panel.sites) / self.n if self._spans(panel.site) else 0.0, periods)

    def _spans(self, groups: np.ndarray) -> bool:
        values = np.random.default_rng(0).standard_normal(groups.max() + 1)[groups]
        return bool(np.abs(values - self.basis @ (self.basis.T @ values)).max() < 1e-6)

    def best(
        self, problem: Problem, score: Score, start: Parameters | None, precise: bool = False
    ) -> Optimum:
        """Maximise a score over the parameters of the dependence."""
        columns = problem.columns
        with serial_blas(columns.small):
            return self.dependence.maximise(columns, self.q, score, start, precise, self.lost)

    def observed_covariance(self, problem: Problem, score: Score, best: Optimum) -> np.ndarray:
        """The covariance of the parameters of the dependence, from the likelihood's curvature."""
        columns = problem.columns
        with serial_blas(columns.small):
            return self.dependence.observed_covariance(best, columns, self.q, score, self.lost)
