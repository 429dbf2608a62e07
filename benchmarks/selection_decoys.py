"""How often smooth noise is selected when it is added to the candidates of real data.

Run as ``python -m benchmarks.selection_decoys [--runs 50] [--spatial matern] [SET ...]``. Two of
the sets come from R's packages spData and sp, through Rscript.
"""

from __future__ import annotations

import argparse
import io
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spatialreg as sr
from benchmarks.selection import by_both_criteria

# The decoys' covariance is exp(−‖h‖² / s²), where s is each of these shares of the diameter.
SCALES = (0.1, 0.25, 0.5)
HOUSES = "NROOM + DWELL + NBATH + PATIO + FIREPL + AC + BMENT + GAR + AGE + CITCOU + LOTSZ + SQFT"
# For each set: its R package, the responses, the real candidates and the coordinates.
SETS = {
    "air": (None, "no2 + o3", "temp + rh + wind + blh + precip", ("lon", "lat")),
    "columbus": (None, "crime", "inc + hoval", ("x", "y")),
    "baltimore": ("spData", "log(PRICE)", HOUSES, ("X", "Y")),
    "meuse": ("sp", "log(zinc)", "elev + sqrt(dist) + C(ffreq)", ("x", "y")),
}


def load(name: str, package: str | None) -> pd.DataFrame:
    if package is None:
        return sr.datasets.load(name)
    program = f"data({name}, package='{package}'); write.csv({name}, row.names=FALSE)"
    text = subprocess.run(["Rscript", "-e", program], capture_output=True, text=True, check=True)
    return pd.read_csv(io.StringIO(text.stdout))


def trial(name: str, spatial: str, runs: int) -> dict[str, float]:
    """The share of decoys that each criterion keeps, and the real terms kept beside them."""
    package, responses, terms, coords = SETS[name]
    data = load(name, package)
    points = data[list(coords)].to_numpy(float)
    distances = cdist(points, points)
    formula = f"{responses} ~ select({terms} + decoy, criterion='robust')"
    records = []
    for number, scale in enumerate(SCALES):
        values, vectors = np.linalg.eigh(np.exp(-((distances / distances.max() / scale) ** 2)))
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        for noise in np.random.default_rng(number).standard_normal((runs, len(data))):
            with_decoy = data.assign(decoy=root @ noise)
            found = by_both_criteria(formula, with_decoy, coords=coords, spatial=spatial)
            decoys = {f"decoys, {key}": "decoy" in kept for key, kept in found.items()}
            real = {f"real terms, {key}": len(kept - {"decoy"}) for key, kept in found.items()}
            records.append(decoys | real)
    return pd.DataFrame(records).mean().to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(SETS))
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--spatial", default="matern")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    found = {}
    for name in arguments.sets:
        if SETS[name][0] and not shutil.which("Rscript"):
            print(f"{name} was skipped: R is not installed.")
            continue
        found[name] = trial(name, arguments.spatial, arguments.runs)
    print(pd.DataFrame(found).T.round(3).to_string())


if __name__ == "__main__":
    main()
