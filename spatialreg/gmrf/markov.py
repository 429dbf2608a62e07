"""The stationary law of a fit, with spectral density σ² / (1 + ε - Σ θ[h] cos(h·ω)).

A window is embedded in a larger torus, on which every covariance matrix is diagonal in the
Fourier basis. ε is zero unless the law was matched to a variance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, optimize

from spatialreg.blocks import row_slices
from spatialreg.gmrf import spectrum
from spatialreg.gmrf.neighbourhoods import Neighbourhood, Shape
from spatialreg.saved import saved

_SMALLEST = 1e-12
# By the number of axes: the cells between a window and its next image, and the longest side of
# the grid on which a covariance is integrated.
_MARGIN = {1: 4096, 2: 128, 3: 24}
_LONGEST_SIDE = {1: 1 << 22, 2: 2304, 3: 160}


@saved("gmrf.law")
@dataclass(frozen=True)
class MarkovLaw:
    """A zero-mean Gaussian field on a lattice of sides `shape`."""

    neighbourhood: Neighbourhood
    theta: np.ndarray
    sigma2: float
    shape: Shape
    torus: bool
    epsilon: float = 0.0

    @cached_property
    def precision(self) -> np.ndarray:
        """The stencil of σ² times the precision matrix."""
        return self.neighbourhood.stencil(-self.theta, centre=1 + self.epsilon)

    @cached_property
    def variance(self) -> float:
        return float((self.density(self.grid) @ spectrum.half_weights(self.grid)).sum())

    def _embedding(self, sides: Sequence[int]) -> Shape:
        if self.torus:
            return self.shape
        margin = _MARGIN[len(self.shape)] if self.neighbourhood.dim else 0
        return tuple(2 * fft.next_fast_len((n + margin + 1) // 2, real=True) for n in sides)

    @property
    def grid(self) -> Shape:
        """The sides of the torus on which covariances are integrated."""
        return tuple(min(n, _LONGEST_SIDE[len(self.shape)]) for n in self._embedding(self.shape))

    def _inverted(self, eigenvalues: np.ndarray) -> np.ndarray:
        return self.sigma2 / np.maximum(eigenvalues, max(self.epsilon, _SMALLEST))

    def density(self, grid: Shape) -> np.ndarray:
        """Give the spectral density at `spectrum.fourier_axes(grid)`. Its mean is the variance."""
        return self._inverted(spectrum.eigenvalues(self.precision, grid))

    def density_at(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Give the spectral density on any product of frequencies."""
        return self._inverted(spectrum.on_grid(self.precision, axes))

    def covariance(self, reach: Sequence[int]) -> np.ndarray:
        """Give the covariances at the lags from -reach to reach."""
        roomy = self._embedding([r + 1 for r in reach])
        grid = self.grid if self.torus else tuple(map(max, self.grid, roomy))
        return spectrum.autocovariance(self.density(grid), grid, reach)

    def matched(self, variance: float) -> MarkovLaw:
        """Choose the ε that gives the field this variance, or the smallest if none does."""
        weights = spectrum.half_weights(self.grid)
        values = spectrum.eigenvalues(self.neighbourhood.stencil(-self.theta, 1.0), self.grid).clip(
            0
        )

        def excess(log: float) -> float:
            return math.log(self.sigma2 * (1 / (values + math.exp(log)) @ weights).sum() / variance)

        low = math.log(_SMALLEST)
        high = math.log(2 * self.sigma2 / variance + _SMALLEST)
        log = optimize.brentq(excess, low, high, xtol=1e-11) if excess(low) > 0 else low
        return replace(self, epsilon=math.exp(log))

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Simulate `count` fields by FFT, a few at a time."""
        grid = self._embedding(self.shape)
        axes = range(1, len(grid) + 1)
        root = np.sqrt(self.density(grid))
        for rows in row_slices(count, math.prod(grid)):
            noise = rng.standard_normal((rows.stop - rows.start, *grid))
            drawn = fft.irfftn(fft.rfftn(noise, axes=axes) * root, grid, axes=axes)
            yield drawn[(..., *map(slice, self.shape))].copy()

    def covariance_of_sums(self, weights: np.ndarray) -> np.ndarray:
        """Give the covariance of the sums Σ w[s] X[s], for sums × replicates × tiles of weights.

        It is exact where a tile is one cell. Otherwise a weight stands for all of its tile, and
        only the frequencies that the tiles resolve are counted.
        """
        tiles = weights.shape[2:]
        whole = self._embedding(self.shape)
        ratios = [t / n for t, n in zip(tiles, self.shape, strict=True)]
        grid = tuple(round(q * ratio) for q, ratio in zip(whole, ratios, strict=True))
        if tiles == self.shape:
            density = self.density(grid)
        else:
            axes = zip(spectrum.fourier_axes(grid), ratios, strict=True)
            density = self.density_at([omega * ratio for omega, ratio in axes])
        root = np.sqrt(density * spectrum.half_weights(grid) / math.prod(ratios))
        total = np.zeros((len(weights),) * 2)
        for rows in row_slices(weights.shape[1], len(weights) * math.prod(grid)):
            waves = fft.rfftn(weights[:, rows], grid, axes=range(2, weights.ndim)) * root
            parts = np.ascontiguousarray(waves).reshape(len(weights), -1).view(float)
            total += parts @ parts.T
        return total
