"""The record of how a model was made."""

from __future__ import annotations

import inspect
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialreg.blocks import is_lazy
from spatialreg.errors import listing, plural
from spatialreg.report.tables import one_line
from spatialreg.report.text import wrap

_LONGEST_LITERAL = 12
_LINE = 48
_COMMENT = 38


@dataclass(frozen=True, eq=False)
class Call:
    """All that rebuilds a model: a formula and its table, or arrays, and the keywords.

    `settings` holds the constants on which a loaded fit's numbers depend, such as the threshold of
    an approximation. A model records each as it is set up, by ``settings.setdefault(name, value)``,
    so a saved fit keeps its own when a later release changes the default.
    """

    formula: str | None = None
    table: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    context: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)


def _source(value: Any, name: str) -> str:
    """Write a value as Python; a big one, or a function, stands as the variable `name`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if value is None or isinstance(value, int | float):
        return repr(value)
    if isinstance(value, Mapping):
        pairs = (f"{_source(key, name)}: {_source(v, str(key))}" for key, v in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, tuple | list) and len(value) <= _LONGEST_LITERAL:
        items = ", ".join(_source(item, name) for item in value)
        if isinstance(value, list):
            return f"[{items}]"
        return f"({items},)" if len(value) == 1 else f"({items})"
    return name


def _is_default(value: Any, parameter: inspect.Parameter | None) -> bool:
    if parameter is None:
        return value is None
    return type(value) is type(parameter.default) and value == parameter.default


def data_comment(call: Call) -> str:
    """Describe, as a comment in Python, the data to which `as_code` refers."""
    if call.table is None:
        shapes = {name: getattr(array, "shape", ()) for name, array in call.arrays.items()}
        parts = [f"{name}: {' × '.join(map(str, s))} values" for name, s in shapes.items() if s]
    else:
        size = "a Dask frame" if is_lazy(call.table) else plural(len(call.table), "row")
        parts = [f"data: {size} with {listing(call.table.columns, _LONGEST_LITERAL)}"]
    return "\n".join(f"# {line}" for part in parts for line in wrap(one_line(part), _COMMENT))


def as_code(call: Call, model_class: Any) -> str:
    """Write the line of Python that makes this fit again, without the keywords left at default."""
    if call.formula is None:
        maker = model_class
        start = f"res = sr.{model_class.__name__}("
        end = ").fit()"
        arguments = list(call.arrays)
    else:
        maker = model_class.from_formula
        start = "res = sr.fit("
        end = ")"
        arguments = [_source(call.formula, ""), "data"]
    parameters = inspect.signature(maker).parameters
    for name, value in {**call.options, "context": call.context or None}.items():
        if name != "progress" and not _is_default(value, parameters.get(name)):
            arguments.append(f"{name}={_source(value, name)}")
    line = start + ", ".join(arguments) + end
    if len(line) <= _LINE:
        return line
    return "\n".join([start, *(f"    {argument}," for argument in arguments), end])
