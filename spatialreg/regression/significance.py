"""Tests of whole terms, and of one fit against another."""

from __future__ import annotations

import numpy as np
from scipy import special

from spatialreg.dependence.columns import as_dense
from spatialreg.errors import SpatialRegError
from spatialreg.likelihood.posterior import Posterior
from spatialreg.regression.estimation import Part
from spatialreg.regression.fitted import Fitted, ratio_test
from spatialreg.results.inference import Test
from spatialreg.terms import PenalizedTerm

# A richer term is tried on at most this many rows, where that is cheap.
_SCORE_TEST_ROWS = 3_000


def term_test(fitted: Fitted, part: Part) -> tuple[float, float]:
    """Test a penalised term against leaving it out: the statistic, and its p-value.

    The statistic is the likelihood ratio of its k variances, plus the χ² of its free columns in the
    fit without them. A variance of zero is on an edge, so each counts with probability ½.
    """
    if part.choice is not None:
        return part.choice.statistic, _mixture_tail(part.choice.statistic, 1, 0)
    fit = fitted.fit
    others = [other for other in fitted.parts if other is not part]
    likelihood = fitted.posterior.likelihood
    best, problem = fitted.refit(likelihood, others)
    statistic = 2 * (fit.llf - best.value)
    statistic = statistic if statistic > 1e-5 else 0.0
    free = np.flatnonzero(np.isin(fitted.setting.columns, part.term.free_names))
    q = len(fit.sigma)
    if len(free):
        posterior = Posterior(likelihood, problem, problem.by_block(best.ridges), best.theta)
        slopes = posterior.coefficients[posterior.fixed][free]
        errors = fitted.dependence.error_moments(best.theta, best.residual, q)
        explained = slopes.T @ np.linalg.solve(posterior.unscaled[np.ix_(free, free)], slopes)
        # Bartlett's χ² for Wilks's Λ.
        wilks = np.linalg.slogdet(errors + explained)[1] - np.linalg.slogdet(errors)[1]
        residual_df = fitted.nobs - posterior.total_edf
        statistic += max(residual_df - (q - len(free) + 1) / 2, 1.0) * wilks
    return float(statistic), _mixture_tail(statistic, len(part.blocks), len(free) * q)


def _mixture_tail(statistic: float, variances: int, free: int) -> float:
    if statistic <= 0:
        return 1.0
    counts = np.arange(0 if free else 1, variances + 1)
    tails = special.chdtrc(counts + free, statistic)
    return float(special.binom(variances, counts) @ tails / 2**variances)


def richer_term(fitted: Fitted, part: Part) -> tuple[PenalizedTerm, float] | None:
    """Give the term's richer alternative, with the p-value of a score test for adding it."""
    if fitted.nobs > _SCORE_TEST_ROWS:
        return None
    try:
        richer = part.term.alternative()
    except SpatialRegError:
        return None
    if richer is None:
        return None
    posterior = fitted.posterior
    errors = posterior.whiten(fitted.predictor("trend").errors)
    errors = errors @ np.linalg.inv(np.linalg.cholesky(fitted.fit.sigma)).T
    tails = []
    for block in richer.blocks():
        white = posterior.whiten(as_dense(block.columns))
        information = white.T @ (white - posterior.project(white))
        mean = np.trace(information)
        if mean > 1e-8 * (white**2).sum():
            # The score is a sum of squares, matched by a scaled χ² with its first two moments.
            scale = (information**2).sum() / mean
            score = ((white.T @ errors) ** 2).sum()
            tails.append(special.chdtrc(errors.shape[1] * mean / scale, score / scale))
    return (richer, min(1.0, len(tails) * min(tails))) if tails else None


def nested_test(one: Fitted, other: Fitted) -> Test:
    """The likelihood ratio of two fits to the same rows, one of which must hold the other."""
    small, large = sorted([one, other], key=lambda fitted: fitted.parameters)
    if problem := _not_nested(small, large):
        raise SpatialRegError(
            f"lr_test() needs one fit to be a special case of the other, and {problem}. "
            "Compare such fits by spatialreg.compare, or by cross_validate()."
        )
    null = f'{small.setting.design.formula.text} (spatial="{small.dependence.name}") is enough'
    return ratio_test(large.llf - small.llf, large.parameters - small.parameters, null)


def _not_nested(small: Fitted, large: Fitted) -> str:
    if small.parameters == large.parameters:
        return "these have as many parameters as each other"
    inner = small.setting
    outer = large.setting
    if not inner.design.index.equals(outer.design.index):
        return "their rows are not in the same order"
    if not {term.label for term in inner.terms} <= {term.label for term in outer.terms}:
        return "the smaller has a penalised term that the larger lacks"
    if not np.array_equal(_case_weights(small), _case_weights(large)):
        return "their case weights differ"
    both = inner.uses_weights and outer.uses_weights
    if both and abs(inner.space.weights - outer.space.weights).max() > 1e-12:
        return "their spatial weights differ"
    wanted = np.hstack([inner.x, inner.offset - outer.offset + np.zeros((small.nobs, 1))])
    if not set(small.fit.theta) <= set(large.fit.theta):
        # An error model is a Durbin model whose lagged terms share a common factor.
        if not (set(small.fit.theta) == {"lambda"} and "rho" in large.fit.theta):
            return f'spatial="{large.dependence.name}" does not hold "{small.dependence.name}"'
        wanted = np.hstack([wanted, inner.space.weights @ wanted])
    left = wanted - outer.x @ np.linalg.lstsq(outer.x, wanted, rcond=None)[0]
    if (np.linalg.norm(left, axis=0) > 1e-7 * np.linalg.norm(wanted, axis=0)).any():
        return "the larger does not span the terms that the smaller needs"
    return ""


def _case_weights(fitted: Fitted) -> np.ndarray:
    weights = fitted.dependence.errors.case_weights
    return np.ones(fitted.nobs) if weights is None else weights / weights.max()
