"""From curves to the chosen covariance, in three passes over the replicates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spatialreg.covariance import moments
from spatialreg.covariance.bases import axes_of
from spatialreg.covariance.criterion import Candidates, Sums, assess, shrunk
from spatialreg.covariance.curves import Curves
from spatialreg.covariance.gaps import Expected, Gaps, expectation_maximisation
from spatialreg.covariance.mean import Trend, VaryingTerms
from spatialreg.covariance.moments import Centring, Projections, Scatter, Survey
from spatialreg.covariance.options import Options
from spatialreg.covariance.subspaces import Family, families, midpoints, single
from spatialreg.errors import SpatialRegError, plural
from spatialreg.saved import saved

REPORTED_COMPONENTS = 5
_SAMPLE_POINTS = 1_000
_EXAMPLES = 400
NEEDS = (
    "A covariance function is estimated from several replicates seen at the same points, such as "
    "years of monthly values, or days at fixed stations."
)


@saved("covariance.fit")
@dataclass(frozen=True)
class Fit:
    """The estimate at the kept points, Q `projected` Qᵀ before any shrinking, and its choice.

    `estimate` holds the mean's coefficients, then the leading variances. `sample` is S at the
    points numbered in `sampled`, and `stopped` names the bases that became ill-conditioned.
    `trend` holds the coefficients of the terms that `mean` leaves out. Curves are completed from
    `scatter`, the whole of S, and `examples` of the deviations. A file of format 1 lacks the two,
    and completes them by the basis.
    """

    kept: np.ndarray
    replicates: int
    observations: int
    mean: np.ndarray
    trend: np.ndarray
    variances: np.ndarray
    q: np.ndarray
    transform: np.ndarray
    projected: np.ndarray
    outside: float
    noise_weight: float
    candidates: Candidates
    chosen: int
    stable: bool
    stopped: tuple[str, ...]
    estimate: np.ndarray
    cov: np.ndarray
    sampled: np.ndarray
    sample: np.ndarray
    scatter: Scatter | None
    examples: np.ndarray | None
    gaps: Gaps | None


class Search:
    """The candidate subspaces at some points, built once for a fit and all its refits."""

    def __init__(self, points: np.ndarray, options: Options) -> None:
        self.points = points
        self.options = options
        axes = axes_of(points, options.periods)
        n = len(points)
        probes = midpoints(points, axes)
        self.families: list[Family] = []
        self.stopped: tuple[str, ...] = ()
        for name in options.possible(axes, n):
            basis = options.basis(name, axes, n)
            if options.m is not None:
                self.families.append(single(basis, points, probes, options.m))
                continue
            found, stopped = families(basis, points, probes, options.most(n), not options.max_m)
            self.families += found
            self.stopped += (name,) * stopped
        self.projections = Projections.of(self.families)


def shared_points(counts: np.ndarray, replicates: int) -> np.ndarray:
    """Mark the points that two or more replicates share, or say what the method needs."""
    if replicates < 2:
        raise SpatialRegError(
            f"The data hold {plural(replicates, 'replicate')}. {NEEDS} Check by=, or the rows "
            "of the array. For one field on a lattice, use gmrf()."
        )
    kept = counts >= 2
    if counts[~kept].sum() > counts[kept].sum():
        share = "no" if not kept.any() else "too few"
        raise SpatialRegError(
            f"The replicates share {share} points: {(counts == 1).sum():,} of the "
            f"{(counts > 0).sum():,} are seen only once. {NEEDS} With one coordinate, "
            'times="own" needs no shared points. Or give each point relative to its replicate, as '
            "the month rather than the date."
        )
    if kept.sum() < 2:
        raise SpatialRegError(
            f"The replicates share only one point. {NEEDS} Check the coordinates. For repeated "
            'measurements at one time, set times="own".'
        )
    return kept


def check_variances(level: float, variances: np.ndarray) -> None:
    """Refuse variation that is only rounding error, or whose fourth power has no float."""
    sd = float(np.sqrt(variances.max()))
    if sd <= 1e-13 * level or sd == 0:
        raise SpatialRegError(
            "The response is the same in every replicate once its mean is removed, so there is no "
            "covariance to estimate. Check the response, by= and the terms of the mean."
        )
    if not 1e-60 < sd < 1e60:
        raise SpatialRegError(f"The response varies on a scale of {sd:.0e}. Change its units.")


@dataclass(frozen=True)
class _Moments:
    centring: Centring
    scatter: Scatter
    fourth: list[np.ndarray]
    expected: Expected | None


def _refitted(
    curves: Curves,
    centring: Centring,
    trend: Trend,
    varying_terms: VaryingTerms,
    expected: Expected,
) -> tuple[Curves, Centring, Trend]:
    """Move the part of the curves that the EM algorithm gave to the terms into the trend."""
    offsets = varying_terms.offsets @ expected.slopes
    values = curves.values.copy()
    values[:, centring.kept] -= np.tensordot(expected.slopes, varying_terms.terms, 1) + offsets
    beta = trend.beta + varying_terms.spread @ expected.slopes
    return (
        Curves(values),
        replace(centring, mean=centring.mean - offsets),
        replace(trend, beta=beta),
    )


def _fill_gaps(
    curves: Curves,
    count: int,
    centring: Centring,
    trend: Trend | None,
    demean: bool,
    check: Callable[[np.ndarray], None],
) -> tuple[Curves, Centring, Trend | None, Expected]:
    """Run the EM algorithm, and in it fit the terms that vary between replicates."""
    varying_terms = trend.varying_terms.at(centring.kept) if trend and trend.varying_terms else None
    terms = None if varying_terms is None else varying_terms.terms
    expected = expectation_maximisation(curves, centring.raw, count, demean, check, terms)
    centring = Centring(centring.mean + expected.shift, centring.kept, expected.imputer)
    if trend and varying_terms:
        curves, centring, trend = _refitted(curves, centring, trend, varying_terms, expected)
        levels = trend.levels[:, centring.kept]
        influence = varying_terms.influence(centring.raw(curves.values), expected, levels, demean)
        trend = replace(trend, influence=influence)
    return curves, centring, trend, expected


def _moments(
    curves: Curves,
    count: int,
    centring: Centring,
    expected: Expected | None,
    search: Search,
    check: Callable[[np.ndarray], None],
) -> _Moments:
    """Accumulate S and every candidate's mean‖Πx‖⁴."""
    scatter = None
    if expected is not None:
        scatter = Scatter(expected.scatter)
    elif count < len(search.points) and not curves.lazy:
        scatter = Scatter(centring(curves.values) / np.sqrt(count), is_root=True)
    gram, fourth = curves.total(
        partial(moments.powers, centring, search.projections, scatter is None), "Covariance"
    )
    scatter = scatter or Scatter(gram / count)
    check(scatter.diagonal())
    return _Moments(centring, scatter, [sums / count for sums in fourth], expected)


