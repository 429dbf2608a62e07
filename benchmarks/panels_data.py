"""The panels of the benchmarks and the tests: simulated ones, and the shipped daily air data."""

import numpy as np
import pandas as pd
from scipy import signal
from scipy.spatial.distance import cdist

import spatialreg as sr

KEYS = {"coords": ("east", "north"), "panel": ("site", "period")}
AIR_KEYS = {"coords": ("lon", "lat"), "panel": ("station", "date")}
SLOPE = 1.0
RHO = 0.4
_BURN_IN = 30


def nearest(points, count, others=None):
    """Dense row-standardised weights to the nearest points, from `others` or from each other."""
    distances = cdist(points if others is None else others, points)
    if others is None:
        np.fill_diagonal(distances, np.inf)
    weights = np.zeros_like(distances)
    np.put_along_axis(weights, distances.argsort(axis=1)[:, :count], 1 / count, axis=1)
    return weights


def persistent(sites, periods, rng, lasting=0.7, common=0.7, memory=0.7):
    """Sites × periods: site effects, plus common shocks and noise that are both AR(1)."""

    def series(count):
        noise = rng.normal(size=(count, periods + _BURN_IN))
        return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[:, _BURN_IN:]

    return lasting * rng.normal(size=(sites, 1)) + common * series(1) + series(sites)


def simulate(sites, periods, rng, spatial="lag", neighbors=6, **shares):
    """A balanced panel, site by site, whose x and whose errors are both `persistent`."""
    points = rng.uniform(size=(sites, 2))
    x = persistent(sites, periods, rng, **shares)
    errors = persistent(sites, periods, rng, **shares)
    system = np.eye(sites) - RHO * (spatial != "none") * nearest(points, neighbors)
    if spatial == "lag":
        y = np.linalg.solve(system, SLOPE * x + errors)
    else:
        y = SLOPE * x + np.linalg.solve(system, errors)
    site, period = np.divmod(np.arange(sites * periods), periods)
    places = {"east": points[site, 0], "north": points[site, 1]}
    return pd.DataFrame({"site": site, "period": period, **places, "x": x.ravel(), "y": y.ravel()})


def air_days():
    """`air_daily`, with each station's coordinates."""
    return sr.datasets.load("air_daily").merge(sr.datasets.load("air")[["station", "lon", "lat"]])
