"""The two steps of a selection, from triangular factors: rank the terms, then cut the ranking."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialreg.errors import SpatialRegError
from spatialreg.saved import saved
from spatialreg.selection import loss
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.full import FullModel
from spatialreg.selection.options import Options
from spatialreg.selection.rule import Rule
from spatialreg.selection.tuning import Errors, LeaveOneOut, best_exponents

# Tuning squares the cross-products of X and Y.
_LARGEST_PRODUCT = 1e140


@saved("selection.exponents")
@dataclass(frozen=True)
class Exponents:
    """The γ and β in force. If they were tuned: the mean squared error, over so many rows."""

    gamma: float
    beta: float
    error: float | None = None
    rows: int = 0


@saved("selection.choice")
@dataclass(frozen=True, eq=False)
class Choice:
    """A ranking of the candidates, and the number `m` of its leading terms that are selected.

    `xi`, `statistic` and `log_p` have an entry for each candidate, in the design's order.
    `leading_xi` and `criterion` have one for each number of terms, from none to all.
    `converged` speaks of the model that decorrelated the data.
    """

    order: np.ndarray
    m: int
    xi: np.ndarray
    statistic: np.ndarray
    leading_xi: np.ndarray
    criterion: np.ndarray
    log_p: np.ndarray | None = None
    exponents: Exponents | None = None
    converged: bool = True

    @property
    def selected(self) -> np.ndarray:
        return self.order[: self.m]


def by_bic(raw: np.ndarray, full: FullModel, candidates: Candidates, options: Options) -> Choice:
    """Rank by partial tests and cut by BIC. The factor `raw`, of the data as given, yields ξ."""
    n = full.rows
    rule = Rule(full, candidates, options)
    effects = rule.effects[None]
    tests = rule.tests(effects)
    orders = candidates.rank(-tests.log_p)
    criterion = rule.criterion(effects, orders)[0]
    return Choice(
        order=orders[0],
        m=int(options.cut(criterion)),
        xi=loss.xi_without_each(raw, candidates, n),
        statistic=tests.statistic[0],
        leading_xi=loss.xi_of_leading(raw, candidates, orders[0], n),
        criterion=criterion,
        log_p=tests.log_p[0],
    )


def by_xi(
    raw: np.ndarray,
    candidates: Candidates,
    options: Options,
    n: int,
    over_rows: Callable[[LeaveOneOut], Errors],
) -> Choice:
    """Follow the paper. `over_rows` sums a cross-validation's errors over all the rows."""
    p = candidates.width
    if np.abs(raw[:, :p]).max() * np.abs(raw[:, p:]).max() > _LARGEST_PRODUCT:
        raise SpatialRegError(
            'The terms and responses are too large for criterion="xi". Change their units.'
        )
    if options.tuned:
        errors = over_rows(LeaveOneOut(raw, candidates, options, n))
        least = float(errors.squares.min() / errors.rows)
        exponents = Exponents(*best_exponents(errors, options), least, errors.rows)
    else:
        gamma, beta = (float(np.median(values)) for values in options.exponents())
        exponents = Exponents(gamma, beta)
    xi = loss.xi_without_each(raw, candidates, n)
    scores = loss.phi(xi, n, exponents.gamma)
    order = candidates.rank(scores)
    leading = loss.xi_of_leading(raw, candidates, order, n)
    criterion = loss.psi(leading, order, n, exponents.beta)
    return Choice(
        order, int(options.cut(criterion)), xi, scores, leading, criterion, None, exponents
    )
