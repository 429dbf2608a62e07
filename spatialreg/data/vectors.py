"""GeoPackage, shapefile and GeoJSON, through GeoPandas."""

from __future__ import annotations

import json
import os
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from spatialreg import limits
from spatialreg.data.decoding import check_unpacked
from spatialreg.errors import SpatialRegError, joined, listing, require, suggest, warn

_COMPANIONS = {".shx": "the index", ".dbf": "the columns"}
_LINKED_CRS = re.compile(rb'"crs"\s*:\s*\{(?:[^{}]|\{[^{}]*\})*?"type"\s*:\s*"(?:link|url)', re.I)
_ADVICE = "Cut out a region, or choose columns, with geopandas.read_file or in a GIS."


def read_geopackage(path: Path, layer: str | int | None) -> pd.DataFrame:
    """Read the layer that is named, or the only one that has geometry."""
    return _read_layer(os.fspath(path), "GeoPackage", layer)


def read_shapefile(path: Path, encoding: str | None) -> pd.DataFrame:
    """Read a .shp file together with the companions beside it."""
    if path.suffix.lower() != ".shp":
        raise SpatialRegError(
            f"It is a part of a shapefile. Give the name {path.stem + '.shp'!r}, and keep the "
            ".shp, .shx, .dbf and .prj files together, unpacked or in one zip archive."
        )
    endings = (*_COMPANIONS, ".prj")
    spellings = (path.with_suffix(case) for end in endings for case in (end, end.upper()))
    _check_companions(path.name, [file.name for file in spellings if file.exists()])
    size = path.stat().st_size
    with open(path, "rb") as stream:
        if 2 * int.from_bytes(stream.read(28)[24:], "big") > size:  # GDAL would give no shapes.
            raise SpatialRegError("It is damaged: shorter than its header says. Copy it again.")
    limits.check("bytes of shapes", size, 16 * limits.GEOMETRY_VERTICES, _ADVICE)
    return _read_layer(os.fspath(path), "shapefile", None, encoding=encoding)


def zipped_shapefiles(path: Path) -> list[str]:
    """List the shapefiles in a zip archive. A damaged archive has none."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return []
    return [n for n in names if n.lower().endswith(".shp") and not n.startswith("__MACOSX")]


def read_zipped_shapefile(
    path: Path, layer: str | int | None, encoding: str | None
) -> pd.DataFrame:
    """Read a shapefile inside a zip archive, as agencies publish them."""
    members = {member[:-4]: member for member in zipped_shapefiles(path)}
    member = members[choose_layer(list(members), layer, list(members))]
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(part.file_size for part in archive.infolist()))
        _check_companions(member, archive.namelist())
    return _read_layer(f"/vsizip/{{{path}}}/{member}", "shapefile", None, encoding=encoding)


def read_geojson(path: Path) -> pd.DataFrame:
    """Read GeoJSON. It is in degrees unless it says otherwise, or its numbers cannot be."""
    limits.check("bytes of GeoJSON", path.stat().st_size, limits.UNPACKED_BYTES, _ADVICE)
    content = path.read_bytes()
    if _LINKED_CRS.search(content):
        raise SpatialRegError(
            "Its CRS is a link, and only local files are read. Name the CRS, or save the layer "
            "as a GeoPackage."
        )
    table: Any = _read_layer(content, "GeoJSON", None)
    _check_features(content, table)
    if getattr(table, "crs", None) is not None and table.crs.is_geographic and len(table):
        west, south, east, north = table.total_bounds
        if max(-west, east) > 361 or max(-south, north) > 91:
            warn(
                "The GeoJSON coordinates cannot be degrees, as the format implies, so they are "
                "taken as planar, with no CRS. Give the CRS with set_crs()."
            )
            return table.set_crs(None, allow_override=True)
    return table


def _check_features(content: bytes, table: Any) -> None:
    """Refuse a file with features or shapes that GDAL has passed over without a word."""
    shapes = int(table.geometry.notna().sum()) if hasattr(table, "crs") else 0
    if len(table) == shapes == len(re.findall(rb'"geometry"\s*:', content)):
        return
    try:
        whole = json.loads(content.decode("utf-8-sig", "replace"))
        features = whole.get("features", [whole])
        stated = sum(feature.get("geometry") is not None for feature in features)
    except (ValueError, AttributeError, TypeError, RecursionError):
        return  # GDAL reads more than strict JSON, and then there is nothing to count.
    if len(features) > len(table) or stated > shapes:
        raise SpatialRegError(
            f"Of its {len(features):,} features, only {shapes:,} could be read with their shapes. "
            'Check that each has "type": "Feature", and coordinates that are numbers.'
        )


def choose_layer(names: list[str], layer: str | int | None, likely: list[str]) -> str:
    """Find a layer by its name or position, or take the only likely one."""
    if layer is None:
        if len(likely) > 1:
            raise SpatialRegError(
                f"It has the layers {listing(likely, 12)}. Choose one with layer=."
            )
        if not likely:
            raise SpatialRegError("It has no layer of features.")
        return likely[0]
    if isinstance(layer, str) and layer in names:
        return layer
    if str(layer).isdecimal() and int(layer) < len(names):
        return names[int(layer)]
    raise SpatialRegError(f"It has no layer {layer!r}. {suggest(layer, names)}")


def _check_companions(name: str, beside: Iterable[str]) -> None:
    stem = name[:-4]
    present = {other.lower() for other in beside}
    lacking = [
        f"{stem}{ending} ({purpose})"
        for ending, purpose in _COMPANIONS.items()
        if f"{stem}{ending}".lower() not in present
    ]
    if lacking:
        raise SpatialRegError(
            f"A shapefile is several files, and this one lacks {joined(lacking)}. Copy its "
            "companions into the same folder."
        )
    if f"{stem}.prj".lower() not in present:
        warn(
            f"{name!r} has no {stem}.prj beside it, so its CRS is unknown and distances are "
            "planar. If the coordinates are degrees, pass latlon=True."
        )


def _read_layer(source: str | bytes, kind: str, layer: str | int | None, **options: Any) -> Any:
    require("geopandas", "geo", f"Reading a {kind}")
    pyogrio = require("pyogrio", "geo", f"Reading a {kind}")
    try:
        layers = dict(pyogrio.list_layers(source).tolist())
        spatial = [name for name, shapes in layers.items() if shapes is not None]
        number = list(layers).index(choose_layer(list(layers), layer, spatial or list(layers)))
        about = pyogrio.read_info(source, number, force_feature_count=True, **options)
        size = about["features"] * (len(about["fields"]) + 1)
        limits.check("values in the file", size, limits.FILE_VALUES, _ADVICE)
        table = pyogrio.read_dataframe(source, number, **options)
    except (SpatialRegError, MemoryError):
        raise
    except Exception as error:  # GDAL, GEOS and the codecs each have their own.
        raise SpatialRegError(
            f"It is a damaged {kind}, or another format ({error}). Copy or export it again."
        ) from error
    crs = getattr(table, "crs", None)
    if crs is not None and crs.is_engineering and crs.name.startswith("Undefined"):
        return table.set_crs(None, allow_override=True)
    return table
