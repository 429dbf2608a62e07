"""Durbin and SARAR fits beside R's spatialreg, and the coverage of robust errors.

Run ``python -m benchmarks.areal [speed] [coverage]``. The first needs R with spatialreg and spData.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.regression_data import dense_weights

R_PROGRAM = """
suppressMessages({library(spatialreg); library(spdep); library(spData); library(sp)})
houses <- with(house@data, data.frame(
  y = log(price), age, area = log(TLA), lot = log(lotsize), rooms, beds))
write.csv(cbind(houses, coordinates(house)), commandArgs(TRUE)[1], row.names = FALSE)
listw <- nb2listw(knn2nb(knearneigh(coordinates(house), 6)))
formula <- y ~ age + area + lot + rooms + beds
for (fit in list(
  function() lagsarlm(formula, houses, listw, Durbin = TRUE, method = "LU"),
  function() sacsarlm(formula, houses, listw, method = "LU"))) {
  seconds <- sum(system.time(found <- suppressWarnings(fit()))[1:2])
  cat(seconds, found$rho, found$LL, "\\n")
}
"""
TERMS = "age + area + lot + rooms + beds"
MODELS = {"Durbin": (f"y ~ {TERMS} + W({TERMS})", "lag"), "SARAR": (f"y ~ {TERMS}", "sarar")}


def speed():
    """On the 25,357 houses of spData: our neighbours, fit and impacts, against R's fit alone."""
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "fit.R"), Path(folder, "house.csv")
        script.write_text(R_PROGRAM)
        lines = subprocess.check_output(["Rscript", script, table], text=True).splitlines()
        houses = pd.read_csv(table)
    rows = {}
    for (name, (formula, spatial)), line in zip(MODELS.items(), lines, strict=True):

        def job(formula=formula, spatial=spatial):
            res = sr.fit(formula, houses, coords=houses.iloc[:, -2:].to_numpy(), spatial=spatial)
            res.impacts()
            return res

        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        start = time.process_time()
        res = job()
        seconds = time.process_time() - start
        theirs, rho, llf = map(float, line.split())
        rows[name] = {"seconds": seconds, "R": theirs, "times as fast": theirs / seconds}
        rows[name] |= {"MB": peak, "rho less R's": res.rho - rho, "llf less R's": res.llf - llf}
    return pd.DataFrame(rows).T


def coverage(sites=300, runs=400):
    """Coverage of 95% intervals where the errors' SD is proportional to |x|."""
    rng = np.random.default_rng(0)
    rows = {}
    for spatial in ("lag", "error", "sarar"):
        found = []
        for _ in range(runs):
            xy, x = rng.uniform(size=(sites, 2)), rng.normal(size=sites)
            inverse = np.linalg.inv(np.eye(sites) - 0.4 * dense_weights(xy))
            noise = np.abs(x) * rng.normal(size=sites)
            y = x + (noise if spatial == "lag" else inverse @ noise)
            data = {"x": x, "y": y if spatial == "error" else inverse @ y}
            found.append({})
            for kind in ("nonrobust", "HC1"):
                res = sr.fit("y ~ x", data, coords=xy, spatial=spatial, cov_type=kind)
                found[-1][kind, "slope"] = abs(res.params["x"] - 1) < 1.96 * res.bse["x"]
                hits = (res.spatial_params - 0.4).abs() < 1.96 * res.spatial_bse
                found[-1][kind, "spatial"] = hits.mean()
        rows[spatial] = pd.DataFrame(found).mean()
    return pd.DataFrame(rows).T


PARTS = {part.__name__: part for part in (speed, coverage)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or PARTS:
        print(f"{PARTS[chosen].__doc__}\n{PARTS[chosen]().to_string()}\n", flush=True)
