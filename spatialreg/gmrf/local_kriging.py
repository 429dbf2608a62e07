"""Predict each cell from the others under an averaged law, tile by tile."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from spatialreg import progress
from spatialreg.blocks import is_lazy
from spatialreg.gmrf import fields, roughness, tiles, whitening
from spatialreg.gmrf.fields import Block, Field
from spatialreg.gmrf.kriging import Estimates, Fetch, fetcher, weighted_neighbours
from spatialreg.gmrf.markov import MarkovLaw
from spatialreg.gmrf.mixture import Mixture
from spatialreg.gmrf.tiles import Kriged, Tiles

# By the number of axes: the side of the regions that are read at once.
_REGION = {1: 1 << 18, 2: 768, 3: 96}


class LocalKriging:
    """The conditional means and variances of a detrended `field`.

    An observed cell with the whole neighbourhood of the law `near` is predicted by that one. A
    small lattice is one tile, and is kriged exactly.
    """

    def __init__(
        self,
        law: Mixture,
        near: MarkovLaw | None,
        field: Field,
        observed: int,
        settings: dict[str, Any],
    ) -> None:
        self.law = law
        self._near = near
        self._field = field
        self._shape = np.array(law.shape)
        axes = len(law.shape)
        exact = settings["gmrf.exact_cells"]
        small = max(law.shape) <= tiles.MARGIN[axes] and observed <= exact * len(field)
        if small and int((~np.isnan(field)).sum(axis=tuple(range(1, axes + 1))).max()) <= exact:
            self._tiles = Tiles(law, max(law.shape) | 1, exact)
            self.uneven = False
        else:
            self._tiles = Tiles(law, settings["gmrf.tile_side"], settings["gmrf.tile_neighbours"])
            self.uneven = observed >= settings["gmrf.roughness_cells"]
        self._halo = self._tiles.margin + self._tiles.side

    @cached_property
    def scaling(self) -> roughness.Scaling | None:
        """How variances follow the local roughness, if the field shows that they should."""
        return roughness.learn(self._field, self._tiles) if self.uneven else None

    def at(self, fetch: Fetch, cells: np.ndarray, layers: int, variances: bool) -> Estimates:
        """Predict cells, given as rows (replicate, position). They may lie outside the window."""
        return self._scaled(_predict(self._tiles, self._near, fetch, cells, layers), variances)

    def held_out(self, layers: list[Field], cells: np.ndarray) -> Estimates:
        """Predict some observed cells by the law alone.

        Where variances follow the roughness, a cell must not inform its own, so the cells are
        hidden together. They should then be a small share of the field.
        """
        read = fetcher(layers, False)

        def fetch(replicates: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            box = read(replicates, low, high)
            places = cells[cells[:, 0] == replicates[0], 1:]
            inside = ((places >= low) & (places < high)).all(axis=1) & self.uneven
            box[(0, 0, *(places[inside] - low).T)] = np.nan
            return box

        return self._scaled(_predict(self._tiles, None, fetch, cells, len(layers)), True)

    def _scaled(self, kriged: Kriged, variances: bool) -> Estimates:
        uneven = ~np.isnan(kriged.roughness)
        if variances and uneven.any() and self.scaling is not None:
            scaled = self.scaling(kriged.variance[uneven], kriged.roughness[uneven])
            kriged.variance[uneven] = scaled
        return kriged.mean, kriged.variance

    def fitted(self, field: Field) -> Field:
        """Predict each observed cell of a field from the others."""
        return self._over(field, gaps=False)

    def filled(self, field: Field) -> Field:
        """Predict every cell of a field, observed or not."""
        return self._over(field, gaps=True)

    def smoothed(self, field: np.ndarray) -> np.ndarray:
        """Estimate the field without its nugget, in the observed cells."""
        cells = np.argwhere(~np.isnan(field))
        kriged = _predict(self._tiles, None, fetcher([field], False), cells, 1)
        errors = field[tuple(cells.T)] - kriged.mean[:, 0]
        smooth = field.copy()
        smooth[tuple(cells.T)] -= self.law.nugget * errors / kriged.variance
        return smooth

    def _over(self, field: Field, gaps: bool) -> Field:
        region = _REGION[len(self._shape)]
        whole = (self._shape < 2 * region) | (not is_lazy(field))
        halo = tuple(np.where(whole, 0, self._halo).tolist())
        law = self.law
        near = self._near
        layout = (self._tiles.side, self._tiles.count)

        def predict(block: Block) -> np.ndarray:
            values, origin = block
            own = fields.inner(values, halo)
            start = np.array([0, *origin[1:]])
            fetch = fetcher([values], False, halo - start[1:])
            wanted = ~np.isnan(own) | gaps
            out = np.full(own.shape, np.nan)
            cells = np.argwhere(wanted) + start
            out[wanted] = _predict(Tiles(law, *layout), near, fetch, cells, 1).mean[:, 0]
            return out

        if not is_lazy(field):
            return predict((field, (0,) * field.ndim))
        sides = np.where(whole, self._shape, region)
        return fields.map_blocks(predict, fields.in_blocks(field, sides), halo, False)


def record_settings(settings: dict[str, Any], axes: int) -> None:
    """Record the constants on which the predictions of a saved fit depend."""
    settings.setdefault("gmrf.exact_cells", whitening.EXACT_CELLS)
    settings.setdefault("gmrf.tile_side", tiles.SIDE[axes])
    settings.setdefault("gmrf.tile_neighbours", tiles.NEIGHBOURS[axes])
    settings.setdefault("gmrf.roughness_cells", roughness.FEWEST_CELLS)


def _predict(
    tiling: Tiles, near: MarkovLaw | None, fetch: Fetch, cells: np.ndarray, layers: int
) -> Kriged:
    """Read one region at a time. A cell that θ predicts has no roughness."""
    shape = np.array(tiling.law.shape)
    variance = np.full(len(cells), tiling.law.variance)
    out = Kriged(np.zeros((len(cells), layers)), variance, np.full(len(cells), np.nan))
    halo = tiling.margin + tiling.side
    rim = np.array(near.neighbourhood.reach) if near else 0
    for rows in fields.groups(np.column_stack([cells[:, 0], cells[:, 1:] // _REGION[len(shape)]])):
        places = cells[rows, 1:]
        low = np.maximum(places.min(axis=0) - halo, -rim)
        high = np.minimum(places.max(axis=0) + halo + 1, shape + rim)
        if (low >= high).any():
            continue
        box = fetch(cells[rows[:1], 0], low, high)[:, 0]
        seen = ~np.isnan(box[0])
        if near:
            inside = np.flatnonzero(((places >= 0) & (places < shape)).all(axis=1))
            at = np.ravel_multi_index(tuple((places[inside] - low).T), seen.shape)
            observed = seen.ravel()[at]
            mean = weighted_neighbours(near, box, at[observed])
            whole = ~np.isnan(mean[:, 0])
            done = inside[observed][whole]
            out.mean[rows[done]] = mean[whole]
            out.variance[rows[done]] = near.sigma2
            rows = np.delete(rows, done)
        centres = tiling.centres(cells[rows, 1:])
        members = fields.groups(centres)
        for own in progress.track(members, "Kriging") if len(members) > 1 else members:
            kriged = tiling.krige(box, seen, centres[own[0]] - low, cells[rows[own], 1:] - low)
            out.mean[rows[own]] = kriged.mean
            out.variance[rows[own]] = kriged.variance
            out.roughness[rows[own]] = kriged.roughness
    return out
