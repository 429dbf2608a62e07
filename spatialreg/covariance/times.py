"""The decision of ``times=auto``: whether replicates count as sharing their times.

The counts decide at the two extremes. Between them they cannot: smooth curves are fitted better as
visits, and rough ones with much in common, such as daily weather, at common points. So there both
estimators are tried on held-out values. See benchmarks/covariance_own_times.py.
"""

from __future__ import annotations

import numpy as np

from spatialreg.covariance import moments
from spatialreg.covariance.curves import Curves
from spatialreg.covariance.estimate import Search, estimate, shared_points
from spatialreg.covariance.options import check_options
from spatialreg.covariance.own import estimate as own
from spatialreg.covariance.own.process import OwnProcess
from spatialreg.covariance.own.visits import Visits
from spatialreg.covariance.process import ProjectedProcess
from spatialreg.errors import SpatialRegError

_MOST_LONE_ROWS = 0.01
# Bounds on the replicates that share a pair of times, on average: a number, and a share of all.
_AMPLE = 200
_AMPLE_SHARE = 0.2
_FEW = 30
_FEW_SHARE = 0.1
_TOO_FEW_TO_TRY = 1
_MOST_TRIED_TIMES = 500
_MOST_TRIED_VALUES = 500_000
_LEAST_TRIED_REPLICATES = 20
_MOST_SCORED = 200


def _per_pair(per_unit: np.ndarray, points: int) -> float:
    """Give the mean number of replicates at a pair of points, from their numbers of points."""
    return float(per_unit @ (per_unit - 1.0)) / (points * (points - 1))


def are_sparse(per_unit: np.ndarray, points: int) -> bool:
    """Tell whether so few replicates share each pair that S rests much on the EM algorithm."""
    return _per_pair(per_unit, points) < min(_FEW, _FEW_SHARE * np.count_nonzero(per_unit))


def _follow_one_another(unit: np.ndarray, time: np.ndarray) -> bool:
    """Tell whether there is one unit, or the units are stretches of one series, as years are.

    The rows are in order of unit, then of time.
    """
    starts = np.flatnonzero(np.r_[True, np.diff(unit) != 0])
    first = time[starts]
    last = time[np.r_[starts[1:], len(time)] - 1]
    order = np.argsort(first)
    apart = (first[order][1:] > last[order][:-1]).all()
    return len(starts) == 1 or bool(apart and (last > first).all())


def have_own_times(unit: np.ndarray, t: np.ndarray, x: np.ndarray, y: np.ndarray) -> bool:
    """Decide, from each row's unit, time, terms and value."""
    times, time = np.unique(t, return_inverse=True)
    units, columns = np.divmod(np.unique(unit * len(times) + time), len(times))
    if _follow_one_another(units, columns):
        return False
    shared = np.bincount(columns) >= 2
    if np.mean(~shared[columns]) > _MOST_LONE_ROWS:
        return True
    points = int(shared.sum())
    if points < 2:
        return False
    per_unit = np.bincount(units[shared[columns]])
    count = np.count_nonzero(per_unit)
    per_pair = _per_pair(per_unit, points)
    if per_pair >= min(_AMPLE, _AMPLE_SHARE * count):
        return False
    if per_pair < _TOO_FEW_TO_TRY or len(units) < len(unit):
        return True
    too_large = points > _MOST_TRIED_TIMES or count * points > _MOST_TRIED_VALUES
    if too_large or count < _LEAST_TRIED_REPLICATES:
        return are_sparse(per_unit, points)
    curves = np.full((unit.max() + 1, len(times)), np.nan)
    curves[unit, time] = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    curves = curves[np.flatnonzero(per_unit)][:, shared]
    try:
        return not _common_predicts_better(curves, times[shared])
    except SpatialRegError:
        return True


def _common_predicts_better(curves: np.ndarray, times: np.ndarray) -> bool:
    """Fit both estimators without a fifth of the replicates, and predict a third of their values.

    Common times must win by a standard error. Replicates are taken by the rank of their means,
    so that their names and order change nothing.
    """
    curves = curves[np.argsort(np.nanmean(curves, axis=1), kind="stable")]
    train = Curves(np.delete(curves, np.s_[2::5], axis=0))
    seen = train.total(moments.survey)
    kept = shared_points(seen.counts, seen.replicates)
    options = check_options(1, True, basis="cosine", m=1)
    fit = estimate(train, seen, kept, Search(times[kept, None], options))
    common = ProjectedProcess(fit, times[:, None], options)
    options = check_options(1, True)
    visits = Visits.of_curves(train.values, times, True)
    own_fit = own.estimate(visits, options, times[kept], errors=False)

    truth = curves[2::5, kept]
    truth = truth[:: -(-len(truth) // _MOST_SCORED)]
    hidden = ~np.isnan(truth) & (np.cumsum(~np.isnan(truth), axis=1) % 3 == 2)
    errors = []
    for process in (OwnProcess(own_fit, visits.times, options), common):
        filled = process.fill(process.observed(), np.where(hidden, np.nan, truth))
        errors.append(np.nansum((filled - truth) ** 2, axis=1))
    gains = errors[0] - errors[1]
    return bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))
