"""Tables, and how their numbers are written."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

_SMALLEST_P = 2e-16
# A p-value with its name, as `p_phrase` writes it. It must stay on one line.
P_PHRASE = re.compile(r"\bp(?:-value)? [=<] \d+(?:\.\d+)?(?:e-\d+)?")
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def one_line(value: Any) -> str:
    """Write any label or sentence without line breaks and control characters."""
    return _CONTROLS.sub(" ", str(value))


def split_room(cell: str) -> tuple[str, str]:
    """Part a cell from its trailing spaces, and give the stars for which they keep room."""
    figure = cell.rstrip(" ")
    return figure, "*" * (len(cell) - len(figure))


def _decimals(size: float, digits: int) -> int:
    """Count the decimals that show `digits` significant digits of a positive number."""
    return digits - 1 - int(f"{size:.{digits - 1}e}".partition("e")[2])


def number(x: Any, digits: int = 4) -> str:
    """Write a number with about `digits` significant digits; fewer than four suit a sentence."""
    if isinstance(x, numbers.Integral):
        return f"{int(x):,}"
    if pd.isna(x):
        return "NA"
    x = float(x)
    if math.isinf(x):
        return "Inf" if x > 0 else "-Inf"
    if x == 0:
        return "0"
    if not 1e-4 <= abs(x) < 1e9:
        return f"{x:.{digits - 1}e}"
    least = 2 if digits >= 4 and abs(x) < 1e6 else 0
    return f"{x:.{max(least, _decimals(abs(x), digits))}f}"


def p_value(p: Any) -> str:
    """Write a p-value as R does."""
    if pd.isna(p):
        return "NA"
    if p < _SMALLEST_P:
        return "<2e-16"
    return f"{p:.1e}" if p < 1e-4 else f"{p:.4f}"


def p_phrase(p: Any, name: str = "p") -> str:
    """Write 'p = 0.0300' or 'p < 2e-16'."""
    text = p_value(p)
    return f"{name} < {text[1:]}" if text.startswith("<") else f"{name} = {text}"


def _common_decimals(values: Sequence[Any]) -> int | None:
    """Count the decimals that suit all the values, unless their sizes differ too much."""
    sizes = [abs(float(v)) for v in values if pd.notna(v) and math.isfinite(v) and v != 0]
    if not sizes:
        return None
    decimals = max(2, _decimals(max(sizes), 4), _decimals(min(sizes), 3))
    return decimals if decimals <= 6 and max(sizes) < 10.0 ** (10 - decimals) else None


def aligned(values: Sequence[Any], kin: Sequence[Any] = ()) -> list[str]:
    """Write numbers with the same decimals, and those of `kin` too, if their sizes allow."""
    floats = [math.nan if pd.isna(v) else float(v) for v in values]
    decimals = _common_decimals([*floats, *kin]) or _common_decimals(floats)
    return [
        f"{v + 0.0:.{decimals}f}" if decimals and math.isfinite(v) else number(v) for v in floats
    ]


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if isinstance(value, tuple | list):
        return ", ".join(_text(part) for part in value)
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.6g}"
    return "" if value is None or value is pd.NA else one_line(value)


def _cells(values: Sequence[Any], style: str, estimates: Sequence[Any] = ()) -> list[str]:
    if style in ("number", "estimate"):
        return aligned(values, estimates if style == "estimate" else ())
    if style == "p":
        return [p_value(v) for v in values]
    if style == "int":
        return [number(round(v) if pd.notna(v) and math.isfinite(v) else v) for v in values]
    if style == "df":
        return [f"{v:.1f}".removesuffix(".0") if math.isfinite(v) else number(v) for v in values]
    if style == "statistic":
        return [f"{v:.3f}" if abs(v) < 1e5 else number(v) for v in values]
    return [_text(v) for v in values]


def _style(dtype: Any) -> str:
    if pd.api.types.is_integer_dtype(dtype):
        return "int"
    return "number" if pd.api.types.is_float_dtype(dtype) else "text"


@dataclass(frozen=True)
class Column:
    """One column of a table as it is shown. A `label` column names the rows."""

    head: str
    cells: list[str]
    right: bool = False
    label: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """A titled frame. Its index names the rows, unless it holds only unnamed positions.

    `formats` gives a column one of "number", "estimate" (numbers that share their decimals with the
    other such columns), "statistic", "p", "df", "int", "text", or "right" (text that is set to
    the right). The default follows the dtype. True shows as "yes", False as blank.
    """

    title: str
    frame: pd.DataFrame
    formats: Mapping[Any, str] = field(default_factory=dict)
    footnote: str = ""

    def columns(self) -> list[Column]:
        """Write every cell."""
        index = self.frame.index
        shown = []
        if index.name is not None or not pd.api.types.is_integer_dtype(index.dtype):
            for level, name in enumerate(index.names):
                cells = _cells(list(index.get_level_values(level)), "text")
                shown.append(Column(_text(name), cells, label=True))
        shared = (v for name, v in self.frame.items() if self.formats.get(name) == "estimate")
        estimates = [value for values in shared for value in values]
        for name, values in self.frame.items():
            style = self.formats.get(name) or _style(values.dtype)
            cells = _cells(list(values), style, estimates)
            shown.append(Column(_text(name), cells, right=style != "text"))
        return shown

    def remark(self) -> str:
        """Give the footnote, which always accounts for missing numbers."""
        gaps = any(column.right and "NA" in column.cells for column in self.columns())
        if gaps and "NA" not in self.footnote:
            return f"{one_line(self.footnote)} NA: not defined for that row.".strip()
        return one_line(self.footnote)
