"""The sums over the rows that the tests of residuals need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialreg.regression.fitted import Fitted
from spatialreg.spatial.autocorrelation import LinkSums
from spatialreg.spatial.panel import Panel, panel_of


@dataclass(frozen=True)
class ResidualSums:
    """Sums of the decorrelated residuals e, with Q as in `spatial.autocorrelation`.

    Attributes
    ----------
    squares, leverage
        eᵀe for each response, and ‖Q‖².
    unequal
        For V, which is a one and the fixed columns: VᵀV, Vᵀe², and the sum of e⁴.
    in_space
        Over the weights. Then, for the lag z of the fitted values: eᵀz, zᵀz, and Dᵀz.
    fixed
        XᵀX and Xᵀ W X for the decorrelated fixed columns.
    in_time
        Over the links from each row to its site's row in the period before.
    """

    squares: np.ndarray
    leverage: float
    unequal: tuple[np.ndarray, np.ndarray, np.ndarray]
    in_space: tuple[LinkSums, np.ndarray, np.ndarray, np.ndarray] | None
    fixed: tuple[np.ndarray, np.ndarray] | None
    in_time: LinkSums | None


def decorrelated(fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """The rows of Q, and of e."""
    posterior = fitted.posterior
    basis = posterior.whiten(posterior.regressors.times(posterior.hat_root))
    return basis, posterior.whiten(fitted.predictor("trend").errors)


def residual_sums(
    fitted: Fitted, rows: tuple[np.ndarray, np.ndarray] | None = None
) -> ResidualSums:
    """Take the sums. `rows` are those of `decorrelated`, if they are at hand."""
    basis, errors = rows or decorrelated(fitted)
    posterior = fitted.posterior
    space = fitted.setting.space
    white = posterior.whiten(posterior.likelihood.basis) if posterior.penalised else basis
    columns = white if fitted.dependence.errors.local else posterior.likelihood.basis
    columns = np.column_stack([np.ones(len(errors)), columns])
    squares = errors**2
    panel = panel_of(space)
    return ResidualSums(
        squares=squares.sum(axis=0),
        leverage=float((basis**2).sum()),
        unequal=(columns.T @ columns, columns.T @ squares, (squares**2).sum(axis=0)),
        in_space=_spatial_sums(fitted, basis, errors) if space.located else None,
        fixed=(white.T @ white, white.T @ (space.weights @ white)) if space.located else None,
        in_time=None if panel is None else serial_sums(panel, basis, errors),
    )


def _spatial_sums(
    fitted: Fitted, basis: np.ndarray, errors: np.ndarray
) -> tuple[LinkSums, np.ndarray, np.ndarray, np.ndarray]:
    posterior = fitted.posterior
    weights = fitted.setting.space.weights
    lags = weights @ posterior.whiten(posterior.trend)
    pulled = fitted.dependence.errors.whiten_transposed(posterior.theta, lags)
    on_regressors = posterior.problem.columns.inner(pulled)[: len(posterior.coefficients)]
    links = LinkSums.of(weights, basis, errors)
    return links, (errors * lags).sum(axis=0), (lags**2).sum(axis=0), on_regressors


def earlier_rows(panel: Panel, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose site was also seen `lag` periods before, and those earlier rows."""
    before = panel.find(panel.site, panel.period - lag)
    return np.flatnonzero(before >= 0), before[before >= 0]


def serial_sums(panel: Panel, basis: np.ndarray, errors: np.ndarray) -> LinkSums:
    """Sum over the links from each row to its site's row in the period before."""
    later, earlier = earlier_rows(panel, 1)
    links = sparse.csr_array((np.ones(len(later)), (later, earlier)), (len(errors),) * 2)
    return LinkSums.of(links, basis, errors)
