"""The errors of a panel's new periods: their variances, and what filled responses say of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.blocks import row_slices
from spatialreg.dependence.composed import Dependence
from spatialreg.regression.estimation import Fit
from spatialreg.spatial.multiplier import probe_blocks
from spatialreg.spatial.panel import PanelSpace


@dataclass(frozen=True, eq=False)
class NewLevels:
    """Each row's level of a random intercept, or −1 if the fit knows it, and its variance in Σ."""

    codes: np.ndarray
    variance: float

    def take(self, rows: np.ndarray) -> NewLevels:
        return replace(self, codes=self.codes[rows])

    def roots(self, period: np.ndarray) -> Iterator[np.ndarray]:
        """Columns whose products are the covariance of the intercepts within each period."""
        codes = pd.Series(self.codes).where(self.codes >= 0)
        number = codes.groupby(period).rank(method="dense").fillna(0).to_numpy(int) - 1
        count = number.max() + 1
        for block in row_slices(count, len(number)):
            yield (number[:, None] == np.arange(count)[block]) * np.sqrt(self.variance)


@dataclass(frozen=True, eq=False)
class NewPeriods:
    """Rows in periods that a fit has not seen, with its `dependence` among them."""

    dependence: Dependence
    fit: Fit
    levels: Sequence[NewLevels]

    @property
    def _space(self) -> PanelSpace:
        assert isinstance(self.dependence.space, PanelSpace)
        return self.dependence.space

    @property
    def count(self) -> int:
        """The number of periods."""
        return len(self._space.panel.periods)

    def _responses(self, errors: np.ndarray) -> np.ndarray:
        """Give columns of errors the covariance Σ, and pass them through any lag."""
        cases = np.einsum("ik,ab->ikba", errors, np.linalg.cholesky(self.fit.sigma))
        cases = cases.reshape(len(errors), -1, len(self.fit.sigma))
        return self.dependence.filter.solve(self.fit.theta, cases)

    def _level_roots(self) -> Iterator[np.ndarray]:
        for levels in self.levels:
            yield from map(self._responses, levels.roots(self._space.panel.period))

    def _noise_roots(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for block in blocks:
            yield self._responses(self.dependence.errors.colour(self.fit.theta, block))

    def _squares(self, roots: Iterable[np.ndarray]) -> np.ndarray:
        zeros = np.zeros((self._space.size, len(self.fit.sigma)))
        return sum(((root**2).sum(axis=1) for root in roots), zeros)

    def level_variance(self) -> np.ndarray:
        """What new levels add to the variance of each response, also through the neighbours."""
        return self._squares(self._level_roots())

    def noise_variance(self) -> np.ndarray:
        """What the errors add to it."""
        return self._squares(self._noise_roots(probe_blocks(self._space.probes)))

    def given(self, departures: np.ndarray) -> np.ndarray:
        """Predict each row's departure from its mean, from those of the other rows of its period.

        `departures` is NaN where a response is blank. The outcome stacks the predictions, and what
        is left of `level_variance` and `noise_variance`. It is NaN in a period that is all blank.
        """
        found = np.full((3, *departures.shape), np.nan)
        weights = self.dependence.errors.case_weights
        for pattern in self._space.patterns:
            noise = None
            for rows in pattern.rows:
                if np.isnan(departures[rows]).all():
                    continue
                period = self._period(rows)
                if noise is None or weights is not None:
                    noise = period._noise_covariance()
                shift, variance = _from_other_rows(noise, departures[rows])
                total = variance
                if roots := list(period._level_roots()):
                    covariance = noise + sum(map(_covariance, roots))
                    shift, total = _from_other_rows(covariance, departures[rows])
                found[:, rows] = shift, total - variance, variance
        return found

    def _period(self, rows: np.ndarray) -> NewPeriods:
        """The rows of one period, by themselves."""
        panel = self._space.panel
        alone = replace(panel.take(rows), site=panel.site[rows], sites=panel.sites)
        weights = self.dependence.errors.case_weights
        dependence = self.dependence.on(
            PanelSpace(self._space.sites, alone), None if weights is None else weights[rows]
        )
        return NewPeriods(dependence, self.fit, [levels.take(rows) for levels in self.levels])

    def _noise_covariance(self) -> np.ndarray:
        n = self._space.size
        advice = 'Leave the responses of new periods blank, or pass kind="reduced".'
        size = n * len(self.fit.sigma)
        limits.check("responses in one new period", size, limits.COVARIANCE_POINTS, advice)
        return _covariance(next(self._noise_roots([np.eye(n)])))


def _covariance(root: np.ndarray) -> np.ndarray:
    """The covariance of all the responses, row after row, from rows × cases × responses."""
    flat = root.transpose(0, 2, 1).reshape(-1, root.shape[1])
    return flat @ flat.T


def _from_other_rows(covariance: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Condition on all the values, and then take each row's own out again."""
    q = values.shape[1]
    seen = np.flatnonzero(~np.isnan(values.ravel()))
    precision = np.linalg.inv(covariance[np.ix_(seen, seen)])
    weights = covariance[:, seen] @ precision
    surprises = precision @ values.ravel()[seen]
    mean = (covariance[:, seen] @ surprises).reshape(values.shape)
    variance = covariance.diagonal() - (weights * covariance[:, seen]).sum(axis=1)
    variance = variance.reshape(values.shape)
    for row in np.unique(seen // q):
        own = np.flatnonzero(seen // q == row)
        on_own = weights[row * q : (row + 1) * q, own]
        undone = on_own @ np.linalg.inv(precision[np.ix_(own, own)])
        mean[row] -= undone @ surprises[own]
        variance[row] += (undone * on_own).sum(axis=1)
    return mean, variance
