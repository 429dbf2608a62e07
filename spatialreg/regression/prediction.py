"""Predicted means and variances, from regressors and a link to the training rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg.blocks import row_slices
from spatialreg.dependence.base import Kriging
from spatialreg.dependence.composed import Dependence
from spatialreg.likelihood.posterior import Posterior, Regressors
from spatialreg.regression.estimation import Fit, lag_regression
from spatialreg.regression.setting import Setting
from spatialreg.spatial.multiplier import lagged
from spatialreg.spatial.space import NewSites

KINDS = ("conditional", "trend", "reduced")

# The reduced form is moved along each direction of the coefficients' error. Past this many values
# in all, it is moved along a few random directions.
_MOVED_VALUES = 20_000_000
_FEWEST_MOVES = 100


def linear_variance(x: np.ndarray, cov: np.ndarray, q: int) -> np.ndarray:
    """Var(x b) for each response's coefficients b, whose covariances are the blocks of `cov`."""
    blocks = cov.reshape(q, x.shape[1], q, x.shape[1])
    return np.column_stack([((x @ blocks[j, :, j]) * x).sum(axis=1) for j in range(q)])


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows to predict: their regressors, and their offset as one column."""

    regressors: Regressors
    offset: np.ndarray

    @classmethod
    def trained(cls, setting: Setting, posterior: Posterior) -> Rows:
        return cls(posterior.regressors, setting.offset + np.zeros((len(posterior.regressors), 1)))

    def take(self, rows: np.ndarray) -> Rows:
        return Rows(self.regressors.take(rows), self.offset[rows])

    def with_rows(self, positions: np.ndarray, rows: Rows) -> Rows:
        """A copy with other rows at some positions."""
        offset = self.offset.copy()
        offset[positions] = rows.offset
        return Rows(self.regressors.with_rows(positions, rows.regressors), offset)


@dataclass(frozen=True, eq=False)
class Link:
    """How rows draw on others: by the weights of a lag, and by kriging their errors."""

    lag: sparse.csr_array | None = None
    kriging: Kriging | None = None

    def take(self, rows: np.ndarray) -> Link:
        lag = None if self.lag is None else self.lag[rows]
        return Link(lag, self.kriging and self.kriging.take(rows))


@dataclass(frozen=True, eq=False)
class Predictor:
    """One kind of prediction from a fit.

    The reduced form is that of the rows `scenario`, under `dependence`: the training rows with any
    values of their terms, or the rows of new periods.
    """

    setting: Setting
    fit: Fit
    posterior: Posterior
    kind: str
    dependence: Dependence
    scenario: Rows

    @classmethod
    def of(cls, setting: Setting, fit: Fit, posterior: Posterior, kind: str) -> Predictor:
        rows = Rows.trained(setting, posterior)
        return cls(setting, fit, posterior, kind, setting.dependence, rows)

    @property
    def linked(self) -> bool:
        """Whether the prediction at a site depends on the other sites."""
        if self.kind == "conditional":
            return self.dependence.spatial
        return self.kind == "reduced" and self.dependence.filter.active

    def link(self, new: NewSites | None) -> Link:
        """Link new sites to the training rows; for None, each of those to the others."""
        if not self.linked:
            return Link()
        lag = self.dependence.filter.weights_to(new)
        if self.kind == "reduced":
            return Link(lag)
        return Link(lag, self.dependence.errors.kriging(self.fit.theta, new))

    @property
    def _r(self) -> np.ndarray:
        return self.dependence.filter.matrix(self.fit.theta, len(self.fit.sigma))

    def _trend(self, rows: Rows) -> np.ndarray:
        return rows.offset + rows.regressors.times(self.posterior.coefficients)

    @cached_property
    def _neighbours(self) -> np.ndarray:
        """What the other rows pass on through a lag: their responses, or the means of those."""
        if self.kind == "conditional":
            return self.setting.design.y
        return self.dependence.filter.solve(self.fit.theta, self._trend(self.scenario))

    @cached_property
    def errors(self) -> np.ndarray:
        """U = Y − W Y R − trend, on the training rows."""
        filtered = self.setting.dependence.filtered(self.fit.theta, self.setting.design.y)
        return filtered - self.setting.offset - self.posterior.trend

    @cached_property
    def _on_lags(self) -> np.ndarray:
        return lag_regression(self.setting, self.posterior)[0]

    @property
    def _lag_cov(self) -> np.ndarray:
        return self.fit.theta_cov[: self._r.size, : self._r.size]

    def mean(self, rows: Rows, link: Link) -> np.ndarray:
        mean = self._trend(rows)
        if link.lag is not None:
            mean += link.lag @ self._neighbours @ self._r
        if link.kriging is not None:
            mean += link.kriging.matrix @ self.errors
        return mean

    def mean_variance(self, rows: Rows, link: Link) -> np.ndarray:
        """The variance of the predicted mean."""
        if self.kind == "reduced" and link.lag is not None:
            return self._reduced_variance(rows.regressors, link.lag)
        lags = None if link.lag is None else link.lag @ self.setting.design.y
        kriging = link.kriging
        if kriging is None:
            return self.estimation_variance(rows.regressors, lags)
        if lags is not None:
            lags -= kriging.matrix @ self.dependence.filter.lags(self.setting.design.y)
        left = rows.regressors.less(kriging.matrix, self.posterior.regressors)
        variance = self.estimation_variance(left, lags)
        unexplained = np.reshape(np.maximum(kriging.variance - kriging.noise, 0), (-1, 1))
        variance += unexplained * np.diag(self.fit.sigma)
        on_errors = self.fit.theta_cov[self._r.size :, self._r.size :]
        kriged = kriging.matrix @ self.errors
        return variance + self.dependence.errors.kriging_variance(self.fit.theta, on_errors, kriged)

    def noise_variance(self, link: Link, weights: np.ndarray | float) -> np.ndarray:
        """What an observation adds to that, given its case weight."""
        sigma = np.diag(self.fit.sigma)
        if self.kind == "reduced" and link.lag is not None:
            return self._marginal_variance / weights
        if link.kriging is not None:
            return sigma * link.kriging.noise / weights
        errors = self.dependence.errors
        whole = errors.unweighted_variance(self.fit.theta)
        return sigma * (whole + (errors.marginal_variance(self.fit.theta) - whole) / weights)

    @cached_property
    def _marginal_variance(self) -> np.ndarray:
        return self.dependence.marginal_variance(self.fit.theta, self.fit.sigma)

    def estimation_variance(self, rows: Regressors, lags: np.ndarray | None = None) -> np.ndarray:
        """The variance of `rows` β + `lags` R under the model."""
        q = len(self.fit.sigma)
        variance = np.outer(self.posterior.leverage(rows), np.diag(self.fit.sigma))
        if not self._r.size:
            return variance
        slopes = (0 if lags is None else lags) - rows.times(self._on_lags)
        return variance + linear_variance(slopes, np.nan_to_num(self._lag_cov), q)

    def _reduced_variance(self, rows: Regressors, lag: sparse.csr_array) -> np.ndarray:
        """The delta method: move (β, R) along each root of their covariance, and add squares."""
        theta = self.fit.theta
        mean_filter = self.dependence.filter
        means = self._neighbours
        n, q = means.shape
        root = self.posterior.sketch(max(_FEWEST_MOVES, _MOVED_VALUES // n))
        known = not np.isnan(self._lag_cov).any()
        r_moves = np.linalg.cholesky(self._lag_cov) if known else np.zeros((q * q, 0))
        r_moves = r_moves.reshape(q, q, -1).transpose(1, 2, 0)
        given_r = np.einsum("ka,jb->kabj", root, np.linalg.cholesky(self.fit.sigma))
        given_r = given_r.reshape(len(root), root.shape[1] * q, q)
        moves = np.hstack([-np.tensordot(self._on_lags, r_moves, 1), given_r])
        r_moves = np.hstack([r_moves, np.zeros((q, given_r.shape[1], q))])
        variance = np.zeros((len(rows), q))
        for cases in row_slices(moves.shape[1], q * max(n, len(rows)), 1 << 22):
            d_beta = moves[:, cases]
            d_r = r_moves[:, cases]
            d_trend = self.scenario.regressors.times(d_beta)
            d_means = mean_filter.solve(
                theta, d_trend + np.tensordot(mean_filter.lags(means), d_r, 1)
            )
            change = rows.times(d_beta) + np.tensordot(lag @ means, d_r, 1)
            variance += ((change + lagged(lag, d_means) @ self._r) ** 2).sum(axis=1)
        return variance
