"""The functions and operators that a formula may use. Nothing else can be called."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.errors import SpatialRegError, check_choice, check_integer, listing, rows_named
from spatialreg.formula import contrasts, transforms
from spatialreg.formula.contrasts import Contrast, spelled_level
from spatialreg.formula.transforms import Site
from spatialreg.formula.values import Labels, as_labels, as_number, check_finite

CONSTANTS: dict[str, Any] = {
    **{"T": True, "F": False, "pi": math.pi, "np.pi": math.pi, "np.e": math.e},
    **{"Inf": math.inf, "np.inf": math.inf, "NA": math.nan, "np.nan": math.nan},
    **{name: Contrast(kind) for name, kind in contrasts.NAMES.items()},
}
KEYWORD_ALIASES = {
    "Boundary.knots": "bounds",
    "include_intercept": "intercept",
    "contr": "contrasts",
    "contrast": "contrasts",
    "how.many": "how_many",
}
ADVICE = {
    "W": "A spatial lag is a term of its own: put the function inside, as in W(log(x)).",
    "is.na": "Rows with a gap are dropped first. Fill the gaps, and mark them in a new column.",
    "cbind": "It joins responses, on the left. On the right, join terms with '+'.",
    **dict.fromkeys(("te", "ti", "t2"), "For a smooth surface write s(x, z)."),
    "lag": "Compute a lag in time as a column; for one in space, write W(x) or pass spatial='lag'.",
}

_ARITHMETIC = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"%%": np.mod, "%": np.mod, "%/%": np.floor_divide, "//": np.floor_divide},
}
_COMPARISONS = {
    **{"==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal},
    **{">": np.greater, ">=": np.greater_equal, "&": np.logical_and, "|": np.logical_or},
}


def operate(site: Site, sign: str, left: Any, right: Any) -> Any:
    """Apply a binary operator."""
    if sign == ":":
        return _sequence(site, left, right)
    if sign == "%in%":
        found = np.zeros(len(site.rows), dtype=bool)
        for item in _flatten([right]):
            found |= _compare(site, "==", left, item)
        return found
    if sign in _COMPARISONS:
        return _compare(site, sign, left, right)
    if isinstance(left, list) != isinstance(right, list):
        return _map_list(site, sign, left, right)
    return _ARITHMETIC[sign](as_number(left), as_number(right))


def _map_list(site: Site, sign: str, left: Any, right: Any) -> list[Any]:
    """Combine a list with one number. Unlike R, never recycle a list along a column."""
    items, other = (left, right) if isinstance(left, list) else (right, left)
    if np.ndim(as_number(other)):
        raise SpatialRegError(f"{site.source} combines a column with a list. Use one number.")
    pair = (np.array([float(as_number(item)) for item in items]), as_number(other))
    return _ARITHMETIC[sign](*(pair if items is left else pair[::-1])).tolist()


def _sequence(site: Site, first: Any, last: Any) -> list[int]:
    if not all(isinstance(end, int | float) and float(end).is_integer() for end in (first, last)):
        raise SpatialRegError(
            f"In {site.source}: inside a function, ':' makes a range of whole numbers, as in 1:5. "
            "For a product write '*'."
        )
    limits.check("values in a range", abs(last - first) + 1, limits.DESIGN_COLUMNS, "Shorten it.")
    step = 1 if last >= first else -1
    return list(range(int(first), int(last) + step, step))


def _defined(site: Site, value: Any) -> Any:
    """Convert to numbers that are not NaN, which a comparison would hide."""
    x = as_number(value)
    if np.isnan(x).any():
        undefined = np.broadcast_to(np.where(np.isnan(x), x, 0), len(site.rows))
        check_finite(undefined, f"A part of {site.source}", site.rows)
    return x


def _is_text(value: Any) -> bool:
    if isinstance(value, Labels):
        return any(isinstance(level, str) for level in value.levels)
    return isinstance(value, str)


def _cells(value: Any) -> Any:
    return value.cells() if isinstance(value, Labels) else value


def _comparable(site: Site, value: Any, other: Any) -> Any:
    if isinstance(value, str) and isinstance(other, np.ndarray) and other.dtype.kind == "M":
        value = np.array([np.datetime64(value)])
    elif isinstance(value, Labels) and not _is_text(value):
        value = value.cells().astype(float)
    return _defined(site, value)


def _compare(site: Site, sign: str, left: Any, right: Any) -> Any:
    if _is_text(left) and _is_text(right):
        if sign not in ("==", "!="):
            raise SpatialRegError(f"In {site.source}: compare text with ==, != or %in%.")
        return _COMPARISONS[sign](*(np.asarray(_cells(v), dtype=object) for v in (left, right)))
    return _COMPARISONS[sign](_comparable(site, left, right), _comparable(site, right, left))


def negate(site: Site, sign: str, value: Any) -> Any:
    """Apply a prefix operator."""
    if sign == "!":
        return _defined(site, value) == 0
    factor = -1 if sign == "-" else 1
    return factor * value if type(value) is int else operate(site, "*", factor, value)


def _flatten(items: list[Any]) -> list[Any]:
    flat: list[Any] = []
    for item in items:
        flat += _flatten(item) if isinstance(item, list) else [item]
        limits.check("values in a list", len(flat), limits.FORMULA_CHARACTERS, "Shorten it.")
    return flat


def _ifelse(site: Site, test: Any, yes: Any, no: Any) -> Any:
    chosen = _defined(site, test) != 0
    if not (_is_text(yes) and _is_text(no)):
        return np.where(chosen, as_number(yes), as_number(no))[()]
    cells = np.where(chosen, *(np.asarray(_cells(v), dtype=object) for v in (yes, no)))
    return as_labels(cells, site.source, site.rows) if cells.ndim else cells.item()


def _factor(site: Site, x: Any, levels: Any = None, labels: Any = None) -> Labels:
    """Make a factor. As in R, `labels` rename the `levels`, and equal labels merge theirs."""
    found = _in_order(site, replace(as_labels(x, site.source, site.rows), declared=True), levels)
    if labels is None:
        return found
    old = (
        site.learn("levels", lambda: list(found.levels), "Give levels=")
        if levels is None
        else levels
    )
    old = [spelled_level(level, found.levels) for level in _flatten([old])]
    new = _flatten([labels])
    if len(new) != len(old):
        raise SpatialRegError(f"{site.source} needs one label for each of {listing(old)}.")
    cells = np.array(new, dtype=object)[_in_order(site, found, old).positions(old)]
    return replace(as_labels(cells, found.name, site.rows), declared=True).ordered(new)


def _in_order(site: Site, labels: Labels, levels: Any) -> Labels:
    if levels is None:
        return labels
    levels = [spelled_level(level, labels.levels) for level in _flatten([levels])]
    outside = labels.positions(levels) < 0
    if outside.any():
        raise SpatialRegError(
            f"{site.source} meets {listing(dict.fromkeys(labels.cells()[outside]))} in "
            f"{rows_named(site.rows[outside])}. Add that to levels=, or leave out those rows."
        )
    return labels.ordered(levels)


def _contrasted(
    site: Site, x: Any, contrasts: Any = None, levels: Any = None, how_many: Any = None
) -> Labels:
    """R's ``C(x, contr, how.many)`` and patsy's ``C(x, contrast, levels)`` in one."""
    if type(levels) is int and how_many is None:
        how_many = levels
        levels = None
    if isinstance(contrasts, str):
        names = [name for name, value in CONSTANTS.items() if isinstance(value, Contrast)]
        contrasts = CONSTANTS[check_choice("contrasts", contrasts, names)]
    if not isinstance(contrasts, Contrast | list | None):
        raise SpatialRegError(f"In {site.source}: give contrasts such as contr.sum, or a matrix.")
    if how_many is not None:
        count = check_integer(f"how.many in {site.source}", how_many, 1)
        if isinstance(contrasts, list):
            contrasts = [_flatten([row])[:count] for row in contrasts]
        else:
            contrasts = replace(contrasts or Contrast(), columns=count)
    return replace(_factor(site, x, levels), contrast=contrasts)


def _one_level(site: Site, level: Any) -> Any:
    if not isinstance(level, str | int | float | None):
        raise SpatialRegError(f"In {site.source}: the baseline must be one level, such as 'b'.")
    return level


def _relevel(site: Site, x: Any, ref: Any) -> Labels:
    return replace(_factor(site, x), reference=_one_level(site, ref))


def _contrast(kind: str) -> Callable[..., Contrast]:
    def with_base(
        site: Site, first: Any = None, base: Any = None, reference: Any = None, n: Any = None
    ) -> Contrast:
        """One argument is the baseline's name. R's full form counts: n levels, and the base-th."""
        if type(first) is int and base is not None:
            n = first
        elif first is not None:
            base = first
        level = _one_level(site, reference if base is None else base)
        return replace(with_count(site, n), base=level)

    def with_count(site: Site, n: Any = None) -> Contrast:
        return Contrast(kind, levels=None if n is None else check_integer(site.source, n, 2))

    return with_base if kind in ("treatment", "SAS") else with_count


def _as_numeric(site: Site, x: Any) -> Any:
    """Read labels as the numbers that they spell, where R would give their codes."""
    if isinstance(x, Labels):
        parsed = pd.to_numeric(pd.Series(x.levels, dtype=object), errors="coerce")
        if parsed.notna().all():
            return parsed.to_numpy(dtype=float)[x.codes]
    return as_number(x)


def _log(site: Site, x: Any, base: Any = math.e) -> Any:
    return np.log(as_number(x)) / np.log(as_number(base))


def _round(site: Site, x: Any, digits: Any = 0) -> Any:
    return np.round(as_number(x), check_integer("digits", digits, -300))


def _elementwise(ufunc: np.ufunc) -> Callable[..., Any]:
    """Wrap a ufunc so that it takes its inputs only: a further argument would be written to."""

    def apply(site: Site, *values: Any) -> Any:
        # These give a definite answer for NaN, and so would hide it.
        hides = any(types.endswith("?") for types in ufunc.types)
        return ufunc(*(_defined(site, v) if hides else as_number(v) for v in values))

    if ufunc.nin == 1:
        return lambda site, x: apply(site, x)
    return lambda site, x, y: apply(site, x, y)


_UFUNCS = {
    name: _elementwise(value)
    for name, value in vars(np).items()
    if isinstance(value, np.ufunc) and value.signature is None and value.nout == 1 and value.nin < 3
}
_SAME_IN_R = "abs sqrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh floor sign trunc"
_OTHER_IN_R = {
    **{"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"},
    **{"asinh": "arcsinh", "acosh": "arccosh", "atanh": "arctanh"},
    **{"ceiling": "ceil", "pmin": "minimum", "pmax": "maximum"},
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{f"np.{name}": function for name, function in _UFUNCS.items()},
    **{name: _UFUNCS[name] for name in _SAME_IN_R.split()},
    **{name: _UFUNCS[numpy_name] for name, numpy_name in _OTHER_IN_R.items()},
    **{name: _contrast(kind) for name, kind in contrasts.NAMES.items()},
    "I": lambda site, x: x,
    "c": lambda site, *items: _flatten(list(items)),
    "list": lambda site, *items: list(items),
    "log": _log,
    "round": _round,
    "np.round": _round,
    "np.clip": lambda site, x, low, high: np.clip(*map(as_number, (x, low, high))),
    "ifelse": _ifelse,
    "np.where": _ifelse,
    "as.numeric": _as_numeric,
    "C": _contrasted,
    "factor": _factor,
    "as.factor": _factor,
    "as.integer": lambda site, x: np.trunc(_as_numeric(site, x)),
    "as.double": _as_numeric,
    "standardize": transforms.standardize,
    "relevel": _relevel,
    "scale": transforms.scale,
    "center": transforms.center,
    "poly": transforms.poly,
    "bs": transforms.bs,
    "ns": transforms.cubic_spline(cyclic=False),
    "cr": transforms.cubic_spline(cyclic=False),
    "cc": transforms.cubic_spline(cyclic=True),
    "mean": transforms.statistic(np.mean),
    "median": transforms.statistic(np.median),
    "min": transforms.statistic(np.min),
    "max": transforms.statistic(np.max),
    "sd": transforms.statistic(transforms.sd),
}
