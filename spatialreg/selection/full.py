"""The model with all the candidates, reduced to what the choice and its intervals need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialreg.saved import saved


@saved("selection.covariance")
@dataclass(frozen=True, eq=False)
class Covariance:
    """A covariance of all the coefficients, one response after another.

    `df` holds the degrees of freedom of each one's variance, columns × responses.
    """

    matrix: np.ndarray
    df: np.ndarray


@saved("selection.full")
@dataclass(frozen=True, eq=False)
class FullModel:
    """The regression on all the candidates, at its own estimate of the dependence.

    Attributes
    ----------
    factor : ndarray
        The triangular factor of [X, Y], decorrelated and cleared of any penalised terms.
    rows : int
        The number of rows behind it.
    sandwiches : tuple of Covariance
        Covariances that do not trust the model. A term's evidence is the least that the model or
        any of these gives.
    stated : Covariance or None
        The covariance that the regression would print, where that is not the factor's own.
    """

    factor: np.ndarray
    rows: int
    sandwiches: tuple[Covariance, ...] = ()
    stated: Covariance | None = None
