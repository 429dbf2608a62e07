"""The space of a panel whose rows lie elsewhere: each distinct set of sites, held once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialreg.spatial.panel import Panel, PanelSpace
from spatialreg.spatial.space import Pattern, Space


@dataclass(frozen=True, eq=False)
class CountedPanel(Panel):
    """The sites and the periods of a panel, and in place of its rows each period's count."""

    counts: np.ndarray

    @property
    def period_sizes(self) -> np.ndarray:
        return self.counts


def count_patterns(space: PanelSpace) -> dict[bytes, int]:
    """The number of periods that have each set of sites."""
    return {p.sites.astype(np.int32).tobytes(): len(p.rows) for p in space.patterns}


class PanelOutline(PanelSpace):
    """`weights` links one period of each pattern, but `size`, means and traces count them all."""

    _counts: Mapping[bytes, int]

    def __init__(self, sites: Space, panel: CountedPanel, counts: Mapping[bytes, int]) -> None:
        super().__init__(sites, panel)
        vars(self).update(_counts=counts)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the factorisations, which cannot be pickled."""
        return type(self), (self.sites, self.panel, self._counts)

    @property
    def size(self) -> int:
        return int(self.panel.period_sizes.sum())

    @cached_property
    def patterns(self) -> Sequence[Pattern]:
        patterns = []
        start = 0
        for key, count in self._counts.items():
            sites = np.frombuffer(key, np.int32)
            rows = start + np.arange(len(sites))
            patterns.append(Pattern(sites, np.broadcast_to(rows, (count, len(rows)))))
            start += len(sites)
        return patterns

    @cached_property
    def _copies(self) -> np.ndarray:
        return np.concatenate([np.full(len(p.sites), len(p.rows)) for p in self.patterns])

    @cached_property
    def _ranks(self) -> np.ndarray:
        return np.argsort(self.sites.order)[np.concatenate([p.sites for p in self.patterns])]

    @cached_property
    def order(self) -> np.ndarray:
        return np.arange(len(self._copies))

    @cached_property
    def weights(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.block_diag(self._blocks))

    @cached_property
    def probes(self) -> sparse.csc_array:
        return sparse.csc_array(sparse.diags(np.sqrt(self._copies)) @ super().probes)

    @property
    def islands(self) -> np.ndarray:
        """The rows of `weights` that have no neighbour, once for each period of their pattern."""
        rows = super().islands
        return np.repeat(rows, self._copies[rows])

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.average(values, axis=0, weights=self._copies)
