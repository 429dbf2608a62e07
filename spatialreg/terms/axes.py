"""The variables of a smooth, and the points that they make: the same in any units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialreg.data.longitudes import role
from spatialreg.errors import SpatialRegError
from spatialreg.formula.interpreter import Scope
from spatialreg.formula.syntax import Node
from spatialreg.formula.values import Labels
from spatialreg.formula.variables import label, per_row, response_values
from spatialreg.spatial.coordinates import Coordinates
from spatialreg.terms.training import Training

# A region is flat if it bulges out of its plane by less than this share of its size.
_FLAT = 0.01
_COLLINEAR = 1e-7


@dataclass(frozen=True)
class _Extent:
    """The range, mean and scatter of some rows, which merge over blocks."""

    count: int
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> _Extent:
        mean = values.mean(axis=0)
        scatter = (values - mean).T @ (values - mean)
        return cls(len(values), values.min(axis=0), values.max(axis=0), mean, scatter)

    def merge(self, other: _Extent) -> _Extent:
        count = self.count + other.count
        gap = other.mean - self.mean
        between = np.outer(gap, gap) * (self.count * other.count / count)
        return _Extent(
            count,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.mean + gap * (other.count / count),
            self.scatter + other.scatter + between,
        )


@dataclass(frozen=True)
class Axes:
    """The map from one or two variables to points, between which distance is Euclidean.

    Each variable is scaled by its SD. A longitude and a latitude become points on the sphere or,
    if the region is small, on the plane that touches it.

    Attributes
    ----------
    lonlat : list of int or None
        The positions of the longitude and the latitude, if the variables are those.
    low, high, mean : ndarray
        Of each variable, on the rows of the fit.
    origin, turn : ndarray
        A point is ``(placed - origin) @ turn``, for the variables as they are or on the sphere.
    """

    nodes: Sequence[Node]
    lonlat: list[int] | None
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    origin: np.ndarray
    turn: np.ndarray

    @classmethod
    def learn(cls, training: Training) -> Axes:
        nodes = training.special.expressions
        term = training.special.label
        extent = training.gather(partial(_extent, nodes, None), _Extent.merge)
        for node, low, high in zip(nodes, extent.low, extent.high, strict=True):
            if high - low <= 1e-13 * max(abs(low), abs(high)):
                raise SpatialRegError(
                    f"{label(node)} is constant in the rows that are used, so {term} cannot be "
                    "fitted. Remove it from the formula."
                )
        deviations = np.sqrt(np.diag(extent.scatter) / extent.count)
        correlation = extent.scatter / extent.count / np.outer(deviations, deviations)
        if np.linalg.eigvalsh(correlation)[0] < _COLLINEAR:
            raise SpatialRegError(
                f"The variables of {term} lie on one line, so they span no surface. Smooth one of "
                f"them, as in s({nodes[0].source})."
            )
        lonlat = _lonlat(nodes, extent)
        if lonlat is None:
            origin = extent.mean
            turn = np.diag(1 / deviations)
        else:
            sphere = training.gather(partial(_extent, nodes, lonlat), _Extent.merge)
            variances, directions = np.linalg.eigh(sphere.scatter / sphere.count)
            flat = int(variances[0] < _FLAT**2 * variances[-1])
            origin = sphere.mean
            turn = directions[:, flat:][:, ::-1] / np.sqrt(variances[-1])
        return cls(nodes, lonlat, extent.low, extent.high, extent.mean, origin, turn)

    def values(self, scope: Scope) -> np.ndarray:
        """Evaluate the variables, rows × variables. Dates count days since 1970."""
        return _values(self.nodes, scope)

    def points(self, values: np.ndarray) -> np.ndarray:
        return (_placed(values, self.lonlat) - self.origin) @ self.turn

    def behind(self, values: np.ndarray) -> np.ndarray:
        """Mark the places on the far side of the Earth, which a plane would take for near ones."""
        if self.turn.shape != (3, 2):
            return np.zeros(len(values), dtype=bool)
        return _placed(values, self.lonlat) @ self.origin < 0

    def bounds(self, training: Training) -> tuple[np.ndarray, np.ndarray]:
        """Give the least and the greatest coordinates of the points of the fit."""
        if self.lonlat is None:
            return self.points(self.low), self.points(self.high)
        extent = training.gather(self._extent_of_points, _Extent.merge)
        return extent.low, extent.high

    def _extent_of_points(self, scope: Scope) -> _Extent:
        return _Extent.of(self.points(self.values(scope)))


def _values(nodes: Sequence[Node], scope: Scope) -> np.ndarray:
    for node in nodes:
        value = per_row(node, scope)
        if isinstance(value, Labels) and value.declared:
            raise SpatialRegError(
                f"{label(node)} is a factor, and a smooth needs numbers. For a random effect of "
                f"each level write (1|{node.source})."
            )
    return np.column_stack([response_values(node, scope) for node in nodes])


def _placed(values: np.ndarray, lonlat: list[int] | None) -> np.ndarray:
    if lonlat is None:
        return values
    return Coordinates(values[:, lonlat], True, ("lon", "lat"), "columns").points


def _extent(nodes: Sequence[Node], lonlat: list[int] | None, scope: Scope) -> _Extent:
    return _Extent.of(_placed(_values(nodes, scope), lonlat))


def _lonlat(nodes: Sequence[Node], extent: _Extent) -> list[int] | None:
    """Find a longitude and a latitude by their names, if their values can be degrees."""
    roles = [role(node.value) if node.kind == "name" else None for node in nodes]
    if set(roles) != {"lon", "lat"}:
        return None
    order = [roles.index("lon"), roles.index("lat")]
    reach = np.maximum(-extent.low, extent.high)[order]
    return order if (reach <= (360, 90)).all() else None
