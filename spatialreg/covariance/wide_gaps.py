"""A start for the EM algorithm when points far outnumber replicates.

There a filled value confirms itself, since its own replicate is among the few that predict it,
and the algorithm creeps. But where it stops, a filled value has no residual, so it is also the
prediction from the other replicates alone. Iterating on those predictions takes a few rounds. If
the errors of the gaps are taken as uncorrelated meanwhile, the covariance is D + U Uᵀ with D
diagonal, and a round needs only N × N matrices.
"""

from __future__ import annotations

import numpy as np

_LEAST_POINTS = 500
_ROUNDS = 60
_TOLERANCE = 1e-4


def is_wide(replicates: int, points: int) -> bool:
    """Tell whether the EM algorithm is slow, and a round here costs less than one of its own."""
    return points >= _LEAST_POINTS and replicates > 2 and 2 * replicates**4 <= points**3


def wide_start(deviations: np.ndarray, ridge: float, demean: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give S and the shift of the mean, near those at which the EM algorithm stops."""
    deviations = deviations[~np.isnan(deviations).all(axis=1)]
    count, n = deviations.shape
    gaps = [np.flatnonzero(row) for row in np.isnan(deviations)]
    x = np.nan_to_num(deviations)
    diagonal = np.nanmean(deviations**2, axis=0)
    floor = 1e-12 * diagonal.max()
    for _ in range(_ROUNDS):
        before = x.copy()
        diagonal = np.maximum(diagonal, floor)
        loadings = (x - demean * x.mean(axis=0)).T * np.sqrt((1 - ridge) / count)
        weighted = loadings / diagonal[:, None]
        whole = np.eye(count) + loadings.T @ weighted
        errors = np.zeros(n)
        blocks = []
        for row, own in enumerate(gaps):
            inverse = np.linalg.inv(whole - loadings[own].T @ weighted[own])
            spread = loadings[own] @ inverse
            blocks.append((spread, loadings[own], diagonal[own]))
            errors[own] += (diagonal[own] + (spread * loadings[own]).sum(axis=1)) / count
            precision = inverse[row] - demean / count
            x[row, own] -= precision @ x[:, own] / max(precision[row], 1e-14)
        shift = demean * x.mean(axis=0)
        diagonal = errors + ridge * np.mean((x - shift) ** 2, axis=0)
        if np.linalg.norm(x - before) < _TOLERANCE * np.linalg.norm(x):
            break
    scatter = (x - shift).T @ (x - shift)
    for own, (spread, own_loadings, own_diagonal) in zip(gaps, blocks, strict=True):
        scatter[np.ix_(own, own)] += spread @ own_loadings.T + np.diag(own_diagonal)
    return (scatter + scatter.T) / (2 * count), shift
