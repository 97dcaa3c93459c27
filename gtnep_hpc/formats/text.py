"""Bytes to text and text to numbers, as people's editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from gtnep_hpc.errors import Place
from gtnep_hpc.limits import FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A)
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xa1-\xbf]{2}")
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


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """The file's text with plain line ends. A guess at its code page is added to `notes`."""
    content = read_bytes(path)
    encoding = marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = "" if encoding else _western(content)
        if not text:
            place = Place(path, content.count(b"\n", 0, error.start) + 1)
            raise place.error(
                "is not valid UTF-8, UTF-16 or Windows-1252 here; save it as UTF-8"
            ) from None
        if notes is not None:
            notes.append("Text that is not UTF-8 is read as Windows-1252; check the names.")
    text = re.sub(r"\r*\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    if found := _CONTROL.search(text):
        place = Place(path, text.count("\n", 0, found.start()) + 1)
        raise place.error("holds a control character: this is not a text file")
    return unicodedata.normalize("NFC", text)


def _western(content: bytes) -> str:
    """The text in Windows-1252, or nothing if it looks like another script or damaged UTF-8."""
    if _NOT_WESTERN.search(content) or not content.decode(errors="ignore").isascii():
        return ""
    text = content.decode("cp1252", errors="replace")
    return "" if "\N{REPLACEMENT CHARACTER}" in text else text


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]  # UTF-16 without a mark: every other byte of Latin text is zero
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3:
            return encoding
    return None


def number(text: str, what: str, place: Place) -> float:
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain):
        raise place.error(f"{what} must be a number, not {text[:40]!r}")
    return float(plain)
