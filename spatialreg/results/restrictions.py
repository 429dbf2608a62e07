"""Reads linear restrictions such as ``x1 = 2 * x2, x3 = 0``. Nothing is evaluated as code."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from spatialreg import limits
from spatialreg.errors import SpatialRegError, suggest

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORD = re.compile(r"[^\s=,+*/-]+")


def _names(terms: Sequence[str], responses: Sequence[str]) -> dict[str, list[int]]:
    """Map each name to its position for every response; `response:term` repeats one position."""
    k = len(terms)
    q = len(responses)
    names = {term: [r * k + t for r in range(q)] for t, term in enumerate(terms)}
    for r, response in enumerate(responses):
        for t, term in enumerate(terms):
            names.setdefault(f"{response}:{term}", [r * k + t] * q)
    return names


def _spellings(names: dict[str, list[int]]) -> list[tuple[str, list[int]]]:
    """Let backticks and spaces be left out, or backticks put round a name. Longest first."""
    spellings = dict(names)
    for name, positions in names.items():
        bare = name.replace("`", "")
        for other in (bare, f"`{bare}`", name.replace(" ", "")):
            spellings.setdefault(other, positions)
    return sorted(spellings.items(), key=lambda item: -len(item[0]))


class _Reader:
    """A recursive descent. A value has one row a response: weights, and last the constant."""

    def __init__(self, text: str, terms: Sequence[str], responses: Sequence[str]) -> None:
        self.text = text
        self.rest = text.strip()
        self.names = _names(terms, responses)
        self.spellings = _spellings(self.names)
        self.shape = (len(responses), len(terms) * len(responses) + 1)

    def refuse(self, reason: str) -> NoReturn:
        raise SpatialRegError(f"Cannot read the restriction {self.text!r}: {reason}")

    def skip(self, count: int) -> None:
        self.rest = self.rest[count:].lstrip()

    def take(self, *signs: str) -> str:
        for sign in signs:
            if self.rest.startswith(sign):
                self.skip(len(sign))
                return sign
        return ""

    def restrictions(self) -> np.ndarray:
        rows = self.equation()
        while self.take(","):
            rows += self.equation()
        if self.rest:
            self.refuse(f"{self.rest!r} is out of place. Write it like 'x1 = 2 * x2, x3 = 0'.")
        return np.vstack(rows)

    def equation(self) -> list[np.ndarray]:
        sides = [self.sum(0)]
        while self.take("==", "="):
            sides.append(self.sum(0))
        return [sides[0] - side for side in sides[1:]] or sides

    def sum(self, depth: int) -> np.ndarray:
        value = self.product(depth)
        while sign := self.take("+", "-"):
            value = value + (1 if sign == "+" else -1) * self.product(depth)
        return value

    def product(self, depth: int) -> np.ndarray:
        value = self.factor(depth)
        while sign := self.take("*", "/"):
            other = self.factor(depth)
            if sign == "*" and other[:, :-1].any():
                value, other = other, value
            if other[:, :-1].any():
                self.refuse("it is not linear. Multiply or divide terms by numbers only.")
            if sign == "/" and other[0, -1] == 0:
                self.refuse("it divides by zero.")
            value = value * other[0, -1] if sign == "*" else value / other[0, -1]
        return value

    def factor(self, depth: int) -> np.ndarray:
        limits.check("brackets and signs", depth, limits.FORMULA_NESTING, "Write it more simply.")
        value = np.zeros(self.shape)
        digits = _NUMBER.match(self.rest)
        name, positions = self.name()
        if name and len(name) >= (digits.end() if digits else 0):
            value[np.arange(len(value)), positions] = 1
            self.skip(len(name))
        elif digits:
            value[:, -1] = float(digits.group())
            self.skip(digits.end())
        elif sign := self.take("+", "-"):
            value = (1 if sign == "+" else -1) * self.factor(depth + 1)
        elif self.take("("):
            value = self.sum(depth + 1)
            if not self.take(")"):
                self.refuse("a bracket is not closed.")
        elif word := _WORD.match(self.rest):
            self.refuse(f"there is no term {word.group()!r}. {suggest(word.group(), self.names)}")
        else:
            self.refuse("a term or a number is missing. Write it like 'x1 = x2'.")
        return value

    def name(self) -> tuple[str, list[int]]:
        """Find the longest name that stands next and ends where a name can end."""
        for name, positions in self.spellings:
            if (
                self.rest.startswith(name)
                and self.rest[len(name) : len(name) + 1] in " \t\n=,+-*/)"
            ):
                return name, positions
        return "", []


def _from_numbers(given: Any, size: int) -> np.ndarray:
    """Take statsmodels' forms: a matrix R, or a pair (R, r)."""
    paired = isinstance(given, tuple) and len(given) == 2
    try:
        matrix = np.atleast_2d(np.asarray(given[0] if paired else given, dtype=float))
        target = np.asarray(given[1] if paired else 0, dtype=float).ravel()
        if matrix.shape[1:] == (size,) and matrix.size:
            return np.column_stack([matrix, -np.broadcast_to(target, len(matrix))])
    except (TypeError, ValueError):
        pass
    raise SpatialRegError(
        "Give the restrictions as text such as 'x1 = x2', as a list of such texts, or as a matrix "
        f"with {size} columns in the order of cov_params()."
    )


def read_restrictions(
    given: Any, terms: Sequence[str], responses: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, str]:
    """Give R and r of the hypothesis R b = r, and its statement in words."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts):
        with np.errstate(all="ignore"):
            rows = np.vstack([_Reader(text, terms, responses).restrictions() for text in texts])
        null = ", ".join(text.strip() if "=" in text else f"{text.strip()} = 0" for text in texts)
    else:
        rows = _from_numbers(given, len(terms) * len(responses))
        null = "R b = r"
    if not np.isfinite(rows).all():
        raise SpatialRegError("The numbers in a restriction must be finite.")
    return rows[:, :-1], -rows[:, -1], null
