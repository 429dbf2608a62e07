"""What a model needs of its data, whether they came as an array or as a long table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.covariance.bands import Drawn, Earlier, prediction_panels
from spatialreg.covariance.coordinates import CoordinateSystem, named
from spatialreg.covariance.curves import Curves
from spatialreg.covariance.function import Places
from spatialreg.covariance.kriging import Completed
from spatialreg.covariance.mean import Trend
from spatialreg.covariance.process import Process
from spatialreg.covariance.rows import NewRows, Rows, key_labels
from spatialreg.data.tables import as_table
from spatialreg.errors import plural, warn
from spatialreg.formula import Design
from spatialreg.results.inference import Coefficients
from spatialreg.results.prediction import Prediction

P = TypeVar("P", bound=Process)


class Layout(ABC, Generic[P]):
    """The data, and the way back from a fitted process to the shape in which the user gave them.

    `coordinates` are the points as the user wrote them, and `points` as kernels take them.
    `rows` counts the rows used of a table, and `design` is its formula's.
    """

    system: CoordinateSystem
    coordinates: np.ndarray
    points: np.ndarray
    response: str
    terms: tuple[str, ...]
    notes: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    rows: int | None = None
    design: Design | None = None

    @abstractmethod
    def fitted(self, process: P) -> Any:
        """Give the fitted values."""

    @abstractmethod
    def resid(self, process: P) -> Any:
        """Give the residuals."""

    @abstractmethod
    def prediction(self, process: P, fitted: Coefficients, newdata: Any) -> Prediction:
        """Complete replicates, with standard errors."""

    @abstractmethod
    def simulate(self, process: P, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` data sets."""

    @abstractmethod
    def replicate_labels(self) -> pd.Index:
        """Label the replicates that have a value, in the order of their numbers."""

    def predict(self, process: P, fitted: Coefficients, newdata: Any) -> Any:
        """Complete replicates."""
        return self.prediction(process, fitted, newdata).predicted_mean

    def locate(self, process: Process, coordinates: np.ndarray) -> Places:
        """Evaluate the basis at some places, and warn of those that the points do not support."""
        size = len(coordinates) * process.width
        limits.check("values of the basis", size, limits.ARRAY_VALUES, "Ask for fewer places.")
        places = process.locate(self.system.plain(coordinates))
        if places.unsupported.any():
            labels = self.system.labels(coordinates[places.unsupported]).unique()
            warn(
                f"The observed points do not support the fit at {plural(len(labels), 'place')}: "
                f"{named(labels)}. {process.when_unsupported}"
            )
        return places


class CurvesLayout(Layout[P]):
    """Data that are held as replicates × points.

    `curves` have had `trend` removed; `level` is the size of the response before that.
    `unknown` names the terms that are not known in the gaps.
    """

    curves: Curves
    trend: Trend | None = None
    level: float = 0.0
    unknown: tuple[str, ...] = ()

    @abstractmethod
    def resample(self, picks: np.ndarray) -> tuple[Curves, Trend | None]:
        """Take the picked replicates, and fit the trend to them anew."""


class RowsLayout(Layout[P]):
    """Outputs have one value a row, under the table's index."""

    design: Design

    def __init__(self, rows: Rows) -> None:
        self.table = rows
        self.design = rows.design
        self.system = rows.system
        self.by = rows.by
        self.response = rows.design.responses[0]
        self.terms = rows.design.columns
        self.notes = rows.design.notes
        self._caution(*rows.blank_replicates())

    def _caution(self, *notes: str) -> None:
        self.notes += notes
        for note in notes:
            warn(note)

    @abstractmethod
    def _complete(self, process: P, fitted: Coefficients, rows: NewRows) -> Completed:
        """Complete the known rows."""

    def _earlier(self, rows: NewRows) -> Earlier | None:
        """Give the values of the fit that also went into completing these rows."""
        return None

    def prediction(self, process: P, fitted: Coefficients, newdata: Any) -> Prediction:
        table = self.design.table if newdata is None else as_table(newdata)
        rows = self.table.read(table)
        columns = np.full((4, len(table)), np.nan)
        columns[3] = fitted.df
        if rows.known.any():
            done = self._complete(process, fitted, rows)
            errors = np.sqrt([done.mean_variance, done.variance])
            columns[:, rows.known] = [done.values, *errors, done.df]
        drawn = Drawn(
            system=self.system,
            rows=np.flatnonzero(rows.known),
            coordinates=rows.coordinates[rows.place],
            replicate=rows.replicate,
            labels=key_labels(rows.keys),
            seen=~np.isnan(rows.y),
            errors=columns[2, rows.known],
            noisy=process.noisy,
            earlier=self._earlier(rows) if rows.known.any() else None,
        )
        mean, mean_se, obs_se, df = columns[:, :, None]
        panels = partial(prediction_panels, drawn)
        return Prediction(rows.index, [self.response], mean, mean_se, obs_se, df, panels)

    def replicate_labels(self) -> pd.Index:
        return key_labels(self.table.keys)

    def _series(self, values: np.ndarray, used: np.ndarray) -> pd.Series:
        return pd.Series(values, self.design.table.index[used], name=self.response)


def check_points(count: int) -> None:
    """Refuse more points than an n × n matrix can be held for."""
    advice = "Thin the points or average them on a coarser grid. For a large lattice, use gmrf()."
    limits.check("covariance points", count, limits.COVARIANCE_POINTS, advice)
