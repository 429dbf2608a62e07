"""The result of a selection."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.regression import estimation
from spatialreg.regression.resampling import resample
from spatialreg.regression.results import RegressionResult
from spatialreg.regression.validation import CrossValidated
from spatialreg.report.content import Panel, Story, Summary
from spatialreg.results.base import Coefficients, Draw, Prediction
from spatialreg.saved import saved
from spatialreg.selection import describe, plots
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.options import Options
from spatialreg.selection.procedure import Choice


@saved("selection.fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """The choice, and the estimates of the regression on the selected terms."""

    choice: Choice
    refit: estimation.Fit


@saved("selection")
class SelectionResult(CrossValidated):
    """A fitted `spatialreg.Selection`.

    Attributes
    ----------
    refit : RegressionResult
        The regression on the selected and the kept terms. It supplies the coefficients, the
        likelihood and the predictions, and its standard errors ignore the selection.
    """

    _fit: Fit

    def __init__(self, model: Any, fit: Fit, refit: RegressionResult | None = None) -> None:
        super().__init__(model, fit)
        self._choice = fit.choice
        self._candidates: Candidates = model._candidates
        self._options: Options = model._options
        self.refit = refit or RegressionResult(model._regression(fit.choice), fit.refit)

    def _names(self, positions: np.ndarray) -> list[str]:
        return [self._candidates.names[i] for i in positions]

    @property
    def selected(self) -> list[str]:
        """The selected terms, best first. Those outside ``select()`` are not listed."""
        return self._names(self._choice.selected)

    @property
    def m(self) -> int:
        """The number of selected terms."""
        return self._choice.m

    @property
    def ranking(self) -> pd.DataFrame:
        """The candidates, best first.

        ``xi`` is the paper's loss without the term, on the data as given, and ``columns`` is the
        term's width. With ``criterion="bic"``, ``statistic`` is the F of the term's partial test,
        and the terms are ranked by ``log_p``, the natural logarithm of its ``p_value``. With
        ``"xi"`` they are ranked by ``statistic``, the penalised ξ. An interaction's parents are
        moved up before it. ``selected`` marks the leading `m`.
        """
        choice = self._choice
        columns = {"xi": choice.xi, "columns": self._candidates.widths}
        columns["statistic"] = choice.statistic
        if choice.log_p is not None:
            columns |= {"p_value": np.exp(choice.log_p), "log_p": choice.log_p}
        frame = pd.DataFrame(columns, index=pd.Index(self._candidates.names, name="term"))
        return frame.iloc[choice.order].assign(selected=np.arange(len(frame)) < self.m)

    @property
    def selection(self) -> pd.DataFrame:
        """The models of the `m` best terms: the `term` that each adds, and its ξ, `xi_left`."""
        choice = self._choice
        counts = np.arange(len(choice.criterion))
        columns = {
            "m": counts,
            "dim": self._candidates.arrange(choice.order)[1],
            "criterion": choice.criterion,
            "selected": counts == self.m,
            "term": ["", *self._names(choice.order)],
            "xi_left": choice.leading_xi,
        }
        return pd.DataFrame(columns)[self._options.least :].reset_index(drop=True)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.refit.nobs

    @property
    def fittedvalues(self) -> Any:
        """The fitted values of `refit`."""
        return self.refit.fittedvalues

    @property
    def resid(self) -> Any:
        """The responses less `fittedvalues`."""
        return self.refit.resid

    @property
    def llf(self) -> float:
        """The log-likelihood of `refit`."""
        return self.refit.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion of `refit`."""
        return self.refit.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion of `refit`."""
        return self.refit.bic

    @cached_property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        """What a careful reader must know."""
        return (*self.refit.notes, *describe.notes(self))

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        """Predict from `refit`. New rows need only the columns of the selected and kept terms."""
        return self.refit.predict(newdata, **options)

    def _predict(
        self, newdata: Any, *, coords: Any = None, w: Any = None, kind: str = "conditional"
    ) -> Prediction:
        return self.refit._predict(newdata, coords=coords, w=w, kind=kind)

    def _predict_held_out(self, table: pd.DataFrame, **place: Any) -> Prediction:
        return self.refit._predict_held_out(table, **place)

    def _coefficients(self) -> Coefficients:
        return self.refit._coefficients()

    def _glance(self) -> dict[str, Any]:
        own = {"m": self.m, "candidates": len(self._candidates)}
        figures = self.refit._glance() | own | {"criterion": self._options.criterion}
        if (exponents := self._choice.exponents) is not None:
            figures |= {"gamma": exponents.gamma, "beta": exponents.beta}
        return figures

    def _summary(self) -> Summary:
        return describe.summary(self)

    def _story(self) -> Story:
        return describe.story(self)

    def _panels(self) -> list[Panel]:
        return [*plots.panels(self), *self.refit._panels()]

    def _cautions(self) -> Sequence[str]:
        return list(dict.fromkeys([*self.notes, *self.refit._cautions()]))

    def _simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.refit._simulate(n, rng)

    @cached_property
    def _source(self) -> RegressionResult:
        return self.model._source()

    def _resample(self, rng: np.random.Generator) -> Draw:
        y = resample(self._source._fitted, rng)
        choice = self.model._choose(y)
        model = self.model._regression(choice)
        found = RegressionResult(
            model, *estimation.estimate(model._setting, y, errors=False)
        )._coefficients()
        estimate = pd.DataFrame(found.estimate, list(found.terms))
        aligned = estimate.reindex(list(self._coefficients().terms), fill_value=0.0)
        return Draw(aligned.to_numpy(), tuple(self._names(choice.selected)))

    def _choices(self) -> Sequence[Hashable]:
        return self._names(self._choice.order)

    def _rows(self) -> Hashable:
        return self.refit._rows()
