"""The options that give one value for each row: case weights and clusters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.tables import column_or_level
from spatialreg.errors import SpatialRegError, listing, rows_named


def _one_a_row(option: str, value: Any, table: pd.DataFrame) -> pd.Series:
    """Read a column's name, a Series by its labels, or an array by position."""
    if isinstance(value, str):
        return column_or_level(table, value, option)
    if isinstance(value, pd.Series) and not value.index.equals(table.index):
        if not (value.index.is_unique and table.index.isin(value.index).all()):
            raise SpatialRegError(
                f"The index of {option} is not that of the data. Give them the same labels, name "
                f"a column, or pass {option}.to_numpy() to match by position."
            )
        value = value.loc[table.index]
    if np.shape(value) != (len(table),):
        raise SpatialRegError(
            f"{option} must name a column, or hold one value for each of the {len(table):,} rows."
            + " Spatial weights go in w=." * (option == "weights")
        )
    return pd.Series(pd.array(value), table.index, name=f"{option} given")


def read_case_weights(weights: Any, table: pd.DataFrame) -> pd.Series:
    """Read ``weights=`` as positive numbers, with NaN for a blank."""
    given = _one_a_row("weights", weights, table)
    values = pd.to_numeric(given.astype(object), errors="coerce").astype(float)
    wrong = (given.notna() & ~((values > 0) & np.isfinite(values))).to_numpy()
    if wrong.any():
        raise SpatialRegError(
            f"Case weights must be positive numbers, and {given.name!r} holds "
            f"{listing(given[wrong].unique(), 3)} in {rows_named(table.index[wrong])}. "
            "A weight divides a row's variance: to leave a row out, drop it from the data."
        )
    return values


def read_clusters(groups: Any, table: pd.DataFrame) -> list[pd.Series]:
    """Read ``cov_kwds["groups"]``: one grouping or two, each a column's name or its values."""
    if isinstance(groups, pd.DataFrame):
        groups = tuple(column for _, column in groups.items())
    elif isinstance(groups, np.ndarray) and groups.ndim == 2:
        groups = tuple(groups.T)
    several = isinstance(groups, tuple | list) and len(groups) != len(table)
    if several and not 1 <= len(groups) <= 2:
        raise SpatialRegError(
            f"groups must be one column or two, or hold a label for each of the {len(table):,} "
            "rows."
        )
    return [_one_a_row("groups", one, table) for one in (groups if several else [groups])]
