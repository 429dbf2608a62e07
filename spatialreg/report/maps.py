"""Maps of a value: on polygons, as a surface on a grid, or at points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from spatialreg.data.longitudes import unwrapped, western_edge
from spatialreg.report.drawing import GREY, colour_bar, colouring, map_axes, site_map, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POLYGONS = 20_000
_MOST_OUTLINED = 1_500
_MOST_MARKED = 1_500
_LEAST_FILLED = 0.15
_OFF_GRID = 0.02


class Outlined(Protocol):
    """Polygons, one shape a row, in `degrees` of longitude and latitude or in a plane."""

    @property
    def degrees(self) -> bool: ...

    def rings(self, row: int) -> list[np.ndarray]:
        """Give a row's closed rings: shells anticlockwise, and holes clockwise."""


def _polygons(
    ax: Axes,
    outlines: Outlined,
    values: np.ndarray,
    label: str,
    axis_names: Sequence[str],
    centred: bool,
) -> bool:
    """Fill each row's polygon, if every row has one."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    shapes = [outlines.rings(row) for row in range(len(values))]
    if not all(shapes):
        return False
    if outlines.degrees:
        starts = np.array([rings[0][0, 0] for rings in shapes])
        turns = unwrapped(starts, western_edge("lon", starts)) - starts
        pairs = zip(shapes, turns, strict=True)
        shapes = [[np.add(ring, (turn, 0)) for ring in rings] for rings, turn in pairs]
    paths = [Path.make_compound_path(*(Path(r, closed=True) for r in rings)) for rings in shapes]
    width = 0.3 if len(paths) <= _MOST_OUTLINED else 0
    colours = colouring(values, centred)
    drawn = PathCollection(paths, edgecolors=GREY, linewidths=width, cmap=colours["cmap"])
    drawn.set_array(np.ma.masked_invalid(values))
    drawn.set_clim(colours["vmin"], colours["vmax"])
    ax.add_collection(drawn, autolim=False)
    vertices = np.vstack([path.vertices for path in paths])
    ax.update_datalim(vertices)
    ax.autoscale_view()
    ax.grid(False)
    map_axes(ax, axis_names, vertices[:, 1] if outlines.degrees else None)
    colour_bar(ax, drawn, label)
    return True


def _steps(coordinate: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Give each value's place on an even grid, and the step, if they lie on one."""
    span = np.ptp(coordinate)
    gaps = np.diff(np.unique(coordinate))
    gaps = gaps[gaps > 1e-7 * span]
    if len(gaps) < 2:
        return None
    step = span / np.rint(gaps / gaps.min()).sum()
    places = (coordinate - coordinate.min()) / step
    if np.abs(places - np.rint(places)).max() > _OFF_GRID:
        return None
    return np.rint(places).astype(np.int64), step


def _surface(
    ax: Axes,
    xy: np.ndarray,
    values: np.ndarray,
    label: str,
    axis_names: Sequence[str],
    latlon: bool,
    centred: bool,
) -> bool:
    """Draw the values as cells, if their places fill enough of an even grid, each cell once."""
    across = _steps(xy[:, 0])
    up = _steps(xy[:, 1])
    if across is None or up is None:
        return False
    shape = (int(up[0].max()) + 1, int(across[0].max()) + 1)
    if len(values) < _LEAST_FILLED * shape[0] * shape[1]:
        return False
    if len(np.unique(up[0] * shape[1] + across[0])) < len(values):
        return False
    cells = np.full(shape, np.nan)
    cells[up[0], across[0]] = values
    half = np.array([across[1], up[1]]) / 2
    left, bottom = xy.min(axis=0) - half
    right, top = xy.max(axis=0) + half
    colours = colouring(values, centred)
    colours["cmap"] = colours["cmap"].with_extremes(bad="white")
    extent = (left, right, bottom, top)
    drawn = ax.imshow(cells, origin="lower", interpolation="nearest", extent=extent, **colours)
    ax.grid(False)
    map_axes(ax, axis_names, xy[:, 1] if latlon else None)
    ax.set_adjustable("box")
    colour_bar(ax, drawn, label)
    return True


def value_map(
    ax: Axes,
    xy: ArrayLike,
    values: ArrayLike,
    label: str,
    axis_names: Sequence[str],
    latlon: bool = False,
    centred: bool = False,
    outlines: Outlined | None = None,
    sites: ArrayLike | None = None,
) -> None:
    """Map one value a row: on its polygon, as a surface if the rows form a grid, or as points.

    The arguments are those of `site_map`. `sites` are further places, to be marked on a surface.
    """
    shades = np.asarray(values, dtype=float).ravel()
    drawable = outlines is not None and 0 < len(shades) <= _MOST_POLYGONS
    if drawable and outlines and _polygons(ax, outlines, shades, label, axis_names, centred):
        return
    places = np.array(xy, dtype=float).reshape(len(shades), -1)
    known = np.isfinite(places).all(axis=1)
    if places.shape[1] == 2 and known.any():
        grid = places[known]
        edge = western_edge("lon", grid[:, 0]) if latlon else None
        grid[:, 0] = unwrapped(grid[:, 0], edge)
        if _surface(ax, grid, shades[known], label, axis_names, latlon, centred):
            if sites is not None:
                _mark(ax, np.asarray(sites, dtype=float), edge)
            return
    site_map(ax, places, shades, label, axis_names, latlon, centred)


def _mark(ax: Axes, sites: np.ndarray, edge: float | None) -> None:
    """Mark sites, without moving the edges of the map."""
    shown = sites[thinned(len(sites), _MOST_MARKED)]
    ax.autoscale(False)
    size = 5 if len(shown) <= 400 else 1.5
    across = unwrapped(shown[:, 0], edge)
    ax.scatter(across, shown[:, 1], s=size, color="white", edgecolors="black", linewidths=0.3)
