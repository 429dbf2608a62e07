"""The sums behind the conditional least-squares contrast γ(θ) = mean (X[s] - Σ θ[h] X[s+h])².

One pass serves every model. The *level* of a cell is the largest model whose whole neighbourhood
is observed there, and the cross-products are summed by level. A model's own cells are those of
its level and above.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, linalg

from spatialreg.blocks import accumulate, add, is_lazy, row_slices
from spatialreg.gmrf import fields, spectrum
from spatialreg.gmrf.fields import Block, Field
from spatialreg.gmrf.neighbourhoods import Neighbourhood

# White noise of this share of the variance keeps the sums of a noiseless surface invertible.
ROUNDING = 1e-13
_LARGE_WINDOW = 1 << 19


@dataclass(frozen=True)
class Moments:
    """By level: the cells, and the cross-products of X[s] and each X[s+h] + X[s-h]."""

    counts: np.ndarray
    products: tuple[np.ndarray, ...]

    def cells(self, m: int) -> int:
        """Count the cells whose whole neighbourhood `m` is observed."""
        return int(self.counts[m:].sum())

    def negated(self) -> Moments:
        """Give the sums that take these cells away."""
        return Moments(-self.counts, tuple(-product for product in self.products))

    def gram(self, neighbourhood: Neighbourhood) -> np.ndarray:
        """Average the cross-products of X[s] and a model's regressors over its own cells."""
        k = len(neighbourhood.offsets) + 1
        total = np.sum([product[:k, :k] for product in self.products[neighbourhood.m :]], axis=0)
        return tie(total / self.cells(neighbourhood.m), neighbourhood)


def tie(products: np.ndarray, neighbourhood: Neighbourhood) -> np.ndarray:
    """Pass from cross-products of pairs to those of parameters. X[s] stays first."""
    ties = np.zeros((len(products), neighbourhood.dim + 1))
    ties[0, 0] = 1.0
    ties[1:, 1:] = neighbourhood.ties
    return ties.T @ products @ ties


def with_rounding(gram: np.ndarray, neighbourhood: Neighbourhood) -> np.ndarray:
    """Add the cross-products of white noise that is just above rounding error."""
    return gram + ROUNDING * gram[0, 0] * np.diag([1.0, *neighbourhood.multiplicity])


def factorise(gram: np.ndarray, neighbourhood: Neighbourhood) -> np.ndarray:
    """Give the triangle R, with X[s] moved last, for which γ(θ) = |R (θ, -1)|²."""
    values, vectors = linalg.eigh(np.roll(gram, -1, axis=(0, 1)))
    noise = np.sqrt(ROUNDING * gram[0, 0] * np.append(neighbourhood.multiplicity, 1.0))
    root = np.vstack([np.sqrt(np.maximum(values, 0))[:, None] * vectors.T, np.diag(noise)])
    return linalg.qr(root, mode="r")[0][: len(gram)]


def stationary_products(covariance: np.ndarray, neighbourhood: Neighbourhood) -> np.ndarray:
    """Give the cross-products of pairs, from an autocovariance centred on lag zero."""
    centre = np.array(covariance.shape) // 2
    h = np.vstack([np.zeros_like(centre), neighbourhood.offsets])
    flat = covariance.ravel()
    middle = covariance.size // 2
    steps = fields.flat_steps(h, covariance.shape)
    products = 2 * (flat[middle + steps[:, None] + steps] + flat[middle + steps[:, None] - steps])
    products[0] /= 2
    products[:, 0] /= 2
    return products


def moments(
    field: Field, mean: float, neighbourhood: Neighbourhood, torus: bool, complete: bool
) -> Moments:
    """Sum the cross-products of the field less its mean, for a model and every smaller one."""
    if torus and complete and not is_lazy(field):
        return periodogram_moments(field, mean, neighbourhood)
    roomy = all(n > 20 * r for n, r in zip(field.shape[1:], neighbourhood.reach, strict=True))
    if complete and roomy and field.size > _LARGE_WINDOW and not is_lazy(field):
        return window_moments(field, mean, neighbourhood)
    parts = fields.blocks(field, neighbourhood.reach, torus, "Summing over cells")
    return accumulate(partial(block_moments, mean=mean, neighbourhood=neighbourhood), parts)


