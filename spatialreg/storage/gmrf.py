"""A lattice field in a saved file."""

from __future__ import annotations

from spatialreg.storage.records import Content, Record

_NEIGHBOURHOOD = {"hood": "neighbourhood"}

RECORDS = (
    Record("gmrf.fit", ("response", "axes", "beta", "beta_cov", "estimate", "law", "notes")),
    Record("gmrf.axis", ("name", "size", "origin", "step", "dates", "edge", "labels")),
    Record(
        "gmrf.estimate",
        (
            *("hood", "theta", "cov", "sigma2", "variance", "cells", "candidates", "zeros"),
            *("capped", "converged", "llf"),
        ),
        attributes=_NEIGHBOURHOOD,
    ),
    Record(
        "gmrf.candidates",
        ("m", "dim", "radius", "contrast", "criterion", "cells", "constant", "rule"),
    ),
    Record(
        "gmrf.law",
        ("hood", "theta", "sigma2", "shape", "torus", "epsilon"),
        attributes=_NEIGHBOURHOOD,
    ),
    Record("gmrf.neighbourhood", ("offsets", "sizes", "parameter", "order")),
)


def from_format_1(content: Content) -> None:
    """Record how far the kriging of the first release reached."""
    content.settings |= {"gmrf.negligible_correlation": 0.005, "gmrf.kriging_work": 5e9}
