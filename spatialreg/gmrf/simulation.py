"""Draw fields from an averaged law, whose range may be far longer than the window."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft
from scipy.sparse.linalg import spsolve_triangular

from spatialreg.blocks import row_slices
from spatialreg.gmrf import whitening
from spatialreg.gmrf.mixture import Mixture

# The share of the variance at lag one that an embedding may get wrong.
_EMBEDDING_ERROR = 1e-3
_DENSE_CELLS = 2_500


def draw(law: Mixture, count: int, rng: np.random.Generator) -> np.ndarray:
    """Simulate `count` fields: exactly if they are small or embed in a torus, else by Vecchia."""
    size = math.prod(law.shape)
    if size <= _DENSE_CELLS:
        ((_, factor),) = whitening.Exact(np.arange(size), (1, *law.shape)).factors(law)
        return (rng.standard_normal((count, size)) @ factor.T).reshape(count, *law.shape)
    grid = [2 * fft.next_fast_len(n, real=True) for n in law.shape]
    density = fft.rfftn(law.table([np.rint(fft.fftfreq(n) * n).astype(int) for n in grid])).real
    near = law.covariance([1] * len(grid))
    if -density.clip(max=0).mean() > _EMBEDDING_ERROR * (near.max() - near.mean()):
        return _in_sequence(law, count, rng)
    axes = range(1, len(grid) + 1)
    drawn = np.empty((count, *law.shape))
    for rows in row_slices(count, math.prod(grid)):
        waves = fft.rfftn(rng.standard_normal((rows.stop - rows.start, *grid)), axes=axes)
        whole = fft.irfftn(waves * np.sqrt(density.clip(0)), grid, axes=axes)
        drawn[rows] = whole[(..., *map(slice, law.shape))]
    return drawn


def _in_sequence(law: Mixture, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each cell given its nearest earlier ones, from coarse to fine."""
    shape = (1, *law.shape)
    cells = np.arange(math.prod(shape))
    drawn = np.zeros((len(cells), count))
    for targets, part in whitening.in_parts(cells, shape, law.orientation, lambda at: at >= 0):
        matrix = part.matrix(law)[0]
        noise = rng.standard_normal((len(targets), count)) - matrix @ drawn[part.cells]
        own = matrix[:, np.searchsorted(part.cells, targets)]
        own.sum_duplicates()
        drawn[targets] = spsolve_triangular(own, noise)
    return drawn.T.reshape(count, *law.shape)
