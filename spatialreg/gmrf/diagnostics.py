"""What a report checks. A large field is represented by a box cut out of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spatialreg.gmrf import fields, variogram
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.neighbourhoods import Shape, build_neighbourhood

_SAMPLE_CELLS = 1 << 18
_SEARCH_CELLS = 1 << 16


@dataclass(frozen=True)
class Sample:
    """A part of the detrended field, and Σ θ[h] X[s+h] where the whole neighbourhood is in it.

    `corner` is the position of its first cell.
    """

    field: np.ndarray
    predicted: np.ndarray
    torus: bool
    corner: np.ndarray


def sample_shape(shape: Shape) -> Shape:
    """Give the replicates and sides of the sample."""
    sides = fields.at_most(shape[1:], _SAMPLE_CELLS)
    return (min(shape[0], _SAMPLE_CELLS // math.prod(sides)), *sides)


def take_sample(field: Field, law: MarkovLaw) -> Sample:
    """Cut out the box round the observed cell that is nearest to the middle."""
    from scipy import ndimage

    count, *sides = sample_shape(field.shape)
    shape = np.array(law.shape)
    strides = -(-shape // fields.at_most(law.shape, _SEARCH_CELLS))
    thinned = np.asarray(field[0][tuple(slice(None, None, int(stride)) for stride in strides)])
    seen = np.argwhere(~np.isnan(thinned)) * strides
    middle = seen[np.abs(seen - shape / 2).sum(axis=1).argmin()] if len(seen) else shape // 2
    low = np.clip(middle - np.array(sides) // 2, 0, shape - sides)
    box = fields.region(field[:count], low.tolist(), (low + sides).tolist(), False)
    torus = law.torus and tuple(sides) == law.shape
    stencil = law.neighbourhood.stencil(law.theta)[None]
    edge = "wrap" if torus else "constant"
    return Sample(box, ndimage.correlate(box, stencil, mode=edge, cval=np.nan), torus, low)


def residual_correlations(
    sample: Sample, law: MarkovLaw
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the nearest offsets, and the residuals' correlation there: observed, and the model's.

    Conditional residuals are not independent. Under the model their correlation is -θ[h].
    """
    near = build_neighbourhood(3, sample.field.shape[1:], False, False)
    residual = sample.field - sample.predicted
    reach = near.reach
    if np.isnan(residual).all():
        return near.offsets[:0], np.zeros(0), np.zeros(0)
    semivariance = variogram.empirical(residual, reach, sample.torus)[0]
    observed = 1 - semivariance[tuple((near.offsets + reach).T)] / (np.nanmean(residual**2) or 1.0)
    weights = zip(
        map(tuple, law.neighbourhood.offsets), law.theta[law.neighbourhood.parameter], strict=True
    )
    theta = dict(weights)
    model = np.array([0.0 - theta.get(tuple(h), 0.0) for h in near.offsets])
    known = ~np.isnan(observed)
    return near.offsets[known], observed[known], model[known]
