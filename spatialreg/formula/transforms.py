"""Transforms that learn from the training rows, and apply what they learnt to new rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.errors import SpatialRegError, check_choice, check_flag, check_integer, plural
from spatialreg.formula.values import Basis, as_number, check_finite


@dataclass(frozen=True)
class Site:
    """One call in a formula: its text, the rows it sees, and what it has learnt.

    `state` is empty in training. `partial` says that the rows are only a block of the data.
    """

    source: str
    rows: pd.Index
    state: dict[str, Any]
    partial: bool = False

    def column(self, value: Any) -> np.ndarray:
        """Return an argument that must be a column of finite numbers."""
        x = as_number(value)
        if np.ndim(x) != 1:
            raise SpatialRegError(f"The first argument of {self.source} must be a column.")
        check_finite(x, f"The argument of {self.source}", self.rows)
        return x

    def needs_all_rows(self, remedy: str) -> None:
        """Refuse to learn from one block what depends on every block."""
        if self.partial:
            raise SpatialRegError(
                f"{self.source} depends on the whole of the data, and a Dask frame is read one "
                f"block at a time. {remedy}, or compute the column before the fit."
            )

    def learn(self, key: str, compute: Callable[[], Any], remedy: str) -> Any:
        """Compute a statistic in training, and recall it afterwards."""
        if key not in self.state:
            self.needs_all_rows(remedy)
            self.state[key] = compute()
        return self.state[key]

    def check_width(self, x: np.ndarray, width: int, most: int) -> None:
        """Refuse a basis that is too wide, before it is computed."""
        advice = "Ask for fewer."
        limits.check(f"columns in {self.source}", width, most, advice)
        limits.check(f"values in {self.source}", width * len(x), limits.ARRAY_VALUES, advice)

    def check_distinct(self, x: np.ndarray, width: int) -> None:
        """Refuse to train a basis on too few distinct values."""
        if not self.state and (distinct := len(pd.unique(x))) <= width:
            raise SpatialRegError(
                f"{self.source} needs more than {plural(width, 'distinct value')}, and its "
                f"argument has {distinct}. Lower the degree or df."
            )


def constants(site: Site, name: str, value: Any, count: int | None = None) -> list[float]:
    """Read an argument that must be finite numbers, `count` of them if that is given."""
    items = [as_number(item) for item in (value if isinstance(value, list) else [value])]
    if any(np.ndim(i) or not np.isfinite(i) for i in items) or count not in (None, len(items)):
        wanted = "finite numbers" if count is None else plural(count, "finite number")
        raise SpatialRegError(f"In {site.source}, {name} must be {wanted}.")
    return [float(item) for item in items]


def statistic(function: Callable[[np.ndarray], Any]) -> Callable[..., float]:
    """Make a summary, such as the mean, keep its training value."""

    def summary(site: Site, x: Any) -> float:
        column = site.column(x)
        return site.learn("value", lambda: float(function(column)), "Write its value as a number")

    return summary


def quantile(site: Site, x: Any, probs: Any = None) -> float | list[float]:
    """Give the training rows' quantiles, by default their extremes and quartiles."""
    column = site.column(x)
    shares = [0, 0.25, 0.5, 0.75, 1] if probs is None else constants(site, "probs", probs)
    if not all(0 <= share <= 1 for share in shares):
        raise SpatialRegError(f"In {site.source}, probs must lie between 0 and 1.")
    found = site.learn("value", lambda: np.quantile(column, shares).tolist(), "Write the numbers")
    return found[0] if len(found) == 1 else found


def _root_mean_square(x: np.ndarray) -> float:
    return float(np.sqrt(x @ x / max(1, len(x) - 1)))


def sd(x: np.ndarray) -> float:
    """Give the standard deviation, with divisor n - 1."""
    return _root_mean_square(x - x.mean())


def scale(site: Site, x: Any, center: Any = True, scale: Any = True) -> np.ndarray:
    """Subtract the mean and divide by the root mean square, or use the numbers given, as in R."""
    x = site.column(x)
    remedy = "Give the numbers, as in scale(x, center=10, scale=2)"
    if center is True:
        x = x - site.learn("center", x.mean, remedy)
    elif center is not False:
        x = x - constants(site, "center", center, 1)[0]
    if scale is False:
        return x
    if scale is True:
        scale = site.learn("scale", lambda: _root_mean_square(x) * (np.ptp(x) > 0), remedy)
    if constants(site, "scale", scale, 1) == [0]:
        raise SpatialRegError(f"{site.source} divides by zero. Is the column constant? Remove it.")
    return x / scale


def center(site: Site, x: Any) -> np.ndarray:
    """Subtract the mean."""
    return scale(site, x, scale=False)


def standardize(site: Site, x: Any, center: Any = True, rescale: Any = True, ddof: Any = 0) -> Any:
    """patsy's `scale`, which divides by the SD about the mean, with the divisor n - ddof."""
    column = site.column(x)
    degrees = check_integer("ddof", ddof)
    spread: Any = False
    if check_flag("rescale", rescale):
        remedy = "Write scale(x, center=10, scale=2)"
        spread = site.learn("sd", lambda: float(column.std(ddof=degrees)), remedy)
    return scale(site, column, check_flag("center", center), spread)


