"""A field given as an array: NumPy, masked, xarray or Dask. Its trend is its mean."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.blocks import is_lazy
from spatialreg.data import codes
from spatialreg.data.labelled import Labelled, as_slice, is_labelled, read_labelled
from spatialreg.data.longitudes import unwrapped
from spatialreg.data.tables import as_table
from spatialreg.errors import NotAvailableError, SpatialRegError, check_integer, suggest
from spatialreg.formula.checks import check_response
from spatialreg.gmrf import fields, lattice
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.lattice import Axis
from spatialreg.gmrf.mixture import Law
from spatialreg.gmrf.sources import Source, Targets, check_scale

_AXIS_NAMES = ("row", "col", "layer")
_MOST_TILES = 1 << 18


class ArraySource(Source):
    """An array whose axes are all spatial, but for the one that holds replicates."""

    def __init__(self, field: Any, replicate_axis: Any, demean: bool, mirror: bool) -> None:
        """With `mirror`, an xarray's falling coordinates are made to rise, as a table's do."""
        self._labelled: Labelled | None = None
        self.response = "field"
        orders: Mapping[Hashable, np.ndarray] = {}
        if is_labelled(field):
            axis = _replicate_axis(replicate_axis, field, field.ndim)
            replicate_axis = None if axis is None else field.dims[axis]
            found = read_labelled(field, lattice=True, replicates=replicate_axis)
            orders = {d: o for d, o in found.orders.items() if mirror or as_slice(o) is o}
            # The array keeps the user's order, so that a saved fit has it too.
            field = found.array.isel({d: as_slice(np.argsort(o)) for d, o in found.orders.items()})
            self._labelled = replace(found, array=field, orders={})
            self.response = "field" if field.name is None else str(field.name)
        self.array = _as_floats(field)
        self.replicate_axis = _replicate_axis(replicate_axis, field, self.array.ndim)
        spatial = [i for i in range(self.array.ndim) if i != self.replicate_axis]
        if not 1 <= len(spatial) <= 3 or min(self.array.shape[i] for i in spatial) < 2:
            raise SpatialRegError(
                f"field has shape {self.array.shape}, and needs one, two or three spatial axes of "
                "several cells each. Squeeze out axes of length one, and name an axis of "
                "replicates with replicate_axis=."
            )
        self.terms = ("Intercept",) * demean
        if self._labelled is None:
            self.axes = tuple(map(Axis, _AXIS_NAMES, (self.array.shape[i] for i in spatial)))
            self.notes = codes.warn_of_code(self.array, self.response)
        else:
            dims = [field.dims[i] for i in spatial]
            self.axes = tuple(_labelled_axis(field, dim, orders.get(dim)) for dim in dims)
            self.notes = self._labelled.notes
        self.shape = self.field().shape

    @cached_property
    def _survey(self) -> fields.Survey:
        found = fields.survey(self.field())
        if not found.count:
            raise SpatialRegError("field has no observed cell: all are NaN or masked.")
        if math.isinf(found.low) or math.isinf(found.high):
            raise SpatialRegError("field holds infinite values. Set them to NaN, or mask them.")
        check_response(np.array([found.low, found.high]), [self.response])
        check_scale(self.response, found.low, found.high)
        return found

    @property
    def observed(self) -> int:  # type: ignore[override]
        return self._survey.count

    def _replicates_first(self, values: Any) -> Field:
        axis = self.replicate_axis
        field = values[None] if axis is None else np.moveaxis(values, axis, 0)
        return _reordered(field, [axis.order for axis in self.axes])

    def values(self) -> Any:
        return self.array

    def field(self) -> Field:
        return self._replicates_first(self.array)

    def detrend(self, values: Any) -> tuple[np.ndarray, Field, float]:
        field = self._replicates_first(values)
        found = self._survey if values is self.array else fields.survey(field)
        beta = np.full(len(self.terms), found.total / found.count)
        return beta, field, self.trend(beta)

    def trend(self, beta: np.ndarray) -> float:
        return float(beta.sum())

    @cached_property
    def _shares(self) -> np.ndarray:
        """The observed share of each tile. The replicates of a complete field are all alike."""
        count = self.shape[0]
        sides = self.shape[1:]
        if self.observed == math.prod(self.shape):
            return np.ones((1, *fields.at_most(sides, _MOST_TILES)))
        return fields.observed_share(self.field(), fields.at_most(sides, _MOST_TILES / count))

    def trend_covariance(self, law: Law) -> tuple[np.ndarray, float]:
        """Give the variance of the mean. A large field is summarised by tiles first."""
        if not self.terms:
            return np.zeros((0, 0)), 0.0
        shares = self._shares
        total = law.covariance_of_sums(shares[None])
        # What the tiles do not resolve is a scatter of single cells.
        if scatter := float(np.mean(shares - shares**2)):
            total += scatter * len(shares) * math.prod(self.shape[1:]) * law.variance
        cov = self.shape[0] / len(shares) * total / float(self.observed) ** 2
        return cov, cov.item()

    def residual_field(self, beta: np.ndarray, values: Any = None) -> Field:
        return self._replicates_first(self.array if values is None else values) - self.trend(beta)

    def columns(self, cells: np.ndarray) -> np.ndarray:
        return np.full((len(cells), len(self.terms)), self.observed**-0.5)

    def from_basis(self, scores: np.ndarray) -> np.ndarray:
        return scores * self.observed**-0.5

    def term_fields(self) -> list[Field]:
        return [0 * self.field() + 1 for _ in self.terms]

    def read(self, fields: Field) -> Any:
        fields = _reordered(
            fields, [None if a.order is None else a.stored_cells() for a in self.axes]
        )
        first = fields.ndim - len(self.shape)
        if self.replicate_axis is None:
            return fields.squeeze(first)
        return np.moveaxis(fields, first, first + self.replicate_axis)

    def label(self, values: Any) -> Any:
        return values if self._labelled is None else self._labelled.restore(values)

    def targets(self, newdata: Any) -> Targets:
        if newdata is None:
            return self._every_cell()
        table = as_table(newdata)
        replicates = self.shape[0]
        replicate = np.zeros(len(table))
        if replicates > 1:
            replicate = lattice.positions(table, [Axis("replicate", replicates)])[:, 0]
        if ((replicate < 0) | (replicate >= replicates)).any():
            raise SpatialRegError(f"'replicate' must be a position from 0 to {replicates - 1}.")
        cells = np.column_stack([replicate, lattice.positions(table, self.axes)])
        return self._targets(table.index, cells)

    def _targets(self, index: pd.Index, cells: np.ndarray) -> Targets:
        rows = len(index)
        return Targets(index, cells, np.ones((rows, len(self.terms))), np.zeros((rows, 0)))

    def _every_cell(self) -> Targets:
        if is_lazy(self.array):
            raise NotAvailableError(
                "A table of every cell would pull the Dask array into memory. Pass the cells that "
                "you need as newdata, or use predict(), which stays lazy."
            )
        levels = [axis.index() for axis in self.axes]
        order = np.indices(self.array.shape).reshape(self.array.ndim, -1)
        cells = np.vstack([np.zeros(order.shape[1]), order])
        if self.replicate_axis is not None:
            levels.insert(self.replicate_axis, Axis("replicate", self.shape[0]).index())
            cells = np.vstack(
                [order[self.replicate_axis], np.delete(order, self.replicate_axis, 0)]
            )
        for row, axis in enumerate(self.axes, 1):
            cells[row] = axis.stored_cells()[cells[row].astype(int)]
        return self._targets(pd.MultiIndex.from_product(levels), cells.T)


def _reordered(field: Field, orders: list[np.ndarray | None]) -> Field:
    """Put the cells of the last axes in these orders."""
    for later, order in enumerate(orders[::-1]):
        if order is not None:
            field = field[(..., as_slice(order), *[slice(None)] * later)]
    return field


def _as_floats(field: Any) -> Any:
    """Give a float array of our own, with NaN in masked cells. A Dask array stays lazy."""
    if hasattr(field, "data_vars"):
        raise SpatialRegError('field is an xarray Dataset. Pick one variable, as in ds["name"].')
    columns = getattr(field, "columns", None)
    if columns is not None and any(isinstance(name, str) for name in columns):
        raise SpatialRegError(
            'field is a table. For one row a cell, use sr.fit("z ~ gmrf(row, col)", table); if '
            "the table is the grid itself, pass table.to_numpy()."
        )
    if isinstance(field, pd.DataFrame | pd.Series):
        numeric = all(
            np.dtype(getattr(t, "numpy_dtype", t)).kind in "biuf" for t in np.ravel(field.dtypes)
        )
        field = field.to_numpy(float, na_value=np.nan) if numeric else field.to_numpy()
    values = field.data if hasattr(field, "dims") else field
    if not is_lazy(values):
        advice = "Pass a Dask array, which is read block by block."
        limits.check("lattice cells", getattr(values, "size", 0), limits.ARRAY_VALUES, advice)
        return _unmasked(values)
    if not hasattr(values, "chunks") or np.isnan(values.shape).any():
        raise SpatialRegError(
            "field must be a Dask array whose blocks have known sizes. Use to_dask_array("
            "lengths=True) on a frame, or compute_chunk_sizes() on an array."
        )
    _unmasked(np.zeros(0, values.dtype))
    # Slicing can leave empty blocks, which have no place for a halo.
    values = values.rechunk([tuple(n for n in sizes if n) or (0,) for sizes in values.chunks])
    return values.map_blocks(_unmasked, meta=np.empty((0,) * values.ndim))


def _unmasked(values: Any) -> np.ndarray:
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        floats = np.array(array.data, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise SpatialRegError(
            f"field must be a rectangular array of real numbers ({error}). Write missing cells "
            "as NaN."
        ) from None
    if array.mask.any():
        floats[array.mask] = np.nan
    return floats


def _replicate_axis(axis: Any, field: Any, ndim: int) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, str) and hasattr(field, "dims"):
        if axis not in field.dims:
            raise SpatialRegError(
                f"replicate_axis={axis!r} is not a dimension of field. {suggest(axis, field.dims)}"
            )
        return field.dims.index(axis)
    number = check_integer("replicate_axis", axis, -ndim)
    if number >= ndim:
        raise SpatialRegError(f"replicate_axis={number} is beyond the {ndim} axes of field.")
    return number % ndim


def _labelled_axis(field: Any, dim: Any, order: np.ndarray | None) -> Axis:
    """Read an xarray dimension. One without numbers or dates for labels counts positions."""
    name = str(dim)
    size = field.sizes[dim]
    if dim not in field.coords or field.coords[dim].dtype.kind not in "iufMm":
        return Axis(name, size)
    given = field.coords[dim].values
    days, dates = lattice.coordinates(pd.DataFrame({name: given}), name)
    labels = given.copy() if given.dtype.kind in "iuf" else days
    days = days if order is None else days[order]
    edge = lattice.seam(name, days, dates, torus=False)
    values = unwrapped(days, edge)
    steps = np.diff(values)
    axis = Axis(name, size, float(values[0]), float(steps.mean()), dates, edge, labels, order)
    if not (np.abs(steps - axis.step) < axis.tolerance * abs(axis.step)).all():
        raise SpatialRegError(
            f"The coordinate {name!r} is not evenly spaced: its steps run from {steps.min():.4g} "
            f"to {steps.max():.4g}. Reindex it to even steps, which adds missing "
            f"cells; or pass replicate_axis={name!r}; or pass field.data to go by position."
        )
    return axis
