"""Single cells: the spellings of a missing value, and text that strayed among numbers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.errors import SpatialRegError

# Missing in any column.
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>", "NaT")
# Missing among numbers or dates, in any case. Among words they may be levels.
BLANKS = frozenset(
    [word.lower() for word in MISSING]
    + ["n.a.", "n.a", "#na", "-nan", "none", "missing", "\\n", ".", "..", "-", "--", "–", "—", "?"]
)
_PROTECTED = re.compile(r"=\"(.*)\"|'(\s*[-=+@].*|\d.*)", re.DOTALL)


def is_blank(value: Any) -> bool:
    """Tell whether a cell, in a column of numbers or dates, stands for a missing value."""
    if isinstance(value, str):
        return value.strip().lower() in BLANKS
    return value is None or pd.isna(value) is True


def unprotected(cell: str) -> str:
    """Undo the ways of keeping a cell as text in a spreadsheet: ="007" and '=a."""
    match = _PROTECTED.fullmatch(cell)
    return (match[1] or match[2] or "") if match else cell


def cell_at(values: pd.Series, position: int) -> str:
    """Quote a cell and name its row."""
    return f"{str(values.iloc[position])[:40]!r} in row {values.index[position]}"


def split_numbers(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return a column as floats, and a mask of the cells that are neither numbers nor blank."""
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan), np.zeros(len(values), bool)
    numbers, stray = np.full(len(values), np.nan), np.zeros(len(values), bool)
    for position, value in enumerate(values.to_numpy(object)):
        try:
            numbers[position] = float(value)
        except (TypeError, ValueError):
            stray[position] = not is_blank(value)
        else:
            stray[position] = isinstance(value, str) and "_" in value
    return np.where(stray, np.nan, numbers), stray


def as_floats(array: Any) -> np.ndarray:
    """Convert to floats, with NaN under a mask."""
    if np.ma.isMaskedArray(array):
        return np.ma.filled(array.astype(float, copy=False), np.nan)
    if isinstance(array, np.ndarray) and array.dtype == object:
        array = array.tolist()  # Arrow's nested lists arrive as arrays of arrays.
    if np.iscomplexobj(array):
        raise TypeError("complex numbers")
    return np.asarray(array, float)


def as_numbers(values: pd.Series, name: Any, wanted: str = "a number") -> np.ndarray:
    """Return a column as finite floats or NaN. An error names the first cell that is neither."""
    numbers, stray = split_numbers(values)
    bad = np.flatnonzero(stray | np.isinf(numbers))
    if bad.size:
        more = f" (the first of {bad.size:,} such cells)" if bad.size > 1 else ""
        raise SpatialRegError(
            f"Column {name!r} holds {cell_at(values, bad[0])}{more}, which is not {wanted}. "
            "Correct the cell, or leave it empty."
        )
    return numbers
