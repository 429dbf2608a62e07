"""The figures of a fit to visits."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spatialreg.covariance import plots
from spatialreg.covariance.coordinates import named
from spatialreg.covariance.own.fitted import OwnFitted
from spatialreg.covariance.words import TITLES
from spatialreg.report.content import Panel
from spatialreg.report.drawing import COLOURS, GREY, selection_curve, short, thinned
from spatialreg.results.inference import critical_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 60
_EXAMPLES = 3
_STEPS = 120
_MOST_RESIDUALS = 3_000


def panels(result: OwnFitted) -> list[Panel]:
    """List the figures: the data, some fitted curves, the covariance, the choice, and a check."""
    response = result.layout.response
    found = []
    if len(result.fit.grid) > 1:
        found += [
            Panel(
                "curves",
                "Visits and their mean",
                f"The visits of each replicate, joined, with the mean of {response} and its band.",
                partial(_visits, result),
                f"Up to {_SHOWN} replicates are shown. The band is two fitted standard deviations "
                "of a value, with any terms at their average.",
            ),
            Panel(
                "curves",
                "Fitted curves of some replicates",
                "The visits of a low, a middle and a high replicate, with their fitted curves.",
                partial(_examples, result),
                "A low, a middle and a high replicate, each with the 95% band of its curve.",
            ),
            Panel(
                "covariance",
                "Fitted covariance",
                "Heat map of the fitted covariance between each pair of times.",
                partial(_surface, result),
                "The covariance of the smooth curves, without the noise.",
            ),
            plots.component_panel(result),
        ]
    if len(result.fit.candidates.m) > 1:
        alt = f"BIC against the number of functions, with m = {result.m} ringed."
        draw = partial(_criterion, result)
        found.append(Panel("selection", "The choice of m", alt, draw, "Lower is better."))
    alt = "What the fitted curves leave of each value, along the times."
    caption = "The noise is taken to have one variance at all times."
    found += plots.term_panels(result)
    return [*found, Panel("residuals", "Residuals", alt, partial(_residuals, result), caption)]


def _visits(result: OwnFitted, ax: Axes) -> None:
    visits = result.visits
    along = plots.time_axis(result, ax, visits.times)
    for unit in thinned(len(visits.counts), _SHOWN):
        rows = visits.rows_of(np.array([unit]))
        ax.plot(along[visits.time[rows]], visits.y[rows], ".-", color=GREY, lw=0.5, ms=3, alpha=0.6)
    plots.mean_band(result, ax)


def _typical_units(result: OwnFitted) -> np.ndarray:
    """Pick a low, a middle and a high one among the units whose visits span the most time."""
    visits = result.visits
    levels = np.bincount(visits.unit, result.deviations)
    units = np.flatnonzero(visits.spans >= np.median(visits.spans))
    units = units[np.argsort((levels / visits.counts)[units], kind="stable")]
    return units[np.unique((np.linspace(0.1, 0.9, _EXAMPLES) * len(units)).astype(int))]


def _examples(result: OwnFitted, ax: Axes) -> None:
    """Between its visits, a unit's terms are interpolated, and effects of times are left out."""
    visits = result.visits
    process = result.process
    labels = result.layout.replicate_labels()
    for unit, colour in zip(_typical_units(result), COLOURS, strict=False):
        rows = visits.rows_of(np.array([unit]))
        seen = visits.times[visits.time[rows]]
        t = np.linspace(seen[0], seen[-1], _STEPS)
        x = np.empty((_STEPS, visits.x.shape[1]))
        for k, timed in enumerate(visits.timed):
            known = (visits.times, result.timed_terms) if timed else (seen, visits.x[rows])
            x[:, k] = np.interp(t, known[0], known[1][:, k])
        places = process.locate(np.r_[t, seen][:, None])
        y = np.r_[np.full(_STEPS, np.nan), visits.y[rows]]
        done = process.curves(places, np.zeros(len(y), int), np.vstack([x, visits.x[rows]]), y)
        curve = (done.values - process.time_effects(places))[:_STEPS]
        variance = done.mean_variance - result.fit.inflation * process.effect_errors(places)
        reach = critical_value(0.05, result.fit.df) * np.sqrt(np.maximum(variance[:_STEPS], 0))
        along = plots.time_axis(result, ax, t)
        ax.plot(along, curve, color=colour, label=short(named(labels[[unit]]), 20))
        ax.fill_between(along, curve - reach, curve + reach, color=colour, alpha=0.2, lw=0)
        ax.plot(plots.time_axis(result, ax, seen), visits.y[rows], "o", color=colour, ms=4)
    ax.set_ylabel(short(result.layout.response))
    ax.legend(title=short(", ".join(result.layout.by)) or "row")


def _surface(result: OwnFitted, ax: Axes) -> None:
    t = np.linspace(result.fit.grid.min(), result.fit.grid.max(), _STEPS)
    loadings = result.process.locate(t[:, None]).features[:, : result.process.rank]
    plots.covariance_surface(result, ax, t, loadings @ loadings.T)


def _criterion(result: OwnFitted, ax: Axes) -> None:
    for name, own in result.selection.groupby("basis", sort=False):
        chosen = result.m if name == result.basis else None
        selection_curve(ax, own.m, own.criterion, chosen, "m", "BIC", TITLES[str(name)])


def _residuals(result: OwnFitted, ax: Axes) -> None:
    visits = result.visits
    curves = result.process.curves(result.places, visits.unit, visits.x, visits.y).values
    rows = thinned(len(curves), _MOST_RESIDUALS)
    along = plots.time_axis(result, ax, visits.times[visits.time[rows]])
    ax.plot(along, (visits.y - curves)[rows], "o", color=COLOURS[0], ms=3, alpha=0.4, mew=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_ylabel(f"{short(result.layout.response)} less its curve")
