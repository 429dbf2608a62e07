"""The middles of sandwich covariances: sums of products of the scores that may be correlated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

from spatialreg.blocks import row_slices
from spatialreg.regression.robust import Robust
from spatialreg.spatial.coordinates import arc
from spatialreg.spatial.space import Space

_PAIRS = 1 << 22


class Summed(Protocol):
    """Adds up what the rows contribute to some estimates."""

    def __call__(self, adder: sparse.csr_array | None, together: float) -> np.ndarray:
        """Multiply by `adder`, whose sums hold both ends of a share `together` of the links."""


def influences(leverage: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """What each row adds to the coefficients, one response after another."""
    width = errors.shape[1] * leverage.shape[1]
    return (errors[:, :, None] * leverage[:, None, :]).reshape(len(errors), width)


def meat(scores: np.ndarray, robust: Robust, space: Space) -> np.ndarray:
    """Σᵢⱼ k(dᵢⱼ / cutoff) sᵢ sⱼᵀ, where White's kernel keeps only i = j."""
    if robust.name == "HC1":
        return scores.T @ scores
    assert space.coordinates is not None
    points = space.points[space.order]
    scores = scores[space.order]
    tree = cKDTree(points)
    total = np.zeros((scores.shape[1],) * 2)
    reach = robust.cutoff * (1 + 1e-9)
    busiest = tree.query_ball_point(points, reach, return_length=True).max()
    for rows in row_slices(len(points), busiest, _PAIRS):
        pairs = cKDTree(points[rows]).sparse_distance_matrix(tree, reach, output_type="ndarray")
        distance = arc(pairs["v"]) if space.coordinates.latlon else pairs["v"]
        weight = 1 - distance / robust.cutoff if robust.kernel == "bartlett" else 1.0
        entries = (distance <= reach) * np.maximum(weight, 0), (pairs["i"], pairs["j"])
        kernel = sparse.coo_array(entries, (rows.stop - rows.start, len(points)))
        total += scores[rows].T @ (kernel @ scores)
    return (total + total.T) / 2


def _adder(groups: np.ndarray, weights: np.ndarray | None = None) -> sparse.csr_array:
    """The matrix that sums the rows of each group, with any weights. Group −1 is left out."""
    rows = np.flatnonzero(groups >= 0)
    values = np.ones(len(rows)) if weights is None else weights[rows]
    return sparse.csr_array((values, (groups[rows], rows)), (groups.max() + 1, len(groups)))


def _clustered(summed: Summed, groups: np.ndarray, together: float) -> np.ndarray:
    sums = summed(_adder(groups), together)
    return sums.T @ sums * len(sums) / (len(sums) - 1)


def cluster_meat(
    summed: Summed, groupings: Sequence[np.ndarray], together: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Sum within groups. Two groupings add up, less their overlap (Cameron, Gelbach and Miller)."""
    total = np.sum([_clustered(summed, groups, together(groups)) for groups in groupings], axis=0)
    if len(groupings) == 1:
        return total
    first, second = groupings
    pairs = np.where((first >= 0) & (second >= 0), first * (second.max() + 1.0) + second, np.nan)
    cells = pd.factorize(pairs)[0]
    return total - _clustered(summed, cells, together(cells))


def cosine_terms(periods: int) -> int:
    """The number of cosines, ν = 0.4 T^(2/3), of Lazarus, Lewis, Stock and Watson (2018)."""
    return max(int(0.4 * periods ** (2 / 3)), 1)


def slow_cosines(periods: int) -> np.ndarray:
    """The weights that the panel's sandwich gives the periods, cosines × periods."""
    terms = cosine_terms(periods)
    angles = np.pi * np.outer(np.arange(1, terms + 1), np.arange(periods) + 0.5) / periods
    return np.sqrt(2 / terms) * np.cos(angles)


def panel_meat(
    summed: Summed, site: np.ndarray, period: np.ndarray, periods: int
) -> tuple[np.ndarray, np.ndarray]:
    """Allow for any correlation within a site, and for shocks to all sites that fade with time.

    It adds the sums by site to the slowest cosines of the sums by period, less what both count.
    Each variance is at least each of the two, and has Satterthwaite's degrees of freedom.
    """
    cosines = slow_cosines(periods)
    terms = len(cosines)
    by_site = _clustered(summed, site, 0.0)
    slow = cosines @ summed(_adder(period), 1.0)
    by_period = slow.T @ slow
    overlap = np.zeros_like(by_site)
    for cosine in cosines:
        sums = summed(_adder(site, np.where(period >= 0, cosine[period], 0.0)), 0.0)
        overlap += sums.T @ sums
    first = np.diag(by_site)
    second = np.diag(by_period)
    variance = np.max([first + second - np.diag(overlap), first, second], axis=0)
    sites = site.max()
    with np.errstate(invalid="ignore", divide="ignore"):
        df = np.fmax(variance**2 / (first**2 / sites + second**2 / terms), min(sites, terms))
        cov = _at_least_half(by_site + by_period, overlap)
        scale = np.nan_to_num(np.sqrt(variance / np.diag(cov)))
    return cov * np.outer(scale, scale), df


def _at_least_half(total: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """`total` less `overlap`, but in no direction less than half of `total`."""
    units = np.sqrt(np.where(np.diag(total) > 0, np.diag(total), 1.0))
    values, vectors = np.linalg.eigh(total / np.outer(units, units))
    kept = values > 1e-12 * values[-1]
    root = units[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    inverse = vectors[:, kept] / np.sqrt(values[kept]) / units[:, None]
    shares, turn = np.linalg.eigh(inverse.T @ overlap @ inverse)
    root = root @ turn * np.sqrt(1 - np.clip(shares, 0, 0.5))
    return root @ root.T
