"""What a careful reader of a selection must know, beyond the notes of its refit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spatialreg.errors import listing, plural
from spatialreg.regression.fitted import Fitted
from spatialreg.selection.findings import Findings
from spatialreg.selection.full import FullModel

# A gap in BIC is about twice the logarithm of the odds between two models.
CLOSE = 2.0
NOT_CONVERGED = (
    "The fit with all the candidates did not converge, so the data may be poorly decorrelated and "
    "the selection wrong. Try fewer candidates, or another model of dependence."
)
_IGNORES_SELECTION = (
    "The refit's standard errors and p-values, which conf_int() and tidy() give, ignore the "
    "selection, so they overstate the evidence."
)
_INSTEAD = "bootstrap().conf_int() gives intervals that repeat the selection."
_NOTHING = "No candidate was selected: none improves the fit enough to pay its penalty."
_ABSORBED = (
    " That does not show that they have no effect. A candidate that varies smoothly is hard to "
    "tell from the spatial term, which then accounts for it, and for the R-squared."
)
_XI_DEPENDS = (
    'criterion="xi" depends on the units of the columns and on the order of the terms, and it '
    'always selects at least one. The default, criterion="bic", does none of this.'
)


def obstacle(full: FullModel | None) -> str:
    """Say why there are no intervals that allow for the selection, or nothing if there are."""
    if full is None:
        return f'selective() does not apply to criterion="xi". {_INSTEAD}'
    if full.stated is not None and not (full.stated.matrix.diagonal() > 0).all():
        return (
            "selective() is not available, because cov_type gave the model with all the "
            f"candidates a variance that is not positive. {_INSTEAD}"
        )
    return ""


def notes(findings: Findings, refit: Fitted, obstacle: str) -> Iterator[str]:
    """Give the notes. `obstacle` says why ``selective()`` does not apply."""
    candidates = findings.candidates
    options = findings.options
    if not findings.choice.converged:
        yield NOT_CONVERGED
    if candidates.required.any():
        yield (
            "An interaction outside select() keeps its main effects, so these could not be "
            f"dropped: {listing(findings.names(np.flatnonzero(candidates.required)))}."
        )
    if options.m is None and findings.m == 0:
        yield _NOTHING + _ABSORBED if refit.dependence.spatial else _NOTHING
    elif options.m is None and options.least < findings.m == len(candidates):
        yield "Every candidate was selected."
    yield from _on_bic(findings, refit.nobs) if options.by_tests else _on_xi(findings, refit.nobs)
    robust = refit.setting.robust
    if robust is not None and not options.heeds(robust):
        yield (
            "cov_type changes only the standard errors, and not the choice, which takes the "
            "variances as equal and the model of dependence as right."
        )
    if refit.setting.sites.panel is not None and not (robust and robust.groups):
        yield (
            "The choice takes the periods as independent, so it may mistake serial dependence for "
            'evidence. Pass cov_type="panel".'
        )
    if findings.m or candidates.outside:
        yield f"{_IGNORES_SELECTION} {obstacle or 'Quote selective(), which allows for it.'}"


def _on_bic(findings: Findings, n: int) -> Iterator[str]:
    width = findings.candidates.width
    if 2 * width > n:
        yield (
            f"The full model has {plural(width, 'column')} for only {plural(n, 'row')}. The "
            "ranking is then noisy, and BIC tends to select too many terms."
        )
    gap, change = findings.runner_up()
    if gap < CLOSE:
        yield f"The choice is close: BIC is only {gap:.2f} higher {change}."


def _on_xi(findings: Findings, n: int) -> Iterator[str]:
    yield _XI_DEPENDS
    exponents = findings.choice.exponents
    if exponents is not None and 0 < exponents.rows < n:
        yield (
            f"Tuning could not leave out {plural(n - exponents.rows, 'row')}, as the terms are "
            "collinear without such a row. The only row of a level is one."
        )
