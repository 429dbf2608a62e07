"""A fit beside its setting: the numbers that its tables, words and figures all draw on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.special import chdtrc

from spatialreg.blocks import add
from spatialreg.dependence.base import Optimum
from spatialreg.dependence.composed import Dependence
from spatialreg.dependence.error import AutoregressiveErrors
from spatialreg.dependence.models import INDEPENDENT
from spatialreg.likelihood import kenward_roger
from spatialreg.likelihood.posterior import Posterior
from spatialreg.likelihood.problem import Likelihood, Problem
from spatialreg.likelihood.search import search
from spatialreg.regression import estimation
from spatialreg.regression.estimation import Fit, Part
from spatialreg.regression.influence import Influence, RowInfluence
from spatialreg.regression.prediction import Predictor, linear_variance
from spatialreg.regression.setting import Setting
from spatialreg.results.inference import Coefficients, Test

T = TypeVar("T")


class Fitted:
    """What follows from a fit and its data. Each figure is computed when it is first needed."""

    def __init__(self, setting: Setting, fit: Fit, posterior: Posterior | None = None) -> None:
        self.setting = setting
        self.fit = fit
        self.nobs = setting.space.size
        if posterior is not None:
            self.posterior = posterior
        self._corrects_joint_tests = (
            fit.reml
            and setting.robust is None
            and bool(setting.dependence.errors.continuous)
            and self.nobs
            <= setting.space.settings.setdefault("kenward_roger.rows", kenward_roger.MOST_ROWS)
        )

    @cached_property
    def posterior(self) -> Posterior:
        return estimation.posterior_of(self.setting, self._likelihood(self.fit.reml), self.fit)

    def gather(self, summarise: Callable[[Fitted], T], combine: Callable[[T, T], T] = add) -> T:
        """Take some sums over the rows. On Dask, those of each block of rows are combined."""
        return summarise(self)

    @cached_property
    def influence(self) -> Influence:
        """What gives the robust covariance of any contrasts."""
        fit = self.fit
        rows = RowInfluence(self.setting, self.posterior, self.setting.design.y, fit.sigma)
        return Influence(self.setting, self.posterior, rows, fit.sigma, fit.theta_cov)

    @cached_property
    def parts(self) -> list[Part]:
        return estimation.parts_of(self.setting.terms, self.fit.choices, self.fit.ridges)

    @property
    def penalised(self) -> bool:
        return any(part.blocks for part in self.parts)

    @property
    def dependence(self) -> Dependence:
        return self.setting.dependence

    @property
    def responses(self) -> tuple[str, ...]:
        return self.setting.design.responses

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of one response's trend."""
        return self.posterior.total_edf if self.penalised else len(self.setting.columns)

    @property
    def df(self) -> float:
        """The degrees of freedom of a prediction's intervals.

        A term that interpolates leaves none for the errors. But then its own variance makes up the
        interval, and that is estimated from all the rows.
        """
        if not isinstance(self.fit.df, np.ndarray):
            return self.fit.df
        return max(self.nobs - self.edf, (self.nobs - len(self.setting.columns)) / 4, 1.0)

    @cached_property
    def all_coefficients(self) -> Coefficients:
        """The fixed coefficients and any R, with the free columns of the penalised terms."""
        names = (*self.setting.columns, *self.dependence.filter.lag_names(self.responses))
        return Coefficients(names, self.responses, self.fit.estimate, self.fit.cov, self.fit.df)

    @property
    def shown(self) -> np.ndarray:
        """The rows of the estimates that are reported: all but the terms' free columns."""
        free = np.s_[len(self.setting.design.columns) : len(self.setting.columns)]
        return np.delete(np.arange(len(self.fit.estimate)), free)

    @cached_property
    def coefficients(self) -> Coefficients:
        found = self.all_coefficients
        rows = self.shown
        flat = np.add.outer(len(found.terms) * np.arange(len(self.responses)), rows).ravel()
        return replace(
            found,
            terms=tuple(found.terms[row] for row in rows),
            estimate=found.estimate[rows],
            cov=found.cov[np.ix_(flat, flat)],
            df=found.df[rows] if isinstance(found.df, np.ndarray) else found.df,
            joint_excess=self._joint_excess if self._corrects_joint_tests else None,
        )

    def _joint_excess(self) -> np.ndarray:
        """Kenward and Roger's addition to the covariance of `coefficients`."""
        lags = len(self.fit.estimate) - len(self.setting.columns)
        excess = np.pad(kenward_roger.excess(self.posterior), (0, lags))
        return np.kron(self.fit.sigma, excess[np.ix_(self.shown, self.shown)])

    def predictor(self, kind: str) -> Predictor:
        return Predictor.of(self.setting, self.fit, self.posterior, kind)

    @cached_property
    def values(self) -> np.ndarray:
        """Each row's mean, given its terms and the responses of the other rows."""
        if not (self.dependence.spatial or self.penalised):
            return self.setting.offset + self.setting.x @ self.fit.estimate
        predictor = self.predictor("conditional")
        return predictor.mean(predictor.scenario, predictor.link(None))

    @property
    def residuals(self) -> np.ndarray:
        return self.setting.design.y - self.values

    @cached_property
    def constant(self) -> bool:
        """Whether the fixed columns span a constant."""
        x = self.setting.x
        if self.setting.design.intercept:
            return True
        return np.allclose(x @ np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0], 1)

    @cached_property
    def rsquared(self) -> np.ndarray:
        """As R's ``lm`` has it: with any case weights, and about the offset."""
        weights = self.dependence.errors.case_weights
        y = self.setting.design.y - self.setting.offset
        centred = y - self.constant * np.average(y, axis=0, weights=weights)
        left = np.average(self.residuals**2, axis=0, weights=weights)
        return 1 - left / np.average(centred**2, axis=0, weights=weights)

    def robust_excess(self, x: np.ndarray) -> np.ndarray:
        """What the sandwich adds to the variance of x B, given the mean of the lags."""
        fit = self.fit
        q = len(fit.sigma)
        p = x.shape[1]
        model = np.outer(((x @ self.posterior.unscaled) * x).sum(axis=1), np.diag(fit.sigma))
        rows = np.hstack([x, x @ self.posterior.on_lags[self.posterior.fixed]])
        robust = linear_variance(rows, np.nan_to_num(fit.cov), q) if p else model
        return np.maximum(robust - model, 0)

    @cached_property
    def _jointly(self) -> bool:
        return self.fit.reml and bool(self.fit.ridges)

    @property
    def parameters(self) -> int:
        """As in statsmodels, Σ is not counted. A ridge that the data chose counts as one."""
        ridges = sum(block.ridge is None for part in self.parts for block in part.untuned)
        fixed = len(self.responses) * len(self.setting.columns)
        return fixed + len(self.dependence.names(self.responses)) + ridges

    def refit(
        self, likelihood: Likelihood, parts: Sequence[Part], precise: bool = True
    ) -> tuple[Optimum, Problem]:
        """Maximise another likelihood, with some of the terms, from where the fit ended."""
        problem = likelihood.problem(estimation.blocks_to_tune(parts, self._jointly))
        score = problem.score(likelihood.reml, estimation.ridges_of(parts))
        start = self.fit.theta if likelihood.dependence.spatial else None
        best = likelihood.best(problem, score, start, precise)
        value = float(best.value + likelihood.reml * likelihood.basis_constant)
        return replace(best, value=value), problem

    def _likelihood(self, reml: bool, dependence: Dependence | None = None) -> Likelihood:
        return estimation.likelihood_of(self.setting, self.setting.design.y, reml, dependence)

    @cached_property
    def llf(self) -> float:
        """The maximum of the full likelihood, which a restricted fit must find anew."""
        if not self.fit.reml:
            return self.fit.llf
        return self.refit(self._likelihood(reml=False), self.parts)[0].value

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.nobs) * self.parameters - 2 * self.llf)

    @cached_property
    def spatial_test(self) -> Test:
        """The likelihood ratio against independent rows, with the same fixed terms."""
        fit = self.fit
        independent = INDEPENDENT.on(self.setting.space, self.dependence.errors.case_weights)
        plain = self._likelihood(fit.reml, independent)
        if self.penalised and not fit.ridges:
            orders = [[choice.best.m] for choice in fit.choices]
            null = search(plain, self.setting.terms, orders)
            gain = fit.choices[-1].best.evidence - null.choices[-1].best.evidence
        else:
            gain = fit.llf - self.refit(plain, self.parts)[0].value
        # A discrete parameter has no meaning without correlation, and is not counted.
        df = len(self.dependence.continuous(self.responses))
        return ratio_test(gain, df, 'the rows are independent (spatial="none")')

    def ratio_for_added_error(self) -> float:
        """The likelihood-ratio statistic for an autoregressive error beside the fit's lag."""
        errors = AutoregressiveErrors(self.setting.space, self.dependence.errors.case_weights)
        likelihood = self._likelihood(self.fit.reml, replace(self.dependence, errors=errors))
        gain = self.refit(likelihood, self.parts, precise=False)[0].value - self.fit.llf
        return max(2 * gain, 0.0)


def ratio_test(gain: float, df: int, null: str) -> Test:
    """The χ² test of a gain in the log-likelihood."""
    statistic = max(0.0, 2 * float(gain))
    return Test("Likelihood-ratio test", null, statistic, float(chdtrc(df, statistic)), df)
