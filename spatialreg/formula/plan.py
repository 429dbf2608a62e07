"""Match a formula to a table's columns: check its names, and expand its dot and its terms."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.errors import SpatialRegError, listing, suggest
from spatialreg.formula.functions import CONSTANTS, FUNCTIONS
from spatialreg.formula.interpreter import check_function
from spatialreg.formula.parsing import OFFSET, Formula
from spatialreg.formula.specials import SYNTAX
from spatialreg.formula.syntax import Node, quote, tokenize
from spatialreg.formula.terms import Expansion, Product, Terms, is_lagged, summands, unlagged
from spatialreg.formula.values import holds_objects


@dataclass(frozen=True)
class Plan:
    """What a formula asks of a table, before any row is read.

    `terms` are in R's order: by degree, then as written, and the lagged ones last. `implied` are
    the variables that only a dot brought in. `needed` are the columns in which a gap costs the row,
    and `named` adds those that are only taken away.
    """

    formula: Formula
    intercept: bool
    terms: tuple[Product, ...]
    candidates: frozenset[Product]
    variables: dict[str, Node]
    implied: frozenset[str]
    needed: tuple[str, ...]
    named: tuple[str, ...]
    context: dict[str, Any]
    notes: tuple[str, ...]

    def columns_of(self, nodes: Iterable[Node]) -> list[str]:
        """List the columns that some expressions read."""
        needed = set(self.needed)
        return [name for name in _names(nodes) if name in needed]


def make_plan(
    formula: Formula, table: pd.DataFrame, context: Mapping[str, Any], exclude: Iterable[str]
) -> Plan:
    """Check the formula against the table, and expand it."""
    _refuse_unquoted(formula.text, table.columns)
    written = _written(formula)
    special = [name for s in formula.specials for name in (*s.columns, *s.by)]
    _check_names(formula, special, table, context)
    taken = {*map(str, exclude), *special, *_names(formula.expressions)}
    dot, notes = _dot(formula, table, taken)

    expansion = formula.expansion(dot or ())
    kept, terms = _expand(formula, expansion)
    if any(formula.is_lag(node) and _has_dot([node]) for root in written for node in root.walk()):
        others = [term for term in terms.values() if not is_lagged(term)]
        met = expansion.variables
        expansion = formula.expansion(dot or (), others)
        expansion.variables = met
        kept, terms = _expand(formula, expansion)
    if formula.candidates is not None:
        if len(terms) == len(kept):
            raise SpatialRegError(
                f"{formula.specials[0].label} has no candidates: no term is left in it that is "
                "not also kept outside it. Name the terms to choose from."
            )
    elif expansion.idle and dot is None:
        notes.append(
            f"'- {expansion.idle[0]}' takes nothing away, as the formula has no such term. "
            "For a difference, write I(a - b)."
        )
    limits.check("terms in the formula", len(terms), limits.FORMULA_TERMS, "Name fewer.")

    ordered = tuple(sorted(terms.values(), key=lambda term: (is_lagged(term), len(term))))
    variables = {s: expansion.variables[s] for term in ordered for s in unlagged(term)}
    _refuse_response_as_term(formula, ordered, special)
    needed = {*_names([*formula.responses, *variables.values(), *formula.expressions]), *special}
    named = needed | set(_names(written))
    return Plan(
        formula=formula,
        intercept=expansion.intercept is not False,
        terms=ordered,
        candidates=frozenset(term for key, term in terms.items() if key not in kept),
        variables=variables,
        implied=frozenset(map(quote, set(dot or ()) - set(_names(written)))),
        needed=tuple(name for name in table.columns if name in needed),
        named=tuple(name for name in table.columns if name in named),
        context=_used_context(formula, table.columns, context),
        notes=tuple(notes),
    )


def _expand(formula: Formula, expansion: Expansion) -> tuple[Terms, Terms]:
    """Give the terms outside ``select()``, and all the terms."""
    kept = expansion.add_up(formula.parts)
    if formula.candidates is None:
        return kept, kept
    removed = [part for part in formula.parts if not part[0]]
    intercept = expansion.intercept
    inside = expansion.add_up([*summands(formula.candidates), *removed])
    expansion.intercept = intercept
    return kept, kept | {key: term for key, term in inside.items() if key not in kept}


def _written(formula: Formula) -> list[Node]:
    """List the expressions that are evaluated on the rows."""
    inside = [] if formula.candidates is None else [formula.candidates]
    return [*formula.responses, *(node for _, node in formula.parts), *inside, *formula.expressions]


def _names(nodes: Iterable[Node]) -> list[str]:
    return list(dict.fromkeys(name for node in nodes for name in node.names()))


def _refuse_unquoted(text: str, columns: Iterable[str]) -> None:
    """Catch a column such as z-x that was written bare, and so reads as an expression."""
    awkward = [name for name in columns if quote(name) != name and name in text]
    tokens = tokenize(text) if awkward else []
    ends = {token.start + len(token.text) for token in tokens}
    starts: dict[str, list[int]] = {}
    for token, following in pairwise(tokens):
        is_call = token.text in FUNCTIONS and following.text == "("
        if token.kind in ("name", "number") and not is_call:
            starts.setdefault(token.text, []).append(token.start)
    for first, positions in starts.items():
        for name in (name for name in awkward if name.startswith(first) and name != first):
            if any(text.startswith(name, at) and at + len(name) in ends for at in positions):
                raise SpatialRegError(
                    f"{name!r} is a column, but without backticks it reads as an expression. For "
                    f"the column write {quote(name)}; for the expression, change the spacing."
                )


def _check_names(
    formula: Formula, special: list[str], table: pd.DataFrame, context: Mapping[str, Any]
) -> None:
    columns = set(table.columns)
    written = _written(formula)
    for name in special:
        if name not in columns:
            refuse_column(name, table, "The data have")
    for node in (node for root in written for node in root.walk()):
        if node.kind == "call" and not formula.is_lag(node):
            check_function(node.value, context, [*SYNTAX, OFFSET])
    for name in _names(written):
        if name not in columns and name not in context and name not in CONSTANTS:
            refuse_column(name, table, "The data have")


def refuse_column(name: str, table: pd.DataFrame, subject: str) -> NoReturn:
    """Say that a column is absent, and offer the nearest."""
    advice = suggest(name, table.columns)
    if name in table.index.names:
        advice = "It is the index: pass data.reset_index()."
    elif not advice.endswith("?"):
        advice += " A value that is not a column must be passed in context=."
    elif any(quote(c) != c and repr(c) in advice for c in table.columns):
        advice += " Write that name in backticks."
    raise SpatialRegError(f"{subject} no column {name!r}. {advice}")


def _has_dot(nodes: Iterable[Node]) -> bool:
    return any(node.kind == "dot" for root in nodes for node in root.walk())


def _without_lags(formula: Formula, nodes: Iterable[Node]) -> list[Node]:
    """List the summands other than ``W()``."""
    parts = (part.ungrouped() for node in nodes for _, part in summands(node.ungrouped()))
    return [part for part in parts if not formula.is_lag(part)]


def _dot(
    formula: Formula, table: pd.DataFrame, taken: set[str]
) -> tuple[list[str] | None, list[str]]:
    """List the columns that a dot stands for, if there is one, with a note on those it cannot."""
    if not _has_dot(_written(formula)):
        return None, []
    outside = _without_lags(formula, [node for adds, node in formula.parts if adds])
    inside = _without_lags(formula, [] if formula.candidates is None else [formula.candidates])
    if _has_dot(outside) and _has_dot(inside):
        raise SpatialRegError("Write '.' inside select() or outside it, not in both places.")
    taken = taken | set(_names([*formula.responses, *(outside if _has_dot(inside) else inside)]))
    free = [name for name in table.columns if name not in taken]
    advice = "Name the columns to use, in place of '.'."
    limits.check("columns for '.'", len(free), limits.FORMULA_TERMS, advice)
    unusable = [name for name in free if holds_objects(table[name])]
    note = f"'.' leaves out {listing(unusable)}: paths and geometries are not ordinary terms."
    stands_for_columns = _has_dot([*outside, *inside]) or not _names([*outside, *inside])
    notes = [note] if unusable and stands_for_columns else []
    return [name for name in free if name not in unusable], notes


def _refuse_response_as_term(
    formula: Formula, terms: Collection[Product], special: Collection[str]
) -> None:
    lagged = {source for term in terms if is_lagged(term) for source in term}
    right = {source for term in terms for source in term} | set(map(quote, special))
    right |= {node.source for node in formula.expressions}
    for response in formula.responses:
        if response.source in lagged:
            raise SpatialRegError(
                f"{response.source} is a response, so its lag cannot be an ordinary term. Remove "
                "it from W(), and pass spatial='lag'."
            )
        if response.source in right:
            raise SpatialRegError(
                f"{response.source} is on both sides of the formula. Remove it from one."
            )


def _used_context(
    formula: Formula, columns: Collection[str], context: Mapping[str, Any]
) -> dict[str, Any]:
    options = [node for special in formula.specials for node in special.keywords.values()]
    written = _written(formula)
    used = [name for name in _names(written) if name not in columns] + _names(options)
    calls = (node for root in written + options for node in root.walk() if node.kind == "call")
    used += [node.value for node in calls if callable(context.get(node.value))]
    return {name: context[name] for name in used if name in context}


def with_context_columns(
    formula: Formula, table: pd.DataFrame, context: Mapping[str, Any]
) -> pd.DataFrame:
    """Make columns of the context's arrays with one value a row, so that they share the mask."""
    for name in dict.fromkeys(name for root in _written(formula) for name in _data_names(root)):
        value: Any = context.get(name)
        is_array = isinstance(value, np.ndarray | pd.Series | pd.Categorical)
        if not is_array or name in table.columns or np.shape(value) != (len(table),):
            continue
        if isinstance(value, pd.Series) and not value.index.equals(table.index):
            raise SpatialRegError(
                f"context[{name!r}] has another index than the data. Make it a column of the data."
            )
        table = table.copy(deep=False)
        table[name] = pd.Series(value).array
    return table


def _data_names(node: Node) -> Iterator[str]:
    """Give the names that may be columns: not knots, levels or the set after %in%."""
    if node.kind == "name":
        yield node.value
    settings = node.kind == "call" and node.value in ("C", "factor", "bs", "ns", "cr", "cc")
    membership = node.kind == "chain" and "%in%" in node.value
    for arg in node.args[:1] if settings or membership else node.args:
        yield from _data_names(arg)
