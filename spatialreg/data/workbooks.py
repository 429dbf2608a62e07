"""The cells of an Excel sheet as records of text, each spelt so that it keeps its type."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from spatialreg import limits
from spatialreg.data.decoding import check_unpacked
from spatialreg.data.delimited import Record
from spatialreg.errors import SpatialRegError, listing, require, suggest

_Rows = list[list[Any]]
# Excel keeps 15 digits, so a longer whole number is a measurement and not a key.
_LONGEST_KEY = 1e15


@dataclass(frozen=True)
class _Sheet:
    visible: bool
    rows: Callable[[], _Rows]


def sheet_records(content: bytes, sheet: str | int | None, point: str) -> Iterator[Record]:
    """Read the sheet that is named, or the only one with a table. `point` is the decimal mark."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles, not values.
            sheets = _xlsx(content) if content.startswith(b"PK") else _xls(content)
            rows = _chosen(sheets, sheet)
    except (SpatialRegError, MemoryError):
        raise
    except Exception as error:  # Each engine has its own errors for a damaged file.
        raise SpatialRegError(
            "It is an archive, or a damaged, locked or foreign workbook. Unpack it, or save it "
            "as .xlsx or CSV."
        ) from error
    width = max(map(len, rows), default=0)
    advice = "Delete the stray cells far from the table."
    limits.check("cells in the sheet", len(rows) * width, limits.FILE_VALUES, advice)
    margin = min((_first_filled(row) for row in rows if row), default=0)
    return (
        (line, [_cell_text(cell, point) for cell in (row + [None] * (width - len(row)))[margin:]])
        for line, row in enumerate(rows, start=1)
    )


def _chosen(sheets: dict[str, _Sheet], sheet: str | int | None) -> _Rows:
    if isinstance(sheet, str) and sheet in sheets:
        return sheets[sheet].rows()
    if sheet is not None:
        if str(sheet).isdecimal() and int(sheet) < len(sheets):
            return list(sheets.values())[int(sheet)].rows()
        raise SpatialRegError(f"It has no sheet {sheet!r}. {suggest(sheet, sheets)}")
    filled = {name: one.rows() for name, one in sheets.items() if one.visible and one.rows()}
    filled = filled or {name: one.rows() for name, one in sheets.items() if one.rows()}
    tables = [name for name, rows in filled.items() if min(len(rows), max(map(len, rows))) > 1]
    tables = tables or list(filled)
    if len(tables) > 1:
        raise SpatialRegError(f"It has the sheets {listing(tables)}. Choose one with sheet=.")
    return filled[tables[0]] if tables else []


def _xlsx(content: bytes) -> dict[str, _Sheet]:
    openpyxl = require("openpyxl", "excel", "Reading Excel")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()))
    book = openpyxl.load_workbook(io.BytesIO(content), True, data_only=True, keep_links=False)

    def rows(sheet: Any) -> _Rows:
        sheet.reset_dimensions()  # Some programs write them wrongly.
        return _trimmed(sheet.iter_rows(values_only=True))

    return {
        sheet.title: _Sheet(sheet.sheet_state == "visible", cache(partial(rows, sheet)))
        for sheet in book.worksheets
    }


def _xls(content: bytes) -> dict[str, _Sheet]:
    xlrd = require("xlrd", "excel", "Reading Excel")
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> _Rows:
        return _trimmed(map(value, row) for row in sheet.get_rows())

    return {
        sheet.name: _Sheet(not sheet.visibility, cache(partial(rows, sheet)))
        for sheet in book.sheets()
    }


def _trimmed(rows: Iterator[Any]) -> _Rows:
    """Leave out the empty cells at the end of each row, and the empty rows at the end."""
    kept = []
    for row in map(list, rows):
        while row and row[-1] in (None, ""):
            row.pop()
        kept.append(row)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _first_filled(row: list[Any]) -> int:
    return next(position for position, cell in enumerate(row) if cell not in (None, ""))


def _cell_text(cell: Any, point: str) -> str:
    """Spell a typed cell so that it reads back in one way only."""
    if cell is None:
        return ""
    if type(cell) is int and abs(cell) >= 10**18:
        cell = float(cell)
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < _LONGEST_KEY:
            return str(int(cell))
        text = repr(cell)
        return (text + "0" if re.search(r"\.\d{3}$", text) else text).replace(".", point)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell).replace("\0", "")
