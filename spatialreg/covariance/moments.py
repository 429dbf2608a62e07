"""Sums over blocks of replicates. Each function here takes one block, and its results add."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spatialreg.covariance.gaps import Imputer
from spatialreg.covariance.subspaces import Family
from spatialreg.data.cells import as_floats
from spatialreg.errors import SpatialRegError, listing, plural
from spatialreg.saved import saved


@dataclass(frozen=True)
class Survey:
    """At each point: how many values there are, their sum, and how many are infinite."""

    replicates: int
    counts: np.ndarray
    sums: np.ndarray
    infinite: np.ndarray


def refuse_infinite(counts: np.ndarray) -> None:
    """Refuse infinite values, given their number at each point."""
    if counts.any():
        raise SpatialRegError(
            f"The curves hold {plural(int(counts.sum()), 'infinite value')}, in column "
            f"{listing(np.flatnonzero(counts))}. Correct them, or mark them as gaps with NaN."
        )


def survey(block: np.ndarray) -> Survey:
    """Count and sum a block. Replicates with no value at all are not counted."""
    block = as_floats(block)
    rows, n = block.shape
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.ones(rows) @ block
        if np.isfinite(sums).all():
            return Survey(rows, np.full(n, rows), sums, np.zeros(n, int))
        seen = np.isfinite(block)
        sums = np.where(seen, block, 0).sum(axis=0)
    return Survey(int(seen.any(axis=1).sum()), seen.sum(axis=0), sums, np.isinf(block).sum(axis=0))


@dataclass(frozen=True)
class Centring:
    """Turns a block into deviations from the mean at the kept points, with any gaps filled."""

    mean: np.ndarray
    kept: np.ndarray
    imputer: Imputer | None = None

    def raw(self, block: np.ndarray) -> np.ndarray:
        """Give the deviations, with NaN in the gaps."""
        return as_floats(block if self.kept.all() else block[:, self.kept]) - self.mean

    def __call__(self, block: np.ndarray) -> np.ndarray:
        deviations = self.raw(block)
        return deviations if self.imputer is None else self.imputer.fill(deviations)


@saved("covariance.scatter")
@dataclass(frozen=True)
class Scatter:
    """The sample covariance S: the matrix, or with few replicates a root R, where S = RᵀR."""

    values: np.ndarray
    is_root: bool = False

    def project(self, q: np.ndarray) -> np.ndarray:
        """Give QᵀSQ."""
        side = self.values @ q
        product = side.T @ side if self.is_root else q.T @ side
        return (product + product.T) / 2

    def norm(self) -> float:
        """Give ‖S‖²."""
        square = self.values @ self.values.T if self.is_root else self.values
        return float(np.vdot(square, square))

    def diagonal(self) -> np.ndarray:
        return (self.values**2).sum(axis=0) if self.is_root else np.diag(self.values).copy()

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Multiply some columns by S."""
        side = self.values @ columns
        return self.values.T @ side if self.is_root else side

    def part(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Give S between two sets of the points."""
        if self.is_root:
            side = self.values[:, rows]
            return side.T @ (side if columns is rows else self.values[:, columns])
        return self.values[np.ix_(rows, columns)]


@dataclass(frozen=True)
class Projections:
    """Every family's Q, transposed and stacked, so that one product serves them all.

    A family has the `rows` of `stack`, and its candidates span the first `dims` of them.
    A lone candidate that spans every point needs no rows.
    """

    stack: np.ndarray
    rows: tuple[slice, ...]
    dims: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, families: Sequence[Family]) -> Projections:
        parts = [f.q.T[: 0 if f.dims[0] == len(f.q) else None] for f in families]
        ends = np.cumsum([0, *map(len, parts)])
        rows = tuple(slice(*pair) for pair in pairwise(ends))
        return cls(np.vstack(parts), rows, tuple(family.dims for family in families))

    def fourth_powers(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Sum ‖Πx‖⁴ over the replicates, for each candidate of each family."""
        scores = self.stack @ x.T
        sums = []
        for rows, dims in zip(self.rows, self.dims, strict=True):
            z = scores[rows] if rows.stop > rows.start else x.T
            if dims[0] == dims[-1]:
                lengths = np.einsum("ij,ij->j", z, z)
                sums.append(np.full(len(dims), lengths @ lengths))
            else:
                np.square(z, out=z)
                for before, row in pairwise(z):  # np.cumsum is slower along this axis.
                    row += before
                sums.append(np.einsum("ij,ij->i", z, z)[dims - 1])
        return tuple(sums)


def powers(
    centring: Centring, projections: Projections, with_gram: bool, block: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Give XᵀX, if asked for, and the fourth powers of every candidate."""
    with np.errstate(over="ignore", invalid="ignore"):
        x = centring(block)
        return x.T @ x if with_gram else np.zeros(0), projections.fourth_powers(x)


def influence_sums(
    centring: Centring,
    levels: np.ndarray,
    vectors: np.ndarray,
    others: np.ndarray | float,
    block: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the sum and the Gram matrix of the replicates' influences on the estimates.

    On the mean's terms the influence is linear, x `levels` + `others`. On the variance of a
    component it is the squared score.
    """
    x = centring(block)
    rows = np.hstack([x @ levels + others, (x @ vectors) ** 2])
    return rows.sum(axis=0), rows.T @ rows
