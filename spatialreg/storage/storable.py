"""Frames, their columns and their cells, taken apart into plain values and built again.

`parts` gives a kind and keywords, and ``BUILDERS[kind](**keywords)`` gives the value back.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import decimal
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.paths import Path, PathArray, Paths

_Parts = tuple[str, dict[str, Any]]
_NULLABLE = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)
_FROM_TEXT: dict[str, Callable[[str], Any]] = {
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
    "complex": complex,
}
_WRITTEN = {dt.date: "date", dt.time: "time", decimal.Decimal: "decimal", uuid.UUID: "uuid"}


def _zone(tz: Any) -> str | float:
    """Name a time zone, or give its fixed offset in seconds. One with neither is kept as UTC."""
    name = getattr(tz, "key", None) or getattr(tz, "zone", None)
    if name is None and "zoneinfo/" in getattr(tz, "_filename", ""):
        name = tz._filename.rpartition("zoneinfo/")[2]
    offset = tz.utcoffset(None)
    return name or (offset.total_seconds() if offset else "UTC")


def _zoned(utc: np.ndarray, zone: str | float) -> Any:
    tz = zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(tz).array


def _values(holder: pd.Series | pd.Index) -> Any:
    return holder.to_numpy() if isinstance(holder.dtype, np.dtype) else holder.array


def _column_parts(array: Any) -> _Parts | None:
    dtype = array.dtype
    if isinstance(array, PathArray):
        return "paths", dict(vars(array.flat()))
    if isinstance(array, pd.Categorical):
        keywords = {"codes": array.codes, "categories": array.categories}
        return "categorical", {**keywords, "ordered": bool(array.ordered)}
    if isinstance(array, _NULLABLE):
        filled = array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return "nullable", {"values": filled, "mask": np.asarray(array.isna())}
    if isinstance(dtype, pd.StringDtype):
        codes, texts = pd.factorize(array)
        return "text", {"codes": codes, "texts": list(texts), "nullable": dtype.na_value is pd.NA}
    if isinstance(dtype, pd.ArrowDtype):
        plain = array.__arrow_array__().to_pandas(integer_object_nulls=True)
        return "arrow", {"values": _values(plain), "dtype": str(dtype)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", {"utc": np.asarray(array.tz_convert(None)), "zone": _zone(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", {"ordinals": array.asi8, "frequency": array.freqstr}
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", {"left": array.left, "right": array.right, "closed": array.closed}
    if isinstance(dtype, pd.SparseDtype) or dtype.kind in "mM":
        return "dense", {"values": np.asarray(array)}
    return None


def _nullable(values: np.ndarray, mask: np.ndarray) -> Any:
    return _NULLABLE[{"i": 0, "u": 0, "f": 1, "b": 2}[values.dtype.kind]](values, mask)


def _text(codes: np.ndarray, texts: list[str], nullable: bool) -> Any:
    cells = np.array([*texts, np.nan], dtype=object)[codes]
    if nullable:
        return pd.array(cells, dtype="string")
    modern = isinstance(pd.Series([""]).dtype, pd.StringDtype)
    return pd.array(cells, dtype="str") if modern else cells


def _arrow(values: Any, dtype: str) -> Any:
    """Restore an Arrow column, or keep its plain form where pyarrow or the type is lacking."""
    with contextlib.suppress(ImportError, NameError, NotImplementedError, TypeError, ValueError):
        return pd.Series(values).astype(dtype).array
    return values


def _index_parts(index: pd.Index) -> _Parts:
    if isinstance(index, pd.MultiIndex):
        keywords = {"levels": list(index.levels), "codes": [np.asarray(c) for c in index.codes]}
        return "multi_index", {**keywords, "names": list(index.names)}
    if isinstance(index, pd.RangeIndex):
        return "range_index", {
            key: getattr(index, key) for key in ("start", "stop", "step", "name")
        }
    frequency = index.freqstr if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return "index", {"values": _values(index), "name": index.name, "frequency": frequency}


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency is not None:
        with contextlib.suppress(ValueError):  # pandas has renamed some frequencies.
            return type(index)(index, freq=frequency)
    return index


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index=index, dtype=values.dtype, name=name, copy=False)


def _frame(
    values: dict[Any, Any], index: pd.Index, columns: pd.Index, attrs: dict[str, str] | None = None
) -> pd.DataFrame:
    series = dict(enumerate(_series(column) for column in values.values()))
    if any(len(column) != len(index) for column in series.values()):
        raise ValueError("a column and its index differ in length")
    frame = pd.DataFrame(series, index=pd.RangeIndex(len(index)))
    frame = frame.set_axis(index, axis=0).set_axis(columns, axis=1)
    frame.attrs = attrs or {}
    return frame


def _frame_parts(frame: pd.DataFrame) -> _Parts:
    # The keys serve only to name a column in a message; `columns` holds the labels.
    plain = frame.columns.is_unique and all(isinstance(name, str) for name in frame.columns)
    values = {
        name if plain else f"column {position}": _values(column)
        for position, (name, column) in enumerate(frame.items())
    }
    found = {"values": values, "index": frame.index, "columns": frame.columns}
    # Of a frame's attrs, only the place of a raster bears on the fit.
    place = {k: v for k in ("crs", "x_axis", "y_axis") if isinstance(v := frame.attrs.get(k), str)}
    return "frame", found | ({"attrs": place} if place else {})


def _cell_parts(value: Any) -> _Parts | None:
    if value is pd.NA or value is pd.NaT:
        return "missing", {"time": value is pd.NaT}
    if isinstance(value, dt.datetime | dt.timedelta | pd.Period | pd.Interval):
        return "cell", {"column": pd.array([value])}
    if isinstance(value, Path):
        return "cell", {"column": PathArray(np.fromiter([value], object))}
    if isinstance(value, bytes):
        return "bytes", {"digits": value.hex()}
    if isinstance(value, range):
        return "range", {"start": value.start, "stop": value.stop, "step": value.step}
    kind = "complex" if isinstance(value, complex) else _WRITTEN.get(type(value))
    return None if kind is None else ("written", {"kind": kind, "text": str(value)})


def parts(value: Any) -> _Parts | None:
    """Take a value apart, or give None if it is of no kind that is known here."""
    if isinstance(value, pd.DataFrame):
        return _frame_parts(value)
    if isinstance(value, pd.Series):
        return "series", {"values": _values(value), "index": value.index, "name": value.name}
    if isinstance(value, pd.Index):
        return _index_parts(value)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _column_parts(value)
    return _cell_parts(value)


BUILDERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _series,
    "index": _index,
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "paths": lambda **fields: PathArray.from_flat(Paths(**fields)),
    "categorical": lambda codes, categories, ordered: pd.Categorical.from_codes(
        codes, categories, ordered
    ),
    "nullable": _nullable,
    "text": _text,
    "arrow": _arrow,
    "zoned": _zoned,
    "periods": lambda ordinals, frequency: pd.arrays.PeriodArray(
        ordinals, dtype=pd.PeriodDtype(frequency)
    ),
    "intervals": lambda left, right, closed: pd.arrays.IntervalArray.from_arrays(
        left, right, closed
    ),
    "dense": lambda values: values,
    "missing": lambda time: pd.NaT if time else pd.NA,
    "cell": lambda column: _series(column).iloc[0],
    "bytes": lambda digits: bytes.fromhex(digits),
    "range": lambda start, stop, step: range(start, stop, step),
    "written": lambda kind, text: _FROM_TEXT[kind](text),
}
