"""Where the rows to predict lie among the training rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

from spatialreg.errors import SpatialRegError, listing, plural, rows_named, warn
from spatialreg.regression.setting import Setting
from spatialreg.spatial.contiguity import RULES
from spatialreg.spatial.coordinates import Coordinates, read_new_coordinates
from spatialreg.spatial.geometry import geometry_of
from spatialreg.spatial.panel import Panel, PanelSpace
from spatialreg.spatial.periods import panel_keys, read_panel
from spatialreg.spatial.space import NewSites
from spatialreg.spatial.weights import resolve_new_weights, resolve_weights

# Coordinates that differ by this share of their size are the same, as after single precision.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Places:
    """For each row: the training row that it is (or −1), and its place as a new site, if `known`.

    The rows `later` lie in periods that the fit has not seen, and `later_space` links them.
    """

    own: np.ndarray
    sites: NewSites
    known: np.ndarray
    coordinates: Coordinates | None = None
    later: np.ndarray | None = None
    later_space: PanelSpace | None = None

    @property
    def new(self) -> np.ndarray:
        """Whether each row is a new site among the training rows."""
        new = self.known & (self.own < 0)
        if self.later is not None:
            new[self.later] = False
        return new


def by_weights(setting: Setting) -> bool:
    """Tell whether the fit's neighbours come from the user's weights."""
    return setting.sites.matrix is not None and setting.uses_weights


def find_places(
    setting: Setting, table: pd.DataFrame, usable: np.ndarray, coords: Any, w: Any
) -> Places:
    """Place the rows of a table. Those that are not `usable` lack a term."""
    if w is not None and not setting.uses_weights:
        raise SpatialRegError("The Matérn model predicts from distances. Pass coords=, not w=.")
    if isinstance(setting.space, PanelSpace):
        return _panel_places(setting, setting.space, table, usable, coords, w)
    if table is setting.call.table and coords is None and w is None:
        return _own_places(setting)
    if w is None and not by_weights(setting):
        return _by_coordinates(setting, table, coords)
    return _by_weights(setting, table, coords, w)


def _points(found: Coordinates | None) -> np.ndarray | None:
    return None if found is None else found.points


def _row_numbers(setting: Setting) -> np.ndarray:
    used = setting.design.used
    return np.where(used, used.cumsum() - 1, -1)


def _own_places(setting: Setting) -> Places:
    """The input's rows: those used are the training sites, and those dropped are new sites."""
    own = _row_numbers(setting)
    matrix = setting.sites.matrix
    weights = None if matrix is None or not by_weights(setting) else matrix[:, own >= 0]
    found = setting.coordinates
    known = np.ones(len(own), bool)
    if found is not None and (weights is None or _needs_distances(setting)):
        known = ~found.missing
    return Places(own, NewSites(_points(found), weights), known, found)


def _needs_distances(setting: Setting) -> bool:
    return setting.dependence.model.needs == "distances"


def _same_rows(setting: Setting, table: pd.DataFrame, found: Coordinates) -> np.ndarray:
    """The training row that has each row's label and place, or −1."""
    assert setting.coordinates is not None
    trained = setting.call.table.index
    row = np.full(len(table), -1)
    if table.index.equals(trained):
        row = np.arange(len(table))
    elif trained.is_unique and trained.nlevels == table.index.nlevels:
        row = trained.get_indexer(table.index)
    same = (row >= 0) & (setting.coordinates.values[row] == found.values).all(axis=1)
    return np.where(same, _row_numbers(setting)[row], -1)


def _by_coordinates(setting: Setting, table: pd.DataFrame, coords: Any) -> Places:
    assert setting.coordinates is not None
    found = read_new_coordinates(setting.coordinates, table, coords)
    own = _same_rows(setting, table, found)
    points = found.points[(own < 0) & ~found.missing]
    shared = int((cKDTree(setting.space.points).query(points)[0] == 0).sum())
    if shared:
        warn(
            f"A training row has the same place as {plural(shared, 'new row')}, and its response "
            "enters the prediction. For the training rows themselves, call predict() with no data."
        )
    return Places(own, NewSites(found.points), ~found.missing, found)


