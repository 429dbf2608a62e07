"""The rows of units that are each seen at their own times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Visits:
    """Rows in order of unit, then of time.

    Attributes
    ----------
    counts : ndarray
        The number of rows of each unit.
    times, time : ndarray
        The distinct times in order, and each row's position among them.
    x, y : ndarray
        The terms of the mean, and the response.
    timed : ndarray of bool
        Which terms are functions of the time alone, as the intercept is.
    rows : ndarray
        Where each row stood before sorting.
    """

    counts: np.ndarray
    times: np.ndarray
    time: np.ndarray
    x: np.ndarray
    y: np.ndarray
    timed: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(
        cls, unit: np.ndarray, t: np.ndarray, x: np.ndarray, y: np.ndarray, timed: np.ndarray
    ) -> Visits:
        """Sort the rows, so that their given order changes nothing."""
        times, time = np.unique(t, return_inverse=True)
        rows = np.lexsort((y, time, unit))
        counts = np.unique(unit, return_counts=True)[1]
        return cls(counts, times, time[rows], x[rows], y[rows], timed, rows)

    @classmethod
    def of_curves(cls, curves: np.ndarray, points: np.ndarray, intercept: bool) -> Visits:
        """Take the values that replicates × points hold."""
        unit, point = np.nonzero(~np.isnan(curves))
        x = np.ones((len(unit), int(intercept)))
        return cls.of(unit, points[point], x, curves[unit, point], np.ones(int(intercept), bool))

    @cached_property
    def starts(self) -> np.ndarray:
        """The first row of each unit."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def unit(self) -> np.ndarray:
        """The number of each row's unit."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def spans(self) -> np.ndarray:
        """The time from each unit's first visit to its last."""
        t = self.times[self.time]
        return t[self.starts + self.counts - 1] - t[self.starts]

    @property
    def pairs(self) -> int:
        """The number of pairs of rows within units."""
        return int(self.counts @ (self.counts - 1)) // 2

    @property
    def has_repeats(self) -> bool:
        """Whether some unit was seen twice at one time."""
        return bool(((np.diff(self.unit) == 0) & (np.diff(self.time) == 0)).any())

    def rows_of(self, units: np.ndarray) -> np.ndarray:
        """List the rows of some units, one unit after another."""
        counts = self.counts[units]
        shifts = self.starts[units] - (np.cumsum(counts) - counts)
        return np.arange(counts.sum()) + np.repeat(shifts, counts)

    def resample(self, picks: np.ndarray) -> Visits:
        """Take the picked units, each as a new one. All the distinct times stay listed."""
        rows = self.rows_of(picks)
        taken = {name: getattr(self, name)[rows] for name in ("time", "x", "y", "rows")}
        return replace(self, counts=self.counts[picks], **taken)
