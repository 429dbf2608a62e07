"""Judge two readings of the same weights by the map: true neighbours are close together."""

from __future__ import annotations

import numpy as np
from scipy import sparse

# Links count as shorter than others below this ratio of mean lengths.
_CLEARLY_SHORTER = 0.75
_PAIRS_SAMPLED = 2000
_LINKS_SAMPLED = 100_000
# Standardised weights rise with distance too, though loosely: remote sites have few neighbours.
_IN_STEP = 0.8


class Ruler:
    """Measures links from the places `origins` to the places `targets`, which may have gaps."""

    def __init__(self, origins: np.ndarray, targets: np.ndarray) -> None:
        self._origins = origins
        self._targets = targets

    def lengths(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self._origins[rows] - self._targets[columns], axis=1)

    def are_short(self, matrix: sparse.csr_array) -> bool:
        """Tell whether links are clearly shorter than those between sites taken at random."""
        pairs = np.random.default_rng(0).integers(matrix.shape, size=(_PAIRS_SAMPLED, 2))
        chance = _mean(self.lengths(*pairs.T), np.ones(len(pairs)))
        return self._mean_length(matrix) < _CLEARLY_SHORTER * chance

    def prefers(self, one: sparse.csr_array, other: sparse.csr_array) -> bool:
        """Tell whether one reading has short links, and the shorter where the two differ."""
        own = self._mean_length((one - other).maximum(0))
        rival = self._mean_length((other - one).maximum(0))
        return own < _CLEARLY_SHORTER * rival and self.are_short(one)

    def are_distances(self, matrix: sparse.csr_array) -> bool:
        """Tell whether the values of links rise in step with their lengths, as no weights do."""
        links = matrix.tocoo()
        sample = slice(None, None, 1 + links.nnz // _LINKS_SAMPLED)
        lengths = self.lengths(links.row[sample], links.col[sample])
        pairs = np.array([lengths, links.data[sample]])[:, ~np.isnan(lengths)]
        if pairs.shape[1] < 3 or (np.ptp(pairs, axis=1) <= 1e-9 * pairs.max(axis=1)).any():
            return False
        return bool(np.corrcoef(pairs)[0, 1] > _IN_STEP)

    def _mean_length(self, matrix: sparse.csr_array) -> float:
        links = matrix.tocoo()
        return _mean(self.lengths(links.row, links.col), links.data)


def _mean(lengths: np.ndarray, weights: np.ndarray) -> float:
    known = ~np.isnan(lengths) & (weights > 0) & np.isfinite(weights)
    return float(np.average(lengths[known], weights=weights[known])) if known.any() else np.nan
