"""A linear mixed model on rows that are already decorrelated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spatialreg.dependence.base import unfiltered
from spatialreg.dependence.columns import Matrix, as_dense
from spatialreg.likelihood import least_squares
from spatialreg.likelihood.elimination import Elimination
from spatialreg.likelihood.problem import Problem
from spatialreg.terms.base import Block


@dataclass(frozen=True, eq=False)
class Mixed:
    """A fit. The coefficients are those of x and then of each block, with Cov = Σ ⊗ root rootᵀ."""

    value: float
    ridges: np.ndarray
    coefficients: np.ndarray
    root: np.ndarray
    sigma: np.ndarray
    edf: np.ndarray
    converged: bool


def fit_mixed(
    x: np.ndarray,
    blocks: Sequence[Matrix],
    y: np.ndarray,
    ridges: Sequence[float] | np.ndarray | None = None,
    restricted: bool = True,
    start: np.ndarray | None = None,
) -> Mixed:
    """Fit y = x B + Σ Z_j Γ_j + E, where the rows of Γ_j are N(0, Σ/κ_j).

    The κ are `ridges`, or else maximise the likelihood, from `start` if that is given. `value` is
    the log-likelihood, without the Jacobian of the decorrelation.
    """
    y = y.reshape(len(y), -1)
    p = x.shape[1]
    given = [None] * len(blocks) if ridges is None else list(ridges)
    dense = [Block("", as_dense(z), ridge) for z, ridge in zip(blocks, given, strict=True)]
    ordinary = least_squares.solve(least_squares.triangular(x, y), p)
    problem = Problem.of(dense, x @ ordinary.root, y - x @ ordinary.coefficients)
    gram = problem.columns.gram()
    best = problem.score(restricted, start)(gram, unfiltered)
    swept = Elimination(gram, problem.layout, best.ridges)
    t = problem.layout.penalised
    fixed = ordinary.root @ swept.coefficients[t:] + ordinary.coefficients
    constant = y.shape[1] * np.log(np.abs(ordinary.root.diagonal())).sum()
    return Mixed(
        value=float(best.value + restricted * constant),
        ridges=best.ridges,
        coefficients=np.vstack([fixed, swept.coefficients[:t]]),
        root=np.vstack([ordinary.root @ swept.root[t:], swept.root[:t]]),
        sigma=best.residual / best.count,
        edf=swept.edf(),
        converged=best.converged,
    )
