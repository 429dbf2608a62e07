"""The figures of the penalised terms, drawn from the frame of a term's effects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg.errors import joined
from spatialreg.report import drawing
from spatialreg.report.content import Panel, number
from spatialreg.report.drawing import GREY, short
from spatialreg.report.uncertainty import band, intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RESPONSES = 4
_MOST_CHANNELS = 8
_MOST_LEVELS = 150
# Responses share a panel if their bands differ in height by less than this factor.
_ALIKE = 4.0


def _by_response(effects: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    groups = effects.groupby("response", sort=False)
    return [(str(name), own) for name, own in groups][:_MOST_RESPONSES]


def _sharing_panels(effects: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Give the effects of all the responses together if their sizes allow, or else one by one."""
    parts = [own for _, own in _by_response(effects)]
    heights = [own["conf_high"].max() - own["conf_low"].min() for own in parts]
    if parts and max(heights) < _ALIKE * min(heights):
        yield pd.concat(parts)
    else:
        yield from (own for own, height in zip(parts, heights, strict=True) if height > 0)


def _responses(effects: pd.DataFrame) -> str:
    return joined([name for name, _ in _by_response(effects)])


def _limits(effects: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    return effects["estimate"], effects["conf_low"], effects["conf_high"]


def _span(effects: pd.DataFrame) -> str:
    return f"{number(effects['estimate'].min(), 2)} to {number(effects['estimate'].max(), 2)}"


def _whole_ticks(ax: Axes, times: pd.Series | pd.Index | np.ndarray) -> None:
    """Keep ticks off the fractions of times that are whole numbers."""
    if times.dtype.kind != "M" and (np.asarray(times) % 1 == 0).all():
        ax.locator_params(axis="x", integer=True, nbins=7, steps=[1, 2, 5, 10])


def _bands(
    ax: Axes, effects: pd.DataFrame, across: str, name: str, rug: np.ndarray | None = None
) -> None:
    """Draw each response's estimates as a line in a band."""
    ax.axhline(0, color=GREY, linewidth=1, linestyle="--")
    parts = _by_response(effects)
    label = f"Effect on {_responses(effects)}"
    for response, own in parts:
        band(ax, own[across], *_limits(own), name, label, response if len(parts) > 1 else None, rug)


def smooth_bands(effects: pd.DataFrame, across: str, name: str, rug: np.ndarray) -> list[Panel]:
    """Draw a smooth function of the column `across`: the variable `name`, with the values `rug`."""
    caption = "The effect is zero on average over the rows. The band is a pointwise interval."
    return [
        Panel(
            "effects",
            f"Effect of {name} on {_responses(part)}",
            f"A smooth curve over {name} in a band. It runs from {_span(part)}.",
            partial(_bands, effects=part, across=across, name=name, rug=rug),
            caption,
        )
        for part in _sharing_panels(effects)
    ]


def surfaces(effects: pd.DataFrame, across: Sequence[str], latlon: bool) -> list[Panel]:
    """Draw a smooth function of two columns, given on those cells of a grid that are near rows."""

    def draw(ax: Axes, own: pd.DataFrame, response: str) -> None:
        cells = own.pivot(index=across[1], columns=across[0], values="estimate")
        x = cells.columns.to_numpy()
        y = cells.index.to_numpy()
        reach = np.abs(own["estimate"]).max() or 1.0
        colours: dict[str, Any] = {"cmap": drawing.DIVERGING, "vmin": -reach, "vmax": reach}
        drawn = ax.pcolormesh(x, y, cells.to_numpy(), shading="nearest", rasterized=True, **colours)
        unclear = own[(own["conf_low"] <= 0) & (own["conf_high"] >= 0)]
        ax.scatter(unclear[across[0]], unclear[across[1]], s=2, color=GREY, linewidths=0)
        if latlon:
            ax.set_aspect(1 / max(0.1, np.cos(np.radians(y.mean()))), adjustable="datalim")
        ax.grid(False)
        ax.set(xlabel=short(across[0]), ylabel=short(across[1]))
        ax.figure.colorbar(drawn, ax=ax, fraction=0.05, label=short(f"Effect on {response}"))

    caption = "Dots mark where the interval holds zero. Places far from every row are blank."
    return [
        Panel(
            "effects",
            f"Effect of {joined(across)} on {response}",
            f"A smooth surface over {joined(across)}. It runs from {_span(own)}.",
            partial(draw, own=own, response=response),
            caption,
        )
        for response, own in _by_response(effects)
    ]


def window_bands(effects: pd.DataFrame, label: str, axis: str) -> list[Panel]:
    """Draw the effects of each channel over time, all on one scale. Keep the strongest channels."""

    def draw(ax: Axes, own: pd.DataFrame, whole: pd.DataFrame) -> None:
        _bands(ax, own, "middle", axis)
        for line, (_, one) in zip(ax.lines[1:], _by_response(own), strict=True):
            line.set(marker="o", markersize=4)
            if len(one) == 1:
                ax.vlines(one["middle"], one["conf_low"], one["conf_high"], color=line.get_color())
        _whole_ticks(ax, own["start"])
        low = min(whole["conf_low"].min(), 0)
        high = max(whole["conf_high"].max(), 0)
        ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))

    effects = effects.assign(middle=effects["start"] + (effects["end"] - effects["start"]) / 2)
    panels = []
    for part in _sharing_panels(effects):
        strength = part["estimate"].abs().groupby(part["channel"].to_numpy()).sum()
        shown = part[part["channel"].isin(strength.nlargest(_MOST_CHANNELS).index)]
        for channel, own in shown.groupby("channel", sort=False):
            caption = (
                f"The mean change in {label} when {channel} rises by one SD, "
                f"{number(own['rise'].iloc[0], 2)}, within one window. The band is pointwise."
            )
            alt = f"The effect of {channel} in each window of time. It runs from {_span(own)}."
            title = f"Effect of {channel} on {_responses(own)}"
            panels.append(Panel("effects", title, alt, partial(draw, own=own, whole=part), caption))
    return panels


