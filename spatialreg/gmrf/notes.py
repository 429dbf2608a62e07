"""What a careful reader must know about a fit."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from spatialreg.errors import plural
from spatialreg.gmrf import fields
from spatialreg.gmrf.calibration import VARIANCE_RATIO, Calibrated
from spatialreg.gmrf.estimate import CELLS_A_PARAMETER, DEFAULT_MAX_M, Estimate
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.options import Options
from spatialreg.gmrf.sources import Source

NOT_CONVERGED = (
    "The optimiser did not converge: θ is valid, but may not be the best. This happens on surfaces "
    "with almost no noise; a smaller max_m, or a trend that takes out the smooth part, helps."
)
LAW_NOT_CONVERGED = (
    "The search for the law's parameters did not converge, so they may not be the best. law=auto "
    "averages over them, and needs no exact maximum."
)
_FEW_DEGREES = 12
_COMPARED_CELLS = 1 << 16
_COMPARED_REPLICATES = 30
# A refitted law is the less certain, and overstates the patches just when its errors are too small.
_FEW_PATCHES = {False: 30, True: 100}
_REFITTED = (
    "The covariance, variogram, simulation, kriging and the trend's standard errors use a law "
    "that predicts almost as well, and is refitted to the data's variance and variogram."
)
_PLUG_IN = {
    "few candidates": "There are too few candidates to show a dimension jump",
    "high jump": "The dimension jump lies far above 2σ², so it marks real gains and not overfit",
    "low jump": "The dimension jump lies far below 2σ², where overfit would put it",
}


def under_markov(
    source: Source, options: Options, found: Estimate, calibrated: Calibrated
) -> tuple[str, ...]:
    """Gather the notes on the data, the choice, the estimate and θ's law."""
    rests = f" θ rests on the {found.cells:,} cells whose whole neighbourhood is observed."
    return (
        *source.notes,
        *_on_gaps(source, rests),
        *_on_least_squares(source),
        *_on_size(source, options, found),
        *(_on_choice(options, found) if options.m is None else ()),
        *_on_estimate(options, found),
        *_on_law(source, found, calibrated),
    )


def under_mixture(
    source: Source, options: Options, found: Estimate, converged: bool
) -> tuple[str, ...]:
    """Gather the notes on the data and the law, and then those that concern θ alone."""
    return (
        *source.notes,
        *(note for group in source.groups for note in group.notes()),
        *_on_gaps(source),
        *_on_mixture(source, options, converged),
        *on_theta(source, options, found),
    )


def on_theta(source: Source, options: Options, found: Estimate) -> Iterator[str]:
    """Give the notes that bear on neither the trend nor kriging, unless the law is "markov"."""
    if not found.available:
        yield (
            "Too few cells have all their nearest neighbours observed to estimate θ, so m is 0 "
            "and σ² is the plain variance. The trend and kriging do not need θ."
        )
        return
    if source.large_trend:
        yield (
            f"The trend has {len(source.terms):,} terms for {source.observed:,} cells, so its "
            "residuals understate σ² and distort θ."
        )
    yield from _on_size(source, options, found)
    yield from _on_choice(options, found) if options.m is None else ()
    yield from _on_estimate(options, found)


def _on_mixture(source: Source, options: Options, converged: bool) -> Iterator[str]:
    if not converged:
        yield LAW_NOT_CONVERGED
    if options.law != "auto":
        yield (
            f"law={options.law!r} takes the law's estimated parameters as known, so intervals can "
            "be too short, above all on a smooth field. law=auto allows for their uncertainty."
        )
    left = source.observed - len(source.terms)
    if left < _FEW_DEGREES:
        yield (
            f"The trend leaves only {plural(left, 'degree')} of freedom, so the law is poorly "
            "known, and the standard errors are rough."
        )
    if source.shape[0] > 1 and math.prod(source.shape) <= _COMPARED_CELLS:
        yield from _on_replicates(source)


def _on_replicates(source: Source) -> Iterator[str]:
    """Say so if the replicates, which share one law, clearly differ in level or in spread."""
    residual = np.asarray(source.detrend(source.values())[1]).reshape(source.shape[0], -1)
    residual = residual[(~np.isnan(residual)).sum(axis=1) >= _FEW_DEGREES]
    if not 1 < len(residual) <= _COMPARED_REPLICATES:
        return
    spread = np.nanstd(residual, axis=1)
    if np.nanmean(residual, axis=1).std() > 2 * spread.mean():
        yield (
            "The replicates differ in level far more than the cells of one do. Give each its own "
            "mean, by adding the by= column to the formula as a factor."
        )
    if spread.max() > 2.5 * spread.min():
        yield (
            f"The replicates share one law, but their SDs about the trend run from "
            f"{spread.min():.3g} to {spread.max():.3g}. Transform the response, or fit them apart."
        )


def _on_gaps(source: Source, more: str = "") -> Iterator[str]:
    cells = math.prod(source.shape)
    if gaps := cells - source.observed:
        verb = "is" if gaps == 1 else "are"
        yield f"{gaps:,} of the lattice's {cells:,} cells {verb} missing.{more}"


def _on_least_squares(source: Source) -> Iterator[str]:
    if source.large_trend:
        yield (
            f"The trend has {len(source.terms):,} terms for {source.observed:,} cells, so its "
            "residuals understate σ² and distort θ. The covariance, kriging, simulation and the "
            f"trend's standard errors are scaled by N/(N − p) = {source.inflation:.3g} in "
            "variance, and tests use t and F. σ² and θ are shown as estimated."
        )


