"""Coordinate reference systems: which one distances are measured in, and how far to trust them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spatialreg.data.georeference import WGS84
from spatialreg.errors import SpatialRegError, require, warn

_EARTH_RADIUS_M = 6_378_137
_TOLERATED_STRETCH = 1.1
_SITES_SAMPLED = 200


def for_distances(geometry: Any, latlon: bool | None) -> tuple[Any, bool]:
    """Settle whether distances are along great circles, and put the shapes in degrees if so."""
    crs = geometry.crs
    if crs is None:
        return geometry, bool(latlon)
    if latlon is None:
        latlon = crs.is_geographic
    if latlon and crs.geodetic_crs is not None and not _in_degrees(crs):
        geometry = geometry.to_crs(_degrees_for(crs))
    return geometry, latlon


def in_system_of_fit(geometry: Any, crs: str | None, latlon: bool) -> Any:
    """Project new shapes as the fit's were, or warn that this cannot be done."""
    if crs is not None and geometry.crs is not None:
        if geometry.crs == crs:
            return geometry
        try:
            return geometry.to_crs(crs)
        except require("pyproj", "geo", "Projecting coordinates").exceptions.ProjError as error:
            raise SpatialRegError(
                f"The new rows' CRS, {geometry.crs.name}, cannot be turned into the fit's. Give "
                "the right one with set_crs(..., allow_override=True)."
            ) from error
    if crs is not None:
        warn(
            f"The new rows have no CRS, so they are taken to be in the fit's, {_read(crs).name}. "
            "Give them theirs with set_crs(), such as set_crs(4326) for longitude and latitude."
        )
    elif geometry.crs is not None and not latlon:
        warn(
            f"The new rows are in {geometry.crs.name}, and the fit's sites had no CRS, so the "
            "numbers are compared as they are. Check that both are in one system."
        )
    return geometry


def from_degrees(values: np.ndarray, crs: str) -> np.ndarray:
    """Project longitudes and latitudes. A point that the projection cannot hold is refused."""
    target = _read(crs)
    if _in_degrees(target) and not target.is_derived:
        return values
    if target.geodetic_crs is None:
        raise SpatialRegError(
            f"The new rows are in degrees, and the fit's CRS, {target.name}, is not tied to the "
            "Earth. Give their coordinates in that system."
        )
    return projected(values, _degrees_for(target), crs)


def projected(values: np.ndarray, source: Any, crs: str) -> np.ndarray:
    """Bring points, east first, from one CRS into the fit's."""
    target = _read(crs)
    if target == source:
        return values
    try:
        moved = np.column_stack(_transformer(source, target).transform(*values.T))
    except require("pyproj", "geo", "Projecting coordinates").exceptions.ProjError as error:
        raise SpatialRegError(
            f"The new rows' CRS cannot be turned into the fit's, {target.name}. Give their "
            "coordinates in that system."
        ) from error
    moved[np.isnan(values).any(axis=1)] = np.nan
    if np.isinf(moved).any():
        raise SpatialRegError(
            f"Some new rows lie outside the fit's projection, {target.name}. Check that longitude "
            "and latitude are not swapped."
        )
    return moved


def distance_notes(crs: Any, sites: np.ndarray) -> list[str]:
    """Say where distances in a CRS are not the metres or kilometres that a reader expects."""
    if crs is None or not len(sites):
        return []
    if crs.is_geographic and not _on_earth(crs):
        return [f"{crs.name} is not on the Earth, whose radius great-circle distances use."]
    if not crs.is_projected:
        return []
    notes = []
    axis = crs.axis_info[0]
    if axis.unit_conversion_factor != 1:
        notes.append(
            f"Distances are in the unit of the CRS, the {axis.unit_name} "
            f"({axis.unit_conversion_factor:.4g} m)."
        )
    least, most = _stretch(crs, sites)
    if most > _TOLERATED_STRETCH or least < 1 / _TOLERATED_STRETCH:
        notes.append(
            f"At these sites, distances in {crs.name} are {least:.2f} to {most:.2f} times those on "
            "the ground. Pass latlon=True for great-circle distances."
        )
    return notes


def _stretch(crs: Any, sites: np.ndarray) -> tuple[float, float]:
    """Find the least and the greatest ratio of a short step on the map to its true length."""
    ordered = sites[np.lexsort(sites.T)]
    x, y = ordered[:: math.ceil(len(sites) / _SITES_SAMPLED)].T
    step = 100 / crs.axis_info[0].unit_conversion_factor
    pyproj = require("pyproj", "geo", "Projecting coordinates")
    try:
        to_degrees = _transformer(crs, _degrees_for(crs)).transform
    except pyproj.exceptions.ProjError:  # Some projections have no inverse.
        return 1.0, 1.0
    ends = [to_degrees(x + step, y), to_degrees(x, y + step)]
    lengths = np.concatenate([crs.get_geod().inv(*to_degrees(x, y), *end)[2] for end in ends])
    ratios = 100 / lengths[lengths > 0]
    return (ratios.min(), ratios.max()) if len(ratios) else (1.0, 1.0)


def _in_degrees(crs: Any) -> bool:
    degree = math.isclose(crs.axis_info[0].unit_conversion_factor, math.radians(1))
    return crs.is_geographic and degree and crs.prime_meridian.longitude == 0


def _on_earth(crs: Any) -> bool:
    return math.isclose(crs.ellipsoid.semi_major_metre, _EARTH_RADIUS_M, rel_tol=0.01)


def _degrees_for(crs: Any) -> Any:
    return WGS84 if _on_earth(crs) else crs.geodetic_crs


def _read(crs: str) -> Any:
    return require("pyproj", "geo", "Projecting coordinates").CRS(crs)


def _transformer(source: Any, target: Any) -> Any:
    pyproj = require("pyproj", "geo", "Projecting coordinates")
    return pyproj.Transformer.from_crs(source, target, always_xy=True)
