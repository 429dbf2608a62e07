"""Tables and sentences as plain text of at most 80 columns."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from spatialreg.report.tables import P_PHRASE, Column, Table, one_line

WIDTH = 80
_GAP = 2
_LABELS_WIDTH = 44
_NARROWEST_TEXT = 20


def width(text: str) -> int:
    """Count the terminal cells that a text takes."""
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _pieces(word: str, room: int) -> list[str]:
    """Cut a word that no line can hold."""
    pieces = [""]
    used = 0
    for character in word:
        if used + width(character) > room and pieces[-1]:
            pieces.append("")
            used = 0
        pieces[-1] += character
        used += width(character)
    return pieces


def _words(text: str) -> list[str]:
    """Split a text at its spaces, but for those within a p-value."""
    joined = P_PHRASE.sub(lambda match: match[0].replace(" ", "\0"), text)
    return [word.replace("\0", " ") for word in joined.split()]


def wrap(text: str, room: int) -> list[str]:
    """Break a text at spaces, and inside a word only if it must be."""
    if width(text) <= room:
        return [text]
    lines: list[str] = []
    for word in _words(text):
        if lines and width(lines[-1]) + 1 + width(word) <= room:
            lines[-1] += " " + word
        else:
            lines += _pieces(word, room)
    return lines or [""]


def paragraph(text: str, lead: str = "") -> list[str]:
    """Wrap a text that hangs from `lead`."""
    first, *rest = wrap(one_line(text), WIDTH - width(lead))
    return [(lead + first).rstrip()] + [" " * width(lead) + line for line in rest]


def natural_width(column: Column) -> int:
    """Measure a column in which nothing is wrapped."""
    return max(width(cell) for cell in (column.head, *column.cells))


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * max(0, len(widths) - 1)


def _narrowed(widths: Sequence[int], floors: Sequence[int], room: int) -> list[int]:
    """Take from the widest columns until all fit or none can give."""
    widths = [min(size, room) for size in widths]
    while _span(widths) > room:
        loose = [i for i, size in enumerate(widths) if size > floors[i]]
        if not loose:
            break
        widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _floor(column: Column) -> int:
    """Find the least width of a column: text wraps, and numbers stay whole."""
    if column.right:
        return max([12, *map(width, column.cells)])
    return _NARROWEST_TEXT


def layout(columns: Sequence[Column], room: int = WIDTH) -> list[list[tuple[Column, int]]]:
    """Give each column a width. A table too wide is continued below, with its labels again."""
    natural = [natural_width(column) for column in columns]
    widths = _narrowed(natural, [_floor(column) for column in columns], room)
    if _span(widths) <= room:
        return [list(zip(columns, widths, strict=True))]
    count = max(1, sum(column.label for column in columns))
    sizes = _narrowed(natural[:count], [1] * count, min(_LABELS_WIDTH, room // 2))
    labels = list(zip(columns[:count], sizes, strict=True))
    parts = [list(labels)]
    for column, size in zip(columns[count:], widths[count:], strict=True):
        size = min(size, room - _span(sizes) - _GAP)
        if _span([*(taken for _, taken in parts[-1]), size]) > room:
            parts.append(list(labels))
        parts[-1].append((column, size))
    return parts


def _row(cells: Sequence[str], part: Sequence[tuple[Column, int]]) -> list[str]:
    stacks = [wrap(cell, size) for cell, (_, size) in zip(cells, part, strict=True)]
    lines = []
    for depth in range(max(map(len, stacks), default=0)):
        shown = []
        for stack, (column, size) in zip(stacks, part, strict=True):
            text = stack[depth] if depth < len(stack) else ""
            padding = " " * (size - width(text))
            shown.append(padding + text if column.right else text + padding)
        lines.append((" " * _GAP).join(shown).rstrip())
    return lines


def table_text(table: Table) -> list[str]:
    """Write the lines of a table, with its title and footnote."""
    lines = paragraph(f"{table.title}:") if table.title else []
    if not len(table.frame):
        lines.append("(none)")
    else:
        for position, part in enumerate(layout(table.columns())):
            lines += [""] if position else []
            if any(column.head for column, _ in part):
                lines += _row([column.head for column, _ in part], part)
            for cells in zip(*(column.cells for column, _ in part), strict=True):
                lines += _row(cells, part)
    remark = table.remark()
    return [*lines, "---", *paragraph(remark)] if remark else lines


def facts_text(facts: Sequence[tuple[str, str]]) -> list[str]:
    """Write labelled facts, their values in one column."""
    labels = [one_line(label) + ":" for label, _ in facts]
    indent = max((width(label) for label in labels if width(label) < 28), default=0) + 1
    lines = []
    for label, (_, value) in zip(labels, facts, strict=True):
        if width(label) < indent:
            lines += paragraph(value, label + " " * (indent - width(label)))
        else:
            lines += paragraph(label) + paragraph(value, " " * indent)
    return lines
