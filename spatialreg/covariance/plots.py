"""The figures of a covariance result."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg.covariance.common import CommonFitted
from spatialreg.covariance.fitted import Fitted
from spatialreg.covariance.words import TITLES
from spatialreg.data.cells import as_floats
from spatialreg.data.dates import as_dates
from spatialreg.report.content import Panel
from spatialreg.report.drawing import (
    COLOURS,
    GREY,
    heat_map,
    line_of_equality,
    selection_curve,
    short,
    site_map,
)
from spatialreg.results.panels import coefficient_panels, column_scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COMPONENTS = 3
_CURVES = 40
_SIDE = 250
_STYLES = ("-", "--", "-.", ":")


def panels(result: CommonFitted) -> list[Panel]:
    """List the figures: the two covariances, the choice, the components, and a check of the fit."""
    flat = len(result.layout.system.names) == 1
    found = [*_matrices(result), *_choice(result), *(_lines if flat else _maps)(result)]
    found += term_panels(result)
    if flat:
        return found
    alt = "The fitted variance at each point against the sample variance."
    caption = "Points below the line have variance that the estimate leaves out."
    draw = partial(_variances, result)
    return [*found, Panel("variance", "Fitted and sample variances", alt, draw, caption)]


def term_panels(result: Fitted) -> list[Panel]:
    """Draw the terms of the mean, with their intervals."""
    design = result.layout.design
    if design is None:
        return []
    return coefficient_panels(result.coefficients, column_scales(design.x, design.columns))


def _matrices(result: CommonFitted) -> list[Panel]:
    fit = result.fit
    process = result.process
    step = -(-len(fit.sampled) // _SIDE)
    shown = process.observed()[fit.sampled[::step]]
    sample = fit.sample[::step, ::step]
    fitted = process.kernel.matrix(shown, shown)
    limits = _colour_limits(sample, fitted)
    values = result.labels[shown.ids].get_level_values(result.layout.system.order[0])
    caption = "Both matrices have the same colour scale."
    if len(sample) < len(fit.q):
        caption += f" They show {len(sample):,} of the {len(fit.q):,} points."
    return [
        Panel(
            "covariance",
            f"{kind} covariance",
            f"Heat map of the {kind.lower()} covariance between each pair of points.",
            partial(_matrix, result, values, matrix, limits),
            caption if kind == "Fitted" else "Each pair of points on its own, with no smoothing.",
        )
        for kind, matrix in (("Sample", sample), ("Fitted", fitted))
    ]


def _matrix(
    result: Fitted, values: pd.Index, matrix: np.ndarray, limits: tuple[float, float], ax: Axes
) -> None:
    """Draw a matrix whose rows have these values of the first coordinate."""
    system = result.layout.system
    centred = limits[0] == -limits[1]
    name = system.names[system.order[0]]
    label = name if len(system.names) == 1 else f"Points in order of {name}"
    heat_map(ax, matrix, "Covariance", label, label, centred=centred, limits=limits)
    dated = system.dates[system.order[0]]
    ticks = np.arange(0, len(values), max((len(values) - 1) // (2 if dated else 4), 1))
    texts = [
        f"{v:%Y-%m-%d}" if dated else f"{v:.{4 if abs(v) < 1e3 else 7}g}" for v in values[ticks]
    ]
    ax.set_xticks(ticks, texts)
    ax.set_yticks(ticks, texts)


def _colour_limits(*matrices: np.ndarray) -> tuple[float, float]:
    low = min(matrix.min() for matrix in matrices)
    high = max(matrix.max() for matrix in matrices)
    return (-high, high) if low < -0.2 * high else (low, high)


def covariance_surface(result: Fitted, ax: Axes, t: np.ndarray, matrix: np.ndarray) -> None:
    """Draw a covariance between evenly spaced times."""
    low, high = _colour_limits(matrix)
    limits = (min(low, 0), high)
    system = result.layout.system
    if system.dates[0]:
        _matrix(result, as_dates(t), matrix, limits, ax)
        return
    name = system.names[0]
    extent = (t[0], t[-1], t[0], t[-1])
    heat_map(ax, matrix, "Covariance", name, name, extent, centred=low == -high, limits=limits)


def _choice(result: CommonFitted) -> list[Panel]:
    if result.options.m is not None:
        return []
    found = [
        Panel(
            "selection",
            "Contrast and criterion",
            f"The contrast and the criterion of the {TITLES[result.basis]} basis against m, "
            f"with m = {result.m} ringed.",
            partial(_contrast, result),
            "The contrast is the distance from the sample covariance. The criterion adds the "
            "penalty for noise.",
        ),
    ]
    if len(set(result.fit.candidates.basis)) > 1:
        alt = "The criterion of each basis against m, with the least ringed."
        draw = partial(_bases, result)
        found.append(Panel("selection", "The bases compared", alt, draw, "Lower is better."))
    return found


def _scale(ax: Axes, criterion: Any) -> None:
    if criterion.max() > 30 * criterion.min() > 0:
        ax.set_yscale("log")
        ax.set_ylim(criterion.min() / 10, criterion.max() * 2)


def _contrast(result: CommonFitted, ax: Axes) -> None:
    table = result.selection[lambda frame: frame.basis == result.basis]
    selection_curve(ax, table.m, table.criterion, result.m, "m", "Squared distance", "criterion")
    ax.plot(table.m, table.contrast, linestyle="--", color=GREY, label="contrast")
    _scale(ax, table.criterion)
    ax.legend()


def _bases(result: CommonFitted, ax: Axes) -> None:
    table = result.selection
    for name, own in table.groupby("basis", sort=False):
        chosen = result.m if name == result.basis else None
        selection_curve(ax, own.m, own.criterion, chosen, "m", "Criterion", TITLES[str(name)])
    if table.criterion.max() > 30 * table.criterion.min() > 0:
        ax.set_yscale("log")


def time_axis(result: Fitted, ax: Axes, t: np.ndarray) -> np.ndarray:
    """Label the horizontal axis with the one coordinate, and give some of its values to draw."""
    system = result.layout.system
    ax.set_xlabel(short(system.names[0]))
    if not system.dates[0]:
        return t
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return as_dates(t).to_numpy()


def _along(result: Fitted, ax: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Give the order of the points, and their sorted coordinate."""
    t = result.process.points[:, 0]
    order = np.argsort(t)
    return order, time_axis(result, ax, t[order])


