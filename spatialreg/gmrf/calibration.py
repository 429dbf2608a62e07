"""The law that serves the covariance, kriging, simulation and the trend's standard errors.

The contrast weighs each frequency by the field's power there, but hardly tells a small value of
λ(ω) = 1 - Σ θ cos(h·ω) from zero. On a smooth field θ therefore predicts well, while σ² / λ peaks
at frequencies that chance picks. Whittle's likelihood is sharpest just where λ is small, but edges
spoil it elsewhere. Such a fit gets the law that minimises the sum of the two.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spatialreg.gmrf import constraint, contrast, likelihood, spectrum, variogram
from spatialreg.gmrf.contrast import Moments
from spatialreg.gmrf.estimate import Estimate
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.neighbourhoods import Neighbourhood, build_neighbourhood
from spatialreg.gmrf.options import Options
from spatialreg.gmrf.sources import Source

# A neighbourhood that is enough for prediction can be too small to shape the spectrum near zero.
_MORE_RINGS = 4
_MOST_PAIRS = 24
_CELLS_A_PAIR = 15
_SMALLEST_SHARE = 0.25
VARIANCE_RATIO = 1.5
# The share of σ² by which the law may predict worse than θ does.
_MOST_LOSS = 0.1
_NOISELESS = 1e-8
_LONGEST_SIDE = {1: 1 << 14, 2: 160, 3: 40}
# The variance that a trend has absorbed is barely identified, so more rounds need not settle.
_ROUNDS = 3
_SETTLED = 0.02
_STEPS = 60


@dataclass(frozen=True)
class Calibrated:
    """A law, the covariance of the trend under it, and whether it departs from θ's own."""

    law: MarkovLaw
    beta_cov: np.ndarray
    refitted: bool


def calibrate(source: Source, options: Options, found: Estimate, moments: Moments) -> Calibrated:
    """Give the field a law, and allow for what the trend has taken out of the residuals."""
    law = found.law(source.shape[1:], options.torus, source.inflation)
    variance = found.variance * source.inflation
    if not len(found.zeros) and abs(math.log(law.variance / variance)) < math.log(VARIANCE_RATIO):
        return Calibrated(law, source.trend_covariance(law)[0], False)
    refit = _refitter(law, *_evidence(source, options, found, moments))
    absorbed = 0.0
    for _ in range(_ROUNDS):
        law = refit(variance + absorbed)
        cov, taken = source.trend_covariance(law)
        # The inflation has already made up for what a trend takes from independent cells.
        taken = source.inflation * taken - (source.inflation - 1) * (variance + absorbed)
        before = absorbed
        absorbed = min(max(taken, 0.0), variance + absorbed)
        if abs(absorbed - before) < _SETTLED * variance:
            break
    return Calibrated(law, cov, True)


def _evidence(
    source: Source, options: Options, found: Estimate, moments: Moments
) -> tuple[Neighbourhood, np.ndarray, np.ndarray]:
    """Give the law's neighbourhood, and the cross-products and semivariances of its regressors.

    The fit's sums serve if they hold enough cells. Among gaps few cells have a wide neighbourhood
    whole, but pairs are many: then the variogram is read, and θ gives the cross-products.
    """
    shape = source.shape[1:]
    torus = options.torus
    m = found.neighbourhood.m
    neighbourhood = build_neighbourhood(m + _MORE_RINGS, shape, torus, options.isotropic)
    most = min(_MOST_PAIRS, source.observed / _CELLS_A_PAIR)
    while neighbourhood.m > m and len(neighbourhood.offsets) > most:
        neighbourhood = neighbourhood.within(neighbourhood.m - 1)
    if moments.cells(neighbourhood.m) >= _SMALLEST_SHARE * source.observed:
        gram = moments.gram(neighbourhood)
        semivariances = gram[0, 0] * neighbourhood.multiplicity - gram[0, 1:]
    else:
        _, field, mean = source.detrend(source.values())
        by_lag = variogram.empirical(field - mean, neighbourhood.reach, torus)[0]
        by_pair = by_lag[tuple((neighbourhood.offsets + neighbourhood.reach).T)]
        neighbourhood = neighbourhood.within(
            neighbourhood.order[np.isnan(by_pair)].min(initial=neighbourhood.m + 1) - 1
        )
        semivariances = 2 * by_pair[: len(neighbourhood.offsets)] @ neighbourhood.ties
        law = found.law(shape, torus, 1.0).matched(found.variance)
        covariance = law.covariance([2 * r for r in neighbourhood.reach])
        gram = contrast.tie(contrast.stationary_products(covariance, neighbourhood), neighbourhood)
    return neighbourhood, gram * source.inflation, semivariances * source.inflation


