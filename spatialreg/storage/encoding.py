"""Values as a JSON tree beside plain arrays, and back. Decoding runs no code from the tree.

None, booleans, numbers, text and lists stand for themselves. Anything else is an object whose
"type" names its builder or decoder. These names and keys are the file format: add, never change.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from spatialreg.errors import SpatialRegError
from spatialreg.saved import NAMES
from spatialreg.storage import storable
from spatialreg.storage.records import Stored
from spatialreg.storage.schema import to_stored

_SEQUENCES: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}


class UnstorableError(SpatialRegError):
    """A value has no form in a saved file."""


class Encoder:
    """Gathers the arrays of the values that it encodes, and the names of the functions left out."""

    def __init__(self, context: Mapping[str, Any]) -> None:
        self.arrays: list[np.ndarray] = []
        self.needs: list[str] = []
        self._positions: dict[int, int] = {}
        self._known = {id(value): name for name, value in context.items()}

    def by_name(self, name: str) -> dict[str, Any]:
        """Stand for something that the user must give again."""
        if name not in self.needs:
            self.needs.append(name)
        return {"type": "context", "name": name}

    def encode(self, value: Any, name: str) -> Any:
        """Encode a value, which messages call `name`."""
        if isinstance(value, np.generic) and not isinstance(value, str | bytes):
            if isinstance(value, np.bool_) or value.dtype.kind in "iuf":
                return self.encode(value.item(), name)
            return {"type": "scalar", "array": self.encode(np.asarray(value), name)}
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "text": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in NAMES and dataclasses.is_dataclass(value):
            stored = to_stored(value)
            fields = {key: self.encode(item, key) for key, item in stored.fields.items()}
            return {"type": "record", "class": stored.name, "fields": fields}
        if isinstance(value, np.ndarray):
            return self._array(value, name)
        if isinstance(value, list):
            return [self.encode(item, name) for item in value]
        for kind, cls in _SEQUENCES.items():
            if isinstance(value, cls):
                return {"type": kind, "items": self.encode(list(value), name)}
        if isinstance(value, Mapping):
            items = [[self.encode(k, name), self.encode(v, str(k))] for k, v in value.items()]
            return {"type": "dict", "items": items}
        if callable(value):
            return self.by_name(self._known.get(id(value), name))
        return self._parts(value, name)

    def _parts(self, value: Any, name: str) -> Any:
        found = _sparse_parts(value) if sparse.issparse(value) else storable.parts(value)
        if found is None:
            raise UnstorableError(
                f"Cannot save {name!r}: a file has no form for values of type "
                f"{type(value).__name__}. Turn them into numbers or text, and fit again."
            )
        kind, parts = found
        return {"type": kind, "parts": {key: self.encode(v, name) for key, v in parts.items()}}

    def _array(self, array: np.ndarray, name: str) -> Any:
        if isinstance(array, np.ma.MaskedArray):
            parts = {"data": np.asarray(array.data), "mask": np.ma.getmaskarray(array)}
            return {"type": "masked", "parts": {k: self.encode(v, name) for k, v in parts.items()}}
        if array.dtype.kind in "OT":
            items = self.encode(array.ravel().tolist(), name)
            return {"type": "objects", "shape": list(array.shape), "items": items}
        if id(array) not in self._positions:
            self._positions[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return {"type": "array", "number": self._positions[id(array)]}


def _sparse_parts(matrix: Any) -> tuple[str, dict[str, Any]]:
    rows = matrix.tocsr()
    return "sparse", {
        "data": rows.data,
        "indices": rows.indices,
        "indptr": rows.indptr,
        "shape": rows.shape,
        "by_column": matrix.format == "csc",
        "matrix": isinstance(matrix, sparse.spmatrix),
    }


def _sparse(data: Any, indices: Any, indptr: Any, shape: Any, by_column: bool, matrix: bool) -> Any:
    rows = (sparse.csr_matrix if matrix else sparse.csr_array)((data, indices, indptr), shape=shape)
    rows.check_format(full_check=True)  # SciPy's kernels trust the indices.
    return rows.tocsc() if by_column else rows


_BUILDERS: dict[str, Callable[..., Any]] = {
    **storable.BUILDERS,
    "sparse": _sparse,
    "masked": lambda data, mask: np.ma.MaskedArray(data, mask),
}


@dataclasses.dataclass(frozen=True)
class Decoder:
    """Rebuilds values from a tree, the arrays that it numbers, and the user's context.

    Records come back as `Stored`, so that they can be migrated before any class is built.
    """

    array: Callable[[int], np.ndarray]
    context: Mapping[str, Any]

    def decode(self, node: Any) -> Any:
        """Rebuild one value."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        kind = node["type"]
        if kind in _SEQUENCES:
            return _SEQUENCES[kind](self.decode(node["items"]))
        if kind in _BUILDERS:
            return _BUILDERS[kind](**self._keywords(node["parts"]))
        return _DECODERS[kind](self, node)

    def _keywords(self, nodes: Mapping[str, Any]) -> dict[str, Any]:
        return {key: self.decode(node) for key, node in nodes.items()}

    def _record(self, node: dict[str, Any]) -> Stored:
        return Stored(node["class"], self._keywords(node["fields"]))

    def _objects(self, node: dict[str, Any]) -> np.ndarray:
        items = self.decode(node["items"])
        return np.fromiter(items, object, len(items)).reshape(node["shape"])


_DECODERS: dict[str, Callable[[Decoder, Any], Any]] = {
    "float": lambda _, node: float(node["text"]),
    "array": lambda decoder, node: decoder.array(node["number"]),
    "scalar": lambda decoder, node: decoder.decode(node["array"])[()],
    "dict": lambda decoder, node: dict(decoder.decode(node["items"])),
    "context": lambda decoder, node: decoder.context[node["name"]],
    "record": Decoder._record,
    "objects": Decoder._objects,
}
