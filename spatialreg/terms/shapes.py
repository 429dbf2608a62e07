"""Put what a smooth found into words, from the frame of its effects on one response."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spatialreg.errors import joined
from spatialreg.report.content import number

_MOST_TURNS = 2


def clear(effects: pd.DataFrame) -> pd.Series:
    """Mark the effects whose intervals leave out zero."""
    return (effects["conf_low"] > 0) | (effects["conf_high"] < 0)


def moment(value: float | pd.Timestamp, resolution: float = 0.0) -> str:
    """Write a number to a resolution, or a date with its time of day unless that is midnight."""
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d" if value == value.normalize() else "%Y-%m-%d %H:%M")
    if resolution:
        value = round(value, -int(np.floor(np.log10(resolution)))) + 0.0
    return np.format_float_positional(value, 12, fractional=False, trim="-")


def _near(effects: pd.DataFrame, name: str, row: int) -> str:
    """Write one value of a variable, with as many digits as its range calls for."""
    column = effects[name]
    value = column.iloc[row]
    span = column.max() - column.min()
    if isinstance(value, pd.Timestamp):
        return moment(value.round("D" if span > pd.Timedelta(days=20) else "min"))
    return moment(value, span / 10)


def _extremes(estimate: np.ndarray, margin: np.ndarray) -> list[int]:
    """Find where a curve starts, turns and ends, passing over swings within its margins."""
    lowest = highest = 0
    found: list[int] = []
    direction = 0
    for i, value in enumerate(estimate):
        lowest = i if value < estimate[lowest] else lowest
        highest = i if value > estimate[highest] else highest
        if direction <= 0 and value - estimate[lowest] > np.hypot(margin[i], margin[lowest]):
            found.append(lowest)
            direction = 1
            highest = i
        elif direction >= 0 and estimate[highest] - value > np.hypot(margin[i], margin[highest]):
            found.append(highest)
            direction = -1
            lowest = i
    return [*found, highest if direction > 0 else lowest] if found else []


def of_curve(effects: pd.DataFrame, across: Sequence[str], response: str) -> str:
    """Say whether a curve rises, falls or turns, and by how much."""
    name = across[0]
    estimate = effects["estimate"].to_numpy()
    rows = _extremes(estimate, (effects["conf_high"] - effects["estimate"]).to_numpy())
    if not rows:
        return f"There is no clear change in {response} over the range of {name}."
    if len(rows) > _MOST_TURNS + 2:
        return (
            f"As {name} grows, {response} rises and falls several times, by up to "
            f"{number(np.ptp(estimate), 2)}. It is highest near "
            f"{_near(effects, name, int(estimate.argmax()))} and lowest near "
            f"{_near(effects, name, int(estimate.argmin()))}."
        )
    swings = [
        f"{'rises' if change > 0 else 'falls'} by {number(abs(change), 2)}"
        + ("" if row == len(estimate) - 1 else f" until about {_near(effects, name, row)}")
        for change, row in zip(np.diff(estimate[rows]), rows[1:], strict=True)
    ]
    start = f" from about {_near(effects, name, rows[0])}" if rows[0] else ""
    return f"As {name} grows{start}, {response} {', then '.join(swings)}."


def of_surface(effects: pd.DataFrame, across: Sequence[str], response: str) -> str:
    """Say where a surface is highest and lowest."""
    if not clear(effects).any():
        return f"There is no clear change in {response} over {joined(across)}."
    estimate = effects["estimate"].to_numpy()
    top, bottom = (
        ", ".join(f"{name} {_near(effects, name, int(row))}" for name in across)
        for row in (estimate.argmax(), estimate.argmin())
    )
    return (
        f"The surface of {response} is highest near {top}, and {number(np.ptp(estimate), 2)} "
        f"lower at its lowest, near {bottom}."
    )
