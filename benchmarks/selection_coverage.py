"""How often the 95% intervals of selected terms hold the truth, and how wide they are.

Run as ``python -m benchmarks.selection_coverage [--runs 500] [--bootstraps 6] [CASE ...]``. A
case is a dependence and a number of responses, such as ``matern:3``. Only the first runs get a
bootstrap, whose widths are compared with the others' on those runs.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.selection_data import XY, weak_effects

CASES = [f"{spatial}:{q}" for spatial in ("none", "error", "matern") for q in (1, 3)]
DRAWS = 100


def one_run(spatial: str, q: int, run: int, criterion: str, bootstrap: bool) -> pd.DataFrame:
    """The truth and the intervals of each selected coefficient."""
    data, truth = weak_effects(spatial, q, np.random.default_rng([q, run]))
    formula = f"{' + '.join(truth.columns)} ~ select(., criterion='{criterion}')"
    result = sr.fit(formula, data, coords=XY, spatial=spatial, progress=False)
    rows = result.selective()
    slopes = result.tidy()["term"].isin(truth.index).to_numpy()
    limits = {
        "selective": rows[["conf_low", "conf_high"]].to_numpy(),
        "refit": result.conf_int().to_numpy()[slopes],
    }
    if bootstrap and len(rows):
        limits["bootstrap"] = result.bootstrap(DRAWS, run).conf_int().to_numpy()[slopes]
    values = np.array([truth.loc[row.term, row.response] for row in rows.itertuples()])
    table = {"run": run, "chance": ~truth.any(axis=1)[rows["term"]].to_numpy()}
    for name, ends in limits.items():
        table[f"{name} covers"] = 1.0 * ((ends[:, 0] <= values) & (values <= ends[:, 1]))
        table[f"{name} width"] = ends[:, 1] - ends[:, 0]
    return pd.DataFrame(table)


def figures(table: pd.DataFrame) -> dict[str, float]:
    """Coverage and mean widths. The bootstrap's width is scaled to the intervals of all runs."""
    chance = table[table["chance"]]
    found = {"intervals": len(table), "by chance": len(chance)}
    for name in ("selective", "refit"):
        found[name] = table[f"{name} covers"].mean()
        found[f"{name}, by chance"] = chance[f"{name} covers"].mean()
        found[f"{name} width"] = table[f"{name} width"].mean()
    if "bootstrap width" in table:
        paired = table.dropna()
        ratio = paired["bootstrap width"].mean() / paired["refit width"].mean()
        found["bootstrap width"] = ratio * found["refit width"]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--bootstraps", type=int, default=6)
    parser.add_argument("--criterion", default="bic")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    found = {}
    for case in arguments.cases:
        spatial, q = case.split(":")
        tables = [
            one_run(spatial, int(q), run, arguments.criterion, run < arguments.bootstraps)
            for run in range(arguments.runs)
        ]
        found[case] = figures(pd.concat(table for table in tables if len(table)))
    print(pd.DataFrame(found).round(3).to_string())


if __name__ == "__main__":
    main()
