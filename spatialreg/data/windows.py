"""Give each row of long data the path of its site's recent past."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.data.cells import as_numbers
from spatialreg.data.long_tables import (
    as_names,
    find_channels,
    find_column,
    long_table,
    number_keys,
    read_times,
    refuse_repeats,
)
from spatialreg.data.path import Path, read_only
from spatialreg.data.paths import PathArray, is_paths
from spatialreg.data.periods import period_numbers
from spatialreg.errors import SpatialRegError, check_integer, listing, plural, rows_named, warn


def windows(
    long: Any,
    by: str | Sequence[str],
    time: str,
    steps: int,
    channels: str | Sequence[str] | None = None,
    lead: int = 1,
    name: str = "traj",
    *,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Add a path column: the `steps` periods of a row's site that end `lead` periods before it.

    Windows go by time and not by position, so a period without a row is a gap in the path. The
    period is the step that the times keep to, such as an hour, a day or a calendar month.

    Parameters
    ----------
    long : DataFrame, mapping or path
        One row for each site and time, in any order. To forecast, add rows for the coming
        periods, with their values missing.
    by : str or sequence of str
        The column, or columns, that name the site.
    time : str
        The column of times: numbers, datetimes or dates as text.
    steps : int
        The number of periods in a window.
    channels : str or sequence of str, optional
        The columns that form the path. By default, the numeric ones that vary within sites.
    lead : int
        How many periods before its row a window ends. From 1 on, no row sees its own values, so
        the response may be a channel. With 0, name channels that leave the response out.
    name : str
        The name of the new column.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if the dates do not show it.

    Returns
    -------
    DataFrame
        A copy of `long` with the new column. A path's times count periods from its row, so the
        last is ``-lead``. The path is missing where the window starts before the site's first
        value, or holds no value. Windows share their memory, whatever `steps` is.

    Raises
    ------
    SpatialRegError
        If a site has two rows for one time, the times keep to no period, or no row has a path.

    Examples
    --------
    >>> days = {"site": ["a"] * 4, "day": [1, 2, 4, 5], "no2": [20.0, 24.0, 31.0, 27.0]}
    >>> windows(days, by="site", time="day", steps=3)["traj"][3].to_frame()["no2"].tolist()
    [24.0, nan, 31.0]
    """
    long = long_table(long, dayfirst)
    keys = as_names(by)
    steps = check_integer("steps", steps, 1)
    lead = check_integer("lead", lead)
    if not keys:
        raise SpatialRegError("by= must name the column that identifies a site.")
    if not isinstance(name, str) or (name in long.columns and not is_paths(long[name])):
        raise SpatialRegError(f"name={name!r} must be text that names no other column.")
    if not lead and channels is None:
        raise SpatialRegError(
            "With lead=0 a window holds its own row, whose response would then predict itself. "
            "Name the channels, without the response, with channels=."
        )
    rows, sites, periods = _in_order(long, keys, time, dayfirst)
    names = find_channels(long.drop(columns=name, errors="ignore"), channels, [*keys, time])
    values = np.column_stack([as_numbers(long[label], label)[rows] for label in names])
    if channels is None:
        names, values = _varying(names, values, sites)
    cells = np.full(len(long), np.nan, object)
    cells[rows] = _paths(values, sites, periods, steps, lead, tuple(map(str, names)))
    windowed = long.copy()
    windowed[name] = PathArray(cells)
    return windowed


def _in_order(
    long: pd.DataFrame, keys: list[Any], time: str, dayfirst: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the rows by site and then by time, with the number of each one's site and period."""
    key_columns = [find_column(long, key, "by", "the table") for key in keys]
    clock = find_column(long, time, "time", "the table")
    times, dated = read_times(clock, time, dayfirst)
    sites, _, labels = number_keys(key_columns, [column[:0] for column in key_columns])
    placed = (sites >= 0) & ~np.isnan(times)
    if not placed.any():
        raise SpatialRegError(f"No row has both {listing(keys)} and {time!r}. Check the table.")
    if not placed.all():
        warn(f"There is no site or no time in {rows_named(long.index[~placed])}, and so no path.")
    rows = np.flatnonzero(placed)
    rows = rows[np.lexsort((times[rows], sites[rows]))]
    refuse_repeats(sites[rows], times[rows], labels, clock.iloc[rows])
    periods = period_numbers(times[rows], dated, time)
    apart = np.diff(periods)[np.diff(sites[rows]) == 0]
    if len(apart) and np.median(apart) >= 2:
        period = np.ptp(times[rows]) / periods.max()
        warn(
            f"A period of {time!r} is {period:.4g}{' days' * dated}, the step that all the times "
            f"keep to, but a site's rows are mostly {np.median(apart):g} periods apart, so its "
            "windows are mostly gaps. If that is not meant, round the times."
        )
    return rows, sites[rows], periods


def _varying(
    names: list[Any], values: np.ndarray, sites: np.ndarray
) -> tuple[list[Any], np.ndarray]:
    """Leave out what describes a site and not its past, such as its coordinates."""
    starts = np.flatnonzero(np.diff(sites, prepend=-1))
    varies = (np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts)).any(axis=0)
    if varies.all() or not varies.any():
        return names, values
    fixed = [name for name, kept in zip(names, np.ravel(varies), strict=True) if not kept]
    warn(
        f"The paths leave out {listing(fixed)}, which no site varies in. Name the columns that "
        "you want with channels=."
    )
    return [name for name in names if name not in fixed], values[:, varies]


def _paths(
    values: np.ndarray,
    sites: np.ndarray,
    periods: np.ndarray,
    steps: int,
    lead: int,
    channels: tuple[str, ...],
) -> np.ndarray:
    """Lay the sites' series out in one buffer, of which each window is a view."""
    reach = steps + lead - 1
    observed = ~np.isnan(values).all(axis=1)
    first = np.full(sites.max() + 1, np.inf)
    np.minimum.at(first, sites[observed], periods[observed])
    usable = periods - float(reach) >= first[sites]
    if not usable.any():
        raise _too_short(steps, lead)
    # No window spans a stretch longer than its reach, so the buffer need not hold more of one.
    strides = np.where(np.diff(sites) != 0, 1, np.minimum(np.diff(periods), reach + 1))
    slots = np.append(0, np.cumsum(strides))
    advice = "Use fewer steps, or round the times to a longer period."
    limits.check(
        "values in the windows", float(slots[-1]) * len(channels), limits.ARRAY_VALUES, advice
    )
    buffer = np.full((slots[-1] + 1, len(channels)), np.nan)
    buffer[slots] = values
    starts = slots - reach
    seen = slots[observed]
    usable &= np.searchsorted(seen, starts + steps) > np.searchsorted(seen, starts)
    if not usable.any():
        raise _too_short(steps, lead)
    buffer = read_only(buffer)
    times = read_only(np.arange(-reach, 1 - lead))
    cells = (
        Path(buffer[start : start + steps], times, channels, False) if has_path else np.nan
        for start, has_path in zip(starts, usable, strict=True)
    )
    return np.fromiter(cells, object, len(starts))


def _too_short(steps: int, lead: int) -> SpatialRegError:
    return SpatialRegError(
        f"No row has a history of {plural(steps, 'period')} that ends {lead:,} before it. Lower "
        "steps= or lead=, or check that by= names the site and that the times are whole periods."
    )
