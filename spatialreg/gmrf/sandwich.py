"""The covariance of θ by conditional least squares: V⁻¹ W V⁻¹ / N.

V holds the mean cross-products of the regressors Z[s], and N·W is the covariance of the score
Σ ε[s] Z[s]. Proposition 4.4 gives W where the neighbours of a cell in the contrast are in it too.
Beside gaps and edges they are not, and the terms that they would have cancelled remain.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg

from spatialreg.blocks import accumulate
from spatialreg.gmrf import contrast, fields
from spatialreg.gmrf.fields import Block, Field
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.neighbourhoods import Neighbourhood

# Edges count as gaps on a window whose usable part has a side shorter than this.
_NARROW = 10


def theta_covariance(
    factor: np.ndarray, field: Field, complete: bool, law: MarkovLaw, cells: int
) -> np.ndarray:
    """Give the covariance of the law's θ, with V from the data's `contrast.factorise`."""
    neighbourhood = law.neighbourhood
    if not neighbourhood.dim:
        return np.zeros((0, 0))
    usable = min(n - 2 * r for n, r in zip(law.shape, neighbourhood.reach, strict=True))
    if complete and (law.torus or usable >= _NARROW):
        root = np.diag(np.sqrt(2 * neighbourhood.multiplicity))
    else:
        values, vectors = linalg.eigh(_score_covariance(law, _pairs(field, law) / cells))
        root = vectors * np.sqrt(np.maximum(values, 0))
    half = linalg.cho_solve(
        (factor[: neighbourhood.dim, : neighbourhood.dim] / np.sqrt(law.sigma2), False), root
    )
    return half @ half.T / cells


def _score_covariance(law: MarkovLaw, shares: np.ndarray) -> np.ndarray:
    """Give W / σ⁴, where `shares` of the contrast's cells have another at each offset.

    By Isserlis' theorem, cells s and t add Cov(ε[s], ε[t]) Cov(Z[s], Z[t]), and
    Cov(ε[s], Z[t]) Cov(ε[t], Z[s]). Both vanish unless t is s or its neighbour. If all shares are
    one, each sums to the multiplicities, as in Proposition 4.4.
    """
    neighbourhood = law.neighbourhood
    covariance = law.covariance([3 * r for r in neighbourhood.reach]) / law.sigma2
    filtered = (1 + law.epsilon) * fields.inner(covariance, neighbourhood.reach)
    for offset, weight in zip(
        neighbourhood.offsets, shares * (neighbourhood.ties @ law.theta), strict=True
    ):
        for h in (offset, -offset):
            box = tuple(
                slice(r + i, 5 * r + i + 1) for r, i in zip(neighbourhood.reach, h, strict=True)
            )
            filtered -= weight * covariance[box]
    products = contrast.tie(contrast.stationary_products(filtered, neighbourhood), neighbourhood)
    return products[1:, 1:] + np.diag(2 * shares @ neighbourhood.ties)


def _pairs(field: Field, law: MarkovLaw) -> np.ndarray:
    """Count, for each offset h, the cells s for which s and s + h are both in the contrast."""
    halo = tuple(2 * r for r in law.neighbourhood.reach)
    return accumulate(
        partial(_block_pairs, neighbourhood=law.neighbourhood),
        fields.blocks(field, halo, law.torus),
    )


def _block_pairs(block: Block, neighbourhood: Neighbourhood) -> np.ndarray:
    shape = block[0].shape
    halo = tuple(2 * r for r in neighbourhood.reach)
    used = contrast.levels(block[0], neighbourhood, neighbourhood.reach) == neighbourhood.m
    own = np.zeros(shape, bool)
    fields.inner(own, halo)[...] = True
    own = own.ravel() & used
    steps = fields.flat_steps(neighbourhood.offsets, shape)
    return np.array([np.count_nonzero(own & np.roll(used, -step)) for step in steps])
