"""``s(traj)``: any smooth function of a path, as four blocks that each have their own variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialreg.terms.curve import curve_features, flattened, training_curves
from spatialreg.terms.embedding import Embedding, StandardSignatures
from spatialreg.terms.features import Features, Rows, principal
from spatialreg.terms.kernels import KernelFeatures, exponential, matern
from spatialreg.terms.path_term import PathTerm
from spatialreg.terms.registry import register
from spatialreg.terms.training import Training

SIGNATURE_ORDER = 3
SIGNATURE_TERMS = 600
# The landmarks of each kernel: the most, up to so many rows, and the fewest.
LANDMARKS = 500
LANDMARK_ROWS = 12_500
FEWEST_LANDMARKS = 250
BLOCK_COLUMNS = 500
_CONSTANT = 1e-8
_FLEXIBLE = 0.25


class PathSmooth(PathTerm):
    """The signature, the curves, a kernel on the curves and a kernel on their increments."""

    account = (
        "A smooth of a path is the sum of four Gaussian random functions, each with a variance "
        "that maximises the restricted likelihood: one linear in the path's signature, one linear "
        "in its curves, one that is alike for alike curves, and one that is alike for curves whose "
        "increments are alike. An effect is the mean change of that sum when one channel rises by "
        "one standard deviation within one window of time."
    )
    literature = (
        "Rasmussen, C. E. and Williams, C. K. I. (2006). Gaussian Processes for Machine Learning. "
        "MIT Press.",
    )

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        training.options(())
        setting = training.settings.setdefault
        most = setting("path_smooth.block_columns", BLOCK_COLUMNS)
        curves = training_curves(self)
        embedding = Embedding.learn(self.paths)
        order = embedding.highest_order(
            setting("path_smooth.signature_order", SIGNATURE_ORDER),
            setting("path_smooth.signature_terms", SIGNATURE_TERMS),
        )
        signatures, columns = StandardSignatures.learn(embedding, self.paths, order)
        compute = partial(_signature, signatures, order)
        landmarks = setting("path_smooth.landmarks", _landmark_count(len(curves)))
        increments = _Increments.learn(curves)
        parts = [
            principal("signature", columns, compute, most) if columns.size else None,
            curve_features("curve", curves, most),
            KernelFeatures.learn("curve kernel", curves, flattened, exponential, landmarks),
            KernelFeatures.learn("increment kernel", curves, increments, matern, landmarks),
        ]
        self._parts: list[Features] = [part for part in parts if part is not None]

    def _features(self, m: int | None) -> Sequence[Features]:
        return self._parts

    def notes_on_fit(self, edf: float) -> list[str]:
        """A kernel on long paths can stand in for the errors, which no likelihood tells apart."""
        if edf < _FLEXIBLE * len(self.paths):
            return []
        return [
            f"{self.label} takes {edf:.0f} degrees of freedom from {len(self.paths):,} rows, so it "
            "may hold some of the noise, which raises R-squared and lowers the error SD. Judge the "
            "fit by cross_validate()."
        ]


def _landmark_count(rows: int) -> int:
    """A fit costs rows × columns², so on many rows the kernels are made narrower."""
    return max(FEWEST_LANDMARKS, round(LANDMARKS * min(1, LANDMARK_ROWS / rows) ** 0.5))


def _signature(signatures: StandardSignatures, order: int, rows: Rows) -> np.ndarray:
    return signatures.columns(rows.paths, order)


@dataclass(frozen=True)
class _Increments:
    """The changes from each point of a curve to the next, each over its SD among the rows."""

    weights: np.ndarray

    @classmethod
    def learn(cls, curves: np.ndarray) -> _Increments:
        deviations = np.diff(curves, axis=1).std(axis=0)
        return cls(1 / np.where(deviations > _CONSTANT, deviations, np.inf))

    def __call__(self, curves: np.ndarray) -> np.ndarray:
        return flattened(np.diff(curves, axis=1) * self.weights)


register("s", PathSmooth, paths=True)
