"""From visits to the chosen mean and covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialreg.covariance.criterion import Candidates
from spatialreg.covariance.estimate import REPORTED_COMPONENTS
from spatialreg.covariance.options import Options
from spatialreg.covariance.own.likelihood import Profile
from spatialreg.covariance.own.mean import TimeEffects
from spatialreg.covariance.own.search import Candidate, Search
from spatialreg.covariance.own.uncertainty import prediction_inflation, variance_covariance
from spatialreg.covariance.own.visits import Visits
from spatialreg.saved import saved

_MOST_LISTED_TIMES = 400
_GRID_POINTS = 101
_AXIS_VALUES = 1_024


@saved("covariance.own_fit")
@dataclass(frozen=True)
class OwnFit:
    """A fit to visits, in the units of the response.

    Attributes
    ----------
    axis, grid : ndarray
        The times on which the bases are built, and those at which the result is tabulated.
    root, noise
        R, such that Ψ = R Rᵀ, and σ².
    coefficients, coefficient_root : ndarray
        The coefficients of the terms, then of `mean_size` smooth functions, and a root of their
        covariance given the effects of the times.
    effects, effect_errors, effect_variance
        The effect of each distinct time, the variances of their errors, and their own variance.
    estimate, cov : ndarray
        The terms, the leading variances on the grid and σ², and their covariance.
    parameters, df : int
        The number of parameters, and the degrees of freedom of t intervals.
    inflation : float
        The factor on the variances of predictions, for the error in Ψ and σ².
    last : bool
        Whether the choice is the largest candidate that was allowed.
    """

    replicates: int
    observations: int
    axis: np.ndarray
    grid: np.ndarray
    candidates: Candidates
    chosen: int
    root: np.ndarray
    noise: float
    mean_size: int
    coefficients: np.ndarray
    coefficient_root: np.ndarray
    effects: np.ndarray
    effect_errors: np.ndarray
    effect_variance: float
    estimate: np.ndarray
    cov: np.ndarray
    llf: float
    parameters: int
    df: int
    inflation: float
    converged: bool
    last: bool


def grid_of(times: np.ndarray) -> np.ndarray:
    """Give the distinct times, or, if they are many, those nearest to an even grid."""
    if len(times) <= _MOST_LISTED_TIMES:
        return times
    even = np.linspace(times[0], times[-1], _GRID_POINTS)
    return times[np.unique(np.searchsorted((times[1:] + times[:-1]) / 2, even))]


def _axis_of(times: np.ndarray) -> np.ndarray:
    if len(times) <= _AXIS_VALUES:
        return times
    return np.quantile(times, np.linspace(0, 1, _AXIS_VALUES))


def _with_time_effects(
    search: Search, best: Candidate, effects: TimeEffects
) -> tuple[Candidate, np.ndarray, np.ndarray, TimeEffects | None]:
    """Refit the chosen covariance to the response less these effects, and the effects under it.

    Give the candidate, the response that it was fitted to, its L, and the new effects. Estimated
    effects take some of the noise with them, so the variance of their errors is given back to σ².
    """
    y = search.without(effects)
    best = search.fit(best.basis, best.m, y, search.loadings(best))
    noise = best.maximum.profile.noise
    lost = effects.noise * effects.errors[search.visits.time].mean()
    root = best.maximum.root * np.sqrt(noise / (noise + lost))
    return best, y, root, search.choose_time_effects(search.columns(best) @ root)


def _candidates(search: Search, constant: float) -> Candidates:
    tried = search.tried
    others = search.design.columns.shape[1] + 1
    return Candidates(
        basis=tuple(candidate.basis for candidate in tried),
        m=np.array([candidate.m for candidate in tried]),
        dim=np.array([candidate.transform.shape[1] for candidate in tried]),
        contrast=np.array([candidate.maximum.profile.deviance for candidate in tried]) + constant,
        penalty=search.price * np.array([candidate.df + others for candidate in tried]),
        weight=np.zeros(len(tried)),
    )


def _between_df(visits: Visits) -> int:
    """Count the units, less the terms that are fixed within each."""
    fixed = (visits.x == visits.x[visits.starts][visits.unit]).all(axis=0)
    return max(len(visits.counts) - int(fixed.sum()), 1)


def _coefficient_root(search: Search, found: Profile | TimeEffects) -> np.ndarray:
    """Give a root of the covariance of the mean's coefficients, with σ² = RSS / (n − p)."""
    rows, columns = search.design.columns.shape
    variance = found.noise * rows / max(rows - columns, 1)
    inverse_root = np.linalg.inv(np.linalg.cholesky(found.information)).T
    return search.scale * np.sqrt(variance) * search.design.transform @ inverse_root


