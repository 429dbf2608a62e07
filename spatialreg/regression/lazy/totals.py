"""The passes that a likelihood needs: one for least squares, and one for the cross-products."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg.dependence.lag import Invariant
from spatialreg.likelihood import least_squares
from spatialreg.likelihood.posterior import Posterior
from spatialreg.likelihood.problem import Likelihood
from spatialreg.likelihood.summed import SummedLikelihood, Totals, cross_products
from spatialreg.regression import estimation
from spatialreg.regression.lazy.blocks import PartialSetting
from spatialreg.regression.lazy.setting import LazySetting, factor_of, responses_of
from spatialreg.regression.lazy.survey import Survey
from spatialreg.regression.places import positions
from spatialreg.regression.setting import Setting
from spatialreg.spatial.outline import PanelOutline, count_patterns
from spatialreg.spatial.panel import PanelSpace
from spatialreg.spatial.periods import read_panel
from spatialreg.spatial.weights import row_sums

# A column lies among the fixed ones if they leave less than this share of its length.
_SPANNED = 1e-7
# The last columns of a panel's factor have a random value for each of these.
_SITE, _PERIOD, _LINKED_GROUP = -3, -2, -1


@dataclass(frozen=True, eq=False)
class Factored:
    """A factor of [1, X, Y, W Y, ...]; and of a panel, its patterns of sites and its islands."""

    factor: np.ndarray
    patterns: Counter[bytes]
    islands: pd.Index

    def merge(self, other: Factored) -> Factored:
        factor = least_squares.merge(self.factor, other.factor)
        return Factored(factor, self.patterns + other.patterns, self.islands.append(other.islands))


def spans(factor: np.ndarray, p: int, column: int) -> bool:
    """Tell whether the p fixed columns, which follow the ones, span another column of a factor."""
    other = factor[:, [column]]
    left = least_squares.triangular(factor[:, 1 : p + 1], other)[-1, -1]
    return bool(abs(left) < _SPANNED * np.linalg.norm(other))


def _factor_panel(survey: Survey, setting: PartialSetting) -> Factored:
    space = setting.space
    assert isinstance(space, PanelSpace)
    table = setting.design.table
    read_panel(*(table[key] for key in survey.runs.keys))  # It refuses a pair that occurs twice.
    period = positions(survey.panel.periods, space.panel.periods.to_series())[space.panel.period]
    rng = np.random.default_rng(0)
    by_site = rng.standard_normal(len(survey.panel.sites))[space.panel.site]
    by_period = rng.standard_normal(len(survey.panel.periods))[period]
    rng = np.random.default_rng(period.min())
    by_group = estimation.linked_groups(space, rng) if setting.uses_weights else None
    by_group = rng.standard_normal(space.size) if by_group is None else by_group
    factor = factor_of(setting, np.column_stack([by_site, by_period, by_group]))
    patterns = count_patterns(space) if space.located else {}
    islands = space.islands if setting.uses_weights else np.empty(0, int)
    return Factored(factor, Counter(patterns), setting.design.index[islands])


def first_pass(lazy: LazySetting) -> tuple[PartialSetting, np.ndarray]:
    """Give the factor, and the sample's setting in the space that it now knows."""
    survey = lazy.template.survey
    if survey is None:
        return lazy.sample, lazy.factor()
    found = lazy.gather(partial(_factor_panel, survey), Factored.merge)
    dependence = lazy.template.model.on(PanelOutline(survey.space, survey.panel, found.patterns))
    return replace(lazy.sample, dependence=dependence, all_islands=found.islands), found.factor


def totals_of(lazy: LazySetting, setting: Setting, factor: np.ndarray) -> Totals:
    """Check the fixed columns, and take the cross-products if the factor does not hold them."""
    dependence = setting.dependence
    survey = lazy.template.survey
    n = lazy.design.nobs
    p = len(setting.columns)
    if dependence.uses_weights and spans(factor, p, _LINKED_GROUP):
        estimation.refuse_absorbed()
    names = setting.design.responses
    names = (*names, *dependence.filter.lag_names(names))
    own = least_squares.triangular(factor[:, 1 : 1 + p + len(names)])
    least_squares.check_factor(own, setting.columns, names, n)
    totals = Totals(n, least_squares.solve(own, p))
    if survey is not None and dependence.uses_weights:
        share = len(survey.panel.sites) / n if spans(factor, p, _SITE) else 0.0
        by_period = survey.space.standardize and spans(factor, p, _PERIOD)
        totals = replace(totals, lost=Invariant(share, by_period * len(survey.panel.periods)))
        # A lag model needs the parabola in λ too, for its test of an added error.
        totals = replace(totals, step=1 / float(row_sums(survey.space.weights).max()))
    widths = {b.name: b.columns.shape[1] for term in setting.terms for b in term.blocks()}
    if not widths and totals.step is None:
        return totals
    return replace(totals, grams=lazy.gather(partial(_cross_products, totals)), widths=widths)


def _cross_products(totals: Totals, setting: Setting) -> tuple[sparse.csr_array, ...]:
    q = len(setting.design.responses)
    responses = responses_of(setting)
    likelihood = Likelihood(setting.x, responses, q, setting.dependence, totals.ordinary, False)
    blocks = [block for term in setting.terms for block in term.blocks()]
    return cross_products(likelihood, blocks, totals.step)


class LagRegression:
    """`Setting.regress_expected_lags` of a fit without penalised terms, in one pass."""

    def __init__(self, lazy: LazySetting, totals: Totals) -> None:
        self._lazy = lazy
        self._totals = totals
        self._found: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        if self._found is None:
            of_block = partial(_factor_lags, self._totals, posterior.theta)
            factor = self._lazy.gather(of_block, least_squares.merge)
            solution = least_squares.solve(factor, posterior.likelihood.p)
            self._found = solution.coefficients, solution.residual
        return self._found


def _factor_lags(totals: Totals, theta: dict[str, np.ndarray], setting: Setting) -> np.ndarray:
    q = len(setting.design.responses)
    likelihood = SummedLikelihood(setting.x, q, setting.dependence, totals, False)
    posterior = Posterior(likelihood, likelihood.problem([]), np.empty(0), theta)
    lags = setting.expected_lags(posterior)
    return least_squares.triangular(posterior.whiten(setting.x), posterior.whiten(lags))
