"""How often the lattice method's 95% intervals hold the truth.

Run ``python -m benchmarks.gmrf_coverage [runs]``. The true m is given, and the mean is estimated.
"""

import sys

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.gmrf_fields import on_torus

MODERATE = {(1, 0): 0.25, (0, 1): 0.15}
STRONG = {(1, 0): 0.3, (0, 1): 0.18}
WIDER = {(1, 0): 0.3, (0, 1): 0.2, (1, 1): -0.1, (1, -1): 0.05}
# θ, side, torus, and the share of cells that are missing.
CASES = {
    "torus, Σθ = 0.8": (MODERATE, 30, True, 0),
    "torus, Σθ = 0.96": (STRONG, 30, True, 0),
    "torus, m = 2": (WIDER, 30, True, 0),
    "window, Σθ = 0.8": (MODERATE, 30, False, 0),
    "window, Σθ = 0.96": (STRONG, 30, False, 0),
    "window, m = 2": (WIDER, 30, False, 0),
    "window, Σθ = 0.96, 10% missing": (STRONG, 60, False, 0.1),
    "window, Σθ = 0.96, 25% missing": (STRONG, 100, False, 0.25),
    "window, m = 2, 10% missing": (WIDER, 60, False, 0.1),
}


def measure(theta, side, torus, missing, runs, rng):
    a, b = np.ix_(*[2 * np.pi * np.fft.fftfreq(side if torus else side + 60)] * 2)
    density = 1 / (1 - sum(2 * t * np.cos(i * a + j * b) for (i, j), t in theta.items()))
    names = [f"theta[{i},{j}]" for i, j in theta]
    # The rows are the mean, each θ, and their sum, which measures the strength of dependence.
    rows = np.vstack([np.eye(len(theta) + 1), [0] + [1] * len(theta)])
    truth, hits = np.array([0, *theta.values()]), []
    for _ in range(runs):
        field = on_torus(density, rng)[:side, :side]
        field[rng.random(field.shape) < missing] = np.nan
        result = sr.GMRF(field, m=len(theta) // 2, torus=torus, law="markov").fit()
        assert list(result.params.index[1:]) == names
        errors = np.sqrt(np.diag(rows @ result.cov_params().to_numpy() @ rows.T))
        hits.append(np.abs(rows @ (result.params.to_numpy() - truth)) < 1.96 * errors)
    mean, *each, total = 100 * np.mean(hits, axis=0)
    return {"side": side, "lowest θ": min(each), "highest θ": max(each), "Σθ": total, "mean": mean}


def main(runs=1000):
    rng = np.random.default_rng(44)
    rows = {name: measure(*case, runs, rng) for name, case in CASES.items()}
    print(f"Coverage in per cent, over {runs} runs of each case")
    print(pd.DataFrame(rows).T.round(1).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