def _by_weights(setting: Setting, table: pd.DataFrame, coords: Any, w: Any) -> Places:
    trained = setting.call.table
    matrix = setting.sites.matrix
    used = setting.design.used
    complete = set(trained.columns) <= set(table.columns)
    if w is None and complete and trained.equals(table[trained.columns]):
        return _own_places(setting)
    found = None
    placed = coords is not None or geometry_of(table) is not None or _needs_distances(setting)
    if setting.coordinates is not None and placed:
        found = read_new_coordinates(setting.coordinates, table, coords)
    own = np.full(len(table), -1)
    rule = setting.space.origin.partition(" ")[0]
    if w is None and rule in RULES and found is not None:
        w = rule
    if w is None:
        raise SpatialRegError(
            "The fit used your own weights, so it cannot tell who the new rows' neighbours are. "
            f"Pass w=, with a row for each new row and a column for each of the "
            f"{setting.space.size:,} training rows. For the training sites with other values of "
            "their terms, pass the fit's own w."
        )
    if isinstance(w, str) and w == rule and found is not None:
        own = _same_rows(setting, table, found)
    weights = resolve_new_weights(
        w, table.index, trained.index, used, found, setting.coordinates, matrix, table
    )
    same_labels = table.index.equals(trained.index)
    if matrix is not None and same_labels and not (weights != matrix[:, used]).nnz:
        return _own_places(setting)
    warn_of_islands(setting, table.index[(np.diff(weights.indptr) == 0) & (own < 0)])
    known = np.ones(len(table), bool) if found is None else ~found.missing
    return Places(own, NewSites(_points(found), weights), known, found)


def warn_of_islands(setting: Setting, islands: pd.Index) -> None:
    """Warn of rows whose lag is zero."""
    if len(islands) and setting.dependence.filter.active:
        warn(
            f"The weights give no neighbour to {rows_named(islands)}. The spatial lag is then 0, "
            "which can put a prediction far from the responses' level. Link each row to its "
            "nearest sites, and in a new period give the rows of all the sites."
        )


def _kind(labels: pd.Index) -> str:
    if isinstance(labels, pd.DatetimeIndex):
        return "a date" if labels.tz is None else "a date with a time zone"
    kinds = {"string": "text", "date": "a date", "datetime": "a date", "period": "a Period"}
    return kinds.get(labels.inferred_type, "a number")


def positions(labels: pd.Index, key: pd.Series) -> np.ndarray:
    """Find each value among the labels of a fit, and refuse those that are new only in type."""
    values = pd.Index(np.asarray(key) if key.dtype == "category" else key)
    found = labels.get_indexer(values)
    if len(found) and (found < 0).all() and _kind(values) != _kind(labels):
        raise SpatialRegError(
            f"{key.name!r} holds values such as {listing(values[:1])}, where the fit had "
            f"{listing(labels[:1])}: one is {_kind(values)}, and the other is {_kind(labels)}. "
            "Convert the column."
        )
    return found


def new_keys(names: tuple[str, str], table: pd.DataFrame) -> list[pd.Series]:
    absent = [name for name in names if name not in (*table.columns, *table.index.names)]
    if absent:
        raise SpatialRegError(
            f"The new data lack {listing(absent)}. In a panel, a row is predicted for its site "
            "and its period: give both, with a new label for a place that the fit has not seen."
        )
    return panel_keys(names, table)


def _check_unmoved(found: Coordinates, table: pd.DataFrame, site: pd.Series) -> None:
    """Refuse coordinate columns that put a site elsewhere than the fit had it."""
    if found.source != "columns" or not set(found.names) <= set(table.columns):
        return
    given = table[list(found.names)].apply(pd.to_numeric, errors="coerce")
    apart = np.abs(given.to_numpy(float, na_value=np.nan) - found.values)
    moved = (apart > _ROUNDING * np.abs(found.values).max(initial=0)).any(axis=1)
    if moved.any():
        raise SpatialRegError(
            f"The coordinates of {site.name} {listing(site[moved].unique())} are not those of the "
            "fit. Give a new place a new label, or leave the coordinates of known sites out."
        )


