"""From a formula and a table to aligned matrices. The only code that touches formulaic.

`syntax` reads the text, `terms` expands it, `specials` declares the special terms and `parsing`
finds them. `interpreter` evaluates expressions, `coding` lays out their columns, and `design` ties
them to the rows.
"""

from spatialreg.formula.coding import Term
from spatialreg.formula.design import Design, build_design
from spatialreg.formula.parsing import Formula, Special, parse

__all__ = ["Design", "Formula", "Special", "Term", "build_design", "parse"]
