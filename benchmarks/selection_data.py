"""Simulated data for the selection benchmarks and tests: the paper's design, and smooth fields."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

EFFECTS = np.array([3.0, 5, 4, 6, 0, 0])
XY = ("row", "col")


def grid(side: int) -> pd.DataFrame:
    row, col = np.indices((side, side)).reshape(2, -1) + 1
    return pd.DataFrame({"row": row, "col": col})


def smooth_fields(side: int, count: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    """Independent Gaussian fields with covariance exp(−‖h‖² / scale²), as sites × count."""
    steps = np.arange(side)
    values, vectors = np.linalg.eigh(np.exp(-((steps[:, None] - steps) ** 2) / scale**2))
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return (root @ rng.standard_normal((count, side, side)) @ root).reshape(count, -1).T


def paper_arrays(
    side: int, a: float, variance: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The six candidates and the response of section 5.1. The first four are relevant."""
    steps = np.arange(1, side + 1)
    down, across, drift = rng.normal(0, 0.5, (3, 1000))
    phases = np.outer(1 + 1.5 * np.arange(6), drift) + rng.uniform(-np.pi, np.pi, 1000)
    rows, cols = np.exp(1j * np.outer(steps, down)), np.exp(1j * np.outer(across, steps))
    waves = ((rows * np.exp(1j * phases)[:, None]) @ cols).real.reshape(6, -1).T / np.sqrt(500)
    lags = np.abs(steps[:, None] - steps)
    pairs = np.array([np.bincount(lag, minlength=side) for lag in lags])
    damping = pairs @ np.exp(-np.hypot(*np.indices((side, side))) / a) @ pairs.T / side**2
    x = damping.reshape(-1, 1) * waves
    return x, x @ EFFECTS + np.sqrt(variance) * smooth_fields(side, 1, 3.0, rng)[:, 0]


def paper_design(
    side: int, a: float, variance: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, set[str]]:
    """Section 5.1, with the six columns shuffled. It gives the data and the relevant columns."""
    x, y = paper_arrays(side, a, variance, rng)
    shuffle = rng.permutation(6)
    names = [f"x{j}" for j in range(6)]
    data = grid(side).assign(y=y, **dict(zip(names, x[:, shuffle].T, strict=True)))
    return data, {name for name, j in zip(names, shuffle, strict=True) if EFFECTS[j]}


def three_responses(
    side: int, size: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, set[str]]:
    """Ten candidates and three correlated errors, each 90% smooth field and 10% white noise.

    Three candidates have an effect of `size`: on one response, on two, and on all three.
    """
    fields = np.sqrt(0.9) * smooth_fields(side, 13, 4.0, rng)
    fields += np.sqrt(0.1) * rng.standard_normal(fields.shape)
    x, errors = fields[:, :10], fields[:, 10:] @ np.linalg.cholesky(0.5 + 0.5 * np.eye(3)).T
    relevant = rng.choice(10, 3, replace=False)
    y = errors + size * x[:, relevant] @ np.array([[1, 0, 0], [0, 1, -1], [1, 1, 1]])
    columns = {f"x{j}": x[:, j] for j in range(10)} | {f"y{j}": y[:, j] for j in range(3)}
    return grid(side).assign(**columns), {f"x{j}" for j in relevant if size}


def weak_effects(
    spatial: str, q: int, rng: np.random.Generator, n: int = 100
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Scattered sites and 12 candidates, of which three have effects near the threshold.

    The candidates are correlated at 0.3, and half of the variance of each is a spatial field. The
    errors follow the model `spatial`, and are correlated at 0.5. The second table is the truth.
    """
    points = rng.uniform(size=(n, 2))
    distances = cdist(points, points)
    scaled = np.sqrt(3) * distances / 0.2
    matern = (1 + scaled) * np.exp(-scaled)
    x = np.linalg.cholesky(0.5 * matern + 0.5 * np.eye(n)) @ _correlated(n, 12, 0.3, rng)
    truth = np.zeros((12, q))
    truth[:3] = np.array([[0.4, 0.3, 0], [0.25, 0, 0.2], [0.15, 0.15, -0.1]])[:, :q]
    errors = _correlated(n, q, 0.5, rng)
    nearest = (distances > 0) & (distances <= np.sort(distances, axis=1)[:, [6]])
    filtered = np.eye(n) - 0.6 * nearest / 6
    if spatial == "matern":
        errors = np.linalg.cholesky(1.4 * matern + 0.6 * np.eye(n)) @ errors
    elif spatial == "error":
        errors = np.linalg.solve(filtered, errors)
    y = x @ truth + errors
    if spatial == "lag":
        y = np.linalg.solve(filtered, y)
    terms = [f"x{j}" for j in range(12)]
    responses = [f"y{j}" for j in range(q)]
    data = pd.DataFrame(np.hstack([points, x, y]), columns=[*XY, *terms, *responses])
    return data, pd.DataFrame(truth, terms, responses)


def _correlated(n: int, count: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """Standard normal columns that all have one correlation."""
    common = np.sqrt(correlation) * rng.standard_normal((n, 1))
    return common + np.sqrt(1 - correlation) * rng.standard_normal((n, count))