def path_bundles(
    times: np.ndarray | pd.DatetimeIndex,
    values: np.ndarray,
    mean: np.ndarray,
    channels: Sequence[str],
    column: str,
    axis: str,
) -> list[Panel]:
    """Draw some paths, rows × times × channels, and the mean of all."""

    def draw(ax: Axes, c: int) -> None:
        band(ax, times, mean[:, c], mean[:, c], mean[:, c], axis, channels[c])
        ax.lines[0].set(linewidth=2, zorder=3)
        marker = "o" if len(times) == 1 else ""
        ax.plot(times, values[:, :, c].T, color=GREY, alpha=0.35, linewidth=0.7, marker=marker)
        _whole_ticks(ax, times)

    return [
        Panel(
            "paths",
            f"Paths of {channel} in {column}",
            f"{len(values)} paths of {channel} over time, with the mean of all the paths.",
            partial(draw, c=c),
            f"{len(values)} of the paths, from typical to extreme, and the mean of all in blue.",
        )
        for c, channel in enumerate(channels[:_MOST_CHANNELS])
    ]


def caterpillars(effects: pd.DataFrame, name: str) -> list[Panel]:
    """Draw the levels' effects in rising order, each with its interval."""

    def draw(ax: Axes, own: pd.DataFrame, response: str) -> None:
        ranks = np.linspace(0, len(own) - 1, min(len(own), _MOST_LEVELS)).round().astype(int)
        shown = own.sort_values("estimate", kind="stable").iloc[ranks[::-1]]
        intervals(ax, list(map(str, shown["level"])), *_limits(shown), f"Effect on {response}")
        ax.set_ylabel(short(name))

    return [
        Panel(
            "effects",
            f"Effect of each {name} on {response}",
            f"The effects of {len(own):,} levels with their intervals. They run from {_span(own)}.",
            partial(draw, own=own, response=response),
            "Each level's estimate, shrunk towards zero, with its interval."
            + f" Only {_MOST_LEVELS} levels, evenly spaced in rank, are shown."
            * (len(own) > _MOST_LEVELS),
        )
        for response, own in _by_response(effects)
        if own["conf_high"].max() > own["conf_low"].min()
    ]
