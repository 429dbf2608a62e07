"""The empirical variogram at every lag up to a limit, from sums over blocks."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import fft

from spatialreg.blocks import accumulate
from spatialreg.gmrf import fields, spectrum
from spatialreg.gmrf.fields import Block, Field
from spatialreg.gmrf.neighbourhoods import Shape


def empirical(field: Field, reach: Shape, torus: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give half the mean of (X[s+h] - X[s])², and the number of pairs, for h in ±reach."""
    squares, pairs = accumulate(partial(_sums, reach=reach), fields.blocks(field, reach, torus))
    return np.maximum(squares, 0) / np.where(pairs > 0, 2 * pairs, np.nan), pairs


def _sums(block: Block, reach: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Sum over pairs whose first cell is an inner one, as cross-correlations by FFT."""
    seen = ~np.isnan(block[0])
    values = np.nan_to_num(block[0])
    grid = tuple(fft.next_fast_len(n, real=True) for n in values.shape[1:])
    inside = np.zeros(values.shape[1:])
    fields.inner(inside, reach)[...] = 1.0
    powers = (seen.astype(float), values, values**2)
    axes = range(1, values.ndim)
    first = [fft.rfftn(power * inside, grid, axes=axes).conj() for power in powers]
    second = [fft.rfftn(power, grid, axes=axes) for power in powers]
    squares = first[2] * second[0] - 2 * first[1] * second[1] + first[0] * second[2]
    pairs = spectrum.autocovariance((first[0] * second[0]).sum(axis=0), grid, reach)
    return spectrum.autocovariance(squares.sum(axis=0), grid, reach), np.rint(pairs).astype(int)
