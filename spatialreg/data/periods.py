"""Number the periods of a time column, so that an absent day or month leaves a hole."""

from __future__ import annotations

from typing import Any

import numpy as np

from spatialreg.data.dates import as_dates
from spatialreg.errors import SpatialRegError

# Months, years and the days on which clocks change differ in length by up to this share.
_UNEVEN = 0.12
_SHORTEST_MONTH = 27.9


def period_numbers(times: np.ndarray, dated: bool, name: Any) -> np.ndarray:
    """Count periods from the first time. A period is the step that all the times keep to."""
    distinct, position = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return np.zeros(len(times), np.int64)
    gaps = np.diff(distinct)
    steps = _multiples(gaps, 1e-4) if dated else _numbered_months(distinct)
    if steps is None and dated:
        steps = _calendar_months(distinct)
    if steps is None:
        steps = _multiples(gaps, _UNEVEN)
    if steps is None and not (gaps % 1).any():
        steps = _reduced(gaps)
    if steps is None:
        raise SpatialRegError(
            f"The times in {name!r} keep to no one period: they lie from {gaps.min():.4g} to "
            f"{gaps.max():.4g}{' days' * dated} apart. Round them to the period that you mean, "
            'as with .dt.floor("D") for days.'
        )
    return np.append(0, np.cumsum(steps))[position]


def _multiples(gaps: np.ndarray, tolerance: float) -> np.ndarray | None:
    """Count each gap in units of the shortest ones, if it is nearly a whole number of them."""
    ratios = gaps / gaps[gaps < 1.5 * gaps.min()].mean()
    whole = np.rint(ratios)
    fits = np.abs(ratios - whole).max() <= tolerance and whole.sum() < 2**52
    return whole.astype(np.int64) if fits else None


def _calendar_months(days: np.ndarray) -> np.ndarray | None:
    """Count in months, quarters or years, if no two dates are in one month."""
    if np.diff(days).min() < _SHORTEST_MONTH:
        return None
    dates = as_dates(days)
    if (dates.day > 27).any() and 1 in dates.day:
        dates = as_dates(days + 1)  # In UTC, a first of the month may be in the month before.
    months = np.diff(12 * dates.year + dates.month)
    return _reduced(months) if months.all() else None


def _numbered_months(numbers: np.ndarray) -> np.ndarray | None:
    """Count in months, if every number reads as one, as 202312 does."""
    year, month = np.divmod(numbers, 100)
    are_months = ((year > 1800) & (year < 2200) & np.isin(month, range(1, 13))).all()
    return _reduced(np.diff(12 * year + month)) if are_months else None


def _reduced(gaps: np.ndarray) -> np.ndarray:
    whole = gaps.astype(np.int64)
    return whole // np.gcd.reduce(whole)
