"""The mean and the sample covariance of curves with gaps, by a regularised EM algorithm.

Each round replaces a gap by its best linear prediction from the rest of its replicate, and adds
the covariance of that prediction's error. Both parts are positive semidefinite, so S is too,
which a matrix of pairwise covariances is not. The predictions use S with its correlations shrunk
by a weight of order 1/N, so that they exist when there are more points than replicates.
The rounds are sped up by squared extrapolation (SQUAREM). The result is always that of a plain one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from spatialreg.blocks import row_slices
from spatialreg.covariance.curves import Curves
from spatialreg.covariance.wide_gaps import is_wide, wide_start
from spatialreg.progress import track
from spatialreg.saved import saved

ROUNDS = 1_000
_LEAST_RIDGE = 1e-6
# A round's relative change, as a share of the sampling error 1/√N.
_TOLERANCE = 3e-4


def _by_count(marked: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batch the rows that have equally many marks: their numbers, and the marked columns."""
    counts = marked.sum(axis=1)
    for marks in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == marks)
        for part in row_slices(len(alike), int(marks) ** 2):
            yield alike[part, None], np.nonzero(marked[alike[part]])[1].reshape(-1, marks)


def _solve_marked(
    matrix: np.ndarray, right: np.ndarray, marked: np.ndarray, total: np.ndarray | None
) -> np.ndarray:
    """Solve each row's system in its marked columns, and add the inverses to `total`."""
    solution = np.zeros_like(right)
    for rows, columns in _by_count(marked):
        cells = columns[:, :, None] * len(matrix) + columns[:, None, :]
        inverses = np.linalg.inv(matrix.take(cells))
        solution[rows, columns] = np.einsum("ijk,ik->ij", inverses, right[rows, columns])
        if total is not None:
            np.add.at(total.reshape(-1), cells.ravel(), inverses.ravel())
    return solution


@dataclass(frozen=True)
class Imputer:
    """A positive definite covariance and its inverse, with which to predict gaps."""

    covariance: np.ndarray
    precision: np.ndarray

    def fill(self, deviations: np.ndarray, errors: np.ndarray | None = None) -> np.ndarray:
        """Fill the gaps, and add the covariances of their errors to `errors`.

        A replicate is solved in its gaps or in its values, whichever are fewer.
        """
        gaps = np.isnan(deviations)
        x = np.where(gaps, 0, deviations)
        counts = gaps.sum(axis=1)
        n = x.shape[1]
        full = (counts > 0) & (2 * counts <= n)
        sparse = (2 * counts > n) & (counts < n)
        x[full] -= _solve_marked(self.precision, x[full] @ self.precision, gaps[full], errors)
        if sparse.any():
            known = None if errors is None else np.zeros((n, n))
            guess = _solve_marked(self.covariance, x[sparse], ~gaps[sparse], known)
            x[sparse] = np.where(gaps[sparse], guess @ self.covariance, x[sparse])
            if errors is not None:
                errors += sparse.sum() * self.covariance - self.covariance @ known @ self.covariance
        return x


@dataclass(frozen=True)
class Pairs:
    """Sums over the replicates that have both points of a pair: of 1, of xⱼ² and of xⱼ xₖ."""

    counts: np.ndarray
    squares: np.ndarray
    products: np.ndarray

    def ridge(self, replicates: int) -> float:
        """Give the weight for regressing a point on the k others that a replicate has.

        It is k / (k + N) times the share of a point's variance that its best neighbour leaves
        unexplained, with the neighbour's correlation taken one standard error nearer zero.
        """
        scale = np.sqrt(self.squares) * np.sqrt(self.squares.T)
        r = np.divide(self.products, scale, out=np.zeros_like(scale), where=scale > 0)
        np.fill_diagonal(r, 0)
        error = 1 / np.sqrt(np.maximum(self.counts - 3, 1e-4))
        sure = np.tanh(np.maximum(np.arctanh(np.minimum(np.abs(r), 1 - 1e-12)) - error, 0))
        k = np.trace(self.counts) / replicates
        return max((1 - (sure**2).max(axis=1).mean()) * k / (k + replicates), _LEAST_RIDGE)


def regularised(scatter: np.ndarray, ridge: float) -> Imputer:
    """Shrink the correlations of S towards zero, and keep its variances.

    Raise LinAlgError unless the result is positive definite, as it is for any true S.
    """
    variances = np.diag(scatter)
    sd = np.sqrt(np.maximum(variances, 1e-12 * variances.max()))
    scale = np.outer(sd, sd)
    correlation = (1 - ridge) * scatter / scale
    np.fill_diagonal(correlation, 1)
    root, failed = lapack.dpotrf(correlation.T, lower=True)
    if failed or variances.min() < 0:
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    half = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    inverse = np.add(half, half.T, order="C")
    np.fill_diagonal(inverse, np.diag(half))
    inverse /= scale
    correlation *= scale
    return Imputer(correlation, inverse)


@saved("covariance.gaps")
@dataclass(frozen=True)
class Gaps:
    """How the EM algorithm went. `unpaired` counts pairs of points never seen together."""

    rounds: int
    converged: bool
    unpaired: int


