"""Filters on the mean: none, or the spatial lag Y = W Y R + trend + U with a full matrix R."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spatialreg.dependence.autoregression import Autoregression, information
from spatialreg.dependence.base import (
    Concentrate,
    Concentrated,
    Parameters,
    RowScores,
    gaussian,
    inverse_information,
    unfiltered,
)
from spatialreg.spatial.multiplier import lagged, probe_blocks
from spatialreg.spatial.newton import Peak, climb
from spatialreg.spatial.space import NewSites, Space


@dataclass(frozen=True)
class Gain:
    """The q × q matrix that takes coefficients to an impact, and its slope in each entry of R."""

    value: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True)
class Invariant:
    """The share of the Jacobian that the fixed terms take away from a restricted likelihood.

    Where W maps some of the terms into themselves, the contrasts that are free of those terms lose
    the matching eigenvalues of W: a `share` of them all for site effects, and `ones` eigenvalues
    of 1 for period effects (Lee and Yu, 2010).
    """

    share: float = 0.0
    ones: int = 0


class MeanFilter:
    """No filter: the responses are the trend plus the errors. R has no rows."""

    #: Whether the responses of other rows enter a row's mean.
    active = False

    def __init__(self, space: Space) -> None:
        self.space = space

    def matrix(self, theta: Parameters, q: int) -> np.ndarray:
        """R, with a row for each column that `lags` gives."""
        return np.empty((0, q))

    def lags(self, y: np.ndarray) -> np.ndarray:
        """The columns that R multiplies."""
        return y[:, :0]

    def lag_names(self, responses: Sequence[str]) -> list[str]:
        """Name the rows of R."""
        return []

    def names(self, responses: Sequence[str]) -> list[str]:
        """Name the entries of R, stacked by columns."""
        return []

    def concentrator(self, start: Parameters | None, lost: Invariant | None) -> Concentrate:
        """Give the function that finds the best R and Σ. It may remember where it last ended."""
        return unfiltered

    def refine(self, theta: Parameters, precise: bool) -> bool:
        """Make an approximate Jacobian exact at `theta`, and tell whether that changed it."""
        return False

    def solve(self, theta: Parameters, values: np.ndarray) -> np.ndarray:
        """Find the responses from trend plus errors, as rows × (cases ×) responses."""
        return values

    def weights_to(self, new: NewSites | None) -> sparse.csr_array | None:
        """The weights that make new rows' lags from the training rows."""
        return None

    def observed_covariance(
        self, theta: Parameters, moments: np.ndarray, count: int, lost: Invariant | None
    ) -> np.ndarray:
        """Cov(R̂) from the curvature of the likelihood."""
        return np.empty((0, 0))

    def expected_information(
        self, theta: Parameters, sigma: np.ndarray, signal: np.ndarray
    ) -> np.ndarray:
        """Fisher's information on R. `signal` is what the lags' mean adds to their squares."""
        return np.empty((0, 0))

    def cross_moments(
        self, theta: Parameters, sigma: np.ndarray, forms: Callable[[np.ndarray], list[np.ndarray]]
    ) -> np.ndarray:
        """E[Zᵀ A E] for the lags Z, the noise E, and each symmetric A that `forms` applies."""
        count = len(forms(np.zeros((self.space.weights.shape[0], 1))))
        return np.empty((count, 0, len(sigma)))

    def expected_cross(self, theta: Parameters, sigma: np.ndarray) -> np.ndarray:
        """E[Zᵀ E] for the lags Z and the noise E."""
        return sigma[:0]

    def row_scores(
        self,
        theta: Parameters,
        lags: np.ndarray,
        errors: np.ndarray,
        sigma: np.ndarray,
        scale: np.ndarray,
    ) -> RowScores:
        """Each row's scores in R, from decorrelated errors and what the terms leave of the lags."""
        return RowScores(errors[:, :0], errors[:, :0])

    def marginal_variance(self, theta: Parameters, sigma: np.ndarray) -> np.ndarray:
        """The variance of each response under independent errors, averaged over the rows."""
        return np.diag(sigma)

    def gains(self, theta: Parameters, q: int, of_lag: bool) -> tuple[Gain, Gain]:
        """What takes the coefficients of x, or of W x, to the direct and the total impact."""
        no_slopes = np.empty((0, q, q))
        if not of_lag:
            return Gain(np.eye(q), no_slopes), Gain(np.eye(q), no_slopes)
        mean_sum = self.space.weights.sum() / self.space.size
        return Gain(np.zeros((q, q)), no_slopes), Gain(mean_sum * np.eye(q), no_slopes)

    def cautions(self, theta: Parameters) -> list[str]:
        """Sentences about parameters that lie on the edge of their range."""
        return []


