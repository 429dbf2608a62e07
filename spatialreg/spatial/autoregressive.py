"""Dependence through weights: the lag model Y = W Y R + …, and the error model U = λ W U + E."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from spatialreg.spatial.dependence import (
    Dependence,
    Link,
    Optimum,
    Score,
    gaussian,
    inverse_information,
    with_jacobian,
)
from spatialreg.spatial.logdet import LogDeterminant
from spatialreg.spatial.multiplier import Multiplier
from spatialreg.spatial.newton import Peak, climb, differences
from spatialreg.spatial.space import NewSites

_REFINEMENTS = 25
_EDGE = 1e-3


def as_matrix(theta: np.ndarray) -> np.ndarray:
    """R from its stacked columns. R[i, j] is the effect of the neighbours' i on response j."""
    q = round(len(theta) ** 0.5)
    return theta.reshape(q, q).T


def information(
    bend: np.ndarray, sigma: np.ndarray, lags: np.ndarray, cross: np.ndarray, count: int
) -> np.ndarray:
    """Minus the Hessian of F(R) − (n/2) log|EᵀE| in R, where E = Y − Z R.

    `bend` is the Hessian of F, `lags` is ZᵀZ and `cross` is ZᵀE: as observed, or as expected.
    """
    precision = np.linalg.inv(sigma)
    pull = cross @ precision
    through_sigma = np.kron(precision, pull @ cross.T)
    through_sigma += np.einsum("il,kj->jilk", pull, pull).reshape(bend.shape)
    return np.kron(precision, lags) - bend - through_sigma / count


