"""Adjusted means: the response at each level of a factor, with everything else held level.

Other factors are averaged with equal weights, and numbers are held at their means (Searle, Speed
and Milliken, 1980). A method estimates the rows of a `Grid`, and `tabulate` lays them out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialreg.errors import SpatialRegError, listing, suggest
from spatialreg.formula import Design
from spatialreg.formula.variables import Variable, label
from spatialreg.results.inference import critical_value
from spatialreg.terms import PenalizedTerm


@dataclass(frozen=True, eq=False)
class Grid:
    """What is to be estimated for each of the `levels`.

    Attributes
    ----------
    x : ndarray
        Levels × the design's columns.
    typical : DataFrame
        One row with every number at its mean, at which to take offsets and smooth terms.
    group : PenalizedTerm or None
        The random term whose levels these are. Level j then adds that term's j-th effect.
    """

    levels: pd.Index
    x: np.ndarray
    typical: pd.DataFrame
    group: PenalizedTerm | None = None


def factor_names(design: Design) -> dict[str, str]:
    """Name each fixed factor by its column where that is plain, and give its source."""
    plan = design.encoder.plan
    names = {}
    for source, variable in design.encoder.coding.variables.items():
        if variable.factor:
            columns = plan.columns_of([variable.node])
            plain = len(columns) == 1 and columns[0] not in names
            names[columns[0] if plain else label(variable.node)] = source
    return names


def reference_grid(design: Design, factor: str, terms: Sequence[PenalizedTerm] = ()) -> Grid:
    """Lay out the means of a factor: a fixed one, or that of a random term among `terms`."""
    fixed = factor_names(design)
    random = {str(term.levels.name): term for term in terms if term.levels is not None}
    variables = design.encoder.coding.variables
    if isinstance(factor, str):
        for name, source in fixed.items():
            if factor in (name, source):
                _check_alone(design, source)
                coding = variables[source].factor
                assert coding is not None
                levels = pd.Index(list(coding.levels), name=name, tupleize_cols=False)
                return _grid(design, levels, source, None)
        for name, term in random.items():
            if factor in (name, term.label) and term.levels is not None:
                return _grid(design, term.levels, None, term)
    known = [*fixed, *random]
    advice = suggest(factor, known) if known else "It has none."
    if isinstance(factor, str) and factor in design.table.columns:
        advice = f"To treat its values as levels, write C({factor}) in the formula."
    raise SpatialRegError(f"The model has no factor {factor!r}. {advice}")


def _check_alone(design: Design, source: str) -> None:
    plan = design.encoder.plan
    own = set(plan.columns_of([plan.variables[source]]))
    others = [s for s, n in plan.variables.items() if s != source and own & {*plan.columns_of([n])}]
    if others:
        raise SpatialRegError(
            f"{source} shares a column with {listing(others)}, which cannot be held level while "
            "it varies. Make the factor a column of its own, or use predict()."
        )


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iufmM"


def _typical(design: Design) -> pd.DataFrame:
    rows = design.table[design.used]
    means = {name: [column.mean()] for name, column in rows.items() if _is_number(column)}
    return rows.iloc[:1].assign(**{str(name): mean for name, mean in means.items()})


def _values(design: Design, variable: Variable, typical: pd.DataFrame) -> np.ndarray:
    """Give the values over which a variable is averaged."""
    if variable.factor:
        return np.arange(len(variable.factor.levels))
    encoder = design.encoder
    if all(_is_number(typical[name]) for name in encoder.plan.columns_of([variable.node])):
        return variable.values(encoder.new_scope(typical, [variable.node])[1])
    return variable.values(encoder.scope(design.table, design.used))


def _grid(design: Design, levels: pd.Index, own: str | None, group: PenalizedTerm | None) -> Grid:
    """On a full crossing of the factors, the mean of a product is the product of the means."""
    coding = design.encoder.coding
    typical = _typical(design)
    values = {s: _values(design, variable, typical) for s, variable in coding.variables.items()}
    x = np.ones((len(levels), len(coding.columns)))
    for j, recipe in enumerate(coding.recipes):
        for source, number, reduced in recipe:
            column = coding.variables[source].column(values[source], number, reduced)
            x[:, j] *= column if source == own else column.mean()
    return Grid(levels, x, typical, group)


def tabulate(
    grid: Grid,
    estimate: np.ndarray,
    cov: np.ndarray,
    df: float | np.ndarray = math.inf,
    alpha: float = 0.05,
    variance: float | None = None,
) -> pd.DataFrame:
    """Give the table of ``means()``, from the estimates of a grid's rows and their covariance.

    For a random factor `cov` is that of the errors of prediction, and `variance` is the term's own.
    The heritability is then that of Cullis, Smith and Coombes (2006).
    """
    own = cov.diagonal()
    error = np.sqrt(own.clip(0))
    reach = critical_value(alpha, df) * error
    columns = {"mean": estimate, "std_error": error}
    columns |= {"conf_low": estimate - reach, "conf_high": estimate + reach}
    table = pd.DataFrame(columns, grid.levels)
    differences = (own[:, None] + own - 2 * cov)[np.triu_indices(len(own), 1)].clip(0)
    table.attrs["sed"] = float(np.sqrt(differences).mean())
    if variance is not None:
        lost = differences.mean() / (2 * variance) if variance > 0 else 1.0
        table.attrs["heritability"] = float(max(1 - lost, 0.0))
    return table
