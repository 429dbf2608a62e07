"""The selection model: a design in, a result out."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from spatialreg.errors import warn
from spatialreg.likelihood import least_squares
from spatialreg.regression.estimation import estimate
from spatialreg.regression.model import Regression, SpatialModel
from spatialreg.regression.results import RegressionResult
from spatialreg.regression.setting import Setting
from spatialreg.selection import procedure
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.describe import NOT_CONVERGED
from spatialreg.selection.lazy import LazySelection
from spatialreg.selection.options import read_options
from spatialreg.selection.procedure import Choice
from spatialreg.selection.results import Fit, SelectionResult


class Selection(SpatialModel):
    """Choice of the terms that matter to one or several responses, under spatial dependence.

    Make one with `from_formula`, from a formula with ``select(terms, criterion="bic", gamma=auto,
    beta=auto, m=auto)``. Each candidate is ranked by what is lost without it, and the ranking is
    cut where a penalised loss is least.

    - ``"bic"`` decorrelates the data by the `spatial` model with all the candidates, ranks by
      partial tests, and cuts by n log|Σ̂| + q k log n, for k columns and q responses.
    - ``"xi"`` works on the data as given, with ξ_K = ‖V₁₂ − V₁[:, K] V₁[K, K]⁻¹ V₁₂[K]‖ and
      penalties of order n^−γ and n^−β. It depends on the units and the order of the terms.
    """

    _method = "selection"
    _lazy_class = LazySelection

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._candidates = Candidates.of(setting.design.encoder)
        self._options = read_options(setting.design, self._candidates)
        self._closer = setting.dependence.closer()

    def fit(self) -> SelectionResult:
        """Select the terms, and fit the regression on them."""
        with self._fitting():
            choice = self._choose(self._setting.design.y)
        if not choice.converged:
            warn(NOT_CONVERGED)
        refit = self._regression(choice).fit()
        return SelectionResult(self, Fit(choice, refit._fit), refit)

    @cached_property
    def _full(self) -> Regression:
        """The regression on all the candidates."""
        full = self._setting.keep(term.name for term in self._setting.design.terms)
        return Regression(replace(full, restricted=bool(full.restricted)))

    def _source(self) -> RegressionResult:
        """The fit that a bootstrap draws from. The refit would only confirm its own terms."""
        fit = estimate(self._full._setting, self._setting.design.y, errors=False)[0]
        setting = replace(self._full._setting, dependence=self._closer)
        return RegressionResult(Regression(setting), fit)

    def _regression(self, choice: Choice) -> Regression:
        return Regression(self._setting.keep(self._candidates.model(choice.selected)))

    def _choose(self, y: np.ndarray) -> Choice:
        """Select for these responses, which may be resampled ones."""
        design, dependence = self._setting.design, self._closer
        candidates, options, n = self._candidates, self._options, len(y)
        raw = least_squares.triangular(design.x, y)
        least_squares.check_factor(raw, design.columns, design.responses, n)
        if options.criterion == "xi":
            return procedure.by_xi(raw, candidates, options, n, lambda cv: cv.errors(design.x, y))
        if dependence.name == "none":
            return procedure.by_bic(raw, raw, candidates, options, n)
        full = estimate(self._full._setting, y, errors=False)[0]
        columns = np.hstack([design.x, dependence.filtered(full.theta, y)])
        white = least_squares.triangular(dependence.errors.whiten(full.theta, columns))
        choice = procedure.by_bic(raw, white, candidates, options, n)
        return replace(choice, converged=full.converged)


SelectionResult._model_class = Selection
