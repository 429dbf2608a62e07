"""Solving Y = W Y R + B through sparse factorisations, and the traces that need it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from spatialreg.blocks import row_slices

EXACT_SITES = 1_000
PROBE_VALUES = 1_000_000
FEWEST_PROBES = 16

_MANY_SITES = 3_000


@dataclass(frozen=True)
class Factorisation:
    """SuperLU's factors of (I − r W)ᵀ, with the sites in some `order`."""

    factors: Any
    order: np.ndarray

    def solve(self, values: np.ndarray, transposed: bool = False) -> np.ndarray:
        """(I − r W)⁻¹ times the values, or its transpose times them."""
        solved = np.empty_like(values)
        solved[self.order] = self.factors.solve(values[self.order], "N" if transposed else "T")
        return solved

    def log_determinant(self, copies: np.ndarray) -> complex:
        """The sum of the logarithms of the pivots, each counted as often as its site."""
        sites = self.order[np.argsort(self.factors.perm_c)]
        return (np.log(self.factors.U.diagonal() + 0j) * copies[sites]).sum()


class Factoriser:
    """Factorises I − r W for any r. In the valid range of r its diagonal serves as the pivots.

    With many sites the time goes on trips to memory. They are then held in `layout`, which is the
    `order` that keeps neighbours close, and the first factorisation finds an order for the rest.
    """

    def __init__(self, weights: sparse.csr_array, order: np.ndarray) -> None:
        self.weights = weights
        self.order = order
        self._many = len(order) >= _MANY_SITES
        self.layout = order if self._many else np.arange(len(order))
        self._elimination: np.ndarray | None = None

    def ordered(self, order: np.ndarray) -> sparse.csr_matrix:
        """W with its rows and columns in this order."""
        rows = sparse.csr_matrix(self.weights)[order]
        places = np.empty(len(order), rows.indices.dtype)
        places[order] = np.arange(len(order))
        return sparse.csr_matrix((rows.data, places[rows.indices], rows.indptr), shape=rows.shape)

    def __call__(self, r: complex) -> Factorisation:
        r = r if r.imag else r.real
        order = self.layout if self._elimination is None else self._elimination
        matrix = sparse.identity(len(order), format="csr") - r * self.ordered(order)
        # SuperLU's wider default blocks take twice as long on a large map with few neighbours.
        narrow = {"relax": 1, "panel_size": 1 if matrix.nnz < 12 * len(order) else 4}
        factors = splu(
            matrix.T,  # That of a row-compressed matrix is column-compressed, as SuperLU wants it.
            permc_spec="MMD_AT_PLUS_A" if self._elimination is None else "NATURAL",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
            **(narrow if self._many else {}),
        )
        if self._many and self._elimination is None:
            # Rearranging this order for the cache, even slightly, can multiply the fill.
            self._elimination = order[np.argsort(factors.perm_c)]
        return Factorisation(factors, order)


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

    def __init__(self, factorise: Factoriser, r: np.ndarray) -> None:
        self.weights = factorise.weights
        balanced, (self._units, _) = linalg.matrix_balance(r, permute=False, separate=True)
        self._upper, self._rotation = linalg.schur(balanced)
        if np.diag(self._upper, -1).any():
            self._upper, self._rotation = linalg.rsf2csf(self._upper, self._rotation)
        self._factors = [factorise(root) for root in np.diag(self._upper)]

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
        done: list[int] = []
        for k in range(len(upper))[:: -1 if transposed else 1]:
            factor = self._factors[k]
            if done:
                turned[k] += weights @ np.tensordot(upper[done, k], turned[done], axes=1)
            if np.iscomplexobj(turned) and not upper[k, k].imag:
                imaginary = factor.solve(turned[k].imag, transposed)
                turned[k] = factor.solve(turned[k].real, transposed) + 1j * imaginary
            else:
                turned[k] = factor.solve(turned[k], transposed)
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
