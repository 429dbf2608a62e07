"""--weights: a rule of contiguity, a GAL or GWT file, or a table of links."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg.cli.flags import READ_OPTIONS, UsageError, given
from spatialreg.data.cells import as_numbers
from spatialreg.data.files import as_path
from spatialreg.data.long_tables import key_text
from spatialreg.data.reading import read
from spatialreg.errors import SpatialRegError, listing, suggest, warn
from spatialreg.spatial.contiguity import RULES
from spatialreg.spatial.labels import as_text
from spatialreg.spatial.weight_files import WeightFile, is_weight_file, read_weight_file


def check_flags(arguments: Namespace, panel: Sequence[str] | None) -> None:
    """Refuse a table of links without the column of its keys, which a panel's site implies."""
    name = arguments.weights
    if name is None or _is_rule(arguments) or is_weight_file(name):
        return
    if not os.path.exists(as_path(name)) and "." not in name:
        raise SpatialRegError(f"--weights {name} is no file and no rule. {suggest(name, RULES)}")
    if panel:
        arguments.id = arguments.id or panel[0]
    if arguments.id is None:
        raise UsageError("--weights needs --id too, the column of DATA that its links refer to.")


def read_weights(
    arguments: Namespace, table: pd.DataFrame, panel: Sequence[str] | None
) -> str | WeightFile | sparse.csr_array:
    """Give the `w=` that --weights and --id describe."""
    if _is_rule(arguments):
        return arguments.weights
    if arguments.id is None:
        return read_weight_file(arguments.weights)
    if arguments.id not in table.columns:
        raise SpatialRegError(
            f"--id {arguments.id} is not a column. {suggest(arguments.id, table.columns)}"
        )
    if is_weight_file(arguments.weights):
        return replace(read_weight_file(arguments.weights), key=arguments.id)
    ids = table[arguments.id].dropna().drop_duplicates() if panel else table[arguments.id]
    keys = pd.Index(ids.map(key_text))
    if keys.has_duplicates:
        raise SpatialRegError(
            f"--id must tell the rows apart, but repeats {listing(keys[keys.duplicated()])}. If "
            "sites are seen repeatedly, pass --panel SITE,PERIOD."
        )
    matrix = _matrix(read(arguments.weights, **given(arguments, READ_OPTIONS)), keys, arguments.id)
    if arguments.command == "fit" and not panel:
        return matrix
    name = as_path(arguments.weights).name
    return WeightFile(name, len(keys), arguments.id, as_text(ids), matrix, holds_weights=True)


def _is_rule(arguments: Namespace) -> bool:
    is_file = arguments.id is not None and os.path.exists(arguments.weights)
    return arguments.weights.lower() in RULES and not is_file


def _matrix(links: pd.DataFrame, keys: pd.Index, column: str) -> sparse.csr_array:
    """Build the weights from the columns from, to and, if they differ, the weights."""
    if links.shape[1] not in (2, 3):
        raise SpatialRegError(
            f"--weights needs the columns from, to and weight, not {listing(links.columns)}."
        )
    ends = links.iloc[:, :2].map(key_text)
    if unknown := sorted(set(ends.to_numpy().ravel()) - set(keys)):
        raise SpatialRegError(
            f"--weights names {listing(unknown)}, which column {column!r} does not hold. "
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
