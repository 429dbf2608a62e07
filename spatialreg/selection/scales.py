"""A sandwich that reads the errors' variance off the residuals, at each spatial scale.

A fitted dependence is set mostly by close neighbours, and often understates the variation across
the whole region. A smooth candidate competes with just that variation, and looks too good.

So the decorrelated data are rotated into patterns that run from the broadest to ever finer ones.
Each pattern is then a row with a variance of its own, as for HC2 errors, and what is finer than the
last pattern shares one. A smooth candidate rests on few patterns, and gets few degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from spatialreg import limits
from spatialreg.blocks import row_slices
from spatialreg.likelihood import least_squares
from spatialreg.selection.full import Covariance
from spatialreg.spatial.panel import panel_of
from spatialreg.spatial.space import Space

PATTERNS = 64
_KNOTS = 300
_TIE = 1e-6
_LEAST_SLACK = 1e-8


@dataclass(frozen=True)
class Patterns:
    """Smooth functions of the sites, rows × patterns: a constant, and then ever finer ones.

    Patterns of one scale, which a symmetric layout has, share a number in `bands`.
    """

    values: np.ndarray
    bands: np.ndarray


def find_patterns(space: Space, count: int = PATTERNS) -> Patterns:
    """The principal coordinates of the sites, which are the modes of a Brownian surface on them.

    They are found on an even sample of the sites, and extended to the rest by Nyström's formula.
    """
    advice = 'Use criterion="bic", or a sample of the rows.'
    limits.check("values of smooth patterns", space.size * _KNOTS, limits.ARRAY_VALUES, advice)
    panel = panel_of(space)
    if panel is not None:
        by_site = find_patterns(space.sites, count)
        return Patterns(by_site.values[panel.site], by_site.bands)
    knots, distances = _distances(space)
    among = distances(knots)
    centring = np.eye(len(knots)) - 1 / len(knots)
    variances, vectors = np.linalg.eigh(-centring @ among @ centring)
    variances = variances[::-1]
    bands = np.cumsum(np.diff(variances, prepend=np.inf) < -_TIE * np.abs(variances))
    count = min(count, len(knots) // 2)
    used = (bands < bands[count]) & (variances > _TIE * variances[0])
    weights = vectors[:, ::-1][:, used] / variances[used]
    values = np.ones((space.size, 1 + used.sum()))
    for rows in row_slices(space.size, len(knots)):
        values[rows, 1:] = (among.mean(axis=0) - distances(rows)) @ weights
    return Patterns(values, np.append(0, bands[used]))


def _distances(space: Space) -> tuple[np.ndarray, Callable[[np.ndarray | slice], np.ndarray]]:
    """Choose the knots, and measure from any rows to them: by coordinates, or else in links."""
    rows = space.order
    if space.coordinates is not None:
        space.check_spread()
        rows = rows[np.sort(np.unique(space.points[rows], axis=0, return_index=True)[1])]
    knots = rows[np.linspace(0, len(rows) - 1, min(len(rows), _KNOTS)).round().astype(int)]
    if space.coordinates is not None:
        return knots, lambda rows: cdist(space.points[rows], space.points[knots])
    links = (space.weights != 0).tocsr()
    links.indices = links.indices.astype(np.int32)
    links.indptr = links.indptr.astype(np.int32)
    steps = csgraph.dijkstra(links, directed=False, unweighted=True, indices=knots).T
    apart = np.isinf(steps)
    steps[apart] = steps[~apart].max() + 1
    return knots, lambda rows: steps[rows]


def sandwich(factor: np.ndarray, bands: np.ndarray, p: int, n: int) -> Covariance:
    """The covariance of the coefficients, from the factor of decorrelated [patterns, X, Y].

    The factor's first rows are the patterns, and its others stand for all the finer ones. The
    degrees of freedom are Bell and McCaffrey's: Satterthwaite's, if the model were right.
    """
    count = len(bands)
    data = factor[:, count:]
    solution = least_squares.solve(least_squares.triangular(data), p)
    basis = data[:, :p] @ solution.root
    influence = basis @ solution.root.T
    residuals = data[:, p:] - data[:, :p] @ solution.coefficients
    q = residuals.shape[1]

    band_of = np.append(bands, np.full(len(data) - count, bands[-1] + 1))
    members = (band_of == np.arange(band_of[-1] + 1)[:, None]).astype(float)
    sizes = np.append(np.bincount(bands), n - count)
    leverage = members @ (basis**2).sum(axis=1)
    slack = sizes - leverage
    # A band that the terms fit exactly leaves no residual, and takes the variance of them all.
    empty = slack < _LEAST_SLACK
    slack[empty] = np.inf
    matrix = np.zeros((q * p, q * p))
    for band, rows in enumerate(members > 0):
        own = residuals[rows].T @ residuals[rows] / slack[band]
        variance = solution.residual / (n - p) if empty[band] else own
        matrix += np.kron(variance, influence[rows].T @ influence[rows])

    shares = members @ influence**2
    weights = shares / shares.sum(axis=0) / slack[:, None]
    overlaps = np.diag(sizes - 2 * leverage) + members @ (basis @ basis.T) ** 2 @ members.T
    spread = np.maximum((weights * (overlaps @ weights)).sum(axis=0), 1 / (n - p))
    return Covariance(matrix, np.repeat(1 / spread[:, None], q, axis=1))
