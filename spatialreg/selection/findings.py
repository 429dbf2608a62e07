"""A choice under the names of its terms: what the tables, the words and the figures are made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialreg.errors import joined
from spatialreg.report.words import in_words
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.options import Options
from spatialreg.selection.procedure import Choice

_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Findings:
    """What was offered, what was asked for, and what was chosen."""

    candidates: Candidates
    options: Options
    choice: Choice

    def names(self, positions: np.ndarray) -> list[str]:
        return [self.candidates.names[i] for i in positions]

    @property
    def m(self) -> int:
        return self.choice.m

    @property
    def selected(self) -> list[str]:
        return self.names(self.choice.selected)

    @property
    def dropped(self) -> list[str]:
        return self.names(self.choice.order[self.m :])

    def ranking(self) -> pd.DataFrame:
        """A row for each candidate, best first."""
        choice = self.choice
        columns = {
            "xi": choice.xi,
            "columns": self.candidates.widths,
            "statistic": choice.statistic,
        }
        if choice.log_p is not None:
            columns |= {"p_value": np.exp(choice.log_p), "log_p": choice.log_p}
        frame = pd.DataFrame(columns, index=pd.Index(self.candidates.names, name="term"))
        return frame.iloc[choice.order].assign(selected=np.arange(len(frame)) < self.m)

    def cuts(self) -> pd.DataFrame:
        """A row for each place at which the ranking could be cut."""
        choice = self.choice
        counts = np.arange(len(choice.criterion))
        columns = {
            "m": counts,
            "dim": self.candidates.arrange(choice.order)[1],
            "criterion": choice.criterion,
            "selected": counts == self.m,
            "term": ["", *self.names(choice.order)],
            "xi_left": choice.leading_xi,
        }
        return pd.DataFrame(columns)[self.options.least :].reset_index(drop=True)

    def runner_up(self) -> tuple[float, str]:
        """How far the second-best cut lies behind a choice by BIC, and the terms that differ."""
        others = self.cuts().query("not selected")
        if not self.options.by_tests or self.options.m is not None or others.empty:
            return np.inf, ""
        m = int(others["m"][others["criterion"].idxmin()])
        terms = named(self.names(self.choice.order[min(m, self.m) : max(m, self.m)]))
        gap = float(self.choice.criterion[m] - self.choice.criterion[self.m])
        return gap, f"{'with' if m > self.m else 'without'} {terms}"


def named(terms: Sequence[str]) -> str:
    """List terms in words, or the first few of many."""
    words = [in_words(term, levels=False) for term in terms]
    if len(set(words)) < len(words):
        words = list(terms)
    rest = [f"{len(words) - _MOST_NAMED:,} more"] if len(words) > _MOST_NAMED else []
    return joined([*words[:_MOST_NAMED], *rest])
