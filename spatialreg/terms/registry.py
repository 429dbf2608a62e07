"""The kinds of penalised term by name, and all that a model does with a formula's terms at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.paths import as_paths, is_paths
from spatialreg.errors import SpatialRegError
from spatialreg.formula import Design, Formula, Special
from spatialreg.formula.lazy import LazyDesign
from spatialreg.formula.specials import SYNTAX, Syntax
from spatialreg.terms.base import PenalizedTerm
from spatialreg.terms.paths import unusable
from spatialreg.terms.training import Training

Learner = Callable[[Training], PenalizedTerm]

# By the term's name, and by whether it is given paths.
LEARNERS: dict[tuple[str, bool], Learner] = {}


def register(name: str, learner: Learner, *, paths: bool = False) -> None:
    """Let formulas use ``name(...)`` as a penalised term.

    Parameters
    ----------
    name : str
        The function's name in formulas. A new one takes one variable, and options by name.
    learner : callable
        Makes the term from a `Training`. It is usually the term's class.
    paths : bool
        Whether the variable is a path column. A name may have one learner of each kind.
    """
    new = Syntax(name, f"{name}(traj)", "paths") if paths else Syntax(name, f"{name}(x)")
    SYNTAX.setdefault(name, new)
    LEARNERS[name, paths] = learner


def _path_column(special: Special, table: pd.DataFrame | None) -> str | None:
    if special.syntax.takes == "paths":
        return special.columns[0]
    if table is None or (special.name, True) not in LEARNERS or len(special.expressions) != 1:
        return None
    node = special.expressions[0]
    is_column = node.kind == "name" and node.value in table.columns
    return node.value if is_column and is_paths(table[node.value]) else None


def path_columns(formula: Formula, table: pd.DataFrame | None = None) -> dict[str, str]:
    """Name the columns that terms read as paths, each with the label of such a term.

    Without a table, these are the columns that must hold paths.
    """
    found = ((_path_column(special, table), special.label) for special in formula.penalized)
    return {name: label for name, label in found if name is not None}


def unusable_rows(formula: Formula, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Mark, for each path column, the rows that no term can use: `build_design`'s `also`."""
    present = [name for name in path_columns(formula, table) if name in table.columns]
    return {name: unusable(as_paths(table[name], name).flat()) for name in present}


def storable(formula: Formula, table: pd.DataFrame) -> pd.DataFrame:
    """Give the table with its path columns in the form that can be saved."""
    present = [name for name in path_columns(formula, table) if name in table.columns]
    return table.assign(**{n: as_paths(table[n], n) for n in present}) if present else table


def learn_terms(design: Design | LazyDesign, settings: dict[str, Any]) -> tuple[PenalizedTerm, ...]:
    """Train the formula's penalised terms on the rows that are used.

    On a Dask frame they learn from all its rows. Their `free` and `blocks()` are then those of the
    design's sample, and `new_columns` gives those of any block of rows.
    """
    if not design.formula.penalized:
        return ()
    partitions = None
    if isinstance(design, LazyDesign):
        partitions = design.frame.to_delayed()
        design = design.sample
    linear = {term[0] for term in design.encoder.plan.terms if len(term) == 1}
    terms = []
    for special in design.formula.penalized:
        on_paths = _path_column(special, design.table) is not None
        if on_paths and partitions is not None:
            raise SpatialRegError(
                f"{special.label} cannot be fitted on a Dask frame. If the data fit in memory, "
                "pass data.compute()."
            )
        training = Training(special, design, settings, linear, partitions)
        terms.append(LEARNERS[special.name, on_paths](training))
    return tuple(terms)
