"""The likelihood with the penalised coefficients integrated out, at the best of their variances.

With K as in `elimination`, and M the cross-products that the regressors leave,

    ℓ = Jacobian − (q/2) log|K| − (n/2) log|M / n| + constant.

The restricted form also integrates out B: it adds −(q/2) log|Xᵀ K⁻¹ X| and has n − p for n.
Newton's method moves v = log(1 + φ/φ₀) for each variance φ = 1/κ. That is a logarithm for large
variances, and is linear near zero, so a block can vanish and can come back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from spatialreg.dependence.base import Concentrate, Concentrated, Optimum
from spatialreg.dependence.columns import Gram
from spatialreg.likelihood.elimination import Derivatives, Elimination, Layout, RowElimination
from spatialreg.spatial.newton import climb

# The bounds of φ/φ₀, where φ₀ is about the least variance that the data could detect.
_VARIANCE_SPAN = (1e-8, 1e12)
_TOLERANCE = 1e-7

_Sweep = Elimination | RowElimination


@dataclass(frozen=True)
class Curvature:
    """The likelihood's derivatives in the logarithms of the variances that are tuned.

    `second` is the Hessian less the gradient on its diagonal. `mix_slopes` and `sigma_slopes` say
    how the concentrated parameters follow each variance.
    """

    gradient: np.ndarray
    second: np.ndarray
    mix_slopes: np.ndarray
    sigma_slopes: np.ndarray


def curvature(
    found: Derivatives,
    moments: np.ndarray,
    count: int,
    concentrate: Concentrate,
    tuned: np.ndarray,
) -> Curvature:
    """Differentiate the likelihood twice. Only the move of R and Σ is taken by differences."""
    peak = concentrate(moments, count)
    precision = peak.precision
    q = len(peak.sigma)
    squares = found.squares[tuned]
    pairs = np.ix_(tuned, tuned)
    energy = np.tensordot(squares, precision, 2)
    average = np.tensordot(found.products[pairs], precision, 2)
    fisher = np.where(np.isnan(found.overlaps[pairs]), average, q * found.overlaps[pairs])
    shares = np.abs(np.einsum("jaa->ja", squares) / moments.diagonal()).max(axis=1)
    steps = 1e-6 / np.maximum(shares, 1e-200)
    moved = [
        concentrate(moments - h * square, count) for h, square in zip(steps, squares, strict=True)
    ]

    def slopes(member: str) -> np.ndarray:
        changes = np.array([getattr(other, member) - getattr(peak, member) for other in moved])
        return changes / steps[:, None, None]

    second = fisher / 2 - average + np.tensordot(slopes("precision"), squares, ((1, 2), (1, 2))) / 2
    gradient = (energy - q * found.edf[tuned]) / 2
    return Curvature(gradient, (second + second.T) / 2, slopes("mix"), slopes("sigma"))


def sensitivity(swept: Elimination, peak: Concentrated, restricted: bool, most: int) -> np.ndarray:
    """T of `Optimum.sensitivity`: it makes the standardised residuals, and the trend's errors."""
    standardise = peak.mix @ np.linalg.inv(np.linalg.cholesky(peak.sigma)).T
    residuals = np.vstack([-swept.coefficients @ standardise, standardise])
    errors = np.sqrt(len(peak.sigma)) * swept.sketch(most, restricted)
    return np.hstack([residuals, np.pad(errors, ((0, len(standardise)), (0, 0)))])


