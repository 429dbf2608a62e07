"""What a lag and an autoregressive error share: Y = W Y R + E, its Jacobian and its moments."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg.spatial.logdet import LogDeterminant
from spatialreg.spatial.multiplier import Multiplier, lagged
from spatialreg.spatial.space import Space

_EDGE = 1e-3


def information(
    hessian: np.ndarray, sigma: np.ndarray, lags: np.ndarray, cross: np.ndarray, count: int
) -> np.ndarray:
    """Minus the Hessian of F(R) − (n/2) log|EᵀE| in R, stacked by columns, where E = Y − Z R.

    `hessian` is that of F, `lags` is ZᵀZ and `cross` is ZᵀE: as observed, or as expected.
    """
    precision = np.linalg.inv(sigma)
    gradient = cross @ precision
    through_sigma = np.kron(precision, gradient @ cross.T)
    through_sigma += np.einsum("il,kj->jilk", gradient, gradient).reshape(hessian.shape)
    return np.kron(precision, lags) - hessian - through_sigma / count


class Autoregression:
    """The system Y = W Y R + E on a space's weights, for any q × q matrix R."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._last: tuple[bytes, Multiplier] | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave out the solver, which cannot be pickled."""
        return vars(self) | {"_last": None}

    @property
    def logdet(self) -> LogDeterminant:
        return self.space.logdet

    def multiplier(self, r: np.ndarray) -> Multiplier:
        """The solver for this R. The last one is kept."""
        if self._last is None or self._last[0] != r.tobytes():
            self._last = r.tobytes(), Multiplier(self.space.factoriser, r)
        return self._last[1]

    def spread(self, r: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """W Y, for the Y that this noise alone would give."""
        return lagged(self.space.weights, self.multiplier(r).solve(noise))

    def spread_transposed(self, r: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The adjoint of `spread`."""
        return self.multiplier(r).solve(lagged(self.space.weights.T, values), transposed=True)

    def expected_information(
        self, r: np.ndarray, sigma: np.ndarray, signal: np.ndarray
    ) -> np.ndarray:
        """Fisher's information on R. `signal` is what the mean of W Y adds to E[ZᵀZ]."""
        gradient, hessian = self.logdet.derivatives(r)
        lags = signal + self.multiplier(r).noise_moment(sigma, self.space.probes, lag=True)
        return information(hessian, sigma, lags, -gradient @ sigma, self.space.size)

    def marginal_covariance(self, r: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The covariance of one row of Y, averaged over the rows."""
        moment = self.multiplier(r).noise_moment(sigma, self.space.probes, lag=False)
        return moment / self.space.size

    def row_products(
        self, r: np.ndarray, errors: np.ndarray, sigma: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Split the part of the gradient in R that is quadratic in the errors among the rows.

        It gives the noise in W Y, and each row's share as rows × q × q. A product of two rows'
        errors is halved between them, and what a row's own square adds on average is taken off.
        """
        n, q = errors.shape
        weighted = errors @ np.linalg.inv(sigma)
        noise = scale * self.spread(r, errors / scale)
        cases = np.einsum("ib,ac->iabc", weighted * scale, np.eye(q)).reshape(n, q * q, q)
        back = self.spread_transposed(r, cases).reshape(n, q, q, q)
        shares = noise[:, :, None] * weighted[:, None] + np.einsum(
            "iabc,ic->iab", back, errors / scale
        )
        gradient, returns = self.row_means(r)
        through_sigma = (errors @ gradient.T)[:, :, None] * weighted[:, None]
        feedback = self._returns / returns - 1 if returns else np.zeros(n)
        return noise, shares / 2 + through_sigma + np.multiply.outer(feedback, gradient)

    def row_means(self, r: np.ndarray) -> tuple[np.ndarray, float]:
        """What the mean row adds to the gradient of the Jacobian, and to the trace of W²."""
        gradient = self.logdet.derivatives(r)[0]
        return gradient / self.space.size, float(self.space.mean(self._returns))

    @cached_property
    def _returns(self) -> np.ndarray:
        """The diagonal of W², which leads that of W (I − r W)⁻¹."""
        weights = self.space.weights
        return sparse.csr_array(weights * weights.T) @ np.ones(weights.shape[0])

    def cautions(self, r: np.ndarray) -> list[str]:
        """Say so if R lies at the edge of its range."""
        if self.logdet.room(np.linalg.eigvals(r)).min() >= _EDGE:
            return []
        return [
            f"The spatial parameter is at the edge of its valid range, {self.logdet.lower:.4g} to "
            f"{self.logdet.upper:.4g}, so its standard error and the impacts are unreliable. "
            "A trend may be missing from the formula."
        ]
