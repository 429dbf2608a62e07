"""The fitted process: its mean and covariance at any place, and what follows from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from spatialreg.covariance.bases import axes_of
from spatialreg.covariance.completion import SampleKriging
from spatialreg.covariance.criterion import shrunk
from spatialreg.covariance.estimate import Fit
from spatialreg.covariance.function import Kernel, Places, Span
from spatialreg.covariance.kriging import BasisKriging, Completed, Kriging
from spatialreg.covariance.moments import refuse_infinite
from spatialreg.covariance.options import Options
from spatialreg.data.cells import as_floats


def finite(block: np.ndarray) -> np.ndarray:
    """Give floats, with NaN in the gaps, or refuse infinite values."""
    block = as_floats(block)
    refuse_infinite(np.isinf(block).sum(axis=0))
    return block


class Process(ABC):
    """What either estimator has found. Its methods take blocks of replicates × places.

    The result is tabulated at `points`, and `width` functions are evaluated at any other place.
    A `noisy` process takes values as a smooth curve plus noise.
    """

    points: np.ndarray
    kernel: Kernel
    width: int
    noisy: bool
    when_unsupported: str

    @abstractmethod
    def observed(self) -> Places:
        """Give the places of the points."""

    @abstractmethod
    def locate(self, points: np.ndarray) -> Places:
        """Give the places of any points."""

    @abstractmethod
    def complete(self, places: Places, block: np.ndarray) -> Completed:
        """Predict the gaps. The values and their errors come in one long row."""

    @abstractmethod
    def smooth(self, block: np.ndarray) -> np.ndarray:
        """Give the fitted values of the data of the fit, where they were observed."""

    @abstractmethod
    def draw(self, places: Places, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `count` Gaussian replicates."""

    @abstractmethod
    def check_functions(self) -> None:
        """Refuse a user's basis that is not the one of the fit."""

    def fill(self, places: Places, block: np.ndarray) -> np.ndarray:
        """Give a copy with the gaps predicted."""
        block = np.array(finite(block))
        partial = np.isnan(block).any(axis=1)
        if partial.any():
            block[partial] = self.complete(places, block[partial]).values.reshape(partial.sum(), -1)
        return block

    def rough(self, block: np.ndarray) -> np.ndarray:
        """Give what `smooth` leaves."""
        return as_floats(block) - self.smooth(block)


class ProjectedProcess(Process):
    """The paper's estimate. `mean` leaves out the terms of a formula, which `trend` has."""

    noisy = False
    when_unsupported = (
        "There the basis extrapolates, and the result may be far off. Keep to places among the "
        "points, or fit with a smaller max_m."
    )

    def __init__(self, fit: Fit, points: np.ndarray, options: Options) -> None:
        self.fit = fit
        self.demean = options.demean
        self.points = points[fit.kept]
        self.width = len(fit.transform)
        self.mean = fit.mean
        self.trend = fit.trend
        n = len(fit.q)
        axes = axes_of(self.points, options.periods)
        basis = options.basis(fit.candidates.basis[fit.chosen], axes, n)
        self.span = Span(basis, self.points, fit.q, fit.transform)
        self.weight = float(fit.candidates.weight[fit.chosen])
        self.kernel = Kernel(shrunk(fit.projected, self.weight), fit.outside * options.shrink, n)

    @cached_property
    def _basis_kriging(self) -> BasisKriging:
        fit = self.fit
        n, dim = fit.q.shape
        # With few replicates for its size, QᵀSQ is nearly singular and would predict too surely.
        replicates = fit.observations / n
        weight = fit.noise_weight if 2 * dim > replicates else self.weight
        order = np.argsort(fit.sampled)
        return BasisKriging(
            replicates=replicates,
            demean=self.demean,
            kernel=Kernel(shrunk(fit.projected, weight), fit.outside, n),
            signal=Kernel((1 - weight) * fit.projected, 0.0, n),
            roughness=self.span.roughness(fit.mean),
            sample=fit.sample[np.ix_(order, order)] if len(order) == n else None,
        )

    @cached_property
    def kriging(self) -> Kriging:
        """What completes replicates."""
        basis = self._basis_kriging
        fit = self.fit
        if fit.scatter is None or fit.examples is None:
            return basis
        return SampleKriging(
            replicates=fit.replicates,
            demean=self.demean,
            scatter=fit.scatter,
            examples=fit.examples,
            span=self.span,
            outside=fit.outside,
            roughness=basis.roughness,
        )

    def observed(self) -> Places:
        return self.span.observed()

    def locate(self, points: np.ndarray) -> Places:
        return self.span.locate(points)

    def check_functions(self) -> None:
        self.span.features(self.points[:0])

    def complete(self, places: Places, block: np.ndarray) -> Completed:
        return self._kriged(self.kriging, places, block)

    def _kriged(self, kriging: Kriging, places: Places, block: np.ndarray) -> Completed:
        block = finite(block)
        mean = np.tile(self.span.carry(self.mean, places), len(block))
        replicate, place = np.indices(block.shape).reshape(2, -1)
        no_terms = np.zeros((block.size, 0))
        return kriging.complete(places, replicate, place, block.ravel(), mean, no_terms)

    def smooth(self, block: np.ndarray) -> np.ndarray:
        """Give mean + Π (x − mean), with the gaps of x predicted first under the fit."""
        block = as_floats(block)
        q = self.span.q
        deviations = block[:, self.fit.kept] - self.mean
        if (partial := np.isnan(deviations).any(axis=1)).any():
            done = self._kriged(
                self._basis_kriging, self.observed(), block[partial][:, self.fit.kept]
            )
            deviations[partial] = done.values.reshape(partial.sum(), -1) - self.mean
        smoothed = np.full(block.shape, np.nan)
        smoothed[:, self.fit.kept] = self.mean + deviations @ q @ q.T
        return np.where(np.isnan(block), np.nan, smoothed)

    def draw(self, places: Places, count: int, rng: np.random.Generator) -> np.ndarray:
        mean = self.span.carry(self.mean, places)
        return mean + self.kernel.draw(self.span.q, places, count, rng)
