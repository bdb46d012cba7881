"""Text files in whatever encoding an editor or a spreadsheet chose."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from testbed.errors import InputError

MEGABYTE = 1_000_000
UNREADABLE = "\ufffd"

# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or another zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x89HDF": "an HDF5 file",
    b"\x1f\x8b": "a gzip archive",
    b"{\\rtf": "rich text",
    b"%PDF": "a PDF",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_CONTROL_CODE = re.compile("[\x00-\x08\x0e-\x1f]")


def read_text(path: str | os.PathLike[str], max_bytes: int = 16 * MEGABYTE) -> str:
    """A file's text, with `\\n` for line ends.

    What is not Unicode is read as Windows-1252, or marked `UNREADABLE` where it is clearly something else.
    Names and numbers are ASCII in every code page, so this touches only free text.
    """
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file}: this is a folder; name a file in it")
        with file.open("rb") as stream:
            # A pipe or a device has no size, so the read is bounded as well.
            data = stream.read(max_bytes + 1) if file.stat().st_size <= max_bytes else None
    except FileNotFoundError:
        raise InputError(f"{file}: no such file") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    if data is None or len(data) > max_bytes:
        raise InputError(f"{file}: larger than the limit of {max_bytes / MEGABYTE:g} MB for such a file")
    return tidy(_decode(data, str(file)))


def tidy(text: str) -> str:
    """Plain line ends, and no byte-order marks, which joined files also have in the middle."""
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def _decode(data: bytes, source: str) -> str:
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{source}: this is {kind}, not plain text; save it as text (CSV for a table)")
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{source}: damaged {encoding.upper()} text at byte {error.start}; save it again as UTF-8"
            ) from None
        text = _NOT_UTF8.sub(_western, data.decode("utf-8", "surrogateescape"))
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS tools
    if code := _CONTROL_CODE.search(text):
        line = text.count("\n", 0, code.start()) + 1
        raise InputError(f"{source}, line {line}: binary data, not text; save the file as plain text")
    return text


def _western(run: re.Match[str]) -> str:
    """Accents and signs come one or two at a time; a longer run is in an unknown code page."""
    data = run[0].encode("utf-8", "surrogateescape")
    return data.decode("cp1252", "replace") if len(data) <= 2 else UNREADABLE * len(data)


def _unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
