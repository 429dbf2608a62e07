"""The space of a panel whose rows lie elsewhere: each distinct set of sites, held once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg.spatial.panel import Panel, PanelSpace
from spatialreg.spatial.space import Pattern, Space


@dataclass(frozen=True, eq=False)
class CountedPanel(Panel):
    """The sites and the periods of a panel, and in place of its rows their `count`."""

    count: int

    @property
    def size(self) -> int:
        return self.count


def count_patterns(space: PanelSpace) -> dict[bytes, int]:
    """The number of periods that have each set of sites."""
    return {p.sites.astype(np.int32).tobytes(): len(p.rows) for p in space.patterns}


class PanelOutline(PanelSpace):
    """`weights` links one period of each pattern, but `size`, means and traces count them all."""

    def __init__(self, sites: Space, panel: CountedPanel, counts: Mapping[bytes, int]) -> None:
        super().__init__(sites, panel)
        present = [np.frombuffer(key, np.int32) for key in counts]
        vars(self).update(_present=present, _counts=list(counts.values()))

    _present: list[np.ndarray]
    _counts: list[int]

    @property
    def size(self) -> int:
        return self.panel.size

    @cached_property
    def patterns(self) -> Sequence[Pattern]:
        sizes = [len(sites) for sites in self._present]
        rows = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return [
            Pattern(sites, np.broadcast_to(own, (count, len(own))))
            for sites, own, count in zip(self._present, rows, self._counts, strict=True)
        ]

    @cached_property
    def _copies(self) -> np.ndarray:
        return np.repeat(self._counts, [len(sites) for sites in self._present])

    @cached_property
    def _ranks(self) -> np.ndarray:
        return np.argsort(self.sites.order)[np.concatenate(self._present)]

    @cached_property
    def order(self) -> np.ndarray:
        return np.arange(len(self._copies))

    @cached_property
    def weights(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.block_diag(self._blocks))

    @cached_property
    def probes(self) -> sparse.csc_array:
        return sparse.csc_array(sparse.diags(np.sqrt(self._copies)) @ super().probes)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.average(values, axis=0, weights=self._copies)
