"""Curves given as replicates × points: NumPy, masked, pandas, xarray or Dask."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.blocks import is_lazy
from spatialreg.covariance.bands import Drawn, prediction_panels
from spatialreg.covariance.coordinates import CoordinateSystem, as_frame, refuse_unknown
from spatialreg.covariance.curves import Curves
from spatialreg.covariance.function import Places
from spatialreg.covariance.layout import CurvesLayout, check_points
from spatialreg.covariance.process import Process
from spatialreg.data.cells import as_floats, as_numbers
from spatialreg.data.codes import warn_of_code
from spatialreg.data.labelled import is_dataset, is_labelled, read_labelled
from spatialreg.errors import NotAvailableError, SpatialRegError, listing, plural, warn
from spatialreg.results.inference import Coefficients
from spatialreg.results.prediction import Prediction

_MOST_COPIED = 10_000_000


def as_curves(curves: Any) -> Any:
    """Give a matrix of numbers. A Dask array stays lazy, in blocks of whole replicates."""
    if is_dataset(curves):
        names = listing(curves.data_vars)
        raise SpatialRegError(f"curves is an xarray Dataset. Pass one of its variables: {names}.")
    labelled = is_labelled(curves)
    if labelled and curves.ndim > 2:
        raise SpatialRegError(
            f"curves must be replicates × points, but have the dimensions {listing(curves.dims)}. "
            f"If the first is the replicate, pass curves.stack(point={list(curves.dims[1:])})."
        )
    values = curves.data if labelled else curves
    if not is_lazy(values):
        values = _in_memory(values)
    elif not hasattr(values, "rechunk"):
        raise SpatialRegError("curves must be a Dask array. Pass curves.to_dask_array(True).")
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise SpatialRegError(
            f"curves must be real numbers, replicates × points, but have the shape {values.shape} "
            f"and the type {values.dtype}. Give one row a replicate; flatten a map into one row."
        )
    if is_lazy(values) and np.isnan(values.shape).any():
        values = values.copy().compute_chunk_sizes()
    check_points(values.shape[1])
    if is_lazy(values) and len(values.chunks[1]) > 1:
        values = values.rechunk({0: "auto", 1: -1})
    return values


def _in_memory(values: Any) -> np.ndarray:
    if not isinstance(values, pd.DataFrame):
        try:
            values = values if np.ma.isMaskedArray(values) else np.asarray(values)
        except ValueError as error:
            raise SpatialRegError(
                "The curves differ in length. Give each a value at every point, or NaN."
            ) from error
        if values.ndim != 2 or values.dtype.kind not in "OU" or not values.size:
            return as_floats(values) if np.ma.isMaskedArray(values) else values
        values = pd.DataFrame(values)
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in values.dtypes):
        return values.to_numpy(float)
    return np.column_stack([as_numbers(column, name) for name, column in values.items()])


def _labels(curves: Any) -> pd.Index | None:
    """Give the labels along the points of one curve or several, if there are any."""
    if isinstance(curves, pd.DataFrame | pd.Series):
        return curves.axes[-1]
    if is_labelled(curves) and curves.dims:
        return curves.indexes.get(curves.dims[-1])
    return None


def own_points(curves: Any, count: int) -> Any:
    """Give the points that the curves' columns are labelled with, or else 0, 1, 2, ..."""
    labels = _labels(curves)
    return np.arange(count) if labels is None else labels


