"""Tests and intervals for the centre of a t distribution that is seen only on part of the line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg.selection.wilks import log_beta_tail

_FAR_TAIL = 1e-200
_AROUND_STATISTIC = np.array([-7, -4.5, -3, -2, -1, 0])
_TOWARDS_ZERO = np.array([0, 0.25, 0.5])
_DOUBLINGS = 40
_MOST_STEPS = 60
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Truncated:
    """Several t statistics, each of which is reported only if it falls in some cells of the line.

    Attributes
    ----------
    statistic, df : ndarray
        One entry for each statistic.
    edges : ndarray
        For each, the rising edges of its cells, from −∞ to ∞. The statistic is one of them.
    seen : ndarray of bool
        Whether a statistic in each cell would be reported.
    """

    statistic: np.ndarray
    df: np.ndarray
    edges: np.ndarray
    seen: np.ndarray

    def p_value(self) -> np.ndarray:
        """The two-sided p-value of a centre at zero, with equal tails."""
        return 2 * special.expit(-np.abs(self._log_odds(np.zeros_like(self.statistic))))

    def limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest centre that the test at level `alpha` accepts."""
        both = Truncated(
            np.append(self.statistic, -self.statistic),
            np.tile(self.df, 2),
            np.vstack([self.edges, -self.edges[:, ::-1]]),
            np.vstack([self.seen, self.seen[:, ::-1]]),
        )
        low, mirrored = both._lower_limit(special.logit(alpha / 2)).reshape(2, -1)
        return low, -mirrored

    def _log_odds(self, centre: np.ndarray) -> np.ndarray:
        """The odds that a reported statistic exceeds the observed one. They rise with `centre`."""
        shifted = self.edges - centre[..., None]
        tail = _log_tail(np.abs(shifted), self.df[:, None])
        larger = np.maximum(tail[..., :-1], tail[..., 1:])
        smaller = np.minimum(tail[..., :-1], tail[..., 1:])
        across = (shifted[..., :-1] < 0) & (shifted[..., 1:] > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            aside = larger + np.log(-np.expm1(smaller - larger))
            mass = np.where(across, np.log1p(-np.exp(larger) - np.exp(smaller)), aside)
        mass = np.where(self.seen & ~np.isnan(mass), mass, -np.inf)
        above = self.edges[:, :-1] >= self.statistic[:, None]
        upper = np.logaddexp.reduce(np.where(above, mass, -np.inf), axis=-1)
        return upper - np.logaddexp.reduce(np.where(above, -np.inf, mass), axis=-1)

    def _lower_limit(self, level: float) -> np.ndarray:
        """The least centre at which the log odds reach `level`.

        Heavy tails can make the odds dip between zero and the statistic, so that stretch is
        scanned for the first crossing.
        """
        scan = np.vstack(
            [self.statistic + _AROUND_STATISTIC[:, None], _TOWARDS_ZERO[:, None] * self.statistic]
        )
        scan = np.sort(np.minimum(scan, self.statistic), axis=0)
        excess = self._log_odds(scan) - level
        for doubling in range(_DOUBLINGS):
            open_below = excess[0] >= 0
            open_above = (excess < 0).all(axis=0)
            if not (open_below | open_above).any():
                break
            step = 2.0**doubling
            ends = np.array([scan[0] - step * open_below, scan[-1] + step * open_above])
            first, last = self._log_odds(ends) - level
            scan = np.vstack([ends[0], scan, ends[1]])
            excess = np.vstack([first, excess, last])
        accepted = np.argmax(excess >= 0, axis=0)
        bracket = (np.array([accepted - 1, accepted]).clip(0), np.arange(len(accepted)))
        return np.where(accepted > 0, self._root(scan[bracket], excess[bracket], level), -np.inf)

    def _root(self, ends: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
        """Close each bracket by the Illinois rule."""
        older, newer = ends
        older_value, newer_value = values
        for _ in range(_MOST_STEPS):
            moving = (np.abs(newer_value) > _TOLERANCE) & (newer_value != older_value)
            if not moving.any():
                break
            share = np.divide(
                newer_value, newer_value - older_value, out=np.zeros(len(newer)), where=moving
            )
            point = newer + share * (older - newer)
            value = self._log_odds(point) - level
            crossed = value * newer_value < 0
            older = np.where(crossed, newer, older)
            older_value = np.where(crossed, newer_value, older_value / 2)
            newer = point
            newer_value = value
        return newer


def _log_tail(distance: np.ndarray, df: np.ndarray) -> np.ndarray:
    """log P(T > distance), also where that underflows."""
    tail = special.stdtr(df, -distance)
    with np.errstate(divide="ignore"):
        logs = np.log(tail)
    far = (tail < _FAR_TAIL) & np.isfinite(distance)
    if far.any():
        df = np.broadcast_to(df, far.shape)[far]
        logs[far] = log_beta_tail(df / 2, np.array(0.5), -np.log1p(distance[far] ** 2 / df))
        logs[far] -= np.log(2)
    return logs
