"""A formula's parts: the responses, the ordinary terms, the offsets and the special terms."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spatialreg.errors import SpatialRegError
from spatialreg.formula.specials import (
    GROUP,
    SYNTAX,
    Special,
    check_context,
    read_call,
    read_groups,
)
from spatialreg.formula.syntax import Node, read_sides
from spatialreg.formula.terms import LAG, Expansion, Product, spelled, summands

__all__ = ["Formula", "Special", "check_context", "parse"]

OFFSET = "offset"
_HYPHENATED = re.compile(r"(?<![\w.`-])[\w.]+(?:-[\w.]+)+")


@dataclass(frozen=True)
class Formula:
    """A formula that has been read, and checked as far as is possible without data.

    Attributes
    ----------
    specials : tuple of Special
        The term that chooses the method, if there is one, and then the penalised terms.
    parts : tuple
        The other summands of the right-hand side, each with whether it is added.
    offsets : tuple of Node
        What stands inside each ``offset()``.
    shadowed : frozenset of str
        The names of our terms that the caller's own functions have taken.
    """

    text: str
    specials: tuple[Special, ...] = field(repr=False)
    responses: tuple[Node, ...] = field(repr=False)
    parts: tuple[tuple[bool, Node], ...] = field(repr=False)
    offsets: tuple[Node, ...] = field(default=(), repr=False)
    shadowed: frozenset[str] = field(default=frozenset(), repr=False)

    @property
    def method(self) -> str:
        """One of "regression", "selection", "gmrf" and "covariance"."""
        return (self.specials[0].syntax.method if self.specials else None) or "regression"

    @property
    def penalized(self) -> tuple[Special, ...]:
        """The penalised terms, as they were written."""
        return tuple(special for special in self.specials if special.syntax.method is None)

    @property
    def candidates(self) -> Node | None:
        """What stands inside ``select()``."""
        return self.specials[0].node.args[0] if self.method == "selection" else None

    @property
    def expressions(self) -> tuple[Node, ...]:
        """What the penalised terms and the offsets compute on the rows."""
        return (*(node for s in self.specials for node in s.expressions), *self.offsets)

    def is_lag(self, node: Node) -> bool:
        """Tell whether a node is a call of ``W()``, and that is not the caller's function."""
        return node.kind == "call" and node.value == LAG and LAG not in self.shadowed

    def expansion(self, dot: Sequence[str] = (), others: Sequence[Product] = ()) -> Expansion:
        """Begin to expand the terms. The arguments are `Expansion`'s."""
        return Expansion(dot, others, lags=LAG not in self.shadowed)

    def with_terms(self, terms: Iterable[Iterable[str]], intercept: bool) -> Formula:
        """Write the formula of the same responses on these terms, without ``select()``.

        The penalised terms and the offsets stay.
        """
        left = self.text.partition("~")[0].strip()
        if self.text.count("~") > 1:
            left = read_sides(self.text)[0].source
        right = [] if intercept else ["0"]
        right += [spelled(tuple(term)) for term in terms]
        right += [special.source for special in self.specials if special.syntax.takes != "terms"]
        right += [f"{OFFSET}({node.source})" for node in self.offsets]
        return _read(f"{left} ~ {' + '.join(right) or '1'}", self.shadowed)

    def __str__(self) -> str:
        return self.text


def parse(text: str | Formula, context: Mapping[str, Any] | None = None) -> Formula:
    """Read a formula, and refuse what no method supports.

    A function in `context` that is called ``s``, ``curve``, ``W`` or ``offset`` wins over our term.
    """
    own = check_context(context)
    yielding = [LAG, OFFSET, *(name for name, syntax in SYNTAX.items() if not syntax.reserved)]
    shadowed = frozenset(name for name in yielding if callable(own.get(name)))
    if isinstance(text, Formula):
        return text if shadowed <= text.shadowed else _read(text.text, shadowed)
    if not isinstance(text, str):
        raise SpatialRegError(
            f"The formula must be a string such as 'y ~ x', not {type(text).__name__}."
        )
    return _read(text, shadowed)


def _read(text: str, shadowed: frozenset[str]) -> Formula:
    left, right = read_sides(text)
    ours = {*SYNTAX, OFFSET} - shadowed
    specials: list[Special] = []
    offsets = []
    parts = []
    for adds, written in summands(right.ungrouped()):
        node = written.ungrouped()
        if adds and node.kind == "chain" and GROUP in node.value:
            specials += read_groups(node)
        elif not (adds and node.kind == "call" and node.value in ours):
            parts.append((adds, written))
        elif node.value == OFFSET:
            offsets.append(_offset(node))
        else:
            specials.append(read_call(node))
    specials.sort(key=lambda special: special.syntax.method is None)
    formula = Formula(
        text.strip(), tuple(specials), _responses(left), tuple(parts), tuple(offsets), shadowed
    )
    inner = [node for s in specials for node in (*s.node.args, *s.keywords.values())]
    _refuse_buried([left, *(node for _, node in parts), *inner, *offsets], ours)
    _check_method(formula)
    _refuse_repeats(formula.penalized)
    _refuse_number_in_name(formula)
    _check_terms(formula)
    return formula