def _on_size(source: Source, options: Options, found: Estimate) -> Iterator[str]:
    crowded = options.torus and source.observed < CELLS_A_PARAMETER * len(
        found.neighbourhood.offsets
    )
    if (
        crowded
        or source.observed < 100
        or found.cells < CELLS_A_PARAMETER * found.neighbourhood.dim
    ):
        yield (
            f"The field is small ({plural(found.cells, 'usable cell')} for "
            f"{plural(found.neighbourhood.dim, 'parameter')}), so the standard errors and any "
            "choice of m are rough."
        )
    steps = [abs(axis.step) for axis in source.axes]
    if options.isotropic and max(steps) > 1.01 * min(steps):
        yield (
            f"The axes have different steps ({', '.join(f'{step:.4g}' for step in steps)}), and "
            "isotropic=True treats a step along each as the same distance."
        )


def _on_choice(options: Options, found: Estimate) -> Iterator[str]:
    compared = found.candidates
    m = found.neighbourhood.m
    largest = compared.m[-1]
    wanted = DEFAULT_MAX_M if options.max_m is None else options.max_m
    if largest < wanted:
        yield (
            f"max_m was lowered from {wanted} to {largest}, to leave enough cells with a whole "
            f"neighbourhood. The candidates were compared on {compared.cells:,} cells."
        )
    if compared.rule in _PLUG_IN and largest:
        yield f"{_PLUG_IN[compared.rule]}. The penalty is the plug-in 4σ²d/N instead."
    price = compared.constant / compared.cells if found.llf is None else 2.0
    close = (compared.criterion < compared.criterion.min() + price) & (compared.m != m)
    if close.any():
        yield (
            f"The choice is close: m = {', '.join(map(str, compared.m[close]))} would do almost "
            f"as well as m = {m}. The standard errors take m as given; bootstrap() repeats the "
            "choice."
        )
    if m == largest > 0:
        remedy = "raise max_m" if largest == wanted else "this field cannot tell"
        yield f"m = {m} is the largest candidate, so a wider neighbourhood may be better; {remedy}."


def _on_estimate(options: Options, found: Estimate) -> Iterator[str]:
    if len(found.zeros):
        others = _REFITTED if options.law == "markov" else "The trend and kriging do not use it."
        yield (
            "θ lies on the boundary of the valid set: 1 − Σ θ cos(h·ω) is zero at "
            f"{_frequencies(found.zeros)}. Such a θ has no stationary law, and its standard errors "
            f"are approximate. {others}"
        )
    if found.capped:
        yield (
            f"1 − Σ θ cos(h·ω) reaches bound={options.bound:g}, so θ is held back and its "
            "standard errors are approximate."
        )
    if found.sigma2 < 1e-4 * found.variance:
        yield (
            f"The surface is very smooth: the neighbours leave {found.sigma2 / found.variance:.1g} "
            "of its variance unexplained. Many θ predict it about equally well, so trust the "
            "predictions more than single coefficients, and consider a trend."
        )
    if not found.converged:
        yield NOT_CONVERGED


def _on_law(source: Source, found: Estimate, calibrated: Calibrated) -> Iterator[str]:
    law = calibrated.law
    if calibrated.refitted and not len(found.zeros):
        yield f"The variance that θ implies is far from the data's. {_REFITTED}"
    patches = _patches(source, law)
    if patches < min(_FEW_PATCHES[calibrated.refitted], source.observed / 4):
        yield (
            "The correlation reaches across much of the field: its mean is as uncertain as that "
            f"of about {plural(max(round(patches), 1), 'independent cell')}. The trend's standard "
            "errors, and those of kriging far from the data, are then rough and tend to be too "
            "small: a 95% interval may cover well under 70%."
            + " law=auto allows for this."
            * (not law.torus)
        )
    if law.variance < found.variance / VARIANCE_RATIO:
        yield (
            f"The model's variance, {law.variance:.2g}, is far from the data's, "
            f"{found.variance:.2g}, so it describes short distances only. Do not rely on the "
            "trend's standard errors, on simulations, or on kriging far from the data. A trend "
            "in the coordinates, or a term for each replicate, may take up the difference."
        )


def _patches(source: Source, law: MarkovLaw) -> float:
    """Count the independent cells whose mean would vary as much as the whole lattice's does."""
    tiles = np.ones((1, 1, *fields.at_most(law.shape, 1 << 12)))
    of_mean = law.covariance_of_sums(tiles).item() / float(math.prod(law.shape)) ** 2
    return source.shape[0] * law.variance / of_mean


def _frequencies(zeros: np.ndarray) -> str:
    """Name the zero nearest to the origin, in multiples of π, and say if there are others."""
    turns = (zeros / np.pi + 1) % 2 - 1
    sizes = np.linalg.norm(turns, axis=1)
    nearest = np.round(turns[sizes.argmin()], 2)
    nearest = np.where(nearest == -1, 1, nearest)
    nearest *= np.sign(next((t for t in nearest if 0 < abs(t) < 1), 1))
    parts = ["π" if abs(t) == 1 else f"{t:g}π" if t else "0" for t in nearest]
    others = " and elsewhere" if np.ptp(sizes) > 0.02 else ""
    return f"ω = ({', '.join(parts)}){others}"
