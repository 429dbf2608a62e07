"""Sweeping the regressors out of a Gram matrix, at given ridges.

Each block Z_j has coefficients with rows N(0, Σ/κ_j). With K = I + Σ Z_j Z_jᵀ / κ_j, the likelihood
needs log|K|, log|Xᵀ K⁻¹ X|, and the cross-products that Z and X leave of the responses. All follow
from the normal equations A = [Z, X]ᵀ[Z, X] + diag(κ, 0).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from spatialreg.blocks import row_slices
from spatialreg.dependence.columns import Gram, Matrix, as_dense


@dataclass(frozen=True)
class Layout:
    """The regressors in a Gram matrix: the blocks, of which some lead as absorbed ones, then X."""

    widths: tuple[int, ...]
    fixed: int
    absorbed: int = 0

    @cached_property
    def slices(self) -> list[slice]:
        """Where each block lies among all the coefficients."""
        ends = np.cumsum([0, *self.widths]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def leading(self) -> int:
        """The number of absorbed columns."""
        return sum(self.widths[: self.absorbed])

    @property
    def penalised(self) -> int:
        return sum(self.widths)


@dataclass(frozen=True)
class Derivatives:
    """What the likelihood's derivatives in the log variances need, for each block or pair of them.

    With u_j = √κ_j Γ_j and M = I − √κ A⁻¹ √κ: `edf` is tr M_jj, `overlaps` is ‖M_ij‖² (NaN where
    that is too dear), `squares` is u_jᵀ u_j and `products` is u_iᵀ M_ij u_j.
    """

    edf: np.ndarray
    overlaps: np.ndarray
    squares: np.ndarray
    products: np.ndarray


def _factorise(matrix: Any) -> Any:
    options = {"SymmetricMode": True}
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


class Absorbed:
    """The sparse leading corner of A. For one grouping and independent errors it is diagonal."""

    def __init__(self, gram: sparse.csr_array | None, ridges: np.ndarray) -> None:
        self._ridges = ridges
        self._factor = None
        self._pivots = ridges
        if gram is not None:
            self._matrix = gram + sparse.diags(ridges)
            self._pivots = self._matrix.diagonal()
            if self._matrix.nnz > len(ridges):
                self._factor = _factorise(self._matrix)
                self._pivots = self._factor.U.diagonal()
        if (self._pivots <= 0).any():
            raise np.linalg.LinAlgError("The normal equations are not positive definite.")
        self.log_determinant = float(np.log(self._pivots).sum())

    def solve(self, values: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return values / self._pivots[:, None]
        return self._factor.solve(values)

    def shrinkage(self, block: slice) -> float:
        """κ tr A⁻¹ over a block. It is the slope of log|A| in log κ, taken by a complex step."""
        if self._factor is None:
            return float((self._ridges[block] / self._pivots[block]).sum())
        step = np.zeros(len(self._ridges))
        step[block] = 1e-20 * self._ridges[block]
        pivots = _factorise(self._matrix + sparse.diags(1j * step)).U.diagonal()
        return float((pivots.imag / pivots.real).sum() * 1e20)

    def quadratic(self, rows: Matrix) -> np.ndarray:
        """r A⁻¹ rᵀ for each row r."""
        if self._factor is None:
            return (rows * rows) @ (1 / self._pivots)
        parts = [np.empty(0)]
        for block in row_slices(rows.shape[0], rows.shape[1], 1 << 20):
            columns = as_dense(rows[block]).T
            parts.append((columns * self.solve(columns)).sum(axis=0))
        return np.concatenate(parts)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Give independent noise the covariance A⁻¹."""
        scaled = np.sqrt(self._pivots)[:, None] * noise
        if self._factor is not None:
            scaled = (self._factor.L @ scaled)[self._factor.perm_r]
        return self.solve(scaled)


