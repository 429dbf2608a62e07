"""Random intercepts, ``(1|g)``: one sparse indicator for each level."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg.errors import SpatialRegError, listing, plural, warn
from spatialreg.formula import Design
from spatialreg.formula.interpreter import Scope
from spatialreg.formula.specials import GROUP
from spatialreg.formula.syntax import Node
from spatialreg.formula.values import Labels, as_labels
from spatialreg.formula.variables import label, per_row
from spatialreg.report.content import Panel, number
from spatialreg.report.words import in_words
from spatialreg.terms import plots, shapes
from spatialreg.terms.base import Block, Columns, Contrasts, NewColumns, PenalizedTerm
from spatialreg.terms.registry import register
from spatialreg.terms.training import Training

_FEW_LEVELS = 5
_FACTORS = ("C", "factor", "as.factor")

# A level is a tuple, with one label for each variable of the term.
Level = tuple[Any, ...]


class GroupTerm(PenalizedTerm):
    """The indicators of the combinations of labels that occur."""

    levels: pd.Index
    account = (
        "A term such as (1|g) gives each level of g an intercept of its own, drawn from a normal "
        "law whose variance maximises the restricted likelihood. Levels with few rows are shrunk "
        "towards zero. A new level is predicted at zero, with that variance added."
    )
    literature = (
        "Patterson, H. D. and Thompson, R. (1971). Recovery of inter-block information when block "
        "sizes are unequal. Biometrika 58, 545–554.",
    )

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        self._nodes = training.special.expressions
        self._encoder = training.design.encoder
        counts = training.gather(partial(_count_levels, self._nodes), _merge_counts)
        found = _in_order(list(counts))
        self._position = {level: j for j, level in enumerate(found)}
        self._sizes = np.array([counts[level] for level in found])
        self._name = ":".join(label(node) for node in self._nodes)
        shown = [level[0] if len(level) == 1 else ":".join(map(str, level)) for level in found]
        self.levels = pd.Index(shown, name=self._name)
        self._check_levels()
        codes = self._codes(training.scope)
        if training.partitions is None:
            self._check_responses(codes, training.design)
        self._block = Block(self.label, _indicators(codes, len(found)))

    def _check_levels(self) -> None:
        if len(self.levels) < 2:
            raise SpatialRegError(
                f"{self.label} has only the level {listing(self.levels)} in the rows that are "
                "used, so it has no variance to estimate. Remove the term."
            )
        if self._sizes.max() == 1:
            raise SpatialRegError(
                f"Every row has a level of its own in {self.label}, so its variance cannot be told "
                "from that of the errors. Remove the term, or group by a coarser column."
            )

    def _check_responses(self, codes: np.ndarray, design: Design) -> None:
        """Refuse a response that only repeats one value for each level."""
        of_level = np.empty((len(self.levels), design.y.shape[1]))
        of_level[codes] = design.y
        repeated = (of_level[codes] == design.y).all(axis=0) & (np.ptp(design.y, axis=0) > 0)
        if repeated.any():
            raise SpatialRegError(
                f"{design.responses[repeated.argmax()]!r} has one value in each level of "
                f"{self._name}, so {self.label} leaves no error to model. Keep one row for each "
                "level, and remove the term."
            )

    def _codes(self, scope: Scope) -> np.ndarray:
        """Find each row's level among those of the fit, or give -1."""
        codes, levels = _read_levels(self._nodes, scope)
        return np.array([self._position.get(level, -1) for level in levels], dtype=int)[codes]

    def blocks(self, m: int | None = None) -> list[Block]:
        return [self._block]

    def new_columns(self, table: pd.DataFrame, m: int | None = None) -> NewColumns:
        used, scope = self._encoder.new_scope(table, self._nodes)
        codes = np.full(len(used), -1)
        new_levels = codes.copy()
        if used.any():
            codes[used] = self._codes(scope)
            new_levels[used] = np.where(codes[used] < 0, _read_levels(self._nodes, scope)[0], -1)
            if (codes < 0).all():
                self._warn_if_retyped(scope)
        unseen = np.where(used, codes < 0, np.nan)
        blocks: list[Columns] = [_indicators(codes, len(self.levels))]
        return NewColumns(np.empty((len(used), 0)), blocks, [unseen], new_levels)

    def _warn_if_retyped(self, scope: Scope) -> None:
        """Notice levels that are new only because numbers have become text, or text numbers."""
        known = {tuple(map(str, level)) for level in self._position}
        if any(tuple(map(str, level)) in known for level in _read_levels(self._nodes, scope)[1]):
            warn(
                f"The levels of {self._name!r} in the new data look like those of the fit, but "
                "have another type, such as text for numbers, and so count as new levels. Convert "
                "the column to use what the fit learnt of them."
            )

    def contrasts(self, m: int | None = None) -> Contrasts:
        count = len(self.levels)
        identity = _indicators(np.arange(count), count)
        columns = NewColumns(np.empty((count, 0)), [identity], [np.zeros(count)])
        return Contrasts(pd.DataFrame({"level": self.levels}), columns)

    def coefficients(self, values: np.ndarray, m: int | None = None) -> pd.DataFrame:
        return pd.DataFrame(values, index=[f"{self.label}[{level}]" for level in self.levels])

    @property
    def in_words(self) -> str:
        return " by ".join(in_words(node.source, levels=False) for node in self._nodes)

    @property
    def facts(self) -> list[tuple[str, str]]:
        fewest = self._sizes.min()
        most = int(self._sizes.max())
        rows = ("" if fewest == most else f"{fewest:,} to ") + plural(most, "row")
        return [("Groups", f"{self._name}: {len(self.levels):,} levels of {rows}")]

    def notes(self, m: int | None = None) -> list[str]:
        if len(self.levels) >= _FEW_LEVELS:
            return []
        return [f"{self.label} has only {len(self.levels)} levels, so its SD is poorly known."]

    def sentence(self, effects: pd.DataFrame) -> str:
        spans = []
        for response, own in effects.groupby("response", sort=False):
            if shapes.clear(own).any():
                ends = own.iloc[[own["estimate"].argmin(), own["estimate"].argmax()]]
                low, high = (str(level).removesuffix(" 00:00:00") for level in ends["level"])
                below, above = (number(abs(estimate), 3) for estimate in ends["estimate"])
                spans.append(
                    f"{response} is lowest at {low} ({below} below the average level) and highest "
                    f"at {high} ({above} above)"
                )
        if not spans:
            return f"No level of {self.in_words} stands out from the others."
        return f"Among the levels of {self.in_words}, {'; '.join(spans)}."

    def panels(self, effects: pd.DataFrame) -> list[Panel]:
        return plots.caterpillars(effects, self.in_words)


