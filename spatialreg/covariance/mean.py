"""The terms of the mean, with each replicate's influence on their coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from spatialreg.covariance.gaps import Expected
from spatialreg.errors import SpatialRegError


@dataclass(frozen=True)
class Long:
    """Observed values in long form, with the numbers of their replicates and points.

    `grid` is terms × replicates × points, and is read in the gaps. It is NaN for a term that is
    not known there, and is None if there is no gap or no term varies between replicates.
    """

    y: np.ndarray
    x: np.ndarray
    replicate: np.ndarray
    point: np.ndarray
    shape: tuple[int, int]
    grid: np.ndarray | None = None

    def wide(self, values: np.ndarray) -> np.ndarray:
        """Lay values out as replicates × points. Repeats are averaged, and gaps are NaN."""
        cell = self.replicate * self.shape[1] + self.point
        size = self.shape[0] * self.shape[1]
        counts = np.bincount(cell, minlength=size)
        sums = np.bincount(cell, values, size)
        return np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0).reshape(
            self.shape
        )

    def point_means(self, columns: np.ndarray) -> np.ndarray:
        """Average each column at each point."""
        counts = np.maximum(np.bincount(self.point, minlength=self.shape[1]), 1)
        return _sums(self.point, columns, self.shape[1]) / counts[:, None]

    def resample(self, picks: np.ndarray) -> Long:
        """Take the picked replicates, each as a new one."""
        order = np.argsort(self.replicate, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(self.replicate))[:-1])
        rows = np.concatenate([groups[pick] for pick in picks])
        replicate = np.repeat(np.arange(len(picks)), [len(groups[pick]) for pick in picks])
        grid = None if self.grid is None else self.grid[:, picks]
        return Long(self.y[rows], self.x[rows], replicate, self.point[rows], self.shape, grid)


def _sums(groups: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros((size, columns.shape[1]))
    for k, column in enumerate(columns.T):
        sums[:, k] = np.bincount(groups, column, size)
    return sums


@dataclass(frozen=True)
class Trend:
    """Coefficients, with each replicate's influence on them through the terms that vary.

    `levels` (terms × points) turns the points' means into the coefficients of the terms that are
    fixed at each point. The influence through those means is added once gaps have been filled.
    `centres` (points × terms) are the terms' averages. With `varying_terms`, this is a start.
    """

    beta: np.ndarray
    influence: np.ndarray
    levels: np.ndarray
    centres: np.ndarray
    varying_terms: VaryingTerms | None = None


@dataclass(frozen=True)
class VaryingTerms:
    """The terms that vary between replicates, to be fitted by least squares to filled curves.

    `terms` (terms × replicates × points) are their changes, made orthogonal and of squared length
    N. A unit of each adds a column of `spread` to the coefficients, and of `offsets` to the mean.
    """

    terms: np.ndarray
    spread: np.ndarray
    offsets: np.ndarray

    def at(self, kept: np.ndarray) -> VaryingTerms:
        """Keep some points, and make the terms orthogonal on them."""
        terms = self.terms[:, :, kept]
        q, r = np.linalg.qr(terms.reshape(len(terms), -1).T)
        if np.abs(np.diag(r)).min() < 1e-9 * np.abs(r).max():
            raise SpatialRegError("The terms of the mean are collinear at the shared points.")
        turn = np.linalg.inv(r) * (scale := np.sqrt(terms.shape[1]))
        terms = np.ascontiguousarray(q.T).reshape(terms.shape) * scale
        return VaryingTerms(terms, self.spread @ turn, self.offsets[kept] @ turn)

    def influence(
        self, deviations: np.ndarray, expected: Expected, levels: np.ndarray, demean: bool
    ) -> np.ndarray:
        """Give each replicate's influence on the coefficients through these terms.

        With F the map that fills a replicate's gaps, the slopes and the mean solve Σ ZᵀF r = 0
        and Σ F r = 0. The mean is eliminated from the Jacobian of these equations.
        """
        imputer = expected.imputer
        gaps = np.isnan(deviations)
        count = len(deviations)
        x = imputer.fill(deviations)
        scores = np.einsum("kij,ij->ik", self.terms, x)
        jacobian = np.empty((len(self.terms), len(self.terms)))
        on_mean, of_mean = np.empty((2, len(self.terms), x.shape[1]))
        for k, term in enumerate(self.terms):
            filled = imputer.fill(np.where(gaps, np.nan, term))
            jacobian[:, k] = np.tensordot(self.terms, filled)
            on_mean[k] = filled.sum(axis=0)
            # Fᵀ = Σ⁻¹ F Σ
            turned = imputer.fill(np.where(gaps, np.nan, term @ imputer.covariance))
            of_mean[k] = turned.sum(axis=0) @ imputer.precision
        spread = self.spread
        if demean:
            through = expected.through_mean(np.vstack([of_mean, levels])) / count
            of_mean, levels = np.split(through, [len(of_mean)])
            jacobian = jacobian - of_mean @ on_mean.T
            scores = scores - x @ of_mean.T
            spread = spread - levels @ on_mean.T
        return scores @ (spread @ np.linalg.pinv(jacobian)).T


def within(data: Long, demean: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the terms that vary between replicates, less their means at the points, and a mask."""
    if not demean:
        return data.x, np.ones(data.x.shape[1], bool)
    changes = data.x - data.point_means(data.x)[data.point]
    varying = np.abs(changes).max(axis=0) > 1e-11 * np.abs(data.x).max(axis=0)
    return changes[:, varying], varying


