"""Find the table among a file's records: below its title, above its footnotes."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from spatialreg.data.cells import is_blank, unprotected
from spatialreg.data.delimited import Record
from spatialreg.errors import SpatialRegError, listing, plural, warn

_SAMPLE_RECORDS = 300
_CHUNK_RECORDS = 256
_NUMBER = re.compile(r"[<>≤≥$€£]?=? ?[-+−]?[.,]?\d[\d.,' \xa0\u202f]*(?:[eE][-+]?\d+)?%?")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(r"\(.*\)|\[.*\]")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\xad"))


@dataclass(frozen=True)
class Grid:
    """A table as text. Each column is one string, its cells joined by NUL, which saves memory."""

    names: list[str]
    columns: list[str]
    lines: list[int]


def clean(text: str) -> str:
    """Remove what cannot be seen: spaces at the ends, and other spellings of the same letter."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")
    return text.strip()


def find_table(records: Iterable[Record], header: int | None, source: str) -> Grid:
    """Gather the columns under the header, which has `header` lines above it or is detected."""
    filled = (r for r in records if r[0] > (header or 0) and "".join(r[1]).strip())
    sample = [(line, list(map(clean, cells))) for line, cells in islice(filled, _SAMPLE_RECORDS)]
    if not sample:
        raise SpatialRegError("It is empty" + (f" after header={header} lines." if header else "."))
    numeric = _numeric_columns(sample)
    top = _find_header(sample, numeric) if header is None else 0
    names, rest = sample[top][1], sample[top + 1 :]
    if len(rest) > 1 and _is_units(rest[0][1], numeric, certain=header is not None):
        warn(f"{source}: line {rest[0][0]} was left out, as it holds units or labels, not numbers.")
        rest = rest[1:]
    if _has_row_names(names, rest):
        names = ["", *names]
    body = _without_footer(_rows(chain(rest, filled), names, source), numeric, source)
    columns, lines = _gather(body, len(names), source)
    return _named(names, columns, lines, source)


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _numeric_columns(sample: list[Record]) -> list[int]:
    """Find the columns that hold mostly numbers, in the lower half of the sample."""
    votes: Counter[int] = Counter()
    for _, cells in sample[len(sample) // 2 :]:
        for column, cell in enumerate(cells):
            if not is_blank(cell):
                votes[column] += 1 if _is_number(cell) else -1
    return sorted(column for column, vote in votes.items() if vote > 0)


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[column] for column in columns if column < len(cells)]


def _is_data(cells: list[str], numeric: list[int]) -> bool:

    known = [cell for cell in _at(cells, numeric) if not is_blank(cell)]
    numbers = [cell for cell in known if _is_number(cell)]
    return bool(numbers) and len(numbers) * 2 > len(known)


def _is_numbered_header(cells: list[str], numeric: list[int]) -> bool:
    """Recognise names such as years or weeks: evenly rising whole numbers after a word."""
    numbers = [cell for cell in _at(cells, numeric) if _is_number(cell)]
    if len(numbers) < 3 or not all(map(str.isdecimal, numbers)) or _is_number(cells[0]):
        return False
    steps = {int(numbers[i + 1]) - int(numbers[i]) for i in range(len(numbers) - 1)}
    return len(steps) == 1 and steps.pop() > 0