class VarianceScore:
    """A `Score` that tunes the ridges which are None. Each call starts where the last one ended."""

    def __init__(
        self,
        layout: Layout,
        rows: int,
        restricted: bool,
        ridges: Sequence[float | None],
        start: Sequence[float] | np.ndarray | None = None,
    ) -> None:
        self.layout = layout
        self.restricted = restricted
        self.count = rows - restricted * layout.fixed
        self.tuned = np.flatnonzero([ridge is None for ridge in ridges])
        self.ridges = np.array([np.nan if ridge is None else ridge for ridge in ridges])
        if start is not None:
            self.ridges[self.tuned] = np.asarray(start, dtype=float)[self.tuned]
        self._units: np.ndarray | None = None

    def __call__(self, gram: Gram, concentrate: Concentrate) -> Optimum:
        sweep, blocks = self._sweeper(gram)
        if len(self.tuned):
            swept, converged = self._tune(sweep, blocks, concentrate)
        else:
            swept, converged = sweep(self.ridges), True
        peak = concentrate(swept.moments, self.count)
        ridges = self.ridges.copy()

        def sensitivities(most: int) -> np.ndarray:
            by_columns = swept
            if not isinstance(by_columns, Elimination):
                by_columns = Elimination(gram, self.layout, ridges)
            return sensitivity(by_columns, peak, self.restricted, most)

        value = self._value(swept, peak)
        return Optimum(value, swept.moments, self.count, ridges, sensitivities, {}, converged)

    def _value(self, swept: _Sweep, peak: Concentrated) -> float:
        logs = swept.log_prior + self.restricted * swept.log_fixed
        return peak.value - len(peak.sigma) / 2 * logs

    def _sweeper(self, gram: Gram) -> tuple[Callable[[np.ndarray], _Sweep], list]:
        """Give the sweep at any ridges, and each block's own cross-products."""
        layout = self.layout
        if gram.rows is not None:
            kernels = np.array([gram.rows[:, j] @ gram.rows[:, j].T for j in layout.slices])
            rest = gram.rows[:, layout.penalised :]
            return partial(RowElimination, kernels, rest, layout.fixed), list(kernels)
        blocks: list = []
        for j, block in enumerate(layout.slices if self._units is None and len(self.tuned) else ()):
            own = slice(block.start - layout.leading, block.stop - layout.leading)
            sparse_part = gram.absorbed if j < layout.absorbed else None
            blocks.append(
                gram.matrix[own, own] if sparse_part is None else sparse_part[block, block]
            )
        return partial(Elimination, gram, layout), blocks

    def _begin(self, blocks: list) -> np.ndarray:
        """Find each φ₀. Blocks without a start share as much variance as the errors have."""
        own = [blocks[j] for j in self.tuned]
        norms = np.array([np.linalg.norm(b.data if sparse.issparse(b) else b) for b in own])
        traces = np.array([block.diagonal().sum() for block in own])
        guess = len(own) * np.maximum(traces, 1e-100) / self.count
        known = self.ridges[self.tuned]
        self.ridges[self.tuned] = np.where(np.isnan(known), guess, known)
        return 1 / np.maximum(norms, 1e-100)

    def _tune(
        self, sweep: Callable[[np.ndarray], _Sweep], blocks: list, concentrate: Concentrate
    ) -> tuple[_Sweep, bool]:
        if self._units is None:
            self._units = self._begin(blocks)
        units = self._units
        recent: dict[bytes, _Sweep] = {}

        def swept_at(point: np.ndarray) -> _Sweep:
            self.ridges[self.tuned] = 1 / (units * np.expm1(point))
            if point.tobytes() not in recent:
                if len(recent) > 1:
                    del recent[next(iter(recent))]
                recent[point.tobytes()] = sweep(self.ridges.copy())
            return recent[point.tobytes()]

        def objective(point: np.ndarray) -> float:
            try:
                swept = swept_at(point)
            except np.linalg.LinAlgError:
                return -np.inf
            if np.linalg.eigvalsh(swept.moments)[0] <= 0:
                return -np.inf
            return self._value(swept, concentrate(swept.moments, self.count))

        def derivatives(point: np.ndarray, _: float) -> tuple[np.ndarray, np.ndarray]:
            swept = swept_at(point)
            found = swept.derivatives(self.restricted)
            local = curvature(found, swept.moments, self.count, concentrate, self.tuned)
            stretch = -1 / np.expm1(-point)
            gradient = stretch * local.gradient
            return gradient, local.second * np.outer(stretch, stretch) + np.diag(gradient)

        start = np.log1p(1 / (units * self.ridges[self.tuned]))
        box = np.log1p(np.outer(_VARIANCE_SPAN, np.ones(len(units))))
        # Rounding must not lift a variance off its bound, where the search knows to hold it.
        for bound in box:
            start = np.where(np.isclose(start, bound, rtol=1e-9, atol=0), bound, start)
        tolerance = max(_TOLERANCE, 1e-11 * self.count)
        peak = climb(objective, derivatives, start, reach=3.0, tolerance=tolerance, box=box)
        return swept_at(peak.point), peak.converged
