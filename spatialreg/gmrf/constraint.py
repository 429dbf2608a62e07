"""Conditional least squares under the constraint 0 ≤ 1 - Σ θ[h] cos(h·ω) ≤ ρ.

There is one linear constraint for each frequency, and few of them bind. Violated ones are added
until none is left, and each small quadratic programme is solved through its dual by `nnls`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from spatialreg.gmrf import nonnegative, spectrum
from spatialreg.gmrf.neighbourhoods import Neighbourhood, Shape

_ROUNDS = 150
_VIOLATION = 1e-12
_SAME_ROW = 1e-9
_TOUCH = 1e-9
_WHOLE_TORUS = 1 << 14


@dataclass(frozen=True)
class Solution:
    """A constrained estimate.

    `zeros` holds the frequencies at which the lower constraint binds, and `capped` tells whether
    the upper one does. `gap` bounds the excess of `contrast` over the true minimum.
    """

    theta: np.ndarray
    contrast: float
    zeros: np.ndarray
    capped: bool = False
    gap: float = 0.0


def solve(
    factor: np.ndarray,
    neighbourhood: Neighbourhood,
    torus: Shape | None,
    bound: float | None = None,
    tolerance: Callable[[float], float] | None = None,
) -> Solution:
    """Minimise the contrast of one model over the valid set.

    Parameters
    ----------
    factor : ndarray
        From `contrast.factorise`, for this model or a larger one.
    neighbourhood : Neighbourhood
        The model.
    torus : tuple or None
        The sides of the torus, whose Fourier frequencies count. On a window all frequencies do.
    bound : float, optional
        The upper limit ρ.
    tolerance : callable, optional
        Gives the error allowed in a contrast of a given size. By default the solution is exact.
    """
    d = neighbourhood.dim
    axes = neighbourhood.offsets.shape[1]
    target = factor[:d, -1]
    floor = float(factor[d:, -1] @ factor[d:, -1])
    if d == 0:
        return Solution(np.zeros(0), floor, np.zeros((0, axes)))
    inverse = linalg.lapack.dtrtri(factor[:d, :d])[0]
    # Each constraint reads side * Σ θ cos ≤ 1.
    sides = [1.0] if bound is None else [1.0, -1 / (bound - 1)]
    cuts = np.zeros((0, axes + 1))
    rows = np.zeros((0, d))
    shift = np.zeros(d)
    active = np.zeros(0, bool)
    depth = 0
    deepest = 1 if tolerance else 2
    for _ in range(_ROUNDS):
        theta = inverse @ (target + shift)
        binding = cuts[active]
        while True:
            found, new, excess = _violated(neighbourhood, theta, sides, torus, depth)
            # Shrinking θ by the last violation gives a valid point, and so a bound on the error.
            valid_shift = (target + shift) / (1 + excess) - target
            gap = float(valid_shift @ valid_shift - shift @ shift)
            allowed = tolerance(floor + float(shift @ shift)) if tolerance else 0.0
            done = excess <= _VIOLATION or abs(gap) < allowed
            if not done or depth == deepest:
                break
            depth += 1
        if done:
            break
        depth = min(depth, 1)
        keep = active | (np.arange(len(rows)) >= len(rows) - 3 * d)
        cuts = np.vstack([cuts[keep], found])
        rows = np.vstack([rows[keep], new @ inverse])
        shift, active = _least_distance(rows, 1 - rows @ target)
    contrast = floor + float(valid_shift @ valid_shift)
    theta = theta / (1 + excess)
    lower = binding[:, 0] > 0
    zeros = binding[lower, 1:]
    if not tolerance and not len(zeros):
        # θ can touch the lower limit without pressing on it, as when the upper one holds it there.
        zeros = _violated(neighbourhood, theta * (1 + _TOUCH), [1.0], torus, 1)[0][:, 1:]
    return Solution(theta, contrast, zeros, not lower.all(), abs(gap))


def violation(neighbourhood: Neighbourhood, theta: np.ndarray, torus: Shape | None) -> float:
    """Give the most by which Σ θ[h] cos(h·ω) exceeds 1, or zero if θ is valid."""
    return _violated(neighbourhood, theta, [1.0], torus, 2)[2]


def _least_distance(rows: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Minimise |u| subject to rows·u ≤ slack (Lawson and Hanson), and mark the binding rows."""
    lengths = np.hypot(np.linalg.norm(rows, axis=1), 1e-12 * np.abs(rows).max())
    scale = np.max(-slack / lengths)
    if scale <= 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows), bool)
    system = -np.vstack([rows.T, slack / scale]) / lengths
    unit = np.zeros(len(system))
    unit[-1] = 1.0
    weights = nonnegative.least_squares(system, unit)
    residual = system @ weights - unit
    return -scale * residual[:-1] / residual[-1], weights > 0


