"""From a setting and its responses to the estimates and their covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from spatialreg.dependence.base import Optimum, Parameters, gaussian
from spatialreg.dependence.composed import Dependence
from spatialreg.errors import SpatialRegError
from spatialreg.likelihood import least_squares
from spatialreg.likelihood.posterior import Posterior
from spatialreg.likelihood.precision import Precision
from spatialreg.likelihood.problem import Likelihood
from spatialreg.likelihood.search import Choice, chosen_blocks, search
from spatialreg.likelihood.variances import VarianceScore
from spatialreg.regression.influence import Influence, RowInfluence
from spatialreg.regression.setting import Setting
from spatialreg.saved import saved
from spatialreg.spatial.space import Space
from spatialreg.terms import Block, PenalizedTerm


@saved("regression.fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """The estimates of a regression.

    Attributes
    ----------
    estimate, cov, df
        The coefficients of the fixed columns, with any R below them; their covariance, one response
        after another; and the degrees of freedom of their t tests.
    llf, reml
        The likelihood that was maximised, and whether it is the restricted one.
    theta, theta_cov, theta_sandwich
        The parameters of the dependence, their covariance under the model, and any robust one.
    choices, ridges
        The choice of each term that has candidates, and the κ of each block of the other terms.
    """

    estimate: np.ndarray
    cov: np.ndarray
    df: float | np.ndarray
    sigma: np.ndarray
    llf: float
    theta: Parameters = field(default_factory=dict)
    theta_cov: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    choices: tuple[Choice, ...] = ()
    converged: bool = True
    reml: bool = False
    ridges: tuple[float, ...] = ()
    theta_sandwich: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Part:
    """A penalised term as it was fitted: its order, its blocks, and their numbers among all."""

    term: PenalizedTerm
    choice: Choice | None
    blocks: list[Block]
    numbers: range

    @property
    def m(self) -> int | None:
        return None if self.choice is None else self.choice.best.m

    @property
    def untuned(self) -> list[Block]:
        """The same blocks as the term gives them, with a ridge only where the user fixed one."""
        return self.term.blocks(self.m)[: len(self.blocks)]


def parts_of(
    terms: Sequence[PenalizedTerm], choices: Sequence[Choice], ridges: Sequence[float | None]
) -> list[Part]:
    """Give each term its choice, or its share of the ridges."""
    left_choices = iter(choices)
    left_ridges = iter(ridges)
    parts: list[Part] = []
    for term in terms:
        choice = next(left_choices) if term.candidates else None
        if choice is None:
            blocks = [replace(block, ridge=next(left_ridges)) for block in term.blocks()]
        else:
            blocks = chosen_blocks(term, choice)
        start = parts[-1].numbers.stop if parts else 0
        parts.append(Part(term, choice, blocks, range(start, start + len(blocks))))
    return parts


def blocks_to_tune(parts: Sequence[Part], jointly: bool) -> list[Block]:
    """The blocks, without the ridges that a fit tunes: `jointly`, even those of the search."""
    blocks = []
    for part in parts:
        if part.choice is None or (jointly and part.term.criterion == "evidence"):
            blocks += part.untuned
        else:
            blocks += part.blocks
    return blocks


def ridges_of(parts: Sequence[Part]) -> np.ndarray:
    """The κ of every block."""
    return np.array([block.ridge for part in parts for block in part.blocks], dtype=float)


def likelihood_of(
    setting: Setting, y: np.ndarray, reml: bool, dependence: Dependence | None = None
) -> Likelihood:
    """Check the fixed columns and these responses, and hand them to the engine."""
    dependence = dependence or setting.dependence
    if dependence.uses_weights:
        _check_not_absorbed(setting)
    responses = np.hstack([y - setting.offset, dependence.filter.lags(y)])
    ordinary = _least_squares(setting, responses, dependence)
    return Likelihood(setting.x, responses, y.shape[1], dependence, ordinary, reml)


def linked_groups(space: Space, rng: np.random.Generator) -> np.ndarray | None:
    """A random value for each group, on its rows, if the weights link whole groups."""
    weights = space.weights
    sums = weights @ np.ones(space.size)
    own = sums / np.maximum(np.diff(weights.indptr), 1)
    probe = rng.standard_normal(len(sums))
    totals = weights @ probe + own * probe
    whole = np.allclose(weights @ totals, sums * totals, atol=1e-9 * sums.max() ** 2)
    return totals if whole else None


def _check_not_absorbed(setting: Setting) -> None:
    totals = linked_groups(setting.space, np.random.default_rng(0))
    if totals is None:
        return
    left = totals - setting.x @ np.linalg.lstsq(setting.x, totals, rcond=None)[0]
    if np.linalg.norm(left) < 1e-7 * np.linalg.norm(totals):
        refuse_absorbed()


def refuse_absorbed() -> NoReturn:
    """Refuse weights that link whole groups, where the terms already hold each group's mean."""
    raise SpatialRegError(
        "The weights link all the rows of each group to each other, and the formula gives each "
        "group a mean of its own. Those terms absorb the weights, so the spatial parameter "
        'cannot be estimated. Remove the group terms, or pass spatial="none".'
    )