def _panel_places(
    setting: Setting,
    space: PanelSpace,
    table: pd.DataFrame,
    usable: np.ndarray,
    coords: Any,
    w: Any,
) -> Places:
    """A row is known by its site and its period. Only a new site needs coordinates or weights."""
    given = setting.sites.panel
    assert given is not None
    site, period = new_keys(setting.call.options["panel"], table)
    number = positions(given.sites, site)
    periods = positions(space.panel.periods, period)
    own = space.panel.find(positions(space.panel.sites, site), periods)
    found = None
    if setting.coordinates is not None:
        found = replace(setting.coordinates, outlines=None).take(given.first_rows[number])
        seen = np.flatnonzero((number >= 0) & ~found.missing)
        _check_unmoved(found.take(seen), table.iloc[seen], site.iloc[seen])
        if (number < 0).any() and (_needs_distances(setting) or not by_weights(setting)):
            read = read_new_coordinates(setting.coordinates, table, coords)
            found.values[number < 0] = read.values[number < 0]
        elif (number < 0).any():
            found = None
    every, matrix = _site_weights(setting, given.sites, site[number < 0], w)
    known = np.ones(len(table), bool) if found is None else ~found.missing
    trained = every.get_indexer(space.panel.sites)
    number = every.get_indexer(site)
    weights = None if matrix is None else matrix[:, trained][number]
    places = Places(own, NewSites(_points(found), weights, periods), known, found)
    later = np.flatnonzero(known & usable & (periods < 0))
    if not len(later):
        return places
    panel = read_panel(site.iloc[later], period.iloc[later])
    _warn_if_sparse(setting, space.panel, panel)
    linked = _later_space(space, panel, number[later], trained, found and found.take(later), matrix)
    return replace(places, later=later, later_space=linked)


def _warn_if_sparse(setting: Setting, trained: Panel, later: Panel) -> None:
    """Warn of new periods whose few sites have other neighbours than in the fit."""
    usual = np.median(trained.period_sizes)
    count = np.median(np.bincount(later.period))
    if 1 < count < usual / 2 and (setting.dependence.filter.active or setting.design.lagged):
        warn(
            f"A new period has about {count:.0f} sites, and one of the fit had {usual:.0f}. Its "
            "rows are lagged among themselves, so they have other neighbours than in the fit. "
            "Give the rows of all the sites, and pick those that you want afterwards."
        )


def _site_weights(
    setting: Setting, sites: pd.Index, unseen: pd.Series, w: Any
) -> tuple[pd.Index, sparse.csr_array | None]:
    """All the sites, old and new, and the user's weights among them if those are needed."""
    every = sites.append(pd.Index(np.asarray(unseen)).unique()) if len(unseen) else sites
    if w is not None:
        every = every.sort_values() if len(unseen) else every
        return every, resolve_weights(w, every).matrix
    if not by_weights(setting):
        return every, None
    if len(unseen):
        raise SpatialRegError(
            f"The fit's weights do not cover {sites.name} {listing(unseen.unique())}. Pass w=, "
            "labelled by site, with the weights among the old and the new sites together."
        )
    return every, setting.sites.matrix


def _later_space(
    space: PanelSpace,
    panel: Panel,
    number: np.ndarray,
    trained: np.ndarray,
    found: Coordinates | None,
    matrix: sparse.csr_array | None,
) -> PanelSpace:
    """Link the rows of new periods among themselves. `number` and `trained` count all the sites."""
    present, first = np.unique(np.append(trained, number), return_index=True)
    places = space.sites.coordinates
    if places is not None and found is not None:
        values = np.vstack([places.values, found.values])[first]
        places = replace(places, values=values, outlines=None)
    sites = replace(
        space.sites,
        coordinates=None if found is None else places,
        user_weights=None if matrix is None else matrix[present][:, present],
        keys=present[:, None],
        settings=dict(space.settings),
    )
    numbered = replace(panel, site=np.searchsorted(present, number), sites=pd.Index(present))
    return PanelSpace(sites, numbered)
