"""The saved file: a zip of one JSON manifest and NumPy arrays. It holds no pickle."""

from __future__ import annotations

import functools
import io
import json
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialreg import limits
from spatialreg._version import __version__
from spatialreg.data.files import check_writable, read_whole, write_whole
from spatialreg.errors import SpatialRegError, listing
from spatialreg.storage.encoding import Decoder, Encoder, UnstorableError
from spatialreg.storage.records import Content
from spatialreg.storage.schema import VERSION, restore

FORMAT = "spatialreg result"

_MANIFEST = "manifest.json"


def _context_entry(encoder: Encoder, name: str, value: Any) -> Any:
    try:
        return encoder.encode(value, name)
    except UnstorableError:
        return encoder.by_name(name)


def _manifest(
    content: Content, witness: Callable[[], np.ndarray], encoder: Encoder
) -> dict[str, Any]:
    parts = {
        "formula": content.formula,
        "table": encoder.encode(content.table, "the index"),
        "options": encoder.encode(content.options, "options"),
        "arrays": encoder.encode(content.arrays, "arrays"),
        "settings": encoder.encode(content.settings, "settings"),
        "context": {name: _context_entry(encoder, name, v) for name, v in content.context.items()},
        "fit": encoder.encode(content.fit, "fit"),
    }
    return {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "result": content.result,
        "needs": encoder.needs,
        "witness": encoder.encode(witness(), "witness") if encoder.needs else None,
        **parts,
    }


def write(path: Any, content: Content, witness: Callable[[], np.ndarray]) -> Path:
    """Write one file, whole or not at all. `witness` is called if a function must be left out."""
    check_writable(path)
    encoder = Encoder(content.context)
    tree = _manifest(content, witness, encoder)
    manifest = json.dumps(tree, allow_nan=False, separators=(",", ":"))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(_MANIFEST, "w") as entry:
            entry.write(manifest.encode())
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, version=(2, 0), allow_pickle=False)
    return write_whole(path, file.getvalue())


@contextmanager
def reading(path: Any) -> Iterator[None]:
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
    with reading(path):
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


def _content(manifest: dict[str, Any], decoder: Decoder) -> Content:
    table = decoder.decode(manifest["table"])
    if table is not None and not isinstance(table, pd.DataFrame):
        raise ValueError("its data are not a table")
    return Content(
        result=manifest["result"],
        formula=manifest["formula"],
        table=table,
        options=decoder.decode(manifest["options"]),
        context={name: decoder.decode(node) for name, node in manifest["context"].items()},
        arrays=decoder.decode(manifest["arrays"]),
        settings=decoder.decode(manifest["settings"]) if manifest["version"] > 1 else {},
        fit=decoder.decode(manifest["fit"]),
        needs=tuple(manifest["needs"]),
        witness=decoder.decode(manifest["witness"]),
    )


def read(path: Any, context: Mapping[str, Any]) -> Content:
    """Read a file of any format. Only the schema's classes are built, so no code in it can run."""
    archive, manifest = _open(path)
    with reading(path):
        needs = [str(name) for name in manifest["needs"]]
    _check_context(path, needs, context)
    decoder = Decoder(functools.cache(functools.partial(_read_array, archive)), context)
    with reading(path):
        return restore(_content(manifest, decoder), manifest["version"])
