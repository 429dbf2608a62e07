"""What all models share: the names that statsmodels' tools ask a result's model for."""

from __future__ import annotations

from weakref import WeakKeyDictionary, WeakSet

from spatialreg.errors import NotAvailableError
from spatialreg.results.estimates import Estimates
from spatialreg.results.inference import Coefficients

# Held weakly, so that a model keeps no result alive, and can be pickled without one.
_RESULTS: WeakKeyDictionary[object, WeakSet[Estimates]] = WeakKeyDictionary()


def register(model: object, result: Estimates) -> None:
    """Let a model find its result."""
    _RESULTS.setdefault(model, WeakSet()).add(result)


class Model:
    """A model. The data choose its terms, so their names are known once it has a result."""

    def _estimated(self) -> Coefficients:
        for result in _RESULTS.get(self, ()):
            return result._coefficients()
        raise NotAvailableError("The names come with the fit. Read them from result.model.")

    @property
    def endog_names(self) -> str | list[str]:
        """The name of the response, or the names of several."""
        names = self._estimated().responses
        return names[0] if len(names) == 1 else list(names)

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients, in the order of the result's ``params``."""
        return list(self._estimated().terms)
