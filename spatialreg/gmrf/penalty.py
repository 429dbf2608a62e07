"""The slope heuristic: calibrate the constant K of the penalty K·d/N from the dimension jump."""

from __future__ import annotations

import numpy as np

_FEWEST_CANDIDATES = 7
_TRUSTED_RATIO = 3.0


def penalised(contrast: np.ndarray, dims: np.ndarray, cells: int, constant: float) -> np.ndarray:
    """Give γ + K·d/N."""
    return contrast + constant * dims / cells


def breakpoints(
    contrast: np.ndarray, dims: np.ndarray, cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """Trace the chosen model as K grows from zero.

    Returns
    -------
    constants : ndarray
        The exact values of K at which the choice changes, rising.
    path : ndarray
        The model chosen below each of them, and last the one chosen above all.
    """
    constants = []
    path = [int(np.argmin(contrast))]
    while (m := path[-1]) > 0:
        slopes = cells * (contrast[:m] - contrast[m]) / (dims[m] - dims[:m])
        path.append(int(np.argmin(slopes)))
        constants.append(slopes[path[-1]])
    return np.array(constants), np.array(path)


def minimal_constant(contrast: np.ndarray, dims: np.ndarray, cells: int) -> float:
    """Give the K of the largest jump in dimension; the largest such K, on a tie."""
    constants, path = breakpoints(contrast, dims, cells)
    jumps = -np.diff(dims[path])
    return float(constants[jumps == jumps.max()][-1]) if len(jumps) else 0.0


def expected_minimal_constant(contrast: np.ndarray, dims: np.ndarray, cells: int) -> float:
    """Give 2σ², by which each needless parameter lowers N·γ (Example 4.5).

    σ² comes from the largest model, corrected for that same overfit.
    """
    return float(2 * contrast[-1] / (1 - 2 * dims[-1] / cells))


def calibrate(contrast: np.ndarray, dims: np.ndarray, cells: int) -> tuple[float, str]:
    """Give K, twice the minimal constant, and the rule that gave it.

    The jump shows the minimal constant only if there are many candidates and the largest are
    overfitted. It then lies near 2σ². Otherwise 2σ² itself is plugged in.
    """
    expected = expected_minimal_constant(contrast, dims, cells)
    if len(dims) < _FEWEST_CANDIDATES:
        return 2 * expected, "few candidates"
    jump = minimal_constant(contrast, dims, cells)
    if jump > _TRUSTED_RATIO * expected:
        return 2 * expected, "high jump"
    if jump < expected / _TRUSTED_RATIO:
        return 2 * expected, "low jump"
    return 2 * jump, "jump"
