"""The calls that benchmarks.speed times. Each function makes the data and returns the call."""

import contextlib
import inspect
import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft, sparse
from scipy.spatial import cKDTree

import spatialreg as sr
from benchmarks.measure import PATIENCE, REPEATS, Cost, Missing, Scored

XY = ("east", "north")
TERMS = ["a", "b", "c"]
LONLAT = ("lon", "lat")
HELD_OUT = 5000


def whole(result):
    """Ask a result for its standard errors too, in case it puts them off."""
    return result.params, result.bse


def _sites(n):
    """Scattered sites and three terms, with their 6-nearest-neighbour weights."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((n, 2)), columns=XY)
    near = cKDTree(frame).query(frame, 7)[1][:, 1:]
    frame[TERMS] = rng.normal(size=(n, 3))
    layout = np.full(6 * n, 1 / 6), near.ravel(), np.arange(0, 6 * n + 1, 6)
    return frame, sparse.csr_matrix(layout, shape=(n, n)), rng


def _spread(w, trend, r):
    """Solve Y = W Y R + trend by iteration."""
    y = trend
    for _ in range(60):
        y = w @ y @ r + trend
    return y


def _lag_data(n):
    frame, w, rng = _sites(n)
    trend = 1 + frame[TERMS].to_numpy() @ [[1.0], [-0.5], [0.3]] + rng.normal(size=(n, 1))
    return frame.assign(y=_spread(w, trend, np.array([[0.5]]))[:, 0]), w


def lag(n):
    frame = _lag_data(n)[0]
    return lambda: whole(sr.fit("y ~ a + b + c", frame, coords=XY))


def lag_spreg(n):
    import libpysal
    import spreg

    frame = _lag_data(n)[0]
    w = libpysal.weights.KNN.from_array(frame[list(XY)].to_numpy(), k=6)
    w.transform = "r"

    def call():
        with contextlib.redirect_stdout(io.StringIO()):
            spreg.ML_Lag(frame[["y"]].to_numpy(), frame[TERMS].to_numpy(), w, method="LU")

    return call


_R_SCRIPT = f"""
if (!requireNamespace("spatialreg", quietly = TRUE)) quit(status = 3)
d <- read.csv(commandArgs(TRUE)[1])
near <- as.matrix(d[grep("^near", names(d))])
nb <- structure(lapply(seq_len(nrow(d)), function(i) sort(unname(near[i, ]))),
                class = "nb", region.id = as.character(seq_len(nrow(d))), sym = FALSE)
w <- spdep::nb2listw(nb)
times <- c()
while (length(times) < {REPEATS} && sum(times) < {PATIENCE}) times <- c(times,
  sum(system.time(spatialreg::lagsarlm(y ~ a + b + c, d, w, method = "LU"))[1:2]))
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM 0"
cat(min(times), 1024 * as.numeric(gsub("[^0-9]", "", grep("VmHWM", status, value = TRUE))))
"""


def lag_r(n):
    """R's fit alone: its weights are built before the clock starts."""
    if not shutil.which("Rscript"):
        raise Missing("R is not installed")
    frame, w = _lag_data(n)
    frame[[f"near{i}" for i in range(6)]] = w.indices.reshape(n, 6) + 1
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data.csv"), Path(folder, "fit.R")
        frame.to_csv(data, index=False)
        script.write_text(_R_SCRIPT)
        done = subprocess.run(["Rscript", script, data], capture_output=True, text=True)
    if done.returncode == 3:
        raise Missing("R's spatialreg is not installed")
    done.check_returncode()
    return Cost(*map(float, done.stdout.split()))


def signature(library, count, steps, channels, order):
    paths = np.random.default_rng(0).normal(size=(count, steps, channels)).cumsum(axis=1)
    if library == "iisignature":
        import iisignature

        return lambda: iisignature.sig(paths, order)
    if library == "pysiglib":
        import pysiglib

        compute = getattr(pysiglib, "sig", None) or pysiglib.signature
        return lambda: compute(paths, order, n_jobs=1)
    return lambda: sr.signature(paths, order)


def headline(n):
    """Paths of the shape of those in the air data, and two responses with spillover."""
    frame, w, rng = _sites(n)
    steps, channels = np.shape(sr.datasets.load("air")["traj"].iloc[0])
    paths = rng.normal(size=(n, steps, channels)).cumsum(axis=1) / np.sqrt(steps)
    columns = sr.signature(paths, 2)
    trend = columns @ rng.normal(size=(columns.shape[1], 2)) / 4 + rng.normal(size=(n, 2))
    y = _spread(w, trend, np.array([[0.4, 0.2], [-0.2, 0.3]]))
    data = {"no2": y[:, 0], "o3": y[:, 1], "traj": paths}
    data |= {"lon": 10 * frame["east"], "lat": 45 + 10 * frame["north"]}
    return lambda: whole(sr.fit("no2 + o3 ~ sig(traj, m=auto)", data, coords=LONLAT))


def _matern_data(n, smoothness):
    """A Matérn field of range 0.05, from random waves, with a nugget; and sites to hold out."""
    frame, _, rng = _sites(n + HELD_OUT)
    spread = np.sqrt(rng.chisquare(2 * smoothness, 1000) / (2 * smoothness))
    waves = rng.normal(size=(2, 1000)) / spread / 0.05
    sites = frame[list(XY)].to_numpy()
    phases = rng.uniform(0, 2 * np.pi, 1000)
    field = sum(np.cos(sites @ wave + phase) for wave, phase in zip(waves.T, phases, strict=True))
    frame["y"] = frame["a"] + field / np.sqrt(500) + rng.normal(size=len(frame)) / 2
    return frame[:n], frame[n:]


