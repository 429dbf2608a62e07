"""The design: responses and terms as matrices, on one set of rows, with the training state."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.tables import as_table
from spatialreg.errors import SpatialRegError, check_choice, suggest, warn
from spatialreg.formula import rows
from spatialreg.formula.coding import Coding, Term, lay_out
from spatialreg.formula.interpreter import Scope, State
from spatialreg.formula.parsing import Formula, check_context, parse
from spatialreg.formula.plan import Plan, make_plan, refuse_column, with_context_columns
from spatialreg.formula.syntax import Node
from spatialreg.formula.terms import unlagged
from spatialreg.formula.variables import label, response_values, train_variables


@dataclass(frozen=True)
class Encoder:
    """All that was learnt in training, and no data. It turns any table into matrices."""

    plan: Plan
    coding: Coding
    state: State
    partial: bool = False

    def scope(self, table: pd.DataFrame, used: np.ndarray, new: bool = False) -> Scope:
        """Open the rows `used` of a table that has no other columns than the training table."""
        return Scope(table, used, self.plan.context, self.state, self.partial, new)

    def responses(self, scope: Scope) -> np.ndarray:
        """Compute the responses, rows × responses."""
        return np.column_stack([response_values(n, scope) for n in self.plan.formula.responses])

    def offset(self, scope: Scope) -> np.ndarray | None:
        """Compute the sum of the offsets, rows × 1, if the formula has any."""
        offsets = [response_values(node, scope) for node in self.plan.formula.offsets]
        return np.sum(offsets, axis=0)[:, None] if offsets else None

    def new_scope(self, data: Any, nodes: Iterable[Node]) -> tuple[np.ndarray, Scope]:
        """Mark and open the new rows on which some expressions can be computed."""
        table = as_table(data, self.plan.formula.text)
        needed = self.plan.columns_of(nodes)
        for name in needed:
            if name not in table.columns:
                refuse_column(name, table, "The new data have")
        used = rows.complete_rows(rows.find_gaps(table, needed), len(table))
        return used, self.scope(table[needed], used, new=True)

    def new_offset(self, data: Any) -> np.ndarray | None:
        """Compute the offset on any rows, rows × 1 with NaN for a gap, if the formula has one."""
        if not self.plan.formula.offsets:
            return None
        used, scope = self.new_scope(data, self.plan.formula.offsets)
        offset = np.full((len(used), 1), np.nan)
        if used.any():
            offset[used] = self.offset(scope)
        return offset

    def complete(self, table: pd.DataFrame) -> np.ndarray:
        """Mark the complete rows in a block of the training data."""
        return rows.complete_rows(rows.find_gaps(table, self.plan.needed), len(table))

    def block(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the mask of complete rows in a block of the training data, and their x and y."""
        used = self.complete(table)
        if not used.any():
            widths = (len(self.coding.columns), len(self.plan.formula.responses))
            return used, np.empty((0, widths[0])), np.empty((0, widths[1]))
        scope = self.scope(table, used)
        return used, self.coding.matrix(scope), self.responses(scope)

    def new_x(self, data: Any) -> np.ndarray:
        """Compute the design on new rows. A row with a gap among its predictors is all NaN."""
        used, scope = self.new_scope(data, self.plan.variables.values())
        if not used.any():
            return np.full((len(used), len(self.coding.columns)), np.nan)
        values = self.coding.matrix(scope)
        if used.all():
            return values
        x = np.full((len(used), values.shape[1]), np.nan)
        x[used] = values
        return x

    def new_y(self, data: Any) -> np.ndarray:
        """Compute the responses on new rows, with NaN where a value or its column is absent."""
        table = as_table(data, self.plan.formula.text)
        y = np.full((len(table), len(self.plan.formula.responses)), np.nan)
        for j, node in enumerate(self.plan.formula.responses):
            needed = self.plan.columns_of([node])
            if all(name in table.columns for name in needed):
                used = rows.complete_rows(rows.find_gaps(table, needed), len(table))
                if used.any():
                    y[used, j] = response_values(node, self.scope(table[needed], used, new=True))
        return y

    def keep(self, names: Iterable[str]) -> Encoder:
        """Code only some terms, as a fit of their formula would. The mask's columns stay."""
        known = [term.name for term in self.coding.terms]
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            if name not in known:
                raise SpatialRegError(f"The model has no term {name!r}. {suggest(name, known)}")
        terms = tuple(t for t, name in zip(self.plan.terms, known, strict=True) if name in names)
        formula = self.plan.formula.with_terms(terms, self.plan.intercept)
        variables = {s: self.plan.variables[s] for term in terms for s in unlagged(term)}
        plan = replace(
            self.plan, formula=formula, terms=terms, candidates=frozenset(), variables=variables
        )
        return replace(self, plan=plan, coding=lay_out(plan, self.coding.variables))


