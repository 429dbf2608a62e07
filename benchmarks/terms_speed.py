"""The cost of s(traj), beside scikit-learn's boosting: python -m benchmarks.terms_speed

Times are of the processor, so run it on one thread: OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1.
"""

import time

import pandas as pd

import spatialreg as sr
from benchmarks.measure import Cost, measure, peak_memory
from benchmarks.terms_data import air_days

FORMULA = "no2 + o3 ~ s(traj)"
STEPS = 24
REPEATS = 3


def cost(call):
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return Cost(min(times), peak_memory())


def on_air(spatial):
    air = sr.datasets.load("air")
    return cost(lambda: sr.fit(FORMULA, air, coords=("lon", "lat"), spatial=spatial))


def on_days(rows):
    curves = air_days(rows, STEPS)
    data = {**curves.y, "traj": curves.paths}
    return cost(lambda: sr.fit(FORMULA, data))


def boosting(rows):
    from sklearn.ensemble import HistGradientBoostingRegressor

    curves = air_days(rows, STEPS)
    features = curves.paths.reshape(rows, -1)
    model = HistGradientBoostingRegressor(random_state=0)
    return cost(lambda: [model.fit(features, curves.y[name]) for name in curves.y])


if __name__ == "__main__":
    costs = {f"air, {kind}": measure(on_air, kind) for kind in ("none", "lag", "error", "matern")}
    for rows in (5_000, 50_000):
        costs[f"{rows:,} days, s(traj)"] = measure(on_days, rows)
        costs[f"{rows:,} days, boosting"] = measure(boosting, rows)
    table = {name: {"seconds": c.seconds, "GB": c.peak / 1e9} for name, c in costs.items()}
    print(pd.DataFrame(table).T.round(2))
