"""A fit with its data: what the result, its words and its figures are all computed from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.errors import check_integer
from spatialreg.gmrf import diagnostics, fields, kriging, simulation, trial, variogram
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.fitting import Fit
from spatialreg.gmrf.kriging import Estimates, Predictor
from spatialreg.gmrf.local_kriging import LocalKriging
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.mixture import Mixture
from spatialreg.gmrf.neighbourhoods import Shape
from spatialreg.gmrf.options import Options
from spatialreg.gmrf.sources import Source, Targets
from spatialreg.gmrf.tabular import TableSource
from spatialreg.report.content import HeldOut
from spatialreg.results.inference import Coefficients, critical_value

_MOST_LAGS = 1_000_000
_HELD_OUT_CELLS = 1_000
_HIDDEN_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Filled:
    """A field without gaps, and the standard error of each cell that was missing."""

    values: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True, eq=False)
class Analysis:
    """The `fit` of a `source`. `settings` are the constants that are saved with it."""

    source: Source
    options: Options
    fit: Fit
    settings: dict[str, Any]

    @cached_property
    def local(self) -> MarkovLaw:
        """θ's own law, which predicts a cell from its neighbours. The fit's law does the rest."""
        law = self.fit.law
        return self.fit.estimate.law(law.shape, law.torus, self.source.inflation)

    @cached_property
    def predictor(self) -> Predictor | LocalKriging:
        law = self.fit.law
        if isinstance(law, MarkovLaw):
            return Predictor(law, self.local, self.settings)
        near = self.local if self.fit.estimate.available else None
        return LocalKriging(law, near, self.residual_field(), self.source.observed, self.settings)

    @cached_property
    def sample(self) -> diagnostics.Sample:
        return diagnostics.take_sample(self.residual_field(), self.local)

    def residual_field(self) -> Field:
        return self.source.residual_field(self.fit.beta)

    def with_trend(self, field: Field) -> Any:
        """Give the values of a detrended field, with the trend put back."""
        return self.source.read(field) + self.source.trend(self.fit.beta)

    @cached_property
    def coefficients(self) -> Coefficients:
        """The fixed effects, and then θ."""
        source = self.source
        found = self.fit.estimate
        fixed = len(source.terms)
        names = [f"theta[{','.join(map(str, offset))}]" for offset in found.neighbourhood.leaders]
        # The trend is linear in the field and θ quadratic, so the two are uncorrelated.
        cov = np.zeros((fixed + len(names),) * 2)
        cov[:fixed, :fixed] = self.fit.beta_cov[:fixed, :fixed]
        cov[fixed:, fixed:] = found.cov
        values = np.append(self.fit.beta[:fixed], found.theta)[:, None]
        df = source.observed - fixed if source.large_trend else math.inf
        return Coefficients((*source.terms, *names), (self.fit.response,), values, cov, df)

    @cached_property
    def trend(self) -> trial.Trend | None:
        """The trend of a formula, whose factors have means."""
        source = self.source
        if not isinstance(source, TableSource):
            return None
        return trial.trend_of(source, self.fit, self.options.law == "auto")

    @cached_property
    def treatment(self) -> trial.Treatment | None:
        """The factor that is compared, if the data are a trial and the trend is by GLS."""
        if self.trend is None or not isinstance(self.fit.law, Mixture):
            return None
        return trial.find_treatment(self.trend.source)

    def fertility(self) -> np.ndarray:
        """Give what each plot would yield, against the mean, with one treatment throughout."""
        assert self.trend and self.treatment and isinstance(self.predictor, LocalKriging)
        others = self.fit.beta.copy()
        others[self.treatment.columns] = 0.0
        source = self.trend.source
        field = self.predictor.smoothed(self.residual_field()) + source.placed(source.trend(others))
        return field - np.nanmean(field)

    @property
    def gaps(self) -> int:
        """The missing cells that a report fills: none if their trend takes other columns."""
        source = self.source
        constant = set(source.terms) <= {"Intercept"} and not source.groups
        fills = constant and isinstance(self.fit.law, Mixture)
        return fills * (math.prod(source.shape) - source.observed)

    @cached_property
    def filled(self) -> Filled:
        """The first replicate of the `sample`, with its gaps kriged."""
        values = self.sample.field[0] + self.fit.beta.sum()
        missing = np.isnan(values)
        cells = np.pad(np.argwhere(missing) + self.sample.corner, ((0, 0), (1, 0)))
        x = np.ones((len(cells), len(self.fit.beta)))
        targets = Targets(pd.RangeIndex(len(cells)), cells, x, x[:, :0])
        errors = np.full(values.shape, np.nan)
        values[missing], errors[missing] = self.kriged_with_error(targets)
        return Filled(values, errors)

    def kriged(self, targets: Targets) -> np.ndarray:
        """Predict some rows."""
        return targets.x @ self.fit.beta + self._at(targets, [], False)[0][:, 0]

    def kriged_with_error(self, targets: Targets) -> Estimates:
        """Predict, with standard errors that include those of the trend and of any new level."""
        kriged, variance = self._at(targets, self.source.term_fields(), True)
        of_trend = self._trend_variance(targets.x - kriged[:, 1:])
        error = np.sqrt(variance + of_trend + targets.unseen @ self.fit.variances)
        return targets.x @ self.fit.beta + kriged[:, 0], error

    def _trend_variance(self, x: np.ndarray) -> np.ndarray:
        return np.sum(x @ self.fit.beta_cov * x, axis=1).clip(0)

    def _at(self, targets: Targets, more: list[Field], variances: bool) -> Estimates:
        law = self.fit.law
        known = ~np.isnan(np.hstack([targets.cells, targets.x, targets.unseen])).any(axis=1)
        cells = targets.cells[known].astype(np.int64)
        layers = [self.residual_field(), *more]
        if law.torus:
            cells[:, 1:] %= law.shape
        mean = np.full((len(known), len(layers)), np.nan)
        variance = np.full(len(known), np.nan)
        fetch = kriging.fetcher(layers, law.torus)
        mean[known], variance[known] = self.predictor.at(fetch, cells, len(layers), variances)
        return mean, variance

    def held_out(self) -> HeldOut | None:
        """Predict single cells from the others, under the fitted law.

        A cell also helps to estimate a trend by GLS, and its leverage takes that back out.
        """
        source = self.source
        predictor = self.predictor
        by_gls = isinstance(predictor, LocalKriging)
        if source.large_trend and not by_gls:
            return None
        layers = [self.residual_field(), *source.term_fields()]
        cells = self._some_cells(layers[0])
        own = np.column_stack([fields.gather(layer, cells) for layer in layers])
        places = np.column_stack(np.unravel_index(cells, source.shape))
        if isinstance(predictor, LocalKriging):
            kriged, variance = predictor.held_out(layers, places)
        else:
            fetch = kriging.fetcher(layers, self.fit.law.torus)
            kriged, variance = predictor.at(fetch, places, len(layers), True)
        left = own - kriged
        rest = 1 - by_gls * self._trend_variance(left[:, 1:]) / variance
        kept = rest > 0.05
        values = (own[:, 0] + own[:, 1:] @ self.fit.beta)[kept]
        if len(values) < 10 or not np.ptp(values):
            return None
        errors = left[kept, 0] / rest[kept]
        reach = critical_value(0.05, math.inf) * np.sqrt(variance[kept] / rest[kept])
        scores = {
            "rsquared": 1 - np.mean(errors**2) / values.var(),
            "rmse": np.sqrt(np.mean(errors**2)),
            "mae": np.abs(errors).mean(),
            "coverage": np.mean(np.abs(errors) <= reach),
        }
        unit = "plots" if self.treatment else "cells"
        count = "" if len(values) == source.observed else f"{len(values):,} "
        folds = f"{count}single {unit}, with the law as fitted"
        return HeldOut(folds, pd.DataFrame(scores, [self.fit.response]))

    def _some_cells(self, field: Field) -> np.ndarray:
        """Pick observed cells at random, always the same: all of them if they are few."""
        size = math.prod(self.source.shape)
        count = min(size, math.ceil(_HELD_OUT_CELLS * size / self.source.observed))
        if isinstance(self.predictor, LocalKriging) and self.predictor.uneven:
            count = min(count, round(_HIDDEN_SHARE * size))
        cells = np.sort(np.random.default_rng(0).choice(size, count, replace=False))
        return cells[~np.isnan(fields.gather(field, cells))]

    def simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw values of the response, with new effects for the random terms."""
        source = self.source
        law = self.fit.law
        advice = "Ask for fewer draws at once."
        limits.check("simulated cells", n * math.prod(source.shape), limits.ARRAY_VALUES, advice)
        if isinstance(law, MarkovLaw):
            drawn = np.concatenate(list(law.draws(n * source.shape[0], rng)))
        else:
            drawn = simulation.draw(law, n * source.shape[0], rng)
        drawn = drawn.reshape(n, *source.shape)
        if not source.groups:
            return self.with_trend(drawn)
        spread = np.sqrt(np.repeat(self.fit.variances, source.group_sizes))
        beta = np.tile(self.fit.beta, (n, 1))
        beta[:, len(source.terms) :] = spread * rng.standard_normal((n, len(spread)))
        return source.read(drawn) + source.trend(beta.T).T

    def variogram(self, field: Field, torus: bool, max_lag: int) -> pd.DataFrame:
        """Tabulate the law's semivariogram beside that of a detrended field."""
        reach = lag_reach(max_lag, [n // 2 if torus else n - 1 for n in field.shape[1:]])
        covariance = self.fit.law.covariance(reach)
        lags = self._index([np.arange(-r, r + 1) for r in reach])
        empirical, pairs = variogram.empirical(field, reach, torus)
        columns = {
            "distance": np.linalg.norm(lags.to_frame(), axis=1),
            "fitted": (covariance[reach] - covariance).ravel(),
            "empirical": empirical.ravel(),
            "pairs": pairs.ravel(),
        }
        half = pd.DataFrame(columns, lags).iloc[len(lags) // 2 + 1 :]
        return half[half["pairs"] > 0].sort_values("distance", kind="stable")

    def stencil(self) -> np.ndarray:
        """Lay θ out by offset."""
        found = self.fit.estimate
        neighbourhood = found.neighbourhood
        stencil = np.zeros([2 * r + 1 for r in neighbourhood.reach])
        for offsets in (neighbourhood.offsets, -neighbourhood.offsets):
            stencil[tuple((neighbourhood.reach + offsets).T)] = found.theta[neighbourhood.parameter]
        return stencil

    def selection(self) -> pd.DataFrame:
        """Tabulate the candidates for m."""
        estimate = self.fit.estimate
        found = estimate.candidates
        names = ("m", "dim", "radius", "contrast", "criterion")
        columns = {name: getattr(found, name) for name in names}
        if estimate.llf is not None:
            columns["criterion"] = found.criterion + found.constant * len(self.fit.beta)
        return pd.DataFrame(columns | {"selected": found.m == estimate.neighbourhood.m})

    def _index(self, labels: Sequence[Any]) -> pd.Index:
        index = pd.MultiIndex.from_product(labels, names=[axis.name for axis in self.fit.axes])
        return index if len(labels) > 1 else index.get_level_values(0)

    def labelled(self, values: np.ndarray, name: str, labels: Sequence[Any] = ()) -> Any:
        """Label values along the lattice's axes: by default, by their lag from the centre."""
        labels = labels or [np.arange(n) - n // 2 for n in values.shape]
        series = pd.Series(values.ravel(), self._index(labels), name=name)
        return series.unstack() if len(labels) == 2 else series


def lag_reach(max_lag: int, longest: Sequence[float]) -> Shape:
    """Check a user's `max_lag`, and give the reach along each axis."""
    lag = check_integer("max_lag", max_lag)
    reach = tuple(int(min(lag, n)) for n in longest)
    limits.check("lags", math.prod(2 * r + 1 for r in reach), _MOST_LAGS, "Lower max_lag.")
    return reach
