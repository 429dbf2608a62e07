"""The result of a covariance model."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.covariance import describe, plots
from spatialreg.covariance.common import CommonFitted
from spatialreg.covariance.coordinates import refuse_unknown
from spatialreg.covariance.estimate import Fit
from spatialreg.covariance.fitted import component_names
from spatialreg.covariance.function import Places
from spatialreg.covariance.own import describe as own_describe
from spatialreg.covariance.own import plots as own_plots
from spatialreg.covariance.own.estimate import OwnFit
from spatialreg.covariance.own.fitted import OwnFitted
from spatialreg.errors import SpatialRegError, plural, warn
from spatialreg.report.content import Panel, Story, Summary
from spatialreg.results.base import Coefficients, Draw, HeldOut, Prediction, Result, fingerprint
from spatialreg.saved import saved


@saved("covariance")
class CovarianceResult(Result):
    """A fitted covariance function.

    `params` holds the terms of the mean, then the variances of up to five leading components,
    summed over the points. With ``times="own"`` it ends with ``noise``, the variance of a single
    value about its replicate's curve, and the points are a grid over the times.

    Examples
    --------
    >>> res = sr.fit("sst ~ cov(month, by=year)", sr.datasets.load("elnino"))
    >>> res.correlation([1, 6, 12]).shape
    (3, 3)
    """

    _no_likelihood = (
        "At common times the covariance is a least-squares projection, which assumes no "
        "distribution. Compare fits of the same data by the criterion in glance()."
    )
    _likelihood_kind = "a full likelihood of curves, with BIC by the number of replicates"
    _fitted: CommonFitted | OwnFitted

    def __init__(self, model: Any, fit: Fit | OwnFit) -> None:
        super().__init__(model, fit)
        self._fitted = model._record(fit)
        if self._fitted.options.functions:  # A loaded fit may have been given other functions.
            self._fitted.process.check_functions()

    @property
    def nobs(self) -> int:
        """The number of values used."""
        return self._fitted.nobs

    @property
    def fittedvalues(self) -> Any:
        """Each replicate's smooth curve where it was seen, in the shape of the input.

        That is the mean plus its projection on the basis, or with own times its best linear
        prediction.
        """
        return self._fitted.layout.fitted(self._fitted.process)

    @property
    def resid(self) -> Any:
        """What `fittedvalues` leave of each value."""
        return self._fitted.layout.resid(self._fitted.process)

    @property
    def m(self) -> int:
        """The number of basis functions."""
        return self._fitted.m

    @property
    def basis(self) -> str:
        """The name of the basis; "custom" for your own functions."""
        return self._fitted.basis

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate: its basis and m, and its criterion, which is contrast + penalty.

        `dim` is the rank of its basis at the points. With own times the contrast is −2 times the
        log-likelihood, and the criterion is BIC.
        """
        return self._fitted.selection

    @property
    def llf(self) -> float:
        """The log-likelihood, with own times."""
        return self._fitted.llf if isinstance(self._fitted, OwnFitted) else super().llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, with own times. It counts a covariance of the fitted rank."""
        return self._fitted.aic if isinstance(self._fitted, OwnFitted) else super().aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with own times. Its sample size is the number of replicates."""
        return self._fitted.bic if isinstance(self._fitted, OwnFitted) else super().bic

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a careful reader must know."""
        found = self._fitted
        if isinstance(found, OwnFitted):
            remarks = own_describe.remarks(found)
        else:
            remarks = describe.remarks(found)
        return (*found.layout.notes, *self._warnings(), *remarks)

    def _warnings(self) -> list[str]:
        if isinstance(self._fitted, OwnFitted):
            return own_describe.warnings(self._fitted)
        return describe.warnings(self._fitted)

    @property
    def mean(self) -> pd.Series:
        """The mean at each point, with any terms at their average there."""
        return pd.Series(self._fitted.mean, self._fitted.labels, name=self._fitted.layout.response)

    @property
    def psi(self) -> pd.DataFrame:
        """Ψ̂, the m × m covariance of the coefficients of the basis functions."""
        psi = self._fitted.psi
        index = pd.RangeIndex(1, self.m + 1, name="function")
        return pd.DataFrame((psi + psi.T) / 2, index, index)

    @property
    def components(self) -> pd.DataFrame:
        """The eigenfunctions at the points, each of unit length: points × components.

        ``attrs["variance"]`` and ``attrs["share"]`` map each to its variance, and to its share
        of the total, which includes any noise.
        """
        values, vectors = self._fitted.spectrum
        names = component_names(len(values))
        frame = pd.DataFrame(vectors, self._fitted.labels, names, copy=True)
        frame.attrs["variance"] = dict(zip(names, values.tolist(), strict=True))
        frame.attrs["share"] = dict(zip(names, self._fitted.shares.tolist(), strict=True))
        return frame

    def _places(self, s: Any, t: Any) -> tuple[Places, Places, pd.Index, pd.Index]:
        found = self._fitted
        system = found.layout.system
        if s is None and t is None:
            places = found.process.observed()
            return places, places, found.labels, found.labels
        first = found.coordinates if s is None else system.read(s)
        second = first if t is None else system.read(t)
        for values in (first, second):
            refuse_unknown(values)
            if not len(values):
                raise SpatialRegError("No points were given. Give one row for each.")
        most = limits.COVARIANCE_POINTS**2
        limits.check("pairs of points", len(first) * len(second), most, "Ask for fewer points.")
        both = found.layout.locate(found.process, first if t is None else np.r_[first, second])
        left, right = (both, both) if t is None else (both[: len(first)], both[len(first) :])
        return left, right, system.labels(first), system.labels(second)

    def covariance(self, s: Any = None, t: Any = None) -> pd.DataFrame:
        """Evaluate the covariance between two sets of points.

        Parameters
        ----------
        s, t : array_like or DataFrame, optional
            One row a point. A frame's coordinates are found by name. By default `s` is the
            observed points, and `t` is `s`.

        Returns
        -------
        DataFrame
            σ̂(s, t), labelled by the coordinates. With own times it is that of the smooth curves,
            without the noise unless ``shrink=True``.

        Warns
        -----
        SpatialRegWarning
            If a place lies where the observed points do not determine the basis.
        """
        left, right, index, columns = self._places(s, t)
        return pd.DataFrame(self._fitted.process.kernel.matrix(left, right), index, columns)

    def correlation(self, s: Any = None, t: Any = None) -> pd.DataFrame:
        """Evaluate the correlation between two sets of points, given as for `covariance`."""
        left, right, index, columns = self._places(s, t)
        kernel = self._fitted.process.kernel
        variances = [kernel.variances(left), kernel.variances(right)]
        least = 1e-20 * self._fitted.variances.max()
        if nil := max(int((v <= least).sum()) for v in variances):
            warn(f"The variance is zero at {plural(nil, 'place')}, so correlations there are NaN.")
        scale = np.outer(*(np.sqrt(np.where(v > least, v, np.nan)) for v in variances))
        return pd.DataFrame(np.clip(kernel.matrix(left, right) / scale, -1, 1), index, columns)

    def predict(self, newdata: Any = None, **options: Any) -> Any:
        """Complete partly observed replicates. Observed values come back as they are.

        Parameters
        ----------
        newdata : DataFrame or array_like, optional
            For a formula, rows with the coordinates, the ``by`` column and any terms, and a
            response that is missing where it is to be predicted. For arrays, replicates × points
            with NaN there; the labels of a Series, DataFrame or xarray are matched to the fit's.
            The default is the data of the fit. With own times, a replicate of the fit that has
            no value in these rows is predicted from its visits in the fit.

        Returns
        -------
        Series, DataFrame, xarray or array
            One value for each in `newdata`. A Dask array stays lazy.
        """
        if options:
            return super().predict(newdata, **options)
        return self._fitted.layout.predict(self._fitted.process, self._coefficients(), newdata)

    def _predict(self, newdata: Any) -> Prediction:  # type: ignore[override]
        return self._fitted.layout.prediction(self._fitted.process, self._coefficients(), newdata)

    def _coefficients(self) -> Coefficients:
        return self._fitted.coefficients

    def _simulate(self, n: int, rng: np.random.Generator) -> np.ndarray:
        self._need_memory("simulate()")
        return self._fitted.layout.simulate(self._fitted.process, n, rng)

    def _resample(self, rng: np.random.Generator) -> Draw:
        estimates, m = self._fitted.refit(rng)
        return Draw(estimates[:, None], (m,))

    def _held_out(self, always: bool) -> HeldOut | None:
        if self._is_lazy() or not (always or self._fitted.refits_quickly):
            return None
        return self._fitted.held_out()

    def _rows(self) -> Hashable:
        found = self._fitted
        return fingerprint(found.visits.y if isinstance(found, OwnFitted) else found.variances)

    def _glance(self) -> dict[str, Any]:
        return self._fitted.glance()

    def _summary(self) -> Summary:
        if isinstance(self._fitted, OwnFitted):
            return own_describe.summary(self._fitted, self.notes)
        return describe.summary(self._fitted, self.notes)

    def _story(self) -> Story:
        if isinstance(self._fitted, OwnFitted):
            return own_describe.story(self._fitted)
        return describe.story(self._fitted, self.notes)

    def _panels(self) -> list[Panel]:
        if isinstance(self._fitted, OwnFitted):
            return own_plots.panels(self._fitted)
        return plots.panels(self._fitted)
