"""Columns from Arrow, Parquet and polars, as pandas would hold them in memory."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.errors import SpatialRegError, listing, require, warn

_EXACT_IN_A_FLOAT = 2**53
_DASK_INDEX = "__null_dask_index__"


def read_parquet(content: bytes) -> pd.DataFrame:
    """Read Parquet, or GeoParquet as a GeoDataFrame. A named index becomes columns."""
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        size = file.metadata.num_rows * file.metadata.num_columns
        limits.check("values in the file", size, limits.ARRAY_VALUES, "Read it with Dask.")
        if b"geo" in (file.schema_arrow.metadata or {}):
            table = require("geopandas", "geo", "GeoParquet").read_parquet(io.BytesIO(content))
        else:
            table = from_arrow(file.read())
    except (SpatialRegError, MemoryError):
        raise
    except Exception as error:  # Arrow has no one class for a damaged file.
        raise SpatialRegError(f"The Parquet data are damaged ({error}). Copy it again.") from error
    unnamed = (None, _DASK_INDEX, *table.columns)
    keys = [name for name in table.index.names if name not in unnamed]
    return (table.reset_index(keys) if keys else table).reset_index(drop=True)


def from_arrow(table: Any) -> pd.DataFrame:
    """Convert an Arrow table. A column that pandas cannot hold is left out, with a warning."""
    try:
        frame = table.to_pandas()
    except (ValueError, NotImplementedError, TypeError, OverflowError):
        lost = [name for name in table.column_names if not _converts(table[name])]
        if lost:
            warn(f"pandas cannot hold the type of {listing(lost)}, so that is left out.")
        table = table.drop_columns(lost)
        frame = table.to_pandas(ignore_metadata=True)
    described = (table.schema.pandas_metadata or {}).get("columns", ())
    factors = {column["name"] for column in described if column["pandas_type"] == "categorical"}
    for name in frame.columns if frame.columns.is_unique else ():
        if name in table.column_names and _lost_digits(frame[name], table[name]):
            frame[name] = from_arrow_column(table[name]).array
        if name in factors:  # Parquet keeps the dictionary of text only.
            frame[name] = frame[name].astype("category")
    return frame


def from_arrow_column(column: Any) -> pd.Series:
    """Convert one Arrow array, and keep every digit of long keys that have gaps."""
    series = column.to_pandas()
    return _whole_numbers(column.to_pylist()) if _lost_digits(series, column) else series


def from_polars_column(column: Any) -> pd.Series:
    """Convert one polars column, with no need of pyarrow."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        levels = list(column.dtype.categories)
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(column.to_list()))
    if kind in ("List", "Array", "Struct", "Object", "Extension"):
        return pd.Series(column.to_list(), dtype=object)
    if kind in ("Int128", "UInt128"):
        return _whole_numbers(column.to_list())
    series = pd.Series(column.to_numpy())
    if kind in ("Int64", "UInt64") and _too_long(series):
        return _whole_numbers(column.to_list())
    if kind == "Datetime" and column.dtype.time_zone is not None:
        return series.dt.tz_localize("UTC").dt.tz_convert(column.dtype.time_zone)
    return series


def _converts(column: Any) -> bool:
    try:
        column.to_pandas()
    except (ValueError, NotImplementedError, TypeError, OverflowError):
        return False
    return True


def _lost_digits(series: pd.Series, column: Any) -> bool:
    return str(column.type) in ("int64", "uint64") and _too_long(series)


def _too_long(series: pd.Series) -> bool:
    return series.dtype.kind == "f" and bool((np.abs(series) >= _EXACT_IN_A_FLOAT).any())


def _whole_numbers(cells: list[int | None]) -> pd.Series:
    """Hold integers exactly: in 64 bits if they fit, and else as text, since they are keys."""
    known = [cell for cell in cells if cell is not None]
    if min(known, default=0) >= -(2**63) and max(known, default=0) < 2**63:
        return pd.Series(cells, dtype="int64" if len(known) == len(cells) else "Int64")
    return pd.Series([None if cell is None else str(cell) for cell in cells])
