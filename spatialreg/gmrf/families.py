"""The families of covariance that a law can come from, and the priors of their parameters.

A family is searched in coordinates that are independent standard normal under its prior.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from spatialreg.gmrf import separable
from spatialreg.gmrf.separable import Separable


class Family(ABC):
    """A correlation function of the lag, without a nugget.

    It `has_ridge` if the likelihood can level off as its first coordinate grows.
    """

    has_ridge = False

    @abstractmethod
    def size(self, axes: int) -> int:
        """Count the coordinates."""

    @abstractmethod
    def parameters(self, point: np.ndarray, side: int) -> np.ndarray:
        """Give the parameters at a point: one for each axis, and then any others."""

    @abstractmethod
    def correlation(self, parameters: np.ndarray) -> Separable:
        """Give the correlation function."""

    @abstractmethod
    def names(self, axes: list[str]) -> list[str]:
        """Name the parameters."""


class Autoregressive(Family):
    """AR1 along each axis. Plots that compete have a negative correlation."""

    def size(self, axes: int) -> int:
        return axes

    def parameters(self, point: np.ndarray, side: int) -> np.ndarray:
        return np.tanh(0.6 + point)

    def correlation(self, parameters: np.ndarray) -> Separable:
        return separable.autoregressive(parameters)

    def names(self, axes: list[str]) -> list[str]:
        return [f"correlation[{axis}]" for axis in axes]


class Matern(Family):
    """Matérn, with a range for each axis.

    Their geometric mean is log-uniform from half a cell to 20 times the longest side, and the
    smoothness is log-uniform from 0.2 to 6.
    """

    has_ridge = True

    def size(self, axes: int) -> int:
        return axes + 1

    def parameters(self, point: np.ndarray, side: int) -> np.ndarray:
        mean_range = 0.5 * (40 * side) ** special.ndtr(point[0])
        smoothness = 0.2 * 30 ** special.ndtr(point[-1])
        stretch = np.append(0.0, point[1:-1])
        return np.append(mean_range * np.exp(stretch - stretch.mean()), smoothness)

    def correlation(self, parameters: np.ndarray) -> Separable:
        return separable.matern(parameters[:-1], float(parameters[-1]))

    def names(self, axes: list[str]) -> list[str]:
        return [*(f"range[{axis}]" for axis in axes), "smoothness"]


FAMILIES: dict[str, Family] = {"ar1": Autoregressive(), "matern": Matern()}


def nugget_ratio(coordinate: float) -> float:
    """Give the nugget as a multiple of the correlated part's semivariance at lag one."""
    return float(np.exp(4 * coordinate - 2))


def group_ratios(coordinates: np.ndarray) -> np.ndarray:
    """Give the variances of random terms as multiples of the field's semivariance at lag one."""
    return np.exp(3 * coordinates - 1)


def with_nugget(correlation: Separable, nugget: float) -> Separable:
    """Add independent noise of this variance."""
    noise = separable.autoregressive(np.zeros(correlation.correlations.shape[1]))
    return separable.total([correlation, noise.scaled(nugget)])
