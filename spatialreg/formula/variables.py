"""A formula's variables: what each turned out to be in training, and its values on any rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialreg import limits
from spatialreg.data.dates import is_full_date
from spatialreg.errors import SpatialRegError, listing, rows_named
from spatialreg.formula.contrasts import FactorCoding, code_factor, find_level
from spatialreg.formula.interpreter import Scope
from spatialreg.formula.plan import Plan
from spatialreg.formula.rows import is_plain
from spatialreg.formula.syntax import Node, quote
from spatialreg.formula.values import (
    Basis,
    Labels,
    as_labels,
    as_number,
    check_finite,
    check_text,
)

FEWER_COLUMNS = "Merge rare levels, or use fewer interactions and smaller bases."


@dataclass(frozen=True)
class Variable:
    """One number a row, a basis with the columns `basis`, or a factor."""

    node: Node
    basis: tuple[str, ...] | None = None
    factor: FactorCoding | None = None

    def fields(self, reduced: bool) -> tuple[str, ...]:
        """Give what each column adds to the variable's name."""
        fields = self.factor.fields(reduced) if self.factor else self.basis
        return ("",) if fields is None else tuple(f"[{field}]" for field in fields)

    def values(self, scope: Scope) -> np.ndarray:
        """Evaluate to a factor's codes, or to finite numbers, rows × columns."""
        value = per_row(self.node, scope)
        if self.factor:
            return self._codes(as_labels(value, label(self.node), scope.rows), self.factor)
        if self.basis is None:
            values = as_number(value)[:, None]
        elif isinstance(value, Basis) and value.fields == self.basis:
            values = value.values
        else:
            raise SpatialRegError(
                f"{self.node.source} gives other columns than in the fit. Make it give the same."
            )
        check_finite(values, self.node.source, scope.rows)
        return values

    def column(self, values: np.ndarray, number: int, reduced: bool) -> np.ndarray:
        """Compute one column from what `values` gave."""
        return self.factor.column(values, number, reduced) if self.factor else values[:, number]

    def _codes(self, labels: Labels, factor: FactorCoding) -> np.ndarray:
        codes = labels.positions(factor.levels)
        if (new := codes < 0).any():
            raise SpatialRegError(
                f"{label(self.node)} has the level {listing(dict.fromkeys(labels.cells()[new]))} "
                f"in {rows_named(labels.rows[new])}, which the fit did not see. It knows "
                f"{listing(factor.levels)}. Recode or leave out those rows."
            )
        return codes


def label(node: Node) -> str:
    """Name an expression in the output. A lone column needs no backticks there."""
    return node.value if node.kind == "name" else node.source


def plain_column(node: Node, scope: Scope) -> np.ndarray | None:
    """Give all rows of a variable that is simply a NumPy column of numbers, without a copy."""
    if node.kind == "name" and node.value in scope.table.columns:
        column = scope.table[node.value]
        return column.to_numpy() if is_plain(column) else None
    return None


def per_row(node: Node, scope: Scope) -> Any:
    """Evaluate an expression that must give one value a row."""
    value = scope.value(node)
    is_column = isinstance(value, np.ndarray) and value.shape == (len(scope.rows),)
    if is_column or isinstance(value, Labels | Basis):
        return value
    raise SpatialRegError(
        f"{node.source} does not give one value a row, so it cannot be a term or a response. "
        "Make it depend on a column of the data."
    )


def find_labels(node: Node, scope: Scope) -> Labels | None:
    """Evaluate a variable if it is a factor. As in R, truth values are one."""
    if plain_column(node, scope) is not None:
        return None
    value = per_row(node, scope)
    if isinstance(value, np.ndarray) and value.dtype == bool:
        return as_labels(value, label(node), scope.rows)
    return value if isinstance(value, Labels) else None


def _check_text(labels: Labels, plan: Plan) -> list[str]:
    """Refuse a text column of misread numbers, and note one of codes or of dates."""
    if labels.declared or labels.name not in plan.needed:
        return []
    if all(isinstance(level, str) and is_full_date(level, None) for level in labels.levels):
        return [
            f"{labels.name!r} holds dates as text, and is taken as a factor. For a trend, convert "
            f"it with to_datetime; for a factor, write C({quote(labels.name)})."
        ]
    if not check_text(labels):
        return []
    return [
        f"{labels.name!r} holds whole numbers as text, and is taken as a factor. For a number, "
        f"write as.numeric({quote(labels.name)})."
    ]


def check_level_count(labels: Labels, node: Node, plan: Plan, rows: float = math.inf) -> None:
    """Refuse too many levels, and an identifier of the `rows` rows that a dot brought in."""
    count = len(labels.levels)
    if count > limits.DESIGN_COLUMNS:
        _check_text(labels, plan)  # The likelier cause.
    crowded = count == rows > 2 or count > min(max(10, rows / 2), limits.DESIGN_COLUMNS)
    if crowded and node.source in plan.implied:
        remedy = f". - {node.source}"
        remedy = remedy if plan.formula.candidates is None else f"select({remedy})"
        raise SpatialRegError(
            f"Column {labels.name!r} has {count:,} distinct labels, such as "
            f"{listing(labels.levels[:2])}, and looks like an identifier. To leave it out, "
            f"write {remedy}."
        )
    limits.check(f"levels of {node.source}", count, limits.DESIGN_COLUMNS, FEWER_COLUMNS)


def _train_factor(labels: Labels, node: Node) -> Variable:
    levels = labels.levels
    if len(levels) < 2:
        raise SpatialRegError(
            f"{label(node)} is constant: it has only the level {listing(levels)} in the rows that "
            "are used. Remove it from the formula."
        )
    if labels.reference is not None:
        first = find_level(labels.reference, levels, node.source)
        levels = (levels[first], *levels[:first], *levels[first + 1 :])
    return Variable(node, factor=code_factor(levels, labels.contrast, node.source))


def train_variables(plan: Plan, scope: Scope, rows: int) -> tuple[dict[str, Variable], list[str]]:
    """Find what each variable is, on a scope that stands for `rows` rows. Return any notes too."""
    variables, notes, width = {}, [], 0
    for source, node in plan.variables.items():
        variable = Variable(node)
        if (labels := find_labels(node, scope)) is not None:
            notes += _check_text(labels, plan)
            check_level_count(labels, node, plan, rows)
            variable = _train_factor(labels, node)
        elif plain_column(node, scope) is None:
            value = scope.value(node)
            if isinstance(value, Basis):
                variable = Variable(node, basis=value.fields)
            elif value.dtype.kind in "mM":
                since = " since 1970-01-01" if value.dtype.kind == "M" else ""
                notes.append(f"{label(node)!r} is counted in days{since}.")
        variables[source] = variable
        width += len(variable.fields(reduced=True))
        check_size(width, rows=len(scope.rows))
    return variables, notes


def check_size(columns: int, rows: int) -> None:
    """Refuse a design that is too large to hold."""
    limits.check("columns in the design", columns, limits.DESIGN_COLUMNS, FEWER_COLUMNS)
    advice = f"{FEWER_COLUMNS} Or pass a Dask DataFrame."
    limits.check("values in the design", rows * columns, limits.ARRAY_VALUES, advice)


def response_values(node: Node, scope: Scope) -> np.ndarray:
    """Evaluate a response to finite numbers."""
    return Variable(node).values(scope)[:, 0]
