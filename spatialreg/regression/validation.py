"""Cross-validation: the whole fit is made again without each fold, which it then predicts."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg import progress
from spatialreg.data.path import Path
from spatialreg.data.paths import is_paths
from spatialreg.errors import (
    SpatialRegError,
    SpatialRegWarning,
    check_choice,
    check_integer,
    listing,
    rows_named,
)
from spatialreg.regression.setting import Setting
from spatialreg.regression.sites import Sites
from spatialreg.report.content import HeldOut
from spatialreg.results.base import Result, generator
from spatialreg.results.call import Call
from spatialreg.results.prediction import per_row
from spatialreg.spatial.folds import bridged, spatial_blocks
from spatialreg.spatial.panel import panel_of

_REPORTED_FOLDS = 5
_CHEAP = 5_000_000
_WEIGHTS = "(case weights)"


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The outcome of a cross-validation.

    Attributes
    ----------
    predictions : Series or DataFrame
        Each used row's prediction from the fit without its fold.
    scores : DataFrame
        By response: ``rsquared``, ``rmse``, ``mae``, and the ``coverage`` of 95% intervals.
    folds : Series
        Each used row's fold.
    """

    predictions: Any
    scores: pd.DataFrame
    folds: pd.Series

    def __repr__(self) -> str:
        return f"Cross-validation in {self.folds.nunique()} folds\n{self.scores.round(4)}"


class CrossValidated(Result):
    """A result whose model can be fitted again on some of its rows."""

    def cross_validate(
        self, folds: Any = 10, seed: Any = 0, *, by: str | None = None
    ) -> CrossValidation:
        """Predict each fold from a fit to the others, in which every choice is made anew.

        Parameters
        ----------
        folds : int or array-like
            A number of spatial blocks (k-means clusters of the coordinates), or a label for
            each row.
        seed : int
            The seed of the blocks.
        by : {"site", "period"}, optional
            In a panel, whether the blocks are of whole sites (the default), or runs of whole
            periods. No response of a held-out period enters its fit: where `windows` holds the
            responses' past, the periods that look back into a run are left out with it.

        Returns
        -------
        CrossValidation
            With ``predictions``, ``scores`` and ``folds``.
        """
        self._need_memory("cross_validate()")
        setting: Setting = self.model._setting
        labels = _labels(setting, folds, by, generator(seed))
        return _cross_validate(self.model, labels, _look_back(setting) if by == "period" else 0)

    def _held_out(self, always: bool) -> HeldOut | None:
        setting: Setting = self.model._setting
        if self._is_lazy() or not (always or _is_cheap(setting)):
            return None
        space = setting.space
        panel = panel_of(space)
        blocks = "spatial blocks, each a region without data" if space.located else "random folds"
        count = min(_REPORTED_FOLDS, space.sites.size - space.repeats)
        by = None
        if panel is not None and not _own_column(setting, panel.period):
            blocks = "runs of periods"
            count = min(_REPORTED_FOLDS, len(panel.periods))
            by = "period"
        scores = self.cross_validate(count, by=by).scores
        errors = np.reshape(self.resid.to_numpy(), setting.design.y.shape)
        scores["fitted"] = 1 - (errors**2).mean(axis=0) / setting.design.y.var(axis=0)
        return HeldOut(f"{count} {blocks}", scores)


def _own_column(setting: Setting, groups: np.ndarray) -> str | None:
    """A fixed column that is zero outside one group, so that a fit without the group lacks it."""
    for name, column in zip(setting.columns, setting.x.T, strict=True):
        if np.ptp(groups[column != 0]) == 0:
            return name
    return None


def _look_back(setting: Setting) -> int:
    """The most periods by which a path that holds a response reaches back from its row."""
    design = setting.design
    responses = set(design.encoder.plan.columns_of(design.formula.responses))
    reach = 0
    for _, column in design.table.items():
        path = column[design.used].iloc[0] if is_paths(column) else None
        if isinstance(path, Path) and responses & set(path.channels or ()):
            trailing = not path.dated and path.times[-1] <= 0 and (np.diff(path.times) == 1).all()
            reach = max(reach, int(-path.times[0]) * bool(trailing))
    return reach


