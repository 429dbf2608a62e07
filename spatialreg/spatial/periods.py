"""Reading ``panel=(site, period)``: each row's site and period, and each site's place."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.dates import as_time
from spatialreg.data.tables import column_or_level
from spatialreg.errors import SpatialRegError, listing, plural, rows_named
from spatialreg.spatial.coordinates import Coordinates
from spatialreg.spatial.panel import Panel


def panel_keys(panel: Any, table: pd.DataFrame) -> list[pd.Series]:
    """Find the two columns, and refuse a row that lacks its site or its period."""
    named = isinstance(panel, Sequence) and all(isinstance(name, str) for name in panel)
    if isinstance(panel, str) or not named or len(set(panel)) != 2 or len(panel) != 2:
        raise SpatialRegError(
            'panel must name two columns, the site and the period, as in panel=("station", "date").'
        )
    keys = [column_or_level(table, name, "panel") for name in panel]
    for role, key in zip(("site", "period"), keys, strict=True):
        if key.isna().any():
            raise SpatialRegError(
                f"The {role} {key.name!r} is missing in {rows_named(table.index[key.isna()])}. "
                "Fill it in, or drop those rows."
            )
    return keys


def _natural(label: Any) -> list[tuple[int, str]]:
    """A key that sorts text with its numbers by value, so that week9 comes before week10."""
    parts = re.findall(r"\d+|\D+", str(label))
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts]


def _days(labels: pd.Index) -> np.ndarray | None:
    """The time of each text, if all are dates that can be read in only one way."""
    try:
        days, dated = as_time(pd.Series(labels), labels.name)
    except SpatialRegError:
        return None
    return days if dated and not np.isnan(days).any() else None


def _in_order(key: pd.Series, in_time: bool) -> tuple[np.ndarray, pd.Index]:
    """Number the labels in their order: a categorical's own, or else sorted."""
    codes, labels = pd.factorize(key, sort=True)
    labels = pd.Index(np.asarray(labels) if key.dtype == "category" else labels, name=key.name)
    if not in_time or labels.inferred_type != "string" or _is_ordered(key):
        return codes, labels
    days = _days(labels)
    ranks: list[Any] = list(map(_natural, labels) if days is None else days)
    order = np.array(sorted(range(len(labels)), key=ranks.__getitem__))
    return np.argsort(order)[codes], labels[order]


def _is_ordered(key: pd.Series) -> bool:
    return isinstance(key.dtype, pd.CategoricalDtype) and bool(key.dtype.ordered)


def read_panel(site: pd.Series, period: pd.Series) -> Panel:
    """Number the sites and the periods, and refuse a pair that occurs twice."""
    site_codes, sites = _in_order(site, in_time=False)
    period_codes, periods = _in_order(period, in_time=True)
    cells = pd.Index(period_codes * np.int64(len(sites)) + site_codes)
    if cells.has_duplicates:
        row = int(np.argmax(cells.duplicated()))
        raise SpatialRegError(
            f"{site.name} {listing([site.iloc[row]])} has several rows in {period.name} "
            f"{listing([period.iloc[row]])} ({rows_named(site.index[cells == cells[row]])}), and "
            f"in all {plural(int(cells.duplicated().sum()), 'row')} would repeat a pair. A panel "
            "has one row for each site and period: average the repeats, or use a finer period."
        )
    return Panel(site_codes, period_codes, sites, periods)


def period_notes(period: pd.Series, panel: Panel) -> list[str]:
    """Say in what order periods were put, where that was a guess."""
    labels = panel.periods
    if labels.inferred_type != "string" or _is_ordered(period) or _days(labels) is not None:
        return []
    return [
        f"The periods of {period.name!r} are text, and were put in the order {listing(labels, 4)}. "
        "If that is not their order in time, give dates, numbers or an ordered categorical."
    ]


def check_repeated(panel: Panel) -> None:
    """Refuse rows that make no panel."""
    if len(panel.periods) < 2:
        raise SpatialRegError(
            f"All the rows that are used have one period, {panel.periods.name} "
            f"{listing(panel.periods)}, so no site is seen repeatedly. Leave panel= out."
        )
    if len(panel.sites) < 2:
        raise SpatialRegError(
            f"All the rows that are used have one site, {panel.sites.name} "
            f"{listing(panel.sites)}, which makes a time series and no panel. Give more sites."
        )


def coords_by_row(coords: Any, table: pd.DataFrame, panel: Panel) -> Any:
    """Repeat coordinates that were given once for each site: by label, or in sorted order."""
    if not isinstance(coords, pd.DataFrame | pd.Series | np.ndarray) or len(coords) == len(table):
        return coords
    if isinstance(coords, np.ndarray):
        return coords[panel.site] if len(coords) == len(panel.sites) else coords
    absent = panel.sites[~panel.sites.isin(coords.index)]
    if len(absent) or coords.index.has_duplicates:
        raise SpatialRegError(
            f"coords must have a row for each row of the data, or one for each site under the "
            f"labels of {panel.sites.name!r}"
            + (f"; it lacks {listing(absent)}." if len(absent) else ".")
        )
    return coords.loc[panel.sites].iloc[panel.site].set_axis(table.index, axis=0)


def site_coordinates(coordinates: Coordinates, panel: Panel) -> Coordinates:
    """Give each site the place that any of its rows has, and refuse a site that moves."""
    known = np.flatnonzero(~coordinates.missing)
    rows = panel.first_rows.copy()
    rows[panel.site[known[::-1]]] = known[::-1]
    places = coordinates.take(rows)
    moved = known[(coordinates.values[known] != places.values[panel.site[known]]).any(axis=1)]
    if len(moved):
        sites = panel.sites[np.unique(panel.site[moved])]
        raise SpatialRegError(
            f"The coordinates of {panel.sites.name} {listing(sites)} differ between rows. A site "
            "has one place: give it its mean coordinates, or a new label from the time it moved."
        )
    return replace(places, notes=coordinates.notes)
