"""The figures of a regression."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spatialreg.regression import space_time, tables
from spatialreg.regression.analysis import Analysis
from spatialreg.report import drawing
from spatialreg.report.content import Panel
from spatialreg.results.inference import Coefficients
from spatialreg.results.panels import coefficient_panels, column_scales
from spatialreg.spatial.panel import panel_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RESPONSES = 6


def panels(fitted: Analysis, estimates: bool = True) -> list[Panel]:
    """What the terms found, and for each response its fit, its dependence and its residuals."""
    shown = range(min(len(fitted.responses), _MOST_RESPONSES))
    found = [_selection(fitted)] if fitted.fit.choices else []
    for part in fitted.parts:
        if part.blocks:
            found += part.term.panels(fitted.effects.of(part))
    found += _estimates(fitted) if estimates else []
    found += [_fitted(fitted, j) for j in shown]
    if fitted.dependence.model.needs == "distances":
        found += space_time.field_panels(fitted, shown)
    if panel_of(fitted.setting.space) is not None:
        return [*found, *space_time.panel_panels(fitted, shown)]
    return [*found, *(_residuals(fitted, j) for j in shown)]


def _selection(fitted: Analysis) -> Panel:
    orders = {part.term.label: part.m for part in fitted.parts if part.choice is not None}

    def draw(ax: Axes) -> None:
        terms = tables.selection(fitted).groupby("term", sort=False)
        for label, rows in terms:
            excess = rows["criterion"] - rows["criterion"].min()
            name = drawing.short(label) if len(terms) > 1 else None
            axes = "Signature order m", "Criterion, less its minimum"
            drawing.selection_curve(ax, rows["m"], excess, orders[label], *axes, name)

    chosen = ", ".join(f"order {m} for {label}" for label, m in orders.items())
    alt = f"The criterion against the signature order. It is least at {chosen}."
    caption = (
        "Lower is better, and a gap of a few units is weak evidence. The criterion compares "
        "orders only, and is not the AIC."
    )
    return Panel("selection", "Choice of the order", alt, draw, caption)


def _estimates(fitted: Analysis) -> Iterator[Panel]:
    """The coefficients with their intervals, or the total impacts where terms spill over."""
    design = fitted.setting.unlagged
    names = [design.lagged.get(j, name) for j, name in enumerate(design.columns)]
    scales = column_scales(design.x, names)
    if not fitted.spills_over:
        yield from coefficient_panels(fitted.coefficients, scales)
        return
    impacts = fitted.impacts
    q = len(fitted.responses)
    terms = tuple(dict.fromkeys(impacts.index.get_level_values("term")))
    totals = impacts["total"].to_numpy().reshape(q, len(terms)).T
    df = (
        fitted.coefficients.each_df[design.intercept : len(names)].astype(float).min(initial=np.inf)
    )
    found = Coefficients(terms, fitted.responses, totals, np.diag(impacts["total_se"] ** 2), df)
    caption = "These are total impacts, with all that passes between neighbours."
    yield from coefficient_panels(found, scales, caption=caption)


def _fitted(fitted: Analysis, j: int) -> Panel:
    name = fitted.responses[j]
    observed = fitted.setting.design.y[:, j]
    values = fitted.values[:, j]
    draw = partial(drawing.fitted_against_observed, fitted=values, observed=observed, name=name)
    alt = f"Observed against fitted {name}. R-squared is {fitted.rsquared[j]:.2f}."
    caption = "A perfect fit would lie on the dashed line."
    return Panel("fitted", f"Observed and fitted {name}", alt, draw, caption)


def _residuals(fitted: Analysis, j: int) -> Panel:
    sites = fitted.setting.space.coordinates
    name = fitted.responses[j]
    errors = fitted.residuals[:, j]
    label = f"Residual of {name}"
    title = f"Residuals of {name}"
    if sites is not None:
        alt = f"A map of the residuals of {name}, from {errors.min():.3g} to {errors.max():.3g}."
        caption = "Patches of one colour would show dependence that the model has left."
        return Panel("residuals", title, alt, space_time.mapped(sites, errors, label), caption)

    def draw(ax: Axes) -> None:
        axes = (f"Fitted {name}",)
        drawing.site_map(ax, fitted.values[:, j], errors, label, axes, False, centred=True)

    alt = f"The residuals of {name} against its fitted values."
    caption = "A curve or a funnel would show what the model misses."
    return Panel("residuals", title, alt, draw, caption)
