"""A block of rows as a `Setting` of its own, with the coding and the terms of the whole fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from spatialreg.dependence.composed import Model
from spatialreg.formula.design import Design, Encoder
from spatialreg.likelihood.posterior import Posterior
from spatialreg.regression.lazy.survey import Survey
from spatialreg.regression.places import positions
from spatialreg.regression.robust import Robust
from spatialreg.regression.setting import Setting
from spatialreg.regression.sites import Sites
from spatialreg.results.call import Call
from spatialreg.spatial.panel import Panel, PanelSpace
from spatialreg.spatial.space import Space
from spatialreg.terms import Block, NewColumns, PenalizedTerm


@dataclass(frozen=True, eq=False)
class PartialSetting(Setting):
    """A setting that holds only some of the fit's rows, and is told what follows from them all."""

    lag_regression: Callable[[Posterior], tuple[np.ndarray, np.ndarray]] | None = None
    all_islands: pd.Index = field(default_factory=lambda: pd.Index([]))

    @property
    def islands(self) -> pd.Index:
        return self.all_islands

    def regress_expected_lags(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        assert self.lag_regression is not None
        return self.lag_regression(posterior)


class _OnRows(PenalizedTerm):
    """A trained term, with the columns of some rows in place of its own."""

    def __init__(self, term: PenalizedTerm, table: pd.DataFrame) -> None:
        columns = term.new_columns(table)
        pairs = zip(term.blocks(), columns.blocks, strict=True)
        self.label = term.label
        self.free = columns.free
        self.free_names = term.free_names
        self._term = term
        self._blocks = [replace(block, columns=own) for block, own in pairs]

    def blocks(self, m: int | None = None) -> list[Block]:
        return self._blocks

    def new_columns(self, table: pd.DataFrame, m: int | None = None) -> NewColumns:
        return self._term.new_columns(table, m)


@dataclass(frozen=True, eq=False)
class Template:
    """All that a worker needs to set up a block. In a panel that is a run of whole periods."""

    encoder: Encoder
    terms: tuple[PenalizedTerm, ...]
    model: Model
    robust: Robust | None
    survey: Survey | None = None

    def on(self, table: pd.DataFrame) -> PartialSetting | None:
        """Give the setting of a block's complete rows, if it has any."""
        encoder = self.encoder
        used, x, y = encoder.block(table)
        if not used.any():
            return None
        offset = encoder.offset(encoder.scope(table, used))
        complete = table if used.all() or not (self.terms or self.survey) else table[used]
        robust = self.robust
        if self.survey is None:
            space = Space(None, None, 1, True, y)
        else:
            space, groups = _panel_space(self.survey, complete)
            if robust is not None and robust.groups:
                robust = replace(robust, groups=groups)
        options = {"panel": self.survey and self.survey.runs.keys, "progress": False}
        return PartialSetting(
            call=Call(encoder.plan.formula.text, table, options),
            unlagged=Design(encoder, (), table, used, x, y, offset),
            dependence=self.model.on(space),
            sites=Sites() if self.survey is None else self.survey.given,
            terms=tuple(_OnRows(term, complete) for term in self.terms),
            robust=robust,
        )


def _panel_space(survey: Survey, table: pd.DataFrame) -> tuple[PanelSpace, tuple[np.ndarray, ...]]:
    """The space of some whole periods, and each row's site and period among all of the panel's."""
    whole = survey.panel
    site = positions(whole.sites, table[survey.runs.keys[0]])
    period = positions(whole.periods, table[survey.runs.keys[1]])
    present, own = np.unique(period, return_inverse=True)
    panel = Panel(site, own, whole.sites, whole.periods[present])
    return PanelSpace(survey.space, panel), (site, period)
