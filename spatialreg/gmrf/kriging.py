"""Predict each cell from the others under a Markov law, whose precision matrix is sparse.

The weights apply to several *layers* at once: the detrended field, and the trend's columns, whose
predictions carry the trend's uncertainty into the standard errors.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from spatialreg import limits, progress
from spatialreg.blocks import is_lazy, row_slices
from spatialreg.gmrf import banded, fields
from spatialreg.gmrf.fields import Block, Field
from spatialreg.gmrf.markov import MarkovLaw

# Gives layers × replicates × box, for an array of replicates and the two corners of the box.
Fetch = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Estimates = tuple[np.ndarray, np.ndarray]

# By the number of axes. An axis of more than two tiles is kriged tile by tile, each with a margin.
_TILE = {1: 1 << 15, 2: 128, 3: 16}
_WIDEST_MARGIN = {1: 2048, 2: 64, 3: 8}
_BALL = {1: 48, 2: 6, 3: 3}
_NEGLIGIBLE_CORRELATION = 0.005
_WORK = 5e9
_JITTER = 1e-11


class Predictor:
    """The conditional means and variances under one law.

    An observed cell with the whole neighbourhood of the law `near` is predicted by that one.
    """

    def __init__(self, law: MarkovLaw, near: MarkovLaw, settings: dict[str, Any]) -> None:
        self._negligible = settings.setdefault(
            "gmrf.negligible_correlation", _NEGLIGIBLE_CORRELATION
        )
        self._work = settings.setdefault("gmrf.kriging_work", _WORK)
        self.near = near
        self.law = law
        self.shape = np.array(law.shape)
        self.reach = np.array(law.neighbourhood.reach)
        axes = len(law.shape)
        self.whole = self.shape <= 2 * _TILE[axes]
        self.tile = np.where(self.whole, self.shape, _TILE[axes])
        self.wrapped = self.whole & law.torus
        self.radius = max(law.neighbourhood.radius + 1, _BALL[axes]) if law.neighbourhood.dim else 0
        local = np.minimum(int(self.radius), (self.shape - 1) // 2)
        self.local = local
        self.halo = tuple(int(r) for r in np.maximum(local, self.reach))
        self.offsets, self.weights = _neighbours(law)

    @cached_property
    def margin(self) -> int:
        """The distance beyond which cells are as good as uncorrelated, up to a cap."""
        widest = _WIDEST_MARGIN[len(self.shape)]
        reach = np.minimum(widest, self.shape // 2) if self.law.torus else 0 * self.shape + widest
        covariance = np.abs(self.law.covariance(list(reach)))
        lags = np.argwhere(covariance > self._negligible * covariance.max()) - reach
        return int(max(np.abs(lags).max(), self.reach.max()))

    @cached_property
    def _ball(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets near a cell, itself first, and the inverse of their covariance."""
        ball = np.array(list(itertools.product(*(range(-r, r + 1) for r in self.local))))
        lengths = np.linalg.norm(ball, axis=1)
        ball = ball[np.argsort(lengths, kind="stable")[: np.sum(lengths <= self.radius + 1e-9)]]
        covariance = self.law.covariance(list(2 * self.local))
        steps = fields.flat_steps(ball, covariance.shape)
        matrix = covariance.ravel()[covariance.size // 2 + steps[:, None] - steps]
        values, vectors = linalg.eigh(matrix)
        return ball, vectors / np.maximum(values, 1e-13 * values[-1]) @ vectors.T

    def left_out(self, layers: np.ndarray, at: np.ndarray) -> Estimates:
        """Predict the observed cells at flat positions `at` of haloed layers from the others.

        A cell with its whole neighbourhood gets Σ θ[h] X[s+h]. The others are kriged from the
        observed cells of a larger ball.
        """
        flat = layers.reshape(len(layers), -1)
        mean = weighted_neighbours(self.near, layers, at)
        variance = np.full(len(at), self.near.sigma2)
        partial = np.flatnonzero(np.isnan(mean[:, 0]))
        if len(partial):
            steps = fields.flat_steps(self._ball[0], layers.shape)
            for rows in row_slices(len(partial), len(layers) * len(steps), 1 << 21):
                near = flat[:, at[partial[rows], None] + steps]
                weights, variance[partial[rows]] = self._local_weights(np.isnan(near[0]))
                mean[partial[rows]] = np.einsum("lck,ck->cl", np.nan_to_num(near), weights)
        return mean, variance

    def _local_weights(self, unknown: np.ndarray) -> Estimates:
        """Give the kriging weights and variance of the centre, once for each pattern of gaps."""
        unknown[:, 0] = True
        packed = np.ascontiguousarray(np.packbits(unknown, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        patterns = unknown[first]
        precision = self._ball[1]
        sizes = patterns.sum(axis=1)
        solved = np.zeros(patterns.shape)
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            for rows in row_slices(len(alike), size * size):
                cells = np.nonzero(patterns[alike[rows]])[1].reshape(-1, size)
                systems = precision[cells[:, :, None], cells[:, None, :]]
                unit = np.broadcast_to(np.eye(size, 1), (len(cells), size, 1))
                solved[alike[rows, None], cells] = np.linalg.solve(systems, unit)[..., 0]
        weights = np.where(patterns, 0.0, -solved @ precision)
        return weights[which], solved[which, 0]

    def fitted(self, field: Field) -> Field:
        """Predict each observed cell of a field from the others."""

        def predict(block: Block) -> np.ndarray:
            wanted = np.zeros(block[0].shape, bool)
            fields.inner(wanted, self.halo)[...] = ~np.isnan(fields.inner(block[0], self.halo))
            out = np.full(wanted.shape, np.nan)
            out[wanted] = self.left_out(block[0][None], np.flatnonzero(wanted))[0][:, 0]
            return fields.inner(out, self.halo)

        return fields.map_blocks(predict, field, self.halo, self.law.torus)

    def filled(self, field: Field) -> Field:
        """Predict every cell of a field, observed or not."""
        if not is_lazy(field):
            out = self.fitted(field)
            gaps = np.isnan(field)
            fetch = fetcher([field], self.law.torus)
            out[gaps] = self.at(fetch, np.argwhere(gaps), 1, False)[0][:, 0]
            return out
        halo = tuple(int(r) for r in np.where(self.whole, 0, self._surround()))

        def predict(block: Block) -> np.ndarray:
            values, origin = block
            sides = fields.inner(values, halo).shape
            start = np.array([0, *origin[1:]])
            fetch = fetcher([values], self.law.torus, halo - start[1:])
            cells = np.indices(sides).reshape(len(sides), -1).T + start
            return self.at(fetch, cells, 1, False)[0].reshape(sides)

        sides = np.where(self.whole, self.shape, self.tile * {1: 16, 2: 8, 3: 4}[len(self.shape)])
        return fields.map_blocks(predict, fields.in_blocks(field, sides), halo, self.law.torus)

    def _surround(self) -> np.ndarray:
        return np.maximum(np.where(self.wrapped, 0, self.margin) + self.reach, self.halo)

    def at(self, fetch: Fetch, cells: np.ndarray, layers: int, variances: bool) -> Estimates:
        """Predict cells, given as rows (replicate, position). They may lie outside a window."""
        mean = np.zeros((len(cells), layers))
        variance = np.zeros(len(cells))
        place = cells[:, 1:]
        beyond = place - np.clip(place, 0, self.shape - 1)
        tiles = (place - beyond) // self.tile + np.sign(beyond) * (np.abs(beyond) // 32)
        batch = max(1, (1 << 21) // int(np.prod(self.tile + 2 * self._surround())))
        groups = fields.groups(np.column_stack([cells[:, 0] // batch, tiles, np.abs(beyond) >= 32]))
        for rows in progress.track(groups, "Kriging") if len(groups) > 1 else groups:
            mean[rows], variance[rows] = self._in_tile(fetch, cells[rows], variances)
        return mean, variance

    def _in_tile(self, fetch: Fetch, cells: np.ndarray, variances: bool) -> Estimates:
        place = cells[:, 1:]
        surround = self._surround()
        low = place.min(axis=0)
        high = place.max(axis=0) + 1
        corner = np.clip(low, 0, self.shape - 1) // self.tile * self.tile
        if ((low < self.shape + surround) & (high > -surround)).all():
            low = np.minimum(low, corner)
            high = np.maximum(high, np.minimum(corner + self.tile, self.shape))
        replicates, which = np.unique(cells[:, 0], return_inverse=True)
        layers = fetch(replicates, low - surround, high + surround)
        place = place - low + surround
        at = np.ravel_multi_index((which, *place.T), layers.shape[1:])
        missing = np.isnan(layers[0].ravel()[at])
        mean = np.zeros((len(at), len(layers)))
        variance = np.zeros(len(at))
        mean[~missing], variance[~missing] = self.left_out(layers, at[~missing])
        for rows in fields.groups(which[missing, None]):
            rows = np.flatnonzero(missing)[rows]
            box = layers[:, which[rows[0]]]
            mean[rows], variance[rows] = self._krige(box, place[rows], variances)
        return mean, variance

    def _krige(self, layers: np.ndarray, place: np.ndarray, variances: bool) -> Estimates:
        """Solve Q_UU x_U = -Q_UO x_O for the unobserved cells U that are linked to the targets.

        U reaches a margin beyond the tile, or less if that is too much work. Unobserved cells
        further out are held at the trend.
        """
        if np.isnan(layers[0]).all():
            return np.zeros((len(place), len(layers))), np.full(len(place), self.law.variance)
        targets = np.ravel_multi_index(tuple(place.T), layers.shape[1:])
        margin = self.margin
        while True:
            unknown, system = self._system(np.isnan(layers[0]), targets, margin)
            if system.size(3) <= self._work or margin < 2 * max(self.reach.max(), 1):
                break
            margin //= 2
        advice = "Predict cells that are nearer to the data, or fit a smaller m."
        limits.check("values in a kriging system", 2 * system.size(2), limits.ARRAY_VALUES, advice)
        flat = np.nan_to_num(layers.reshape(len(layers), -1))
        right = np.zeros((len(unknown), len(layers)))
        for step, weight in zip(
            fields.flat_steps(self.offsets, layers.shape), self.weights, strict=True
        ):
            right += weight * flat[:, unknown + step].T
        mean, diagonal = banded.solve(system, right, variances)
        rows = np.searchsorted(unknown, targets)
        return mean[rows], self.law.sigma2 * diagonal[rows]

    def _system(
        self, missing: np.ndarray, targets: np.ndarray, margin: int
    ) -> tuple[np.ndarray, banded.Banded]:
        """Give the flat positions of the unknown cells, and σ² times their precision matrix."""
        frame = tuple(self._surround() - np.where(self.wrapped, 0, margin))
        free = np.zeros(missing.shape, bool)
        fields.inner(free, frame)[...] = fields.inner(missing, frame)
        unknown = np.flatnonzero(free)
        number = np.full(missing.shape, -1, np.int32)
        number[free] = np.arange(len(unknown))
        for axis in np.flatnonzero(self.wrapped):
            images = (np.arange(missing.shape[axis]) - frame[axis]) % self.shape[axis]
            number = number.take(images + frame[axis], axis=axis)
        steps = np.append(0, fields.flat_steps(self.offsets, missing.shape))
        others = number.ravel()[unknown[:, None] + steps]
        rows, slots = np.nonzero(others >= 0)
        entries = np.append(1 + self.law.epsilon + _JITTER, -self.weights)[slots]
        matrix = sparse.csr_matrix((entries, (rows, others[rows, slots])), (len(unknown),) * 2)
        part = csgraph.connected_components(matrix, directed=False)[1]
        linked = np.isin(part, part[np.searchsorted(unknown, targets)])
        return unknown[linked], banded.arrange(matrix[linked][:, linked])


def _neighbours(law: MarkovLaw) -> tuple[np.ndarray, np.ndarray]:
    """List the offsets that have a weight, and their θ."""
    stencil = law.neighbourhood.stencil(law.theta)
    return np.argwhere(stencil) - law.neighbourhood.reach, stencil[stencil != 0]


def weighted_neighbours(law: MarkovLaw, layers: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Give Σ θ[h] X[s+h] at flat positions of haloed layers, or NaN if a neighbour is missing."""
    flat = layers.reshape(len(layers), -1)
    offsets, theta = _neighbours(law)
    steps = fields.flat_steps(offsets, layers.shape)
    mean = np.empty((len(at), len(layers)))
    for rows in row_slices(len(at), len(layers) * len(steps)):
        mean[rows] = (flat[:, at[rows, None] + steps] @ theta).T
    return mean


def fetcher(layers: Sequence[Field], torus: bool, shift: np.ndarray | int = 0) -> Fetch:
    """Read boxes from layers in which the lattice's first cell stands at `shift`."""

    def fetch(replicates: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        span = slice(replicates[0], replicates[-1] + 1)
        corners = (low + shift).tolist(), (high + shift).tolist()
        boxes = [fields.region(layer[span], *corners, torus) for layer in layers]
        return np.stack([box[replicates - replicates[0]] for box in boxes])

    return fetch
