"""The paper's instances by name: the file of each at each stress, and the download of the
authors' files of E, F and G."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from gtnep_hpc.decoding import read_bytes
from gtnep_hpc.errors import InputError
from gtnep_hpc.files import refuse_unwritable, shipped, write_file
from gtnep_hpc.limits import FILE_BYTES

BELGIAN = ("A", "A1", "A2", "A3", "B1", "B2", "B3", "B4")
# The authors published one file for each of these stress levels, and one for the base load.
PUBLISHED = {
    "E": ("gaslib-40-E", (5, 10, 25, 50, 75, 100, 125, 150)),
    "F": ("gaslib-135-F", (5, 10, 25, 50, 75, 100, 125, 150, 200)),
    "G": ("gaslib-582-G", (5, 10, 25, 50, 75, 100, 125, 150, 200, 300)),
}
# The files that the paper's tables came from. Their costs are a million times the printed ones.
PUBLISHED_2016 = {
    f"{name}-2016": (stem.rpartition("-")[0], stresses)
    for name, (stem, stresses) in PUBLISHED.items()
}
COST_UNIT_2016 = 1e6
_FOLDER_2016 = "paper-2016"
FETCHED = PUBLISHED | PUBLISHED_2016
NAMES = (*BELGIAN, *FETCHED)
CANDIDATES_LEVEL = 5  # the base files have no candidates
CONFIDENTIAL = (
    "the paper's instance D is confidential and not available. Its owner can give the path of "
    "the network instead, with --candidates loops"
)

_REPOSITORY = "https://raw.githubusercontent.com/lanl-ansi/GasModels.jl"
TERMS = """\
These files come from GasModels.jl (Los Alamos National Laboratory, BSD-style licence:
https://github.com/lanl-ansi/GasModels.jl/blob/master/LICENSE.md) and derive from GasLib, whose
data is licensed CC BY 3.0 (https://creativecommons.org/licenses/by/3.0/). If you use them, cite
  Pfetsch et al. (2012), ZIB-Report 12-41, for GasLib; and
  Borraz-Sánchez, Bent, Backhaus, Hijazi, Van Hentenryck,
  Convex Relaxations for Gas Expansion Planning."""


def data_folder() -> Path:
    return Path(os.environ.get("GTNEP_DATA") or platformdirs.user_cache_dir("gtnep_hpc"))


def belgian_folder(name: str) -> Path:
    return shipped("instances") / name


def levels(name: str) -> tuple[int, ...]:
    """The stress levels above 0 for which the authors published a file."""
    if name not in FETCHED:
        return ()
    _, stresses = FETCHED[name]
    return stresses


def published_file(name: str, level: float) -> Path:
    """The authors' file: in the data folder, or in a folder of 2016 within or beside that."""
    folder = data_folder()
    file = _file_name(name, level)
    for home in (folder, folder / _FOLDER_2016, folder.absolute().parent / _FOLDER_2016):
        if (home / file).is_file():
            return home / file
    raise InputError(
        f"instance {name} needs {folder / file}, which is missing. Run `gtnep fetch` to download "
        "it, or set GTNEP_DATA to the folder that holds it"
    )


def _file_name(name: str, level: float) -> str:
    stem, _ = FETCHED[name]
    if level:
        stem += f"-{level:g}"
    suffix = ".json" if name in PUBLISHED_2016 else ".m"
    return stem + suffix


@dataclass(frozen=True)
class _Edition:
    """One set of the authors' files, with its home and its checksums."""

    instances: str
    origin: str
    listing: str  # the file of its checksums
    folder: str  # where a copy may keep it, if not with the others

    def checksums(self) -> dict[str, str]:
        lines = Path(__file__).with_name(self.listing).read_text().splitlines()
        return {name: digest for digest, name in map(str.split, lines)}


_EDITIONS = (
    _Edition(
        "E, F and G",
        f"{_REPOSITORY}/36cbbdfc038371d6bc2ea7a3b075e72b8cc8d580/examples/data/matgas",
        "published.sha256",
        "paper",
    ),
    _Edition(
        "E-2016, F-2016 and G-2016",
        f"{_REPOSITORY}/38c98b5c7506d6c5a5c93642657e8eae88447502/test/data",
        "published-2016.sha256",
        _FOLDER_2016,
    ),
)


class _AbsentError(InputError):
    """The origin answers, but has no such file."""


def fetch_editions(copy: str | None, folder: Path) -> Iterator[str]:
    """Bring every edition, from its home or from a copy, and yield lines that say what happened.
    A copy may lack an edition altogether, but not all of them."""
    absent = []
    for edition in _EDITIONS:
        expected = edition.checksums()
        origin = copy or edition.origin
        if copy and (Path(copy) / edition.folder / next(iter(expected))).is_file():
            origin = str(Path(copy) / edition.folder)
        try:
            for name in fetch(origin, folder, expected):
                yield f"Fetched {name}"
        except _AbsentError:
            absent.append(edition)
            is_begun = any((folder / name).exists() for name in expected)
            if not copy or is_begun or len(absent) == len(_EDITIONS):
                raise
            yield f"{copy} lacks the files of {edition.instances}."
        else:
            yield (
                f"All {len(expected)} files of {edition.instances} are in {folder}, and their "
                "SHA-256 is right."
            )


def fetch(origin: str, folder: Path, expected: Mapping[str, str]) -> Iterator[str]:
    """Bring each missing or damaged file from a URL or a folder, and yield its name.

    A file that differs may be one that the user has edited, so it is kept under another name.
    """
    for name, digest in expected.items():
        target = folder / name
        found = ""
        if target.is_file():
            found = hashlib.sha256(target.read_bytes()).hexdigest()
        if found == digest:
            continue
        refuse_unwritable(target)
        content = _content(origin, name)
        if hashlib.sha256(content).hexdigest() != digest:
            raise InputError(f"{name} from {origin} has the wrong SHA-256 and was not saved")
        remark = ""
        if found:
            kept = Path(shutil.copy2(target, folder / f"{name}.{found[:12]}.changed"))
            remark = f"; the file that was there differed, and is kept as {kept.name}"
        write_file(target, content)
        yield name + remark


def _content(origin: str, name: str) -> bytes:
    if not origin.startswith(("http://", "https://")):
        path = Path(origin.removeprefix("file://")) / name
        if not path.exists():
            raise _AbsentError(f"{path}: cannot be read: there is no such file")
        return read_bytes(path)
    url = f"{origin.rstrip('/')}/{name}"
    import http.client  # slow to import, and no other command needs it
    import urllib.request

    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            return bytes(response.read(FILE_BYTES))
    except (OSError, ValueError, http.client.HTTPException) as error:
        message = (
            f"cannot download {url}: {error}. Without internet access, fetch on another machine "
            "and use --from FOLDER"
        )
        if getattr(error, "code", 0) in (403, 404):
            raise _AbsentError(message) from None
        raise InputError(message) from None
