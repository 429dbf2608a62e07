"""Values for each row of a Dask frame, and predictions that draw on the rows of their period."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import progress
from spatialreg.blocks import accumulate
from spatialreg.formula.lazy import with_text_names
from spatialreg.regression.estimation import lag_regression
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.lazy.analysis import Estimates, LazyAnalysis
from spatialreg.regression.lazy.blocks import Template
from spatialreg.regression.lazy.setting import refuse, with_columns
from spatialreg.regression.lazy.shuffle import Shuffled, for_rows
from spatialreg.regression.lazy.survey import coordinate_names
from spatialreg.regression.places import new_keys, positions
from spatialreg.regression.targets import Targets
from spatialreg.results.prediction import Prediction, per_row
from spatialreg.spatial.coordinates import read_new_coordinates


def _empty(fitted: Fitted, frame: Any) -> Any:
    return per_row([], frame._meta.index, fitted.responses)


def _under(template: Template, estimates: Estimates, table: pd.DataFrame) -> Fitted | None:
    setting = template.on(table)
    return None if setting is None else estimates.on(setting)


def on_used_rows(fitted: LazyAnalysis, member: str) -> Any:
    """A member of `Fitted` that has a row for each used row, as a Dask collection."""
    import dask

    lazy = fitted.lazy
    under = partial(_under, lazy.template, Estimates(fitted.fit, fitted.totals))
    meta = _empty(fitted, lazy.design.frame)
    if lazy.shuffled is None:
        return lazy.design.frame.map_partitions(partial(_labelled, under, member, meta), meta=meta)
    of_block = dask.delayed(partial(_addressed, under, member))
    return lazy.shuffled.restore([of_block(block) for block in lazy.blocks], meta)


def _labelled(
    under: Callable[[pd.DataFrame], Any], member: str, meta: Any, table: pd.DataFrame
) -> Any:
    fitted = under(table)
    if fitted is None:
        return meta
    return per_row(getattr(fitted, member), fitted.setting.design.index, fitted.responses)


def _addressed(
    under: Callable[[pd.DataFrame], Any], member: str, table: pd.DataFrame
) -> pd.DataFrame:
    fitted = under(table)
    return for_rows(table[fitted.setting.design.used], getattr(fitted, member))


def _trend(
    template: Template, fixed: np.ndarray, blocks: list[np.ndarray], meta: Any, table: pd.DataFrame
) -> Any:
    columns = [term.new_columns(table) for term in template.terms]
    offset = template.encoder.new_offset(table)
    trend = np.hstack([template.encoder.new_x(table), *(own.free for own in columns)]) @ fixed
    parts = (pair for own in columns for pair in zip(own.blocks, own.outside, strict=True))
    for (part, outside), coefficients in zip(parts, blocks, strict=True):
        trend += part @ coefficients
        trend[np.isnan(outside)] = np.nan
    names = [meta.name] if meta.ndim == 1 else list(meta.columns)
    return per_row(trend if offset is None else trend + offset, table.index, names)


def lazy_means(fitted: LazyAnalysis, frame: Any, kind: str, coords: Any) -> Any:
    """Predict each row of a Dask frame, or of the fit's own for None."""
    import dask

    lazy = fitted.lazy
    own = frame is None
    frame = lazy.design.frame if own else with_text_names(frame)
    meta = _empty(fitted, frame)
    survey = lazy.template.survey
    posterior = fitted.posterior
    blocks = [posterior.coefficients[block] for block in posterior.slices]
    trend = partial(_trend, lazy.template, posterior.coefficients[posterior.fixed], blocks, meta)
    trend(frame._meta)  # It refuses a frame that lacks a column, before anything is computed.
    if survey is None or not fitted.predictor(kind).linked:
        return frame.map_partitions(trend, meta=meta)
    shuffled = lazy.shuffled
    assert shuffled is not None
    if not own:
        if coords is not None and not coordinate_names(coords):
            refuse("coords= as an array", "Name the columns that hold the coordinates")
        runs = survey.runs
        new_keys(runs.keys, frame._meta)
        places = coordinate_names(coords) or survey.given.named
        frame = with_columns(frame, [*lazy.design.frame.columns, *runs.keys, *places])
        shuffled = Shuffled.of(frame, runs.keys, runs.of, runs.count)
    under = partial(_under, lazy.template, Estimates(fitted.fit, fitted.totals))
    of_block = dask.delayed(partial(_addressed_means, under, kind, coords, len(fitted.responses)))
    return shuffled.restore(list(map(of_block, lazy.blocks, shuffled.blocks)), meta)


