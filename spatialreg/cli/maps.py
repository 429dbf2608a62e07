"""Predictions as a map: a GeoPackage for any rows that have places, or a raster for a grid."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.cli import grids
from spatialreg.cli.flags import UsageError
from spatialreg.data.files import write_whole
from spatialreg.data.georeference import WGS84, crs_of_columns, map_axes
from spatialreg.data.longitudes import role
from spatialreg.errors import SpatialRegError, require, warn
from spatialreg.formula import parse
from spatialreg.results.call import Call
from spatialreg.spatial.coordinates import Coordinates
from spatialreg.spatial.geometry import geometry_of, shapes_of

# For each ending, the extra and its packages that write it.
_NEEDS = {
    ".gpkg": ("geo", "geopandas", "pyogrio"),
    ".nc": ("raster", "xarray", "netCDF4"),
    ".tif": ("raster", "rasterio"),
    ".tiff": ("raster", "rasterio"),
}
_EAST = {"x", "east", "easting", "col", "column"}
_NORTH = {"y", "north", "northing", "row"}


@dataclass(frozen=True)
class Places:
    """Where the rows are: `axes` has a column for each dimension, and ends with north and east."""

    axes: pd.DataFrame
    crs: Any
    shapes: np.ndarray | None = None


def map_ending(path: str | None, form: str | None, crs: str | None) -> str | None:
    """Tell by its name whether the output is a map, and check that it can be written."""
    ending = "" if path is None or form is not None else os.path.splitext(path)[1].lower()
    if ending not in _NEEDS:
        if crs is not None:
            raise UsageError("--crs is for a map. Give --output a name in .gpkg, .nc or .tif.")
        return None
    extra, *packages = _NEEDS[ending]
    for package in packages:
        require(package, extra, f"Writing a {ending} file")
    if crs is not None:
        pyproj = require("pyproj", extra, "--crs")
        try:
            pyproj.CRS(crs)
        except pyproj.exceptions.CRSError:
            raise UsageError(f"--crs {crs} is not known. Write it as in EPSG:32632.") from None
    return ending


def find_places(
    call: Call, table: pd.DataFrame, new: bool, coords: Sequence[str] | None, crs: str | None
) -> Places:
    """Locate the rows of `table`, which are `new` or the fit's own. `crs` is that of --crs."""
    places = _places(call, table, new, coords)
    if crs is None or places.crs is None:
        return replace(places, crs=places.crs or crs)
    if not require("pyproj", "geo", "--crs").CRS(crs).equals(places.crs, ignore_axis_order=True):
        raise SpatialRegError(
            "The data state a CRS other than --crs, which labels coordinates and does not "
            "project them. Leave it out."
        )
    return places


def write_map(path: str, ending: str, frame: pd.DataFrame, count: int, places: Places) -> None:
    """Write the rows, whose last `count` columns are the predictions."""
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"map{ending}")
        if ending == ".gpkg":
            _write_geopackage(draft, frame, places)
        else:
            data = frame.iloc[:, :-count].select_dtypes(["number", "bool"])
            data = data.drop(columns=places.axes.columns, errors="ignore")
            layers = pd.concat([frame.iloc[:, -count:], data], axis=1)
            write = grids.write_netcdf if ending == ".nc" else grids.write_geotiff
            write(draft, layers, places.axes, places.crs)
        write_whole(path, draft.read_bytes())
    if places.crs is None:
        warn(f"'{path}' has no CRS, since the data state none. Give it one with --crs.")


def _places(call: Call, table: pd.DataFrame, new: bool, coords: Sequence[str] | None) -> Places:
    fitted: Coordinates | None = call.arrays.get("coordinates")
    own, others = _dimensions(call, table)
    names = coords or (own if set(own) <= set(table.columns) else ()) or map_axes(table) or ()
    geometry = geometry_of(table)
    if geometry is not None:
        return _of_shapes(table[others], np.asarray(geometry.values), geometry.crs)
    if not new and fitted is not None and (outlines := fitted.outlines) is not None:
        shapes = np.append(shapes_of(outlines), np.array(None))[outlines.shape_of_row]
        return _of_shapes(table[others], shapes, outlines.crs)
    if not new and fitted is not None and fitted.source != "columns" and len(fitted.names) > 1:
        axes = _with_axes(table[others], fitted.values)
        return Places(axes, fitted.crs or (WGS84 if fitted.latlon else None))
    east, north = _east_and_north(names, table)
    others += [name for name in (*table.attrs.get("dims", ()), *names) if name in table.columns]
    columns = [name for name in dict.fromkeys(others) if name not in (east, north)]
    return Places(table[[*columns, north, east]], _crs_of(call, table, (east, north)))