def _rmse(predicted, held):
    return float(np.sqrt(np.mean((np.asarray(predicted) - held["y"].to_numpy()) ** 2)))


def matern(n, smoothness=1.5):
    frame, held = _matern_data(n, smoothness)

    def call():
        result = sr.fit("y ~ a + b + c", frame, coords=XY, spatial="matern")
        whole(result)
        return result

    return Scored(call, lambda result: _rmse(result.predict(held), held))


def matern_gpboost(n, smoothness):
    """GPBoost is told the smoothness. It gives the errors of its coefficients, and no others."""
    import gpboost

    frame, held = _matern_data(n, smoothness)

    def arrays(rows):
        return rows[list(XY)].to_numpy(), np.column_stack([np.ones(len(rows)), rows[TERMS]])

    def call():
        sites, x = arrays(frame)
        model = gpboost.GPModel(
            gp_coords=sites,
            cov_function="matern",
            cov_fct_shape=smoothness,
            gp_approx="vecchia",
            num_neighbors=20,
            num_parallel_threads=1,
        )
        model.fit(y=frame["y"].to_numpy(), X=x)
        model.get_coef(std_err=True)
        return model

    def error(model):
        sites, x = arrays(held)
        return _rmse(model.predict(gp_coords_pred=sites, X_pred=x)["mu"], held)

    return Scored(call, error)


def air_folds(spatial):
    """Ten folds by row number, each with a whole search of the orders."""
    air = sr.datasets.load("air")
    result = sr.fit("no2 + o3 ~ sig(traj)", air, coords=LONLAT, spatial=spatial)
    return lambda: result.cross_validate(np.arange(len(air)) % 10)


def air_panel(spatial, days):
    """The first days of `air_daily`, with an intercept for each station."""
    daily = sr.datasets.load("air_daily")
    daily = daily.merge(sr.datasets.load("air")[["station", *LONLAT]])
    daily = daily[daily["date"].dt.dayofyear <= days]
    formula = "no2 + o3 ~ temp + wind + blh + (1|station)"
    options = {"coords": LONLAT, "panel": ("station", "date"), "spatial": spatial}
    return lambda: whole(sr.fit(formula, daily, **options))


def matern_candidates(n, formula):
    """Twenty candidates, of which one matters, in a Matérn field."""
    frame = _matern_data(n, 1.5)[0]
    others = np.random.default_rng(1).normal(size=(17, n))
    frame = frame.assign(**{f"x{i}": column for i, column in enumerate(others)})
    names = " + ".join(frame.columns.difference(["y", *XY]))
    return lambda: whole(sr.fit(formula.format(names), frame, coords=XY, spatial="matern"))


def _field(side):
    cosines = np.cos(2 * np.pi * np.arange(side) / side)
    precision = 1 - 0.44 * (cosines[:, None] + cosines[: side // 2 + 1])
    noise = fft.rfft2(np.random.default_rng(0).normal(size=(side, side)))
    noise /= np.sqrt(precision)
    return fft.irfft2(noise, overwrite_x=True)


def gmrf(side, boundary, law="markov"):
    field = _field(side)
    # The first release knew the Markov law alone.
    options = {"law": law} if "law" in inspect.signature(sr.GMRF).parameters else {}
    return lambda: whole(sr.GMRF(field, max_m=20, torus=boundary == "torus", **options).fit())


def rfft2(side):
    field = _field(side)
    return lambda: fft.rfft2(field)


def _curves(count, points):
    curves = np.random.default_rng(0).normal(size=(count, points))
    return np.cumsum(curves, axis=1, out=curves)


def covariance(count, points):
    curves, at = _curves(count, points), np.linspace(0, 1, points)
    return lambda: whole(sr.Covariance(curves, at, basis="cosine", max_m=points).fit())


def covariance_gaps(points):
    """Forty random walks, with 5% of the values missing."""
    curves = _curves(40, points)
    curves[np.random.default_rng(1).random(curves.shape) < 0.05] = np.nan
    return lambda: sr.Covariance(curves).fit()


def gram(count, points):
    curves = _curves(count, points)
    return lambda: curves.T @ curves


def _candidates(n):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(50, n)).T, columns=[f"x{i}" for i in range(50)])
    y = frame.iloc[:, :5].to_numpy() @ rng.normal(size=(5, 3)) + rng.normal(size=(n, 3))
    return frame.assign(y1=y[:, 0], y2=y[:, 1], y3=y[:, 2])


def select(n):
    frame = _candidates(n)
    return lambda: whole(sr.fit("y1 + y2 + y3 ~ select(.)", frame, spatial="none"))


def ols(n):
    """statsmodels on arrays that are ready, which is faster than from a formula."""
    import statsmodels.api as sm

    frame = _candidates(n)
    x, y = sm.add_constant(frame.iloc[:, :50].to_numpy()), frame["y1"].to_numpy()
    return lambda: whole(sm.OLS(y, x).fit())


def importing(statement):
    """The statement alone, in new interpreters."""
    program = (
        f"import time; start = time.process_time(); {statement}; took = time.process_time() - start"
        "\nfrom benchmarks.measure import peak_memory; print(took, peak_memory())"
    )
    # The same copy of the package as in this process, and not the one in the working folder.
    program = f"import sys; sys.path.insert(0, {str(Path(sr.__file__).parents[1])!r}); {program}"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package is compiled already.
    runs = [subprocess.check_output([sys.executable, "-c", program]) for _ in range(REPEATS)]
    return Cost(*min(tuple(map(float, run.split())) for run in runs))
