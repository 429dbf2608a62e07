"""One way in for xarray's arrays and data sets, which mean what their metadata say."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.data import codes
from spatialreg.data.calendars import from_calendar, holds_calendar_dates
from spatialreg.data.georeference import georeference
from spatialreg.data.longitudes import unwrapped, western_edge
from spatialreg.errors import SpatialRegError, listing, warn


@dataclass(frozen=True)
class Labelled:
    """A DataArray made plain, with notes on what that took, and the way back.

    `array` has NaN in its gaps, its real units, and numbers or dates for its times.
    """

    array: Any
    notes: tuple[str, ...]
    given: Any = field(repr=False)
    orders: Mapping[Hashable, np.ndarray] = field(repr=False)

    def restore(self, values: Any) -> Any:
        """Give values that are laid out like `array` the order and labels that the user had."""
        for dim, order in self.orders.items():
            axis = self.array.dims.index(dim)
            values = values[(slice(None),) * axis + (as_slice(np.argsort(order)),)]
        given = self.given
        values = values[
            tuple(slice(None) if dim in self.array.dims else None for dim in given.dims)
        ]
        restored = type(given)(values, coords=given.coords, dims=given.dims, name=given.name)
        if mapping := _pointer(given, "grid_mapping"):
            restored.encoding["grid_mapping"] = mapping
        return restored


def is_labelled(data: Any) -> bool:
    """Tell whether something is an xarray DataArray."""
    return hasattr(type(data), "dims") and hasattr(type(data), "coords") and not is_dataset(data)


def is_dataset(data: Any) -> bool:
    """Tell whether something is an xarray Dataset."""
    return hasattr(type(data), "data_vars")


def read_labelled(given: Any, lattice: bool = False, replicates: Hashable = None) -> Labelled:
    """Apply a DataArray's missing codes, packing and calendar. A Dask array stays lazy.

    For a `lattice`, each dimension but that of the `replicates` is dropped if it has one cell,
    and else put in the rising order of its coordinate, with a region of longitudes kept whole.
    """
    array, notes, doubts = _plain(given)
    for doubt in doubts:
        warn(doubt)
    orders = {}
    for dim in given.dims if lattice else ():
        if dim == replicates:
            continue
        if array.sizes[dim] == 1:
            array = array.squeeze(dim, drop=True)
        elif (order := _rising(array, dim)) is not None:
            orders[dim] = order
            array = array.isel({dim: as_slice(order)})
    return Labelled(array, (*notes, *doubts), given, orders)


def labelled_frame(array: Any, rows: pd.Index, columns: pd.Index | None = None) -> pd.DataFrame:
    """Turn a DataArray of two dimensions into a frame that can be aligned with these labels.

    A dimension whose coordinate holds other labels than these goes by position.
    """
    frame = read_labelled(array).array.to_pandas()
    for axis, wanted in enumerate((rows, columns)):
        given = frame.axes[axis]
        if wanted is None or len(given) != len(wanted):
            continue
        if array.dims[axis] not in array.coords or not (
            given.is_unique and given.isin(wanted).all()
        ):
            frame = frame.set_axis(wanted, axis=axis)
    return frame


def grid_table(data: Any, formula: str | None, limit: int | None = None) -> pd.DataFrame:
    """Give a row for each cell of the grid on which the formula's variables lie.

    Variables on other dimensions are left out. Without a formula, the grid is that of the
    largest variable. The table's ``attrs`` hold its `georeference` and ``dims``.
    """
    if not is_dataset(data):
        if data.name is None:
            raise SpatialRegError('The DataArray has no name. Give it one, with .rename("z").')
        data = data.to_dataset()
    named = [name for name in data.variables if mentions(formula or "", str(name))]
    named += [dim for dim in data.dims if dim not in named and mentions(formula or "", str(dim))]
    dims = _grid(data, named, formula or "")
    kept = [
        name
        for name, variable in data.variables.items()
        if set(variable.dims) <= set(dims) and (variable.dims or name in named)
    ]
    place = georeference(data)
    size = math.prod(data.sizes[dim] for dim in dims) * len({*kept, *dims})
    advice = "Cut out a region or a period with xarray, or pass a Dask array to GMRF or Covariance."
    limits.check("values on the grid", size, limit or limits.ARRAY_VALUES, advice)
    data = data.drop_vars([name for name in data.variables if name not in kept])
    for name in list(data.data_vars):
        _warn_of_classes(data[name], formula or "")
        array, _, doubts = _plain(data[name])
        data = data.assign({name: array.variable})
        for doubt in doubts if name in named or not named else ():
            warn(doubt)
    table = _with_plain_times(data).to_dataframe(dim_order=dims).reset_index()
    table.attrs = {**place, "dims": tuple(map(str, dims))}
    return table


def _warn_of_classes(variable: Any, formula: str) -> None:
    """Warn of class codes, such as those of land cover, that the formula takes for amounts."""
    name = str(variable.name)
    meanings = str(variable.attrs.get("flag_meanings", "")).split()
    bare = re.search(rf"~(?:.*[+*:])?\s*`?{re.escape(name)}`?\s*(?:[-+*:]|$)", formula)
    if bare and len(meanings) > 2:
        warn(
            f"{name!r} holds the codes of the classes {listing(meanings)}, and is fitted as an "
            f"amount. For a factor, write C({name})."
        )


def _plain(given: Any) -> tuple[Any, list[str], list[str]]:
    name = "field" if given.name is None else str(given.name)
    values, notes, doubts = codes.decoded(given.data, given.attrs, given.encoding, name)
    array = given.copy(deep=False, data=values)
    array.attrs = {key: value for key, value in given.attrs.items() if key not in codes.ATTRIBUTES}
    return _with_plain_times(array), notes, [*doubts, *codes.undeclared_code(values, name)]


def _with_plain_times(data: Any) -> Any:
    times = {
        name: (coordinate.dims, from_calendar(coordinate.values))
        for name, coordinate in data.coords.items()
        if holds_calendar_dates(coordinate) and not _is_stacked(data, name)
    }
    return data.assign_coords(times)


def _is_stacked(data: Any, name: Hashable) -> bool:
    return name in data.xindexes and data.xindexes.is_multi(name)


def _rising(array: Any, dim: Hashable) -> np.ndarray | None:
    """Find the order of a dimension's cells, or None if they are in it or have no coordinate."""
    if dim not in array.coords or array.coords[dim].dtype.kind not in "iufMm":
        return None
    values = array.coords[dim].values
    if values.dtype.kind in "iuf":
        values = values.astype(float)
        if np.ptp(values) < 360:
            values = unwrapped(values, western_edge(str(dim), values))
    order = np.argsort(values, kind="stable")
    return None if (np.diff(order) == 1).all() else order


