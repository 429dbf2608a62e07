"""The candidate subspaces: bases made orthonormal at the points, as far as the points allow.

With G T = Q orthonormal at the points, a curve x is carried to a place t with the weights
Q Tᵀ g(t). Their sum of squares, ‖Tᵀ g(t)‖², is the *leverage* of t. It is at most 1 at the
points themselves, and it is the factor by which noise at the points is magnified at t.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialreg.covariance.bases import Axis, Basis, spline_shapes
from spatialreg.errors import SpatialRegError

SAFE_LEVERAGE = 4.0
_UNSAFE_SHARE = 0.05
_WORST_LEVERAGE = 100.0
_WORST_CONDITION = 1e6
_DEPENDENT = 1e-7
_MOST_MIDPOINTS = 4_000


@dataclass(frozen=True)
class Family:
    """Nested candidates. That of size `sizes[i]` spans the first `dims[i]` columns of `q`."""

    basis: Basis
    q: np.ndarray
    transform: np.ndarray
    sizes: np.ndarray
    dims: np.ndarray
    stable: np.ndarray

    def only(self, keep: np.ndarray) -> Family:
        """Keep the marked candidates."""
        m = self.sizes[keep][-1]
        dim = self.dims[keep][-1]
        q = np.ascontiguousarray(self.q[:, :dim])
        transform = self.transform[:m, :dim]
        return Family(
            self.basis, q, transform, self.sizes[keep], self.dims[keep], self.stable[keep]
        )


def gram_schmidt(g: np.ndarray, norms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give Q, T and the mask of the columns used, with G T = Q orthonormal.

    A column that adds a negligible share of its `norms` entry is skipped, and its row of T is
    zero. Householder's QR would put an arbitrary direction in its place.
    """
    from scipy.linalg import solve_triangular

    n, m = g.shape
    rows = np.empty((min(n, m), n))
    r = np.zeros((min(n, m), m))
    used = np.zeros(m, bool)
    rank = 0
    for k, column in enumerate(np.array(g.T, order="C")):
        for _ in range(2):  # The second sweep removes what rounding left in the first.
            overlap = rows[:rank] @ column
            column -= overlap @ rows[:rank]
            r[:rank, k] += overlap
        length = np.linalg.norm(column)
        if rank < n and length > _DEPENDENT * norms[k]:
            rows[rank] = column / length
            r[rank, k] = length
            used[k] = True
            rank += 1
    transform = np.zeros((m, rank))
    if rank:
        transform[used] = solve_triangular(r[:rank, used], np.eye(rank))
    return rows[:rank].T, transform, used


def midpoints(points: np.ndarray, axes: tuple[Axis, ...]) -> np.ndarray:
    """Give the places halfway between each point and its nearest neighbours."""
    from scipy.spatial import KDTree

    points = np.unique(points, axis=0)
    if len(points) == 1:
        raise SpatialRegError("All the points have the same coordinates. Give each its own.")
    # Rounded, so that ties between neighbours fall the same way in any units.
    unit = np.column_stack([a.unit(t) for a, t in zip(axes, points.T, strict=True)])
    unit = np.round(unit * 999_983 + 0.123)
    near = KDTree(unit).query(unit, min(len(points), 2 * len(axes) + 1))[1]
    pairs = np.column_stack([np.repeat(near[:, 0], near.shape[1] - 1), near[:, 1:].ravel()])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    return points[pairs[:: -(-len(pairs) // _MOST_MIDPOINTS)]].mean(axis=1)


def _stable(between: np.ndarray, transform: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """Tell, for each dimension, whether the fit stays in bounds at the midpoints."""
    with np.errstate(over="ignore", invalid="ignore"):
        leverage = np.cumsum((between @ transform) ** 2, axis=1)
        condition = np.maximum.accumulate(np.abs(transform * norms[:, None]).max(axis=0))
    rarely_unsafe = (leverage > SAFE_LEVERAGE).mean(axis=0) <= _UNSAFE_SHARE
    bounded = leverage.max(axis=0) <= _WORST_LEVERAGE
    return rarely_unsafe & bounded & (condition <= _WORST_CONDITION)


def nested(basis: Basis, points: np.ndarray, probes: np.ndarray, m: int) -> Family:
    """Build the candidates of 1 to m functions."""
    g = basis.at(points, m)
    between = basis.at(probes, m)
    norms = np.sqrt(len(g) * np.maximum((g**2).mean(axis=0), (between**2).mean(axis=0)))
    q, transform, used = gram_schmidt(g, norms)
    if not used.any():
        raise SpatialRegError("The basis is zero at every point. Give other functions, or more.")
    dims = np.cumsum(used)
    stable = _stable(between, transform, norms)[dims - 1]
    return Family(basis, q, transform, np.arange(1, len(used) + 1), dims, stable).only(dims > 0)


def single(basis: Basis, points: np.ndarray, probes: np.ndarray, m: int) -> Family:
    """Build the one candidate of m functions."""
    family = nested(basis, points, probes, m)
    if family.sizes[-1] < m:
        raise SpatialRegError(f"m={m}, but the basis has {family.sizes[-1]} functions. Lower m.")
    return family.only(family.sizes == m)


def ladder(axes: tuple[Axis, ...], most: int) -> list[int]:
    """Choose the sizes of B-spline basis to try. They are not nested, so each has its own cost."""
    possible = [size for size in spline_shapes(axes) if size <= most]
    sizes = [1]
    for size in possible[1:]:
        spaced = size >= 1.1 * sizes[-1] if size <= 40 else 1.5 * sizes[-1] <= size <= 0.8 * most
        if spaced or size == possible[-1]:
            sizes.append(size)
    return sizes


def families(
    basis: Basis, points: np.ndarray, probes: np.ndarray, most: int, guard: bool
) -> tuple[list[Family], bool]:
    """Build every candidate up to `most` functions, and tell whether the guard stopped early."""
    if basis.name != "bspline":
        family = nested(basis, points, probes, most)
        keep = family.stable | (not guard)
        keep[0] = True
        return [family.only(keep)], not keep.all()
    built: list[Family] = []
    for size in ladder(basis.axes, most):
        family = single(basis, points, probes, size)
        if guard and built and not family.stable[0]:
            return built, True
        built.append(family)
    return built, False
