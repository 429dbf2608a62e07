"""A lattice field in a saved file."""

from __future__ import annotations

import numpy as np

from spatialreg.storage.records import Content, Record

_NEIGHBOURHOOD = {"hood": "neighbourhood"}

RECORDS = (
    Record(
        "gmrf.fit",
        ("response", "axes", "beta", "beta_cov", "estimate", "law", "notes"),
        {"variances": np.zeros(0)},
    ),
    Record(
        "gmrf.axis", ("name", "size", "origin", "step", "dates", "edge", "labels"), {"order": None}
    ),
    Record("gmrf.mixture", ("orientation", "draws", "markov", "markov_weight")),
    Record("gmrf.draws", ("family", "weights", "variances", "nuggets", "parameters")),
    Record("gmrf.orientation", ("shape", "order", "signs")),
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
    """Record the only law of the first release, and how far its kriging reached."""
    if content.formula is None:
        content.options["law"] = "markov"
    else:
        content.settings["gmrf.law"] = "markov"
    content.settings |= {"gmrf.negligible_correlation": 0.005, "gmrf.kriging_work": 5e9}
