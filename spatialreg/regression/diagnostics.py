"""Tests for what a model has left in its residuals, and their variogram."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from scipy.special import chdtrc, ndtr

from spatialreg.errors import NotAvailableError, SpatialRegError
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.residual_sums import ResidualSums, residual_sums
from spatialreg.regression.tables import by_response
from spatialreg.spatial.autocorrelation import (
    TESTS,
    Autocorrelation,
    FittedLags,
    LinkSums,
    Residuals,
    moran,
    residual_tests,
)
from spatialreg.spatial.panel import panel_of
from spatialreg.spatial.space import Space

_SHOCK_RATIO = 2.0
_SHOCK_LEVEL = 1e-3
_BINS = 15
_MOST_PAIRS = 4_000_000

# A test's estimate, statistic and p-value, each with one value for each response.
_Row = tuple[np.ndarray | float, np.ndarray, np.ndarray]


def diagnostics(
    fitted: Fitted, summarise: Callable[[Fitted], ResidualSums] = residual_sums
) -> pd.DataFrame:
    """The tests, on the decorrelated regression."""
    setting = fitted.setting
    panel = panel_of(setting.space)
    if not setting.space.located and panel is None:
        raise SpatialRegError(
            "diagnostics() needs to know which rows are neighbours. "
            'Fit again with coords= or w=, and spatial="none".'
        )
    sums = summarise(fitted)
    freedom = fitted.nobs - sums.leverage
    residuals = Residuals(fitted.nobs, sums.squares, freedom, fitted.posterior.sketched)
    rows: dict[str, _Row] = {}
    if sums.in_space is not None:
        links, products, squares, on_regressors = sums.in_space
        explained = (on_regressors * fitted.posterior.swept.solve(on_regressors)).sum(axis=0)
        assert sums.fixed is not None
        fixed = np.trace(np.linalg.solve(*sums.fixed))
        centred = fitted.penalised and setting.space.settings.get("diagnostics.centred", True)
        shrunk = np.trace(links.inner) / 2 - fixed if centred else 0.0
        lags = FittedLags(products, squares, explained)
        found = residual_tests(links, residuals, lags, 0.0 if fitted.fit.reml else fixed, shrunk)
        for name, statistic, p in zip(TESTS, found.statistics, found.pvalues, strict=True):
            rows[name] = (found.moran if name == "moran" else np.nan, statistic, p)
        if "lm_error_given_lag" in fitted.dependence.model.tests:
            rows["lm_error_given_lag"] = _error_given_lag(fitted, found)
    rows["breusch_pagan"] = _breusch_pagan(sums, fitted.nobs, fitted.constant)
    if sums.in_time is not None:
        rows["serial_correlation"] = _serial_correlation(sums.in_time, residuals)
    figures = np.array([np.broadcast_arrays(*row) for row in rows.values()]).transpose(2, 0, 1)
    index = by_response(fitted.responses, list(rows), "test")
    return pd.DataFrame(figures.reshape(-1, 3), index, ["estimate", "statistic", "pvalue"])


def _error_given_lag(fitted: Fitted, found: Autocorrelation) -> _Row:
    """Anselin's (1988) score test: its variance loses what estimating R has taken from it.

    That small difference needs Fisher's information. A fit that has none gets the likelihood ratio.
    """
    fit = fitted.fit
    if fit.reml or fitted.penalised or fitted.setting.case_weights is not None:
        ratios = np.full(len(fit.sigma), fitted.ratio_for_added_error())
        return np.nan, ratios, chdtrc(1, ratios)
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


def _breusch_pagan(sums: ResidualSums, n: int, constant: bool) -> _Row:
    """Koenker's studentised form: n R² of the squared errors on the fixed columns."""
    gram, products, fourth_powers = sums.unequal
    kept = slice(int(constant), None)
    centred = products - np.outer(gram[0], products[0]) / n
    units = np.sqrt(np.diag(gram))[kept, None]
    values, vectors = np.linalg.eigh(gram[kept, kept] / units / units.T)
    spanned = values > 1e-12
    loadings = vectors[:, spanned].T @ (centred[kept] / units)
    explained = (loadings**2 / values[spanned, None]).sum(axis=0)
    statistic = n * explained / (fourth_powers - products[0] ** 2 / n)
    df = spanned.sum() - 1
    statistic = statistic if df else statistic * np.nan
    return np.nan, statistic, chdtrc(df, statistic)


def _serial_correlation(links: LinkSums, residuals: Residuals) -> _Row:
    """Moran's test, with each row's one neighbour the same site's row in the period before."""
    ratio, z, bias = moran(links, residuals)
    return (ratio - bias) * residuals.rows / (links.linked or np.nan), z, 2 * ndtr(-np.abs(z))


def _squares_by_period(fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """The squares of the residuals that their means by period explain, and all their squares."""
    panel = panel_of(fitted.setting.space)
    assert panel is not None
    errors = fitted.posterior.whiten(fitted.predictor("trend").errors)
    sums = np.column_stack([np.bincount(panel.period, column) for column in errors.T])
    return (sums**2 / np.bincount(panel.period)[:, None]).sum(axis=0), (errors**2).sum(axis=0)


def common_shocks(fitted: Fitted) -> float | None:
    """The variance of the periods' mean errors over that of chance, if it is clearly larger."""
    panel = panel_of(fitted.setting.space)
    if panel is None or not fitted.dependence.uses_weights:
        return None
    between, squares = fitted.gather(_squares_by_period)
    periods = len(panel.periods)
    ratio = float(np.max(between / squares)) * fitted.nobs / periods
    clear = ratio > _SHOCK_RATIO and chdtrc(periods, periods * ratio) < _SHOCK_LEVEL
    return ratio if clear else None


def variogram_reach(space: Space) -> float:
    """The longest distance that a variogram shows: a third of the sites' extent."""
    return float(np.linalg.norm(np.ptp(space.points, axis=0)) / 3)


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
    reach = variogram_reach(space)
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
