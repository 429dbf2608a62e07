"""The fitted covariance as a function of places: σ̂(s, t) = G(s)ᵀ Ψ̂ G(t)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialreg.covariance.bases import Basis
from spatialreg.covariance.subspaces import SAFE_LEVERAGE
from spatialreg.errors import SpatialRegError

SAME_PLACE = 1e-9
_LOST_LEVEL = 0.1


def changed_functions() -> SpatialRegError:
    """Make the error for a user's basis whose values depend on the other points."""
    return SpatialRegError(
        "The basis functions no longer give the values that they gave in the fit. A value "
        "must depend on its own point alone: write constants for the likes of t.mean()."
    )


@dataclass(frozen=True)
class Places:
    """Places, with the orthonormal functions there.

    `ids` is the number of an observed point, or a negative number that equal new places share.
    """

    points: np.ndarray
    ids: np.ndarray
    features: np.ndarray
    unsupported: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> Places:
        return Places(
            self.points[rows], self.ids[rows], self.features[rows], self.unsupported[rows]
        )

    @property
    def new(self) -> np.ndarray:
        return self.ids < 0


@dataclass(frozen=True)
class Span:
    """The chosen subspace: G T = Q at the observed points."""

    basis: Basis
    points: np.ndarray
    q: np.ndarray
    transform: np.ndarray

    def observed(self) -> Places:
        return Places(self.points, np.arange(len(self.q)), self.q, np.zeros(len(self.q), bool))

    def features(self, places: np.ndarray) -> np.ndarray:
        """Evaluate the orthonormal functions at some places.

        The user's functions are called on the observed points too, and must give Q there again.
        """
        n = len(self.q)
        m = len(self.transform)
        if self.basis.custom is None:
            return self.basis.at(places, m) @ self.transform
        g = self.basis.at(np.r_[self.points, places], m)
        if g.shape[1] == m:
            features = g @ self.transform
            slack = 1e-6 * (np.abs(g[:n]).max(axis=0) @ np.abs(self.transform))
            if (np.abs(features[:n] - self.q) <= slack).all():
                return features[n:]
        raise changed_functions()

    def locate(self, places: np.ndarray) -> Places:
        """Match places with the observed points, and evaluate the basis at the others."""
        from scipy.spatial import KDTree

        low = self.points.min(axis=0)
        size = [axis.length for axis in self.basis.axes]
        tree = KDTree((self.points - low) / size)
        unit = np.clip((places - low) / size, -9, 9)
        distance, ids = tree.query(unit, p=np.inf)
        new = distance > SAME_PLACE
        features = self.q[ids]
        unsupported = np.zeros(len(places), bool)
        if new.any():
            ids[new] = -1 - np.unique(places[new], axis=0, return_inverse=True)[1].ravel()
            features[new] = self.features(places[new])
            unsupported[new] = self._unsupported(places[new], features[new])
        return Places(places, ids, features, unsupported)

    def _unsupported(self, places: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Mark where noise is magnified, the points end, or a constant curve is not kept."""
        unsupported = ((features**2).sum(axis=1) > SAFE_LEVERAGE) | self.basis.beyond(places)
        if self.basis.custom is None:
            unsupported |= np.abs(features @ self.q.sum(axis=0) - 1) > _LOST_LEVEL
        return unsupported

    def carry(self, values: np.ndarray, places: Places) -> np.ndarray:
        """Give values known at the points (one row each) at any places, through the basis."""
        centre = values.mean(axis=0)
        carried = values[np.maximum(places.ids, 0)]
        carried[places.new] = centre + places.features[places.new] @ (self.q.T @ (values - centre))
        return carried

    def roughness(self, values: np.ndarray) -> float:
        """Give the variance of what `carry` misses."""
        centred = values - values.mean()
        n, dim = self.q.shape
        return float(((centred - self.q @ (self.q.T @ centred)) ** 2).sum() / max(n - dim, 1))


@dataclass(frozen=True)
class Kernel:
    """Q `inner` Qᵀ + s (I − Π) at the n points, with s = `outside`.

    At a new place the last term is independent noise of its mean size, s (1 − dim/n). The parts
    are covariances of independent processes, so the whole is positive semidefinite anywhere.
    """

    inner: np.ndarray
    outside: float
    n: int

    @property
    def nugget(self) -> float:
        return self.outside * (1 - len(self.inner) / self.n)

    def matrix(self, s: Places, t: Places) -> np.ndarray:
        values = s.features @ self.inner @ t.features.T
        if self.outside:
            same = (s.ids[:, None] == t.ids) * np.where(t.new, self.nugget, self.outside)
            values += same - self.outside * _observed(s) @ _observed(t).T
        return (values + values.T) / 2 if s is t else values

    def variances(self, s: Places) -> np.ndarray:
        left = np.where(s.new, self.nugget, self.outside * (1 - (s.features**2).sum(axis=1)))
        return np.maximum(((s.features @ self.inner) * s.features).sum(axis=1) + left, 0)

    def draw(self, q: np.ndarray, s: Places, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw Gaussian curves: count × places."""
        values, vectors = np.linalg.eigh(self.inner)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        curves = rng.standard_normal((count, len(root))) @ root @ s.features.T
        if self.outside:
            noise = rng.normal(0, np.sqrt(self.outside), (count, self.n))
            fresh = rng.normal(0, np.sqrt(self.nugget), (count, -min(s.ids.min(), 0)))
            curves += np.hstack([noise - noise @ q @ q.T, fresh])[:, s.ids]
        return curves


def _observed(places: Places) -> np.ndarray:
    return places.features * ~places.new[:, None]
