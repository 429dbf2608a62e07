"""Sizes past which an input is refused, before memory is allocated. See docs/limits.md."""

from __future__ import annotations

from spatialreg.errors import SpatialRegError

FORMULA_CHARACTERS = 50_000
FORMULA_NESTING = 50
FORMULA_TERMS = 2_000
INTERACTION_ORDER = 8
FORMULA_EXPANSION_STEPS = 200_000
POLYNOMIAL_DEGREE = 25
SPLINE_COLUMNS = 500
DESIGN_COLUMNS = 5_000
ARRAY_VALUES = 1_000_000_000
SIGNATURE_ORDER = 20
SIGNATURE_TERMS = 1_000_000
SIGNATURE_FIT_TERMS = 50_000
NEIGHBOUR_LINKS = 100_000_000
LATTICE_CELLS = 100_000_000
LATTICE_ORDER = 100
LATTICE_NEIGHBOURS = 2_000
COVARIANCE_POINTS = 10_000
OWN_TIME_FUNCTIONS = 50
GEOMETRY_VERTICES = 50_000_000
FILE_VALUES = 200_000_000
UNPACKED_BYTES = 2_000_000_000
SAVED_BYTES = 32_000_000_000


def check(what: str, size: float, limit: int, advice: str) -> None:
    """Refuse a size above its limit, with the count and what to do."""
    if size > limit:
        shown = f"{int(size):,}" if size < 1e18 else "more than 1e18"
        raise SpatialRegError(f"Too many {what}: {shown}, and the limit is {limit:,}. {advice}")
