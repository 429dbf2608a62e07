"""From a file's bytes to its text: compression and character encoding."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zlib
from itertools import islice

from spatialreg import limits
from spatialreg.errors import SpatialRegError, listing, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Windows and Excel for Mac write. Of equally likely pages, the first is taken.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
# Polish and Slovak letters that the Western page would show as £, ³, ¹, ¾ or ¿ within a word.
_CENTRAL_EUROPEAN = re.compile(rb"[A-Za-z][\xb3\xb9\xbe\xbf][a-z]|\xa3[a-z\xf3]{2}")
# No second byte of an East Asian character is one of these.
_CELL_END = re.compile(rb'[,;\t"]|(?<![\x80-\xff])\||(?<= )[-+.\d]+(?= |$)')
_LINES_SAMPLED = 100_000
_CELLS_SAMPLED = 2_000
_PIECE = 1 << 24


def unpack(content: bytes) -> bytes:
    """Undo gzip, if the content is packed with it."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while piece := stream.read(_PIECE):
                unpacked.write(piece)
                check_unpacked(unpacked.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise SpatialRegError(f"The gzip data are damaged ({error}). Copy it again.") from error
    return unpacked.getvalue()


def check_unpacked(size: int) -> None:
    """Refuse packed content that would fill the memory."""
    advice = "Convert the table to Parquet, or read it with Dask."
    limits.check("bytes once unpacked", size, limits.UNPACKED_BYTES, advice)


def decode(content: bytes, encoding: str | None, source: str) -> str:
    """Decode text. A byte-order mark overrules `encoding`, and a guess is told in a warning."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding or _wide_encoding(content)
    if chosen is None and _is_binary(content[:4096]):
        raise SpatialRegError(
            "It is not a CSV, Excel, Parquet, Stata, GeoPackage, shapefile, GeoJSON, NetCDF or "
            "GeoTIFF file. Save it as one."
        )
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeError as error:
        if chosen or _is_mostly_utf8(content):
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise SpatialRegError(
                f"Line {line} is not valid {chosen or 'utf-8'}. Save the whole file as UTF-8, or "
                "name its encoding with encoding=."
            ) from None
        text = _decode_code_page(content, source)
    except (LookupError, TypeError):
        raise SpatialRegError(f"encoding={encoding!r} is not known. Try 'cp1252'.") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise SpatialRegError(
            f"Line {line} holds a NUL character. Remove it, or copy the file again if it is "
            "damaged, or name its encoding with encoding=."
        )
    return text


def _is_binary(start: bytes) -> bool:
    """Tell other formats from text that has a stray control character below its first line."""
    controls = [match.start() for match in _CONTROL.finditer(start)]
    return len(controls) > 0.05 * len(start) or (
        bool(controls) and b"\n" not in start[: controls[0]]
    )


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 without its mark: the high byte of every digit and separator is zero."""
    even, odd = content[:4096:2], content[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.3 * len(high) and low.count(0) < 0.05 * len(low):
            return name
    return None


def _is_mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= 2 * broken


def _decode_code_page(content: bytes, source: str) -> str:
    """Guess the code page from the cells that are not ASCII. No file says which one it uses."""
    import charset_normalizer

    lines = (line for line in content.splitlines() if not line.isascii())
    cells = (cell for line in islice(lines, _LINES_SAMPLED) for cell in _CELL_END.split(line))
    sample = b" ".join(islice(dict.fromkeys(c for c in cells if not c.isascii()), _CELLS_SAMPLED))
    page = "cp1252"
    # Western text has its few accents among plain letters. The detector needs more to go on.
    if re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}", sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
        page = best.encoding if best else page
    elif _CENTRAL_EUROPEAN.search(sample):
        page = "cp1250"
    try:
        text = content.decode(page)
    except UnicodeError:
        raise SpatialRegError(
            "It is not UTF-8, and its code page is not clear. Name it, as in encoding='cp1250'."
        ) from None
    words = re.findall(r"\w{0,15}[^\x00-\x7f]\w{0,15}", sample.decode(page, "replace"))
    shown = listing(list(dict.fromkeys(words))[:4])
    warn(
        f"{source} is not UTF-8. It was read as {page}, which gives {shown}. If that is wrong, "
        "name its code page with encoding=."
    )
    return text
