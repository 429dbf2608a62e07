"""Independent errors. The other covariances of the errors override what they change."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from spatialreg.dependence.base import (
    ErrorScore,
    Kriging,
    Optimum,
    Parameters,
    Profile,
    RowScores,
)
from spatialreg.dependence.columns import Columns, Gram, Matrix
from spatialreg.spatial.space import NewSites, Space


class Errors:
    """Errors U with covariance Σ ⊗ C, and the map L with L C Lᵀ = I that decorrelates them.

    Here C is diagonal: the identity, or one over the case weights.
    """

    #: The parameters, in the order in which they are shown.
    names: tuple[str, ...] = ()
    #: Those that have standard errors, in the order of their covariance matrix.
    continuous: tuple[str, ...] = ()
    #: What the model needs to know of the sites: "weights", "distances", or nothing.
    needs: str | None = None
    #: Whether a row of L U stands for its own site, whatever the order of the sites.
    local = True

    def __init__(self, space: Space, case_weights: np.ndarray | None = None) -> None:
        self.space = space
        self.case_weights = case_weights

    @cached_property
    def scale(self) -> sparse.csr_array | None:
        """The diagonal matrix of the roots of the case weights, if there are any."""
        if self.case_weights is None:
            return None
        return sparse.csr_array(sparse.diags(np.sqrt(self.case_weights)))

    @cached_property
    def log_scale(self) -> float:
        """The log-determinant of `scale`."""
        return 0.0 if self.case_weights is None else float(np.log(self.case_weights).sum()) / 2

    def scaled(self, columns: Matrix) -> Matrix:
        """Multiply each row by the root of its case weight."""
        return columns if self.scale is None else self.scale @ columns

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        """Divide each row, along the first axis, by the root of its case weight."""
        if self.case_weights is None:
            return values
        return (values.T / np.sqrt(self.case_weights)).T

    def profile(self, columns: Columns, q: int, score: ErrorScore) -> Profile:
        """The likelihood of `columns`, with q responses, as a function of the parameters."""
        gram = columns.remembered("plain", self, lambda: columns.gram(self.scale))
        return lambda theta: score(gram).with_jacobian({}, q * self.log_scale)

    def gram(self, theta: Parameters, columns: Columns) -> Gram:
        """The cross-products of the decorrelated columns."""
        found = []

        def keep(gram: Gram) -> Optimum:
            found.append(gram)
            return Optimum(0.0, gram.matrix, 0)

        self.profile(columns, 0, keep)(theta)
        return found[0]

    def maximise(
        self, columns: Columns, q: int, score: ErrorScore, start: Parameters | None, precise: bool
    ) -> Optimum:
        """Find the best parameters: to the last digits if `precise`, or else well enough."""
        return self.profile(columns, q, score)({})

    def refine(self, theta: Parameters, precise: bool) -> bool:
        """Make an approximate Jacobian exact at `theta`, and tell whether that changed it."""
        return False

    def observed_covariance(self, theta: Parameters, profile: Profile) -> np.ndarray:
        """The covariance of the `continuous` estimates, from the curvature of the likelihood."""
        return np.empty((0, 0))

    def expected_information(self, theta: Parameters, q: int) -> np.ndarray | None:
        """Fisher's information on the `continuous` parameters, if it has a closed form."""
        return np.empty((0, 0))

    def quadratic_forms(self, theta: Parameters, values: np.ndarray) -> list[np.ndarray]:
        """(H + Hᵀ) `values` for each continuous parameter, whose score is eᵀ H e less its mean."""
        return []

    def form_traces(self, theta: Parameters) -> list[float]:
        """The trace of each H of `quadratic_forms`."""
        return []

    def row_scores(self, theta: Parameters, errors: np.ndarray, sigma: np.ndarray) -> RowScores:
        """Each row's scores in the `continuous` parameters, from decorrelated errors L U."""
        return RowScores(errors[:, :0], errors[:, :0])

    def whiten(self, theta: Parameters, columns: np.ndarray) -> np.ndarray:
        """L times the columns."""
        return self.scaled(columns)

    def whiten_transposed(self, theta: Parameters, columns: np.ndarray) -> np.ndarray:
        """Lᵀ times the columns."""
        return self.scaled(columns)

    def colour(self, theta: Parameters, noise: np.ndarray) -> np.ndarray:
        """L⁻¹ times independent noise of any shape, whose first axis is the rows."""
        return self.unscaled(noise)

    def kriging(self, theta: Parameters, new: NewSites | None) -> Kriging | None:
        """Predict new rows' errors; for None, each training row's from the others."""
        return None

    def kriging_variance(
        self, theta: Parameters, covariance: np.ndarray, kriged: np.ndarray
    ) -> np.ndarray | float:
        """What the error of the estimated parameters adds to the variance of `kriged` errors."""
        return 0.0

    def marginal_variance(self, theta: Parameters) -> float:
        """The diagonal of C for a unit case weight, averaged over the rows."""
        return 1.0

    def unweighted_variance(self, theta: Parameters) -> float:
        """The part of that diagonal which no case weight divides."""
        return 0.0

    def on(self, space: Space, case_weights: np.ndarray | None) -> Errors:
        """The same errors on other rows, where the parameters keep their meaning."""
        return type(self)(space, case_weights)

    def cautions(self, theta: Parameters) -> list[str]:
        """Sentences about parameters that lie on the edge of their range."""
        return []

    def describe(self) -> str:
        """Say how the likelihood was computed, if there is a choice."""
        return ""

    def footnote(self) -> str:
        """Explain the parameters."""
        return ""

    def units(self) -> dict[str, str]:
        """The unit to write after each parameter that has one."""
        return {}

    def closer(self) -> Errors:
        """The closest approximation of this model that can be afforded once."""
        return self

    def semivariance(self, theta: Parameters, distance: np.ndarray) -> np.ndarray | None:
        """One less the correlation at each distance, if the model is one of distance."""
        return None
