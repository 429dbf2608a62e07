"""Read a formula's text into a tree, with R's precedence. Python never sees the text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from spatialreg import limits
from spatialreg.errors import SpatialRegError

# Combining accents and the vowel signs of Indic scripts and Thai belong to a name, but not to \w.
_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.\u0300-\u036f\u0900-\u0eff]*"
# R's own packages may be named before their functions, and are passed over like a space.
_PACKAGE = r"(?:base|stats|splines|mgcv)::"
_TOKEN = re.compile(
    rf"""(?P<space>\s+|{_PACKAGE})
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{_NAME})
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<sign>%in%|%/%|%%|\*\*|//|[<>=!]=|[-+*/:^%<>=!&|~,()\[\]{{}}])""",
    re.VERBOSE | re.DOTALL,
)
_WORDS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None, "None": None}
_LEVELS = ("|", "&", "", "== != < <= > >=", "+ -", "* /", "%in% %% %/% % //", ":", "", "^ **")
_INFIX = {sign: level for level, signs in enumerate(_LEVELS, 1) for sign in signs.split()}
_PREFIX = {"!": 3, "-": 9, "+": 9}
_BACKTICKS = "A column name with spaces or signs goes in backticks, as in `wind speed`."


class Token(NamedTuple):
    kind: str
    text: str
    start: int


@dataclass(frozen=True)
class Node:
    """An expression. `source` is its standard spelling, which reads back as the same tree.

    By `kind`, `value` is a literal's value, a name, a called function's name, a prefix's sign, or
    the signs between a chain's operands. A dot, a group in parentheses and a list have none.
    """

    kind: str
    source: str
    value: Any = field(default=None, compare=False)
    args: tuple[Node, ...] = field(default=(), compare=False, repr=False)
    keywords: tuple[tuple[str, Node], ...] = field(default=(), compare=False, repr=False)
    height: int = field(default=0, compare=False, repr=False)

    def walk(self) -> Iterator[Node]:
        """Visit this node and all below it, from left to right."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed((*node.args, *(value for _, value in node.keywords))))

    def names(self) -> list[str]:
        """List the names that stand for values here."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def ungrouped(self) -> Node:
        """Take off the parentheses that enclose the whole expression."""
        return self.args[0].ungrouped() if self.kind == "group" else self


def quote(name: str) -> str:
    """Write a column's name as a formula must spell it."""
    if re.fullmatch(_NAME, name) and name not in _WORDS and name != ".":
        return name
    return _enclose(name, "`")


def name_node(name: str) -> Node:
    """Make the expression that stands for a column."""
    return Node("name", quote(name), name)