def _solver(x: np.ndarray) -> np.ndarray:
    """Give (XᵀX)⁻¹Xᵀ."""
    if not x.size:
        return x.T
    q, r = np.linalg.qr(x)
    return solve_triangular(r, q.T)


def regress(data: Long, changes: np.ndarray, varying: np.ndarray, demean: bool) -> Trend:
    """Fit the terms by least squares, with influences clustered by replicate.

    With a free mean at each point, a term that varies is estimated from its changes alone. The
    others, such as the intercept or a height, are then fitted to the points' means.
    """
    centres = data.point_means(data.x)
    means = data.point_means(data.y[:, None])[:, 0]
    solver = _solver(changes)
    y = data.y - demean * means[data.point]
    slopes = solver @ y
    scores = _sums(data.replicate, (solver * (y - changes @ slopes)).T, data.shape[0])
    levels = np.zeros(centres.T.shape)
    levels[~varying] = _solver(centres[:, ~varying])
    spread = np.eye(len(varying))[:, varying] - levels @ centres[:, varying]
    trend = Trend(levels @ means + spread @ slopes, scores @ spread.T, levels, centres)
    if data.grid is None or not varying.any():
        return trend
    return _into_gaps(trend, data, data.grid[varying], varying, demean)


def _into_gaps(
    trend: Trend, data: Long, grid: np.ndarray, varying: np.ndarray, demean: bool
) -> Trend:
    """Carry the terms that vary into the gaps. One that is not known has no weight there."""
    centres = trend.centres.copy()
    for term, k in zip(grid, np.flatnonzero(varying), strict=True):
        seen = data.wide(data.x[:, k])
        np.copyto(term, seen, where=~np.isnan(seen))
        counts = np.maximum((~np.isnan(term)).sum(axis=0), 1)
        centres[:, k] = np.nansum(term, axis=0) / counts
        term[:] = np.nan_to_num(term - demean * centres[:, k])
    units = np.sqrt((grid**2).sum(axis=(1, 2)))
    spread = (np.eye(len(varying))[:, varying] - trend.levels @ centres[:, varying]) / units
    varying_terms = VaryingTerms(grid / units[:, None, None], spread, demean * centres @ spread)
    return replace(trend, centres=centres, varying_terms=varying_terms)


def singles_out(data: Long) -> bool:
    """Tell whether the terms that are fixed in each replicate fit some replicate exactly."""
    x = np.empty((data.shape[0], data.x.shape[1]))
    x[data.replicate] = data.x
    x = x[:, (x[data.replicate] == data.x).all(axis=0)]
    return bool(x.size) and bool((np.linalg.qr(x)[0] ** 2).sum(axis=1).max() > 1 - 1e-8)
