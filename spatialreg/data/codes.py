"""Numbers that stand for a missing value: those that metadata declare, and the usual suspects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialreg.blocks import is_lazy
from spatialreg.errors import plural, warn

_DECLARING = ("_FillValue", "missing_value", "nodata", "nodatavals", "NODATA_value", "fill_value")
_RANGE = ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
ATTRIBUTES = frozenset((*_DECLARING, *_RANGE, *_PACKING))

NEGATIVE_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -99999)
_CODES = np.array([*NEGATIVE_CODES, -32767, -32768, -(2**31), 9999, 99999, 32767, 65535])
_ABSURD = 1e20
# Beyond a valid range, more distinct values than this are measurements, and not flags.
_MOST_FLAGS = 20


def decoded(
    values: Any, attributes: Mapping[Any, Any], encoding: Mapping[Any, Any], name: str
) -> tuple[Any, list[str], list[str]]:
    """Apply the attributes of the CF conventions and GDAL that the reader left unapplied.

    Give the values, notes on what was done, and doubts that deserve a warning.
    """
    if values.dtype.kind not in "iuf":
        return values, [], []
    notes = []
    doubts: list[str] = []
    stored = values
    codes = _declared(attributes, values.dtype)
    if str(attributes.get("_Unsigned")).lower() == "true" and values.dtype.kind == "i":
        values = values.astype(values.dtype.str.replace("i", "u"))
    gaps = np.isin(stored, codes) if len(codes) else None
    if gaps is not None and (is_lazy(gaps) or gaps.any()):
        values = np.where(gaps, np.nan, values)
        notes.append(f"In {name!r}, {codes[0]:g} is declared to mean no data: such cells are gaps.")
    if any(key in attributes for key in _RANGE):
        values, doubts = _within_range(values, attributes, encoding, name)
    scale = _number(attributes, "scale_factor", 1)
    offset = _number(attributes, "add_offset", 0)
    if (scale, offset) != (1, 0):
        values = values.astype(float) * scale + offset
        notes.append(
            f"{name!r} was unpacked by its scale_factor {scale:g} and add_offset {offset:g}."
        )
    return values, notes, doubts


def undeclared_code(values: Any, name: str) -> list[str]:
    """Point out a usual code that lies far from the other values. A Dask array is not read."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf" or not values.size:
        return []
    known = values.compressed() if isinstance(values, np.ma.MaskedArray) else values
    lowest = np.fmin.reduce(known, None, initial=0)
    highest = np.fmax.reduce(known, None, initial=0)
    for end in (lowest, highest):
        usual = np.isclose(float(end), _CODES, rtol=1e-7).any()
        if not usual and not _ABSURD * (1 - 1e-7) <= abs(float(end)) < np.inf:
            continue
        others = known[known != end]
        bound = abs(float(end)) / (2 if usual else 1e6)
        nearer = others > bound if end > 0 else others < -bound
        if others.size and not nearer.any():
            return [
                f"{name!r} holds {end:g} in {plural(known.size - others.size, 'cell')}, which "
                "were kept as numbers. If that code means no data, set those cells to NaN."
            ]
    return []


def warn_of_code(values: Any, name: str) -> tuple[str, ...]:
    """Warn of an undeclared code in a plain array, and give the warning back as a note."""
    doubts = undeclared_code(values, name)
    for doubt in doubts:
        warn(doubt)
    return tuple(doubts)


def _numbers(value: Any) -> np.ndarray:
    try:
        return np.ravel(np.asarray(value, float))
    except (TypeError, ValueError):
        return np.empty(0)


def _number(attributes: Mapping[Any, Any], key: str, default: float) -> float:
    return float(next(iter(_numbers(attributes.get(key, default))), default))


def _declared(attributes: Mapping[Any, Any], dtype: np.dtype) -> np.ndarray:
    """List the codes, each also as single precision holds it, since files mix the two."""
    codes = np.concatenate([_numbers(attributes.get(key, ())) for key in _DECLARING])
    codes = codes[~np.isnan(codes)]
    if dtype.kind != "f":
        return codes
    with np.errstate(over="ignore"):
        single = codes.astype(np.float32)
    written = [float(str(code)) for code in single]
    return np.concatenate([codes, single, written])


def _within_range(
    values: Any, attributes: Mapping[Any, Any], encoding: Mapping[Any, Any], name: str
) -> tuple[Any, list[str]]:
    """Make gaps of flags beyond the valid range. Arithmetic leaves a stale range behind."""
    ends = _numbers(attributes.get("valid_range", ()))
    if len(ends) != 2:
        low = _number(attributes, "valid_min", -np.inf)
        ends = np.array([low, _number(attributes, "valid_max", np.inf)])
    whole = all(np.asarray(attributes[k]).dtype.kind in "iu" for k in _RANGE if k in attributes)
    if whole:  # The range is of the packed numbers, which xarray may have unpacked.
        ends = ends * _number(encoding, "scale_factor", 1) + _number(encoding, "add_offset", 0)
    low, high = np.sort(ends)
    beyond = (values < low - 1e-6 * abs(low)) | (values > high + 1e-6 * abs(high))
    count = int(beyond.sum())
    if not count:
        return values, []
    found = f"{name!r} has {plural(count, 'cell')} beyond its valid range, {low:g} to {high:g}."
    if len(np.asarray(np.unique(values[beyond]))) > _MOST_FLAGS:
        return values, [
            f"{found} They look like measurements, and were kept. Set them to NaN if they are "
            "not, or else remove the range from the attributes."
        ]
    advice = "They are gaps. To keep them, remove the range from the attributes."
    return np.where(beyond, np.nan, values), [f"{found} {advice}"]
