"""The covariance model: a formula and a long table, or curves and their points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialreg.blocks import is_lazy
from spatialreg.covariance.arrays import ArrayLayout
from spatialreg.covariance.common import CommonFitted, Estimator
from spatialreg.covariance.estimate import NEEDS, Fit
from spatialreg.covariance.options import KEYWORDS, Options, check_options
from spatialreg.covariance.own.estimate import OwnFit, estimate, grid_of
from spatialreg.covariance.own.fitted import OwnFitted
from spatialreg.covariance.own.table import VisitsLayout
from spatialreg.covariance.own.visits import Visits
from spatialreg.covariance.process import finite
from spatialreg.covariance.results import CovarianceResult
from spatialreg.covariance.rows import Rows
from spatialreg.covariance.tables import TableLayout
from spatialreg.covariance.times import have_own_times
from spatialreg.data.tables import as_table
from spatialreg.errors import SpatialRegError, check_flag, suggest, warn
from spatialreg.formula import Special, build_design, parse
from spatialreg.progress import showing
from spatialreg.results.call import Call
from spatialreg.results.model import Model

_TIMES = "covariance.times"


class Covariance(Model):
    """The covariance function of a process that was seen many times: curves, maps or visits.

    At common points the estimate is Π S Π: the sample covariance S, projected on the first m
    functions of a basis. The basis and m minimise ‖S − ΠSΠ‖² + (1 + θ) (mean‖Πx‖⁴ − ‖ΠSΠ‖²) / N.
    Where each replicate has its own times, the same functions get random coefficients, whose
    covariance is estimated by maximum likelihood, and m minimises BIC.

    Parameters
    ----------
    curves : array_like
        Replicates × points, with NaN in gaps: a NumPy, masked, xarray or Dask array, or a frame.
    points : array_like or DataFrame, optional
        One to three coordinates for each column of `curves`: numbers or dates. The default is
        the labels of the columns, or 0, 1, 2, ...
    basis : str, callable or list of either
        "cosine", "fourier", "bspline", "polynomial" or "wavelet"; "auto" compares the first
        three. Your own functions take one array for each coordinate, and return a value or a row
        of values for each point, smoothest first.
    m : int or "auto"
        The number of basis functions.
    max_m : int, optional
        The most functions to try. The default is the number of points, up to 500, and stops
        earlier where a basis would swing between the points.
    theta : float
        The θ of the penalty.
    period : float or sequence, optional
        The period of the Fourier basis on each axis, in days for dates.
    shrink : bool
        Whether to shrink the estimate to one of full rank.
    times : {"auto", "common", "own"}
        Whether the replicates share their points. "own" is for one coordinate, and "auto" takes
        it when few replicates share each pair of points.
    demean : bool
        Whether the mean at each point is estimated, or taken as zero.
    progress : bool, optional
        Whether long work shows a bar.

    References
    ----------
    Bigot, Biscay, Loubes and Muñiz-Alvarez (2010). Nonparametric estimation of covariance
    functions by model selection. Electronic Journal of Statistics 4, 822–855.

    Examples
    --------
    >>> curves = sr.datasets.load("elnino").pivot(index="year", columns="month", values="sst")
    >>> sr.Covariance(curves).fit().covariance().shape
    (12, 12)
    """

    def __init__(
        self,
        curves: Any,
        points: Any = None,
        *,
        basis: Any = "auto",
        m: int | str = "auto",
        max_m: int | None = None,
        theta: float = 1,
        period: Any = None,
        shrink: bool = False,
        times: str = "auto",
        demean: bool = True,
        progress: bool | None = None,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            choices = [*KEYWORDS, "demean", "progress"]
            raise SpatialRegError(f"Covariance has no option {name!r}. {suggest(name, choices)}")
        given = dict(zip(KEYWORDS, (basis, m, max_m, theta, period, shrink, times), strict=True))
        layout = ArrayLayout(curves, points, check_flag("demean", demean))
        call = Call(options={**given, "demean": demean}, arrays=layout.given())
        self._start(layout, call, check_options(len(layout.system.names), demean, **given))
        self._progress = progress

    def _start(self, data: ArrayLayout | Rows, call: Call, options: Options) -> None:
        order = data.system.order
        periods = tuple(options.periods[axis] for axis in order)
        self.call = call
        self._options = replace(options, periods=periods, order=order)
        self._data = data

    @cached_property
    def _layout(self) -> ArrayLayout | TableLayout | VisitsLayout:
        """The data, laid out for the estimator. A loaded fit keeps the one that it was made by."""
        data = self._data
        settings = self.call.settings
        if _TIMES not in settings:
            settings[_TIMES] = self._options.times or ("own" if _has_own_times(data) else "common")
        if isinstance(data, ArrayLayout):
            return data
        return VisitsLayout(data) if settings[_TIMES] == "own" else TableLayout(data)

    @cached_property
    def _visits(self) -> Visits:
        layout = self._layout
        if isinstance(layout, VisitsLayout):
            return layout.visits
        if layout.curves.lazy:
            raise SpatialRegError(
                'times="own" needs the values in memory. Compute the array, or pass a long table '
                "of the visits to spatialreg.fit."
            )
        curves = finite(layout.curves.values)
        return Visits.of_curves(curves, layout.points[:, 0], self._options.demean)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> Covariance:
        """Make the model of a formula such as ``sst ~ cov(month, by=year)``.

        The arguments are those of `spatialreg.fit`, and the options go inside ``cov()``.
        """
        model = cls._unchecked(formula, data, missing, context)
        model._progress = progress
        model._layout  # noqa: B018 (faults in the data are reported when the model is made)
        return model

    @classmethod
    def _unchecked(
        cls, formula: str, data: Any, missing: str, context: Mapping[str, Any] | None
    ) -> Covariance:
        parsed = parse(formula, context)
        if parsed.method != "covariance":
            raise SpatialRegError("Covariance needs a cov() term, as in sst ~ cov(month, by=year).")
        special = parsed.specials[0]
        options = check_options(len(special.columns), True, **special.options(KEYWORDS, context))
        table = _table(data, special)
        design = build_design(parsed, table, missing=missing, context=context, gaps=True)
        model = cls.__new__(cls)
        call = Call(parsed.text, design.table, {"missing": missing}, design.context)
        model._start(Rows(design, special), call, replace(options, demean=design.intercept))
        model._progress = None
        return model

    @classmethod
    def _from_call(cls, call: Call) -> Covariance:
        if call.formula is None:
            return cls(**call.arrays, **call.options)
        return cls._unchecked(call.formula, call.table, call.options["missing"], call.context)

    def _estimate(self) -> Fit | OwnFit:
        layout = self._layout
        if isinstance(layout, VisitsLayout):
            return estimate(layout.visits, self._options, grid_of(layout.visits.times))
        if self.call.settings[_TIMES] == "own":
            return estimate(self._visits, self._options, layout.points[:, 0])
        return Estimator(layout, self._options)(layout.curves, layout.trend)

    def _record(self, fit: Fit | OwnFit) -> CommonFitted | OwnFitted:
        layout = self._layout
        if isinstance(fit, OwnFit):
            return OwnFitted(layout, self._options, fit, self.call.formula, self._visits)
        assert not isinstance(layout, VisitsLayout)
        return CommonFitted(layout, self._options, fit, self.call.formula)

    def fit(self) -> CovarianceResult:
        """Choose the basis and its size, and estimate the covariance."""
        with showing(self._progress):
            result = CovarianceResult(self, self._estimate())
        for message in result._warnings():
            warn(message)
        return result


def _has_own_times(data: ArrayLayout | Rows) -> bool:
    """Decide ``times=auto``. Maps and Dask arrays have common points."""
    if len(data.system.names) > 1:
        return False
    if isinstance(data, Rows):
        return have_own_times(data.replicate, data.points[:, 0], data.design.x, data.design.y[:, 0])
    if data.curves.lazy or np.isfinite(data.curves.values).all():
        return False
    curves = finite(data.curves.values)
    unit, point = np.nonzero(~np.isnan(curves))
    level = np.ones((len(unit), 1))
    return bool(len(unit)) and have_own_times(
        unit, data.points[point, 0], level, curves[unit, point]
    )


def _table(data: Any, special: Special) -> Any:
    if not special.by:
        raise SpatialRegError(
            f"{special.label} needs by=, the column that tells the replicates apart, as in "
            f"cov(month, by=year). {NEEDS}"
        )
    if is_lazy(data):
        raise SpatialRegError(
            "cov() cannot be distributed from a long table, and will not pull it into memory. "
            "Pass a Dask array of replicates × points to spatialreg.Covariance(curves, points)."
        )
    return as_table(data)


CovarianceResult._model_class = Covariance
