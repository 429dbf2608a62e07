"""Tables and sentences as HTML. Every name and cell is escaped."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from spatialreg.report.tables import P_PHRASE, Column, Table, one_line, split_room

_LONG = 20


def prose(text: str) -> str:
    """Escape a text, and keep each p-value in it on one line."""
    between = [escape(part) for part in P_PHRASE.split(text)]
    kept = [f'<span style="white-space:nowrap">{escape(p)}</span>' for p in P_PHRASE.findall(text)]
    return "".join(part + phrase for part, phrase in zip(between, [*kept, ""], strict=True))


def html(text: str) -> str:
    """Escape a text. Dollars are set apart, or a notebook would take a pair for mathematics."""
    return prose(one_line(text)).replace("$", "<span>$</span>")


def _cell(column: Column, text: str, head: bool) -> str:
    tag = "th" if head or column.label else "td"
    scope = ' scope="col"' if head else ' scope="row"' if column.label else ""
    side = 'class="number" style="text-align:right"' if column.right else 'style="text-align:left"'
    if not column.right and len(text) > _LONG:
        side = f'class="long" {side}'
    figure, room = split_room(text) if column.right else (text, "")
    padding = f'<span style="visibility:hidden">{room}</span>' if room else ""
    return f"<{tag}{scope} {side}>{html(figure)}{padding}</{tag}>"


def _row(columns: Sequence[Column], cells: Sequence[str], head: bool = False) -> str:
    inside = (_cell(column, text, head) for column, text in zip(columns, cells, strict=True))
    return f"<tr>{''.join(inside)}</tr>"


def table_html(table: Table, marked: Sequence[int] = ()) -> str:
    """Write a table with its title and footnote, and the rows at positions `marked` in bold."""
    columns = table.columns()
    remark = table.remark()
    rows = [_row(columns, cells) for cells in zip(*(c.cells for c in columns), strict=True)]
    for position in marked:
        rows[position] = rows[position].replace("<tr>", '<tr class="marked">', 1)
    lines = ['<div class="table">']
    if table.title:
        lines.append(f'<p class="table-title"><b>{html(table.title)}</b></p>')
    if rows:
        lines += [
            '<div class="scroll" style="overflow-x:auto"><table>',
            f"<thead>{_row(columns, [column.head for column in columns], head=True)}</thead>",
            "<tbody>",
            *rows,
            "</tbody></table></div>",
        ]
    else:
        lines.append("<p>(none)</p>")
    if remark:
        lines.append(f'<p class="footnote"><small>{html(remark)}</small></p>')
    return "\n".join([*lines, "</div>"])


def facts_html(facts: Sequence[tuple[str, str]]) -> str:
    """Write labelled facts."""
    columns = [Column("", [], label=True), Column("", [])]
    return "\n".join(['<table class="facts">', *(_row(columns, f) for f in facts), "</table>"])
