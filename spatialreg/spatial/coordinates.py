"""Where the rows are: one way in for columns, arrays and geometry, at a fit and at new rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from spatialreg.data.codes import warn_of_code
from spatialreg.data.georeference import WGS84, crs_of_columns, is_geographic, map_axes
from spatialreg.data.labelled import is_labelled, labelled_frame
from spatialreg.data.longitudes import role
from spatialreg.data.tables import as_table, is_foreign_table
from spatialreg.errors import SpatialRegError, check_flag, listing, rows_named, suggest, warn
from spatialreg.saved import saved
from spatialreg.spatial import systems
from spatialreg.spatial.geometry import as_geometry, centres_of, geometry_of, outlines_of
from spatialreg.spatial.labels import aligned
from spatialreg.spatial.outlines import Outlines

EARTH_RADIUS_KM = 6371.0088
# A new point this close to a site, as a share of the sites' extent, is there but for rounding.
_REPROJECTION_ERROR = 1e-7


@saved("coordinates")
@dataclass(frozen=True, eq=False)
class Coordinates:
    """One place a row, with NaN where it is unknown. Degrees are held longitude first.

    `notes` say what was assumed or left out, `unit` is that of a projected CRS, and `outlines`
    are the rows' polygons, if they have any.
    """

    values: np.ndarray
    latlon: bool
    names: tuple[str, ...]
    source: str  # "columns", "array" or "geometry"
    crs: str | None = None
    notes: tuple[str, ...] = ()
    unit: str | None = None
    outlines: Outlines | None = None

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values).any(axis=1)

    @property
    def points(self) -> np.ndarray:
        """Euclidean points. On the sphere their distances are chords, in km."""
        if not self.latlon:
            return self.values
        lon, lat = np.radians(self.values).T
        axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return EARTH_RADIUS_KM * np.column_stack(axes)

    @property
    def metric(self) -> str:
        return "great-circle distance" if self.latlon else "Euclidean distance"

    def take(self, rows: np.ndarray) -> Coordinates:
        outlines = None if self.outlines is None else self.outlines.take(rows)
        return replace(self, values=self.values[rows], outlines=outlines)


def arc(chord: np.ndarray) -> np.ndarray:
    """Turn chords into great-circle distances, in km."""
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))


def read_coordinates(table: pd.DataFrame, coords: Any, latlon: bool | None) -> Coordinates | None:
    """Find the coordinates that `coords=` and `latlon=` describe, if there are any."""
    latlon = None if latlon is None else check_flag("latlon", latlon)
    if isinstance(coords, Coordinates):
        return coords
    geometry = _geometry(table, coords)
    if geometry is not None:
        return _from_geometry(geometry, latlon)
    if coords is None:
        return None
    found = _from_numbers(table, coords, latlon)
    return replace(found, outlines=outlines_of(geometry_of(table)))


def read_new_coordinates(trained: Coordinates, table: pd.DataFrame, coords: Any) -> Coordinates:
    """Find the coordinates of new rows in the system of the fit, and warn of doubtful ones."""
    if coords is None:
        coords = _implied_columns(trained, table)
    geometry = _geometry(table, coords)
    if isinstance(coords, Coordinates):
        found = coords
    elif geometry is not None and (coords is not None or trained.source != "array"):
        geometry = systems.in_system_of_fit(geometry, trained.crs, trained.latlon)
        found = _from_geometry(geometry, trained.latlon)
    elif coords is not None:
        found = _new_numbers(trained, table, coords)
    else:
        raise SpatialRegError(
            "The new rows have no coordinates. Pass coords=, with one row of "
            f"{listing(trained.names)} for each of them."
        )
    if len(found.names) != len(trained.names):
        raise SpatialRegError(
            f"The fit has {len(trained.names)} coordinates and the new rows have "
            f"{len(found.names)}. Pass {listing(trained.names)}."
        )
    if found.names != trained.names and sorted(found.names) == sorted(trained.names):
        columns = [found.names.index(name) for name in trained.names]
        found = replace(found, values=found.values[:, columns], names=trained.names)
    return _among_sites(found, trained, table.index)


def _implied_columns(trained: Coordinates, table: pd.DataFrame) -> tuple[str, ...] | None:
    """Name the new rows' coordinates: the fit's columns, or a grid's axes. None is geometry."""
    names = trained.names if trained.source == "columns" else None
    on_earth = trained.latlon or trained.crs is not None
    if not on_earth or (names and set(names) <= set(table.columns)):
        return names
    if geometry_of(table) is not None:
        return None
    axes = map_axes(table)
    placed = axes and ("crs" in table.attrs or role(axes[0]) == "lon")
    return axes if placed else names


