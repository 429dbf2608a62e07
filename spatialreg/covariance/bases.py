"""Basis functions on one to three axes."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spatialreg.errors import SpatialRegError, require

NAMES = ("cosine", "fourier", "bspline", "polynomial", "wavelet")
CUSTOM = "custom"
_WAVELET = "sym8"


@dataclass(frozen=True)
class Axis:
    """The distinct values of one coordinate, in order, and the user's period for it."""

    values: np.ndarray
    period: float | None = None

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.values))) if len(self.values) > 1 else 1.0

    @property
    def length(self) -> float:
        """The span with half a step at each end: n steps on an even grid of n points."""
        return float(self.values[-1] - self.values[0]) + self.step

    def unit(self, t: np.ndarray) -> np.ndarray:
        """Map the span, with its half steps, to [0, 1]."""
        return (t - self.values[0] + self.step / 2) / self.length


def axes_of(points: np.ndarray, periods: Sequence[float | None]) -> tuple[Axis, ...]:
    """Describe each coordinate of the points."""
    return tuple(Axis(np.unique(t), period) for t, period in zip(points.T, periods, strict=True))


def _fourier(axis: Axis, t: np.ndarray, count: int) -> np.ndarray:
    """1, √2 cos 2πu, √2 sin 2πu, √2 cos 4πu, ..., with u = 0 at the first point."""
    k = np.arange(count)
    turns = np.outer((t - axis.values[0]) / (axis.period or axis.length), (k + 1) // 2)
    values = math.sqrt(2) * np.cos(2 * np.pi * (turns - (k % 2 == 0) / 4))
    values[:, 0] = 1
    return values


def _cosine(axis: Axis, t: np.ndarray, count: int) -> np.ndarray:
    """1, √2 cos πu, √2 cos 2πu, ...: on an even grid, the discrete cosine transform."""
    values = math.sqrt(2) * np.cos(np.pi * np.outer(axis.unit(t), np.arange(count)))
    values[:, 0] = 1
    return values


def _polynomial(axis: Axis, t: np.ndarray, count: int) -> np.ndarray:
    """Legendre polynomials of unit mean square, held constant beyond the ends."""
    u = np.clip(2 * axis.unit(t) - 1, -1, 1)
    return np.polynomial.legendre.legvander(u, count - 1) * np.sqrt(2 * np.arange(count) + 1)


def _bspline(axis: Axis, t: np.ndarray, count: int) -> np.ndarray:
    """Cubic B-splines (of lower degree below four), held constant beyond the ends.

    The knots are running means of quantiles of the axis, which keeps interpolation stable.
    """
    from scipy.interpolate import BSpline

    if count == 1:
        return np.ones((len(t), 1))
    degree = min(3, count - 1)
    sites = np.quantile(axis.unit(axis.values), np.linspace(0, 1, count))
    inner = np.convolve(sites, np.ones(degree) / degree, "valid")[1:-1]
    knots = np.r_[[sites[0]] * (degree + 1), inner, [sites[-1]] * (degree + 1)]
    return BSpline(knots, np.eye(count), degree)(np.clip(axis.unit(t), sites[0], sites[-1]))


def _wavelet(axis: Axis, t: np.ndarray, count: int) -> np.ndarray:
    """Periodic Symmlet 8 wavelets, coarse to fine, linear between the nodes of a dyadic grid."""
    pywt = require("pywt", "wavelet", 'basis="wavelet"')
    nodes = _dyadic(len(axis.values))
    unit = np.eye(count, nodes)
    table = unit[:, :1]
    while (width := table.shape[1]) < nodes:
        table = pywt.idwt(table, unit[:, width : 2 * width], _WAVELET, "periodization", axis=1)
    position = (t - axis.values[0]) / axis.length * nodes
    left = np.floor(position)
    node = (left % nodes).astype(int)
    share = position - left
    values = table[:, node] * (1 - share) + table[:, (node + 1) % nodes] * share
    return values.T * math.sqrt(nodes)


def _dyadic(number: int) -> int:
    return 1 << (number - 1).bit_length()


_FUNCTIONS = {
    "cosine": _cosine,
    "fourier": _fourier,
    "bspline": _bspline,
    "polynomial": _polynomial,
    "wavelet": _wavelet,
}


def _frequency(name: str, k: int) -> int:
    if name == "fourier":
        return (k + 1) // 2
    return _dyadic(k + 1) // 2 if name == "wavelet" else k


def by_roughness(name: str, counts: Sequence[int], m: int) -> np.ndarray:
    """List the m smoothest products, by their sum of squared frequencies: m × axes."""
    start = (0,) * len(counts)
    waiting = [(0, start)]
    seen = {start}
    order: list[tuple[int, ...]] = []
    while waiting and len(order) < m:
        order.append(index := heapq.heappop(waiting)[1])
        for axis, count in enumerate(counts):
            rougher = (*index[:axis], index[axis] + 1, *index[axis + 1 :])
            if rougher[axis] < count and rougher not in seen:
                seen.add(rougher)
                heapq.heappush(waiting, (sum(_frequency(name, k) ** 2 for k in rougher), rougher))
    return np.array(order)


def spline_shapes(axes: Sequence[Axis]) -> dict[int, tuple[int, ...]]:
    """Map each possible number of B-spline products to the number on each axis."""
    counts = [len(axis.values) for axis in axes]
    shapes = (tuple(min(side, count) for count in counts) for side in range(1, max(counts) + 1))
    return {math.prod(shape): shape for shape in shapes}


@dataclass(frozen=True)
class Basis:
    """A named basis on the axes, or the user's own functions of the coordinates."""

    name: str
    axes: tuple[Axis, ...]
    scale: float = 1.0
    custom: Callable[[np.ndarray], np.ndarray] | None = None

    def at(self, points: np.ndarray, m: int) -> np.ndarray:
        """Evaluate the first m functions, or the B-spline basis of size m: points × m."""
        if self.custom is not None:
            return self.custom(points)[:, :m]
        if self.name == "bspline":
            order = np.array(list(np.ndindex(*spline_shapes(self.axes)[m])))
        else:
            counts = [len(axis.values) for axis in self.axes]
            room = [_dyadic(count) for count in counts] if self.name == "wavelet" else counts
            order = by_roughness(self.name, room, m)
        values = np.full((len(points), len(order)), self.scale)
        for axis, t, k in zip(self.axes, points.T, order.T, strict=True):
            values *= _FUNCTIONS[self.name](axis, t, k.max() + 1)[:, k]
        return values

    def beyond(self, points: np.ndarray) -> np.ndarray:
        """Mark the places outside the span of an axis that the basis does not know as periodic."""
        outside = np.zeros(len(points), bool)
        for axis, t in zip(self.axes, points.T, strict=True):
            if not (self.name == "fourier" and axis.period):
                outside |= np.abs(axis.unit(t) - 0.5) > 0.5 + 1e-9
        return outside


def call_custom(
    functions: Sequence[Callable[..., object]], order: Sequence[int], points: np.ndarray
) -> np.ndarray:
    """Evaluate the user's functions, each of which gives one column or several."""
    columns = []
    points = points[:, list(order)]
    for function in functions:
        name = getattr(function, "__name__", type(function).__name__)
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(function(*points.T.copy()), dtype=float)
        except Exception as error:
            raise SpatialRegError(
                f"The basis function {name!r} failed: {error}. It must take one array for each "
                f"coordinate ({points.shape[1]} here), and return a value or a row for each point."
            ) from error
        values = np.full(len(points), values) if values.ndim == 0 else values
        if values.ndim > 2 or len(values) != len(points) or not values.size:
            raise SpatialRegError(
                f"The basis function {name!r} returned the shape {values.shape} for "
                f"{len(points)} points. Return a value for each point, or points × functions."
            )
        broken = ~np.isfinite(values.reshape(len(points), -1)).all(axis=1)
        if broken.any():
            raise SpatialRegError(
                f"The basis function {name!r} is not finite at {points[broken][0].tolist()}. "
                "Define it at the points and everywhere between them."
            )
        columns.append(values)
    return np.column_stack(columns)
