"""The HTML report: one file that loads nothing."""

from __future__ import annotations

import base64
import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialreg._version import __version__
from spatialreg.data.files import as_path, check_writable, read_whole, resource, write_whole
from spatialreg.errors import SpatialRegError, check_flag
from spatialreg.report.content import Panel, Reportable, Source, Table
from spatialreg.report.figures import png_of
from spatialreg.report.markup import prose, table_html
from spatialreg.report.scores import Scored, held_out

if TYPE_CHECKING:
    from jinja2 import Template

_RESOLUTIONS = (200, 140, 100, 70)
_FIGURE_BYTES = 2_000_000
_MOST_ROWS = 300
_MOST_CANDIDATES = 15
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "matplotlib")


@dataclass(frozen=True)
class _Picture:
    """A panel as a template sees it; `src` is a data address."""

    kind: str
    title: str
    alt: str
    caption: str
    src: str
    width: int
    height: int


def _picture(panel: Panel, dpi: int) -> _Picture:
    png, width, height = png_of(panel, dpi)
    src = "data:image/png;base64," + base64.b64encode(png).decode("ascii")
    return _Picture(panel.kind, panel.title, panel.alt, panel.caption, src, width, height)


def _pictures(groups: Sequence[Sequence[Panel]]) -> list[list[_Picture]]:
    """Draw every panel at the finest resolution at which the page stays small."""
    for dpi in _RESOLUTIONS:
        drawn = [[_picture(panel, dpi) for panel in panels] for panels in groups]
        if sum(len(picture.src) for group in drawn for picture in group) <= _FIGURE_BYTES:
            break
    return drawn


def _html(table: Table) -> str:
    from markupsafe import Markup

    if (rows := len(table.frame)) > _MOST_ROWS:
        cut = f"The first {_MOST_ROWS} of {rows:,} rows are shown; the result holds them all."
        table = replace(table, frame=table.frame[:_MOST_ROWS], footnote=f"{cut} {table.footnote}")
    return Markup(table_html(table))


def _candidates(result: Reportable) -> str:
    """Tabulate the selection; of many candidates, the chosen and those of lowest criterion."""
    from markupsafe import Markup

    frame = result.selection.reset_index(drop=True)
    if len(frame) < 2:
        return ""
    footnote = "The choice is in bold. A lower criterion is better."
    if len(frame) > _MOST_CANDIDATES:
        order = np.lexsort((frame["criterion"].to_numpy(float), ~frame["selected"].to_numpy(bool)))
        footnote += f" The best {_MOST_CANDIDATES} of {len(frame):,} candidates are shown."
        frame = frame.iloc[np.sort(order[:_MOST_CANDIDATES])]
    shown = frame.drop(columns="selected")
    words_first = sorted(shown.columns, key=lambda name: shown[name].dtype.kind in "iufb")
    table = Table("Candidates compared", shown[words_first], footnote=footnote)
    return Markup(table_html(table, np.flatnonzero(frame["selected"]).tolist()))


def _section(
    result: Reportable, source: Source, position: int, pictures: list[_Picture], scored: Scored
) -> dict[str, Any]:
    summary = result._summary()
    story = result._story()
    cautions = result._cautions() if story.cautions is None else story.cautions
    return {
        "id": f"result-{position}",
        "name": summary.title,
        "headline": story.headline,
        "formula": summary.formula,
        "lead": [*story.lead, *scored.lead],
        "cautions": [*cautions, *scored.cautions],
        "figures": pictures,
        "facts": list(summary.facts),
        "tables": [_html(table) for table in summary.tables],
        "diagnostics": [_html(table) for table in (*scored.tables, *story.tables)],
        "candidates": _candidates(result),
        "method": list(story.method),
        "citations": list(story.citations),
        "source": source.account,
        "data": source.code,
        "code": result._code(),
        "result": result,
    }


