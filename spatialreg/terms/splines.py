"""Penalised splines, written so that the penalty is the sum of the squared coefficients."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from spatialreg.blocks import row_slices

# From points, rows × axes, to columns.
Basis = Callable[[np.ndarray], np.ndarray]

_DECIMALS = 10
_TIED = 1e-6
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class Knots:
    """Where rows lie in the unit cube, in a form that merges exactly over blocks of rows.

    `distinct` holds the distinct points, or None if there are more than `most`. Each row is also
    shared among the corners of its cell on a lattice: `moments` has, for each corner, the sum of
    the shares and of the shares times the points.
    """

    distinct: np.ndarray | None
    moments: np.ndarray
    most: int

    @classmethod
    def of(cls, points: np.ndarray, most: int, side: int) -> Knots:
        axes = points.shape[1]
        place = np.clip(points, 0, 1) * (side - 1)
        cell = np.minimum(place.astype(int), side - 2)
        moments = np.zeros((side**axes, 1 + axes))
        for corner in itertools.product((0, 1), repeat=axes):
            share = np.where(corner, place - cell, 1 - place + cell).prod(axis=1)
            node = np.ravel_multi_index(tuple((cell + corner).T), (side,) * axes)
            for j, weights in enumerate([share, *(share * points.T)]):
                moments[:, j] += np.bincount(node, weights, len(moments))
        rounded = points.round(_DECIMALS)
        few = _distinct(rounded[: 4 * most], most) is not None
        return cls(_distinct(rounded, most) if few else None, moments, most)

    def merge(self, other: Knots) -> Knots:
        distinct = None
        if self.distinct is not None and other.distinct is not None:
            distinct = _distinct(np.vstack([self.distinct, other.distinct]), self.most)
        return Knots(distinct, self.moments + other.moments, self.most)

    def weighted(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the distinct points with equal weights, or else the corners' centres of mass."""
        if self.distinct is not None:
            return self.distinct, np.ones(len(self.distinct))
        moments = self.moments[self.moments[:, 0] > _TIED]
        return moments[:, 1:] / moments[:, :1], moments[:, 0]


def _distinct(points: np.ndarray, most: int) -> np.ndarray | None:
    found = np.unique(points)[:, None] if points.shape[1] == 1 else np.unique(points, axis=0)
    return found if len(found) <= most else None


def _radial(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The thin-plate function of the distances: r³ on a line, and r² log r otherwise."""
    squares = cdist(points, knots, "sqeuclidean")
    return squares * np.sqrt(squares) if knots.shape[1] == 1 else xlogy(squares, squares)


def thin_plate(knots: np.ndarray, weights: np.ndarray, k: int) -> Basis:
    """Make the penalised part of Wood's thin-plate regression spline of dimension k.

    The full spline is Σ δ_i η(|x − x_i|) plus a plane, with δ orthogonal to the planes, and has the
    penalty δᵀ E δ for E = η(|x_i − x_j|). Here δ is confined to the k leading eigenvectors of E.
    """
    root = np.sqrt(weights / weights.sum())[:, None]
    values, vectors = np.linalg.eigh(root * _radial(knots, knots) * root.T)
    sizes = np.abs(values)
    # Equal eigenvalues, as on a square lattice, stay together: nothing could choose among them.
    leading = sizes >= np.sort(sizes)[-k] * (1 - _TIED)
    deltas = root * vectors[:, leading]
    allowed = linalg.null_space(np.column_stack([np.ones(len(knots)), knots]).T @ deltas)
    coefficients = deltas @ allowed @ _inverse_root((allowed.T * values[leading]) @ allowed)
    if knots.shape[1] > 1:
        return _Surface(knots, coefficients)
    return _Line.through(knots, coefficients)


def _inverse_root(penalty: np.ndarray) -> np.ndarray:
    """Give R with Rᵀ S R = I, on the directions that the penalty S does not leave free."""
    values, vectors = np.linalg.eigh(penalty)
    kept = values > _NEGLIGIBLE * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept])


@dataclass(frozen=True)
class _Surface:
    knots: np.ndarray
    coefficients: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        columns = np.empty((len(points), self.coefficients.shape[1]))
        for rows in row_slices(len(points), len(self.knots)):
            columns[rows] = _radial(points[rows], self.knots) @ self.coefficients
        return columns


@dataclass(frozen=True)
class _Line:
    """On a line the spline is cubic between its knots and straight beyond: far quicker to read."""

    pieces: Callable[[np.ndarray], np.ndarray]
    ends: np.ndarray
    slopes: np.ndarray

    @classmethod
    def through(cls, knots: np.ndarray, coefficients: np.ndarray) -> _Line:
        from scipy.interpolate import CubicHermiteSpline

        x = np.unique(knots.round(_DECIMALS))
        gaps = x[:, None] - knots[:, 0]
        slopes = 3 * gaps * np.abs(gaps) @ coefficients
        pieces = CubicHermiteSpline(x, np.abs(gaps) ** 3 @ coefficients, slopes)
        return cls(pieces, x[[0, -1]], slopes[[0, -1]])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        inside = np.clip(points[:, 0], *self.ends)
        columns = self.pieces(inside)
        beyond = points[:, 0] - inside
        rows = np.flatnonzero(beyond)
        columns[rows] += beyond[rows, None] * self.slopes[(beyond[rows] > 0).astype(int)]
        return columns


def cyclic(points: np.ndarray, weights: np.ndarray, k: int, closed: bool) -> Basis:
    """Make the cubic spline of period 1 on k knots at quantiles, with the penalty ∫ f''².

    If the points are not `closed`, they stop short of 1, which then counts as one more.
    """
    from scipy.interpolate import CubicSpline

    order = np.argsort(points[:, 0])
    x = points[order, 0]
    ranks = np.cumsum(weights[order]) - weights[order] / 2
    if not closed:
        x = np.append(x, 1.0)
        ranks = np.append(ranks, ranks[-1] + weights[order[-1]])
    knots = np.interp(np.linspace(ranks[0], ranks[-1], k), ranks, x)
    knots = np.unique(np.r_[0, knots[1:-1], 1].round(_DECIMALS))
    heights = np.eye(len(knots) - 1)[[*range(len(knots) - 1), 0]]
    second = CubicSpline(knots, heights, bc_type="periodic")(knots, 2)
    # The second derivative is linear between the knots, so Simpson's rule is exact.
    rule = ((second[:-1], 1), ((second[:-1] + second[1:]) / 2, 4), (second[1:], 1))
    penalty = sum(weight / 6 * (at.T * np.diff(knots)) @ at for at, weight in rule)
    varying = linalg.null_space(np.ones((1, len(knots) - 1)))
    coefficients = varying @ _inverse_root(varying.T @ penalty @ varying)
    return _Cycle(CubicSpline(knots, heights @ coefficients, bc_type="periodic"))


@dataclass(frozen=True)
class _Cycle:
    pieces: Callable[[np.ndarray], np.ndarray]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.pieces(points[:, 0] % 1)
