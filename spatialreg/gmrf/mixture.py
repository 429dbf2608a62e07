"""The averaged law: a weighted mean of covariance functions.

The best linear estimate under a mixture of laws is the one for their mean covariance, and so is
its error. One covariance therefore carries the uncertainty about the law into every result.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import fft

from spatialreg.blocks import row_slices
from spatialreg.gmrf import separable, spectrum
from spatialreg.gmrf.families import FAMILIES, with_nugget
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.neighbourhoods import Shape
from spatialreg.gmrf.orientation import Orientation
from spatialreg.gmrf.separable import Separable
from spatialreg.saved import saved

# By the number of axes: the lag by which a Markov law's covariance must have died away.
_MARKOV_REACH = {1: 2047, 2: 127, 3: 23}
_DIED_AWAY = 1e-6


@saved("gmrf.draws")
@dataclass(frozen=True)
class Draws:
    """Covariances of one family, each with its weight in the mixture.

    A draw is its variance times the correlation of its row of `parameters`, plus its nugget.
    """

    family: str
    weights: np.ndarray
    variances: np.ndarray
    nuggets: np.ndarray
    parameters: np.ndarray

    def medians(self, axes: list[str]) -> dict[str, float]:
        """Give the weighted median of each parameter, by name."""
        names = ["variance", "nugget", *FAMILIES[self.family].names(axes)]
        medians = {}
        for name, values in zip(
            names, (self.variances, self.nuggets, *self.parameters.T), strict=True
        ):
            order = np.argsort(values)
            below = np.cumsum(self.weights[order])
            medians[name] = float(values[order[np.searchsorted(below, below[-1] / 2)]])
        return medians

    def parts(self) -> list[Separable]:
        """Give each draw's covariance, times its weight."""
        family = FAMILIES[self.family]
        return [
            with_nugget(family.correlation(parameters).scaled(variance), nugget).scaled(weight)
            for weight, variance, nugget, parameters in zip(
                self.weights, self.variances, self.nuggets, self.parameters, strict=True
            )
        ]


class MarkovTable:
    """The covariances of a Markov law, taken as zero at long lags."""

    def __init__(self, law: MarkovLaw) -> None:
        axes = len(law.shape)
        self._reach = _MARKOV_REACH[axes]
        near = replace(law, shape=(self._reach + 1,) * axes)
        self._values = np.pad(near.covariance([self._reach] * axes), 1)

    @property
    def dies_away(self) -> bool:
        """Whether the lags that are left out have no covariance to speak of."""
        sizes = np.abs(self._values)
        rim = max(np.moveaxis(sizes, axis, 0)[1:4].max() for axis in range(sizes.ndim))
        return bool(rim < _DIED_AWAY * sizes.max())

    def table(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """Give the covariance on a product of lags."""
        edge = self._reach + 1
        return self._values[np.ix_(*(np.clip(h, -edge, edge) + edge for h in lags))]


@saved("gmrf.mixture")
@dataclass(frozen=True)
class Mixture:
    """A zero-mean Gaussian field on a window. The weights of `draws` and `markov` sum to one."""

    orientation: Orientation
    draws: tuple[Draws, ...]
    markov: MarkovLaw | None = None
    markov_weight: float = 0.0

    @property
    def shape(self) -> Shape:
        return self.orientation.shape

    @property
    def torus(self) -> bool:
        return False

    @property
    def nugget(self) -> float:
        """The variance of the noise that is a cell's own."""
        return float(sum(draws.weights @ draws.nuggets for draws in self.draws))

    @cached_property
    def variance(self) -> float:
        return self.covariance([0] * len(self.shape)).item()

    @cached_property
    def _separable(self) -> Separable:
        nothing = separable.autoregressive(np.zeros(len(self.shape))).scaled(0.0)
        return separable.total([nothing, *(part for each in self.draws for part in each.parts())])

    @cached_property
    def _markov_table(self) -> MarkovTable | None:
        return None if self.markov is None else MarkovTable(self.markov)

    def scaled(self, factor: float) -> Mixture:
        """Multiply the covariance by a constant."""
        draws = tuple(
            replace(own, variances=factor * own.variances, nuggets=factor * own.nuggets)
            for own in self.draws
        )
        markov = self.markov and replace(self.markov, sigma2=factor * self.markov.sigma2)
        return replace(self, draws=draws, markov=markov)

    def table(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """Give the covariance on a product of lags."""
        sizes = [np.unique(np.abs(h), return_inverse=True) for h in lags]
        values = self._separable.table([distinct for distinct, _ in sizes])
        values = values[np.ix_(*(which for _, which in sizes))]
        if self._markov_table is not None:
            values += self.markov_weight * self._markov_table.table(lags)
        return values

    def covariance(self, reach: Sequence[int]) -> np.ndarray:
        """Give the covariances at the lags from -reach to reach."""
        return self.table([np.arange(-r, r + 1) for r in reach])

    def density_at(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Give the spectral density on any product of frequencies."""
        density = self._separable.density(axes)
        if self.markov is not None:
            density += self.markov_weight * self.markov.density_at(axes)
        return density

    def covariance_of_sums(self, weights: np.ndarray) -> np.ndarray:
        """Give the covariance of the sums Σ w[s] X[s], for sums × replicates × tiles of weights.

        It is exact where a tile is one cell. Otherwise a weight stands for all of its tile.
        """
        tiles = weights.shape[2:]
        grid = tuple(fft.next_fast_len(2 * count - 1, real=True) for count in tiles)
        lags = [
            np.minimum(np.minimum(np.arange(n), n - np.arange(n)), count - 1)
            for n, count in zip(grid, tiles, strict=True)
        ]
        kernel = self._separable.between_tiles(self.shape, tiles)[np.ix_(*lags)]
        density = fft.rfftn(kernel).real * spectrum.half_weights(grid)
        covariance = np.zeros((len(weights),) * 2)
        for rows in row_slices(weights.shape[1], len(weights) * math.prod(grid)):
            waves = fft.rfftn(weights[:, rows], grid, axes=range(2, weights.ndim))
            covariance += _real_parts(waves * density) @ _real_parts(waves).T
        if self.markov is not None:
            covariance += self.markov_weight * self.markov.covariance_of_sums(weights)
        return (covariance + covariance.T) / 2


def _real_parts(waves: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(waves).reshape(len(waves), -1).view(float)


Law = MarkovLaw | Mixture


def parameters(law: Law, axes: list[str]) -> pd.DataFrame:
    """Tabulate the families of a law, the heaviest first, with their weights and parameters."""
    rows = {}
    markov = law if isinstance(law, MarkovLaw) else law.markov
    if isinstance(law, Mixture):
        rows = {own.family: {"weight": own.weights.sum()} | own.medians(axes) for own in law.draws}
    if markov is not None:
        weight = law.markov_weight if isinstance(law, Mixture) else 1.0
        rows["markov"] = {"weight": weight, "variance": markov.variance, "nugget": 0.0}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("family")
    return table.sort_values("weight", ascending=False, kind="stable")
