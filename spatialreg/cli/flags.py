"""The flags that several commands share, and the library's keywords respelt as flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable
from typing import Any

from spatialreg.errors import SpatialRegError
from spatialreg.options import COV_TYPES, DEFAULTS, SPATIAL_MODELS

READ_OPTIONS = ("encoding", "sep", "decimal", "dayfirst", "header", "sheet", "layer")
# The keywords of `fit` whose flags have their names. --weights is w=, as it was in 0.1.
FIT_OPTIONS = tuple(n for n in DEFAULTS if n not in ("w", "weights", "cov_kwds", "context"))
LISTS = ("--coords", "--by", "--channels", "--panel", "--groups", "--names")
_RESPELT = {"w": "weights", "weights": "case-weights"}
_KEYWORDS = (*READ_OPTIONS, *FIT_OPTIONS, *_RESPELT, "channels", "lead", "kind")
_PHRASES = {
    "put the ids in the index with data.set_index(...)": "give their column with --id",
    "weights names '": "weights= names '",
    "groups names '": "--groups names '",
    "by= is for panels": "--cross-validate by site or period is for panels",
}
_SWITCH = argparse.BooleanOptionalAction


class UsageError(SpatialRegError):
    """The command line itself is wrong."""


class Names(argparse.Action):
    """Column names, apart or joined by commas."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        names = [name.strip() for value in values for name in value.split(",")]
        setattr(namespace, self.dest, tuple(name for name in names if name))


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Collect the flags that were given, so that the defaults stay the library's."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def need(arguments: argparse.Namespace, flags: Iterable[str], *needed: str) -> None:
    """Refuse a flag that would do nothing without one of some others."""
    for flag in given(arguments, flags):
        if not given(arguments, needed):
            others = " or ".join("DATA" if name == "data" else f"--{name}" for name in needed)
            raise UsageError(f"--{flag} needs {others} too.".replace("_", "-"))


def in_flags(message: str, names: Iterable[str] = _KEYWORDS) -> str:
    """Respell the library's keywords as flags: dayfirst=False becomes --no-dayfirst."""

    def flag(match: re.Match[str]) -> str:
        name = _RESPELT.get(match[1], match[1]).replace("_", "-")
        value = match[2]
        if value in ("True", "False"):
            return f"--{name}" if value == "True" else f"--no-{name}"
        if value.startswith("("):
            value = ",".join(part.strip(" '\"") for part in value[1:-1].split(",") if part)
        return f"--{name} {value}" if value else f"--{name}"

    value = r"""\w+|'[^']*'|"[^"]*"|\([^()]*\)|"""
    for phrase, respelt in _PHRASES.items():
        message = re.sub(rf"(?<![\w-]){re.escape(phrase)}", respelt, message)
    message = re.sub(r"""cov_kwds=\{["'](\w+)["']: *([^{}]*)\}""", r"--\1 \2", message)
    return re.sub(rf"(?<![\w'-])({'|'.join(names)})=({value})", flag, message)


def add_places(parser: argparse.ArgumentParser) -> Any:
    """Declare where the rows are, and which are neighbours."""
    group = parser.add_argument_group("places")
    add = group.add_argument
    add("--coords", action=Names, nargs="+", metavar="X,Y", help="the coordinate columns")
    add("--sites", metavar="FILE", help="a row for each site, joined to DATA by the site's key")
    add("--weights", metavar="W", help="queen, rook, a GAL or GWT file, or a table of links")
    add("--id", metavar="COLUMN", help="the column of DATA that the file of --weights refers to")
    return group


def add_model(parser: argparse.ArgumentParser) -> None:
    """Declare the keywords of `fit`."""
    add = add_places(parser).add_argument
    add("--latlon", action=_SWITCH, help="great-circle distances (default: by the CRS or names)")
    add("--neighbors", type=int, metavar="K", help="nearest neighbours in the weights (default: 6)")
    add("--standardize", action=_SWITCH, help="scale each row of the weights to sum to one")
    add = parser.add_argument_group("model").add_argument
    add("--spatial", choices=SPATIAL_MODELS, help="the model of dependence")
    add("--panel", action=Names, nargs="+", metavar="SITE,PERIOD", help="sites seen repeatedly")
    add("--case-weights", metavar="COLUMN", help="each row's precision, as weights= in R's lm")
    add("--reml", action=_SWITCH, help="the restricted likelihood (default: by the terms)")
    add("--missing", choices=("drop", "raise"), help="what to do with incomplete rows")
    add("--progress", action=_SWITCH, help="show a bar on long work (default: on a terminal)")
    add = parser.add_argument_group("standard errors").add_argument
    add("--cov-type", choices=COV_TYPES, help="their kind")
    add("--cutoff", type=float, metavar="DISTANCE", help="for conley; in km for lon and lat")
    add("--kernel", choices=("bartlett", "uniform"), help="for conley (default: bartlett)")
    add("--groups", action=Names, nargs="+", metavar="A,B", help="for cluster: one or two columns")


def add_paths(parser: argparse.ArgumentParser) -> None:
    """Declare the path columns."""
    add = parser.add_argument_group("trajectories").add_argument
    add("--paths", action="append", metavar="NAME=FILE", help="add a path column from long data")
    add("--windows", action="append", metavar="NAME=STEPS", help="add each row's recent past")
    add("--lead", type=int, metavar="N", help="periods from a window's end to its row (default: 1)")
    add("--by", action=Names, nargs="+", metavar="KEY", help="the site's key (default: --panel's)")
    add("--time", metavar="COLUMN", help="the time column of the long data (default: --panel's)")
    add("--channels", action=Names, nargs="+", metavar="A,B", help="default: all numeric columns")


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Declare the options of `read`."""
    add = parser.add_argument_group("reading files (each is detected by default)").add_argument
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--sep", metavar="MARK", help="the character between cells, or tab, or space")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--dayfirst", action=_SWITCH, help="01/02/2024 is in February")
    add("--header", type=int, metavar="N", help="the number of lines above the column names")
    add("--sheet", metavar="NAME", help="the Excel sheet, by name or by position from 0")
    add("--layer", metavar="NAME", help="the layer of a GeoPackage or zip, or a NetCDF variable")


def add_findings(parser: argparse.ArgumentParser) -> None:
    """Declare the tables that may follow a summary."""
    add = parser.add_argument_group("further tables").add_argument
    for flag, purpose in (
        ("--impacts", "direct, indirect and total effects"),
        ("--diagnostics", "tests of the residuals"),
        ("--selective", "intervals that allow for select()"),
        ("--random-effects", "the levels of each (1|group)"),
    ):
        add(flag, action="store_true", help=purpose)
    add("--effects", action="append", metavar="TERM", help="what a term such as s(x) found")
    add("--means", action="append", metavar="FACTOR", help="the adjusted mean of each level")
    add("--cross-validate", choices=("blocks", "site", "period"), help="held-out scores")
    add("--bootstrap", type=int, metavar="N", help="percentile intervals from N refits")
    add("--seed", type=int, help="for the bootstrap and the folds (default: 0)")


def add_output(parser: argparse.ArgumentParser, default: str, file_help: str = "") -> Any:
    """Declare the form of what is printed."""
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--format", choices=("text", "csv", "json", "latex"), help=f"default: {default}")
    add("--output", "-o", metavar="FILE", help=f"write to a file, not the screen{file_help}")
    add("--alpha", type=float, default=0.05, help="0.05 gives 95%% intervals")
    return group
