"""The result of a regression on a Dask DataFrame."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from spatialreg.blocks import is_lazy
from spatialreg.data.tables import as_table
from spatialreg.errors import SpatialRegError, check_choice
from spatialreg.regression import plots
from spatialreg.regression.lazy.analysis import LazyAnalysis
from spatialreg.regression.lazy.prediction import PeriodTargets, lazy_means, on_used_rows
from spatialreg.regression.lazy.setting import refuse
from spatialreg.regression.prediction import KINDS
from spatialreg.regression.results import RegressionResult
from spatialreg.report.content import Panel
from spatialreg.results.prediction import Prediction


class LazyRegressionResult(RegressionResult):
    """A regression fitted on Dask. Per-row outputs are Dask collections."""

    _fitted: LazyAnalysis

    def __init__(self, model: Any, fitted: LazyAnalysis) -> None:
        super().__init__(model, fitted.fit)
        self._fitted = fitted

    @property
    def fittedvalues(self) -> Any:
        """The fitted value of each used row, as a Dask collection."""
        return on_used_rows(self._fitted, "values")

    @property
    def resid(self) -> Any:
        """The residual of each used row, as a Dask collection."""
        return on_used_rows(self._fitted, "residuals")

    def _cautions(self) -> tuple[str, ...]:
        shown = len(self._fitted.shown_rows.setting.design.y)
        return (*self.notes, f"The figures show a sample of {shown:,} rows.")

    def _panels(self) -> list[Panel]:
        return plots.panels(self._fitted.shown_rows)

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        """Predict each row. The outcome is lazy unless `newdata` is in memory."""
        unknown = options.keys() - {"coords", "w", "kind"}
        if unknown or (newdata is not None and not is_lazy(newdata)):
            return super().predict(newdata, **options)
        kind = check_choice("kind", options.get("kind", "conditional"), KINDS)
        if options.get("w") is not None:
            refuse("A prediction with w=", "Leave w out")
        if newdata is None and options.get("coords") is not None:
            raise SpatialRegError("coords= describes new rows. Pass those as newdata too.")
        return lazy_means(self._fitted, newdata, kind, options.get("coords"))

    def _predict(
        self, newdata: Any, *, coords: Any = None, w: Any = None, kind: str = "conditional"
    ) -> Prediction:
        check_choice("kind", kind, KINDS)
        if newdata is None or is_lazy(newdata):
            raise SpatialRegError(
                "get_prediction() works on rows in memory. Pass those that you need, such as "
                "data.head(1000), or call predict() for lazy means."
            )
        if not (self._setting.dependence.spatial and self._fitted.predictor(kind).linked):
            return super()._predict(newdata, coords=coords, w=w, kind=kind)
        table = as_table(newdata, self._setting.call.formula)
        return PeriodTargets(self._fitted, kind, table, coords, w).prediction()

    def _rows(self) -> Hashable:
        return self.nobs, super()._rows()
