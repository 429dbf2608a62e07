"""Regression on a Dask DataFrame, by the engine that serves a table in memory.

Each block of rows is set up as a small table would be (`blocks`), and gives sums. In a panel a
block is a run of whole periods (`survey`, `shuffle`). The likelihood is maximised from the totals
(`model`), and a block under those totals has the whole fit's coefficients (`analysis`).
"""

from spatialreg.regression.lazy.model import LazyRegression
from spatialreg.regression.lazy.setting import prepare_lazy

__all__ = ["LazyRegression", "prepare_lazy"]