def _is_cheap(setting: Setting) -> bool:
    """Guess whether a fit takes a second or so, from its rows, its columns and its dependence."""
    blocks = [block.columns for term in setting.terms for block in term.blocks()]
    dense = sum(block.shape[1] for block in blocks if isinstance(block, np.ndarray))
    passes = {None: 1, "weights": 4, "distances": 20}[setting.dependence.model.needs]
    return setting.space.size * (20 + len(setting.columns) + dense) * passes <= _CHEAP


def _cross_validate(model: Any, labels: np.ndarray, look_back: int) -> CrossValidation:
    """Refit a model without each fold, and without the `look_back` periods that follow it."""
    setting: Setting = model._setting
    design = setting.design
    codes, names = pd.factorize(labels)
    if len(names) < 2:
        raise SpatialRegError("Every row is in the same fold. Give at least two labels.")
    mean = np.empty_like(design.y)
    reach = np.empty_like(design.y)
    for fold in progress.track(range(len(names)), "Cross-validation", show=setting.progress):
        out = codes == fold
        try:
            mean[out], reach[out] = _predict(model, out, look_back)
        except SpatialRegError as error:
            raise SpatialRegError(f"Without fold {listing([names[fold]])}: {error}") from error
    errors = design.y - mean
    scores = {
        "rsquared": 1 - (errors**2).mean(axis=0) / design.y.var(axis=0),
        "rmse": np.sqrt((errors**2).mean(axis=0)),
        "mae": np.abs(errors).mean(axis=0),
        "coverage": (np.abs(errors) <= reach).mean(axis=0),
    }
    return CrossValidation(
        per_row(mean, design.index, design.responses),
        pd.DataFrame(scores, index=pd.Index(design.responses, name="response")),
        pd.Series(labels, design.index, name="fold"),
    )


def _predict(model: Any, out: np.ndarray, look_back: int) -> tuple[np.ndarray, np.ndarray]:
    """The means of the held-out rows, and the reach of their 95% intervals."""
    setting: Setting = model._setting
    held = np.flatnonzero(setting.design.used)[out]
    table = setting.call.table.iloc[held].set_axis(held, axis=0)
    if setting.case_weights is not None:
        table = table.assign(**{_WEIGHTS: setting.case_weights[held]})
    if look_back and (panel := panel_of(setting.space)):
        after = panel.period - panel.period[out].max()
        out = out | ((after > 0) & (after <= look_back))
    call, place = _without_rows(setting, out)
    with warnings.catch_warnings(), progress.showing(False):
        warnings.simplefilter("ignore", SpatialRegWarning)
        result = type(model)._from_call(call).fit()
        found = result._predict_held_out(table, **place)
        limits = found.summary_frame().to_numpy().reshape(len(held), -1, 6)
    return limits[:, :, 0], limits[:, :, 5] - limits[:, :, 0]


def _without_rows(setting: Setting, out: np.ndarray) -> tuple[Call, dict[str, Any]]:
    """The call that leaves some used rows out, and the keywords that place those afterwards."""
    call = setting.call
    used = np.flatnonzero(setting.design.used)
    options: dict[str, Any] = call.options | {"missing": "drop"}
    arrays = dict(call.arrays)
    table = call.table
    lagged = setting.dependence.filter.active or setting.design.lagged
    if setting.case_weights is not None:
        table = table.assign(**{_WEIGHTS: setting.case_weights})
        options["weights"] = _WEIGHTS
    if setting.sites.panel is not None:
        # The rows stay, unused, so that the fit knows where their sites are.
        arrays["held_out"] = np.isin(np.arange(len(table)), used[out])
        if setting.sites.weights is not None and lagged:
            options["w"] = _bridged_sites(setting.sites, used[out], used[~out])
            arrays["weights"] = (None, *arrays["weights"][1:])
        return replace(call, table=table, options=options, arrays=arrays), {}
    training = used[~out]
    place: dict[str, Any] = {}
    if setting.coordinates is not None:
        arrays["coordinates"] = setting.coordinates.take(training)
        place["coords"] = setting.coordinates.take(used[out])
    links = setting.space.user_weights
    if links is not None:
        links = bridged(links, out, setting.space.order) if lagged else links[:, ~out]
        del arrays["weights"]
        options["w"] = links[np.flatnonzero(~out)]
        place |= {"w": links[np.flatnonzero(out)]} if setting.uses_weights else {}
    groups = (options["cov_kwds"] or {}).get("groups")
    if isinstance(groups, np.ndarray):
        options["cov_kwds"] = {"groups": groups[training]}
    table = table.iloc[training].set_axis(training, axis=0)
    return replace(call, table=table, options=options, arrays=arrays), place


