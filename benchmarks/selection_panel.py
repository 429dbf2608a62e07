"""Selection in panels whose candidates and errors all persist over time and share shocks.

Run as ``python -m benchmarks.selection_panel [--runs 100]``.
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import spatialreg as sr

SIZES = [(50, 20), (12, 365), (200, 100)]
IRRELEVANT = 5
_BURN_IN = 30


def stations(sites: int, periods: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each column is a site effect, a common shock and its own AR(1) 0.7. Only x0 has an effect."""
    count = IRRELEVANT + 2
    shocks = rng.normal(size=(count, sites, periods + _BURN_IN))
    shocks += 0.5 * rng.normal(size=(count, 1, periods + _BURN_IN))
    values = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], shocks)[..., _BURN_IN:]
    values += 0.5 * rng.normal(size=(count, sites, 1))
    errors, *x = values.reshape(count, -1)
    site, day = np.indices((sites, periods)).reshape(2, -1)
    candidates = {f"x{j}": column for j, column in enumerate(x)}
    return pd.DataFrame({"site": site, "day": day, "y": x[0] + errors, **candidates})


def one_run(sites: int, periods: int, run: int) -> dict[str, float]:
    data = stations(sites, periods, np.random.default_rng([sites, run]))
    found = {}
    for cov_type in ("nonrobust", "panel"):
        result = sr.fit("y ~ select(.)", data, panel=("site", "day"), cov_type=cov_type)
        found[f"irrelevant, {cov_type}"] = len(set(result.selected) - {"x0"}) / IRRELEVANT
    rows = result.selective()
    truth = 1.0 * (rows["term"] == "x0")
    covered = (rows["conf_low"] <= truth) & (truth <= rows["conf_high"])
    return found | {"real": "x0" in result.selected, "covered": covered.sum(), "terms": len(rows)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    means = {size: pd.DataFrame(one_run(*size, r) for r in range(runs)).mean() for size in SIZES}
    table = pd.DataFrame(means).T
    table["covered"] /= table.pop("terms")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
