"""Krige one tile of cells from the observed cells round it, under any covariance.

A tile's cells share one set of neighbours, and so one factorisation. The set depends on the data
alone, so a cell's prediction is the same whichever others are asked for.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialreg.gmrf import fields
from spatialreg.gmrf.mixture import Mixture
from spatialreg.gmrf.orientation import ball

# By the number of axes: a tile's side, its neighbours, and the furthest that they may lie.
SIDE = {1: 101, 2: 9, 3: 5}
NEIGHBOURS = {1: 160, 2: 200, 3: 360}
MARGIN = {1: 4096, 2: 256, 3: 24}

_CELLS_A_RAY = 3
_KEPT_FACTORS = 64
# The weight of the field's typical roughness beside a cell's own surroundings, in cells.
_PRIOR_CELLS = 0.5


@dataclass(frozen=True)
class Kriged:
    """For each cell: the layers' predictions, the variance, and the roughness round it.

    The roughness is a local mean of the neighbours' squared leave-one-out errors, each over its
    variance. Under the law it is near one.
    """

    mean: np.ndarray
    variance: np.ndarray
    roughness: np.ndarray


class Tiles:
    """Kriging by tiles of an odd `side`, each from the `count` cells nearest to its centre."""

    def __init__(self, law: Mixture, side: int, count: int) -> None:
        self.law = law
        self.side = side
        self.count = count
        self._axes = len(law.shape)
        self.margin = MARGIN[self._axes]
        self._covariance = np.zeros(0)
        self._factors: dict[bytes, np.ndarray] = {}

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self.law.orientation.lags(ball(self.margin, self._axes))

    @cached_property
    def _ranks(self) -> np.ndarray:
        """The place of each offset in the order of distance. Those too far off come last."""
        ranks = np.full((2 * self.margin + 1,) * self._axes, len(self._offsets))
        ranks[tuple((self._offsets + self.margin).T)] = np.arange(len(self._offsets))
        return ranks

    @cached_property
    def _rays(self) -> np.ndarray:
        """Lines of offsets that lead out of a tile, as axes × directions × steps."""
        most = 2 if self._axes == 2 else 1
        directions = np.array(list(itertools.product(range(-most, most + 1), repeat=self._axes)))
        directions = directions[np.gcd.reduce(np.abs(directions), axis=1) == 1]
        first = self.side // 2 // np.abs(directions).max(axis=1, keepdims=True) + 1
        return directions.T[:, :, None] * (first + np.arange(self.margin))

    def centres(self, positions: np.ndarray) -> np.ndarray:
        """Give the centre of each cell's tile."""
        frame = self.law.orientation
        return frame.positions(frame.standard(positions) // self.side * self.side + self.side // 2)

    def _nearest(self, seen: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Give the ranks of the nearest observed offsets."""
        radius = min(self.side + 2, self.margin)
        while True:
            low = np.clip(centre - radius, 0, seen.shape)
            high = np.clip(centre + radius + 1, 0, seen.shape)
            shift = self.margin - centre
            window = self._ranks[tuple(map(slice, (low + shift).clip(0), (high + shift).clip(0)))]
            ranks = np.sort(window[seen[tuple(map(slice, low, high))]])[: self.count]
            ranks = ranks[ranks < len(self._offsets)]
            full = len(ranks) == self.count and np.hypot.reduce(self._offsets[ranks[-1]]) <= radius
            if full or radius == self.margin:
                return ranks
            radius = min(2 * radius, self.margin)

    def _far_shores(self, seen: np.ndarray, centre: np.ndarray, last: int) -> np.ndarray:
        """In a wide gap the nearest cells lie on one side. Give ranks of some on the others."""
        places = self._rays + centre[:, None, None]
        sides = np.array(seen.shape)[:, None, None]
        found = ((places >= 0) & (places < sides) & (np.abs(self._rays) <= self.margin)).all(axis=0)
        found[found] = seen[tuple(places[:, found])]
        found &= np.cumsum(found, axis=1) <= _CELLS_A_RAY
        ranks = np.full(found.shape, len(self._offsets))
        ranks[found] = self._ranks[tuple(self._rays[:, found] + self.margin)]
        ranks = ranks[ranks.min(axis=1) > last]
        return np.sort(ranks[ranks < len(self._offsets)])

    def _between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        reach = int(np.abs(first).max() + np.abs(second).max(initial=0))
        if len(self._covariance) <= 2 * reach:
            self._covariance = self.law.covariance([reach + reach // 2] * self._axes)
        table = self._covariance
        rows = table.size // 2 + fields.flat_steps(first, table.shape)
        return table.ravel().take(rows[:, None] - fields.flat_steps(second, table.shape))

    def _inverse_factor(self, offsets: np.ndarray) -> np.ndarray:
        key = offsets.tobytes()
        if key not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:
                self._factors.clear()
            matrix = self._between(offsets, offsets).T
            factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
            self._factors[key] = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        return self._factors[key]

    def krige(
        self, layers: np.ndarray, seen: np.ndarray, centre: np.ndarray, places: np.ndarray
    ) -> Kriged:
        """Predict the `places` of the tile round `centre`, within a box of layers.

        A place that is `seen` is predicted from the others. Places may lie outside the box.
        """
        ranks = self._nearest(seen, centre)
        if not len(ranks):
            ones = np.ones(len(places))
            return Kriged(np.zeros((len(places), len(layers))), self.law.variance * ones, ones)
        offsets = self._offsets[np.append(ranks, self._far_shores(seen, centre, ranks[-1]))]
        values = layers[(slice(None), *(offsets + centre).T)].T
        inverse = self._inverse_factor(offsets)
        white = inverse @ values
        wanted = places - centre
        cross = inverse @ self._between(offsets, wanted)
        mean = cross.T @ white
        variance = self.law.variance - np.einsum("kc,kc->c", cross, cross)

        precision = np.einsum("kc,kc->c", inverse, inverse)
        errors = inverse.T @ white / precision[:, None]
        squares = (wanted**2).sum(axis=1)[:, None] + (offsets**2).sum(axis=1)
        squares -= 2 * wanted @ offsets.T
        row, itself = np.nonzero(squares == 0)
        mean[row] = values[itself] - errors[itself]
        variance[row] = 1 / precision[itself]
        roughness = _local_mean(errors[:, 0] ** 2 * precision, squares, self._axes)
        return Kriged(mean, np.maximum(variance, self.law.nugget), roughness)


def _local_mean(values: np.ndarray, squares: np.ndarray, axes: int) -> np.ndarray:
    """Average values by their squared distances, more widely where the nearest is far off."""
    weights = (1 + squares / (20 + 5 * squares.min(axis=1, keepdims=True))) ** -(axes + 1.0)
    return (weights @ values + _PRIOR_CELLS) / (weights.sum(axis=1) + _PRIOR_CELLS)
