"""Paths as curves: their channels on one grid of elapsed time, centred and scaled."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.data.paths import Paths
from spatialreg.terms.paths import elapsed, interpolated

# Times that differ by less than this share of the longest path are one time.
_SAME_TIME = 1e-9
_CONSTANT = 1e-12


@dataclass(frozen=True, eq=False)
class Grid:
    """The training state that turns paths into curves.

    Attributes
    ----------
    times : ndarray
        The points, in time since the start of a path.
    averaged : bool
        Whether paths have more steps than that, so that a point takes the mean of its cell.
    start : float or None
        The time at which every path starts, if there is one.
    varying : ndarray
        The positions of the channels that differ between rows.
    mean : ndarray
        The mean curve of each, points × channels.
    sd : ndarray
        The standard deviation of each about its mean curve.
    """

    times: np.ndarray
    averaged: bool
    start: float | None
    dated: bool
    varying: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def learn(cls, paths: Paths, most: int) -> Grid:
        """Lay a grid of at most `most` points over the paths."""
        since = elapsed(paths)
        duration = since.max()
        steps = int(np.diff(paths.offsets).max())
        times = np.sort(pd.unique(since))
        times = times[np.diff(times, prepend=-np.inf) > _SAME_TIME * duration]
        if len(times) > min(most, 2 * steps):
            times = np.linspace(0, duration, min(most, steps))
        averaged = steps > len(times)
        size = len(paths) * len(times) * len(paths.channels)
        limits.check("values in the curves", size, limits.ARRAY_VALUES, "Use fewer channels.")
        values = _on_grid(paths, times, averaged)
        mean = np.nanmean(values, axis=0)
        values -= mean
        sd = np.sqrt(np.nanmean(values**2, axis=(0, 1)))
        varying = np.flatnonzero(sd > _CONSTANT * np.abs(mean).max(axis=0))
        starts = paths.times[paths.offsets[:-1]]
        start = float(starts.min()) if np.ptp(starts) <= _SAME_TIME * duration else None
        return cls(times, averaged, start, paths.dated, varying, mean[:, varying], sd[varying])

    def values(self, paths: Paths) -> np.ndarray:
        """Give rows × points × varying channels, in their own units, with NaN past an end."""
        return _on_grid(paths, self.times, self.averaged)[:, :, self.varying]

    def curves(self, paths: Paths) -> np.ndarray:
        """Standardise `values`. Past the end of its path a channel is at its mean."""
        curves = (self.values(paths) - self.mean) / self.sd
        return np.nan_to_num(curves, copy=False)

    def shown(self, times: np.ndarray) -> np.ndarray | pd.DatetimeIndex:
        """Turn elapsed times into the paths' own, if they all start together."""
        if self.start is None:
            return times
        if not self.dated:
            return times + self.start
        return pd.to_datetime(np.round((times + self.start) * 86_400_000).astype(int), unit="ms")

    @property
    def axis(self) -> str:
        """What `shown` gives, in words."""
        if self.start is not None:
            return "Date" if self.dated else "Time"
        return f"{'Days' if self.dated else 'Time'} since the start of the path"

    def windows(self, about: int) -> list[np.ndarray]:
        """Cut the positions of the points into about so many runs.

        A longer window has a larger effect, so all are equal, but the first may be shorter.
        """
        count = len(self.times)
        size = max(1, round(count / about))
        return np.split(np.arange(count), np.arange(count % size or size, count, size))

    def raised(self, paths: Paths, channel: int, window: np.ndarray) -> Paths:
        """Add one SD to a varying channel at the steps whose nearest point is in the window."""
        between = (self.times[1:] + self.times[:-1]) / 2 + _SAME_TIME * self.times[-1]
        nearest = np.searchsorted(between, elapsed(paths))
        values = paths.values.copy()
        within = (nearest >= window[0]) & (nearest <= window[-1])
        values[within, self.varying[channel]] += self.sd[channel]
        return replace(paths, values=values)


def representatives(curves: np.ndarray, most: int) -> np.ndarray:
    """Pick at most `most` rows, whatever their order and units: every so many, by their size."""
    if len(curves) <= most:
        return np.arange(len(curves))
    # Unequal weights part the curves that hold the same values at different times.
    weights = 1 + np.arange(1, curves.shape[1] + 1) ** 1.5 * np.sqrt(0.5) % 1
    order = np.argsort(np.einsum("itc,itc,t->i", curves, curves + _SAME_TIME, weights))
    return order[((np.arange(most) + 0.5) * len(curves) / most).astype(int)]


def _on_grid(paths: Paths, times: np.ndarray, averaged: bool) -> np.ndarray:
    """Read each path off the broken line through its steps, rows × points × channels."""
    since = elapsed(paths)
    values = interpolated(paths)
    slack = _SAME_TIME * times[-1]
    if (np.diff(paths.offsets) == len(times)).all():
        shape = (len(paths), len(times), values.shape[1])
        if not averaged and np.abs(since.reshape(shape[:2]) - times).max() <= slack:
            return values.reshape(shape).copy()
    ends = since[paths.offsets[1:] - 1, None]
    found = _broken_line(paths.offsets, since, values, np.minimum(times, ends))[0]
    if averaged:
        edges = np.minimum(np.r_[0, (times[1:] + times[:-1]) / 2, times[-1]], ends)
        areas = np.diff(_broken_line(paths.offsets, since, values, edges, True)[1], axis=1)
        widths = np.diff(edges, axis=1)[:, :, None]
        np.divide(areas, widths, out=found, where=widths > slack)
    found[times > ends + slack] = np.nan
    return found


def _broken_line(
    offsets: np.ndarray, since: np.ndarray, values: np.ndarray, at: np.ndarray, areas: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's values at its times `at` and, if asked, an integral of them up to there."""
    rows = np.arange(len(at))
    # Complex numbers sort by their real part first: here by row, and then by time.
    steps = np.repeat(rows, np.diff(offsets)) + 1j * since
    before = np.searchsorted(steps, rows[:, None] + 1j * at, "right") - 1
    after = np.minimum(before + 1, offsets[1:, None] - 1)
    span = since[after] - since[before]
    past = (at - since[before])[:, :, None]
    slope = (values[after] - values[before]) / np.where(span > 0, span, np.inf)[:, :, None]
    found = values[before] + past * slope
    if not areas:
        return found, np.empty(0)
    # The sum runs on over all the rows, so it is taken about the mean to keep its digits.
    mean = values.mean(axis=0)
    widths = np.maximum(np.diff(since, prepend=0), 0)[:, None]
    running = np.cumsum(widths * ((values + np.roll(values, 1, axis=0)) / 2 - mean), axis=0)
    rest = past * ((values[before] + found) / 2 - mean)
    return found, running[before] + rest + at[:, :, None] * mean
