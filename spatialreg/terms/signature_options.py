"""The options of a ``sig`` term."""

from __future__ import annotations

from dataclasses import dataclass

from spatialreg.errors import (
    SpatialRegError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    is_auto,
)
from spatialreg.terms.training import Training

_OPTIONS = ("m", "max_m", "ridge", "time", "basepoint", "criterion")


@dataclass(frozen=True)
class SignatureOptions:
    """The options of one term. None leaves the choice to the data, or omits the time channel."""

    m: int | None
    max_m: int | None
    ridge: float | None
    time: str | None
    basepoint: bool
    criterion: str


def read_options(training: Training) -> SignatureOptions:
    """Check the options written inside ``sig(...)``."""
    given = training.options(_OPTIONS)
    m, max_m = (
        None if is_auto(given.get(key)) else check_integer(key, given[key]) for key in _OPTIONS[:2]
    )
    if m is not None and max_m is not None and m > max_m:
        raise SpatialRegError(f"m={m} is above max_m={max_m}. With a fixed m, leave max_m out.")
    time = given.get("time", True)
    if isinstance(time, bool):
        time = "elapsed" if time else None
    return SignatureOptions(
        m,
        max_m,
        None if is_auto(given.get("ridge")) else check_number("ridge", given["ridge"]),
        None if time is None else check_choice("time", time, ("elapsed", "clock")),
        check_flag("basepoint", given.get("basepoint", True)),
        check_choice("criterion", given.get("criterion", "evidence"), ("evidence", "cv")),
    )
