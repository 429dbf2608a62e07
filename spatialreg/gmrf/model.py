"""The model: a trend, and a Gaussian Markov random field whose neighbourhood the data choose."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialreg import progress as bars
from spatialreg.data.tables import as_table
from spatialreg.errors import SpatialRegError, check_flag, warn
from spatialreg.formula import build_design, parse
from spatialreg.gmrf import notes
from spatialreg.gmrf.calibration import calibrate
from spatialreg.gmrf.contrast import Moments
from spatialreg.gmrf.estimate import Estimate, estimate
from spatialreg.gmrf.gridded import ArraySource
from spatialreg.gmrf.options import NAMES, read_options
from spatialreg.gmrf.results import Fit, GMRFResult
from spatialreg.gmrf.sources import Source
from spatialreg.gmrf.tabular import TableSource
from spatialreg.results.call import Call


class GMRF:
    """A stationary Gaussian field on a lattice: X[s] = Σ θ[h] X[s + h] + ε[s].

    Parameters
    ----------
    field : array
        A NumPy, masked, xarray or Dask array with one to three spatial axes. NaN and masked
        cells are missing. For a long table, use `from_formula` or `spatialreg.fit`.
    m : int or "auto"
        The neighbourhood: the offsets within the m-th smallest distance.
    max_m : int, optional
        The largest candidate. The default is 20, or as many as the field allows.
    isotropic : bool
        Whether offsets that are images under the symmetries of the square share one θ.
    torus : bool
        Whether the field wraps round at its edges.
    criterion : {"slope", "aic", "bic"}
        Least squares with the slope heuristic, or, on a torus, maximum likelihood.
    penalty : float, optional
        A fixed constant K for the penalty K·d/N, in the squared units of the field.
    bound : float, optional
        An upper limit ρ on 1 - Σ θ[h] cos(h·ω).
    demean : bool
        Whether the mean is estimated and removed. If not, it is known to be zero.
    replicate_axis : int or str, optional
        The axis, or xarray dimension, along which the array holds independent fields.
    progress : bool, optional
        Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Examples
    --------
    >>> result = GMRF(np.random.default_rng(0).normal(size=(40, 40)), m=1).fit()
    >>> list(result.params.index)
    ['Intercept', 'theta[1,0]', 'theta[0,1]']
    """

    def __init__(
        self,
        field: Any,
        *,
        m: int | str = "auto",
        max_m: int | None = None,
        isotropic: bool = False,
        torus: bool = False,
        criterion: str = "slope",
        penalty: float | None = None,
        bound: float | None = None,
        demean: bool = True,
        replicate_axis: int | str | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> None:
        values = (m, max_m, isotropic, torus, criterion, penalty, bound)
        given = dict(zip(NAMES, values, strict=True))
        self._options = read_options(given | unknown)
        self._progress = progress
        source = ArraySource(field, replicate_axis, check_flag("demean", demean))
        self._source: Source = source
        given |= {"demean": demean, "replicate_axis": source.replicate_axis}
        self.call = Call(options=given, arrays={"field": source.array})

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> GMRF:
        """Build the model of a formula such as ``"yield ~ variety + gmrf(row, col)"``.

        The arguments are those of `spatialreg.fit`. The options go inside ``gmrf()``, where
        ``by=`` names the column of replicates.
        """
        parsed = parse(formula)
        if parsed.method != "gmrf":
            raise SpatialRegError(
                f"{parsed.text!r} has no gmrf() term. Add one, as in 'z ~ gmrf(row, col)', or use "
                "sr.fit, which picks the method."
            )
        term = parsed.specials[0]
        model = cls.__new__(cls)
        model._options = read_options(term.options(NAMES, context))
        model._progress = progress
        design = build_design(parsed, as_table(data), missing=missing, context=context, gaps=True)
        model._source = TableSource(design, term, model._options.torus)
        model.call = Call(parsed.text, design.table, {"missing": missing}, design.context)
        return model

    @classmethod
    def _from_call(cls, call: Call) -> GMRF:
        if call.formula is None:
            return cls(call.arrays["field"], **call.options)
        return cls.from_formula(call.formula, call.table, context=call.context, **call.options)

    def fit(self) -> GMRFResult:
        """Remove the trend, choose the neighbourhood and estimate θ."""
        source = self._source
        with bars.showing(self._progress):
            beta, found, moments = self._estimate(source.values())
            calibrated = calibrate(source, self._options, found, moments)
        if not found.converged:
            warn(notes.NOT_CONVERGED)
        remarks = notes.on_fit(source, self._options, found, calibrated)
        fit = Fit(
            source.response, source.axes, beta, calibrated.beta_cov, found, calibrated.law, remarks
        )
        return GMRFResult(self, fit)

    def _estimate(self, values: Any) -> tuple[np.ndarray, Estimate, Moments]:
        beta, field, mean = self._source.detrend(values)
        return beta, *estimate(field, mean, self._source.observed, self._options)


GMRFResult._model_class = GMRF
