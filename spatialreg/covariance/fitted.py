"""A fit together with its data and options: all that a result, its words and its plots read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.covariance.criterion import Choice
from spatialreg.covariance.layout import Layout
from spatialreg.covariance.options import Options
from spatialreg.covariance.process import Process
from spatialreg.errors import SpatialRegError
from spatialreg.report.content import HeldOut
from spatialreg.results.inference import Coefficients, critical_value

FOLDS = 5


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    """What the two estimators share. "The points" are those at which the result is tabulated."""

    layout: Layout[Any]
    options: Options
    fit: Choice
    formula: str | None

    @cached_property
    @abstractmethod
    def process(self) -> Process:
        """The fitted mean and covariance at any place."""

    @property
    @abstractmethod
    def coordinates(self) -> np.ndarray:
        """The points, as the user wrote them."""

    @property
    @abstractmethod
    def mean(self) -> np.ndarray:
        """The mean at the points, with the terms at their average there."""

    @property
    @abstractmethod
    def psi(self) -> np.ndarray:
        """The covariance of the coefficients of the basis functions."""

    @cached_property
    @abstractmethod
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The positive eigenvalues at the points, largest first, and unit eigenvectors."""

    @property
    @abstractmethod
    def variances(self) -> np.ndarray:
        """The whole variance of the response at each point, inside the basis and outside."""

    @property
    @abstractmethod
    def coefficients(self) -> Coefficients:
        """The terms of the mean, then the variances."""

    @abstractmethod
    def refit(self, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Fit a resample of the replicates, and give estimates aligned with this fit's, and m."""

    @property
    @abstractmethod
    def refits_quickly(self) -> bool:
        """Whether a few refits take no more than seconds."""

    @abstractmethod
    def _completed_fold(self, fold: int, rng: np.random.Generator) -> np.ndarray:
        """Refit without a fold of the replicates, and complete those from half of their values.

        Give a column for each hidden value: its error, that error's variance, and their df.
        """

    @property
    @abstractmethod
    def _variance_about_mean(self) -> float:
        """The mean square of the values about their fitted mean."""

    @property
    def m(self) -> int:
        return int(self.fit.candidates.m[self.fit.chosen])

    @property
    def basis(self) -> str:
        return self.fit.candidates.basis[self.fit.chosen]

    @property
    def nobs(self) -> int:
        return self.layout.rows or self.fit.observations

    @cached_property
    def labels(self) -> pd.Index:
        return self.layout.system.labels(self.coordinates)

    @property
    def shares(self) -> np.ndarray:
        """Each component's share of the whole variance."""
        return self.spectrum[0] / self.variances.sum()

    @property
    def selection(self) -> pd.DataFrame:
        found = self.fit.candidates
        names = ["basis", "m", "dim", "contrast", "penalty", "criterion"]
        frame = pd.DataFrame({name: getattr(found, name) for name in names})
        if self.options.shrink:
            frame["shrinkage"] = found.weight
        return frame.assign(selected=frame.index == self.fit.chosen)

    def glance(self) -> dict[str, Any]:
        fit = self.fit
        return {
            "nobs": self.nobs,
            "replicates": fit.replicates,
            "points": len(self.coordinates),
            "basis": self.basis,
            "m": self.m,
            "dim": int(fit.candidates.dim[fit.chosen]),
            "criterion": float(fit.candidates.criterion[fit.chosen]),
            "explained": float(min(self.shares.sum(), 1)),
            "shrinkage": float(fit.candidates.weight[fit.chosen]),
        }

    def _coefficients(self, variances: list[str], df: int) -> Coefficients:
        terms = self.layout.terms
        names = [f"var({name})" if name in terms else name for name in variances]
        estimate = self.fit.estimate[:, None]
        return Coefficients((*terms, *names), (self.layout.response,), estimate, self.fit.cov, df)

    def held_out(self) -> HeldOut:
        """Score the completion of replicates that the fit, and its choice, have not seen."""
        if self.fit.replicates < FOLDS:
            raise SpatialRegError(f"It needs at least {FOLDS} replicates.")
        rng = np.random.default_rng(0)
        errors, variances, df = np.hstack([self._completed_fold(k, rng) for k in range(FOLDS)])
        if not len(errors):
            raise SpatialRegError("The replicates have too few values.")
        scores = {
            "rsquared": 1 - np.mean(errors**2) / self._variance_about_mean,
            "rmse": np.sqrt(np.mean(errors**2)),
            "coverage": np.mean(np.abs(errors) <= critical_value(0.05, df) * np.sqrt(variances)),
        }
        folds = f"{FOLDS} folds of replicates, each completed from a random half of its values"
        folds += ", and measured about the mean"
        return HeldOut(folds, pd.DataFrame(scores, [self.layout.response]))


def component_names(count: int) -> list[str]:
    """Name the leading components."""
    return [f"pc{k}" for k in range(1, count + 1)]
