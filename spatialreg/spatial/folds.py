"""Spatial blocks for cross-validation, and the weights that are left when one is held out."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from spatialreg.errors import SpatialRegError
from spatialreg.spatial.neighbours import snap
from spatialreg.spatial.panel import panel_of
from spatialreg.spatial.space import Space
from spatialreg.spatial.weights import row_sums, scaled_rows, standardised

_ROUNDS = 30
_STAND_INS = 100


def spatial_blocks(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """Give each site a block from 0 to `count` − 1, whatever the order of rows.

    Blocks are k-means clusters of the coordinates. Given only weights they are runs of linked
    sites, and given neither they are drawn at random.
    """
    panel = panel_of(space)
    if panel is not None:
        return spatial_blocks(space.sites, count, rng)[panel.site]
    distinct = space.size - space.repeats
    if count > distinct:
        raise SpatialRegError(
            f"{count} folds need as many sites, and there are {distinct}. Use fewer folds."
        )
    labels = np.arange(space.size) * count // space.size
    if space.coordinates is not None:
        labels = _clusters(snap(space.points)[space.order], count, rng)
    elif space.user_weights is None:
        labels = rng.permutation(labels)
    return labels[np.argsort(space.order)]


def bridged(weights: sparse.csr_array, held: np.ndarray, order: np.ndarray) -> sparse.csr_array:
    """The weights from every site to those not held out, with each row's sum as it was.

    A lag of 0 is not neutral. So a site whose neighbours are all held out takes theirs, and one
    that this leads nowhere takes sites spread over the whole map.
    """
    sums, kept = row_sums(weights), np.flatnonzero(~held)
    links, hidden = weights[:, kept], weights[:, np.flatnonzero(held)]
    own = sparse.csr_array((np.ones(len(kept)), (kept, np.arange(len(kept)))), links.shape)

    def filled(offer: sparse.csr_array) -> sparse.csr_array:
        offer = scaled_rows(offer, row_sums(links) == 0)
        return links + (offer - offer * own)

    while (more := filled(hidden @ standardised(links[np.flatnonzero(held)]))).nnz > links.nnz:
        links = more
    spread = np.zeros((1, len(kept)))
    spread[0, np.searchsorted(kept, order[~held[order]][:: 1 + len(kept) // _STAND_INS])] = 1
    stranded = (sums > 0) & (row_sums(links) == 0)
    links = filled(sparse.csr_array(stranded[:, None] * 1.0) @ sparse.csr_array(spread))
    return scaled_rows(standardised(links), sums)


def _clusters(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Lloyd's iteration from distinct sites. It stops before any cluster would be empty."""
    places = np.unique(points, axis=0)
    centres = places[rng.choice(len(places), min(count, len(places)), replace=False)]
    labels = cKDTree(centres).query(points)[1]
    for _ in range(_ROUNDS):
        sums = np.column_stack([np.bincount(labels, axis) for axis in points.T])
        moved = cKDTree(sums / np.bincount(labels)[:, None]).query(points)[1]
        if (moved == labels).all() or not np.bincount(moved, minlength=len(centres)).all():
            break
        labels = moved
    return labels
