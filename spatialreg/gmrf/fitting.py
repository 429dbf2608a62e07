"""The order of the work: the trend, θ and the law, each of which needs another."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spatialreg.gmrf import averaging, notes
from spatialreg.gmrf.averaging import Learnt
from spatialreg.gmrf.calibration import calibrate
from spatialreg.gmrf.estimate import Estimate, estimate
from spatialreg.gmrf.lattice import Axis
from spatialreg.gmrf.mixture import Law, Mixture
from spatialreg.gmrf.options import Options
from spatialreg.gmrf.residuals import Residuals, keeps_its_mean
from spatialreg.gmrf.sources import Source
from spatialreg.saved import saved


@saved("gmrf.fit")
@dataclass(frozen=True)
class Fit:
    """The trend's coefficients `beta`, and the `estimate` and `law` for the field that is left.

    The effects of the random terms follow the fixed ones in `beta`, and have the `variances`.
    """

    response: str
    axes: tuple[Axis, ...]
    beta: np.ndarray
    beta_cov: np.ndarray
    estimate: Estimate
    law: Law
    notes: tuple[str, ...]
    variances: np.ndarray = field(default_factory=lambda: np.zeros(0))


def fit_field(source: Source, options: Options) -> Fit:
    """Fit the trend, θ and the law."""
    beta, residual, mean = source.detrend(source.values())
    if options.law != "markov" and not keeps_its_mean(source):
        return _by_gls(Residuals(source, beta, residual, mean), options)
    found, moments = estimate(residual, mean, source.observed, options)
    if options.law != "markov":
        return _given_theta(Residuals(source, beta, residual, mean), options, found)
    calibrated = calibrate(source, options, found, moments)
    remarks = notes.under_markov(source, options, found, calibrated)
    law = calibrated.law
    return Fit(source.response, source.axes, beta, calibrated.beta_cov, found, law, remarks)


def refit(source: Source, options: Options, fit: Fit, values: Any) -> tuple[np.ndarray, Estimate]:
    """Estimate the trend, m and θ from other values of the response, under the law of a fit."""
    beta, residual, mean = source.detrend(values)
    if isinstance(fit.law, Mixture) and not keeps_its_mean(source):
        beta = Residuals(source, beta, residual, mean).trend(fit.law, fit.variances)[0]
        residual = source.residual_field(beta, values)
        mean = 0.0
    return beta, estimate(residual, mean, source.observed, options)[0]


def _learn(residuals: Residuals, options: Options) -> Learnt:
    if options.law == "auto":
        return averaging.average(residuals)
    return averaging.maximum(residuals, options.law)


def _given_theta(residuals: Residuals, options: Options, found: Estimate) -> Fit:
    learnt = _learn(residuals, options)
    if options.law == "auto":
        learnt = averaging.with_markov(residuals, learnt, found) or learnt
    beta, cov = residuals.trend(learnt.law, learnt.variances)
    return _record(residuals.source, options, beta, cov, found, learnt)


def _by_gls(residuals: Residuals, options: Options) -> Fit:
    """θ needs the GLS residuals. If its law then earns a weight, both are estimated once more."""
    source = residuals.source

    def under(learnt: Learnt) -> Fit:
        scale = residuals.exact_scale(learnt.law, learnt.variances)
        learnt = replace(learnt, law=learnt.law.scaled(scale), variances=scale * learnt.variances)
        beta, cov = residuals.trend(learnt.law, learnt.variances)
        found = estimate(source.residual_field(beta), 0.0, source.observed, options)[0]
        return _record(source, options, beta, cov, found, learnt)

    learnt = _learn(residuals, options)
    fit = under(learnt)
    if options.law == "auto" and (wider := averaging.with_markov(residuals, learnt, fit.estimate)):
        return under(wider)
    return fit


def _record(
    source: Source,
    options: Options,
    beta: np.ndarray,
    cov: np.ndarray,
    found: Estimate,
    learnt: Learnt,
) -> Fit:
    remarks = notes.under_mixture(source, options, found, learnt.converged)
    law = learnt.law
    return Fit(source.response, source.axes, beta, cov, found, law, remarks, learnt.variances)
