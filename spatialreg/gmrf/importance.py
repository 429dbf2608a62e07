"""Importance sampling of a posterior whose prior is standard normal, with few points.

One field can rule out a short range, but seldom a long one. The posterior then has a ridge that a
normal law at its mode misses, and the ridge holds most of a trend's variance. So more normal laws
are laid along it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from spatialreg.spatial.newton import Objective, differences

_WIDENING = 1.25
_DIFFERENCE = 0.05
_FEWEST_PAIRS = 4
# Along the ridge: the step, the last coordinate, and the fall in log density at which it ends.
_STRIDE = 0.6
_FURTHEST = 2.2
_FALL = 7.0


@dataclass(frozen=True)
class Normal:
    """A normal law with the covariance root rootᵀ, and the log of the posterior mass under it."""

    centre: np.ndarray
    root: np.ndarray
    log_mass: float

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Give the log density, without its constant."""
        standard = np.linalg.solve(self.root, (points - self.centre).T)
        return -(standard**2).sum(axis=0) / 2 - np.linalg.slogdet(self.root)[1]


def _normal(centre: np.ndarray, value: float, precision: np.ndarray) -> Normal:
    curvature, axes = np.linalg.eigh(precision)
    root = _WIDENING * axes / np.sqrt(curvature) @ axes.T
    return Normal(centre, root, value - np.log(curvature).sum() / 2)


def cover(log_posterior: Objective, mode: np.ndarray, ridge: bool) -> list[Normal]:
    """Cover a posterior: at its mode, and along any `ridge` in the first coordinate."""
    peak = log_posterior(mode)
    hessian = differences(log_posterior, _DIFFERENCE)(mode, peak)[1]
    curvature, axes = np.linalg.eigh(-np.nan_to_num(hessian, posinf=0, neginf=0))
    # No direction is wider than the prior.
    precision = axes * np.maximum(curvature, 1.0) @ axes.T
    normals = [_normal(mode, peak, precision)]
    local = precision.copy()
    local[0] = local[:, 0] = 0.0
    local[0, 0] = (2 / _STRIDE) ** 2
    point = mode
    while ridge and point[0] + _STRIDE < _FURTHEST:
        point, value = _next_crest(log_posterior, point, local)
        if not value > peak - _FALL:
            break
        normals.append(_normal(point, value, local))
    return normals


def _next_crest(
    log_posterior: Objective, point: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, float]:
    """Stride along the first coordinate, and take one Newton step in the others."""
    unit = np.eye(len(point))
    point = point + _STRIDE * unit[0]
    value = log_posterior(point)
    rises = np.array([log_posterior(point + _DIFFERENCE * move) for move in unit[1:]])
    if not np.isfinite([value, *rises]).all():
        return point, value
    gradient = (rises - value) / _DIFFERENCE + precision.diagonal()[1:] * _DIFFERENCE / 2
    moved = point + np.linalg.solve(precision, np.append(0.0, gradient))
    return max((point, value), (moved, log_posterior(moved)), key=lambda found: found[1])


def log_mass(normals: list[Normal]) -> float:
    """Give a rough log evidence, by Laplace's method."""
    return float(special.logsumexp([normal.log_mass for normal in normals]))


def sample(normals: list[Normal], count: float) -> tuple[np.ndarray, np.ndarray]:
    """Give about `count` points, and the logs of the weights that make a likelihood's mean.

    The light parts of a ridge get more than their share, since their variances are large.
    """
    shares = special.softmax([normal.log_mass / 2 for normal in normals])
    pairs = np.maximum(np.rint(shares * max(count / 2, _FEWEST_PAIRS)), 1).astype(int)
    standard = np.split(_even_points(pairs.sum(), len(normals[0].centre)), np.cumsum(pairs)[:-1])
    points = np.vstack(
        [
            normal.centre + np.vstack([half, -half]) @ normal.root
            for normal, half in zip(normals, standard, strict=True)
        ]
    )
    densities = [
        n.log_density(points) + math.log(2 * k) for n, k in zip(normals, pairs, strict=True)
    ]
    return points, -(points**2).sum(axis=1) / 2 - special.logsumexp(densities, axis=0)


def _even_points(count: int, size: int) -> np.ndarray:
    """Spread points evenly under the standard normal law, by Kronecker's rule."""
    ratio = optimize.brentq(lambda x: x ** (size + 1) - x - 1, 1, 2)
    steps = ratio ** -np.arange(1.0, size + 1)
    return special.ndtri((0.5 + np.outer(np.arange(1, count + 1), steps)) % 1)
