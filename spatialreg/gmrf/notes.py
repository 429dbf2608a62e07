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


def on_fit(
    source: Source, options: Options, found: Estimate, calibrated: Calibrated
) -> tuple[str, ...]:
    """Gather the notes on the data, the choice and the estimate."""
    return (
        *source.notes,
        *_on_data(source, options, found),
        *(_on_choice(options, found) if options.m is None else ()),
        *_on_estimate(options, found),
        *_on_law(source, found, calibrated),
    )


def _on_data(source: Source, options: Options, found: Estimate) -> Iterator[str]:
    cells = math.prod(source.shape)
    if gaps := cells - source.observed:
        yield (
            f"{gaps:,} of the lattice's {cells:,} cells {'is' if gaps == 1 else 'are'} missing. "
            f"θ rests on the {found.cells:,} cells whose whole neighbourhood is observed."
        )
    if source.large_trend:
        yield (
            f"The trend has {len(source.terms):,} terms for {source.observed:,} cells, so its "
            "residuals understate σ² and distort θ. The covariance, kriging, simulation and the "
            f"trend's standard errors are scaled by N/(N − p) = {source.inflation:.3g} in "
            "variance, and tests use t and F. σ² and θ are shown as estimated."
        )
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
        yield (
            "θ lies on the boundary of the valid set: 1 − Σ θ cos(h·ω) is zero at "
            f"{_frequencies(found.zeros)}. Such a θ has no stationary law, and its standard errors "
            f"are approximate. {_REFITTED}"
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
            "small: a 95% interval may cover only 70 to 90%."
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