@contextmanager
def explaining_breakdown() -> Iterator[None]:
    """Give the cause of a factorisation that breaks down."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise SpatialRegError(
            "The likelihood cannot be computed, because the terms all but determine the "
            "responses, or each other. Use fewer terms, or a larger ridge."
        ) from error


def _least_squares(
    setting: Setting, responses: np.ndarray, dependence: Dependence
) -> least_squares.LeastSquares:
    names = setting.design.responses
    factor = least_squares.triangular(setting.x, responses)
    names = (*names, *dependence.filter.lag_names(names))
    least_squares.check_factor(factor, setting.columns, names, len(responses))
    return least_squares.solve(factor, len(setting.columns))


def ordinary_fit(solution: least_squares.LeastSquares, n: int) -> Fit:
    """Least squares on independent rows."""
    df = n - len(solution.root)
    sigma = solution.residual / df
    cov = np.kron(sigma, solution.root @ solution.root.T)
    return Fit(solution.coefficients, cov, df, sigma, float(gaussian(solution.residual, n)))


def posterior_of(setting: Setting, likelihood: Likelihood, fit: Fit) -> Posterior:
    """Compute all the coefficients again, at the variances and the dependence of a fit."""
    parts = parts_of(setting.terms, fit.choices, fit.ridges)
    problem = likelihood.problem([block for part in parts for block in part.blocks])
    return Posterior(likelihood, problem, ridges_of(parts), fit.theta)


def estimate(
    setting: Setting, y: np.ndarray, errors: bool = True, start: Parameters | None = None
) -> tuple[Fit, Posterior | None]:
    """Fit any responses, from the dependence `start`. Without `errors`, only the estimates hold."""
    if setting.ordinary:
        solution = _least_squares(setting, y - setting.offset, setting.dependence)
        return ordinary_fit(solution, len(y)), None
    fit, posterior = maximise(setting, likelihood_of(setting, y, setting.reml), errors, start)
    if errors and setting.robust is not None:
        rows = RowInfluence(setting, posterior, y, fit.sigma)
        influence = Influence(setting, posterior, rows, fit.sigma, fit.theta_cov)
        fit = with_sandwich(fit, posterior, influence)
    return fit, posterior


def maximise(
    setting: Setting, likelihood: Likelihood, errors: bool = True, start: Parameters | None = None
) -> tuple[Fit, Posterior]:
    """Make every choice, and give the estimates with their covariance under the model."""
    parts, start, settled = _choose(setting, likelihood, start)
    jointly = likelihood.reml and any(part.choice is None for part in parts)
    problem = likelihood.problem(blocks_to_tune(parts, jointly))
    score = problem.score(likelihood.reml, ridges_of(parts))
    best = likelihood.best(problem, score, start, precise=True)
    posterior = Posterior(likelihood, problem, problem.by_block(best.ridges), best.theta)
    fit = _point_estimates(posterior, best, parts)
    fit = replace(fit, converged=settled and best.converged)
    if errors:
        fit = _with_errors(setting, fit, posterior, score, best)
    return fit, posterior


def _choose(
    setting: Setting, likelihood: Likelihood, start: Parameters | None
) -> tuple[list[Part], Parameters | None, bool]:
    """Choose the orders, beside the other terms at the variances that they have alone."""
    ordered = [term for term in setting.terms if term.candidates]
    blocks = [block for term in setting.terms if not term.candidates for block in term.blocks()]
    if ordered and blocks:
        problem = likelihood.problem(blocks)
        alone = likelihood.best(problem, problem.score(True), start, precise=False)
        ridges = problem.by_block(alone.ridges)
        blocks = [replace(block, ridge=ridge) for block, ridge in zip(blocks, ridges, strict=True)]
        start = alone.theta
    found = search(likelihood, ordered, [term.candidates for term in ordered], blocks, start)
    parts = parts_of(setting.terms, found.choices, [block.ridge for block in blocks])
    return parts, found.theta, found.converged


def _point_estimates(posterior: Posterior, best: Optimum, parts: Sequence[Part]) -> Fit:
    likelihood = posterior.likelihood
    dependence = likelihood.dependence
    ridges = [float(posterior.ridges[j]) for part in parts if not part.choice for j in part.numbers]
    choices = []
    for part in parts:
        if part.choice is not None:
            ridge = float(posterior.ridges[part.numbers[0]]) if part.blocks else np.inf
            choices.append(replace(part.choice, best=replace(part.choice.best, ridge=ridge)))
    # Without a variance to tune, independent rows get the t tests of least squares.
    exact = likelihood.reml or not (dependence.spatial or ridges)
    count = likelihood.n - exact * likelihood.p
    sigma = dependence.error_moments(best.theta, best.residual, likelihood.q) / count
    r = dependence.filter.matrix(best.theta, likelihood.q)
    return Fit(
        estimate=np.vstack([posterior.coefficients[posterior.fixed], r]),
        cov=np.kron(sigma, np.pad(posterior.unscaled, (0, len(r)))),
        df=count if exact else np.inf,
        sigma=sigma,
        llf=float(best.value + likelihood.reml * likelihood.basis_constant),
        theta=best.theta,
        choices=tuple(choices),
        reml=likelihood.reml,
        ridges=tuple(ridges),
    )


def lag_regression(setting: Setting, posterior: Posterior) -> tuple[np.ndarray, np.ndarray | None]:
    """H, such that a change dR moves β by −H dR; and the squares that it leaves, if it is expected.

    H regresses W Y on the regressors. Fisher's information takes W Y as expected. Where the trend
    is random, or the likelihood is restricted or weighted, it is taken as observed.
    """
    dependence = posterior.likelihood.dependence
    weighted = dependence.filter.active and dependence.errors.case_weights is not None
    if posterior.penalised or posterior.likelihood.reml or weighted:
        return posterior.on_lags, None
    if not dependence.filter.active:
        return posterior.on_lags, np.empty((0, 0))
    return setting.regress_expected_lags(posterior)


def _with_errors(
    setting: Setting, fit: Fit, posterior: Posterior, score: VarianceScore, best: Optimum
) -> Fit:
    """Invert Fisher's information where it has a closed form, and the observed one elsewhere."""
    likelihood = posterior.likelihood
    precision = Precision(posterior, score, best)
    slopes, signal = lag_regression(setting, posterior)
    theta_cov = None
    if signal is not None:
        theta_cov = likelihood.dependence.expected_covariance(fit.theta, fit.sigma, signal)
    if theta_cov is None:
        theta_cov = likelihood.observed_covariance(posterior.problem, score, best)
    lags = slopes.shape[1] * likelihood.q
    theta_cov[:lags, :lags] += precision.filter_covariance()
    cov = _with_lags(fit.cov, theta_cov[:lags, :lags], slopes[posterior.fixed]) if lags else fit.cov
    df = fit.df
    if fit.reml and setting.robust is None and (len(score.tuned) or len(theta_cov) > lags):
        df = np.full(fit.estimate.shape, float(best.count))
        df[: likelihood.p] = precision.degrees_of_freedom(theta_cov[lags:, lags:])
        # Those are the df of the variance given R. What R adds to it has the residuals' df.
        given = np.nan_to_num(np.diag(fit.cov) / np.diag(cov)).reshape(df.shape[::-1]).T
        df = np.minimum(1 / (given**2 / df + (1 - given) ** 2 / best.count), best.count)
    return replace(fit, cov=cov, df=df, theta_cov=theta_cov)