class Elimination:
    """The normal equations, factorised. The columns after the regressors are the responses.

    Attributes
    ----------
    moments : ndarray
        The cross-products of the responses, given the regressors.
    log_prior, log_fixed : float
        log|K| and log|Xᵀ K⁻¹ X|.
    """

    def __init__(self, gram: Gram, layout: Layout, ridges: np.ndarray) -> None:
        self.layout = layout
        self.ridges = np.append(np.repeat(ridges, layout.widths), np.zeros(layout.fixed))
        leading = layout.leading
        self.absorbed = Absorbed(gram.absorbed, self.ridges[:leading])
        dense = gram.matrix
        self._slopes = np.empty((0, len(dense)))
        if gram.cross is not None:
            self._slopes = self.absorbed.solve(gram.cross)
            dense = dense - gram.cross.T @ self._slopes
        k = self._k = len(self.ridges) - leading
        self._lower = np.linalg.cholesky(dense[:k, :k] + np.diag(self.ridges[leading:]))
        self._explained = dense[:k, k:]
        if k:
            self._explained = linalg.solve_triangular(
                self._lower, dense[:k, k:], lower=True, check_finite=False
            )
        self.moments = dense[k:, k:] - self._explained.T @ self._explained
        logs = 2 * np.log(self._lower.diagonal())
        t = k - layout.fixed
        self.log_prior = float(np.sum(logs[:t] - np.log(self.ridges[leading : leading + t])))
        self.log_prior += self.absorbed.log_determinant - np.log(self.ridges[:leading]).sum()
        self.log_fixed = float(logs[t:].sum())

    @cached_property
    def root(self) -> np.ndarray:
        """F, with a row for every coefficient, such that A⁻¹ is F Fᵀ plus the absorbed corner's."""
        inverse = linalg.lapack.dtrtri(self._lower, lower=True)[0].T if self._k else self._lower
        return np.vstack([-self._slopes[:, : self._k] @ inverse, inverse])

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The coefficients of every response column."""
        solved = self.root @ self._explained
        solved[: self.layout.leading] += self._slopes[:, self._k :]
        return solved

    def solve(self, values: np.ndarray) -> np.ndarray:
        """A⁻¹ times the values."""
        solved = self.root @ (self.root.T @ values)
        leading = self.layout.leading
        solved[:leading] += self.absorbed.solve(values[:leading])
        return solved

    def integrated(self, restricted: bool) -> np.ndarray:
        """The root for the coefficients that a likelihood integrates out: with B, or without."""
        return self.root if restricted else self.root[:, : self._k - self.layout.fixed]

    def edf(self, restricted: bool = True) -> np.ndarray:
        """The effective degrees of freedom of each block: its width less κ tr A⁻¹."""
        shrinkage = self.ridges * (self.integrated(restricted) ** 2).sum(axis=1)
        edf = np.array([(1 - shrinkage[block]).sum() for block in self.layout.slices])
        for j in range(self.layout.absorbed):
            edf[j] -= self.absorbed.shrinkage(self.layout.slices[j])
        return edf

    def derivatives(self, restricted: bool) -> Derivatives:
        layout = self.layout
        count = len(layout.widths)
        roots = np.sqrt(self.ridges)[:, None]
        standard = roots * self.coefficients
        pulls = np.zeros((len(standard), count, standard.shape[1]))
        for j, block in enumerate(layout.slices):
            pulls[block, j] = (roots * standard)[block]
        flat = pulls.reshape(len(pulls), -1)
        products = -(flat.T @ self.solve(flat)).reshape(2 * pulls.shape[1:]).transpose(0, 2, 1, 3)
        squares = np.array([standard[block].T @ standard[block] for block in layout.slices])
        products[np.diag_indices(count)] += squares
        scaled = (roots * self.integrated(restricted))[layout.leading : layout.penalised]
        hat = (np.eye(len(scaled)) - scaled @ scaled.T) ** 2
        starts = [block.start - layout.leading for block in layout.slices[layout.absorbed :]]
        members = np.searchsorted(starts, np.arange(len(hat)), "right") - 1
        indicators = members[:, None] == np.arange(len(starts))
        overlaps = np.full((count, count), np.nan)
        overlaps[layout.absorbed :, layout.absorbed :] = indicators.T @ hat @ indicators
        return Derivatives(self.edf(restricted), overlaps, squares, products)

    def draws(self, noise: np.ndarray, restricted: bool = True) -> np.ndarray:
        """Turn noise, with a row for each coefficient, into vectors of covariance A⁻¹."""
        root = self.integrated(restricted)
        leading = self.layout.leading
        moves = root @ noise[leading : leading + root.shape[1]]
        moves[:leading] += self.absorbed.colour(noise[:leading])
        return moves

    def sketch(self, most: int, restricted: bool = True) -> np.ndarray:
        """A root of A⁻¹. If it would have over `most` columns, that many fixed random draws."""
        root = self.integrated(restricted)
        if root.shape[1] <= most and not self.layout.absorbed:
            return root
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(root), most))
        return self.draws(signs / np.sqrt(most), restricted)


class RowElimination:
    """The same sweep through the n × n matrix K, for blocks that are wider than the rows."""

    def __init__(self, kernels: np.ndarray, rest: np.ndarray, fixed: int, ridges: np.ndarray):
        self._kernels = kernels
        self._ridges = ridges
        covariance = np.tensordot(1 / ridges, kernels, 1)
        covariance[np.diag_indices(len(rest))] += 1
        self._lower = np.linalg.cholesky(covariance)
        white = linalg.solve_triangular(self._lower, rest, lower=True, check_finite=False)
        self._basis, upper = np.linalg.qr(white[:, :fixed])
        self._errors = white[:, fixed:] - self._basis @ (self._basis.T @ white[:, fixed:])
        self.moments = self._errors.T @ self._errors
        self.log_prior = float(2 * np.log(self._lower.diagonal()).sum())
        self.log_fixed = float(2 * np.log(np.abs(upper.diagonal())).sum())

    def derivatives(self, restricted: bool) -> Derivatives:
        inverse = linalg.lapack.dtrtri(self._lower, lower=True)[0]
        precision = inverse.T @ inverse
        along = inverse.T @ self._basis
        projection = precision - along @ along.T
        weights = inverse.T @ self._errors
        variances = 1 / self._ridges[:, None, None]
        parts = variances * (self._kernels @ weights)
        hats = variances * ((projection if restricted else precision) @ self._kernels)
        return Derivatives(
            edf=np.einsum("jaa->j", hats),
            overlaps=np.tensordot(hats, hats, ((1, 2), (2, 1))),
            squares=weights.T @ parts,
            products=np.einsum("iar,jas->ijrs", parts, projection @ parts),
        )
