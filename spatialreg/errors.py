"""The package's errors and warnings, and the checks and phrases that messages share."""

from __future__ import annotations

import difflib
import importlib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Sequence, Sized
from itertools import islice
from types import ModuleType
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep


class SpatialRegError(ValueError):
    """The root of every error that a user's input can cause."""


class NotAvailableError(SpatialRegError, AttributeError):
    """A result was asked for a member that has no meaning for it."""


class SpatialRegWarning(UserWarning):
    """Something was done, or found, that a careful user must know."""


def warn(message: str) -> None:
    """Issue a `SpatialRegWarning` that points at the caller's own line."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, SpatialRegWarning, stacklevel=level)


def listing(items: Iterable[Any], most: int = 6) -> str:
    """Quote the first few items, and count the rest."""
    every: Any = items if isinstance(items, Sized) else list(items)
    shown = ", ".join(repr(str(i)) if isinstance(i, str) else str(i) for i in islice(every, most))
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def joined(names: Sequence[str]) -> str:
    """Write 'a, b and c'."""
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def rows_named(labels: Collection[Any], most: int = 6) -> str:
    """Write 'row 3' or 'rows 3, 8'."""
    return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels, most)}"


def plural(number: int, noun: str) -> str:
    """Write '1 row' or '1,200 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def suggest(name: Any, choices: Iterable[Any]) -> str:
    """Write a sentence that offers the nearest of the choices, or lists them."""
    names = [str(choice) for choice in choices]
    lowered = {choice.lower(): choice for choice in names}
    near = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    if near:
        return f"Did you mean {lowered[near[0]]!r}?"
    return f"Choose from {listing(names, 12)}." if names else "There is none to choose from."


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return an option that must be one of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise SpatialRegError(f"{name}={value!r} is not known. {suggest(value, choices)}")
    return value


def check_flag(name: str, value: Any) -> bool:
    """Return an option that must be true or false."""
    if not isinstance(value, bool | np.bool_):
        raise SpatialRegError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and abs(value) < 1e300


def check_integer(name: str, value: Any, low: int = 0) -> int:
    """Return an option that must be a whole number of at least `low`."""
    if not _is_number(value) or value != int(value) or value < low:
        raise SpatialRegError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """Return an option that must lie strictly between `low` and `high`."""
    if not _is_number(value) or not low < value < high:
        span = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise SpatialRegError(f"{name} must be a number {span}, not {value!r}.")
    return float(value)


def is_auto(value: Any) -> bool:
    """Tell whether an option leaves the choice to the data."""
    return value is None or (isinstance(value, str) and value == "auto")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SpatialRegError(
            f"{purpose} needs the package {module.partition('.')[0]!r}. Install it with "
            f'pip install ".[{extra}]" in a clone of spatialreg.'
        ) from error
