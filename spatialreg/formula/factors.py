"""The functions of formulas that make factors and choose their contrasts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from spatialreg import limits
from spatialreg.errors import (
    SpatialRegError,
    check_choice,
    check_flag,
    check_integer,
    listing,
    rows_named,
)
from spatialreg.formula.contrasts import NAMES, Contrast, spelled_level
from spatialreg.formula.transforms import Site
from spatialreg.formula.values import Labels, as_labels, as_number, flatten


def factor(
    site: Site, x: Any, levels: Any = None, labels: Any = None, ordered: Any = False
) -> Labels:
    """Make a factor. As in R, `labels` rename the `levels`, and equal labels merge theirs."""
    if check_flag("ordered", ordered):
        return ordered_factor(site, x, levels, labels)
    found = _in_order(site, replace(as_labels(x, site.source, site.rows), declared=True), levels)
    if labels is None:
        return found
    old = (
        site.learn("levels", lambda: list(found.levels), "Give levels=")
        if levels is None
        else levels
    )
    old = [spelled_level(level, found.levels) for level in flatten([old])]
    new = flatten([labels])
    if len(new) != len(old):
        raise SpatialRegError(f"{site.source} needs one label for each of {listing(old)}.")
    cells = np.array(new, dtype=object)[_in_order(site, found, old).positions(old)]
    return replace(as_labels(cells, found.name, site.rows), declared=True).ordered(new)


def ordered_factor(site: Site, x: Any, levels: Any = None, labels: Any = None) -> Labels:
    """Make a factor with polynomial contrasts."""
    return replace(factor(site, x, levels, labels), contrast=Contrast("poly"))


def as_character(site: Site, x: Any) -> Labels:
    """Make a factor whose levels are sorted as text, so that 10 comes before 2."""
    found = factor(site, x)
    return found.ordered(sorted(found.levels, key=str))


def interaction(site: Site, *factors: Any, sep: Any = ".", drop: Any = False) -> Labels:
    """Cross factors, the first varying fastest. Combinations that do not occur are no levels."""
    parts = [factor(site, x) for x in factors]
    if not parts:
        raise SpatialRegError(f"{site.source} needs the factors to cross, as in interaction(a, b).")
    found, codes = np.unique([part.codes for part in parts[::-1]], axis=1, return_inverse=True)
    levels = tuple(
        str(sep).join(str(part.levels[code]) for part, code in zip(parts, cell, strict=True))
        for cell in found[::-1].T
    )
    if len(set(levels)) < len(levels):
        raise SpatialRegError(f"In {site.source}, two combinations get one name. Add sep=':'.")
    return Labels(codes.ravel(), levels, site.source, site.rows)


def cut(
    site: Site,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
) -> Labels | np.ndarray:
    """Make a factor of intervals, named as in R. A value outside them all is an error."""
    x = site.column(x)
    edges = _edges(site, x, breaks)
    right = check_flag("right", right)
    closed = check_flag("include.lowest", include_lowest)
    codes = np.searchsorted(edges, x, "left" if right else "right") - 1
    if closed:
        codes[x == edges[0]] = 0
        codes[x == edges[-1]] = len(edges) - 2
    outside = (codes < 0) | (codes > len(edges) - 2)
    if outside.any():
        raise SpatialRegError(
            f"{site.source} has no interval for {x[outside][0]:g}, in "
            f"{rows_named(site.rows[outside])}. Widen the breaks, as with -Inf and Inf, or add "
            "include.lowest=TRUE for a value on the outer break."
        )
    if labels is False:
        return codes + 1
    names = _interval_names(edges, right, closed) if labels is None else labels
    return factor(site, codes, list(range(len(edges) - 1)), names)


def _edges(site: Site, x: np.ndarray, breaks: Any) -> np.ndarray:
    """Sort the breaks. A count cuts the training range evenly, and widens it by a thousandth."""
    if not isinstance(breaks, list):
        count = check_integer(f"The number of intervals in {site.source}", breaks, 2)
        limits.check(f"levels of {site.source}", count, limits.DESIGN_COLUMNS, "Ask for fewer.")
        low, high = site.learn("range", lambda: [x.min(), x.max()], "Give the breaks")
        margin = (high - low) / 1000
        breaks = [low - margin, *np.linspace(low, high, count + 1)[1:-1], high + margin]
    numbers = [as_number(item) for item in flatten(breaks)]
    edges = np.sort([number for number in numbers if not np.ndim(number)])
    if len(edges) < max(2, len(numbers)) or not (edges[1:] > edges[:-1]).all():
        raise SpatialRegError(f"The breaks of {site.source} must be two or more distinct numbers.")
    return edges


def _interval_names(edges: np.ndarray, right: bool, closed: bool) -> list[str]:
    """Write the edges with three digits, or as many more as tell them apart."""
    for digits in range(3, 18):
        ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]
    if closed:
        names[0] = f"[{names[0][1:]}"
        names[-1] = f"{names[-1][:-1]}]"
    return names


def _in_order(site: Site, labels: Labels, levels: Any) -> Labels:
    if levels is None:
        return labels
    levels = [spelled_level(level, labels.levels) for level in flatten([levels])]
    outside = labels.positions(levels) < 0
    if outside.any():
        raise SpatialRegError(
            f"{site.source} meets {listing(dict.fromkeys(labels.cells()[outside]))} in "
            f"{rows_named(site.rows[outside])}. Add that to levels=, or leave out those rows."
        )
    return labels.ordered(levels)


def contrasted(
    site: Site, x: Any, contrasts: Any = None, levels: Any = None, how_many: Any = None
) -> Labels:
    """R's ``C(x, contr, how.many)`` and patsy's ``C(x, contrast, levels)`` in one."""
    if type(levels) is int and how_many is None:
        how_many = levels
        levels = None
    if isinstance(contrasts, str):
        contrasts = Contrast(NAMES[check_choice("contrasts", contrasts, list(NAMES))])
    if not isinstance(contrasts, Contrast | list | None):
        raise SpatialRegError(f"In {site.source}: give contrasts such as contr.sum, or a matrix.")
    if how_many is not None:
        count = check_integer(f"how.many in {site.source}", how_many, 1)
        if isinstance(contrasts, list):
            contrasts = [flatten([row])[:count] for row in contrasts]
        else:
            contrasts = replace(contrasts or Contrast(), columns=count)
    return replace(factor(site, x, levels), contrast=contrasts)


def _one_level(site: Site, level: Any) -> Any:
    if not isinstance(level, str | int | float | None):
        raise SpatialRegError(f"In {site.source}: the baseline must be one level, such as 'b'.")
    return level


def relevel(site: Site, x: Any, ref: Any) -> Labels:
    """Name the baseline. Among levels that are words, a number counts from 1."""
    found = factor(site, x)
    words = all(isinstance(level, str) and not level.isdigit() for level in found.levels)
    if type(ref) is int and words:
        levels = site.learn("levels", lambda: list(found.levels), "Name the level")
        ref = levels[ref - 1] if 1 <= ref <= len(levels) else ref
    return replace(found, reference=_one_level(site, ref))


def contrast(kind: str) -> Callable[..., Contrast]:
    """Make the function that formulas call as ``contr.sum`` or ``Sum``, and so on."""

    def with_base(
        site: Site, first: Any = None, base: Any = None, reference: Any = None, n: Any = None
    ) -> Contrast:
        """One argument is the baseline's name. R's full form counts: n levels, and the base-th."""
        if type(first) is int and base is not None:
            n = first
        elif first is not None:
            base = first
        level = _one_level(site, reference if base is None else base)
        return replace(with_count(site, n), base=level)

    def with_count(site: Site, n: Any = None) -> Contrast:
        return Contrast(kind, levels=None if n is None else check_integer(site.source, n, 2))

    return with_base if kind in ("treatment", "SAS") else with_count