def _enclose(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def _unquote(text: str) -> str:
    return re.sub(r"\\([\\`'\"])", r"\1", text[1:-1])


def _check_nesting(depth: int) -> None:
    advice = "Compute the inner part as a column first."
    limits.check("levels of nesting in the formula", depth, limits.FORMULA_NESTING, advice)


def _branch(
    kind: str,
    source: str,
    value: Any,
    args: Sequence[Node],
    keywords: Sequence[tuple[str, Node]] = (),
) -> Node:
    height = 1 + max((n.height for n in (*args, *(n for _, n in keywords))), default=0)
    _check_nesting(height)
    return Node(kind, source, value, tuple(args), tuple(keywords), height)


def _refuse(text: str, position: int, problem: str) -> NoReturn:
    start = max(0, position - 40)
    excerpt = re.sub(r"\s", " ", text[start : position + 30])
    pointer = " " * (position - start) + "^"
    raise SpatialRegError(f"The formula cannot be read: {problem}\n    {excerpt}\n    {pointer}")


def tokenize(text: str) -> list[Token]:
    """Cut the text into names, literals and signs, closed by an "end" token."""
    tokens, position = [], 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            found = text[position]
            if found in "`'\"":
                _refuse(text, position, f"this {found} is never closed.")
            _refuse(text, position, f"{found!r} has no meaning here. {_BACKTICKS}")
        if (doubled := text[position : position + 2]) in ("&&", "||"):
            _refuse(text, position, f"write {doubled[0]!r} for {doubled!r}.")
        if match.lastgroup != "space":
            tokens.append(Token(str(match.lastgroup), match.group(), position))
        position = match.end()
    return [*tokens, Token("end", "", position)]


def read_sides(text: str) -> tuple[Node, Node]:
    """Read the expressions to the left and the right of the tilde."""
    advice = "Write '.' for all other columns."
    limits.check("characters in the formula", len(text), limits.FORMULA_CHARACTERS, advice)
    parser = _Parser(text)
    signs = [token.text for token in parser.tokens]
    if signs.count("~") != 1 or signs[0] == "~":
        raise SpatialRegError(
            "A formula has a response, one '~' and then the terms, as in 'y ~ x1 + x2'."
        )
    left = parser.expression()
    parser.expect("~")
    right = parser.expression()
    parser.expect("")
    return left, right


class _Parser:
    """A Pratt parser. Operators of one level form one flat chain, so a long sum is not deep."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, sign: str) -> bool:
        found = self.ahead.text == sign
        self.position += found
        return found

    def expect(self, sign: str) -> None:
        token = self.ahead
        if self.accept(sign):
            return
        if token.kind == "end":
            problem = f"a closing {sign!r} is missing."
        elif token.kind != "sign" or token.text in "([":
            problem = f"an operator is missing before {token.text[:30]!r}. {_BACKTICKS}"
        else:
            problem = f"{token.text!r} is not expected here."
        _refuse(self.text, token.start, problem)

    def expression(self, floor: int = 0) -> Node:
        """Read as far as the operators bind more tightly than `floor`."""
        _check_nesting(self.depth)
        self.depth += 1
        left = self.operand()
        while (level := _INFIX.get(self.ahead.text, 0)) > floor:
            left = self.chain(left, level)
        self.depth -= 1
        return left

    def chain(self, first: Node, level: int) -> Node:
        signs, operands, source = [], [first], [first.source]
        while _INFIX.get(self.ahead.text) == level:
            sign = self.take().text
            # A power takes in the powers to its right.
            operand = self.expression(level - 1 if level == _INFIX["^"] else level)
            signs.append("^" if sign == "**" else sign)
            operands.append(operand)
            source += [sign if sign in (":", "^") else f" {sign} ", operand.source]
        return _branch("chain", "".join(source), tuple(signs), operands)

    def operand(self) -> Node:
        token = self.take()
        if token.kind == "number":
            digits = token.text.rstrip("L")
            whole = digits.isdigit() and len(digits) < 19
            return Node("literal", digits, int(digits) if whole else float(digits))
        if token.kind == "text":
            value = _unquote(token.text)
            return Node("literal", _enclose(value, "'"), value)
        if token.kind == "quoted":
            return name_node(_unquote(token.text))
        if token.kind == "name":
            return self.word(token.text)
        if token.text in _PREFIX:
            inner = self.expression(_PREFIX[token.text])
            return _branch("prefix", token.text + inner.source, token.text, [inner])
        if token.text in ("(", "[", "{"):
            return self.bracket(token.text)
        where = "at the end" if token.kind == "end" else f"before {token.text!r}"
        _refuse(self.text, token.start, f"a name or a number is missing {where}.")

    def word(self, name: str) -> Node:
        if self.accept("("):
            return self.call(name)
        if name in _WORDS:
            return Node("literal", name, _WORDS[name])
        return Node("dot", ".") if name == "." else name_node(name)

    def bracket(self, opening: str) -> Node:
        if opening == "{":
            inner = self.expression()
            self.expect("}")
            return _branch("call", f"I({inner.source})", "I", [inner])
        closing = ")" if opening == "(" else "]"
        items: list[Node] = []
        comma = True
        while comma and self.ahead.text != closing:
            items.append(self.expression())
            comma = self.accept(",")
        self.expect(closing)
        source = ", ".join(item.source for item in items)
        if opening == "(" and len(items) == 1 and not comma:
            return _branch("group", f"({source})", None, items)
        return _branch("list", f"[{source}]", None, items)

    def call(self, name: str) -> Node:
        args: list[Node] = []
        keywords: dict[str, Node] = {}
        while self.ahead.text != ")":
            token = self.ahead
            if token.kind == "name" and self.tokens[self.position + 1].text == "=":
                if token.text in keywords:
                    _refuse(self.text, token.start, f"{token.text}= is given twice.")
                self.position += 2
                keywords[token.text] = self.expression()
            else:
                args.append(self.expression())
            if not self.accept(","):
                break
        self.expect(")")
        if name == "Q" and not keywords and [a.kind for a in args] == ["literal"]:
            return name_node(str(args[0].value))
        parts = [*(a.source for a in args), *(f"{k}={v.source}" for k, v in keywords.items())]
        return _branch("call", f"{name}({', '.join(parts)})", name, args, list(keywords.items()))