def component_panel(result: Fitted) -> Panel:
    """Draw the leading eigenfunctions along the one coordinate."""
    return Panel(
        "components",
        "Leading components",
        "The leading eigenfunctions along the coordinate, with their shares of the variance.",
        partial(_component_lines, result),
        "Each is scaled to one standard deviation, in the units of the response.",
    )


def _lines(result: CommonFitted) -> list[Panel]:
    return [
        component_panel(result),
        Panel(
            "curves",
            "The mean",
            "The mean along the coordinate, with two standard deviations.",
            partial(mean_band, result),
            "Any terms are at their average.",
        ),
        Panel(
            "curves",
            "Replicates about their mean",
            "Deviations of replicates from the mean, with two fitted standard deviations.",
            partial(_curves, result),
            f"Up to {_CURVES} replicates are shown.",
        ),
    ]


def _component_lines(result: Fitted, ax: Axes) -> None:
    values, vectors = result.spectrum
    order, t = _along(result, ax)
    for k in range(min(_COMPONENTS, len(values))):
        label = f"pc{k + 1} ({result.shares[k]:.0%})"
        ax.plot(
            t, np.sqrt(values[k]) * vectors[order, k], _STYLES[k], color=COLOURS[k], label=label
        )
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_ylabel(f"Change in {short(result.layout.response)}")
    ax.legend()


def mean_band(result: Fitted, ax: Axes) -> None:
    """Draw the mean, and two standard deviations of a value about it."""
    order, t = _along(result, ax)
    mean = result.mean[order]
    reach = 2 * np.sqrt(result.variances[order])
    ax.plot(t, mean, color=COLOURS[0], lw=2, label="mean")
    ax.fill_between(t, mean - reach, mean + reach, color=COLOURS[0], alpha=0.15, label="± 2 sd")
    ax.set_ylabel(short(result.layout.response))
    ax.legend()


def _curves(result: CommonFitted, ax: Axes) -> None:
    fit = result.fit
    process = result.process
    order, t = _along(result, ax)
    deviations = as_floats(result.layout.curves.sample(_CURVES))[:, fit.kept] - fit.mean
    reach = 2 * np.sqrt(process.kernel.variances(process.observed()))[order]
    ax.fill_between(t, -reach, reach, color=COLOURS[0], alpha=0.2, label="± 2 fitted sd")
    marker = "" if fit.gaps is None or len(t) > 100 else "."
    ax.plot(t, deviations[:, order].T, color=GREY, linewidth=0.6, alpha=0.7, marker=marker, ms=2)
    ax.set_ylabel(f"{short(result.layout.response)} less its mean")
    ax.legend()


def _maps(result: CommonFitted) -> list[Panel]:
    system = result.layout.system
    values, vectors = result.spectrum
    names = [system.names[axis] for axis in system.order]
    caption = "One standard deviation of the component, in the units of the response."
    if len(names) == 3:
        caption += f" Averaged over {names[2]}."
    sites, site = np.unique(result.process.points[:, :2], axis=0, return_inverse=True)
    site = site.ravel()
    found = []
    for k in range(min(_COMPONENTS, len(values))):
        shades = np.sqrt(values[k]) * np.bincount(site, vectors[:, k]) / np.bincount(site)
        draw = partial(
            site_map,
            xy=sites,
            values=shades,
            label=f"Change in {result.layout.response}",
            axis_names=names,
            latlon=system.is_geographic,
            centred=shades.min() < 0 < shades.max(),
        )
        title = f"Component {k + 1} ({result.shares[k]:.1%} of the variance)"
        found.append(Panel("components", title, f"Map of component {k + 1}.", draw, caption))
    return found


def _variances(result: CommonFitted, ax: Axes) -> None:
    process = result.process
    sample = result.fit.variances
    fitted = process.kernel.variances(process.observed())
    ax.scatter(sample, fitted, s=18 if len(sample) <= 600 else 6, alpha=0.7, color=COLOURS[0], lw=0)
    line_of_equality(ax, sample, fitted)
    ax.set(xlabel="Sample variance", ylabel="Fitted variance")
