"""The places of a fit's rows in a saved file."""

from __future__ import annotations

from spatialreg.storage.records import Record

RECORDS = (
    Record(
        "coordinates",
        ("values", "latlon", "names", "source", "crs"),
        defaults={"notes": (), "unit": None, "outlines": None},
    ),
    Record(
        "outlines",
        (
            "vertices",
            "ring_starts",
            "polygon_starts",
            "shape_starts",
            "shape_of_row",
            "degrees",
            "crs",
        ),
    ),
)
