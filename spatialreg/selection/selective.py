"""Inference on the full model's coefficients, given that their terms were selected.

An estimate b_j is independent of b − V[:, j] b_j / V[j, j]. Given that remainder, the data lie on a
line, and the rule selects the term on a part of it. The t statistic is truncated to that part.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialreg.likelihood import least_squares
from spatialreg.results.inference import critical_value
from spatialreg.selection.candidates import Candidates
from spatialreg.selection.full import FullModel
from spatialreg.selection.rule import Rule
from spatialreg.selection.truncated import Truncated

# The values of t at which the rule is tried, before each change is located by bisection.
_AROUND_ZERO = np.array([0.8, 1.5, 2.1, 2.7, 3.4, 4.4, 6.5])
_AROUND_STATISTIC = np.array([-1.5, 1.5])
_PRECISION = 0.01
_MOST_BISECTIONS = 50
_USUAL_ALPHA = 0.05

# Whether each of some coefficients, by position, has its term selected at a value of its t.
Selects = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Selective:
    """Some coefficients of the full model, with the law of each one's t, given the selection."""

    columns: np.ndarray
    responses: np.ndarray
    estimate: np.ndarray
    std_error: np.ndarray
    law: Truncated

    def tidy(self, columns: Sequence[str], responses: Sequence[str], alpha: float) -> pd.DataFrame:
        """Tabulate as ``tidy()`` does, given the names of the full model's columns."""
        low, high = self.law.limits(alpha)
        table = {
            "response": [responses[i] for i in self.responses],
            "term": [columns[i] for i in self.columns],
            "estimate": self.estimate,
            "std_error": self.std_error,
            "statistic": self.law.statistic,
            "p_value": self.law.p_value(),
            "conf_low": low * self.std_error,
            "conf_high": high * self.std_error,
        }
        return pd.DataFrame(table)


def condition(full: FullModel, candidates: Candidates, rule: Rule, shown: np.ndarray) -> Selective:
    """Find the laws for the design's columns `shown`, for one response after another."""
    solution = least_squares.solve(full.factor, candidates.width)
    p, q = solution.coefficients.shape
    columns = np.tile(shown, q)
    responses = np.repeat(np.arange(q), len(shown))
    covariances, df = _covariances(full, solution, columns, responses)
    std_error = np.sqrt(covariances[np.arange(len(columns)), columns, responses])
    estimate = solution.coefficients[columns, responses]
    statistic = estimate / std_error
    slopes = rule.as_effects(covariances / std_error[:, None, None])
    term_of = np.full(p, -1)
    term_of[rule.columns] = rule.terms
    terms = term_of[columns]

    def selects(which: np.ndarray, t: np.ndarray) -> np.ndarray:
        selected = np.ones(len(which), dtype=bool)
        free = (terms[which] >= 0) & (t != statistic[which])
        moved = which[free]
        effects = rule.effects + (t[free] - statistic[moved])[:, None, None] * slopes[moved]
        selected[free] = rule.selects(effects, terms[moved])
        return selected

    law = Truncated(statistic, df, *_cells(selects, statistic))
    return Selective(columns, responses, estimate, std_error, law)


def _covariances(
    full: FullModel,
    solution: least_squares.LeastSquares,
    columns: np.ndarray,
    responses: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each coefficient's covariance with all of them, and the degrees of freedom of its variance.

    Where there are several accounts of it, the one with the widest interval is taken.
    """
    p, q = solution.coefficients.shape
    residual_df = full.rows - p
    accounts = []
    if full.stated is None:
        within = solution.root[columns] @ solution.root.T
        between = solution.residual[responses] / residual_df
        accounts.append((within[:, :, None] * between[:, None], np.full(len(columns), residual_df)))
    for given in filter(None, (full.stated, *full.sandwiches)):
        rows = given.matrix[responses * p + columns].reshape(-1, q, p).transpose(0, 2, 1)
        accounts.append((rows, np.minimum(given.df[columns, responses], residual_df)))
    covariances, df = (np.array(part, dtype=float) for part in zip(*accounts, strict=True))
    each = np.arange(len(columns))
    widths = covariances[:, each, columns, responses] * critical_value(_USUAL_ALPHA, df) ** 2
    widest = np.argmax(widths, axis=0)
    return covariances[widest, each], df[widest, each]


def _cells(selects: Selects, statistic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each line where the choice changes, and at the statistic. Tell which cells select."""
    count = len(statistic)
    beyond = 2 * np.abs(statistic[:, None]) + 2 * _AROUND_ZERO[-1]
    fixed = np.tile(np.concatenate([-_AROUND_ZERO, [0], _AROUND_ZERO]), (count, 1))
    near = statistic[:, None] + np.append(_AROUND_STATISTIC, 0)
    nodes = np.sort(np.hstack([-beyond, fixed, near, beyond]), axis=1)
    which = np.repeat(np.arange(count), nodes.shape[1])
    selected = selects(which, nodes.ravel()).reshape(nodes.shape)

    line, place = np.nonzero(selected[:, :-1] != selected[:, 1:])
    changes = np.full((count, nodes.shape[1] - 1), np.inf)
    ends = (nodes[line, place], nodes[line, place + 1])
    changes[line, place] = _bisect(selects, line, *ends, selected[line, place], statistic[line])
    changes = np.sort(changes, axis=1)[:, : np.bincount(line, minlength=1).max()]
    infinite = np.full((count, 1), np.inf)
    edges = np.sort(np.hstack([-infinite, changes, statistic[:, None], infinite]), axis=1)
    passed = (changes[:, None, :] <= edges[:, :-1, None]).sum(axis=2)
    return edges, selected[:, :1] ^ (passed % 2 == 1)


def _bisect(
    selects: Selects,
    line: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    selected_at_low: np.ndarray,
    statistic: np.ndarray,
) -> np.ndarray:
    """Locate the change in each bracket. One that lies close to the statistic matters most."""
    for _ in range(_MOST_BISECTIONS):
        middle = (low + high) / 2
        wide = np.flatnonzero(high - low > _PRECISION * np.minimum(np.abs(middle - statistic), 2))
        if not len(wide):
            break
        as_low = selects(line[wide], middle[wide]) == selected_at_low[wide]
        low[wide[as_low]] = middle[wide[as_low]]
        high[wide[~as_low]] = middle[wide[~as_low]]
    return (low + high) / 2
