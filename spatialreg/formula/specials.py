"""The special terms: how each is written, declared once, and how one is read from its node."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from spatialreg.errors import SpatialRegError, suggest
from spatialreg.formula.interpreter import evaluate_option
from spatialreg.formula.syntax import Node
from spatialreg.formula.terms import Expansion

GROUP = "|"


@dataclass(frozen=True)
class Syntax:
    """How a special term is written.

    Attributes
    ----------
    name, example : str
        The function's name, and a call to show in messages.
    takes : {"expressions", "paths", "coordinates", "terms"}
        Its arguments: what is computed on the rows, the name of a path column, names of columns
        with an optional ``by=``, or a sum of terms.
    most : int or None
        How many arguments it may have.
    method : str or None
        The method that it chooses. A term that chooses none is a penalised term.
    beside : tuple of str
        The methods that can fit a penalised term.
    reserved : bool
        Whether it keeps its meaning when the caller's context has a function of that name.
    """

    name: str
    example: str
    takes: Literal["expressions", "paths", "coordinates", "terms"] = "expressions"
    most: int | None = 1
    method: str | None = None
    beside: tuple[str, ...] = ("regression", "selection")
    reserved: bool = False


SYNTAX = {
    syntax.name: syntax
    for syntax in (
        Syntax("select", "select(a + b, criterion='bic')", "terms", 1, "selection", reserved=True),
        Syntax("gmrf", "gmrf(row, col, m=2)", "coordinates", None, "gmrf", reserved=True),
        Syntax("cov", "cov(month, by=year, m=4)", "coordinates", None, "covariance", reserved=True),
        Syntax("sig", "sig(traj, m=2)", "paths", reserved=True),
        Syntax("curve", "curve(traj)", "paths"),
        Syntax("s", "s(x, k=10)", most=2),
        Syntax(GROUP, "(1|g)", most=None, beside=("regression", "selection", "gmrf")),
    )
}


@dataclass(frozen=True)
class Special:
    """A term that chooses the method, or a penalised term.

    Attributes
    ----------
    name, label : str
        As in ``s`` and ``s(x, z)``. The label leaves the options out.
    columns, by : tuple of str
        The columns that it names, where it takes names.
    expressions : tuple of Node
        What it computes on the rows, where it takes expressions.
    source : str
        The term with its options, as a formula must spell it.
    """

    name: str
    label: str
    columns: tuple[str, ...]
    by: tuple[str, ...]
    node: Node = field(repr=False)
    expressions: tuple[Node, ...] = field(default=(), repr=False)

    @property
    def syntax(self) -> Syntax:
        return SYNTAX[self.name]

    @property
    def source(self) -> str:
        return self.label if self.name == GROUP else self.node.source

    @property
    def keywords(self) -> dict[str, Node]:
        """The options as they were written."""
        return {key: value for key, value in self.node.keywords if key != "by"}

    def options(
        self, allowed: Iterable[str], context: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Evaluate the options that were given, all but ``by=``. A bare word is a string."""
        allowed = list(allowed)
        for key in self.keywords:
            if key not in allowed:
                known = [*allowed, "by"] if self.syntax.takes == "coordinates" else allowed
                advice = suggest(key, known) if known else "It takes none."
                raise SpatialRegError(f"{self.name}() has no option {key!r}. {advice}")
        context = check_context(context)
        return {key: evaluate_option(node, context) for key, node in self.keywords.items()}


def check_context(context: Any) -> Mapping[str, Any]:
    """Return the caller's values and functions."""
    if context is not None and not isinstance(context, Mapping):
        raise SpatialRegError(
            "context must be a mapping from names to values and functions, such as "
            f"{{'k': 3}}, not {type(context).__name__}."
        )
    return {} if context is None else context


def read_call(node: Node) -> Special:
    """Read a special term that is written as a call."""
    syntax = SYNTAX[node.value]
    name = syntax.name
    by = dict(node.keywords).get("by")
    if by is not None and syntax.takes != "coordinates":
        raise SpatialRegError(f"{name}() has no option 'by'. Fit each group on its own rows.")
    if not 0 < len(node.args) <= (syntax.most or len(node.args)):
        raise SpatialRegError(
            f"{name}() takes {_takes(syntax)}, then options by name, as in {syntax.example}."
        )
    label = f"{name}({', '.join(arg.source for arg in node.args)})"
    by_name = syntax.takes in ("paths", "coordinates")
    columns = tuple(_column(arg, syntax) for arg in node.args) if by_name else ()
    groups = () if by is None else tuple(_column(part, syntax) for part in _by_parts(by))
    expressions = _expressions(node, syntax) if syntax.takes == "expressions" else ()
    named = [*columns, *groups, *expressions]
    if len(set(named)) < len(named):
        raise SpatialRegError(
            f"{node.source} names a column twice. Write it as in {syntax.example}."
        )
    return Special(name, label, columns, groups, node, expressions)


def read_groups(node: Node) -> list[Special]:
    """Read random intercepts. A nesting such as ``(1|a/b)`` gives a term for each level of it."""
    if len(node.args) > 2 or node.args[0].ungrouped().source != "1":
        group = node.args[-1].source
        raise SpatialRegError(
            f"{node.source!r}: random slopes are not supported, only random intercepts, which go "
            f"in parentheses of their own, as in 'y ~ x + (1|{group})'. For a fixed slope in each "
            f"group write x:C({group}); for 'or', write I(a | b)."
        )
    grouping = node.args[1]
    if not grouping.names() or any(part.kind == "dot" for part in grouping.walk()):
        raise SpatialRegError(
            f"({node.source}) must name the columns that hold the groups, as in (1|g) or (1|a/b)."
        )
    expansion = Expansion()
    products = expansion.expand(grouping).values()
    if not products:
        raise SpatialRegError(f"({node.source}) leaves no group. Write it as in (1|g).")
    variables = expansion.variables
    return [
        Special(GROUP, f"(1|{':'.join(term)})", (), (), node, tuple(variables[v] for v in term))
        for term in products
    ]


def _takes(syntax: Syntax) -> str:
    if syntax.takes == "expressions":
        return "one variable" if syntax.most == 1 else f"at most {syntax.most} variables"
    named = {"paths": "one path column", "terms": "one sum of terms"}
    return named.get(syntax.takes, syntax.takes)


def _expressions(node: Node, syntax: Syntax) -> tuple[Node, ...]:
    for arg in node.args:
        if not arg.names() or any(part.kind == "dot" for part in arg.walk()):
            raise SpatialRegError(
                f"In {node.source}, {arg.source} names no column. Give options by name, as in "
                f"{syntax.example}, and put a column's name in backticks, not quotes."
            )
    return tuple(arg.ungrouped() for arg in node.args)


def _by_parts(node: Node) -> tuple[Node, ...]:
    node = node.ungrouped()
    if node.kind == "literal" and node.value is None:
        return ()
    joined = node.kind == "chain" and set(node.value) <= {":", "+"}
    listed = node.kind == "list" or (node.kind == "call" and node.value in ("c", "interaction"))
    return node.args if (joined or listed) and not node.keywords else (node,)


def _column(node: Node, syntax: Syntax) -> str:
    if node.kind in ("name", "literal") and isinstance(node.value, str):
        return node.value
    raise SpatialRegError(
        f"{syntax.name}() takes names of columns and then options by name, as in "
        f"{syntax.example}, but was given {node.source}. Compute an expression as a column "
        "first, and put a name with signs or spaces in backticks."
    )
