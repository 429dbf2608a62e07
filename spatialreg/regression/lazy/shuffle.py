"""Bringing the rows of each period together, and sending what they give back to where they were."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.blocks import accumulate

_TO = "(to)"
_FROM = "(from)"
_PLACE = "(place)"
_LABEL = "(label)"
# Rows are handed over directly if that takes no more pieces than this for each block.
_PIECES = 4

# Gives the number of the block to which each row of a table belongs.
Destination = Callable[[pd.DataFrame], np.ndarray]


@dataclass(frozen=True, eq=False)
class Shuffled:
    """The rows of a Dask frame in other `blocks`, within which they keep their order and labels.

    `reach` lists, for each of the frame's `partitions`, the blocks that have some of its rows.
    """

    partitions: list[Any]
    divisions: tuple[Any, ...]
    blocks: list[Any]
    reach: list[list[int]]

    @classmethod
    def of(cls, frame: Any, keys: Sequence[str], destination: Destination, count: int) -> Shuffled:
        """Plan the moves, in one pass. Any of the `keys` that is the index becomes a column."""
        import dask

        # A full optimisation would fuse small files, and the outputs then not align with the frame.
        frame = frame.simplify()
        partitions = frame.to_delayed(optimize_graph=False)
        reach = accumulate(partial(_reach, destination), partitions)
        address = partial(_addressed, keys, destination)
        sent = [dask.delayed(address)(number, part) for number, part in enumerate(partitions)]
        arrived = _regroup(sent, address(0, frame._meta), reach, count)
        blocks = [dask.delayed(_in_order)(block) for block in arrived]
        return cls(partitions, frame.divisions, blocks, reach)

    def restore(self, values: Sequence[Any], meta: Any) -> Any:
        """Make a Dask collection in the frame's own order, from what `for_rows` gave each block."""
        import dask
        import dask.dataframe as dd

        senders = _inverse(self.reach, len(self.blocks))
        nothing = pd.DataFrame({_FROM: [], _PLACE: []}, dtype=np.int64)
        empty = for_rows(nothing, np.empty((0, 1 if meta.ndim == 1 else meta.shape[1])))
        arrived = _regroup(values, empty, senders, len(self.partitions))
        pairs = zip(arrived, self.partitions, strict=True)
        labelled = [dask.delayed(_labelled)(meta, *pair) for pair in pairs]
        return dd.from_delayed(labelled, meta, self.divisions, verify_meta=False)


def for_rows(table: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """Address a row of values to the place from which each row of a block came."""
    columns = {str(j): column for j, column in enumerate(values.T)}
    return pd.DataFrame({_TO: table[_FROM].to_numpy(), _PLACE: table[_PLACE].to_numpy(), **columns})


def _reach(destination: Destination, table: pd.DataFrame) -> list[list[int]]:
    return [np.unique(destination(table)).tolist()]


def _inverse(reach: Sequence[Sequence[int]], count: int) -> list[list[int]]:
    senders: list[list[int]] = [[] for _ in range(count)]
    for number, targets in enumerate(reach):
        for target in targets:
            senders[target].append(number)
    return senders


def _addressed(
    keys: Sequence[str], destination: Destination, number: int, table: pd.DataFrame
) -> pd.DataFrame:
    places = np.arange(len(table))
    columns = {key: table.index.get_level_values(key) for key in keys if key not in table.columns}
    columns[_LABEL] = table.index if table.index.nlevels == 1 else places
    columns[_TO] = destination(table).astype(np.int64)
    columns[_FROM] = np.full(len(table), number)
    columns[_PLACE] = places
    return table.reset_index(drop=True).assign(**columns)


def _regroup(
    sent: Sequence[Any], meta: pd.DataFrame, reach: Sequence[Sequence[int]], count: int
) -> list[Any]:
    """Move each row to the block that it is addressed to. Sorted rows need no full shuffle."""
    import dask
    import dask.dataframe as dd

    if sum(map(len, reach)) > _PIECES * max(len(sent), count):
        frame = dd.from_delayed(sent, meta, verify_meta=False)
        return frame.set_index(_TO, divisions=list(range(count + 1))).to_delayed()
    return [
        dask.delayed(_joined)(meta, *(dask.delayed(_piece)(sent[j], target) for j in senders))
        for target, senders in enumerate(_inverse(reach, count))
    ]


def _piece(table: pd.DataFrame, target: int) -> pd.DataFrame:
    return table[table[_TO] == target]


def _joined(meta: pd.DataFrame, *pieces: pd.DataFrame) -> pd.DataFrame:
    return joined_rows(pieces or [meta]).drop(columns=_TO)


def joined_rows(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables. A categorical column stays one, although they may know different levels."""
    types = tables[0].dtypes
    categorical = [name for name, kind in types.items() if isinstance(kind, pd.CategoricalDtype)]
    return pd.concat(tables).astype(dict.fromkeys(categorical, "category"))


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values([_FROM, _PLACE]).set_index(_LABEL).rename_axis(None)


def _labelled(meta: Any, values: pd.DataFrame, table: pd.DataFrame) -> Any:
    values = values.sort_values(_PLACE)
    index = table.index[values[_PLACE].to_numpy()]
    numbers = values.drop(columns=_PLACE).to_numpy()
    if meta.ndim == 1:
        return pd.Series(numbers[:, 0], index, name=meta.name)
    return pd.DataFrame(numbers, index, meta.columns)