def _find_header(sample: list[Record], numeric: list[int]) -> int:
    """Return the position of the header: the fullest row of words above the first numbers."""
    widths = sorted(_filled(cells) for _, cells in sample[len(sample) // 2 :])
    width = widths[len(widths) // 2]
    enough = max(min(2, width), width // 2)
    wide = [i for i, (_, cells) in enumerate(sample) if _filled(cells) >= enough]
    if not numeric:
        return next(i for i in wide if _filled(sample[i][1]) >= width)
    first = next((i for i in wide if _is_data(sample[i][1], numeric)), len(sample))
    headed = any(_filled(cells) >= width for _, cells in sample[:first])
    if first < len(sample) and not headed and _is_numbered_header(sample[first][1], numeric):
        return first
    above = [i for i in range(first) if i in wide or _filled(sample[i][1]) >= width - 1 > 0]
    above = [i for i in above if not sample[i][1][0].startswith("#")] or above[-1:]
    above = [i for i in above if not _is_units(sample[i][1], numeric, certain=False)] or above
    if not above:
        line, cells = sample[min(first, len(sample) - 1)]
        raise SpatialRegError(
            f"It seems to have no header: line {line} holds {listing(cells, 4)}. Add a line of "
            f"column names, or pass header={line - 1} if these are the names."
        )
    return _choose_header(sample, above, numeric)


def _choose_header(sample: list[Record], above: list[int], numeric: list[int]) -> int:
    names = {i: {cell for cell in _at(sample[i][1], numeric) if cell} for i in above}
    counts = {i: (sum(not is_blank(n) for n in names[i]), _filled(sample[i][1])) for i in above}
    first, *rivals = (i for i in above if counts[i] == max(counts.values()))
    rivals = [i for i in rivals if sample[i][1] != sample[first][1]]
    if rivals and sample[first + 1][0] > sample[first][0] + 1:  # A title, then an empty line.
        return _choose_header(sample, rivals, numeric)
    if rivals and len(numeric) > 1:
        one, other = sample[first][0], sample[rivals[0]][0]
        raise SpatialRegError(
            f"Line {one} and line {other} may both be the header. Pass header={one - 1} or "
            f"header={other - 1}: the number of lines above the column names."
        )
    return first


def _is_units(cells: list[str], numeric: list[int], certain: bool) -> bool:
    words = [cell for cell in _at(cells, numeric) if not is_blank(cell)]
    if "-" in cells and set(cells) <= {"", "-"}:
        return True
    if certain and len(words) > 1 and not any(map(_is_number, words)):
        return True
    return bool(words) and all(_UNIT.fullmatch(w) and not _is_number(w[1:-1]) for w in words)


def _has_row_names(names: list[str], rows: list[Record]) -> bool:
    """Recognise R's write.table, whose header has no cell above the row numbers."""
    return bool(rows) and all(
        len(cells) == len(names) + 1 and cells[0] == str(number) and cells[-1] != ""
        for number, (_, cells) in enumerate(rows, start=1)
    )


def _rows(records: Iterable[Record], names: list[str], source: str) -> Iterator[Record]:
    """Pass on the records, but for comments and copies of the header."""
    skipped = []
    for line, cells in records:
        first = cells[0].strip()
        comment = first.startswith("#") and len(cells) < len(names)
        if comment or (first == names[0] and list(map(clean, cells)) == names):
            skipped.append(line)
        else:
            yield line, cells
    if skipped:
        warn(f"{source}: comments or copies of the header were left out, on {_lines(skipped)}.")


def _without_footer(records: Iterable[Record], numeric: list[int], source: str) -> Iterator[Record]:
    """Hold back notes and totals until a row of data follows them. At the end, drop them."""
    held: list[Record] = []
    previous, totals = 0, []
    for line, cells in records:
        apart = bool(held) or line > previous + 1
        total = _TOTAL.fullmatch(cells[0].strip()) is not None
        totals += [line] * total
        if previous and (len(totals) == 1 if total else _is_note(cells, numeric, apart)):
            held.append((line, cells))
        else:
            yield from held
            yield line, cells
            held.clear()
        previous = line
    if kept := sorted(set(totals) - {line for line, _ in held}):
        warn(f"{source}: rows that look like totals were kept as data, on {_lines(kept)}.")
    if held:
        text = next(cell.strip() for cell in held[0][1] if cell.strip())
        where = _lines([line for line, _ in held])
        warn(f"{source}: notes or totals below the table were left out, on {where}: {text[:40]!r}.")


def _is_note(cells: list[str], numeric: list[int], apart: bool) -> bool:
    first = cells[0].strip()
    if not numeric or any(cells[2:]) or any(_is_number(c.strip()) for c in _at(cells, numeric)):
        return False
    if numeric == [0] and len(cells) == 1 and not apart:
        return False
    return not is_blank(first) and (apart or numeric[0] == 0 or len(cells) == 1 or ": " in first)


def _gather(records: Iterator[Record], width: int, source: str) -> tuple[list[str], list[int]]:
    pieces: list[list[str]] = [[] for _ in range(width)]
    lines: list[int] = []
    short = []
    while chunk := list(islice(records, _CHUNK_RECORDS)):
        for line, cells in chunk:
            if len(cells) < width:
                short.append(line)
                cells += [""] * (width - len(cells))
            elif len(cells) > width and _filled(cells[width:]):
                raise SpatialRegError(
                    f"Line {line} has {len(cells)} cells, but the header has {width}. Put quotes "
                    "round a cell that holds the separator, or pass sep= or header=."
                )
        lines += [line for line, _ in chunk]
        columns = zip(*(cells for _, cells in chunk), strict=False)
        for piece, column in zip(pieces, columns, strict=False):
            piece.append("\0".join(column))
    if short:
        warn(f"{source}: cells are lacking on {_lines(short)}. The last columns are missing there.")
    return ["\0".join(piece) for piece in pieces], lines


def _named(names: list[str], columns: list[str], lines: list[int], source: str) -> Grid:
    """Give each column a name of its own. Unnamed ones that are empty or count the rows go."""
    kept: dict[str, str] = {}
    renamed = []
    for number, (written, column) in enumerate(zip(names, columns, strict=True), start=1):
        name = " ".join(written.split()) if "\n" in written or "\r" in written else written
        name = unprotected(name)
        name = re.sub(r"^# ?(?=\w)", "", name) if number == 1 else name
        if not name and (not column.strip("\0 \t") or (not kept and _counts_rows(column))):
            continue
        if not name or name in kept:
            name = f"{name or 'column'}_{number}"
            while name in names or name in kept:
                name += "_"
            renamed.append(name)
        kept[name] = column
    if renamed:
        warn(
            f"{source}: {plural(len(renamed), 'column')} had no name, or the name of an earlier "
            f"one. The new names are {listing(renamed)}."
        )
    return Grid(list(kept), list(kept.values()), lines)


def _counts_rows(column: str) -> bool:
    cells = column.split("\0")
    return any(all(c == str(n) for n, c in enumerate(cells, start)) for start in (0, 1))


def _lines(numbers: list[int]) -> str:
    return f"line{'s' * (len(numbers) > 1)} {listing(numbers)}"
