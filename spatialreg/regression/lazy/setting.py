"""What a formula, a Dask DataFrame and the options amount to, or why they cannot be distributed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from spatialreg import progress
from spatialreg.blocks import accumulate, add
from spatialreg.data.tables import column_or_level
from spatialreg.dependence.models import INDEPENDENT
from spatialreg.errors import SpatialRegError, check_choice, check_flag, warn
from spatialreg.formula import Formula, parse
from spatialreg.formula.lazy import LazyDesign, build_lazy_design, with_text_names
from spatialreg.likelihood import least_squares
from spatialreg.options import SPATIAL_MODELS, with_defaults
from spatialreg.regression.lazy.blocks import PartialSetting, Template
from spatialreg.regression.lazy.shuffle import Shuffled
from spatialreg.regression.lazy.survey import coordinate_names, survey
from spatialreg.regression.robust import read_robust
from spatialreg.regression.setting import CROWDED, Setting, choose_model
from spatialreg.regression.sites import Sites
from spatialreg.results.call import Call
from spatialreg.spatial.outline import PanelOutline
from spatialreg.spatial.periods import panel_keys
from spatialreg.spatial.space import Space
from spatialreg.terms import learn_terms, path_columns

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class LazySetting:
    """A lazy design, and what makes a setting of each block of its rows.

    `sample` has a few of the rows, in a space that counts them all. A panel's rows are `shuffled`.
    """

    design: LazyDesign
    sample: PartialSetting
    template: Template
    shuffled: Shuffled | None = None

    @property
    def blocks(self) -> list[Any]:
        """The delayed tables."""
        return self.design.frame.to_delayed() if self.shuffled is None else self.shuffled.blocks

    def gather(
        self,
        summarise: Callable[[PartialSetting], T],
        combine: Callable[[T, T], T] = add,
    ) -> T:
        """Summarise each block's complete rows and combine them, in one pass."""
        of_block = partial(_summarise, self.template, summarise)
        with progress.showing(self.sample.progress):
            return accumulate(of_block, self.blocks, combine)

    def keep(self, terms: Iterable[str]) -> LazySetting:
        """The setting of only these ordinary terms, on the same rows."""
        design = self.design.keep(terms)
        template = replace(self.template, encoder=design.encoder)
        sample: Any = self.sample.keep(terms)
        return replace(self, design=design, sample=sample, template=template)

    def factor(self) -> np.ndarray:
        """The triangular factor of [1, X, Y], in one pass. The ones give the means."""
        return self.gather(factor_of, least_squares.merge)


def _summarise(
    template: Template, summarise: Callable[[PartialSetting], T], table: pd.DataFrame
) -> T | None:
    setting = template.on(table)
    return None if setting is None else summarise(setting)


def responses_of(setting: Setting) -> np.ndarray:
    """Y less any offset, and then its lags."""
    y = setting.design.y
    return np.hstack([y - setting.offset, setting.dependence.filter.lags(y)])


def factor_of(setting: Setting, *more: np.ndarray) -> np.ndarray:
    """The triangular factor of ones, the fixed columns, the responses and any other columns."""
    ones = np.ones((len(setting.x), 1))
    return least_squares.triangular(ones, setting.x, responses_of(setting), *more)


def refuse(subject: str, remedy: str) -> NoReturn:
    """Say that something needs the rows in memory."""
    raise SpatialRegError(
        f"{subject} cannot be distributed, and the data will not be pulled into memory. "
        f"{remedy}, or pass data.compute()."
    )


def _check(formula: Formula, options: Mapping[str, Any]) -> None:
    """Refuse what cannot be had from sums, before any row is read."""
    spatial = options["spatial"]
    if spatial is not None:
        check_choice("spatial", spatial, SPATIAL_MODELS)
    located = options["coords"] is not None or options["w"] is not None
    for label in path_columns(formula).values():
        refuse(f"The term {label}", "Leave it out")
    if formula.method == "selection":
        for name in ("panel", "reml"):
            if options[name]:
                refuse(f"select() with {name}=", "Leave it out")
        if formula.penalized or formula.offsets:
            refuse("select() beside a penalised term or an offset", "Keep to ordinary terms")
    if spatial == "matern":
        refuse('spatial="matern"', 'In a panel use "error" or "lag"')
    if options["panel"] is None and (spatial not in (None, "none") or (located and not spatial)):
        refuse(
            "A spatial model of one map",
            'Pass panel= if sites are seen repeatedly, or spatial="none"',
        )
    if options["cov_type"] in ("conley", "cluster"):
        refuse(f'cov_type="{options["cov_type"]}"', 'Use "HC1" or, with panel=, "panel"')
    if options["weights"] is not None:
        refuse("weights=", "Leave it out")


def prepare_lazy(call: Call) -> LazySetting:
    """Read a call whose table is a Dask DataFrame."""
    formula = parse(call.formula or "", call.context)
    options = with_defaults(call.options)
    _check(formula, options)
    with progress.showing(options["progress"]):
        return _prepare(call, formula, options)


def _prepare(call: Call, formula: Formula, options: Mapping[str, Any]) -> LazySetting:
    in_panel = options["panel"] is not None
    robust = read_robust(options["cov_type"], options["cov_kwds"], False, False, in_panel)
    reml = None if options["reml"] is None else check_flag("reml", options["reml"])
    frame = with_text_names(call.table)
    roles = list(coordinate_names(options["coords"]))
    if in_panel:
        for name in roles:
            column_or_level(frame._meta.reset_index(drop=True), name, "coords")
        roles += [str(key.name) for key in panel_keys(options["panel"], frame._meta)]
    design = build_lazy_design(
        formula, frame, missing=options["missing"], context=call.context, exclude=roles
    )
    if design.lagged:
        refuse("W()", "Make the lag a column of the frame")
    terms = learn_terms(design, dict(call.settings))
    for term in terms:
        if term.candidates:
            refuse(f"The term {term.label}", "Leave it out")
    if not in_panel:
        space = Space(None, None, 1, True, np.broadcast_to(0.0, (design.nobs, 1)))
        independent = INDEPENDENT.on(space)
        sample = PartialSetting(call, design.sample, independent, Sites(), terms, robust, reml)
        return LazySetting(design, sample, Template(design.encoder, terms, INDEPENDENT, robust))

    frame = with_columns(frame, [*design.frame.columns, *roles])
    found = survey(call, options, design.encoder, frame)
    model = choose_model(formula, options, found.given)
    keys = found.runs.keys
    if robust is not None and robust.name == "panel":
        groups = (np.arange(len(found.panel.sites)), np.arange(len(found.panel.periods)))
        robust = replace(robust, groups=groups, group_names=keys)
    # The patterns of the sites are known only after a pass over the shuffled rows.
    dependence = model.on(PanelOutline(found.space, found.panel, {}))
    sample = PartialSetting(call, design.sample, dependence, found.given, terms, robust, reml)
    if sample.crowded:
        warn(CROWDED)
    frame = with_columns(frame, [*design.frame.columns, *keys])
    shuffled = Shuffled.of(frame, keys, found.runs.of, found.runs.count)
    template = Template(design.encoder, terms, model, robust, found)
    return LazySetting(design, sample, template, shuffled)


def with_columns(frame: Any, names: Iterable[str]) -> Any:
    """Keep those of these columns that a frame has."""
    return frame[[name for name in dict.fromkeys(names) if name in frame.columns]]
