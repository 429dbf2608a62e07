"""Give each column of text its type: numbers, dates, truth values or words."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.cells import MISSING, is_blank, unprotected
from spatialreg.data.codes import NEGATIVE_CODES
from spatialreg.data.dates import NotADateError, is_full_date, parse_dates
from spatialreg.data.layout import Grid, clean
from spatialreg.errors import SpatialRegError, warn

_USUAL_BLANK = re.compile(r"\0(?:NA|N/A|n/a|#N/A|NaN|nan|NULL)(?=\0)")
_KEY = re.compile(r"\0(?:0\d+|\d{16,})(?=\0)")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A mark that cannot be grouping thousands.
_PROOF = re.compile(r"[.,](?:\d{0,2}(?!\d)|\d{4}|\d*[eE])|(?:\0[-+]?0?|\d{4})[.,]")
_SPELLINGS = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})(?:[{point}]\d*)?"
        rf"|[{point}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for point, group in ((".", "[, ']"), (",", "[. ']"))
}
_LOOKALIKES = str.maketrans("−–\u202f\u2009’－．，０１２３４５６７８９", "--  '-.,0123456789")
_SIGNED = re.compile(r"([-+]?)([$€£¥]?) ?([-+.,\d][\d.,' ]*?) ?([%$€£¥]?)")
_CENSORED = re.compile(r"[<>≤≥]=? ?-?[.,]?\d")
_TRUTH = {"true": True, "false": False}


@dataclass(frozen=True)
class Habits:
    """What is known of how a file is written."""

    source: str
    sep: str
    decimal: str | None
    dayfirst: bool | None


@dataclass(frozen=True)
class _Column:
    """A column's distinct cells, and the decimal mark that they prove, if any."""

    name: str
    cells: list[str]
    codes: np.ndarray
    numerals: list[str]
    sign: str
    point: str | None


def as_frame(grid: Grid, habits: Habits) -> pd.DataFrame:
    """Convert every column. One column's decimal mark settles another's `1,234`."""
    table: dict[str, Any] = {}
    points = set()
    for name, text in zip(grid.names, grid.columns, strict=True):
        if (plain := _plain_numbers(text, len(grid.lines), habits)) is not None:
            table[name] = plain
            points.add(_mark(text))
        else:
            table[name] = _survey(name, text)
            points.add(table[name].point)
    for name, column in table.items():
        if isinstance(column, _Column):
            table[name] = _convert(column, points - {None}, grid.lines, habits)
        _check_sentinels(name, table[name], habits)
    return pd.DataFrame(table)


def _plain_numbers(text: str, rows: int, habits: Habits) -> np.ndarray | None:
    """Convert a column at once if it holds only numbers that can be read in one way."""
    if not rows:
        return np.empty(0)
    text = f"\0{text}\0"
    if _is_wordy(text):
        text = _USUAL_BLANK.sub("\0", text)
    mark = _mark(text)
    if _is_wordy(text) or (not mark and _KEY.search(text)):
        return None
    if mark and not _is_decimal_mark(mark, text, habits):
        return None
    try:
        cells = text[1:-1].replace(mark or ".", ".").split("\0")
        numbers = np.fromiter(map(float, [cell or "nan" for cell in cells]), float, rows)
    except ValueError:
        return None
    whole = not mark and not any(sign in text for sign in ("e", "E", "\0\0"))
    return numbers.astype(np.int64) if whole and np.abs(numbers).max() < 2**53 else numbers


def _is_decimal_mark(mark: str, text: str, habits: Habits) -> bool:
    if habits.decimal:
        return mark == habits.decimal
    return (mark, habits.sep) == (".", ",") or _PROOF.search(text) is not None


def _is_wordy(text: str) -> bool:
    return not text.isascii() or bool(text.encode().translate(None, b"0123456789+-.,eE\0"))


def _mark(text: str) -> str | None:
    return "." if "." in text else "," if "," in text else None


def _survey(name: str, text: str) -> _Column:
    codes, written = pd.factorize(np.array(text.split("\0"), object))
    cells = [unprotected(clean(cell)) for cell in written]
    numerals, sign = _unsigned(["" if is_blank(c) else c.translate(_LOOKALIKES) for c in cells])
    marked = [numeral for numeral in numerals if "." in numeral or "," in numeral]
    votes = {point: sum(map(bool, map(_SPELLINGS[point].fullmatch, marked))) for point in ".,"}
    point = None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)
    return _Column(name, cells, codes, numerals, sign, point)


def _unsigned(numerals: list[str]) -> tuple[list[str], str]:
    """Remove a per cent or currency sign that every number of the column has."""
    signs, bare = set(), []
    for numeral in numerals:
        match = _SIGNED.fullmatch(numeral)
        if match:
            signs.add(match[2] + match[4])
        elif numeral and not signs:
            return numerals, ""
        bare.append(match[1] + match[3] if match else numeral)
    return (bare, signs.pop()) if len(signs) == 1 else (numerals, "")


def _convert(column: _Column, points: set[Any], lines: list[int], habits: Habits) -> Any:
    counts = np.bincount(column.codes)
    known = np.array([bool(numeral) for numeral in column.numerals])
    if not known.any():
        return np.full(len(column.codes), np.nan)
    fits = {
        point: np.array([bool(spelling.fullmatch(numeral)) for numeral in column.numerals])
        for point, spelling in _SPELLINGS.items()
    }
    censored = np.array([bool(_CENSORED.match(cell)) for cell in column.cells])
    either = fits["."] | fits[","]
    if not either.any() or 2 * counts[either | censored].sum() <= counts[known].sum():
        return _words(column, known, lines, habits)
    if _are_keys(column.numerals):
        return _keys(column, known)
    point = habits.decimal or column.point or _settle_point(column, points, lines, habits)
    return _numbers(column, point, fits[point], known, lines, habits)


