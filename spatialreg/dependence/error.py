"""Autoregressive errors: U = λ W U + E, with one λ for all the responses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from spatialreg.dependence.autoregression import Autoregression
from spatialreg.dependence.base import (
    ErrorScore,
    Kriging,
    Optimum,
    Parameters,
    Profile,
    RowScores,
    inverse_information,
)
from spatialreg.dependence.columns import Columns, Gram
from spatialreg.dependence.independent import Errors
from spatialreg.spatial.newton import differences
from spatialreg.spatial.space import NewSites, Space

_SCAN = 24


def _matrix(theta: Parameters) -> np.ndarray:
    return np.array([[theta["lambda"]]])


class AutoregressiveErrors(Errors):
    """L = I − λ W. Case weights divide the variance of E, as in R's ``errorsarlm``."""

    names = ("lambda",)
    continuous = ("lambda",)
    needs = "weights"

    def __init__(self, space: Space, case_weights: np.ndarray | None = None) -> None:
        super().__init__(space, case_weights)
        self.system = Autoregression(space)

    def gram(self, theta: Parameters, columns: Columns) -> Gram:
        gram_at = columns.remembered(
            "parabola", self, lambda: columns.parabola(self.scale, self.scaled(self.space.weights))
        )
        return gram_at(float(theta["lambda"]))

    def profile(self, columns: Columns, q: int, score: ErrorScore) -> Profile:
        def at(theta: Parameters) -> Optimum:
            value = float(theta["lambda"])
            jacobian = self.system.logdet.value(_matrix(theta)) + self.log_scale
            return score(self.gram(theta, columns)).with_jacobian({"lambda": value}, q * jacobian)

        return at

    def maximise(
        self, columns: Columns, q: int, score: ErrorScore, start: Parameters | None, precise: bool
    ) -> Optimum:
        profile = self.profile(columns, q, score)
        logdet = self.system.logdet
        best = self._search(profile, -0.9 * logdet.upper, precise)
        if best.theta["lambda"] > -0.89 * logdet.upper:
            return best
        return self._search(profile, logdet.lower, precise)

    def _search(self, profile: Profile, low: float, precise: bool) -> Optimum:
        upper = self.system.logdet.upper
        return self._between(profile, low + 1e-5 * upper, upper - 1e-5 * upper, precise)

    def _between(self, profile: Profile, low: float, high: float, precise: bool) -> Optimum:
        found = minimize_scalar(
            lambda value: -profile({"lambda": value}).value,
            bounds=(low, high),
            method="bounded",
            options={"xatol": self.system.logdet.upper * (1e-9 if precise else 1e-4)},
        )
        # The blocks of a panel's sums must not move λ. Other fits keep the digits of 0.1.
        polish = precise and self.space.sites is not self.space
        value = self._polished(profile, found.x, low, high) if polish else found.x
        best = profile({"lambda": value})
        return replace(best, converged=best.converged and bool(found.success))

    def _polished(self, profile: Profile, value: float, low: float, high: float) -> float:
        """Take one step of Newton's, since a search by values pins only half the digits."""
        step = 1e-4 * min(self.system.logdet.upper, value - low, high - value)
        below, at, above = (profile({"lambda": value + move}).value for move in (-step, 0, step))
        curvature = 2 * at - above - below
        if not abs(above - below) < 2 * curvature:
            return value
        return value + step * (above - below) / (2 * curvature)

    def refine(self, theta: Parameters, precise: bool) -> bool:
        return self.system.logdet.refine(_matrix(theta), precise)

    def observed_covariance(self, theta: Parameters, profile: Profile) -> np.ndarray:
        logdet = self.system.logdet
        point = _matrix(theta)[0]
        step = 5e-3 * logdet.upper * float(logdet.room(point)[0])
        peak = profile(theta).value
        near, far = (
            differences(lambda moved: profile({"lambda": moved[0]}).value, size)(point, peak)[1]
            for size in (step, 2 * step)
        )
        # Richardson's extrapolation allows steps so long that rounding costs few digits.
        return inverse_information((far - 4 * near) / 3)

    def expected_information(self, theta: Parameters, q: int) -> np.ndarray:
        """Each response gives that of a lag model with no mean. As in R, weights do not enter."""
        return q * self.system.expected_information(_matrix(theta), np.eye(1), np.zeros((1, 1)))

    def quadratic_forms(self, theta: Parameters, values: np.ndarray) -> list[np.ndarray]:
        cases = values[:, :, None]
        forward = self.system.spread(_matrix(theta), cases)
        return [(forward + self.system.spread_transposed(_matrix(theta), cases))[:, :, 0]]

    def form_traces(self, theta: Parameters) -> list[float]:
        return [-float(self.system.logdet.derivatives(_matrix(theta))[0][0, 0])]

    def row_scores(self, theta: Parameters, errors: np.ndarray, sigma: np.ndarray) -> RowScores:
        standard = errors @ np.linalg.inv(np.linalg.cholesky(sigma)).T
        scale = self.scaled(np.ones((len(errors), 1)))
        shares = [
            self.system.row_products(_matrix(theta), column[:, None], np.eye(1), scale)[1][:, 0]
            for column in standard.T
        ]
        return RowScores(np.zeros((len(errors), 1)), np.sum(shares, axis=0))

    def whiten(self, theta: Parameters, columns: np.ndarray) -> np.ndarray:
        return self.scaled(columns - theta["lambda"] * (self.space.weights @ columns))

    def whiten_transposed(self, theta: Parameters, columns: np.ndarray) -> np.ndarray:
        scaled = self.scaled(columns)
        return scaled - theta["lambda"] * (self.space.weights.T @ scaled)

    def colour(self, theta: Parameters, noise: np.ndarray) -> np.ndarray:
        cases = self.unscaled(noise).reshape(len(noise), -1, 1)
        return self.system.multiplier(_matrix(theta)).solve(cases).reshape(noise.shape)

    def kriging(self, theta: Parameters, new: NewSites | None) -> Kriging:
        return Kriging(theta["lambda"] * self.space.weights_to(new))

    def kriging_variance(
        self, theta: Parameters, covariance: np.ndarray, kriged: np.ndarray
    ) -> np.ndarray | float:
        if not theta["lambda"]:
            return 0.0
        return (kriged / theta["lambda"]) ** 2 * np.nan_to_num(covariance[0, 0])

    def marginal_variance(self, theta: Parameters) -> float:
        return float(self.system.marginal_covariance(_matrix(theta), np.eye(1))[0, 0])

    def cautions(self, theta: Parameters) -> list[str]:
        return self.system.cautions(_matrix(theta))


class RivalErrors(AutoregressiveErrors):
    """The same errors beside a lag. ρ and λ can then trade places, which makes two peaks."""

    def _search(self, profile: Profile, low: float, precise: bool) -> Optimum:
        upper = self.system.logdet.upper
        # The points crowd towards the ends of the range, where a peak is narrow.
        shares = (1 - np.cos(np.linspace(0, np.pi, _SCAN))) / 2
        grid = low + 1e-5 * upper + (upper - low - 2e-5 * upper) * shares
        values = np.array([profile({"lambda": value}).value for value in grid])
        padded = np.pad(values, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        found = [
            self._between(profile, grid[max(i - 1, 0)], grid[min(i + 1, _SCAN - 1)], precise)
            for i in peaks
        ]
        return max(found, key=lambda optimum: optimum.value)
