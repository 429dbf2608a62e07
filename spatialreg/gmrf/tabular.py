"""A field given as a long table, with a trend from the formula's other terms."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from spatialreg import limits
from spatialreg.data.tables import as_table
from spatialreg.dependence.columns import as_dense
from spatialreg.errors import SpatialRegError, listing
from spatialreg.formula import Design, Special
from spatialreg.formula.checks import check_rank, check_response
from spatialreg.gmrf import lattice
from spatialreg.gmrf.mixture import Law
from spatialreg.gmrf.sources import Source, Targets, check_scale
from spatialreg.terms import learn_terms


class TableSource(Source):
    """The rows of a design, placed on their lattice."""

    def __init__(self, design: Design, term: Special, torus: bool) -> None:
        if not 1 <= len(set(term.columns)) == len(term.columns) <= 3:
            raise SpatialRegError(
                f"gmrf() takes one, two or three different coordinates, as in gmrf(row, col), "
                f"not {listing(term.columns) or 'none'}."
            )
        self.design = design
        self._right_side = "~" + design.formula.text.partition("~")[2]
        self.by = term.by
        self.response = design.responses[0]
        self.terms = design.columns
        self.observed = len(design.y)
        self.notes = design.notes
        rows = design.table[design.used]
        # A row with a blank is a cell of the lattice all the same, and may be at its edge.
        self.axes = tuple(
            lattice.find_axis(name, *lattice.coordinates(design.table, name), torus)
            for name in term.columns
        )
        self._keys = _keys(rows, self.by).unique() if self.by else None
        self.shape = (1 if self._keys is None else len(self._keys), *(a.size for a in self.axes))
        self.cells = self._locate(rows).astype(np.intp)
        lattice.check_cells(self.cells, self.shape, design.index, self.by)
        check_response(design.y, design.responses)
        check_scale(self.response, design.y.min(), design.y.max())
        check_rank(design.x, self.terms, self.observed)
        self.groups = learn_terms(design, {})
        size = (self.width + 1) * np.prod(self.shape, dtype=float)
        limits.check("lattice cells times terms", size, limits.ARRAY_VALUES, "Use a simpler trend.")
        self._basis, self._triangle = np.linalg.qr(design.x)
        indicators = [as_dense(group.blocks()[0].columns) for group in self.groups]
        self.x = np.hstack([design.x, *indicators]) if indicators else design.x

    @property
    def replicates(self) -> list[str]:
        """Name the replicates, as "year 2020". A single field has an empty name."""
        keys = [()] if self._keys is None else self._keys
        return [
            ", ".join(f"{by} {part}" for by, part in zip(self.by, key, strict=True)) for key in keys
        ]

    @property
    def has_level(self) -> bool:
        """Whether the fixed terms span a constant."""
        return bool(np.allclose(self._basis @ self._basis.sum(axis=0), 1))

    def _locate(self, table: pd.DataFrame) -> np.ndarray:
        """Give (replicate, position) of each row, with NaN where either is missing."""
        replicate = np.zeros(len(table))
        if self._keys is not None:
            keys = _keys(table, self.by)
            absent = table[list(self.by)].isna().any(axis=1).to_numpy()
            replicate = np.where(absent, np.nan, self._keys.get_indexer(keys))
        return np.column_stack([replicate, lattice.positions(table, self.axes)])

    def placed(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Make a field of one value a row."""
        field = np.full(self.shape, fill)
        field[tuple(self.cells.T)] = values
        return field

    def values(self) -> np.ndarray:
        return self.design.y[:, 0]

    def field(self) -> np.ndarray:
        return self.placed(self.values())

    def detrend(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        scores = self._basis.T @ values
        residual = values - self._basis @ scores
        if np.abs(residual).max() <= 1e-13 * np.abs(values).max():
            raise SpatialRegError(
                f"The trend ({listing(self.terms)}) fits {self.response!r} exactly, and leaves "
                "no field to model. Remove the term that repeats the response."
            )
        return self._unscale(scores), self.placed(residual), 0.0

    def _unscale(self, scores: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._triangle, scores) if self.terms else scores

    def trend(self, beta: np.ndarray) -> np.ndarray:
        return self.x @ beta

    @cached_property
    def _row_of_cell(self) -> np.ndarray:
        return self.placed(np.arange(self.observed), 0).ravel()

    def columns(self, cells: np.ndarray) -> np.ndarray:
        rows = self._row_of_cell[cells]
        return np.hstack([self._basis[rows], self.x[rows, len(self.terms) :]])

    def from_basis(self, scores: np.ndarray) -> np.ndarray:
        fixed = len(self.terms)
        return np.concatenate([self._unscale(scores[:fixed]), scores[fixed:]])

    def trend_covariance(self, law: Law) -> tuple[np.ndarray, float]:
        if not self.terms:
            return np.zeros((0, 0)), 0.0
        scores = law.covariance_of_sums(np.stack([self.placed(q, 0.0) for q in self._basis.T]))
        return self._unscale(self._unscale(scores).T), float(np.trace(scores)) / self.observed

    def residual_field(self, beta: np.ndarray, values: Any = None) -> np.ndarray:
        return self.placed((self.values() if values is None else values) - self.trend(beta))

    def term_fields(self) -> list[np.ndarray]:
        return [self.placed(column) for column in self.x.T]

    def read(self, fields: np.ndarray) -> np.ndarray:
        return fields[(..., *self.cells.T)]

    def label(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self.design.index, name=self.response)

    def targets(self, newdata: Any) -> Targets:
        table = self.design.table if newdata is None else as_table(newdata, self._right_side)
        cells = self._locate(table)
        unknown = cells[:, 0] < 0
        if newdata is not None and unknown.any():
            level = table[list(self.by)][unknown].astype(object).iloc[0]
            raise SpatialRegError(
                f"{listing(self.by)} has the level {listing(level)}, which the fit has not seen, "
                "so no cell informs it. Leave those rows out."
            )
        # A replicate whose every response is missing has nothing but its trend to go by.
        cells[unknown, 1:] += 1e9
        cells[unknown, 0] = 0
        parts = [group.new_columns(table) for group in self.groups]
        x = np.hstack([self.design.new_x(table), *(as_dense(part.blocks[0]) for part in parts)])
        unseen = np.reshape([part.outside[0] for part in parts], (len(parts), len(table))).T
        return Targets(table.index, cells, x, unseen)


def _keys(table: pd.DataFrame, by: Sequence[str]) -> pd.MultiIndex:
    for name in by:
        lattice.check_column(table, name)
    return pd.MultiIndex.from_frame(table[list(by)])
