"""Shapes from GeoPandas and Shapely: their centres, and their outlines."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.data.longitudes import unwrapped, western_edge
from spatialreg.errors import require, rows_named, warn
from spatialreg.spatial.outlines import Outlines

_POLYGONAL = (3, 6)  # Shapely's type ids of Polygon and MultiPolygon
_COLLECTION = 7


def geometry_of(table: Any) -> Any:
    """Return a GeoDataFrame's active geometry, or None for any other table."""
    geopandas = sys.modules.get("geopandas")
    if geopandas is None or not isinstance(table, geopandas.GeoDataFrame):
        return None
    return getattr(table, "geometry", None)


def as_geometry(values: Any) -> Any:
    """Return shapes as a GeoSeries, whatever holds them, or None if they are not shapes."""
    shapely = sys.modules.get("shapely")
    if shapely is None or isinstance(values, pd.DataFrame):
        return geometry_of(values)
    kind = getattr(getattr(values, "dtype", None), "name", None)
    if kind != "geometry":
        if not (isinstance(values, list | tuple) or (kind == "object" and values.ndim == 1)):
            return None
        if not any(isinstance(cell, shapely.Geometry) for cell in values):
            return None
    return require("geopandas", "geo", "Reading geometry").GeoSeries(values)


def centres_of(geometry: Any, degrees: bool) -> tuple[np.ndarray, list[str]]:
    """Find the centroid of each shape, with NaN for an empty one, and say what is amiss."""
    import shapely

    given = np.asarray(geometry.values)
    shapes = _in_one_piece(given) if degrees else given
    invalid = invalid_polygons(shapes)
    centres = shapely.centroid(shapes)
    centres[invalid] = shapely.centroid(shapely.make_valid(shapes[invalid]))
    centres[shapely.is_empty(centres)] = None
    values = np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
    doubts = []
    if invalid.any():
        doubts.append(
            f"{describe_invalid(shapes, geometry.index, invalid)} Centres are those of the "
            "shapes as data.make_valid() repairs them."
        )
    if degrees and (wide := _widths(shapes) > 180).any():
        doubts.append(
            f"The shape spans more than 180 degrees of longitude in "
            f"{rows_named(geometry.index[wide])}, so its centre means little. Pass coords= with "
            "a point for each row."
        )
    for doubt in doubts:
        warn(doubt)
    notes = []
    if (empty := shapely.is_missing(centres)).any():
        notes.append(f"The geometry is empty or missing in {rows_named(geometry.index[empty])}.")
    if shapely.has_z(given).any():
        heights = _heights(given)
        if geometry.crs is not None and geometry.crs.is_geocentric:
            values = np.column_stack([values, heights])
        elif np.nanmax(heights) > np.nanmin(heights):
            notes.append(
                "The geometry has a third coordinate, Z, which distances leave out. To count it, "
                "pass coords= with three columns in one unit."
            )
    return values, [*doubts, *notes]


def outlines_of(geometry: Any, degrees: bool | None = None) -> Outlines | None:
    """Keep the polygons among the shapes as arrays, or give None if there are none."""
    if geometry is None:
        return None
    import shapely

    if degrees is None:
        degrees = geometry.crs is not None and geometry.crs.is_geographic
    shapes = _polygons_only(np.asarray(geometry.values))
    if shapely.is_missing(shapes).all():
        return None
    shape_of_row, _ = pd.factorize(shapely.to_wkb(shapes))
    numbers, first = np.unique(shape_of_row, return_index=True)
    distinct = shapes[first[numbers >= 0]]
    count = shapely.get_num_coordinates(distinct).sum()
    advice = "Thin them with data.simplify_coverage(...), or use data.centroid as the geometry."
    limits.check("vertices in the polygons", count, limits.GEOMETRY_VERTICES, advice)
    if degrees:
        distinct = _polygons_only(_in_one_piece(distinct))
    _, vertices, (rings, polygons, *several) = shapely.to_ragged_array(distinct, include_z=False)
    starts = several[0] if several else np.arange(len(distinct) + 1)
    crs = None if geometry.crs is None else geometry.crs.to_wkt()
    return Outlines(vertices[:, :2], rings, polygons, starts, shape_of_row, degrees, crs)


def shapes_of(outlines: Outlines) -> np.ndarray:
    """Build the distinct shapes again."""
    shapely = require("shapely", "geo", "Contiguity")
    offsets = (outlines.ring_starts, outlines.polygon_starts, outlines.shape_starts)
    kind = shapely.GeometryType.MULTIPOLYGON
    return shapely.from_ragged_array(
        kind, np.array(outlines.vertices), tuple(map(np.array, offsets))
    )


def invalid_polygons(shapes: np.ndarray) -> np.ndarray:
    """Mark the polygons that have no clear inside, such as one whose boundary crosses itself."""
    import shapely

    invalid = np.isin(shapely.get_type_id(shapes), _POLYGONAL)
    invalid[invalid] = ~shapely.is_valid(shapes[invalid])
    return invalid


def describe_invalid(shapes: np.ndarray, labels: pd.Index, invalid: np.ndarray) -> str:
    """Name the rows whose polygons are invalid, and the first one's fault."""
    import shapely

    reason = shapely.is_valid_reason(shapes[invalid][0]).replace("[", " at ").rstrip("]")
    return f"The polygon is invalid in {rows_named(labels[invalid])} ({reason.lower()})."


def _polygons_only(shapes: np.ndarray) -> np.ndarray:
    """Put None for points, lines and empty shapes, and take the polygons out of collections."""
    import shapely

    kinds = shapely.get_type_id(shapes)
    polygons = np.where(np.isin(kinds, _POLYGONAL), shapes, np.array(None))
    for row in np.flatnonzero(kinds == _COLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[row]))
        polygons[row] = shapely.MultiPolygon([p for p in parts if p.geom_type == "Polygon"])
    polygons[shapely.is_empty(polygons)] = None
    return polygons


def _widths(shapes: np.ndarray) -> np.ndarray:
    import shapely

    bounds = shapely.bounds(shapes)
    return bounds[:, 2] - bounds[:, 0]


def _in_one_piece(shapes: np.ndarray) -> np.ndarray:
    """Join the halves of shapes that are stored at both ends of the range of longitudes."""
    import shapely

    joined = shapes.copy()
    for row in np.flatnonzero(_widths(shapes) > 180):
        vertices = shapely.get_coordinates(shapes[row])
        vertices[:, 0] = unwrapped(vertices[:, 0], western_edge("lon", vertices[:, 0]))
        vertices[:, 0] -= 360 * np.floor(vertices[:, 0].min() / 360 + 0.5)
        if 0 < np.ptp(vertices[:, 0]) <= 180:
            shape = shapely.set_coordinates(shapely.force_2d(shapes[row]), vertices)
            parts = shapely.get_parts(shape)
            joined[row] = shapely.union_all(parts) if shapely.is_valid(parts).all() else shape
    return joined


def _heights(shapes: np.ndarray) -> np.ndarray:
    """Average Z over the vertices of each shape."""
    import shapely

    vertices, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    means = pd.Series(vertices[:, 2]).groupby(rows).mean()
    return means.reindex(range(len(shapes))).to_numpy()
