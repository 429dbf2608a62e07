"""Least squares with non-negative weights, for columns of unit size that may be nearly parallel."""

from __future__ import annotations

import contextlib

import numpy as np
import scipy
from scipy import linalg, optimize

# In these releases `nnls` solves the normal equations, and cycles on nearly parallel columns.
_SCIPY_CYCLES = scipy.__version__.startswith(("1.12.", "1.13.", "1.14."))
_FLAT = 1e-15


def least_squares(system: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Minimise |system·w - target| over w ≥ 0."""
    if not _SCIPY_CYCLES:
        with contextlib.suppress(RuntimeError):
            return optimize.nnls(system, target, maxiter=100 * sum(system.shape))[0]
    return active_set(system, target)


def active_set(system: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Follow Lawson and Hanson: free the most promising weight, and refit the free ones."""
    weights = np.zeros(system.shape[1])
    barred = np.zeros(system.shape[1], bool)
    for _ in range(10 * sum(system.shape)):
        gain = np.where((weights > 0) | barred, 0.0, (target - system @ weights) @ system)
        new = int(gain.argmax())
        if gain[new] <= _FLAT:
            break
        free = weights > 0
        free[new] = True
        trial = _refit(system, target, free)
        if trial[new] <= 0:
            # Its gain was rounding error.
            barred[new] = True
            continue
        while len(blocked := np.flatnonzero(free & (trial <= 0))):
            shares = weights[blocked] / (weights[blocked] - trial[blocked])
            weights += shares.min() * (trial - weights)
            weights[blocked[shares.argmin()]] = 0.0
            free &= weights > 0
            trial = _refit(system, target, free)
        weights = trial
        barred[:] = False
    return weights


def _refit(system: np.ndarray, target: np.ndarray, free: np.ndarray) -> np.ndarray:
    weights = np.zeros(len(free))
    weights[free] = linalg.lstsq(system[:, free], target, lapack_driver="gelsy")[0]
    return weights