def _crs_of(call: Call, table: pd.DataFrame, names: tuple[str, str]) -> str | None:
    """Give the CRS in which the prediction read these columns: their own, or the fit's."""
    if stated := crs_of_columns(table, names):
        return stated
    if call.table is not None and (stated := crs_of_columns(call.table, names)):
        return stated
    latlon = call.options.get("latlon")
    if tuple(map(role, names)) == ("lon", "lat"):
        return None if latlon is False else WGS84
    fitted: Coordinates | None = call.arrays.get("coordinates")
    if fitted is not None:
        return fitted.crs or (WGS84 if fitted.latlon else None)
    return WGS84 if latlon else None


def _dimensions(call: Call, table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Name the fit's coordinate columns, and those that tell rows at one place apart."""
    if call.formula is None:
        return list(table.columns), []
    formula = parse(call.formula)
    if formula.method in ("gmrf", "covariance"):
        return list(formula.specials[0].columns), list(formula.specials[0].by)
    coords = call.options.get("coords")
    periods = (call.options.get("panel") or ())[1:]
    return list(coords) if isinstance(coords, tuple | list) else [], list(periods)


def _east_and_north(names: Sequence[str], table: pd.DataFrame) -> tuple[str, str]:
    """Tell the map's axes by the grid's metadata, by their names, or else by their order."""
    stated = map_axes(table)
    if stated is not None and set(stated) <= set(names):
        return stated
    numeric = [name for name in names if table[name].dtype.kind in "iuf"]
    if len(numeric) < 2:
        raise SpatialRegError(
            "A map needs two coordinates for each row, and these rows have fewer. Give DATA with "
            "geometry, add --sites, name the columns with --coords, or write a table."
        )
    east = [name for name in numeric if role(name) == "lon" or name.lower() in _EAST]
    north = [name for name in numeric if role(name) == "lat" or name.lower() in _NORTH]
    rest = iter(name for name in numeric if name not in (*east[:1], *north[:1]))
    return (east[0] if east else next(rest)), (north[0] if north else next(rest))


def _of_shapes(others: pd.DataFrame, shapes: np.ndarray, crs: Any) -> Places:
    import shapely

    centres = shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1)
    return Places(_with_axes(others, centres), crs, shapes)


def _with_axes(others: pd.DataFrame, points: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(others).assign(y=points[:, 1], x=points[:, 0])


def _write_geopackage(path: Path, frame: pd.DataFrame, places: Places) -> None:
    import geopandas
    import pyogrio

    shapes = places.shapes
    if shapes is None:
        north, east = places.axes.iloc[:, -2:].to_numpy(float, na_value=np.nan).T
        shapes = np.array(geopandas.points_from_xy(east, north))
        shapes[np.isnan(east + north)] = None
    # SQLite's names ignore case, and GDAL keeps two of them for itself.
    names: dict[str, str] = {name: name for name in ("fid", "geom", "geometry")}
    for name in frame.columns:
        while name.lower() in names:
            name += "_"
        names[name.lower()] = name
    durations = [name for name, dtype in frame.dtypes.items() if dtype.kind == "m"]  # no such field
    frame = frame.assign(**{name: frame[name].astype("string") for name in durations})
    columns = frame.set_axis(list(names.values())[3:], axis=1)
    table = geopandas.GeoDataFrame(columns, geometry=shapes, crs=places.crs)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_dataframe(table, path, layer="predictions", driver="GPKG")
    except RuntimeError as error:  # The root of pyogrio's errors.
        raise SpatialRegError(f"Cannot write the GeoPackage ({error}). Write a table.") from error
