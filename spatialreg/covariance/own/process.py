"""The process fitted to visits: its mean and covariance at any time, and each unit's curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialreg.covariance.function import SAME_PLACE, Kernel, Places, changed_functions
from spatialreg.covariance.kriging import Completed
from spatialreg.covariance.options import Options
from spatialreg.covariance.own.estimate import OwnFit
from spatialreg.covariance.own.scores import Scores
from spatialreg.covariance.own.search import bases_of, mean_functions
from spatialreg.covariance.process import Process, finite
from spatialreg.data.cells import as_floats


@dataclass(frozen=True)
class NoisyKernel(Kernel):
    """A kernel, and independent `noise` at each place."""

    noise: float

    def matrix(self, s: Places, t: Places) -> np.ndarray:
        return super().matrix(s, t) + self.noise * (s.ids[:, None] == t.ids)

    def variances(self, s: Places) -> np.ndarray:
        return super().variances(s) + self.noise


class OwnProcess(Process):
    """A place's features are the loadings G(t)ᵀR of the scores, then the mean's functions.

    Its id is its position among the distinct `times` of the fit.
    """

    noisy = True
    when_unsupported = (
        "They lie beyond the times of the visits, where the curves are not continued along their "
        "slopes. Keep to times among the visits."
    )

    def __init__(self, fit: OwnFit, times: np.ndarray, options: Options) -> None:
        self.fit = fit
        self.times = times
        self.options = options
        self.points = fit.grid[:, None]
        self.basis = bases_of(options, fit.axis, len(fit.grid))[fit.candidates.basis[fit.chosen]]
        self.rank = fit.root.shape[1]
        self.width = len(fit.root) + fit.mean_size
        inner = np.diag(np.r_[np.ones(self.rank), np.zeros(fit.mean_size)])
        self.kernel = NoisyKernel(inner, 0.0, len(fit.grid), fit.noise * options.shrink)

    def observed(self) -> Places:
        return self.locate(self.points)

    def _functions(self, t: np.ndarray) -> np.ndarray:
        """Evaluate the basis. The user's functions must not depend on the other times."""
        m = len(self.fit.root)
        if self.basis.custom is None:
            return self.basis.at(t[:, None], m)
        before = self.basis.at(self.times[:, None], m)
        after, values = np.split(self.basis.at(np.r_[self.times, t][:, None], m), [len(before)])
        if before.shape[1] != m or (np.abs(after - before) > 1e-6 * np.abs(before).max(0)).any():
            raise changed_functions()
        return values

    def check_functions(self) -> None:
        self._functions(self.times[:0])

    def locate(self, points: np.ndarray) -> Places:
        t = points[:, 0]
        times = self.times
        ids = np.searchsorted((times[1:] + times[:-1]) / 2, t)
        new = np.abs(times[ids] - t) > SAME_PLACE * np.ptp(times)
        ids[new] = -1 - np.unique(t[new], return_inverse=True)[1]
        smooth = mean_functions(self.options, self.fit.axis, t, self.fit.mean_size)
        features = np.hstack([self._functions(t) @ self.fit.root, smooth])
        return Places(points, ids, features, self.basis.beyond(points))

    def mean(self, places: Places, x: np.ndarray) -> np.ndarray:
        """Give the mean of rows with these places and terms."""
        smooth = np.hstack([x, places.features[:, self.rank :]]) @ self.fit.coefficients
        return smooth + self.time_effects(places)

    def time_effects(self, places: Places) -> np.ndarray:
        """Give the effect of each place's time, which is 0 at a new one."""
        if not self.fit.effect_variance:
            return np.zeros(len(places.ids))
        return np.where(places.new, 0, self.fit.effects[np.maximum(places.ids, 0)])

    def effect_errors(self, places: Places) -> np.ndarray:
        """Give the variances of the errors in `time_effects`."""
        fit = self.fit
        if not fit.effect_variance:
            return np.zeros(len(places.ids))
        errors = fit.effect_errors[np.maximum(places.ids, 0)]
        return np.where(places.new, fit.effect_variance, errors)

    def curves(self, places: Places, unit: np.ndarray, x: np.ndarray, y: np.ndarray) -> Completed:
        """Estimate each unit's curve at its rows, from those whose y is not NaN.

        The variances allow for the errors in the mean and in the covariance.
        """
        fit = self.fit
        seen = ~np.isnan(y)
        mean = self.mean(places, x)
        errors = self.effect_errors(places)
        scores = Scores(unit, places.features[:, : self.rank], seen / (fit.noise + errors))
        curves = mean + scores.smooth(np.where(seen, y - mean, 0)[:, None])[:, 0]
        terms = np.hstack([x, places.features[:, self.rank :]]) @ fit.coefficient_root
        of_mean = ((terms - scores.smooth(terms)) ** 2).sum(axis=1)
        variance = fit.inflation * (scores.variances + errors) + of_mean
        df = np.full(len(y), float(fit.df))
        return Completed(curves, variance, variance + fit.inflation * fit.noise, df)

    def complete_rows(
        self, places: Places, unit: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> Completed:
        """Predict the rows whose y is NaN. The others come back as they are."""
        done = self.curves(places, unit, x, y)
        gap = np.isnan(y)
        values = np.where(gap, done.values, y)
        return Completed(values, gap * done.mean_variance, gap * done.variance, done.df)

    def draw_rows(
        self, places: Places, unit: np.ndarray, x: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw one Gaussian value for each row, with the noise."""
        scores = rng.standard_normal((unit.max() + 1, self.rank))
        curves = (places.features[:, : self.rank] * scores[unit]).sum(axis=1)
        return self.mean(places, x) + curves + rng.normal(0, np.sqrt(self.fit.noise), len(unit))

    def _rows(self, places: Places, cells: np.ndarray) -> tuple[Places, np.ndarray, np.ndarray]:
        """Give the places, units and terms of the marked cells of replicates × places."""
        unit, place = np.nonzero(cells)
        return places[place], unit, np.ones((len(unit), int(self.options.demean)))

    def complete(self, places: Places, block: np.ndarray) -> Completed:
        block = finite(block)
        if not block.size:
            return Completed(*np.zeros((4, 0)))
        return self.complete_rows(*self._rows(places, np.ones(block.shape, bool)), block.ravel())

    def smooth(self, block: np.ndarray) -> np.ndarray:
        smoothed = np.array(as_floats(block))
        seen = ~np.isnan(smoothed)
        if seen.any():
            rows = self._rows(self.observed(), seen)
            smoothed[seen] = self.curves(*rows, smoothed[seen]).values
        return smoothed

    def draw(self, places: Places, count: int, rng: np.random.Generator) -> np.ndarray:
        mean = self.mean(places, np.ones((len(places.ids), int(self.options.demean))))
        curves = rng.standard_normal((count, self.rank)) @ places.features[:, : self.rank].T
        return mean + curves + rng.normal(0, np.sqrt(self.fit.noise), curves.shape)
