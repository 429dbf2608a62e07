"""The rows' polygons as plain arrays, so that a saved fit draws them with NumPy alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from spatialreg.saved import saved

_CELLS_ACROSS_A_FIGURE = 2000


@saved("outlines")
@dataclass(frozen=True, eq=False)
class Outlines:
    """Each distinct shape once: a shape is polygons, a polygon rings, and a ring vertices.

    Each array of starts points into the level below, and ends with that level's length. A
    polygon's first ring is its shell. `shape_of_row` is −1 for a row without a polygon. In
    `degrees`, a shape that crosses the 180th meridian is held in one piece.
    """

    vertices: np.ndarray
    ring_starts: np.ndarray
    polygon_starts: np.ndarray
    shape_starts: np.ndarray
    shape_of_row: np.ndarray
    degrees: bool
    crs: str | None = None

    def take(self, rows: np.ndarray) -> Outlines:
        return replace(self, shape_of_row=self.shape_of_row[rows])

    def rings(self, row: int) -> list[np.ndarray]:
        """Give a row's closed rings for drawing: shells anticlockwise, and holes clockwise."""
        shape = self.shape_of_row[row]
        if shape < 0:
            return []
        polygons = self.polygon_starts[self.shape_starts[shape] : self.shape_starts[shape + 1] + 1]
        return [
            self._ring(ring, shell=ring == first)
            for first, end in pairwise(polygons)
            for ring in range(first, end)
        ]

    @cached_property
    def _resolution(self) -> float:
        return float(np.ptp(self.vertices, axis=0).max()) / _CELLS_ACROSS_A_FIGURE or 1.0

    def _ring(self, number: int, shell: bool) -> np.ndarray:
        """Leave out vertices that a figure cannot tell apart, and turn the ring the right way."""
        ring = self.vertices[self.ring_starts[number] : self.ring_starts[number + 1]]
        cells = np.floor(ring / self._resolution)
        visible = np.r_[True, (cells[1:-1] != cells[:-2]).any(axis=1), True]
        if visible.sum() >= 5:
            ring = ring[visible]
        x, y = (ring - ring[0]).T
        anticlockwise = x[:-1] @ y[1:] >= x[1:] @ y[:-1]
        return ring if anticlockwise == shell else ring[::-1]
