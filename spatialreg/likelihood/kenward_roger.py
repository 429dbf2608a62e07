"""What estimating the rows' covariance V adds to that of the fixed coefficients.

With B = (Xᵀ V⁻¹ X)⁻¹ Xᵀ V⁻¹, P = V⁻¹ (I − X B), Vᵢ the slope of V in parameter i, and W the inverse
of the restricted information (q/2) tr(P Vᵢ P Vⱼ), the estimates vary by a further

    Λ = Σ Wᵢⱼ B Vᵢ P Vⱼ Bᵀ,

and (Xᵀ V⁻¹ X)⁻¹ is too small by as much again. That is the correction of Kenward and Roger (1997),
without their term in the second derivatives, which would depend on how the parameters are written.
It is a few per cent of a variance, which only a test of many coefficients at once will notice.
"""

from __future__ import annotations

import numpy as np

from spatialreg.dependence.base import Parameters
from spatialreg.dependence.columns import as_dense
from spatialreg.likelihood.posterior import Posterior
from spatialreg.likelihood.precision import VANISHED

# The correction falls as 1/n, and takes n × n matrices.
MOST_ROWS = 500

_STEP = 1e-4
_ROUNDING = 1e-12


def excess(posterior: Posterior) -> np.ndarray:
    """Give 2Λ, in units of the errors' variance."""
    likelihood = posterior.likelihood
    covariance, slopes = _covariance_and_slopes(posterior)
    precision = np.linalg.inv(covariance)
    estimator = posterior.unscaled @ likelihood.x.T @ precision
    projection = precision - precision @ likelihood.x @ estimator
    projected = projection @ slopes
    information = likelihood.q / 2 * np.tensordot(projected, projected, ((1, 2), (2, 1)))
    sizes = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    scale = np.outer(sizes, sizes)
    inverse = np.linalg.pinv(information / scale, 1e-6, hermitian=True) / scale
    moves = estimator @ slopes
    return 2 * (moves @ projection @ np.tensordot(inverse, moves, 1).transpose(0, 2, 1)).sum(axis=0)


def _covariance_and_slopes(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """V, and its slopes in its scale, the parameters of the errors and the blocks' variances."""
    errors = posterior.likelihood.dependence.errors
    theta = posterior.theta

    def of_errors(parameters: Parameters) -> np.ndarray:
        root = errors.colour(parameters, np.eye(posterior.likelihood.n))
        return root @ root.T

    own = of_errors(theta)
    slopes = [own]
    for name in errors.continuous:
        change = of_errors(theta | {name: theta[name] * (1 - _STEP)}) - own
        if np.abs(change).max() > _ROUNDING * own.max():
            slopes.append(change)
    covariance = own
    for block, ridge, edf in zip(
        posterior.problem.blocks, posterior.ridges, posterior.edf, strict=True
    ):
        columns = as_dense(block.columns)
        part = columns @ columns.T / ridge
        covariance = covariance + part
        if edf > VANISHED:
            slopes.append(part)
    return covariance, np.array(slopes)
