"""Find the lattice on which coordinates lie, and the cell of each row."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.data.dates import as_dates, as_time, check_kind
from spatialreg.data.longitudes import unwrapped, western_edge
from spatialreg.errors import SpatialRegError, suggest
from spatialreg.gmrf.neighbourhoods import Shape
from spatialreg.saved import saved

_SCATTERED = (
    "gmrf() needs a lattice. For scattered sites, leave it out and pass coords= with "
    'spatial="matern".'
)
_FURTHEST = 1e15


@saved("gmrf.axis")
@dataclass(frozen=True)
class Axis:
    """The coordinates origin + step · (0, 1, ..., size - 1). Dates count in days.

    A longitude is first brought east of `edge`. `labels` holds an xarray's own coordinates, and
    `order` the place in it of each cell, if it is not stored in the lattice's order.
    """

    name: str
    size: int
    origin: float = 0.0
    step: float = 1.0
    dates: bool = False
    edge: float | None = None
    labels: np.ndarray | None = None
    order: np.ndarray | None = None

    def index(self) -> pd.Index:
        """Label the cells of an array, as `position` would read them."""
        labels = np.arange(self.size) if self.labels is None else self.labels
        return pd.Index(as_dates(labels) if self.dates else labels, name=self.name)

    def stored_cells(self) -> np.ndarray:
        """Give the cell of each place along an array."""
        return np.arange(self.size) if self.order is None else np.argsort(self.order)

    def coordinate(self, cells: np.ndarray) -> np.ndarray:
        """Give the coordinates of cells, for a figure. Dates count days from the first."""
        return (0.0 if self.dates else self.origin) + self.step * cells

    @property
    def title(self) -> str:
        """What a figure calls the `coordinate`."""
        return f"{self.name} (days from the first)" if self.dates else self.name

    @property
    def tolerance(self) -> float:
        """How far a coordinate may lie from its cell, in steps. Months differ in length."""
        return 0.12 if self.dates else 0.05

    def position(self, values: np.ndarray) -> np.ndarray:
        """Give the cell of each coordinate, as a float that is NaN where it is missing."""
        east = unwrapped(np.clip(values, -1e300, 1e300), self.edge)
        exact = np.clip((east - self.origin) / self.step, -_FURTHEST, _FURTHEST)
        off = (np.abs(exact - np.round(exact)) > self.tolerance) | np.isinf(values)
        if off.any():
            raise SpatialRegError(
                f"{self.name!r} holds {values[off][0]:.10g}, which is not on the lattice: its "
                f"cells lie {abs(self.step):.6g} apart from {self.origin:.10g}. Give a cell's "
                "coordinate."
            )
        return np.round(exact)


def seam(name: str, values: np.ndarray, dates: bool, torus: bool) -> float | None:
    """Find where to cut the circle, if the coordinate is a longitude, to keep a grid whole."""
    edge = None if dates else western_edge(name, values)
    if edge is None:
        return None
    known = values[~np.isnan(values)]
    before = np.ptp(known)
    after = np.ptp(unwrapped(known, edge))
    # A torus that spans most of the circle is the globe, and a stretch without rows is a gap in it.
    return None if before >= 360 or (torus and 180 < after < before) else edge


def find_axis(name: str, values: np.ndarray, dates: bool, torus: bool) -> Axis:
    """Fit evenly spaced cells to coordinates, which may skip cells and carry rounding error."""
    if np.isinf(values).any():
        raise SpatialRegError(f"The coordinate {name!r} holds an infinite value. Correct it.")
    edge = seam(name, values, dates, torus)
    distinct = _without_rounding_twins(np.unique(unwrapped(values[~np.isnan(values)], edge)))
    if len(distinct) < 2:
        raise SpatialRegError(
            f"The coordinate {name!r} has one value only. Leave it out of gmrf(), which takes "
            "one, two or three axes."
        )
    gaps = np.diff(distinct)
    unit = gaps[gaps < 1.5 * gaps.min()].mean()
    cells = np.append(0.0, np.cumsum(np.round(gaps / unit)))
    advice = f"Look for a stray value in {name!r}. {_SCATTERED}"
    limits.check("lattice cells", cells[-1] + 1, limits.LATTICE_CELLS, advice)
    step = (distinct[-1] - distinct[0]) / cells[-1]
    origin = distinct[0]
    misfit = distinct - origin - step * cells
    if np.abs(misfit).max() > 1e-6 * step:
        slope, shift = np.polyfit(cells, misfit, 1)
        step = step + slope
        origin = origin + shift
        misfit = misfit - shift - slope * cells
    axis = Axis(name, int(cells[-1]) + 1, float(origin), float(step), dates, edge)
    if np.abs(misfit).max() > axis.tolerance * step:
        raise SpatialRegError(
            f"The values of {name!r} are not evenly spaced: the steps between them run from "
            f"{gaps.min():.4g} to {gaps.max():.4g}, and are not multiples of one. {_SCATTERED}"
        )
    return axis


def _without_rounding_twins(distinct: np.ndarray) -> np.ndarray:
    """Merge values such as 0.3 and 0.1 + 0.2, which differ far less than any others do."""
    if len(distinct) < 2:
        return distinct
    gaps = np.diff(distinct)
    size = np.maximum(np.abs(distinct[1:]), np.median(np.abs(distinct)))
    twins = gaps <= 1e-14 * size
    ranked = np.sort(gaps[~twins])
    # Single precision and spreadsheets round more coarsely. Their twins stand apart from the steps.
    for cut in ranked[:-1][ranked[1:] > 100 * ranked[:-1]][::-1]:
        close = gaps <= cut
        if (~close).sum() > 2 and (gaps[close] <= 1e-4 * size[close]).all():
            return distinct[np.append(True, ~close)]
    return distinct[np.append(True, ~twins)]


def check_column(table: pd.DataFrame, name: str) -> None:
    """Refuse new data that lack a column of the fit."""
    if name not in table.columns:
        raise SpatialRegError(
            f"The new data have no column {name!r}. {suggest(name, table.columns)}"
        )


def coordinates(table: pd.DataFrame, name: str) -> tuple[np.ndarray, bool]:
    """Read a coordinate column as numbers, and tell whether it holds dates."""
    check_column(table, name)
    column = table[name]
    return as_time(column.astype(object) if column.dtype == "category" else column, name)


def positions(table: pd.DataFrame, axes: Sequence[Axis]) -> np.ndarray:
    """Give the cell of each row, rows × axes, with NaN where a coordinate is missing."""
    columns = []
    for axis in axes:
        values, dates = coordinates(table, axis.name)
        check_kind(axis.name, values, dates, axis.dates)
        columns.append(axis.position(values))
    return np.column_stack(columns)


def check_cells(cells: np.ndarray, shape: Shape, index: pd.Index, by: Sequence[str]) -> None:
    """Refuse a lattice that is too large, nearly empty, or has two rows for one cell."""
    advice = f"Look for a stray coordinate, or pass a Dask array to GMRF. {_SCATTERED}"
    limits.check("lattice cells", math.prod(shape), limits.LATTICE_CELLS, advice)
    flat = np.ravel_multi_index(tuple(cells.T), shape)
    ranked = np.sort(flat)
    steps = np.diff(ranked)
    if 20 * len(flat) < math.prod(shape) and np.sum(steps == 1) < len(flat) / 4:
        raise SpatialRegError(
            f"The {len(flat):,} rows are scattered over a lattice of "
            f"{' × '.join(f'{n:,}' for n in shape[1:])} cells, and few are neighbours. {_SCATTERED}"
        )
    if (steps == 0).any():
        first, second = index[flat == ranked[np.argmin(steps)]][:2].tolist()
        remedy = (
            "add the column that tells them apart to by="
            if by
            else ("name the column that tells them apart with by=, as in gmrf(row, col, by=year)")
        )
        raise SpatialRegError(
            f"Rows {first!r} and {second!r} are in the same cell ({np.sum(steps == 0):,} rows "
            f"repeat a cell). If they are replicates, {remedy}; otherwise average them."
        )
