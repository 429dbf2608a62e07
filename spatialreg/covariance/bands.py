"""The figures of completed replicates: curves with bands, or maps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from spatialreg.covariance.coordinates import CoordinateSystem, named
from spatialreg.report.content import Panel
from spatialreg.report.drawing import COLOURS
from spatialreg.report.uncertainty import band
from spatialreg.results.panels import Predicted, map_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 6
_MOST_MAPS = 2


class Earlier(NamedTuple):
    """Visits in the fit from which the replicates of a prediction were completed."""

    replicate: np.ndarray
    t: np.ndarray
    y: np.ndarray


@dataclass(frozen=True, eq=False)
class Drawn:
    """The `rows` of a prediction that have a place, and which of them were `seen`.

    `labels` names the replicates, and `errors` are the standard errors of values. A `noisy`
    process has a smooth curve that does not pass through what was seen.
    """

    system: CoordinateSystem
    rows: np.ndarray
    coordinates: np.ndarray
    replicate: np.ndarray
    labels: pd.Index
    seen: np.ndarray
    errors: np.ndarray
    noisy: bool
    earlier: Earlier | None = None


def prediction_panels(drawn: Drawn, predicted: Predicted) -> list[Panel]:
    """Draw the first few replicates that have something predicted, each on its own."""
    flat = len(drawn.system.names) == 1
    wanted = pd.unique(drawn.replicate[~drawn.seen])
    shown = wanted if len(wanted) else pd.unique(drawn.replicate)
    most = _MOST_CURVES if flat else _MOST_MAPS
    panels = []
    for position, number in enumerate(shown[:most], start=1):
        own = np.flatnonzero(drawn.replicate == number)
        name = f"{', '.join(map(str, drawn.labels.names))} {named(drawn.labels[[number]])}"
        name += f" ({position} of {len(shown):,})" * (len(shown) > most)
        frame = predicted.frame.iloc[drawn.rows[own]]
        if not flat:
            part = replace(predicted, frame=frame.assign(mean_se=drawn.errors[own]))
            panels += [replace(p, title=f"{p.title}: {name}") for p in _maps(drawn, own, part)]
        elif len(own) > 1:
            draw = partial(_curve, drawn, own, replace(predicted, frame=frame))
            panels.append(Panel("prediction", name, f"The curve of {name}, with its band.", draw))
    return panels


def _maps(drawn: Drawn, own: np.ndarray, predicted: Predicted) -> list[Panel]:
    system = drawn.system
    names = [system.names[axis] for axis in system.order]
    return map_panels(predicted, system.plain(drawn.coordinates[own]), names, system.is_geographic)


def _curve(drawn: Drawn, own: np.ndarray, predicted: Predicted, ax: Axes) -> None:
    t = drawn.coordinates[own, 0]
    order = np.argsort(t, kind="stable")
    along = drawn.system.shown(t[order])
    frame = predicted.frame.iloc[order]
    seen = drawn.seen[own][order]
    level = f"{100 * (1 - predicted.alpha):g}%"
    line = ~seen if drawn.noisy and not seen.all() else np.ones(len(t), bool)
    mean, low, high = frame[["mean", "obs_ci_lower", "obs_ci_upper"]].to_numpy()[line].T
    band(ax, along[line], mean, low, high, drawn.system.names[0], predicted.response)
    ax.collections[-1].set_label(f"{level} for a value")
    if line.sum() == 1:
        ax.errorbar(along[line], mean, high - mean, fmt="s", color=COLOURS[0])
    if drawn.noisy:
        low, high = frame[["mean_ci_lower", "mean_ci_upper"]].to_numpy()[line].T
        label = f"{level} for the curve"
        ax.fill_between(along[line], low, high, color=COLOURS[0], alpha=0.4, lw=0, label=label)
    if seen.any():
        size = 4 if seen.sum() <= 40 else 1.5
        ax.plot(along[seen], frame["mean"][seen], "o", color="black", ms=size, label="observed")
    elif drawn.earlier and (kept := drawn.earlier.replicate == drawn.replicate[own[0]]).any():
        visits = drawn.system.shown(drawn.earlier.t[kept])
        ax.plot(visits, drawn.earlier.y[kept], "o", color="black", ms=4, label="observed")
    ax.legend(fontsize="x-small")
