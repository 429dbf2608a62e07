"""The result of a GMRF fit."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.blocks import is_lazy
from spatialreg.errors import NotAvailableError
from spatialreg.formula import parse
from spatialreg.gmrf import describe, mixture, plots
from spatialreg.gmrf.analysis import Analysis, lag_reach
from spatialreg.gmrf.fitting import Fit, refit
from spatialreg.gmrf.gridded import ArraySource
from spatialreg.gmrf.local_kriging import record_settings
from spatialreg.gmrf.sources import Source
from spatialreg.report.content import HeldOut, Panel, Story, Summary
from spatialreg.results.base import Coefficients, Draw, Prediction, Result, fingerprint
from spatialreg.results.call import as_code
from spatialreg.results.summary import likelihood_fact
from spatialreg.saved import saved

_MOST_FREQUENCIES = {1: 4096, 2: 256, 3: 64}
_CHEAP_CELLS = 1 << 22


@saved("gmrf")
class GMRFResult(Result):
    """A fitted field on a lattice.

    For a trial, start with `means`, and for a raster with `predict`. `law`, `covariance`,
    `variogram` and `spectral_density` describe the field, and `theta` and `sigma2` how a cell
    follows its neighbours. Lags and offsets count cells. If the data came as an array, so do the
    values for each cell.
    """

    _no_likelihood = (
        "Conditional least squares maximises no likelihood. On a torus, criterion='aic' or 'bic' "
        "fits by the exact one."
    )
    _likelihood_kind = "a full likelihood, with the variance counted"

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(model, fit)
        self._source: Source = model._source
        self._estimate = fit.estimate
        # A saved xarray comes back as a plain array, and the fit remembers its coordinates.
        self._source.response = fit.response
        self._source.axes = fit.axes
        if isinstance(fit.law, mixture.Mixture):
            record_settings(model.call.settings, len(fit.axes))
        self._analysis = Analysis(self._source, model._options, fit, model.call.settings)

    @property
    def nobs(self) -> int:
        """The number of observed cells."""
        return self._source.observed

    @property
    def m(self) -> int:
        """The neighbourhood: the offsets within the m-th smallest distance."""
        return self._estimate.neighbourhood.m

    @property
    def notes(self) -> tuple[str, ...]:
        """What a careful reader must know."""
        return self._fit.notes

    @property
    def sigma2(self) -> float:
        """The variance of a cell given all the others."""
        return self._estimate.sigma2

    @property
    def theta(self) -> Any:
        """θ by offset, with 0 at the centre and outside the neighbourhood.

        For two axes it is a DataFrame, row offset × column offset, and otherwise a Series.
        """
        return self._analysis.labelled(self._analysis.stencil(), "theta")

    @property
    def law(self) -> pd.DataFrame:
        """The covariance behind the trend and kriging: a row for each family that has a `weight`.

        The other columns are the `variance` of the correlated part, the `nugget`, and the
        family's own parameters, with ranges in cells. Under ``law=auto`` they are the medians of
        the laws that were averaged.
        """
        return mixture.parameters(self._fit.law, [axis.name for axis in self._fit.axes])

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each term such as ``(1|block)``, the `estimate` and `std_error` of its levels.

        A table's ``attrs["sd"]`` is the standard deviation of the term.
        """
        fit = self._fit
        source = self._source
        errors = np.sqrt(fit.beta_cov.diagonal())
        tables = {}
        for group, own, variance in zip(
            source.groups, source.group_columns, fit.variances, strict=True
        ):
            table = pd.DataFrame(
                {"estimate": fit.beta[own], "std_error": errors[own]}, group.levels
            )
            table.attrs["sd"] = math.sqrt(variance)
            tables[group.label] = table
        return tables

    def means(self, factor: str, alpha: float = 0.05) -> pd.DataFrame:
        """Give the mean response at each level of a factor, adjusted for the field.

        Other factors are averaged with equal weights, and numbers are held at their means. Under
        ``law=auto`` a mean is what that level would give if it were grown on all of these plots.
        Under a named law it is the trend alone, whose error includes that of the field's level.

        Parameters
        ----------
        factor : str
            A factor's column, as "gen" for ``C(gen)``. For ``(1|gen)`` the means are shrunk.
        alpha : float
            The intervals cover 1 − alpha.

        Returns
        -------
        DataFrame
            By level: ``mean``, ``std_error``, ``conf_low`` and ``conf_high``. ``attrs["sed"]`` is
            the mean standard error of a difference, by which levels are compared. A random
            factor has ``attrs["heritability"]`` too.
        """
        if self._analysis.trend is None:
            raise NotAvailableError(
                "An array has no factors. Fit a table, as in "
                'sr.fit("y ~ C(gen) + gmrf(row, col)", trial).'
            )
        return self._analysis.trend.means(factor, alpha)

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate's `m`, `dim`, `radius`, `contrast`, `criterion` and `selected`."""
        return self._analysis.selection()

    @property
    def llf(self) -> float:
        """The exact log-likelihood on a torus, at the least-squares trend."""
        return super().llf if self._estimate.llf is None else self._estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts the trend, θ and σ²."""
        return super().aic if self._estimate.llf is None else self._information(2.0)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, which counts the trend, θ and σ²."""
        return super().bic if self._estimate.llf is None else self._information(math.log(self.nobs))

    def _information(self, price: float) -> float:
        return -2 * self.llf + price * (len(self._coefficients().terms) + 1)

    @cached_property
    def _fitted(self) -> Any:
        analysis = self._analysis
        return analysis.with_trend(analysis.predictor.fitted(analysis.residual_field()))

    @property
    def fittedvalues(self) -> Any:
        """The trend, plus the conditional mean of each observed cell given the others."""
        return self._source.label(self._fitted.copy())

    @property
    def resid(self) -> Any:
        """The response less the fitted value: the error of predicting a cell from the others."""
        return self._source.label(self._source.values() - self._fitted)

    def covariance(self, max_lag: int = 10) -> Any:
        """Give the fitted covariance at the lags up to `max_lag` cells, laid out as `theta`."""
        law = self._fit.law
        reach = lag_reach(max_lag, [math.inf] * len(law.shape))
        return self._analysis.labelled(law.covariance(reach), "covariance")

    def variogram(self, max_lag: int = 10) -> pd.DataFrame:
        """Compare the fitted with the empirical semivariogram of the detrended field.

        Returns
        -------
        DataFrame
            One row for each lag h, of ±h, that is within `max_lag` cells along every axis and
            that some pair of cells has. The columns are ``distance``, ``fitted``, ``empirical``
            (half the mean squared difference) and ``pairs``.
        """
        analysis = self._analysis
        return analysis.variogram(analysis.residual_field(), self._fit.law.torus, max_lag)

    def spectral_density(self) -> Any:
        """Give the Fourier transform of `covariance`, laid out as `theta`.

        Its mean over all frequencies is the variance.
        The labels are the field's Fourier frequencies in radians a cell, thinned on a long axis.
        """
        axes = []
        most = _MOST_FREQUENCIES[len(self._fit.law.shape)]
        for n in self._fit.law.shape:
            every = -(-n // most)
            axes.append(2 * np.pi * np.arange(-(n // 2 // every) * every, (n + 1) // 2, every) / n)
        return self._analysis.labelled(self._fit.law.density_at(axes), "density", axes)

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        """Krige the missing cells, and predict each observed cell from the others.

        Parameters
        ----------
        newdata : DataFrame or mapping, optional
            The coordinates, replicate and trend variables of the cells; a response is ignored.
            The default is every row of the data, or every cell of an array, in its shape.
        """
        if newdata is not None or options or not isinstance(self._source, ArraySource):
            return super().predict(newdata, **options)
        analysis = self._analysis
        filled = analysis.predictor.filled(analysis.residual_field())
        return self._source.label(analysis.with_trend(filled))

    def _predict(self, newdata: Any) -> Prediction:
        targets = self._source.targets(newdata)
        mean = self._analysis.kriged(targets)
        errors = cache(lambda: self._analysis.kriged_with_error(targets)[1])
        panels = partial(plots.prediction_panels, self._analysis, targets)
        return Prediction(targets.index, [self._fit.response], mean, errors, errors, panels=panels)

    def _held_out(self, always: bool) -> HeldOut | None:
        cheap = not self._is_lazy() and math.prod(self._source.shape) <= _CHEAP_CELLS
        return self._analysis.held_out() if always or cheap else None

    def _simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        self._need_memory("simulate()")
        return self._analysis.simulate(n, rng)

    def _resample(self, rng: np.random.Generator) -> Draw:
        """Draw a field from the fit, give it the same gaps, and estimate the trend, m and θ."""
        source = self._source
        values = np.where(np.isnan(source.values()), np.nan, self._simulate(1, rng)[0])
        beta, found = refit(source, self._analysis.options, self._fit, values)
        dim = self._estimate.neighbourhood.dim
        theta = np.append(found.theta, np.zeros(dim))[:dim]
        return Draw(np.append(beta[: len(source.terms)], theta)[:, None], (found.neighbourhood.m,))

    def _choices(self) -> Sequence[Hashable]:
        return self._estimate.candidates.m.tolist()

    def _coefficients(self) -> Coefficients:
        return self._analysis.coefficients

    def _code(self) -> str:
        """Name the law, where a file of the first release takes it for granted."""
        call = self.model.call
        if "gmrf.law" in call.settings:
            term = parse(call.formula, call.context).specials[0].source
            call = replace(call, formula=call.formula.replace(term, f"{term[:-1]}, law=markov)"))
        return as_code(call, self._model_class)

    def _rows(self) -> Hashable:
        values = self._source.values()
        return values.name if is_lazy(values) else fingerprint(np.ravel(values))

    def _glance(self) -> dict[str, Any]:
        found = self._estimate
        figures = {
            "nobs": self.nobs,
            "m": self.m,
            "dim": found.neighbourhood.dim,
            "sigma2": self.sigma2,
        }
        figures |= {"radius": found.neighbourhood.radius, "cells": found.cells}
        if found.llf is not None:
            figures |= {"llf": self.llf, "aic": self.aic, "bic": self.bic}
        return figures

    def _summary(self) -> Summary:
        more = [] if self._estimate.llf is None else [likelihood_fact(self)]
        return describe.summary(self._analysis, self.model.call.formula, more)

    def _story(self) -> Story:
        return describe.story(self._analysis)

    def _panels(self) -> list[Panel]:
        return plots.panels(self._analysis)