def _violated(
    neighbourhood: Neighbourhood,
    theta: np.ndarray,
    sides: list[float],
    torus: Shape | None,
    depth: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Find violated constraints: (side, frequency) of each, their rows, and the worst excess."""
    cuts = []
    rows = []
    for side in sides:
        omega = _peaks(neighbourhood, side * theta, torus, depth)
        cuts.append(np.column_stack([np.full(len(omega), side), omega]))
        rows.append(side * neighbourhood.waves(omega))
    found = np.vstack(cuts)
    new = np.vstack(rows)
    excess = new @ theta - 1
    distinct = np.flatnonzero(excess > _VIOLATION)
    # Mirror images give the same row. Equal excesses do not show it: different rows can tie.
    marks = new[distinct] @ np.sqrt(np.arange(2, neighbourhood.dim + 2) + np.pi)
    order = np.argsort(marks)
    distinct = distinct[order[np.diff(marks[order], append=np.inf) > _SAME_ROW]]
    return found[distinct], new[distinct], float(excess.max(initial=0.0))


def _peaks(
    neighbourhood: Neighbourhood, theta: np.ndarray, torus: Shape | None, depth: int
) -> np.ndarray:
    """Find where Σ θ cos is highest: on a grid (depth 0), then off it (1), then with care (2)."""
    axes = len(neighbourhood.reach)
    most = 2 * neighbourhood.dim + 4
    if 2 * np.abs(neighbourhood.ties @ theta).sum() <= 1:
        return np.zeros((0, axes))
    if torus is not None and math.prod(torus) <= _WHOLE_TORUS:
        return spectrum.grid_peaks(neighbourhood, theta, torus, most)
    points = {1: (32, 512), 2: (10, 40), 3: (8, 16)}[axes][depth == 2] * max(neighbourhood.reach)
    omega = spectrum.grid_peaks(neighbourhood, theta, (points,) * axes, most)
    cell = 2 * np.pi / points
    if depth:
        # No point is further than this below the top of its peak.
        margin = (
            np.abs(neighbourhood.ties @ theta)
            @ np.abs(neighbourhood.offsets).sum(axis=1) ** 2
            * cell**2
            / 4
        )
        omega = omega[neighbourhood.waves(omega) @ theta > 1 - margin]
    if depth == 2:
        # Several peaks can share a cell, as they do round ω = 0 on a smooth surface.
        nudges = cell * np.vstack([np.zeros(axes), np.eye(axes), -np.eye(axes)])
        omega = (omega[:, None] + nudges).reshape(-1, axes)
    if depth and len(omega):
        omega = spectrum.climb(neighbourhood, theta, omega, cell, 40 if depth == 2 else 4)
    if torus is None or not len(omega):
        return omega
    near = spectrum.nearest_fourier(neighbourhood, theta, omega, torus)
    heights = [(neighbourhood.waves(where) @ theta).max() - 1 for where in (near, omega)]
    if depth == 2 and axes > 1 and heights[0] <= _VIOLATION < heights[1]:
        return spectrum.scan_peaks(neighbourhood, theta, torus)
    return near
