"""Lay out the columns of a list of terms, and fill them from any rows."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spatialreg.blocks import row_slices
from spatialreg.errors import SpatialRegError, listing
from spatialreg.formula.contrasts import full_rank_pieces
from spatialreg.formula.interpreter import Scope
from spatialreg.formula.plan import Plan
from spatialreg.formula.terms import Product, is_lagged, lag_name, unlagged
from spatialreg.formula.values import check_finite
from spatialreg.formula.variables import Variable, check_size, label, plain_column

INTERCEPT = "Intercept"

# A column is a product of parts: a variable, which of its columns, and whether by contrasts.
Recipe = tuple[tuple[str, int, bool], ...]
_Piece = Sequence[tuple[str, bool]]


@dataclass(frozen=True)
class Term:
    """A term of the model. The intercept is not one.

    Attributes
    ----------
    name : str
        As in ``a:C(g)``.
    columns : tuple of int
        Its columns of the design.
    candidate : bool
        Whether it stands inside ``select()``.
    parents : tuple of str
        The model's terms of lower order that it contains.
    variables : tuple of str
        The columns of the data that it reads.
    """

    name: str
    columns: tuple[int, ...]
    candidate: bool
    parents: tuple[str, ...]
    variables: tuple[str, ...]


@dataclass(frozen=True)
class Coding:
    """The columns of a design: their names, their terms, and how each is computed.

    `lagged` gives the position of each column of a ``W()`` term, and the name of what it lags.
    """

    variables: dict[str, Variable]
    terms: tuple[Term, ...]
    columns: tuple[str, ...]
    recipes: tuple[Recipe, ...]
    lagged: dict[int, str]

    def matrix(self, scope: Scope) -> np.ndarray:
        """Compute the design on the scope's rows, in Fortran order."""
        check_size(len(self.columns), len(scope.rows))
        x = np.empty((len(scope.rows), len(self.columns)), order="F")
        plain = self._plain_columns(scope)
        _copy_columns(plain, scope.positions, x)
        values: dict[str, np.ndarray] = {}
        with np.errstate(all="ignore"):
            for j, recipe in enumerate(self.recipes):
                if j not in plain:
                    x[:, j] = self._product(recipe, scope, values)
                if not np.isfinite(x[:, j].sum()):
                    check_finite(x[:, j], self.columns[j], scope.rows)
        return x

    def _plain_columns(self, scope: Scope) -> dict[int, np.ndarray]:
        lone = {j: self.variables[r[0][0]] for j, r in enumerate(self.recipes) if len(r) == 1}
        found = {j: plain_column(v.node, scope) for j, v in lone.items() if v.factor is None}
        return {j: column for j, column in found.items() if column is not None}

    def _product(
        self, recipe: Recipe, scope: Scope, values: dict[str, np.ndarray]
    ) -> np.ndarray | float:
        product: np.ndarray | float = 1.0
        for source, number, reduced in recipe:
            variable = self.variables[source]
            if source not in values:
                values[source] = variable.values(scope)
            product = product * variable.column(values[source], number, reduced)
        return product


def _copy_columns(
    columns: Mapping[int, np.ndarray], positions: np.ndarray | None, x: np.ndarray
) -> None:
    """Copy in blocks of rows, which stay in cache whether the table is stored by row or column."""
    for rows in row_slices(len(x), len(columns)):
        source = rows if positions is None else positions[rows]
        for j, column in columns.items():
            x[rows, j] = column[source]


