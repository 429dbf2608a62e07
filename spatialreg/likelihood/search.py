"""Choosing the order m and the ridge κ of each term that has candidates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialreg.dependence.base import Optimum, Parameters
from spatialreg.dependence.columns import Gram, as_dense
from spatialreg.likelihood.elimination import Elimination, Layout
from spatialreg.likelihood.problem import Likelihood
from spatialreg.likelihood.spectrum import Spectrum, SpectrumScore, ridge_grid
from spatialreg.progress import track
from spatialreg.saved import saved
from spatialreg.spatial.folds import spatial_blocks
from spatialreg.terms.base import Block, PenalizedTerm

# A tuned κ can always do as well as no term, by going to infinity. So it is charged as AIC
# charges any parameter, and order 0 wins when the paths carry no signal.
_CHARGE = 2.0
_SWEEPS = 12
_FOLDS = 10
_CV_RIDGES = 49


@saved("regression.candidate")
@dataclass(frozen=True)
class Candidate:
    """One order at its ridge. `evidence` is the restricted log-likelihood."""

    m: int
    ridge: float
    evidence: float
    criterion: float


@saved("regression.choice")
@dataclass(frozen=True)
class Choice:
    """What was chosen for one term, and the likelihood-ratio statistic against leaving it out."""

    best: Candidate
    candidates: tuple[Candidate, ...]
    statistic: float


@dataclass(frozen=True)
class Search:
    """The choice for each term, and the dependence at which the search ended."""

    choices: tuple[Choice, ...]
    theta: Parameters | None
    converged: bool


def chosen_blocks(term: PenalizedTerm, choice: Choice) -> list[Block]:
    """A term's block at its choice, or none if that has no columns."""
    blocks = term.blocks(choice.best.m)
    return [replace(block, ridge=choice.best.ridge) for block in blocks if block.columns.shape[1]]


def search(
    likelihood: Likelihood,
    terms: Sequence[PenalizedTerm],
    orders: Sequence[Sequence[int]],
    beside: Sequence[Block] = (),
    theta: Parameters | None = None,
) -> Search:
    """Choose for each term in turn, with the others and the blocks `beside` held, until settled."""
    choices = [Choice(Candidate(0, np.inf, np.nan, np.nan), (), 0.0)] * len(terms)
    for _ in range(_SWEEPS):
        before = list(choices)
        for i, term in enumerate(terms):
            others = (chosen_blocks(terms[j], choices[j]) for j in range(len(terms)) if j != i)
            held = [*beside, *(block for blocks in others for block in blocks)]
            choices[i], theta = _choose(likelihood, held, term, orders[i], theta)
        if len(terms) <= 1 or all(map(_settled, before, choices)):
            return Search(tuple(choices), theta, True)
    return Search(tuple(choices), theta, False)


def _settled(before: Choice, after: Choice) -> bool:
    return before.best.m == after.best.m and abs(before.best.evidence - after.best.evidence) < 1e-2


def _choose(
    likelihood: Likelihood,
    held: Sequence[Block],
    term: PenalizedTerm,
    orders: Sequence[int],
    theta: Parameters | None,
) -> tuple[Choice, Parameters]:
    without = likelihood.problem(held)
    null = likelihood.best(without, without.score(True), theta)
    theta = null.theta
    optima: dict[int, Optimum] = {}
    for m in track(orders, f"Orders of {term.label}"):
        present = term.dimension(m) > 0
        optima[m] = _with_block(likelihood, held, term.blocks(m)[0], theta) if present else null
        theta = optima[m].theta
    # Only the winner's ridge is used, so only its search is taken to the end.
    m = _least(_candidates(term, optima)).m
    if (polish := optima[m].polish) is not None and term.dimension(m):
        optima[m] = polish()
    candidates = _candidates(term, optima)
    best = _least(candidates)
    if term.criterion == "cv":
        candidates = _cross_validate(likelihood, held, term, candidates, optima[best.m].theta)
        best = _least(candidates)
    tuned = optimum = optima[best.m]
    block = term.blocks(best.m)[0]
    if block.ridge is not None and term.dimension(best.m):
        tuned = _with_block(likelihood, held, replace(block, ridge=None), optimum.theta)
    statistic = max(0.0, 2 * float(tuned.value - null.value))
    return Choice(best, tuple(candidates), statistic), optimum.theta