def _comparison(results: Sequence[Reportable], scores: Sequence[Scored]) -> dict[str, Any] | None:
    found = results[0]._overview(results, [scored.score for scored in scores])
    if found is None:
        return None
    return {"tables": [_html(table) for table in found.tables], "notes": list(found.notes)}


def _prose(text: str) -> str:
    from markupsafe import Markup

    return Markup(prose(str(text)))


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"spatialreg": __version__, "Python": platform.python_version(), **libraries}


def _template(path: Any) -> Template:
    """Load our template or the user's, which may extend ours and include its own neighbours."""
    from jinja2 import FileSystemLoader, StrictUndefined
    from jinja2.sandbox import SandboxedEnvironment

    folders = [resource("templates"), *([] if path is None else [as_path(path).parent])]
    environment = SandboxedEnvironment(
        loader=FileSystemLoader(folders),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["prose"] = _prose
    if path is None:
        return environment.get_template("report.html")
    return environment.from_string(read_whole(path).decode("utf-8-sig"))


def _render(template: Any, variables: dict[str, Any]) -> str:
    try:
        return _template(template).render(variables)
    except Exception as error:
        if template is None or isinstance(error, SpatialRegError):
            raise
        line = f", line {error.lineno}" if hasattr(error, "lineno") else ""
        raise SpatialRegError(
            f"The template '{template}'{line} cannot be used: {type(error).__name__}: {error}. "
            "It must be a Jinja2 file in UTF-8; its variables are title, sections, comparison "
            "and versions."
        ) from error


def _as_list(results: Any) -> list[Reportable]:
    listed = list(results) if isinstance(results, list | tuple) else [results]
    strangers = [type(result).__name__ for result in listed if not hasattr(result, "_story")]
    if strangers or not listed:
        raise SpatialRegError(
            "report() takes a result of spatialreg.fit or a list of them, not "
            f"{strangers[0] if strangers else 'an empty list'}."
        )
    return listed


def report(
    results: Reportable | Sequence[Reportable],
    path: str | os.PathLike[str],
    title: str | None = None,
    template: str | os.PathLike[str] | None = None,
    *,
    cross_validate: bool | None = None,
) -> Path:
    """Write one or several results as one self-contained HTML file.

    Parameters
    ----------
    results : result or list of results
        What to report, in order. Several open with a table that compares them.
    path : path-like
        The file to write. It is written whole or not at all.
    title : str, optional
        The page's title. The default for one result is its main finding.
    template : path-like, optional
        Your own Jinja2 template. It may extend ``"report.html"`` and replace its blocks.
    cross_validate : bool, optional
        Whether to give the score on held-out rows beside the fitted one. By default it is given
        where it is cheap. True computes it whatever it costs.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> res = sr.fit("crime ~ inc + hoval", sr.datasets.load("columbus"))
    >>> sr.report(res, "columbus.html", title="Crime in Columbus").name
    'columbus.html'
    """
    listed = _as_list(results)
    sources = [result._provenance() for result in listed]
    return write_report(listed, sources, path, title, template, cross_validate)


def write_report(
    results: Sequence[Reportable],
    sources: Sequence[Source],
    path: str | os.PathLike[str],
    title: str | None = None,
    template: str | os.PathLike[str] | None = None,
    cross_validate: bool | None = None,
) -> Path:
    """Write the report of results, each with what is known of its data."""
    check_writable(path)
    if cross_validate is not None:
        cross_validate = check_flag("cross_validate", cross_validate)
    scores = [held_out(result, cross_validate) for result in results]
    drawn = _pictures([result._panels() for result in results])
    sections = [
        _section(result, sources[i], i + 1, drawn[i], scores[i]) for i, result in enumerate(results)
    ]
    if title is None:
        title = sections[0]["headline"] if len(sections) == 1 else "Spatial analysis"
    variables = {
        "title": str(title),
        "sections": sections,
        "comparison": _comparison(results, scores) if len(results) > 1 else None,
        "versions": _versions(),
    }
    page = _render(template, variables)
    return write_whole(path, page.encode("utf-8", "replace"))
