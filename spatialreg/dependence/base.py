"""What the parts of a dependence exchange with the likelihood and with prediction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from spatialreg.dependence.columns import Gram, Matrix

# The parameters of a dependence by name: "rho", "lambda", "range", "nugget", "smoothness".
Parameters = dict[str, Any]


@dataclass(frozen=True)
class Concentrated:
    """The likelihood at the best Σ and the best filter on the mean.

    The response columns times `mix` are the errors, whose covariance is `sigma`.
    """

    value: float
    mix: np.ndarray
    sigma: np.ndarray
    theta: Parameters = field(default_factory=dict)
    converged: bool = True

    @property
    def precision(self) -> np.ndarray:
        """Ω, such that a change dM of the cross-products changes the value by −tr(Ω dM) / 2."""
        return self.mix @ np.linalg.solve(self.sigma, self.mix.T)


class Concentrate(Protocol):
    """Maximises the likelihood over what is left once the regressors are swept out."""

    def __call__(self, moments: np.ndarray, count: int) -> Concentrated:
        """Take the response columns' residual cross-products, and their divisor."""


@dataclass(frozen=True)
class Optimum:
    """A likelihood at its best: over the regressors, and then over the dependence `theta`.

    Attributes
    ----------
    residual, count
        The cross-products of the response columns, given the regressors, and their divisor.
    ridges
        The κ of each penalised block.
    sensitivity
        Gives a matrix T such that a change dG of the Gram matrix changes the value by
        −tr(Tᵀ dG T) / 2. Its argument caps the columns of T: past it T is a fixed random sketch.
    polish
        Takes the last steps of a search that stopped short of them.
    """

    value: float
    residual: np.ndarray
    count: int
    ridges: np.ndarray = field(default_factory=lambda: np.empty(0))
    sensitivity: Callable[[int], np.ndarray] | None = None
    theta: Parameters = field(default_factory=dict)
    converged: bool = True
    polish: Callable[[], Optimum] | None = None

    def with_jacobian(self, theta: Parameters, jacobian: float) -> Optimum:
        """Complete a score with the dependence that decorrelated its data."""
        return replace(self, value=self.value + jacobian, theta=theta)


class Score(Protocol):
    """The likelihood of decorrelated columns, without the Jacobian of their decorrelation."""

    def __call__(self, gram: Gram, concentrate: Concentrate) -> Optimum:
        """Sweep the regressors out of the cross-products, and hand the rest to `concentrate`."""


# A score whose filter on the mean is already chosen, and a whole likelihood by its parameters.
ErrorScore = Callable[[Gram], Optimum]
Profile = Callable[[Parameters], Optimum]


@dataclass(frozen=True)
class Kriging:
    """How the errors of some rows are predicted from those of the training rows.

    `matrix` weighs the training rows. `variance` is the variance left given them, as a multiple
    of Σ, and `noise` is the part of it that belongs to the observation and not to its mean.
    """

    matrix: Matrix
    variance: np.ndarray | float = 1.0
    noise: float = 1.0

    def take(self, rows: np.ndarray) -> Kriging:
        variance = np.broadcast_to(self.variance, self.matrix.shape[:1])
        return Kriging(self.matrix[rows], variance[rows], self.noise)


@dataclass(frozen=True)
class RowScores:
    """Each row's share of the gradient in some parameters, rows × parameters.

    `shared` comes from products of two rows' errors, of which each row holds half. Neither part
    need be centred.
    """

    own: np.ndarray
    shared: np.ndarray


def gaussian(residual: np.ndarray, count: int) -> float:
    """The log-likelihood of `count` independent rows with these cross-products, at the best Σ."""
    sign, log_determinant = np.linalg.slogdet(residual / count)
    if sign <= 0:
        return -np.inf
    return -count / 2 * (len(residual) * np.log(2 * np.pi * np.e) + log_determinant)


def unfiltered(moments: np.ndarray, count: int) -> Concentrated:
    """Concentrate the likelihood of a model with no filter on its mean."""
    return Concentrated(gaussian(moments, count), np.eye(len(moments)), moments / count)


def inverse_information(information: np.ndarray) -> np.ndarray:
    """Invert an information matrix, or give NaN if the likelihood has no peak there."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(information))
    except np.linalg.LinAlgError:
        return np.full_like(information, np.nan)
    return root.T @ root