class ArrayLayout(CurvesLayout[Process]):
    """Outputs have the shape of the curves, and a DataFrame's labels."""

    response = "curves"

    def __init__(self, curves: Any, points: Any, demean: bool) -> None:
        labelled = is_labelled(curves)
        if labelled:
            found = read_labelled(curves)
            curves = found.array
            self.notes = found.notes
        values = as_curves(curves)
        if not labelled and not is_lazy(values):
            self.notes = warn_of_code(values, "curves")
        if not is_lazy(values) and values.size <= _MOST_COPIED:
            values = values.copy()  # The caller may go on to change the original.
        self.curves = Curves(values)
        self.terms = ("Intercept",) * demean
        self.frame = as_frame(own_points(curves, values.shape[1]) if points is None else points)
        if len(self.frame) != values.shape[1]:
            turned = " Transpose the curves." if len(self.frame) == values.shape[0] else ""
            raise SpatialRegError(
                f"There are {plural(len(self.frame), 'point')}, but curves has the shape "
                f"{values.shape}. It must be replicates × points.{turned}"
            )
        try:
            self.system, self.coordinates = CoordinateSystem.of(self.frame)
        except SpatialRegError as error:
            if points is not None:
                raise
            raise SpatialRegError(
                f"Pass points=, as the labels of the columns are not coordinates. {error}"
            ) from None
        refuse_unknown(self.coordinates)
        if not values.size:
            raise SpatialRegError(f"curves is empty: {values.shape}. Give replicates × points.")
        self.points = self.system.plain(self.coordinates, snap=True)
        self._axes = (curves.index, curves.columns) if isinstance(curves, pd.DataFrame) else None
        self._columns = _labels(curves)
        if repeats := len(self.points) - len(np.unique(self.points, axis=0)):
            self.notes += (
                f"{plural(repeats, 'point')} repeat the coordinates of another. The basis cannot "
                "tell them apart, so their differences count as variance outside it.",
            )

    def given(self) -> dict[str, Any]:
        """Give the arrays from which the model can be made again."""
        return {"curves": self._labelled(self.curves.values), "points": self.frame}

    def _labelled(self, values: Any) -> Any:
        return values if self._axes is None else pd.DataFrame(values, *self._axes, copy=False)

    def replicate_labels(self) -> pd.Index:
        rows = pd.RangeIndex(len(self.curves.values)) if self._axes is None else self._axes[0]
        return rows[~np.isnan(as_floats(self.curves.values)).all(axis=1)]

    def resample(self, picks: np.ndarray) -> tuple[Curves, None]:
        return Curves(self.curves.values[picks]), None

    def fitted(self, process: Process) -> Any:
        return self._labelled(self.curves.map(process.smooth))

    def resid(self, process: Process) -> Any:
        return self._labelled(self.curves.map(process.rough))

    def _matched(self, newdata: Any) -> Any:
        """Put labelled curves in the order of the fit's labels, or else of its points."""
        wanted = self._columns
        if is_labelled(newdata):
            newdata = read_labelled(newdata).array
        if wanted is None:
            several = self.frame.shape[1] > 1
            wanted = (
                pd.MultiIndex.from_frame(self.frame) if several else pd.Index(self.frame.iloc[:, 0])
            )
        elif is_labelled(newdata) and newdata.ndim == 2 and _is_turned(newdata, wanted):
            newdata = newdata.T
        labels = _labels(newdata)
        if labels is not None and _same_levels(labels, wanted):
            wanted = wanted.reorder_levels(labels.names)
        if labels is None or labels.equals(wanted):
            return newdata
        if self._columns is None and labels.equals(pd.RangeIndex(len(wanted))):
            return newdata
        if labels.is_unique and wanted.is_unique and set(labels) <= set(wanted):
            if is_labelled(newdata):
                dim = newdata.dims[-1]
                wanted = wanted.set_names(labels.names)
                return newdata.reindex_like(
                    type(newdata)(np.zeros(len(wanted)), {dim: wanted}, [dim])
                )
            return newdata.reindex(wanted, axis=newdata.ndim - 1)
        if self._columns is not None:
            raise SpatialRegError(
                "The labels of the new curves are not among those of the fit. Give them the same "
                "labels, or pass .to_numpy() to match by position."
            )
        warn(
            "The labels of the new curves are not points of the fit, so the values are matched by "
            "position. Pass .to_numpy() if that is meant."
        )
        return newdata

    def _new(self, newdata: Any) -> Curves:
        """Read curves that are in the order of the model's points."""
        if newdata is None:
            return self.curves
        if _is_one_curve(newdata):
            newdata = newdata.data if is_labelled(newdata) else newdata
            newdata = (newdata if is_lazy(newdata) else np.asanyarray(newdata))[None]
        values = as_curves(newdata)
        if values.shape[1] != len(self.points):
            raise SpatialRegError(
                f"The new curves have {values.shape[1]:,} points, and the fit has "
                f"{len(self.points):,}. Give every point, with NaN where it is to be predicted."
            )
        return Curves(values)

    def _places(self, process: Process) -> Places:
        if len(process.points) == len(self.points):
            return process.observed()
        return self.locate(process, self.coordinates)

    def predict(self, process: Process, fitted: Coefficients, newdata: Any) -> Any:
        newdata = self._matched(newdata)
        filled = self._new(newdata).map(partial(process.fill, self._places(process)))
        if newdata is None:
            return self._labelled(filled)
        filled = filled[0] if _is_one_curve(newdata) else filled
        if isinstance(newdata, pd.DataFrame):
            return pd.DataFrame(filled, newdata.index, newdata.columns)
        if isinstance(newdata, pd.Series):
            return pd.Series(filled, newdata.index, name=newdata.name)
        return newdata.copy(data=filled) if is_labelled(newdata) else filled

    def prediction(self, process: Process, fitted: Coefficients, newdata: Any) -> Prediction:
        curves = self._new(self._matched(newdata))
        if curves.lazy:
            raise NotAvailableError(
                "get_prediction() would pull the Dask array into memory. Pass it the replicates "
                "that you need, computed; or use predict(), which stays lazy."
            )
        done = process.complete(self._places(process), curves.values)
        source = self._labelled(curves.values) if newdata is None else newdata
        rows = pd.RangeIndex(len(curves.values))
        rows = source.index if isinstance(source, pd.DataFrame) else rows
        replicate, point = np.indices(curves.values.shape).reshape(2, -1)
        labels = self.system.labels(self.coordinates)[point]
        index = pd.MultiIndex.from_arrays(
            [rows.to_flat_index()[replicate], *map(labels.get_level_values, range(labels.nlevels))],
            names=["replicate", *labels.names],
        )
        mean_se, obs_se = np.sqrt([done.mean_variance, done.variance])
        drawn = Drawn(
            system=self.system,
            rows=np.arange(len(index)),
            coordinates=self.coordinates[point],
            replicate=replicate,
            labels=rows.to_flat_index().rename("replicate"),
            seen=~np.isnan(as_floats(curves.values)).ravel(),
            errors=obs_se,
            noisy=process.noisy,
        )
        panels = partial(prediction_panels, drawn)
        df = done.df[:, None]
        return Prediction(index, [self.response], done.values, mean_se, obs_se, df, panels)

    def simulate(self, process: Process, n: int, rng: np.random.Generator) -> np.ndarray:
        shape = self.curves.values.shape
        return process.draw(self._places(process), n * shape[0], rng).reshape(n, *shape)


def _is_one_curve(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return not any(np.iterable(value) for value in values)
    return getattr(values, "ndim", None) == 1


def _same_levels(first: pd.Index, second: pd.Index) -> bool:
    """Tell whether two labellings have the same named levels, in any order."""
    names = set(first.names)
    return names == set(second.names) and len(names - {None}) == first.nlevels == second.nlevels > 1


def _is_turned(curves: Any, points: pd.Index) -> bool:
    """Tell whether an xarray has the points along its first dimension."""
    first = curves.indexes.get(curves.dims[0])
    return first is not None and None not in points.names and first.names == points.names
