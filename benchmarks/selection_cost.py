"""The CPU time of ``selective()`` over that of its fit, with 500 sites and 50 candidates.

Run as ``python -m benchmarks.selection_cost``.
"""

from __future__ import annotations

import itertools
import time

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.selection_data import XY

SITES = 500
CANDIDATES = 50
REPEATS = 3


def ratio(spatial: str, criterion: str, q: int, relevant: int) -> float:
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(SITES, 2))
    x = rng.normal(size=(SITES, CANDIDATES)) + 0.7 * rng.normal(size=(SITES, 1))
    y = x[:, :relevant] @ rng.uniform(0.1, 0.4, (relevant, q)) + rng.normal(size=(SITES, q))
    y += np.sin(6 * points).sum(axis=1, keepdims=True) / 2
    responses = [f"y{j}" for j in range(q)]
    columns = [*XY, *responses, *(f"x{j}" for j in range(CANDIDATES))]
    data = pd.DataFrame(np.hstack([points, y, x]), columns=columns)
    formula = f"{' + '.join(responses)} ~ select(., criterion='{criterion}')"
    clock = np.empty((REPEATS, 3))
    for times in clock:
        times[0] = time.process_time()
        result = sr.fit(formula, data, coords=XY, spatial=spatial, progress=False)
        times[1] = time.process_time()
        result.selective()
        times[2] = time.process_time()
    fit, selective = np.diff(clock).min(axis=0)
    return selective / fit


def main() -> None:
    models = [("none", "bic"), ("error", "bic"), ("matern", "bic"), ("matern", "robust")]
    sizes = list(itertools.product((1, 3), (5, 25)))
    table = pd.DataFrame(
        [[ratio(*model, *size) for size in sizes] for model in models],
        pd.MultiIndex.from_tuples(models, names=["spatial", "criterion"]),
        pd.MultiIndex.from_tuples(sizes, names=["responses", "relevant"]),
    )
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
