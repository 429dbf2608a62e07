"""The regression model of a Dask DataFrame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialreg import progress
from spatialreg.errors import warn
from spatialreg.likelihood.summed import SummedLikelihood
from spatialreg.regression import estimation
from spatialreg.regression.lazy.analysis import LazyAnalysis
from spatialreg.regression.lazy.results import LazyRegressionResult
from spatialreg.regression.lazy.setting import LazySetting, prepare_lazy
from spatialreg.regression.lazy.totals import LagRegression, first_pass, totals_of
from spatialreg.regression.notes import NOT_CONVERGED
from spatialreg.results.call import Call
from spatialreg.results.model import Model


class LazyRegression(Model):
    """A `spatialreg.Regression` whose rows stay in a Dask DataFrame."""

    def __init__(self, call: Call, setting: LazySetting | None = None) -> None:
        self._lazy = setting or prepare_lazy(call)
        self._setting = self._lazy.sample
        self.call = self._setting.call

    def fit(self) -> LazyRegressionResult:
        """Sum over the partitions, and estimate the model from the totals."""
        self._setting, factor = first_pass(self._lazy)
        with progress.showing(self._setting.progress), estimation.explaining_breakdown():
            return self._solve(factor)

    def _solve(self, factor: np.ndarray) -> LazyRegressionResult:
        totals = totals_of(self._lazy, self._setting, factor)
        setting = replace(self._setting, lag_regression=LagRegression(self._lazy, totals))
        lazy = replace(self._lazy, sample=setting)
        if setting.ordinary:
            fit = estimation.ordinary_fit(totals.ordinary, totals.rows)
            return LazyRegressionResult(self, LazyAnalysis(lazy, fit, totals, factor))
        q = len(setting.design.responses)
        likelihood = SummedLikelihood(setting.x, q, setting.dependence, totals, setting.reml)
        fit, posterior = estimation.maximise(setting, likelihood)
        fitted = LazyAnalysis(lazy, fit, totals, factor, posterior)
        if setting.robust is not None:
            fitted.fit = estimation.with_sandwich(fit, posterior, fitted.influence)
        if not fit.converged:
            warn(NOT_CONVERGED)
        return LazyRegressionResult(self, fitted)