def _responses(left: Node) -> tuple[Node, ...]:
    found = _split_responses(left)
    for position, node in enumerate(found):
        if not node.names():
            raise SpatialRegError(
                f"The response {node.source} names no column. A name that looks like a number or "
                "holds spaces goes in backticks, not quotes."
            )
        if node in found[:position]:
            raise SpatialRegError(f"The response {node.source} is named twice. Name it once.")
    return tuple(found)


def _split_responses(node: Node) -> list[Node]:
    node = node.ungrouped()
    if node.kind == "chain" and "-" in node.value:
        raise SpatialRegError(
            f"To the left of '~', '+' joins responses and '-' has no meaning. Write "
            f"I({node.source}) to compute it, or put a column's name in backticks."
        )
    if node.kind == "chain" and "+" in node.value:
        return [response for part in node.args for response in _split_responses(part)]
    if node.kind == "call" and node.value == "cbind":
        if node.keywords or not node.args:
            raise SpatialRegError("cbind() takes the responses alone, as in cbind(y1, y2).")
        # Within cbind(), as within any function, '+' and '-' are arithmetic.
        return [part.ungrouped() for part in node.args]
    return [node]


def _offset(node: Node) -> Node:
    if len(node.args) != 1 or node.keywords:
        raise SpatialRegError(f"{node.source}: offset() takes one variable, as in offset(log(n)).")
    return node.args[0].ungrouped()


def _refuse_buried(roots: Iterable[Node], ours: set[str]) -> None:
    for node in (node for root in roots for node in root.walk()):
        if node.kind == "call" and node.value in ours:
            example = "offset(z)" if node.value == OFFSET else SYNTAX[node.value].example
            raise SpatialRegError(
                f"{node.value}() cannot be a response, be taken away, interact or stand inside "
                f"another term. Add it on its own, as in 'y ~ x + {example}'."
            )


def _check_method(formula: Formula) -> None:
    """Refuse two methods, and what the formula's method cannot fit."""
    choosing = [special for special in formula.specials if special.syntax.method]
    if not choosing:
        return
    name = choosing[0].name
    if rivals := [special.name for special in choosing if special.name != name]:
        raise SpatialRegError(
            f"{name}() and {rivals[0]}() choose different methods and cannot share a formula. "
            "Keep one of them, with ordinary terms beside it, and fit the other on its own."
        )
    if len(choosing) > 1:
        raise SpatialRegError(
            f"A formula can hold only one {name}(). Merge them, as in {SYNTAX[name].example}."
        )
    if len(formula.responses) > 1 and formula.method != "selection":
        raise SpatialRegError(
            f"{name}() takes one response, not {len(formula.responses)}. Fit each on its own, "
            "or write I(a + b) for their sum."
        )
    for term, remedy in _unsupported(formula):
        raise SpatialRegError(f"{term} cannot stand beside {name}(). {remedy}")


def _unsupported(formula: Formula) -> Iterator[tuple[str, str]]:
    for special in formula.penalized:
        if formula.method not in special.syntax.beside:
            ordinary = "C(g) for groups, or ns(x, df=4) for a smooth curve"
            yield special.label, f"Use ordinary terms, such as {ordinary}, or fit it on its own."
    if formula.method == "selection":
        return
    for node in formula.offsets:
        yield f"offset({node.source})", "Subtract it from the response, as in I(y - z) ~ x."
    for _, root in formula.parts:
        for node in filter(formula.is_lag, root.walk()):
            yield node.source, "It has no weights to lag by. Compute the lag as a column first."


def _refuse_repeats(penalized: Sequence[Special]) -> None:
    seen: dict[tuple[str, frozenset[str]], Special] = {}
    for special in penalized:
        reads = frozenset([*special.columns, *(node.source for node in special.expressions)])
        first = seen.setdefault((special.name, reads), special)
        if first is not special:
            raise SpatialRegError(
                f"{first.label} is named in two terms, {first.source} and {special.source}. "
                "Keep one of them."
            )


def _refuse_number_in_name(formula: Formula) -> None:
    """Catch a name such as pm-10, whose number would otherwise be blamed alone."""
    inside = () if formula.candidates is None else summands(formula.candidates)
    numbers = {node.source for _, node in (*formula.parts, *inside) if node.kind == "literal"}
    for name in _HYPHENATED.findall(formula.text.partition("~")[2]) if numbers else ():
        if found := (numbers - {"0", "1"}).intersection(name.split("-")):
            raise SpatialRegError(
                f"{min(found)} is not a term. If {name} is one column, write `{name}` in "
                f"backticks; to subtract, write I({name})."
            )


def _check_terms(formula: Formula) -> None:
    formula.expansion().add_up(formula.parts)
    if formula.candidates is not None:
        inside = formula.expansion()
        inside.add_up(summands(formula.candidates))
        if inside.intercept is not None:
            raise SpatialRegError(
                "The intercept is not a candidate. Write 0 or 1 outside, as in "
                "'y ~ 0 + select(a + b)'."
            )
