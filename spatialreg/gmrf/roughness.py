"""Let kriging variances follow the local roughness of a raster.

A stationary law gives a plain and a mountain the same error. Here cells are hidden on trial, under
the user's own gaps moved elsewhere, and their errors show how the variance should be scaled.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialreg import progress
from spatialreg.gmrf import fields
from spatialreg.gmrf.fields import Field
from spatialreg.gmrf.orientation import Orientation, ball
from spatialreg.gmrf.tiles import Tiles

FEWEST_CELLS = 1_000

_PROBES = 20_000
_SCATTERED_TRIALS = 150
_MOVED_TRIALS = 350
_SCATTERED_SHARE = 0.07
_BOX = {1: 801, 2: 81, 3: 21}
_CLASSES = 4
_POWERS = np.linspace(0, 1.5, 16)
# Twice the gain in log-likelihood at which uneven roughness counts as shown.
_EVIDENCE = 12.0


@dataclass(frozen=True)
class Scaling:
    """The variance is multiplied by a factor and a power of the roughness.

    Both are known for classes of kriging variance, and interpolated between their `centres`.
    """

    centres: np.ndarray
    powers: np.ndarray
    log_factors: np.ndarray

    def __call__(self, variance: np.ndarray, roughness: np.ndarray) -> np.ndarray:
        size = np.log(variance)
        factor = np.exp(np.interp(size, self.centres, self.log_factors))
        return variance * factor * roughness ** np.interp(size, self.centres, self.powers)


def learn(field: Field, tiles: Tiles) -> Scaling | None:
    """Find the scaling for a detrended field, or None if its roughness seems even."""
    rng = np.random.default_rng(0)
    frame = tiles.law.orientation
    positions = frame.positions(rng.integers(frame.sides, size=(_PROBES, len(frame.sides))))
    probes = np.column_stack([rng.integers(len(field), size=_PROBES), positions])
    missing = np.isnan(fields.gather(field, np.ravel_multi_index(tuple(probes.T), field.shape)))
    sites = probes[~missing]
    # A sparse field has fewer cells to hide in each trial.
    count = round(_SCATTERED_TRIALS / max(1 - missing.mean(), 0.25))
    scattered = _errors(tiles, _scattered(field, frame, sites[:count], rng))
    if not scattered.size or _best_power(*scattered[1:])[1] < _EVIDENCE:
        return None
    gaps = probes[missing][: min(_MOVED_TRIALS, len(sites))]
    moved = _errors(tiles, _moved(field, sites[::-1][: len(gaps)], gaps))
    sizes, squares, roughness = np.hstack([scattered, moved])
    edges = np.quantile(sizes, np.linspace(0, 1, _CLASSES + 1))
    classes = []
    # Classes are bounded by values, and not by counts, since many cells can share one variance.
    labels = np.searchsorted(edges[1:-1] + 1e-6, sizes)
    for label in np.unique(labels):
        own = labels == label
        if own.sum() >= len(own) / _CLASSES / 4:
            power = _best_power(squares[own], roughness[own])[0]
            scaled = squares[own] / roughness[own] ** power
            # 95% intervals must hold in the roughest third too.
            rough = roughness[own] >= np.quantile(roughness[own], 2 / 3)
            factor = max(np.quantile(scaled, 0.95), np.quantile(scaled[rough], 0.95))
            factor = max(factor / special.chdtri(1, 0.05), 1e-4)
            classes.append((sizes[own].mean(), power, np.log(factor)))
    return Scaling(*np.array(classes).T)


# A box of the field, which of its cells to hide, and the centre of the tile to predict.
Trial = tuple[np.ndarray, np.ndarray, np.ndarray]


def _boxes(field: Field, cells: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Cut a box of the lattice round each cell, and give the cell's place in it."""
    shape = np.array(field.shape[1:])
    sides = np.minimum(shape, _BOX[len(shape)])
    corners = np.clip(cells[:, 1:] - sides // 2, 0, shape - sides)
    cuts = [
        field[(replicate, *map(slice, corner.tolist(), (corner + sides).tolist()))]
        for replicate, corner in zip(cells[:, 0].tolist(), corners, strict=True)
    ]
    return list(zip(fields.in_memory(cuts), cells[:, 1:] - corners, strict=True))


def _scattered(
    field: Field, frame: Orientation, sites: np.ndarray, rng: np.random.Generator
) -> Iterator[Trial]:
    """Hide a few cells at random round each site."""
    axes = len(frame.shape)
    around = frame.lags(ball(_BOX[axes] // 8, axes))
    for box, centre in _boxes(field, sites):
        places = centre + around[rng.random(len(around)) < _SCATTERED_SHARE]
        hidden = np.zeros(box.shape, bool)
        hidden[tuple(places[((places >= 0) & (places < box.shape)).all(axis=1)].T)] = True
        yield box, hidden, centre


def _moved(field: Field, sites: np.ndarray, gaps: np.ndarray) -> Iterator[Trial]:
    """Lay the gaps round each missing cell over an observed one."""
    for (box, centre), (other, gap) in zip(_boxes(field, sites), _boxes(field, gaps), strict=True):
        yield box, np.roll(np.isnan(other), centre - gap, tuple(range(box.ndim))), centre


def _errors(tiles: Tiles, trials: Iterator[Trial]) -> np.ndarray:
    """Give rows of log variances, squared errors over their variances, and roughness."""
    found = [np.zeros((3, 0))]
    for box, hidden, centre in progress.track(trials, "Trying gaps"):
        seen = ~np.isnan(box)
        places = np.argwhere(seen & hidden)
        places = places[(np.abs(places - centre) <= tiles.side // 2).all(axis=1)]
        kriged = tiles.krige(box[None], seen & ~hidden, centre, places)
        squares = (box[tuple(places.T)] - kriged.mean[:, 0]) ** 2 / kriged.variance
        found.append(np.stack([np.log(kriged.variance), squares, kriged.roughness]))
    return np.hstack(found)


def _best_power(squares: np.ndarray, roughness: np.ndarray) -> tuple[float, float]:
    """Give the power of the roughness that normal errors favour, and twice its gain over none."""
    scales = np.mean(squares / roughness ** _POWERS[:, None], axis=1) + 1e-300
    deviance = len(squares) * np.log(scales) + _POWERS * np.log(roughness).sum()
    return float(_POWERS[deviance.argmin()]), float(deviance[0] - deviance.min())
