"""The values that expressions work on, and how a column of any type becomes one.

A value with one entry a row is a 1-D array (numbers, truth values, times), `Labels` or a `Basis`.
Constants are Python numbers, strings and lists.
"""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.errors import SpatialRegError, listing, plural, rows_named
from spatialreg.formula.syntax import quote

_NUMBER = re.compile(r"\s*[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?\s*")
_DOTTED_DATE = re.compile(r"\d+\.\d+\.\d+")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Labels:
    """A factor: row i has the level ``levels[codes[i]]``, and every level occurs.

    `declared` is false for plain text, which may be numbers that were read wrongly.
    """

    codes: np.ndarray
    levels: tuple[Any, ...]
    name: str
    rows: pd.Index
    declared: bool = True
    reference: Any = None
    contrast: Any = None

    def cells(self) -> np.ndarray:
        """Give each row's level."""
        return np.fromiter(self.levels, dtype=object, count=len(self.levels))[self.codes]

    def ordered(self, order: Sequence[Any]) -> Labels:
        """Put the levels in the order of a list that holds them all."""
        present = set(self.levels)
        levels = tuple(level for level in dict.fromkeys(order) if level in present)
        return replace(self, codes=self.positions(levels), levels=levels)

    def positions(self, levels: Sequence[Any]) -> np.ndarray:
        """Find each row's level in another list, or give -1."""
        place = {level: position for position, level in enumerate(levels)}
        return np.array([place.get(level, -1) for level in self.levels], dtype=int)[self.codes]


@dataclass(frozen=True)
class Basis:
    """Several numeric columns that make one variable, such as a spline."""

    values: np.ndarray
    fields: tuple[str, ...]


def is_missing(column: pd.Series) -> np.ndarray:
    """Mark the gaps in a column. Nullable and Arrow floats can hold NaN beside their nulls."""
    if column.dtype.kind == "f":
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return np.asarray(column.isna(), dtype=bool)


def holds_objects(column: pd.Series) -> bool:
    """Tell whether the cells are paths, geometries or other things that are not one value."""
    if column.dtype.name == "geometry":
        return True
    if column.dtype.kind in "biufcmM" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    present = np.flatnonzero(~is_missing(column))
    return len(present) > 0 and not pd.api.types.is_scalar(column.iloc[present[0]])


def read_column(column: pd.Series, name: str) -> np.ndarray | Labels:
    """Convert a column that has no gaps."""
    kind = column.dtype.kind
    if isinstance(column.dtype, pd.CategoricalDtype):
        present, codes = np.unique(column.cat.codes.to_numpy(), return_inverse=True)
        levels = tuple(_level(level) for level in column.cat.categories[present])
        return Labels(codes, levels, name, column.index)
    if kind in "biuf":
        return column.to_numpy(dtype={"b": bool, "i": np.int64, "u": np.uint64, "f": float}[kind])
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp().to_numpy()
    if kind in "mM":
        return _times(column, kind)
    if kind == "c" or holds_objects(column):
        raise _unusable(name)
    return _read_cells(column, name)


def _read_cells(column: pd.Series, name: str) -> np.ndarray | Labels:
    """Convert text, or Python objects by what they all are."""
    labels = _factorize(column, name, column.index)
    if all(isinstance(level, bool) for level in labels.levels):
        return labels.cells().astype(bool)
    if all(isinstance(level, numbers.Real | Decimal) for level in labels.levels):
        return np.array([float(level) for level in labels.levels])[labels.codes]
    if all(isinstance(level, datetime.date) for level in labels.levels):
        return _times(pd.Series(labels.levels, dtype=object), "M")[labels.codes]
    return replace(labels, declared=str(column.dtype).startswith("dictionary"))


def _times(column: pd.Series, kind: str) -> np.ndarray:
    if not isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype):
        column = column.astype(object)
    if kind == "m":
        return pd.to_timedelta(column).to_numpy()
    return pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()


def _unusable(name: str) -> SpatialRegError:
    return SpatialRegError(
        f"Column {name!r} does not hold one real number or label a row, so it cannot be an "
        f"ordinary term. If it holds paths, write sig({quote(name)}) or s({quote(name)})."
    )


def _level(value: Any) -> Any:
    """Make a level a Python value. A gap turns integers into floats; that must not rename them."""
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    value = value.item() if isinstance(value, np.generic) else value
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value


