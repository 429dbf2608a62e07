"""The nested neighbourhoods: model m holds the offsets within the m-th smallest distance."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from spatialreg.saved import saved

Shape = tuple[int, ...]


@saved("gmrf.neighbourhood")
@dataclass(frozen=True)
class Neighbourhood:
    """The offsets of one model, nearest first, so that each smaller model is a leading part.

    Attributes
    ----------
    offsets : ndarray, pairs x axes
        One of each pair h, -h.
    sizes : ndarray
        The cells in each pair: two, or one where h is its own mirror on a torus.
    parameter : ndarray
        The index in θ of each pair. Isotropic models give several pairs one index.
    order : ndarray
        The smallest model that holds each pair.
    """

    offsets: np.ndarray
    sizes: np.ndarray
    parameter: np.ndarray
    order: np.ndarray

    @property
    def m(self) -> int:
        return int(self.order.max(initial=0))

    @property
    def dim(self) -> int:
        return int(self.parameter.max(initial=-1)) + 1

    @property
    def radius(self) -> float:
        return float(np.sqrt((self.offsets**2).sum(axis=1).max(initial=0)))

    @cached_property
    def reach(self) -> Shape:
        """The largest offset along each axis."""
        return tuple(int(r) for r in np.abs(self.offsets).max(axis=0, initial=0))

    @cached_property
    def ties(self) -> np.ndarray:
        """The matrix T for which Σ θ[h] X[s+h] = Σ_k (Tθ)_k (X[s+h_k] + X[s-h_k])."""
        ties = np.zeros((len(self.offsets), self.dim))
        ties[np.arange(len(ties)), self.parameter] = self.sizes / 2
        return ties

    @property
    def multiplicity(self) -> np.ndarray:
        """The number of cells that share each parameter: the diagonal of the paper's IL."""
        return 2 * self.ties.sum(axis=0)

    @property
    def leaders(self) -> np.ndarray:
        """The offset that names each parameter."""
        return self.offsets[np.unique(self.parameter, return_index=True)[1]]

    def pairs(self, m: int) -> int:
        """Count the pairs of model `m`."""
        return int(np.searchsorted(self.order, m, side="right"))

    def within(self, m: int) -> Neighbourhood:
        """Give the smaller model `m`."""
        fields = dataclasses.fields(self)
        return Neighbourhood(*(getattr(self, field.name)[: self.pairs(m)] for field in fields))

    def waves(self, frequencies: np.ndarray) -> np.ndarray:
        """Give the rows a(ω) for which Σ θ[h] cos(h·ω) = a(ω)·θ."""
        return 2 * np.cos(frequencies @ self.offsets.T) @ self.ties

    def stencil(self, theta: np.ndarray, centre: float = 0.0) -> np.ndarray:
        """Lay θ out by offset. An offset that is its own mirror has half on either side."""
        stencil = np.zeros([2 * r + 1 for r in self.reach])
        for sign in (1, -1):
            stencil[tuple((self.reach + sign * self.offsets).T)] = self.ties @ theta
        stencil[self.reach] = centre
        return stencil


@lru_cache(maxsize=32)
def build_neighbourhood(m: int, shape: Shape, torus: bool, isotropic: bool) -> Neighbourhood:
    """Build model `m`, or the largest model that the lattice has room for if that is smaller."""
    offsets = _nearest_offsets(m, shape, torus)
    mirrors = _wrap(-offsets, shape) if torus else -offsets
    leading = [tuple(h) >= tuple(g) for h, g in zip(offsets, mirrors, strict=True)]
    sizes = np.where((offsets == mirrors).all(axis=1), 1, 2)[leading]
    offsets = offsets[leading]
    order = np.unique((offsets**2).sum(axis=1), return_inverse=True)[1] + 1
    orbit = -np.sort(-np.abs(offsets), axis=1)
    rank = np.lexsort((*-offsets.T[::-1], *-orbit.T[::-1], order))
    parameter = np.arange(len(rank))
    if isotropic:
        parameter = np.cumsum(np.diff(orbit[rank], axis=0, prepend=0).any(axis=1)) - 1
    return Neighbourhood(offsets[rank], sizes[rank], parameter, order[rank])


def _nearest_offsets(m: int, shape: Shape, torus: bool) -> np.ndarray:
    """List the offsets at the `m` smallest distances that the lattice has room for."""
    # A ball of this radius holds at least m distances, unless a torus cuts it short.
    radius = m if torus or len(shape) == 1 else min(m, 2 * int(np.sqrt(m)) + 2)
    sides = [np.arange(-radius, radius + 1)] * len(shape)
    if torus:
        sides = [s[(-p < 2 * s) & (2 * s <= p)] for s, p in zip(sides, shape, strict=True)]
    squares = sum(s**2 for s in np.ix_(*sides))
    distances = np.unique(squares)[: m + 1]
    if not torus:
        distances = distances[distances < ((min(shape) + 1) // 2) ** 2]
    inside = np.nonzero((squares > 0) & (squares <= distances[-1]))
    return np.stack([s[i] for s, i in zip(sides, inside, strict=True)], axis=1)


def _wrap(offsets: np.ndarray, shape: Shape) -> np.ndarray:
    """Bring offsets on a torus of sides p into (-p/2, p/2]."""
    half = np.array(shape) // 2
    return half - (half - offsets) % shape
