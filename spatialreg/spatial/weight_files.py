"""GAL and GWT files: the neighbour lists that GeoDa, spdep and libpysal write."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg import limits
from spatialreg.data.decoding import decode, unpack
from spatialreg.data.files import as_path, read_whole
from spatialreg.errors import SpatialRegError, listing, plural
from spatialreg.spatial.labels import as_text, unmatched

EXTENSIONS = (".gal", ".gwt")
_Links = tuple[list[str], list[str], list[str], list[float]]


@dataclass(frozen=True)
class WeightFile:
    """Links between the sites `ids`, of `size` in all: a GWT file does not list its islands.

    `key` is the column that the header names as the source of the ids. The values may be
    distances, unless the file is known to hold weights.
    """

    name: str
    size: int
    key: str | None
    ids: pd.Index
    matrix: sparse.csr_array
    holds_weights: bool = False

    def fits(self, labels: pd.Index) -> bool:
        """Tell whether these labels are the file's ids."""
        text = as_text(labels)
        return len(text) == self.size and text.is_unique and bool(self.ids.isin(text).all())

    def in_order_of(self, labels: pd.Index) -> sparse.csr_array:
        """Give the matrix whose rows are the sites with these labels."""
        place = as_text(labels).get_indexer(self.ids)
        links = self.matrix.tocoo()
        cells = (place[links.row], place[links.col])
        return sparse.csr_array((links.data, cells), shape=(self.size, self.size))

    def unweighted(self) -> WeightFile:
        """Give the same links, each with the value 1."""
        matrix = self.matrix.copy()
        matrix.data[:] = 1
        return replace(self, matrix=matrix)

    def mismatch(self, labels: pd.Index, holder: str) -> SpatialRegError:
        """Explain why the file is not for rows with these labels."""
        faults = [unmatched(self.ids, labels, "the file")]
        if len(labels) != self.size:
            faults.append(f"the file has {plural(self.size, 'site')} and the data {len(labels):,}")
        if not labels.is_unique:
            faults.append(f"{listing(labels[labels.duplicated()])} repeat in the data")
        return SpatialRegError(
            f"The ids in {self.name!r} do not match {holder} ({'; '.join(filter(None, faults))}). "
            "Give the data one row for each id, and put the ids in the index with "
            "data.set_index(...), or name their column in the file's first line, as in "
            f"'0 {self.size} layer column'."
        )


def is_weight_file(w: str | os.PathLike[str]) -> bool:
    """Tell a GAL or GWT file by its name."""
    return os.fsdecode(w).lower().removesuffix(".gz").endswith(EXTENSIONS)


def read_weight_file(path: str | os.PathLike[str]) -> WeightFile:
    """Read the links in a file, without yet matching them with any rows."""
    name = as_path(path).name
    content = read_whole(path)
    try:
        lines = decode(unpack(content), None, repr(name)).strip().splitlines()
        header, *body = lines or [""]
        size, key = _header(header.split())
        parse = _gal if name.lower().removesuffix(".gz").endswith(".gal") else _gwt
        sites, origins, targets, values = parse(body, size)
        ids = pd.Index(sites, dtype=object)
        rows = ids.get_indexer(pd.Index(origins, dtype=object))
        columns = ids.get_indexer(pd.Index(targets, dtype=object))
        _check_links(ids, rows, columns, targets)
    except SpatialRegError as error:
        raise SpatialRegError(f"Cannot read {name!r}. {error}") from None
    matrix = sparse.csr_array((np.array(values), (rows, columns)), shape=(len(ids), len(ids)))
    return WeightFile(name, size, key, ids, matrix)


def _header(words: list[str]) -> tuple[int, str | None]:
    count = words[:1] if len(words) == 1 else words[1:2]
    if not count or not count[0].isdecimal():
        raise SpatialRegError(
            "Its first line must be the number of sites, or read as in '0 49 layer column'."
        )
    limits.check("sites", int(count[0]), limits.NEIGHBOUR_LINKS, "Check the file's first line.")
    named = len(words) > 3 and words[-1].lower() not in ("unknown", "na", "null")
    return int(count[0]), words[-1] if named else None


def _gal(body: list[str], size: int) -> _Links:
    """Read each site's id and number of neighbours, followed by those neighbours."""
    words = " ".join(body).split()
    sites: list[str] = []
    origins: list[str] = []
    targets: list[str] = []
    start = 0
    while start < len(words):
        site, count = [*words[start : start + 2], ""][:2]
        if not count.isdecimal() or start + 2 + int(count) > len(words):
            raise SpatialRegError(
                f"The entry for {site!r} does not have the number of neighbours that it states. "
                "Write the file again, with ids that hold no spaces."
            )
        sites.append(site)
        origins += [site] * int(count)
        targets += words[start + 2 : start + 2 + int(count)]
        start += 2 + int(count)
    if len(sites) != size or len(set(sites)) != size:
        raise SpatialRegError(
            f"Its first line promises {plural(size, 'site')}, and it lists {len(set(sites)):,} "
            f"in {plural(len(sites), 'record')}. Write the file again."
        )
    return sites, origins, targets, [1.0] * len(origins)


def _gwt(body: list[str], size: int) -> _Links:
    """Read a line for each link: two ids and a value."""
    origins, targets, values = [], [], []
    for number, line in enumerate(body, start=2):
        if not line.strip():
            continue
        try:
            origin, target, value = line.split()
            values.append(float(value))
        except ValueError:
            raise SpatialRegError(
                f"Line {number} must hold two ids and a number, not {line[:40]!r}."
            ) from None
        origins.append(origin)
        targets.append(target)
    sites = list(dict.fromkeys([*origins, *targets]))
    if len(sites) > size:
        raise SpatialRegError(
            f"Its first line promises {plural(size, 'site')}, and it links {len(sites):,}. "
            "Write the file again."
        )
    return sites, origins, targets, values


def _check_links(ids: pd.Index, rows: np.ndarray, columns: np.ndarray, targets: list[str]) -> None:
    if (columns < 0).any():
        unknown = dict.fromkeys(np.array(targets, object)[columns < 0])
        raise SpatialRegError(
            f"The ids {listing(unknown)} are neighbours, but have no entry. Write the file again."
        )
    repeated = pd.Index(rows * len(ids) + columns).duplicated()
    if repeated.any():
        raise SpatialRegError(
            f"It lists a neighbour of {listing(ids[rows[repeated]].unique())} twice. List it once."
        )
