"""New periods of a panel, given those of their responses that are filled in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialreg import limits
from spatialreg.dependence.composed import Dependence
from spatialreg.regression.estimation import Fit
from spatialreg.spatial.panel import PanelSpace


def given_filled(
    dependence: Dependence, fit: Fit, departures: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Predict each row's departure from its mean, from those of the other rows of its period.

    `departures` is NaN where a response is blank. It gives the predictions and their variances,
    which are NaN in a period that is all blank.
    """
    space = dependence.space
    assert isinstance(space, PanelSpace)
    shift = np.zeros_like(departures)
    variance = np.full_like(departures, np.nan)
    for pattern in space.patterns:
        filled = [rows for rows in pattern.rows if not np.isnan(departures[rows]).all()]
        if not filled:
            continue
        panel = space.panel.take(filled[0])
        alone = PanelSpace(space.sites, replace(panel, site=pattern.sites, sites=space.panel.sites))
        covariance = _covariance(dependence.model.on(alone), fit)
        for rows in filled:
            shift[rows], variance[rows] = _from_other_rows(covariance, departures[rows])
    return shift, variance


def _covariance(dependence: Dependence, fit: Fit) -> np.ndarray:
    """The covariance of all the responses of one period, row after row."""
    n = dependence.space.size
    q = len(fit.sigma)
    advice = 'Leave the responses of new periods blank, or pass kind="reduced".'
    limits.check("responses in one new period", n * q, limits.COVARIANCE_POINTS, advice)
    noise = np.einsum("ik,ab->ikba", np.eye(n), np.linalg.cholesky(fit.sigma)).reshape(n, n * q, q)
    root = dependence.generate(fit.theta, np.zeros((n, q)), noise)
    root = root.transpose(0, 2, 1).reshape(n * q, n * q)
    return root @ root.T


def _from_other_rows(covariance: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Condition on all the values, and then take each row's own out again."""
    q = values.shape[1]
    seen = np.flatnonzero(~np.isnan(values.ravel()))
    precision = np.linalg.inv(covariance[np.ix_(seen, seen)])
    weights = covariance[:, seen] @ precision
    surprises = precision @ values.ravel()[seen]
    mean = (covariance[:, seen] @ surprises).reshape(values.shape)
    variance = covariance.diagonal() - (weights * covariance[:, seen]).sum(axis=1)
    variance = variance.reshape(values.shape)
    for row in np.unique(seen // q):
        own = np.flatnonzero(seen // q == row)
        on_own = weights[row * q : (row + 1) * q, own]
        undone = on_own @ np.linalg.inv(precision[np.ix_(own, own)])
        mean[row] -= undone @ surprises[own]
        variance[row] += (undone * on_own).sum(axis=1)
    return mean, variance
