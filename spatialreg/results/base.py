"""The members that every result has."""

from __future__ import annotations

import hashlib
import inspect
import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.blocks import is_lazy
from spatialreg.errors import NotAvailableError, SpatialRegError, check_choice, check_integer
from spatialreg.report.content import Panel, Source, Story, Summary
from spatialreg.report.figures import figure_of
from spatialreg.results.bootstrap import Bootstrap, Draw, refit
from spatialreg.results.call import as_code, data_comment
from spatialreg.results.inference import Coefficients, Test, wald
from spatialreg.results.prediction import Prediction, per_row
from spatialreg.results.restrictions import read_restrictions
from spatialreg.results.saving import rebuild, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Coefficients", "Draw", "Prediction", "Result", "fingerprint", "generator"]


def fingerprint(*arrays: Any) -> str:
    """Digest aligned arrays, one entry or row an observation, whatever the order of the rows."""
    digest = hashlib.sha256()
    columns = [pd.DataFrame(np.asarray(array).reshape(len(array), -1)) for array in arrays]
    if len({len(frame) for frame in columns}) == 1:
        columns = [pd.concat(columns, axis=1, ignore_index=True)]
    for frame in columns:
        digest.update(np.sort(pd.util.hash_pandas_object(frame, index=False).to_numpy()).tobytes())
    return digest.hexdigest()


