"""Nearest neighbours, and an order of the sites that does not depend on the order of rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import cKDTree

from spatialreg import limits
from spatialreg.blocks import thread_count

_BITS = 20
_TIE = 1e-8


def _workers(queries: np.ndarray) -> int:
    return thread_count() if len(queries) > 2_000 else 1


def nearest(points: np.ndarray, k: int, new: np.ndarray | None = None) -> sparse.csr_array:
    """Link each site to its k nearest of `points`, and to all that tie with the k-th.

    Without `new` the sites are the points themselves, and none is its own neighbour.
    """
    own = new is None
    sites = points if new is None else new
    tree = cKDTree(points, balanced_tree=False)
    rank = k + own
    rounding = 32 * np.finfo(float).eps * np.abs(points).max()
    # The tree's own order keeps one query close in memory to the last.
    todo = tree.indices if own else np.arange(len(sites))
    width = rank + 1
    rows = [np.empty(0, int)]
    columns = [np.empty(0, int)]
    while len(todo):
        width = min(width, len(points))
        advice = "Lower neighbors=, or average the rows that share a place."
        limits.check("neighbour links", len(todo) * width, limits.NEIGHBOUR_LINKS, advice)
        distance, found = tree.query(sites[todo], k=range(1, width + 1), workers=_workers(todo))
        within = distance <= distance[:, [rank - 1]] * (1 + _TIE) + rounding
        unfinished = within[:, -1] & (width < len(points))
        within[unfinished] = False
        if own:
            within &= found != todo[:, None]
        rows.append(np.repeat(todo, within.sum(axis=1)))
        columns.append(found[within])
        todo = todo[unfinished]
        width *= 2
    links = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(links[0])), links), shape=(len(sites), len(points)))


def snap(points: np.ndarray) -> np.ndarray:
    """Round to whole millionths of the extent, so that no change of units can break a tie."""
    shifted = points - points.min(axis=0)
    return np.rint(shifted / (shifted.max() or 1.0) * (2**_BITS - 1))


def distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places in sorted order, and the position there of each point."""
    order = np.lexsort(points.T[::-1])
    ordered = points[order]
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    labels = np.empty(len(points), np.intp)
    labels[order] = new.cumsum() - 1
    return ordered[new], labels


def curve_order(points: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Order the sites along Morton's space-filling curve; `data` orders those at one place."""
    cells = snap(points).astype(np.int64)
    code = np.zeros(len(points), np.int64)
    for bit in reversed(range(_BITS)):
        for axis in cells.T:
            code = (code << 1) | ((axis >> bit) & 1)
    return np.lexsort((*data.T[::-1], code))


def graph_order(weights: sparse.csr_array, data: np.ndarray) -> np.ndarray:
    """Order sites that have no coordinates, so that linked ones tend to be close."""
    first = np.lexsort(data.T[::-1])
    graph = sparse.csr_matrix((weights + weights.T)[first][:, first])
    graph.sort_indices()
    return first[reverse_cuthill_mckee(graph, symmetric_mode=True)]


def earlier_neighbours(points: np.ndarray, k: int) -> np.ndarray:
    """For each site after the first k, find the k nearest among those before it."""
    found = np.empty((len(points) - k, k), np.intp)
    start = k
    while start < len(points):
        stop = min(2 * start, len(points))
        tree = cKDTree(points[:stop])
        todo = np.arange(start, stop)
        width = 2 * k + 1
        while len(todo):
            near = tree.query(points[todo], k=min(width, stop), workers=_workers(todo))[1]
            earlier = near < todo[:, None]
            count = earlier.cumsum(axis=1)
            done = count[:, -1] >= k
            found[todo[done] - k] = near[earlier & (count <= k) & done[:, None]].reshape(-1, k)
            todo = todo[~done]
            width *= 2
        start = stop
    return found
