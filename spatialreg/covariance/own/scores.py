"""What each unit's rows tell of its scores: the coefficients of its own curve."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse


class Scores:
    """Rows F u + noise, where each unit has its own u, of mean 0 and covariance I.

    Parameters
    ----------
    unit : ndarray
        The number of each row's unit.
    loadings : ndarray
        F, rows × scores.
    weights : ndarray
        One over each row's noise variance, and 0 where the row was not observed.
    """

    def __init__(self, unit: np.ndarray, loadings: np.ndarray, weights: np.ndarray) -> None:
        self.unit = unit
        self.loadings = loadings
        self.weights = weights
        self._summing = sparse.csr_array((weights, (unit, np.arange(len(unit)))))
        precision = self.products(loadings) + np.eye(loadings.shape[1])
        # Rᵀ R is the covariance of a unit's scores, given its rows.
        self.roots = np.linalg.inv(np.linalg.cholesky(precision))

    def sums(self, columns: np.ndarray) -> np.ndarray:
        """Sum the weighted rows of each unit."""
        return self._summing @ columns

    def products(self, columns: np.ndarray) -> np.ndarray:
        """Give Fᵢᵀ Wᵢ Zᵢ of each unit: units × scores × columns."""
        return np.stack([self.sums(f[:, None] * columns) for f in self.loadings.T], axis=1)

    @cached_property
    def _directions(self) -> np.ndarray:
        """F Rᵀ, row by row."""
        size = self.loadings.shape[1]
        columns = (self.roots[:, k][self.unit] * self.loadings for k in range(size))
        return np.column_stack([column.sum(axis=1) for column in columns])

    @property
    def variances(self) -> np.ndarray:
        """The variance of F u at each row, given the unit's rows."""
        return (self._directions**2).sum(axis=1)

    def smooth(self, columns: np.ndarray) -> np.ndarray:
        """Give the best linear prediction of F u from each column, at every row."""
        total = np.zeros(columns.shape)
        for direction in self._directions.T[:, :, None]:
            total += direction * self.sums(direction * columns)[self.unit]
        return total

    @cached_property
    def correction(self) -> sparse.csr_array:
        """K, such that the inverse of the rows' covariance is W − Kᵀ K."""
        count, size = self.loadings.shape
        rows = (self.unit[:, None] * size + np.arange(size)).ravel()
        values = (self._directions * self.weights[:, None]).ravel()
        return sparse.csr_array((values, (rows, np.repeat(np.arange(count), size))))
