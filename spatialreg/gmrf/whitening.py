"""Decorrelate the cells of a lattice: exactly if they are few, and else by Vecchia's method.

Vecchia's method predicts each cell from its nearest earlier ones. The order here is coarse to
fine: a cell's *step* is the largest power of two that divides all its coordinates, and larger
steps come first. Cells whose neighbours form the same pattern then share one solve.

Cells are known by their flat positions in the array of replicates × axes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from spatialreg.blocks import row_slices
from spatialreg.gmrf import fields
from spatialreg.gmrf.neighbourhoods import Shape
from spatialreg.gmrf.orientation import Orientation, ball

EXACT_CELLS = 600
NEIGHBOURS = 20

_MOST_CANDIDATES = 600
_SEARCH_RADIUS = {1: 600, 2: 24, 3: 9}

# Tells which of the cells at some flat positions are observed.
Seen = Callable[[np.ndarray], np.ndarray]


class Stationary(Protocol):
    """A covariance that depends on the lag alone."""

    def table(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """Give the covariance on the product of one array of lags for each axis."""


class Pairs:
    """The covariance matrices of some sets of cells, as places in one small table of lags."""

    def __init__(self, positions: np.ndarray) -> None:
        self._lags = []
        self._places = np.zeros((*positions.shape[:-1], positions.shape[-2]), np.intp)
        for along in np.moveaxis(positions, -1, 0):
            distinct, which = np.unique(along, return_inverse=True)
            lags, place = np.unique(distinct[:, None] - distinct, return_inverse=True)
            which = which.reshape(along.shape)
            self._places *= len(lags)
            self._places += place.ravel()[which[..., None] * len(distinct) + which[..., None, :]]
            self._lags.append(lags)

    def matrices(self, law: Stationary) -> np.ndarray:
        """Fill the matrices in."""
        return law.table(self._lags).ravel().take(self._places)


class Exact:
    """The Cholesky factor of each replicate. Those with the same gaps share one."""

    def __init__(self, cells: np.ndarray, shape: Shape) -> None:
        self.cells = cells
        self._layouts = [
            (rows, Pairs(np.column_stack(np.unravel_index(cells[rows[:, 0]], shape)[1:])))
            for rows in _layouts(cells, shape)
        ]

    def factors(self, law: Stationary) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give the rows of each layout, cells × replicates, and the lower Cholesky factor."""
        for rows, pairs in self._layouts:
            matrix = pairs.matrices(law).T
            yield rows, linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)

    def whiten(self, law: Stationary, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Decorrelate cells × columns, and give the log-determinant of the covariance."""
        white = np.empty(values.shape)
        log_determinant = 0.0
        for rows, factor in self.factors(law):
            block = values[rows].reshape(len(rows), -1)
            solved = linalg.blas.dtrsm(1.0, factor, block.T, 1, 1, 1, overwrite_b=1).T
            white[rows] = solved.reshape(*rows.shape, -1)
            log_determinant += 2 * rows.shape[1] * np.log(factor.diagonal()).sum()
        return white, log_determinant


def _layouts(cells: np.ndarray, shape: Shape) -> list[np.ndarray]:
    """Group the rows of sorted cells by their replicate's layout, as cells × replicates."""
    replicate, place = np.divmod(cells, math.prod(shape[1:]))
    alike: dict[bytes, list[np.ndarray]] = {}
    for rows in np.split(np.arange(len(cells)), np.flatnonzero(np.diff(replicate)) + 1):
        alike.setdefault(place[rows].tobytes(), []).append(rows)
    return [np.column_stack(group) for group in alike.values()]


def is_small(cells: np.ndarray, shape: Shape, most: int) -> bool:
    """Tell whether exact factors cost no more than about four of `most` cells each."""
    sizes = np.array([len(rows) for rows in _layouts(cells, shape)], float)
    return sizes.max() <= most and np.sum((sizes + 50) ** 2) <= 4 * (most + 50) ** 2


class Vecchia:
    """The conditional laws of some `targets` given their neighbours, which may be any `cells`.

    With every observed cell a target, their product is the likelihood. A sample of the targets
    gives a partial likelihood. `share` is the observed share of the lattice.
    """

    def __init__(
        self, targets: np.ndarray, shape: Shape, orientation: Orientation, seen: Seen, share: float
    ) -> None:
        count = min(int(4 * NEIGHBOURS / share), _MOST_CANDIDATES)
        groups = list(_candidates(targets, shape, orientation, count))
        inside = [found >= 0 for _, _, found in groups]
        asked = [found[mask] for (_, _, found), mask in zip(groups, inside, strict=True)]
        answers = np.split(seen(np.concatenate(asked)), np.cumsum([len(a) for a in asked])[:-1])
        members = np.tile(targets[:, None], NEIGHBOURS + 1)
        self._pattern = np.zeros(len(targets), np.intp)
        patterns: list[np.ndarray] = []
        for (rows, offsets, found), usable, answer in zip(groups, inside, answers, strict=True):
            usable[usable] = answer
            row, candidate = np.nonzero(usable & (np.cumsum(usable, axis=1) <= NEIGHBOURS))
            slot = np.arange(len(row)) - np.searchsorted(row, row)
            members[rows[row], slot] = found[row, candidate]
            picks = np.full((len(rows), NEIGHBOURS + 1), len(offsets), np.int16)
            picks[row, slot] = candidate
            keys = picks.view(f"V{picks.strides[0]}").ravel()
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            self._pattern[rows] = which + sum(map(len, patterns))
            patterns.append(np.pad(offsets, ((0, 1), (0, 0)))[picks[first]])
        positions = np.concatenate(patterns)
        self._pairs = Pairs(positions)
        # The target comes last. A slot without a neighbour holds the target too, and is set apart.
        self._empty = np.nonzero(~positions[:, :-1].any(axis=2))
        self.cells, columns = np.unique(members, return_inverse=True)
        self._columns = columns.ravel()

    def matrix(self, law: Stationary) -> tuple[sparse.csr_array, float]:
        """Give the map from cells to standardised errors of prediction, and the log-determinant."""
        matrices = self._pairs.matrices(law)
        pattern, slot = self._empty
        matrices[pattern, slot, :] = 0.0
        matrices[pattern, :, slot] = 0.0
        matrices[pattern, slot, slot] = 1.0
        factors = np.linalg.cholesky(matrices)
        # The last row of each inverse factor, by back-substitution.
        weights = np.zeros(factors.shape[:2])
        weights[:, -1] = 1.0
        for k in range(NEIGHBOURS, -1, -1):
            weights[:, k] /= factors[:, k, k]
            weights[:, :k] -= weights[:, k, None] * factors[:, k, :k]
        weights = weights[self._pattern]
        starts = np.arange(0, weights.size + 1, NEIGHBOURS + 1)
        size = (len(weights), len(self.cells))
        matrix = sparse.csr_array((weights.ravel(), self._columns, starts), shape=size)
        return matrix, float(-2 * np.log(weights[:, -1]).sum())

    def whiten(self, law: Stationary, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Decorrelate cells × columns, and give the log-determinant of the covariance."""
        matrix, log_determinant = self.matrix(law)
        return matrix @ values, log_determinant


def in_parts(
    cells: np.ndarray, shape: Shape, orientation: Orientation, seen: Seen
) -> Iterator[tuple[np.ndarray, Vecchia]]:
    """Go through all the observed cells in Vecchia's order, a few thousand targets at a time."""
    standard, steps, kinds = _levels(cells, shape, orientation)
    ordered = cells[np.lexsort((*standard.T[::-1], kinds, -steps))]
    share = len(cells) / math.prod(shape)
    for rows in row_slices(len(cells), NEIGHBOURS**2, 1 << 21):
        yield ordered[rows], Vecchia(ordered[rows], shape, orientation, seen, share)


def sample(shape: Shape, orientation: Orientation, count: float) -> np.ndarray:
    """Pick about `count` cells, always the same, and more of the coarse ones than their share."""
    axes = len(shape) - 1
    steps = 2 ** np.arange(max(shape[1:]).bit_length() + 1)
    grids = [(shape[0], *(-(-orientation.sides // step)).tolist()) for step in steps]
    totals = np.array([math.prod(grid) for grid in grids])
    sizes = totals - np.append(totals[1:], 0)
    favour = steps ** (axes / 2)
    rate = count / (sizes @ favour)
    for _ in range(8):
        rate *= count / (sizes @ np.minimum(rate * favour, 1))
    rng = np.random.default_rng(0)
    picked = []
    for step, grid, size, chance in zip(steps, grids, totals, rate * favour, strict=True):
        drawn = rng.choice(size, round(size * min(chance, 1)), replace=False)
        replicate, *place = np.unravel_index(drawn, grid)
        positions = orientation.positions(step * np.column_stack(place))
        cells = np.ravel_multi_index((replicate, *positions.T), shape)
        picked.append(cells[_levels(cells, shape, orientation)[1] == step])
    return np.concatenate(picked)


def _levels(
    cells: np.ndarray, shape: Shape, orientation: Orientation
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each cell's standard position, its step, and its turn among the cells of that step."""
    standard = orientation.standard(np.column_stack(np.unravel_index(cells, shape)[1:]))
    bits = np.bitwise_or.reduce(standard, axis=1) | 1 << max(shape[1:]).bit_length()
    steps = bits & -bits
    return standard, steps, _turn(standard // steps[:, None])


def _turn(positions: np.ndarray) -> np.ndarray:
    """Rank the cells of a step: first those of coarser steps, then the more odd coordinates."""
    odd = positions & 1
    axes = positions.shape[1]
    rank = (1 + axes - odd.sum(axis=1)) * 2**axes + odd @ 2 ** np.arange(axes)
    return np.where(odd.any(axis=1), rank, 0)


def _candidates(
    targets: np.ndarray, shape: Shape, orientation: Orientation, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Give alike targets' rows, their nearest earlier offsets, and those cells (-1 if outside)."""
    standard, steps, turns = _levels(targets, shape, orientation)
    axes = len(shape) - 1
    around = ball(_SEARCH_RADIUS[axes], axes)[1:]
    before = around[np.arange(len(around)), (around != 0).argmax(axis=1)] < 0
    for rows in fields.groups(np.column_stack([steps, turns])):
        step = steps[rows[0]]
        turn = turns[rows[0]]
        theirs = _turn(standard[rows[0]] // step + around)
        fits = (step * np.abs(around) < orientation.sides).all(axis=1)
        offsets = step * around[((theirs < turn) | ((theirs == turn) & before)) & fits][:count]
        inside = np.ones((len(rows), len(offsets)), bool)
        for axis, side in enumerate(orientation.sides):
            along = standard[rows, axis, None] + offsets[:, axis]
            inside &= (along >= 0) & (along < side)
        lags = orientation.lags(offsets)
        found = targets[rows, None] + fields.flat_steps(lags, shape)
        yield rows, lags, np.where(inside, found, -1)
