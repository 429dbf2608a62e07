"""Penalised terms: blocks of columns whose coefficients are shrunk as Gaussian random effects.

`base` says what a term is, and `registry` finds one by its name. Each kind has a file of its own,
and registers itself there.
"""

from spatialreg.terms import curve, group, path_smooth, signature, smooth  # noqa: F401
from spatialreg.terms.base import Block, Contrasts, NewColumns, PenalizedTerm
from spatialreg.terms.registry import learn_terms, path_columns, register, storable, unusable_rows
from spatialreg.terms.training import Training

__all__ = [
    "Block",
    "Contrasts",
    "NewColumns",
    "PenalizedTerm",
    "Training",
    "learn_terms",
    "path_columns",
    "register",
    "storable",
    "unusable_rows",
]
