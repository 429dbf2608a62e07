"""Visits at each unit's own times: accuracy, the choice of ``times=auto``, real data, and size.

Run ``python -m benchmarks.covariance_own_times [accuracy|sweep|thinning|real|size]``. Some real
data need R with the packages survival and nlme.
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.covariance_data import from_r

FORMULA = "y ~ cov(t, by=id)"
FOLDS = 5
NOISE = 0.09
# Covariances on the unit interval.
PROCESSES = {
    "smooth": lambda t: 4 + 2 * np.outer(np.cos(np.pi * t), np.cos(np.pi * t)),
    "rough": lambda t: np.exp(-np.abs(t[:, None] - t) / 0.3),
}


def draw(process, units, visits, days, rng):
    """Give a table of visits on some of the days, and the covariance of the days' curves."""
    t = np.linspace(0, 1, days)
    truth = PROCESSES[process](t)
    curves = 3 * t + rng.multivariate_normal(0 * t, truth, units, method="eigh")
    day = np.argsort(rng.random((units, days)), axis=1)[:, :visits]
    y = np.take_along_axis(curves, day, axis=1) + rng.normal(0, NOISE**0.5, day.shape)
    return pd.DataFrame(
        {"id": np.indices(day.shape)[0].ravel(), "t": day.ravel(), "y": y.ravel()}
    ), truth


def relative_error(res, truth):
    """Measure the error off the diagonal, where the estimators differ in counting the noise."""
    off = ~np.eye(len(truth), dtype=bool)
    found = res.covariance(np.arange(len(truth))).to_numpy()
    return np.linalg.norm((found - truth)[off]) / np.linalg.norm(truth[off])


def accuracy(rng, runs=100):
    """Fit 150 units with 4 visits in 201 days."""
    rows = {}
    for process in PROCESSES:
        samples = (draw(process, 150, 4, 201, rng) for _ in range(runs))
        errors = [relative_error(sr.fit(FORMULA, data), truth) for data, truth in samples]
        rows[process] = [np.mean(errors), *np.quantile(errors, [0.5, 0.9])]
    return pd.DataFrame(rows, ["mean", "median", "90%"]).T


def sweep(rng, runs=2):
    """Compare the two estimators, and the one that auto takes, from few visits to all."""
    rows = {}
    for process in PROCESSES:
        for units, days in [(40, 12), (40, 50), (150, 12), (150, 50), (1000, 30)]:
            for visits in [v for v in (2, 3, 4, 6, 9, 12, 17, 25, 40) if v < days]:
                errors = []
                for _ in range(runs):
                    data, truth = draw(process, units, visits, days, rng)
                    auto = sr.fit(FORMULA, data)
                    own = "noise" in auto.params
                    other = sr.fit(f"y ~ cov(t, by=id, times={'common' if own else 'own'})", data)
                    fits = (other, auto, auto) if own else (auto, other, auto)
                    errors.append([*(relative_error(res, truth) for res in fits), own])
                common, own, auto, share = np.mean(errors, axis=0)
                rows[process, units, days, visits] = [common, own, share, auto / min(common, own)]
    return pd.DataFrame(rows, ["common", "own", "takes own", "auto / better"]).T


def thinning(rng):
    """Compare the two estimators on every third day's temperature, with a share of it kept."""
    daily = sr.datasets.load("air_daily").pivot(index="station", columns="date", values="temp")
    whole = rng.permutation(daily.drop_duplicates().to_numpy()[:, ::3])
    sample = np.cov(whole.T, ddof=0)
    rows = {}
    for share in (0.03, 0.05, 0.065, 0.08, 0.12, 0.25, 0.4, 0.6):
        curves = np.where(rng.random(whole.shape) < share, whole, np.nan)
        fits = [sr.Covariance(curves, times=times).fit() for times in ("common", "own", "auto")]
        common, own, auto = (relative_error(res, sample) for res in fits)
        rows[share] = [common, own, "noise" in fits[2].params, auto / min(common, own)]
    return pd.DataFrame(rows, ["common", "own", "takes own", "auto / better"], dtype=float).T


def real_sets(rng):
    """Give names, and tables with the columns id, t and y."""
    in_r = {
        "pbcseq, log(bili)": "with(survival::pbcseq, data.frame(id, t = day, y = log(bili)))",
        "pbcseq, albumin": "with(survival::pbcseq, data.frame(id, t = day, y = albumin))",
        "pbcseq, log(protime)": "with(survival::pbcseq, data.frame(id, t = day, y = log(protime)))",
        "ChickWeight, 5 visits": "with(ChickWeight, data.frame(id = Chick, t = Time, y = weight))",
        "Milk, 5 visits": "with(nlme::Milk, data.frame(id = Cow, t = Time, y = protein))",
    }
    for name, expression in in_r.items():
        if (data := from_r(expression)) is not None:
            yield name, thinned(data, 5, rng) if "visits" in name else data
    daily = sr.datasets.load("air_daily").rename(columns={"station": "id", "date": "t"})
    for name in ("temp", "no2", "o3"):
        for visits in (5, 12):
            data = daily.assign(y=daily[name])[["id", "t", "y"]].dropna()
            yield f"air_daily, {name}, {visits} visits", thinned(data, visits, rng)


def thinned(data, visits, rng):
    return data.iloc[rng.permutation(len(data))].groupby("id").head(visits)


def held_out(formula, data, fold):
    """Predict each fold of the rows from a fit to the others: the RMSE and the coverage."""
    frames = [
        sr.fit(formula, data[fold != k])
        .get_prediction(data[fold == k][["id", "t"]])
        .summary_frame()
        for k in range(FOLDS)
    ]
    found = pd.concat(frames).loc[data.index]
    covered = data.y.between(found.obs_ci_lower, found.obs_ci_upper)
    return np.sqrt(np.mean((found["mean"] - data.y) ** 2)), covered.mean()


def real(rng):
    """Compare with random intercepts and slopes, about a straight mean and about a smooth one."""
    rows = {}
    for name, data in real_sets(rng):
        fold = rng.permutation(len(data)) % FOLDS
        error, coverage = held_out("y ~ cov(t, by=id, times=own)", data, fold)
        days = data.assign(t=(data.t - data.t.min()) / np.ptp(data.t))
        line = held_out("y ~ t + cov(t, by=id, m=2, times=own)", days, fold)[0]
        smooth = held_out("y ~ cov(t, by=id, m=2, times=own)", days, fold)[0]
        own = "noise" in sr.fit(FORMULA, data).params
        rows[name] = [len(data), own, error, error / line, error / smooth, coverage]
    names = ["rows", "auto takes own", "RMSE", "/ straight mean", "/ smooth mean", "coverage"]
    return pd.DataFrame(rows, names, dtype=float).T


def size(rng, units=100_000):
    """Fit five visits of each unit, at times that all differ."""
    t = rng.random((units, 5))
    a = rng.standard_normal((2, units, 1))
    y = 3 * t + 2 * a[0] + 2**0.5 * a[1] * np.cos(np.pi * t) + rng.normal(0, NOISE**0.5, t.shape)
    data = pd.DataFrame({"id": np.repeat(np.arange(units), 5), "t": t.ravel(), "y": y.ravel()})
    start = time.process_time()
    res = sr.fit(FORMULA, data)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return pd.DataFrame({"CPU s": [seconds], "peak GB": peak, "m": res.m})


def main(*names):
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    for job in (size, accuracy, real, thinning, sweep):
        if job.__name__ in names or not names:
            print(
                f"{job.__doc__}\n{job(np.random.default_rng(16)).round(3).to_string()}\n",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
