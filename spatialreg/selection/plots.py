"""The figures of a selection."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg.errors import plural
from spatialreg.regression import plots as regression
from spatialreg.regression.analysis import Analysis
from spatialreg.report import drawing
from spatialreg.report.content import Panel
from spatialreg.results.inference import Coefficients
from spatialreg.results.panels import coefficient_panels, column_scales
from spatialreg.selection.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 20
# Beyond these sizes an axis turns logarithmic, so that one strong term does not flatten the rest.
_LINEAR_EVIDENCE = 30
_LINEAR_BIC = 100
_COMPRESSED = " The scale is logarithmic above 2."


def panels(findings: Findings, refit: Analysis, intervals: pd.DataFrame | None) -> list[Panel]:
    """Any intervals of ``selective()``, the ranking, the criterion, and the refit's figures."""
    found = [] if intervals is None else _selective(intervals, refit)
    found += [_ranking(findings), _curve(findings)]
    for panel in regression.panels(refit, estimates=intervals is None):
        warning = " They ignore the selection." if panel.kind == "estimates" else ""
        found.append(replace(panel, caption=panel.caption + warning))
    return found


def _selective(intervals: pd.DataFrame, refit: Analysis) -> list[Panel]:
    terms = tuple(dict.fromkeys(intervals["term"]))
    estimate, low, high = (
        intervals[name].to_numpy().reshape(len(refit.responses), len(terms)).T
        for name in ("estimate", "conf_low", "conf_high")
    )
    found = Coefficients(terms, refit.responses, estimate, np.diag(intervals["std_error"] ** 2))
    scales = column_scales(refit.setting.design.x, refit.setting.design.columns)
    caption = "The intervals allow for the selection."
    if refit.spills_over:
        caption += " These are coefficients, without what passes between neighbours."
    return coefficient_panels(found, scales, (low, high), caption)


def _compress(ax: Axes, axis: str) -> None:
    ax.set(**{f"{axis}scale": "symlog"})
    getattr(ax, f"{axis}axis").set_major_formatter("{x:,.0f}")


def _ranking(findings: Findings) -> Panel:
    ranking = findings.ranking()[:_MOST_BARS]
    tested = "log_p" in ranking
    lengths = (-ranking["log_p"] / np.log(10) if tested else ranking["xi"]).to_numpy()
    compressed = tested and lengths.max() > _LINEAR_EVIDENCE

    def draw(ax: Axes) -> None:
        rows = np.arange(len(ranking))
        chosen = ranking["selected"].to_numpy()
        if chosen.any():
            ax.barh(rows[chosen], lengths[chosen], color=drawing.COLOURS[0], label="selected")
        if not chosen.all():
            style: dict[str, Any] = {"facecolor": "none", "edgecolor": drawing.GREY}
            ax.barh(rows[~chosen], lengths[~chosen], label="left out", **style)
        ax.set_yticks(rows, [drawing.short(name, 24) for name in ranking.index])
        ax.set_ylim(len(rows) - 0.4, -0.6)
        ax.grid(False, axis="y")
        ax.set_xlabel("Evidence for the term, −log10 p" if tested else "ξ without the term")
        if compressed:
            _compress(ax, "x")
        ax.legend(loc="lower right")

    count = len(findings.candidates)
    alt = f"A bar for each candidate, led by {ranking.index[0]}. Selected: {findings.m} of {count}."
    caption = "A longer bar means that more is lost without the term, given the others."
    caption += _COMPRESSED if compressed else ""
    if count > _MOST_BARS:
        caption += f" The best {_MOST_BARS} of {count:,} are shown."
    return Panel("ranking", "Ranking of the candidates", alt, draw, caption)


def _curve(findings: Findings) -> Panel:
    table = findings.cuts()
    by_bic = findings.options.by_tests
    values = table["criterion"] - by_bic * table["criterion"].min()
    compressed = by_bic and values.max() > _LINEAR_BIC

    def draw(ax: Axes) -> None:
        label = "BIC, less its minimum" if by_bic else "Penalised ξ"
        if compressed:
            _compress(ax, "y")
        drawing.selection_curve(ax, table["m"], values, findings.m, "Number of terms m", label)

    alt = f"The criterion against the number of terms. The choice is {plural(findings.m, 'term')}."
    caption = "Terms enter in the order of the ranking. Lower is better."
    caption += " A gap of a few units is weak evidence." if by_bic else ""
    caption += _COMPRESSED if compressed else ""
    return Panel("selection", "Choice of the number of terms", alt, draw, caption)
