"""Tables and sentences as LaTeX that pdflatex compiles with no package."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from spatialreg.report.tables import P_PHRASE, Column, Table, one_line, split_room
from spatialreg.report.text import layout, natural_width

_CHARACTERS_A_LINE = 72
_ROWS_A_PAGE = 40

_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
    "Omega"
)
_SIGN_NAMES = (
    "times pm leq geq neq approx infty rightarrow leftarrow cdot surd sum in sim ell partial Vert "
    "otimes div langle rangle prime"
)
_MATHEMATICS = dict(
    zip(
        "αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ×±≤≥≠≈∞→←·√∑∈∼ℓ∂‖⊗÷⟨⟩′",
        f"{_GREEK_NAMES} {_SIGN_NAMES}".split(),
        strict=True,
    )
)
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # After a line break, TeX would take these for its argument.
    **{character: "{" + character + "}" for character in "[]*"},
    **{character: rf"\ensuremath{{\{name}}}" for character, name in _MATHEMATICS.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\ensuremath{\sim}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
    "−": r"\ensuremath{-}",
    "°": r"\ensuremath{^\circ}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "‘": "{`}",
    "’": "{'}",
    "“": "{``}",
    "”": "{''}",
    "⁄": "/",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "ı": r"\i{}",
    "£": r"\pounds{}",
    "€": "EUR",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def _character(character: str) -> str:
    """Write one character; one that TeX's fonts lack is shown by its code point."""
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii():
        return character
    plain = unicodedata.normalize("NFKC", character)
    kind = unicodedata.decomposition(character)
    if plain == character:
        return f"{{[}}U+{ord(character):04X}{{]}}"
    if kind.startswith(("<super>", "<sub>")):
        return rf"\text{kind[1 : kind.index('>')]}script{{{latex(plain)}}}"
    return latex(plain)


def latex(text: str) -> str:
    """Escape a text, and keep each p-value in it on one line."""
    parts: list[str] = []
    for character in unicodedata.normalize("NFD", one_line(text)):
        if character in _ACCENTS and parts:
            parts[-1] = f"\\{_ACCENTS[character]}{{{parts[-1]}}}"
        elif character == "\u0338" and parts and parts[-1] == "=":
            parts[-1] = _ESCAPES["≠"]
        else:
            parts.append(_character(character))
    written = "".join(parts).replace("--", "-{}-").replace("--", "-{}-")
    for phrase in P_PHRASE.findall(text):
        spaced = "".join(map(_character, phrase))
        written = written.replace(spaced, spaced.replace(" ", "~"))
    return written


def _cell(column: Column, text: str) -> str:
    if not column.right:
        return latex(text)
    figure, room = split_room(text)
    written = "$-$" + latex(figure[1:]) if figure.startswith("-") else latex(figure)
    return written + (rf"\phantom{{{room}}}" if room else "")


def _alignment(column: Column, size: int) -> str:
    if size < natural_width(column):
        return f"p{{{size / 2:g}em}}"
    return "r" if column.right else "l"


def _tabular(part: Sequence[tuple[Column, int]], rows: slice, ruled: bool) -> list[str]:
    cells = [[_cell(column, text) for text in column.cells[rows]] for column, _ in part]
    body = [" & ".join(row) + r" \\" for row in zip(*cells, strict=True)]
    if ruled:
        head = " & ".join(latex(column.head) for column, _ in part) + r" \\"
        body = [r"\hline", head, r"\hline", *body, r"\hline"]
    alignment = "".join(_alignment(column, size) for column, size in part)
    begin = rf"\noindent{{\small\def\arraystretch{{1.15}}\begin{{tabular}}{{@{{}}{alignment}@{{}}}}"
    return [begin, *body, r"\end{tabular}}\par\smallskip"]


def table_latex(table: Table) -> str:
    """Write a table with its title and footnote, in pieces that each fit a page."""
    lines = [rf"\medskip\noindent\textbf{{{latex(table.title)}}}\par\nopagebreak\smallskip"]
    for part in layout(table.columns(), _CHARACTERS_A_LINE):
        for start in range(0, len(table.frame), _ROWS_A_PAGE):
            lines += _tabular(part, slice(start, start + _ROWS_A_PAGE), ruled=True)
    if remark := table.remark():
        lines.append(rf"\noindent{{\footnotesize {latex(remark)}\par}}")
    return "\n".join(lines)


def facts_latex(facts: Sequence[tuple[str, str]]) -> str:
    """Write labelled facts."""
    labels = Column("", [one_line(label) for label, _ in facts], label=True)
    values = Column("", [one_line(value) for _, value in facts])
    (part,) = layout([labels, values], _CHARACTERS_A_LINE)
    return "\n".join(_tabular(part, slice(None), ruled=False))
