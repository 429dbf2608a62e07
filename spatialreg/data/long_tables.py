"""The keys, times and channels of long data, which have a row for each site and time."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.cells import split_numbers
from spatialreg.data.dates import as_time
from spatialreg.data.reading import read
from spatialreg.data.tables import as_table
from spatialreg.errors import SpatialRegError, check_flag, listing, plural, suggest, warn


def long_table(data: Any, dayfirst: bool | None) -> pd.DataFrame:
    """Take a frame as it is, read a file, or convert any other table."""
    if dayfirst is not None:
        check_flag("dayfirst", dayfirst)
    if isinstance(data, pd.DataFrame):
        return data
    return read(data, dayfirst=dayfirst) if isinstance(data, str | PathLike) else as_table(data)


def as_names(names: Any) -> list[Any]:
    """Take one name, or several."""
    return list(names) if pd.api.types.is_list_like(names) else [names]


def find_column(table: pd.DataFrame, label: Any, option: str, where: str) -> pd.Series:
    """Find a column, or a named level of the index."""
    count = list(table.columns).count(label) if pd.api.types.is_scalar(label) else 0
    if count > 1:
        raise SpatialRegError(f"Several columns of {where} are called {label!r}. Rename them.")
    if count:
        return table[label]
    if isinstance(label, str) and label in table.index.names:
        return pd.Series(table.index.get_level_values(label))
    raise SpatialRegError(
        f"{option}={label!r} is not a column of {where}. {suggest(label, table.columns)}"
    )


def find_channels(long: pd.DataFrame, given: Any, taken: list[Any]) -> list[Any]:
    """Check the channels that were named, or take the numeric columns that are not `taken`."""
    if given is None:
        others = [label for label in long.columns if label not in taken]
        names = [
            n for n in others if _has_numbers(find_column(long, n, "channels", "the long table"))
        ]
        if names and len(names) < len(others):
            warn(
                f"The paths leave out {listing(n for n in others if n not in names)}, where there "
                "are no numbers. Name the columns that you want with channels=."
            )
    else:
        names = as_names(given)
        for label in names:
            find_column(long, label, "channels", "the long table")
        if len(set(names)) < len(names) or not set(names) <= set(long.columns):
            raise SpatialRegError(f"channels= must name distinct columns, not {listing(names)}.")
    if not names:
        raise SpatialRegError(
            "The paths have no channel. The long table needs a numeric column beside "
            f"{listing(taken)}."
        )
    return names


def _has_numbers(column: pd.Series) -> bool:
    return column.dtype.kind not in "mM" and not np.isnan(split_numbers(column)[0]).all()


def read_times(clock: pd.Series, name: Any, dayfirst: bool | None) -> tuple[np.ndarray, bool]:
    """Read the times. Ordered categories that are not numbers or dates count as even steps."""
    try:
        return as_time(clock, name, dayfirst)
    except SpatialRegError:
        ordered = isinstance(clock.dtype, pd.CategoricalDtype) and clock.dtype.ordered
        if not ordered:
            raise
        return np.where(clock.isna(), np.nan, clock.cat.codes), False


def key_text(key: Any) -> str:
    """Spell a key so that 7, 7.0 and "7" agree, and "007" stays apart."""
    if isinstance(key, float | np.floating) and float(key).is_integer():
        return str(int(key))
    return str(key).strip().removesuffix(" 00:00:00")


def number_keys(
    site_keys: list[pd.Series], long_keys: list[pd.Series]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Number the keys of both tables together, with −1 for a missing one."""
    numbers: dict[tuple[str, ...], int] = {}
    coded = []
    for columns in (site_keys, long_keys):
        joint = np.zeros(len(columns[0]), np.int64)
        for column in columns:
            codes, distinct = pd.factorize(column)
            joint = pd.factorize(joint * (len(distinct) + 1) + codes + 1)[0]
        first = np.unique(joint, return_index=True)[1]
        table = [
            -1
            if any(pd.isna(part) is True or part == "" for part in key)
            else numbers.setdefault(tuple(map(key_text, key)), len(numbers))
            for key in zip(*(column.iloc[first].tolist() for column in columns), strict=True)
        ]
        coded.append(np.array(table, np.int64)[joint])
    return coded[0], coded[1], [", ".join(key) for key in numbers]


def refuse_repeats(
    codes: np.ndarray, times: np.ndarray, labels: list[str], clock: pd.Series
) -> None:
    """Refuse two rows for one site and time, given the rows in that order."""
    repeats = np.flatnonzero((np.diff(codes) == 0) & (np.diff(times) == 0))
    if repeats.size:
        at = repeats[0]
        raise SpatialRegError(
            f"Site {labels[codes[at]]!r} has several rows for {clock.name} = "
            f"{key_text(clock.iloc[at])} ({plural(repeats.size, 'repeat')} in all). Remove or "
            "average them, or add the column that tells them apart to by=."
        )
