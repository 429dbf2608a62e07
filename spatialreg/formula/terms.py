"""The algebra of terms: expand sums, crossings, nestings and powers as R does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from spatialreg import limits
from spatialreg.errors import SpatialRegError
from spatialreg.formula.syntax import Node, name_node

# A term is a product of variables, each known by its source. The key ignores their order.
Product = tuple[str, ...]
Terms = dict[frozenset[str], Product]

LAG = "W"
# A lagged term is this mark, which no variable can be spelled as, and then the term that it lags.
_LAGGED = "~"

_FEWER = "Lower the order of the interactions, or name fewer variables."


def summands(node: Node, adds: bool = True) -> Iterator[tuple[bool, Node]]:
    """Split a sum into its parts, and tell of each whether it is added or taken away."""
    if node.kind == "chain" and node.value[0] in ("+", "-"):
        for sign, part in zip(("+", *node.value), node.args, strict=True):
            yield from summands(part, adds == (sign == "+"))
    elif node.kind == "prefix" and node.value != "!":
        yield from summands(node.args[0], adds == (node.value == "+"))
    else:
        yield adds, node


def is_lagged(term: Product) -> bool:
    """Tell whether a term stood inside ``W()``."""
    return term[:1] == (_LAGGED,)


def unlagged(term: Product) -> Product:
    """Give the variables of a term, lagged or not."""
    return term[is_lagged(term) :]


def lag_name(name: str) -> str:
    """Name the spatial lag of a term or a column."""
    return f"{LAG}({name})"


def spelled(term: Product) -> str:
    """Write a term as a formula must spell it."""
    product = ":".join(unlagged(term))
    return lag_name(product) if is_lagged(term) else product


class Expansion:
    """The expansion of one formula, in which a dot stands for the columns `dot`.

    Inside ``W()`` it stands for the terms `others`, if there are any. Without `lags`, ``W`` is a
    function like any other.

    Attributes
    ----------
    variables : dict
        Every variable met, by its source, whether it stays in a term or not.
    intercept : bool or None
        What the last 0 or 1 said, if there was one.
    idle : list of str
        What was taken away without being there.
    """

    def __init__(
        self, dot: Sequence[str] = (), others: Sequence[Product] = (), lags: bool = False
    ) -> None:
        self.dot = [name_node(name) for name in dot]
        self._others = others
        self._lags = lags
        self._in_lag = False
        self.variables: dict[str, Node] = {}
        self.intercept: bool | None = None
        self.idle: list[str] = []
        self._steps = 0

    def add_up(self, parts: Iterable[tuple[bool, Node]], outermost: bool = True) -> Terms:
        """Add and take away terms, from left to right."""
        terms: Terms = {}
        for adds, node in parts:
            if outermost and node.ungrouped().source in ("0", "1"):
                self.intercept = adds == (node.ungrouped().source == "1")
            elif adds and node.kind == "group":
                self._extend(terms, self.add_up(summands(node.args[0]), outermost).values())
            elif adds:
                self._extend(terms, self.expand(node).values())
            elif not [terms.pop(key) for key in self.expand(node) if key in terms]:
                self.idle.append(node.source)
        return terms

    def expand(self, node: Node) -> Terms:
        """Expand an expression that has no say on the intercept."""
        node = node.ungrouped()
        if self._lags and node.kind == "call" and node.value == LAG:
            return self._lag(node)
        if node.kind == "dot" and self._in_lag and self._others:
            return self._extend({}, self._others)
        if node.kind in ("name", "call", "dot"):
            variables = self.dot if node.kind == "dot" else [node]
            self.variables.update((variable.source, variable) for variable in variables)
            return self._extend({}, ((variable.source,) for variable in variables))
        sign = node.value[0] if node.kind in ("chain", "prefix") else None
        if sign in ("+", "-"):
            return self.add_up(summands(node), outermost=False)
        if sign == "^":
            return self._power(node)
        if sign == "|":
            raise SpatialRegError(
                f"({node.source}) cannot be taken away, interact or stand inside another term. Add "
                "random intercepts on their own, as in 'y ~ x + (1|g)'; for 'or', write I(a | b)."
            )
        if sign is None or not set(node.value) <= {":", "*", "/", "%in%"}:
            raise _not_a_term(node)
        terms = self._operand(node.args[0], node)
        for sign, operand in zip(node.value, node.args[1:], strict=True):
            terms = self._combine(sign, terms, self._operand(operand, node))
        return terms

    def _operand(self, node: Node, whole: Node) -> Terms:
        if node.ungrouped().kind in ("literal", "list", "prefix"):
            raise _not_a_term(whole)
        terms = self.expand(node)
        if any(map(is_lagged, terms.values())):
            raise SpatialRegError(
                f"In {whole.source}: W() cannot interact. Lag the whole term, as in W(a:b)."
            )
        return terms

    def _lag(self, node: Node) -> Terms:
        if self._in_lag or len(node.args) != 1 or node.keywords or node.args[0].kind == "literal":
            raise SpatialRegError(
                f"{node.source}: W() takes one sum of ordinary terms, as in W(a + b), and lags "
                "each of them once."
            )
        self._in_lag = True
        terms = self.expand(node.args[0])
        self._in_lag = False
        return self._extend({}, ((_LAGGED, *term) for term in terms.values()))

    def _combine(self, sign: str, left: Terms, right: Terms) -> Terms:
        if sign == ":":
            return self._cross(left.values(), right.values())
        if sign == "%in%":
            return self._cross(left.values(), [_all_variables(right)])
        if sign == "/":
            return self._extend(left, self._cross([_all_variables(left)], right.values()).values())
        crossed = self._cross(left.values(), right.values())
        return self._extend(left, [*right.values(), *crossed.values()])

    def _power(self, node: Node) -> Terms:
        base, exponent = node.args[0].ungrouped(), node.args[1].ungrouped()
        whole = exponent.kind == "literal" and type(exponent.value) is int and exponent.value > 0
        if not whole or base.kind not in ("chain", "dot"):
            raise _not_a_term(node)
        factors = self._operand(base, node)
        terms, newest = dict(factors), factors
        for _ in range(exponent.value - 1):
            crossed = self._cross(newest.values(), factors.values())
            newest = {key: term for key, term in crossed.items() if key not in terms}
            if not newest:
                break
            self._extend(terms, newest.values())
        return terms

    def _cross(self, left: Iterable[Product], right: Iterable[Product]) -> Terms:
        right = list(right)
        return self._extend({}, (tuple(dict.fromkeys(a + b)) for a in left for b in right))

    def _extend(self, terms: Terms, more: Iterable[Product]) -> Terms:
        """Add terms in place. All growth passes through here, and stops at the limits."""
        for term in more:
            self._steps += 1
            terms.setdefault(frozenset(term), term)
            order = len(unlagged(term))
            limits.check("variables in one term", order, limits.INTERACTION_ORDER, _FEWER)
            limits.check("terms in the formula", len(terms), limits.FORMULA_TERMS, _FEWER)
            limits.check(
                "steps to expand the formula", self._steps, limits.FORMULA_EXPANSION_STEPS, _FEWER
            )
        return terms


def _all_variables(terms: Terms) -> Product:
    return tuple(dict.fromkeys(variable for term in terms.values() for variable in term))


def _not_a_term(node: Node) -> SpatialRegError:
    if node.kind == "literal":
        return SpatialRegError(
            f"{node.source} is not a term. Only 0 and 1 stand alone, to remove or keep the "
            f"intercept. For a column of that name, write {name_node(str(node.value)).source}."
        )
    return SpatialRegError(
        f"{node.source!r} is not a term: outside a function, operators combine terms and do no "
        f"arithmetic. To compute it, write I({node.source}); the name of one column goes in "
        "backticks."
    )
