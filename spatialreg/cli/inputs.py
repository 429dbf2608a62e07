"""From the files that a command names to the library's arguments."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.cli.arguments import READ_OPTIONS, UsageError, in_flags
from spatialreg.data.cells import as_numbers
from spatialreg.data.long_tables import key_text
from spatialreg.data.nesting import nest
from spatialreg.data.paths import is_paths
from spatialreg.data.reading import read
from spatialreg.errors import SpatialRegError, listing, suggest, warn
from spatialreg.formula import Formula


def given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Collect the flags that were given, so that the defaults stay the library's."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def need(arguments: Namespace, flags: Iterable[str], needed: str) -> None:
    """Refuse a flag that would do nothing without another."""
    for flag in given(arguments, flags):
        if getattr(arguments, needed) is None:
            other = "DATA" if needed == "data" else f"--{needed}"
            raise UsageError(f"--{flag} needs {other} too.")


def path_files(arguments: Namespace) -> dict[str, str]:
    """Read each --paths NAME=FILE. A file given alone becomes the column traj."""
    need(arguments, ("by", "time", "channels"), "paths")
    for needed in ("by", "time", "data"):
        need(arguments, ("paths",), needed)
    files: dict[str, str] = {}
    for text in arguments.paths or ():
        bare = "=" not in text or os.path.exists(text)
        name, file = ("traj", text) if bare else text.split("=", 1)
        if not name or not file or name in files:
            raise UsageError(f"--paths {text} must be NAME=FILE, with a name of its own.")
        files[name] = file
    return files


def read_table(arguments: Namespace, formula: Formula | None) -> pd.DataFrame:
    """Read DATA, and add the path columns."""
    options = given(arguments, READ_OPTIONS)
    table = read(arguments.data, **options)
    for name, file in path_files(arguments).items():
        long = read(file, **options)
        keys = given(arguments, ("by", "time", "channels", "dayfirst"))
        try:
            table = nest(table, long, name=name, **keys)
        except SpatialRegError as error:
            raise SpatialRegError(in_flags(str(error), ("by", "time", "channels"))) from error
    terms = [term for term in formula.specials if term.name == "sig"] if formula else []
    for name in (name for term in terms for name in term.columns):
        if name not in table.columns or not is_paths(table[name]):
            raise SpatialRegError(
                f"sig({name}) needs a column of paths. Make it from a long table with "
                f"--paths {name}=FILE --by KEY --time COLUMN."
            )
    return table


def read_weights(arguments: Namespace, table: pd.DataFrame) -> Any:
    """Build sparse weights from a table of links: from, to and, if they differ, the weights."""
    from scipy import sparse

    if arguments.id not in table.columns:
        raise SpatialRegError(
            f"--id {arguments.id} is not a column. {suggest(arguments.id, table.columns)}"
        )
    keys = pd.Index(table[arguments.id].map(key_text))
    if keys.has_duplicates:
        raise SpatialRegError(
            f"--id must tell the rows apart, but repeats {listing(keys[keys.duplicated()])}."
        )
    links = read(arguments.weights, **given(arguments, READ_OPTIONS))
    if links.shape[1] not in (2, 3):
        raise SpatialRegError(
            f"--weights needs the columns from, to and weight, not {listing(links.columns)}."
        )
    ends = links.iloc[:, :2].map(key_text)
    if unknown := sorted(set(ends.to_numpy().ravel()) - set(keys)):
        raise SpatialRegError(
            f"--weights names {listing(unknown)}, which column {arguments.id!r} does not hold. "
            "Remove those links, or add the sites."
        )
    if ends.duplicated().any():
        pair = " to ".join(ends[ends.duplicated()].iloc[0])
        raise SpatialRegError(f"--weights has the link from {pair} twice. Keep one.")
    weighted = links.shape[1] == 3
    values = as_numbers(links.iloc[:, 2], links.columns[2]) if weighted else np.ones(len(links))
    rows, columns = (keys.get_indexer(ends.iloc[:, end]) for end in (0, 1))
    matrix = sparse.csr_array((values, (rows, columns)), shape=(len(keys), len(keys)))
    if len(links) and not matrix.multiply(matrix.T).nnz:
        warn("No link in --weights runs both ways. If they are mutual, list each one twice.")
    return matrix
