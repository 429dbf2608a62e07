"""The sampling covariance of the variances, from each unit's influence on them."""

from __future__ import annotations

import numpy as np

from spatialreg.covariance.own.likelihood import Likelihood, free_entries
from spatialreg.covariance.own.scores import Scores
from spatialreg.covariance.own.visits import Visits


def variance_covariance(
    visits: Visits,
    g: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    root: np.ndarray,
    contrasts: np.ndarray,
) -> np.ndarray:
    """Give the sandwich covariance of σ² cᵀL Lᵀc, for each column c of `contrasts`, and of σ².

    It rests on the units' own fourth moments, so it does not assume normality. The rank of L is
    taken as given.
    """
    rank = root.shape[1]
    vectors, lengths, _ = np.linalg.svd(root)
    scaling = vectors * np.r_[lengths, np.full(len(root) - rank, lengths[-1])]
    g = g @ scaling
    contrasts = scaling.T @ contrasts
    root = np.eye(len(root), rank)
    rows, columns = free_entries(root)
    profile = Likelihood(visits, g, x, y).at(root)

    scores = Scores(visits.unit, g[:, :rank], np.ones(len(y)))
    residuals = (y - x @ profile.beta)[:, None] / np.sqrt(profile.noise)
    solved = residuals - scores.smooth(residuals)
    b = scores.sums(g * solved)
    p = scores.roots.transpose(0, 2, 1) @ (scores.roots @ scores.products(g))
    on_scale = scores.sums(residuals * solved)[:, 0] - visits.counts
    gradients = 2 * (p[:, columns, rows] - b[:, rows] * b[:, columns])
    gradients -= np.outer(on_scale, profile.noise_gradient)

    # How each variance, over σ², moves with the entries of L and with log σ².
    ratios = np.r_[(contrasts[:rank] ** 2).sum(axis=0), 1]
    jacobian = np.outer(profile.noise_gradient, ratios)
    jacobian[:, :-1] += 2 * contrasts[rows] * contrasts[columns]
    steps = np.linalg.pinv(profile.hessian, 1e-12, hermitian=True) @ jacobian
    influence = profile.noise * (np.outer(on_scale / len(y), ratios) - gradients @ steps)
    return np.cov(influence.T) * len(influence)