def _labels(node: Node, scope: Scope) -> Labels:
    # A group is a factor already, and may have more levels than factor() would take.
    declares = node.kind == "call" and node.value in _FACTORS and node.value not in scope.context
    if declares and len(node.args) == 1 and not node.keywords:
        node = node.args[0]
    return as_labels(per_row(node, scope), label(node), scope.rows, dense=False)


def _read_levels(nodes: Sequence[Node], scope: Scope) -> tuple[np.ndarray, list[Level]]:
    """Give each row's code, and the levels that the codes stand for."""
    codes = np.zeros(len(scope.rows), dtype=np.int64)
    levels: list[Level] = [()]
    for labels in (_labels(node, scope) for node in nodes):
        count = len(labels.levels)
        codes, pairs = pd.factorize(codes * count + labels.codes)
        levels = [(*levels[pair // count], labels.levels[pair % count]) for pair in pairs.tolist()]
    return codes, levels


def _count_levels(nodes: Sequence[Node], scope: Scope) -> dict[Level, int]:
    codes, levels = _read_levels(nodes, scope)
    return dict(zip(levels, np.bincount(codes).tolist(), strict=True))


def _merge_counts(first: dict[Level, int], second: dict[Level, int]) -> dict[Level, int]:
    return first | {level: count + first.get(level, 0) for level, count in second.items()}


def _in_order(levels: list[Level]) -> list[Level]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=repr)


def _indicators(codes: np.ndarray, width: int) -> sparse.csr_array:
    """Give rows × levels, with an empty row for a code of -1."""
    known = codes >= 0
    starts = np.concatenate([[0], np.cumsum(known)])
    return sparse.csr_array((np.ones(starts[-1]), codes[known], starts), shape=(len(codes), width))


register(GROUP, GroupTerm)
