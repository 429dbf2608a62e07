"""The terms in which a schema is written, and the content of a file apart from any class."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Record:
    """What a file holds of the dataclass that is marked ``@saved(name)``.

    Attributes
    ----------
    name : str
        The record's name in a file.
    fields : tuple of str
        The fields that every file has.
    defaults : mapping
        Further fields, each with the value that it takes in a file that lacks it.
    attributes : mapping
        The attribute behind each field whose name in the class is not its name in the file.
    """

    name: str
    fields: tuple[str, ...]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    attributes: Mapping[str, str] = field(default_factory=dict)

    def layout(self) -> dict[str, str]:
        """Map each field of the file to its attribute in memory."""
        return {name: self.attributes.get(name, name) for name in (*self.fields, *self.defaults)}


@dataclass(eq=False)
class Stored:
    """One record as it stands in a file. A migration may change its name and its fields."""

    name: str
    fields: dict[str, Any]


@dataclass(eq=False)
class Content:
    """All that a file holds: the kind of `result`, the parts of its call, and its `fit`.

    `needs` names the user's own functions, which are not saved, and `witness` holds some of their
    values, by which they are recognised when they are given again.
    """

    result: str
    formula: str | None
    table: pd.DataFrame | None
    options: dict[str, Any]
    context: dict[str, Any]
    arrays: dict[str, Any]
    settings: dict[str, Any]
    fit: Any
    needs: tuple[str, ...] = ()
    witness: Any = None

    def records(self, name: str) -> list[Stored]:
        """Find the records of one name at any depth, for a migration to change in place."""
        found: list[Stored] = []

        def visit(record: Stored, _: dict[str, Any]) -> None:
            if record.name == name:
                found.append(record)

        replace_records([self.options, self.context, self.arrays, self.fit], visit)
        return found


def replace_records(value: Any, replace: Callable[[Stored, dict[str, Any]], Any]) -> Any:
    """Copy nested values, innermost first, with ``replace(record, fields)`` for each record."""
    if isinstance(value, Stored):
        return replace(value, replace_records(value.fields, replace))
    if type(value) is dict:
        return {key: replace_records(item, replace) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(replace_records(item, replace) for item in value)
    return value
