"""A regression's choices and parameters as labelled frames."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialreg.regression.fitted import Fitted
from spatialreg.results.prediction import per_row


def by_response(responses: Sequence[str], rows: Iterable[Any], name: str) -> pd.Index:
    """Label some rows, under each response if there are several."""
    if len(responses) == 1:
        return pd.Index(list(rows), name=name)
    return pd.MultiIndex.from_product([list(responses), list(rows)], names=["response", name])


def selection(fitted: Fitted) -> pd.DataFrame:
    """The candidates of every term. A model with no such term is its own only candidate."""
    p = len(fitted.setting.columns)
    rows = [
        (part.term.label, c.m, p + part.term.dimension(c.m), c.criterion, c.m == part.m, c.ridge)
        for part in fitted.parts
        for c in (part.choice.candidates if part.choice else ())
    ]
    alone = [("", 0, p, 2 * fitted.parameters - 2 * fitted.fit.llf, True, np.inf)]
    columns = ["term", "m", "dim", "criterion", "selected", "ridge"]
    return pd.DataFrame(rows or alone, columns=columns)


def signature_coefficients(fitted: Fitted) -> Any:
    """The coefficients of the terms whose order is chosen, under their own labels."""
    frames = [pd.DataFrame(np.empty((0, len(fitted.responses))))]
    for part in fitted.parts:
        if part.choice is not None and part.blocks:
            values = fitted.posterior.coefficients[fitted.posterior.slices[part.numbers[0]]]
            frames.append(part.term.coefficients(values, part.m))
    index = pd.Index([label for frame in frames for label in frame.index])
    return per_row(np.vstack(frames), index, fitted.responses)


def spatial_parameters(fitted: Fitted) -> pd.DataFrame:
    """The parameters of the dependence, with their standard errors."""
    fit = fitted.fit
    dependence = fitted.dependence
    names = dependence.names(fitted.responses)
    variances = np.diag(fit.theta_cov)
    if fit.theta_sandwich is not None:
        robust = np.diag(fit.theta_sandwich)
        variances = np.where(np.isnan(robust), variances, robust)
    errors = pd.Series(np.sqrt(variances), dependence.continuous(fitted.responses))
    values = dependence.values(fit.theta, len(fit.sigma))
    return pd.DataFrame({"Estimate": values, "Std. Error": errors.reindex(names).to_numpy()}, names)
