"""What a result hands over to be shown: its summary, its story and its panels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from spatialreg.report.latex import facts_latex, latex, table_latex
from spatialreg.report.markup import facts_html, html, table_html
from spatialreg.report.tables import Table, number, p_value
from spatialreg.report.text import facts_text, paragraph, table_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = [
    "HeldOut",
    "Panel",
    "Reportable",
    "Source",
    "Story",
    "Summary",
    "Table",
    "number",
    "p_value",
]


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A printed account of a fit. It prints as text and renders in notebooks."""

    title: str
    formula: str | None
    facts: Sequence[tuple[str, str]] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()

    def _facts(self) -> list[tuple[str, str]]:
        return [*([("Formula", self.formula)] if self.formula else []), *self.facts]

    def as_text(self) -> str:
        """Write the summary as plain text of at most 80 columns."""
        title = paragraph(self.title)
        blocks = [[*title, "=" * max(map(len, title)), *facts_text(self._facts())]]
        blocks += [table_text(table) for table in self.tables]
        if self.notes:
            blocks.append(["Notes:", *(line for n in self.notes for line in paragraph(n, "- "))])
        return "\n\n".join("\n".join(block) for block in blocks)

    def as_html(self) -> str:
        """Write the summary as a fragment of HTML."""
        parts = [f"<h3>{html(self.title)}</h3>"]
        parts += [facts_html(self._facts())] if self._facts() else []
        parts += [table_html(table) for table in self.tables]
        if self.notes:
            items = "".join(f"<li>{html(note)}</li>" for note in self.notes)
            parts.append(f"<p><b>Notes</b></p><ul>{items}</ul>")
        return "\n".join(['<div class="spatialreg">', *parts, "</div>"])

    def as_latex(self) -> str:
        """Write the summary as a fragment of LaTeX, which needs no package."""
        parts = [rf"\noindent\textbf{{\large {latex(self.title)}}}\par\nopagebreak\smallskip"]
        parts += [facts_latex(self._facts())] if self._facts() else []
        parts += [table_latex(table) for table in self.tables]
        if self.notes:
            items = "\n".join(rf"\item {latex(note)}" for note in self.notes)
            parts.append(
                f"\\medskip\\noindent\\textbf{{Notes}}\n"
                f"\\begin{{itemize}}\\small\n{items}\n\\end{{itemize}}"
            )
        return "\n\n".join(parts) + "\n"

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


@dataclass(frozen=True)
class Story:
    """The words of a report.

    `lead` holds a few plain sentences on what was chosen and what matters, `method` the paragraphs
    that explain the method, and `tables` diagnostics beyond the summary's. `cautions` default to
    the result's notes.
    """

    headline: str
    lead: Sequence[str]
    method: Sequence[str]
    citations: Sequence[str] = ()
    tables: Sequence[Table] = ()
    cautions: Sequence[str] | None = None


@dataclass(frozen=True)
class Panel:
    """One figure, drawn on demand on the axes that it is given. Several may share a `kind`."""

    kind: str
    title: str
    alt: str
    draw: Callable[[Axes], object]
    caption: str = ""


@dataclass(frozen=True)
class Source:
    """The data of a fit: Python that loads or describes them, and their credit if it is known."""

    code: str
    account: str = ""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """How well a model predicts rows that it was not fitted to.

    `folds` names what was left out in turn, as "5 spatial blocks" or "single cells". `scores` has
    a row for each response, with ``rsquared``, and any of ``rmse``, ``mae``, ``coverage`` (of 95%
    intervals) and ``fitted``, the R-squared of the fit itself.
    """

    folds: str
    scores: pd.DataFrame


class Reportable(Protocol):
    """All that a report knows of a result."""

    @property
    def selection(self) -> pd.DataFrame: ...

    def _summary(self) -> Summary: ...

    def _story(self) -> Story: ...

    def _panels(self) -> list[Panel]: ...

    def _cautions(self) -> Sequence[str]: ...

    def _held_out(self, always: bool) -> HeldOut | None: ...

    def _overview(
        self, results: Sequence[Any], scores: Sequence[HeldOut | None]
    ) -> Summary | None: ...

    def _code(self) -> str: ...

    def _provenance(self) -> Source: ...
