"""Fits that hold all that format 2 added. ``python -m tests.saved.format_2`` overwrites nothing."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spatialreg as sr
from tests.saved import make, released
from tests.saved.figures import figures, write
from tests.saved.make import XY

FOLDER = Path(__file__).parent / "v2"
PANEL = {"coords": XY, "panel": ("site", "day")}


def grouped():
    return make.sites().assign(h=np.arange(60) % 7, size=1 + np.arange(60) % 3)


def panel():
    """Twelve sites on ten days, with some rows absent."""
    rng = np.random.default_rng(5)
    site, day = np.indices((12, 10)).reshape(2, -1)
    east, north, level = rng.uniform(0, 4, (3, 12))[:, site]
    a, y, z = rng.normal(size=(3, 120))
    frame = pd.DataFrame({"site": site, "east": east, "north": north, "a": a, "z": z + a})
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")
    frame["y"] = y / 2 + a + level + np.sin(east + day)
    return frame.sample(110, random_state=0)


def trial():
    frame = make.lattice().assign(gen=np.arange(144) % 12)
    return frame.assign(y=frame["y"] + frame["gen"] / 6, block=frame["row"] // 3)


def visits():
    rng = np.random.default_rng(6)
    unit = np.arange(160) // 4
    t = rng.uniform(size=160).round(3)
    level, slope = rng.normal(size=(2, 40))[:, unit]
    return pd.DataFrame({"unit": unit, "t": t, "y": level + slope * t + rng.normal(0, 0.2, 160)})


def with_gap(side):
    field = make.field(side)
    field[3:6, 4:8] = np.nan
    return field


def tracts():
    return sr.datasets.load("columbus", geometry=True)


def repeats():
    frame = released.many_sites(520)
    return frame.assign(east=frame["east"].round(), north=frame["north"].round())


CASES = {
    "smooths": lambda: sr.fit("y + z ~ s(a) + s(b, c) + (1|h)", grouped(), coords=XY),
    "paths": lambda: sr.fit("y ~ a + s(traj)", grouped(), coords=XY, spatial="matern"),
    "curve": lambda: sr.fit("y ~ curve(traj) + sig(traj, max_m=2)", grouped()),
    "durbin": lambda: sr.fit("crime ~ inc + W(inc)", tracts(), w="queen", cov_type="HC1"),
    "sarar": lambda: sr.fit(
        "y ~ a + offset(b)", grouped(), coords=XY, spatial="sarar", weights="size"
    ),
    "cluster": lambda: sr.fit("y ~ a", grouped(), cov_type="cluster", cov_kwds={"groups": "h"}),
    "repeats": lambda: sr.fit("y ~ a", repeats(), coords=XY, spatial="matern"),
    "panel-lag": lambda: sr.fit("y + z ~ a + (1|site)", panel(), **PANEL),
    "panel-matern": lambda: sr.fit("y ~ a + C(site)", panel(), spatial="matern", **PANEL),
    "selection": lambda: sr.fit("y + z ~ (1|h) + select(a + b + c)", grouped(), coords=XY),
    "selection-panel": lambda: sr.fit("y ~ select(a + z)", panel(), spatial="error", **PANEL),
    "selection-xi": make.CASES["selection-xi"],
    "trial": lambda: sr.fit("y ~ C(gen) + (1|block) + gmrf(row, col)", trial()),
    "raster": lambda: sr.GMRF(with_gap(14)).fit(),
    "raster-markov": lambda: sr.GMRF(make.field(), law="markov").fit(),
    "visits": lambda: sr.fit("y ~ cov(t, by=unit)", visits()),
    "curves-gaps": make.CASES["covariance-gaps"],
}


def main():
    FOLDER.mkdir()
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    kept = {name: fit().save(FOLDER / f"{name}.sreg") for name, fit in CASES.items()}
    write(FOLDER / "figures.json", {name: figures(sr.load(path)) for name, path in kept.items()})


if __name__ == "__main__":
    main()
