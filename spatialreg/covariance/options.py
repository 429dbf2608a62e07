"""The options of ``cov(...)``, checked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spatialreg.covariance.bases import CUSTOM, NAMES, Axis, Basis, call_custom, spline_shapes
from spatialreg.errors import (
    SpatialRegError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    is_auto,
    listing,
)

KEYWORDS = ("basis", "m", "max_m", "theta", "period", "shrink", "times")
MOST_FUNCTIONS = 500
_AUTO = ("cosine", "fourier", "bspline")


@dataclass(frozen=True)
class Options:
    """What to try and how to choose. `order` puts the axes back as the user wrote them.

    `m`, `max_m` and `times` are None where they are left to the data.
    """

    bases: tuple[str, ...]
    functions: tuple[Callable[..., Any], ...]
    m: int | None
    max_m: int | None
    theta: float
    periods: tuple[float | None, ...]
    shrink: bool
    demean: bool
    times: str | None
    order: tuple[int, ...] = ()

    @property
    def own_bases(self) -> tuple[str, ...]:
        """The bases to try on own times: by default B-splines, and Fourier's if periodic."""
        if self.bases != _AUTO:
            return self.bases
        return ("bspline", "fourier") if self.periods[0] else ("bspline",)

    def basis(self, name: str, axes: tuple[Axis, ...], n: int) -> Basis:
        """Make one basis, scaled as in the paper: orthonormal on an even grid of n points."""
        if name == CUSTOM:
            return Basis(name, axes, custom=partial(call_custom, self.functions, self.order))
        return Basis(name, axes, 1.0 if name == "bspline" else n**-0.5)

    def most(self, n: int) -> int:
        """Give the largest number of functions to try at n points."""
        if self.max_m is None:
            return min(n, MOST_FUNCTIONS)
        return self.max_m if self.functions else min(n, self.max_m)

    def possible(self, axes: tuple[Axis, ...], n: int) -> tuple[str, ...]:
        """List the bases that can have a fixed m, or refuse it."""
        if self.m is None or self.functions:
            return self.bases
        if self.m > n:
            raise SpatialRegError(f"m={self.m:,} is more than the {n:,} points. Lower m.")
        sizes = spline_shapes(axes)
        if self.bases == ("bspline",) and self.m not in sizes:
            near = sorted(sorted(sizes, key=lambda size: abs(size - (self.m or 0)))[:2])
            raise SpatialRegError(
                f"m={self.m} is not a size that products of B-splines have on these points. "
                f"The nearest are {listing(near)}."
            )
        return tuple(name for name in self.bases if name != "bspline" or self.m in sizes)


def check_options(
    axes: int,
    demean: Any,
    basis: Any = "auto",
    m: Any = "auto",
    max_m: Any = None,
    theta: Any = 1,
    period: Any = None,
    shrink: Any = False,
    times: Any = "auto",
) -> Options:
    """Check the user's options for points with this many coordinates."""
    bases, functions = _bases(basis)
    m = None if is_auto(m) else check_integer("m", m, 1)
    max_m = None if is_auto(max_m) else check_integer("max_m", max_m, 1)
    if m and max_m and m > max_m:
        raise SpatialRegError(f"m={m} is above max_m={max_m}. Give one or the other.")
    periods = _periods(period, axes)
    if any(periods) and "fourier" not in bases:
        raise SpatialRegError('period= belongs to basis="fourier". Use that, or leave it out.')
    theta = 0.0 if type(theta) in (int, float) and theta == 0 else check_number("theta", theta)
    shrink = check_flag("shrink", shrink)
    demean = check_flag("demean", demean)
    times = None if is_auto(times) else check_choice("times", times, ("auto", "common", "own"))
    if times == "own" and axes > 1:
        raise SpatialRegError(
            f'times="own" is for one coordinate, and there are {axes}. Leave it out for maps.'
        )
    return Options(bases, functions, m, max_m, theta, periods, shrink, demean, times)


def _bases(basis: Any) -> tuple[tuple[str, ...], tuple[Callable[..., Any], ...]]:
    if is_auto(basis):
        return _AUTO, ()
    items = tuple(basis) if isinstance(basis, list | tuple) else (basis,)
    if items and all(callable(item) for item in items):
        return (CUSTOM,), items
    if items and all(isinstance(item, str) for item in items):
        return tuple(dict.fromkeys(check_choice("basis", item, NAMES) for item in items)), ()
    raise SpatialRegError(
        f"basis must be auto, names from {listing(NAMES)}, or your own functions of the "
        f"coordinates, not this {type(basis).__name__}. In a formula, pass functions in context=."
    )


def _periods(period: Any, axes: int) -> tuple[float | None, ...]:
    if period is None:
        return (None,) * axes
    several = isinstance(period, list | tuple) or (isinstance(period, np.ndarray) and period.ndim)
    periods: Sequence[Any] = period if several else [period] * axes
    if len(periods) != axes:
        raise SpatialRegError(
            f"period has {len(periods)} entries for {axes} coordinate(s). Give one number, or one "
            "for each coordinate, with None where there is no period. For dates, count in days."
        )
    return tuple(None if is_auto(value) else check_number("period", value) for value in periods)
