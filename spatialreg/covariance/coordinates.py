"""The user's coordinates (numbers, dates or degrees), and the plain points that kernels see."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.covariance.function import SAME_PLACE
from spatialreg.data.dates import as_dates, as_time, check_kind
from spatialreg.data.longitudes import role, unwrapped, western_edge
from spatialreg.data.tables import as_table
from spatialreg.errors import SpatialRegError, listing, plural, rows_named, suggest

_UNNAMED = (("t",), ("x", "y"), ("x", "y", "z"))


def as_frame(points: Any, names: tuple[str, ...] | None = None) -> pd.DataFrame:
    """Turn points into a frame, one column a coordinate. Unnamed ones take `names`, in order."""
    if isinstance(points, pd.MultiIndex):
        named = None not in points.names
        points = points.to_frame(index=False) if named else points.tolist()
    elif hasattr(points, "to_index") and points.ndim == 1:
        return as_frame(points.to_index(), names)
    elif isinstance(points, pd.Series | pd.Index) and (names is None or len(names) == 1):
        name = names[0] if names else points.name
        return pd.DataFrame({name if isinstance(name, str) else "t": points.array})
    elif isinstance(points, pd.Series) and set(points.index) >= set(names or ()):
        return points.to_frame().T.infer_objects()
    if isinstance(points, Mapping) or hasattr(points, "columns"):
        frame = as_table(points)
        if list(frame.columns) != [str(k) for k in range(frame.shape[1])]:
            return frame
        points = frame.to_numpy()
    return _from_array(points, names)


def _from_array(points: Any, names: tuple[str, ...] | None) -> pd.DataFrame:
    try:
        array = np.atleast_1d(points)
    except ValueError as error:
        raise SpatialRegError("The points differ in length. Give each every coordinate.") from error
    if array.ndim == 1:
        array = array[None] if names and len(names) == len(array) > 1 else array[:, None]
    if array.ndim != 2 or array.shape[1] not in ([len(names)] if names else [1, 2, 3]):
        wanted = f"one column for each of {listing(names)}" if names else "one to three columns"
        raise SpatialRegError(
            f"The points have the shape {np.shape(points)}. Give one row a point, and {wanted}."
        )
    return pd.DataFrame(array, columns=names or _UNNAMED[array.shape[1] - 1]).infer_objects()


def _snapped(values: np.ndarray) -> np.ndarray:
    """Make values equal that differ only by rounding, as 0.3 and 0.1 + 0.2 do."""
    codes, distinct = pd.factorize(values, sort=True)
    apart = np.r_[True, np.diff(distinct) > SAME_PLACE * np.ptp(distinct) / 2]
    return distinct[apart][np.cumsum(apart) - 1][codes]


@dataclass(frozen=True)
class CoordinateSystem:
    """The coordinates as the user named them. Kernels take them in `order`, longitude first."""

    names: tuple[str, ...]
    dates: tuple[bool, ...]
    whole: tuple[bool, ...]
    order: tuple[int, ...]
    edges: tuple[float | None, ...]
    latlon: bool

    @classmethod
    def of(cls, frame: pd.DataFrame) -> tuple[CoordinateSystem, np.ndarray]:
        """Describe the columns of a frame, and give their values, with NaN where missing."""
        names = tuple(frame.columns)
        if not 1 <= len(names) <= 3:
            raise SpatialRegError(
                f"There are {len(names)} coordinates: {listing(names)}. Give one, two or three."
            )
        columns, dates = zip(*(as_time(frame[name], name) for name in names), strict=True)
        roles = [role(name) for name in names]
        order = list(range(len(names)))
        latlon = "lon" in roles and "lat" in roles
        if latlon:
            lon = roles.index("lon")
            lat = roles.index("lat")
            order[min(lon, lat)] = lon
            order[max(lon, lat)] = lat
        whole = tuple(frame[name].dtype.kind in "iu" for name in names)
        edges = tuple(western_edge(name, v) for name, v in zip(names, columns, strict=True))
        system = cls(names, dates, whole, tuple(order), edges, latlon)
        return system, system._checked(np.column_stack(columns), frame.index)

    @property
    def is_geographic(self) -> bool:
        """Whether the points are longitude and latitude, and nothing else."""
        return self.latlon and len(self.names) == 2 and self.edges[self.order[0]] is not None

    def _checked(self, values: np.ndarray, index: pd.Index) -> np.ndarray:
        for name, column in zip(self.names, values.T, strict=True):
            if self.latlon and role(name) == "lat" and (beyond := np.abs(column) > 90).any():
                raise SpatialRegError(
                    f"The latitude {name!r} is beyond 90 degrees in {rows_named(index[beyond])}. "
                    "Check that the columns are not swapped. If not in degrees, rename them."
                )
            if (beyond := np.abs(column) > 1e150).any():
                raise SpatialRegError(f"{name!r} is too large in {rows_named(index[beyond])}.")
        return values

    def read(self, points: Any) -> np.ndarray:
        """Give the values of new points, with NaN where missing."""
        frame = as_frame(points, self.names)
        columns = []
        for name, dated in zip(self.names, self.dates, strict=True):
            if name not in frame.columns:
                raise SpatialRegError(
                    f"The new data have no coordinate {name!r}. {suggest(name, frame.columns)}"
                )
            values, is_date = as_time(frame[name], name)
            check_kind(name, values, is_date, dated)
            columns.append(values)
        return self._checked(np.column_stack(columns), frame.index)

    def plain(self, values: np.ndarray, snap: bool = False) -> np.ndarray:
        """Give the points as kernels take them."""
        columns = []
        for k in self.order:
            column = unwrapped(values[:, k], self.edges[k])
            columns.append(_snapped(column) if snap else column)
        return np.column_stack(columns)

    def shown(self, t: np.ndarray) -> np.ndarray:
        """Give values of a single coordinate as a figure takes them."""
        return as_dates(t).to_numpy() if self.dates[0] else t

    def labels(self, values: np.ndarray) -> pd.Index:
        """Label points by their coordinates."""
        levels = []
        for column, dated, whole in zip(values.T, self.dates, self.whole, strict=True):
            whole = whole and not (column % 1).any() and np.abs(column).max(initial=0) < 2**62
            levels.append(as_dates(column) if dated else column.astype(int) if whole else column)
        if len(levels) == 1:
            return pd.Index(levels[0], name=self.names[0])
        return pd.MultiIndex.from_arrays(levels, names=self.names)


def named(labels: pd.Index) -> str:
    """List the first few points, or replicates, for a message."""

    def text(value: object) -> str:
        if isinstance(value, tuple):
            return f"({', '.join(map(text, value))})"
        return f"{value:.10g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")

    return listing(map(text, labels), 4).replace("'", "")


def refuse_unknown(values: np.ndarray) -> None:
    """Refuse points with a missing coordinate."""
    if (unknown := np.flatnonzero(np.isnan(values).any(axis=1))).size:
        raise SpatialRegError(
            f"{plural(len(unknown), 'point')} without a coordinate: see position "
            f"{listing(unknown)}. Fill the coordinates in, or leave those points out."
        )
