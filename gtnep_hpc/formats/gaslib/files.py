"""Finding a GasLib network and its nomination, in a folder or in a zip file."""

from __future__ import annotations

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.formats.gaslib.xml_tree import Tag, parse_xml
from gtnep_hpc.formats.text import read_bytes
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


def network_and_nomination(path: Path, scenario: Path | None) -> tuple[Tag, Tag]:
    """`scenario` is a file or a member of the zip file. It is needed only if there is a choice."""
    if path.suffix.lower() == ".zip":
        name = _only(members(path, ".net"), "network (.net)", path)
        network, stem = _member(path, name), PurePosixPath(name).stem
    else:
        network, stem = parse_xml(read_bytes(path), str(path)), path.stem
    if scenario is not None and (scenario.is_file() or path.suffix.lower() != ".zip"):
        if scenario.suffix.lower() != ".zip":
            return network, parse_xml(read_bytes(scenario), str(scenario))
        path, scenario = scenario, None
    zipped = path.suffix.lower() == ".zip"
    names = members(path, ".scn") if zipped else [p.name for p in path.parent.glob("*.scn")]
    if scenario is None:
        names = [name for name in names if PurePosixPath(name).stem == stem] or names
    else:
        exact = [
            name
            for name in names
            if scenario.as_posix().endswith(f"/{name}") or name == scenario.as_posix()
        ]
        names = exact or [name for name in names if PurePosixPath(name).name == scenario.name]
    name = _only(sorted(names), f"nomination ({scenario.name if scenario else '.scn'})", path)
    if zipped:
        return network, _member(path, name)
    return network, parse_xml(read_bytes(path.parent / name), str(path.parent / name))


def nominations(on_disk: list[Path], network: Path, pattern: str) -> list[Path]:
    """The files that a job's pattern found, or else the members of the zip file that it matches."""
    found = on_disk
    if not found and network.suffix.lower() == ".zip":
        found = [
            Path(name) for name in members(network, ".scn") if Path(name).match(pattern or "?")
        ]
    if not found:
        raise InputError(f"no nomination matches {pattern!r}")
    return found


def members(path: Path, suffix: str) -> list[str]:
    with _opened(path) as archive:
        names = archive.namelist()
    if len(names) > ZIP_MEMBERS:
        raise Place(path).error(f"has more than the limit of {ZIP_MEMBERS} members")
    return sorted(n for n in names if n.lower().endswith(suffix) and "__MACOSX" not in n)


def _only(names: list[str], what: str, path: Path) -> str:
    if len(names) == 1:
        return names[0]
    found = f"{len(names)}: {', '.join(names[:6])}" if names else "none"
    hint = "; name one with --scenario" if "nomination" in what else ""
    raise Place(path).error(f"needs one {what} and there are {found}{hint}")


def _member(path: Path, name: str) -> Tag:
    with _opened(path) as archive:
        if archive.getinfo(name).file_size > FILE_BYTES:
            raise Place(path).error(
                f"{name} unpacks to more than the limit of {FILE_BYTES >> 20} MiB"
            )
        with archive.open(name) as member:
            return parse_xml(member.read(FILE_BYTES), f"{path}/{name}")


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except _BROKEN_ZIP as error:
        raise Place(path).error(f"cannot be read as a zip file: {error}") from None
