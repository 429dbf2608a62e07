"""Tests that some columns add nothing, for any response: Wilks's, and Wald's with a sandwich."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

_FAR_TAIL = 1e-200
_FRACTION_DEPTH = 40


@dataclass(frozen=True)
class Tests:
    """For each candidate: an F statistic, and the logarithm of its p-value."""

    statistic: np.ndarray
    log_p: np.ndarray

    def weaker(self, other: Tests) -> Tests:
        """For each candidate, whichever test finds less."""
        own = self.log_p >= other.log_p
        statistic = np.where(own, self.statistic, other.statistic)
        return Tests(statistic, np.where(own, self.log_p, other.log_p))


def products(scores: np.ndarray) -> np.ndarray:
    """The outer product of each row of … × responses, with the two axes of responses first."""
    first = np.ascontiguousarray(np.moveaxis(scores, -1, 0))
    return first[:, None] * first


def wilks_loss(hypothesis: np.ndarray) -> np.ndarray:
    """−log Λ = log|I + H|, where the first two axes hold H in the metric of the residuals.

    The matrices are many and small, so one elimination runs over all of them.
    """
    loss = np.zeros(hypothesis.shape[2:])
    while len(hypothesis):
        pivot = np.maximum(hypothesis[0, 0], 0)
        loss += np.log1p(pivot)
        hypothesis = hypothesis[1:, 1:] - hypothesis[1:, :1] * (hypothesis[0, 1:] / (1 + pivot))
    return loss


def rao(loss: np.ndarray, widths: np.ndarray, q: int, df: int) -> Tests:
    """Refer −log Λ to an F law, which is exact for up to two responses or two columns."""
    numerator_df = q * widths
    spread = q**2 + widths**2 - 5
    power = np.sqrt(np.where(spread > 0, (numerator_df**2 - 4) / np.maximum(spread, 1), 1))
    denominator_df = (df - (q - widths + 1) / 2) * power - numerator_df / 2 + 1
    statistic = np.expm1(loss / power) * denominator_df / numerator_df
    return Tests(statistic, log_beta_tail(denominator_df / 2, numerator_df / 2, -loss / power))


def rao_scott(wald: np.ndarray, trace: np.ndarray, squares: np.ndarray, df: np.ndarray) -> Tests:
    """Refer the model's Wald statistic to the law that a sandwich gives it.

    The design effects are the eigenvalues of the sandwich in the model's metric; `trace` is their
    sum, and `squares` that of their squares. No sandwich is inverted, so it may be singular, as
    with more coefficients than clusters. For one coefficient this is its robust t test.
    """
    usable = (trace > 0) & (squares > 0)
    statistic = wald / np.where(usable, trace, 1)
    numerator_df = np.divide(trace**2, squares, out=np.ones_like(trace), where=usable)
    log_p = log_beta_tail(df * numerator_df / 2, numerator_df / 2, -np.log1p(statistic / df))
    return Tests(statistic, np.where(usable, log_p, -np.inf))


def chi_squared(log_p: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The value of χ² that has this p-value. Past 1e-200 it follows the tail's leading term."""
    near = np.maximum(log_p, np.log(_FAR_TAIL))
    return special.chdtri(df, np.exp(near)) + 2 * (near - log_p)


def log_beta_tail(a: np.ndarray, b: np.ndarray, log_x: np.ndarray) -> np.ndarray:
    """The logarithm of the incomplete beta ratio I_x(a, b), also where that underflows."""
    a, b, log_x = np.broadcast_arrays(a, b, log_x)
    tail = special.betainc(a, b, np.exp(log_x))
    far = tail < _FAR_TAIL
    logs = np.log(np.where(far, 1.0, tail))
    if far.any():
        logs[far] = _continued_fraction(a[far], b[far], log_x[far])
    return logs


def _continued_fraction(a: np.ndarray, b: np.ndarray, log_x: np.ndarray) -> np.ndarray:
    """log I_x(a, b) by DLMF 8.17.22, which needs few terms far out in the tail."""
    x = np.exp(log_x)
    fraction = np.ones(len(a))
    for k in range(_FRACTION_DEPTH, -1, -1):
        fraction = 1 + (k + 1) * (b - k - 1) * x / ((a + 2 * k + 1) * (a + 2 * k + 2)) / fraction
        fraction = 1 - (a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1)) / fraction
    return a * log_x + b * np.log(-np.expm1(log_x)) - special.betaln(a, b) - np.log(a * fraction)