def as_slice(order: np.ndarray) -> np.ndarray | slice:
    """Write a reversal as a slice, which copies nothing and keeps Dask's blocks."""
    return slice(None, None, -1) if (np.diff(order) == -1).all() else order


def mentions(formula: str, name: str) -> bool:
    """Tell whether a formula has the name as a word, and not as a function or an option."""
    return re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.]|\s*\(|\s*=[^=])", formula) is not None


def _pointer(variable: Any, key: str) -> str | None:
    return variable.attrs.get(key) or variable.encoding.get(key)


def _grid(data: Any, named: Collection[Hashable], formula: str) -> list[Hashable]:
    """Choose the dimensions of the table, and warn of what it repeats or leaves out."""
    variables = [name for name in named if name in data.data_vars]
    if not variables:
        named = [*named, *_largest(data)]
    dims = [dim for dim in data.dims if any(dim in data[name].dims for name in named)]
    if not dims:
        raise SpatialRegError("The variables have no dimension, so they make no table of rows.")
    for name in variables:
        lacking = [dim for dim in dims if dim not in data[name].dims and data.sizes[dim] > 1]
        if lacking and mentions(formula.partition("~")[0], str(name)):
            warn(
                f"The response {name!r} does not vary along {listing(lacking)}, as other terms "
                "do, so each of its values is repeated in several rows, and standard errors are "
                "too small. Select or average along that dimension first."
            )
    return dims


def _largest(data: Any) -> list[Hashable]:
    """Name the variable with the most cells, among those that are not the bounds of cells."""
    bounds = {
        _pointer(v, key) for v in data.variables.values() for key in ("bounds", "climatology")
    }
    fields = [
        name
        for name, variable in data.data_vars.items()
        if variable.dims and name not in bounds and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not fields:
        return list(data.dims)
    largest = max(fields, key=lambda name: data[name].size)
    others = [name for name in fields if not set(data[name].dims) <= set(data[largest].dims)]
    if others:
        warn(
            f"The table has a row for each cell of {largest!r}. It leaves out {listing(others)}, "
            "on other dimensions: to use those, choose the variables with xarray first."
        )
    return [largest]
