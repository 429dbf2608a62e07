"""Match labelled coordinates and weights with the rows, where labels may be only positions."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import pandas as pd

from spatialreg.errors import SpatialRegError, listing, warn

Rows = TypeVar("Rows", pd.DataFrame, pd.Series)


def as_text(labels: pd.Index | pd.Series) -> pd.Index:
    """Spell labels as a file does: its header is text, and 7.0 in a shapefile is the id 7."""
    cells = (int(c) if isinstance(c, float) and c.is_integer() else c for c in labels)
    return pd.Index([str(cell) for cell in cells], dtype=object)


def counts_rows(labels: pd.Index, first: int = 0) -> bool:
    """Tell whether labels are first, first + 1, and so on, in that order."""
    return as_text(labels).equals(as_text(pd.RangeIndex(first, first + len(labels))))


def may_be_positions(labels: pd.Index, index: pd.Index) -> bool:
    """Tell whether labels count the rows from 0, while the index holds them in another order."""
    if len(labels) != len(index) or labels.equals(index) or not counts_rows(labels):
        return False
    return not counts_rows(index) and bool(as_text(labels).isin(as_text(index)).all())


def find_labels(labels: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Find each of the data's labels among those of the weights."""
    if labels.equals(wanted):
        return np.arange(len(wanted))
    positional = "or pass a plain matrix (w.sparse, w.to_numpy()) that is in the data's order."
    if not (labels.is_unique and wanted.is_unique):
        repeated = [*labels[labels.duplicated()], *wanted[wanted.duplicated()]]
        raise SpatialRegError(
            f"w cannot be aligned, because the labels {listing(repeated)} repeat. "
            f"Make them unique, {positional}"
        )
    found = as_text(labels).get_indexer(as_text(wanted))
    if (found < 0).any() or len(labels) != len(wanted):
        raise SpatialRegError(
            f"The labels of w are not those of the data's index ({unmatched(labels, wanted)}). "
            f"Give both the same labels, with data.set_index(...), {positional}"
        )
    return found


def unmatched(labels: pd.Index, wanted: pd.Index, holder: str = "w") -> str:
    """List the labels that only one side has."""
    sides = {
        "the data": wanted[~as_text(wanted).isin(as_text(labels))],
        holder: labels[~as_text(labels).isin(as_text(wanted))],
    }
    return "; ".join(f"only in {side}: {listing(own)}" for side, own in sides.items() if len(own))


def aligned(coords: Rows, table: pd.DataFrame, labelled: bool) -> tuple[Rows, tuple[str, ...]]:
    """Put coordinates in the order of the table's rows, and say how if there are two ways."""
    index = table.index
    if len(coords) != len(index):
        raise SpatialRegError(
            f"coords has {len(coords):,} rows and the data have {len(index):,}. "
            "Give one row of coordinates for each, or name the columns."
        )
    by_position = coords.set_axis(index, axis=0)
    if not labelled or coords.index.equals(index):
        return by_position, ()
    if not (coords.index.is_unique and index.is_unique and index.isin(coords.index).all()):
        raise SpatialRegError(
            "The index of coords is not that of the data. "
            "Give them the same labels, or pass coords.to_numpy() to match by position."
        )
    by_label = coords.loc[index]
    if not may_be_positions(coords.index, index) or _repeats_columns(by_label, table):
        return by_label, ()
    doubt = "coords is numbered 0, 1, 2, ..., and the data's index has those in another order."
    if _repeats_columns(by_position, table):
        return by_position, (f"{doubt} It was matched by position, as the data's columns show.",)
    note = (
        f"{doubt} It was matched by label. If its rows are in the order of the data, pass "
        "coords.to_numpy() to match by position. If not, pass coords.loc[data.index]."
    )
    warn(note)
    return by_label, (note,)


def _repeats_columns(coords: pd.DataFrame | pd.Series, table: pd.DataFrame) -> bool:
    """Tell whether each coordinate is also a column of the table, row for row."""
    axes = [axis for _, axis in pd.DataFrame(coords).items()]
    return all(any(axis.equals(column) for _, column in table.items()) for axis in axes)
