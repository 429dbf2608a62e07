"""Results as text, CSV, JSON and LaTeX, and the files that hold them."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.cli.findings import Finding
from spatialreg.data.files import as_path, check_writable, write_whole
from spatialreg.data.paths import is_paths
from spatialreg.errors import SpatialRegError, warn
from spatialreg.report.content import Summary, Table
from spatialreg.results.comparison import compare

_FORMULA_STARTS = ("=", "+", "-", "@")


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, a file that cannot be written or that the command already uses."""
    used = {os.path.realpath(as_path(name)) for name in inputs if name is not None}
    for name in outputs:
        if name is not None:
            target = os.path.realpath(check_writable(name))
            if target in used:
                raise SpatialRegError(
                    f"'{name}' would be overwritten, and this command uses it for something "
                    "else. Choose another name."
                )
            used.add(target)


def emit(text: str, path: str | None) -> None:
    """Print the text, or write it to a file."""
    text = text.rstrip("\n")
    if path is None:
        print(text)
    else:
        write_whole(path, f"{text}\n".encode("utf-8", "replace"))


def result_text(result: Any, found: Sequence[Finding], form: str | None, alpha: float) -> str:
    """Write a fit, and the tables that were asked for, in one of the four formats."""
    if form == "csv":
        for note in result.notes:  # The table has no place for them.
            warn(note)
        return _csv(found[0].frame if found else result.tidy(alpha))
    if form == "json":
        return _json(_record(result, alpha) | _by_member(found))
    return _summary_text(result.summary(), found, form)


def comparison_text(
    results: Mapping[str, Any], found: Sequence[Finding], form: str | None, alpha: float
) -> str:
    """Write fits side by side, or for CSV and JSON one after the other."""
    summary = compare(results)
    if form == "json":
        models = {name: _record(result, alpha) for name, result in results.items()}
        return _json({"models": models, **_by_member(found), "notes": summary.notes})
    if form != "csv":
        return _summary_text(summary, found, form)
    for note in summary.notes:
        warn(note)
    tidy = pd.concat({name: fit.tidy(alpha) for name, fit in results.items()}, names=["model"])
    return _csv(found[0].frame if found else tidy.reset_index("model"))


def _summary_text(summary: Summary, found: Sequence[Finding], form: str | None) -> str:
    summary = replace(summary, tables=[*summary.tables, *(finding.table() for finding in found)])
    return summary.as_latex() if form == "latex" else summary.as_text()


def _record(result: Any, alpha: float) -> dict[str, Any]:
    return {
        "formula": result.model.call.formula,
        "m": result.m,
        "nobs": result.nobs,
        "glance": result.glance().to_dict("records")[0],
        "coefficients": result.tidy(alpha),
        "selection": result.selection,
        "notes": result.notes,
    }


def _by_member(found: Sequence[Finding]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for finding in found:
        if finding.subject is None:
            members[finding.member] = finding.frame
        else:
            members.setdefault(finding.member, {})[finding.subject] = finding.frame
    return members


def labelled_rows(
    table: pd.DataFrame | None, predicted: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Pair predictions with their rows. A fit to an array has only the labels of its cells."""
    if isinstance(predicted.columns, pd.MultiIndex):
        predicted = predicted.set_axis(["_".join(pair) for pair in predicted.columns], axis=1)
    if table is None:
        return predicted[[]].reset_index(), predicted
    return table if table.index.equals(predicted.index) else table.loc[predicted.index], predicted


def beside(rows: pd.DataFrame, predicted: pd.DataFrame) -> pd.DataFrame:
    """Put predictions to the right of the columns of their rows that a table can hold."""
    whole = [
        name for name, cells in rows.items() if is_paths(cells) or cells.dtype.name == "geometry"
    ]
    rows = pd.DataFrame(rows.drop(columns=whole))
    while predicted.columns.isin(rows.columns).any():
        predicted = predicted.add_prefix("predicted_")
    return pd.concat([rows.reset_index(drop=True), predicted.reset_index(drop=True)], axis=1)


def frame_text(frame: pd.DataFrame, form: str | None) -> str:
    """Write a table in one of the four formats."""
    if form in (None, "csv"):
        return _csv(frame)
    if form == "json":
        return _json(frame)
    if form == "text":
        return frame.to_string(index=False, na_rep="NA")
    return Summary("Predictions", None, tables=[Table("", frame)]).as_latex()


def _csv(frame: pd.DataFrame) -> str:
    safe = frame.copy()
    for name in safe.columns:
        if safe[name].dtype.kind not in "biufmM":
            safe[name] = safe[name].astype(object).map(_as_text)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a cell as a formula."""
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", "\n")  # A bare return is not quoted, and would start a new row.
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell


def _json(value: Any) -> str:
    return json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False)


def _plain(value: Any) -> Any:
    """Reduce a value to what JSON holds. Missing and infinite numbers become null."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    return None if pd.isna(value) is True else str(value)