def split_moments(moments: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """EᵀE, ZᵀZ and ZᵀE for E = Y − Z R, from the cross-products of [Y, Z]."""
    q = len(r)
    mix = np.vstack([np.eye(q), -r])
    return mix.T @ moments @ mix, moments[q:, q:], moments[q:] @ mix


class Autoregressive(Dependence):
    """What the two models share: W, its Jacobian, and its multiplier."""

    @cached_property
    def logdet(self) -> LogDeterminant:
        return self.space.logdet

    def multiplier(self, theta: np.ndarray) -> Multiplier:
        """The solver for this `theta`. The last one is kept."""
        if getattr(self, "_solved", None) != theta.tobytes():
            self._multiplier = Multiplier(self.space.weights, as_matrix(theta))
            self._solved = theta.tobytes()
        return self._multiplier

    def expected_covariance(
        self, theta: np.ndarray, sigma: np.ndarray, signal: np.ndarray
    ) -> np.ndarray:
        """Cov(R̂) from Fisher's information. `signal` is what the mean of W Y adds to E[ZᵀZ]."""
        slope, bend = self.logdet.derivatives(as_matrix(theta))
        lags = signal + self.multiplier(theta).noise_moment(sigma, self.space.probes, lag=True)
        return inverse_information(information(bend, sigma, lags, -slope @ sigma, self.space.size))

    def on_edge(self, theta: np.ndarray) -> bool:
        return bool(self.logdet.room(np.linalg.eigvals(as_matrix(theta))).min() < _EDGE)

    def cautions(self, theta: np.ndarray) -> list[str]:
        if not self.on_edge(theta):
            return []
        return [
            f"The spatial parameter is at the edge of its valid range, {self.logdet.lower:.4g} to "
            f"{self.logdet.upper:.4g}, so its standard error and the impacts are unreliable. "
            "A trend may be missing from the formula."
        ]

    def _settle(self, attempt: Callable[[], Optimum], precise: bool) -> Optimum:
        """Repeat a maximisation until the Jacobian is exact where it ends."""
        for _ in range(_REFINEMENTS):
            best = attempt()
            if not self.logdet.refine(as_matrix(best.theta), precise):
                return best
        return replace(best, converged=False)


class Lag(Autoregressive):
    """Y = W Y R + trend + E, with a full matrix R."""

    name = "lag"

    def parameters(self, q: int) -> int:
        return q * q

    def responses(self, y: np.ndarray) -> np.ndarray:
        return np.hstack([y, self.space.weights @ y])

    def lag_names(self, responses: Sequence[str]) -> list[str]:
        return [f"W({name})" for name in responses]

    def error_moments(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return split_moments(moments, as_matrix(theta))[0]

    def residual_columns(self, theta: np.ndarray, data: np.ndarray) -> np.ndarray:
        r = as_matrix(theta)
        columns = data[:, : -len(r)].copy()
        columns[:, -len(r) :] -= data[:, -len(r) :] @ r
        return columns

    def maximise(
        self, data: np.ndarray, q: int, score: Score, start: np.ndarray | None, precise: bool
    ) -> Optimum:
        gram = data.T @ data
        peak = Peak(np.zeros(q * q) if start is None else start, -np.inf, False)

        def concentrate(moments: np.ndarray, count: int) -> float:
            nonlocal peak
            peak = self._best(moments, count, peak.point)
            return peak.value

        def attempt() -> Optimum:
            best = score(gram, concentrate)
            concentrate(best.residual, best.count)
            return replace(best, theta=peak.point, converged=peak.converged)

        return self._settle(attempt, precise)

    def _best(self, moments: np.ndarray, count: int, start: np.ndarray) -> Peak:
        """Maximise over R, with the responses and W on a common scale."""
        q = len(moments) // 2
        spread = np.sqrt(np.diag(moments)[:q])
        units = np.outer(spread, 1 / spread).ravel() * self.logdet.upper

        def objective(point: np.ndarray) -> float:
            r = as_matrix(point * units)
            return self.logdet.value(r) + gaussian(split_moments(moments, r)[0], count)

        def derivatives(point: np.ndarray, _: float) -> tuple[np.ndarray, np.ndarray]:
            r = as_matrix(point * units)
            errors, lags, cross = split_moments(moments, r)
            slope, bend = self.logdet.derivatives(r)
            gradient = slope + cross @ np.linalg.inv(errors / count)
            hessian = -information(bend, errors / count, lags, cross, count)
            return gradient.T.ravel() * units, hessian * np.outer(units, units)

        peak = climb(objective, derivatives, start / units, reach=0.5, tolerance=1e-10 * count)
        return replace(peak, point=peak.point * units)

    def observed_covariance(self, theta: np.ndarray, moments: np.ndarray, count: int) -> np.ndarray:
        """Cov(R̂) from the curvature of the likelihood."""
        r = as_matrix(theta)
        errors, lags, cross = split_moments(moments, r)
        bend = self.logdet.derivatives(r)[1]
        return inverse_information(information(bend, errors / count, lags, cross, count))

    def decorrelate(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return x, y - self.space.weights @ y @ as_matrix(theta)

    def generate(self, theta: np.ndarray, trend: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.multiplier(theta).solve(trend[:, None, :] + noise)

    def link(self, theta: np.ndarray, new: NewSites | None) -> Link:
        return Link(self.space.weights_to(new))

    def marginal_variance(self, theta: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        moment = self.multiplier(theta).noise_moment(sigma, self.space.probes, lag=False)
        return np.diag(moment) / self.space.size


class Error(Autoregressive):
    """Y = trend + U, with U = λ W U + E and one λ for all the responses."""

    name = "error"

    def parameters(self, q: int) -> int:
        return 1

    def _profile(self, data: np.ndarray, q: int, score: Score) -> Callable[[float], Optimum]:
        """The likelihood as a function of λ. The Gram matrix is a parabola in it."""
        lags = self.space.weights @ data
        plain, cross, square = data.T @ data, data.T @ lags, lags.T @ lags
        cross = cross + cross.T

        def at(value: float) -> Optimum:
            best = score(plain - value * cross + value**2 * square, gaussian)
            return with_jacobian(
                best, np.array([value]), q * self.logdet.value(np.array([[value]]))
            )

        return at

    def maximise(
        self, data: np.ndarray, q: int, score: Score, start: np.ndarray | None, precise: bool
    ) -> Optimum:
        at, upper = self._profile(data, q, score), self.logdet.upper
        options = {"xatol": upper * (1e-9 if precise else 1e-4)}

        def between(low: float) -> Optimum:
            span = (low + 1e-5 * upper, upper - 1e-5 * upper)
            found = minimize_scalar(
                lambda value: -at(value).value, bounds=span, method="bounded", options=options
            )
            return replace(at(found.x), converged=bool(found.success))

        def attempt() -> Optimum:
            best = between(-0.9 * upper)
            return best if best.theta[0] > -0.89 * upper else between(self.logdet.lower)

        return self._settle(attempt, precise)

    def observed_covariance(
        self, theta: np.ndarray, data: np.ndarray, q: int, score: Score
    ) -> np.ndarray:
        """Var(λ̂) from the curvature of the likelihood."""
        at = self._profile(data, q, score)
        step = 1e-3 * self.logdet.upper * float(self.logdet.room(theta)[0])
        curve = differences(lambda point: at(point[0]).value, step)
        return inverse_information(-curve(theta, at(theta[0]).value)[1])

    def whiten(self, theta: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return columns - theta[0] * (self.space.weights @ columns)

    def generate(self, theta: np.ndarray, trend: np.ndarray, noise: np.ndarray) -> np.ndarray:
        errors = self.multiplier(theta).solve(noise.reshape(len(noise), -1, 1))
        return trend[:, None, :] + errors.reshape(noise.shape)

    def link(self, theta: np.ndarray, new: NewSites | None) -> Link:
        return Link(theta[0] * self.space.weights_to(new))

    def marginal_variance(self, theta: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        moment = self.multiplier(theta).noise_moment(np.eye(1), self.space.probes, lag=False)
        return np.diag(sigma) * moment[0, 0] / self.space.size
