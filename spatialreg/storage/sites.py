"""The places of a fit's rows in a saved file."""

from __future__ import annotations

from spatialreg.storage.records import Record

RECORDS = (Record("coordinates", ("values", "latlon", "names", "source", "crs")),)
