"""Times, from numbers, datetimes and the common spellings of dates."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.data.calendars import from_calendar, holds_calendar_dates
from spatialreg.data.cells import as_numbers, cell_at, is_blank
from spatialreg.errors import SpatialRegError

_MONTH_NAMES = "january february march april may june july august september october november"
_MONTHS = {
    name[:size]: number
    for number, name in enumerate([*_MONTH_NAMES.split(), "december"], start=1)
    for size in (3, 4, 9)
}
_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)(\d\d?):(\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)? ?([+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d)",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}",
        rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_NAME},?[-/ ](?P<year>\d{{4}})",
        r"(?P<year>\d{4})-?w(?P<week>\d\d)",
        r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])",
    )
]
_EPOCH = pd.Timestamp("1970-01-01")
_ONE_DAY = pd.Timedelta(days=1)


class NotADateError(SpatialRegError):
    """A column of dates holds something else, in the cells that `bad` marks."""

    bad: np.ndarray


def as_time(values: pd.Series, name: Any, dayfirst: bool | None = None) -> tuple[np.ndarray, bool]:
    """Return a column as floats, with NaN where missing, and whether it holds dates.

    Dates become days since 1970, in UTC where they carry a zone. Durations become days, and
    so do the dates of a model's calendar, which count as numbers.
    """
    if holds_calendar_dates(values):
        values = pd.Series(from_calendar(values))
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "M":
        return _days(values), True
    if values.dtype.kind == "m":
        return (values / _ONE_DAY).to_numpy(float, na_value=np.nan), False
    if values.dtype.kind in "biuf":
        return _number_times(as_numbers(values, name))
    known = [value for value in values.dropna().unique()[:200] if not is_blank(value)]
    if any(isinstance(value, datetime.date) or is_date(str(value)) for value in known):
        return _days(parse_dates(values, name, dayfirst)), True
    if known and all(isinstance(value, datetime.time) or _is_clock(value) for value in known):
        return _clock_times(values, name), False
    return _number_times(as_numbers(values, name, "a number or a date such as 2024-01-31"))


def check_kind(name: str, values: np.ndarray, dated: bool, dated_in_fit: bool) -> None:
    """Refuse new times that are numbers where the fit had dates, or the reverse."""
    if dated != dated_in_fit and not np.isnan(values).all():
        kind = "dates" if dated_in_fit else "numbers"
        raise SpatialRegError(f"In the fit {name!r} held {kind}. Give {kind} here too.")


def as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    """Turn days since 1970 back into dates, to the millisecond."""
    return pd.to_datetime(np.round(days * 86_400_000), unit="ms")


def is_date(text: str) -> bool:
    """Tell whether text is spelt like a date."""
    return _fields(text) is not None


def is_full_date(text: str, dayfirst: bool | None) -> bool:
    """Tell whether text has a year, a month and a day, and is not just as likely a code."""
    fields = _fields(text) or {}
    if fields.get("mark") in ("-", ".") and len(fields["year"]) == 2:
        return dayfirst is not None
    return "day" in fields or "first" in fields


def parse_dates(values: pd.Series, name: Any, dayfirst: bool | None = None) -> pd.Series:
    """Read a column of dates. The whole column decides whether the day or the month is first."""
    codes, distinct = pd.factorize(values)
    texts = ["" if is_blank(value) else str(value).strip() for value in distinct]
    if all(not text or _ISO.fullmatch(text) for text in texts):
        dates = _from_iso(texts)
    else:
        dates = _from_spellings(texts, name, dayfirst)
    bad = np.append(dates.isna() & np.array([bool(text) for text in texts], bool), False)[codes]
    if bad.any():
        order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        error = NotADateError(
            f"Column {name!r} holds {cell_at(values, int(bad.argmax()))}, which is not a "
            f"date{order}. Correct it, or write the dates as 2024-01-31."
        )
        error.bad = bad
        raise error
    return pd.Series(dates.array.take(codes, allow_fill=True), values.index, name=values.name)


def _days(dates: pd.Series) -> np.ndarray:
    naive = pd.to_datetime(dates, utc=True).dt.tz_localize(None)
    return (naive.to_numpy("datetime64[us]") - np.datetime64(_EPOCH)) / np.timedelta64(1, "D")


def _number_times(numbers: np.ndarray) -> tuple[np.ndarray, bool]:
    """Keep numbers as they are, unless every one is a date written as 20240131."""
    known = np.unique(numbers[~np.isnan(numbers)]) if _is_compact_range(numbers) else np.empty(0)
    if not known.size or (known % 1).any():
        return numbers, False
    dates = pd.to_datetime(
        pd.Series(known.astype(int).astype(str)), format="%Y%m%d", errors="coerce"
    )
    if dates.isna().any():
        return numbers, False
    return np.append(_days(dates), np.nan)[np.searchsorted(known, numbers)], True


def _is_compact_range(numbers: np.ndarray) -> bool:
    return not ((numbers < 1800_01_01) | (numbers > 2200_01_01)).any()


def _is_clock(value: Any) -> bool:
    return isinstance(value, str) and _CLOCK.fullmatch(f" {value.strip().lower()}") is not None


def _clock_times(values: pd.Series, name: Any) -> np.ndarray:
    """Read times of day as fractions of a day."""
    stamps = [None if is_blank(value) else f"1970-01-01 {value}" for value in values]
    return _days(parse_dates(pd.Series(stamps, values.index, dtype=object), name))


def _fields(text: str) -> dict[str, str] | None:
    """Split one date into its named parts."""
    if len(text) > 60:
        return None
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    clock = _CLOCK.search(text)
    day = text[: clock.start()] if clock else text
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(day):
            fields = match.groupdict()
            month = fields.get("month", "1")
            if month.isalpha() and month not in _MONTHS:
                return None
            clock_text = _iso_clock(*clock.groups("")) if clock else ""
            return {**fields, "month": str(_MONTHS.get(month, month)), "clock": clock_text}
    return None


def _iso_clock(hour: str, minute: str, second: str, half: str, zone: str) -> str:
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return f"T{hours:02}:{minute}{second.replace(',', '.')}{zone}"


def _iso(fields: dict[str, str] | None, dayfirst: bool) -> str:
    """Spell a date's parts in the ISO way. Two-digit years lie between 1969 and 2068."""
    if fields is None:
        return ""
    year, month, day = int(fields["year"]), int(fields["month"]), int(fields.get("day", 1))
    if len(fields["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    if "first" in fields:
        first, second = int(fields["first"]), int(fields["second"])
        day, month = (first, second) if dayfirst else (second, first)
    if "quarter" in fields:
        month = 3 * int(fields["quarter"]) - 2
    if "week" in fields:
        try:
            return datetime.date.fromisocalendar(year, int(fields["week"]), 1).isoformat()
        except ValueError:
            return ""
    return f"{year:04}-{month:02}-{day:02}{fields['clock']}"


def _from_iso(texts: Sequence[str]) -> pd.DatetimeIndex:
    dates = pd.to_datetime(pd.Index(texts, object), format="ISO8601", utc=True, errors="coerce")
    return dates.tz_localize(None)


def _from_spellings(texts: Sequence[str], name: Any, dayfirst: bool | None) -> pd.DatetimeIndex:
    parts = [_fields(text) for text in texts]
    dates = _from_iso([_iso(fields, bool(dayfirst)) for fields in parts])
    if dayfirst is None and any(fields and "first" in fields for fields in parts):
        _refuse_unplaced_year(texts, parts, name)
        other = _from_iso([_iso(fields, True) for fields in parts])
        dates = _settle_order(other, dates, texts, name)
    short = np.array([fields is not None and len(fields["year"]) == 2 for fields in parts])
    if short.any() and dates.year[short].max() - dates.year[short].min() > 80:
        raise SpatialRegError(
            f"Column {name!r} has two-digit years whose century is not clear, as in "
            f"{texts[dates.argmax()]!r}. Write the years with four digits."
        )
    return dates


def _refuse_unplaced_year(
    texts: Sequence[str], parts: Sequence[dict[str, str] | None], name: Any
) -> None:
    for text, fields in zip(texts, parts, strict=True):
        if fields and fields.get("mark") == "-" and len(fields["year"]) == 2:
            raise SpatialRegError(
                f"In column {name!r}, {text!r} does not show which number is the year. If it is "
                "the last, pass dayfirst=True or dayfirst=False; else write it as 2024-01-31."
            )


def _settle_order(
    day_first: pd.DatetimeIndex, month_first: pd.DatetimeIndex, texts: Sequence[str], name: Any
) -> pd.DatetimeIndex:
    """Keep the one order that reads every date, or say why there is not exactly one."""
    only_day = day_first.notna() & month_first.isna()
    only_month = month_first.notna() & day_first.isna()
    if only_day.any() and only_month.any():
        raise SpatialRegError(
            f"Column {name!r} mixes dates with the day first ({texts[only_day.argmax()]!r}) and "
            f"with the month first ({texts[only_month.argmax()]!r}). Write them as 2024-01-31."
        )
    if only_month.any():
        return month_first
    differ = day_first.notna() & (day_first != month_first)
    if differ.any() and not only_day.any():
        at = differ.argmax()
        raise SpatialRegError(
            f"The dates in column {name!r} are ambiguous: {texts[at]!r} may be "
            f"{day_first[at]:%d %B} or {month_first[at]:%d %B}. Pass dayfirst=True or "
            "dayfirst=False when you read or nest the data."
        )
    return day_first
