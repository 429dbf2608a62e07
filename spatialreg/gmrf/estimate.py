"""From a field to the chosen neighbourhood and its estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from spatialreg import limits, progress
from spatialreg.errors import SpatialRegError, plural
from spatialreg.gmrf import constraint, contrast, likelihood, penalty, sandwich
from spatialreg.gmrf.contrast import Moments
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.neighbourhoods import Neighbourhood, Shape, build_neighbourhood
from spatialreg.gmrf.options import Options
from spatialreg.saved import saved

DEFAULT_MAX_M = 20
CELLS_A_PARAMETER = 5
_FEWEST_CELLS = 10
_SMALLEST_SHARE = 0.1
# A candidate is solved until N·γ is right to a share of σ², where one parameter costs about 4σ²,
# or to a share of its distance from the best contrast.
_SCORE_ERROR = 1e-2
_SHORTFALL_ERROR = 1e-4


@saved("gmrf.candidates")
@dataclass(frozen=True)
class Candidates:
    """The models that were compared, all on the same `cells`.

    `rule` names the source of the penalty's `constant`: "jump"; the plug-in, for "few candidates",
    a "high jump" or a "low jump"; "penalty", "aic" or "bic"; "fixed" if m was given; or "gaps"
    if too few cells have their nearest neighbours for any θ.
    """

    m: np.ndarray
    dim: np.ndarray
    radius: np.ndarray
    contrast: np.ndarray
    criterion: np.ndarray
    cells: int
    constant: float
    rule: str


@saved("gmrf.estimate")
@dataclass(frozen=True)
class Estimate:
    """The chosen model, fitted on its own `cells`.

    `variance` is that of the field. `zeros` holds the frequencies at which 1 - Σ θ cos vanishes,
    and `capped` tells whether it reaches the upper bound. `llf` is None for least squares.
    """

    neighbourhood: Neighbourhood
    theta: np.ndarray
    cov: np.ndarray
    sigma2: float
    variance: float
    cells: int
    candidates: Candidates
    zeros: np.ndarray
    capped: bool = False
    converged: bool = True
    llf: float | None = None

    @property
    def available(self) -> bool:
        """Whether enough cells have a whole neighbourhood for there to be a θ."""
        return self.candidates.rule != "gaps"

    def law(self, shape: Shape, torus: bool, inflation: float) -> MarkovLaw:
        """Give θ's own law on a lattice of sides `shape`, with σ² times `inflation`."""
        return MarkovLaw(self.neighbourhood, self.theta, self.sigma2 * inflation, shape, torus)


def estimate(
    field: Field, mean: float, observed: int, options: Options
) -> tuple[Estimate, Moments]:
    """Choose and fit the neighbourhood of a field with `observed` cells, less its mean."""
    shape = field.shape[1:]
    complete = observed == field.size
    if options.by_likelihood:
        _check_likelihood(field.size - observed, shape)
    wanted = next(m for m in (options.m, options.max_m, DEFAULT_MAX_M) if m is not None)
    neighbourhood = build_neighbourhood(wanted, shape, options.torus, options.isotropic)
    while neighbourhood.m and observed <= 2 * neighbourhood.dim:
        neighbourhood = neighbourhood.within(neighbourhood.m - 1)
    advice = "Lower m or max_m."
    limits.check(
        "neighbours of a cell", neighbourhood.sizes.sum(), limits.LATTICE_NEIGHBOURS, advice
    )
    moments = contrast.moments(field, mean, neighbourhood, options.torus, complete)
    models = _models(neighbourhood, moments, options, shape)
    if options.by_likelihood:
        return _by_likelihood(models, moments, options, shape), moments
    found = _by_least_squares(models, moments, options, field)
    if len(models) == 1 and options.m is None and options.max_m != 0:
        found = replace(found, candidates=replace(found.candidates, rule="gaps"))
    return found, moments


def _check_likelihood(gaps: int, shape: Shape) -> None:
    if gaps:
        raise SpatialRegError(
            f"The exact likelihood needs every cell, and this torus lacks {gaps:,}. "
            "Use criterion='slope', which allows gaps."
        )
    advice = "The likelihood visits them all in memory. Use criterion='slope'."
    limits.check("Fourier frequencies", math.prod(shape), limits.LATTICE_CELLS, advice)


def _supports(moments: Moments, neighbourhood: Neighbourhood, torus: bool, each: float) -> bool:
    """Tell whether there are `each` usable cells for a parameter.

    On a torus, tying offsets ties as many frequencies. A model with a parameter for most of the
    classes that are left would interpolate the periodogram, so there every pair counts.
    """
    enough = moments.cells(neighbourhood.m) >= max(_FEWEST_CELLS, each * neighbourhood.dim)
    return enough and not (torus and moments.cells(0) < each * len(neighbourhood.offsets))


def _models(
    neighbourhood: Neighbourhood, moments: Moments, options: Options, shape: Shape
) -> list[Neighbourhood]:
    """List the candidates for which enough cells have their whole neighbourhood observed."""
    models = [neighbourhood.within(m) for m in range(neighbourhood.m + 1)]
    each = 2.5 if options.m is not None else CELLS_A_PARAMETER
    share = _SMALLEST_SHARE if options.m is None and options.max_m is None else 0.0
    able = [h for h in models if _supports(moments, h, options.torus, each)]
    # Only the Markov law cannot do without θ.
    needed = int(options.max_m != 0 and options.law == "markov") if options.m is None else options.m
    if len(able) <= needed:
        raise SpatialRegError(_too_small(needed, len(able) - 1, moments, shape))
    if options.m is not None:
        return able[-1:]
    return [h for h in able if h.m < 2 or moments.cells(h.m) >= share * moments.cells(0)]


