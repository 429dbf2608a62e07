"""The mean of visits: the formula's terms, a smooth curve, and effects of single times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from spatialreg.covariance.own.likelihood import LEAST_NOISE
from spatialreg.covariance.own.scores import Scores
from spatialreg.covariance.own.visits import Visits

_DEPENDENT = 1e-7
_MOST_SHARED_TIMES = 2_000


@dataclass(frozen=True)
class MeanDesign:
    """`columns` = [terms, `size` smooth functions] `transform`, orthogonal and of mean square 1."""

    size: int
    columns: np.ndarray
    transform: np.ndarray


def mean_design(visits: Visits, functions: np.ndarray) -> MeanDesign:
    """Join the terms and some functions of the distinct times.

    The functions keep only what the terms in the time alone cannot fit, with each time counted
    once. So the intercept is the average over the times, and a term t has the trend.
    """
    count, terms = visits.x.shape
    size = functions.shape[1]
    raw = np.hstack([visits.x, functions[visits.time]])
    if not raw.size:
        return MeanDesign(size, raw, np.zeros((0, 0)))
    factor = np.linalg.qr(raw, mode="r") / np.sqrt(count)
    transform = np.eye(terms + size)
    if size:
        present, rows = np.unique(visits.time, return_index=True)
        q, r = np.linalg.qr(visits.x[rows][:, visits.timed])
        smooth = transform[:, terms:].copy()
        smooth[np.flatnonzero(visits.timed)] = -solve_triangular(r, q.T @ functions[present])
        smooth = smooth @ orthonormalising(factor @ smooth, np.abs(functions).max())
        # Some other term may be the time in disguise, such as years beside days.
        smooth = smooth @ orthonormalising((factor @ smooth)[terms:], 1.0)
        transform = np.hstack([transform[:, :terms], smooth])
    upper = np.linalg.qr(factor @ transform)[1]
    transform = transform @ solve_triangular(upper, np.eye(len(upper)))
    return MeanDesign(size, raw @ transform, transform)


def orthonormalising(columns: np.ndarray, scale: float) -> np.ndarray:
    """Give T such that `columns` T is orthonormal, without directions nil beside `scale`."""
    if not columns.size:
        return np.zeros((columns.shape[1], 0))
    _, lengths, vectors = np.linalg.svd(columns, full_matrices=False)
    keep = lengths > _DEPENDENT * scale
    return vectors[keep].T / lengths[keep]


def _solved(gram: np.ndarray, rows: int) -> tuple[np.ndarray, float]:
    """Give β and σ² from the Gram matrix of the whitened [X, y]."""
    beta = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
    return beta, max(float(gram[-1, -1] - gram[-1, :-1] @ beta), 0) / rows + LEAST_NOISE


def residual_variance(scores: Scores, x: np.ndarray, y: np.ndarray) -> float:
    """Give σ² by generalised least squares, under a covariance that is known but for that."""
    z = np.column_stack([x, y])
    corrected = scores.correction @ z
    return _solved(z.T @ z - corrected.T @ corrected, len(y))[1]


@dataclass(frozen=True)
class TimeEffects:
    """Independent effects of the distinct times, which all the units seen then share.

    `ratio` is their variance, and `errors` that of each given the data, both over σ² = `noise`.
    `deviance` and the rest belong to the model that has them, and `gain` is what they save of it.
    """

    values: np.ndarray
    ratio: float
    errors: np.ndarray
    beta: np.ndarray
    information: np.ndarray
    noise: float
    deviance: float
    gain: float


def can_have_time_effects(visits: Visits, design: MeanDesign) -> bool:
    """Tell whether units share enough times, and the smooth curve is not already free at each."""
    return 0 < design.size < len(visits.times) <= min(_MOST_SHARED_TIMES, 0.8 * len(visits.y))


def time_effects(visits: Visits, scores: Scores, x: np.ndarray, y: np.ndarray) -> TimeEffects:
    """Fit the effects, and their variance by maximum likelihood, given the units' covariance.

    With D the indicators of the times, one eigendecomposition of DᵀV⁻¹D serves every variance.
    """
    from scipy.optimize import minimize_scalar

    count = len(y)
    shape = (count, len(visits.times))
    indicators = sparse.csr_array((np.ones(count), (np.arange(count), visits.time)), shape)
    z = np.column_stack([x, y])
    corrected = scores.correction @ z
    corrected_times = scores.correction @ indicators
    of_times = np.diag(indicators.sum(axis=0)) - (corrected_times.T @ corrected_times).toarray()
    values, vectors = np.linalg.eigh(of_times)
    values = np.maximum(values, 0)
    cross = vectors.T @ (indicators.T @ z - corrected_times.T @ corrected)
    plain = z.T @ z - corrected.T @ corrected

    def gram(ratio: float) -> np.ndarray:
        return plain - cross.T * (ratio / (1 + ratio * values)) @ cross

    def deviance(ratio: float) -> float:
        return np.log1p(ratio * values).sum() + count * np.log(_solved(gram(ratio), count)[1])

    best = minimize_scalar(lambda v: deviance(np.exp(v)), bounds=(-12, 12), method="bounded")
    ratio = float(np.exp(best.x))
    beta, noise = _solved(gram(ratio), count)
    shrinkage = ratio / (1 + ratio * values)
    of_units = -2 * np.log(np.diagonal(scores.roots, axis1=1, axis2=2)).sum()
    return TimeEffects(
        values=vectors @ (shrinkage * (cross @ np.r_[-beta, 1])),
        ratio=ratio,
        errors=1 / (np.maximum(np.diag(of_times), 0) + 1 / ratio),
        beta=beta,
        information=gram(ratio)[:-1, :-1],
        noise=noise,
        deviance=float(best.fun + of_units),
        gain=float(deviance(0.0) - best.fun),
    )
