"""From the files that a command names to one table: DATA, with its sites, paths and windows."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.cli.flags import READ_OPTIONS, UsageError, given, in_flags, need
from spatialreg.data.labelled import mentions
from spatialreg.data.long_tables import find_column, number_keys
from spatialreg.data.nesting import nest
from spatialreg.data.paths import is_paths
from spatialreg.data.reading import Reader
from spatialreg.data.windows import windows
from spatialreg.errors import SpatialRegError, listing, warn
from spatialreg.formula import Formula
from spatialreg.spatial.geometry import geometry_of
from spatialreg.terms.registry import path_columns


def check_flags(arguments: Namespace, panel: Sequence[str] | None) -> list[str | None]:
    """Refuse flags that lack their companions, and list the files that will be read.

    A panel's site and period stand in for --by, and for the --time of windows.
    """
    need(arguments, ("paths", "windows", "sites", "coords", "weights"), "data")
    need(arguments, ("by",), "paths", "windows", "sites")
    need(arguments, ("time", "channels"), "paths", "windows")
    need(arguments, ("lead",), "windows")
    need(arguments, ("id",), "weights")
    if panel:
        arguments.by = arguments.by or (panel[0],)
    need(arguments, ("paths", "windows", "sites"), "by")
    need(arguments, ("paths",) if panel else ("paths", "windows"), "time")
    _window_steps(arguments)
    return [arguments.data, arguments.sites, arguments.weights, *_path_files(arguments).values()]


def read_table(
    arguments: Namespace,
    formula: Formula | None,
    panel: Sequence[str] | None,
    trained: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Read DATA, and add what the flags ask for. `trained` is the table of a saved fit."""
    options = given(arguments, READ_OPTIONS)
    text = formula.text if formula else None
    table = Reader(**options, formula=text).read(arguments.data)
    for name, steps in _window_steps(arguments).items():
        shape = {"steps": steps, **given(arguments, ("lead", "channels"))}
        if trained is not None and name in trained.columns and is_paths(trained[name]):
            shape = _as_in_the_fit(name, shape, trained[name])
        time = panel[1] if panel else arguments.time
        with _respelt():
            table = windows(table, arguments.by, time, name=name, **shape)
    if arguments.sites is not None:
        sites = Reader(**options).read(arguments.sites)
        with _respelt():
            table = _with_sites(table, sites, arguments.by, text or "")
    for name, file in _path_files(arguments).items():
        long = Reader(**options).read(file)
        with _respelt():
            keys = given(arguments, ("by", "time", "channels", "dayfirst"))
            table = nest(table, long, name=name, **keys)
    _check_paths(table, formula, trained)
    return table


@contextmanager
def _respelt() -> Iterator[None]:
    """Respell by= and time= here only, since a formula's terms have options of those names."""
    try:
        yield
    except SpatialRegError as error:
        message = str(error).replace("steps=", "the steps of --windows")
        raise SpatialRegError(in_flags(message, ("by", "time"))) from error


def _named(flag: str, texts: Sequence[str] | None, what: str) -> dict[str, str]:
    """Read each NAME=VALUE. A value that is given alone makes the column traj."""
    values: dict[str, str] = {}
    for text in texts or ():
        bare = "=" not in text or os.path.exists(text)
        name, value = ("traj", text) if bare else text.split("=", 1)
        if not name or not value or name in values:
            raise UsageError(f"{flag} {text} must be NAME={what}, with a name of its own.")
        values[name] = value
    return values


def _path_files(arguments: Namespace) -> dict[str, str]:
    return _named("--paths", arguments.paths, "FILE")


def _window_steps(arguments: Namespace) -> dict[str, int]:
    found = _named("--windows", arguments.windows, "STEPS")
    for name, steps in found.items():
        if not steps.isdecimal() or len(steps) > 9 or not int(steps):
            raise UsageError(f"--windows needs a number of periods, as in {name}=7, not {steps!r}.")
    return {name: int(steps) for name, steps in found.items()}


def _as_in_the_fit(name: str, shape: dict[str, Any], paths: pd.Series) -> dict[str, Any]:
    """Take the lead and the channels of the fit's windows, and refuse windows of another shape."""
    path = paths.dropna().iloc[0]
    if path.dated or path.times[-1] > 0:
        return shape
    fitted = {"steps": len(path), "lead": int(-path.times[-1]), "channels": path.channels}
    if any(shape.get(key, fitted[key]) != fitted[key] for key in ("steps", "lead")):
        raise UsageError(
            f"The fit was made with --windows {name}={fitted['steps']} --lead {fitted['lead']}, "
            "and predicts only from such windows."
        )
    return fitted | shape


def _with_sites(
    table: pd.DataFrame, sites: pd.DataFrame, keys: Sequence[str], formula: str
) -> pd.DataFrame:
    """Give each row the columns and the shape of its site. DATA's own columns stay."""
    site_keys = [find_column(sites, key, "by", "--sites") for key in keys]
    row_keys = [find_column(table, key, "by", "DATA") for key in keys]
    site_codes, row_codes, labels = number_keys(site_keys, row_keys)
    sites = sites[site_codes >= 0]
    known = pd.Index(site_codes[site_codes >= 0])
    if known.has_duplicates:
        repeated = [labels[code] for code in known[known.duplicated()].unique()]
        raise SpatialRegError(f"--sites has several rows for {listing(repeated)}. Keep one each.")
    rows = known.get_indexer(row_codes)
    if len(absent := np.unique(row_codes[(rows < 0) & (row_codes >= 0)])):
        raise SpatialRegError(
            f"--sites has no row for {listing(labels[code] for code in absent)}. Add those "
            "sites, or remove their rows from DATA."
        )
    shared = [name for name in sites.columns if name in table.columns and name not in keys]
    if used := [name for name in shared if mentions(formula, name)]:
        warn(f"Both DATA and --sites have {listing(used)}. The fit uses the values in DATA.")
    added = sites.reset_index(drop=True).reindex(rows).set_axis(table.index)
    joined = table.assign(**{name: added[name] for name in added.columns if name not in table})
    if geometry_of(table) is None and (shapes := geometry_of(added)) is not None:
        return type(sites)(joined.assign(**{shapes.name: shapes}), geometry=shapes.name)
    return joined


def _check_paths(
    table: pd.DataFrame, formula: Formula | None, trained: pd.DataFrame | None
) -> None:
    for name, label in (path_columns(formula, trained) if formula else {}).items():
        if name not in table.columns or not is_paths(table[name]):
            raise SpatialRegError(
                f"{label} needs a column of paths. Make it from a long table with "
                f"--paths {name}=FILE --by KEY --time COLUMN, or from each row's own past with "
                f"--windows {name}=STEPS."
            )