def _unstacked(entries: np.ndarray) -> np.ndarray:
    """R from its stacked columns. R[i, j] is the effect of the neighbours' i on response j."""
    q = round(len(entries) ** 0.5)
    return entries.reshape(q, q).T


def _split(moments: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """EᵀE, ZᵀZ and ZᵀE for E = Y − Z R, from the cross-products of [Y, Z]."""
    q = len(r)
    mix = np.vstack([np.eye(q), -r])
    return mix.T @ moments @ mix, moments[q:, q:], moments[q:] @ mix


class Lag(MeanFilter):
    """Y = W Y R + trend + U. The parameter "rho" is R."""

    active = True

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self.system = Autoregression(space)

    def matrix(self, theta: Parameters, q: int) -> np.ndarray:
        return theta["rho"]

    def lags(self, y: np.ndarray) -> np.ndarray:
        return self.space.weights @ y

    def lag_names(self, responses: Sequence[str]) -> list[str]:
        return [f"W({name})" for name in responses]

    def names(self, responses: Sequence[str]) -> list[str]:
        if len(responses) == 1:
            return ["rho"]
        return [f"{name}:{lag}" for name in responses for lag in self.lag_names(responses)]

    def concentrator(self, start: Parameters | None, lost: Invariant | None) -> Concentrate:
        last = None if start is None else start["rho"].T.ravel()

        def concentrate(moments: np.ndarray, count: int) -> Concentrated:
            nonlocal last
            q = len(moments) // 2
            peak = self._best(moments, count, np.zeros(q * q) if last is None else last, lost)
            last = peak.point
            r = _unstacked(peak.point)
            sigma = _split(moments, r)[0] / count
            mix = np.vstack([np.eye(q), -r])
            return Concentrated(peak.value, mix, sigma, {"rho": r}, peak.converged)

        return concentrate

    def _jacobian(self, r: np.ndarray, lost: Invariant | None) -> float:
        value = self.system.logdet.value(r)
        if lost is None or value == -np.inf:
            return value
        return (1 - lost.share) * (value - lost.ones * np.linalg.slogdet(np.eye(len(r)) - r)[1])

    def _derivatives(self, r: np.ndarray, lost: Invariant | None) -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = self.system.logdet.derivatives(r)
        if lost is None:
            return gradient, hessian
        if lost.ones:
            inverse = np.linalg.inv(np.eye(len(r)) - r)
            second = np.einsum("jk,li->jilk", inverse, inverse).reshape(hessian.shape)
            gradient = gradient + lost.ones * inverse.T
            hessian = hessian + lost.ones * second
        return (1 - lost.share) * gradient, (1 - lost.share) * hessian

    def _best(
        self, moments: np.ndarray, count: int, start: np.ndarray, lost: Invariant | None
    ) -> Peak:
        """Maximise over R, with the responses and W on a common scale."""
        q = len(moments) // 2
        spread = np.sqrt(np.diag(moments)[:q])
        units = np.outer(spread, 1 / spread).ravel() * self.system.logdet.upper

        def objective(point: np.ndarray) -> float:
            r = _unstacked(point * units)
            return self._jacobian(r, lost) + gaussian(_split(moments, r)[0], count)

        def derivatives(point: np.ndarray, _: float) -> tuple[np.ndarray, np.ndarray]:
            r = _unstacked(point * units)
            errors, lags, cross = _split(moments, r)
            gradient, hessian = self._derivatives(r, lost)
            gradient = gradient + cross @ np.linalg.inv(errors / count)
            hessian = -information(hessian, errors / count, lags, cross, count)
            return gradient.T.ravel() * units, hessian * np.outer(units, units)

        peak = climb(objective, derivatives, start / units, reach=0.5, tolerance=1e-10 * count)
        return replace(peak, point=peak.point * units)

    def refine(self, theta: Parameters, precise: bool) -> bool:
        return self.system.logdet.refine(theta["rho"], precise)

    def solve(self, theta: Parameters, values: np.ndarray) -> np.ndarray:
        return self.system.multiplier(theta["rho"]).solve(values)

    def weights_to(self, new: NewSites | None) -> sparse.csr_array:
        return self.space.weights_to(new)

    def observed_covariance(
        self, theta: Parameters, moments: np.ndarray, count: int, lost: Invariant | None
    ) -> np.ndarray:
        errors, lags, cross = _split(moments, theta["rho"])
        hessian = self._derivatives(theta["rho"], lost)[1]
        return inverse_information(information(hessian, errors / count, lags, cross, count))

    def expected_information(
        self, theta: Parameters, sigma: np.ndarray, signal: np.ndarray
    ) -> np.ndarray:
        return self.system.expected_information(theta["rho"], sigma, signal)

    def cross_moments(
        self, theta: Parameters, sigma: np.ndarray, forms: Callable[[np.ndarray], list[np.ndarray]]
    ) -> np.ndarray:
        total = super().cross_moments(theta, sigma, forms)
        total = np.zeros((len(total), *sigma.shape))
        for block in probe_blocks(self.space.probes) if len(total) else ():
            applied = np.array(forms(block))
            for column in np.linalg.cholesky(sigma).T:
                lags = self.system.spread(theta["rho"], block[:, :, None] * column)
                total += np.multiply.outer(np.tensordot(applied, lags, 2), column)
        return total

    def expected_cross(self, theta: Parameters, sigma: np.ndarray) -> np.ndarray:
        return -self.system.logdet.derivatives(theta["rho"])[0] @ sigma

    def row_scores(
        self,
        theta: Parameters,
        lags: np.ndarray,
        errors: np.ndarray,
        sigma: np.ndarray,
        scale: np.ndarray,
    ) -> RowScores:
        noise, shared = self.system.row_products(theta["rho"], errors, sigma, scale)
        own = (errors @ np.linalg.inv(sigma))[:, :, None] * (lags - noise)[:, None]
        own = own.reshape(len(errors), -1)
        return RowScores(own, shared.transpose(0, 2, 1).reshape(own.shape))

    def marginal_variance(self, theta: Parameters, sigma: np.ndarray) -> np.ndarray:
        return np.diag(self.system.marginal_covariance(theta["rho"], sigma))

    def gains(self, theta: Parameters, q: int, of_lag: bool) -> tuple[Gain, Gain]:
        moves = np.array([_unstacked(move) for move in np.eye(q * q)])
        return self._direct(theta["rho"], moves, of_lag), self._total(theta["rho"], moves, of_lag)

    def _direct(self, r: np.ndarray, moves: np.ndarray, of_lag: bool) -> Gain:
        """With f(r) = log|I − r W|: tr W (I − r W)⁻¹ = −f′(r), tr (I − r W)⁻¹ = n − r f′(r)."""
        n = self.space.size
        self.system.logdet.refine(r)
        gradient, hessian = self.system.logdet.derivatives(r)
        second = hessian.reshape(-1, *r.shape)
        if of_lag:
            return Gain(-gradient.T / n, -second / n)
        return Gain(np.eye(len(r)) - r @ gradient.T / n, -(moves @ gradient.T + r @ second) / n)

    def _total(self, r: np.ndarray, moves: np.ndarray, of_lag: bool) -> Gain:
        """The mean response to a unit added to one response's trend, or its lag, at every site."""
        solver = self.system.multiplier(r)
        unit = np.broadcast_to(np.eye(len(r)), (self.space.weights.shape[0], *r.shape))
        response = solver.solve(lagged(self.space.weights, unit) if of_lag else unit)
        lags = lagged(self.space.weights, response)
        slopes = [self.space.mean(solver.solve(lags @ move)) for move in moves]
        return Gain(self.space.mean(response), np.array(slopes))

    def cautions(self, theta: Parameters) -> list[str]:
        return self.system.cautions(theta["rho"])
