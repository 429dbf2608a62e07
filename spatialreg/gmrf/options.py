"""The options of ``gmrf(...)``, checked."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from spatialreg import limits
from spatialreg.errors import (
    SpatialRegError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    is_auto,
    suggest,
)

LAWS = ("auto", "ar1", "matern", "markov")


@dataclass(frozen=True)
class Options:
    """How to fit. `m` and `max_m` are None where they are left to the data.

    On a torus the `law` is always "markov", since no other wraps round.
    """

    m: int | None = None
    max_m: int | None = None
    isotropic: bool = False
    torus: bool = False
    criterion: str = "slope"
    penalty: float | None = None
    bound: float | None = None
    law: str = "auto"

    @property
    def by_likelihood(self) -> bool:
        return self.criterion != "slope"


NAMES = tuple(field.name for field in fields(Options))


def read_options(given: dict[str, Any]) -> Options:
    """Check the options that the user gave."""
    for name in given.keys() - set(NAMES):
        known = [*NAMES, "demean", "replicate_axis"]
        raise SpatialRegError(f"GMRF has no option {name!r}. {suggest(name, known)}")
    penalty = given.get("penalty")
    bound = given.get("bound")
    if penalty is not None and not (isinstance(penalty, int | float) and penalty == 0):
        penalty = check_number("penalty", penalty)
    torus = check_flag("torus", given.get("torus", False))
    law = "auto" if is_auto(given.get("law")) else check_choice("law", given["law"], LAWS)
    if torus and law not in ("auto", "markov"):
        raise SpatialRegError(f"law={law!r} does not wrap round. Leave it out, or set torus=False.")
    options = Options(
        _order("m", given.get("m")),
        _order("max_m", given.get("max_m")),
        check_flag("isotropic", given.get("isotropic", False)),
        torus,
        check_choice("criterion", given.get("criterion", "slope"), ("slope", "aic", "bic")),
        None if penalty is None else float(penalty),
        None if bound is None else check_number("bound", bound, 1.0),
        "markov" if torus else law,
    )
    _check_combination(options)
    return options


def _order(name: str, value: Any) -> int | None:
    if is_auto(value):
        return None
    order = check_integer(name, value)
    advice = f"Lower {name}; the default, 20, is seldom reached."
    limits.check("rings of neighbours", order, limits.LATTICE_ORDER, advice)
    return order


def _check_combination(options: Options) -> None:
    if options.m is not None and options.max_m is not None and options.m > options.max_m:
        raise SpatialRegError(f"m={options.m} is above max_m={options.max_m}. Leave max_m out.")
    if options.m is not None and options.penalty is not None:
        raise SpatialRegError("penalty= serves to choose m. Leave it out, or write m=auto.")
    if not options.by_likelihood:
        return
    if not options.torus:
        raise SpatialRegError(
            f"criterion={options.criterion!r} needs the exact likelihood, which exists only on a "
            "torus. Set torus=True if the field wraps round, or use criterion='slope'."
        )
    for name in ("penalty", "bound"):
        if getattr(options, name) is not None:
            raise SpatialRegError(
                f"{name}= belongs to conditional least squares, and does not go with "
                f"criterion={options.criterion!r}. Leave one of them out."
            )
