"""What it costs that the variances are estimated: Satterthwaite's df, and the error of R."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spatialreg.dependence.base import Optimum
from spatialreg.likelihood.posterior import Posterior
from spatialreg.likelihood.variances import Curvature, VarianceScore, curvature

# A block with fewer effective degrees of freedom has vanished, and its variance counts as known.
VANISHED = 1e-3


class Precision:
    """The uncertainty of the tuned variances, at the peak `best` of a `score`."""

    def __init__(self, posterior: Posterior, score: VarianceScore, best: Optimum) -> None:
        self._posterior = posterior
        self._score = score
        self._best = best
        self._dependence = posterior.likelihood.dependence
        lost = posterior.likelihood.lost
        self._concentrate = self._dependence.filter.concentrator(best.theta, lost)
        self._blocks = score.tuned
        if len(score.tuned):
            self._blocks = score.tuned[posterior.swept.edf()[score.tuned] > VANISHED]

    @cached_property
    def _curvature(self) -> Curvature:
        swept = self._posterior.swept
        found = swept.derivatives(self._score.restricted)
        return curvature(found, swept.moments, self._best.count, self._concentrate, self._blocks)

    def _spread(self, slopes: np.ndarray) -> np.ndarray:
        """The covariance of figures with these slopes in the log variances, blocks × figures."""
        values, vectors = np.linalg.eigh(self._curvature.second + np.diag(self._curvature.gradient))
        turned = vectors.T @ slopes / np.sqrt(np.maximum(np.abs(values), 1e-8))[:, None]
        return turned.T @ turned

    def filter_covariance(self) -> np.ndarray | float:
        """What the variances' error adds to the covariance of R, stacked by columns."""
        if not (len(self._blocks) and self._dependence.filter.active):
            return 0.0
        slopes = self._curvature.mix_slopes[:, self._posterior.likelihood.q :]
        return self._spread(slopes.transpose(0, 2, 1).reshape(len(slopes), -1))

    def degrees_of_freedom(self, on_errors: np.ndarray) -> np.ndarray:
        """Satterthwaite's 2 v² / Var(v) for the variance v of each fixed coefficient.

        `on_errors` is the covariance of the errors' parameters. The outcome is terms × responses.
        """
        here = self._log_variances(self._posterior, self._best)
        relative = np.full(here.shape, 2 / self._best.count)
        if len(self._blocks):
            slopes = self._variance_slopes()
            for j in range(here.shape[1]):
                relative[:, j] += np.diag(self._spread(slopes[:, :, j]))
        known = np.flatnonzero(np.diag(on_errors) > 0).tolist()
        slopes = np.array([self._error_slope(j, on_errors[j, j], here) for j in known])
        if len(known):
            relative += np.einsum("apq,ab,bpq->pq", slopes, on_errors[np.ix_(known, known)], slopes)
        return np.maximum(2 / relative, 1.0)

    def _log_variances(self, posterior: Posterior, best: Optimum) -> np.ndarray:
        sigma = self._concentrate(best.residual, best.count).sigma
        return np.log(np.outer(np.diag(posterior.unscaled), np.diag(sigma)))

    def _variance_slopes(self) -> np.ndarray:
        """The slopes of each log v in the log variances, blocks × terms × responses."""
        posterior = self._posterior
        swept = posterior.swept
        shares = swept.ridges[:, None] * (posterior.root @ posterior.root[posterior.fixed].T) ** 2
        by_block = np.array([shares[swept.layout.slices[j]].sum(axis=0) for j in self._blocks])
        sigma = self._concentrate(swept.moments, self._best.count).sigma
        through_sigma = np.einsum("jaa->ja", self._curvature.sigma_slopes) / np.diag(sigma)
        return (by_block / np.diag(posterior.unscaled))[:, :, None] + through_sigma[:, None]

    def _error_slope(self, position: int, variance: float, here: np.ndarray) -> np.ndarray:
        """The slope of each log v in one parameter of the errors, which the variances follow."""
        likelihood = self._posterior.likelihood
        problem = self._posterior.problem
        errors = self._dependence.errors
        name = errors.continuous[position]
        value = self._best.theta[name]
        step = -np.copysign(min(1e-2 * np.sqrt(variance), 1e-2 * abs(value) + 1e-12), value)
        theta = self._best.theta | {name: value + step}
        profile = errors.profile(
            problem.columns, likelihood.q, lambda gram: self._score(gram, self._concentrate)
        )
        best = profile(theta)
        moved = Posterior(likelihood, problem, problem.by_block(best.ridges), theta)
        return (self._log_variances(moved, best) - here) / step