def _candidates(term: PenalizedTerm, optima: dict[int, Optimum]) -> list[Candidate]:
    candidates = []
    for m, optimum in optima.items():
        present = term.dimension(m) > 0
        value = float(optimum.value)
        ridge = float(optimum.ridges[-1]) if present else np.inf
        charge = _CHARGE if present and term.blocks(m)[0].ridge is None else 0.0
        candidates.append(Candidate(m, ridge, value, charge - 2 * value))
    return candidates


def _least(candidates: Sequence[Candidate]) -> Candidate:
    """The best candidate. Of those that differ only by rounding, the lowest order."""
    least = min(candidate.criterion for candidate in candidates)
    return next(c for c in candidates if c.criterion <= least + 1e-6)


def _with_block(
    likelihood: Likelihood, held: Sequence[Block], block: Block, theta: Parameters
) -> Optimum:
    """Maximise the restricted likelihood with one more block, over its ridge if it has none."""
    problem = likelihood.problem([*held, replace(block, ridge=block.ridge or np.inf)])
    score = SpectrumScore(problem) if block.ridge is None else problem.score(True)
    return likelihood.best(problem, score, theta)


def _cross_validate(
    likelihood: Likelihood,
    held: Sequence[Block],
    term: PenalizedTerm,
    candidates: Sequence[Candidate],
    theta: Parameters,
) -> list[Candidate]:
    """Score each order by n log|EᵀE / n|, for errors E on held-out blocks of decorrelated rows."""
    dependence = likelihood.dependence
    sites = dependence.space.sites
    n = likelihood.n
    count = min(_FOLDS, sites.size - sites.repeats)
    folds = spatial_blocks(dependence.space, count, np.random.default_rng(0))
    leading = [*(as_dense(block.columns) for block in held), likelihood.basis]
    # A trace of ridge keeps X solvable in a fold that holds all the rows of some level.
    ridges = np.array([*(block.ridge for block in held), 1e-9])
    others = np.repeat(ridges, [part.shape[1] for part in leading])
    responses = likelihood.responses @ dependence.mix(theta, likelihood.q)
    scored = []
    for candidate in candidates:
        block = term.blocks(candidate.m)[0]
        width = block.columns.shape[1]
        data = dependence.errors.whiten(theta, np.hstack([*leading, block.columns, responses]))
        ridges = np.array([block.ridge or np.inf])
        if width and block.ridge is None:
            own = data[:, len(others) : len(others) + width]
            ridges = ridge_grid(np.linalg.eigvalsh(own.T @ own)[-1], _CV_RIDGES)
        gram = data.T @ data
        squares = sum(
            _held_out(gram, data[folds == fold], others, width, ridges) for fold in np.unique(folds)
        )
        losses = n * np.linalg.slogdet(squares / n)[1]
        ridge = float(ridges[losses.argmin()]) if width else np.inf
        scored.append(replace(candidate, ridge=ridge, criterion=float(losses.min())))
    return scored


def _held_out(
    gram: np.ndarray, rows: np.ndarray, others: np.ndarray, width: int, ridges: np.ndarray
) -> np.ndarray:
    """EᵀE on some rows, for each ridge, from a fit to all the other rows."""
    k = len(others)
    swept = Elimination(Gram(gram - rows.T @ rows), Layout((1,) * k, 0), others)
    spectrum = Spectrum.of(swept.moments, width)
    cleared = rows[:, k:] - rows[:, :k] @ swept.coefficients
    turned = cleared[:, :width] @ spectrum.vectors
    coefficients = spectrum.loadings / (spectrum.squares + ridges[:, None])[:, :, None]
    errors = cleared[:, width:] - turned @ coefficients
    return errors.transpose(0, 2, 1) @ errors
