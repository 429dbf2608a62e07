"""The rows of a long table, numbered by replicate and by place."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatialreg.covariance.coordinates import CoordinateSystem, named
from spatialreg.errors import SpatialRegError, plural, suggest, warn
from spatialreg.formula import Design, Special
from spatialreg.formula.values import is_missing


def codes(column: pd.Series | np.ndarray) -> np.ndarray:
    """Number values in their sorted order, so that the order of the rows does not matter."""
    try:
        return pd.factorize(column, sort=True)[0]
    except TypeError:
        return pd.factorize(column.astype(str), sort=True)[0]


def joint_codes(columns: list[pd.Series] | list[np.ndarray]) -> np.ndarray:
    """Number the combinations of several columns."""
    joint = codes(columns[0])
    for column in columns[1:]:
        joint = codes(joint * len(joint) + codes(column))
    return joint


def firsts(numbers: np.ndarray) -> np.ndarray:
    """Give a row that holds each number."""
    rows = np.zeros(numbers.max(initial=-1) + 1, int)
    rows[numbers[::-1]] = np.arange(len(numbers))[::-1]
    return rows


def key_labels(keys: pd.DataFrame) -> pd.Index:
    """Label replicates by their values of ``by=``."""
    return pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys.iloc[:, 0])


@dataclass(frozen=True)
class NewRows:
    """The `known` rows of a table: those that have a place, a replicate and all terms.

    `coordinates` has a row for each place, and `keys` one for each replicate.
    """

    index: pd.Index
    known: np.ndarray
    coordinates: np.ndarray
    keys: pd.DataFrame
    replicate: np.ndarray
    place: np.ndarray
    x: np.ndarray
    y: np.ndarray


class Rows:
    """The rows that a design uses: their `coordinates`, `points`, `replicate` and `point`."""

    def __init__(self, design: Design, special: Special) -> None:
        self.design = design
        self.by = special.by
        self.system, self._values = CoordinateSystem.of(design.table[list(special.columns)])
        blank = np.isnan(self._values) & design.used[:, None]
        if blank.any():
            raise SpatialRegError(
                f"The coordinate {self.system.names[blank.any(axis=0).argmax()]!r} has no value in "
                f"row {design.table.index[blank.any(axis=1).argmax()]}. Correct it, or leave it "
                "empty."
            )
        self.coordinates = self._values[design.used]
        self.points = self.system.plain(self.coordinates, snap=True)
        self.replicate = self._replicates(design.table, design.used)
        self.point = joint_codes(list(self.points.T))

    @cached_property
    def keys(self) -> pd.DataFrame:
        """The values of ``by=`` of each replicate."""
        return self.design.table.loc[self.design.used, list(self.by)].iloc[firsts(self.replicate)]

    def _replicates(self, table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
        return joint_codes([table[name][rows] for name in self.by])

    def _placed(self, table: pd.DataFrame, values: np.ndarray) -> np.ndarray:
        """Mark the rows that have a place and a replicate."""
        placed = ~np.isnan(values).any(axis=1)
        for name in self.by:
            if name not in table.columns:
                raise SpatialRegError(
                    f"The new data have no column {name!r}, which tells the replicates apart. "
                    f"Add it, even if all rows are of one. {suggest(name, table.columns)}"
                )
            placed &= ~is_missing(table[name])
        return placed

    def blank_replicates(self) -> list[str]:
        """Tell of replicates that have rows, but none that can be used."""
        table = self.design.table
        if self.design.used.all():
            return []
        placed = self._placed(table, self._values)
        replicate = self._replicates(table, placed)
        rows = firsts(replicate)[np.bincount(replicate, self.design.used[placed]) == 0]
        labels = named(key_labels(table.loc[placed, list(self.by)].iloc[rows]))
        note = f"Dropped {plural(len(rows), 'replicate')} without any value: {labels}."
        return [note] if rows.size else []

    def blank_points(self) -> list[str]:
        """Tell of points that have rows, but none that can be used."""
        if self.design.used.all():
            return []
        placed = self._placed(self.design.table, self._values)
        values = self._values[placed]
        point = joint_codes(list(self.system.plain(values, snap=True).T))
        rows = firsts(point)[np.bincount(point, self.design.used[placed]) == 0]
        note = (
            f"Dropped {plural(len(rows), 'point')} without any value: "
            f"{named(self.system.labels(values[rows]))}. predict() takes such points as new."
        )
        return [note] if rows.size else []

    def _check_spelling(self, table: pd.DataFrame) -> None:
        """Warn if the response is absent, and a column that the fit does not use looks like it."""
        plan = self.design.encoder.plan
        spare = [name for name in table.columns if name not in self.design.table.columns]
        for name in plan.columns_of(plan.formula.responses):
            hint = "" if name in table.columns else suggest(name, spare)
            if hint.startswith("Did you mean"):
                warn(
                    f"The new data have no column {name!r}, so none of their values counts as "
                    f"observed. {hint} If so, rename it."
                )

    def read(self, table: pd.DataFrame) -> NewRows:
        """Read rows that are to be completed."""
        values = self.system.read(table)
        x = self.design.new_x(table)
        known = self._placed(table, values) & ~np.isnan(x).any(axis=1)
        self._check_spelling(table)
        place = joint_codes(list(values[known].T))
        replicate = self._replicates(table, known)
        return NewRows(
            index=table.index,
            known=known,
            coordinates=values[known][firsts(place)],
            keys=table.loc[known, list(self.by)].iloc[firsts(replicate)],
            replicate=replicate,
            place=place,
            x=x[known],
            y=self.design.new_y(table)[known, 0],
        )
