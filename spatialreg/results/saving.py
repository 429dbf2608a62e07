"""A result as the content of a saved file, and back."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from spatialreg import progress
from spatialreg.errors import SpatialRegError, listing
from spatialreg.results.call import Call
from spatialreg.saved import CLASSES, NAMES
from spatialreg.storage import archive
from spatialreg.storage.records import Content

_WITNESS_ROWS = 256


class Savable(Protocol):
    """All that saving knows of a result."""

    model: Any
    _fit: Any

    @property
    def fittedvalues(self) -> Any: ...


def _witness(result: Savable) -> np.ndarray:
    """Sample what the user's functions went into, to recognise them when they are given again."""
    rows = [np.asarray(result.fittedvalues, dtype=float)]
    design = getattr(result.model, "design", None)
    if design is not None:
        rows += [design.x, design.y]
    picked = [part[:: max(1, len(part) // _WITNESS_ROWS)].ravel() for part in rows]
    return np.nan_to_num(np.concatenate(picked))


def save(result: Savable, path: Any) -> Path:
    """Write a result's call and fit to one file, whole or not at all."""
    call = result.model.call
    content = Content(
        result=NAMES[type(result)],
        formula=call.formula,
        table=call.table,
        options=call.options,
        context=call.context,
        arrays=call.arrays,
        settings=call.settings,
        fit=result._fit,
    )
    return archive.write(path, content, lambda: _witness(result))


def rebuild(result_class: Any, call: Call, fit: Any) -> Any:
    """Make a result from its call and its fit, without fitting or warning again."""
    with warnings.catch_warnings(), progress.showing(False):
        warnings.simplefilter("ignore")
        model = result_class._model_class._from_call(call)
        model.call.settings.update(call.settings)  # They must outlast a second save.
        result = result_class(model, fit)
        result._coefficients()
    return result


def _rebuild_with_functions(content: Content, call: Call) -> Any:
    """Rebuild a result, and refuse functions that are not those it was fitted with."""
    advice = f"context= must give the same {listing(content.needs)} as the saved fit used"
    try:
        result = rebuild(CLASSES[content.result], call, content.fit)
        seen = _witness(result)
    except Exception as error:
        raise SpatialRegError(f"{advice}; with these it cannot be rebuilt: {error}") from error
    witness = content.witness
    slack = 1e-9 * np.median(np.abs(witness))
    if seen.shape != witness.shape or not np.allclose(seen, witness, rtol=1e-6, atol=slack):
        raise SpatialRegError(f"{advice}; these give other values on its data.")
    return result


def load(path: Any, context: Mapping[str, Any] | None = None) -> Any:
    """Open a saved result, of a method that has been imported."""
    content = archive.read(path, {} if context is None else context)
    call = Call(
        content.formula,
        content.table,
        content.options,
        content.context,
        content.arrays,
        content.settings,
    )
    if content.needs:
        return _rebuild_with_functions(content, call)
    with archive.reading(path):
        return rebuild(CLASSES[content.result], call, content.fit)
