"""``curve(traj)``: a linear effect of a path, ∫ β(t) x(t) dt, with a ridge on β."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialreg.errors import SpatialRegError
from spatialreg.terms.features import Features, LinearFeatures, Rows, principal
from spatialreg.terms.path_term import PathTerm
from spatialreg.terms.registry import register
from spatialreg.terms.training import Training

MOST_COLUMNS = 1_000


class CurveTerm(PathTerm):
    """The standardised channels on a grid of elapsed time, as one block."""

    account = (
        "A curve term is linear in the path: each channel, standardised, has a coefficient at each "
        "time. The coefficients are shrunk by a ridge that maximises the restricted likelihood."
    )

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        training.options(())
        most = training.settings.setdefault("curve.most_columns", MOST_COLUMNS)
        self._only = curve_features(self.label, training_curves(self), most)

    def _features(self, m: int | None) -> Sequence[Features]:
        return [self._only]


def training_curves(term: PathTerm) -> np.ndarray:
    """Give the curves of a term's own paths, which must not all be the same."""
    if not len(term.grid().varying):
        raise SpatialRegError(
            f"Every row has the same values in {term.label}, so the term cannot explain anything. "
            "Check the paths, or remove the term."
        )
    return term.grid().curves(term.paths)


def flattened(curves: np.ndarray) -> np.ndarray:
    """Put each row's curves end to end."""
    return curves.reshape(len(curves), -1)


def _of_rows(rows: Rows) -> np.ndarray:
    return flattened(rows.curves)


def curve_features(name: str, curves: np.ndarray, most: int) -> LinearFeatures:
    """Make the block that is linear in the curves."""
    return principal(name, flattened(curves), _of_rows, most)


register("curve", CurveTerm, paths=True)