def _settle_point(column: _Column, points: set[Any], lines: list[int], habits: Habits) -> str:
    """Choose the decimal mark of a column that does not prove its own."""
    at = next((i for i, n in enumerate(column.numerals) if _DOUBTFUL.fullmatch(n)), None)
    if at is None:
        return "," if points == {","} else "."
    numeral = column.numerals[at]
    mark, where = numeral[-4], f"column {column.name!r} holds {_cell(column, at, lines)}"
    if points == {mark} or (mark == "." and "," not in points and habits.sep != ";"):
        return mark
    whole = numeral.replace(mark, "")
    if len(points) != 1:
        raise SpatialRegError(
            f"The numbers are ambiguous: {where}, which may be {numeral.replace(',', '.')} or "
            f"{whole}. Name the decimal mark with decimal='.' or decimal=','."
        )
    (point,) = points
    warn(
        f"{habits.source}: {where}, which was read as {whole} because other columns have "
        f"{point!r} as their decimal mark. Confirm this with decimal={point!r}."
    )
    return point


def _are_keys(numerals: list[str]) -> bool:
    """Tell codes from numbers: they have leading zeros, or more digits than a float holds."""
    text = "\0".join(["", *numerals, ""])
    return _KEY.search(text) is not None and "." not in text and "," not in text


def _keys(column: _Column, known: np.ndarray) -> Any:
    if known.all() and all(re.fullmatch(r"0|[1-9]\d{0,17}", cell) for cell in column.cells):
        return np.array([int(cell) for cell in column.cells])[column.codes]
    return _text(column, known)


def _numbers(
    column: _Column,
    point: str,
    fit: np.ndarray,
    known: np.ndarray,
    lines: list[int],
    habits: Habits,
) -> Any:
    canonical = str.maketrans({**dict.fromkeys(".,' "), point: "."})
    texts = [
        n.translate(canonical) if ok else "nan" for n, ok in zip(column.numerals, fit, strict=True)
    ]
    numbers = np.array(texts, float)
    whole = np.array([text.lstrip("+-").isdigit() for text in texts]) & (np.abs(numbers) < 2**53)
    if column.sign:
        warn(
            f"{habits.source}: column {column.name!r} was read as the numbers that are written, "
            f"without the sign {column.sign!r}."
        )
    stray = known & ~fit
    if not stray.any():
        return (numbers.astype(np.int64) if whole.all() else numbers)[column.codes]
    _warn_stray(column, stray, "numbers", lines, habits)
    mixed = numbers.astype(object)
    mixed[whole] = numbers[whole].astype(np.int64).tolist()
    mixed[stray] = np.array(column.cells, object)[stray]
    return pd.Series(mixed[column.codes], dtype=object)


def _words(column: _Column, known: np.ndarray, lines: list[int], habits: Habits) -> Any:
    cells = np.array(column.cells, object)
    if all(cell.lower() in _TRUTH for cell in cells[known]):
        truth = pd.array([_TRUTH.get(cell.lower()) for cell in cells], "boolean")[column.codes]
        return truth.to_numpy(bool) if known.all() else truth
    if any(is_full_date(cell, habits.dayfirst) for cell in cells[known][:20]):
        return _dates(column, known, lines, habits)
    return _text(column, np.array([cell not in MISSING for cell in cells]))


def _dates(column: _Column, known: np.ndarray, lines: list[int], habits: Habits) -> Any:
    try:
        dates = parse_dates(pd.Series(column.cells, dtype=object), column.name, habits.dayfirst)
    except NotADateError as error:
        if 2 * error.bad.sum() < known.sum():
            _warn_stray(column, error.bad, "dates", lines, habits)
        return _text(column, known)
    return dates.to_numpy()[column.codes]


def _text(column: _Column, present: np.ndarray) -> np.ndarray:
    return np.where(present, np.array(column.cells, object), np.nan)[column.codes]


def _cell(column: _Column, distinct: int, lines: list[int]) -> str:
    return f"{column.cells[distinct][:40]!r} on line {lines[np.argmax(column.codes == distinct)]}"


def _warn_stray(
    column: _Column, stray: np.ndarray, kind: str, lines: list[int], habits: Habits
) -> None:
    count = int(stray[column.codes].sum())
    more = f" (the first of {count:,} such cells)" if count > 1 else ""
    warn(
        f"{habits.source}: column {column.name!r} holds {kind}, but also "
        f"{_cell(column, int(stray.argmax()), lines)}{more}. To use it as {kind}, correct the "
        "cell or leave it empty."
    )


def _check_sentinels(name: str, values: Any, habits: Habits) -> None:
    """Point out a code such as −999 that lies far below the column's other values."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "if":
        return
    lowest = np.fmin.reduce(values, initial=0)
    if lowest in NEGATIVE_CODES and not ((values > lowest) & (values < lowest / 2)).any():
        warn(
            f"{habits.source}: column {name!r} holds {lowest:g}, which was kept as a number. If it "
            "stands for a missing value, leave those cells empty."
        )
