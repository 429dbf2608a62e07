"""The user's own weights, in any of their forms, as one sparse matrix in the data's order."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg.data.labelled import is_labelled, labelled_frame
from spatialreg.errors import SpatialRegError, rows_named, suggest, warn
from spatialreg.spatial.contiguity import RULES, contiguity, contiguity_to
from spatialreg.spatial.coordinates import Coordinates
from spatialreg.spatial.geometry import outlines_of
from spatialreg.spatial.labels import counts_rows, find_labels, may_be_positions
from spatialreg.spatial.readings import Ruler
from spatialreg.spatial.weight_files import WeightFile, is_weight_file, read_weight_file

_Reading = tuple[sparse.csr_array, list[str]]
_TWO_READINGS = "w is numbered 0, 1, 2, ..., and the data's index has those in another order."


@dataclass(frozen=True)
class Weights:
    """A matrix in the rows' order, the words for where it came from, and what was assumed."""

    matrix: sparse.csr_array
    origin: str
    notes: tuple[str, ...] = ()


def resolve_weights(
    w: Any,
    labels: pd.Index,
    coordinates: Coordinates | None = None,
    geometry: Any = None,
    table: pd.DataFrame | None = None,
) -> Weights:
    """Turn `w=` into weights between the rows with these labels, not yet standardised.

    The other arguments have one row for each label. `geometry` serves "queen" and "rook" where
    the coordinates hold no polygons, and `table` may hold the ids of a GAL or GWT file.
    """
    ruler = _ruler(coordinates, coordinates)
    if isinstance(w, str) and w.lower() in RULES:
        outlines = (coordinates and coordinates.outlines) or outlines_of(geometry)
        return Weights(contiguity(w.lower(), outlines, labels), f"{w.lower()} contiguity")
    if isinstance(w, str | os.PathLike | WeightFile):
        file = w if isinstance(w, WeightFile) else open_weights(w)
        matrix, notes = _from_file(file, labels, table, ruler)
        return Weights(_checked(matrix, labels, square=True), f"from {file.name}", tuple(notes))
    matrix, notes = _from_object(w, labels, labels, ruler)
    matrix = _checked(matrix, labels, square=True)
    if ruler is not None and ruler.are_distances(matrix):
        notes.append(
            "The values of w grow with the distance between sites, so far sites count the most. "
            "If w holds distances, turn them into weights first, such as their inverses."
        )
        warn(notes[-1])
    return Weights(matrix, "your own", tuple(notes))


def resolve_new_weights(
    w: Any,
    labels: pd.Index,
    trained: pd.Index,
    used: np.ndarray,
    coordinates: Coordinates | None = None,
    trained_coordinates: Coordinates | None = None,
    own: sparse.csr_array | None = None,
    table: pd.DataFrame | None = None,
) -> sparse.csr_array:
    """Turn the `w=` of a prediction into weights from the new rows to those that the fit used.

    `trained`, the mask `used`, `trained_coordinates` and the fit's weights `own` cover all the
    rows that the fit was given. `w` has a column for each of those, or for each used one.
    """
    kept = np.flatnonzero(used)
    if isinstance(w, str) and w.lower() in RULES:
        new = coordinates.outlines if coordinates else None
        sites = trained_coordinates.outlines if trained_coordinates else None
        return contiguity_to(w.lower(), new, labels, sites)[:, kept]
    if isinstance(w, str | os.PathLike | WeightFile):
        if labels.equals(trained):
            matrix = resolve_weights(w, labels, trained_coordinates, None, table).matrix
            if own is None or _are_equal(matrix, own):
                return matrix[:, kept]
        raise SpatialRegError(
            "A file of links serves the fit's own rows, in their order, with the fit's own links. "
            "For others, pass a matrix with a row for each new row and a column for each "
            "training row."
        )
    given = _unpack(w)[0]
    if own is not None and labels.equals(trained) and _are_equal(given, own):
        return own[:, kept]
    if given.shape[1] == len(trained):
        matrix = _from_object(w, labels, trained, _ruler(coordinates, trained_coordinates))[0]
        return _checked(matrix, labels, square=False)[:, kept]
    ruler = _ruler(coordinates, trained_coordinates and trained_coordinates.take(kept))
    return _checked(_from_object(w, labels, trained[kept], ruler)[0], labels, square=False)


