"""Coverage and false alarms of terms: python -m benchmarks.terms_simulations [part ...]"""

import argparse
import warnings

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.terms_truths import GROUPS, TRUTHS, predictors, response, true_effects

MODELS = ("none", "lag", "error", "matern")
SITES = 150
HELD_OUT = 10
NULL_TERMS = ("s(x)", "s(x, z)", "(1|g)", "curve(traj)", "s(traj)")


def fit(term, rows, spatial):
    places = {} if spatial == "none" else {"coords": ("east", "north"), "spatial": spatial}
    return sr.fit(f"y ~ {term}", rows, progress=False, **places)


def covered(truth, spatial, rng):
    """The shares of a term's true effects, and of new observations, in their 95% intervals."""
    rows = predictors(SITES + HELD_OUT, rng)
    intercepts = rng.normal(size=GROUPS)
    rows["y"] = response(rows, truth.value(rows, intercepts), spatial, rng)
    seen = rows[HELD_OUT:]
    held = rows[:HELD_OUT]
    res = fit(truth.term, seen, spatial)
    effects = res.effects(truth.term)
    true = true_effects(truth, effects, seen, intercepts)
    new = res.get_prediction(held).summary_frame()
    return {
        "effects": np.mean((effects["conf_low"] <= true) & (true <= effects["conf_high"])),
        "new observations": held["y"].between(new["obs_ci_lower"], new["obs_ci_upper"]).mean(),
    }


def coverage(runs, models):
    """The coverage of 95% intervals."""
    found = {}
    for number, (name, truth) in enumerate(TRUTHS.items()):
        for spatial in models:
            rng = np.random.default_rng([1, number, MODELS.index(spatial)])
            shares = [covered(truth, spatial, rng) for _ in range(runs)]
            found[name, spatial] = pd.DataFrame(shares).mean()
    return pd.DataFrame(found).T.unstack(sort=False)


def rejects(term, spatial, rng):
    rows = predictors(SITES, rng)
    rows["y"] = response(rows, 0, spatial, rng)
    return fit(term, rows, spatial).penalized["pvalue"].iloc[0] < 0.05


def size(runs, models):
    """How often the 5% test of a term rejects, when the term has no effect."""
    found = {}
    for number, term in enumerate(NULL_TERMS):
        for spatial in models:
            rng = np.random.default_rng([2, number, MODELS.index(spatial)])
            found[term, spatial] = np.mean([rejects(term, spatial, rng) for _ in range(runs)])
    return pd.Series(found).unstack(sort=False)


def labels(runs, models):
    """How often the 5% test finds a difference among 60 random labels on 180 plots of wheat."""
    plots = sr.datasets.load("wheat").query("row <= 12 and col <= 15")
    found = []
    rng = np.random.default_rng(3)
    for _ in range(runs):
        layout = plots.assign(label=rng.permutation(len(plots)) % 60)
        rejected = {}
        for spatial in models:
            for name, reml in (("default", None), ("reml=False", False)):
                options = {"coords": ("row", "col"), "spatial": spatial, "reml": reml}
                res = sr.fit("yield ~ C(label)", layout, progress=False, **options)
                contrasts = [term for term in res.params.index if term.startswith("C(label)")]
                rejected[name, spatial] = res.wald_test(contrasts).pvalue < 0.05
        found.append(pd.Series(rejected))
    return pd.DataFrame(found).mean().unstack(sort=False)


PARTS = {part.__name__: part for part in (coverage, size, labels)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--models", nargs="+", default=MODELS, choices=MODELS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    for name in options.parts:
        table = PARTS[name](options.runs, options.models).round(3).to_string()
        print(f"{PARTS[name].__doc__}\n{table}\n", flush=True)
