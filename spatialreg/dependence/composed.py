"""A whole dependence: a filter on the mean and a covariance of the errors, used as one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialreg.dependence.base import (
    Optimum,
    Parameters,
    RowScores,
    Score,
    inverse_information,
)
from spatialreg.dependence.columns import Columns
from spatialreg.dependence.independent import Errors
from spatialreg.dependence.lag import Invariant, MeanFilter
from spatialreg.spatial.multiplier import probe_blocks
from spatialreg.spatial.space import Space

_REFINEMENTS = 25


@dataclass(frozen=True)
class Model:
    """One choice of ``spatial=``: its two parts, and its words.

    `summary` names it in a summary, with a place for the likelihood. `tests` are the diagnostics
    that keep their power after it is fitted. `durbin_title` is its name with ``W()`` terms.
    """

    name: str
    mean_filter: type[MeanFilter]
    errors: type[Errors]
    title: str
    summary: str
    account: str
    literature: tuple[str, ...] = ()
    tests: tuple[str, ...] = ("moran",)
    durbin_title: str = ""

    @property
    def needs(self) -> str | None:
        """What the model must know of the sites: "distances", "weights", or nothing."""
        return self.errors.needs or ("weights" if self.mean_filter.active else None)

    def on(self, space: Space, case_weights: np.ndarray | None = None) -> Dependence:
        """Set the model up on some rows."""
        return Dependence(self, self.mean_filter(space), self.errors(space, case_weights))


@dataclass(frozen=True, eq=False)
class Dependence:
    """Y = W Y R + trend + U, where `filter` holds R and `errors` the covariance of U."""

    model: Model
    filter: MeanFilter
    errors: Errors

    @property
    def space(self) -> Space:
        return self.errors.space

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def spatial(self) -> bool:
        """Whether the rows depend on each other at all."""
        return self.model.needs is not None

    @property
    def uses_weights(self) -> bool:
        return self.filter.active or self.errors.needs == "weights"

    def on(self, space: Space, case_weights: np.ndarray | None = None) -> Dependence:
        """The same model on other rows, where its parameters keep their meaning."""
        errors = self.errors.on(space, case_weights)
        return Dependence(self.model, self.model.mean_filter(space), errors)

    def closer(self) -> Dependence:
        """The closest approximation of this model that can be afforded once."""
        return replace(self, errors=self.errors.closer())

    def names(self, responses: Sequence[str]) -> list[str]:
        """Name the parameters: the entries of R by columns, then those of the errors."""
        return [*self.filter.names(responses), *self.errors.names]

    def continuous(self, responses: Sequence[str]) -> list[str]:
        """Name the rows of the parameters' covariance matrix."""
        return [*self.filter.names(responses), *self.errors.continuous]

    def values(self, theta: Parameters, q: int) -> np.ndarray:
        """The parameters in the order of `names`."""
        return np.append(self.filter.matrix(theta, q).T, [theta[n] for n in self.errors.names])

    def maximise(
        self,
        columns: Columns,
        q: int,
        score: Score,
        start: Parameters | None,
        precise: bool,
        lost: Invariant | None = None,
    ) -> Optimum:
        """Find the best parameters, and repeat until the Jacobian is exact where they lie."""
        concentrate = self.filter.concentrator(start, lost)
        for _ in range(_REFINEMENTS):
            best = self.errors.maximise(
                columns, q, lambda gram: score(gram, concentrate), start, precise
            )
            peak = concentrate(best.residual, best.count)
            theta = peak.theta | best.theta
            best = replace(best, theta=theta, converged=best.converged and peak.converged)
            moved = [part.refine(theta, precise) for part in (self.filter, self.errors)]
            if not any(moved):
                return best
        return replace(best, converged=False)

    def error_moments(self, theta: Parameters, moments: np.ndarray, q: int) -> np.ndarray:
        """The errors' cross-products, from those of the responses and their lags."""
        mix = self.mix(theta, q)
        return mix.T @ moments @ mix

    def mix(self, theta: Parameters, q: int) -> np.ndarray:
        """The matrix that takes the responses and their lags to Y − W Y R."""
        return np.vstack([np.eye(q), -self.filter.matrix(theta, q)])

    def filtered(self, theta: Parameters, y: np.ndarray) -> np.ndarray:
        """Y − W Y R."""
        return y - self.filter.lags(y) @ self.filter.matrix(theta, y.shape[1])

    def generate(self, theta: Parameters, trend: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Make responses from a trend and independent noise (rows × cases × responses)."""
        return self.filter.solve(theta, trend[:, None, :] + self.errors.colour(theta, noise))

    def expected_covariance(
        self, theta: Parameters, sigma: np.ndarray, signal: np.ndarray
    ) -> np.ndarray | None:
        """Invert Fisher's information on all the parameters, if it has a closed form."""
        on_errors = self.errors.expected_information(theta, len(sigma))
        if on_errors is None or (self.filter.active and self.errors.case_weights is not None):
            return None
        on_filter = self.filter.expected_information(theta, sigma, signal)
        between = np.empty((len(on_errors), len(on_filter)))
        if between.size:
            moments = self.filter.cross_moments(
                theta, sigma, lambda values: self.errors.quadratic_forms(theta, values)
            )
            shares = 2 * np.array(self.errors.form_traces(theta)) / self.space.size
            moments -= np.multiply.outer(shares, self.filter.expected_cross(theta, sigma))
            between = (moments @ np.linalg.inv(sigma)).transpose(0, 2, 1).reshape(between.shape)
        return inverse_information(np.block([[on_filter, between.T], [between, on_errors]]))

    def observed_covariance(
        self, best: Optimum, columns: Columns, q: int, score: Score, lost: Invariant | None
    ) -> np.ndarray:
        """Invert the curvature of the likelihood: in the errors' parameters, and R given those."""
        theta = best.theta
        concentrate = self.filter.concentrator(theta, lost)
        given = self.filter.observed_covariance(theta, best.residual, best.count, lost)
        if not self.errors.continuous:
            return given
        profile = self.errors.profile(columns, q, lambda gram: score(gram, concentrate))
        on_errors = self.errors.observed_covariance(theta, profile)
        if not given.size:
            return on_errors
        slopes = np.zeros((len(given), len(on_errors)))
        for j, name in enumerate(self.errors.continuous):
            step = 1e-3 * np.sqrt(on_errors[j, j])
            if step > 0:
                moved = profile(theta | {name: theta[name] - step})
                r = self.filter.matrix(concentrate(moved.residual, moved.count).theta, q)
                slopes[:, j] = (self.filter.matrix(theta, q) - r).T.ravel() / step
        between = slopes @ np.nan_to_num(on_errors)
        return np.block([[given + between @ slopes.T, between], [between.T, on_errors]])

    def row_scores(
        self, theta: Parameters, lags: np.ndarray, errors: np.ndarray, sigma: np.ndarray
    ) -> RowScores:
        """Each row's scores in the `continuous` parameters, from decorrelated residuals."""
        scale = self.errors.scaled(np.ones((len(errors), 1)))
        first = self.filter.row_scores(theta, lags, errors, sigma, scale)
        second = self.errors.row_scores(theta, errors, sigma)
        own = np.hstack([first.own, second.own])
        return RowScores(own, np.hstack([first.shared, second.shared]))

    def marginal_variance(self, theta: Parameters, sigma: np.ndarray) -> np.ndarray:
        """The variance of each response about its mean, averaged over the rows."""
        if not (self.filter.active and self.errors.names):
            variance = self.filter.marginal_variance(theta, sigma)
            return variance * self.errors.marginal_variance(theta)
        total = np.zeros(len(sigma))
        for block in probe_blocks(self.space.probes):
            errors = self.errors.colour(theta, self.errors.scaled(block))
            for column in np.linalg.cholesky(sigma).T:
                total += (self.filter.solve(theta, errors[:, :, None] * column) ** 2).sum((0, 1))
        return total / self.space.size

    def cautions(self, theta: Parameters) -> list[str]:
        """Sentences about parameters that lie on the edge of their range."""
        return list(dict.fromkeys([*self.filter.cautions(theta), *self.errors.cautions(theta)]))
