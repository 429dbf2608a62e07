"""Fits whose numbers the first release stored, for today's code to match.

`QUICK` fits are made again by the tests. `LARGE` ones lie above the thresholds past which a method
approximates, and are kept as files of format 1. To make both, run this file from the root of a
checkout of commit 63b7941, with that checkout first on ``PYTHONPATH``. It overwrites nothing.
"""

import importlib.util
import inspect
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spatialreg as sr
from tests.saved import make
from tests.saved.make import XY

HERE = Path(__file__).parent
LONLAT = ("lon", "lat")
# The first release had one law behind the trend and the kriging of a lattice.
MARKOV = {"law": "markov"} if "law" in inspect.signature(sr.GMRF).parameters else {}
LAW = ', law="markov"' if MARKOV else ""


def many_sites(n, paths=False):
    """Sites in a smooth field, with few digits so that the file stays small."""
    rng = np.random.default_rng(n)
    east, north, a, b, c = rng.uniform(0, 8, (5, n))
    field = np.sin(east) * np.cos(north) + np.sin(2.3 * east + 1.7 * north) / 2
    steps = rng.normal(size=(n, 3, 2)).cumsum(axis=1).round(1)
    y = a + field + rng.normal(0, 0.3, n) + (steps[:, -1, 0] / 2 if paths else 0)
    z = b / 2 - field + rng.normal(0, 0.5, n)
    frame = pd.DataFrame({"east": east, "north": north, "a": a, "b": b, "c": c, "y": y, "z": z})
    frame = frame.round(3)
    return frame.assign(traj=list(steps)) if paths else frame


def big_field(side, hole=0):
    noise = np.random.default_rng(side).normal(size=(side, side))
    values = noise + 0.4 * (np.roll(noise, 1, 0) + np.roll(noise, 1, 1))
    values[5 : 5 + hole, 7 : 7 + hole] = np.nan
    return np.round(2 * values) / 2


def big_lattice(side):
    values = big_field(side, hole=9)
    row, col = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"row": row, "col": col, "y": values.ravel() + row / 4}).dropna()


def dense_curves():
    values, t = make.curves(6, 1100)
    return values.round(1), t


def _fit(formula, data, **options):
    def run():
        return sr.fit(
            formula, sr.datasets.load(data) if isinstance(data, str) else data(), **options
        )

    return run


def _many(formula, n, **options):
    return _fit(formula, lambda: many_sites(n, "sig" in formula), coords=XY, **options)


LARGE = {
    "large-lag-450": _many("y ~ a + b", 450),
    "large-lag-1100": _many("y + z ~ a + b", 1100),
    "large-lag-sig": _many("y ~ a + sig(traj, m=auto, max_m=2)", 1050),
    "large-error-1100": _many("y ~ a + b", 1100, spatial="error"),
    "large-matern-700": _many("y ~ a", 700, spatial="matern"),
    "large-matern-sig": _many("y + z ~ a + sig(traj, m=1)", 550, spatial="matern", neighbors=25),
    "large-selection-600": _many("y ~ select(a + b + c)", 600),
    "large-selection-2100": _many("y ~ select(a + b + c)", 2100),
    "large-selection-error": _many("y ~ select(a + b + c)", 1100, spatial="error"),
    "large-gmrf": _fit("y ~ row + gmrf(row, col, max_m=3)", lambda: big_lattice(135)),
    "large-gmrf-torus": lambda: sr.GMRF(big_field(130), m=2, torus=True).fit(),
    "large-gmrf-array": lambda: sr.GMRF(big_field(520, hole=12), m=1).fit(),
    "large-covariance": lambda: sr.Covariance(*dense_curves(), max_m=12).fit(),
}

QUICK = {
    f"{spatial}-{len(left.split('+'))}{'-sig' if 'sig' in right else ''}": _fit(
        f"{left} ~ {right}", make.sites, coords=XY, spatial=spatial
    )
    for spatial in ("none", "lag", "error", "matern")
    for left in ("y", "y + z")
    for right in ("a + g", "a + sig(traj, m=auto, max_m=2)")
}
QUICK |= {
    "ols": _fit("log(crime) ~ poly(inc, 2) + hoval", "columbus"),
    "hc1": _fit("y + z ~ a * g", make.sites, cov_type="HC1"),
    "hc1-sig": _fit("y ~ a + sig(traj, m=1)", make.sites, cov_type="HC1"),
    "conley": _fit(
        "no2 ~ temp + wind",
        "air",
        coords=LONLAT,
        spatial="none",
        cov_type="conley",
        cov_kwds={"cutoff": 150},
    ),
    "sig-cv": _fit('y ~ a + sig(traj, max_m=2, criterion="cv")', make.sites, coords=XY),
    "sig-ridge": _fit("y ~ sig(traj, m=2, ridge=3, time=FALSE)", make.sites),
    "sig-air": _fit("no2 + o3 ~ sig(traj, max_m=2)", "air", coords=LONLAT),
    "lag-columbus": _fit("crime ~ inc + hoval", "columbus", coords=("x", "y"), neighbors=4),
    "lag-binary": _fit("y ~ a + b", make.sites, w=make.ring(), standardize=False),
    "error-weights": _fit("y + z ~ a + b", make.sites, w=make.ring(), spatial="error"),
    "matern-air": _fit("no2 ~ temp + wind", "air", coords=LONLAT, spatial="matern"),
    "lag-sparse": LARGE["large-lag-450"],
    "lag-probes": LARGE["large-lag-1100"],
    "error-probes": LARGE["large-error-1100"],
    "matern-vecchia": _many("y ~ a", 520, spatial="matern"),
    "select": _fit("y + z ~ select(a + b + c + g)", make.sites),
    "select-xi": _fit('y + z ~ select(a + b + c, criterion="xi")', make.sites),
    "select-lag": _fit("y ~ select(a + b + c)", make.sites, coords=XY, spatial="lag"),
    "select-error": _fit("y ~ select(a + b + c)", make.sites, coords=XY, spatial="error"),
    "select-matern": _fit("y ~ g + select(a + b + c)", make.sites, coords=XY),
    "gmrf": _fit(f"y ~ row + gmrf(row, col, m=auto{LAW})", make.lattice),
    "gmrf-array": lambda: sr.GMRF(make.field(), isotropic=True, **MARKOV).fit(),
    "gmrf-torus": lambda: sr.GMRF(make.field(), torus=True, criterion="aic", **MARKOV).fit(),
    "cov": _fit("y ~ cov(t, by=unit, m=auto)", make.long_curves),
    "cov-elnino": _fit("sst ~ cov(month, by=year, shrink=TRUE)", "elnino"),
    "cov-gaps": lambda: sr.Covariance(*make.curves_with_gaps()).fit(),
}


def main():
    from figures import figures, write

    if importlib.util.find_spec("spatialreg.storage") or (HERE / "released.json").exists():
        raise SystemExit("This needs the first release, and a folder without its output.")
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    for name, fit in LARGE.items():
        if not (HERE / "v1" / f"{name}.sreg").exists():
            fit().save(HERE / "v1" / f"{name}.sreg")
    kept = sorted(HERE.glob("v1/*.sreg"))
    write(HERE / "v1" / "figures.json", {path.stem: figures(sr.load(path)) for path in kept})
    write(HERE / "released.json", {name: figures(fit()) for name, fit in QUICK.items()})


if __name__ == "__main__":
    main()
