"""The functions and operators that a formula may use. Nothing else can be called."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatialreg import limits
from spatialreg.errors import SpatialRegError, check_integer
from spatialreg.formula import contrasts, factors, transforms
from spatialreg.formula.contrasts import Contrast
from spatialreg.formula.transforms import Site
from spatialreg.formula.values import Labels, as_labels, as_number, check_finite, flatten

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
    "include.lowest": "include_lowest",
    "from": "start",
}
ADVICE = {
    "W": "A spatial lag is a term of its own: put the function inside, as in W(log(x)).",
    "is.na": "Rows with a gap are dropped first. Fill the gaps, and mark them in a new column.",
    "cbind": "It joins responses, on the left. On the right, join terms with '+'.",
    "Error": "For a random intercept in each block write (1|block).",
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
        for item in flatten([right]):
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


def _steps(site: Site, start: Any, to: Any, by: Any = 1) -> list[float]:
    start, to, by = transforms.constants(site, "from, to and by", [start, to, by])
    count = (to - start) / by if by else -1
    if count < 0:
        raise SpatialRegError(f"In {site.source}, by= must lead from {start:g} to {to:g}.")
    limits.check("values in a range", count + 1, limits.DESIGN_COLUMNS, "Shorten it.")
    steps = start + by * np.arange(int(count + 1e-10) + 1)
    return np.clip(steps, min(start, to), max(start, to)).tolist()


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


def _ifelse(site: Site, test: Any, yes: Any, no: Any) -> Any:
    chosen = _defined(site, test) != 0
    if not (_is_text(yes) and _is_text(no)):
        return np.where(chosen, as_number(yes), as_number(no))[()]
    cells = np.where(chosen, *(np.asarray(_cells(v), dtype=object) for v in (yes, no)))
    return as_labels(cells, site.source, site.rows) if cells.ndim else cells.item()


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
    **{name: factors.contrast(kind) for name, kind in contrasts.NAMES.items()},
    "I": lambda site, x: x,
    "c": lambda site, *items: flatten(list(items)),
    "list": lambda site, *items: list(items),
    "seq": _steps,
    "qlogis": _elementwise(special.logit),
    "plogis": _elementwise(special.expit),
    "qnorm": _elementwise(special.ndtri),
    "pnorm": _elementwise(special.ndtr),
    "log": _log,
    "round": _round,
    "np.round": _round,
    "np.clip": lambda site, x, low, high: np.clip(*map(as_number, (x, low, high))),
    "ifelse": _ifelse,
    "np.where": _ifelse,
    "as.numeric": _as_numeric,
    "C": factors.contrasted,
    **dict.fromkeys(("factor", "as.factor", "droplevels"), factors.factor),
    **dict.fromkeys(("ordered", "as.ordered"), factors.ordered_factor),
    "as.character": factors.as_character,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "as.integer": lambda site, x: np.trunc(_as_numeric(site, x)),
    "as.double": _as_numeric,
    "standardize": transforms.standardize,
    "relevel": factors.relevel,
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
    "var": transforms.statistic(lambda x: transforms.sd(x) ** 2),
    "IQR": transforms.statistic(lambda x: np.ptp(np.quantile(x, [0.25, 0.75]))),
    "quantile": transforms.quantile,
}
