"""Sites that are seen repeatedly: the map from rows to sites and periods, and its weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg.errors import plural
from spatialreg.spatial import logdet, multiplier, neighbours
from spatialreg.spatial.space import NewSites, Pattern, Space

# A panel's traces are exact with a probe for each site, which is allowed this many values.
_PROBE_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Panel:
    """Each row's site and period, as positions in `sites` and in `periods`, which run in time."""

    site: np.ndarray
    period: np.ndarray
    sites: pd.Index
    periods: pd.Index

    @property
    def period_sizes(self) -> np.ndarray:
        """The number of rows in each period."""
        return np.bincount(self.period)

    def take(self, rows: np.ndarray) -> Panel:
        """The panel of some rows, without the sites and periods that they lack."""
        sites, site = np.unique(self.site[rows], return_inverse=True)
        periods, period = np.unique(self.period[rows], return_inverse=True)
        return Panel(site, period, self.sites[sites], self.periods[periods])

    @cached_property
    def first_rows(self) -> np.ndarray:
        """One row of each site."""
        sites, rows = np.unique(self.site, return_index=True)
        return rows[sites >= 0]

    @cached_property
    def _cells(self) -> pd.Index:
        return pd.Index(self.period * np.int64(len(self.sites)) + self.site)

    def find(self, site: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The row of each site and period, or −1 if there is none."""
        valid = (site >= 0) & (period >= 0) & (period < len(self.periods))
        rows = self._cells.get_indexer(period * np.int64(len(self.sites)) + site)
        return np.where(valid, rows, -1)

    def describe(self) -> str:
        """Count the sites and the periods, and say how full their table is."""
        share = self.period_sizes.sum() / (len(self.sites) * len(self.periods))
        balance = "balanced" if share == 1 else f"{min(share, 0.999):.1%} of the pairs seen"
        counts = f"{plural(len(self.sites), 'site')} ({self.sites.name})"
        return f"{counts} in {plural(len(self.periods), 'period')} ({self.periods.name}), {balance}"


class PanelSpace(Space):
    """Rows that are sites in periods. A row is linked to the sites present in its own period."""

    panel: Panel
    _sites: Space

    def __init__(self, sites: Space, panel: Panel) -> None:
        places = sites.coordinates and replace(sites.coordinates, outlines=None).take(panel.site)
        keys = np.column_stack([panel.period, panel.site])
        options = (sites.neighbors, sites.standardize, keys, sites.origin, sites.settings)
        super().__init__(places, None, *options)
        vars(self).update(panel=panel, _sites=sites)

    @property
    def sites(self) -> Space:
        return self._sites

    @property
    def located(self) -> bool:
        return self._sites.located

    @property
    def repeats(self) -> int:
        return self._sites.repeats

    @property
    def crowded(self) -> bool:
        return self._sites.crowded

    @cached_property
    def _ranks(self) -> np.ndarray:
        """The position of each row's site in the order of the sites."""
        return np.argsort(self._sites.order)[self.panel.site]

    @cached_property
    def order(self) -> np.ndarray:
        return np.lexsort((self._ranks, self.panel.period))

    @cached_property
    def patterns(self) -> Sequence[Pattern]:
        ends = np.cumsum(self.panel.period_sizes)
        periods: dict[bytes, list[np.ndarray]] = {}
        for rows in np.split(self.order, ends[:-1]):
            periods.setdefault(self.panel.site[rows].tobytes(), []).append(rows)
        return [Pattern(self.panel.site[rows[0]], np.array(rows)) for rows in periods.values()]

    @cached_property
    def _blocks(self) -> list[sparse.csr_array]:
        """The weights among the sites of each pattern."""
        self._sites.weights  # noqa: B018  (It refuses weights that can link nothing.)
        return [self._links(pattern.sites, None) for pattern in self.patterns]

    def _links(self, present: np.ndarray, new: NewSites | None) -> sparse.csr_array:
        """The weights to the sites that are present: from new sites, or from each other."""
        given = self._sites.user_weights
        if new is not None and new.weights is not None:
            return self._scaled(new.weights[:, present])
        if new is None and given is not None:
            return self._scaled(given[present][:, present])
        k = min(self.neighbors, len(present) - (new is None))
        if not k:
            return sparse.csr_array((1, 1))
        points = self._sites.points[present]
        return self._scaled(neighbours.nearest(points, k, None if new is None else new.points))

    @cached_property
    def weights(self) -> sparse.csr_array:
        pairs = zip(self.patterns, self._blocks, strict=True)
        parts = [(block.tocoo(), pattern.rows) for pattern, block in pairs]
        values = np.concatenate([np.tile(links.data, len(rows)) for links, rows in parts])
        starts = np.concatenate([rows[:, links.row].ravel() for links, rows in parts])
        ends = np.concatenate([rows[:, links.col].ravel() for links, rows in parts])
        return sparse.csr_array((values, (starts, ends)), shape=(self.size, self.size))

    @cached_property
    def logdet(self) -> logdet.LogDeterminant:
        distinct = sparse.csr_array(sparse.block_diag(self._blocks))
        return logdet.log_determinant(
            multiplier.Factoriser(distinct, np.arange(distinct.shape[0])),
            self.settings["logdet.dense_sites"],
            [len(pattern.sites) for pattern in self.patterns],
            [len(pattern.rows) for pattern in self.patterns],
        )

    @cached_property
    def probes(self) -> sparse.csc_array:
        count = min(self._sites.size, max(self._probe_count(), _PROBE_VALUES // len(self.order)))
        return multiplier.probes(self.order, count, self._ranks[self.order])

    def by_pattern(self, new: NewSites) -> Iterator[tuple[Pattern, np.ndarray, np.ndarray]]:
        """Give each pattern, the new rows in its periods, and those periods' places in it."""
        assert new.periods is not None
        pattern_of, place_of = self._period_places
        numbers = pattern_of[new.periods]
        for number in np.unique(numbers):
            chosen = np.flatnonzero(numbers == number)
            yield self.patterns[number], chosen, place_of[new.periods[chosen]]

    @cached_property
    def _period_places(self) -> np.ndarray:
        places = np.empty((2, len(self.panel.periods)), int)
        for number, pattern in enumerate(self.patterns):
            periods = self.panel.period[pattern.rows[:, 0]]
            places[0, periods] = number
            places[1, periods] = np.arange(len(periods))
        return places

    def weights_to(self, new: NewSites | None) -> sparse.csr_array:
        if new is None:
            return self.weights
        parts = []
        for pattern, chosen, places in self.by_pattern(new):
            links = self._links(pattern.sites, new.take(chosen)).tocoo()
            parts.append(
                (links.data, chosen[links.row], pattern.rows[places[links.row], links.col])
            )
        values, starts, ends = (np.concatenate(part) for part in zip(*parts, strict=True))
        return sparse.csr_array((values, (starts, ends)), shape=(new.size, self.size))

    def describe_weights(self) -> str:
        balanced = len(self.patterns) == 1
        present = "" if balanced else "; in each period, among the sites present"
        if not balanced and len(self.islands):
            present += ", which leaves some rows with no neighbour"
        return self._sites.describe_weights() + present


def panel_of(space: Space) -> Panel | None:
    """The sites and periods of a space's rows, if it has periods."""
    return space.panel if isinstance(space, PanelSpace) else None
