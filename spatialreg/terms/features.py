"""The blocks of a path term: maps from paths to columns, with what the columns leave out."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from spatialreg.data.paths import Paths
from spatialreg.terms.base import Block
from spatialreg.terms.grid import Grid

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Rows:
    """Some usable paths, and their curves, which are computed once if any block needs them."""

    paths: Paths
    grid: Callable[[], Grid]

    @cached_property
    def curves(self) -> np.ndarray:
        return self.grid().curves(self.paths)


class Features(Protocol):
    """One block. Each method gives columns, and each row's prior variance outside them."""

    @property
    def block(self) -> Block: ...

    def columns(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Compute the block on any rows."""

    def changes(self, before: Rows, after: Iterable[Rows]) -> tuple[np.ndarray, np.ndarray]:
        """Give the change in the mean of the block, for each altered copy of the same rows."""


@dataclass(frozen=True, eq=False)
class LinearFeatures:
    """Explicit features, times a rotation with orthonormal columns if there is one.

    A ridge treats all directions alike, so rotating changes nothing, and n rows never need more
    than n columns.
    """

    block: Block
    compute: Callable[[Rows], np.ndarray]
    rotation: np.ndarray | None = None

    def columns(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        return self._rotated(self.compute(rows))

    def changes(self, before: Rows, after: Iterable[Rows]) -> tuple[np.ndarray, np.ndarray]:
        means = np.array([self.compute(rows).mean(axis=0) for rows in after])
        return self._rotated(means - self.compute(before).mean(axis=0))

    def _rotated(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.rotation is None:
            return features, np.zeros(len(features))
        scores = features @ self.rotation
        return scores, np.maximum(squared_lengths(features) - squared_lengths(scores), 0)


def squared_lengths(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def compress(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write more columns than rows as ``scores @ rotation.T``."""
    squares, vectors = np.linalg.eigh(columns @ columns.T)
    rank = squares > _NEGLIGIBLE * squares[-1]
    vectors = vectors[:, rank]
    singular = np.sqrt(squares[rank])
    return vectors * singular, columns.T @ (vectors / singular)


def principal(
    name: str, columns: np.ndarray, compute: Callable[[Rows], np.ndarray], most: int
) -> LinearFeatures:
    """Make a block of at most `most` principal components, with rows of mean square length 1."""
    scale = float(np.sqrt(squared_lengths(columns).mean()))
    if columns.shape[1] > len(columns):
        rotation = compress(columns)[1]
    else:
        squares, rotation = np.linalg.eigh(columns.T @ columns)
        rotation = rotation[:, squares > _NEGLIGIBLE * squares[-1]]
    rotation = np.ascontiguousarray(rotation[:, -most:])
    block = Block(name, columns @ (rotation / scale))
    return LinearFeatures(block, partial(_divided, compute, scale), rotation)


def _divided(compute: Callable[[Rows], np.ndarray], scale: float, rows: Rows) -> np.ndarray:
    return compute(rows) / scale
