"""Completion of partly observed replicates from the sample covariance.

The m that suits the covariance is too small for prediction, so the weights come from S + λ T. The
target T is the identity, which makes λ a nugget, or a correlation that fades with distance, which
interpolates what a few replicates cannot show. The weights are those of a ridge regression of the
gaps on the observed points, over the N replicates of the fit. So the error of leaving each one out
has a closed form, and for each pattern of gaps it chooses each λ and the blend of the two targets.

With e the regression's degrees of freedom and h a replicate's leverage, the error's variance is
RSS / (N − 1 − e) × (1 + h). As λ falls to 0 this is the exact interval of least squares.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from spatialreg.covariance.function import Places, Span
from spatialreg.covariance.kriging import LEAST_DF, Kriging, Regressed
from spatialreg.covariance.moments import Scatter

# λ over the largest eigenvalue, and the nuggets that the fading correlation may have.
_PENALTIES = np.logspace(-12, 2, 29)
_NUGGETS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)
_PROBE_POINTS = 600
# With this many replicates for each given point, S alone loses only a few percent.
_AMPLE = 20
_ROUNDING = 1e-14
_LEAST_FREE = 1e-4


@dataclass(frozen=True)
class _Moments:
    """S of the given points, with the wanted ones, and of each of those.

    `given` is a root of S if that is smaller. `x` and `y` are the given and the wanted values of
    some replicates of the fit.
    """

    given: Scatter
    cross: np.ndarray
    variances: np.ndarray
    x: np.ndarray
    y: np.ndarray


class _Ridge:
    """The regression under one target, at its best λ.

    With T = L Lᵀ, the given values are whitened by L⁻¹. The weights of T alone are the `prior`,
    and what those leave is regressed on the eigenvectors of the whitened S.
    """

    def __init__(
        self, moments: _Moments, count: float, demean: bool, target: np.ndarray | None
    ) -> None:
        """`target` is T of the given points, with themselves and then with the wanted ones."""
        given = moments.given
        size = len(moments.cross)
        self.count = count
        self.demean = demean
        self.factor = None if target is None else np.linalg.cholesky(target[:, :size])
        self.prior = np.zeros_like(moments.cross)
        if target is not None:
            self.prior = self._whiten(self._whiten(target[:, size:]), transposed=True)
        left = moments.cross - given.times(self.prior)
        variances = moments.variances - (self.prior * (moments.cross + left)).sum(axis=0)
        self.values, self.vectors = self._spectrum(given)
        self.cross = self.vectors.T @ self._whiten(left)
        self._explained = self.cross**2 / self.values[:, None]
        rest = variances - self._explained.sum(axis=0)
        self._rest = np.maximum(rest, _ROUNDING * moments.variances)
        self._scores = self._whiten(moments.x.T).T @ self.vectors
        self._targets = moments.y - moments.x @ self.prior
        penalties = _PENALTIES * self.values.max(initial=1e-150)
        coarse = min((self._left_out(penalties[k]), k) for k in range(0, len(penalties), 4))[1]
        near = penalties[max(coarse - 2, 0) : coarse + 3]
        self.score, self.penalty = min((self._left_out(v), v) for v in near)

    def _in_sample(self, penalty: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the mean squared residuals in S, and each held replicate's residuals and 1 − h."""
        inverse = 1 / (self.values + penalty)
        squares = self._rest + (penalty * inverse) ** 2 @ self._explained
        residuals = self._targets - (self._scores * inverse) @ self.cross
        return squares, residuals, 1 - (self.demean + self._scores**2 @ inverse) / self.count

    def _left_out(self, penalty: float) -> float:
        """Give the squared error in S, plus what it grows by when a replicate is left out."""
        squares, residuals, free = self._in_sample(penalty)
        if free.min() < _LEAST_FREE:
            return np.inf
        growth = np.einsum("ij,ij->i", residuals, residuals) * (1 / free**2 - 1)
        return float(squares.sum() + growth.mean())

    def left_out_errors(self) -> np.ndarray:
        """Give the errors with which the held replicates are predicted from all the others."""
        _, residuals, free = self._in_sample(self.penalty)
        return (residuals / np.maximum(free, _LEAST_FREE)[:, None]).ravel()

    def regressed(self, x: np.ndarray) -> Regressed:
        """Give the weights and their errors, for replicates with these given deviations."""
        squares, residuals, free = self._in_sample(self.penalty)
        variance = squares + np.mean(residuals**2, axis=0) * (1 / free.mean() - 1)
        errors = np.outer(self.demean / self.count + self._leverages(x), variance)
        return Regressed(self._weights(), variance, self._df(), errors)

    def _df(self) -> float:
        """Give Satterthwaite's degrees of freedom of the residual variance."""
        whole = max(self.count - self.demean, LEAST_DF)
        unfitted = np.sort(self.penalty / (self.values + self.penalty))[: int(whole)]
        spare = whole - len(unfitted)
        return float(max((spare + unfitted.sum()) ** 2 / (spare + unfitted @ unfitted), LEAST_DF))

    def _whiten(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        if self.factor is None:
            return columns
        return solve_triangular(
            self.factor, columns, trans=int(transposed), lower=True, check_finite=False
        )

    def _spectrum(self, given: Scatter) -> tuple[np.ndarray, np.ndarray]:
        if given.is_root:
            vectors, lengths, _ = np.linalg.svd(self._whiten(given.values.T), full_matrices=False)
            values = lengths**2
        else:
            values, vectors = np.linalg.eigh(self._whiten(self._whiten(given.values).T))
        keep = values > _ROUNDING * values.max()
        return values[keep], vectors[:, keep]

    def _weights(self) -> np.ndarray:
        """Give the weights: given × wanted."""
        slopes = self.vectors @ (self.cross / (self.values + self.penalty)[:, None])
        return self.prior + self._whiten(slopes, transposed=True)

    def _leverages(self, x: np.ndarray) -> np.ndarray:
        """Give xᵀ (S + λ T)⁻¹ x / N for each row."""
        whitened = self._whiten(x.T)
        scores = self.vectors.T @ whitened
        outside = ((whitened - self.vectors @ scores) ** 2).sum(axis=0)
        inside = (scores**2 / (self.values + self.penalty)[:, None]).sum(axis=0)
        return (inside + outside / self.penalty) / self.count


@dataclass(frozen=True)
class SampleKriging(Kriging):
    """`examples` are the deviations of some replicates of the fit, with their gaps filled.

    At a new place, a replicate of the fit is its projection on `span`, plus noise. `outside` is the
    variance outside the span, and `roughness` that of the error in the mean there.
    """

    scatter: Scatter
    examples: np.ndarray
    span: Span
    outside: float
    roughness: float

    @cached_property
    def _with_basis(self) -> np.ndarray:
        """S Q."""
        return self.scatter.times(self.span.q)

    def _between(self, s: Places, t: Places) -> np.ndarray:
        """Give S between two sets of places, without the noise at new ones."""
        values = self.scatter.part(np.maximum(s.ids, 0), np.maximum(t.ids, 0))
        if s.new.any() or t.new.any():
            values[:, t.new] = self._with_functions(s) @ t.features[t.new].T
            values[s.new] = s.features[s.new] @ self._with_functions(t).T
        return values

    def _with_functions(self, s: Places) -> np.ndarray:
        carried = s.features @ (self.span.q.T @ self._with_basis)
        return np.where(s.new[:, None], carried, self._with_basis[np.maximum(s.ids, 0)])

    def _moments(self, given: Places, wanted: Places) -> _Moments:
        scatter = self.scatter
        if scatter.is_root and len(scatter.values) < len(given.ids) and not given.new.any():
            among = Scatter(scatter.values[:, given.ids], is_root=True)
        else:
            among = Scatter(self._between(given, given) + np.diag(self._noise(given)))
        variances = self._diagonal[np.maximum(wanted.ids, 0)]
        if wanted.new.any():
            new = wanted[wanted.new]
            variances[wanted.new] = (self._with_functions(new) * new.features).sum(axis=1)
        cross = self._between(given, wanted)
        return _Moments(
            among, cross, variances, self._examples_at(given), self._examples_at(wanted)
        )

    def _noise(self, s: Places) -> np.ndarray:
        """Give the variance of the noise at each place, which is nil at a point of the fit.

        It is what lies outside the span there, and what the projection carries there from the
        points. It is no less than the error of interpolating a point.
        """
        if not s.new.any():
            return np.zeros(len(s.ids))
        magnified = 1 + (s.features**2).sum(axis=1)
        of_curves = np.maximum(self.outside * magnified, self._interpolation_error)
        return s.new * (of_curves + self.roughness * magnified)

    @cached_property
    def _interpolation_error(self) -> float:
        """The mean squared error of predicting each point from the others, by distance alone."""
        places = self._sorted_places[:_PROBE_POINTS]
        precision = np.linalg.inv(self._fading(places, places[:0], self._fading_nugget))
        return float(np.mean((self._examples_at(places) @ precision / np.diag(precision)) ** 2))

    @cached_property
    def _sorted_places(self) -> Places:
        return self.span.observed()[np.lexsort(self.span.points.T[::-1])]

    def _examples_at(self, s: Places) -> np.ndarray:
        values = self.examples[:, np.maximum(s.ids, 0)]
        if s.new.any():
            values[:, s.new] = self.examples @ self.span.q @ s.features[s.new].T
        return values

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self.scatter.diagonal()

    def _fading(self, given: Places, wanted: Places, nugget: float) -> np.ndarray:
        """Give the exponential correlation whose range is the length of each axis."""
        from scipy.spatial.distance import cdist

        lengths = [axis.length for axis in self.span.basis.axes]
        points = np.vstack([given.points, wanted.points]) / lengths
        target = np.exp(-cdist(points[: len(given.ids)], points))
        np.fill_diagonal(target, 1 + nugget)
        return target

    def _ridge(self, moments: _Moments, target: np.ndarray | None) -> _Ridge:
        return _Ridge(moments, self.replicates, self.demean, target)

    @cached_property
    def _fading_nugget(self) -> float:
        """The nugget with which every other point is best predicted from the rest."""
        places = self._sorted_places[:: -(-len(self.span.points) // _PROBE_POINTS)]
        given = places[::2]
        wanted = places[1::2]
        moments = self._moments(given, wanted)
        scores = [self._ridge(moments, self._fading(given, wanted, v)).score for v in _NUGGETS]
        return _NUGGETS[int(np.argmin(scores))]

    def regress(self, given: Places, wanted: Places, x: np.ndarray) -> Regressed:
        found = self._blended(given, wanted, x)
        return found._replace(variance=found.variance + self._noise(wanted))

    def _blended(self, given: Places, wanted: Places, x: np.ndarray) -> Regressed:
        moments = self._moments(given, wanted)
        if not len(given.ids):
            variance = moments.variances * self.replicates / self.whole_df
            of_mean = self.demean * variance / self.replicates
            return Regressed(moments.cross, variance, self.whole_df, of_mean)
        plain = self._ridge(moments, None)
        if self.replicates >= _AMPLE * len(given.ids):
            return plain.regressed(x)
        fading = self._ridge(moments, self._fading(given, wanted, self._fading_nugget))
        share = _stacking_weight(plain.left_out_errors(), fading.left_out_errors())
        pairs = zip(plain.regressed(x), fading.regressed(x), strict=True)
        return Regressed._make((1 - share) * first + share * second for first, second in pairs)


def _stacking_weight(first: np.ndarray, second: np.ndarray) -> float:
    """Give the share of the second predictor in the blend whose squared error is least."""
    change = first - second
    return float(np.clip(first @ change / (change @ change + 1e-9 * first @ first + 1e-300), 0, 1))
