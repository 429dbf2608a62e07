"""What the error in the fitted covariance adds: to its own variances, and to predictions."""

from __future__ import annotations

import numpy as np

from spatialreg.covariance.own.likelihood import Likelihood, free_entries, maximise
from spatialreg.covariance.own.scores import Scores
from spatialreg.covariance.own.visits import Visits
from spatialreg.results.inference import critical_value

_FOLDS = 5
_LEAST_UNITS = 10
# With this many pairs of rows for each parameter of Ψ, there is no overfitting to measure.
_AMPLE_PAIRS = 200


def prediction_inflation(
    visits: Visits, g: np.ndarray, residuals: np.ndarray, root: np.ndarray, parameters: int
) -> float:
    """Give the factor by which the variances of predictions are too small, with Ψ taken as known.

    It is (n + p) / (n − p), the final prediction error's allowance for p parameters in n rows. It
    is more if that is needed for 95% intervals to hold in units that Ψ was not fitted to.
    """
    spent = min(parameters / len(residuals), 0.5)
    least = (1 + spent) / (1 - spent)
    units = len(visits.counts)
    if units < _LEAST_UNITS or visits.pairs > _AMPLE_PAIRS * root.size:
        return least
    # Folds by rank do not depend on the units' names or order.
    order = np.argsort(np.bincount(visits.unit, residuals) / visits.counts, kind="stable")
    errors = [_held_out_errors(visits, g, residuals, root, order[k::_FOLDS]) for k in range(_FOLDS)]
    reach = np.quantile(np.abs(np.concatenate(errors)), 0.95)
    return max(least, float(reach / critical_value(0.05, units - 1)) ** 2)


def _held_out_errors(
    visits: Visits, g: np.ndarray, residuals: np.ndarray, root: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """Refit without some units, and standardise each of their rows given the unit's others."""
    kept = np.setdiff1d(np.arange(len(visits.counts)), held)
    rows = visits.rows_of(kept)
    found = maximise(visits.resample(kept), g[rows], g[rows, :0], residuals[rows], root)
    rows = visits.rows_of(held)
    scores = Scores(visits.resample(held).unit, g[rows] @ found.root, np.ones(len(rows)))
    left = residuals[rows] - scores.smooth(residuals[rows, None])[:, 0]
    return left / np.sqrt(found.profile.noise * np.maximum(1 - scores.variances, 1e-12))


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
