"""New responses from a fitted regression, for simulation and for the bootstrap."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from spatialreg.regression.fitted import Fitted
from spatialreg.regression.setting import Setting
from spatialreg.spatial.folds import spatial_blocks
from spatialreg.spatial.panel import Panel, panel_of


def simulate(fitted: Fitted, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw Gaussian responses, as draws × rows × responses."""
    fit = fitted.fit
    space = fitted.setting.space
    noise = rng.standard_normal((count, space.size, len(fit.sigma)))[:, np.argsort(space.order)]
    noise = noise.transpose(1, 0, 2) @ np.linalg.cholesky(fit.sigma).T
    trend = fitted.setting.offset + fitted.posterior.trend
    return fitted.dependence.generate(fit.theta, trend, noise).transpose(1, 0, 2)


def resample(fitted: Fitted, rng: np.random.Generator) -> np.ndarray:
    """Draw responses from the decorrelated residuals, and put the dependence back."""
    setting = fitted.setting
    space = setting.space
    errors = fitted.posterior.whiten(fitted.predictor("trend").errors)
    root = np.linalg.cholesky(fitted.fit.sigma)
    # Residuals are smaller than errors, and are given the size of those again.
    inflation = np.sqrt(space.size / (space.size - fitted.edf))
    panel = panel_of(space)
    if panel is not None and (setting.robust is None or setting.robust.name != "cluster"):
        noise = inflation * _blocks_of_periods(panel, errors, rng)
    elif setting.robust is not None:
        noise = inflation * errors * _signs(setting, rng)[:, None]
    else:
        errors = errors - errors.mean(axis=0)
        own_root = np.linalg.cholesky(errors.T @ errors / len(errors))
        errors = (errors @ (root @ np.linalg.inv(own_root)).T)[space.order]
        noise = errors[rng.integers(space.size, size=space.size)][np.argsort(space.order)]
    trend = setting.offset + fitted.posterior.trend
    if fitted.penalised:
        trend = trend + _penalised_move(fitted, rng) @ root.T
    return fitted.dependence.generate(fitted.fit.theta, trend, noise[:, None])[:, 0]


def _penalised_move(fitted: Fitted, rng: np.random.Generator) -> np.ndarray:
    """Shrunken coefficients are smaller than true ones: draw them from their posterior, keep B."""
    posterior = fitted.posterior
    noise = rng.standard_normal(posterior.coefficients.shape)
    count = posterior.fixed.start
    if fitted.fit.ridges:
        # The signs of the fixed columns' basis would make the draws depend on the order of rows.
        noise[count:] *= np.sign(posterior.likelihood.ordinary.root.diagonal())[:, None]
        move = posterior.swept.draws(noise)
    else:
        # The triangular root is the only one, so that a seed keeps its draws.
        upper = linalg.rq(posterior.root[:count], mode="economic")[0]
        move = np.zeros_like(noise)
        move[:count] = upper * np.sign(upper.diagonal()) @ noise[-count:]
    move[count:] = 0
    return posterior.regressors.times(move)


def _blocks_of_periods(panel: Panel, errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give all the sites the residuals of the same runs of about √T periods.

    Each site's mean takes a random sign. A site that was not seen in the period drawn keeps its
    own residual, with a sign for the whole run.
    """
    periods = len(panel.periods)
    sums = np.column_stack([np.bincount(panel.site, column) for column in errors.T])
    means = (sums / np.bincount(panel.site)[:, None])[panel.site]
    within = errors - means
    run, step = np.divmod(panel.period, max(round(periods**0.5), 1))
    starts = rng.integers(periods, size=run.max() + 1)
    drawn = panel.find(panel.site, (starts[run] + step) % periods)
    kept = within * rng.choice([-1.0, 1.0], len(starts))[run, None]
    lasting = means * rng.choice([-1.0, 1.0], len(panel.sites))[panel.site, None]
    return lasting + np.where(drawn[:, None] >= 0, within[drawn], kept)


def _signs(setting: Setting, rng: np.random.Generator) -> np.ndarray:
    """Signs for the wild bootstrap: one a row, a cluster, or a block about two cutoffs wide."""
    space = setting.space
    robust = setting.robust
    groups = np.argsort(space.order)
    if robust is not None and robust.groups:
        groups = min(robust.groups, key=np.max)
    elif robust is not None and robust.name == "conley":
        centred = space.points - space.points.mean(axis=0)
        sides = np.sqrt(12 * np.maximum(np.linalg.eigvalsh(centred.T @ centred / space.size), 0))
        count = np.prod(np.maximum(1, sides / (2 * robust.cutoff)))
        groups = spatial_blocks(space, int(min(max(count, 2), space.size - space.repeats)), rng)
    return rng.choice([-1.0, 1.0], space.size)[groups]
