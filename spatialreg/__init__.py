"""Spatial statistics from R-style formulas, in which the data choose the model's complexity.

>>> import spatialreg as sr
>>> air = sr.datasets.load("air")
>>> res = sr.fit("no2 + o3 ~ sig(traj, m=auto)", air, coords=("lon", "lat"))
>>> res.m
3
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from spatialreg._version import __version__
from spatialreg.errors import SpatialRegError, SpatialRegWarning

if TYPE_CHECKING:
    from spatialreg import datasets
    from spatialreg.api import fit, load
    from spatialreg.covariance.model import Covariance
    from spatialreg.covariance.results import CovarianceResult
    from spatialreg.data.nesting import nest
    from spatialreg.data.reading import read
    from spatialreg.data.signature import signature
    from spatialreg.data.windows import windows
    from spatialreg.gmrf.model import GMRF
    from spatialreg.gmrf.results import GMRFResult
    from spatialreg.regression.model import Regression
    from spatialreg.regression.results import RegressionResult
    from spatialreg.report.page import report
    from spatialreg.results.base import Result
    from spatialreg.results.comparison import compare
    from spatialreg.selection.model import Selection
    from spatialreg.selection.results import SelectionResult

_HOMES = {
    "GMRF": "gmrf.model",
    "Covariance": "covariance.model",
    "CovarianceResult": "covariance.results",
    "GMRFResult": "gmrf.results",
    "Regression": "regression.model",
    "RegressionResult": "regression.results",
    "Result": "results.base",
    "Selection": "selection.model",
    "SelectionResult": "selection.results",
    "compare": "results.comparison",
    "fit": "api",
    "load": "api",
    "nest": "data.nesting",
    "read": "data.reading",
    "signature": "data.signature",
    "windows": "data.windows",
}

__all__ = [
    "GMRF",
    "Covariance",
    "CovarianceResult",
    "GMRFResult",
    "Regression",
    "RegressionResult",
    "Result",
    "Selection",
    "SelectionResult",
    "SpatialRegError",
    "SpatialRegWarning",
    "__version__",
    "compare",
    "datasets",
    "fit",
    "load",
    "nest",
    "read",
    "report",
    "signature",
    "windows",
]


def __getattr__(name: str) -> Any:
    """Import each public name on first use."""
    if name in ("datasets", "report"):
        return importlib.import_module(f"spatialreg.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'spatialreg' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"spatialreg.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
