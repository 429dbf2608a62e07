"""What a formula, a table and the options amount to. Selection starts from it too."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.tables import as_table, column_or_level
from spatialreg.dependence.composed import Dependence, Model
from spatialreg.dependence.models import INDEPENDENT, MODELS
from spatialreg.errors import SpatialRegError, check_choice, check_flag, warn
from spatialreg.formula import Design, Formula, build_design, parse
from spatialreg.formula.checks import check_response
from spatialreg.likelihood.posterior import Posterior
from spatialreg.options import with_defaults
from spatialreg.regression.by_row import read_case_weights, read_clusters
from spatialreg.regression.robust import Robust, read_robust, robust_notes
from spatialreg.regression.sites import Sites, read_sites
from spatialreg.results.call import Call
from spatialreg.spatial.coordinates import Coordinates
from spatialreg.spatial.geometry import geometry_of
from spatialreg.spatial.panel import panel_of
from spatialreg.spatial.space import Space
from spatialreg.terms import PenalizedTerm, learn_terms, storable, unusable_rows

CROWDED = (
    "Most of a row's nearest neighbours are other rows at its own place, so dependence may come "
    "from repetition alone, and is no evidence about nearby sites. If sites are seen repeatedly, "
    "pass panel=(site, period)."
)
# A spatial model with more fixed columns than this, and than this share of its rows, takes REML.
_MANY_COLUMNS = 10
_MANY_COLUMNS_SHARE = 1 / 20


@dataclass(frozen=True, eq=False)
class Setting:
    """A design, its penalised terms and its dependence.

    `unlagged` is the design before the weights act on its ``W()`` columns. `restricted` is the
    option ``reml``. `sites` and `case_weights` cover every input row.
    """

    call: Call
    unlagged: Design
    dependence: Dependence
    sites: Sites
    terms: tuple[PenalizedTerm, ...] = ()
    robust: Robust | None = None
    restricted: bool | None = None
    case_weights: np.ndarray | None = None
    on_robust: tuple[str, ...] = ()

    @cached_property
    def design(self) -> Design:
        lagged = list(self.unlagged.lagged)
        if not lagged:
            return self.unlagged
        x = self.unlagged.x.copy()
        x[:, lagged] = self.space.weights @ x[:, lagged]
        return replace(self.unlagged, x=x)

    @cached_property
    def x(self) -> np.ndarray:
        """The fixed columns: the design's, and then those that the terms leave unpenalised."""
        free = [term.free for term in self.terms if term.free.shape[1]]
        return np.hstack([self.design.x, *free]) if free else self.design.x

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the fixed columns."""
        return (*self.design.columns, *(name for term in self.terms for name in term.free_names))

    @property
    def offset(self) -> np.ndarray | float:
        return 0.0 if self.design.offset is None else self.design.offset

    @property
    def reml(self) -> bool:
        """Whether the likelihood is the restricted one."""
        if self.restricted is not None:
            return self.restricted
        many = len(self.columns) > max(_MANY_COLUMNS, _MANY_COLUMNS_SHARE * self.space.size)
        wanted = self.sites.panel is not None or any(term.wants_reml for term in self.terms)
        return wanted or (many and self.dependence.spatial)

    @property
    def space(self) -> Space:
        return self.dependence.space

    @property
    def coordinates(self) -> Coordinates | None:
        return self.sites.coordinates

    @property
    def uses_weights(self) -> bool:
        return self.dependence.uses_weights or bool(self.unlagged.lagged)

    @property
    def crowded(self) -> bool:
        """Whether the dependence mostly joins rows at one place."""
        return self.dependence.spatial and self.space.crowded

    @property
    def ordinary(self) -> bool:
        """Whether least squares gives the whole fit."""
        special = self.dependence.spatial or self.terms or self.robust or self.reml
        return not special and self.dependence.errors.case_weights is None

    @property
    def islands(self) -> pd.Index:
        """The labels of the rows that have no neighbour."""
        return self.design.index[self.space.islands]

    @property
    def progress(self) -> bool | None:
        return self.call.options["progress"]

    def expected_lags(self, posterior: Posterior) -> np.ndarray:
        """The mean of W Y, given the trend."""
        mean_filter = self.dependence.filter
        return mean_filter.lags(mean_filter.solve(posterior.theta, posterior.trend + self.offset))

    def regress_expected_lags(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of that mean on the regressors, and the squares that they leave."""
        lags = self.expected_lags(posterior)
        slopes = posterior.regress(posterior.whiten(lags))
        rest = posterior.whiten(lags - posterior.regressors.times(slopes))
        return slopes, rest.T @ rest

    def keep(self, terms: Iterable[str]) -> Setting:
        """The setting of only these ordinary terms, on the same rows and all else as it is."""
        terms = tuple(terms)
        design = self.unlagged.keep(terms)
        arrays = {**self.call.arrays, "kept": (self.call.formula, terms)}
        call = replace(self.call, formula=design.formula.text, arrays=arrays)
        return replace(self, call=call, unlagged=design)


