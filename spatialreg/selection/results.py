"""The result of a selection."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.errors import NotAvailableError, check_number
from spatialreg.regression import estimation
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.resampling import resample
from spatialreg.regression.results import RegressionResult
from spatialreg.regression.validation import CrossValidated
from spatialreg.report.content import Panel, Story, Summary
from spatialreg.results.base import Coefficients, Draw, MeanSize, Prediction
from spatialreg.saved import saved
from spatialreg.selection import describe, notes, plots
from spatialreg.selection.findings import Findings
from spatialreg.selection.full import FullModel
from spatialreg.selection.procedure import Choice
from spatialreg.selection.rule import Rule
from spatialreg.selection.selective import Selective, condition


@saved("selection.fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """The choice, the regression on the selected terms, and the model with all the candidates.

    `full` is None for ``criterion="xi"``, and in a file of format 1.
    """

    choice: Choice
    refit: estimation.Fit
    full: FullModel | None = None


@saved("selection")
class SelectionResult(CrossValidated):
    """A fitted `spatialreg.Selection`. Read `selected`, and quote the intervals of `selective`.

    Attributes
    ----------
    refit : RegressionResult
        The regression on the selected and the kept terms. It supplies `params`, `conf_int`, the
        likelihood and the predictions, and its standard errors ignore the selection.
    """

    _fit: Fit

    def __init__(self, model: Any, fit: Fit, refit: RegressionResult | None = None) -> None:
        super().__init__(model, fit)
        self._findings = Findings(model._candidates, model._options, fit.choice)
        self.refit = refit or RegressionResult(model._regression(fit.choice), fit.refit)

    @property
    def selected(self) -> list[str]:
        """The selected terms, best first. Those outside ``select()`` are not listed."""
        return self._findings.selected

    @property
    def m(self) -> int:
        """The number of selected terms."""
        return self._findings.m

    @property
    def ranking(self) -> pd.DataFrame:
        """The candidates, best first.

        ``xi`` is the paper's loss without the term, on the data as given, and ``columns`` is the
        term's width. ``statistic`` is the F of the term's partial test, and the terms are ranked by
        ``log_p``, the natural logarithm of its ``p_value``; these ignore the selection. With
        ``"xi"`` they are ranked by ``statistic``, the penalised ξ. An interaction's parents are
        moved up before it. ``selected`` marks the leading `m`.
        """
        return self._findings.ranking()

    @property
    def selection(self) -> pd.DataFrame:
        """The models of the `m` best terms: the `term` that each adds, and its ξ, `xi_left`."""
        return self._findings.cuts()

    def selective(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give intervals and p-values that allow for the selection.

        Each is conditional on its term being selected, and is for the coefficient in the model
        with all the candidates. Nothing is fitted again.

        Parameters
        ----------
        alpha : float
            The intervals cover 1 − alpha.

        Returns
        -------
        DataFrame
            The columns of `tidy`, for the selected and the kept terms, without the intercept.
            ``estimate``, ``std_error`` and ``statistic`` are the full model's own. ``p_value``,
            ``conf_low`` and ``conf_high`` allow for the selection.

        Raises
        ------
        NotAvailableError
            With ``criterion="xi"``. Use ``bootstrap().conf_int()`` there.

        Examples
        --------
        >>> import spatialreg as sr
        >>> formula = "crime ~ select(inc + hoval + open + plumb)"
        >>> result = sr.fit(formula, sr.datasets.load("columbus"), coords=("x", "y"))
        >>> result.selective()["term"].tolist()
        ['inc', 'hoval']
        """
        check_number("alpha", alpha, 0, 1)
        if self._obstacle:
            raise NotAvailableError(self._obstacle)
        design = self.model._setting.design
        return self._selective.tidy(design.columns, design.responses, alpha)

    @cached_property
    def _full(self) -> FullModel | None:
        if self._fit.full is not None or not self._findings.options.by_tests:
            return self._fit.full
        return self.model._choose(self.model._setting.design.y, intervals=True).full

    @property
    def _obstacle(self) -> str:
        return notes.obstacle(self._full)

    @cached_property
    def _selective(self) -> Selective:
        assert self._full is not None
        design = self.model._setting.design
        candidates = self._findings.candidates
        columns = np.sort(candidates.arrange(self._fit.choice.selected)[0])
        shown = columns[(design.intercept <= columns) & (columns < len(design.columns))]
        rule = Rule(self._full, candidates, self._findings.options)
        return condition(self._full, candidates, rule, shown)

    @cached_property
    def _intervals(self) -> pd.DataFrame | None:
        """What the summary and the report lead with, if it can be had."""
        return None if self._obstacle else self.selective()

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

    @property
    def penalized(self) -> pd.DataFrame:
        """The penalised terms beside ``select()``, as `refit` has them."""
        return self.refit.penalized

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The random intercepts of `refit`, by group term."""
        return self.refit.random_effects

    def effects(self, term: str, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate what a penalised term does in `refit`, with 1 − alpha intervals."""
        return self.refit.effects(term, alpha)

    @cached_property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        """What a careful reader must know."""
        return (*self.refit.notes, *notes.notes(self._findings, self.refit._fitted, self._obstacle))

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

    def _mean_size(self) -> MeanSize:
        return self.refit._mean_size()

    def _glance(self) -> dict[str, Any]:
        findings = self._findings
        figures = self.refit._glance() | {"m": self.m, "candidates": len(findings.candidates)}
        figures["criterion"] = findings.options.criterion
        if (exponents := findings.choice.exponents) is not None:
            figures |= {"gamma": exponents.gamma, "beta": exponents.beta}
        return figures

    def _summary(self) -> Summary:
        formula = self.model.call.formula
        refit = self.refit._fitted
        return describe.summary(formula, self._findings, refit, self._intervals, self.notes)

    def _story(self) -> Story:
        return describe.story(self._findings, self.refit._fitted, self._intervals)

    def _panels(self) -> list[Panel]:
        return plots.panels(self._findings, self.refit._fitted, self._intervals)

    def _cautions(self) -> Sequence[str]:
        return list(dict.fromkeys([*self.notes, *self.refit._cautions()]))

    def _simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.refit._simulate(n, rng)

    @cached_property
    def _source(self) -> Fitted:
        return self.model._source()

    def _resample(self, rng: np.random.Generator) -> Draw:
        y = resample(self._source, rng)
        choice = self.model._choose(y).choice
        setting = self.model._regression(choice)._setting
        found = Fitted(setting, *estimation.estimate(setting, y, errors=False)).coefficients
        estimate = pd.DataFrame(found.estimate, list(found.terms))
        aligned = estimate.reindex(list(self._coefficients().terms), fill_value=0.0)
        return Draw(aligned.to_numpy(), tuple(self._findings.names(choice.selected)))

    def _choices(self) -> Sequence[Hashable]:
        return self._findings.names(self._fit.choice.order)

    def _rows(self) -> Hashable:
        return self.refit._rows()
