"""The design of a Dask DataFrame: trained on a sample that holds every level, coded by block."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.blocks import accumulate
from spatialreg.data.tables import column_names
from spatialreg.errors import SpatialRegError, check_choice, warn
from spatialreg.formula import rows
from spatialreg.formula.design import Described, Design, train
from spatialreg.formula.interpreter import Scope
from spatialreg.formula.parsing import Formula, check_context, parse
from spatialreg.formula.plan import Plan, make_plan
from spatialreg.formula.variables import check_level_count, find_labels

_SAMPLE_ROWS = 5_000


@dataclass(frozen=True, eq=False)
class LazyDesign(Described):
    """A formula on a Dask DataFrame.

    Attributes
    ----------
    frame : dask.dataframe.DataFrame
        Every input row, and the columns that the formula names.
    sample : Design
        A fixed random sample of the complete rows, and a row for each level that it lacks.
    rows, nobs : int
        The numbers of all rows, and of complete rows.
    """

    frame: Any = field(repr=False)
    sample: Design = field(repr=False)
    rows: int
    nobs: int

    def keep(self, term_names: Iterable[str]) -> LazyDesign:
        """Give the design of only these terms and the intercept, on the same rows."""
        sample = self.sample.keep(term_names)
        return replace(self, encoder=sample.encoder, sample=sample)


@dataclass(frozen=True)
class _Survey:
    """Counts over some partitions, and a sample of them: the rows with the least random keys."""

    rows: int
    complete: int
    gaps: Counter[str]
    sample: pd.DataFrame
    keys: np.ndarray


@dataclass(frozen=True)
class _Surveyor:
    plan: Plan
    missing: str
    categorical: tuple[str, ...]

    def survey(self, numbered: tuple[int, pd.DataFrame]) -> _Survey:
        number, table = numbered
        gaps = rows.find_gaps(table, self.plan.needed)
        if self.missing == "raise":
            rows.refuse_gaps(gaps, table.index)
        used = rows.complete_rows(gaps, len(table))
        keys = np.random.default_rng(number).random(len(table))
        counts = Counter(rows.count_gaps(gaps))
        return _Survey(len(table), int(used.sum()), counts, *self._thin(table, used, keys))

    def merge(self, first: _Survey, second: _Survey) -> _Survey:
        parts = [part.sample for part in (first, second) if part.complete] or [first.sample]
        # Partitions may know different categories, and then their union is no longer one.
        table = pd.concat(parts).astype(dict.fromkeys(self.categorical, "category"))
        keys = np.concatenate([first.keys, second.keys])
        return _Survey(
            first.rows + second.rows,
            first.complete + second.complete,
            first.gaps + second.gaps,
            *self._thin(table, np.ones(len(table), dtype=bool), keys),
        )

    def _thin(
        self, table: pd.DataFrame, used: np.ndarray, keys: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray]:
        positions = np.flatnonzero(used)
        if len(positions) > _SAMPLE_ROWS:
            drawn = np.argpartition(keys[positions], _SAMPLE_ROWS)[:_SAMPLE_ROWS]
            scope = Scope(table, used, self.plan.context, {}, partial=True)
            positions = positions[np.union1d(drawn, self._unseen_levels(scope, drawn))]
        return table.iloc[positions], keys[positions]

    def _unseen_levels(self, scope: Scope, drawn: np.ndarray) -> np.ndarray:
        """Find a row for each level that the drawn rows lack."""
        found = [np.empty(0, dtype=int)]
        for node in self.plan.variables.values():
            if (labels := find_labels(node, scope)) is not None:
                check_level_count(labels, node, self.plan)
                codes, first = np.unique(labels.codes, return_index=True)
                found.append(first[~np.isin(codes, labels.codes[drawn])])
        return np.concatenate(found)


def build_lazy_design(
    formula: Formula | str,
    frame: Any,
    *,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    exclude: Iterable[str] = (),
) -> LazyDesign:
    """Train a design in one pass over a Dask DataFrame. The arguments are `build_design`'s.

    Transforms that learn from the data, such as ``scale(x)``, are refused: a sample would give
    them other values than the whole data do.
    """
    import dask

    check_choice("missing", missing, ("drop", "raise"))
    formula = parse(formula, context)
    context = check_context(context)
    frame = with_text_names(frame)
    plan = make_plan(formula, frame._meta, context, exclude)
    frame = frame[list(plan.named)]
    categorical = [n for n, dtype in frame.dtypes.items() if isinstance(dtype, pd.CategoricalDtype)]
    surveyor = _Surveyor(plan, missing, tuple(categorical))
    blocks = [dask.delayed((number, part)) for number, part in enumerate(frame.to_delayed())]
    survey = accumulate(surveyor.survey, blocks, surveyor.merge)

    rows.check_rows_left(survey.gaps, survey.complete, survey.rows)
    dropped = survey.rows - survey.complete
    notes = [rows.dropped_note(survey.gaps, dropped, survey.rows)] if dropped else []
    everything = np.ones(len(survey.sample), dtype=bool)
    sample = train(plan, survey.sample, everything, survey.complete, notes, partial=True)
    for note in notes:
        warn(note)
    return LazyDesign(sample.encoder, sample.notes, frame, sample, survey.rows, survey.complete)


def with_text_names(frame: Any) -> Any:
    """Name the columns of a Dask DataFrame as formulas do."""
    if not isinstance(getattr(frame, "_meta", None), pd.DataFrame):
        raise SpatialRegError(
            f"A formula needs named columns: pass a Dask DataFrame, not {type(frame).__name__}."
        )
    pairs = zip(frame.columns, column_names(frame.columns), strict=True)
    renamed = {old: new for old, new in pairs if old != new}
    return frame.rename(columns=renamed) if renamed else frame
