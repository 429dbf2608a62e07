"""The entry points that serve all four methods."""

from __future__ import annotations

import importlib
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from spatialreg.errors import SpatialRegError
from spatialreg.formula import parse
from spatialreg.options import COMMON, is_default, takes_fit_options, with_defaults

if TYPE_CHECKING:
    from spatialreg.results.base import Result

_MODELS = {
    "regression": "Regression",
    "selection": "Selection",
    "gmrf": "GMRF",
    "covariance": "Covariance",
}
_OWN_COORDINATES = {"gmrf": "gmrf(row, col)", "covariance": "cov(lon, lat, by=date)"}


def _model_class(method: str) -> Any:
    return getattr(importlib.import_module(f"spatialreg.{method}.model"), _MODELS[method])


@takes_fit_options
def fit(formula: str, data: Any, **options: Any) -> Any:
    """Fit the model that a formula describes.

    Beside R's ordinary terms, a formula may hold:

    - ``sig(traj, m=auto)``, ``curve(traj)``, ``s(traj)``: a path's signature, a linear effect of
      the path, and any smooth function of it;
    - ``s(x)``, ``s(x, z)``, ``(1|g)``: smooth functions, and random intercepts;
    - ``W(x)``, ``offset(z)``: the neighbours' x, and a term whose coefficient is one;
    - ``select(a + b + c)``: variable selection;
    - ``gmrf(row, col)``: a field on a lattice, such as a variety trial or a raster;
    - ``cov(t, by=unit)``: a covariance function, from replicated curves or maps.

    Parameters
    ----------
    formula : str
        An R-style formula, with one response or several, as in ``"no2 + o3 ~ s(traj)"``.
    data : DataFrame, mapping or path
        A pandas, polars, GeoPandas or Dask frame, a mapping of arrays, or a file for `read`.
    coords : sequence of str or array, optional
        The names of the coordinate columns, or the coordinates. A GeoDataFrame has its own.
    latlon : bool, optional
        Whether distances are along great circles. By default the CRS decides, or names such as
        lon and lat, in either order. Unnamed columns are taken as longitude, then latitude.
    neighbors : int
        The number of nearest neighbours in the weights that are built from `coords`.
    w : {"queen", "rook"}, path, matrix, DataFrame or libpysal weights, optional
        Contiguity of polygons, a GAL or GWT file, or your own weights. Labelled ones are aligned
        with the index of `data`, or with the sites of a panel.
    standardize : bool
        Whether each row of the weights is scaled to sum to one.
    spatial : {"lag", "error", "sarar", "matern", "none"}, optional
        The model of dependence. The default is "none" without `coords` or `w`. With them it is
        "lag" for a regression, and "matern" for ``select`` ("error" given only `w`).
    panel : (str, str), optional
        The columns of the site and the period, where sites are seen repeatedly. Dependence then
        acts among the rows of one period.
    weights : str or array, optional
        Case weights, which divide each row's error variance, as in R's ``lm``.
    reml : bool, optional
        Whether to maximise the restricted likelihood. By default it is used with ``s``, ``curve``
        or ``(1|g)``, in a panel, and in a spatial model with over 10 fixed columns and over one
        for every 20 rows.
    cov_type : {"nonrobust", "HC1", "conley", "cluster", "panel"}, optional
        The kind of standard errors. The default is "panel" in a panel, and else "nonrobust".
    cov_kwds : mapping, optional
        ``{"cutoff": distance}`` for "conley", in km for longitude and latitude, or
        ``{"groups": column}`` for "cluster", with one column or two.
    missing : {"drop", "raise"}
        Whether incomplete rows are dropped, with a warning and a note, or refused.
    context : mapping, optional
        Values and functions that the formula may name.
    progress : bool, optional
        Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Returns
    -------
    Result
        The fit, with ``summary()``, ``predict()``, ``report()`` and the method's own members.

    Raises
    ------
    SpatialRegError
        If the formula, the data or an option cannot be used. The message gives the remedy.

    Examples
    --------
    >>> import spatialreg as sr
    >>> columbus = sr.datasets.load("columbus")
    >>> result = sr.fit("crime ~ inc + hoval", columbus, coords=("x", "y"), spatial="error")
    >>> list(result.params.index)
    ['Intercept', 'inc', 'hoval']
    """
    options = with_defaults(options)
    method = parse(formula, options["context"]).method
    if method in _OWN_COORDINATES:
        _refuse_spatial_options(options, _OWN_COORDINATES[method])
        options = {name: options[name] for name in COMMON}
    return _model_class(method).from_formula(formula, data, **options).fit()


def _refuse_spatial_options(options: Mapping[str, Any], example: str) -> None:
    for name, value in options.items():
        plain = is_default(name, value) or (name == "cov_type" and value == "nonrobust")
        if name not in COMMON and not plain:
            raise SpatialRegError(
                f"{name}= does not apply to this method, which models the dependence itself. "
                f"Leave it out, and name the coordinates inside the term, as in {example}."
            )


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> Result:
    """Open a result that ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : path-like
        The saved file.
    context : mapping, optional
        Your own functions that the fit used. They are not saved; an error names those needed.

    Returns
    -------
    Result
        The result, whole: it summarises, predicts and reports as it did before.

    Examples
    --------
    >>> import spatialreg as sr
    >>> file = sr.fit("crime ~ inc", sr.datasets.load("columbus")).save("crime.sreg")
    >>> sr.load(file).nobs
    49
    """
    from spatialreg.results import saving

    for method in _MODELS:
        _model_class(method)  # Importing a method registers the classes that its files hold.
    return saving.load(path, context)
