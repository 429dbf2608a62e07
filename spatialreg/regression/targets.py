"""Predicting the rows of a table: their regressors, their links, and their errors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.blocks import row_slices
from spatialreg.errors import SpatialRegError, warn
from spatialreg.likelihood.posterior import Posterior, Regressors
from spatialreg.regression.by_row import read_case_weights
from spatialreg.regression.estimation import Part
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.forecast import NewLevels, NewPeriods
from spatialreg.regression.places import Places, find_places, warn_of_islands
from spatialreg.regression.prediction import Link, Predictor, Rows, linear_variance
from spatialreg.report.content import Panel
from spatialreg.results.panels import Predicted, map_panels
from spatialreg.results.prediction import Prediction
from spatialreg.spatial.coordinates import read_new_coordinates
from spatialreg.terms import NewColumns

_ROWS_AT_ONCE = 20_000


def term_regressors(
    posterior: Posterior, parts: Sequence[Part], x: np.ndarray, columns: Sequence[NewColumns | None]
) -> tuple[Regressors, np.ndarray]:
    """Join the design's columns `x` and those of each term, where None stands for zeros.

    It also gives the prior variance that the columns leave out, as a multiple of Σ.
    """
    fixed = [x]
    blocks = []
    outside = np.zeros(len(x))
    for part, own in zip(parts, columns, strict=True):
        if own is None:
            fixed.append(np.zeros((len(x), part.term.free.shape[1])))
            blocks += [block.columns[np.zeros(len(x), int)] * 0.0 for block in part.blocks]
            continue
        fixed.append(own.free)
        blocks += own.blocks[: len(part.blocks)]
        for block, left_out in zip(part.blocks, own.outside, strict=False):
            outside += left_out / block.ridge
    return posterior.arrange(np.hstack(fixed), blocks), outside


class Targets:
    """The rows of a table, as one kind of prediction sees them. A row with a gap gets NaN.

    With `filled`, responses that are given in a new period inform the other rows of that period.
    """

    def __init__(
        self, fitted: Fitted, kind: str, table: pd.DataFrame, coords: Any, w: Any, filled: bool
    ) -> None:
        self._fitted = fitted
        self._setting = setting = fitted.setting
        self._table = table
        self._coords = coords
        self._filled = filled
        self._predictor = fitted.predictor(kind)
        x = setting.design.new_x(table)
        offset = setting.design.new_offset(table)
        columns = [p.term.new_columns(table, p.m) if p.blocks else None for p in fitted.parts]
        regressors, self._outside = term_regressors(fitted.posterior, fitted.parts, x, columns)
        self._levels = [
            NewLevels(own.new_levels, 1 / part.blocks[0].ridge)
            for part, own in zip(fitted.parts, columns, strict=True)
            if own is not None and own.new_levels is not None and part.blocks[0].ridge
        ]
        self._rows = Rows(regressors, np.zeros((len(x), 1)) if offset is None else offset)
        trend = self._predictor.mean(self._rows, Link())
        self._usable = ~np.isnan(trend).any(axis=1) & ~np.isnan(self._outside)
        self._places = None
        if self._predictor.linked or setting.design.lagged:
            self._places = find_places(setting, table, self._usable, coords, w)
            self._usable &= self._places.known
            self._settle(self._places)

    def _settle(self, places: Places) -> None:
        """Let the given rows stand in for the training rows that they are, and lag their terms."""
        setting = self._setting
        own = np.flatnonzero(self._usable & (places.own >= 0))
        x = self._rows.regressors.parts[-1]
        lagged = np.array(list(setting.design.lagged), int)
        scenario = self._predictor.scenario
        if len(lagged):
            known = setting.unlagged.x[:, lagged]
            known[places.own[own]] = x[np.ix_(own, lagged)]
            trained = setting.x.copy()
            trained[:, lagged] = setting.space.weights @ known
            scenario = replace(
                scenario, regressors=Regressors((*scenario.regressors.parts[:-1], trained))
            )
            x[np.ix_(own, lagged)] = trained[np.ix_(places.own[own], lagged)]
            new = np.flatnonzero(self._usable & places.new)
            if len(new):
                x[np.ix_(new, lagged)] = setting.space.weights_to(places.sites.take(new)) @ known
            if places.later is not None and places.later_space is not None:
                later = np.ix_(places.later, lagged)
                x[later] = places.later_space.weights @ x[later]
        if self._predictor.kind == "reduced":
            scenario = scenario.with_rows(places.own[own], self._rows.take(own))
            self._predictor = replace(self._predictor, scenario=scenario)

    @cached_property
    def _forecaster(self) -> Predictor | None:
        """The predictor of the rows in new periods, by the reduced form among themselves."""
        places = self._places
        if places is None or places.later is None or places.later_space is None:
            return None
        if self._predictor.kind == "trend":
            return self._predictor
        if not self._setting.dependence.filter.active:
            return replace(self._predictor, kind="trend")
        warn_of_islands(self._setting, self._table.index[places.later[places.later_space.islands]])
        dependence = self._setting.dependence.on(places.later_space)
        rows = self._rows.take(places.later)
        return replace(self._predictor, kind="reduced", dependence=dependence, scenario=rows)

    def _groups(self) -> Iterator[tuple[np.ndarray, Predictor, Link]]:
        """Give the usable rows in groups, each with its predictor and its link."""
        predictor = self._predictor
        places = self._places
        if places is None or not predictor.linked:
            yield np.flatnonzero(self._usable), predictor, Link()
            return
        own = np.flatnonzero(self._usable & (places.own >= 0))
        if len(own):
            yield own, predictor, predictor.link(None).take(places.own[own])
        new = np.flatnonzero(self._usable & places.new)
        for block in row_slices(len(new), 1, _ROWS_AT_ONCE):
            yield new[block], predictor, predictor.link(places.sites.take(new[block]))
        if self._forecaster is not None and places.later is not None:
            yield places.later, self._forecaster, self._forecaster.link(None)

    @cached_property
    def _unconditioned(self) -> np.ndarray:
        mean = np.full((len(self._table), len(self._fitted.fit.sigma)), np.nan)
        for rows, predictor, link in self._groups():
            mean[rows] = predictor.mean(self._rows.take(rows), link)
        return mean

    @property
    def _later(self) -> np.ndarray | None:
        """The rows in new periods, if this kind of prediction links them to each other."""
        return self._places.later if self._places and self._predictor.linked else None

    @cached_property
    def _new_periods(self) -> NewPeriods:
        later = self._later
        assert later is not None and self._places and self._places.later_space
        weights = None if self._case_weights is None else self._case_weights[later]
        dependence = self._setting.dependence.on(self._places.later_space, weights)
        levels = [levels.take(later) for levels in self._levels]
        return NewPeriods(dependence, self._fitted.fit, levels)

    @cached_property
    def _update(self) -> np.ndarray:
        """`NewPeriods.given` for all the rows: NaN for those that no filled response informs."""
        update = np.full((3, *self._unconditioned.shape), np.nan)
        later = self._later
        if later is None or not self._filled or self._predictor.kind != "conditional":
            return update
        departures = (self._setting.design.new_y(self._table) - self._unconditioned)[later]
        share = np.mean(~np.isnan(departures))
        if share:
            update[:, later] = self._new_periods.given(departures)
        # One period with a few blanks is a gap to fill. More look like a test of forecasts.
        if share == 1 or (share > 0.5 and self._new_periods.count > 1):
            warn(
                f"The new periods have {share:.0%} of their responses filled in, and each row is "
                "predicted from those of the other sites in its period. For a forecast, drop the "
                'responses or pass kind="reduced".'
            )
        return update

    @cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard errors of the mean, and of an observation."""
        setting = self._setting
        fit = self._fitted.fit
        if setting.dependence.filter.active and self._predictor.kind == "trend":
            warn(
                "The trend of a lag model leaves out W Y R, so its intervals are for Y − W Y R. "
                'For the responses, use kind="conditional" or "reduced".'
            )
        variance = np.full_like(self._unconditioned, np.nan)
        noise = variance.copy()
        for rows, predictor, link in self._groups():
            variance[rows] = predictor.mean_variance(self._rows.take(rows), link)
            if rows is self._later and setting.dependence.uses_weights:
                noise[rows] = self._new_periods.noise_variance()
            else:
                weights = 1.0 if self._case_weights is None else self._case_weights[rows, None]
                noise[rows] = predictor.noise_variance(link, weights)
        x = self._rows.regressors.parts[-1]
        if setting.robust is not None and not (
            setting.dependence.spatial or self._fitted.penalised
        ):
            variance = linear_variance(x, fit.cov, len(fit.sigma))
        elif setting.robust is not None and setting.robust.groups:
            variance += self._fitted.robust_excess(x)
        variance = np.maximum(variance, 0) + self._outside_variance()
        noise = np.where(np.isnan(self._update[2]), noise, self._update[2])
        return np.sqrt(variance), np.sqrt(variance + noise)

    def _outside_variance(self) -> np.ndarray:
        """The variance that no column holds. In a new period, the rows share their new levels."""
        sigma = np.diag(self._fitted.fit.sigma)
        variance = np.outer(self._outside, sigma)
        later = self._later
        if later is None:
            return variance
        alone = sum((levels.codes[later] >= 0) * levels.variance for levels in self._levels)
        left = self._update[1, later]
        variance[later] += np.where(np.isnan(left), self._new_periods.level_variance(), left)
        variance[later] -= np.outer(alone, sigma)
        return np.maximum(variance, 0)

    @cached_property
    def _case_weights(self) -> np.ndarray | None:
        """The rows' own weights, or else the one that gives the training rows' mean variance."""
        setting = self._setting
        if setting.case_weights is None:
            return None
        name = setting.call.options["weights"]
        weights = np.full(len(self._table), np.nan)
        if isinstance(name, str) and name in self._table.columns:
            weights = read_case_weights(name, self._table).to_numpy()
        elif self._table.index.equals(setting.call.table.index):
            weights = setting.case_weights
        typical = 1 / np.nanmean(1 / setting.case_weights)
        if np.isnan(weights[self._usable]).any():
            warn(
                f"Some new rows have no case weight, so their intervals are for a weight of "
                f"{typical:.3g}, which gives the mean variance of the fit's rows. To give them "
                "their own, name a column in weights=, and include it in the new data."
            )
        return np.where(np.isnan(weights), typical, weights)

    def _panels(self, predicted: Predicted) -> list[Panel]:
        trained = self._setting.coordinates
        if trained is None:
            return []
        found = self._places and self._places.coordinates
        try:
            found = found or read_new_coordinates(trained, self._table, self._coords)
        except SpatialRegError:
            return []
        if len(np.unique(found.values, axis=0)) < len(found.values) / 2:
            return []
        sites = self._setting.space.sites.coordinates
        marked = None if sites is None else sites.values
        return map_panels(
            predicted, found.values, found.names, found.latlon, found.outlines, marked
        )

    def prediction(self) -> Prediction:
        """The means, with errors that are computed when they are asked for."""
        return Prediction(
            self._table.index,
            self._setting.design.responses,
            self._unconditioned + np.nan_to_num(self._update[0]),
            lambda: self._errors[0],
            lambda: self._errors[1],
            self._fitted.df,
            self._panels,
        )
