"""The rows of units that are each seen at their own times, and when data count as such."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

# With fewer replicates than this at a pair of points, and most pairs unseen in a replicate, the
# sample covariance is mostly the EM algorithm's guess. See benchmarks/covariance_own_times.py.
FEW_PER_PAIR = 30
FEW_PAIRS_SEEN = 0.1
_MOST_LONE_ROWS = 0.01


def are_sparse(per_unit: np.ndarray, points: int) -> bool:
    """Tell whether few replicates share each pair of points, from their numbers of points."""
    if points < 2:
        return False
    per_pair = float(per_unit @ (per_unit - 1.0)) / (points * (points - 1))
    return per_pair < min(FEW_PER_PAIR, FEW_PAIRS_SEEN * np.count_nonzero(per_unit))


def _follow_one_another(unit: np.ndarray, time: np.ndarray) -> bool:
    """Tell whether there is one unit, or the units are stretches of one series, as years are.

    The rows are in order of unit, then of time.
    """
    starts = np.flatnonzero(np.r_[True, np.diff(unit) != 0])
    first = time[starts]
    last = time[np.r_[starts[1:], len(time)] - 1]
    order = np.argsort(first)
    apart = (first[order][1:] > last[order][:-1]).all()
    return len(starts) == 1 or bool(apart and (last > first).all())


def have_own_times(unit: np.ndarray, time: np.ndarray) -> bool:
    """Decide ``times=auto``, from the numbers of each row's unit and time."""
    size = int(time.max()) + 1
    unit, time = np.divmod(np.unique(unit * size + time), size)
    if _follow_one_another(unit, time):
        return False
    shared = np.bincount(time) >= 2
    if np.mean(~shared[time]) > _MOST_LONE_ROWS:
        return True
    return are_sparse(np.bincount(unit[shared[time]]), int(shared.sum()))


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