def _new_numbers(trained: Coordinates, table: pd.DataFrame, coords: Any) -> Coordinates:
    """Read numbers as the fit's own, unless their names or their grid say what they are."""
    frame, source, _ = _frame(table, coords)
    roles = {role(name) for name in frame.columns}
    stated = crs_of_columns(table, frame.columns) if source == "columns" else None
    if stated and roles != {"lon", "lat"} and (trained.latlon or trained.crs):
        given = _from_frame(frame[list(map_axes(table) or ())], False, source)
        values = systems.projected(given.values, stated, trained.crs or WGS84)
        return Coordinates(values, trained.latlon, trained.names, source, trained.crs)
    if trained.crs is None or frame.shape[1] != 2 or roles != {"lon", "lat"}:
        return _from_frame(frame, trained.latlon, source)
    degrees = _from_frame(frame, True, source)
    values = systems.from_degrees(degrees.values, trained.crs)
    return Coordinates(values, trained.latlon, trained.names, source, trained.crs)


def _among_sites(found: Coordinates, trained: Coordinates, labels: pd.Index) -> Coordinates:
    """Warn of points far from every site, and put back those that a projection moved off one."""
    sites = np.flatnonzero(~trained.missing)
    known = np.flatnonzero(~found.missing)
    points = trained.points[sites]
    extent = np.linalg.norm(np.ptp(points, axis=0))
    distance, nearest = cKDTree(points).query(found.points[known])
    far = known[distance > 2 * extent]
    if len(far) and extent > 0:
        warn(
            f"The new {rows_named(labels[far])} lie{'s' * (len(far) == 1)} far from every site "
            "of the fit, at more than twice the width of its whole region. Check the units and "
            f"the order of the coordinates, which were {listing(trained.names)} in the fit."
        )
    if trained.crs is None and not trained.latlon:
        return found
    same = distance <= _REPROJECTION_ERROR * extent
    values = found.values.copy()
    values[known[same]] = trained.values[sites[nearest[same]]]
    return replace(found, values=values)


def _names(coords: Any) -> list[str] | None:
    if isinstance(coords, str):
        return [coords]
    if isinstance(coords, list | tuple | pd.Index) and all(isinstance(c, str) for c in coords):
        return list(coords)
    return None


def _geometry(table: pd.DataFrame, coords: Any) -> Any:
    """Return the shapes that `coords` holds or names, or the table's own, in the rows' order."""
    if coords is None:
        return geometry_of(table)
    names = _names(coords)
    if names is not None:
        return as_geometry(_columns(table, names).iloc[:, 0]) if len(names) == 1 else None
    geometry = as_geometry(coords)
    if geometry is None:
        return None
    labelled = isinstance(coords, pd.Series | pd.DataFrame)
    return aligned(geometry, table, labelled)[0]


def _from_geometry(geometry: Any, latlon: bool | None) -> Coordinates:
    geometry, latlon = systems.for_distances(geometry, latlon)
    centres, notes = centres_of(geometry, latlon)
    names = ["lon", "lat"] if latlon else ["x", "y", "z"][: centres.shape[1]]
    found = _from_frame(pd.DataFrame(centres, geometry.index, names), latlon, "geometry")
    crs = geometry.crs
    return replace(
        found,
        crs=None if crs is None else crs.to_wkt(),
        notes=(*notes, *systems.distance_notes(crs, centres[~found.missing])),
        unit=crs.axis_info[0].unit_name if crs is not None and crs.is_projected else None,
        outlines=outlines_of(geometry, latlon),
    )


