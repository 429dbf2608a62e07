"""Which polygons are neighbours: those that share a point (queen), or a border (rook)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from spatialreg import limits
from spatialreg.errors import SpatialRegError, require, rows_named
from spatialreg.spatial.geometry import describe_invalid, invalid_polygons, shapes_of
from spatialreg.spatial.outlines import Outlines

RULES = ("queen", "rook")
# Corners this close, as a share of the map's width, are one corner that rounding has split.
_SNAP = 1e-9


def contiguity(rule: str, outlines: Outlines | None, labels: pd.Index) -> sparse.csr_array:
    """Link each row to those whose polygons touch or overlap its own."""
    outlines = _checked(rule, outlines, labels)
    links = _touching(rule, outlines)
    return _between_rows(links, outlines.shape_of_row, outlines.shape_of_row)


def contiguity_to(
    rule: str, new: Outlines | None, labels: pd.Index, sites: Outlines | None
) -> sparse.csr_array:
    """Link new polygons to the fit's. A polygon that the fit has too is not its own neighbour."""
    shapely = require("shapely", "geo", "Contiguity")
    new = _checked(rule, new, labels)
    if sites is None:
        raise SpatialRegError(f'w="{rule}" needs polygons, and the fit has none. Pass a matrix.')
    first = len(sites.shape_starts) - 1
    both = _snapped(_stacked(sites, new))
    shapes = shapes_of(both)
    pairs = _touching(rule, both)[first:, :first].tocoo()
    same = shapely.equals(shapes[first + pairs.row], shapes[pairs.col])
    links = sparse.csr_array((~same * 1.0, (pairs.row, pairs.col)), shape=pairs.shape)
    return _between_rows(links, new.shape_of_row, sites.shape_of_row)


def _checked(rule: str, outlines: Outlines | None, labels: pd.Index) -> Outlines:
    if outlines is None:
        raise SpatialRegError(
            f'w="{rule}" links polygons that touch, and the data have none. Pass a GeoDataFrame '
            "or a GIS file of polygons. For points, leave w out to link the nearest neighbours, "
            "or pass a matrix of numbers."
        )
    if (absent := outlines.shape_of_row < 0).any():
        raise SpatialRegError(
            f'w="{rule}" needs a polygon for every row, and the geometry is empty, missing or not '
            f"a polygon in {rows_named(labels[absent])}. Mend or remove those rows."
        )
    shapes = shapes_of(outlines)
    invalid = invalid_polygons(shapes)[outlines.shape_of_row]
    if invalid.any():
        raise SpatialRegError(
            f"{describe_invalid(shapes[outlines.shape_of_row], labels, invalid)} Its neighbours "
            "are then unclear. Repair it with data.geometry = data.make_valid(), or in a GIS."
        )
    return outlines


def _touching(rule: str, outlines: Outlines) -> sparse.csr_array:
    """Link the distinct shapes. In degrees, those at the two ends of the map may touch too."""
    import shapely

    shapes = shapes_of(_snapped(outlines))
    tree = shapely.STRtree(shapes)
    reach = _tolerance(outlines)
    links = sparse.csr_array((len(shapes), len(shapes)))
    wraps = outlines.degrees and np.ptp(outlines.vertices[:, 0]) >= 360 - reach
    for turn in (0, 360) if wraps else (0,):
        moved = shapely.transform(shapes, np.array([turn, 0]).__add__) if turn else shapes
        pairs = tree.query(moved, predicate="dwithin", distance=reach)
        one, other = pairs[:, pairs[0] != pairs[1] if turn else pairs[0] < pairs[1]]
        kept = np.ones(len(one))
        if rule == "rook":
            # In the DE-9IM code, place 0 is for the two interiors and place 4 for the boundaries.
            codes = shapely.relate(moved[one], shapes[other])
            kept = np.array([code[0] == "2" or code[4] == "1" for code in codes], float)
        links = links + sparse.csr_array((kept, (one, other)), shape=links.shape)
    return sparse.csr_array((links + links.T) > 0, dtype=float)


def _tolerance(outlines: Outlines) -> float:
    rounding = 32 * np.finfo(float).eps * np.abs(outlines.vertices).max()
    return float(_SNAP * np.ptp(outlines.vertices, axis=0).max() + rounding)


def _snapped(outlines: Outlines) -> Outlines:
    """Move corners that all but coincide onto one point."""
    x, y = outlines.vertices.T
    distinct, position = np.unique(x + 1j * y, return_inverse=True)
    corners = np.column_stack([distinct.real, distinct.imag])
    pairs = cKDTree(corners).query_pairs(_tolerance(outlines), output_type="ndarray")
    graph = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(corners), len(corners)))
    cluster = connected_components(graph, directed=False)[1]
    first = np.unique(cluster, return_index=True)[1]
    return replace(outlines, vertices=corners[first[cluster[position]]])


def _stacked(first: Outlines, second: Outlines) -> Outlines:
    """Hold the distinct shapes of both, one set after the other."""

    def starts(name: str) -> np.ndarray:
        before = getattr(first, name)
        return np.r_[before[:-1], before[-1] + getattr(second, name)]

    return replace(
        first,
        vertices=np.vstack([first.vertices, second.vertices]),
        ring_starts=starts("ring_starts"),
        polygon_starts=starts("polygon_starts"),
        shape_starts=starts("shape_starts"),
    )


def _between_rows(
    links: sparse.csr_array, rows: np.ndarray, columns: np.ndarray
) -> sparse.csr_array:
    """Spread the links between shapes over the rows that have those shapes."""
    present = columns >= 0
    counts = np.bincount(columns[present], minlength=links.shape[1])
    advice = "If the rows are repeated visits to each polygon, pass panel=(site, period)."
    limits.check("neighbour links", (links @ counts)[rows].sum(), limits.NEIGHBOUR_LINKS, advice)
    owners = (np.ones(present.sum()), (columns[present], np.flatnonzero(present)))
    matrix = links[rows] @ sparse.csr_array(owners, shape=(links.shape[1], len(columns)))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