def _factorize(cells: Any, name: str, rows: pd.Index, dense: bool = True) -> Labels:
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, NotImplementedError) as error:
        raise _unusable(name) from error
    if (codes < 0).any():
        raise SpatialRegError(
            f"{name} has no value in {rows_named(rows[codes < 0])}. Mend or leave out those rows."
        )
    if dense and cells.dtype.kind in "iufmM":
        advice = "Use it as a number, or round it to fewer values."
        limits.check(f"levels of {name}", len(distinct), limits.DESIGN_COLUMNS, advice)
    levels = tuple(v if type(v) is str else _level(v) for v in pd.Index(distinct).tolist())
    labels = Labels(codes, levels, name, rows)
    if len(levels) > limits.DESIGN_COLUMNS:
        return labels  # It can never be coded, so the order does not matter.
    try:
        return labels.ordered(sorted(labels.levels))
    except TypeError:
        return labels.ordered(sorted(labels.levels, key=str))


def as_labels(value: Any, name: str, rows: pd.Index, dense: bool = True) -> Labels:
    """Take each distinct value as a level. With `dense`, each is to be a column of the design."""
    if isinstance(value, Labels):
        return value
    if not isinstance(value, np.ndarray):
        raise SpatialRegError(f"{name} needs one column to make a factor of.")
    return _factorize(value, name, rows, dense)


def as_number(value: Any) -> Any:
    """Convert to floats. Times count days, and dates count days since 1970."""
    if isinstance(value, Labels):
        if not value.declared:
            check_text(value)
        raise SpatialRegError(
            f"{value.name!r} holds labels, such as {listing(value.levels[:3])}, where numbers are "
            "needed. Convert it with pandas.to_numeric, or use it as a factor."
        )
    if isinstance(value, Basis):
        raise SpatialRegError(
            f"A variable of {plural(len(value.fields), 'column')}, such as a spline, cannot be "
            "computed with. Transform its argument instead."
        )
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "M":
            value = value - np.datetime64("1970-01-01")
        return value / _DAY if value.dtype.kind == "m" else value.astype(float, copy=False)
    if isinstance(value, numbers.Real | np.bool_):
        return np.float64(float(value))
    raise SpatialRegError(
        f"A number or a numeric column is needed, not {value!r:.60}. A column's name takes "
        "backticks, not quotes."
    )


def flatten(items: list[Any]) -> list[Any]:
    """Join nested lists into one."""
    flat: list[Any] = []
    for item in items:
        flat += flatten(item) if isinstance(item, list) else [item]
        limits.check("values in a list", len(flat), limits.FORMULA_CHARACTERS, "Shorten it.")
    return flat


def _looks_numeric(level: Any) -> bool:
    if isinstance(level, str):
        return bool(_NUMBER.fullmatch(level)) and not _DOTTED_DATE.fullmatch(level)
    return isinstance(level, numbers.Real | Decimal)


def check_text(text: Labels) -> bool:
    """Refuse text that is really numbers. Tell whether all of it is whole numbers, like codes."""
    glimpse = text.levels[:: 1 + len(text.levels) // limits.DESIGN_COLUMNS]
    if not any(map(_looks_numeric, glimpse)):
        return False
    numeric = np.array([_looks_numeric(level) for level in text.levels])
    factor = f"If it is a factor, write C({quote(text.name)})."
    if numeric.all():
        if all(str(level).strip().isdigit() for level in text.levels):
            return True
        raise SpatialRegError(
            f"Column {text.name!r} holds numbers as text, such as {listing(text.levels[:3])}. "
            f"Convert it with pandas.to_numeric, or read the file with spatialreg.read. {factor}"
        )
    stray = ~numeric[text.codes]
    # Most of a column may lie below a detection limit, so count distinct values as well as cells.
    if stray.mean() <= 0.5 or numeric.sum() > max(2, (~numeric).sum()):
        found = [text.levels[code] for code in pd.unique(text.codes[stray])]
        raise SpatialRegError(
            f"Column {text.name!r} is mostly numbers, but has the text {listing(found)} in "
            f"{rows_named(text.rows[stray])}. Replace it with a number, or leave the cell empty. "
            + factor
        )
    return False


def check_finite(values: np.ndarray, name: str, rows: pd.Index) -> None:
    """Refuse infinities and NaN that a column holds or a computation made."""
    finite = np.isfinite(values)
    if not finite.all():
        bad = ~finite.reshape(len(rows), -1).all(axis=1)
        raise SpatialRegError(
            f"{name} is not finite ({values[~finite][0]}) in {rows_named(rows[bad])}. Mend or "
            "leave out those rows, or change the term."
        )
