"""A fit whose rows lie elsewhere. Its tables are those of `Analysis`, from gathered sums."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spatialreg.blocks import add
from spatialreg.dependence.composed import Dependence
from spatialreg.likelihood.posterior import Posterior
from spatialreg.likelihood.problem import Likelihood
from spatialreg.likelihood.summed import SummedLikelihood, Totals
from spatialreg.regression.analysis import Analysis
from spatialreg.regression.diagnostics import diagnostics
from spatialreg.regression.estimation import Fit
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.influence import Influence
from spatialreg.regression.lazy.blocks import PartialSetting
from spatialreg.regression.lazy.diagnostics import gathered_sums
from spatialreg.regression.lazy.influence import CondensedRows
from spatialreg.regression.lazy.setting import LazySetting, refuse
from spatialreg.regression.lazy.totals import spans
from spatialreg.regression.setting import Setting
from spatialreg.spatial.space import Space

T = TypeVar("T")

_SHOWN_ROWS = 5_000


class _Summed(Analysis):
    """Some rows, under the estimates and the totals of all the rows."""

    def __init__(
        self, setting: Setting, fit: Fit, totals: Totals, posterior: Posterior | None = None
    ) -> None:
        super().__init__(setting, fit, posterior)
        self.totals = totals

    def _likelihood(self, reml: bool, dependence: Dependence | None = None) -> Likelihood:
        dependence = dependence or self.dependence
        return SummedLikelihood(self.setting.x, len(self.responses), dependence, self.totals, reml)


@dataclass(frozen=True, eq=False)
class Estimates:
    """What a worker needs to know of a fit. Only a prediction's errors need `on_lags`."""

    fit: Fit
    totals: Totals
    on_lags: tuple[np.ndarray, np.ndarray] | None = None

    def on(self, setting: PartialSetting) -> Fitted:
        """Put a block of rows under the fit."""
        on_lags = self.on_lags
        if on_lags is not None:
            setting = replace(setting, lag_regression=lambda _: on_lags)
        return _Summed(setting, self.fit, self.totals)

    def summarise(self, summarise: Callable[[Fitted], T], setting: PartialSetting) -> T:
        return summarise(self.on(setting))


class LazyAnalysis(_Summed):
    """The whole fit. The rows that it holds are a sample, and `factor` is that of all rows."""

    def __init__(
        self,
        lazy: LazySetting,
        fit: Fit,
        totals: Totals,
        factor: np.ndarray,
        posterior: Posterior | None = None,
    ) -> None:
        super().__init__(lazy.sample, fit, totals, posterior)
        self.lazy = lazy
        self._factor = factor

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out what was computed from these, since factorisations cannot be pickled."""
        return type(self), (self.lazy, self.fit, self.totals, self._factor)

    def gather(self, summarise: Callable[[Fitted], T], combine: Callable[[T, T], T] = add) -> T:
        estimates = Estimates(self.fit, self.totals)
        return self.lazy.gather(partial(estimates.summarise, summarise), combine)

    @cached_property
    def influence(self) -> Influence:
        fit = self.fit
        rows = CondensedRows(self)
        return Influence(self.setting, self.posterior, rows, fit.sigma, fit.theta_cov)

    @cached_property
    def constant(self) -> bool:
        return spans(self._factor, len(self.setting.columns), 0)

    @cached_property
    def rsquared(self) -> np.ndarray:
        first = 1 + len(self.setting.columns)
        y = self._factor[int(self.constant) :, first : first + len(self.responses)]
        left = np.diag(self.totals.ordinary.residual)
        if self.dependence.spatial or self.penalised:
            left = self.gather(_residual_squares)
        return 1 - left / (y**2).sum(axis=0)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        if self.lazy.shuffled is None:
            refuse("diagnostics() of one map", "Pass panel= if sites are seen repeatedly")
        return diagnostics(self, gathered_sums)

    @cached_property
    def shown_rows(self) -> Analysis:
        """The fit as its figures show it: by a sample of the rows, which have no places."""
        if self.lazy.shuffled is None:
            return self
        parts = self.gather(partial(_thinned, _SHOWN_ROWS / self.nobs))
        y, values = np.hsplit(np.vstack(parts), 2)
        shown = LazyAnalysis(self.lazy, self.fit, self.totals, self._factor, self.posterior)
        shown.rsquared = self.rsquared
        shown.effects = self.effects
        if self.spills_over:
            shown.impacts = self.impacts
        shown.values = values
        shown.setting = replace(
            self.setting,
            unlagged=replace(self.setting.design, y=y),
            dependence=self.dependence.model.on(Space(None, None, 1, True, y)),
        )
        return shown


def _residual_squares(fitted: Fitted) -> np.ndarray:
    return (fitted.residuals**2).sum(axis=0)


def _thinned(share: float, fitted: Fitted) -> list[np.ndarray]:
    drawn = np.random.default_rng(0).random(fitted.nobs) < share
    return [np.hstack([fitted.setting.design.y, fitted.values])[drawn]]
