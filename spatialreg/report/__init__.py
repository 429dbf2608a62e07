"""Text, HTML, LaTeX and figures. ``spatialreg.report`` is this package, and calls `report`."""

import importlib
import sys
from types import ModuleType
from typing import Any

from spatialreg.report.page import report


class _CallablePackage(ModuleType):
    """A package that stands in for the function of its name, and so is not hidden by it."""

    __call__ = staticmethod(report)
    __wrapped__ = staticmethod(report)

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.__name__,)


sys.modules[__name__].__class__ = _CallablePackage
__doc__ = report.__doc__ or ""