def prepare(call: Call) -> Setting:
    """Read a call whose options are keywords of `spatialreg.fit`, but for the context."""
    if "kept" in call.arrays:
        arrays = dict(call.arrays)
        whole, kept = arrays.pop("kept")
        return prepare(replace(call, formula=whole, arrays=arrays)).keep(kept)
    formula = parse(call.formula or "", call.context)
    table = as_table(call.table, formula.text)
    options = with_defaults(call.options)
    del options["context"]
    sites = read_sites(call, table, options)
    model = choose_model(formula, options, sites)
    located = sites.coordinates is not None
    panel = sites.panel is not None
    robust = read_robust(
        options["cov_type"], options["cov_kwds"], model is not INDEPENDENT, located, panel
    )
    by_row = _by_row(table, options, robust)
    design = _design(call, formula, table, options, sites, by_row)
    settings = dict(call.settings)
    space = sites.space(design.used, design.y, options, settings)
    if design.lagged and not space.located:
        raise SpatialRegError("W() needs to know which rows are neighbours. Pass coords= or w=.")
    robust = robust and _with_groups(robust, by_row["groups"], design.used, space)
    weights = by_row["weights"][0].to_numpy() if by_row["weights"] else None
    record = _record(
        replace(call, options=options, settings=settings), table, design, sites, by_row
    )
    setting = Setting(
        call=record,
        unlagged=design,
        dependence=model.on(space, None if weights is None else weights[design.used]),
        sites=sites,
        terms=learn_terms(design, settings),
        robust=robust,
        restricted=None if options["reml"] is None else check_flag("reml", options["reml"]),
        case_weights=weights,
        on_robust=tuple(robust_notes(robust, space)),
    )
    if setting.crowded:
        warn(CROWDED)
    return setting


def choose_model(formula: Formula, options: Mapping[str, Any], sites: Sites) -> Model:
    """Settle which model of dependence is meant, and check that it has what it needs."""
    name = options["spatial"]
    has_coordinates = sites.coordinates is not None
    located = has_coordinates or sites.weights is not None
    if options["latlon"] and not has_coordinates:
        raise SpatialRegError(
            "latlon=True describes coordinates, and there are none. Pass coords=."
        )
    if name is None and not located:
        return INDEPENDENT
    if name is None and formula.method == "regression":
        name = "lag"
    elif name is None:
        name = "matern" if has_coordinates else "error"
    model = MODELS[check_choice("spatial", name, list(MODELS))]
    if model.needs == "distances" and not has_coordinates:
        raise SpatialRegError(
            f'spatial="{name}" needs distances. Pass coords=, or use spatial="error" with w=.'
        )
    if model.needs and not located:
        raise SpatialRegError(
            f'spatial="{name}" needs to know which rows are neighbours. Pass coords= or w=.'
        )
    return model


def _by_row(
    table: pd.DataFrame, options: Mapping[str, Any], robust: Robust | None
) -> dict[str, list[pd.Series]]:
    """Read the case weights and the clusters."""
    weights = options["weights"]
    clustered = robust is not None and robust.name == "cluster"
    return {
        "weights": [] if weights is None else [read_case_weights(weights, table)],
        "groups": read_clusters(options["cov_kwds"]["groups"], table) if clustered else [],
    }


def _design(
    call: Call,
    formula: Formula,
    table: pd.DataFrame,
    options: Mapping[str, Any],
    sites: Sites,
    by_row: Mapping[str, list[pd.Series]],
) -> Design:
    given = [column for columns in by_row.values() for column in columns]
    gaps = unusable_rows(formula, table) | sites.gaps
    for column in given:
        gaps[str(column.name)] = column.isna().to_numpy() | gaps.get(str(column.name), False)
    if "held_out" in call.arrays:
        gaps["held out"] = call.arrays["held_out"]
    geometry = geometry_of(table)
    roles = [*sites.named, *(options["panel"] or ()), *(str(column.name) for column in given)]
    design = build_design(
        formula,
        table,
        missing=options["missing"],
        context=call.context or None,
        also=gaps,
        exclude=roles if geometry is None else [*roles, geometry.name],
    )
    check_response(design.y, design.responses)
    return design


def _with_groups(
    robust: Robust, clusters: list[pd.Series], used: np.ndarray, space: Space
) -> Robust:
    panel = panel_of(space)
    if robust.name == "panel" and panel is not None:
        names = (str(panel.sites.name), str(panel.periods.name))
        return replace(robust, groups=(panel.site, panel.period), group_names=names)
    groups = tuple(pd.factorize(column[used], sort=True)[0] for column in clusters)
    return replace(robust, groups=groups, group_names=tuple(str(c.name) for c in clusters))


def _record(
    call: Call,
    table: pd.DataFrame,
    design: Design,
    sites: Sites,
    by_row: Mapping[str, list[pd.Series]],
) -> Call:
    """Keep only what rebuilds the model, in forms that can be saved."""
    options = dict(call.options)
    arrays: dict[str, Any] = {}
    sites.record(options, arrays)
    names = [*sites.named, *(options["panel"] or ())]
    if isinstance(options["weights"], str):
        names.append(options["weights"])
    elif by_row["weights"]:
        options["weights"] = by_row["weights"][0].to_numpy()
    if options["cov_kwds"] is not None:
        options["cov_kwds"] = dict(options["cov_kwds"])
    if by_row["groups"]:
        given = options["cov_kwds"]["groups"]
        named = tuple(str(column.name) for column in by_row["groups"])
        if isinstance(given, str) or (
            isinstance(given, tuple | list) and isinstance(given[0], str) and tuple(given) == named
        ):
            names += named
        else:
            codes = np.column_stack([pd.factorize(c, sort=True)[0] for c in by_row["groups"]])
            options["cov_kwds"]["groups"] = np.where(codes < 0, np.nan, codes)
    extra = [name for name in dict.fromkeys(names) if name not in design.table.columns]
    kept = design.table.assign(**{name: column_or_level(table, name, "").array for name in extra})
    kept = storable(design.formula, kept)
    return Call(design.formula.text, kept, options, design.context, arrays, call.settings)
