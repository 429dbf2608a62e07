"""LeSage and Pace's impacts: the average effects of a change in one regressor.

In the lag model a regressor x with coefficients b moves the responses by Σₖ Wᵏ x b Rᵏ. So the mean
effect at the site itself is b Σₖ tr(Wᵏ) Rᵏ / n, and over all sites b Σₖ (1ᵀ Wᵏ 1) Rᵏ / n. Its lag
W x, if the model has it, adds the same with one more power of W.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

from spatialreg.dependence.lag import Gain
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.tables import by_response

KINDS = ("direct", "indirect", "total")


def _columns_by_name(fitted: Fitted) -> dict[str, list[int]]:
    """The columns that each regressor enters: its own, its lag's, or both."""
    design = fitted.setting.design
    found: dict[str, list[int]] = {}
    for j in range(design.intercept, len(design.columns)):
        found.setdefault(design.lagged.get(j, design.columns[j]), []).append(j)
    return found


def impacts(fitted: Fitted) -> pd.DataFrame:
    """The impacts of each regressor, and their standard errors by the delta method."""
    fit = fitted.fit
    q = len(fit.sigma)
    lagged = fitted.setting.design.lagged

    @cache
    def gains(of_lag: bool) -> tuple[Gain, Gain, Gain]:
        direct, total = fitted.dependence.filter.gains(fit.theta, q, of_lag)
        return direct, Gain(total.value - direct.value, total.slopes - direct.slopes), total

    regressors = _columns_by_name(fitted)
    position = np.arange(len(fit.cov)).reshape(q, len(fit.estimate))
    of_lags = position[:, len(fitted.setting.columns) :]
    figures = np.empty((q, len(regressors), 2, len(KINDS)))
    for row, columns in enumerate(regressors.values()):
        entries = np.append(position[:, columns].T, of_lags)
        cov = fit.cov[np.ix_(entries, entries)]
        for kind in range(len(KINDS)):
            pairs = [(fit.estimate[j], gains(j in lagged)[kind]) for j in columns]
            through_r = np.sum([b @ gain.slopes for b, gain in pairs], axis=0)
            gradient = np.vstack([*(gain.value for _, gain in pairs), through_r])
            variance = ((cov @ gradient) * gradient).sum(axis=0)
            figures[:, row, 0, kind] = np.sum([b @ gain.value for b, gain in pairs], axis=0)
            figures[:, row, 1, kind] = np.sqrt(np.maximum(variance, 0))
    names = [kind + end for end in ("", "_se") for kind in KINDS]
    rows = by_response(fitted.responses, list(regressors), "term")
    return pd.DataFrame(figures.reshape(-1, len(names)), rows, names)
