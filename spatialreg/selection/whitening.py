"""From the regression on all the candidates to the `FullModel` that a choice is made from."""

from __future__ import annotations

import numpy as np

from spatialreg.dependence.composed import Dependence
from spatialreg.likelihood import least_squares
from spatialreg.likelihood.elimination import Elimination
from spatialreg.likelihood.problem import Problem
from spatialreg.regression.estimation import Fit, parts_of, ridges_of
from spatialreg.regression.setting import Setting
from spatialreg.selection.full import Covariance


def decorrelated_factor(
    setting: Setting, dependence: Dependence, fit: Fit, y: np.ndarray, leading: np.ndarray
) -> np.ndarray:
    """The triangular factor of [leading, X, Y], under the dependence and the variances of a fit.

    Penalised blocks count as a part of the errors. Each column gives way to what its ridge
    regression on the blocks leaves, with the ridge's own rows below that.
    """
    errors = dependence.errors
    responses = dependence.filtered(fit.theta, y) - setting.offset
    columns = np.hstack([leading, setting.x, responses])
    parts = parts_of(setting.terms, fit.choices, fit.ridges)
    blocks = [block for part in parts for block in part.blocks]
    if not blocks:
        return least_squares.triangular(errors.whiten(fit.theta, columns))
    problem = Problem.of(blocks, columns[:, :0], columns)
    gram = errors.gram(fit.theta, problem.columns)
    swept = Elimination(gram, problem.layout, ridges_of(parts)[problem.order])
    left = problem.columns.times(np.vstack([-swept.coefficients, np.eye(columns.shape[1])]))
    prior = np.sqrt(swept.ridges)[:, None] * swept.coefficients
    return least_squares.triangular(np.vstack([errors.whiten(fit.theta, left), prior]))


def printed_covariance(fit: Fit, width: int) -> Covariance:
    """The covariance that a fit states for its first `width` coefficients of each response."""
    own = np.arange(len(fit.cov)) % len(fit.estimate) < width
    df = np.broadcast_to(fit.df, fit.estimate.shape)[:width].astype(float)
    return Covariance(fit.cov[np.ix_(own, own)], df)
