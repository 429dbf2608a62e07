"""Figures that any method can offer: of its coefficients, and of its predictions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg.report import drawing, uncertainty
from spatialreg.report.content import Panel
from spatialreg.report.maps import Outlined, value_map
from spatialreg.report.words import in_words
from spatialreg.results.inference import Coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INTERVALS = 18
_MOST_RESPONSES = 6
_MOST_CURVES = 5


def column_scales(x: np.ndarray, names: Sequence[str]) -> dict[str, float]:
    """Give the step by which each varying column's effect is shown: its SD, or 1 for a dummy."""
    return {
        name: 1.0 if np.isin(column, (0, 1)).all() else float(column.std(ddof=1))
        for name, column in zip(names, x.T, strict=True)
        if np.ptp(column) > 0
    }


def coefficient_panels(
    found: Coefficients,
    scales: Mapping[str, float],
    limits: tuple[np.ndarray, np.ndarray] | None = None,
    caption: str = "",
) -> list[Panel]:
    """Draw the terms in `scales` with 95% intervals, or with other `limits`, terms × responses.

    One term alone gets no figure. Of many, the clearest are drawn.
    """
    rows = np.array([row for row, term in enumerate(found.terms) if term in scales], dtype=int)
    if len(rows) < 2:
        return []
    low, high = found.limits(0.05) if limits is None else limits
    words = "Each effect, with its 95% interval, is that of one standard deviation of a number, or "
    words += "of a level against its reference."
    if len(rows) > _MOST_INTERVALS:
        words += f" The clearest {_MOST_INTERVALS} of {len(rows):,} are shown."
    panels = []
    for column, response in enumerate(found.responses[:_MOST_RESPONSES]):
        clarity = np.nan_to_num(np.abs(found.statistic[rows, column]))
        shown = np.sort(rows[np.argsort(-clarity, kind="stable")[:_MOST_INTERVALS]])
        step = np.array([scales[found.terms[row]] for row in shown])
        draw = partial(
            uncertainty.intervals,
            names=[in_words(found.terms[row]) for row in shown],
            estimate=found.estimate[shown, column] * step,
            low=low[shown, column] * step,
            high=high[shown, column] * step,
            label=f"Effect on {response}",
        )
        alt = f"The effects of {len(shown)} terms on {response}, with their intervals."
        title = f"Estimates for {response}"
        panels.append(Panel("estimates", title, alt, draw, f"{words} {caption}".strip()))
    return panels


@dataclass(frozen=True, eq=False)
class Predicted:
    """The predictions of one response: `frame` is its ``summary_frame(alpha)``."""

    response: str
    frame: pd.DataFrame
    alpha: float

    def band(self, rows: Any) -> list[np.ndarray]:
        """Give the means of some rows, and the two ends of their intervals."""
        names = ("mean", "mean_ci_lower", "mean_ci_upper")
        return [self.frame[name].to_numpy()[rows] for name in names]

    def panel(self, draw: Any) -> Panel:
        title = f"Predicted {self.response}, with {100 * (1 - self.alpha):g}% intervals"
        return Panel("prediction", title, title, draw)


def ranked_panels(predicted: Predicted) -> list[Panel]:
    """Draw rows that have no place: a few by name, and many in the order of their predictions."""
    mean = predicted.frame["mean"].to_numpy()
    rows = np.flatnonzero(np.isfinite(mean))

    def draw(ax: Axes) -> None:
        if len(rows) <= _MOST_INTERVALS:
            names = [str(label) for label in predicted.frame.index[rows]]
            estimate, low, high = predicted.band(rows)
            uncertainty.intervals(ax, names, estimate, low, high, predicted.response, None)
            return
        order = rows[np.argsort(mean[rows], kind="stable")]
        ranks = drawing.thinned(len(order))
        estimate, low, high = predicted.band(order[ranks])
        xlabel = "Rows, in the order of their predictions"
        uncertainty.band(ax, ranks + 1, estimate, low, high, xlabel, predicted.response)

    return [predicted.panel(draw)]


def curve_panels(
    predicted: Predicted, x: np.ndarray, xlabel: str, curves: np.ndarray | None = None
) -> list[Panel]:
    """Draw predictions along `x` with bands: one curve, or the first few that `curves` labels."""
    codes, labels = pd.factorize(np.zeros(len(x)) if curves is None else curves)
    if np.bincount(codes[codes >= 0]).max(initial=0) < 2:
        return []

    def draw(ax: Axes) -> None:
        for code, label in enumerate(labels[:_MOST_CURVES]):
            rows = np.flatnonzero(codes == code)
            name = str(label) if len(labels) > 1 else None
            mean, low, high = predicted.band(rows)
            uncertainty.band(ax, x[rows], mean, low, high, xlabel, predicted.response, name)
        if len(labels) > _MOST_CURVES:
            ax.legend(title=f"The first {_MOST_CURVES} of {len(labels):,}")

    return [predicted.panel(draw)]


def map_panels(
    predicted: Predicted,
    xy: np.ndarray,
    axis_names: Sequence[str],
    latlon: bool = False,
    outlines: Outlined | None = None,
    sites: np.ndarray | None = None,
) -> list[Panel]:
    """Map the predictions and their standard errors. `sites` marks where there were data."""
    xy = np.reshape(xy, (len(predicted.frame), -1))
    if xy.shape[1] == 1:
        return curve_panels(predicted, xy[:, 0], axis_names[0])
    if len(np.unique(xy, axis=0)) < 3:
        return []
    name = predicted.response
    kinds = [
        ("prediction", "mean", f"Predicted {name}"),
        ("error", "mean_se", f"Standard error of {name}"),
    ]
    draw = partial(
        value_map, xy=xy, axis_names=axis_names, latlon=latlon, outlines=outlines, sites=sites
    )
    return [
        Panel(kind, title, f"{title}, as a map.", partial(draw, values=values, label=title))
        for kind, column, title in kinds
        for values in [predicted.frame[column].to_numpy()]
    ]
