"""Decoding input as people's editors and spreadsheets save it: text, numbers, TOML, JSON, XML
and zip files.

Each is read within the limits on input, and an error says where it is broken.
"""

from __future__ import annotations

import io
import json
import lzma
import re
import tomllib
import unicodedata
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.parsers import expat

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.limits import FILE_BYTES, TOML_KEY_PARTS, XML_DEPTH, ZIP_MEMBERS

# In the order in which they count, where several fit. The library's own ranking is by how natural
# the text looks, and takes a UTF-8 header such as "Nm³/h,M€,°C" for Windows-1252.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "utf_16_le"]
_MOST_MESS = 3.0  # by the library's measure: tables full of symbols stay below it
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.I | re.A)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")

_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_TYPOGRAPHIC = frozenset("\u00a0“”‘’")
# Patterns of text that would overwhelm the parser, each with its message.
_TOML_LIMITS = {
    rf"(?:{_KEY_PART}){{{TOML_KEY_PARTS}}}": f"a key has over {TOML_KEY_PARTS} dotted parts",
    r"(?<![0-9a-fA-F_])[0-9a-fA-F_]{250}": "a number has too many digits",
}

_BROKEN_ZIP = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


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
    if content.isascii() and b"\0" not in content:  # UTF-16 has zeros between such characters
        return content.decode()
    from charset_normalizer import from_bytes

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
    text = re.sub(r"\r+\n|\r", "\n", decoded(read_bytes(path), Place(path), notes)).rstrip("\x1a")
    control = _CONTROL.search(text)
    if control:
        raise _place_of(control, path).error("holds a control character: this is not a text file")
    return unicodedata.normalize("NFC", text)


def number(text: str, what: str, place: Place) -> float:
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain):
        raise place.error(f"{what} must be a number, not {text[:40]!r}")
    return float(plain)


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    for pattern, cause in _TOML_LIMITS.items():
        found = re.search(pattern, text)
        if found:
            raise _place_of(found, path).error(cause)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _toml_error(path, text, error) from None


def _toml_error(path: Path, text: str, error: Exception) -> InputError:
    line = text.rstrip().count("\n") + 1  # the last, unless the parser names another
    named = re.search(r"at line (\d+)", str(error))
    if named:
        line = int(named[1])
    if not _TYPOGRAPHIC.isdisjoint(text.split("\n")[line - 1]):
        cause = "the line has a no-break space or curly quotes"
    elif isinstance(error, RecursionError):
        cause = "it is nested too deeply"
    else:
        cause = str(error).partition(" (at ")[0]
    return Place(path, line).error(f"is not valid TOML: {cause}")


def _place_of(found: re.Match[str], path: Path) -> Place:
    return Place(path, found.string.count("\n", 0, found.start()) + 1)


def parse_json(text: str, place: Place) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON: {error.msg}"
        if error.pos >= len(error.doc.rstrip()):
            cause += "; is the file cut short?"
        raise replace(place, line=error.lineno, column=str(error.colno)).error(cause) from None
    except (RecursionError, ValueError):
        raise place.error("is nested too deeply, or holds too long a number") from None


@dataclass(slots=True)
class Tag:
    """An XML element with its line and its children."""

    name: str  # without its namespace
    attributes: dict[str, str]
    place: Place
    children: list[Tag] = field(default_factory=list)

    def all(self, name: str) -> list[Tag]:
        return [child for child in self.children if child.name == name]

    def find(self, name: str) -> Tag | None:
        return next((child for child in self.children if child.name == name), None)

    def child(self, name: str) -> Tag:
        found = self.find(name)
        if found is None:
            raise self.place.error(f"<{self.name}> lacks <{name}>")
        return found

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise self.place.error(f"<{self.name}> lacks the attribute {name}")
        return self.attributes[name].strip()


def parse_xml(content: bytes, file: str) -> Tag:
    """The root of an XML document. Document types, and so all entities, are refused."""
    parser = expat.ParserCreate()
    stack = [Tag("", {}, Place(file))]

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = Tag(name.rpartition(":")[2], attributes, Place(file, parser.CurrentLineNumber))
        if len(stack) > XML_DEPTH:
            raise tag.place.error(f"tags are nested deeper than the limit of {XML_DEPTH}")
        stack[-1].children.append(tag)
        stack.append(tag)

    def refuse(*_: object) -> None:
        raise Place(file, parser.CurrentLineNumber).error(
            "has a DOCTYPE; entities and external references are not read"
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.StartDoctypeDeclHandler = refuse
    try:
        # Given text, the parser ignores the declared encoding, which editors do not keep true.
        parser.Parse(decoded(content, Place(file)), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        cause = str(error).partition(": line")[0]
        raise Place(file, parser.CurrentLineNumber).error(f"is not valid XML: {cause}") from None
    return stack[0].children[0]


class Archive:
    """A zip file, from its path or its `content`. Its list of members is read once."""

    def __init__(self, path: Path, content: bytes | None = None, kind: str = "zip file") -> None:
        self.path = path
        self._kind = kind
        source = path if content is None else io.BytesIO(content)
        try:
            self._zip = zipfile.ZipFile(source)
        except _BROKEN_ZIP as error:
            raise self._damaged(error) from None
        self.sizes = {info.filename: info.file_size for info in self._zip.infolist()}
        if len(self.sizes) > ZIP_MEMBERS:
            raise Place(path).error(f"has more than the limit of {ZIP_MEMBERS} members")

    def read(self, name: str) -> bytes:
        if self.sizes[name] > FILE_BYTES:
            raise Place(self.path).error(
                f"{name} unpacks to more than the limit of {FILE_BYTES >> 20} MiB"
            )
        try:
            with self._zip.open(name) as member:
                return member.read(FILE_BYTES)
        except _BROKEN_ZIP as error:
            raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> InputError:
        return Place(self.path).error(f"is damaged, and cannot be read as a {self._kind}: {error}")
