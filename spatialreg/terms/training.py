"""What a penalised term learns from: its place in the formula, and the rows of the fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

import pandas as pd

from spatialreg.blocks import accumulate, add
from spatialreg.data.paths import Paths, as_paths
from spatialreg.formula import Design, Special
from spatialreg.formula.design import Encoder
from spatialreg.formula.interpreter import Scope

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Training:
    """One term of a formula, on a design.

    Attributes
    ----------
    special : Special
        The term as it was written.
    design : Design
        The rows of the fit or, for a Dask frame, a sample of them.
    settings : dict
        The constants that the numbers depend on, which are saved with a fit. Read one with
        ``settings.setdefault(name, default)``.
    linear : set of str
        The variables whose straight line is in the model already. A term adds its own.
    partitions : list or None
        The delayed partitions of a Dask frame.
    """

    special: Special
    design: Design
    settings: dict[str, Any]
    linear: set[str] = field(default_factory=set)
    partitions: list[Any] | None = None

    def options(self, allowed: Iterable[str]) -> dict[str, Any]:
        """Evaluate the options that were written inside the term."""
        return self.special.options(allowed, self.design.context)

    @cached_property
    def scope(self) -> Scope:
        """The design's rows, on which ``scope.value(node)`` evaluates an expression."""
        return self.design.encoder.scope(self.design.table, self.design.used)

    def paths(self, column: str) -> Paths:
        """Read a path column on the design's rows."""
        return as_paths(self.design.table[column], column)[self.design.used].flat()

    def gather(self, summarise: Callable[[Scope], T], combine: Callable[[T, T], T] = add) -> T:
        """Summarise all the rows of the fit: at once, or block by block and then combined."""
        if self.partitions is None:
            return summarise(self.scope)
        of_block = partial(_summarise_block, self.design.encoder, summarise)
        return accumulate(of_block, self.partitions, combine)


def _summarise_block(
    encoder: Encoder, summarise: Callable[[Scope], T], table: pd.DataFrame
) -> T | None:
    used = encoder.complete(table)
    return summarise(encoder.scope(table, used)) if used.any() else None
