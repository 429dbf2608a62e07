"""How often each method selects exactly the true set, in the paper's 27 settings.

Run as ``python -m benchmarks.selection [--runs 100] [--log FILE]``. Each run has its own seed.
With a log, every run is appended as it ends, and those already there are not made again.
"""

from __future__ import annotations

import argparse
import importlib.util
import itertools
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.selection_data import XY, paper_design
from spatialreg.selection import procedure

SETTINGS = list(itertools.product((12, 24, 30), (1, 4, 9), (5, 10, 25)))
# The column PE of the method OM in the paper's tables 1 to 3, in the order of SETTINGS.
PAPER = [
    *(0.386, 0.402, 0.344, 0.184, 0.236, 0.242, 0.244, 0.190, 0.262),
    *(0.000, 0.730, 0.684, 0.000, 0.420, 0.602, 0.012, 0.382, 0.312),
    *(0.000, 0.624, 0.720, 0.000, 0.442, 0.630, 0.012, 0.370, 0.340),
]
HAS_LASSO = importlib.util.find_spec("sklearn") is not None


def selected(formula: str, data: pd.DataFrame, **options: str) -> set[str]:
    """What ``sr.fit(...).selected`` gives, without the cost of the refit."""
    model = sr.Selection.from_formula(formula, data, coords=XY, progress=False, **options)
    choice = model._choose(model._setting.design.y).choice
    return {model._candidates.names[i] for i in choice.selected}


def by_both_criteria(formula: str, data: pd.DataFrame, **options: Any) -> dict[str, set[str]]:
    """What a formula with ``criterion="robust"`` selects, and what "bic" does from the same fit."""
    model = sr.Selection.from_formula(formula, data, progress=False, **options)
    robust, full, _ = model._choose(model._setting.design.y)
    trusting = replace(full, sandwiches=())
    bic = procedure.by_bic(full.factor, trusting, model._candidates, model._options)
    names = np.array(model._candidates.names)
    return {"bic": set(names[bic.selected]), "robust": set(names[robust.selected])}


def lasso(data: pd.DataFrame) -> set[str]:
    from sklearn.linear_model import LassoCV

    x = data.filter(like="x")
    fit = LassoCV(cv=5, max_iter=10_000).fit((x / x.std()).to_numpy(), data["y"].to_numpy())
    return set(x.columns[fit.coef_ != 0])


def one_run(side: int, variance: int, a: int, run: int) -> dict[str, int]:
    data, relevant = paper_design(
        side, a, variance, np.random.default_rng([side, variance, a, run])
    )
    first = " + ".join(sorted(data.filter(like="x"), key=lambda name: name not in relevant))
    spatial = by_both_criteria("y ~ select(., criterion='robust')", data, coords=XY)
    found = {
        "default": spatial["bic"],
        "robust": spatial["robust"],
        "xi": selected("y ~ select(., criterion='xi')", data, spatial="none"),
        "xi, relevant first": selected(
            f"y ~ select({first}, criterion='xi')", data, spatial="none"
        ),
        "plain BIC": selected("y ~ select(.)", data, spatial="none"),
    }
    if HAS_LASSO:
        found["lasso"] = lasso(data)
    record = {"n": side, "κ²": variance, "a": a, "run": run}
    record |= {name: int(terms == relevant) for name, terms in found.items()}
    return record | {f"size of {name}": len(terms) for name, terms in found.items()}


def show(records: list[dict[str, int]]) -> None:
    frame = pd.DataFrame(records)
    groups = frame.drop(columns="run").groupby(["n", "κ²", "a"])
    means = groups.mean()
    sizes = means.filter(like="size of")
    shares = means.drop(columns=sizes.columns).assign(paper=PAPER)
    error = np.sqrt((shares["default"] * (1 - shares["default"]) / groups.size()).sum()) / 27
    print(f"Share of exact recoveries, {groups.size().min()} runs a setting or more")
    print(shares.to_string(float_format="{:.2f}".format, sparsify=False))
    print(f"\nMean (standard error of the default's: {error:.3f})\n{shares.mean().round(3)}")
    cost = (frame["default"] - frame["robust"]).groupby(frame["run"]).mean()
    print(f"\nThe default less robust: {cost.mean():.3f} (standard error {cost.sem():.3f})")
    print(f"\nMean number of terms; 4 are relevant\n{sizes.mean().round(2)}")
    if not HAS_LASSO:
        print("The lasso was skipped: scikit-learn is not installed.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--log", type=Path)
    arguments = parser.parse_args()
    log, records = arguments.log, []
    if log is not None and log.exists():
        records = [json.loads(line) for line in log.read_text().splitlines()]
    done = {(r["n"], r["κ²"], r["a"], r["run"]) for r in records}
    for run, setting in itertools.product(range(arguments.runs), SETTINGS):
        if (*setting, run) not in done:
            records.append(one_run(*setting, run))
            if log is not None:
                with log.open("a") as file:
                    print(json.dumps(records[-1]), file=file)
    show(records)


if __name__ == "__main__":
    main()
