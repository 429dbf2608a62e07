"""Solving Y = W Y R + B through sparse factorisations, and the traces that need it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from spatialreg.blocks import row_slices

EXACT_SITES = 1_000
PROBE_VALUES = 1_000_000
FEWEST_PROBES = 16


def factorise(weights: sparse.csr_array, r: complex) -> Any:
    """Factorise I − r W. In the valid range of r its diagonal serves as the pivots."""
    r = r if r.imag else r.real
    # The transpose of a row-compressed matrix is column-compressed, as SuperLU wants it.
    matrix = (sparse.identity(weights.shape[0], format="csr") - r * sparse.csr_matrix(weights)).T
    options = {"SymmetricMode": True}
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def probes(order: np.ndarray, count: int, ranks: np.ndarray | None = None) -> sparse.csc_array:
    """Vectors z for which Σ zᵀ A z estimates tr A: each holds every `count`-th site, with a sign.

    Only sites that share a vector add to the error, and `order` keeps those far apart. With a
    vector for each site the trace is exact. `ranks` numbers the sites in place of their order.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(order))
    ranks = np.arange(len(order)) if ranks is None else ranks
    return sparse.csc_array((signs, (order, ranks % count)))


def lagged(weights: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Apply W along the first axis."""
    return (weights @ values.reshape(len(values), -1)).reshape(weights.shape[0], *values.shape[1:])


class Multiplier:
    """The map from B to the Y that solves Y = W Y R + B.

    With Schur's form R = U T U*, the columns of Y U follow one from another, each through one
    sparse system I − T[k, k] W. This holds also where R has no basis of eigenvectors.
    """

    def __init__(self, weights: sparse.csr_array, r: np.ndarray) -> None:
        self.weights = weights
        balanced, (self._units, _) = linalg.matrix_balance(r, permute=False, separate=True)
        self._upper, self._rotation = linalg.schur(balanced)
        if np.diag(self._upper, -1).any():
            self._upper, self._rotation = linalg.rsf2csf(self._upper, self._rotation)
        self._factors = [factorise(weights, root) for root in np.diag(self._upper)]

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve for `b` of shape (sites, responses) or (sites, cases, responses).

        The `transposed` system is Y = Wᵀ Y Rᵀ + B.
        """
        there = self._rotation.T * self._units
        back = self._rotation.conj().T / self._units
        weights = self.weights.T if transposed else self.weights
        upper = self._upper.T if transposed else self._upper
        if transposed:
            there, back = back, there
        turned = np.tensordot(there, b.reshape(len(b), -1, b.shape[-1]), axes=(1, 2))
        way = "N" if transposed else "T"
        done: list[int] = []
        for k in range(len(upper))[:: -1 if transposed else 1]:
            factor = self._factors[k]
            if done:
                turned[k] += weights @ np.tensordot(upper[done, k], turned[done], axes=1)
            if np.iscomplexobj(turned) and not upper[k, k].imag:
                imaginary = factor.solve(turned[k].imag, way)
                turned[k] = factor.solve(turned[k].real, way) + 1j * imaginary
            else:
                turned[k] = factor.solve(turned[k], way)
            done.append(k)
        return np.tensordot(turned, back, axes=(0, 0)).real.reshape(b.shape)

    def noise_moment(self, sigma: np.ndarray, vectors: sparse.csc_array, lag: bool) -> np.ndarray:
        """E[YᵀY], or that of W Y, where Y solves the system for noise with rows N(0, Σ)."""
        total = np.zeros_like(sigma)
        for block in probe_blocks(vectors):
            for column in np.linalg.cholesky(sigma).T:
                spread = self.solve(block[:, :, None] * column)
                flat = (lagged(self.weights, spread) if lag else spread).reshape(-1, len(sigma))
                total += flat.T @ flat
        return total


def probe_blocks(vectors: sparse.csc_array) -> Iterator[np.ndarray]:
    """Give the vectors of `probes` a few at a time, as arrays."""
    for block in row_slices(vectors.shape[1], vectors.shape[0]):
        yield vectors[:, block].toarray()
