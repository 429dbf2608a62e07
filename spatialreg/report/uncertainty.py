"""Drawings of estimates with their uncertainty: intervals and bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spatialreg.report.drawing import COLOURS, GREY, short, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 30
_MOST_RUG = 400


def intervals(
    ax: Axes,
    names: Sequence[str],
    estimate: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    label: str,
    reference: float | None = 0.0,
) -> None:
    """Draw named estimates from the top down, each on its interval, and a line at `reference`.

    An unbounded interval runs to the edge. Of many names, only some are written.
    """
    centre = np.asarray(estimate, dtype=float)
    ends = np.array([low, high], dtype=float)
    rows = np.arange(len(centre))
    if reference is not None:
        ax.axvline(reference, color=GREY, linewidth=1, linestyle="--")
    crowded = len(rows) > _MOST_NAMES
    ax.plot(centre, rows, "o", color=COLOURS[0], markersize=2.5 if crowded else 5, zorder=3)
    finite = ends[np.isfinite(ends)]
    ax.update_datalim(np.column_stack([finite, np.zeros(len(finite))]))
    ax.autoscale_view()
    edges = ax.get_xlim()
    ax.hlines(rows, *ends.clip(*edges), color=COLOURS[0], linewidth=0.8 if crowded else 1.6)
    named = rows[:: -(-len(rows) // _MOST_NAMES)]
    size = 9 if len(named) <= 14 else 6.5
    ax.set_yticks(named, [short(names[row], 26) for row in named], fontsize=size)
    ax.set(xlabel=short(label), xlim=edges, ylim=(len(rows) - 0.4, -0.6))
    ax.locator_params(axis="x", nbins=5)


def band(
    ax: Axes,
    x: ArrayLike,
    mean: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    xlabel: str,
    ylabel: str,
    label: str | None = None,
    rug: ArrayLike | None = None,
) -> None:
    """Draw a curve in its band, over numbers or dates. `rug` marks where the data lie.

    Call it again, with labels, for further curves on the same axes.
    """
    order = np.argsort(x, kind="stable")
    along, centre, lower, upper = (np.asarray(values)[order] for values in (x, mean, low, high))
    (line,) = ax.plot(along, centre, label=None if label is None else short(label, 24))
    ax.fill_between(along, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)
    if rug is not None:
        marks = np.asarray(rug)
        marks = marks[thinned(len(marks), _MOST_RUG)]
        ax.vlines(marks, 0, 0.03, transform=ax.get_xaxis_transform(), color=GREY, linewidth=0.5)
    if along.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel=short(xlabel), ylabel=short(ylabel))
    if label is not None:
        ax.legend()
