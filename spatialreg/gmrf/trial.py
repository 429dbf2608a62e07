"""The factors of a trend: their means and tests, and what a variety trial's reader asks for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialreg.dependence.columns import as_dense
from spatialreg.formula.variables import find_labels
from spatialreg.gmrf.fitting import Fit
from spatialreg.gmrf.mixture import Mixture
from spatialreg.gmrf.tabular import TableSource
from spatialreg.likelihood.mixed import fit_mixed
from spatialreg.results import means
from spatialreg.results.inference import Coefficients, FTest, wald_f

_FEWEST_TREATMENTS = 3


@dataclass(frozen=True, eq=False)
class Trend:
    """The fixed and then the random effects, their covariance, and the groups' variances.

    If the law's `nugget` is given, means are at the level of these plots, and not at that of all
    the fields that the law could give. Long ranges leave the latter almost unknown.
    """

    source: TableSource
    beta: np.ndarray
    cov: np.ndarray
    variances: np.ndarray
    nugget: float | None = None

    @property
    def df(self) -> int:
        return self.source.observed - len(self.source.terms)

    def _weights(self, grid: means.Grid) -> np.ndarray:
        """Give each level's mean as a combination of the effects."""
        weights = np.zeros((len(grid.levels), self.source.width))
        weights[:, : grid.x.shape[1]] = grid.x
        for group, columns in zip(self.source.groups, self.source.group_columns, strict=True):
            if group is grid.group:
                weights[:, columns] = np.eye(len(weights))
        return weights

    def means(self, factor: str, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the adjusted means of a fixed factor, or the shrunken ones of a random one."""
        groups = self.source.groups
        grid = means.reference_grid(self.source.design, factor, groups)
        weights = self._weights(grid)
        variance = None if grid.group is None else self.variances[groups.index(grid.group)]
        level = noise = 0.0
        if self.nugget is not None:
            # The plots' mean, plus a contrast. The noise in the mean is uncorrelated with that.
            weights -= self.source.x.mean(axis=0)
            level = self.source.values().mean()
            noise = self.nugget / self.source.observed
        cov = weights @ self.cov @ weights.T + noise
        return means.tabulate(grid, level + weights @ self.beta, cov, self.df, alpha, variance)

    def tests(self) -> dict[str, FTest]:
        """Test that a factor's means are equal, and that each highest interaction is absent."""
        source = self.source
        design = source.design
        fixed = len(source.terms)
        estimate = self.beta[:fixed, None]
        found = Coefficients(source.terms, ("",), estimate, self.cov[:fixed, :fixed], self.df)
        factors = _lone_factors(source)
        parents = {parent for term in design.terms for parent in term.parents}
        tests = {}
        for term in design.terms:
            if term.name in factors:
                x = means.reference_grid(design, factors[term.name]).x
                matrix = x[1:] - x[0]
            elif len(term.columns) > 1 and term.name not in parents:
                matrix = np.eye(fixed)[list(term.columns)]
            else:
                continue
            tests[term.name] = wald_f(found, matrix, np.zeros(len(matrix)), "")
        return tests


def trend_of(source: TableSource, fit: Fit, averaged: bool) -> Trend:
    """Give the trend of a fit. Under an `averaged` law its means are at the field's own level."""
    trend = Trend(source, fit.beta, fit.beta_cov, fit.variances)
    if averaged and isinstance(fit.law, Mixture) and source.has_level:
        return replace(trend, nugget=fit.law.nugget)
    return trend


def unadjusted(source: TableSource) -> Trend:
    """Fit the same terms with independent plots: by least squares, or by REML if any is random."""
    blocks = [group.blocks()[0].columns for group in source.groups]
    found = fit_mixed(source.design.x, blocks, source.values())
    scale = found.sigma.item()
    cov = scale * found.root @ found.root.T
    return Trend(source, found.coefficients[:, 0], cov, scale / found.ridges)


def _lone_factors(source: TableSource) -> dict[str, str]:
    """Map each term that is one factor, on a column that no other variable reads, to its name."""
    design = source.design
    plan = design.encoder.plan
    names = {variable: name for name, variable in means.factor_names(design).items()}
    reads = [column for node in plan.variables.values() for column in plan.columns_of([node])]
    return {
        term.name: names[product[0]]
        for product, term in zip(plan.terms, design.terms, strict=True)
        if len(product) == 1 and product[0] in names
        if all(reads.count(column) == 1 for column in term.variables)
    }


@dataclass(frozen=True, eq=False)
class Treatment:
    """The factor that a trial compares. `term` is its fixed term, if it is not random.

    `columns` are those of the trend that depend on it.
    """

    name: str
    term: str | None
    levels: int
    columns: list[int]


def find_treatment(source: TableSource) -> Treatment | None:
    """Find the factor of most levels that is scattered over the plots. Blocks lie in patches."""
    design = source.design
    encoder = design.encoder
    scope = encoder.scope(design.table, design.used)
    sources = means.factor_names(design)
    candidates = []
    for term, name in _lone_factors(source).items():
        labels = find_labels(encoder.plan.variables[sources[name]], scope)
        if labels is not None and _is_scattered(source, labels.codes):
            candidates.append(Treatment(name, term, len(labels.levels), _reading(source, name)))
    for group, special in zip(source.groups, design.formula.penalized, strict=True):
        codes = as_dense(group.blocks()[0].columns).argmax(axis=1)
        if group.levels is not None and len(special.expressions) == 1:
            name = str(group.levels.name)
            if _is_scattered(source, codes):
                candidates.append(Treatment(name, None, len(group.levels), _reading(source, name)))
    return max(candidates, key=lambda treatment: treatment.levels, default=None)


def _reading(source: TableSource, name: str) -> list[int]:
    """List the trend's columns whose term reads a factor."""
    design = source.design
    plan = design.encoder.plan
    variable = means.factor_names(design).get(name)
    read = {name} if variable is None else set(plan.columns_of([plan.variables[variable]]))
    columns = [j for term in design.terms if read & set(term.variables) for j in term.columns]
    for special, own in zip(design.formula.penalized, source.group_columns, strict=True):
        if read & set(plan.columns_of(special.expressions)):
            columns += range(own.start, own.stop)
    return columns


def _is_scattered(source: TableSource, codes: np.ndarray) -> bool:
    """Tell whether, along every axis, adjacent plots share a level not much more than by chance."""
    shares = np.bincount(codes) / len(codes)
    field = source.placed(codes)
    steps = [np.diff(field, axis=axis) for axis in range(1, field.ndim)]
    same = max(np.sum(step == 0) / max(np.sum(~np.isnan(step)), 1) for step in steps)
    chance = shares @ shares
    return len(shares) >= _FEWEST_TREATMENTS and bool(same < chance + (1 - chance) / 3)
