"""Rows that lie on a grid, written as NetCDF or GeoTIFF."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.data.longitudes import unwrapped, western_edge
from spatialreg.errors import SpatialRegError, listing, plural, require, warn

# Scattered sites make a grid too, if each has a row and a column of its own. It is nearly empty.
_MOST_CELLS_A_ROW = 20
_OFF_CENTRE = 0.05
_INSTEAD = "Write a GeoPackage (.gpkg) or a table."


def write_netcdf(path: Path, layers: pd.DataFrame, axes: pd.DataFrame, crs: Any) -> None:
    """Write a variable for each column of `layers`, with the CRS as the CF conventions ask."""
    import xarray

    levels, stack = _gridded(layers, axes)
    dims = [_netcdf_name(name) for name in axes.columns]
    names = [_netcdf_name(name) for name in layers.columns]
    data = xarray.Dataset(
        {name: (dims, values) for name, values in zip(names, stack, strict=True)},
        dict(zip(dims, levels, strict=True)),
        {"Conventions": "CF-1.8"},
    )
    data[dims[-1]].attrs["axis"] = "X"
    data[dims[-2]].attrs["axis"] = "Y"
    if crs is not None:
        system = require("pyproj", "raster", "Writing a CRS").CRS(crs)
        for name in names:
            data[name].attrs["grid_mapping"] = "spatial_ref"
        for attributes in system.cs_to_cf():
            if attributes.get("axis") in ("X", "Y"):
                data[dims[-1 if attributes["axis"] == "X" else -2]].attrs.update(attributes)
        data = data.assign_coords(spatial_ref=((), 0, system.to_cf()))
    data.to_netcdf(path, engine="netcdf4", encoding={name: {"zlib": True} for name in names})


def write_geotiff(path: Path, layers: pd.DataFrame, axes: pd.DataFrame, crs: Any) -> None:
    """Write a named band for each column of `layers`, with north up."""
    import rasterio

    if varying := [name for name in axes.columns[:-2] if axes[name].nunique() > 1]:
        raise SpatialRegError(
            f"A GeoTIFF holds one map, and the rows also differ in {listing(varying)}. Write "
            "NetCDF (.nc)."
        )
    (north, east), stack = _gridded(layers, axes.iloc[:, -2:])
    height = _step(north, axes.columns[-2])
    width = _step(east, axes.columns[-1])
    place = rasterio.Affine(width, 0, east[0] - width / 2, 0, -height, north[-1] + height / 2)
    sizes = {"width": len(east), "height": len(north), "count": len(stack)}
    storage = {"dtype": "float64", "nodata": np.nan, "compress": "deflate", "bigtiff": "if_safer"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(
            path, "w", "GTiff", crs=crs, transform=place, **sizes, **storage
        ) as file:
            file.write(stack[:, ::-1])
            file.descriptions = tuple(layers.columns)


def _gridded(layers: pd.DataFrame, axes: pd.DataFrame) -> tuple[list[np.ndarray], np.ndarray]:
    """Give the labels along each axis, and the values as layers × those axes."""
    placed = axes.notna().all(axis=1).to_numpy()
    if not placed.any():
        raise SpatialRegError(f"No row has all of {listing(axes.columns)}. Write a table.")
    if not placed.all():
        warn(f"The raster leaves out {plural(int((~placed).sum()), 'row')} without coordinates.")
    levels, cells = zip(*(_axis(column[placed]) for _, column in axes.items()), strict=True)
    shape = [len(labels) for labels in levels]
    sites = len(np.unique(cells[-2] * shape[-1] + cells[-1]))
    if shape[-2] * shape[-1] > _MOST_CELLS_A_ROW * sites:
        raise SpatialRegError(f"The rows are scattered, and do not fill a grid. {_INSTEAD}")
    size = math.prod(shape) * layers.shape[1]
    limits.check("values in the raster", size, limits.ARRAY_VALUES, _INSTEAD)
    if pd.Index(np.ravel_multi_index(cells, shape)).has_duplicates:
        raise SpatialRegError(
            f"Several rows lie in one cell of {listing(axes.columns)}. {_INSTEAD}"
        )
    stack = np.full((layers.shape[1], *shape), np.nan)
    stack[(slice(None), *cells)] = layers[placed].to_numpy(float, na_value=np.nan).T
    return list(levels), stack


def _axis(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Give an axis's labels in rising order, and each row's position. Even steps have no holes."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if column.dtype.kind not in "iuf":
        positions, labels = pd.factorize(column, sort=True)
        return np.asarray(labels, None if column.dtype.kind in "mM" else str), positions
    values = column.to_numpy(float)
    values = unwrapped(values, western_edge(str(column.name), values))
    labels, positions = np.unique(values, return_inverse=True)
    if len(labels) < 3:
        return labels, positions
    gaps = np.diff(labels)
    slots = np.append(0, np.cumsum(np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean())))
    if slots[-1] > _MOST_CELLS_A_ROW * len(labels) or not _are_even(labels, slots):
        return labels, positions
    return np.interp(np.arange(slots[-1] + 1), slots, labels), slots.astype(int)[positions]


def _are_even(labels: np.ndarray, slots: np.ndarray) -> bool:
    step = (labels[-1] - labels[0]) / slots[-1]
    return bool(np.abs(labels - labels[0] - step * slots).max() <= _OFF_CENTRE * step)


def _step(labels: np.ndarray, name: str) -> float:
    if len(labels) < 2 or not _are_even(labels, np.arange(len(labels))):
        raise SpatialRegError(
            f"A GeoTIFF needs several cells at even steps, and {name!r} has none. Write NetCDF "
            "(.nc), or a GeoPackage (.gpkg)."
        )
    return float((labels[-1] - labels[0]) / (len(labels) - 1))


def _netcdf_name(name: str) -> str:
    """Replace what NetCDF forbids: a slash, a control character, or a sign at the start."""
    return re.sub(r"^\W|[/\x00-\x1f]|\s$", "_", name)
