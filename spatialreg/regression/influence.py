"""What each row adds to the estimates, and the robust covariances that follow from it."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from spatialreg.dependence.base import RowScores
from spatialreg.likelihood.posterior import Posterior
from spatialreg.regression import sandwich
from spatialreg.regression.setting import Setting
from spatialreg.spatial.panel import panel_of


def _levels_within(indicators: sparse.csr_array, groups: np.ndarray) -> np.ndarray:
    """The group that holds each level of a term; or −1 for all, if any level spans two groups."""
    entries = indicators.tocoo()
    within = np.full(indicators.shape[1], -1)
    within[entries.col] = groups[entries.row]
    nested = (within[entries.col] == groups[entries.row]).all()
    return within if nested else np.full_like(within, -1)


class RowSource(Protocol):
    """The rows of a fit, or fewer that have the same sums within their `groups`."""

    groups: tuple[np.ndarray, ...]

    def levels_within(self, block: int) -> list[np.ndarray]:
        """For each grouping, the group that holds each level of a block of indicators."""

    def scores(self, contrasts: np.ndarray) -> tuple[np.ndarray, RowScores]:
        """What each row adds to contrasts of β, and its centred scores in the dependence."""


class RowInfluence:
    """The `RowSource` of rows in memory, with responses `y`."""

    def __init__(
        self, setting: Setting, posterior: Posterior, y: np.ndarray, sigma: np.ndarray
    ) -> None:
        assert setting.robust is not None
        self.groups = setting.robust.groups
        self._dependence = setting.dependence
        self._posterior = posterior
        self._y = y
        self._sigma = sigma
        filtered = setting.dependence.filtered(posterior.theta, y)
        self._errors = posterior.whiten(filtered - setting.offset - posterior.trend)

    def levels_within(self, block: int) -> list[np.ndarray]:
        columns = self._posterior.problem.blocks[block].columns
        return [_levels_within(columns, groups) for groups in self.groups]

    def direct(self, contrasts: np.ndarray) -> np.ndarray:
        """What each row adds to contrasts of β, given the dependence."""
        posterior = self._posterior
        levers = posterior.whiten(posterior.regressors.times(posterior.solve(contrasts.T)))
        return sandwich.influences(levers, self._errors)

    @cached_property
    def of_dependence(self) -> RowScores:
        """The scores in the parameters of the dependence, before they are centred."""
        posterior = self._posterior
        lags = self._dependence.filter.lags(self._y) - posterior.regressors.times(posterior.on_lags)
        lags = posterior.whiten(lags) if lags.size else lags
        return self._dependence.row_scores(posterior.theta, lags, self._errors, self._sigma)

    def scores(self, contrasts: np.ndarray) -> tuple[np.ndarray, RowScores]:
        own = self.of_dependence.own
        shared = self.of_dependence.shared
        centred = RowScores(own - own.mean(axis=0), shared - shared.mean(axis=0))
        return self.direct(contrasts), centred


class Influence:
    """The rows' scores under a fit, and the groups in which they may be correlated.

    A random intercept whose level lies within one group counts as one more row of that group, so
    its variance is estimated too. The other penalised blocks keep the variance of their prior.
    """

    def __init__(
        self,
        setting: Setting,
        posterior: Posterior,
        rows: RowSource,
        sigma: np.ndarray,
        theta_cov: np.ndarray,
    ) -> None:
        assert setting.robust is not None
        self._setting = setting
        self._robust = setting.robust
        self._posterior = posterior
        self._rows = rows
        self._sigma = sigma
        self._theta_cov = theta_cov
        self._groups = list(rows.groups)
        self._nested = np.zeros(len(posterior.coefficients), bool)
        self._nested_edf = 0.0
        for j in posterior.problem.order:
            if sparse.issparse(posterior.problem.blocks[j].columns):
                self._join_groups(j)

    def _join_groups(self, number: int) -> None:
        within = self._rows.levels_within(number)
        if any((labels >= 0).any() for labels in within):
            self._groups = list(map(np.append, self._groups, within))
            self._nested[self._posterior.slices[number]] = True
            self._nested_edf += self._posterior.edf[number]

    def _of_dependence(self, scores: RowScores) -> tuple[np.ndarray, np.ndarray]:
        """What each row adds to the parameters of the dependence: alone, and with other rows."""
        posterior = self._posterior
        nested = self._nested
        weighted = posterior.swept.ridges[nested, None] * posterior.coefficients[nested]
        of_levels = sandwich.influences(
            posterior.on_lags[nested], weighted @ np.linalg.inv(self._sigma)
        )
        of_levels -= of_levels.sum(axis=0) / max(len(of_levels), 1)
        of_levels = np.pad(of_levels, ((0, 0), (0, len(self._theta_cov) - of_levels.shape[1])))
        bread = np.nan_to_num(self._theta_cov)
        own = np.vstack([scores.own, np.zeros_like(of_levels)])
        shared = np.vstack([scores.shared, of_levels])
        return np.nan_to_num(own) @ bread, np.nan_to_num(shared) @ bread

    def covariance(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of some contrasts of β and of the dependence, and each one's df.

        The contrasts come first, one response after another.
        """
        posterior = self._posterior
        nested = self._nested
        ridges = posterior.swept.ridges
        directions = posterior.solve(contrasts.T)
        direct, scores = self._rows.scores(contrasts)
        levers = -ridges[nested, None] * directions[nested]
        direct = np.vstack([direct, sandwich.influences(levers, posterior.coefficients[nested])])
        own, shared = self._of_dependence(scores)
        through_lags = np.kron(np.eye(len(self._sigma)), -(contrasts @ posterior.on_lags).T)
        through_lags = np.pad(through_lags, ((0, own.shape[1] - len(through_lags)), (0, 0)))

        def summed(adder: sparse.csr_array | None, together: float) -> np.ndarray:
            # Two rows each hold half of their product, which adds up only if they are `together`.
            parts = [direct, own + np.sqrt(2 / (1 + together)) * shared]
            first, second = parts if adder is None else (adder @ part for part in parts)
            return np.hstack([first + second @ through_lags, second])

        cov, df = self._meat(summed)
        # What shrinking leaves of the other blocks in the residuals is uncertain too.
        prior = directions[~nested] * np.sqrt(ridges[~nested, None])
        size = direct.shape[1]
        cov[:size, :size] += np.kron(self._sigma, prior.T @ prior)
        unknown = size + np.flatnonzero(~(np.diag(cov)[size:] > 0))
        cov[unknown] = cov[:, unknown] = np.nan
        return cov, df

    def _meat(self, summed: sandwich.Summed) -> tuple[np.ndarray, np.ndarray]:
        space = self._setting.space
        n = space.size
        used = self._posterior.total_edf - self._nested_edf
        panel = panel_of(space)
        if self._robust.name == "panel" and panel is not None:
            return sandwich.panel_meat(summed, self._groups[0], self._groups[1], len(panel.periods))
        if self._robust.name == "cluster":
            cov = sandwich.cluster_meat(summed, self._groups, self._together) * (n - 1) / (n - used)
        else:
            cov = sandwich.meat(summed(None, 0.0), self._robust, space) * n / (n - used)
        return cov, np.full(len(cov), np.inf)

    def _together(self, groups: np.ndarray) -> float:
        """The share of the links that join two rows of one group."""
        if not self._setting.dependence.spatial:
            return 0.0
        links = self._setting.space.weights.tocoo()
        return float(np.average(groups[links.row] == groups[links.col], weights=links.data**2))
