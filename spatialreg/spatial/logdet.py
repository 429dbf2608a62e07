"""The Jacobian F(R) = log|I − Rᵀ ⊗ W|, its derivatives, and the range of R where it holds.

F(R) is the sum of f(r) = log|I − r W| over the eigenvalues r of R, and f(r) = Σ log(1 − r λ) over
the eigenvalues λ of W. A small W gives all of these. For a large W, a few weighted Ritz values
stand in for them while the search moves, and sparse factorisations make f exact where it stops.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs

from spatialreg.spatial.multiplier import Factoriser, probes
from spatialreg.spatial.weights import row_sums

DENSE_SITES = 400

_KRYLOV_STEPS = 24
_KRYLOV_VALUES = 50_000
_STENCIL = 2e-3
_MARGIN = 1e-7


class LogDeterminant:
    """F(R) from all the eigenvalues of W.

    In a panel W is block-diagonal. Then `factorise` holds each distinct block once, `sizes` counts
    their rows along its order, and `copies` says how many periods have each.
    """

    def __init__(self, factorise: Factoriser, sizes: Sequence[int], copies: Sequence[int]) -> None:
        self.weights = factorise.weights
        self._factorise = factorise
        order = factorise.order
        self._sizes = sizes
        self._copies = np.empty(len(order))
        self._copies[order] = np.repeat(copies, sizes)
        self._norm = float(row_sums(self.weights).max())
        self._nodes, self._masses = self._spectrum(order)

    def _spectrum(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = np.split(order, np.cumsum(self._sizes)[:-1])
        nodes = [linalg.eigvals(self.weights[rows][:, rows].toarray()) for rows in blocks]
        return np.concatenate(nodes), self._copies[order]

    def _extreme(self, sign: int) -> float:
        """The largest of the real parts of the eigenvalues of ±W."""
        return float((sign * self._nodes.real).max())

    @cached_property
    def upper(self) -> float:
        """The end of the valid range: one over the largest eigenvalue of W."""
        return 1 / self._extreme(1)

    @cached_property
    def lower(self) -> float:
        """The start of the valid range: one over the leftmost eigenvalue of W."""
        leftmost = self._extreme(-1)
        return -1 / leftmost if leftmost > 1e-8 * self._norm else -self.upper

    def room(self, roots: np.ndarray) -> np.ndarray:
        """How far inside the disc on the valid range each root lies, as a share of `upper`."""
        inside = 1 - np.abs(roots) / self.upper
        # The disc about 0 is always valid, and costs no search for the leftmost eigenvalue.
        if ((inside > 0.05) | (roots.imag == 0) & (roots.real > 0)).all():
            return inside
        centre = (self.upper + self.lower) / 2
        radius = (self.upper - self.lower) / 2
        return (radius - np.abs(roots - centre)) / self.upper

    def value(self, r: np.ndarray) -> float:
        """F(R), or −∞ outside the valid range."""
        roots = np.linalg.eigvals(r)
        if self.room(roots).min() < _MARGIN:
            return -np.inf
        return float(self._scalar(roots, 0).sum().real)

    def derivatives(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient f′(R)ᵀ, and the Hessian for R stacked by columns (Daleckii and Krein)."""
        roots, right = np.linalg.eig(r)
        left = np.linalg.inv(right)
        first = self._scalar(roots, 1)
        second = self._scalar(roots, 2)
        gaps = roots[:, None] - roots
        apart = np.abs(gaps) > 1e-5 * self.upper
        divided = np.where(
            apart,
            (first[:, None] - first) / np.where(apart, gaps, 1),
            (second[:, None] + second) / 2,
        )
        turn = np.einsum("ki,jl->jikl", left, right).reshape(r.size, *r.shape)
        hessian = np.einsum("akl,blk->ab", turn * divided, turn)
        return ((right * first) @ left).T.real, hessian.real

    def refine(self, r: np.ndarray, precise: bool = True) -> bool:
        """Make F exact at R, and tell whether that changed anything."""
        return False

    def _scalar(self, roots: np.ndarray, derivative: int) -> np.ndarray:
        """f, f′ or f″ at each root."""
        factors = 1 - np.outer(roots, self._nodes)
        if derivative == 0:
            return np.log(factors) @ self._masses
        return -((self._nodes / factors) ** derivative) @ self._masses


