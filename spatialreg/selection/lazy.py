"""Selection on a Dask DataFrame. One triangular factor serves the choice and the refit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from spatialreg import progress
from spatialreg.blocks import accumulate
from spatialreg.errors import SpatialRegError
from spatialreg.formula.design import Encoder
from spatialreg.likelihood import least_squares
from spatialreg.regression.lazy import LazyRegression, prepare_lazy
from spatialreg.results.call import Call
from spatialreg.results.model import Model
from spatialreg.selection import procedure
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.full import FullModel
from spatialreg.selection.options import read_options
from spatialreg.selection.results import Fit, SelectionResult
from spatialreg.selection.tuning import Errors, LeaveOneOut
from spatialreg.selection.whitening import printed_covariance


def _errors(encoder: Encoder, validation: LeaveOneOut, table: pd.DataFrame) -> Errors:
    with progress.showing(False):
        return validation.errors(*encoder.block(table)[1:])


class LazySelection(Model):
    """A `spatialreg.Selection` whose rows stay in a Dask DataFrame."""

    def __init__(self, call: Call) -> None:
        self._lazy = prepare_lazy(call)
        self._setting = self._lazy.sample
        self.call = call
        self._candidates = Candidates.of(self._lazy.design.encoder)
        self._options = read_options(self._lazy.design, self._candidates)
        if self._options.criterion == "robust":
            raise SpatialRegError(
                'criterion="robust" cannot be distributed, and the data will not be pulled into '
                "memory. Leave criterion out, or pass data.compute()."
            )

    def fit(self) -> SelectionResult:
        """Sum over the partitions, select, and solve for the selected terms."""
        with progress.showing(self._setting.progress):
            return self._select()

    def _select(self) -> SelectionResult:
        design = self._lazy.design
        candidates = self._candidates
        with_ones = self._lazy.factor()
        raw = least_squares.triangular(with_ones[:, 1:])
        least_squares.check_factor(raw, design.columns, design.responses, design.nobs)
        full = None
        if self._options.by_tests:
            full = FullModel(raw, design.nobs)
            if self._setting.robust is not None:
                fit = LazyRegression(self.call, self._lazy)._solve(with_ones)._fit
                full = replace(full, stated=printed_covariance(fit, candidates.width))
            choice = procedure.by_bic(raw, full, candidates, self._options)
        else:
            choice = procedure.by_xi(raw, candidates, self._options, design.nobs, self._over_rows)
        setting = self._lazy.keep(candidates.model(choice.selected))
        columns = np.sort(candidates.arrange(choice.selected)[0])
        parts = with_ones[:, :1], with_ones[:, 1 + columns], with_ones[:, 1 + candidates.width :]
        refit = LazyRegression(setting.sample.call, setting)._solve(np.hstack(parts))
        return SelectionResult(self, Fit(choice, refit._fit, full), refit)

    def _over_rows(self, validation: LeaveOneOut) -> Errors:
        design = self._lazy.design
        return accumulate(partial(_errors, design.encoder, validation), design.frame.to_delayed())
