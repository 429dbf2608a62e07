"""The classes that a saved result may hold, under names that never change.

A file names a class by its entry here, never by its module. So modules can move between
releases, and a file cannot ask for any other class. The fields that it holds of each are listed
in `spatialreg.storage`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

C = TypeVar("C", bound=type)

CLASSES: dict[str, type] = {}
NAMES: dict[type, str] = {}


def saved(name: str) -> Callable[[C], C]:
    """Register a result class, or a dataclass that a fit holds."""

    def register(cls: C) -> C:
        CLASSES[name], NAMES[cls] = cls, name
        return cls

    return register
