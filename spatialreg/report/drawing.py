"""Colours and the drawings that the methods share. Each thins big data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from spatialreg.data.longitudes import unwrapped, western_edge

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#6B7580"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"

_MOST_POINTS = 5_000
_MOST_SITES = 20_000
_MOST_OUTLINED = 1_500
_MOST_CELLS_A_SIDE = 400
_MARKERS = "os^Dv"
_NO_DATA = "#C9CDD2"


def thinned(count: int, most: int = _MOST_POINTS) -> np.ndarray:
    """Pick at most `most` of `count` positions, the same ones every time."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def short(text: Any, most: int = 40) -> str:
    """Shorten a name that would crowd a figure out."""
    text = " ".join(str(text).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def _sample(ax: Axes, usable: np.ndarray, most: int) -> np.ndarray:
    """Pick the rows to draw, and say so on the figure if they are not all."""
    rows = np.flatnonzero(usable)
    if len(rows) > most:
        ax.text(
            0.99,
            0.01,
            f"{most:,} of {len(rows):,} points shown",
            transform=ax.transAxes,
            ha="right",
            va="bottom",
            fontsize="x-small",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 2},
        )
    return rows[thinned(len(rows), most)]


def selection_curve(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    chosen: Any,
    xlabel: str,
    ylabel: str,
    label: str | None = None,
) -> None:
    """Draw a criterion against the candidates, and ring the one whose x is `chosen` (or none).

    Call it again, with labels, for further curves on the same axes.
    """
    from matplotlib.ticker import MaxNLocator

    xs = np.asarray(x)
    ys = np.asarray(y, dtype=float)
    ys = np.where(np.isfinite(ys), ys, np.nan)
    marker = _MARKERS[len(ax.lines) % len(_MARKERS)] if len(xs) <= 40 else ""
    ax.plot(xs, ys, marker=marker, markersize=4, label=label)
    hits: Any = np.flatnonzero(xs == chosen) if chosen is not None else []
    if len(hits):
        best = hits[np.argmin(np.nan_to_num(ys[hits], nan=np.inf))]
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": 1.4}
        named = "chosen" in ax.get_legend_handles_labels()[1]
        ax.scatter(xs[best], ys[best], s=130, zorder=5, label=None if named else "chosen", **ring)
    if xs.dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.margins(0.06, 0.08)
    handles, labels = ax.get_legend_handles_labels()
    if order := sorted(range(len(labels)), key=lambda i: labels[i] == "chosen"):
        ax.legend([handles[i] for i in order], [labels[i] for i in order])


def line_of_equality(ax: Axes, xs: np.ndarray, ys: np.ndarray) -> None:
    """Draw y = x across the range of both."""
    ends = [min(xs.min(), ys.min()), max(xs.max(), ys.max())]
    ax.plot(ends, ends, color=GREY, linewidth=1, linestyle="--")


def fitted_against_observed(ax: Axes, fitted: ArrayLike, observed: ArrayLike, name: str) -> None:
    """Draw observed against fitted values, with the line on which they are equal."""
    xs = np.asarray(fitted, dtype=float).ravel()
    ys = np.asarray(observed, dtype=float).ravel()
    rows = _sample(ax, np.isfinite(xs) & np.isfinite(ys), _MOST_POINTS)
    size, alpha = (18, 0.7) if len(rows) <= 600 else (6, 0.35)
    ax.scatter(xs[rows], ys[rows], s=size, alpha=alpha, color=COLOURS[0], linewidths=0)
    if len(rows):
        line_of_equality(ax, xs[rows], ys[rows])
    ax.set(xlabel=f"Fitted {short(name)}", ylabel=f"Observed {short(name)}")


