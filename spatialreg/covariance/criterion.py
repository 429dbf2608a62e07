"""The penalised contrast of every candidate, from sums over the replicates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from spatialreg.covariance.options import Options
from spatialreg.covariance.subspaces import Family
from spatialreg.saved import saved

_TIE = 1e-12
_ROUNDING = 1e-14


@saved("covariance.candidates")
@dataclass(frozen=True)
class Candidates:
    """One entry a candidate. `weight` is its shrinkage w, which is 0 unless asked for."""

    basis: tuple[str, ...]
    m: np.ndarray
    dim: np.ndarray
    contrast: np.ndarray
    penalty: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Candidates]) -> Candidates:
        names = ("m", "dim", "contrast", "penalty", "weight")
        columns = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
        return cls(tuple(name for part in parts for name in part.basis), *columns)

    @property
    def criterion(self) -> np.ndarray:
        return self.contrast + self.penalty

    def best(self, scale: float) -> int:
        """Find the least criterion. Ties go to the smaller dimension, then to the first."""
        tied = np.flatnonzero(self.criterion <= self.criterion.min() + _TIE * scale)
        return int(tied[np.argmin(self.dim[tied])])


class Choice(Protocol):
    """What the fit of either estimator holds. `cov` is the covariance of `estimate`."""

    @property
    def replicates(self) -> int: ...

    @property
    def observations(self) -> int: ...

    @property
    def candidates(self) -> Candidates: ...

    @property
    def chosen(self) -> int: ...

    @property
    def estimate(self) -> np.ndarray: ...

    @property
    def cov(self) -> np.ndarray: ...


def _ratio(top: Any, bottom: Any) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)


@dataclass(frozen=True)
class Sums:
    """N, n, Tr S and ‖S‖²."""

    replicates: int
    points: int
    trace: float
    norm: float

    def outside(self, trace: Any, dims: Any) -> np.ndarray:
        """Give s, the mean variance of the n − dim directions outside the basis."""
        return _ratio(np.maximum(self.trace - trace, 0), self.points - dims)


def corner_sums(projected: np.ndarray, dims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give Tr ΠSΠ and ‖ΠSΠ‖² from the leading corners of QᵀSQ."""
    diagonal = np.diag(projected)
    border = 2 * (np.tril(projected, -1) ** 2).sum(axis=1) + diagonal**2
    return np.cumsum(diagonal)[dims - 1], np.cumsum(border)[dims - 1]


def spread(
    fourth: np.ndarray, filled: np.ndarray, projected: np.ndarray, dims: np.ndarray
) -> np.ndarray:
    """Give Tr((Π ⊗ Π) Φ̂) = mean‖Πx‖⁴ − ‖ΠSΠ‖².

    `fourth` and `filled` are moments of the curves with their gaps filled in. Those vary less
    than whole curves would, by a ratio r, while an estimate from data with gaps varies more, by
    about 1/r. So the spread is divided by r², with r as for Gaussian data, whose spread is
    (Tr ΠSΠ)² + ‖ΠSΠ‖². Without gaps r is 1.
    """
    trace, norm = corner_sums(projected, dims)
    filled_trace, filled_norm = corner_sums(filled, dims)
    inflation = _ratio(trace**2 + norm, filled_trace**2 + filled_norm)
    return np.maximum(fourth - filled_norm, 0) * inflation**2


def shrinkage(v: np.ndarray, distance: np.ndarray, dims: np.ndarray) -> np.ndarray:
    """Give w = min(1, v / ‖ΠSΠ − μΠ‖²); one dimension has nothing to shrink."""
    return np.where(dims > 1, _ratio(v, np.maximum(distance, v)), 0.0)


def shrunk(projected: np.ndarray, weight: float) -> np.ndarray:
    """Give (1 − w) QᵀSQ + w μ I."""
    dim = len(projected)
    return (1 - weight) * projected + weight * np.trace(projected) / dim * np.eye(dim)


def assess(
    family: Family,
    projected: np.ndarray,
    filled: np.ndarray,
    fourth: np.ndarray,
    sums: Sums,
    options: Options,
    resampled: bool,
) -> tuple[Candidates, np.ndarray]:
    """Give ‖S − Σ̂‖² and the penalty of a family's candidates, and the w that each would take.

    A resample carries the noise v twice: its own, and that of the data it was drawn from. One v
    is taken from its ‖ΠSΠ‖², or every refit would lean to the largest m.
    """
    dims = family.dims
    count = sums.replicates
    trace, norm = corner_sums(projected, dims)
    noise = spread(fourth, filled, projected, dims)
    v = noise / (count - 1)
    norm = norm - resampled * noise / count
    distance = norm - trace**2 / dims
    weight = shrinkage(v, distance, dims)
    contrast = sums.norm - norm
    penalty = (1 + options.theta) * noise / count
    if options.shrink:
        flat = sums.outside(trace, dims) ** 2 * (sums.points - dims)
        contrast = contrast + weight**2 * distance - flat
        penalty = (1 + options.theta) * (1 - weight) * v
    contrast = np.where(contrast > _ROUNDING * sums.norm, contrast, 0)
    names = (family.basis.name,) * len(dims)
    used = weight * options.shrink
    return Candidates(names, family.sizes, dims, contrast, penalty, used), weight
