"""Exact maximum likelihood on a torus.

The precision has eigenvalues q(ω) = (1 - Σ θ[h] cos(h·ω)) / σ², linear in a = (1, -θ) / σ². Minus
twice the log-likelihood of one cell is log 2π - mean log q(ω) + a·c, where c holds the sample
covariances of X[s] with itself and its regressors. That is convex in a, so Newton's method serves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialreg.gmrf import spectrum
from spatialreg.gmrf.contrast import stationary_products, tie
from spatialreg.gmrf.neighbourhoods import Neighbourhood, Shape

_STEPS = 200


@dataclass(frozen=True)
class Maximum:
    """A maximum-likelihood fit. `llf` and `cov`, the inverse information, are for one cell."""

    theta: np.ndarray
    sigma2: float
    llf: float
    cov: np.ndarray
    converged: bool


def maximise(
    covariances: np.ndarray,
    neighbourhood: Neighbourhood,
    shape: Shape,
    start: Maximum | None = None,
) -> Maximum:
    """Fit one model, from the fit of a smaller one if given."""
    scale = covariances[0]
    c = covariances[: neighbourhood.dim + 1] / scale
    a = np.zeros(neighbourhood.dim + 1)
    a[0] = 1.0
    if start is not None:
        a[: len(start.theta) + 1] = np.append(1.0, -start.theta) * scale / start.sigma2
    objective = partial(deviance, c=c, neighbourhood=neighbourhood, shape=shape)
    value, q = objective(a)
    for _ in range(_STEPS):
        gradient = c - expected(1 / q, neighbourhood, shape)[0]
        inverse = np.linalg.pinv(expected(q**-2, neighbourhood, shape), 1e-15, hermitian=True)
        step = -inverse @ gradient
        decrement = float(-gradient @ step)
        if decrement < 1e-20:
            break
        slack = 1e-13 * np.abs(a * c).sum()
        if (moved := backtrack(objective, a, value, step, decrement, slack, 50)) is None:
            break
        a, value, q = moved
        if decrement < slack * 1e-3:
            break
    theta = -a[1:] / a[0]
    jacobian = -np.column_stack([theta, np.eye(neighbourhood.dim)]) / a[0]
    llf = -(np.log(2 * np.pi * scale) + value) / 2
    cov = 2 * jacobian @ inverse @ jacobian.T
    return Maximum(theta, float(scale / a[0]), float(llf), cov, decrement < 1e-9)


def backtrack(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    a: np.ndarray,
    value: float,
    step: np.ndarray,
    decrement: float,
    slack: float,
    halvings: int,
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """Halve a Newton step until it gains enough. Give the new a, its value and q, or None.

    Close to the optimum a gain is lost in rounding, so within `slack` any valid step is a good one.
    """
    for size in 0.5 ** np.arange(halvings):
        moved = a + size * step
        trial, q = objective(moved)
        if trial <= value - size * decrement / 4 + slack:
            return moved, trial, q
    return None


def deviance(
    a: np.ndarray, c: np.ndarray, neighbourhood: Neighbourhood, shape: Shape
) -> tuple[float, np.ndarray]:
    """Give a·c - mean log q(ω), which is infinite outside the valid set, and q."""
    q = spectrum.eigenvalues(neighbourhood.stencil(a[1:], centre=a[0]), shape)
    if q.min() <= 0:
        return np.inf, q
    return float(a @ c - (np.log(q) @ spectrum.half_weights(shape)).sum()), q


def expected(density: np.ndarray, neighbourhood: Neighbourhood, shape: Shape) -> np.ndarray:
    """Give the covariance of X[s] and its regressors under a spectral density."""
    covariance = spectrum.autocovariance(density, shape, [2 * r for r in neighbourhood.reach])
    return tie(stationary_products(covariance, neighbourhood), neighbourhood)