def colouring(
    values: np.ndarray, centred: bool, limits: Sequence[float] | None = None
) -> dict[str, Any]:
    """Choose the colours of some values: centred on zero, or not, and between `limits`."""
    from matplotlib import colormaps

    colours = colormaps[DIVERGING if centred else SEQUENTIAL].with_extremes(bad=_NO_DATA)
    if limits is None and centred:
        reach = float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) or 1.0
        limits = (-reach, reach)
    low, high = (None, None) if limits is None else limits
    return {"cmap": colours, "vmin": low, "vmax": high}


def colour_bar(ax: Axes, drawn: Any, label: str) -> None:
    """Set the scale of colours beside a drawing."""
    bar: Any = ax.figure.colorbar(drawn, ax=ax, fraction=0.05, pad=0.03, shrink=0.9)
    bar.set_label(short(label, 48))
    bar.outline.set_visible(False)


def map_axes(ax: Axes, axis_names: Sequence[str], latitudes: np.ndarray | None) -> None:
    """Name the axes of a map, and give a distance the same length along both."""
    cosine = 1.0 if latitudes is None else math.cos(math.radians(np.mean(latitudes)))
    ax.set_aspect(1 / max(0.1, cosine), adjustable="datalim")
    ax.set(xlabel=short(axis_names[0]), ylabel=short(axis_names[1]))
    ax.locator_params(nbins=5)
    if ax.dataLim.x1 >= 1e5:  # Metres of a projection make long labels.
        ax.locator_params(axis="x", nbins=3)


def site_map(
    ax: Axes,
    xy: ArrayLike,
    values: ArrayLike,
    label: str,
    axis_names: Sequence[str],
    latlon: bool = False,
    centred: bool = False,
) -> None:
    """Colour sites by a value. With `latlon`, `xy` is longitude, then latitude, in degrees.

    Only the first two coordinates are drawn. With one, the value goes on the other axis.
    """
    shades = np.asarray(values, dtype=float).ravel()
    places = np.asarray(xy, dtype=float).reshape(len(shades), -1)
    rows = _sample(ax, np.isfinite(shades) & np.isfinite(places).all(axis=1), _MOST_SITES)
    if centred and len(rows) <= _MOST_OUTLINED:  # The largest values must not be hidden.
        rows = rows[np.argsort(np.abs(shades[rows]), kind="stable")]
    flat = places.shape[1] == 1
    across = places[rows, 0]
    up = shades[rows] if flat else places[rows, 1]
    drawn = ax.scatter(
        unwrapped(across, western_edge("lon", across)) if latlon else across,
        up,
        c=shades[rows],
        s=float(np.clip(9_000 / max(1, len(rows)), 2.5, 55)),
        edgecolors=GREY,
        linewidths=0.3 if len(rows) <= _MOST_OUTLINED else 0,
        **colouring(shades[rows], centred),
    )
    if flat:
        ax.set(xlabel=short(axis_names[0]), ylabel=short(label))
        ax.locator_params(nbins=5)
    else:
        map_axes(ax, axis_names, up if latlon else None)
    colour_bar(ax, drawn, label)


def heat_map(
    ax: Axes,
    matrix: ArrayLike,
    label: str,
    xlabel: str,
    ylabel: str,
    extent: Sequence[float] | None = None,
    centred: bool = False,
    limits: Sequence[float] | None = None,
) -> None:
    """Draw a matrix with its first row at the bottom, and NaN in grey.

    `extent` is (left, right, bottom, top), and `limits` the two ends of the colour scale.
    """
    cells = np.asarray(matrix)
    rows, columns = cells.shape
    down, across = (math.ceil(side / _MOST_CELLS_A_SIDE) for side in cells.shape)
    cells = cells[::down, ::across].astype(float)
    left, right, bottom, top = (-0.5, columns - 0.5, -0.5, rows - 0.5) if extent is None else extent
    drawn = ax.imshow(
        cells,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(left, right, bottom, top),
        **colouring(cells, centred, limits),
    )
    if extent is None:
        ax.locator_params(integer=True, min_n_ticks=1)
    ax.grid(False)
    ax.set(xlabel=short(xlabel), ylabel=short(ylabel))
    colour_bar(ax, drawn, label)
