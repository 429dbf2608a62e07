"""One way round for a lattice, so that an approximation does not depend on the axes' order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spatialreg.gmrf.neighbourhoods import Shape
from spatialreg.saved import saved


@saved("gmrf.orientation")
@dataclass(frozen=True)
class Orientation:
    """The standard frame of a lattice of sides `shape`.

    Its k-th axis is the lattice's axis ``order[k]``, which runs backwards if its sign is -1.
    """

    shape: Shape
    order: np.ndarray
    signs: np.ndarray

    @property
    def sides(self) -> np.ndarray:
        """The sides in the standard frame."""
        return np.array(self.shape)[self.order]

    def by_axis(self, values: np.ndarray) -> np.ndarray:
        """Put values for the standard axes into the lattice's own order."""
        return values[..., np.argsort(self.order)]

    def lags(self, standard: np.ndarray) -> np.ndarray:
        """Turn offsets in the standard frame into the lattice's."""
        return self.by_axis(standard) * self.signs

    def positions(self, standard: np.ndarray) -> np.ndarray:
        """Turn positions in the standard frame into the lattice's."""
        return self.lags(standard) + self._corner

    def standard(self, positions: np.ndarray) -> np.ndarray:
        """Turn the lattice's positions into those of the standard frame."""
        return ((positions - self._corner) * self.signs)[..., self.order]

    @property
    def _corner(self) -> np.ndarray:
        return np.where(self.signs < 0, np.array(self.shape) - 1, 0)


def by_data(field: np.ndarray) -> Orientation:
    """Put short axes first, and let each point to the side where the squares are larger."""
    shape = field.shape[1:]
    squares = np.nan_to_num(field / np.nanmax(np.abs(field))) ** 2
    moments = np.array(
        [
            np.moveaxis(squares, axis, 0).reshape(side, -1).sum(axis=1)
            @ (np.arange(side) - (side - 1) / 2)
            for axis, side in enumerate(shape, 1)
        ]
    )
    return Orientation(shape, np.lexsort((np.abs(moments), shape)), np.where(moments < 0, -1, 1))


def by_length(shape: Shape) -> Orientation:
    """Put short axes first. That takes no pass over the data."""
    return Orientation(shape, np.argsort(shape, kind="stable"), np.ones(len(shape), int))


@lru_cache(maxsize=16)
def ball(radius: int, axes: int) -> np.ndarray:
    """List the offsets within a radius, nearest first."""
    side = 2 * radius + 1
    offsets = np.indices((side,) * axes).reshape(axes, -1).T - radius
    squares = (offsets**2).sum(axis=1)
    inside = np.count_nonzero(squares <= math.pow(radius, 2))
    return offsets[np.argsort(squares, kind="stable")[:inside]]
