"""A field given as an array: NumPy, masked, xarray or Dask. Its trend is its mean."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.blocks import is_lazy
from spatialreg.data.tables import as_table
from spatialreg.errors import NotAvailableError, SpatialRegError, check_integer, suggest
from spatialreg.formula.checks import check_response
from spatialreg.gmrf import fields, lattice
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.lattice import Axis
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.sources import Source, Targets, check_scale
from spatialreg.spatial.coordinates import unwrapped

_AXIS_NAMES = ("row", "col", "layer")
_MOST_TILES = 1 << 18


class ArraySource(Source):
    """An array whose axes are all spatial, but for the one that holds replicates."""

    def __init__(self, field: Any, replicate_axis: Any, demean: bool) -> None:
        self._labelled = field if hasattr(field, "dims") and hasattr(field, "coords") else None
        self.array = _as_floats(field)
        self.replicate_axis = _replicate_axis(replicate_axis, field, self.array.ndim)
        spatial = [i for i in range(self.array.ndim) if i != self.replicate_axis]
        if not 1 <= len(spatial) <= 3 or min(self.array.shape[i] for i in spatial) < 2:
            raise SpatialRegError(
                f"field has shape {self.array.shape}, and needs one, two or three spatial axes of "
                "several cells each. Squeeze out axes of length one, and name an axis of "
                "replicates with replicate_axis=."
            )
        self.response = "field"
        self.terms = ("Intercept",) * demean
        self.axes = tuple(map(Axis, _AXIS_NAMES, (self.array.shape[i] for i in spatial)))
        if self._labelled is not None:
            self.response = "field" if field.name is None else str(field.name)
            self.axes = tuple(_labelled_axis(field, field.dims[i]) for i in spatial)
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
        return values[None] if axis is None else np.moveaxis(values, axis, 0)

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

    def trend_covariance(self, law: MarkovLaw) -> tuple[np.ndarray, float]:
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

    def residual_field(self, beta: np.ndarray) -> Field:
        return self.field() - self.trend(beta)

    def term_fields(self) -> list[Field]:
        return [0 * self.field() + 1 for _ in self.terms]

    def read(self, fields: Field) -> Any:
        first = fields.ndim - len(self.shape)
        if self.replicate_axis is None:
            return fields.squeeze(first)
        return np.moveaxis(fields, first, first + self.replicate_axis)

    def label(self, values: Any) -> Any:
        if self._labelled is None:
            return values
        like = self._labelled
        return type(like)(values, coords=like.coords, dims=like.dims, name=like.name)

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
        return Targets(table.index, cells, np.ones((len(table), len(self.terms))))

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
        index = pd.MultiIndex.from_product(levels)
        return Targets(index, cells.T, np.ones((len(index), len(self.terms))))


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


def _labelled_axis(field: Any, dim: Any) -> Axis:
    """Read an xarray dimension. One without numbers or dates for labels counts positions."""
    name = str(dim)
    size = field.sizes[dim]
    if dim not in field.coords or field.coords[dim].dtype.kind not in "iufMm":
        return Axis(name, size)
    given = field.coords[dim].values
    days, dates = lattice.coordinates(pd.DataFrame({name: given}), name)
    labels = given.copy() if given.dtype.kind in "iuf" else days
    edge = lattice.seam(name, days, dates, torus=False)
    values = unwrapped(days, edge)
    steps = np.diff(values)
    axis = Axis(name, size, float(values[0]), float(steps.mean()), dates, edge, labels)
    if not (np.abs(steps - axis.step) < axis.tolerance * abs(axis.step)).all():
        raise SpatialRegError(
            f"The coordinate {name!r} is not evenly spaced: its steps run from {steps.min():.4g} "
            f"to {steps.max():.4g}. Sort it and reindex it to even steps, which adds missing "
            f"cells; or pass replicate_axis={name!r}; or pass field.data to go by position."
        )
    return axis
