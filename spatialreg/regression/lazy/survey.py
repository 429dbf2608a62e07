"""Finding a panel's sites and periods in one pass, and cutting the periods into runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.blocks import accumulate
from spatialreg.errors import SpatialRegError, listing
from spatialreg.formula.design import Encoder
from spatialreg.regression.lazy.shuffle import joined_rows
from spatialreg.regression.places import positions
from spatialreg.regression.sites import Sites, read_sites
from spatialreg.results.call import Call
from spatialreg.spatial import periods
from spatialreg.spatial.outline import CountedPanel
from spatialreg.spatial.panel import Panel
from spatialreg.spatial.space import Space

_ROWS = "(rows)"
_USED = "(used)"
# This many entries for a site are enough to show that it moves.
_PLACES = 5


@dataclass(frozen=True, eq=False)
class Runs:
    """The number of the `run`, out of `count`, that holds each of a panel's `periods`."""

    keys: tuple[str, str]
    periods: pd.Index
    run: np.ndarray
    count: int

    def of(self, table: pd.DataFrame) -> np.ndarray:
        """Give each row's run. The rows of a period that the panel lacks share any one."""
        period = periods.panel_keys(self.keys, table)[1]
        known = positions(self.periods, period)
        run = self.run[known]
        hashes = pd.util.hash_pandas_object(period[known < 0], index=False).to_numpy()
        run[known < 0] = hashes % self.count
        return run


@dataclass(frozen=True, eq=False)
class Survey:
    """A panel without its rows.

    `given` has a row for every site. `space` and `panel` have the sites and periods that are used.
    """

    given: Sites
    space: Space
    panel: CountedPanel
    runs: Runs


def coordinate_names(coords: Any) -> tuple[str, ...]:
    """The columns that ``coords=`` names, if it names any."""
    names = [coords] if isinstance(coords, str) else coords
    named = isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
    return tuple(names) if named else ()


def survey(call: Call, options: Mapping[str, Any], encoder: Encoder, frame: Any) -> Survey:
    """Read the options ``panel``, ``coords`` and ``w`` against all the rows of a Dask frame."""
    site, period = keys = tuple(options["panel"])
    partitions = frame.to_delayed()
    named = coordinate_names(options["coords"])
    places, counts = accumulate(partial(_look, encoder, keys, named), partitions, _merge)
    given = _read_sites(call, options, places)
    assert given.panel is not None
    sites = given.panel.sites
    seen = np.isin(np.arange(len(sites)), positions(sites, places[site][places[_USED]]))
    space = replace(given, panel=None).space(seen, np.arange(seen.sum())[:, None], options, {})

    order = periods.read_panel(pd.Series(0, counts.index, name=site), counts[period])
    notes = periods.period_notes(counts[period], order)
    counts = counts.iloc[np.argsort(order.period)]
    used = counts[_USED].to_numpy() > 0
    nothing = np.empty(0, int)
    sizes = counts[_USED].to_numpy()[used]
    panel = CountedPanel(nothing, nothing, sites[seen], order.periods[used], sizes)
    periods.check_repeated(panel)
    run = _cut(counts[_ROWS].to_numpy(), used, frame.npartitions)
    runs = Runs((site, period), order.periods, run, int(run[-1]) + 1)
    return Survey(replace(given, notes=tuple(notes)), space, panel, runs)


def _look(
    encoder: Encoder, keys: tuple[str, ...], named: tuple[str, ...], table: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """List the sites with their places, and count the rows of each period."""
    site, period = (key.array for key in periods.panel_keys(keys, table))
    used = encoder.complete(table)
    places = {keys[0]: site, **{name: table[name].array for name in named}, _USED: used}
    counts = {keys[1]: period, _ROWS: np.ones(len(table), int), _USED: used.astype(int)}
    return _condensed(pd.DataFrame(places), pd.DataFrame(counts))


def _condensed(places: pd.DataFrame, counts: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    places = places.drop_duplicates().groupby(places.columns[0], observed=True).head(_PLACES)
    counts = counts.groupby(counts.columns[0], observed=True, as_index=False).sum()
    return places.reset_index(drop=True), counts


def _merge(
    first: tuple[pd.DataFrame, pd.DataFrame], second: tuple[pd.DataFrame, pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if first[0].empty or second[0].empty:
        return second if first[0].empty else first
    return _condensed(*map(joined_rows, zip(first, second, strict=True)))


def _read_sites(call: Call, options: Mapping[str, Any], places: pd.DataFrame) -> Sites:
    """Read the sites as a panel in memory would, from a few rows that stand for each."""
    site, period = options["panel"]
    coords = options["coords"]
    if coords is not None and not coordinate_names(coords):
        by_label = isinstance(coords, pd.DataFrame | pd.Series)
        by_order = isinstance(coords, np.ndarray) and len(coords) == places[site].nunique()
        if not (by_label or by_order):
            raise SpatialRegError(
                "On a Dask frame, coords must name columns, or be a pandas table with one row for "
                f"each site, under the labels of {site!r}."
            )
        # As many rows as `coords` has would be matched with it by position.
        places = pd.concat([places] * (1 + (len(coords) == len(places))), ignore_index=True)
    table = places.assign(**{period: places.groupby(site, observed=True).cumcount()})
    found = read_sites(call, table.set_axis(table[site].to_numpy()), options)
    assert found.panel is not None
    sites = found.panel.sites
    coordinates = found.coordinates and found.coordinates.take(found.panel.first_rows)
    if coordinates is not None and coordinates.missing.any():
        raise SpatialRegError(
            f"No row gives the coordinates of {site} {listing(sites[coordinates.missing])}. Fill "
            "them in, or filter those rows out of the Dask frame."
        )
    each = Panel(np.arange(len(sites)), np.zeros(len(sites), int), sites, found.panel.periods[:1])
    return Sites(coordinates, found.weights, each)


def _cut(rows: np.ndarray, used: np.ndarray, most: int) -> np.ndarray:
    """Number up to `most` runs of periods of about equal rows, each with a period that is used."""
    shares = (np.cumsum(rows) - rows) * most // rows.sum()
    runs = np.unique(shares[used], return_inverse=True)[1]
    return runs[np.maximum(np.cumsum(used) - 1, 0)]
