"""Covariances that are sums of products, with one factor for each axis.

AR1 × AR1 is one such product, and a nugget another. A Matérn covariance is a mixture of Gaussian
curves of all widths, each of them a product. So a table of lags costs one matrix product, however
many covariances have been averaged, and is positive definite whatever the quadrature's error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spatialreg.blocks import row_slices
from spatialreg.gmrf.neighbourhoods import Shape

# The step in log variance between the Gaussian curves. The error is at most about 1e-6.
_STEP = 0.4
# A curve of a smaller variance is zero at lag one, and so is a nugget.
_NARROWEST = 0.02


@dataclass(frozen=True)
class Separable:
    """Σ w[k] Π f[k, a](h[a]), over terms k and axes a.

    The first terms have the factors ρ^|h| for ρ in `correlations`, and the others exp(−h² / 2s)
    for s in `spreads`. Both arrays are terms × axes.
    """

    weights: np.ndarray
    correlations: np.ndarray
    spreads: np.ndarray

    def scaled(self, factor: float) -> Separable:
        """Multiply the covariance by a constant."""
        return replace(self, weights=factor * self.weights)

    def table(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """Give the covariance on a product of lags."""
        return self._combine([self._factors(axis, h) for axis, h in enumerate(lags)])

    def semivariance(self) -> float:
        """Average the semivariance at lag one over the axes, without cancellation."""
        drops = np.vstack([1 - self.correlations, -np.expm1(-0.5 / self.spreads)])
        return float(self.weights @ drops.mean(axis=1))

    def between_tiles(self, shape: Shape, tiles: Shape) -> np.ndarray:
        """Give the covariance of the sums over two tiles, by their lag from zero upwards."""
        factors = []
        for axis, (side, count) in enumerate(zip(shape, tiles, strict=True)):
            summed = np.zeros((count, len(self.weights)))
            for rows in row_slices(side, len(self.weights)):
                lags = np.arange(rows.start, rows.stop)
                summed += _pair_counts(lags, side, count) @ self._factors(axis, lags)
            factors.append(summed)
        return self._combine(factors)

    def density(self, frequencies: Sequence[np.ndarray]) -> np.ndarray:
        """Give the Fourier transform on a product of frequencies."""
        factors = []
        for axis, omega in enumerate(frequencies):
            rho = self.correlations[:, axis]
            geometric = (1 - rho**2) / (1 - 2 * rho * np.cos(omega)[:, None] + rho**2)
            factors.append(np.hstack([geometric, _gaussian_density(self.spreads[:, axis], omega)]))
        return self._combine(factors)

    def _factors(self, axis: int, lags: np.ndarray) -> np.ndarray:
        size = np.abs(lags).astype(float)[:, None]
        gaussian = np.exp(np.maximum(-0.5 * size**2 / self.spreads[:, axis], -200))
        factors = np.hstack([self.correlations[:, axis] ** size, gaussian])
        # Numbers close to underflow slow every later product down.
        return np.where(np.abs(factors) < 1e-40, 0.0, factors)

    def _combine(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        if len(factors) == 1:
            return factors[0] @ self.weights
        if len(factors) == 2:
            return factors[0] * self.weights @ factors[1].T
        return np.stack([factors[1] * (self.weights * row) @ factors[2].T for row in factors[0]])


def total(parts: Sequence[Separable]) -> Separable:
    """Add covariances. Gaussian curves of the same widths become one term."""
    first = [part.weights[: len(part.correlations)] for part in parts]
    others = np.concatenate([part.weights[len(part.correlations) :] for part in parts])
    spreads = np.vstack([part.spreads for part in parts])
    if len(parts) > 2:
        spreads, which = np.unique(spreads, axis=0, return_inverse=True)
        others = np.bincount(which.ravel(), others, len(spreads))
    correlations = np.vstack([part.correlations for part in parts])
    return Separable(np.concatenate([*first, others]), correlations, spreads)


def autoregressive(correlations: np.ndarray) -> Separable:
    """Give Π ρ[a]^|h[a]|. With every ρ zero, that is a nugget."""
    return Separable(np.ones(1), correlations[None], np.empty((0, len(correlations))))


def matern(ranges: np.ndarray, smoothness: float) -> Separable:
    """Give the Matérn correlation 2 (x/2)^ν K_ν(x) / Γ(ν), at x = √(2ν) |h / ranges|.

    It is the mean of exp(−ν |h / ranges|² / 2G) over G ~ Gamma(ν), taken by the trapezoidal rule
    in log G.
    """
    longest = ranges.max()
    shift = np.log(smoothness / longest**2)
    first = int(np.floor(min(np.log(_NARROWEST), -18 - shift) / _STEP))
    last = int(np.ceil((np.log(30 + 3 * smoothness) - shift) / _STEP))
    log_spreads = _STEP * np.arange(first, last + 1)
    log_gamma = log_spreads + shift
    weights = np.exp(smoothness * log_gamma - np.exp(log_gamma))
    # The weights of all narrower curves form a geometric series.
    weights[0] /= -np.expm1(-smoothness * _STEP)
    weights /= weights.sum()
    wide = (log_spreads > np.log(_NARROWEST)) & (log_spreads > log_spreads[0])
    spreads = np.exp(log_spreads[wide])[:, None] * (ranges / longest) ** 2
    kept = np.append(weights[~wide].sum(), weights[wide])
    return Separable(kept, np.zeros((1, len(ranges))), spreads)


def _pair_counts(lags: np.ndarray, side: int, tiles: int) -> sparse.csr_array:
    """Count the pairs of cells at ±lag in two tiles, by the tiles' own lag: tiles × lags."""
    width = side / tiles
    below, part = np.divmod(lags / width, 1)
    # Within one tile a lag and its mirror both occur.
    lower = (1 - part) * np.where((below == 0) & (lags > 0), 2, 1)
    rows = np.concatenate([below, below + 1]).astype(int)
    columns = np.tile(np.arange(len(lags)), 2)
    counts = width * np.concatenate([lower, part])
    return sparse.csr_array((counts, (rows, columns)), shape=(tiles + 1, len(lags)))[:tiles]


def _gaussian_density(spreads: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Sum exp(−h² / 2s) cos(hω) over h: directly if s is small, and else by Poisson's formula."""
    direct = np.zeros((len(omega), len(spreads)))
    aliased = np.zeros_like(direct)
    for k in range(-8, 9):
        direct += np.outer(np.cos(k * omega), np.exp(-0.5 * k**2 / spreads))
        aliased += np.exp(-0.5 * np.outer((omega + 2 * np.pi * k) ** 2, spreads))
    return np.where(spreads < 0.5, direct, np.sqrt(2 * np.pi * spreads) * aliased)
