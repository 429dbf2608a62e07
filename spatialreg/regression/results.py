"""The result of a regression."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.tables import as_table
from spatialreg.errors import NotAvailableError, SpatialRegError, check_choice
from spatialreg.likelihood.posterior import Posterior
from spatialreg.regression import describe, notes, plots, resampling, story, tables
from spatialreg.regression.analysis import Analysis
from spatialreg.regression.diagnostics import variogram
from spatialreg.regression.estimation import Fit, estimate
from spatialreg.regression.prediction import KINDS
from spatialreg.regression.setting import Setting
from spatialreg.regression.significance import nested_test
from spatialreg.regression.targets import Targets
from spatialreg.regression.validation import CrossValidated
from spatialreg.report.content import Panel, Story, Summary
from spatialreg.results.base import Coefficients, Draw, MeanSize, Prediction, fingerprint
from spatialreg.results.inference import Test
from spatialreg.saved import saved


@saved("regression")
class RegressionResult(CrossValidated):
    """A fitted `spatialreg.Regression`."""

    _fit: Fit

    def __init__(self, model: Any, fit: Fit, posterior: Posterior | None = None) -> None:
        super().__init__(model, fit)
        self._setting: Setting = model._setting
        self._fitted = Analysis(self._setting, fit, posterior)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fitted.nobs

    @property
    def fittedvalues(self) -> Any:
        """Each used row's mean, given its terms and the responses at the other sites."""
        return self._per_row(self._fitted.values, self._setting.design.index)

    @property
    def resid(self) -> Any:
        """The responses less `fittedvalues`."""
        return self._per_row(self._fitted.residuals, self._setting.design.index)

    @property
    def rsquared(self) -> float | pd.Series:
        """1 − Σ resid² / Σ (y − ȳ)², by response. With no constant in the model, ȳ is 0."""
        values = self._fitted.rsquared
        return float(values[0]) if len(values) == 1 else pd.Series(values, self._responses)

    @property
    def _responses(self) -> list[str]:
        return list(self._fitted.responses)

    @property
    def llf(self) -> float:
        """The log-likelihood, with penalised coefficients integrated out.

        It is never the restricted one, which cannot compare fixed terms: a REML fit is made again
        by maximum likelihood. ``glance()`` has the restricted one as ``reml_llf``.
        """
        return self._fitted.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Σ is not counted, and a tuned variance counts as one."""
        return self._fitted.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the same count of parameters."""
        return self._fitted.bic

    @property
    def orders(self) -> dict[str, int]:
        """The order of each ``sig`` term."""
        return {part.term.label: part.m for part in self._fitted.parts if part.m is not None}

    @property
    def m(self) -> int:
        """The largest order of a ``sig`` term, and 0 if there is none."""
        return max(self.orders.values(), default=0)

    @property
    def selection(self) -> pd.DataFrame:
        """Each order of each ``sig`` term, with its ridge and its criterion (lower is better)."""
        return tables.selection(self._fitted)

    @property
    def sigma(self) -> pd.DataFrame:
        """Σ, the covariance of one row of errors."""
        return pd.DataFrame(self._fit.sigma, self._responses, self._responses, copy=True)

    @property
    def rho(self) -> float | pd.DataFrame:
        """R of a spatial lag: the effect of the neighbours' response (row) on each response."""
        dependence = self._setting.dependence
        if not dependence.filter.active:
            raise NotAvailableError(
                f'rho belongs to spatial="lag" and "sarar", and this fit has '
                f'spatial="{dependence.name}". See spatial_params.'
            )
        q = len(self._fit.sigma)
        return float(self._fit.estimate[-1, 0]) if q == 1 else self.params.iloc[-q:]

    @property
    def spatial_params(self) -> pd.Series:
        """The entries of `rho`; ``lambda``; or ``range``, ``smoothness`` and ``nugget``."""
        return tables.spatial_parameters(self._fitted)["Estimate"].rename(None)

    @property
    def spatial_bse(self) -> pd.Series:
        """The standard errors of `spatial_params`. The smoothness is discrete, and has none."""
        return tables.spatial_parameters(self._fitted)["Std. Error"].rename(None)

    @property
    def signature_coefs(self) -> Any:
        """The shrunken coefficients of the standardised signature columns, by word."""
        return tables.signature_coefficients(self._fitted)

    @property
    def penalized(self) -> pd.DataFrame:
        """A row for each penalised term, and each block of ``s(traj)``; under it, each response.

        ``edf`` is its effective degrees of freedom, ``sd`` the standard deviation of its random
        part, and ``share`` its share of the variance of the fitted trend. ``statistic`` and
        ``pvalue`` test the term against leaving it out, for all the responses together.
        """
        table = self._fitted.effects.table.copy()
        return table if len(self._responses) > 1 else table.droplevel("response")

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """By group term, such as ``"(1|g)"``: each level's ``estimate`` and ``std_error``."""
        return self._fitted.effects.random()

    @cached_property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        """What a careful reader must know."""
        return tuple(notes.notes(self._fitted))

    def effects(self, term: str, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate what a penalised term does, with pointwise intervals.

        Parameters
        ----------
        term : str
            As in the formula, such as ``"s(x)"`` or ``"s(traj)"``, or only its variable.
        alpha : float
            The intervals cover 1 − alpha.

        Returns
        -------
        DataFrame
            ``response``, ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``. A smooth runs
            over a grid of its variables. A path has ``channel``, ``start`` and ``end``: the mean
            change when that channel rises by one SD within that window. Under a spatial lag these
            are effects on the trend, before they pass to the neighbours.
        """
        return self._fitted.effects.of(self._fitted.effects.find(term), alpha)

    def means(self, factor: str, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the response at each level of a factor, with everything else held level.

        Parameters
        ----------
        factor : str
            A factor of the formula, fixed or as in ``(1|factor)``.
        alpha : float
            The intervals cover 1 − alpha.

        Returns
        -------
        DataFrame
            ``mean``, ``std_error``, ``conf_low`` and ``conf_high``. Other factors are averaged with
            equal weights, numbers are at their means, and smooths are averaged over the rows.
            ``attrs["sed"]`` is the mean standard error of a difference.
        """
        self._need_memory("means()")
        return self._fitted.effects.means(factor, alpha)

    def impacts(self) -> pd.DataFrame:
        """Average the effects of a unit change in each ordinary column, with its lag ``W(x)``.

        Returns
        -------
        DataFrame
            ``direct`` (at the site itself), ``indirect`` (at the others) and ``total``, and their
            standard errors ``direct_se``, ..., by the delta method. The rows are terms, or
            (response, term). Only a spatial lag or a ``W()`` term gives indirect effects.
        """
        return self._fitted.impacts.copy()

    def diagnostics(self) -> pd.DataFrame:
        """Test the decorrelated residuals for what the model has left.

        Returns
        -------
        DataFrame
            Rows ``moran``, ``lm_lag``, ``lm_error``, ``robust_lm_lag``, ``robust_lm_error`` and
            ``breusch_pagan``, under each response if there are several. A lag fit adds
            ``lm_error_given_lag``, and a panel ``serial_correlation``. The columns are
            ``statistic``, its two-sided or χ² ``pvalue``, and ``estimate``, a correlation beside
            its z. After a spatial fit the first three are conservative: read
            ``lm_error_given_lag`` for a lag model, and ``robust_lm_lag`` for an error model.
        """
        return self._fitted.diagnostics.copy()

    def variogram(self) -> pd.DataFrame:
        """Compare the errors of a Matérn fit with its fitted variogram.

        Returns
        -------
        DataFrame
            In up to 15 bins, out to a third of the sites' extent: the mean ``distance``, the
            ``empirical`` and the ``fitted`` semivariance, and the number of ``pairs``. Of more than
            four million pairs, an even sample is used.
        """
        return variogram(self._fitted)

    def lr_test(self, other: Any = None) -> Test:
        """Test by the likelihood ratio: the spatial term, or the difference from another fit.

        Parameters
        ----------
        other : RegressionResult, optional
            A fit to the same rows that is a special case of this one, or holds it. Both likelihoods
            are then full ones. Without it the test is against ``spatial="none"``; with REML or
            ``sig`` terms both likelihoods are then restricted, at the fit's orders.

        Returns
        -------
        Test
            With ``statistic``, ``df`` and ``pvalue``.
        """
        if other is not None:
            return self._test_against(getattr(other, "refit", other))
        if not self._setting.dependence.spatial:
            raise SpatialRegError(
                'lr_test() tests the spatial term, and spatial="none" has none. See diagnostics(), '
                "or pass another fit."
            )
        return self._fitted.spatial_test

    def _test_against(self, other: Any) -> Test:
        if not isinstance(other, RegressionResult) or other._rows() != self._rows():
            raise SpatialRegError(
                "lr_test() needs another regression of the same responses on the same rows. If a "
                "term has gaps, drop its incomplete rows before both fits."
            )
        self._need_memory("lr_test(other)")
        return nested_test(self._fitted, other._fitted)

    def _predict(
        self, newdata: Any, *, coords: Any = None, w: Any = None, kind: str = "conditional"
    ) -> Prediction:
        check_choice("kind", kind, KINDS)
        call = self._setting.call
        if newdata is None and (coords is not None or w is not None):
            raise SpatialRegError("coords= and w= describe new rows. Pass those as newdata too.")
        table = call.table if newdata is None else as_table(newdata, call.formula)
        return Targets(self._fitted, kind, table, coords, w, filled=True).prediction()

    def _predict_held_out(
        self, table: pd.DataFrame, coords: Any = None, w: Any = None
    ) -> Prediction:
        return Targets(self._fitted, "conditional", table, coords, w, filled=False).prediction()

    def _coefficients(self) -> Coefficients:
        return self._fitted.coefficients

    def _mean_size(self) -> MeanSize:
        fitted = self._fitted
        lags = len(self._fit.estimate) - len(self._setting.columns)
        rsquared = None if fitted.dependence.spatial else self.rsquared
        return MeanSize(fitted.edf + lags, fitted.constant, rsquared)

    def _glance(self) -> dict[str, Any]:
        responses = self._responses
        names = ["rsquared"] if len(responses) == 1 else [f"rsquared_{name}" for name in responses]
        figures = {"nobs": self.nobs, "m": self.m, "spatial": self._setting.dependence.name}
        figures |= {"llf": self.llf, "aic": self.aic, "bic": self.bic}
        figures |= {"reml_llf": self._fit.llf} if self._fit.reml else {}
        return figures | dict(zip(names, self._fitted.rsquared.tolist(), strict=True))

    def _summary(self) -> Summary:
        return describe.summary(self._fitted, self.notes, story.findings(self._fitted))

    def _story(self) -> Story:
        return story.story(self._fitted, self._cautions())

    def _panels(self) -> list[Panel]:
        return plots.panels(self._fitted)

    def _simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        self._need_memory("simulate()")
        draws = resampling.simulate(self._fitted, n, rng)
        return draws[:, :, 0] if draws.shape[2] == 1 else draws

    def _resample(self, rng: np.random.Generator) -> Draw:
        fit = estimate(self._setting, resampling.resample(self._fitted, rng), errors=False)[0]
        orders = [choice.best.m for choice in fit.choices]
        chosen = zip(self.orders, orders, strict=True) if len(orders) > 1 else orders or [0]
        return Draw(fit.estimate[self._fitted.shown], tuple(chosen))

    def _choices(self) -> Sequence[Hashable]:
        terms = [term for term in self._setting.terms if term.candidates]
        if len(terms) == 1:
            return list(terms[0].candidates)
        return [(term.label, m) for term in terms for m in term.candidates]

    def _rows(self) -> Hashable:
        return fingerprint(self._setting.design.y)
