"""What a model needs of its data, whether they came as a table or as an array."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.errors import SpatialRegError
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.lattice import Axis
from spatialreg.gmrf.mixture import Law
from spatialreg.gmrf.neighbourhoods import Shape
from spatialreg.terms import PenalizedTerm

_LARGE_TREND = 0.05


@dataclass(frozen=True)
class Targets:
    """Rows to predict: their labels, (replicate, position) and trend columns. NaN is unknown.

    `unseen` is rows × random terms, and one where a row's level is new.
    """

    index: pd.Index
    cells: np.ndarray
    x: np.ndarray
    unseen: np.ndarray


class Source(ABC):
    """Observations on a lattice of `shape`, replicates first.

    *Values* are laid out as the user gave them: one a row, or an array. *Fields* have `shape`.
    The trend has a column for each of the `terms`, and then one for each level of the `groups`.
    """

    response: str
    terms: tuple[str, ...]
    axes: tuple[Axis, ...]
    shape: Shape
    observed: int
    notes: tuple[str, ...] = ()
    groups: tuple[PenalizedTerm, ...] = ()

    @property
    def group_sizes(self) -> tuple[int, ...]:
        """The number of levels of each random term."""
        return tuple(group.dimension() for group in self.groups)

    @property
    def group_columns(self) -> list[slice]:
        """Where each random term lies among the trend's columns."""
        ends = accumulate(self.group_sizes, initial=len(self.terms))
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def width(self) -> int:
        """The number of the trend's columns."""
        return len(self.terms) + sum(self.group_sizes)

    @property
    def inflation(self) -> float:
        """N / (N - p), which makes up for the degrees of freedom of the trend's p terms."""
        return self.observed / (self.observed - len(self.terms))

    @property
    def large_trend(self) -> bool:
        """Whether the trend's terms are a share of the cells that matters."""
        return len(self.terms) > max(1, _LARGE_TREND * self.observed)

    @abstractmethod
    def values(self) -> Any:
        """Give the values of the response."""

    @abstractmethod
    def field(self) -> Field:
        """Give the field of the response."""

    @abstractmethod
    def detrend(self, values: Any) -> tuple[np.ndarray, Field, float]:
        """Fit the trend by least squares: its coefficients, a field, and a mean to take off it."""

    @abstractmethod
    def trend(self, beta: np.ndarray) -> Any:
        """Give the values of the trend."""

    @abstractmethod
    def trend_covariance(self, law: Law) -> tuple[np.ndarray, float]:
        """Give β's covariance, (X'X)⁻¹ X'ΣX (X'X)⁻¹, and the mean variance of the trend."""

    @abstractmethod
    def columns(self, cells: np.ndarray) -> np.ndarray:
        """Give the trend's columns at flat positions, with the fixed ones made orthonormal."""

    @abstractmethod
    def from_basis(self, scores: np.ndarray) -> np.ndarray:
        """Turn coefficients of `columns` into those of the trend, along the first axis."""

    @abstractmethod
    def residual_field(self, beta: np.ndarray, values: Any = None) -> Field:
        """Give the field of the response, or of other values, less a trend."""

    @abstractmethod
    def term_fields(self) -> list[Field]:
        """Give the field of each column of the trend."""

    @abstractmethod
    def read(self, fields: Field) -> Any:
        """Give the values of a field, or of a stack of fields."""

    @abstractmethod
    def label(self, values: Any) -> Any:
        """Give values the labels that the data had."""

    @abstractmethod
    def targets(self, newdata: Any) -> Targets:
        """Read the rows to predict; None stands for all of the data's own."""


def check_scale(name: str, low: float, high: float) -> None:
    """Refuse values whose squares would overflow or vanish."""
    if not 1e-100 < max(abs(low), abs(high)) < 1e100:
        raise SpatialRegError(
            f"{name!r} runs from {low:g} to {high:g}, beyond what sums of squares can hold. "
            "Change its units, and write missing cells as NaN."
        )
