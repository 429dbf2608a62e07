"""Tests for what a model has left in its residuals, and their variogram."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.spatial.distance import pdist
from scipy.special import chdtrc, ndtr

from spatialreg.errors import NotAvailableError, SpatialRegError
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.tables import by_response
from spatialreg.spatial.autocorrelation import TESTS, Autocorrelation, Hat, moran, residual_tests
from spatialreg.spatial.panel import Panel, panel_of

_BINS = 15
_MOST_PAIRS = 4_000_000

# A test's estimate, statistic and p-value, each with one value for each response.
_Row = tuple[np.ndarray | float, np.ndarray, np.ndarray]


def diagnostics(fitted: Fitted) -> pd.DataFrame:
    """The tests, on the decorrelated regression."""
    setting = fitted.setting
    panel = panel_of(setting.space)
    if not setting.space.located and panel is None:
        raise SpatialRegError(
            "diagnostics() needs to know which rows are neighbours. "
            'Fit again with coords= or w=, and spatial="none".'
        )
    posterior = fitted.posterior
    filtered = fitted.dependence.filtered(fitted.fit.theta, setting.design.y) - setting.offset
    white = posterior.whiten(filtered)
    errors = posterior.whiten(filtered - posterior.trend)
    hat = posterior.hat()
    rows: dict[str, _Row] = {}
    if setting.space.located:
        found = residual_tests(setting.space.weights, hat, white, fitted.fit.reml)
        for name, statistic, p in zip(TESTS, found.statistics, found.pvalues, strict=True):
            rows[name] = (found.moran if name == "moran" else np.nan, statistic, p)
        if "lm_error_given_lag" in fitted.dependence.model.tests:
            rows["lm_error_given_lag"] = _error_given_lag(fitted, found)
    basis = hat.fixed if fitted.dependence.errors.local else posterior.likelihood.basis
    rows["breusch_pagan"] = _breusch_pagan(basis, errors, fitted.constant)
    if panel is not None:
        rows["serial_correlation"] = _serial_correlation(panel, hat, errors)
    figures = np.array([np.broadcast_arrays(*row) for row in rows.values()]).transpose(2, 0, 1)
    index = by_response(fitted.responses, list(rows), "test")
    return pd.DataFrame(figures.reshape(-1, 3), index, ["estimate", "statistic", "pvalue"])


def _error_given_lag(fitted: Fitted, found: Autocorrelation) -> _Row:
    """Anselin's (1988) score test: its variance loses what estimating R has taken from it."""
    fit = fitted.fit
    weights = fitted.setting.space.weights
    q = len(fit.sigma)
    moments = fitted.dependence.filter.cross_moments(
        fit.theta, fit.sigma, lambda values: [weights @ values + weights.T @ values]
    )
    shared = moments[0] / np.diag(fit.sigma)
    on_r = fit.theta_cov.reshape(q, q, q, q)
    variance = found.spread - np.einsum("aj,jajb,bj->j", shared, on_r, shared)
    statistic = found.error_score**2 / np.where(variance > 0, variance, np.nan)
    return np.nan, statistic, chdtrc(1, statistic)


def _breusch_pagan(basis: np.ndarray, errors: np.ndarray, constant: bool) -> _Row:
    """Koenker's studentised form: n R² of the squared errors on the fixed columns."""
    if not constant:
        basis = linalg.orth(np.column_stack([basis, np.full(len(basis), len(basis) ** -0.5)]))
    squares = errors**2 - (errors**2).mean(axis=0)
    statistic = len(errors) * ((basis.T @ squares) ** 2).sum(axis=0) / (squares**2).sum(axis=0)
    df = basis.shape[1] - 1
    statistic = statistic if df else statistic * np.nan
    return np.nan, statistic, chdtrc(df, statistic)


def earlier_rows(panel: Panel, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose site was also seen `lag` periods before, and those earlier rows."""
    before = panel.find(panel.site, panel.period - lag)
    return np.flatnonzero(before >= 0), before[before >= 0]


def _serial_correlation(panel: Panel, hat: Hat, errors: np.ndarray) -> _Row:
    """Moran's test, with each row's one neighbour the same site's row in the period before."""
    n = len(errors)
    later, earlier = earlier_rows(panel, 1)
    links = sparse.csr_array((np.ones(len(later)), (later, earlier)), (n, n))
    ratio, z, bias = moran(links, hat, errors)
    return (ratio - bias) * n / (len(later) or np.nan), z, 2 * ndtr(-np.abs(z))


def variogram(fitted: Fitted) -> pd.DataFrame:
    """Half the mean squared difference of the errors of two sites in one period, by distance."""
    space = fitted.setting.space
    theta = fitted.fit.theta
    if fitted.dependence.model.needs != "distances":
        raise NotAvailableError(
            f'variogram() belongs to spatial="matern", and this fit has '
            f'spatial="{fitted.dependence.name}". See diagnostics().'
        )
    errors = fitted.predictor("trend").errors
    periods = [rows for pattern in space.patterns for rows in pattern.rows]
    most_sites = int(np.sqrt(2 * _MOST_PAIRS))
    periods = [rows[:: 1 + len(rows) // most_sites] for rows in periods]
    pairs = sum(len(rows) ** 2 // 2 for rows in periods)
    reach = np.linalg.norm(np.ptp(space.points, axis=0)) / 3
    sums = np.zeros((2 + errors.shape[1], _BINS))
    for rows in periods[:: 1 + pairs // _MOST_PAIRS]:
        distance = pdist(space.points[rows])
        bins = np.minimum(distance / reach * _BINS, _BINS).astype(int)
        halves = [pdist(column[:, None], "sqeuclidean") / 2 for column in errors[rows].T]
        sums += [np.bincount(bins, part, _BINS + 1)[:-1] for part in (None, distance, *halves)]
    counts, distance, *halves = sums[:, sums[0] > 0]
    distance = distance / counts
    shape = fitted.dependence.errors.semivariance(theta, distance)
    assert shape is not None
    columns = {
        "distance": np.tile(distance, len(halves)),
        "empirical": (halves / counts).ravel(),
        "fitted": np.outer(np.diag(fitted.fit.sigma), shape).ravel(),
        "pairs": np.tile(counts.astype(int), len(halves)),
    }
    return pd.DataFrame(columns, by_response(fitted.responses, range(len(counts)), "bin"))
