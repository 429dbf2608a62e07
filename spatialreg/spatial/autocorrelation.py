"""Tests for dependence in residuals: Moran's I, and Anselin's Lagrange multiplier tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtr

TESTS = ("moran", "lm_lag", "lm_error", "robust_lm_lag", "robust_lm_error")


@dataclass(frozen=True)
class Hat:
    """The hat matrix H = Q Qᵀ of a regression, whose residuals have covariance σ² (I − H).

    For least squares the `basis` Q is orthonormal, and with a ridge it is shorter than that. If it
    is `sketched`, its random columns give H only on average. `fixed` is an orthonormal basis of the
    unpenalised columns, and `times` multiplies by H exactly.
    """

    basis: np.ndarray
    fixed: np.ndarray
    times: Callable[[np.ndarray], np.ndarray]
    sketched: bool = False

    @property
    def freedom(self) -> float:
        return float(len(self.basis) - (self.basis**2).sum())


@dataclass(frozen=True)
class Autocorrelation:
    """Moran's I of each response, and a row of statistics and of p-values for each test.

    `error_score` is each response's score for an autoregressive error, and `spread` its variance.
    """

    moran: np.ndarray
    statistics: np.ndarray
    pvalues: np.ndarray
    error_score: np.ndarray
    spread: float


def _spread(weights: sparse.csr_array) -> float:
    """tr(WᵀW + W W)."""
    return float((weights * weights).sum() + (weights * weights.T).sum())


def moran(
    weights: sparse.csr_array, hat: Hat, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """eᵀWe / eᵀe for each column, its z, and its mean: exact under normality (Cliff and Ord)."""
    ratio = (errors * (weights @ errors)).sum(axis=0) / (errors**2).sum(axis=0)
    both_ways = weights @ hat.basis + weights.T @ hat.basis
    inner = hat.basis.T @ both_ways
    freedom = hat.freedom
    mean = -np.trace(inner) / 2 / freedom
    squares = (inner**2).sum() - hat.sketched * (inner.diagonal() ** 2).sum()
    traces = _spread(weights) - (both_ways**2).sum() + squares / 2
    variance = (traces + (mean * freedom) ** 2) / (freedom * (freedom + 2)) - mean**2
    return ratio, (ratio - mean) / np.sqrt(variance if variance > 0 else np.nan), float(mean)


def residual_tests(
    weights: sparse.csr_array, hat: Hat, y: np.ndarray, restricted: bool
) -> Autocorrelation:
    """Test each column of `y`, by Anselin, Bera, Florax and Yoon (1996).

    The scores lose the bias that penalised columns cause, and if `restricted` that of all columns.
    """
    n = len(y)
    fitted = hat.times(y)
    errors = y - fitted
    squares = (errors**2).sum(axis=0)
    ratio, z, bias = moran(weights, hat, errors)
    if not restricted:
        bias += (hat.fixed * (weights @ hat.fixed)).sum() / hat.freedom
    spread = _spread(weights)
    error_score = n * (ratio - bias)
    lags = weights @ fitted
    gap = n * (errors * lags).sum(axis=0) / squares
    unexplained = (lags * (lags - hat.times(lags))).sum(axis=0)
    # Where the lag of the mean is among the regressors, no test can tell a lag from an error.
    distinct = unexplained > 1e-12 * (lags**2).sum(axis=0)
    signal = np.where(distinct, n * unexplained / squares, 0)
    total = signal + spread
    apart = np.where(distinct, signal, np.nan)
    lag_score = error_score + gap
    multipliers = np.array(
        [
            lag_score**2 / total,
            error_score**2 / spread,
            gap**2 / apart,
            (error_score - spread * lag_score / total) ** 2 * total / (spread * apart),
        ]
    )
    pvalues = np.vstack([2 * ndtr(-np.abs(z)), chdtrc(1, multipliers)])
    index = ratio * np.count_nonzero(np.diff(weights.indptr)) / weights.sum()
    return Autocorrelation(index, np.vstack([z, multipliers]), pvalues, error_score, spread)
