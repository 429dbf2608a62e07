"""Read a table from a file, in whichever format its first bytes show."""

from __future__ import annotations

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from spatialreg.data import rasters, vectors
from spatialreg.data.arrow import read_parquet
from spatialreg.data.columns import Habits, as_frame
from spatialreg.data.decoding import decode, unpack
from spatialreg.data.delimited import split
from spatialreg.data.files import as_path, read_whole
from spatialreg.data.layout import find_table
from spatialreg.data.stata import read_stata
from spatialreg.data.workbooks import sheet_records
from spatialreg.errors import SpatialRegError, check_flag, check_integer

_SIGNATURES = {
    "parquet": rb"PAR1\x15",
    "zip": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "geopackage": rb"SQLite format 3\0",
    "shapefile": rb"\0\0\x27\x0a",
    "geojson": (
        rb"(?:\xef\xbb\xbf)?(?:(?://|```)[^\n]*)?"
        rb'\s*\{\s*".*?(?<=")(?:Feature|FeatureCollection|features)"'
    ),
    "netcdf": rb"CDF[\x01\x02\x05]|\x89HDF",
    "geotiff": rb"II[*+]\0|MM\0[*+]",
}
# Libraries open these by name, and they are not read into memory first.
_BY_NAME = {
    "geopackage": "gpkg",
    "shapefile": "",
    "geojson": "json",
    "netcdf": "nc",
    "geotiff": "tif",
}
_FIRST_BYTES = 4096
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class Reader:
    """The options of `read`, and the formula whose variables pick the grid of a NetCDF file."""

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    header: int | None = None
    sheet: str | int | None = None
    layer: str | int | None = None
    formula: str | None = None

    def read(self, path: str | os.PathLike[str]) -> pd.DataFrame:
        """Read one file."""
        if isinstance(path, str) and re.match(r"[a-zA-Z][a-zA-Z0-9+]+://", path):
            raise SpatialRegError(f"Only local files are read, not {path!r}. Download it first.")
        _separator(self.sep, self.decimal)
        if self.dayfirst is not None:
            check_flag("dayfirst", self.dayfirst)
        file = as_path(path)
        kind = _kind_on_disk(file)
        content = b"" if kind else read_whole(file)
        try:
            if kind:
                return self._by_name(kind, file.absolute())
            return self._from_bytes(unpack(content), repr(file.name))
        except SpatialRegError as error:
            raise SpatialRegError(f"Cannot read {file.name!r}. {error}") from error.__cause__

    def _by_name(self, kind: str, file: Path) -> pd.DataFrame:
        if kind == "geopackage":
            return vectors.read_geopackage(file, self.layer)
        if kind == "shapefile":
            return vectors.read_shapefile(file, self.encoding)
        if kind == "zip":
            return vectors.read_zipped_shapefile(file, self.layer, self.encoding)
        if kind == "geojson":
            return vectors.read_geojson(file)
        if kind == "netcdf":
            return rasters.read_netcdf(file, self.layer, self.formula)
        return rasters.read_geotiff(file, self.formula)

    def _from_bytes(self, content: bytes, source: str) -> pd.DataFrame:
        kind = _kind(content[:_FIRST_BYTES])
        if kind in _BY_NAME:  # It was packed, or came through a pipe.
            with tempfile.TemporaryDirectory() as folder:
                copy = Path(folder, f"layer.{_BY_NAME[kind]}")
                copy.write_bytes(content)
                return self._by_name(kind, copy)
        if kind == "parquet":
            return read_parquet(content)
        if kind == "stata":
            return read_stata(content, source)
        header = None if self.header is None else check_integer("header", self.header)
        if kind in ("zip", "xls"):
            records = sheet_records(content, self.sheet, self.decimal or ".")
            sep = ""
        else:
            text = decode(content, self.encoding, source)
            records, sep = split(text, _separator(self.sep, self.decimal))
        habits = Habits(source, sep, self.decimal, self.dayfirst)
        return as_frame(find_table(records, header, source), habits)


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
) -> pd.DataFrame:
    """Read a table from a local file, packed with gzip or not.

    The formats are CSV and TSV, Excel, Parquet and Stata; GeoPackage, shapefile (also zipped),
    GeoJSON and GeoParquet; NetCDF and GeoTIFF. The content decides the format, and whatever an
    option leaves open. Options that have no meaning for the format are not used, so that one set
    of them serves several files.

    Parameters
    ----------
    path : path-like
        The file.
    encoding : str, optional
        The character encoding of a file with no byte-order mark, such as "cp1250".
    sep : str, optional
        The character between cells, or "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark. The other one may group thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    header : int, optional
        The number of lines above the column names.
    sheet : str or int, optional
        The Excel sheet, by name or by position from 0.
    layer : str or int, optional
        The layer of a GeoPackage or of a zip archive of shapefiles, or the NetCDF variable whose
        grid gives the rows.

    Returns
    -------
    DataFrame
        Numbers, dates and truth values have their types. Keys with leading zeros stay text. A GIS
        file gives a GeoDataFrame. A raster gives a row for each cell, and its CRS in ``attrs``.

    Warns
    -----
    SpatialRegWarning
        If a code page is guessed, a line below the header is left out, or text strays among
        numbers. Such a column has the dtype object, and a formula that uses it is refused.

    Raises
    ------
    SpatialRegError
        If the file cannot be read, or can be read in two ways. The message names the option.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> file = pathlib.Path(tempfile.mkdtemp(), "soil.csv")
    >>> _ = file.write_text("plot;ph\\n007;6,5\\n012;n/a\\n")
    >>> read(file)
      plot   ph
    0  007  6.5
    1  012  NaN
    """
    return Reader(encoding, sep, decimal, dayfirst, header, sheet, layer).read(path)


def _kind(start: bytes) -> str:
    found = (kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))
    return next(found, "text")


def _kind_on_disk(file: Path) -> str | None:
    """Tell a format that is opened by name. A pipe is not looked into, as that would drain it."""
    if not os.path.isfile(file) or not os.access(file, os.R_OK):
        return None
    with open(file, "rb") as stream:
        kind = _kind(stream.read(_FIRST_BYTES))
    if file.suffix.lower() == ".dbf":
        return "shapefile"
    return kind if kind in _BY_NAME or (kind == "zip" and vectors.zipped_shapefiles(file)) else None


def _separator(sep: Any, decimal: Any) -> str | None:
    if decimal is not None and decimal not in (".", ","):
        raise SpatialRegError(f"decimal must be '.' or ',', not {decimal!r}.")
    mark = _SEPARATOR_NAMES.get(sep, sep) if isinstance(sep, str) else sep
    if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n\0'):
        raise SpatialRegError(f"sep must be one character, such as ';', or 'tab', not {sep!r}.")
    return mark
