"""Small data, and a quick fit of each kind that the first release could save."""

import warnings

import numpy as np
import pandas as pd

import spatialreg as sr


def sites(n=60):
    """Sites with two responses, a factor and paths, shuffled under text labels."""
    rng = np.random.default_rng(1)
    east, north, a, b, c = rng.uniform(0, 4, (5, n))
    steps = rng.normal(size=(n, 5, 2)).cumsum(axis=1)
    y = 2 * a + np.sin(east) + np.cos(north) + steps[:, -1, 0] / 2 + rng.normal(0, 0.3, n)
    frame = pd.DataFrame({"east": east, "north": north, "a": a, "b": b, "c": c, "y": y})
    frame = frame.assign(z=b - a + rng.normal(0, 0.5, n), g=pd.Categorical(["u", "v"] * (n // 2)))
    return frame.assign(traj=list(steps)).set_axis([f"s{i}" for i in rng.permutation(n)])


def field(side=12):
    noise = np.random.default_rng(2).normal(size=(side, side))
    return noise + 0.4 * (np.roll(noise, 1, 0) + np.roll(noise, 1, 1))


def lattice():
    values = field()
    row, col = np.indices(values.shape).reshape(2, -1)
    frame = pd.DataFrame({"row": row, "col": col, "y": values.ravel() + 0.1 * row})
    return frame.sample(frac=1, random_state=0)


def curves(count=30, points=8):
    rng, t = np.random.default_rng(3), np.linspace(0, 1, points)
    shapes = np.array([np.ones(points), np.cos(np.pi * t)])
    return rng.normal(size=(count, 2)) @ shapes + rng.normal(0, 0.2, (count, points)), t


def long_curves():
    values, t = curves()
    unit, point = np.indices(values.shape).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "t": t[point], "y": values.ravel() + 5})
    return frame.sample(frac=1, random_state=0)


def curves_with_gaps():
    values, t = curves()
    values[np.random.default_rng(4).random(values.shape) < 0.1] = np.nan
    return values, t


def places():
    import geopandas

    frame = sites().drop(columns="traj")
    points = geopandas.points_from_xy(frame["east"], frame["north"], crs="EPSG:4326")
    return geopandas.GeoDataFrame(frame, geometry=points)


def ring(n=60):
    return np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)


XY = ("east", "north")
CASES = {
    "regression": lambda: sr.fit("y ~ scale(a) + g", sites(), cov_type="HC1"),
    "regression-lag": lambda: sr.fit("y + z ~ a + sig(traj, m=auto, max_m=2)", sites(), coords=XY),
    "regression-error": lambda: sr.fit("y ~ a + b", sites(), w=ring(), spatial="error"),
    "regression-matern": lambda: sr.fit("y ~ a", sites(), coords=XY, spatial="matern"),
    "regression-geometry": lambda: sr.fit("y ~ a", places()),
    "selection": lambda: sr.fit("y + z ~ select(a + b + c + g)", sites()),
    "selection-error": lambda: sr.fit("y ~ select(a + b)", sites(), coords=XY, spatial="error"),
    "selection-matern": lambda: sr.fit("y ~ g + select(a + b + c)", sites(), coords=XY),
    "selection-xi": lambda: sr.fit('y + z ~ select(a + b + c, criterion="xi")', sites()),
    "gmrf": lambda: sr.fit("y ~ row + gmrf(row, col, m=auto)", lattice()),
    "gmrf-array": lambda: sr.GMRF(field()).fit(),
    "covariance": lambda: sr.fit("y ~ cov(t, by=unit, m=auto)", long_curves()),
    "covariance-array": lambda: sr.Covariance(*curves()).fit(),
    "covariance-gaps": lambda: sr.Covariance(*curves_with_gaps()).fit(),
}


def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.SpatialRegWarning)
        return CASES[name]()


def numbers(result):
    """The figures by which a loaded result is checked."""
    members = {
        "nobs": result.nobs,
        "params": result.params,
        "bse": result.bse,
        "criterion": result.selection["criterion"],
        "fittedvalues": np.ravel(result.fittedvalues)[:10],
        "predict": np.ravel(result.predict())[:10],
    }
    return {name: np.ravel(values).astype(float).tolist() for name, values in members.items()}
