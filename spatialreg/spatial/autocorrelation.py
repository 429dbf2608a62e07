"""Tests for dependence in residuals: Moran's I, and Anselin's Lagrange multiplier tests.

They need only sums over the rows. The residuals e have covariance σ² (I − H), and the hat matrix is
H = Q Qᵀ. For least squares the basis Q is orthonormal, and with a ridge it is shorter than that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtr

TESTS = ("moran", "lm_lag", "lm_error", "robust_lm_lag", "robust_lm_error")


@dataclass(frozen=True)
class Residuals:
    """The rows, each response's eᵀe, and tr(I − H). A `sketched` Q gives H only on average."""

    rows: int
    squares: np.ndarray
    freedom: float
    sketched: bool


@dataclass(frozen=True)
class LinkSums:
    """Sums over some links W. Those of rows that are not linked to each other add up.

    Attributes
    ----------
    products : ndarray
        eᵀ W e, for each response.
    inner : ndarray
        Qᵀ (W + Wᵀ) Q.
    outer, spread : float
        ‖(W + Wᵀ) Q‖², and tr(WᵀW + W W).
    total, linked
        The sum of the weights, and the number of rows that have any.
    """

    products: np.ndarray
    inner: np.ndarray
    outer: float
    spread: float
    total: float
    linked: int

    @classmethod
    def of(cls, weights: sparse.csr_array, basis: np.ndarray, errors: np.ndarray) -> LinkSums:
        both_ways = weights @ basis + weights.T @ basis
        return cls(
            products=(errors * (weights @ errors)).sum(axis=0),
            inner=basis.T @ both_ways,
            outer=float((both_ways**2).sum()),
            spread=float((weights * weights).sum() + (weights * weights.T).sum()),
            total=float(weights.sum()),
            linked=int(np.count_nonzero(np.diff(weights.indptr))),
        )


@dataclass(frozen=True)
class FittedLags:
    """For the lag z of each response's fitted values: eᵀz, zᵀz and zᵀ H z."""

    products: np.ndarray
    squares: np.ndarray
    explained: np.ndarray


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


def moran(links: LinkSums, residuals: Residuals) -> tuple[np.ndarray, np.ndarray, float]:
    """eᵀWe / eᵀe for each column, its z, and its mean: exact under normality (Cliff and Ord)."""
    ratio = links.products / residuals.squares
    inner = links.inner
    freedom = residuals.freedom
    mean = -np.trace(inner) / 2 / freedom
    squares = (inner**2).sum() - residuals.sketched * (inner.diagonal() ** 2).sum()
    traces = links.spread - links.outer + squares / 2
    variance = (traces + (mean * freedom) ** 2) / (freedom * (freedom + 2)) - mean**2
    return ratio, (ratio - mean) / np.sqrt(variance if variance > 0 else np.nan), float(mean)


def residual_tests(
    links: LinkSums, residuals: Residuals, lags: FittedLags, fixed_trace: float, shrunk_trace: float
) -> Autocorrelation:
    """Test each response, by Anselin, Bera, Florax and Yoon (1996).

    The scores lose the bias that the regressors cause, but for `fixed_trace`: tr(H W) for the
    columns whose bias is to stay, as it does in the classical tests. Residuals are not orthogonal
    to a shrunken fit, whose lag they meet by `shrunk_trace` on average: tr(H W) for those columns.
    """
    n = residuals.rows
    squares = residuals.squares
    ratio, z, bias = moran(links, residuals)
    bias += fixed_trace / residuals.freedom
    spread = links.spread
    error_score = n * (ratio - bias)
    gap = n * (lags.products / squares - shrunk_trace / residuals.freedom)
    unexplained = lags.squares - lags.explained
    # Where the lag of the mean is among the regressors, no test can tell a lag from an error.
    distinct = unexplained > 1e-12 * lags.squares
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
    index = ratio * links.linked / links.total
    return Autocorrelation(index, np.vstack([z, multipliers]), pvalues, error_score, spread)