def lay_out(plan: Plan, variables: Mapping[str, Variable]) -> Coding:
    """Name the columns of the plan's terms, so that they are of full rank by construction."""
    variables = {source: variables[source] for source in plan.variables}
    ordinary = [term for term in plan.terms if not is_lagged(term)]
    lags = [unlagged(term) for term in plan.terms if is_lagged(term)]
    # The lagged terms are coded as a model of their own, whose intercept is not lagged.
    models = ((ordinary, plan.intercept), (lags, True))
    check_size(sum(_width(*model, variables) for model in models) - 1, rows=0)
    coded = [pieces for model in models for pieces in _pieces(*model, variables)]
    labels = _labels(variables)
    names = {frozenset(term): _term_name(term, labels) for term in plan.terms}
    fields = {(s, r): v.fields(r) for s, v in variables.items() for r in (False, True)}
    reads = {source: plan.columns_of([variable.node]) for source, variable in variables.items()}
    recipes: list[Recipe] = [()] if plan.intercept else []
    terms = []
    of_lags: list[int] = []
    for term, pieces in zip(plan.terms, coded, strict=True):
        start = len(recipes)
        for piece in pieces:
            choices = [[(s, j, r) for j in range(len(fields[s, r]))] for s, r in piece]
            # As in R, the first variable varies fastest.
            recipes += [parts[::-1] for parts in itertools.product(*choices[::-1])]
        if is_lagged(term):
            of_lags += range(start, len(recipes))
        lower = (part for part in _subsets(unlagged(term)) if len(part) < len(unlagged(term)))
        mark = frozenset(term) - frozenset(unlagged(term))
        terms.append(
            Term(
                name=names[frozenset(term)],
                columns=tuple(range(start, len(recipes))),
                candidate=term in plan.candidates,
                parents=tuple(names[part | mark] for part in lower if part | mark in names),
                variables=tuple(dict.fromkeys(name for s in unlagged(term) for name in reads[s])),
            )
        )
    plain = [
        ":".join(labels[s] + fields[s, r][j] for s, j, r in recipe) if recipe else INTERCEPT
        for recipe in recipes
    ]
    lagged = {j: plain[j] for j in of_lags}
    columns = tuple(lag_name(name) if j in lagged else name for j, name in enumerate(plain))
    if repeated := [name for name, count in Counter(columns).items() if count > 1]:
        raise SpatialRegError(
            f"Two columns of the design would both be called {listing(repeated)}. Rename the "
            "column of the data, or the level, that causes it."
        )
    return Coding(variables, tuple(terms), columns, tuple(recipes), lagged)


def _term_name(term: Product, labels: Mapping[str, str]) -> str:
    name = ":".join(labels[source] for source in unlagged(term))
    return lag_name(name) if is_lagged(term) else name


def _subsets(items: Collection[str]) -> list[frozenset[str]]:
    sizes = range(len(items) + 1)
    return [frozenset(part) for size in sizes for part in itertools.combinations(items, size)]


def _labels(variables: Mapping[str, Variable]) -> dict[str, str]:
    """Name the variables. A column keeps its backticks if it could be taken for something else."""
    labels = {source: label(variable.node) for source, variable in variables.items()}
    counts = Counter(labels.values())
    for source, name in labels.items():
        if name == INTERCEPT:
            labels[source] = f"`{name}`"
        elif counts[name] > 1 or ":" in name or not name:
            labels[source] = source
    return labels


def _width(terms: Sequence[Product], intercept: bool, variables: Mapping[str, Variable]) -> int:
    """Count the columns without naming them.

    A term spans its numeric part times the contrasts of each subset of its factors, and adds
    those of these spaces that no earlier term spans.
    """
    widths = {source: len(variable.fields(True)) for source, variable in variables.items()}
    spanned: set[frozenset[str]] = {frozenset()} if intercept else set()
    width = len(spanned)
    for term in terms:
        factors = [source for source in term if variables[source].factor]
        spaces = {frozenset(term) - dropped for dropped in _subsets(factors)} - spanned
        spanned |= spaces
        width += sum(math.prod(widths[source] for source in space) for space in spaces)
        check_size(width, rows=0)
    return width


def _pieces(
    terms: Sequence[Product], intercept: bool, variables: Mapping[str, Variable]
) -> list[Sequence[_Piece]]:
    """Split each term into products of variables, each factor by contrasts or in full."""
    factors = {source for source, variable in variables.items() if variable.factor}
    present = {frozenset(term) for term in terms}
    if intercept:
        present.add(frozenset())

    def is_hierarchical(term: Product) -> bool:
        return all(frozenset(term) - {source} in present for source in factors.intersection(term))

    # Where every margin of a factor is in the model, the factor simply takes contrasts.
    if all(map(is_hierarchical, terms)):
        return [[[(source, source in factors) for source in term]] for term in terms]
    sources = list(variables)
    number = {source: position for position, source in enumerate(sources)}
    numbered = [tuple(number[source] for source in term) for term in terms]
    coded = full_rank_pieces(
        tuple([()] * intercept + numbered), frozenset(number[source] for source in factors)
    )
    return [
        [[(sources[position], reduced) for position, reduced in piece] for piece in pieces]
        for pieces in coded[intercept:]
    ]
