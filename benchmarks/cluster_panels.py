"""Fit panels on a cluster, and hold all their figures against the fits in memory.

Run ``python -m benchmarks.cluster_panels air`` for a year of daily air quality, or ``large`` for a
panel whose fit in memory needs more than the two workers have. They listen on loopback.
"""

import resource
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.cluster import fit_on_cluster
from spatialreg.spatial import neighbours, weights

SITES = 500
FILES = 24
DAYS_IN_A_FILE = 75
RHO = 0.5


def figures(formula, data, new, **options):
    """Fit, and give what a user reads of the result."""
    result = sr.fit(formula, data, **options)
    smooth, group = result.penalized.index.get_level_values("term").unique()
    fitted = result.fittedvalues.std()
    return {
        "estimates": result.params,
        "errors": result.bse,
        "df": pd.DataFrame(np.atleast_2d(result._fit.df)),
        "spatial errors": result.spatial_bse,
        "penalized": result.penalized,
        "effects": result.effects(smooth)[["estimate", "std_error"]],
        "random effects": result.random_effects[group],
        "diagnostics": result.diagnostics()["statistic"],
        "predictions": result.get_prediction(new).summary_frame(),
        "SD of fitted": fitted.compute() if isinstance(data, dd.DataFrame) else fitted,
        "summary": str(result.summary()),
    }


def difference(found, expected):
    """The largest difference, relative to the value or to its column's mean size if larger."""
    found, expected = (np.atleast_1d(np.asarray(part, float)) for part in (found, expected))
    if not expected.size:
        return 0.0
    if (np.isnan(found) != np.isnan(expected)).any():
        return np.inf
    sizes = np.maximum(np.abs(expected), np.nanmean(np.abs(expected), axis=0))
    return np.nanmax(np.abs(found - expected) / np.maximum(sizes, 1e-300))


def compare(found, expected):
    gaps = {k: f"{difference(found[k], v):.0e}" for k, v in expected.items() if k != "summary"}
    return gaps | {"same summary": found["summary"] == expected["summary"]}


def air():
    stations = sr.datasets.load("air")[["station", "lon", "lat"]]
    daily = sr.datasets.load("air_daily").merge(stations)
    keys = {"coords": ("lon", "lat"), "panel": ("station", "date")}
    formula = "no2 + o3 ~ wind + log(blh) + s(temp) + (1|station)"
    fit = partial(figures, formula, new=daily[::997])
    frame = dd.from_pandas(daily, 4)
    columns = {}
    for name in ("none", "lag", "error"):
        options = keys | {"spatial": name}
        found = fit_on_cluster(partial(fit, frame, **options))[0]
        columns[name] = compare(found, fit(daily, **options))
    print(pd.DataFrame(columns).to_string())


def write_panel(folder):
    """Simulate a lag model with a smooth and site effects, one run of days to a file."""
    rng = np.random.default_rng(0)
    places = rng.random((SITES, 2))
    w = weights.standardised(neighbours.nearest(places, 6)).toarray()
    multiplier = np.linalg.inv(np.eye(SITES) - RHO * w)
    effects = rng.standard_normal(SITES)
    for number in range(FILES):
        day, site = np.divmod(np.arange(DAYS_IN_A_FILE * SITES), SITES)
        a, b, noise = rng.standard_normal((3, len(day)))
        y = (a + np.sin(b) + effects[site] + noise).reshape(-1, SITES) @ multiplier.T
        columns = {"site": site, "day": day + number * DAYS_IN_A_FILE, "a": a, "b": b}
        table = pd.DataFrame(columns).assign(y=y.ravel(), east=places[site, 0])
        table.assign(north=places[site, 1]).to_pickle(folder / f"{number:03}.pickle")


def usage(who):
    found = resource.getrusage(who)
    return found.ru_utime + found.ru_stime, round(found.ru_maxrss / 1e3)


def large():
    options = {"coords": ("east", "north"), "panel": ("site", "day"), "spatial": "lag"}
    with tempfile.TemporaryDirectory() as name:
        write_panel(Path(name))
        files = sorted(Path(name).iterdir())
        new = pd.read_pickle(files[3])[::997]
        frame = dd.from_map(pd.read_pickle, files, meta=new[:0])
        fit = partial(figures, "y ~ a + s(b) + (1|site)", new=new, **options)
        start = time.process_time()
        found, cost = fit_on_cluster(partial(fit, frame))
        seconds = time.process_time() - start + usage(resource.RUSAGE_CHILDREN)[0]
        print(cost, f"peak MB of the caller: {usage(resource.RUSAGE_SELF)[1]}", flush=True)
        start = time.process_time()
        expected = fit(pd.concat(map(pd.read_pickle, files), ignore_index=True))
        in_memory = time.process_time() - start
    print(f"Peak MB in memory: {usage(resource.RUSAGE_SELF)[1]}")
    print(f"CPU seconds: {seconds:.0f} on the cluster, {in_memory:.0f} in memory")
    print(pd.Series(compare(found, expected)).to_string())
    print(found["summary"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    {"air": air, "large": large}[sys.argv[1]]()
