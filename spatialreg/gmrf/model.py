"""The model: a trend, and a stationary Gaussian field on a lattice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spatialreg import progress as bars
from spatialreg.data.tables import as_table
from spatialreg.errors import SpatialRegError, check_flag, warn
from spatialreg.formula import build_design, parse
from spatialreg.gmrf import notes
from spatialreg.gmrf.fitting import fit_field
from spatialreg.gmrf.gridded import ArraySource
from spatialreg.gmrf.options import NAMES, read_options
from spatialreg.gmrf.results import GMRFResult
from spatialreg.gmrf.sources import Source
from spatialreg.gmrf.tabular import TableSource
from spatialreg.results.call import Call
from spatialreg.results.model import Model


class GMRF(Model):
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
    law : {"auto", "ar1", "matern", "markov"}
        The covariance behind the trend and kriging. "auto" averages over the other three and
        their parameters. "ar1" and "matern" are plain REML fits with a nugget. "markov" is θ's
        own law, with the trend by least squares, and is the only one on a torus.
    demean : bool
        Whether the mean is estimated and removed. If not, it is known to be zero.
    replicate_axis : int or str, optional
        The axis, or xarray dimension, along which the array holds independent fields.
    progress : bool, optional
        Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Examples
    --------
    >>> import numpy as np
    >>> result = GMRF(np.random.default_rng(0).normal(size=(12, 12)), m=1).fit()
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
        law: str = "auto",
        demean: bool = True,
        replicate_axis: int | str | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> None:
        values = (m, max_m, isotropic, torus, criterion, penalty, bound, law)
        given = dict(zip(NAMES, values, strict=True))
        self._options = read_options(given | unknown)
        self._progress = progress
        mirror = self._options.law != "markov"
        source = ArraySource(field, replicate_axis, check_flag("demean", demean), mirror)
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
        ``by=`` names the column of replicates, such as trials. The other terms are the trend, and
        may include random intercepts such as ``(1|block)``.
        """
        parsed = parse(formula, context)
        if parsed.method != "gmrf":
            raise SpatialRegError(
                f"{parsed.text!r} has no gmrf() term. Add one, as in 'z ~ gmrf(row, col)', or use "
                "sr.fit, which picks the method."
            )
        term = parsed.specials[0]
        model = cls.__new__(cls)
        model._options = read_options(term.options(NAMES, context))
        model._progress = progress
        if parsed.penalized and model._options.law == "markov":
            raise SpatialRegError(
                f"{parsed.penalized[0].label} needs a trend by GLS, which law='markov' and "
                "torus=True do not have. Leave those out, or make the factor fixed with C()."
            )
        table = as_table(data, parsed.text)
        design = build_design(parsed, table, missing=missing, context=context, gaps=True)
        model._source = TableSource(design, term, model._options.torus)
        model.call = Call(parsed.text, design.table, {"missing": missing}, design.context)
        return model

    @classmethod
    def _from_call(cls, call: Call) -> GMRF:
        if call.formula is None:
            return cls(call.arrays["field"], **call.options)
        model = cls.from_formula(call.formula, call.table, context=call.context, **call.options)
        law = call.settings.get("gmrf.law", model._options.law)
        model._options = replace(model._options, law=law)
        return model

    def fit(self) -> GMRFResult:
        """Estimate the law and the trend, choose the neighbourhood and estimate θ.

        Returns
        -------
        GMRFResult
        """
        with bars.showing(self._progress):
            fit = fit_field(self._source, self._options)
        for note in {notes.NOT_CONVERGED, notes.LAW_NOT_CONVERGED}.intersection(fit.notes):
            warn(note)
        return GMRFResult(self, fit)


GMRFResult._model_class = GMRF
