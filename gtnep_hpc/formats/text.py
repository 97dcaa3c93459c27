"""Bytes to text and text to numbers, as people's editors and spreadsheets save them."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from gtnep_hpc.errors import Place
from gtnep_hpc.limits import FILE_BYTES

# In the order in which they count, where several fit. The library's own ranking is by how natural
# the text looks, and takes a UTF-8 header such as "Nm³/h,M€,°C" for Windows-1252.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "utf_16_le"]
_MOST_MESS = 3.0  # by the library's measure: tables full of symbols stay below it
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise Place(path).error(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > FILE_BYTES:
        raise Place(path).error(f"is larger than the limit of {FILE_BYTES >> 20} MiB")
    return content


def decoded(content: bytes, place: Place, notes: list[str] | None = None) -> str:
    """The text of a file's bytes. A guess at its code page is added to `notes`."""
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=_MOST_MESS)
    texts = {name: str(match) for match in matches for name in match.could_be_from_charset}
    encoding = next((name for name in _ENCODINGS if name in texts), None)
    if encoding is None or (b"\n" in content and "\n" not in texts[encoding]):
        raise place.error("is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    if encoding == "cp1252" and notes is not None:
        notes.append("Text that is not UTF-8 is read as Windows-1252; check the names.")
    return texts[encoding].lstrip("\ufeff")


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """The file's text with plain line ends."""
    text = re.sub(r"\r*\n|\r", "\n", decoded(read_bytes(path), Place(path), notes)).rstrip("\x1a")
    if found := _CONTROL.search(text):
        place = Place(path, text.count("\n", 0, found.start()) + 1)
        raise place.error("holds a control character: this is not a text file")
    return unicodedata.normalize("NFC", text)


def number(text: str, what: str, place: Place) -> float:
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain):
        raise place.error(f"{what} must be a number, not {text[:40]!r}")
    return float(plain)
