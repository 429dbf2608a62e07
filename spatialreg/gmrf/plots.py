"""The figures: a trial's means and fertility, a raster's gaps, θ, and checks of the fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from spatialreg.gmrf import diagnostics, penalty
from spatialreg.gmrf.analysis import Analysis
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.sources import Targets
from spatialreg.report import drawing, uncertainty
from spatialreg.report.content import Panel
from spatialreg.report.drawing import COLOURS, GREY, short
from spatialreg.results.inference import critical_value
from spatialreg.results.panels import Predicted, map_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MEANS = 30
_MOST_TRIALS = 6
# The longest side of the picture of a field, by its number of axes.
_PICTURE = {1: 4000, 2: 400}


def panels(analysis: Analysis) -> list[Panel]:
    """List the figures that this fit has."""
    name = analysis.fit.response
    m = analysis.fit.estimate.neighbourhood.m
    shape = analysis.source.shape
    chose = len(analysis.selection()) > 1
    sampled = diagnostics.sample_shape(shape)
    part = f" The data are a part of {math.prod(sampled):,} cells." * (sampled != shape)
    field = Panel(
        "field",
        "The field",
        f"The value of {name} in each cell of the lattice.",
        partial(_field, analysis),
        "The data, with their trend."
        + " The first replicate is shown." * (shape[0] > 1)
        + " This is the middle slice of the third axis." * (len(shape) > 3)
        + " Grey cells are missing."
        * (analysis.source.observed < math.prod(shape) and len(shape) > 2),
    )
    theta = Panel(
        "theta",
        "The neighbourhood",
        f"The weight θ of each neighbour of a cell, for m = {m}.",
        partial(_stencil, analysis),
        "A cell is predicted by the sum of its neighbours with these weights."
        + " The slice through the cell itself is shown." * (len(shape) > 3),
    )
    jump = Panel(
        "jump",
        "The dimension jump",
        "The dimension of the chosen model, falling in steps as the penalty grows.",
        partial(_jump, analysis),
        "The slope heuristic doubles the constant at which the dimension drops most.",
    )
    selection = Panel(
        "selection",
        "The choice of m",
        f"The criterion of each candidate, lowest at m = {m}.",
        partial(_criterion, analysis),
        "Lower is better." + " m = 0 is far above the scale." * _first_is_far(analysis),
    )
    variogram = Panel(
        "variogram",
        "The variogram",
        "The fitted and the empirical semivariogram against the lag, along each axis.",
        partial(_variogram, analysis),
        "Lines are the model and points the detrended data. The fit aims at short lags, so the "
        f"model's sill need not be the data's variance.{part}",
    )
    fit = Panel(
        "fit",
        "Each cell from its neighbours",
        "The detrended value of each cell against its prediction from its neighbours.",
        partial(_fit, analysis),
        f"Points far from the line are cells unlike their neighbours.{part}",
    )
    if analysis.treatment:
        return [*_trial_panels(analysis), field, variogram]
    return [
        field,
        *(_gap_panels(analysis, part) if analysis.gaps else ()),
        *[theta] * (m > 0),
        *[jump] * (chose and analysis.fit.estimate.llf is None),
        *[selection] * chose,
        variogram,
        *[fit] * (m > 0),
    ]


def _gap_panels(analysis: Analysis, part: str) -> list[Panel]:
    name = analysis.fit.response
    corner = analysis.sample.corner
    if not np.isnan(analysis.sample.field[0]).any():
        return []
    filled = Panel(
        "filled",
        "The gaps filled",
        f"The value of {name} in each cell, observed or kriged.",
        lambda ax: _picture(analysis, analysis.filled.values, name, ax, corner),
        f"Observed cells keep their values, and the others are kriged.{part}",
    )
    error = Panel(
        "error",
        "The error of the filling",
        "The standard error of each kriged cell.",
        lambda ax: _picture(analysis, analysis.filled.errors, "Standard error", ax, corner),
        f"Only the cells that were missing have one.{part}",
    )
    return [filled, error]


def _trial_panels(analysis: Analysis) -> list[Panel]:
    treatment = analysis.treatment
    assert treatment and analysis.trend
    name = analysis.fit.response
    best = f" The highest {_MOST_MEANS} of {treatment.levels:,} are shown."
    means = Panel(
        "means",
        f"The means by {treatment.name}",
        f"The adjusted mean of {name} for each level of {treatment.name}, ranked.",
        partial(_means, analysis),
        "Each bar is as long as the least significant difference at 5%, so levels whose bars do "
        "not overlap differ. The dashed line is the mean of all levels."
        + best
        * (treatment.levels > _MOST_MEANS),
    )
    fertility = cache(analysis.fertility)

    def draw(replicate: int, ax: Axes) -> None:
        _picture(analysis, fertility()[replicate], f"{name}, against the mean", ax, centred=True)

    maps = [
        Panel(
            "fertility",
            f"The fertility of {label or 'the field'}",
            f"A map of how much each plot adds to {name}.",
            partial(draw, replicate),
            f"What each plot would give with one {treatment.name} throughout, less the mean, and "
            "without the plot's own noise.",
        )
        for replicate, label in enumerate(analysis.trend.source.replicates[:_MOST_TRIALS])
    ]
    return [means, *maps]


def _means(analysis: Analysis, ax: Axes) -> None:
    assert analysis.treatment and analysis.trend
    table = analysis.trend.means(analysis.treatment.name)
    reach = critical_value(0.05, analysis.trend.df) * table.attrs["sed"] / 2
    best = table["mean"].nlargest(_MOST_MEANS)
    label = f"Adjusted mean of {analysis.fit.response}"
    names = [str(level) for level in best.index]
    uncertainty.intervals(ax, names, best, best - reach, best + reach, label, table["mean"].mean())


def prediction_panels(analysis: Analysis, targets: Targets, predicted: Predicted) -> list[Panel]:
    """Map predictions over the first two axes. Several replicates or layers have no map."""
    cells = targets.cells[~np.isnan(targets.cells).any(axis=1)]
    if not len(cells) or np.ptp(np.delete(cells, slice(1, 3), axis=1), axis=0).any():
        return []
    axes = analysis.fit.axes[:2]
    places = [axis.coordinate(targets.cells[:, i]) for i, axis in enumerate(axes, 1)]
    return map_panels(predicted, np.column_stack(places[::-1]), [a.title for a in axes[::-1]])


def _field(analysis: Analysis, ax: Axes) -> None:
    _picture(analysis, analysis.source.field()[0], analysis.fit.response, ax)


def _picture(
    analysis: Analysis,
    field: Field,
    label: str,
    ax: Axes,
    corner: Sequence[int] | np.ndarray = (0, 0),
    centred: bool = False,
) -> None:
    """Draw one replicate, or the part of it that starts at `corner`."""
    axes = analysis.fit.axes
    field = field[:, :, field.shape[2] // 2] if field.ndim == 3 else field
    strides = [-(-n // _PICTURE[field.ndim]) for n in field.shape]
    picture = np.asarray(field[tuple(slice(None, None, stride) for stride in strides)])
    if field.ndim == 1:
        along = axes[0].coordinate(corner[0] + strides[0] * np.arange(len(picture)))
        marker = "." if np.isnan(picture).mean() > 0.5 else ""
        ax.plot(along, picture, color=COLOURS[0], linewidth=0.8, marker=marker)
        ax.set(xlabel=short(axes[0].title), ylabel=short(label))
        return
    ends = [axes[i].coordinate(corner[i] - 0.5 + np.array([0, field.shape[i]])) for i in (1, 0)]
    extent = np.ravel(ends).tolist()
    drawing.heat_map(ax, picture, label, axes[1].title, axes[0].title, extent, centred)
    ax.set(xlim=sorted(extent[:2]), ylim=sorted(extent[2:]))
    ax.locator_params(nbins=6, integer=all(abs(a.step) >= 1 for a in axes))


def _stencil(analysis: Analysis, ax: Axes) -> None:
    reach = analysis.fit.estimate.neighbourhood.reach
    names = [f"Offset in {a.name}" for a in analysis.fit.axes]
    theta = analysis.stencil()
    if theta.ndim == 1:
        ax.bar(np.arange(len(theta)) - reach[0], theta, color=COLOURS[0])
        ax.set(xlabel=short(names[0]), ylabel="θ")
        ax.locator_params(axis="x", integer=True)
        return
    theta = theta[:, :, reach[2]] if theta.ndim == 3 else theta
    extent = [sign * (reach[i] + 0.5) for i in (1, 0) for sign in (-1, 1)]
    shown = np.where(theta == 0, np.nan, theta)
    drawing.heat_map(ax, shown, "θ", names[1], names[0], extent, centred=True)
    ax.locator_params(integer=True)
    if max(theta.shape) <= 7:
        size = {3: 11.0, 5: 9.0, 7: 6.5}[max(theta.shape)]
        for (i, j), value in zip(np.argwhere(theta), theta[theta != 0], strict=True):
            colour = "white" if abs(value) > 0.6 * np.abs(theta).max() else "black"
            text = f"{value:.2f}".replace("-", "−")
            ax.text(j - reach[1], i - reach[0], text, ha="center", va="center", c=colour, size=size)


def _jump(analysis: Analysis, ax: Axes) -> None:
    found = analysis.fit.estimate.candidates
    constants, path = penalty.breakpoints(found.contrast, found.dim, found.cells)
    jump = penalty.minimal_constant(found.contrast, found.dim, found.cells)
    unit = analysis.fit.estimate.sigma2
    marks = [k / unit for k in (jump, found.constant) if k > 0] or [1.0]
    low = min(marks) / 8
    high = max(marks) * 8
    edges = np.clip([low, *(constants / unit), high], low, high)
    shown = np.flatnonzero(np.diff(edges))
    edges = np.append(edges[shown], high)
    ax.stairs(found.dim[path[shown]], edges, baseline=None, color=COLOURS[0], linewidth=1.8)
    if jump > 0:
        ax.axvline(jump / unit, color=GREY, linestyle=":", label="largest jump")
    if found.constant > 0:
        ax.axvline(found.constant / unit, color=COLOURS[1], linestyle="--", label="K used")
    ax.set(
        xscale="log", xlim=(low, high), xlabel="Penalty constant K / σ²", ylabel="Dimension chosen"
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.locator_params(axis="y", integer=True)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()


def _first_is_far(analysis: Analysis) -> bool:
    """Tell whether m = 0 is so much worse than the rest that it would flatten their curve."""
    criterion = analysis.fit.estimate.candidates.criterion
    return len(criterion) > 3 and bool(criterion[0] - criterion.min() > 3 * np.ptp(criterion[1:]))


def _criterion(analysis: Analysis, ax: Axes) -> None:
    table = analysis.selection()[int(_first_is_far(analysis)) :]
    rule = analysis.fit.estimate.candidates.rule
    label = rule.upper() if rule in ("aic", "bic") else "Penalised contrast"
    drawing.selection_curve(
        ax, table["m"], table["criterion"], analysis.fit.estimate.neighbourhood.m, "m", label
    )


def _fit(analysis: Analysis, ax: Axes) -> None:
    sample = analysis.sample
    name = analysis.fit.response
    drawing.fitted_against_observed(ax, sample.predicted, sample.field, f"{name} less trend")


def _variogram(analysis: Analysis, ax: Axes) -> None:
    sample = analysis.sample
    shape = analysis.fit.law.shape
    table = analysis.variogram(sample.field, sample.torus, min(15, max(2, max(shape) // 2)))
    lags = table.index.to_frame().to_numpy()
    for i, axis in enumerate(analysis.fit.axes):
        along = table[(lags[:, i] == table["distance"]) & (lags[:, i] <= shape[i] / 2)]
        ax.plot(along["distance"], along["fitted"], color=COLOURS[i])
        label = short(f"along {axis.name}")
        ax.plot(
            along["distance"], along["empirical"], "os^"[i], color=COLOURS[i], ms=4, label=label
        )
    ax.set(xlabel="Lag in cells", ylabel="Semivariance")
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    ax.legend()