def _examples(curves: Curves, centring: Centring) -> np.ndarray:
    """Give the filled deviations of the first replicates that have a value."""
    block = curves.head(_EXAMPLES)
    seen = ~np.isnan(centring.raw(block)).all(axis=1)
    return centring(block[seen] if seen.any() else block)


def components(inner: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the positive eigenvalues of Q `inner` Qᵀ, largest first, and unit eigenvectors.

    Each vector's sum is positive, or, where that is nil, its first large entry.
    """
    values, vectors = np.linalg.eigh(inner)
    keep = np.flatnonzero(values > 1e-12 * values[-1])[::-1]
    vectors = q @ vectors[:, keep]
    size = np.abs(vectors)
    sums = vectors.sum(axis=0)
    first = vectors[np.argmax(size > 0.51 * size.max(axis=0), axis=0), np.arange(len(keep))]
    return values[keep], vectors * np.sign(np.where(np.abs(sums) > 1e-6, sums, first))


def _inference(
    curves: Curves,
    seen: Survey,
    found: _Moments,
    vectors: np.ndarray,
    trend: Trend | None,
    demean: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean's coefficients, and their joint covariance with the leading variances.

    A variance is the mean of squared scores, so its error comes from fourth moments.
    """
    count = seen.replicates
    centring = found.centring
    n = len(vectors)
    levels = np.full((int(demean), n), 1 / n) if trend is None else trend.levels[:, centring.kept]
    beta = levels @ centring.mean + (0 if trend is None else trend.beta)
    if found.expected is not None:
        levels, vectors = found.expected.enlarged(levels, vectors)
    sums_of = partial(moments.influence_sums, centring, levels.T / count, vectors / np.sqrt(count))
    if trend is None:
        sums, gram = curves.total(partial(sums_of, 0.0))
    else:
        sums, gram = sums_of(trend.influence, curves.values)
    cov = (gram - np.outer(sums, sums) / count) * count / (count - 1)
    np.fill_diagonal(cov, np.maximum(np.diag(cov), 0))
    return beta, cov


def estimate(
    curves: Curves,
    seen: Survey,
    kept: np.ndarray,
    search: Search,
    trend: Trend | None = None,
    level: float = 0.0,
    resampled: bool = False,
) -> Fit:
    """Choose among the candidates, and estimate.

    `trend` has been taken from the curves already, and `level` is the size of what it took.
    """
    options = search.options
    count = seen.replicates
    points = search.points
    means = seen.sums[kept] / seen.counts[kept]
    check = partial(check_variances, max(level, float(np.abs(means).max())) * options.demean)
    centring = Centring(means * options.demean, kept)
    expected = None
    if (seen.counts[kept] < count).any() or count < curves.values.shape[0]:
        curves, centring, trend, expected = _fill_gaps(
            curves, count, centring, trend, options.demean, check
        )
    found = _moments(curves, count, centring, expected, search, check)
    scatter = found.scatter
    sums = Sums(count, len(points), float(scatter.diagonal().sum()), scatter.norm())
    parts = []
    corners = []
    noise_weights = []
    for family, fourth in zip(search.families, found.fourth, strict=True):
        projected = scatter.project(family.q)
        filled = projected if expected is None else Scatter(expected.filled).project(family.q)
        part, weights = assess(family, projected, filled, fourth, sums, options, resampled)
        parts.append(part)
        noise_weights += list(weights)
        corners += [(family, projected, at) for at in range(len(family.sizes))]
    candidates = Candidates.joined(parts)
    chosen = candidates.best(sums.norm)
    family, projected, at = corners[chosen]
    m = family.sizes[at]
    dim = family.dims[at]
    q = family.q[:, :dim].copy()
    projected = projected[:dim, :dim].copy()
    values, vectors = components(shrunk(projected, candidates.weight[chosen]), q)
    vectors = vectors[:, :REPORTED_COMPONENTS]
    beta, cov = _inference(curves, seen, found, vectors, trend, options.demean)
    sampled = np.lexsort(points.T[::-1])[:: -(-len(points) // _SAMPLE_POINTS)]
    return Fit(
        kept=kept,
        replicates=count,
        observations=int(seen.counts[kept].sum()),
        mean=found.centring.mean,
        trend=np.zeros(0) if trend is None else trend.beta,
        variances=scatter.diagonal(),
        q=q,
        transform=family.transform[:m, :dim].copy(),
        projected=projected,
        outside=float(sums.outside(np.trace(projected), dim)),
        noise_weight=float(noise_weights[chosen]),
        candidates=candidates,
        chosen=chosen,
        stable=bool(family.stable[at]),
        stopped=search.stopped,
        estimate=np.r_[beta, values[:REPORTED_COMPONENTS]],
        cov=cov,
        sampled=sampled,
        sample=scatter.part(sampled, sampled),
        scatter=scatter,
        examples=_examples(curves, found.centring),
        gaps=None if expected is None else expected.gaps,
    )
