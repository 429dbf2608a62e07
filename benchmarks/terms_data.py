"""Real sets of curves. The spectra come from the R packages pls and modeldata, through Rscript."""

import io
import subprocess
from dataclasses import dataclass

import numpy as np
import pandas as pd

import spatialreg as sr

WEATHER = ["temp", "rh", "wind", "blh"]


@dataclass
class Curves:
    """Responses, rows × steps × channels, and the fold of each row."""

    y: pd.DataFrame
    paths: np.ndarray
    folds: np.ndarray
    places: pd.DataFrame | None = None

    @property
    def frame(self):
        frame = self.y.assign(traj=list(self.paths))
        return frame if self.places is None else frame.join(self.places)


def _by_row(y, paths, places=None):
    return Curves(y.reset_index(drop=True), np.atleast_3d(paths), np.arange(len(y)) % 10, places)


def air():
    """Annual NO2 and O3 at 226 stations, from 52 weeks of weather."""
    stations = sr.datasets.load("air")
    paths = np.stack([path.values for path in stations["traj"]])
    return _by_row(stations[["no2", "o3"]], paths, stations[["lon", "lat"]])


def air_days(rows=1500, steps=14):
    """A day's NO2 and O3 from the last two weeks of weather. A fold holds whole stations."""
    daily = sr.datasets.load("air_daily")
    stations = daily["station"].nunique()
    weather = daily[WEATHER].to_numpy().reshape(stations, -1, len(WEATHER))
    y = daily[["no2", "o3"]].to_numpy().reshape(stations, -1, 2)
    usable = np.argwhere(~np.isnan(y[:, steps - 1 :]).any(axis=2))
    site, first = usable[np.random.default_rng(0).choice(len(usable), rows, replace=False)].T
    paths = weather[site[:, None], first[:, None] + np.arange(steps)]
    return Curves(pd.DataFrame(y[site, first + steps - 1], columns=["no2", "o3"]), paths, site % 10)


def rain():
    """The logarithm of a station's annual precipitation, from its 12 monthly temperatures."""
    daily = sr.datasets.load("air_daily")
    monthly = daily.groupby(["station", daily["date"].dt.month])["temp"].mean().unstack()
    y = np.log(daily.groupby("station")[["precip"]].mean())
    return _by_row(y, monthly.to_numpy())


def elnino(steps=24, ahead=6):
    """Sea temperature from the two years that ended six months before. A fold is six years."""
    sst = sr.datasets.load("elnino")["sst"].to_numpy()
    paths = np.lib.stride_tricks.sliding_window_view(sst[:-ahead], steps)
    folds = np.arange(len(paths)) * 10 // len(paths)
    return Curves(pd.DataFrame({"sst": sst[steps - 1 + ahead :]}), paths[:, :, None], folds)


def _spectra(package, name, responses, spectra):
    program = (
        f"data({name}, package='{package}'); "
        f"write.csv(data.frame({responses}, unclass({spectra})), row.names=FALSE)"
    )
    text = subprocess.run(["Rscript", "-e", program], capture_output=True, text=True, check=True)
    table = pd.read_csv(io.StringIO(text.stdout))
    return _by_row(table.iloc[:, :1], table.iloc[:, 1:].to_numpy())


def gasoline():
    """The octane number of 60 samples, from 401 near-infrared wavelengths."""
    return _spectra("pls", "gasoline", "octane=gasoline$octane", "gasoline$NIR")


def yarn():
    """The density of 28 yarns, from 268 near-infrared wavelengths."""
    return _spectra("pls", "yarn", "density=yarn$density", "yarn$NIR")


def meats():
    """The fat content of 215 samples of meat, from 100 near-infrared wavelengths (Tecator)."""
    return _spectra("modeldata", "meats", "fat=meats$fat", "as.data.frame(meats)[1:100]")


SETS = (air, air_days, rain, elnino, gasoline, yarn, meats)
