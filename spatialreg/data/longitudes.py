"""Longitudes: which names mean one, and where to cut their circle."""

from __future__ import annotations

import re

import numpy as np

_LONGITUDE = {"lon", "long", "lng", "longitude"}
_LATITUDE = {"lat", "latitude"}


def role(name: str) -> str | None:
    """Tell from its name whether a column is a longitude, a latitude, or neither."""
    words = set(re.split(r"[^a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    return "lon" if words & _LONGITUDE else "lat" if words & _LATITUDE else None


def western_edge(name: str, values: np.ndarray) -> float | None:
    """Cut the circle in the widest stretch without points, so that no region is torn apart.

    Give None if the coordinate is not a longitude in degrees.
    """
    if role(name) != "lon":
        return None
    longitudes = values[~np.isnan(values)]
    if not len(longitudes) or np.abs(longitudes).max() > 360:
        return None
    distinct = np.unique(longitudes % 360)
    gaps = np.diff(distinct, append=distinct[0] + 360)
    low, high = longitudes.min(), longitudes.max()
    outer = 360 - (high - low)
    if outer >= gaps.max() * (1 - 1e-6):
        return float(low - outer / 2)
    widest = np.argmax(np.round(gaps, 6))
    return float(distinct[widest] + gaps[widest] / 2) % 360


def unwrapped(values: np.ndarray, edge: float | None) -> np.ndarray:
    """Bring longitudes into the 360 degrees east of a `western_edge`, if there is one."""
    return values if edge is None else values - 360 * np.floor((values - edge) / 360)
