"""The members of a result that follow from its coefficients, under statsmodels' names."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.errors import NotAvailableError
from spatialreg.results.contrasts import TTest
from spatialreg.results.inference import Coefficients, FTest, Test, wald, wald_f
from spatialreg.results.restrictions import read_restrictions


@dataclass(frozen=True)
class MeanSize:
    """How much of the data the mean of one response uses up.

    `df` counts its coefficients, with the constant and the effective degrees of freedom of
    penalised terms. `rsquared` is given, by response, if the rows are modelled as independent.
    """

    df: float
    constant: bool
    rsquared: Any = None


class Estimates(ABC):
    """Estimates with their uncertainty, and tests on them."""

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of observations used."""

    @abstractmethod
    def _coefficients(self) -> Coefficients: ...

    def _mean_size(self) -> MeanSize | None:
        """Measure the mean, where the method is a regression."""
        return None

    @property
    def params(self) -> Any:
        """The estimates: a Series by term, or terms × responses if there are several."""
        found = self._coefficients()
        return found.by_term(found.estimate)

    @property
    def bse(self) -> Any:
        """The standard errors, shaped as `params`."""
        found = self._coefficients()
        return found.by_term(found.std_error)

    @property
    def tvalues(self) -> Any:
        """The t or z statistics, shaped as `params`."""
        found = self._coefficients()
        return found.by_term(found.statistic)

    @property
    def pvalues(self) -> Any:
        """The two-sided p-values, shaped as `params`."""
        found = self._coefficients()
        return found.by_term(found.p_value)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the 1 − alpha intervals in columns 0 and 1, by term or by (response, term)."""
        found = self._coefficients()
        ends = np.column_stack([end.T.ravel() for end in found.limits(alpha)])
        return pd.DataFrame(ends, index=found.labels())

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the estimates, by term or by (response, term)."""
        found = self._coefficients()
        return pd.DataFrame(found.cov, index=found.labels(), columns=found.labels(), copy=True)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the estimates under broom's names, one row a response and term."""
        found = self._coefficients()
        low, high = found.limits(alpha)
        figures = {
            "estimate": found.estimate,
            "std_error": found.std_error,
            "statistic": found.statistic,
            "p_value": found.p_value,
            "conf_low": low,
            "conf_high": high,
        }
        labels = {
            "response": [response for response in found.responses for _ in found.terms],
            "term": list(found.terms) * len(found.responses),
        }
        return pd.DataFrame(labels | {name: v.T.ravel() for name, v in figures.items()})

    def wald_test(self, restrictions: Any) -> Test:
        """Test linear restrictions on the coefficients.

        Parameters
        ----------
        restrictions : str, list of str, matrix or (matrix, values)
            Such as ``"x1 = x2"`` or ``"x1 = 0, x2 + 2 * x3 = 1"``. With several responses,
            ``no2:x1`` is one coefficient, and a bare ``x1`` stands for each response in turn.

        Returns
        -------
        Test
            With ``statistic``, ``pvalue`` and ``df``: F where the summary has t values, else χ².
        """
        found = self._coefficients()
        return wald(found, *read_restrictions(restrictions, found.terms, found.responses))

    def f_test(self, restrictions: Any) -> FTest:
        """Test linear restrictions together, by the F statistic.

        Parameters
        ----------
        restrictions : str, list of str, matrix or (matrix, values)
            As for `wald_test`.

        Returns
        -------
        FTest
            With ``fvalue``, ``pvalue``, ``df_num`` and ``df_denom``. Where the summary has z
            values, the denominator has `df_resid` degrees of freedom, as in statsmodels, or
            infinitely many if the method has no `df_resid`.
        """
        found = self._coefficients()
        if np.isinf(found.df).all() and self._mean_size() is not None:
            found = replace(found, df=self.df_resid)
        return wald_f(found, *read_restrictions(restrictions, found.terms, found.responses))

    def t_test(self, restrictions: Any) -> TTest:
        """Estimate linear combinations of the coefficients, and test each by itself.

        Parameters
        ----------
        restrictions : str, list of str, matrix or (matrix, values)
            As for `wald_test`: ``"x1 - x2"``, or ``"x1 = 1, x2 + x3 = 0"`` for two tests.

        Returns
        -------
        TTest
            With ``effect``, ``sd``, ``tvalue``, ``pvalue``, ``conf_int(alpha)`` and
            ``summary_frame(alpha)``. The statistic is t or z, as in the summary.
        """
        found = self._coefficients()
        matrix, target, _ = read_restrictions(restrictions, found.terms, found.responses)
        return TTest(found, matrix, target)

    def _measured(self, member: str) -> MeanSize:
        size = self._mean_size()
        if size is None:
            raise NotAvailableError(
                f"{member} belongs to regressions, and this method models a covariance. See "
                "glance() for its figures."
            )
        return size

    @property
    def df_model(self) -> float:
        """The degrees of freedom of each response's mean, without the constant.

        A penalised term counts by its effective degrees of freedom.
        """
        size = self._measured("df_model")
        return float(size.df - size.constant)

    @property
    def df_resid(self) -> float:
        """The number of rows, less `df_model` and one for a constant."""
        return float(self.nobs - self._measured("df_resid").df)

    @property
    def rsquared_adj(self) -> Any:
        """R-squared adjusted for `df_model`, by response. Only for independent rows."""
        size = self._measured("rsquared_adj")
        if size.rsquared is None:
            raise NotAvailableError(
                'rsquared_adj belongs to spatial="none": no count of coefficients corrects an '
                "R-squared that uses the other sites' responses. See cross_validate()."
            )
        return 1 - (1 - size.rsquared) * (self.nobs - size.constant) / self.df_resid
