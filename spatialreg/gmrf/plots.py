"""The figures: the field, the stencil of θ, the choice of m, and two checks of the fit."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spatialreg.gmrf import diagnostics, penalty
from spatialreg.report import drawing
from spatialreg.report.content import Panel
from spatialreg.report.drawing import COLOURS, GREY, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spatialreg.gmrf.results import GMRFResult

# The longest side of the picture of a field, by its number of axes.
_PICTURE = {1: 4000, 2: 400}


def panels(result: GMRFResult) -> list[Panel]:
    """List the figures that this fit has."""
    name = result._fit.response
    m = result.m
    shape = result._source.shape
    chose = len(result.selection) > 1
    sampled = diagnostics.sample_shape(shape)
    part = f" The data are a part of {math.prod(sampled):,} cells." * (sampled != shape)
    field = Panel(
        "field",
        "The field",
        f"The value of {name} in each cell of the lattice.",
        partial(_field, result),
        "The data, with their trend."
        + " The first replicate is shown." * (shape[0] > 1)
        + " This is the middle slice of the third axis." * (len(shape) > 3)
        + " Grey cells are missing." * (result.nobs < math.prod(shape) and len(shape) > 2),
    )
    theta = Panel(
        "theta",
        "The neighbourhood",
        f"The weight θ of each neighbour of a cell, for m = {m}.",
        partial(_stencil, result),
        "A cell is predicted by the sum of its neighbours with these weights."
        + " The slice through the cell itself is shown." * (len(shape) > 3),
    )
    jump = Panel(
        "jump",
        "The dimension jump",
        "The dimension of the chosen model, falling in steps as the penalty grows.",
        partial(_jump, result),
        "The slope heuristic doubles the constant at which the dimension drops most.",
    )
    selection = Panel(
        "selection",
        "The choice of m",
        f"The criterion of each candidate, lowest at m = {m}.",
        partial(_criterion, result),
        "Lower is better." + " m = 0 is far above the scale." * _first_is_far(result),
    )
    variogram = Panel(
        "variogram",
        "The variogram",
        "The fitted and the empirical semivariogram against the lag, along each axis.",
        partial(_variogram, result),
        "Lines are the model and points the detrended data. The fit aims at short lags, so the "
        f"model's sill need not be the data's variance.{part}",
    )
    fit = Panel(
        "fit",
        "Each cell from its neighbours",
        "The detrended value of each cell against its prediction from its neighbours.",
        partial(_fit, result),
        f"Points far from the line are cells unlike their neighbours.{part}",
    )
    return [
        field,
        *[theta] * (m > 0),
        *[jump] * (chose and result._estimate.llf is None),
        *[selection] * chose,
        variogram,
        *[fit] * (m > 0),
    ]


def _field(result: GMRFResult, ax: Axes) -> None:
    axes = result._fit.axes
    name = result._fit.response
    field = result._source.field()[0]
    field = field[:, :, field.shape[2] // 2] if field.ndim == 3 else field
    strides = [-(-n // _PICTURE[field.ndim]) for n in field.shape]
    picture = np.asarray(field[tuple(slice(None, None, stride) for stride in strides)])
    labels = [f"{a.name} (days from the first)" if a.dates else a.name for a in axes]
    starts = [0.0 if a.dates else a.origin for a in axes]
    if field.ndim == 1:
        along = starts[0] + axes[0].step * strides[0] * np.arange(len(picture))
        ax.plot(along, picture, color=COLOURS[0], linewidth=0.8)
        ax.set(xlabel=short(labels[0]), ylabel=short(name))
        return
    extent = [starts[i] + axes[i].step * end for i in (1, 0) for end in (-0.5, axes[i].size - 0.5)]
    drawing.heat_map(ax, picture, name, labels[1], labels[0], extent)
    ax.set(xlim=sorted(extent[:2]), ylim=sorted(extent[2:]))
    ax.locator_params(nbins=6, integer=all(abs(a.step) >= 1 for a in axes))


def _stencil(result: GMRFResult, ax: Axes) -> None:
    reach = result._estimate.neighbourhood.reach
    names = [f"Offset in {a.name}" for a in result._fit.axes]
    theta = result.theta.to_numpy().reshape([2 * r + 1 for r in reach])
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


def _jump(result: GMRFResult, ax: Axes) -> None:
    found = result._estimate.candidates
    constants, path = penalty.breakpoints(found.contrast, found.dim, found.cells)
    jump = penalty.minimal_constant(found.contrast, found.dim, found.cells)
    unit = result.sigma2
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


def _first_is_far(result: GMRFResult) -> bool:
    """Tell whether m = 0 is so much worse than the rest that it would flatten their curve."""
    criterion = result._estimate.candidates.criterion
    return len(criterion) > 3 and bool(criterion[0] - criterion.min() > 3 * np.ptp(criterion[1:]))


def _criterion(result: GMRFResult, ax: Axes) -> None:
    table = result.selection[int(_first_is_far(result)) :]
    rule = result._estimate.candidates.rule
    label = rule.upper() if rule in ("aic", "bic") else "Penalised contrast"
    drawing.selection_curve(ax, table["m"], table["criterion"], result.m, "m", label)


def _fit(result: GMRFResult, ax: Axes) -> None:
    sample = result._sample
    name = result._fit.response
    drawing.fitted_against_observed(ax, sample.predicted, sample.field, f"{name} less trend")


def _variogram(result: GMRFResult, ax: Axes) -> None:
    sample = result._sample
    shape = result._law.shape
    table = result._variogram(sample.field, sample.torus, min(15, max(2, max(shape) // 2)))
    lags = table.index.to_frame().to_numpy()
    for i, axis in enumerate(result._fit.axes):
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
