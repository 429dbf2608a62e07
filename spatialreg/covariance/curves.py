"""Replicates × points, in memory or in Dask, as blocks of whole replicates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from spatialreg.blocks import accumulate, is_lazy, row_slices
from spatialreg.progress import track

T = TypeVar("T")


@dataclass(frozen=True)
class Curves:
    """A NumPy array, or a Dask array whose blocks each span every point."""

    values: Any

    @property
    def lazy(self) -> bool:
        return is_lazy(self.values)

    def _slices(self) -> list[slice]:
        # A block is tall enough that adding its n × n sums costs little beside making them.
        rows, n = self.values.shape
        return list(row_slices(rows, n, max(1 << 19, n * min(n, 2_000))))

    def total(self, func: Callable[[np.ndarray], T], label: str | None = None) -> T:
        """Sum a function over the blocks, with a progress bar if there is a label."""
        if self.lazy:
            return accumulate(func, self.values.to_delayed().ravel())
        slices = track(self._slices(), label) if label else self._slices()
        return accumulate(func, (self.values[rows] for rows in slices))

    def map(self, func: Callable[[np.ndarray], np.ndarray]) -> Any:
        """Apply a function that keeps a block's shape. Dask arrays stay lazy."""
        if self.lazy:
            return self.values.map_blocks(func, dtype=float, meta=np.empty((0, 0)))
        result = np.empty(self.values.shape)
        for rows in self._slices():
            result[rows] = func(self.values[rows])
        return result

    def head(self, most: int) -> np.ndarray:
        """Fetch the first replicates."""
        return self.values[:most].compute() if self.lazy else self.values[:most]

    def sample(self, most: int) -> np.ndarray:
        """Fetch a few replicates, evenly spread."""
        part = self.values[:: -(-self.values.shape[0] // most)]
        return part.compute() if self.lazy else part
