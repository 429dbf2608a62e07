"""Where a grid lies: its CRS and its two map axes, which its table carries in ``attrs``."""

from __future__ import annotations

import contextlib
import importlib.util
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from spatialreg.data.longitudes import role

WGS84 = "EPSG:4326"
# For each axis: its letter, the direction of its degrees, its role, and its standard names in CF.
_AXES = (
    ("x", "e", "lon", ("projection_x_coordinate", "grid_longitude", "longitude")),
    ("y", "n", "lat", ("projection_y_coordinate", "grid_latitude", "latitude")),
)


def georeference(data: Any) -> dict[str, str]:
    """Give what an xarray Dataset's metadata tell of ``crs``, ``x_axis`` and ``y_axis``."""
    attributes = {str(dim): data[dim].attrs for dim in data.dims if dim in data.coords}
    found = {}
    in_degrees = 0
    for letter, direction, kind, standard_names in _AXES:
        degrees = [n for n, attrs in attributes.items() if _has_degrees(attrs, direction)]
        declared = [
            name
            for name, attrs in attributes.items()
            if str(attrs.get("axis")).lower() == letter
            or str(attrs.get("standard_name")) in standard_names
        ]
        named = [name for name in attributes if name.lower() == letter or role(name) == kind]
        if names := degrees or declared or named:
            found[f"{letter}_axis"] = names[0]
        in_degrees += bool(degrees)
    crs = _stated_crs(data) or (WGS84 if in_degrees == 2 else None)
    return (found if len(set(found.values())) == 2 else {}) | ({"crs": crs} if crs else {})


def map_axes(table: pd.DataFrame) -> tuple[str, str] | None:
    """Name the columns of a grid's table that run east and north."""
    x = table.attrs.get("x_axis")
    y = table.attrs.get("y_axis")
    known = all(isinstance(name, str) and name in table.columns for name in (x, y))
    return (x, y) if known else None


def crs_of_columns(table: pd.DataFrame, names: Any) -> str | None:
    """Give the CRS of these columns, if they are the map axes of a grid's table."""
    axes = map_axes(table)
    return table.attrs.get("crs") if axes and sorted(axes) == sorted(names) else None


def is_geographic(crs: str) -> bool:
    """Tell from its text whether a CRS is one of longitude and latitude."""
    return crs.startswith(("GEOGCS", "GEOGCRS", WGS84))


def _has_degrees(attributes: Mapping[Any, Any], direction: str) -> bool:
    return re.match(f"degrees?_?{direction}", str(attributes.get("units")), re.I) is not None


def _stated_crs(data: Any) -> str | None:
    """Find the CRS as text, where GDAL and CF put it."""
    for variable in data.variables.values():
        if text := variable.attrs.get("crs_wkt") or variable.attrs.get("spatial_ref"):
            return str(text)
        if "grid_mapping_name" in variable.attrs and importlib.util.find_spec("pyproj"):
            pyproj = importlib.import_module("pyproj")
            with contextlib.suppress(pyproj.exceptions.CRSError, KeyError):
                return pyproj.CRS.from_cf(variable.attrs).to_wkt()
    return None
