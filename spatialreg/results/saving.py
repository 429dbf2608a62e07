"""The saved file: a zip of one JSON manifest and NumPy arrays. It holds no pickle."""

from __future__ import annotations

import functools
import io
import json
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits, progress
from spatialreg._version import __version__
from spatialreg.data.files import check_writable, read_whole, write_whole
from spatialreg.errors import SpatialRegError, listing
from spatialreg.results.base import Result
from spatialreg.results.call import Call
from spatialreg.results.encoding import Decoder, Encoder, UnstorableError
from spatialreg.saved import CLASSES, NAMES

FORMAT = "spatialreg result"
VERSION = 1

_MANIFEST = "manifest.json"
_WITNESS_ROWS = 256


def _witness(result: Result) -> np.ndarray:
    """Sample what the user's functions went into, to recognise them when they are given again."""
    rows = [np.asarray(result.fittedvalues, dtype=float)]
    design = getattr(result.model, "design", None)
    if design is not None:
        rows += [design.x, design.y]
    picked = [part[:: max(1, len(part) // _WITNESS_ROWS)].ravel() for part in rows]
    return np.nan_to_num(np.concatenate(picked))


def _context_entry(encoder: Encoder, name: str, value: Any) -> Any:
    try:
        return encoder.encode(value, name)
    except UnstorableError:
        return encoder.by_name(name)


def _manifest(result: Result, encoder: Encoder) -> dict[str, Any]:
    call = result.model.call
    content = {
        "formula": call.formula,
        "table": encoder.encode(call.table, "the index"),
        "options": encoder.encode(call.options, "options"),
        "arrays": encoder.encode(call.arrays, "arrays"),
        "settings": encoder.encode(call.settings, "settings"),
        "context": {name: _context_entry(encoder, name, v) for name, v in call.context.items()},
        "fit": encoder.encode(result._fit, "fit"),
    }
    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "result": NAMES[type(result)],
        "needs": encoder.needs,
        "witness": encoder.encode(_witness(result), "witness") if encoder.needs else None,
        **content,
    }


def save(result: Result, path: Any) -> Path:
    """Write a result's call and fit to one file, whole or not at all."""
    check_writable(path)
    encoder = Encoder(result.model.call.context)
    manifest = json.dumps(_manifest(result, encoder), allow_nan=False, separators=(",", ":"))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(_MANIFEST, "w") as entry:
            entry.write(manifest.encode())
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, version=(2, 0), allow_pickle=False)
    return write_whole(path, file.getvalue())


@contextmanager
def _reading(path: Any) -> Iterator[None]:
    """Turn whatever a broken file makes go wrong into one clear error."""
    try:
        yield
    except Exception as error:
        raise SpatialRegError(
            f"'{path}' is damaged, or is not a saved spatialreg result ({type(error).__name__}: "
            f"{str(error)[:200]}). Copy the file again, or fit the model and save it anew."
        ) from error


def _read_array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    """Read an array, but only one of plain numbers whose header tells its true size."""
    content = archive.read(f"arrays/{number:d}.npy")
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError(f"array {number} is not what its header says")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _open(path: Any) -> tuple[zipfile.ZipFile, dict[str, Any]]:
    content = read_whole(path)
    with _reading(path):
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(entry.file_size for entry in archive.infolist())
        limits.check("bytes once unpacked", size, limits.SAVED_BYTES, "")
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != FORMAT or not manifest["version"] >= 1:
            raise ValueError("its manifest is of another format")
    if manifest["version"] > VERSION:
        raise SpatialRegError(
            f"'{path}' was saved by a newer spatialreg ({manifest.get('written_by')}, file format "
            f"{manifest['version']}). This one, {__version__}, reads formats up to {VERSION}. "
            "Upgrade spatialreg to open it."
        )
    return archive, manifest


def _check_context(path: Any, needs: list[str], context: Any) -> None:
    if not isinstance(context, Mapping):
        raise SpatialRegError(f"context must map names to functions, not be {context!r}.")
    if missing := [name for name in needs if name not in context]:
        example = ", ".join(f"{name!r}: ..." for name in missing)
        raise SpatialRegError(
            f"The fit in '{path}' used your own {listing(missing)}, and a saved file holds no "
            f"code. Give the same again: spatialreg.load(path, context={{{example}}})."
        )


def _call(manifest: dict[str, Any], decoder: Decoder) -> Call:
    table = decoder.decode(manifest["table"])
    if table is not None and not isinstance(table, pd.DataFrame):
        raise ValueError("its data are not a table")
    return Call(
        manifest["formula"],
        table,
        decoder.decode(manifest["options"]),
        {name: decoder.decode(node) for name, node in manifest["context"].items()},
        decoder.decode(manifest["arrays"]),
        decoder.decode(manifest["settings"]) if "settings" in manifest else {},
    )


def rebuild(cls: type[Result], call: Call, fit: Any) -> Result:
    """Make a result from its call and its fit, without fitting or warning again."""
    with warnings.catch_warnings(), progress.showing(False):
        warnings.simplefilter("ignore")
        result = cls(cls._model_class._from_call(call), fit)
        result._coefficients()
    return result


def _rebuild_with_functions(
    cls: type[Result], call: Call, fit: Any, witness: np.ndarray, needs: list[str]
) -> Result:
    """Rebuild a result, and refuse functions that are not those it was fitted with."""
    advice = f"context= must give the same {listing(needs)} as the saved fit used"
    try:
        result = rebuild(cls, call, fit)
        seen = _witness(result)
    except Exception as error:
        raise SpatialRegError(f"{advice}; with these it cannot be rebuilt: {error}") from error
    slack = 1e-9 * np.median(np.abs(witness))
    if seen.shape != witness.shape or not np.allclose(seen, witness, rtol=1e-6, atol=slack):
        raise SpatialRegError(f"{advice}; these give other values on its data.")
    return result


def load(path: Any, context: Mapping[str, Any] | None = None) -> Result:
    """Open a saved result. Only registered classes are built, so no code in the file can run."""
    archive, manifest = _open(path)
    context = {} if context is None else context
    with _reading(path):
        needs = [str(name) for name in manifest["needs"]]
    _check_context(path, needs, context)
    decoder = Decoder(functools.cache(functools.partial(_read_array, archive)), context)
    with _reading(path):
        cls = CLASSES[manifest["result"]]
        if not issubclass(cls, Result):
            raise ValueError("it holds no result")
        call, fit = _call(manifest, decoder), decoder.decode(manifest["fit"])
        if not needs:
            return rebuild(cls, call, fit)
        witness = decoder.decode(manifest["witness"])
    return _rebuild_with_functions(cls, call, fit, witness, needs)
