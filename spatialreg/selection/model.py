"""The selection model: a design in, a result out."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialreg.dependence.base import Parameters
from spatialreg.errors import SpatialRegError, warn
from spatialreg.likelihood import least_squares
from spatialreg.regression import estimation
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.model import Regression, SpatialModel
from spatialreg.regression.setting import Setting
from spatialreg.selection import procedure, scales
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.full import FullModel
from spatialreg.selection.lazy import LazySelection
from spatialreg.selection.notes import NOT_CONVERGED
from spatialreg.selection.options import Options, read_options
from spatialreg.selection.procedure import Choice
from spatialreg.selection.results import Fit, SelectionResult
from spatialreg.selection.whitening import decorrelated_factor, printed_covariance

# With more rows, the refit starts from the full model's dependence. With fewer, the likelihood may
# have several peaks, and a whole search is cheap.
_WARM_START_ROWS = 2_000


class Chosen(NamedTuple):
    """A choice, with the full model and its dependence if the choice rests on those."""

    choice: Choice
    full: FullModel | None = None
    theta: Parameters | None = None


class Selection(SpatialModel):
    """Choice of the terms that matter to one or several responses, under spatial dependence.

    Make one with `from_formula`, from a formula with ``select(terms, criterion="bic", gamma=auto,
    beta=auto, m=auto)``. Each candidate is ranked by what is lost without it, and the ranking is
    cut where a penalised loss is least.

    - ``"bic"`` decorrelates the data by the `spatial` model with all the candidates, ranks by
      partial tests, and cuts by n log|Σ̂| + q k log n, for k columns and q responses.
    - ``"robust"`` does the same, but also measures the errors at each spatial scale, and gives a
      smooth candidate no more credit than those allow.
    - ``"xi"`` works on the data as given, with ξ_K = ‖V₁₂ − V₁[:, K] V₁[K, K]⁻¹ V₁₂[K]‖ and
      penalties of order n^−γ and n^−β. It depends on the units and the order of the terms.

    Examples
    --------
    >>> import spatialreg as sr
    >>> formula = "crime + hoval ~ select(inc + open + plumb + discbd + nsa + ew + cp)"
    >>> model = sr.Selection.from_formula(formula, sr.datasets.load("columbus"), coords=("x", "y"))
    >>> model.fit().selected
    ['inc', 'open']
    """

    _method = "selection"
    _lazy_class = LazySelection

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        free = len(setting.columns) - len(setting.design.columns)
        self._candidates = Candidates.of(setting.design.encoder, free)
        self._options = read_options(setting.design, self._candidates)
        self._closer = setting.dependence.closer()
        _check_criterion(setting, self._options)
        _check_smooths(setting, self._candidates)

    def fit(self) -> SelectionResult:
        """Select the terms, and fit the regression on them."""
        y = self._setting.design.y
        with self._fitting():
            choice, full, theta = self._choose(y, intervals=True)
        if not choice.converged:
            warn(NOT_CONVERGED)
        refit = self._regression(choice)._fit_from(theta if len(y) > _WARM_START_ROWS else None)
        return SelectionResult(self, Fit(choice, refit._fit, full), refit)

    @cached_property
    def _full(self) -> Setting:
        """The setting with all the candidates. Their number alone does not bring REML."""
        setting = self._setting
        wanted = setting.reml and bool(setting.restricted or setting.terms or setting.sites.panel)
        return replace(setting, restricted=wanted)

    @cached_property
    def _patterns(self) -> scales.Patterns:
        space = self._setting.space
        if self._options.criterion == "robust":
            return scales.find_patterns(space)
        return scales.Patterns(np.empty((space.size, 0)), np.empty(0, dtype=int))

    def _source(self) -> Fitted:
        """The fit that a bootstrap draws from. The refit would only confirm its own terms."""
        fit = estimation.estimate(self._full, self._setting.design.y, errors=False)[0]
        return Fitted(replace(self._full, dependence=self._closer), fit)

    def _regression(self, choice: Choice) -> Regression:
        return Regression(self._setting.keep(self._candidates.model(choice.selected)))

    def _choose(self, y: np.ndarray, intervals: bool = False) -> Chosen:
        """Select for any responses. With `intervals`, the full model can also give those."""
        setting = self._setting
        x = setting.dependence.errors.scaled(setting.x)
        responses = setting.dependence.errors.scaled(y - setting.offset)
        raw = least_squares.triangular(x, responses)
        least_squares.check_factor(raw, setting.columns, setting.design.responses, len(y))
        rule = (self._candidates, self._options)
        if not self._options.by_tests:
            return Chosen(procedure.by_xi(raw, *rule, len(y), lambda cv: cv.errors(x, responses)))
        plain = not (setting.dependence.spatial or setting.terms or setting.robust)
        if plain and self._options.criterion == "bic":
            full = FullModel(raw, len(y))
            return Chosen(procedure.by_bic(raw, full, *rule), full)
        full, fit = self._fit_full(y, intervals)
        choice = replace(procedure.by_bic(raw, full, *rule), converged=fit.converged)
        return Chosen(choice, full, fit.theta)

    def _fit_full(self, y: np.ndarray, intervals: bool) -> tuple[FullModel, estimation.Fit]:
        """Fit all the candidates, and reduce that fit to what a choice needs."""
        setting = self._full
        width = self._candidates.width
        heeded = self._options.heeds(setting.robust)
        # Otherwise the covariance of the coefficients is that of the decorrelated regression.
        differs = bool(setting.robust or setting.reml or setting.dependence.filter.active)
        stated = intervals and differs and not heeded
        fit = estimation.estimate(setting, y, errors=heeded or stated)[0]
        bands = self._patterns.bands
        factor = decorrelated_factor(setting, self._closer, fit, y, self._patterns.values)
        sandwiches = [printed_covariance(fit, width)] if heeded else []
        if len(bands):
            sandwiches.append(scales.sandwich(factor, bands, width, len(y)))
            factor = least_squares.triangular(factor[:, len(bands) :])
        covariance = printed_covariance(fit, width) if stated else None
        return FullModel(factor, len(y), tuple(sandwiches), covariance), fit


def _check_criterion(setting: Setting, options: Options) -> None:
    if options.criterion == "robust" and not setting.space.located:
        raise SpatialRegError(
            'criterion="robust" measures the errors at each spatial scale, so it needs to know '
            "where the rows are. Pass coords= or w=."
        )
    if not options.by_tests and (setting.terms or setting.sites.panel):
        obstacle = setting.terms[0].label if setting.terms else "panel="
        raise SpatialRegError(
            f'criterion="xi" works on the rows as they are given, and cannot allow for {obstacle}. '
            "Leave criterion out."
        )


def _check_smooths(setting: Setting, candidates: Candidates) -> None:
    """A smooth leaves its straight line to another term that has it, which must then stay."""
    for special in setting.design.formula.penalized:
        for node in special.expressions if special.name == "s" else ():
            if node.source in candidates.names:
                raise SpatialRegError(
                    f"{node.source!r} is a candidate, but {special.label} holds it in every model. "
                    "Take it out of select()."
                )


SelectionResult._model_class = Selection
