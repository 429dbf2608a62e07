"""The sums of a panel's residuals, added over its runs of periods and across the cuts between."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialreg.blocks import add
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.residual_sums import (
    ResidualSums,
    decorrelated,
    residual_sums,
    serial_sums,
)
from spatialreg.spatial.autocorrelation import LinkSums
from spatialreg.spatial.panel import Panel, panel_of

# A serial sum multiplies rows that are at most this many periods apart.
_REACH = 2


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some rows of Q and of e, with their sites, and their periods as counted within a run."""

    site: np.ndarray
    period: np.ndarray
    basis: np.ndarray
    errors: np.ndarray

    def take(self, rows: np.ndarray) -> _Rows:
        return _Rows(*(values[rows] for values in vars(self).values()))

    def join(self, other: _Rows) -> _Rows:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Rows(*(np.concatenate(pair) for pair in pairs))

    def ends(self) -> _Rows:
        return self.take((self.period < _REACH) | (self.period > self.period.max() - _REACH))

    def sums(self) -> LinkSums:
        labels = [pd.RangeIndex(codes.max() + 1) for codes in (self.site, self.period)]
        return serial_sums(Panel(self.site, self.period, *labels), self.basis, self.errors)


@dataclass(frozen=True, eq=False)
class _Run:
    """The sums of some consecutive periods, and the rows at their two ends."""

    sums: ResidualSums
    ends: _Rows

    @classmethod
    def of(cls, fitted: Fitted) -> _Run:
        panel = panel_of(fitted.setting.space)
        assert panel is not None
        rows = decorrelated(fitted)
        return cls(residual_sums(fitted, rows), _Rows(panel.site, panel.period, *rows).ends())

    def merge(self, later: _Run) -> _Run:
        """Add the next run, and what the rows beside the cut give together and not apart."""
        cut = self.ends.period.max() + 1
        following = replace(later.ends, period=later.ends.period + cut)
        before = self.ends.take(self.ends.period >= cut - _REACH)
        after = following.take(following.period < cut + _REACH)
        apart = add(before.sums(), after.sums())
        less = LinkSums(*(-value for value in vars(apart).values()))
        total = add(self.sums, later.sums)
        in_time = add(total.in_time, add(before.join(after).sums(), less))
        return _Run(replace(total, in_time=in_time), self.ends.join(following).ends())


def gathered_sums(fitted: Fitted) -> ResidualSums:
    """The sums of a panel whose rows lie elsewhere, in one pass."""
    return fitted.gather(_Run.of, _Run.merge).sums