def standardised(matrix: sparse.csr_array) -> sparse.csr_array:
    """Scale each row to sum to one. An island's row stays zero."""
    sums = row_sums(matrix)
    return scaled_rows(matrix, 1 / np.where(sums > 0, sums, 1))


def scaled_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """Multiply each row by its factor."""
    scaled = matrix.copy()
    scaled.data *= np.repeat(factors, np.diff(matrix.indptr))
    scaled.eliminate_zeros()
    return scaled


def row_sums(matrix: sparse.csr_array) -> np.ndarray:
    """Sum the weights of each row."""
    return matrix @ np.ones(matrix.shape[1])


def _unpack(w: Any) -> tuple[sparse.csr_array, pd.Index | None, pd.Index | None]:
    rows = columns = None
    if isinstance(w, pd.DataFrame):
        rows, columns = w.index, w.columns
    elif type(w).__module__.startswith("libpysal"):
        ids = getattr(w, "unique_ids", None)  # a Graph has these, and a W has an id_order
        ids = w.id_order if ids is None else ids
        rows = columns = None if ids is None else pd.Index(ids)
        w = w.sparse
    try:
        if np.iscomplexobj(w):
            raise TypeError("not real")
        values = w if sparse.issparse(w) else np.ma.filled(np.ma.asarray(w, float), 0)
        if values.ndim != 2:
            raise ValueError("not a matrix")
        return sparse.csr_array(values, dtype=float, copy=True), rows, columns
    except (TypeError, ValueError) as error:
        raise SpatialRegError(
            "w must be a matrix of numbers: a SciPy sparse matrix, an array, a DataFrame, "
            'or a libpysal W or Graph. It may also be "queen", "rook", or a GAL or GWT file.'
        ) from error


def _from_object(w: Any, rows: pd.Index, columns: pd.Index, ruler: Ruler | None) -> _Reading:
    if is_labelled(w) and w.ndim == 2:
        w = labelled_frame(w, rows, columns)
    given, row_labels, column_labels = _unpack(w)
    if row_labels is None or column_labels is None:
        if given.shape != (len(rows), len(columns)):
            raise SpatialRegError(
                f"w is {given.shape[0]:,} × {given.shape[1]:,}, but the data need "
                f"{len(rows):,} × {len(columns):,}. Give it one row for each row of the data."
            )
        return given, []
    by_label = by_position = given
    for labels, wanted in ((row_labels, rows), (column_labels, columns)):
        found = find_labels(labels, wanted)
        by_label = sparse.csr_array(by_label[found].T)
        doubtful = may_be_positions(labels, wanted)
        by_position = sparse.csr_array((by_position if doubtful else by_position[found]).T)
    return _choose(by_label, by_position, ruler)


def _choose(
    by_label: sparse.csr_array, by_position: sparse.csr_array, ruler: Ruler | None
) -> _Reading:
    """Take the reading whose links are short, or else keep to the labels and warn."""
    if _are_equal(by_label, by_position):
        return by_label, []
    if ruler is not None and ruler.prefers(by_position, by_label):
        reason = "It was matched by position, which links sites that are near each other."
        return by_position, [f"{_TWO_READINGS} {reason}"]
    if ruler is not None and ruler.prefers(by_label, by_position):
        reason = "It was matched by label, which links nearer sites than matching by position."
        return by_label, [f"{_TWO_READINGS} {reason}"]
    note = (
        f"{_TWO_READINGS} It was matched by label, which is wrong if the numbers are positions, "
        "as libpysal's are by default. If w was built from the rows in their present order, pass "
        "w.sparse or data.reset_index(drop=True). If it was built before they were sorted, pass "
        "data.sort_index(), or build it again with use_index=True."
    )
    warn(note)
    return by_label, [note]


