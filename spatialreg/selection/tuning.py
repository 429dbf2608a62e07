"""Leave-one-out cross-validation of the exponents γ and β, by rank-one updates.

The whole selection is made again without each row. Taking a row (x, y) out of a fit in which it
has leverage h and residual e, and in which r is the residual of its x, changes

    B        by −(XᵀX)⁻¹ x eᵀ / (1 − h),
    (XᵀX)⁻¹  by +(XᵀX)⁻¹ x xᵀ (XᵀX)⁻¹ / (1 − h),
    Xᵀ(Y − Ŷ) by −r eᵀ / (1 − h),

and the error in predicting it is e / (1 − h). Rows that lead to one ranking share one factor.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from spatialreg.blocks import add, row_slices
from spatialreg.likelihood import least_squares
from spatialreg.progress import track
from spatialreg.selection import loss
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.options import Options

_LEAST_SLACK = 1e-8
_TIE = 1e-10


@dataclass(frozen=True)
class Errors:
    """Sums of squared prediction errors, γ × β, and the number of rows that they cover."""

    squares: np.ndarray
    rows: int


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """The cross-validation of a data set with `n` rows and this factor, for any of its rows."""

    factor: np.ndarray
    candidates: Candidates
    options: Options
    n: int

    def errors(self, x: np.ndarray, y: np.ndarray) -> Errors:
        """Predict each of these rows from the selection that all the other rows make."""
        gammas, betas = self.options.exponents()
        total = Errors(np.zeros((len(gammas), len(betas))), 0)
        blocks = list(row_slices(len(x), x.shape[1] * y.shape[1], 1 << 20))
        for rows in track(blocks, "Blocks of rows") if len(blocks) > 1 else blocks:
            total = add(total, self._block(x[rows], y[rows]))
        return total

    def _block(self, x: np.ndarray, y: np.ndarray) -> Errors:
        gammas, betas = self.options.exponents()
        full = least_squares.solve(self.factor, self.candidates.width)
        # Without a row of leverage one, such as a level's only row, the design is singular.
        usable = 1 - ((x @ full.root) ** 2).sum(axis=1) > _LEAST_SLACK
        x = x[usable]
        y = y[usable]
        xi = self._without_each(full, x, y)
        orders = np.array([self.candidates.rank(loss.phi(xi, self.n - 1, g)) for g in gammas])
        squares = np.zeros((len(gammas), len(betas)))
        for order, which_gamma, which_row in track(list(_by_ranking(orders)), "Tuning γ and β"):
            rows, back = np.unique(which_row, return_inverse=True)
            leading, errors = self._of_leading(order, x[rows], y[rows])
            criteria = loss.psi(leading, order, self.n - 1, betas[:, None, None])
            chosen = np.take_along_axis(errors, self.options.cut(criteria).T, axis=1)
            np.add.at(squares, which_gamma, chosen[back])
        return Errors(squares, len(x))

    def _without_each(
        self, full: least_squares.LeastSquares, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """ξ without each candidate and without each row, rows × candidates."""
        scores = x @ full.root
        slack = 1 - (scores**2).sum(axis=1)[:, None, None]
        influences = (scores @ full.root.T)[:, :, None]
        residuals = (y - x @ full.coefficients)[:, None]
        xi = np.empty((len(x), len(self.candidates)))
        for i, own in enumerate(self.candidates.columns):
            gram = np.linalg.inv(full.root[own] @ full.root[own].T)
            influence = influences[:, own]
            rest = gram @ influence
            reduced_slack = slack + (influence * rest).sum(axis=1, keepdims=True)
            reduced = residuals + rest.transpose(0, 2, 1) @ full.coefficients[own]
            missed = gram @ full.coefficients[own] - rest * reduced / reduced_slack
            xi[:, i] = np.sqrt((missed**2).sum(axis=(1, 2)))
        return xi / (self.n - 1)

    def _of_leading(
        self, order: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the first m candidates and without each row: ξ, and the row's squared error."""
        columns, sizes = self.candidates.arrange(order)
        factor = loss.rearranged(self.factor, columns)
        p = len(columns)
        head = factor[:p, :p]
        effects = factor[:p, p:]
        scores = solve_triangular(head, x[:, columns].T, trans="T", check_finite=False).T
        slack = 1 - (scores**2) @ (np.arange(p)[:, None] < sizes)
        later = np.arange(p)[:, None] >= sizes
        fitted = np.tensordot(scores, ~later[:, :, None] * effects[:, None], axes=1)
        errors = (y[:, None] - fitted) / slack[:, :, None]
        squares = (errors**2).sum(axis=2)
        # ‖M − r eᵀ‖² is expanded, with r = Σ scores[j] A[j] over the columns j left out.
        missed = loss.left_out(factor, p)[sizes]
        across = np.tensordot(scores, later[:, :, None] * np.tensordot(head, missed, (1, 1)), 1)
        overlaps = head @ head.T
        lengths = (scores * (scores @ (np.tril(overlaps) + np.tril(overlaps, -1)))) @ later
        xi = (missed**2).sum(axis=(1, 2)) - 2 * (across * errors).sum(axis=2) + lengths * squares
        return np.sqrt(np.maximum(xi, 0)) / (self.n - 1), squares


def _by_ranking(orders: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Give each distinct ranking among γ × rows of them, with the γs and rows that have it."""
    flat = np.ascontiguousarray(orders.reshape(-1, orders.shape[2]), dtype=np.uint16)
    keys = flat.view(f"V{flat.shape[1] * flat.itemsize}").ravel()
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    groups = np.split(np.argsort(keys, kind="stable"), np.cumsum(counts))
    for start, members in zip(first, groups, strict=False):
        yield orders.reshape(flat.shape)[start], *np.divmod(members, orders.shape[1])


def best_exponents(errors: Errors, options: Options) -> tuple[float, float]:
    """The γ and β of least error. Many often tie, and then those nearest to 1/4 are taken."""
    gammas, betas = options.exponents()
    tied = errors.squares <= errors.squares.min() * (1 + _TIE)
    distance = np.round(np.hypot(gammas[:, None] - 0.25, betas - 0.25), 9)
    i, j = np.unravel_index(np.argmin(np.where(tied, distance, np.inf)), tied.shape)
    return float(gammas[i]), float(betas[j])
