"""The dates of climate models, whose years may have 360 days or never a leap day."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.errors import SpatialRegError, listing

_CIVIL = {"standard", "gregorian", "proleptic_gregorian"}
_YEARS_IN_PANDAS = range(1678, 2262)


def holds_calendar_dates(values: Any) -> bool:
    """Tell whether an array or a column holds the dates of the package cftime."""
    cftime = sys.modules.get("cftime")
    if cftime is None or values.dtype != object:
        return False
    cells = np.asarray(values).ravel()
    return isinstance(next(iter(cells[pd.notna(cells)]), None), cftime.datetime)


def from_calendar(values: Any) -> np.ndarray:
    """Give ordinary dates if the calendar is ours, and else its own days since 1970.

    Days that follow each other in the calendar then lie one apart.
    """
    cftime = sys.modules["cftime"]
    codes, dates = pd.factorize(np.asarray(values).ravel())
    calendars = {getattr(date, "calendar", type(date).__name__) for date in dates}
    if len(calendars) > 1:
        raise SpatialRegError(
            f"The dates mix the calendars {listing(sorted(calendars))}. Bring them into one, with "
            "xarray's convert_calendar."
        )
    if calendars <= _CIVIL and all(date.year in _YEARS_IN_PANDAS for date in dates):
        times = np.array([*(date.isoformat() for date in dates), "NaT"], "datetime64[ns]")
    else:
        times = np.append(cftime.date2num(dates, "seconds since 1970-01-01") / 86_400, np.nan)
    return times[codes].reshape(np.shape(values))