class SparseLogDeterminant(LogDeterminant):
    """F(R) from Ritz values, corrected by a parabola through exact values near each root."""

    def __init__(self, factorise: Factoriser, sizes: Sequence[int], copies: Sequence[int]) -> None:
        super().__init__(factorise, sizes, copies)
        # Ritz values of a matrix that is not normal can overshoot its spectrum.
        self._nodes = self._nodes / np.maximum(1, np.abs(self._nodes) * self.upper)
        self._anchors = np.empty(0, complex)
        self._corrections = np.empty((0, 3), complex)

    def _spectrum(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Arnoldi's method on all the probes at once: tr g(W) ≈ n e₁ᵀ g(H) e₁."""
        n = len(order)
        total = self._copies.sum()
        start = probes(order, min(n, max(2, _KRYLOV_VALUES // n))).toarray() / np.sqrt(total)
        layout = self._factorise.layout
        start = (start * np.sqrt(self._copies)[:, None])[layout]
        weights = self._factorise.ordered(layout)
        basis = np.empty((_KRYLOV_STEPS + 1, start.size))
        basis[0] = start.ravel()
        hessenberg = np.zeros((_KRYLOV_STEPS + 1, _KRYLOV_STEPS))
        for size in range(1, _KRYLOV_STEPS + 1):
            vector = (weights @ basis[size - 1].reshape(n, -1)).ravel()
            hessenberg[:size, size - 1] = overlap = basis[:size] @ vector
            vector -= overlap @ basis[:size]
            hessenberg[size, size - 1] = length = np.linalg.norm(vector)
            if length < 1e-8 * self._norm:
                break
            basis[size] = vector / length
        nodes, vectors = linalg.eig(hessenberg[:size, :size])
        masses = vectors[0] * np.linalg.lstsq(vectors, np.eye(size)[0], rcond=1e-10)[0]
        return nodes, total * masses

    def _extreme(self, sign: int) -> float:
        sums = row_sums(self.weights)
        if sign == 1 and np.allclose(sums[sums > 0], self._norm, rtol=1e-12, atol=0):
            # Equal sums are the largest eigenvalue, unless every walk soon ends on an island.
            walks = np.ones(len(sums))
            for _ in range(_KRYLOV_STEPS):
                walks = self.weights @ walks / self._norm
            if walks.max() > 0.999:
                return self._norm
        start = np.random.default_rng(0).random(len(sums))
        try:
            root = eigs(sign * self.weights, 1, which="LR", v0=start, ncv=40, tol=1e-7, maxiter=300)
        except ArpackError:
            return self._norm  # No eigenvalue is larger, so this range is valid too.
        extreme = float(root[0][0].real)
        self._nodes = self._nodes - sign * np.maximum(sign * self._nodes.real - extreme, 0)
        return extreme

    def refine(self, r: np.ndarray, precise: bool = True) -> bool:
        roots = np.linalg.eigvals(r).astype(complex)
        before = len(self._anchors)
        for root, room in zip(roots, np.minimum(self.room(roots), 1) * self.upper, strict=True):
            reach = room * (_STENCIL if precise else 0.05)
            if not (np.abs(self._anchors - root) <= reach).any():
                self._anchor(root, room * _STENCIL)
        return len(self._anchors) > before

    def _anchor(self, root: complex, step: float) -> None:
        stencil = root + step * np.array([-1, 0, 1])
        exact = [self._factorise(r).log_determinant(self._copies) for r in stencil]
        below, at, above = exact - super()._scalar(stencil, 0)
        taylor = np.array([at, (above - below) / (2 * step), (above - 2 * at + below) / step**2])
        self._anchors = np.append(self._anchors, [root, np.conj(root)])
        self._corrections = np.vstack([self._corrections, taylor, taylor.conj()])

    def _scalar(self, roots: np.ndarray, derivative: int) -> np.ndarray:
        rough = super()._scalar(roots, derivative)
        if not len(self._anchors):
            return rough
        closest = np.abs(roots[:, None] - self._anchors).argmin(axis=1)
        gap = roots - self._anchors[closest]
        level, slope, curvature = self._corrections[closest].T
        parabola = level + gap * (slope + gap * curvature / 2)
        return rough + (parabola, slope + gap * curvature, curvature)[derivative]


class AcyclicLogDeterminant(LogDeterminant):
    """F(R) = 0 for weights that only point downstream. Every R is valid, so the range is wide."""

    def _spectrum(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(1, complex), np.array([float(len(order))])

    def _extreme(self, sign: int) -> float:
        return float(self.weights.data.mean()) / 10


def log_determinant(
    factorise: Factoriser,
    dense_sites: int,
    sizes: Sequence[int] | None = None,
    copies: Sequence[int] = (1,),
) -> LogDeterminant:
    """Choose the method by the links, and by the cost of all the eigenvalues."""
    size = len(factorise.order)
    sizes = [size] if sizes is None else sizes
    if connected_components(sparse.csr_matrix(factorise.weights), connection="strong")[0] == size:
        return AcyclicLogDeterminant(factorise, sizes, copies)
    affordable = sum(block**3 for block in sizes) <= dense_sites**3
    method = LogDeterminant if affordable else SparseLogDeterminant
    return method(factorise, sizes, copies)
