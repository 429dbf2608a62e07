"""How often the covariance method's 95% intervals cover, and how it does at held-out stations.

Run ``python -m benchmarks.covariance_coverage [runs]``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import spatialreg as sr
from benchmarks.covariance_risk import fourier

NEW_CURVES = 20


def processes():
    """Yield a name, the covariance, N, the share of training values missing, and heavy tails."""
    t = np.arange(1, 31) / 30
    lag = np.abs(t[:, None] - t)
    g = fourier(35)
    smooth = np.exp(-((lag / 0.3) ** 2)) + 0.05 * np.eye(30)
    yield "Example 2", g * 0.95 ** np.arange(1, 36) @ g.T, 50, 0, False
    yield "smooth + noise", smooth, 60, 0, False
    yield "smooth + noise, N = 15", smooth, 15, 0, False
    yield "smooth + noise, N = 500", smooth, 500, 0, False
    yield "smooth + noise, 20% gaps", smooth, 60, 0.2, False
    yield "smooth + noise, t(8)", smooth, 60, 0, True
    yield "exponential", np.exp(-lag / 0.3), 60, 0, False
    yield "Brownian", np.minimum(t[:, None], t), 60, 0, False
    yield "smooth, little noise", smooth - 0.0499 * np.eye(30), 60, 0, False


def draw(sigma, count, heavy, rng):
    x = rng.standard_normal((count, len(sigma))) @ np.linalg.cholesky(sigma).T
    return x * np.sqrt(6 / rng.chisquare(8, (count, 1))) if heavy else x


def covered(result, truth, hidden):
    frame = result.get_prediction(np.where(hidden, np.nan, truth)).summary_frame()
    inside = (frame.obs_ci_lower <= truth.ravel()) & (truth.ravel() <= frame.obs_ci_upper)
    return inside.to_numpy()[hidden.ravel()].mean()


def one_run(sigma, count, gaps, heavy, rng):
    n = len(sigma)
    x = draw(sigma, count, heavy, rng)
    result = sr.Covariance(np.where(rng.random(x.shape) < gaps, np.nan, x)).fit()
    new = draw(sigma, NEW_CURVES, heavy, rng)
    low, high = result.conf_int().loc[["Intercept", "pc1"]].to_numpy().T
    truth = np.array([0, np.linalg.eigvalsh(sigma)[-1]])
    return [
        covered(result, new, rng.random(new.shape) < 0.5),
        covered(result, new, np.broadcast_to(np.arange(n) >= n // 2, new.shape)),
        *((low <= truth) & (truth <= high)),
    ]


def simulation(runs, rng):
    rows = {
        name: np.mean([one_run(*process, rng) for _ in range(runs)], axis=0)
        for name, *process in processes()
    }
    return pd.DataFrame(rows, ["random half", "second half", "Intercept", "pc1"]).T


def held_out_years(rng):
    """Leave each year of elnino out in turn, and complete it from some of its months."""
    years = sr.datasets.load("elnino").pivot(index="year", columns="month", values="sst").to_numpy()
    month = np.arange(12)[None]
    rows = []
    for k, year in enumerate(years):
        result = sr.Covariance(np.delete(years, k, axis=0)).fit()
        masks = [month >= 3, month >= 6, month >= 9, rng.permutation(12)[None] < 6]
        rows.append([covered(result, year[None], mask) for mask in masks])
    names = ["April on", "July on", "October on", "six random months"]
    return pd.Series(np.mean(rows, axis=0), names)


def held_out_stations(rng, repeats=5):
    """Hold out each tenth of the stations, and compare variances at those inside the rest."""
    stations = sr.datasets.load("air").set_index("station")[["lon", "lat"]]
    days = sr.datasets.load("air_daily").pivot(index="date", columns="station", values="temp")
    x = days[stations.index].to_numpy()
    places = stations.reset_index(drop=True)
    rows = []
    for _ in range(repeats):
        for held in np.array_split(rng.permutation(len(places)), 10):
            rest = places.drop(index=held)
            result = sr.Covariance(x[:, rest.index], rest).fit()
            for k in held[Delaunay(rest).find_simplex(places.iloc[held]) >= 0]:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    variance = result.covariance(places.iloc[[k]]).iloc[0, 0]
                rows.append((bool(caught), variance / x[:, k].var()))
    frame = pd.DataFrame(rows, columns=["warned", "ratio"])
    return frame.groupby("warned").ratio.agg(["size", "min", "median", "max"])


def main(runs=100):
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    rng = np.random.default_rng(822)
    print(f"Coverage of 95% intervals, {runs} runs\n{simulation(runs, rng).round(3)}\n")
    print(f"Held-out years of elnino\n{held_out_years(rng).round(3).to_string()}\n")
    print(f"Fitted over sample variance at held-out stations\n{held_out_stations(rng).round(2)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
