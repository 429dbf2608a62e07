"""The search for a Matérn kernel: where to start, and which smoothnesses to climb."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialreg.dependence.base import Optimum
from spatialreg.dependence.field import Kernel
from spatialreg.dependence.scoring import (
    PILOT_ROWS,
    PRECISE,
    ROUGH,
    Climb,
    Surface,
    Trial,
    kernel_at,
)
from spatialreg.progress import track

SMOOTHNESS = (0.5, 1.5, 2.5, np.inf)
# Peaks that are closer than this cannot be ranked by a rough climb.
_TIE = 4 * ROUGH
_BESIDE = {0.5: (1.5,), 1.5: (2.5, 0.5), 2.5: (np.inf, 1.5), np.inf: (2.5,)}
_CLEAR_GAIN = 20


def vanished(kernel: Kernel, box: np.ndarray) -> bool:
    """Tell whether even neighbouring sites, ten least ranges apart, are all but uncorrelated."""
    spacing = 10 * np.exp(box[0, 0])
    return bool(kernel(np.array(spacing / 2)) < 0.01)


class Search:
    """Finds the best kernel within a box of bounds on log range and logit nugget.

    The searches of one fit differ little, so each remembers for the next how the peak moved with
    the smoothness.
    """

    def __init__(self, box: np.ndarray) -> None:
        self._box = box
        self._peaks: dict[float, np.ndarray] = {}

    def run(self, surface: Surface, start: Kernel | None, precise: bool) -> Optimum:
        if start is None:
            self._peaks = {}
        first = self._first(surface, start)
        climbs = self._walk(first, surface, self._residual_pilot(first), self._peaks)
        self._peaks = {climb.smoothness: climb.target for climb in climbs}
        if surface.costly:
            return climbs[0].finish(ROUGH)
        if not precise:
            return climbs[0].pause()
        rivals = [climb for climb in climbs if climb.height > climbs[0].height - _TIE]
        if surface.sketched:
            exact = replace(surface, by_differences=True)
            rivals = [Climb(exact, climb.target, climb.smoothness, self._box) for climb in rivals]
        return _highest([climb.run(PRECISE) for climb in rivals]).finish(PRECISE)

    def _first(self, surface: Surface, start: Kernel | None) -> Climb:
        """Climb from the start. Without one, or if it leads to the flat, from a grid's best."""
        climbs = []
        if start is not None:
            point = np.log([start.range, start.nugget / (1 - start.nugget)])
            climbs.append(self._climb(surface, point, start.smoothness))
            if not self._flat(climbs[0]):
                return climbs[0]
        pilot = surface.pilot(surface.columns.parts[-1][:, -surface.q :])
        if pilot is not None:
            best = self._best_of_grid(pilot)
            # Weak dependence would leave a sample on the flat, from where no climb returns.
            if best.value > Trial(pilot, self._box[1], 1.5, slopes=False).value + _CLEAR_GAIN:
                guess = self._walk(self._climb(pilot, best.point, 1.5), pilot, None, {})[0]
                return _highest([*climbs, self._climb(surface, guess.target, guess.smoothness)])
        return _highest([*climbs, self._climb(surface, self._best_of_grid(surface).point, 1.5)])

    def _flat(self, climb: Climb) -> bool:
        kernel = kernel_at(climb.target, climb.smoothness)
        return climb.height == -np.inf or vanished(kernel, self._box)

    def _best_of_grid(self, surface: Surface) -> Trial:
        ranges = np.linspace(self._box[0, 0] + np.log(20), self._box[1, 0] - np.log(30), 4)
        points = [np.array([r, np.log(odds)]) for r in ranges for odds in (1 / 49, 1)]
        trials = (Trial(surface, point, 1.5, slopes=False) for point in points)
        return max(trials, key=lambda trial: trial.value)

    def _climb(
        self, surface: Surface, point: np.ndarray, smoothness: float, floor: float = -np.inf
    ) -> Climb:
        return Climb(surface, point, smoothness, self._box).run(ROUGH, floor)

    def _residual_pilot(self, climb: Climb) -> Surface | None:
        surface = climb.trial.surface
        sensitivity = climb.trial.optimum.sensitivity
        if sensitivity is None or surface.columns.size < 3 * PILOT_ROWS:
            return None
        return surface.pilot(surface.columns.times(sensitivity(1)[:, : surface.q]))

    def _walk(
        self, first: Climb, surface: Surface, pilot: Surface | None, known: dict[float, np.ndarray]
    ) -> list[Climb]:
        """Try the next smoothness for as long as the likelihood rises. The best comes first."""
        best = first
        climbs = {first.smoothness: first}

        def guess(smoothness: float) -> np.ndarray:
            """The peak moves with the smoothness much as an earlier one did, or the pilot's."""
            pair = (best.smoothness, smoothness)
            if set(pair) <= known.keys():
                here, there = (known[own] for own in pair)
            elif pilot is not None:
                here, there = (self._climb(pilot, best.target, own).target for own in pair)
            else:
                return best.target
            offset = best.target - here
            return there + offset if np.abs(offset).max() < 1 else best.target

        for _ in track(SMOOTHNESS[1:], "Matérn likelihood", show=None if pilot else False):
            leaders = [own for own, climb in climbs.items() if climb.height > best.height - _TIE]
            untried = [other for own in leaders for other in _BESIDE[own] if other not in climbs]
            if untried:
                point = guess(untried[0])
                climbs[untried[0]] = self._climb(surface, point, untried[0], best.height)
                best = _highest([best, climbs[untried[0]]])
        return [best, *(climb for climb in climbs.values() if climb is not best)]


def _highest(climbs: list[Climb]) -> Climb:
    """Of climbs that differ only by rounding, the first."""
    top = max(climb.height for climb in climbs)
    return next(climb for climb in climbs if climb.height >= top - 1e-5)
