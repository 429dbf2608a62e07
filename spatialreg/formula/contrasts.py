"""How a factor's levels become columns. formulaic supplies the contrasts and the rank rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.errors import SpatialRegError, suggest

_CLASSES = {
    "sum": "SumContrasts",
    "helmert": "HelmertContrasts",
    "diff": "DiffContrasts",
    "poly": "PolyContrasts",
}
_KINDS = ("treatment", "SAS", *_CLASSES)
# R's and formulaic's names, and patsy's.
NAMES = {f"contr.{kind}": kind for kind in _KINDS} | {
    kind.capitalize(): kind for kind in _KINDS if kind != "SAS"
}


@dataclass(frozen=True)
class Contrast:
    """A kind of contrast, and for treatment contrasts the baseline level.

    `levels` is the number of levels that it was written for, and then a whole `base` counts from 1.
    `columns` is how many of its columns to keep.
    """

    kind: str = "treatment"
    base: Any = None
    levels: int | None = None
    columns: int | None = None


@dataclass(frozen=True)
class FactorCoding:
    """A factor's levels, and its columns beside an intercept.

    These are the indicators of all levels but `base`, or else the columns of `matrix`.
    """

    levels: tuple[Any, ...]
    reduced_fields: tuple[str, ...]
    base: int = 0
    matrix: np.ndarray | None = None

    def fields(self, reduced: bool) -> tuple[str, ...]:
        """Name the columns."""
        return self.reduced_fields if reduced else tuple(map(_level_name, self.levels))

    def column(self, codes: np.ndarray, number: int, reduced: bool) -> np.ndarray:
        """Compute one column."""
        if reduced and self.matrix is not None:
            return self.matrix[codes, number]
        return codes == number + (reduced and number >= self.base)


def _level_name(level: Any) -> str:
    midnight = isinstance(level, pd.Timestamp) and level == level.normalize()
    return str(level.date() if midnight else level)


def spelled_level(written: Any, levels: Sequence[Any]) -> Any:
    """Give the level that a formula means: R writes the level 2 as 2 or as '2'."""
    if written in levels:
        return written
    return next((level for level in levels if _level_name(level) == str(written)), written)


def find_level(level: Any, levels: Sequence[Any], name: str) -> int:
    """Find the position of a level that the formula names."""
    for position, candidate in enumerate(levels):
        if candidate == level or _level_name(candidate) == str(level):
            return position
    raise SpatialRegError(
        f"{name} has no level {level!r} in the rows that are used. {suggest(level, levels)}"
    )


def code_factor(levels: tuple[Any, ...], contrast: Any, name: str) -> FactorCoding:
    """Work out the columns for a `Contrast`, or for a matrix with a row for each level."""
    if isinstance(contrast, list):
        return _custom(levels, contrast, name)
    contrast = contrast or Contrast()
    if contrast.levels not in (None, len(levels)):
        raise SpatialRegError(
            f"{name} has {len(levels)} levels in the rows that are used, and its contrasts are for "
            f"{contrast.levels}. Leave the number out, as in contr.{contrast.kind}."
        )
    coding = _built_in(levels, contrast, name)
    count = contrast.columns
    if count is None:
        return coding
    matrix = None if coding.matrix is None else coding.matrix[:, :count]
    return replace(coding, reduced_fields=coding.reduced_fields[:count], matrix=matrix)


def _built_in(levels: tuple[Any, ...], contrast: Contrast, name: str) -> FactorCoding:
    names = [_level_name(level) for level in levels]
    if contrast.kind not in _CLASSES:
        base = 0 if contrast.kind == "treatment" else len(levels) - 1
        if contrast.levels and contrast.base in range(1, len(levels) + 1):
            base = int(contrast.base) - 1
        elif contrast.base is not None:
            base = find_level(contrast.base, levels, name)
        return FactorCoding(levels, tuple(f"T.{n}" for n in names[:base] + names[base + 1 :]), base)
    if contrast.kind == "poly":
        advice = f"Use other contrasts for {name}."
        limits.check("polynomial contrasts", len(levels) - 1, limits.POLYNOMIAL_DEGREE, advice)

    from formulaic.transforms import contrasts

    coder = getattr(contrasts, _CLASSES[contrast.kind])()
    matrix = coder.get_coding_matrix(names, reduced_rank=True)
    pattern = coder.get_factor_format(names, reduced_rank=True)
    fields = tuple(pattern.format(name="", field=column)[1:-1] for column in matrix.columns)
    return FactorCoding(levels, fields, matrix=matrix.to_numpy(dtype=float))


def _custom(levels: tuple[Any, ...], rows: list[Any], name: str) -> FactorCoding:
    try:
        matrix = np.array(rows, dtype=float).reshape(len(rows), -1)
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    if len(matrix) != len(levels) or not 0 < matrix.shape[1] < len(levels):
        raise SpatialRegError(
            f"The contrasts of {name} must be a matrix of numbers with {len(levels)} rows, one a "
            "level, and fewer columns than rows."
        )
    return FactorCoding(levels, tuple(str(j + 1) for j in range(matrix.shape[1])), matrix=matrix)


# Variables by number, each with whether it is a factor coded by contrasts.
Piece = tuple[tuple[int, bool], ...]


@lru_cache(maxsize=256)
def full_rank_pieces(
    terms: tuple[tuple[int, ...], ...], factors: frozenset[int]
) -> tuple[tuple[Piece, ...], ...]:
    """Decide, term by term, which factors take contrasts and which take every indicator.

    That depends on the terms alone, so formulaic codes a stand-in table of one row, under names
    of our own: it sees nothing of the user's. The empty term is the intercept.
    """
    from formulaic import ModelSpec, SimpleFormula
    from formulaic.parser.types import Factor, Term

    one = [Factor("1", eval_method="literal")]
    lookups = [[Factor(f"v{number}", eval_method="lookup") for number in term] for term in terms]
    formula = SimpleFormula([Term(lookup or one) for lookup in lookups], _ordering="none")
    table = pd.DataFrame(
        {
            f"v{number}": pd.Categorical(["a"], ["a", "b"]) if number in factors else [1.0]
            for number in {number for term in terms for number in term}
        }
    )
    spec = ModelSpec(formula=formula, output="numpy", na_action="ignore")
    return tuple(
        tuple(
            tuple((int(part.factor.expr[1:]), part.reduced) for part in piece.factors)
            for piece in coded.scoped_terms
        )
        for coded in spec.get_model_matrix(table, context={}).model_spec.structure
    )
