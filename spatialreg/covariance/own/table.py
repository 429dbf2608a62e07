"""Visits given as a long table: one row for each visit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialreg.covariance.bands import Earlier
from spatialreg.covariance.kriging import Completed
from spatialreg.covariance.layout import RowsLayout
from spatialreg.covariance.own.process import OwnProcess
from spatialreg.covariance.own.visits import Visits
from spatialreg.covariance.rows import NewRows, Rows, firsts
from spatialreg.formula.checks import check_rank, check_response
from spatialreg.results.inference import Coefficients


def _timed_terms(rows: Rows) -> np.ndarray:
    """Mark the columns of the design that read only the time, or are fixed at each shared time."""
    design = rows.design
    timed = np.zeros(len(design.columns), bool)
    timed[: int(design.intercept)] = True
    for term in design.terms:
        timed[list(term.columns)] = term.variables == rows.system.names
    if 2 * rows.point.max() < len(rows.point):
        timed |= (design.x == design.x[firsts(rows.point)][rows.point]).all(axis=0)
    return timed


class VisitsLayout(RowsLayout[OwnProcess]):
    """Every complete row is used. The points are the distinct times."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        design = rows.design
        check_response(design.y, design.responses)
        check_rank(design.x, self.terms, len(design.x))
        timed = _timed_terms(rows)
        self.visits = Visits.of(rows.replicate, rows.points[:, 0], design.x, design.y[:, 0], timed)
        self.points = self.visits.times[:, None]
        self.coordinates = rows.coordinates[firsts(rows.point)]

    def _in_given_order(self, values: np.ndarray) -> np.ndarray:
        return values[..., np.argsort(self.visits.rows)]

    def fitted(self, process: OwnProcess) -> pd.Series:
        visits = self.visits
        places = process.locate(self.points)[visits.time]
        curves = process.curves(places, visits.unit, visits.x, visits.y).values
        return self._series(self._in_given_order(curves), self.design.used)

    def resid(self, process: OwnProcess) -> pd.Series:
        return self.design.y[:, 0] - self.fitted(process)

    def _earlier_visits(self, rows: NewRows) -> tuple[np.ndarray, np.ndarray]:
        """Find the fit's visits of the units that have no value in the new rows.

        Give their positions among the visits, and their units' numbers among the new rows.
        """
        blank = np.flatnonzero(np.bincount(rows.replicate, ~np.isnan(rows.y)) == 0)
        known = pd.MultiIndex.from_frame(self.table.keys.astype(object))
        found = known.get_indexer(pd.MultiIndex.from_frame(rows.keys.iloc[blank].astype(object)))
        units = found[found >= 0]
        return self.visits.rows_of(units), np.repeat(blank[found >= 0], self.visits.counts[units])

    def _earlier(self, rows: NewRows) -> Earlier:
        earlier, units = self._earlier_visits(rows)
        return Earlier(
            units, self.coordinates[self.visits.time[earlier], 0], self.visits.y[earlier]
        )

    def _complete(self, process: OwnProcess, fitted: Coefficients, rows: NewRows) -> Completed:
        visits = self.visits
        earlier, units = self._earlier_visits(rows)
        coordinates = np.vstack([rows.coordinates, self.coordinates[visits.time[earlier]]])
        place = np.r_[rows.place, len(rows.coordinates) + np.arange(len(earlier))]
        done = process.complete_rows(
            self.locate(process, coordinates)[place],
            np.r_[rows.replicate, units],
            np.vstack([rows.x, visits.x[earlier]]),
            np.r_[rows.y, visits.y[earlier]],
        )
        return Completed(*(column[: len(rows.y)] for column in done))

    def simulate(self, process: OwnProcess, n: int, rng: np.random.Generator) -> np.ndarray:
        visits = self.visits
        places = process.locate(self.points)[visits.time]
        draws = [process.draw_rows(places, visits.unit, visits.x, rng) for _ in range(n)]
        return self._in_given_order(np.array(draws))
