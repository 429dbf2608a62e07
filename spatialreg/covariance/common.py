"""The paper's estimator, for replicates at common points: its fit, refits and record."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spatialreg.covariance import moments
from spatialreg.covariance.curves import Curves
from spatialreg.covariance.estimate import Fit, Search, components, estimate, shared_points
from spatialreg.covariance.fitted import FOLDS, Fitted, component_names
from spatialreg.covariance.layout import CurvesLayout
from spatialreg.covariance.mean import Trend
from spatialreg.covariance.options import Options
from spatialreg.covariance.process import ProjectedProcess
from spatialreg.data.cells import as_floats
from spatialreg.report.drawing import thinned
from spatialreg.results.inference import Coefficients

# The replicates that are completed in each fold: each costs a regression of its own.
_MOST_SCORED = 30


class Estimator:
    """Fits curves at the layout's points. The candidate subspaces are kept for the next refit."""

    def __init__(self, layout: CurvesLayout[Any], options: Options) -> None:
        self.layout = layout
        self.options = options
        self._searches: dict[bytes, Search] = {}

    def __call__(self, curves: Curves, trend: Trend | None, resampled: bool = False) -> Fit:
        seen = curves.total(moments.survey)
        moments.refuse_infinite(seen.infinite)
        kept = shared_points(seen.counts, seen.replicates)
        if kept.tobytes() not in self._searches:
            self._searches = {kept.tobytes(): Search(self.layout.points[kept], self.options)}
        search = self._searches[kept.tobytes()]
        return estimate(curves, seen, kept, search, trend, self.layout.level, resampled)


@dataclass(frozen=True, eq=False)
class CommonFitted(Fitted):
    """The points are those that two or more replicates share."""

    layout: CurvesLayout[Any]
    fit: Fit

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.layout, self.options)

    @cached_property
    def process(self) -> ProjectedProcess:
        return ProjectedProcess(self.fit, self.layout.points, self.options)

    @property
    def coordinates(self) -> np.ndarray:
        return self.layout.coordinates[self.fit.kept]

    @property
    def mean(self) -> np.ndarray:
        trend = self.layout.trend
        return self.fit.mean + (0 if trend is None else trend.centres @ self.fit.trend)

    @property
    def psi(self) -> np.ndarray:
        return self.fit.transform @ self.process.kernel.inner @ self.fit.transform.T

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return components(self.process.kernel.inner, self.fit.q)

    @property
    def variances(self) -> np.ndarray:
        return self.fit.variances

    @property
    def coefficients(self) -> Coefficients:
        names = component_names(len(self.fit.estimate) - len(self.layout.terms))
        return self._coefficients(names, self.fit.replicates - 1)

    def refit(self, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        count = self.layout.curves.values.shape[0]
        size = len(self.fit.estimate)
        fit = self._estimator(*self.layout.resample(rng.integers(count, size=count)), True)
        return np.r_[fit.estimate, np.zeros(size)][:size], int(fit.candidates.m[fit.chosen])

    @property
    def refits_quickly(self) -> bool:
        points = len(self.fit.q)
        rounds = 0 if self.fit.gaps is None else self.fit.gaps.rounds
        filling = self.fit.replicates * (points + 30) ** 3 * rounds
        return points <= 500 and self.fit.observations <= 1e6 and filling <= 1e11

    def _completed_fold(self, fold: int, rng: np.random.Generator) -> np.ndarray:
        """The terms of the mean stay as they were fitted to all the replicates."""
        curves = as_floats(self.layout.curves.values)
        fit = self._estimator(Curves(np.delete(curves, np.s_[fold::FOLDS], axis=0)), None)
        process = ProjectedProcess(fit, self.layout.points, self.options)
        truth = curves[fold::FOLDS]
        truth = truth[thinned(len(truth), _MOST_SCORED)][:, fit.kept]
        hidden = (rng.random(truth.shape) < 0.5) & ~np.isnan(truth)
        done = process.complete(process.observed(), np.where(hidden, np.nan, truth))
        return np.array([truth.ravel() - done.values, done.variance, done.df])[:, hidden.ravel()]

    @property
    def _variance_about_mean(self) -> float:
        return float(self.fit.variances.mean())
