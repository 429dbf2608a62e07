"""The names of coefficients as words, for headlines and figures."""

from __future__ import annotations

import re

_CALL = re.compile(r"(\w+)\((.*)\)")
_LEVEL = re.compile(r"(.+?)\[(?:T\.)?(.*)\]")
# Functions that code a variable, and leave what it measures as it is.
_CODINGS = {"C", "factor", "ordered", "relevel", "Q", "scale", "center", "standardize"}
_BASES = {"poly", "bs", "ns", "cr", "cc"}


def _split(text: str, separator: str) -> list[str]:
    """Split at each separator that stands outside brackets and backticks."""
    parts = [""]
    depth = 0
    quoted = False
    for character in text:
        quoted ^= character == "`"
        if not quoted:
            depth += (character in "([") - (character in ")]")
        if character == separator and not depth and not quoted:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _factor(text: str, levels: bool) -> str:
    if text.startswith("`") and text.endswith("`"):
        return text.strip("`")
    if found := _LEVEL.fullmatch(text):
        name = _factor(found[1], levels)
        if not levels:
            return name
        return f"{name}, part {found[2]}" if text.split("(")[0] in _BASES else f"{name} {found[2]}"
    call = _CALL.fullmatch(text)
    if call and call[1] == "W":
        return f"the neighbours' {in_words(call[2], levels)}"
    if call and call[1] in _CODINGS | _BASES:
        return _factor(_split(call[2], ",")[0].strip("\"'"), levels)
    return (call[2] if call and call[1] == "I" else text).replace("`", "")


def in_words(column: str, levels: bool = True) -> str:
    """Write ``C(year)[T.1998]:x`` as 'year 1998 × x', or without `levels` as 'year × x'."""
    return " × ".join(_factor(part, levels) for part in _split(column, ":"))
