"""The terms of the mean in the rows that a table lacks."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg.covariance.mean import Long
from spatialreg.errors import SpatialRegError
from spatialreg.formula import Design


def terms_everywhere(design: Design, used: np.ndarray, data: Long) -> np.ndarray:
    """Give terms × replicates × points, with NaN throughout for a term that cannot be known.

    Each column of the table is copied along the replicate, or, if it is fixed at each point, across
    the replicates. A term is known if the formula then gives back all its observed values.
    """
    count, n = data.shape
    size = data.x.shape[1]
    advice = "Use fewer terms in the mean, or fewer points."
    limits.check("terms × replicates × points", size * count * n, limits.ARRAY_VALUES, advice)
    of_replicate = np.unique(data.replicate, return_index=True)[1]
    of_point = np.unique(data.point, return_index=True)[1]
    columns = {}
    for name, column in design.table[used].items():
        codes = pd.factorize(column)[0]
        fixed = (codes[of_point][data.point] == codes).all()
        rows = np.tile(of_point, count) if fixed else np.repeat(of_replicate, n)
        columns[name] = column.iloc[rows].reset_index(drop=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They would be about rows that the user never gave.
            grid = design.new_x(pd.DataFrame(columns)).T.reshape(size, count, n)
    except SpatialRegError:
        grid = np.full((size, count, n), np.nan)
    for term, seen in zip(grid, data.x.T, strict=True):
        miss = np.abs(term[data.replicate, data.point] - seen).max()
        if not (np.isfinite(term).all() and miss <= 1e-9 * np.abs(seen).max()):
            own = seen[of_replicate]
            term[:] = own[:, None] if (own[data.replicate] == seen).all() else np.nan
    return grid
