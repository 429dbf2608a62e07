"""The Gaussian likelihood of yᵢ = Xᵢβ + Gᵢaᵢ + noise, with Cov(aᵢ) = σ² L Lᵀ, and its maximum.

With Vᵢ = I + Gᵢ L Lᵀ Gᵢᵀ and β and σ² profiled out, the deviance of n rows is, up to a constant,

    Σ log det Vᵢ + n log(RSS / n),    RSS = Σ rᵢᵀ Vᵢ⁻¹ rᵢ.

Its derivatives need only Pᵢ = Gᵢᵀ Vᵢ⁻¹ Gᵢ and bᵢ = Gᵢᵀ Vᵢ⁻¹ rᵢ. L has no constraint, so a maximum
of low rank is an ordinary one, and Newton's method in a trust region reaches it in a few steps.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spatialreg.blocks import row_slices
from spatialreg.covariance.own.visits import Visits

STEPS = 200
_GRADIENT = 1e-7
_SETTLED_GRADIENT = 1e-4
# The least noise variance, as a share of that about the mean. It keeps the maximum finite.
LEAST_NOISE = 1e-10
# A direction is nil if a unit's rows see less variance in it than this share of the noise.
_NIL = 1e-3


def free_entries(root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows and columns of the entries of L that are parameters: the lower triangle."""
    return np.tril_indices(root.shape[0], 0, root.shape[1])


@dataclass(frozen=True)
class Profile:
    """The deviance at some L, and what was profiled out.

    `information` is XᵀV⁻¹X. The last three are derivatives by the free entries of L: two of the
    deviance, and that of log σ².
    """

    deviance: float
    beta: np.ndarray
    noise: float
    information: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    noise_gradient: np.ndarray


