"""Stata's .dta files, and the objects in which pandas keeps its missing codes."""

from __future__ import annotations

import io
import struct

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from spatialreg.errors import SpatialRegError, listing, warn

_DAMAGE = (ValueError, struct.error, KeyError, IndexError, StopIteration, OverflowError)


def read_stata(content: bytes, source: str) -> pd.DataFrame:
    """Read a data set. Value labels make a factor. Empty text, . and .a to .z are gaps."""
    try:
        table = _read(content, source)
    except _DAMAGE as error:
        raise SpatialRegError(f"The Stata data are damaged ({error}). Copy it again.") from error
    for name, column in list(table.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            table[name] = _factor_or_numbers(column, source)
        elif pd.api.types.is_string_dtype(column):
            table[name] = column.mask(column == "")
    return table


def without_missing_codes(column: pd.Series) -> pd.Series | None:
    """Make gaps of the codes that read_stata(convert_missing=True) keeps, if there are any."""
    if column.dtype != object or not pd.api.types.infer_dtype(column).startswith(("mix", "unk")):
        return None
    coded = np.array([isinstance(cell, StataMissingValue) for cell in column], bool)
    return column.mask(coded, np.nan).infer_objects() if coded.any() else None


def _read(content: bytes, source: str) -> pd.DataFrame:
    try:
        return pd.read_stata(io.BytesIO(content))
    except ValueError as error:
        if "not unique" not in str(error):
            raise
    warn(f"{source} gives several values one label, so all its columns were read as their codes.")
    return pd.read_stata(io.BytesIO(content), convert_categoricals=False)


def _factor_or_numbers(column: pd.Series, source: str) -> pd.Series:
    """Keep numbers of which only some have a label, as 99 "refused", from becoming a factor."""
    levels = column.cat.categories
    words = [level for level in levels if isinstance(level, str)]
    if len(words) == len(levels):
        return column
    if words:
        warn(
            f"{source}: column {column.name!r} holds numbers, but also {listing(words)}. To use "
            "it as numbers, set those labels to missing. For a factor, write C() round it."
        )
    return column.astype(object).infer_objects()