@dataclass(frozen=True, eq=False)
class Described:
    """What a design says of itself, whether its rows are in memory or not."""

    encoder: Encoder = field(repr=False)
    notes: tuple[str, ...]

    @property
    def formula(self) -> Formula:
        return self.encoder.plan.formula

    @property
    def responses(self) -> tuple[str, ...]:
        return tuple(label(node) for node in self.formula.responses)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the design's columns. The intercept, if there is one, is the first."""
        return self.encoder.coding.columns

    @property
    def intercept(self) -> bool:
        return self.encoder.plan.intercept

    @property
    def terms(self) -> tuple[Term, ...]:
        """The ordinary terms and candidates, without the intercept, lower orders first."""
        return self.encoder.coding.terms

    @property
    def lagged(self) -> dict[int, str]:
        """The position of each column of a ``W()`` term, and the name of the column that it lags.

        The design holds these columns as they are before the lag: the model has the weights.
        """
        return self.encoder.coding.lagged

    @property
    def context(self) -> dict[str, Any]:
        """The entries of the caller's context that the formula uses."""
        return self.encoder.plan.context

    def new_x(self, data: Any) -> np.ndarray:
        """Compute the design on new rows. A row with a gap among its predictors is all NaN."""
        return self.encoder.new_x(data)

    def new_y(self, data: Any) -> np.ndarray:
        """Compute the responses on new rows, with NaN where a value or its column is absent."""
        return self.encoder.new_y(data)

    def new_offset(self, data: Any) -> np.ndarray | None:
        """Compute the offset on new rows, rows × 1 with NaN for a gap, if the formula has one."""
        return self.encoder.new_offset(data)


@dataclass(frozen=True, eq=False)
class Design(Described):
    """A formula evaluated on a table.

    Attributes
    ----------
    table : DataFrame
        Every input row, and the columns that the formula names.
    used : ndarray of bool
        For each input row, whether it is in `x` and `y`.
    x, y : ndarray
        The design and the responses, on the rows that are used.
    offset : ndarray or None
        The sum of the offsets on those rows, as one column. It is not taken out of `y`.
    """

    table: pd.DataFrame = field(repr=False)
    used: np.ndarray = field(repr=False)
    x: np.ndarray = field(repr=False)
    y: np.ndarray = field(repr=False)
    offset: np.ndarray | None = field(default=None, repr=False)

    @property
    def index(self) -> pd.Index:
        """The labels of the rows that are used."""
        return self.table.index if self.used.all() else self.table.index[self.used]

    def keep(self, term_names: Iterable[str]) -> Design:
        """Give the design of only these terms and the intercept, on the same rows."""
        encoder = self.encoder.keep(term_names)
        known = {recipe: j for j, recipe in enumerate(self.encoder.coding.recipes)}
        if all(recipe in known for recipe in encoder.coding.recipes):
            x = self.x[:, [known[recipe] for recipe in encoder.coding.recipes]]
        else:
            x = encoder.coding.matrix(encoder.scope(self.table, self.used))
        return replace(self, encoder=encoder, x=x)


def build_design(
    formula: Formula | str,
    table: Any,
    *,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    also: Mapping[str, np.ndarray] | None = None,
    exclude: Iterable[str] = (),
    gaps: bool = False,
) -> Design:
    """Evaluate a formula on the complete rows of a table.

    Parameters
    ----------
    formula : Formula or str
        The formula. The columns of its special terms count for the mask, but are not coded.
    table : DataFrame
        The data, or anything that `as_table` takes.
    missing : {"drop", "raise"}
        Whether incomplete rows are dropped, with one warning and one note, or refused.
    context : mapping, optional
        Values and functions that the formula may name.
    also : mapping, optional
        Further reasons to drop rows: each a name, and an array that is true where it is missing.
    exclude : iterable of str
        Columns that a dot leaves out.
    gaps : bool
        Whether a missing response is a gap, and not a dropped row. The method writes its note.
    """
    check_choice("missing", missing, ("drop", "raise"))
    formula = parse(formula, context)
    context = check_context(context)
    table = with_context_columns(formula, as_table(table, formula.text), context)
    plan = make_plan(formula, table, context, exclude)
    attrs = table.attrs
    table = pd.DataFrame(table[list(plan.named)])
    table.attrs = attrs
    used, dropped, blank = _mask(plan, table, also or {}, missing, gaps)
    design = train(plan, table, used, int(used.sum()), dropped)
    if dropped or blank:
        warn(" ".join([*dropped, *blank]))
    return design


def train(
    plan: Plan,
    table: pd.DataFrame,
    used: np.ndarray,
    count: int,
    notes: Sequence[str],
    partial: bool = False,
) -> Design:
    """Learn levels and transforms from the rows `used`, which stand for `count` rows."""
    scope = Scope(table, used, plan.context, {}, partial)
    variables, found = train_variables(plan, scope, count)
    encoder = Encoder(plan, lay_out(plan, variables), scope.state, partial)
    y = encoder.responses(scope)
    x = encoder.coding.matrix(scope)
    return Design(encoder, (*notes, *plan.notes, *found), table, used, x, y, encoder.offset(scope))


def _mask(
    plan: Plan, table: pd.DataFrame, also: Mapping[str, np.ndarray], missing: str, gaps: bool
) -> tuple[np.ndarray, list[str], list[str]]:
    """Mark the complete rows, and tell of those that are dropped, and those that are gaps."""
    found = rows.find_gaps(table, plan.needed)
    for name, gap in also.items():
        if np.any(gap):
            found[name] = np.asarray(gap, dtype=bool) | found.get(name, False)
    if missing == "raise":
        rows.refuse_gaps(found, table.index)
    used = rows.complete_rows(found, len(table))
    rows.check_rows_left(rows.count_gaps(found), int(used.sum()), len(table))
    responses = plan.columns_of(plan.formula.responses) if gaps else []
    observed = rows.complete_rows(found, len(table), among=responses)
    counts = rows.count_gaps({name: gap & observed for name, gap in found.items()})
    dropped = int((observed & ~used).sum())
    notes = [rows.dropped_note(counts, dropped, len(table))] if dropped else []
    return used, notes, [] if observed.all() else [rows.blank_note(table.index[~observed])]
