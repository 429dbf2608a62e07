"""A small unbalanced panel, and its models written out with dense matrices."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from benchmarks.panels_data import KEYS, nearest

NEIGHBORS = 3
OPTIONS = KEYS | {"neighbors": NEIGHBORS}
RESPONSES = ["y1", "y2"]


def whole_panel(sites=18, periods=9, seed=0):
    """Two responses with effects of the sites and periods, a field and a lag, in shuffled rows."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(sites, 2))
    site, period = np.divmod(np.arange(sites * periods), periods)
    frame = pd.DataFrame(points[site], columns=["east", "north"])
    frame = frame.assign(site=[f"s{j:02}" for j in site], period=period)
    frame[["x", "z"]] = rng.normal(size=(len(frame), 2))
    frame["size"] = rng.integers(5, 40, len(frame))
    field = np.exp(-cdist(points, points) / 0.3) + 0.5 * np.eye(sites)
    errors = np.linalg.cholesky(field) @ rng.normal(size=(periods, sites, 2))
    errors += rng.normal(size=(sites, 2)) + rng.normal(size=(periods, 1, 2))
    trend = errors.transpose(1, 0, 2).reshape(-1, 2) @ [[1, 0.4], [0, 1]]
    trend += np.outer(frame["x"], [1, -0.5]) + frame[["z"]].to_numpy()
    frame[RESPONSES] = np.linalg.solve(np.eye(len(frame)) - 0.3 * weights(frame), trend)
    return frame.sample(frac=1, random_state=seed)


def places(frame):
    return frame[["east", "north"]].to_numpy()


def same(first, second, column):
    return first[column].to_numpy()[:, None] == second[column].to_numpy()


def weights(frame, new=None):
    """From each row of `new`, or of `frame` itself, to the nearest rows of its period."""
    rows = frame if new is None else new
    matrix = np.zeros((len(rows), len(frame)))
    for period in rows["period"].unique():
        own = (rows["period"] == period).to_numpy()
        present = (frame["period"] == period).to_numpy()
        others = None if new is None else places(new)[own]
        matrix[np.ix_(own, present)] = nearest(places(frame)[present], NEIGHBORS, others)
    return matrix


def field(first, second, theta):
    """The Matérn correlation within each period, without the nugget."""
    scaled = cdist(places(first), places(second)) / theta["range"]
    nu = theta["smoothness"]
    u = np.sqrt(2 * min(nu, 9)) * scaled
    shapes = {0.5: 1, 1.5: 1 + u, 2.5: 1 + u + u**2 / 3}
    shape = shapes[nu] * np.exp(-u) if nu in shapes else np.exp(-(scaled**2) / 2)
    return (1 - theta["nugget"]) * shape * same(first, second, "period")


def error_covariance(frame, theta, sizes=None, mean_size=1.0):
    """C, for the parameters `theta` of any model, and any case weights."""
    noise = np.eye(len(frame)) if sizes is None else np.diag(1 / np.asarray(sizes))
    if "range" in theta:
        return field(frame, frame, theta) + theta["nugget"] * mean_size * noise
    inverse = np.linalg.inv(np.eye(len(frame)) - theta.get("lambda", 0) * weights(frame))
    return inverse @ noise @ inverse.T


def lag_matrix(theta):
    return np.array([[theta.get(f"{to}:W({of})", 0) for to in RESPONSES] for of in RESPONSES])


def group_variances(result):
    """The variance of each random intercept, as a multiple of Σ, by its column."""
    deviations = result.penalized["sd"].xs("y1", level="response")
    return {term[3:-1]: sd**2 / result.sigma.iloc[0, 0] for term, sd in deviations.items()}
