"""The loss from keeping only a set K of the columns, and the paper's penalties on it.

    ξ_K = ‖V₁₂ − V₁[:, K] V₁[K, K]⁻¹ V₁₂[K]‖,  with V₁ = Cov(X) and V₁₂ = Cov(X, Y).

That is the norm of Xᵀ(Y − Ŷ_K) / n. It is computed from the triangular factor of [X, Y],

    ⎡A  C⎤
    ⎣0  E⎦,

in which AᵀA = XᵀX, C holds Y in an orthonormal basis of X, and EᵀE is what no column explains.
"""

from __future__ import annotations

import numpy as np

from spatialreg.likelihood import least_squares
from spatialreg.selection.candidates import Candidates


def rearranged(factor: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The factor of the same data, with the columns of X in another order."""
    return least_squares.triangular(factor[:, columns], factor[:, len(columns) :])


def xi_without_each(factor: np.ndarray, candidates: Candidates, n: int) -> np.ndarray:
    """ξ without one candidate G at a time: ‖(V₁⁻¹[G, G])⁻¹ B[G]‖, for the full model's B."""
    full = least_squares.solve(factor, candidates.width)
    losses = [
        np.linalg.solve(full.root[own] @ full.root[own].T, full.coefficients[own])
        for own in candidates.columns
    ]
    return np.array([np.hypot.reduce(loss, axis=None) for loss in losses]) / n


def left_out(factor: np.ndarray, p: int) -> np.ndarray:
    """Xᵀ(Y − Ŷ) for the fit on the first k columns, for k from 0 to p."""
    parts = factor[:p, :p, None] * factor[:p, None, p:]
    sums = np.zeros((p + 1, *parts.shape[1:]))
    np.cumsum(parts[::-1], axis=0, out=sums[-2::-1])
    return sums


def xi_of_leading(
    factor: np.ndarray, candidates: Candidates, order: np.ndarray, n: int
) -> np.ndarray:
    """ξ of the first m candidates of a ranking, for m from none to all."""
    columns, sizes = candidates.arrange(order)
    ordered = rearranged(factor, columns)
    p = candidates.width
    losses = (ordered[k:p, k:p].T @ ordered[k:p, p:] for k in sizes)
    return np.array([np.hypot.reduce(loss, axis=None, initial=0.0) for loss in losses]) / n


def phi(xi: np.ndarray, n: int, gamma: float) -> np.ndarray:
    """Equation (5): ξ without candidate i, plus f(i) / n^γ with f(i) = ln(i + 1)^−0.1."""
    return xi + np.log(np.arange(xi.shape[-1]) + 2.0) ** -0.1 / n**gamma


def psi(xi: np.ndarray, order: np.ndarray, n: int, beta: float | np.ndarray) -> np.ndarray:
    """Equation (6): ξ of the first m, plus g(τ(m)) / n^β with g(i) = ln(i + 1)^0.1.

    The paper always selects something, so the value for m = 0 is infinite.
    """
    return xi + np.append(np.inf, np.log(order + 2.0) ** 0.1) / n**beta
