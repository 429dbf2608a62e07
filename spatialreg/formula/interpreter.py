"""Evaluate expressions on the rows of a table.

A name is a column, an entry of the context or a constant. A call goes to the context or to the
table in `functions`. There is no attribute, subscript or import, so nothing else can be reached.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.errors import SpatialRegError, suggest, warn
from spatialreg.formula import functions
from spatialreg.formula.functions import CONSTANTS, FUNCTIONS
from spatialreg.formula.syntax import Node
from spatialreg.formula.transforms import Site
from spatialreg.formula.values import Basis, Labels, read_column

# What each call learnt in training, by its source.
State = dict[str, dict[str, Any]]


class Scope:
    """The rows `used` of a table, with the context and the transforms' state.

    With `partial`, the table is one block of the data, and nothing may be learnt from it.
    With `new`, it is not the training data.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        used: np.ndarray,
        context: Mapping[str, Any],
        state: State,
        partial: bool = False,
        new: bool = False,
    ) -> None:
        self.table = table
        self.positions = None if used.all() else np.flatnonzero(used)
        self.context = context
        self.state = state
        self.partial = partial
        self.new = new
        self._values: dict[str, Any] = {}

    @cached_property
    def rows(self) -> pd.Index:
        """The labels of the rows in use."""
        return self.table.index if self.positions is None else self.table.index[self.positions]

    def value(self, node: Node) -> Any:
        """Evaluate a whole variable, once."""
        if node.source not in self._values:
            try:
                with np.errstate(all="ignore"):
                    self._values[node.source] = self._evaluate(node)
            except SpatialRegError:
                raise
            except Exception as error:  # The caller's functions, and NumPy's, may raise anything.
                raise SpatialRegError(
                    f"{node.source} could not be computed ({type(error).__name__}: {error}). "
                    "Check its arguments."
                ) from error
        return self._values[node.source]

    def _evaluate(self, node: Node) -> Any:
        if node.kind == "literal":
            return node.value
        if node.kind == "name":
            return self._look_up(node.value)
        if node.kind == "call":
            return self._call(node)
        if node.kind == "dot":
            raise SpatialRegError("'.' stands for terms, and cannot be used inside a function.")
        if node.kind == "list":
            return [self._evaluate(item) for item in node.args]
        value, site = self._evaluate(node.args[0]), Site(node.source, self.rows, {})
        if node.kind == "prefix":
            return functions.negate(site, node.value, value)
        for sign, operand in zip(node.value or (), node.args[1:], strict=True):
            value = functions.operate(site, sign, value, self._evaluate(operand))
        return value

    def _look_up(self, name: str) -> Any:
        if name in self.table.columns:
            column = self.table[name]
            if self.positions is not None:
                column = column.iloc[self.positions]
            return read_column(column, name)
        if name not in self.context:
            return CONSTANTS.get(name, name)  # In an option, a bare word is a string.
        value = self.context[name]
        if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
            return value.tolist()
        return list(value) if isinstance(value, tuple | range) else value

    def _call(self, node: Node) -> Any:
        site = Site(node.source, self.rows, self.state.setdefault(node.source, {}), self.partial)
        if callable(self.context.get(node.value)):
            args = [self._argument(arg) for arg in node.args]
            keywords = {key: self._argument(arg) for key, arg in node.keywords}
            return _call_own(site, self.context[node.value], args, keywords, self.new)
        check_function(node.value, self.context)
        keywords = {
            functions.KEYWORD_ALIASES.get(key, key): self._evaluate(arg)
            for key, arg in node.keywords
        }
        args = [self._evaluate(arg) for arg in node.args]
        _check_arguments(node, args, keywords)
        return FUNCTIONS[node.value](site, *args, **keywords)

    def _argument(self, node: Node) -> tuple[Any, bool]:
        """Evaluate an argument of the caller's function, and tell whether it has a value a row."""
        if node.kind == "name" and node.value in self.context and node.value not in self.table:
            return self.context[node.value], False
        value = self._evaluate(node)
        if isinstance(value, Labels | Basis):
            value = value.cells() if isinstance(value, Labels) else value.values
        return value, isinstance(value, np.ndarray)


