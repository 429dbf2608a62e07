"""What a penalised term is: all that a model may ask of one, whatever its kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg.errors import rows_named, warn
from spatialreg.report.content import Panel
from spatialreg.terms.training import Training

Columns: TypeAlias = np.ndarray | sparse.csr_array
EFFECT_COLUMNS = ("response", "estimate", "std_error", "conf_low", "conf_high")


@dataclass(frozen=True, eq=False)
class Block:
    """Columns whose coefficients are N(0, Σ/κ), for one κ. `ridge` is a κ that the user fixed."""

    name: str
    columns: Columns
    ridge: float | None = None


@dataclass(frozen=True, eq=False)
class NewColumns:
    """A term's columns on other rows than those of the fit.

    ``outside[j][i]`` is the prior variance of row i that the columns of block j leave out, in
    units of Σ/κ_j. A row that cannot be used has NaN in its dense columns and in `outside`.
    Rows with the same `new_levels` share what is left out; −1 is a row with nothing left out.
    """

    free: np.ndarray
    blocks: list[Columns]
    outside: list[np.ndarray]
    new_levels: np.ndarray | None = None

    def spread(self, used: np.ndarray) -> NewColumns:
        """Put these dense rows where `used` is true, among rows of NaN."""
        if used.all():
            return self

        def among_gaps(values: np.ndarray) -> np.ndarray:
            whole = np.full((len(used), *values.shape[1:]), np.nan)
            whole[used] = values
            return whole

        blocks: list[Columns] = [among_gaps(block) for block in self.blocks]
        return NewColumns(among_gaps(self.free), blocks, [among_gaps(v) for v in self.outside])


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The rows of a term's effects: `frame` says what each is, and `columns` how to compute it."""

    frame: pd.DataFrame
    columns: NewColumns


class PenalizedTerm(ABC):
    """A term that has learnt its state from the rows of a fit.

    A new kind of term defines `blocks` and `new_columns`, and is made known by
    `spatialreg.terms.register`. Learning must not depend on chance, row order or units, since a
    saved fit learns its terms again. Wherever `m` is asked for, it is one of the `candidates`, or
    None if there are none. `effects` is the frame of `contrasts`, once for each response, with the
    columns response, estimate, std_error, conf_low and conf_high.

    Attributes
    ----------
    label : str
        As in ``s(x)``.
    free : ndarray
        The unpenalised columns, rows × k, where k may be 0. `free_names` names them.
    candidates : sequence of int
        The orders to choose from, each of them one block.
    criterion : str
        What chooses among them: "evidence" or "cv".
    chosen_by_data : bool
        Whether the user left that choice to the data.
    wants_reml : bool
        Whether the term makes the restricted likelihood the default.
    levels : Index or None
        The levels of a group term, one for each column of its block.
    account : str
        A paragraph on the method, which rests on the works in `literature`.
    """

    candidates: Sequence[int] = ()
    criterion = "evidence"
    chosen_by_data = False
    wants_reml = True
    levels: pd.Index | None = None
    free_names: Sequence[str] = ()
    account = ""
    literature: Sequence[str] = ()

    def __init__(self, training: Training) -> None:
        self.label = training.special.label
        self.free = np.empty((len(training.design.y), 0))

    @abstractmethod
    def blocks(self, m: int | None = None) -> list[Block]:
        """Give the penalised columns on the rows of the fit."""

    @abstractmethod
    def new_columns(self, table: pd.DataFrame, m: int | None = None) -> NewColumns:
        """Compute the columns on new rows, with a warning for those far from the fit's rows."""

    def dimension(self, m: int | None = None) -> int:
        """Count the penalised coefficients of one response."""
        return sum(block.columns.shape[1] for block in self.blocks(m))

    def contrasts(self, m: int | None = None) -> Contrasts:
        """Give the rows of ``effects(term)``. By default they are the penalised coefficients."""
        widths = [block.columns.shape[1] for block in self.blocks(m)]
        count = sum(widths)
        blocks: list[Columns] = list(np.split(np.eye(count), np.cumsum(widths)[:-1], axis=1))
        free = np.zeros((count, self.free.shape[1]))
        columns = NewColumns(free, blocks, [np.zeros(count) for _ in widths])
        return Contrasts(pd.DataFrame({"column": np.arange(count)}), columns)

    def coefficients(self, values: np.ndarray, m: int | None = None) -> pd.DataFrame:
        """Label the coefficients of the blocks' columns, which are columns × responses."""
        names = [
            f"{self.label}[{'' if block.name == self.label else block.name + ' '}{j + 1}]"
            for block in self.blocks(m)
            for j in range(block.columns.shape[1])
        ]
        return pd.DataFrame(values, index=names)

    def alternative(self) -> PenalizedTerm | None:
        """Give a richer term that a score test should compare this one with, if there is one."""
        return None

    @property
    def in_words(self) -> str:
        """What a headline calls the term, as in 'y varies with ...'."""
        return self.label

    @property
    def facts(self) -> list[tuple[str, str]]:
        """The term's lines at the head of the summary."""
        return []

    def notes(self, m: int | None = None) -> list[str]:
        """List what a careful reader must know."""
        return []

    def notes_on_fit(self, edf: float) -> list[str]:
        """List what the term's effective degrees of freedom call for, its free columns included."""
        return []

    def sentence(self, effects: pd.DataFrame) -> str:
        """Say what the term found, or nothing."""
        return ""

    def panels(self, effects: pd.DataFrame) -> list[Panel]:
        """Give the term's figures."""
        return []

    def _warn_far(self, rows: pd.Index, how: str) -> None:
        if len(rows):
            warn(
                f"{self.label} extrapolates in {rows_named(rows)} of the new data: {how}. "
                "Predictions there may be far off."
            )
