"""Data in which one term has a known effect. No truth is drawn from that term's own prior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.regression_data import LAMBDA, dense_weights, matern_correlation

STEPS = 24
GROUPS = 25
RHO = 0.4
SEASON = np.sin(np.linspace(0, 2 * np.pi, STEPS))


def _curve(rows, _):
    return np.sin(2 * np.pi * rows["x"].to_numpy()) + rows["x"].to_numpy()


def _surface(rows, _):
    x, z = rows[["x", "z"]].to_numpy().T
    return 3 * np.exp(-((x - 0.3) ** 2 + (z - 0.6) ** 2) / 0.1) + x * z


def _groups(rows, intercepts):
    return intercepts[rows["g"]]


def _linear_path(rows, _):
    """A seasonal coefficient on the first channel. The second has none."""
    return np.stack(rows["traj"])[:, :, 0] @ SEASON / 5


def _critical_window(rows, _):
    """Three steps of the first channel count, and nothing else."""
    return np.stack(rows["traj"])[:, 15:18, 0].sum(axis=1) / 2


def _bent_path(rows, _):
    """The early mean of one channel, saturating, and degree-days of the other."""
    paths = np.stack(rows["traj"])
    early = paths[:, :8, 0].mean(axis=1)
    return 1.5 * np.tanh(early) + np.maximum(paths[:, 12:, 1], 0).mean(axis=1) * 2


def _faint_path(rows, _):
    """An effect that the term's test often misses."""
    return _bent_path(rows, _) / 5


@dataclass(frozen=True)
class Truth:
    """A term, and its true value as a function of the rows and the groups' intercepts."""

    term: str
    value: Callable


TRUTHS = {
    "s(x)": Truth("s(x)", _curve),
    "s(x, z)": Truth("s(x, z)", _surface),
    "(1|g)": Truth("(1|g)", _groups),
    "curve(traj), seasonal": Truth("curve(traj)", _linear_path),
    "curve(traj), window": Truth("curve(traj)", _critical_window),
    "s(traj), seasonal": Truth("s(traj)", _linear_path),
    "s(traj), window": Truth("s(traj)", _critical_window),
    "s(traj), bent": Truth("s(traj)", _bent_path),
    "sig(traj), bent": Truth("sig(traj, max_m=3)", _bent_path),
    "s(traj), faint": Truth("s(traj)", _faint_path),
}


def predictors(n, rng):
    """Sites, numbers, groups, and paths of two channels with a lag-one correlation of 0.8."""
    rows = pd.DataFrame(rng.random((n, 4)), columns=["east", "north", "x", "z"])
    lags = np.abs(np.subtract.outer(np.arange(STEPS), np.arange(STEPS)))
    paths = np.linalg.cholesky(0.8**lags) @ rng.normal(size=(n, STEPS, 2))
    return rows.assign(g=rng.permutation(n) % GROUPS, traj=list(paths))


def response(rows, mean, spatial, rng):
    """Add errors of variance 1 under a dependence."""
    sites = rows[["east", "north"]].to_numpy()
    noise = rng.normal(size=len(rows))
    if spatial == "lag":
        return np.linalg.solve(np.eye(len(rows)) - RHO * dense_weights(sites), mean + noise)
    if spatial == "error":
        return mean + np.linalg.solve(np.eye(len(rows)) - LAMBDA * dense_weights(sites), noise)
    if spatial == "matern":
        return mean + np.linalg.cholesky(matern_correlation(sites)) @ noise
    return mean + noise


def true_effects(truth, effects, rows, intercepts):
    """What each row of ``effects(term)`` estimates, for a fit to these rows."""
    if "level" in effects:
        return intercepts[effects["level"].to_numpy(int)]
    mean = truth.value(rows, intercepts).mean()
    if "channel" not in effects:
        return truth.value(effects, intercepts) - mean
    changes = []
    for cell in effects.itertuples():
        paths = np.stack(rows["traj"])
        paths[:, int(cell.start) : int(cell.end) + 1, ("x1", "x2").index(cell.channel)] += cell.rise
        changes.append(truth.value({"traj": paths}, intercepts).mean() - mean)
    return np.array(changes)
