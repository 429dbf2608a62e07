"""Readings of the paper's rule beside its tables: ξ or its square, in two orders of the columns.

Run as ``python -m benchmarks.selection_paper [--runs 150]``. The rule is written out here as the
paper prints it, with ln(x) in its penalties, and with γ = β = 0.25.
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd

from benchmarks.selection import PAPER, SETTINGS
from benchmarks.selection_data import EFFECTS, paper_arrays

EXPONENT = 0.25
READINGS = {
    "ξ": (1, False),
    "ξ²": (2, False),
    "ξ, shuffled": (1, True),
    "ξ², shuffled": (2, True),
}


def printed_rule(x: np.ndarray, y: np.ndarray, power: int) -> np.ndarray:
    """The columns that equations (5) and (6) select, with ξ raised to `power`."""
    n, p = x.shape
    moments = np.cov(x, y, rowvar=False, bias=True)
    among = moments[:p, :p]
    across = moments[:p, p]

    def loss(kept: np.ndarray) -> float:
        slopes = np.linalg.solve(among[kept][:, kept], across[kept])
        return float(np.linalg.norm(across - among[:, kept] @ slopes)) ** power

    columns = np.arange(p)
    g = np.log(columns + 1) ** 0.1
    f = np.append(np.inf, 1 / g[1:])
    without = np.array([loss(np.delete(columns, i)) for i in columns])
    order = np.argsort(-(without + f / n**EXPONENT))
    leading = np.array([loss(order[: m + 1]) for m in columns])
    return order[: 1 + np.argmin(leading + g[order] / n**EXPONENT)]


def shares(side: int, variance: int, a: int, runs: int) -> dict[str, float]:
    """How often each reading selects exactly the relevant columns."""
    hits = dict.fromkeys(READINGS, 0)
    for run in range(runs):
        rng = np.random.default_rng([side, variance, a, run])
        x, y = paper_arrays(side, a, variance, rng)
        shuffle = rng.permutation(len(EFFECTS))
        for name, (power, shuffled) in READINGS.items():
            columns = shuffle if shuffled else np.arange(len(EFFECTS))
            found = columns[printed_rule(x[:, columns], y, power)]
            hits[name] += set(found) == set(np.flatnonzero(EFFECTS))
    return {name: count / runs for name, count in hits.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=150)
    runs = parser.parse_args().runs
    index = pd.MultiIndex.from_tuples(SETTINGS, names=["n", "κ²", "a"])
    table = pd.DataFrame([shares(*setting, runs) for setting in SETTINGS], index)
    table["paper"] = PAPER
    print(table.to_string(float_format="{:.2f}".format, sparsify=False))
    overall = {"mean": table.mean(), "correlation with the paper": table.corr()["paper"]}
    print(pd.DataFrame(overall).round(3))


if __name__ == "__main__":
    main()