def _from_numbers(table: pd.DataFrame, coords: Any, latlon: bool | None) -> Coordinates:
    frame, source, notes = _frame(table, coords)
    found = _from_frame(frame, latlon, source)
    for name, values in zip(found.names, found.values.T, strict=True):
        notes += warn_of_code(values, name)
    crs = crs_of_columns(table, found.names) if source == "columns" else None
    if crs is None or found.latlon:
        return replace(found, notes=notes)
    if latlon is None and is_geographic(crs):
        notes += (
            f"The grid's metadata say that {listing(found.names)} are degrees, and distances are "
            f"planar. For great circles, pass coords={map_axes(table)} and latlon=True.",
        )
        warn(notes[-1])
    return replace(found, notes=notes, crs=crs if found.names == map_axes(table) else None)


def _frame(table: pd.DataFrame, coords: Any) -> tuple[pd.DataFrame, str, tuple[str, ...]]:
    """Give the coordinates as a frame in the rows' order, with their source and any notes."""
    names = _names(coords)
    if names is not None:
        return _columns(table, names), "columns", ()
    if is_labelled(coords) and coords.ndim == 2:
        coords = labelled_frame(coords, table.index)
    try:
        named = is_foreign_table(coords) or isinstance(coords, Mapping)
        frame = as_table(coords) if named else pd.DataFrame(coords)
    except (ValueError, TypeError) as error:
        raise SpatialRegError(
            "coords must be column names, geometry, or an array with one row for each row of "
            "the data."
        ) from error
    if not all(isinstance(name, str) for name in frame.columns):
        frame = frame.set_axis([*"xyz", *frame.columns[3:]][: frame.shape[1]], axis=1)
    frame, notes = aligned(frame, table, isinstance(coords, pd.DataFrame | pd.Series))
    return frame, "array", notes


def _columns(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    for name in names:
        if name not in table.columns:
            raise SpatialRegError(
                f"coords names {name!r}, which is not a column. {suggest(name, table.columns)}"
            )
    frame = pd.DataFrame(table[names])
    if frame.columns.has_duplicates:
        raise SpatialRegError(f"coords={names!r} names a column twice. Give each axis once.")
    return frame


def _from_frame(frame: pd.DataFrame, latlon: bool | None, source: str) -> Coordinates:
    if not 1 <= frame.shape[1] <= 3:
        raise SpatialRegError(f"coords has {frame.shape[1]} columns. Give one, two or three.")
    roles = [role(name) for name in frame.columns]
    if latlon is None:
        latlon = {"lon", "lat"} <= set(roles)
    if latlon and len(roles) != 2:
        raise SpatialRegError(
            f"Great-circle distances need two coordinates, not {listing(frame.columns)}. "
            "Give the longitude and the latitude, or pass latlon=False."
        )
    if latlon and (roles[0] == "lat" or roles[1] == "lon"):
        frame = frame.iloc[:, ::-1]
    limits = [360.0, 90.0] if latlon else [np.inf] * 3
    values = [_numbers(frame.iloc[:, i], limits[i]) for i in range(len(roles))]
    return Coordinates(np.column_stack(values), latlon, tuple(frame.columns), source)


def _numbers(column: pd.Series, limit: float) -> np.ndarray:
    if pd.api.types.is_complex_dtype(column):
        raise SpatialRegError(f"The coordinate {column.name!r} is complex. Give each axis apart.")
    cells = column if pd.api.types.is_numeric_dtype(column) else column.astype(object)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    stray = np.isnan(values) & column.notna().to_numpy()
    if stray.any():
        raise SpatialRegError(
            f"The coordinate {column.name!r} holds {listing(column[stray], 3)} in "
            f"{rows_named(column.index[stray], 3)}. Write numbers there, or leave blanks."
        )
    infinite, beyond = np.abs(values) > 1e150, np.abs(values) > limit
    if infinite.any():
        raise SpatialRegError(
            f"The coordinate {column.name!r} is infinite in {rows_named(column.index[infinite])}. "
            "Correct it, or leave it blank."
        )
    if beyond.any():
        raise SpatialRegError(
            f"The {'latitude' if limit == 90 else 'longitude'} {column.name!r} is beyond "
            f"{limit:g} degrees in {rows_named(column.index[beyond])}. Check that the columns "
            "are not swapped, or pass latlon=False if they are not degrees."
        )
    return values
