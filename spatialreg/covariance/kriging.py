"""Linear completion of partly observed replicates, and its weights under the fitted covariance."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialreg import limits
from spatialreg.covariance.function import Kernel, Places

_JITTER = 1e-11
LEAST_DF = 2.0


class Completed(NamedTuple):
    """For each row: its value, the variances of its expected value and of itself, and their df."""

    values: np.ndarray
    mean_variance: np.ndarray
    variance: np.ndarray
    df: np.ndarray


class Regressed(NamedTuple):
    """Weights (given × wanted), unbiased residual variances, their df, and the fits' variances."""

    weights: np.ndarray
    variance: np.ndarray
    df: np.ndarray | float
    error: np.ndarray


def _alike(replicate: np.ndarray, place: np.ndarray, gap: np.ndarray) -> Iterator[np.ndarray]:
    """Group the replicates that have the same places and gaps: replicates × their row numbers."""
    rows = np.flatnonzero(np.isin(replicate, replicate[gap]))
    rows = rows[np.lexsort((place[rows], gap[rows], replicate[rows]))]
    groups = defaultdict(list)
    for own in np.split(rows, np.flatnonzero(np.diff(replicate[rows])) + 1) if len(rows) else ():
        groups[place[own].tobytes(), int(gap[own].sum())].append(own)
    return map(np.array, groups.values())


def _residual(
    sample: np.ndarray, given: np.ndarray, wanted: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Give the mean squared error that the weights make on the replicates of the fit."""
    lost = 2 * sample[np.ix_(given, wanted)] - sample[np.ix_(given, given)] @ weights
    return sample[wanted, wanted] - (weights * lost).sum(axis=0)


@dataclass(frozen=True)
class Kriging(ABC):
    """Weights that were estimated from `replicates` curves."""

    replicates: float
    demean: bool

    @property
    def whole_df(self) -> float:
        return max(float(self.replicates - self.demean), LEAST_DF)

    @abstractmethod
    def regress(self, given: Places, wanted: Places, x: np.ndarray) -> Regressed:
        """Regress the wanted places on the given, for replicates with the deviations `x` there."""

    def complete(
        self,
        places: Places,
        replicate: np.ndarray,
        place: np.ndarray,
        y: np.ndarray,
        mean: np.ndarray,
        terms: np.ndarray,
    ) -> Completed:
        """Predict the rows whose y is NaN. The others come back as they are.

        `terms` has a row for each row, and its Gram matrix is the covariance of their trends.
        """
        deviation = y - mean
        size = len(y)
        gap = np.isnan(deviation)
        most = np.full(size, self.whole_df)
        done = Completed(y.copy(), np.zeros(size), np.zeros(size), most)
        for rows in _alike(replicate, place, gap):
            given = rows[:, ~gap[rows[0]]]
            wanted = rows[:, gap[rows[0]]]
            advice = "Thin the observed points of each replicate."
            limits.check(
                "points in one replicate", given.shape[1], limits.COVARIANCE_POINTS, advice
            )
            weights, variance, df, error = self.regress(
                places[place[given[0]]], places[place[wanted[0]]], deviation[given]
            )
            trend = ((terms[wanted] - weights.T @ terms[given]) ** 2).sum(axis=2)
            done.values[wanted] = mean[wanted] + deviation[given] @ weights
            done.mean_variance[wanted] = error + trend
            done.variance[wanted] = done.mean_variance[wanted] + variance
            done.df[wanted] = df
        return done


@dataclass(frozen=True)
class BasisKriging(Kriging):
    """The best linear prediction under `kernel`, which is Σ̂ + s (I − Π).

    Its error is that of a regression of the gap on e fitted directions of the observed part:
    Student's t with N − 1 − e degrees of freedom. The residual variance is the one that the weights
    leave in `sample`, which is S if that was kept at every point. Only the part of it in `signal`
    was fitted, so only that part loses the e degrees of freedom and adds to the error of the
    weights. `roughness` is the variance of the error in the mean at a new place.
    """

    kernel: Kernel
    signal: Kernel
    roughness: float
    sample: np.ndarray | None

    def regress(self, given: Places, wanted: Places, x: np.ndarray) -> Regressed:
        total = self.kernel.variances(wanted) + self.roughness * wanted.new
        floor = _JITTER * np.trace(self.kernel.inner) / self.kernel.n + 1e-300
        noise = np.diag(self.roughness * given.new + floor)
        cross = self.kernel.matrix(given, wanted)
        signal = self.signal.matrix(given, given)
        solved = np.linalg.solve(
            self.kernel.matrix(given, given) + noise, np.hstack([cross, signal, x.T])
        )
        weights, hat, scores = np.split(solved, np.cumsum([len(total), len(signal)]), axis=1)
        residual = total - (weights * cross).sum(axis=0)
        if self.sample is not None and not given.new.any():
            old = ~wanted.new
            residual[old] = _residual(self.sample, given.ids, wanted.ids[old], weights[:, old])
        residual = np.maximum(residual, floor)
        lost = 2 * self.signal.matrix(given, wanted) - signal @ weights
        inside = np.clip(self.signal.variances(wanted) - (weights * lost).sum(axis=0), 0, residual)
        count = self.replicates
        whole = self.whole_df
        free = max(whole - float(np.trace(hat)), LEAST_DF)
        outside = (residual - inside) * count / whole
        inside = inside * count / free
        variance = inside + outside
        df = 1 / ((inside / variance) / free + (outside / variance) / whole)
        distance = np.maximum((scores * (signal @ scores)).sum(axis=0), 0)
        error = (self.demean * variance + np.outer(distance, inside)) / count
        return Regressed(weights, variance, df, error)