def open_weights(path: str | os.PathLike[str]) -> WeightFile:
    """Read a GAL or GWT file, and refuse any other name."""
    if not is_weight_file(path):
        raise SpatialRegError(
            f"w={os.fsdecode(path)!r} is neither a rule nor a .gal or .gwt file. "
            f"{suggest(path, RULES)} Other weights must be a matrix of numbers."
        )
    return read_weight_file(path)


def _from_file(
    file: WeightFile, labels: pd.Index, table: pd.DataFrame | None, ruler: Ruler | None
) -> _Reading:
    matrix, notes = _match_ids(file, labels, table, ruler)
    if file.holds_weights:
        return matrix, notes
    if ruler is not None and ruler.are_distances(matrix):
        matrix.data[:] = 1
        notes.append(
            f"The values in {file.name!r} grow with the distance between sites, so they are "
            "distances and not weights. Each listed neighbour counts equally."
        )
    elif ruler is None and len(np.unique(matrix.data)) > 1:
        notes.append(
            f"The values in {file.name!r} are used as weights. GeoDa writes distances there: if "
            "they are, pass coords= too, and each listed neighbour will count equally."
        )
    return matrix, notes


def _match_ids(
    file: WeightFile, labels: pd.Index, table: pd.DataFrame | None, ruler: Ruler | None
) -> _Reading:
    """Find a file's ids in the column that it names, in the index, or as the rows' numbers."""
    columns = [] if table is None or file.key is None else list(table.columns)
    named = [name for name in columns if name == file.key]
    named = named or [name for name in columns if name.lower() == str(file.key).lower()]
    if table is not None and named:
        ids = pd.Index(table[named[0]])
        if not file.fits(ids):
            raise file.mismatch(ids, f"the column {named[0]!r}")
        return file.in_order_of(ids), []
    links = file if ruler is None else file.unweighted()
    if file.fits(labels):
        positions = pd.RangeIndex(file.size)
        if not may_be_positions(positions, labels):
            return file.in_order_of(labels), []
        by_label = links.in_order_of(labels)
        chosen, notes = _choose(by_label, links.in_order_of(positions), ruler)
        return file.in_order_of(labels if chosen is by_label else positions), notes
    for first in (0, 1) if file.key is None else ():
        numbers = pd.RangeIndex(first, first + len(labels))
        if not file.fits(numbers):
            continue
        note = f"The ids in {file.name!r} were taken for the positions of the rows, from {first}."
        if ruler is not None and ruler.are_short(links.in_order_of(numbers)):
            return file.in_order_of(numbers), [note]
        if ruler is None and counts_rows(labels):
            note += " If they are not, put the ids in the index with data.set_index(...)."
            warn(note)
            return file.in_order_of(numbers), [note]
    absent = "" if file.key is None else f", and there is no column {file.key!r}"
    raise file.mismatch(labels, f"the data's index{absent}")


def _ruler(origins: Coordinates | None, targets: Coordinates | None) -> Ruler | None:
    return None if origins is None or targets is None else Ruler(origins.points, targets.points)


def _are_equal(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    return one.shape == other.shape and not (one != other).nnz


def _checked(matrix: sparse.csr_array, rows: pd.Index, square: bool) -> sparse.csr_array:
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    invalid = ~np.isfinite(matrix.data) | (matrix.data < 0)
    if invalid.any():
        where = rows[np.unique(matrix.tocoo().row[invalid])]
        raise SpatialRegError(
            f"w has negative, infinite or missing weights in {rows_named(where)}. "
            "Use 0 where two sites are not neighbours."
        )
    if square and matrix.diagonal().any():
        raise SpatialRegError(
            f"Sites cannot be their own neighbours, as w says of "
            f"{rows_named(rows[matrix.diagonal() != 0])}. Set its diagonal to 0."
        )
    return matrix
