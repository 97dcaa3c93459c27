"""Zip files, within the limits on input."""

from __future__ import annotations

import io
import lzma
import zipfile
import zlib
from pathlib import Path

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.limits import FILE_BYTES, ZIP_MEMBERS

_BROKEN_ZIP = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


class Archive:
    """Its list of members is read once."""

    def __init__(self, path: Path, content: bytes | None = None, kind: str = "zip file") -> None:
        self.path, self._kind = path, kind
        try:
            self._zip = zipfile.ZipFile(path if content is None else io.BytesIO(content))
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
