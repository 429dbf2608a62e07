"""Where the rows of a regression lie: the options ``coords``, ``w`` and ``panel``, read."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg.errors import check_flag, check_integer, listing, warn
from spatialreg.results.call import Call
from spatialreg.spatial import periods
from spatialreg.spatial.coordinates import Coordinates, read_coordinates
from spatialreg.spatial.geometry import geometry_of
from spatialreg.spatial.panel import Panel, PanelSpace
from spatialreg.spatial.space import Space
from spatialreg.spatial.weights import Weights, resolve_weights


@dataclass(frozen=True, eq=False)
class Sites:
    """The places of all the rows that a fit was given, used or not.

    `coordinates` has one row for each of them. `weights` links the sites, which are the rows
    themselves unless there is a `panel`.
    """

    coordinates: Coordinates | None = None
    weights: Weights | None = None
    panel: Panel | None = None
    notes: tuple[str, ...] = ()

    @property
    def matrix(self) -> sparse.csr_array | None:
        return None if self.weights is None else self.weights.matrix

    @property
    def named(self) -> tuple[str, ...]:
        """The columns that hold the coordinates, if any do."""
        found = self.coordinates
        return found.names if found is not None and found.source == "columns" else ()

    @property
    def gaps(self) -> dict[str, np.ndarray]:
        """The rows that have no place, by the name of what they lack."""
        if self.coordinates is None:
            return {}
        if not self.named:
            return {"coordinates": self.coordinates.missing}
        return dict(zip(self.named, np.isnan(self.coordinates.values).T, strict=True))

    def space(
        self, used: np.ndarray, y: np.ndarray, options: Mapping[str, Any], settings: dict[str, Any]
    ) -> Space:
        """The space of the rows that are used. Their responses `y` order those at one place."""
        rows = sites = np.flatnonzero(used)
        panel = None
        if self.panel is not None:
            panel = self.panel.take(rows)
            periods.check_repeated(panel)
            rows = rows[panel.first_rows]
            sites = self.panel.site[rows]
        matrix = self.matrix
        space = Space(
            self.coordinates and self.coordinates.take(rows),
            matrix if matrix is None or len(sites) == matrix.shape[0] else matrix[sites][:, sites],
            check_integer("neighbors", options["neighbors"], 1),
            check_flag("standardize", options["standardize"]),
            y if panel is None else np.arange(len(sites))[:, None],
            "" if self.weights is None else self.weights.origin,
            settings,
        )
        return space if panel is None else PanelSpace(space, panel)

    def record(self, options: dict[str, Any], arrays: dict[str, Any]) -> None:
        """Put what was read in place of the options, in forms that can be saved."""
        found = self.coordinates
        if found is not None:
            options["coords"] = self.named or (found.values if found.source == "array" else None)
            if not self.named or found.outlines is not None:
                arrays["coordinates"] = found
        if self.weights is not None:
            given = options["w"]
            is_name = isinstance(given, str | os.PathLike)
            options["w"] = os.path.basename(given) if is_name else self.matrix
            arrays["weights"] = (
                self.matrix if is_name else None,
                self.weights.origin,
                self.weights.notes,
            )
        if self.panel is not None:
            options["panel"] = tuple(options["panel"])


def read_sites(call: Call, table: pd.DataFrame, options: Mapping[str, Any]) -> Sites:
    """Read the options, or what an earlier reading recorded of them."""
    coords = call.arrays.get("coordinates", options["coords"])
    if options["panel"] is None:
        coordinates = read_coordinates(table, coords, options["latlon"])
        return Sites(coordinates, _weights(call, options["w"], table.index, coordinates, table))
    site, period = periods.panel_keys(options["panel"], table)
    panel = periods.read_panel(site, period)
    notes = periods.period_notes(period, panel)
    by_row = periods.coords_by_row(coords, table, panel)
    coordinates = read_coordinates(table, by_row, options["latlon"])
    places = coordinates and periods.site_coordinates(coordinates, panel)
    if "weights" not in call.arrays:
        _warn_of_order({"coords": None if by_row is coords else coords, "w": options["w"]}, panel)
    weights = _weights(call, options["w"], panel.sites, places, table.iloc[panel.first_rows])
    return Sites(places and places.take(panel.site), weights, panel, tuple(notes))


def _weights(
    call: Call, w: Any, labels: pd.Index, coordinates: Coordinates | None, table: pd.DataFrame
) -> Weights | None:
    if w is None:
        return None
    if "weights" in call.arrays:
        matrix, origin, notes = call.arrays["weights"]
        return Weights(w if matrix is None else matrix, origin, notes)
    return resolve_weights(w, labels, coordinates, geometry_of(table), table)


def _warn_of_order(given: Mapping[str, Any], panel: Panel) -> None:
    """Warn of arrays without labels, if the sites do not appear in their sorted order."""
    for option, value in given.items():
        bare = isinstance(value, np.ndarray | list) or sparse.issparse(value)
        if bare and (np.diff(panel.first_rows) < 0).any():
            warn(
                f"{option} has no labels, so its rows were taken for the sites in sorted order "
                f"({listing(panel.sites, 4)}), which is not the order in which they first appear. "
                "To be sure, pass a DataFrame labelled by the sites."
            )
