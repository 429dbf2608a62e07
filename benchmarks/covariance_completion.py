"""Completion of whole curves and maps, beside kriging with the sample covariance and a nugget.

Run ``python -m benchmarks.covariance_completion``. The spectra need R with the package pls.
"""

import warnings

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.covariance_data import from_r

SPLITS = 8
MOST_HELD = 40
NUGGETS = np.logspace(-10, 1, 45)


def data_sets(rng):
    """Give a name, replicates × points, the points, and the numbers of replicates to fit."""
    daily = sr.datasets.load("air_daily").pivot(index="station", columns="date", values="temp")
    daily = daily.drop_duplicates()
    yield "temperature curves", daily.to_numpy(), None, (30, 150)
    sites = sr.datasets.load("air").set_index("station").loc[daily.index, ["lon", "lat"]]
    yield "temperature maps", daily.T.to_numpy(), sites, (40, 300)
    years = sr.datasets.load("elnino").pivot(index="year", columns="month", values="sst")
    yield "elnino", years.to_numpy(), None, (15, 45)
    spectra = from_r("unclass(pls::gasoline$NIR)")
    if spectra is not None:
        yield "gasoline spectra", spectra.to_numpy(), None, (20, 45)
    yield "random walks", rng.standard_normal((80, 300)).cumsum(axis=1), None, (40,)
    t = np.linspace(0, 1, 30)
    root = np.linalg.cholesky(np.exp(-(((t[:, None] - t) / 0.3) ** 2)) + 0.05 * np.eye(30))
    yield "smooth + noise", rng.standard_normal((100, 30)) @ root.T, None, (15, 60)


def ridge_errors(train, test, hidden):
    """Give the squared errors of two nuggets: that of leaving one out, and the best on `test`."""
    mean = train.mean(axis=0)
    u, d, vt = np.linalg.svd((train - mean)[:, ~hidden], full_matrices=False)
    y = (train - mean)[:, hidden]
    scores = (test - mean)[:, ~hidden] @ vt.T
    left_out = []
    errors = []
    for nugget in NUGGETS * d[0] ** 2:
        hat = u * (d**2 / (d**2 + nugget)) @ u.T + 1 / len(train)
        left_out.append(np.mean(((y - hat @ y) / (1 - np.diag(hat))[:, None]) ** 2))
        predicted = (scores * d / (d**2 + nugget)) @ (u.T @ y)
        errors.append(np.mean((predicted - (test - mean)[:, hidden]) ** 2))
    return errors[np.argmin(left_out)], min(errors)


def one_split(curves, points, count, rng, gaps):
    """Score both patterns: the squared errors of the fit and the ridges, and the coverage."""
    order = rng.permutation(len(curves))
    train = curves[order[:count]]
    test = curves[order[count:]][:MOST_HELD]
    n = curves.shape[1]
    res = sr.Covariance(np.where(rng.random(train.shape) < gaps, np.nan, train), points).fit()
    along = np.arange(n) if points is None else points.lat.to_numpy()
    found = []
    for hidden in (along > np.median(along), rng.permutation(n) < n / 2):
        frame = res.get_prediction(np.where(hidden, np.nan, test)).summary_frame()
        frame = frame[np.tile(hidden, len(test))]
        truth = test[:, hidden].ravel()
        covered = (frame.obs_ci_lower <= truth) & (truth <= frame.obs_ci_upper)
        error = np.mean((frame["mean"] - truth) ** 2)
        found.append([error, *ridge_errors(train, test, hidden), covered.mean()])
    return found


def table(gaps):
    """Compare fits to curves with this share of gaps with the ridge on the whole curves."""
    rng = np.random.default_rng(16)
    rows = {}
    for name, curves, points, counts in data_sets(rng):
        for count in counts:
            splits = [one_split(curves, points, count, rng, gaps) for _ in range(SPLITS)]
            error, ridge, best, covered = np.mean(splits, axis=0).T
            figures = np.c_[np.sqrt(error), np.sqrt(error / ridge), np.sqrt(error / best), covered]
            rows[name, curves.shape[1], count] = figures.ravel()
    columns = [["one half", "at random"], ["RMSE", "/ ridge", "/ best", "coverage"]]
    return pd.DataFrame(rows, pd.MultiIndex.from_product(columns)).T


def main():
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    for gaps in (0, 0.1):
        print(f"Gaps in the fit: {gaps:.0%}\n{table(gaps).round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
