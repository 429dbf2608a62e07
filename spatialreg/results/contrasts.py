"""Linear combinations of the coefficients, each with its own test."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spatialreg.report.content import Summary
from spatialreg.report.tables import Table
from spatialreg.results.inference import (
    Coefficients,
    check_rows,
    critical_value,
    least_df,
    two_sided_p,
)


def _hypothesis(weights: np.ndarray, target: float, names: Sequence[str]) -> str:
    """Write one row of R b = r."""
    parts = []
    for position in np.flatnonzero(weights).tolist():
        weight = weights[position]
        factor = "" if abs(weight) == 1 else f"{abs(weight):.6g} * "
        parts.append(f"{'-' if weight < 0 else '+'} {factor}{names[position]}")
    return f"{' '.join(parts).removeprefix('+ ')} = {target + 0.0:.6g}"


def _variance(weights: np.ndarray, cov: np.ndarray) -> float:
    """Compute w' V w without the terms that it does not touch, which may lack a variance."""
    used = np.flatnonzero(weights)
    variance = weights[used] @ cov[np.ix_(used, used)] @ weights[used]
    return variance if variance > 0 else np.nan


class TTest:
    """The outcome of ``t_test``. Each array has one entry for each restriction.

    Attributes
    ----------
    effect, sd : ndarray
        The estimate of the combination, and its standard error.
    tvalue, pvalue : ndarray
        The t or z statistic for its stated value, and the two-sided p-value.
    df : ndarray
        The least degrees of freedom of the coefficients in it; infinite for z.
    """

    def __init__(self, coefficients: Coefficients, matrix: np.ndarray, target: np.ndarray) -> None:
        check_rows(matrix)
        names = [
            name if isinstance(name, str) else ":".join(name) for name in coefficients.labels()
        ]
        self._nulls = [_hypothesis(*pair, names) for pair in zip(matrix, target, strict=True)]
        self.effect = matrix @ coefficients.estimate.T.ravel()
        self.sd = np.sqrt([_variance(row, coefficients.cov) for row in matrix])
        self.df = np.array([least_df(coefficients, row[None]) for row in matrix], dtype=float)
        self.tvalue = (self.effect - target) / self.sd
        self.pvalue = two_sided_p(self.tvalue, self.df)

    @property
    def statistic(self) -> np.ndarray:
        """Another name for `tvalue`."""
        return self.tvalue

    def conf_int(self, alpha: float = 0.05) -> np.ndarray:
        """Give the 1 − alpha interval of each combination, as restrictions × 2."""
        reach = critical_value(alpha, self.df) * self.sd
        return np.column_stack([self.effect - reach, self.effect + reach])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the tests and the 1 − alpha intervals, under statsmodels' column names."""
        letter = "z" if np.isinf(self.df).all() else "t"
        names = ["coef", "std err", letter, f"P>|{letter}|", "Conf. Int. Low", "Conf. Int. Upp."]
        values = [self.effect, self.sd, self.tvalue, self.pvalue, self.conf_int(alpha)]
        return pd.DataFrame(np.column_stack(values), index=self._nulls, columns=names)

    def summary(self) -> Summary:
        """Give the tests and the 95% intervals as a table to print."""
        frame = self.summary_frame()
        letter = frame.columns[2]
        heads = ["Estimate", "Std. Error", f"{letter} value", f"Pr(>|{letter}|)", "2.5%", "97.5%"]
        formats = dict.fromkeys(heads, "estimate") | {heads[2]: "statistic", heads[3]: "p"}
        table = Table("", frame.set_axis(heads, axis=1), formats)
        return Summary("Tests of linear combinations", None, tables=[table])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