def periodogram_moments(field: np.ndarray, mean: float, neighbourhood: Neighbourhood) -> Moments:
    """Get the sums of a complete torus from its periodogram (Lemma 2.1)."""
    shape = field.shape[1:]
    power = 0.0
    for rows in row_slices(len(field), field[0].size):
        waves = fft.rfftn(field[rows] - mean, axes=range(1, field.ndim))
        power += np.einsum("r...,r...->...", waves.real, waves.real)
        power += np.einsum("r...,r...->...", waves.imag, waves.imag)
    sums = spectrum.autocovariance(np.asarray(power), shape, [2 * r for r in neighbourhood.reach])
    lower = (np.zeros((neighbourhood.pairs(m) + 1,) * 2) for m in range(neighbourhood.m))
    counts = np.array([0] * neighbourhood.m + [field.size])
    return Moments(counts, (*lower, stationary_products(sums, neighbourhood)))


def window_moments(field: np.ndarray, mean: float, neighbourhood: Neighbourhood) -> Moments:
    """Get the sums of a complete window from those of the torus: they differ only at the rim."""
    total = periodogram_moments(field, mean, neighbourhood)
    reach = np.array(neighbourhood.reach)
    low = np.zeros_like(reach)
    high = np.array(field.shape[1:])
    for axis in np.flatnonzero(reach):
        for start in (0, high[axis] - reach[axis]):
            box = np.array([low, high])
            box[:, axis] = start, start + reach[axis]
            corners = (box[0] - reach).tolist(), (box[1] + reach).tolist()
            wrapped, plain = (
                block_moments((fields.region(field, *corners, torus), ()), mean, neighbourhood)
                for torus in (True, False)
            )
            total = add(add(total, plain), wrapped.negated())
        low[axis] += reach[axis]
        high[axis] -= reach[axis]
    return total


def levels(values: np.ndarray, neighbourhood: Neighbourhood, halo: tuple[int, ...]) -> np.ndarray:
    """Give the level of each cell of a flattened block; -1 if missing or in the halo."""
    seen = ~np.isnan(values).ravel()
    whole = np.zeros(values.shape, bool)
    fields.inner(whole, halo)[...] = True
    whole = whole.ravel() & seen
    level = whole.astype(np.int8) - 1
    steps = np.abs(fields.flat_steps(neighbourhood.offsets, values.shape))
    for m in range(1, neighbourhood.m + 1):
        for step in steps[neighbourhood.order == m]:
            whole[:-step] &= seen[step:]
            whole[step:] &= seen[:-step]
        level += whole
    return level


def block_moments(block: Block, mean: float, neighbourhood: Neighbourhood) -> Moments:
    """Sum over the inner cells of one block."""
    values = block[0]
    level = levels(values, neighbourhood, neighbourhood.reach)
    flat = (values - mean).ravel()
    steps = fields.flat_steps(neighbourhood.offsets, values.shape)
    top = level == neighbourhood.m
    lower = np.flatnonzero((level >= 0) & ~top)
    groups = [lower[level[lower] == m] for m in range(neighbourhood.m)]
    products = [_gathered(flat, at, steps[: neighbourhood.pairs(m)]) for m, at in enumerate(groups)]
    counts = np.array([*map(len, groups), np.count_nonzero(top)])
    if counts[-1] > max(len(flat) // 3, 1000):
        return Moments(counts, (*products, _swept(flat, top, steps)))
    return Moments(counts, (*products, _gathered(flat, np.flatnonzero(top), steps)))


def _gathered(flat: np.ndarray, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Sum the cross-products at scattered cells."""
    total = np.zeros((len(steps) + 1,) * 2)
    steps = np.append(0, steps)[:, None]
    for rows in row_slices(len(cells), 4 * len(steps)):
        columns = flat[cells[rows] + steps] + flat[cells[rows] - steps]
        columns[0] /= 2
        total += columns @ columns.T
    return total


def _swept(flat: np.ndarray, wanted: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Sum the cross-products where most cells are wanted, from contiguous runs."""
    total = np.zeros((len(steps) + 1,) * 2)
    margin = int(np.abs(steps).max(initial=0))
    for rows in row_slices(len(flat) - 2 * margin, len(total)):
        start = rows.start + margin
        stop = rows.stop + margin
        columns = np.empty((len(total), stop - start))
        columns[0] = flat[start:stop]
        for column, h in zip(columns[1:], steps.tolist(), strict=True):
            np.add(flat[start + h : stop + h], flat[start - h : stop - h], out=column)
        columns[:, np.flatnonzero(~wanted[start:stop])] = 0.0
        total += columns @ columns.T
    return total
