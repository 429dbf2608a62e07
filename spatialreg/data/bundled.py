"""The data sets that ship with the package. Their README is the one record of their credits."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from spatialreg.data.files import resource
from spatialreg.data.nesting import nest
from spatialreg.data.reading import read
from spatialreg.errors import SpatialRegError, check_flag, listing, suggest

_FILES = {
    "air": ("air_stations.csv", "air_weather.csv"),
    "air_weather": ("air_weather.csv",),
    "air_daily": ("air_daily.csv.gz",),
    "wheat": ("wheat.csv",),
    "elnino": ("elnino.csv",),
    "columbus": ("columbus.csv",),
}
_POLYGONS = {"columbus": "columbus.geojson"}
_SHARED_CREDIT = re.compile(r"^- Source, credit and licence: as for `(\w+)`$", re.MULTILINE)


def names() -> list[str]:
    """List the data sets.

    Returns
    -------
    list of str
        The names that `load` and `describe` take.
    """
    return list(_FILES)


def load(name: str, geometry: bool = False) -> pd.DataFrame:
    """Load a data set.

    Parameters
    ----------
    name : {"air", "air_weather", "air_daily", "wheat", "elnino", "columbus"}
        The data set.
    geometry : bool
        Whether to give a GeoDataFrame with the polygons, which "columbus" has. It needs the
        extra ``[geo]``.

    Returns
    -------
    DataFrame
        A fresh copy. In "air" the weekly weather is the path column ``traj``.

    Examples
    --------
    >>> load("columbus").shape
    (49, 12)
    """
    paths = files(name)
    if check_flag("geometry", geometry):
        if name not in _POLYGONS:
            raise SpatialRegError(f"{name!r} has no polygons. Only {listing(_POLYGONS)} has.")
        return read(paths[-1])
    table, *rest = (pd.read_csv(path) for path in paths[: len(_FILES[name])])
    if "date" in table.columns:
        table["date"] = pd.to_datetime(table["date"], format="ISO8601")
    if rest:
        return nest(table, rest[0], by="station", time="week")
    return table


def describe(name: str) -> str:
    """Describe a data set.

    Parameters
    ----------
    name : str
        The data set.

    Returns
    -------
    str
        What it holds, with its source, credit and licence.
    """
    files(name)
    page = (resource("datasets") / "README.md").read_text(encoding="utf-8")
    parts = (part.partition("\n") for part in page.split("\n## ")[1:])
    sections = {title: text.strip() for title, _, text in parts}
    credit = {title: text[text.index("- Source") :] for title, text in sections.items()}
    return _SHARED_CREDIT.sub(lambda match: credit[match[1]], sections[name]).replace("`", "")


def caption(name: str) -> str:
    """Say in one paragraph what a data set holds, in which units, and whose it is."""
    summary, *items = (" ".join(part.split()) for part in describe(name).split("\n- "))
    kept = [item.rstrip(".") + "." for item in items if item.startswith(("Columns", "Credit"))]
    return " ".join([summary, *kept])


def files(name: str) -> list[Path]:
    """Locate the files of a data set."""
    if not isinstance(name, str) or name not in _FILES:
        raise SpatialRegError(f"There is no data set {name!r}. {suggest(name, _FILES)}")
    polygons = [_POLYGONS[name]] if name in _POLYGONS else []
    return [resource("datasets") / file for file in (*_FILES[name], *polygons)]
