"""The current format: its records, how they meet the classes in memory, and the migrations."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

from spatialreg.saved import CLASSES, NAMES
from spatialreg.storage import covariance, gmrf, regression, selection, sites
from spatialreg.storage.records import Content, Stored, replace_records

VERSION = 2

RESULTS = ("regression", "selection", "gmrf", "covariance")
RECORDS = {
    record.name: record
    for part in (sites, regression, selection, gmrf, covariance)
    for record in part.RECORDS
}
# For each older format, the step that takes each kind of result to the next format.
MIGRATIONS: dict[int, dict[str, Callable[[Content], None]]] = {
    1: {
        "regression": regression.from_format_1,
        "selection": selection.from_format_1,
        "gmrf": gmrf.from_format_1,
        "covariance": covariance.from_format_1,
    },
}


def to_stored(value: Any) -> Stored:
    """Take from a saved dataclass the fields that its record lists, which must be all of them."""
    name = NAMES[type(value)]
    layout = RECORDS[name].layout() if name in RECORDS else {}
    attributes = {field.name for field in dataclasses.fields(value) if field.init}
    if differing := attributes ^ set(layout.values()):
        raise TypeError(
            f"{type(value).__name__} and the record {name!r} in spatialreg.storage differ in "
            f"{sorted(differing)}. Bring the record up to date."
        )
    return Stored(name, {key: getattr(value, attribute) for key, attribute in layout.items()})


def _from_stored(stored: Stored, fields: dict[str, Any]) -> Any:
    record = RECORDS[stored.name]
    layout = record.layout()
    fields = copy.deepcopy(dict(record.defaults)) | fields
    if differing := fields.keys() ^ layout.keys():
        raise ValueError(f"the record {record.name!r} differs in {sorted(differing)}")
    return CLASSES[record.name](**{layout[key]: value for key, value in fields.items()})


def restore(content: Content, version: int) -> Content:
    """Bring content of any format up to date, and turn its records into their classes."""
    if content.result not in RESULTS:
        raise ValueError("it holds no result")
    for older in range(version, VERSION):
        MIGRATIONS[older][content.result](content)
    return Content(**replace_records(vars(content), _from_stored))
