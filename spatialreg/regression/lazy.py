"""Ordinary regression on a Dask DataFrame, through the same triangular factor as in memory."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import progress
from spatialreg.blocks import accumulate, is_lazy
from spatialreg.data.tables import as_table
from spatialreg.dependence.models import INDEPENDENT
from spatialreg.errors import SpatialRegError, check_choice
from spatialreg.formula import parse
from spatialreg.formula.design import Encoder
from spatialreg.formula.lazy import LazyDesign, build_lazy_design
from spatialreg.likelihood import least_squares
from spatialreg.options import with_defaults
from spatialreg.regression import sandwich
from spatialreg.regression.analysis import Analysis
from spatialreg.regression.estimation import Fit, ordinary_fit
from spatialreg.regression.prediction import KINDS, linear_variance
from spatialreg.regression.results import RegressionResult
from spatialreg.regression.robust import read_robust
from spatialreg.regression.setting import Setting
from spatialreg.regression.sites import Sites
from spatialreg.results.call import Call
from spatialreg.results.model import Model
from spatialreg.results.prediction import Prediction, per_row
from spatialreg.spatial.space import Space


@dataclass(frozen=True, eq=False)
class LazySetting:
    """A lazy design, and the setting of its sample, from which the figures are drawn."""

    design: LazyDesign
    sample: Setting

    def keep(self, terms: Any) -> LazySetting:
        """The setting of only these terms, on the same rows."""
        return LazySetting(self.design.keep(terms), self.sample.keep(terms))

    def factor(self) -> np.ndarray:
        """The triangular factor of [1, X, Y], in one pass. The ones give the means."""
        blocks = self.design.frame.to_delayed()
        return accumulate(partial(_factor, self.design.encoder), blocks, least_squares.merge)


def prepare_lazy(call: Call) -> LazySetting:
    """Read a call whose table is a Dask DataFrame, or say why it cannot be distributed."""
    formula = parse(call.formula or "", call.context)
    options = with_defaults(call.options)
    located = options["coords"] is not None or options["w"] is not None
    obstacles = {
        "A spatial term": options["spatial"] not in (None, "none")
        or (located and not options["spatial"]),
        **{f"A {special.name} term": True for special in formula.penalized},
        "An offset": bool(formula.offsets),
        f'cov_type="{options["cov_type"]}"': options["cov_type"] in ("conley", "cluster"),
        **{f"{name}=": options[name] is not None for name in ("panel", "weights")},
        "reml=True": bool(options["reml"]),
    }
    for name, found in obstacles.items():
        if found:
            raise SpatialRegError(
                f"{name} cannot be distributed, and the data will not be pulled into memory. On "
                'Dask, fit ordinary terms or select() with spatial="none"; or pass data.compute().'
            )
    robust = read_robust(options["cov_type"], options["cov_kwds"], False, False, False)
    names = options["coords"] if isinstance(options["coords"], tuple | list) else ()
    with progress.showing(options["progress"]):
        design = build_lazy_design(
            formula, call.table, missing=options["missing"], context=call.context, exclude=names
        )
    if design.lagged:
        raise SpatialRegError("W() cannot be distributed. Pass data.compute().")
    independent = INDEPENDENT.on(Space(None, None, 1, True, design.sample.y))
    return LazySetting(design, Setting(call, design.sample, independent, Sites(), robust=robust))


def _factor(encoder: Encoder, table: pd.DataFrame) -> np.ndarray:
    _, x, y = encoder.block(table)
    return least_squares.triangular(np.ones((len(x), 1)), x, y)


def _meat(
    encoder: Encoder, solution: least_squares.LeastSquares, table: pd.DataFrame
) -> np.ndarray:
    _, x, y = encoder.block(table)
    scores = sandwich.influences(x @ solution.root @ solution.root.T, y - x @ solution.coefficients)
    return scores.T @ scores


class LazyRegression(Model):
    """A `spatialreg.Regression` whose rows stay in a Dask DataFrame."""

    def __init__(self, call: Call, setting: LazySetting | None = None) -> None:
        self._lazy = setting or prepare_lazy(call)
        self._setting = self._lazy.sample
        self.call = self._setting.call

    def fit(self) -> LazyRegressionResult:
        """Sum over the partitions, and solve."""
        with progress.showing(self._setting.progress):
            return self._solve(self._lazy.factor())

    def _solve(self, with_ones: np.ndarray) -> LazyRegressionResult:
        design = self._lazy.design
        n, p = design.nobs, len(design.columns)
        factor = least_squares.triangular(with_ones[:, 1:])
        least_squares.check_factor(factor, design.columns, design.responses, n)
        solution = least_squares.solve(factor, p)
        fit = ordinary_fit(solution, n)
        if self._setting.robust is not None:
            meat = accumulate(partial(_meat, design.encoder, solution), design.frame.to_delayed())
            fit = replace(fit, cov=meat * n / (n - p), df=np.inf)
        ones = least_squares.solve(
            least_squares.triangular(with_ones[:, 1 : p + 1], with_ones[:, :1]), p
        )
        constant = ones.residual[0, 0] < 1e-16 * n
        total = (with_ones[int(constant) :, p + 1 :] ** 2).sum(axis=0)
        rsquared = 1 - np.diag(solution.residual) / total
        return LazyRegressionResult(self, _Summed(self._setting, fit, n, rsquared, bool(constant)))


class _Summed(Analysis):
    """The analysis of a sample of the rows, with the figures that were summed over all of them."""

    def __init__(
        self, sample: Setting, fit: Fit, nobs: int, rsquared: np.ndarray, constant: bool
    ) -> None:
        super().__init__(sample, fit)
        self.nobs = nobs
        self.rsquared = rsquared
        self.constant = constant


def _rows(
    kind: str,
    encoder: Encoder,
    estimate: np.ndarray,
    responses: tuple[str, ...],
    table: pd.DataFrame,
) -> Any:
    """Compute one per-row output on a partition."""
    if kind == "predict":
        return per_row(encoder.new_x(table) @ estimate, table.index, responses)
    used, x, y = encoder.block(table)
    fitted = x @ estimate
    return per_row(fitted if kind == "fitted" else y - fitted, table.index[used], responses)


class LazyRegressionResult(RegressionResult):
    """A regression fitted on Dask. Per-row outputs are Dask collections."""

    def __init__(self, model: LazyRegression, fitted: _Summed) -> None:
        super().__init__(model, fitted.fit)
        self._design = model._lazy.design
        self._fitted = fitted

    def _mapped(self, kind: str, frame: Any) -> Any:
        design = self._design
        meta = per_row([], frame._meta.index, design.responses)
        compute = partial(_rows, kind, design.encoder, self._fit.estimate, design.responses)
        return frame.map_partitions(compute, meta=meta)

    @property
    def fittedvalues(self) -> Any:
        """The fitted value of each used row, as a Dask collection."""
        return self._mapped("fitted", self._design.frame)

    @property
    def resid(self) -> Any:
        """The residual of each used row, as a Dask collection."""
        return self._mapped("resid", self._design.frame)

    def _cautions(self) -> tuple[str, ...]:
        return (*self.notes, f"The figures show a sample of {self._setting.space.size:,} rows.")

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        """Predict each row. The outcome is lazy unless `newdata` is in memory."""
        if newdata is not None and not is_lazy(newdata):
            return super().predict(newdata, **options)
        return self._mapped("predict", self._design.frame if newdata is None else newdata)

    def _predict(
        self, newdata: Any, *, coords: Any = None, w: Any = None, kind: str = "conditional"
    ) -> Prediction:
        check_choice("kind", kind, KINDS)
        if newdata is None or is_lazy(newdata):
            raise SpatialRegError(
                "get_prediction() works on rows in memory. Pass those that you need, such as "
                "data.head(1000), or call predict() for lazy means."
            )
        table, fit = as_table(newdata), self._fit
        x = self._design.new_x(table)
        variance = np.maximum(linear_variance(x, fit.cov, len(fit.sigma)), 0)
        errors = np.sqrt(variance), np.sqrt(variance + np.diag(fit.sigma))
        return Prediction(table.index, self._design.responses, x @ fit.estimate, *errors, fit.df)

    def _rows(self) -> Hashable:
        return self.nobs, super()._rows()
