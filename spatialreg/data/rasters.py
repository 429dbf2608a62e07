"""NetCDF and GeoTIFF through xarray, as a table with one row for each cell."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.data.labelled import grid_table, mentions
from spatialreg.data.vectors import choose_layer
from spatialreg.errors import SpatialRegError, require, warn


def read_netcdf(path: Path, layer: str | int | None, formula: str | None) -> pd.DataFrame:
    """Read the grid of the formula's variables, of the variable `layer`, or of the largest."""
    xarray = require("xarray", "raster", "Reading NetCDF")
    require("netCDF4", "raster", "Reading NetCDF")
    try:
        with xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False) as data:
            _check_length(path, data)
            if not data.data_vars:
                raise SpatialRegError(
                    "It has no variables at its top level. Open a group with "
                    "xarray.open_dataset(path, group=...), and pass that."
                )
            names = [str(name) for name in data.data_vars]
            wanted = formula if layer is None else choose_layer(names, layer, names)
            return grid_table(data, wanted, limits.FILE_VALUES)
    except SpatialRegError:
        raise
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        raise SpatialRegError(
            f"It is a damaged NetCDF file, or another format ({error}). Copy it again, or open "
            "it with xarray and pass the Dataset."
        ) from error


def read_geotiff(path: Path, formula: str | None) -> pd.DataFrame:
    """Read the centres of the cells, and a column for each band, named as it describes itself."""
    rasterio = require("rasterio", "raster", "Reading a GeoTIFF")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, driver="GTiff") as file:
                advice = "Cut out a region, or open it with rioxarray and Dask, for GMRF."
                size = file.width * file.height * (file.count + 2)
                limits.check("values in the file", size, limits.FILE_VALUES, advice)
                data = _bands(file)
                crs = file.crs
    except rasterio.errors.RasterioError as error:
        raise SpatialRegError(f"It is a damaged GeoTIFF ({error}). Copy it again.") from error
    asks_for_xy = formula is not None and mentions(formula, "x") and mentions(formula, "y")
    if crs is not None and crs.is_geographic and "x" in data.coords and not asks_for_xy:
        data = data.rename(x="lon", y="lat")
    return grid_table(data, formula)


def _check_length(path: Path, data: Any) -> None:
    """Refuse a classic file that was cut short, whose lost cells the library would read as 0."""
    with open(path, "rb") as stream:
        classic = stream.read(3) == b"CDF"
    stored = (
        v.size * v.encoding["dtype"].itemsize
        for v in data.variables.values()
        if v.dtype.kind in "iuf"
    )
    if classic and sum(stored) > path.stat().st_size:
        raise SpatialRegError("It is damaged: shorter than its header says. Copy it again.")


def _bands(file: Any) -> Any:
    """Make a Dataset of the bands, with GDAL's masks and each band's own scale applied."""
    xarray = require("xarray", "raster", "Reading a GeoTIFF")
    names = [text or f"band_{number}" for number, text in enumerate(file.descriptions, start=1)]
    if len({*names, "x", "y", "lon", "lat"}) < len(names) + 4:
        names = [f"band_{number}" for number in file.indexes]
    stack = file.read(masked=True).astype(float).filled(np.nan)
    bands = zip(names, stack, file.scales, file.offsets, strict=True)
    data = xarray.Dataset(
        {n: (("y", "x"), band * scale + shift) for n, band, scale, shift in bands}
    )
    place = file.transform
    if place.b or place.d:
        warn("The raster is rotated, so x and y count its cells, and are not places on the map.")
        return data
    y = place.f + place.e * (np.arange(file.height) + 0.5)
    x = place.c + place.a * (np.arange(file.width) + 0.5)
    data = data.assign_coords(y=y, x=x)
    return (
        data
        if file.crs is None
        else data.assign_coords(crs=((), 0, {"crs_wkt": file.crs.to_wkt()}))
    )