def _bridged_sites(sites: Sites, held: np.ndarray, training: np.ndarray) -> sparse.csr_array:
    """A panel's weights, in which those whose neighbours are all held out have others."""
    assert sites.panel is not None and sites.matrix is not None
    every = np.arange(len(sites.panel.sites))
    absent = ~np.isin(every, sites.panel.site[training])
    if not absent[sites.panel.site[held]].any():
        return sites.matrix
    columns = sparse.csr_array(sparse.identity(len(every)))[every[~absent]]
    return bridged(sites.matrix, absent, every) @ columns


def _blocks(setting: Setting, count: int, by: str | None, rng: np.random.Generator) -> np.ndarray:
    panel = panel_of(setting.space)
    if by is not None and panel is None:
        raise SpatialRegError("by= is for panels. Fit with panel=(site, period), or leave it out.")
    if panel is None:
        return spatial_blocks(setting.space, count, rng)
    by = "site" if by is None else check_choice("by", by, ("site", "period"))
    groups, labels = (panel.site, panel.sites) if by == "site" else (panel.period, panel.periods)
    if name := _own_column(setting, groups):
        other = "period" if by == "site" else "site"
        raise SpatialRegError(
            f"{name!r} belongs to one {by}, which a fit to the others cannot predict. Write "
            f'(1|{labels.name}) for such effects, or pass by="{other}".'
        )
    if by == "site":
        return spatial_blocks(setting.space, count, rng)
    if count > len(panel.periods):
        raise SpatialRegError(
            f"{count} folds need as many periods, and there are {len(panel.periods)}. "
            "Use fewer folds."
        )
    return panel.period * count // len(panel.periods)


def _labels(setting: Setting, folds: Any, by: str | None, rng: np.random.Generator) -> np.ndarray:
    """A fold for each used row, from a number of blocks or from the user's labels."""
    design = setting.design
    shape = np.shape(np.asarray(folds, dtype=object))
    if not shape:
        return _blocks(setting, check_integer("folds", folds, 2), by, rng)
    if by is not None:
        raise SpatialRegError("by= makes the folds, and labels were given too. Leave one out.")
    if len(shape) > 1 or any(map(pd.api.types.is_list_like, folds)):
        raise SpatialRegError("folds must be a number of blocks, or one column of fold labels.")
    wanted = design.table.index if len(folds) == len(design.used) else design.index
    if len(folds) != len(wanted):
        raise SpatialRegError(
            f"folds has {len(folds):,} labels and the data have {len(design.used):,} rows. "
            "Give one label a row, or a number of spatial blocks."
        )
    if isinstance(folds, pd.Series) and not folds.index.equals(wanted):
        if not (folds.index.is_unique and wanted.isin(folds.index).all()):
            raise SpatialRegError(
                "The index of folds is not that of the data. Give them the same labels, "
                "or pass folds.to_numpy() to match by position."
            )
        folds = folds.loc[wanted]
    labels = np.asarray(folds)[design.used if len(folds) == len(design.used) else slice(None)]
    if pd.isna(labels).any():
        rows = rows_named(design.index[pd.isna(labels)])
        raise SpatialRegError(f"folds has no label for {rows}. Give each row a fold.")
    return labels