def _addressed_means(
    under: Callable[[pd.DataFrame], Any],
    kind: str,
    coords: Any,
    q: int,
    block: pd.DataFrame,
    table: pd.DataFrame,
) -> pd.DataFrame:
    if table.empty:
        return for_rows(table, np.empty((0, q)))
    return for_rows(table, _figures(Targets(under(block), kind, table, coords, None, True), False))


def _figures(targets: Targets, errors: bool) -> np.ndarray:
    """The means, or else the standard errors of the means and then of the observations."""
    found = targets.prediction()
    return np.column_stack([found.se_mean, found.se_obs] if errors else [found.predicted_mean])


def _of_run(
    under: Callable[[pd.DataFrame], Any], kind: str, errors: bool, task: tuple[Any, ...]
) -> list[np.ndarray]:
    block, (table, coords) = task
    return [_figures(Targets(under(block), kind, table, coords, None, True), errors)]


class PeriodTargets:
    """Rows in memory. Those in the periods of the fit are sent to the blocks that hold these."""

    def __init__(
        self, fitted: LazyAnalysis, kind: str, table: pd.DataFrame, coords: Any, w: Any
    ) -> None:
        survey = fitted.lazy.template.survey
        assert survey is not None
        period = new_keys(survey.runs.keys, table)[1]
        known = positions(survey.panel.periods, period) >= 0
        if w is not None and known.any():
            refuse("A prediction with w= in the periods of the fit", "Leave w out")
        trained = survey.given.coordinates
        if trained is not None and coords is not None:
            coords = read_new_coordinates(trained, table, coords)
        for part in fitted.parts:
            part.term.new_columns(table[known])  # A worker's warnings would not reach the user.

        def rows(chosen: np.ndarray) -> tuple[pd.DataFrame, Any]:
            return table.iloc[chosen], coords and trained and coords.take(chosen)

        run = np.where(known, survey.runs.of(table), -1)
        chosen = {number: np.flatnonzero(run == number) for number in np.unique(run).tolist()}
        self._order = np.argsort(np.concatenate([np.empty(0, int), *chosen.values()]))
        self._later = (
            [Targets(fitted, kind, *rows(chosen.pop(-1)), w, True)] if -1 in chosen else []
        )
        self._tasks = {number: rows(own) for number, own in chosen.items()}
        self._fitted = fitted
        self._kind = kind
        self._known = known
        self._index = table.index

    def _gather(self, errors: bool) -> np.ndarray:
        import dask

        fitted = self._fitted
        found = [np.empty((0, (1 + errors) * len(fitted.responses)))]
        found += [_figures(targets, errors) for targets in self._later]
        if self._tasks:
            on_lags: Any = lag_regression(fitted.setting, fitted.posterior)
            estimates = Estimates(fitted.fit, fitted.totals, on_lags)
            under = partial(_under, fitted.lazy.template, estimates)
            tasks = [
                dask.delayed((fitted.lazy.blocks[number], dask.delayed(rows, traverse=False)))
                for number, rows in self._tasks.items()
            ]
            with progress.showing(fitted.setting.progress):
                found += accumulate(partial(_of_run, under, self._kind, errors), tasks)
        return np.vstack(found)[self._order]

    @cached_property
    def _errors(self) -> list[np.ndarray]:
        of_mean, of_observation = np.hsplit(self._gather(errors=True), 2)
        if self._kind == "reduced" and self._tasks:
            # The variance about the reduced form is a mean over all the periods, not one block's.
            fit = self._fitted.fit
            noise = self._fitted.dependence.marginal_variance(fit.theta, fit.sigma)
            of_observation[self._known] = np.sqrt(of_mean[self._known] ** 2 + noise)
        return [of_mean, of_observation]

    def prediction(self) -> Prediction:
        """The means, with errors that take another pass when they are asked for."""
        return Prediction(
            self._index,
            self._fitted.responses,
            self._gather(errors=False),
            lambda: self._errors[0],
            lambda: self._errors[1],
            self._fitted.df,
        )