def estimate(visits: Visits, options: Options, grid: np.ndarray, errors: bool = True) -> OwnFit:
    """Choose the mean, then the basis and m, and estimate. A refit can do without `errors`."""
    from scipy.linalg import block_diag

    axis = _axis_of(visits.times)
    search = Search(visits, options, axis, len(grid))
    pilot = search.choose_mean()
    y = search.without(search.choose_time_effects(pilot))
    best = search.choose_covariance(y, pilot)
    chosen = [candidate is best for candidate in search.tried].index(True)
    root = best.maximum.root
    effects = search.choose_time_effects(search.loadings(best))
    if effects is not None:
        best, y, root, effects = _with_time_effects(search, best, effects)
    if effects is None and y is not search.y:
        y = search.y
        best = search.fit(best.basis, best.m, y, search.loadings(best))
        root = best.maximum.root

    found = effects or best.maximum.profile
    x = search.design.columns
    rows, terms = visits.x.shape
    noise = found.noise * search.scale**2
    coefficients = search.design.transform @ (search.start + search.scale * found.beta)
    on_grid = search.bases[best.basis].at(np.r_[visits.times, grid][:, None], best.m)
    on_grid = on_grid[len(visits.times) :] @ best.transform
    vectors, lengths, _ = np.linalg.svd(on_grid @ root, full_matrices=False)
    variances = np.r_[noise * lengths[:REPORTED_COMPONENTS] ** 2, noise]
    of_variances = np.zeros((len(variances), len(variances)))
    parameters = x.shape[1] + best.df + 1 + (effects is not None)
    inflation = 1.0
    if errors:
        contrasts = on_grid.T @ vectors[:, :REPORTED_COMPONENTS]
        columns = search.columns(best)
        of_variances = variance_covariance(visits, columns, x, y, best.maximum.root, contrasts)
        residuals = y - x @ best.maximum.profile.beta
        inflation = prediction_inflation(visits, columns, residuals, best.maximum.root, parameters)
    of_terms = _coefficient_root(search, found)[:terms]
    constant = rows * (1 + np.log(2 * np.pi * search.scale**2))
    none = np.zeros(0)
    return OwnFit(
        replicates=len(visits.counts),
        observations=rows,
        axis=axis,
        grid=grid,
        candidates=_candidates(search, constant),
        chosen=chosen,
        root=np.sqrt(noise) * best.transform @ root,
        noise=noise,
        mean_size=search.design.size,
        coefficients=coefficients,
        coefficient_root=_coefficient_root(search, best.maximum.profile),
        effects=none if effects is None else search.scale * effects.values,
        effect_errors=none if effects is None else noise * effects.errors,
        effect_variance=0.0 if effects is None else noise * effects.ratio,
        estimate=np.r_[coefficients[:terms], variances],
        cov=block_diag(of_terms @ of_terms.T, of_variances * search.scale**4),
        llf=float(-(found.deviance + constant) / 2),
        parameters=parameters,
        df=_between_df(visits),
        inflation=inflation,
        converged=best.maximum.converged,
        last=options.m is None and best.m == search.sizes(best.basis)[-1],
    )
