"""The parts from which a method builds its summary."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

import numpy as np
import pandas as pd

from spatialreg.report.content import Summary
from spatialreg.report.tables import Table, number, p_value
from spatialreg.results.inference import Coefficients

__all__ = [
    "STAR_CODES",
    "Summary",
    "Table",
    "coefficient_tables",
    "likelihood_fact",
    "number",
    "p_value",
    "stars",
]

STAR_CODES = "Signif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


class _Estimated(Protocol):
    def _coefficients(self) -> Coefficients: ...


class _WithLikelihood(Protocol):
    @property
    def llf(self) -> float: ...

    @property
    def aic(self) -> float: ...

    @property
    def bic(self) -> float: ...


def stars(p: float) -> str:
    """Give R's significance code."""
    return next((code for level, code in _STARS if p < level), "")


def likelihood_fact(result: _WithLikelihood) -> tuple[str, str]:
    """Give the summary's line on the likelihood."""
    return "Log-likelihood", f"{result.llf:.2f} (AIC {result.aic:.2f}, BIC {result.bic:.2f})"


def coefficient_tables(
    result: Coefficients | _Estimated,
    terms: Iterable[str] | None = None,
    title: str = "Coefficients",
    codes: bool = True,
) -> list[Table]:
    """Tabulate the coefficients as R does, one table a response, and none if there is no term.

    With `codes`, the last table explains the stars.
    """
    found = result if isinstance(result, Coefficients) else result._coefficients()
    position = {term: row for row, term in enumerate(found.terms)}
    names = list(found.terms if terms is None else terms)
    if not names:
        return []
    rows = [position[name] for name in names]
    df = found.each_df[rows]
    letter = "z" if np.isinf(df).all() else "t"
    figures = {
        "Estimate": found.estimate,
        "Std. Error": found.std_error,
        **({"df": found.each_df} if np.unique(df[~np.isnan(df)]).size > 1 else {}),
        f"{letter} value": found.statistic,
        f"Pr(>|{letter}|)": found.p_value,
    }
    formats = {f"{letter} value": "statistic", f"Pr(>|{letter}|)": "p", "": "text"}
    formats |= {"Estimate": "estimate", "Std. Error": "estimate", "df": "df"}
    tables = []
    for column, response in enumerate(found.responses):
        frame = pd.DataFrame({k: v[rows, column] for k, v in figures.items()}, index=names)
        remarks = [STAR_CODES] if codes and column == len(found.responses) - 1 else []
        if frame.isna().any(axis=None):
            remarks.insert(0, "NA: this term has no standard error.")
        frame[""] = [stars(p) for p in frame.iloc[:, -1]]
        heading = title if len(found.responses) == 1 else f"{title} for {response}"
        tables.append(Table(heading, frame, formats, " ".join(remarks)))
    return tables