def _too_small(m: int, largest: int, moments: Moments, shape: Shape) -> str:
    field = (
        f"The field ({' × '.join(map(str, shape))}, {plural(moments.cells(0), 'observed cell')})"
    )
    if largest < 0 and moments.cells(0) < _FEWEST_CELLS:
        return f"{field} is too small to fit: it takes {_FEWEST_CELLS} or more."
    if largest > 0:
        return (
            f"{field} is too small for m={m}: too few cells have that whole neighbourhood "
            f"observed, for its size. It supports m={largest} at most; lower m, or write m=auto."
        )
    return (
        f"{field} is too small to fit: only {moments.cells(1):,} of its cells have all their "
        f"nearest neighbours observed, and it takes {_FEWEST_CELLS} or more, and "
        f"{CELLS_A_PARAMETER} for each parameter. On a window, m=auto with law=auto still gives "
        "the trend and kriging."
    )


def _candidates(
    models: list[Neighbourhood], contrasts: list[float], cells: int, rule: str
) -> Candidates:
    m, dim, radius = (np.array([getattr(h, key) for h in models]) for key in ("m", "dim", "radius"))
    return Candidates(m, dim, radius, np.array(contrasts), np.array(contrasts), cells, 0.0, rule)


def _by_least_squares(
    models: list[Neighbourhood], moments: Moments, options: Options, field: Field
) -> Estimate:
    """Score every model on the largest one's cells, then refit the winner on its own."""
    shape = field.shape[1:]
    complete = moments.cells(0) == field.size
    neighbourhood = models[-1]
    found = None
    torus = shape if options.torus else None
    if options.m is None:
        found = _score(models, moments, options, torus)
        neighbourhood = models[int(np.argmin(found.criterion))]
    cells = moments.cells(neighbourhood.m)
    factor = contrast.factorise(moments.gram(neighbourhood), neighbourhood)
    best = constraint.solve(factor, neighbourhood, torus, options.bound)
    law = MarkovLaw(neighbourhood, best.theta, best.contrast, shape, options.torus)
    if len(best.zeros):
        law = law.matched(_variance(moments, neighbourhood))
    return Estimate(
        neighbourhood,
        best.theta,
        sandwich.theta_covariance(factor, field, complete, law, cells),
        best.contrast,
        _variance(moments, neighbourhood),
        cells,
        found or _candidates(models, [best.contrast], cells, "fixed"),
        best.zeros,
        best.capped,
        converged=bool(best.gap * cells <= _SCORE_ERROR * best.contrast),
    )


def _score(
    models: list[Neighbourhood], moments: Moments, options: Options, torus: Shape | None
) -> Candidates:
    cells = moments.cells(models[-1].m)
    factor = contrast.factorise(moments.gram(models[-1]), models[-1])
    contrasts: list[float] = []

    def tolerance(size: float) -> float:
        behind = size - min(contrasts, default=size)
        return max(_SCORE_ERROR * size / cells, _SHORTFALL_ERROR * behind)

    for neighbourhood in progress.track(models[::-1], "Neighbourhoods"):
        solution = constraint.solve(factor, neighbourhood, torus, options.bound, tolerance)
        contrasts.insert(0, solution.contrast)
    found = _candidates(models, contrasts, cells, "penalty")
    if options.penalty is None:
        constant, rule = penalty.calibrate(found.contrast, found.dim, cells)
    else:
        constant = options.penalty
        rule = found.rule
    criterion = penalty.penalised(found.contrast, found.dim, cells, constant)
    return replace(found, criterion=criterion, constant=constant, rule=rule)


def _variance(moments: Moments, neighbourhood: Neighbourhood) -> float:
    return float(moments.gram(neighbourhood.within(0))[0, 0])


def _by_likelihood(
    models: list[Neighbourhood], moments: Moments, options: Options, shape: Shape
) -> Estimate:
    """Maximise each model's likelihood. The criterion counts θ and σ²."""
    cells = moments.cells(0)
    gram = contrast.with_rounding(moments.gram(models[-1]), models[-1])
    fits: list[likelihood.Maximum] = []
    for neighbourhood in progress.track(models, "Neighbourhoods"):
        fits.append(likelihood.maximise(gram[0], neighbourhood, shape, fits[-1] if fits else None))
    filters = [np.append(1.0, -fit.theta) for fit in fits]
    contrasts = [float(v @ gram[: len(v), : len(v)] @ v) for v in filters]
    found = _candidates(models, contrasts, cells, options.criterion)
    constant = 2.0 if options.criterion == "aic" else math.log(cells)
    criterion = -2 * cells * np.array([fit.llf for fit in fits]) + constant * (found.dim + 1)
    neighbourhood = models[int(np.argmin(criterion))]
    best = fits[int(np.argmin(criterion))]
    return Estimate(
        neighbourhood,
        best.theta,
        best.cov / cells,
        best.sigma2,
        _variance(moments, neighbourhood),
        cells,
        replace(found, criterion=criterion, constant=constant),
        np.zeros((0, len(shape))),
        converged=all(fit.converged for fit in fits),
        llf=cells * best.llf,
    )
