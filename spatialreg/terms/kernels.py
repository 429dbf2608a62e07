"""Gaussian-process blocks on curves, as Nyström features on landmarks."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from spatialreg.blocks import row_slices
from spatialreg.terms.base import Block
from spatialreg.terms.features import Rows, squared_lengths
from spatialreg.terms.grid import representatives

# A correlation as a function of distance. It may overwrite its argument.
Correlation = Callable[[np.ndarray], np.ndarray]

_NEGLIGIBLE = 1e-8
_TIED = 1e-9
_ROUNDS = 3
_ROWS_A_LANDMARK = 10
# Squared distances below this share of the squared lengths are computed again, by differences.
_CLOSE = 1e-6


def exponential(r: np.ndarray) -> np.ndarray:
    """exp(−r)."""
    return np.exp(np.negative(r, out=r), out=r)


def matern(r: np.ndarray) -> np.ndarray:
    """Matérn's correlation of smoothness 3/2: (1 + √3 r) exp(−√3 r)."""
    r *= -np.sqrt(3)
    return np.multiply(1 - r, np.exp(r, out=r), out=r)


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give Euclidean distances by one matrix product, and exactly where that would cancel."""
    lengths = squared_lengths(first)
    left = np.column_stack([first, lengths, np.ones(len(first))])
    right = np.column_stack([-2 * second, np.ones(len(second)), squared_lengths(second)])
    squares = left @ right.T
    close = np.flatnonzero(squares.min(axis=1) <= _CLOSE * lengths)
    i, j = np.nonzero(squares[close] <= _CLOSE * lengths[close, None])
    i = close[i]
    for part in row_slices(len(i), first.shape[1]):
        squares[i[part], j[part]] = squared_lengths(first[i[part]] - second[j[part]])
    return np.sqrt(squares, out=squares)


def _centres(landmarks: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Move landmarks to the middle of the points nearest to them, by a few rounds of k-means.

    On real curves such centres predict as well as twice as many rows do.
    """
    for _ in range(_ROUNDS):
        gaps = distances(points, landmarks)
        nearest = gaps <= gaps.min(axis=1, keepdims=True) * (1 + _TIED)
        shares = nearest / nearest.sum(axis=1, keepdims=True)
        landmarks = (landmarks + shares.T @ points) / (1 + shares.sum(axis=0))[:, None]
    return landmarks


@dataclass(frozen=True, eq=False)
class KernelFeatures:
    """Columns whose inner products are a correlation, centred on the training rows.

    With K = V Λ Vᵀ among the landmarks, a row x has the features k(x, landmarks) V Λ^(−1/2). They
    leave out 1 − |features|² of its prior variance. `vectors` makes points of curves, and `length`
    is the median distance between rows, which is the unit of distance. `usual` is the mean that is
    left out of the training rows: the fitted errors hold it, so only a row's excess is added.
    """

    block: Block
    vectors: Callable[[np.ndarray], np.ndarray]
    correlation: Correlation
    length: float
    landmarks: np.ndarray
    whitening: np.ndarray
    mean: np.ndarray
    scale: float
    usual: float

    @classmethod
    def learn(
        cls,
        name: str,
        curves: np.ndarray,
        vectors: Callable[[np.ndarray], np.ndarray],
        correlation: Correlation,
        most: int,
    ) -> KernelFeatures | None:
        """Make a block on at most `most` landmarks, unless the rows are all alike."""
        landmarks = vectors(curves[representatives(curves, most)])
        gaps = pdist(landmarks)
        gaps = gaps[gaps > _NEGLIGIBLE * gaps.max(initial=0)]
        if not len(gaps):
            return None
        length = float(np.median(gaps))
        if len(curves) > most:
            sample = curves[representatives(curves, _ROWS_A_LANDMARK * most)]
            landmarks = _centres(landmarks, vectors(sample))
        landmarks = landmarks / length
        values, directions = np.linalg.eigh(correlation(distances(landmarks, landmarks)))
        kept = values > _NEGLIGIBLE * values[-1]
        whitening = directions[:, kept] / np.sqrt(values[kept])
        columns = np.empty((len(curves), whitening.shape[1]))
        for rows in row_slices(len(curves), len(landmarks)):
            near = correlation(distances(vectors(curves[rows]) / length, landmarks))
            np.matmul(near, whitening, out=columns[rows])
        usual = max(1 - float(squared_lengths(columns).mean()), 0.0)
        mean = columns.mean(axis=0)
        columns -= mean
        scale = float(np.sqrt(squared_lengths(columns).mean()))
        columns /= scale
        block = Block(name, columns)
        return cls(block, vectors, correlation, length, landmarks, whitening, mean, scale, usual)

    def _points(self, rows: Rows) -> np.ndarray:
        return self.vectors(rows.curves) / self.length

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.correlation(distances(first, second))

    def columns(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        features = self._between(self._points(rows), self.landmarks) @ self.whitening
        outside = np.maximum(1 - squared_lengths(features) - self.usual, 0)
        return (features - self.mean) / self.scale, outside / self.scale**2

    def changes(self, before: Rows, after: Iterable[Rows]) -> tuple[np.ndarray, np.ndarray]:
        old = self._points(before)
        start = self._between(old, self.landmarks).mean(axis=0)
        among_old = self._between(old, old).mean()
        shifts = []
        variances = []
        for new in map(self._points, after):
            shifts.append(self._between(new, self.landmarks).mean(axis=0) - start)
            across = self._between(new, old).mean()
            variances.append(self._between(new, new).mean() - 2 * across + among_old)
        features = np.array(shifts) @ self.whitening
        outside = np.maximum(variances - squared_lengths(features), 0)
        return features / self.scale, outside / self.scale**2
