"""Coefficients with their uncertainty, and tests on them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatialreg.errors import SpatialRegError, check_number
from spatialreg.report.tables import number, p_phrase
from spatialreg.report.text import paragraph

_RANK_TOLERANCE = 1e-13


def critical_value(alpha: float, df: Any) -> Any:
    """Give the two-sided critical value of Student's t, or of the normal if `df` is infinite."""
    tail = check_number("alpha", alpha, 0, 1) / 2
    normal = np.isinf(df)
    return -np.where(normal, special.ndtri(tail), special.stdtrit(np.where(normal, 1, df), tail))


def two_sided_p(statistic: Any, df: Any) -> Any:
    """Give the two-sided p-value from the lower tail, which keeps its precision."""
    low = -np.abs(statistic)
    normal = np.isinf(df)
    return 2 * np.where(normal, special.ndtr(low), special.stdtr(np.where(normal, 1, df), low))[()]


@dataclass(frozen=True, repr=False)
class Test:
    """The outcome of a test.

    Attributes
    ----------
    name, null : str
        The test, and the hypothesis that it tests.
    statistic, pvalue : float
        The test statistic, and its p-value.
    df : number, pair or None
        The degrees of freedom; for an F test, those of the numerator and the denominator.
    """

    __test__ = False

    name: str
    null: str
    statistic: float
    pvalue: float
    df: Any = None

    def __repr__(self) -> str:
        figures = f"statistic = {number(self.statistic)}, "
        if self.df is not None:
            figures += f"df = {' and '.join(f'{df:.10g}' for df in np.atleast_1d(self.df))}, "
        figures += p_phrase(self.pvalue, "p-value")
        return "\n".join([*paragraph(self.name), *paragraph(self.null, "H0: "), figures])


class FTest(Test):
    """A `Test` by the F statistic, which has statsmodels' names too."""

    @property
    def fvalue(self) -> float:
        """The F statistic."""
        return self.statistic

    @property
    def df_num(self) -> int:
        """The number of independent restrictions."""
        return self.df[0]

    @property
    def df_denom(self) -> float:
        """The degrees of freedom of the denominator."""
        return self.df[1]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Estimates, terms × responses, and their covariance, one response after another.

    `df` is that of the t distribution, and infinite where the statistic is z. It is one number,
    or an array terms × responses. `joint_excess`, if given, computes what a test of several
    restrictions adds to the covariance.
    """

    terms: tuple[str, ...]
    responses: tuple[str, ...]
    estimate: np.ndarray
    cov: np.ndarray
    df: float | np.ndarray = math.inf
    joint_excess: Callable[[], np.ndarray] | None = None

    @property
    def each_df(self) -> np.ndarray:
        """The degrees of freedom of each coefficient, terms × responses."""
        return np.broadcast_to(self.df, self.estimate.shape)

    @property
    def std_error(self) -> np.ndarray:
        variance = np.diag(self.cov).reshape(len(self.responses), len(self.terms)).T
        return np.sqrt(np.where(variance >= 0, variance, np.nan))

    @property
    def statistic(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.estimate / self.std_error

    @property
    def p_value(self) -> np.ndarray:
        return two_sided_p(self.statistic, self.df)

    def limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Give the lower and upper ends of the 1 − alpha intervals."""
        reach = critical_value(alpha, self.df) * self.std_error
        return self.estimate - reach, self.estimate + reach

    def labels(self) -> pd.Index:
        """Name the rows of `cov`."""
        if len(self.responses) == 1:
            return pd.Index(list(self.terms))
        pairs = [list(self.responses), list(self.terms)]
        return pd.MultiIndex.from_product(pairs, names=["response", "term"])

    def by_term(self, values: np.ndarray) -> Any:
        """Label terms × responses values; with one response they make a Series."""
        if len(self.responses) == 1:
            return pd.Series(values[:, 0], index=list(self.terms), copy=True)
        return pd.DataFrame(values, list(self.terms), list(self.responses), copy=True)


def _independent(matrix: np.ndarray, target: np.ndarray, scale: np.ndarray) -> list[int]:
    """Find the restrictions that the earlier ones do not imply."""
    rows = matrix * np.where(scale > 0, scale, 1.0)
    lengths = np.linalg.norm(rows, axis=1)
    rows = rows / lengths[:, None]
    target = target / lengths
    if np.linalg.matrix_rank(rows) == len(rows):
        return list(range(len(rows)))
    kept: list[int] = []
    for row in range(len(rows)):
        if np.linalg.matrix_rank(rows[[*kept, row]]) > len(kept):
            kept.append(row)
    solution = np.linalg.lstsq(rows[kept], target[kept], rcond=None)[0]
    if np.abs(rows @ solution - target).max() > 1e-9 * np.abs(target).max():
        raise SpatialRegError("The restrictions contradict each other. Remove one of them.")
    return kept


def _quadratic_form(gap: np.ndarray, cov: np.ndarray) -> float:
    """Compute gap' cov⁻¹ gap, whatever the units."""
    variance = np.diag(cov)
    if np.isfinite(cov).all() and (variance > 0).all():
        scale = np.sqrt(variance)
        values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
        if values[0] > _RANK_TOLERANCE * values[-1]:
            return float(np.sum((vectors.T @ (gap / scale)) ** 2 / values))
    raise SpatialRegError(
        "The covariance of these restrictions is singular or not known, so they cannot be tested "
        "together. Test fewer of them, and see the result's notes."
    )


def least_df(coefficients: Coefficients, matrix: np.ndarray) -> float:
    """Give the least degrees of freedom of the coefficients that some restrictions touch."""
    return coefficients.each_df.T.ravel()[matrix.any(axis=0)].min().item()


def check_rows(matrix: np.ndarray) -> None:
    """Refuse a restriction on no coefficient."""
    if not matrix.any(axis=1).all():
        raise SpatialRegError("A restriction holds no coefficient. Write one such as 'x1 = x2'.")


def wald_f(coefficients: Coefficients, matrix: np.ndarray, target: np.ndarray, null: str) -> FTest:
    """Test R b = r by (R b − r)' (R V R')⁻¹ (R b − r), over the number of restrictions.

    The denominator has the least degrees of freedom of the coefficients that the test touches.
    """
    check_rows(matrix)
    df = least_df(coefficients, matrix)
    # Terms that the test does not touch may lack a variance.
    used = np.flatnonzero(matrix.any(axis=0))
    kept = _independent(matrix[:, used], target, coefficients.std_error.T.ravel()[used])
    matrix = matrix[kept][:, used]
    count = len(kept)
    gap = matrix @ coefficients.estimate.T.ravel()[used] - target[kept]
    cov = coefficients.cov
    if count > 1 and coefficients.joint_excess is not None:
        cov = cov + coefficients.joint_excess()
    form = _quadratic_form(gap, matrix @ cov[np.ix_(used, used)] @ matrix.T)
    p = special.chdtrc(count, form) if math.isinf(df) else special.fdtrc(count, df, form / count)
    return FTest("Wald F test", null, form / count, float(p), (count, df))


def wald(coefficients: Coefficients, matrix: np.ndarray, target: np.ndarray, null: str) -> Test:
    """Test R b = r: as F where b has t tests, and else as χ²."""
    test = wald_f(coefficients, matrix, target, null)
    if math.isfinite(test.df_denom):
        return test
    form = test.fvalue * test.df_num
    return Test("Wald chi-squared test", null, form, test.pvalue, test.df_num)
