"""Find a field's law: one family's maximum of the restricted likelihood, or an average of laws.

The average is over the posterior, by importance sampling round each family's mode. A maximum alone
treats the range as known, which on a smooth field makes the trend's intervals too short.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from spatialreg import progress
from spatialreg.errors import SpatialRegError
from spatialreg.gmrf import families, importance
from spatialreg.gmrf.estimate import Estimate
from spatialreg.gmrf.families import FAMILIES
from spatialreg.gmrf.mixture import Draws, MarkovTable, Mixture
from spatialreg.gmrf.residuals import Residuals
from spatialreg.spatial.newton import climb, differences

DRAWS = 48

_BOUND = 6.0
_NEGLIGIBLE = 0.01
# The smallest nugget, as a share of the variance. It keeps the smoothest laws invertible.
_JITTER = 1e-11
# The prior SD of each θ of a Markov law.
_THETA_SD = 0.25

Objective = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class Learnt:
    """A law, the variances of the random terms, and the log of the evidence for them."""

    law: Mixture
    variances: np.ndarray
    evidence: float
    converged: bool = True


@dataclass(frozen=True)
class _Point:
    """One law of a family, at the multiple of itself that fits best."""

    llf: float
    parameters: np.ndarray
    variance: float
    nugget: float
    group_variances: np.ndarray


class _Surface:
    """The likelihood of a family, in coordinates for its shape, its nugget and the groups."""

    def __init__(self, residuals: Residuals, name: str) -> None:
        self.name = name
        self._residuals = residuals
        self._shape = residuals.source.shape[1:]
        self.nugget_at = FAMILIES[name].size(len(self._shape))
        self.size = self.nugget_at + 1 + len(residuals.source.groups)

    def at(self, point: np.ndarray) -> _Point:
        family = FAMILIES[self.name]
        axes = len(self._shape)
        point = np.clip(point, -_BOUND - 1, _BOUND + 1)
        parameters = family.parameters(point[: self.nugget_at], max(self._shape))
        parameters[:axes] = self._residuals.orientation.by_axis(parameters[:axes])
        correlation = family.correlation(parameters)
        semivariance = correlation.semivariance()
        nugget = semivariance * families.nugget_ratio(point[self.nugget_at]) + _JITTER
        groups = (semivariance + nugget) * families.group_ratios(point[self.nugget_at + 1 :])
        llf, scale = self._residuals.likelihood(families.with_nugget(correlation, nugget), groups)
        return _Point(llf, parameters, scale, scale * nugget, scale * groups)

    def log_likelihood(self, point: np.ndarray) -> float:
        return self.at(point).llf

    def log_posterior(self, point: np.ndarray) -> float:
        return self.at(point).llf - point @ point / 2

    def search(self, objective: Objective, start: np.ndarray, tolerance: float) -> np.ndarray:
        """Climb to within about `tolerance` of a maximum."""
        # In these units the curvature is near one, as the first steps assume.
        unit = max(self._residuals.likelihood_cells / 25, 1.0)
        origin = objective(start)
        found = optimize.minimize(
            lambda point: min((origin - objective(point)) / unit, 1e6),
            start,
            method="SLSQP",
            bounds=[(-_BOUND, _BOUND)] * self.size,
            options={"ftol": tolerance / unit, "eps": 1e-3, "maxiter": 40},
        )
        return found.x


def maximum(residuals: Residuals, name: str) -> Learnt:
    """Fit one family by plain REML. A large nugget can have a peak of its own, so start twice."""
    surface = _Surface(residuals, name)
    objective = surface.log_likelihood
    starts = np.zeros((2, surface.size))
    starts[1, : surface.nugget_at + 1] = 0.8
    start = max((surface.search(objective, start, 1e-2) for start in starts), key=objective)
    box = np.outer([-_BOUND, _BOUND], np.ones(surface.size))
    peak = climb(objective, differences(objective, 1e-3), start, 1.0, 1e-8, box)
    best = surface.at(peak.point)
    return replace(_mix(residuals, [(name, best, best.llf)]), converged=peak.converged)


def average(residuals: Residuals) -> Learnt:
    """Average over the families and their parameters. The families are alike a priori."""
    surfaces = [_Surface(residuals, name) for name in FAMILIES]
    proposals = [_proposal(surface) for surface in progress.track(surfaces, "Laws")]
    shares = special.softmax([importance.log_mass(proposal) for proposal in proposals])
    drawn = []
    for surface, proposal, share in zip(surfaces, proposals, shares, strict=True):
        if share < _NEGLIGIBLE:
            continue
        points, log_weights = importance.sample(proposal, DRAWS * share)
        for point, log_weight in zip(progress.track(points, "Averaging"), log_weights, strict=True):
            found = surface.at(point)
            drawn.append((surface.name, found, found.llf + log_weight))
    return _mix(residuals, drawn)


def _proposal(surface: _Surface) -> list[importance.Normal]:
    mode = surface.search(surface.log_posterior, np.zeros(surface.size), 0.02)
    return importance.cover(surface.log_posterior, mode, FAMILIES[surface.name].has_ridge)


def _mix(residuals: Residuals, drawn: list[tuple[str, _Point, float]]) -> Learnt:
    """Make a law of points, each with its family and the log of its weight."""
    drawn = [draw for draw in drawn if math.isfinite(draw[2])]
    if not drawn:
        raise SpatialRegError(
            "No law can be fitted: the trend leaves too little of the field. Use fewer terms, or "
            'law="markov".'
        )
    log_weights = [log_weight for _, _, log_weight in drawn]
    weights = special.softmax(log_weights)
    names = np.array([name for name, _, _ in drawn])
    draws = []
    for name in dict.fromkeys(names.tolist()):
        own = [point for family, point, _ in drawn if family == name]
        variances = np.array([point.variance for point in own])
        nuggets = np.array([point.nugget for point in own])
        parameters = np.array([point.parameters for point in own])
        draws.append(Draws(name, weights[names == name], variances, nuggets, parameters))
    groups = weights @ np.array([point.group_variances for _, point, _ in drawn])
    law = Mixture(residuals.orientation, tuple(draws))
    return Learnt(law, groups, float(special.logsumexp(log_weights)))


def with_markov(residuals: Residuals, learnt: Learnt, found: Estimate) -> Learnt | None:
    """Add θ's own law to an average, unless it has none, or its weight would be negligible.

    Its evidence is Laplace's, from θ's covariance, and the order m has the prior 1/(m+1)(m+2).
    """
    law = found.law(learnt.law.shape, False, 1.0)
    if len(found.zeros) or not found.available or not (table := MarkovTable(law)).dies_away:
        return None
    llf, scale = residuals.likelihood(table, learnt.variances)
    m = found.neighbourhood.m
    spread = np.linalg.eigvalsh(found.cov / _THETA_SD**2).clip(1e-300, 1)
    evidence = llf + (np.log(spread).sum() - found.theta @ found.theta / _THETA_SD**2) / 2
    evidence -= math.log((m + 1) * (m + 2))
    weight = float(special.expit(evidence - learnt.evidence))
    if weight < _NEGLIGIBLE:
        return None
    draws = tuple(replace(each, weights=(1 - weight) * each.weights) for each in learnt.law.draws)
    markov = replace(law, sigma2=scale * law.sigma2)
    mixture = replace(learnt.law, draws=draws, markov=markov, markov_weight=weight)
    variances = learnt.variances * (1 - weight + weight * scale)
    return Learnt(mixture, variances, float(np.logaddexp(evidence, learnt.evidence)))