def _numbered(values: np.ndarray) -> Basis:
    return Basis(values, tuple(str(j + 1) for j in range(values.shape[1])))


def poly(site: Site, x: Any, degree: Any = 1, raw: Any = False) -> Basis:
    """Give orthonormal polynomials, equal to R's, or raw powers."""
    x = site.column(x)
    degree = check_integer(f"The degree of {site.source}", degree, 1)
    site.check_width(x, degree, limits.POLYNOMIAL_DEGREE)
    if check_flag("raw", raw):
        return _numbered(x[:, None] ** np.arange(1, degree + 1))
    from formulaic.transforms import poly as orthonormal

    site.needs_all_rows("Add raw=TRUE")
    site.check_distinct(x, degree)
    # The result does not depend on the units, and in standard ones the recurrence cannot overflow.
    standard = scale(site, x)
    values = orthonormal(standard, degree, _state=site.state.setdefault("recurrence", {}))
    return _numbered(np.asarray(values))


def _knots(
    site: Site, x: np.ndarray, df: Any, knots: Any, bounds: Any, free: int
) -> dict[str, Any]:
    """Place a spline's knots as R does. Without inner knots it would have `free` columns."""
    remedy = "Use bs() with knots= and Boundary.knots="
    if df is not None and knots is not None:
        raise SpatialRegError(f"Give {site.source} either df or knots, not both.")
    inner = [] if knots is None else sorted(constants(site, "knots", knots))
    count = len(inner)
    if df is not None:
        count = check_integer(f"df in {site.source}", df, max(1, free)) - free
    site.check_width(x, count + free, limits.SPLINE_COLUMNS)
    if bounds is None:
        site.needs_all_rows(remedy)
        site.check_distinct(x, count + free)
        bounds = site.learn("bounds", lambda: [x.min(), x.max()], remedy)
    low, high = constants(site, "Boundary.knots", bounds, 2)
    if count > len(inner):
        within = x[(x >= low) & (x <= high)]
        shares = np.linspace(0, 1, count + 2)[1:-1]
        inner = site.learn("knots", lambda: np.quantile(within, shares).tolist(), remedy)
    if not all(low < knot < high for knot in [*inner, (low + high) / 2]):
        raise SpatialRegError(
            f"The knots of {site.source} must lie strictly between its bounds, {low:g} and "
            f"{high:g}. Give other knots, or a lower df if many values are tied."
        )
    return {"knots": inner, "lower_bound": low, "upper_bound": high}


def _stacked(columns: Any) -> Basis:
    return _numbered(np.column_stack(list(columns.values())))


def bs(
    site: Site,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    bounds: Any = None,
) -> Basis:
    """Give B-splines, equal to R's. Past the bounds the end polynomials go on."""
    from formulaic.transforms import basis_spline

    x = site.column(x)
    degree = check_integer(f"The degree of {site.source}", degree, 1)
    limits.check(f"degrees in {site.source}", degree, limits.POLYNOMIAL_DEGREE, "Cubic is usual.")
    intercept = check_flag("intercept", intercept)
    placed = _knots(site, x, df, knots, bounds, degree + intercept)
    options = {"degree": degree, "include_intercept": intercept, "extrapolation": "extend"}
    return _stacked(basis_spline(x, **placed, **options, _state={}))


def _straight(site: Site, x: np.ndarray, placed: dict[str, Any], centred: bool) -> Basis:
    """Give the natural spline without inner knots, which is a line."""
    share = (x - placed["lower_bound"]) / (placed["upper_bound"] - placed["lower_bound"])
    return _numbered(center(site, share)[:, None] if centred else np.c_[1 - share, share])


def cubic_spline(cyclic: bool) -> Callable[..., Basis]:
    """Make the natural or the cyclic cubic spline, centred so that it can join an intercept."""

    def spline(
        site: Site,
        x: Any,
        df: Any = None,
        knots: Any = None,
        bounds: Any = None,
        constraints: Any = "center",
    ) -> Basis:
        from formulaic.transforms import cyclic_cubic_spline, natural_cubic_spline

        x = site.column(x)
        if constraints is not None:
            check_choice("constraints", constraints, ["center"])
            if not site.state:
                site.needs_all_rows("Use bs() with knots= and Boundary.knots=")
        placed = _knots(site, x, df, knots, bounds, (not cyclic) + (constraints is None))
        if not cyclic and not placed["knots"]:
            return _straight(site, x, placed, centred=constraints is not None)
        if len(set(placed["knots"])) < max(len(placed["knots"]), 1 + cyclic):
            raise SpatialRegError(
                f"{site.source} needs {plural(1 + cyclic, 'inner knot')} or more, all distinct. "
                "Give knots=, or a df such as 4; lower it if many values are tied."
            )
        build = cyclic_cubic_spline if cyclic else natural_cubic_spline
        state = site.state.setdefault("spline", {})
        return _stacked(build(x, **placed, constraints=constraints, _state=state))

    return spline
