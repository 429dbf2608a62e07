"""The cost of s(traj), beside scikit-learn's boosting: python -m benchmarks.terms_speed"""

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks.measure import Scored, measure
from benchmarks.terms_data import air_days

FORMULA = "no2 + o3 ~ s(traj)"
STEPS = 24
DAYS = 58_000


def on_air(spatial):
    air = sr.datasets.load("air")
    return lambda: sr.fit(FORMULA, air, coords=("lon", "lat"), spatial=spatial)


def days(rows):
    """Responses and paths to fit, the paths of other stations, and the R² of predicting those."""
    curves = air_days(DAYS, STEPS)
    held = curves.folds == 0
    seen = np.flatnonzero(~held)[:rows]
    y = curves.y[held]

    def rsquared(predicted):
        return (1 - ((y - predicted) ** 2).mean() / y.var(ddof=0)).round(3).tolist()

    return curves.y.iloc[seen], curves.paths[seen], curves.paths[held], rsquared


def smooth(rows):
    y, paths, new, rsquared = days(rows)
    return Scored(
        lambda: sr.fit(FORMULA, {**y, "traj": paths}),
        lambda res: rsquared(res.predict({"traj": new}).to_numpy()),
    )


def boosting(rows):
    from sklearn.ensemble import HistGradientBoostingRegressor
    from sklearn.multioutput import MultiOutputRegressor

    y, paths, new, rsquared = days(rows)
    model = MultiOutputRegressor(HistGradientBoostingRegressor(random_state=0))
    return Scored(
        lambda: model.fit(paths.reshape(rows, -1), y),
        lambda fitted: rsquared(fitted.predict(new.reshape(len(new), -1))),
    )


if __name__ == "__main__":
    costs = {f"air, {kind}": measure(on_air, kind) for kind in ("none", "lag", "error", "matern")}
    for rows in (5_000, 50_000):
        for method in (smooth, boosting):
            costs[f"{rows:,} days, {method.__name__}"] = measure(method, rows)
    table = [(cost.seconds, cost.peak / 1e9, cost.error) for cost in costs.values()]
    print(pd.DataFrame(table, list(costs), ["seconds", "GB", "held-out R2"]).round(2))
