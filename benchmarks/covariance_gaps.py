"""The terms of the mean when replicates drop out, and the time that gaps cost.

Run ``python -m benchmarks.covariance_gaps [runs]``.
"""

import sys
import time

import numpy as np
import pandas as pd

import spatialreg as sr


def dropouts(count, rng, n=12):
    """Draw curves with no effect of g. Those with g = 1 end half-way if they are positive there."""
    t = np.arange(n)
    root = np.linalg.cholesky(np.exp(-np.abs(t[:, None] - t) / (n / 2)))
    z = rng.standard_normal((count, n)) @ root.T
    unit, t = np.indices(z.shape).reshape(2, -1)
    table = pd.DataFrame({"unit": unit, "t": t, "g": unit % 2, "z": z.ravel()})
    last = n // 2 - 1
    return table[~((t > last) & (table.g == 1) & (z[unit, last] > 0))]


def terms(runs, rng):
    rows = {}
    for mean, term, count, n in [
        ("g", "g", 1000, 12),
        ("g", "g", 60, 12),
        ("g", "g", 30, 40),
        ("g * t", "g:t", 1000, 12),
        ("g * t", "g:t", 60, 12),
    ]:
        found = []
        for _ in range(runs):
            res = sr.fit(f"z ~ {mean} + cov(t, by=unit)", dropouts(count, rng, n))
            found.append([res.params[term], res.bse[term], res.pvalues[term] >= 0.05])
        estimate, error, covered = np.transpose(found)
        rows[term, count, n] = [estimate.mean(), estimate.std(), error.mean(), covered.mean()]
    return pd.DataFrame(rows, ["bias", "sd", "error", "coverage"]).T


def cost(rng):
    """Fit 40 random walks, whole and with 5% of the values missing."""
    rows = {}
    for n in (200, 800, 1500):
        whole = rng.standard_normal((40, n)).cumsum(axis=1)
        seconds = []
        for x in (whole, np.where(rng.random(whole.shape) < 0.05, np.nan, whole)):
            start = time.process_time()
            res = sr.Covariance(x).fit()
            seconds.append(time.process_time() - start)
        rows[n] = [*seconds, res._fit.gaps.rounds]
    return pd.DataFrame(rows, ["whole (s)", "gaps (s)", "rounds"]).T


def main(runs=300):
    rng = np.random.default_rng(822)
    print(f"Terms under drop-out, {runs} runs\n{terms(runs, rng).round(3)}\n", flush=True)
    print(f"CPU time of a fit, by the number of points\n{cost(rng).round(1)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
