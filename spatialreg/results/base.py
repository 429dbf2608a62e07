"""The members that every result has."""

from __future__ import annotations

import hashlib
import inspect
import os
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.blocks import is_lazy
from spatialreg.errors import NotAvailableError, SpatialRegError, check_integer
from spatialreg.report.content import HeldOut, Panel, Source, Story, Summary
from spatialreg.report.figures import chosen_figure
from spatialreg.report.page import report
from spatialreg.results.bootstrap import Bootstrap, Draw, refit
from spatialreg.results.call import as_code, data_comment
from spatialreg.results.comparison import overview
from spatialreg.results.estimates import Estimates, MeanSize
from spatialreg.results.inference import Coefficients
from spatialreg.results.model import register
from spatialreg.results.prediction import Prediction, per_row
from spatialreg.results.saving import rebuild, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "Coefficients",
    "Draw",
    "HeldOut",
    "MeanSize",
    "Prediction",
    "Result",
    "fingerprint",
    "generator",
]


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


class Result(Estimates):
    """A fitted model: what `spatialreg.fit` returns, whatever the method.

    Start with `summary`, `predict`, `plot` and `report`. Each method adds members of its own.

    Attributes
    ----------
    model : Regression, Selection, GMRF or Covariance
        The model that was fitted.
    """

    _model_class: ClassVar[Any]
    _no_likelihood: str = "This method maximises no likelihood."
    # Likelihoods are set side by side only if these words are the same.
    _likelihood_kind: str = "a full likelihood, with the variance not counted"

    def __init__(self, model: Any, fit: Any) -> None:
        self.model = model
        self._fit = fit
        register(model, self)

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

    def _held_out(self, always: bool) -> HeldOut | None:
        """Score predictions of rows left out of the fit: where that is cheap, or `always`."""
        return None

    @staticmethod
    def _overview(results: Sequence[Any], scores: Sequence[HeldOut | None]) -> Summary | None:
        return overview(results, scores)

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

    def glance(self) -> pd.DataFrame:
        """Give the figures of the whole fit, in one row."""
        return pd.DataFrame([self._glance()])

    def summary(self) -> Summary:
        """Summarise the fit. Print it, or use ``as_text``, ``as_html`` or ``as_latex``."""
        return self._summary()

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

        Parameters
        ----------
        n : int
            The number of data sets.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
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
        n = check_integer("n", n, 1)
        found = self._coefficients()
        size = n * max(1, found.estimate.size)
        limits.check("bootstrap estimates", size, limits.ARRAY_VALUES, "Ask for fewer refits.")
        draws, failures = refit(self._resample, n, generator(seed), progress)
        return Bootstrap(found, draws, self._choices(), failures, len(self.selection) > 1)

    def plot(self, kind: str | None = None) -> Figure:
        """Draw the figures of the report.

        Parameters
        ----------
        kind : str, optional
            Only those of one kind, such as "selection", "effects" or "residuals". The error
            for an unknown kind offers those that this fit has.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return chosen_figure(self._panels(), kind)

    def report(
        self,
        path: str | os.PathLike[str],
        title: str | None = None,
        template: str | os.PathLike[str] | None = None,
        *,
        cross_validate: bool | None = None,
    ) -> Path:
        """Write the findings, figures and tables as one self-contained HTML file.

        Parameters
        ----------
        path : path-like
            The file to write.
        title : str, optional
            The page's title. The default is the main finding.
        template : path-like, optional
            Your own Jinja2 template.
        cross_validate : bool, optional
            Whether to give a held-out score. By default it is given where it is cheap.

        Returns
        -------
        Path
            The file that was written.
        """
        return report(self, path, title, template, cross_validate=cross_validate)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit to one file, which `spatialreg.load` opens in every later release.

        Parameters
        ----------
        path : path-like
            The file to write, by custom with the extension ``.sreg``. It holds the columns that
            the fit used, so share it only with people who may see them.

        Returns
        -------
        Path
            The file that was written.
        """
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