def _with_lags(given: np.ndarray, lag_cov: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Join Cov(B | R) and Cov(R) through dB = −H dR. An unknown Cov(R) stays unknown."""
    p, q = slopes.shape
    spread = np.kron(np.eye(q), np.vstack([-slopes, np.eye(q)]))
    cov = given + spread @ np.nan_to_num(lag_cov) @ spread.T
    if np.isnan(lag_cov).any():
        of_lag = np.arange(len(cov)) % (p + q) >= p
        cov[of_lag] = cov[:, of_lag] = np.nan
    return cov


def with_sandwich(fit: Fit, posterior: Posterior, influence: Influence) -> Fit:
    """Put a sandwich in place of the model's covariance."""
    p = posterior.likelihood.p
    rows, q = fit.estimate.shape
    contrasts = np.eye(p, len(posterior.coefficients), posterior.fixed.start)
    cov, df = influence.covariance(contrasts)
    of_terms = np.arange(p * q).reshape(q, p)
    of_lags = p * q + np.arange((rows - p) * q).reshape(q, -1)
    order = np.hstack([of_terms, of_lags]).ravel()
    return replace(
        fit,
        cov=cov[np.ix_(order, order)],
        df=df[order].reshape(q, rows).T if np.isfinite(df).any() else np.inf,
        theta_sandwich=cov[p * q :, p * q :],
    )
