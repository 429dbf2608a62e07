"""Regression in simulation and on the air data: python -m benchmarks.regression [part ...]"""

import argparse
import warnings

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.regression_data import FORMULA, LAMBDA, B, R, simulate

MODELS = ("lag", "error", "matern", "none")
COORDS = ("east", "north")
SITES, HELD_OUT = 250, 10


def fit(formula, frame, spatial):
    return sr.fit(formula, frame, coords=COORDS, spatial=spatial, progress=False)


def order(runs):
    """How often m=auto finds the true order in the lag model, and the bias of R."""
    rows = {}
    for true in (0, 2, 3):
        rng = np.random.default_rng([1, true])
        frames = (simulate("lag", SITES, rng, true) for _ in range(runs))
        fits = (fit(FORMULA + " + sig(traj, m=auto)", frame, "lag") for frame in frames)
        orders, estimates = zip(*((res.m, res.rho) for res in fits), strict=True)
        found, bias = orders.count(true) / runs, np.mean(estimates, axis=0) - R
        rows[f"true order {true}"] = {"found": found, "largest bias in R": np.abs(bias).max()}
    return pd.DataFrame(rows).T


def covered(res, spatial):
    """Whether the 95% intervals of each kind of parameter hold the truth."""
    inside = (res.params.iloc[:3] - B).abs() <= (res.conf_int().diff(axis=1)[1] / 2).unstack(0).loc[
        res.params.index[:3]
    ]
    found = {"intercepts": inside.iloc[0].mean(), "slopes": inside.iloc[1:].mean(axis=None)}
    truth = {"lag": R.T.ravel(), "error": [LAMBDA]}
    if spatial in truth:
        z = (res.spatial_params - truth[spatial]) / res.spatial_bse
        found["R or lambda"] = (z.abs() <= 1.959964).mean()
    return found


def predicted(res, held):
    """The share of new observations that lie in their 95% intervals."""
    frame = res.get_prediction(held).summary_frame()
    return np.mean(
        [held[y].between(frame[y]["obs_ci_lower"], frame[y]["obs_ci_upper"]) for y in ("y1", "y2")]
    )


def coverage(runs):
    """The coverage of 95% intervals. New observations are sites held out of the same field."""
    rows = {}
    for number, spatial in enumerate(MODELS):
        for label, true, term in (("", None, ""), (" + sig", 2, " + sig(traj, max_m=3)")):
            rng, found = np.random.default_rng([2, number, true or 0]), []
            for _ in range(runs):
                frame = simulate(spatial, SITES, rng, true)
                whole = covered(fit(FORMULA + term, frame, spatial), spatial)
                res = fit(FORMULA + term, frame[HELD_OUT:], spatial)
                found.append(whole | {"new observations": predicted(res, frame[:HELD_OUT])})
            rows[spatial + label] = pd.DataFrame(found).mean()
    return pd.DataFrame(rows).T


def size(runs):
    """How often tests at the 5% level reject a true null."""
    rows = {}
    for number, spatial in enumerate(MODELS):
        rng, found = np.random.default_rng([3, number]), []
        for _ in range(runs):
            res = fit(FORMULA + " + sig(traj, m=2)", simulate(spatial, SITES, rng, 0), spatial)
            tests = {"sig term": res.penalized["pvalue"].iloc[0]}
            tests["note on residuals"] = not any("is left" in note for note in res.notes)
            if spatial != "none":
                tests["lr_test"] = (
                    fit(FORMULA, simulate("none", SITES, rng), spatial).lr_test().pvalue
                )
            found.append(tests)
        rows[spatial] = (pd.DataFrame(found) < 0.05).mean()
    return pd.DataFrame(rows).T


def air(_):
    """The headline formula, cross-validated by row number modulo 10 and by spatial blocks."""
    data, rows = sr.datasets.load("air"), {}
    for spatial in MODELS:
        res = sr.fit("no2 + o3 ~ sig(traj, m=auto)", data, coords=("lon", "lat"), spatial=spatial)
        scores = res.cross_validate(np.arange(len(data)) % 10).scores
        blocks = res.cross_validate(10).scores
        rows[spatial] = {
            "m": res.m,
            **scores["rsquared"].add_prefix("R2 "),
            **scores["coverage"].add_prefix("coverage "),
            **blocks["rsquared"].add_prefix("blocked R2 "),
        }
    return pd.DataFrame(rows).T


PARTS = {part.__name__: part for part in (order, coverage, size, air)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    for name in options.parts:
        table = PARTS[name](options.runs).round(3).to_string(na_rep="")
        print(f"{PARTS[name].__doc__}\n{table}\n", flush=True)
