"""Turn long data, one row for each site and time, into a trajectory column."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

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
from spatialreg.data.paths import PathArray, Paths, is_paths, offsets_of
from spatialreg.errors import SpatialRegError, listing, plural, warn


def nest(
    sites: Any,
    long: Any,
    by: str | Sequence[str],
    time: str,
    name: str = "traj",
    channels: str | Sequence[str] | None = None,
    *,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Add a column with one path for each site, made from long data.

    Parameters
    ----------
    sites : DataFrame, mapping or path
        One row for each site.
    long : DataFrame, mapping or path
        One row for each site and time, in any order.
    by : str or sequence of str
        The key: the column, or columns, that name the site in both tables.
    time : str
        The column of `long` with the times: numbers, datetimes or dates as text.
    name : str
        The name of the new column.
    channels : sequence of str, optional
        The columns of `long` that form the path. By default, all other numeric ones.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if the dates do not show it.

    Returns
    -------
    DataFrame
        A copy of `sites` with the new column. A site with no steps has a missing path.

    Warns
    -----
    SpatialRegWarning
        If a key is in one table only, or a row of `long` has no key or no time.

    Raises
    ------
    SpatialRegError
        If no key matches, a site has two rows for one time, or a channel holds text.

    Examples
    --------
    >>> days = {"site": ["a", "a", "b"], "day": [1, 2, 1], "temp": [9.5, 11.0, 8.0]}
    >>> nest({"site": ["a", "b"]}, days, by="site", time="day")
      site        traj
    0    a  <path 2x1>
    1    b  <path 1x1>
    """
    sites = long_table(sites, dayfirst)
    long = long_table(long, dayfirst)
    keys = as_names(by)
    if not keys:
        raise SpatialRegError("by= must name the column that identifies a site in both tables.")
    if not isinstance(name, str) or (name in sites.columns and not is_paths(sites[name])):
        raise SpatialRegError(
            f"name={name!r} must be text that names no other column of the sites."
        )
    site_keys = [find_column(sites, key, "by", "the sites") for key in keys]
    long_keys = [find_column(long, key, "by", "the long table") for key in keys]
    clock = find_column(long, time, "time", "the long table")
    names = find_channels(long, channels, [*keys, time])
    values = np.column_stack([as_numbers(long[label], label) for label in names])
    times, dated = read_times(clock, time, dayfirst)

    site_codes, long_codes, labels = number_keys(site_keys, long_keys)
    steps = _steps(site_codes, long_codes, times)
    refuse_repeats(long_codes[steps], times[steps], labels, clock.iloc[steps])
    observed = np.bincount(long_codes[steps], ~np.isnan(values[steps]).all(axis=1), len(labels))
    _report_unmatched(site_codes, long_codes, observed > 0, labels, keys)
    steps = steps[observed[long_codes[steps]] > 0]
    offsets = offsets_of(np.bincount(long_codes[steps], minlength=len(labels)))
    paths = Paths(values[steps], times[steps], offsets, tuple(map(str, names)), True, dated)
    nested = sites.copy()
    nested[name] = PathArray.from_flat(paths).take(site_codes, allow_fill=True)
    return nested


def _steps(site_codes: np.ndarray, long_codes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the rows of the long table that become steps, by site and then by time."""
    placed = (long_codes >= 0) & ~np.isnan(times)
    if not placed.all():
        warn(
            f"Left out {plural(int((~placed).sum()), 'row')} of the long table with no key or no "
            f"time (by position: {listing(np.flatnonzero(~placed))})."
        )
    rows = np.flatnonzero(placed & np.isin(long_codes, site_codes))
    return rows[np.lexsort((times[rows], long_codes[rows]))]


def _report_unmatched(
    site_codes: np.ndarray,
    long_codes: np.ndarray,
    observed: np.ndarray,
    labels: list[str],
    keys: list[Any],
) -> None:
    in_sites = np.unique(site_codes[site_codes >= 0])
    lonely = [labels[code] for code in in_sites[~observed[in_sites]]]
    unused = [labels[code] for code in np.setdiff1d(long_codes[long_codes >= 0], in_sites)]
    problems = []
    if lonely:
        problems.append(f"no path for {plural(len(lonely), 'site')} ({listing(lonely)})")
    if (keyless := int((site_codes < 0).sum())) > 0:
        problems.append(f"no key for {plural(keyless, 'site')}")
    if unused:
        problems.append(
            f"no site for {plural(len(unused), 'key')} of the long table ({listing(unused)})"
        )
    message = f"Matching by {listing(keys)} finds {', and '.join(problems) or 'no rows'}."
    if {key.lstrip("0") for key in lonely} & {key.lstrip("0") for key in unused}:
        message += " Some keys differ only in leading zeros: keep them as text in both tables."
    if not observed.any():
        raise SpatialRegError(f"{message} No site has a path: check by= and the keys' spelling.")
    if problems:
        warn(message)
