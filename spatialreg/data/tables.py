"""Turn whatever table the caller has into a pandas DataFrame, without changing it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.blocks import is_lazy
from spatialreg.data.arrow import from_arrow, from_arrow_column, from_polars_column
from spatialreg.data.labelled import grid_table, is_dataset, is_labelled, read_labelled
from spatialreg.data.paths import as_paths
from spatialreg.data.reading import Reader
from spatialreg.data.stata import without_missing_codes
from spatialreg.errors import SpatialRegError, listing, suggest


def as_table(data: Any, formula: str | None = None) -> pd.DataFrame:
    """Return the data as a DataFrame whose column names are distinct strings.

    A DataFrame or GeoDataFrame that already has such names and plain types is returned as it is.
    The text of the `formula` tells on which of an xarray Dataset's dimensions the rows lie.
    """
    frame = _as_frame(data, formula)
    names = column_names(frame.columns)
    if names != list(frame.columns):
        frame = frame.copy(deep=False)
        frame.columns = pd.Index(names)
    unusual = [name for name, dtype in frame.dtypes.items() if _may_need_converting(dtype)]
    plain = {name: found for name in unusual if (found := _plain(frame[name])) is not None}
    if plain:
        frame = frame.copy(deep=False)
        for name, values in plain.items():
            frame[name] = values.array
    return frame


def _may_need_converting(dtype: Any) -> bool:
    if isinstance(dtype, np.dtype):
        return dtype.kind == "O" or not dtype.isnative
    return str(dtype).startswith("dictionary<")


def _plain(column: pd.Series) -> pd.Series | None:
    """Convert Arrow's dictionaries, big-endian numbers and Stata's codes. Give None for others."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return from_arrow_column(column.array.__arrow_array__())
    if column.dtype == object:
        return without_missing_codes(column)
    return column.astype(column.dtype.newbyteorder("="))


def column_names(columns: Iterable[Any]) -> list[str]:
    """Write column names as the strings that a formula knows them by."""
    if isinstance(columns, pd.MultiIndex):
        raise SpatialRegError(
            "The columns have names on several levels. Give each one name, for example with "
            "data.columns = ['_'.join(map(str, name)) for name in data.columns]."
        )
    names = [str(name) for name in columns]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise SpatialRegError(
            f"More than one column is called {listing(repeated)}. Rename or drop the duplicates."
        )
    return names


def is_foreign_table(data: Any) -> bool:
    """Tell whether something other than a pandas frame or a mapping has named columns."""
    if isinstance(data, np.ndarray):
        return bool(data.dtype.names)
    return _kind(data) in {
        ("polars", "DataFrame"),
        ("pyarrow", "Table"),
        ("pyarrow", "RecordBatch"),
    }


def _kind(data: Any) -> tuple[str, str]:
    return type(data).__module__.partition(".")[0], type(data).__name__


def _as_frame(data: Any, formula: str | None) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return Reader(formula=formula).read(data)
    if is_lazy(data):
        raise SpatialRegError(
            "This step cannot be distributed, and will not pull a Dask collection into memory. "
            "If the data fit there, pass data.compute()."
        )
    kind = _kind(data)
    if kind == ("polars", "DataFrame"):
        return _from_mapping({column.name: column for column in data.get_columns()})
    if kind == ("polars", "LazyFrame"):
        raise SpatialRegError("A polars LazyFrame holds no rows yet. Pass data.collect().")
    if kind in {("pyarrow", "Table"), ("pyarrow", "RecordBatch")}:
        return from_arrow(data)
    if is_dataset(data) or is_labelled(data):
        return grid_table(data, formula)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    if isinstance(data, Mapping):
        return _from_mapping(data)
    raise SpatialRegError(
        "The data must be a pandas, polars or GeoPandas frame, a mapping from names to columns, "
        f"or the path of a file, not {type(data).__name__}."
    )


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    """Set columns side by side, by position: nothing is aligned, padded or repeated."""
    names = column_names(data)
    given = dict(zip(names, data.values(), strict=True))
    columns = {name: _as_column(name, values) for name, values in given.items()}
    for name, column in columns.items():
        if len(column) != len(columns[names[0]]):
            raise SpatialRegError(
                f"The columns differ in length: {names[0]!r} has {len(columns[names[0]]):,} rows "
                f"and {name!r} has {len(column):,}. Give each column one value a row."
            )
    frame = pd.DataFrame(columns)
    indexes = [(n, values.index) for n, values in given.items() if isinstance(values, pd.Series)]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise SpatialRegError(
                f"The Series {indexes[0][0]!r} and {name!r} have different indexes. Align them in "
                "a DataFrame first, or pass their .to_numpy() to pair them by position."
            )
    if indexes:
        frame.index = indexes[0][1]
    return frame


def _as_column(name: str, values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    if isinstance(values, pd.api.extensions.ExtensionArray | pd.Index):
        return pd.Series(values)
    if _kind(values) == ("polars", "Series"):
        return from_polars_column(values)
    if _kind(values)[0] == "pyarrow" and hasattr(values, "null_count"):
        return from_arrow_column(values)
    if is_labelled(values):
        values = read_labelled(values.rename(name)).array
    if is_lazy(values):
        raise SpatialRegError(
            f"Column {name!r} is a Dask collection. Pass one Dask DataFrame, or compute it first."
        )
    if isinstance(values, list | tuple | range):
        if not any(np.iterable(cell) and not isinstance(cell, str) for cell in values):
            return pd.Series(values, dtype=None if len(values) else float)
        return pd.Series(as_paths(list(values), name))
    array = np.asanyarray(values) if hasattr(values, "__array__") else np.empty(())
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if array.ndim == 3 or (
        array.ndim == 2 and array.size > len(array) and array.dtype.kind in "biuf"
    ):
        return pd.Series(as_paths(array, name))
    if array.ndim == 1 or array.shape[1:] == (1,):
        return pd.Series(array.reshape(-1))
    found = f"has shape {array.shape}" if array.ndim else f"is one {type(values).__name__}"
    raise SpatialRegError(
        f"Column {name!r} {found}. Give one value a row, or, for paths, an array of "
        "rows × steps × channels."
    )


def column_or_level(table: pd.DataFrame, name: str, option: str) -> pd.Series:
    """Find the column, or the level of the index, that an option names."""
    if name in table.columns:
        return table[name]
    if name in table.index.names:
        return pd.Series(table.index.get_level_values(name), table.index, name=name)
    advice = suggest(name, table.columns)
    raise SpatialRegError(f"{option} names {name!r}, which is not a column. {advice}")
