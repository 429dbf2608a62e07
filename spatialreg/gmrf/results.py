"""The result of a GMRF fit."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.blocks import is_lazy
from spatialreg.errors import check_integer
from spatialreg.gmrf import describe, diagnostics, kriging, plots, variogram
from spatialreg.gmrf.estimate import Estimate
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.gridded import ArraySource
from spatialreg.gmrf.lattice import Axis
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.neighbourhoods import Shape
from spatialreg.gmrf.sources import Source, Targets
from spatialreg.report.content import Panel, Story, Summary
from spatialreg.results.base import Coefficients, Draw, Prediction, Result, fingerprint
from spatialreg.saved import saved

_MOST_FREQUENCIES = {1: 4096, 2: 256, 3: 64}
_MOST_LAGS = 1_000_000


@saved("gmrf.fit")
@dataclass(frozen=True)
class Fit:
    """The trend's coefficients `beta`, and the `estimate` and `law` for the field that is left."""

    response: str
    axes: tuple[Axis, ...]
    beta: np.ndarray
    beta_cov: np.ndarray
    estimate: Estimate
    law: MarkovLaw
    notes: tuple[str, ...]


@saved("gmrf")
class GMRFResult(Result):
    """A fitted field. Beyond the members of every result it has `theta`, `sigma2`, `covariance`,
    `variogram` and `spectral_density`.

    Lags and offsets count cells. If the data came as an array, so do the values for each cell.
    """

    _no_likelihood = (
        "Conditional least squares maximises no likelihood. On a torus, criterion='aic' or 'bic' "
        "fits by the exact one."
    )

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(model, fit)
        self._source: Source = model._source
        self._estimate = fit.estimate
        # A saved xarray comes back as a plain array, and the fit remembers its coordinates.
        self._source.response = fit.response
        self._source.axes = fit.axes
        # θ's own law predicts a cell from its neighbours, and the calibrated one does the rest.
        self._law = fit.law
        self._local = fit.estimate.law(fit.law.shape, fit.law.torus, self._source.inflation)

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
        neighbourhood = self._estimate.neighbourhood
        stencil = np.zeros([2 * r + 1 for r in neighbourhood.reach])
        for offsets in (neighbourhood.offsets, -neighbourhood.offsets):
            stencil[tuple((neighbourhood.reach + offsets).T)] = self._estimate.theta[
                neighbourhood.parameter
            ]
        return self._by_lag(stencil, "theta")

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate's `m`, `dim`, `radius`, `contrast`, `criterion` and `selected`."""
        found = self._estimate.candidates
        columns = {
            key: getattr(found, key) for key in ("m", "dim", "radius", "contrast", "criterion")
        }
        if self._estimate.llf is not None:
            columns["criterion"] = found.criterion + found.constant * len(self._fit.beta)
        return pd.DataFrame(columns | {"selected": found.m == self.m})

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
    def _predictor(self) -> kriging.Predictor:
        return kriging.Predictor(self._law, self._local)

    @cached_property
    def _sample(self) -> diagnostics.Sample:
        return diagnostics.take_sample(self._residual_field(), self._local)

    def _residual_field(self) -> Field:
        return self._source.residual_field(self._fit.beta)

    def _with_trend(self, fields: Field) -> Any:
        return self._source.read(fields) + self._source.trend(self._fit.beta)

    @cached_property
    def _fitted(self) -> Any:
        return self._with_trend(self._predictor.fitted(self._residual_field()))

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
        reach = self._reach(max_lag, [math.inf] * len(self._law.shape))
        return self._by_lag(self._law.covariance(reach), "covariance")

    def variogram(self, max_lag: int = 10) -> pd.DataFrame:
        """Compare the fitted with the empirical semivariogram of the detrended field.

        Returns
        -------
        DataFrame
            One row for each lag h, of ±h, that is within `max_lag` cells along every axis and
            that some pair of cells has. The columns are ``distance``, ``fitted``, ``empirical``
            (half the mean squared difference) and ``pairs``.
        """
        return self._variogram(self._residual_field(), self._law.torus, max_lag)

    def _variogram(self, field: Field, torus: bool, max_lag: int) -> pd.DataFrame:
        reach = self._reach(max_lag, [n // 2 if torus else n - 1 for n in field.shape[1:]])
        covariance = self._law.covariance(reach)
        lags = self._lag_index(reach)
        empirical, pairs = variogram.empirical(field, reach, torus)
        columns = {
            "distance": np.linalg.norm(lags.to_frame(), axis=1),
            "fitted": (covariance[reach] - covariance).ravel(),
            "empirical": empirical.ravel(),
            "pairs": pairs.ravel(),
        }
        half = pd.DataFrame(columns, lags).iloc[len(lags) // 2 + 1 :]
        return half[half["pairs"] > 0].sort_values("distance", kind="stable")

    def spectral_density(self) -> Any:
        """Give the Fourier transform of `covariance`, laid out as `theta`.

        Its mean over all frequencies is the variance.
        The labels are the field's Fourier frequencies in radians a cell, thinned on a long axis.
        """
        axes = []
        most = _MOST_FREQUENCIES[len(self._law.shape)]
        for n in self._law.shape:
            every = -(-n // most)
            axes.append(2 * np.pi * np.arange(-(n // 2 // every) * every, (n + 1) // 2, every) / n)
        return self._labelled(self._law.density_at(axes), axes, "density")

    def _reach(self, max_lag: int, longest: Sequence[float]) -> Shape:
        lag = check_integer("max_lag", max_lag)
        reach = tuple(int(min(lag, n)) for n in longest)
        limits.check("lags", math.prod(2 * r + 1 for r in reach), _MOST_LAGS, "Lower max_lag.")
        return reach

    def _index(self, labels: Sequence[Any]) -> pd.Index:
        index = pd.MultiIndex.from_product(labels, names=[axis.name for axis in self._fit.axes])
        return index if len(labels) > 1 else index.get_level_values(0)

    def _lag_index(self, reach: Shape) -> pd.Index:
        return self._index([np.arange(-r, r + 1) for r in reach])

    def _labelled(self, values: np.ndarray, labels: Sequence[Any], name: str) -> Any:
        series = pd.Series(values.ravel(), self._index(labels), name=name)
        return series.unstack() if len(labels) == 2 else series

    def _by_lag(self, values: np.ndarray, name: str) -> Any:
        return self._labelled(values, [np.arange(n) - n // 2 for n in values.shape], name)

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
        return self._source.label(self._with_trend(self._predictor.filled(self._residual_field())))

    def _predict(self, newdata: Any) -> Prediction:
        targets = self._source.targets(newdata)
        mean = targets.x @ self._fit.beta + self._kriged(targets, [], False)[0][:, 0]

        @cache
        def errors() -> np.ndarray:
            kriged, variance = self._kriged(targets, self._source.term_fields(), True)
            left = targets.x - kriged[:, 1:]
            return np.sqrt(variance + np.sum(left @ self._fit.beta_cov * left, axis=1).clip(0))

        return Prediction(targets.index, [self._fit.response], mean, errors, errors)

    def _kriged(self, targets: Targets, more: list[Field], variances: bool) -> kriging.Estimates:
        known = ~np.isnan(targets.cells).any(axis=1) & ~np.isnan(targets.x).any(axis=1)
        cells = targets.cells[known].astype(np.int64)
        layers = [self._residual_field(), *more]
        if self._law.torus:
            cells[:, 1:] %= self._law.shape
        mean = np.full((len(known), len(layers)), np.nan)
        variance = np.full(len(known), np.nan)
        fetch = kriging.fetcher(layers, self._law.torus)
        mean[known], variance[known] = self._predictor.at(fetch, cells, len(layers), variances)
        return mean, variance

    def _simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        self._need_memory("simulate()")
        shape = self._source.shape
        advice = "Ask for fewer draws at once."
        limits.check("simulated cells", n * math.prod(shape), limits.ARRAY_VALUES, advice)
        drawn = np.concatenate(list(self._law.draws(n * shape[0], rng)))
        return self._with_trend(drawn.reshape(n, *shape))

    def _resample(self, rng: np.random.Generator) -> Draw:
        """Draw a field from the fit, give it the same gaps, and fit it as the data were."""
        values = np.where(np.isnan(self._source.values()), np.nan, self._simulate(1, rng)[0])
        beta, found, _ = self.model._estimate(values)
        dim = self._estimate.neighbourhood.dim
        theta = np.append(found.theta, np.zeros(dim))[:dim]
        return Draw(np.append(beta, theta)[:, None], (found.neighbourhood.m,))

    def _choices(self) -> Sequence[Hashable]:
        return self._estimate.candidates.m.tolist()

    def _coefficients(self) -> Coefficients:
        found = self._estimate
        names = [f"theta[{','.join(map(str, offset))}]" for offset in found.neighbourhood.leaders]
        # The trend is linear in the field and θ quadratic, so the two are uncorrelated.
        cov = np.zeros((len(self._fit.beta) + len(names),) * 2)
        cov[: len(self._fit.beta), : len(self._fit.beta)] = self._fit.beta_cov
        cov[len(self._fit.beta) :, len(self._fit.beta) :] = found.cov
        values = np.append(self._fit.beta, found.theta)[:, None]
        df = self.nobs - len(self._fit.beta) if self._source.large_trend else math.inf
        return Coefficients((*self._source.terms, *names), (self._fit.response,), values, cov, df)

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
        return describe.summary(self)

    def _story(self) -> Story:
        return describe.story(self)

    def _panels(self) -> list[Panel]:
        return plots.panels(self)
