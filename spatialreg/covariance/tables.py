"""Curves given as a long table: one row for each replicate and point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.covariance.absent import terms_everywhere
from spatialreg.covariance.coordinates import named
from spatialreg.covariance.curves import Curves
from spatialreg.covariance.estimate import shared_points
from spatialreg.covariance.kriging import Completed
from spatialreg.covariance.layout import CurvesLayout, RowsLayout, check_points
from spatialreg.covariance.mean import Long, Trend, regress, singles_out, within
from spatialreg.covariance.process import ProjectedProcess
from spatialreg.covariance.rows import NewRows, Rows, codes, firsts, joint_codes
from spatialreg.errors import SpatialRegError, listing, plural
from spatialreg.formula.checks import check_rank, check_response
from spatialreg.results.inference import Coefficients


class TableLayout(RowsLayout[ProjectedProcess], CurvesLayout[ProjectedProcess]):
    """The rows that are `used` are those at points that two or more replicates share."""

    trend: Trend

    def __init__(self, table: Rows) -> None:
        super().__init__(table)
        design = table.design
        self._caution(*table.blank_points())
        visits = np.bincount(table.point[firsts(joint_codes([table.replicate, table.point]))])
        kept = shared_points(visits, table.replicate.max() + 1)
        check_points(int(kept.sum()))
        first = firsts(table.point)
        self.points = table.points[first[kept]]
        self.coordinates = table.coordinates[first[kept]]
        rows = kept[table.point]
        self.used = design.used.copy()
        self.used[design.used] = rows
        if not rows.all():
            self._caution(
                f"Dropped {plural(int((~rows).sum()), 'row')} at points that only one replicate "
                f"has: {named(self.system.labels(table.coordinates[first[~kept]]))}."
                + self._if_one_coordinate(' times="own" keeps every row.')
            )
        replicate = codes(table.replicate[rows])
        point = codes(table.point[rows])
        shape = (int(replicate.max()) + 1, len(self.points))
        advice = "Use fewer points or replicates." + self._if_one_coordinate(' Or set times="own".')
        limits.check("replicates × points", shape[0] * shape[1], limits.ARRAY_VALUES, advice)
        self.long = Long(design.y[rows, 0], design.x[rows], replicate, point, shape)
        self._check_repeats(visits[kept])
        check_response(self.long.y, design.responses)
        self.rows = len(point)
        self.level = float(np.abs(self.long.y).max())
        if visits[kept].sum() < shape[0] * shape[1]:
            self._reach_gaps()
        self.curves, self.trend = self._detrended(self.long)
        if singles_out(self.long):
            self.notes += (
                "A term of the mean rests on a single replicate. It absorbs part of the "
                "covariance, and its standard error, clustered by replicate, is too small.",
            )

    def _if_one_coordinate(self, advice: str) -> str:
        return advice if len(self.system.names) == 1 else ""

    def _reach_gaps(self) -> None:
        """Find the values in the gaps of the terms that vary between replicates."""
        varying = within(self.long, self.design.intercept)[1]
        if varying.any():
            grid = terms_everywhere(self.design, self.used, self.long)
            unknown = np.flatnonzero(varying & np.isnan(grid[:, 0, 0]))
            self.long = replace(self.long, grid=grid)
            self.unknown = tuple(self.terms[k] for k in unknown)

    def _check_repeats(self, visits: np.ndarray) -> None:
        """Average the few sites that share their coordinates throughout; refuse other repeats."""
        data = self.long
        if len(data.y) == visits.sum():
            return
        cells = pd.Series(data.replicate * data.shape[1] + data.point)
        again = cells.duplicated().to_numpy()
        times = np.bincount(cells[again].unique() % data.shape[1], minlength=data.shape[1])
        shared = times > 0
        if 2 * shared.sum() > len(shared) or (2 * times[shared] <= visits[shared]).any():
            pair = self.design.table.index[self.used][(cells == cells[again].iloc[0]).to_numpy()]
            raise SpatialRegError(
                f"Rows {listing(pair)} have the same {listing([*self.system.names, *self.by])}, "
                f"and {plural(int(again.sum()), 'row')} in all repeat another. A replicate has "
                "one value at each point. Name more columns in by=, as in by=c(site, year), or "
                "remove or average the repeats."
                + self._if_one_coordinate(' If they are repeated measurements, set times="own".')
            )
        self._caution(
            f"Repeated coordinates: the rows of each replicate were averaged at "
            f"{plural(int(shared.sum()), 'point')}: "
            f"{named(self.system.labels(self.coordinates[shared]))}."
        )

    def _detrended(self, data: Long) -> tuple[Curves, Trend]:
        check_rank(data.x, self.terms, len(data.y))
        changes, varying = within(data, self.design.intercept)
        try:
            check_rank(changes, np.array(self.terms, object)[varying].tolist(), len(changes))
        except SpatialRegError as error:
            raise SpatialRegError(f"Once the mean at each point is removed: {error}") from None
        trend = regress(data, changes, varying, self.design.intercept)
        return Curves(data.wide(data.y - data.x @ trend.beta)), trend

    def resample(self, picks: np.ndarray) -> tuple[Curves, Trend]:
        return self._detrended(self.long.resample(picks))

    def fitted(self, process: ProjectedProcess) -> pd.Series:
        data = self.long
        trend = data.x @ process.trend
        smooth = process.smooth(data.wide(data.y - trend))
        return self._series(trend + smooth[data.replicate, data.point], self.used)

    def resid(self, process: ProjectedProcess) -> pd.Series:
        return self.long.y - self.fitted(process)

    def _complete(
        self, process: ProjectedProcess, fitted: Coefficients, rows: NewRows
    ) -> Completed:
        places = self.locate(process, rows.coordinates)
        mean = process.span.carry(process.mean, places)[rows.place] + rows.x @ process.trend
        x = rows.x
        if self.design.intercept:
            x = x - process.span.carry(self.trend.centres, places)[rows.place]
        terms = x @ _root(fitted.cov[: x.shape[1], : x.shape[1]])
        return process.kriging.complete(places, rows.replicate, rows.place, rows.y, mean, terms)

    def simulate(self, process: ProjectedProcess, n: int, rng: np.random.Generator) -> np.ndarray:
        data = self.long
        curves = process.draw(process.observed(), n * data.shape[0], rng)
        curves = curves.reshape(n, *data.shape)
        return data.x @ process.trend + curves[:, data.replicate, data.point]


def _root(cov: np.ndarray) -> np.ndarray:
    """Give R with R Rᵀ = cov, whatever the units of the terms."""
    sd = np.sqrt(np.diag(cov)) + 1e-150
    values, vectors = np.linalg.eigh(cov / sd / sd[:, None])
    return sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))