class Likelihood:
    """The units, stacked by their numbers of rows.

    A unit with more rows than G has columns is rotated, so that G is nil in the surplus rows.
    Those are pure noise, and only their Gram matrix is kept.
    """

    def __init__(self, visits: Visits, g: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        self.rows, m = g.shape
        z = np.column_stack([x, y])
        self.surplus = np.zeros((z.shape[1], z.shape[1]))
        stacks = defaultdict(list)
        for count in np.unique(visits.counts):
            rows = visits.starts[visits.counts == count, None] + np.arange(count)
            basis = g[rows]
            data = z[rows]
            if count > m:
                q, basis = np.linalg.qr(basis)
                data = _transposed(q) @ data
                rest = _flat(z[rows] - q @ data)
                self.surplus += rest.T @ rest
            stacks[min(count, m)].append((basis, data))
        self.blocks: list[tuple[np.ndarray, np.ndarray]] = []
        for stack in stacks.values():
            basis, data = (np.concatenate(part) for part in zip(*stack, strict=True))
            self.blocks += [(basis[part], data[part]) for part in row_slices(len(basis), m * m)]

    def at(self, root: np.ndarray) -> Profile:
        """Evaluate the profiled deviance and its derivatives at L = `root`."""
        gram = self.surplus.copy()
        log_determinant = 0.0
        inverses = []
        for g, z in self.blocks:
            loadings = (_flat(g) @ root).reshape(*g.shape[:2], -1)
            inverse, logarithm = _inverted(loadings @ _transposed(loadings) + np.eye(g.shape[1]))
            log_determinant += logarithm
            gram += _flat(z).T @ _flat(inverse @ z)
            inverses.append(inverse)
        beta = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        contrast = np.r_[-beta, 1]
        noise = max(float(contrast @ gram @ contrast), 0) / self.rows + LEAST_NOISE
        deviance = log_determinant + self.rows * np.log(noise)
        derivatives = self._derivatives(root, inverses, contrast / np.sqrt(noise))
        return Profile(deviance, beta, noise, gram[:-1, :-1], *derivatives)

    def _derivatives(
        self, root: np.ndarray, inverses: list[np.ndarray], contrast: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Differentiate by Ψ = L Lᵀ, and then by L.

        With Bᵢ = bᵢbᵢᵀ / σ², the gradient is Σ (Pᵢ − Bᵢ). The second derivative along E and F is
        Σ Tr(E Pᵢ F (2Bᵢ − Pᵢ)) − Tr(E ΣBᵢ) Tr(F ΣBᵢ) / n, less a small term from β, left out.
        """
        m = len(root)
        first, second = np.triu_indices(m)
        expected, seen = np.zeros((2, len(first)))
        products = np.zeros((len(first), len(first)))
        for (g, z), inverse in zip(self.blocks, inverses, strict=True):
            solved = inverse @ g
            p = (_transposed(g) @ solved)[:, first, second]
            b = np.einsum("ijk,ij->ik", solved, (_flat(z) @ contrast).reshape(len(z), -1))
            outer = b[:, first] * b[:, second]
            expected += p.sum(axis=0)
            seen += outer.sum(axis=0)
            products += p.T @ (2 * outer - p)
        place = np.empty((m, m), int)
        place[first, second] = place[second, first] = np.arange(len(first))
        slope = (expected - seen)[place]
        curvature = products[place[None, :, :, None], place[:, None, None, :]].reshape(m * m, -1)
        rows, columns = free_entries(root)
        jacobian = np.eye(m)[:, None, rows] * root[None, :, columns]
        jacobian = (jacobian + jacobian.transpose(1, 0, 2)).reshape(m * m, -1)
        noise_gradient = -seen[place].ravel() @ jacobian / self.rows
        hessian = jacobian.T @ curvature @ jacobian
        hessian -= self.rows * np.outer(noise_gradient, noise_gradient)
        hessian += 2 * slope[np.ix_(rows, rows)] * (columns[:, None] == columns)
        return slope.ravel() @ jacobian, (hessian + hessian.T) / 2, noise_gradient


def _flat(stack: np.ndarray) -> np.ndarray:
    return stack.reshape(-1, stack.shape[-1])


def _transposed(stack: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(stack.transpose(0, 2, 1))


def _inverted(stack: np.ndarray) -> tuple[np.ndarray, float]:
    """Invert matrices that are no less than I, and sum their log-determinants.

    Many small matrices are swept all at once, which is several times as fast as LAPACK on each.
    """
    size = stack.shape[1]
    if size > 8 or len(stack) < 100:
        return np.linalg.inv(stack), float(np.linalg.slogdet(stack)[1].sum())
    swept = np.ascontiguousarray(stack.transpose(1, 2, 0))
    log_determinant = 0.0
    for k in range(size):
        pivot = np.maximum(swept[k, k], 1)
        row = swept[k] / pivot
        swept -= swept[k, :, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -1 / pivot
        log_determinant += np.log(pivot).sum()
    return np.ascontiguousarray(-swept.transpose(2, 0, 1)), log_determinant


@dataclass(frozen=True)
class Maximum:
    """The best L, with orthogonal columns, longest first, and without those that are nil."""

    root: np.ndarray
    profile: Profile
    converged: bool


def maximise(
    visits: Visits, g: np.ndarray, x: np.ndarray, y: np.ndarray, start: np.ndarray
) -> Maximum:
    """Maximise the likelihood, from near L = `start`. G has orthogonal columns of mean square 1."""
    from scipy.optimize import minimize

    units = len(visits.counts)
    per_unit = len(y) / units
    # The basis is turned and scaled so that the search starts at I, and its steps are relative.
    values, vectors = np.linalg.eigh(start @ start.T)
    scaling = (vectors * np.sqrt(np.maximum(values, 0) + 0.1 / per_unit))[:, ::-1]
    likelihood = Likelihood(visits, g @ scaling, x, y)
    free = free_entries(scaling)

    def root_of(entries: np.ndarray) -> np.ndarray:
        root = np.zeros_like(scaling)
        root[free] = entries
        return root

    @lru_cache(maxsize=2)
    def profile(entries: bytes) -> Profile:
        return likelihood.at(root_of(np.frombuffer(entries)))

    found = minimize(
        lambda entries: profile(entries.tobytes()).deviance / units,
        np.eye(len(scaling))[free],
        jac=lambda entries: profile(entries.tobytes()).gradient / units,
        hess=lambda entries: profile(entries.tobytes()).hessian / units,
        method="trust-exact",
        options={"gtol": _GRADIENT, "maxiter": STEPS, "max_trust_radius": 1e6},
    )
    vectors, lengths, _ = np.linalg.svd(scaling @ root_of(found.x))
    rank = max(np.count_nonzero(lengths**2 * per_unit > _NIL), 1)
    root = (vectors * np.maximum(lengths, 1e-8))[:, :rank]
    converged = np.linalg.norm(found.jac) < _SETTLED_GRADIENT or found.nit < STEPS
    return Maximum(root, profile(found.x.tobytes()), bool(converged))