def generator(seed: Any) -> np.random.Generator:
    """Turn a user's `seed=` into a generator."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(seed)
    return np.random.default_rng(check_integer("seed", seed))


class Result(ABC):
    """A fitted model. A method supplies the abstract members, and the rest follow from them."""

    _model_class: ClassVar[Any]
    _no_likelihood: str = "This method maximises no likelihood."

    def __init__(self, model: Any, fit: Any) -> None:
        self.model = model
        self._fit = fit

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of observations used."""

    @property
    @abstractmethod
    def fittedvalues(self) -> Any:
        """The fitted value of each row used, under the input's index."""

    @property
    @abstractmethod
    def resid(self) -> Any:
        """The response less the fitted value."""

    @property
    @abstractmethod
    def m(self) -> int:
        """The complexity that was chosen."""

    @property
    @abstractmethod
    def selection(self) -> pd.DataFrame:
        """Every candidate, with its `m`, `dim`, `criterion` (lower is better) and `selected`."""

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """What a careful reader must know."""

    @abstractmethod
    def _coefficients(self) -> Coefficients: ...

    @abstractmethod
    def _glance(self) -> dict[str, Any]: ...

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _story(self) -> Story: ...

    @abstractmethod
    def _panels(self) -> list[Panel]: ...

    @abstractmethod
    def _predict(self, newdata: Any, *args: Any, **options: Any) -> Prediction: ...

    @abstractmethod
    def _simulate(self, n: int, rng: np.random.Generator) -> np.ndarray: ...

    @abstractmethod
    def _resample(self, rng: np.random.Generator) -> Draw: ...

    @abstractmethod
    def _rows(self) -> Hashable:
        """Fingerprint the rows and responses on which the likelihood rests."""

    def _choices(self) -> Sequence[Hashable]:
        """List the choices that a bootstrap reports even if no refit makes them."""
        return ()

    def _cautions(self) -> Sequence[str]:
        return self.notes

    def _code(self) -> str:
        return as_code(self.model.call, self._model_class)

    def _provenance(self) -> Source:
        return Source(data_comment(self.model.call))

    def _per_row(self, values: Any, index: pd.Index) -> Any:
        return per_row(values, index, self._coefficients().responses)

    def _is_lazy(self) -> bool:
        call = self.model.call
        return any(is_lazy(data) for data in (call.table, *call.arrays.values()))

    def _need_memory(self, member: str) -> None:
        if self._is_lazy():
            raise NotAvailableError(
                f"{member} needs the data in memory, and this fit read a Dask collection. Fit a "
                "computed sample of it instead, or keep tidy() and report()."
            )

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        raise NotAvailableError(f"llf is not available. {self._no_likelihood}")

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        raise NotAvailableError(f"aic is not available. {self._no_likelihood}")

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        raise NotAvailableError(f"bic is not available. {self._no_likelihood}")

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

    def glance(self) -> pd.DataFrame:
        """Give the figures of the whole fit, in one row."""
        return pd.DataFrame([self._glance()])

    def summary(self) -> Summary:
        """Summarise the fit. Print it, or use ``as_text``, ``as_html`` or ``as_latex``."""
        return self._summary()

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

    def get_prediction(self, newdata: Any = None, **options: Any) -> Prediction:
        """Predict with standard errors; ``summary_frame(alpha)`` of the outcome has intervals.

        Parameters
        ----------
        newdata : DataFrame, mapping or path, optional
            The rows to predict. The default is the data of the fit.
        **options
            The method's own, such as ``coords``, ``w`` and ``kind`` for a regression.
        """
        try:
            inspect.signature(self._predict).bind(newdata, **options)
        except TypeError as error:
            known = list(inspect.signature(self._predict).parameters)
            raise SpatialRegError(
                f"predict() {error}. For this method it takes: {', '.join(known)}."
            ) from None
        return self._predict(newdata, **options)

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        """Predict one value a row and response. The arguments are those of `get_prediction`."""
        return self.get_prediction(newdata, **options).predicted_mean

    def simulate(self, n: int = 1, seed: Any = None) -> np.ndarray:
        """Draw `n` data sets from the fit, as an array n × rows (× responses).

        `seed` is a whole number or a NumPy generator.
        """
        n = check_integer("n", n, 1)
        size = n * self.nobs * len(self._coefficients().responses)
        limits.check("simulated values", size, limits.ARRAY_VALUES, "Ask for fewer draws at once.")
        return self._simulate(n, generator(seed))

    def bootstrap(
        self, n: int = 200, seed: Any = None, *, progress: bool | None = None
    ) -> Bootstrap:
        """Refit on resampled data, making the selection anew each time.

        Parameters
        ----------
        n : int
            The number of refits.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same refits.
        progress : bool, optional
            Whether to show a bar. By default it shows on a terminal or in a notebook.

        Returns
        -------
        Bootstrap
            With ``params`` (the draws), ``conf_int(alpha)`` and ``frequencies``.
        """
        self._need_memory("bootstrap()")
        n, found = check_integer("n", n, 1), self._coefficients()
        size = n * max(1, found.estimate.size)
        limits.check("bootstrap estimates", size, limits.ARRAY_VALUES, "Ask for fewer refits.")
        draws, failures = refit(self._resample, n, generator(seed), progress)
        return Bootstrap(found, draws, self._choices(), failures, len(self.selection) > 1)

    def plot(self, kind: str | None = None) -> Figure:
        """Draw the result's figures, or those of one `kind`, in a Matplotlib figure."""
        panels = self._panels()
        if kind is not None:
            check_choice("kind", kind, list(dict.fromkeys(panel.kind for panel in panels)))
        return figure_of([panel for panel in panels if kind in (None, panel.kind)])

    def report(
        self,
        path: str | os.PathLike[str],
        title: str | None = None,
        template: str | os.PathLike[str] | None = None,
    ) -> Path:
        """Write one self-contained HTML file, and return its path. See `spatialreg.report`."""
        from spatialreg.report.page import report

        return report(self, path, title, template)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit and its data to one file for `spatialreg.load`, and return its path."""
        self._need_memory("save()")
        return save(self, path)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Travel between processes as the call and the fit: cached factorisations cannot."""
        if self._is_lazy():
            return super().__reduce_ex__(protocol)
        return rebuild, (type(self), self.model.call, self._fit)

    def __repr__(self) -> str:
        formula = self.model.call.formula
        source = f" of {formula!r}" if formula else ""
        return f"<{type(self).__name__}{source}: m={self.m}, nobs={self.nobs}. See summary().>"
