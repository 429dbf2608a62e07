"""The keywords of `spatialreg.fit`, declared once with their defaults."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from spatialreg.errors import SpatialRegError, suggest

SPATIAL_MODELS = ("lag", "error", "sarar", "matern", "none")
COV_TYPES = ("nonrobust", "HC1", "conley", "cluster", "panel")
# The keywords that every method takes. The others are for regression and selection.
COMMON = ("missing", "context", "progress")

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Keywords:
    coords: Any = None
    latlon: bool | None = None
    neighbors: int = 6
    w: Any = None
    standardize: bool = True
    spatial: str | None = None
    panel: tuple[str, str] | None = None
    weights: Any = None
    reml: bool | None = None
    cov_type: str | None = None
    cov_kwds: Mapping[str, Any] | None = None
    missing: str = "drop"
    context: Mapping[str, Any] | None = None
    progress: bool | None = None


DEFAULTS: Mapping[str, Any] = {field.name: field.default for field in fields(_Keywords)}


class UnknownKeywordError(SpatialRegError, TypeError):
    """A function was given a keyword that it does not take."""


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """Complete the keywords that were given, and refuse any that is not known."""
    for name in options:
        if name not in DEFAULTS:
            raise UnknownKeywordError(f"fit() has no keyword {name!r}. {suggest(name, DEFAULTS)}")
    return {**DEFAULTS, **options}


def is_default(name: str, value: Any) -> bool:
    """Tell whether a keyword has the value that it would have if it were left out."""
    default = DEFAULTS[name]
    return type(value) is type(default) and value == default


def takes_fit_options(function: F) -> F:
    """Show the keywords in place of a function's ``**options``, to `help` and to notebooks."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    declared = inspect.signature(_Keywords).parameters.values()
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in declared]
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]
    return function
