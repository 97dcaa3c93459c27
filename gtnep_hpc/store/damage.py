"""Telling a damaged results file from a whole one, before the HDF5 library sees it.

That library can crash or spin on damaged metadata, and its own checksums leave out the global
heaps, which hold every text. So one checksum of the whole file follows the end of the HDF5 data.
HDF5 ignores such bytes when it reads, and cuts them off when it writes. A file that somebody has
edited thus has no checksum, like one of an earlier format, rather than a wrong one.
"""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.files import HDF5_SIGNATURE

_LABEL = b"\ngtnep crc32 "
_TRAILER_BYTES = len(_LABEL) + 9
_BYTES_AT_ONCE = 1 << 18
# From the HDF5 file format specification, for addresses and lengths of 8 bytes.
_END_OF_FILE_FIELD = {b"\0": 40, b"\1": 44, b"\2": 28, b"\3": 28}  # by the superblock's version
_GLOBAL_HEAP = re.compile(b"GCOL\1\0\0\0")
_HEADER_BYTES = 16  # of a global heap, and of each object in it
_DECODING_ERRORS = (
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    InputError,  # of settings that are out of range
)


def trailer_for(image: bytes) -> bytes:
    """The line with the checksum, which is written after this HDF5 data."""
    return _trailer(zlib.crc32(image))


def check(file: BinaryIO) -> bool:
    """Return whether the file has a checksum. Raises ValueError if that does not match, or if a
    file without one has a fault that HDF5 would not report."""
    size = max(file.seek(0, os.SEEK_END) - _TRAILER_BYTES, 0)
    file.seek(size)
    trailer = file.read()
    file.seek(0)
    if not trailer.startswith(_LABEL):
        _check_structure(file.read())
        return False
    checksum = 0
    for start in range(0, size, _BYTES_AT_ONCE):
        checksum = zlib.crc32(file.read(min(_BYTES_AT_ONCE, size - start)), checksum)
    if trailer != _trailer(checksum):
        raise ValueError("its checksum does not match")
    return True


@contextmanager
def reported(path: Path, cure: str) -> Iterator[None]:
    """Call the file damaged, whichever error comes of reading and decoding its content. A fault
    of the disk has an error number, and stays an OSError."""
    try:
        yield
    except _DECODING_ERRORS as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise
        raise Place(path).error(f"is damaged ({error}). {cure}") from None


def _trailer(checksum: int) -> bytes:
    return b"%s%08x\n" % (_LABEL, checksum)


def _check_structure(image: bytes) -> None:
    """Raise ValueError if the file is cut short or extended, or if a global heap is broken."""
    superblock_version = image[8:9]
    field = _END_OF_FILE_FIELD.get(superblock_version)
    if not image.startswith(HDF5_SIGNATURE) or field is None:
        return  # HDF5 refuses it
    if _number_at(image, field) != len(image):
        raise ValueError("it does not end where it should")
    for heap in _GLOBAL_HEAP.finditer(image):
        _check_heap(image, heap.start())


def _check_heap(image: bytes, start: int) -> None:
    """HDF5 steps from object to object by their sizes, and never gets past a size of zero."""
    at = start + _HEADER_BYTES
    end = start + _number_at(image, start + 8)
    while at + _HEADER_BYTES <= min(end, len(image)):
        size = _number_at(image, at + 8)
        is_free_space = image[at : at + 2] == b"\0\0"
        if is_free_space:
            step = size
        else:
            padded_size = (size + 7) // 8 * 8
            step = _HEADER_BYTES + padded_size
        if step == 0 or at + step > end:
            raise ValueError("some of its texts are lost")
        at += step


def _number_at(image: bytes, start: int) -> int:
    return int.from_bytes(image[start : start + 8], "little")