def check_function(name: str, context: Mapping[str, Any], terms: Iterable[str] = ()) -> None:
    """Refuse a function that is neither ours nor the caller's. `terms` may have been meant."""
    if name in FUNCTIONS or callable(context.get(name)):
        return
    own = [key for key, value in context.items() if callable(value)]
    nearest = suggest(name, [*FUNCTIONS, *own, *terms])
    advice = f"To use your own, pass context={{{name!r}: function}}."
    if nearest.endswith("?"):
        advice = f"{nearest} {advice}"
    raise SpatialRegError(
        f"{name}() is not a function that formulas know. {functions.ADVICE.get(name, advice)}"
    )


def _check_arguments(node: Node, args: list[Any], keywords: dict[str, Any]) -> None:
    signature = inspect.signature(FUNCTIONS[node.value])
    known = list(signature.parameters)[1:]
    for key in keywords:
        if key not in known:
            raise SpatialRegError(f"{node.value}() has no option {key!r}. {suggest(key, known)}")
    try:
        signature.bind(None, *args, **keywords)
    except TypeError as error:
        raise SpatialRegError(
            f"{node.source} does not match {node.value}({', '.join(known)}): {error}."
        ) from error


def _call_own(
    site: Site,
    function: Callable[..., Any],
    args: list[tuple[Any, bool]],
    keywords: dict[str, tuple[Any, bool]],
    new: bool,
) -> Any:
    """Call the caller's function, and notice if one row's value depends on the other rows."""

    def on(rows: slice) -> Any:
        def cut(value: Any, per_row: bool) -> Any:
            return value[rows].copy() if per_row else value

        return function(*(cut(*a) for a in args), **{k: cut(*a) for k, a in keywords.items()})

    result = on(slice(None))
    if not any(per_row for _, per_row in (*args, *keywords.values())):
        return result.tolist() if isinstance(result, np.ndarray | np.generic) else result
    if "rowwise" not in site.state:
        site.state["rowwise"] = _is_rowwise(on, result, len(site.rows))
    if not site.state["rowwise"]:
        site.needs_all_rows("Make the function work row by row")
    if new and not site.state["rowwise"]:
        warn(
            f"{site.source} gives a row a value that depends on the other rows, and was computed "
            "afresh on these. To predict soundly, use scale(), mean() and the like, which "
            "remember the training data, or compute the column beforehand."
        )
    return _own_result(site, result)


def _is_rowwise(on: Callable[[slice], Any], result: Any, rows: int) -> bool:
    whole = np.asarray(result)
    if whole.ndim == 0:
        return False
    middle = slice(rows // 4, min(rows // 4 + 1000, rows // 2 + 1))
    try:
        part = np.asarray(on(middle))
    except Exception:  # It works on all the rows, so it needs the others.
        return False
    if part.shape != whole[middle].shape or whole.dtype.kind != "f":
        return np.array_equal(part, whole[middle])
    size = np.abs(part[np.isfinite(part)]).max(initial=0)
    return bool(np.allclose(part, whole[middle], rtol=0, atol=1e-12 * size, equal_nan=True))


def _own_result(site: Site, result: Any) -> Any:
    shape = np.shape(result)
    if not shape:
        return result
    if shape[0] != len(site.rows) or len(shape) > 2 or 0 in shape:
        raise SpatialRegError(
            f"{site.source} returned the shape {shape} for {len(site.rows):,} rows. It must "
            "return one value, or one row of numbers, for each row."
        )
    if len(shape) == 2:
        fields = getattr(result, "columns", range(shape[1]))
        return Basis(np.asarray(result, dtype=float), tuple(map(str, fields)))
    column = pd.Series(result).set_axis(site.rows)
    if column.dtype.kind != "f" and column.isna().any():
        return np.where(column.isna(), np.nan, 0.0)  # Refused later, with the rows.
    return read_column(column, site.source)


def evaluate_option(node: Node, context: Mapping[str, Any]) -> Any:
    """Evaluate the option of a special term. It sees the context, but no column."""
    if node.kind == "name" and node.value == "auto":
        return "auto"
    if node.kind == "name" and node.value in context:
        return context[node.value]
    return _plain(Scope(pd.DataFrame(index=[0]), np.ones(1, bool), context, {}).value(node))


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
