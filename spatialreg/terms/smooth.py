"""``s(x)`` and ``s(x, z)``: a penalised spline, centred, whose straight part is not penalised."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialreg import limits
from spatialreg.blocks import row_slices
from spatialreg.data.longitudes import unwrapped, western_edge
from spatialreg.errors import SpatialRegError, check_choice, check_integer, check_number, joined
from spatialreg.formula.interpreter import Scope
from spatialreg.formula.variables import label, per_row
from spatialreg.report.content import Panel
from spatialreg.report.words import in_words
from spatialreg.terms import plots, shapes, splines
from spatialreg.terms.axes import Axes
from spatialreg.terms.base import EFFECT_COLUMNS, Block, Contrasts, NewColumns, PenalizedTerm
from spatialreg.terms.registry import register
from spatialreg.terms.splines import Knots
from spatialreg.terms.training import Training

DEFAULT_K = (10, 30)
# So many distinct points are knots as they stand. More are pooled on a lattice, by its axes.
EXACT_KNOTS = 1_000
LATTICE_SIDES = (600, 30, 20)
_CURVE_POINTS = 100
_SURFACE_SIDE = 40
_RUG = np.linspace(0, 1, 200)
# Distances from the nearest knot, as shares of the knots' extent.
_SHOWN = 0.1
_FAR = 0.25
_ROUNDING = 1e-9


class SmoothTerm(PenalizedTerm):
    """A thin-plate regression spline of one or two variables, or a cyclic cubic spline of one.

    All that it learns is a sum, a range or a set over the rows, so blocks of rows give the same.
    """

    account = (
        "A term such as s(x) is a spline whose wiggliness is penalised, by a weight that maximises "
        "the restricted likelihood. Its straight part is not penalised, unless it is cyclic, and "
        "it is zero on average over the rows. Its intervals come from the Bayesian posterior."
    )
    literature = (
        "Wood, S. N. (2003). Thin plate regression splines. Journal of the Royal Statistical "
        "Society B 65, 95–114.",
    )

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        nodes = training.special.expressions
        self._encoder = training.design.encoder
        self._names = [label(node) for node in nodes]
        self._notes: list[str] = []
        k, self._cyclic, period = self._read_options(training)
        self._axes = Axes.learn(training)
        self._kinds = [per_row(node, training.scope).dtype.kind for node in nodes]
        values = self._axes.values(training.scope)
        self._low, high = self._axes.bounds(training)
        self._width = high - self._low
        # One scale for all the axes keeps distances as they are.
        self._size = self._cycle(period, values) if self._cyclic else self._width.max()
        self._basis = self._learn_basis(training, k)
        self._learn_centring(training)
        self._learn_free(training)
        columns = self._columns(values)
        self.free = columns.free
        self._block = Block(self.label, columns.blocks[0])
        if self._axes.lonlat is not None:
            longitudes = values[:, self._axes.lonlat[0]]
            edge = western_edge("lon", longitudes)
            values[:, self._axes.lonlat[0]] = unwrapped(longitudes, edge)
        self._rug = _as_given(np.quantile(values[:, 0], _RUG, method="nearest"), self._kinds[0])
        self._seen = (values.min(axis=0), values.max(axis=0))

    def _read_options(self, training: Training) -> tuple[int, bool, float | None]:
        given = training.options(("k", "bs", "period"))
        count = len(self._names)
        if given.get("bs") == "re":
            raise SpatialRegError(f"For a random intercept write (1|{':'.join(self._names)}).")
        cyclic = check_choice("bs", given.get("bs", "tp"), ("tp", "cc")) == "cc"
        if cyclic and count > 1:
            raise SpatialRegError(f'{self.label}: bs="cc" takes one variable. Use bs="tp".')
        if "period" in given and not cyclic:
            raise SpatialRegError(f'{self.label}: period= is for a cyclic smooth. Add bs="cc".')
        default = training.settings.setdefault("smooth.default_k", DEFAULT_K)[count - 1]
        k = check_integer(f"k in {self.label}", given.get("k", default), 1 + 2 * count + cyclic)
        limits.check(f"columns in {self.label}", k, limits.SPLINE_COLUMNS, "Lower k.")
        return k, cyclic, check_number("period", given["period"]) if "period" in given else None

    def _cycle(self, period: float | None, values: np.ndarray) -> float:
        """Settle the period, and give it in the units of the points."""
        low = self._axes.low[0]
        high = self._axes.high[0]
        self._period = high - low if period is None else period
        if period is None and (values % 1 == 0).all():
            self._notes.append(
                f"{self.label} takes {low:g} and {high:g}, the ends of {self._names[0]}, as one "
                f"point of the cycle. If they are a step apart, add period={high - low + 1:g}."
            )
        return float(self._period * self._axes.turn[0, 0])

    def _points(self, values: np.ndarray) -> np.ndarray:
        return (self._axes.points(values) - self._low) / self._size

    def _knots_of(self, most: int, side: int, scope: Scope) -> Knots:
        points = self._points(self._axes.values(scope))
        if self._cyclic and self._width[0] > self._size * (1 + _ROUNDING):
            points = points.round(12) % 1
        return Knots.of(points, most, side)

    def _learn_basis(self, training: Training, k: int) -> splines.Basis:
        most = training.settings.setdefault("smooth.exact_knots", EXACT_KNOTS)
        side = training.settings.setdefault("smooth.lattice_sides", LATTICE_SIDES)
        summarise = partial(self._knots_of, most, side[len(self._low) - 1])
        self._knots, weights = training.gather(summarise, Knots.merge).weighted()
        count = len(self._knots)
        if count < len(self._low) + 2 + self._cyclic:
            raise SpatialRegError(
                f"{self.label} has only {count} distinct values to smooth over. Use "
                f"{joined(self._names)} in an ordinary term instead, as a number or in C()."
            )
        if count < k:
            self._notes.append(f"{self.label} has only {count} distinct points, so k is {count}.")
        self._k = min(k, count)
        if not self._cyclic:
            return splines.thin_plate(self._knots, weights, self._k)
        closed = abs(self._width[0] / self._size - 1) < _ROUNDING
        return splines.cyclic(self._knots, weights, self._k, closed)

    def _raw(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the functions that have no penalty, and the others."""
        points = self._points(values)
        plane = np.column_stack([np.ones(len(points)), points[:, :0] if self._cyclic else points])
        return plane, self._basis(points)

    def _moments(self, scope: Scope) -> tuple[np.ndarray, np.ndarray, float]:
        plane, wiggly = self._raw(self._axes.values(scope))
        return plane.T @ plane, plane.T @ wiggly, float(np.vdot(wiggly, wiggly))

    def _learn_centring(self, training: Training) -> None:
        """Take the mean and the plane out of the spline, and scale its rows to unit length."""
        gram, products, squares = training.gather(self._moments)
        self._on_plane = np.linalg.solve(gram, products)
        self._scale = np.sqrt((squares - np.vdot(self._on_plane, products)) / gram[0, 0])

    def _learn_free(self, training: Training) -> None:
        """Keep the straight lines that no other term of the model has."""
        if self._axes.lonlat is not None:
            self.free_names = [f"{self.label}[linear {j + 1}]" for j in range(len(self._low))]
            return
        sources = [] if self._cyclic else [node.source for node in self._axes.nodes]
        self._straight = [j for j, source in enumerate(sources) if source not in training.linear]
        lone = len(sources) == 1
        self.free_names = [
            f"{self.label}[linear{'' if lone else ' ' + self._names[j]}]" for j in self._straight
        ]
        if held := [self._names[j] for j in range(len(sources)) if j not in self._straight]:
            self._notes.append(
                f"Another term has the straight line in {joined(held)}, so the effect and the "
                f"test of {self.label} are those of the departure from it."
            )
        training.linear.update(sources)

    def _columns(self, values: np.ndarray) -> NewColumns:
        wiggly = np.empty((len(values), self._on_plane.shape[1]))
        for rows in row_slices(*wiggly.shape):
            plane, raw = self._raw(values[rows])
            wiggly[rows] = (raw - plane @ self._on_plane) / self._scale
        if self._axes.lonlat is None:
            free = (values - self._axes.mean)[:, self._straight]
        else:
            free = self._axes.points(values)
        return NewColumns(free, [wiggly], [np.zeros(len(values))])

    def blocks(self, m: int | None = None) -> list[Block]:
        return [self._block]

    def new_columns(self, table: pd.DataFrame, m: int | None = None) -> NewColumns:
        used, scope = self._encoder.new_scope(table, self._axes.nodes)
        values = self._axes.values(scope) if used.any() else np.empty((0, len(self._names)))
        if not self._cyclic:
            far = (self._distance(values) > _FAR) | self._axes.behind(values)
            self._warn_far(scope.rows[far], f"the fit saw no such {joined(self._names)}")
        return self._columns(values).spread(used)

    def _distance(self, values: np.ndarray) -> np.ndarray:
        """Measure how far rows lie beyond the range of a curve, or from the knots of a surface."""
        points = self._points(values)
        if len(self._names) == 1:
            return np.abs(points[:, 0] - 0.5) - 0.5
        return KDTree(self._knots).query(points)[0]

    @property
    def _across(self) -> list[str]:
        """The names of the variables in the frame of effects."""
        return [f"{name}_" if name in EFFECT_COLUMNS else name for name in self._names]

    def contrasts(self, m: int | None = None) -> Contrasts:
        """The smooth on a grid over the range of its variables, wherever there are rows nearby."""
        if len(self._names) == 1:
            values = np.linspace(self._axes.low, self._axes.high, _CURVE_POINTS)
        else:
            low, high = self._seen if self._axes.lonlat else (self._axes.low, self._axes.high)
            sides = np.linspace(low, high, _SURFACE_SIDE).T
            values = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, 2)
            values = values[self._distance(values) <= _SHOWN]
        shown = [_as_given(*pair) for pair in zip(values.T, self._kinds, strict=True)]
        frame = pd.DataFrame(dict(zip(self._across, shown, strict=True)))
        return Contrasts(frame, self._columns(values))

    @property
    def in_words(self) -> str:
        return "location" if self._axes.lonlat else joined([in_words(name) for name in self._names])

    @property
    def facts(self) -> list[tuple[str, str]]:
        kind = f"cyclic spline of period {self._period:g}" if self._cyclic else "thin-plate spline"
        chords = " on chords" if self._axes.lonlat else ""
        return [("Smooth", f"{self.label}: {kind}{chords}, k = {self._k}")]

    def notes(self, m: int | None = None) -> list[str]:
        return list(self._notes)

    def notes_on_fit(self, edf: float) -> list[str]:
        room = self.dimension() + self.free.shape[1]
        if self.dimension() < 4 or edf < 0.95 * room or self._k == len(self._knots):
            return []
        return [
            f"{self.label} uses {edf:.1f} of its {room} degrees of freedom, so it may be too "
            f"stiff. Try k={2 * self._k}."
        ]

    def sentence(self, effects: pd.DataFrame) -> str:
        describe = shapes.of_curve if len(self._names) == 1 else shapes.of_surface
        parts = effects.groupby("response", sort=False)
        return " ".join(describe(own, self._across, str(response)) for response, own in parts)

    def panels(self, effects: pd.DataFrame) -> list[Panel]:
        if len(self._names) == 1:
            return plots.smooth_bands(effects, self._across[0], self._names[0], self._rug)
        across = [self._across[j] for j in self._axes.lonlat or (0, 1)]
        return plots.surfaces(effects, across, self._axes.lonlat is not None)


def _as_given(days: np.ndarray, kind: str) -> np.ndarray:
    """Turn numbers back into dates, if the variable held those."""
    return np.round(days * 86_400_000).astype("datetime64[ms]") if kind == "M" else days


register("s", SmoothTerm)
