"""The best ridge of one block, from one eigendecomposition that serves every ridge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from spatialreg.dependence.base import Concentrate, Optimum, unfiltered
from spatialreg.dependence.columns import Gram
from spatialreg.likelihood.elimination import Elimination, Layout
from spatialreg.likelihood.problem import Problem
from spatialreg.likelihood.variances import sensitivity

# The ridge is sought between these multiples of the largest eigenvalue of SᵀS.
_RIDGE_SPAN = (1e4, 1e-8)
_RIDGE_GRID = 13


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues s² of SᵀS, and the responses Z in its eigenbasis."""

    squares: np.ndarray
    vectors: np.ndarray
    loadings: np.ndarray
    total: np.ndarray

    @classmethod
    def of(cls, gram: np.ndarray, width: int) -> Spectrum:
        squares, vectors = np.linalg.eigh(gram[:width, :width])
        loadings = vectors.T @ gram[:width, width:]
        return cls(np.maximum(squares, 0), vectors, loadings, gram[width:, width:])

    def residual(self, ridge: float) -> np.ndarray:
        """Zᵀ K⁻¹ Z, for K = I + S Sᵀ/κ."""
        return self.total - (self.loadings.T / (self.squares + ridge)) @ self.loadings

    def log_determinant(self, ridge: float) -> float:
        """log|K| = Σ log(1 + s²/κ)."""
        return float(np.log1p(self.squares / ridge).sum())

    def deviances(self, ridges: np.ndarray, count: int) -> np.ndarray:
        """−2 log-likelihood, less a constant, of a model with no lag at many ridges at once."""
        shrunk = self.loadings.T / (self.squares + ridges[:, None, None])
        signs, logs = np.linalg.slogdet(self.total - shrunk @ self.loadings)
        priors = len(self.total) * np.log1p(self.squares / ridges[:, None]).sum(axis=1)
        return np.where(signs > 0, count * logs + priors, np.inf)


def ridge_grid(largest: float, count: int) -> np.ndarray:
    """Ridges from one that removes the term to one that all but interpolates."""
    # Standardised columns have s² ≥ n, unless the other terms already hold them.
    return max(largest, 1.0) * np.geomspace(*_RIDGE_SPAN, count)


class SpectrumScore:
    """The restricted likelihood of a problem, at the best ridge of its last block."""

    def __init__(self, problem: Problem) -> None:
        layout = self._layout = problem.layout
        self._held = Layout(layout.widths[:-1], layout.fixed, layout.absorbed)
        self._ridges = np.array(problem.ridges[:-1], dtype=float)
        self._count = problem.columns.size - layout.fixed
        start = self._held.penalised - layout.leading
        stop = start + layout.widths[-1]
        end = stop + layout.fixed
        self._order = np.r_[:start, stop:end, start:stop, end : problem.columns.width]

    def _swept(self, gram: Gram) -> Elimination:
        """Sweep out all the regressors but the last block."""
        dense = gram.matrix[np.ix_(self._order, self._order)]
        cross = None if gram.cross is None else gram.cross[:, self._order]
        return Elimination(Gram(dense, None, gram.absorbed, cross), self._held, self._ridges)

    def __call__(self, gram: Gram, concentrate: Concentrate) -> Optimum:
        swept = self._swept(gram)
        spectrum = Spectrum.of(swept.moments, self._layout.widths[-1])
        held = swept.log_prior + swept.log_fixed

        def loss(log_ridge: float) -> float:
            ridge = np.exp(log_ridge)
            peak = concentrate(spectrum.residual(ridge), self._count)
            return len(peak.sigma) / 2 * (held + spectrum.log_determinant(ridge)) - peak.value

        grid = np.log(ridge_grid(spectrum.squares[-1], _RIDGE_GRID))
        if concentrate is unfiltered:
            best = int(np.argmin(spectrum.deviances(np.exp(grid), self._count)))
        else:
            best = int(np.argmin([loss(point) for point in grid]))
        around = grid[min(best + 1, len(grid) - 1)], grid[max(best - 1, 0)]
        found = minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 1e-4})
        least, log_ridge = min((found.fun, found.x), (loss(grid[best]), grid[best]))
        ridges = np.append(self._ridges, np.exp(log_ridge))
        residual = spectrum.residual(ridges[-1])

        def sensitivities(most: int) -> np.ndarray:
            whole = Elimination(gram, self._layout, ridges)
            return sensitivity(whole, concentrate(residual, self._count), True, most)

        return Optimum(-least, residual, self._count, ridges, sensitivities)
