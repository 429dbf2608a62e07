"""The record of a fit to visits, and its refits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spatialreg.covariance.estimate import REPORTED_COMPONENTS, components
from spatialreg.covariance.fitted import FOLDS, Fitted, component_names
from spatialreg.covariance.function import Places
from spatialreg.covariance.own.estimate import OwnFit, estimate
from spatialreg.covariance.own.process import OwnProcess
from spatialreg.covariance.own.search import mean_functions
from spatialreg.covariance.own.visits import Visits
from spatialreg.covariance.rows import firsts
from spatialreg.results.inference import Coefficients


@dataclass(frozen=True, eq=False)
class OwnFitted(Fitted):
    """The points are the fit's grid of times."""

    fit: OwnFit
    visits: Visits

    @cached_property
    def process(self) -> OwnProcess:
        return OwnProcess(self.fit, self.visits.times, self.options)

    @cached_property
    def places(self) -> Places:
        """The place of each visit."""
        return self.process.locate(self.visits.times[:, None])[self.visits.time]

    @property
    def deviations(self) -> np.ndarray:
        """Each visit's value less its mean."""
        return self.visits.y - self.process.mean(self.places, self.visits.x)

    @property
    def coordinates(self) -> np.ndarray:
        points = self.layout.points[:, 0]
        order = np.argsort(points)
        return self.layout.coordinates[order[np.searchsorted(points[order], self.fit.grid)]]

    @cached_property
    def timed_terms(self) -> np.ndarray:
        """The terms at each distinct time. Only those that are functions of it mean anything."""
        return self.visits.x[firsts(self.visits.time)]

    @property
    def mean(self) -> np.ndarray:
        """The average of a term that is no function of the time is smoothed as the mean is."""
        visits = self.visits
        fit = self.fit
        places = self.process.observed()
        x = self.timed_terms[np.maximum(places.ids, 0)]
        if not visits.timed.all():
            size = max(fit.mean_size, min(len(visits.times), 2))
            smooth = mean_functions(self.options, fit.axis, visits.times, size)
            weights = np.linalg.lstsq(smooth[visits.time], visits.x[:, ~visits.timed], None)[0]
            x[:, ~visits.timed] = smooth[places.ids] @ weights
        return self.process.mean(places, x)

    @property
    def psi(self) -> np.ndarray:
        return self.fit.root @ self.fit.root.T

    @cached_property
    def _loadings(self) -> np.ndarray:
        return self.process.observed().features[:, : self.process.rank]

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        q, r = np.linalg.qr(self._loadings)
        return components(r @ r.T, q)

    @property
    def variances(self) -> np.ndarray:
        return (self._loadings**2).sum(axis=1) + self.fit.noise

    @property
    def coefficients(self) -> Coefficients:
        names = component_names(len(self.fit.estimate) - len(self.layout.terms) - 1)
        return self._coefficients([*names, "noise"], self.fit.df)

    @property
    def aic(self) -> float:
        return 2 * (self.fit.parameters - self.fit.llf)

    @property
    def bic(self) -> float:
        return float(np.log(self.fit.replicates) * self.fit.parameters - 2 * self.fit.llf)

    @property
    def llf(self) -> float:
        return self.fit.llf

    def glance(self) -> dict[str, Any]:
        likelihood = {"llf": self.llf, "aic": self.aic, "bic": self.bic}
        return super().glance() | {"noise": self.fit.noise} | likelihood

    def refit(self, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        visits = self.visits.resample(rng.integers(self.fit.replicates, size=self.fit.replicates))
        fit = estimate(visits, self.options, self.fit.grid, errors=False)
        others = np.r_[fit.estimate[:-1], np.zeros(REPORTED_COMPONENTS)]
        estimates = np.r_[others[: len(self.fit.estimate) - 1], fit.noise]
        return estimates, int(fit.candidates.m[fit.chosen])

    @property
    def refits_quickly(self) -> bool:
        return self.fit.observations <= 20_000 and self.fit.candidates.m.max() <= 19

    def _completed_fold(self, fold: int, rng: np.random.Generator) -> np.ndarray:
        units = np.arange(self.fit.replicates)
        fit = estimate(
            self.visits.resample(units[units % FOLDS != fold]), self.options, self.fit.grid
        )
        process = OwnProcess(fit, self.visits.times, self.options)
        held = self.visits.resample(units[fold::FOLDS])
        hidden = rng.random(len(held.y)) < 0.5
        places = process.locate(held.times[held.time, None])
        done = process.curves(places, held.unit, held.x, np.where(hidden, np.nan, held.y))
        return np.array([held.y - done.values, done.variance, done.df])[:, hidden]

    @property
    def _variance_about_mean(self) -> float:
        return float(np.mean(self.deviations**2))