@dataclass(frozen=True)
class Expected:
    """Where the EM algorithm stopped. `filled` is the part of S that the filled curves give."""

    shift: np.ndarray
    slopes: np.ndarray
    scatter: np.ndarray
    filled: np.ndarray
    imputer: Imputer
    gaps: Gaps

    def through_mean(self, contrasts: np.ndarray) -> np.ndarray:
        """Turn rows of contrasts of the mean into those of a filled curve that move them.

        The mean solves Σ Σₒₒ⁻¹ (x − μ) = 0, so a filled curve moves it by (I − C Σ⁻¹)⁻¹ x / N,
        with C the mean covariance of the gaps' errors.
        """
        known = np.eye(len(self.shift)) - self.imputer.precision @ (self.scatter - self.filled)
        return np.linalg.solve(known, contrasts.T).T

    def enlarged(self, levels: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rescale contrasts of the mean, and components, for their influences on filled curves.

        A score is enlarged as the penalty is.
        """
        whole, part = ((vectors * (s @ vectors)).sum(axis=0) for s in (self.scatter, self.filled))
        ratio = whole / np.maximum(part, 1e-6 * whole + 1e-300)
        return self.through_mean(levels), vectors * ratio


def _pair_sums(deviate: Callable[[Any], np.ndarray], block: Any) -> Pairs:
    x = deviate(block)
    seen = (~np.isnan(x)).astype(float)
    x = np.nan_to_num(x)
    with np.errstate(over="ignore", invalid="ignore"):
        return Pairs(seen.T @ seen, (x**2).T @ seen, x.T @ x)


def _expected_sums(
    deviate: Callable[[Any], np.ndarray], shift: np.ndarray, imputer: Imputer, block: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    errors = np.zeros((len(shift), len(shift)))
    x = imputer.fill(deviate(block) - shift, errors)
    return x.sum(axis=0), x.T @ x, errors, np.zeros(0)


def _expected_with_terms(
    deviations: np.ndarray, terms: np.ndarray, state: _State, imputer: Imputer
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    errors = np.zeros_like(state.scatter)
    x = imputer.fill(deviations - state.shift - np.tensordot(state.slopes, terms, 1), errors)
    return x.sum(axis=0), x.T @ x, errors, np.tensordot(terms, x)


class _State(NamedTuple):
    """What the algorithm iterates on, or a change in it."""

    scatter: np.ndarray
    shift: np.ndarray
    slopes: np.ndarray

    def minus(self, other: _State) -> _State:
        return _State(*(a - b for a, b in zip(self, other, strict=True)))

    def size(self, scatter: np.ndarray) -> float:
        """Measure a change against the sample covariance."""
        drift = np.sqrt((self.shift @ self.shift + self.slopes @ self.slopes) / np.trace(scatter))
        return float(np.maximum(np.linalg.norm(self.scatter) / np.linalg.norm(scatter), drift))


def _extrapolate(start: _State, first: _State, second: _State, most: float) -> tuple[_State, float]:
    """Extrapolate two successive changes by a squared step. A length of 1 just adds them."""
    curvature = second.minus(first)
    length = first.size(start.scatter) / max(curvature.size(start.scatter), 1e-300)
    length = min(max(length, 1), most)
    parts = zip(start, first, curvature, strict=True)
    return _State(*(at + 2 * length * r + length**2 * v for at, r, v in parts)), length


def expectation_maximisation(
    curves: Curves,
    deviate: Callable[[Any], np.ndarray],
    replicates: int,
    demean: bool,
    check: Callable[[np.ndarray], None],
    terms: np.ndarray | None = None,
) -> Expected:
    """Iterate until S and the mean settle.

    `deviate` takes a first estimate of the mean from a block, and `check` vets the starting
    variances. `terms` are to be fitted to the curves: terms × replicates × points, orthogonal, and
    each of squared length N.
    """
    pairs = curves.total(partial(_pair_sums, deviate))
    check(variances := np.diag(pairs.products) / np.diag(pairs.counts))
    ridge = pairs.ridge(replicates)
    unpaired = int(np.triu(pairs.counts == 0).sum())
    del pairs
    slopes = np.zeros(0 if terms is None else len(terms))
    state = _State(np.diag(variances), np.zeros(len(variances)), slopes)
    rows = curves.values.shape[0]
    if is_wide(rows, len(variances)):  # So few curves take less room than S, even from Dask.
        state = _State(*wide_start(deviate(curves.head(rows)), ridge, demean), slopes)
    imputer = regularised(state.scatter, ridge)
    most = 1.0
    # The number of rounds is not known beforehand, so the bar counts them and promises no end.
    for rounds in track(count(1), "Filling gaps"):
        if terms is None:
            sums, gram, errors, scores = curves.total(
                partial(_expected_sums, deviate, state.shift, imputer)
            )
        else:
            sums, gram, errors, scores = _expected_with_terms(
                deviate(curves.values), terms, state, imputer
            )
        filled = gram / replicates
        scatter = filled + (errors + errors.T) / (2 * replicates)
        check(np.diag(scatter))
        after = _State(
            scatter, state.shift + demean * sums / replicates, state.slopes + scores / replicates
        )
        change = after.minus(state)
        converged = change.size(scatter) * np.sqrt(replicates) < _TOLERANCE
        if converged or rounds == ROUNDS:
            break
        # Of every three rounds, two give a direction, and one steadies the leap along it.
        if rounds % 3 == 2:
            start = state
            first = change
        elif rounds % 3 == 0:
            state, length = _extrapolate(start, first, change, most)
            try:
                imputer = regularised(state.scatter, ridge)
            except np.linalg.LinAlgError:
                most = max(length / 2, 1)
            else:
                most = max(most, 2 * length)
                continue
        state = after
        imputer = regularised(scatter, ridge)
    gaps = Gaps(rounds, bool(converged), unpaired)
    return Expected(state.shift, state.slopes, scatter, filled, imputer, gaps)