def _refitter(
    law: MarkovLaw, neighbourhood: Neighbourhood, gram: np.ndarray, semivariances: np.ndarray
) -> Callable[[float], MarkovLaw]:
    """Give the function that finds the law of a given variance.

    The unknown is the stencil a of σ² times the precision, and (1, -θ) is the fit's own. A change
    δ costs δ'Gδ in prediction, for cross-products G. Its centre is free, and sets the variance.
    """
    if not neighbourhood.dim or law.sigma2 < _NOISELESS * gram[0, 0]:
        return law.matched
    grid = tuple(min(n, _LONGEST_SIDE[len(law.shape)]) for n in law.grid)
    own = np.concatenate([[1.0], -law.theta, np.zeros(neighbourhood.dim - law.neighbourhood.dim)])
    loss = (gram - np.outer(gram[0], gram[0]) / gram[0, 0]) / law.sigma2

    def refit(variance: float) -> MarkovLaw:
        # The data's variogram at the lags of the neighbourhood, under a sill of this variance.
        c = np.append(variance, variance * neighbourhood.multiplicity - semivariances) / law.sigma2
        a = own.copy()
        a[0] += law.sigma2 / variance - min(spectrum.eigenvalues(law.precision, grid).min(), 0)
        for weight in 10.0 ** np.arange(8):
            found = _minimise(a, c, own, weight * loss, neighbourhood, grid)
            if found is not None and (found - own) @ loss @ (found - own) <= _MOST_LOSS:
                return _as_law(found, neighbourhood, law, grid).matched(variance)
        return law.matched(variance)

    return refit


def _minimise(
    a: np.ndarray,
    c: np.ndarray,
    own: np.ndarray,
    loss: np.ndarray,
    neighbourhood: Neighbourhood,
    grid: tuple[int, ...],
) -> np.ndarray | None:
    """Minimise Whittle's deviance plus half the loss, which is convex, by Newton's method."""

    def objective(a: np.ndarray) -> tuple[float, np.ndarray]:
        deviance, q = likelihood.deviance(a, c, neighbourhood, grid)
        return deviance + (a - own) @ loss @ (a - own) / 2, q

    value, q = objective(a)
    for _ in range(_STEPS):
        gradient = c - likelihood.expected(1 / q, neighbourhood, grid)[0] + loss @ (a - own)
        hessian = likelihood.expected(q**-2, neighbourhood, grid) + loss
        step = -np.linalg.pinv(hessian, 1e-15, hermitian=True) @ gradient
        decrement = float(-gradient @ step)
        slack = 1e-14 * np.abs(a * c).sum()
        if (moved := likelihood.backtrack(objective, a, value, step, decrement, slack, 40)) is None:
            return None
        a, value, q = moved
        if decrement < slack:
            return a
    return None


def _as_law(
    a: np.ndarray, neighbourhood: Neighbourhood, like: MarkovLaw, grid: tuple[int, ...]
) -> MarkovLaw:
    """Move the stencil's centre to where λ touches zero, off the grid too. ε then lifts it."""
    centre = spectrum.eigenvalues(neighbourhood.stencil(-a[1:]), grid).max()
    centre *= 1 + constraint.violation(
        neighbourhood, -a[1:] / centre, like.shape if like.torus else None
    )
    return replace(
        like, neighbourhood=neighbourhood, theta=-a[1:] / centre, sigma2=float(like.sigma2 / centre)
    )
