"""Downloads the authors' files of E, F and G, and checks them."""

from __future__ import annotations

import hashlib
import http.client
import shutil
import urllib.request
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from gtnep_hpc.errors import InputError
from gtnep_hpc.files import refuse_unwritable, write_file
from gtnep_hpc.formats.named import FOLDER_2016
from gtnep_hpc.formats.text import read_bytes
from gtnep_hpc.limits import FILE_BYTES

_REPOSITORY = "https://raw.githubusercontent.com/lanl-ansi/GasModels.jl"
TERMS = """\
These files come from GasModels.jl (Los Alamos National Laboratory, BSD-style licence:
https://github.com/lanl-ansi/GasModels.jl/blob/master/LICENSE.md) and derive from GasLib, whose
data is licensed CC BY 3.0 (https://creativecommons.org/licenses/by/3.0/). If you use them, cite
  Pfetsch et al. (2012), ZIB-Report 12-41, for GasLib; and
  Borraz-Sánchez, Bent, Backhaus, Hijazi, Van Hentenryck,
  Convex Relaxations for Gas Expansion Planning."""


@dataclass(frozen=True)
class Edition:
    instances: str
    origin: str
    listing: str  # the file of its checksums
    folder: str  # where a copy may keep it, if not with the others

    def checksums(self) -> dict[str, str]:
        lines = Path(__file__).with_name(self.listing).read_text().splitlines()
        return {name: digest for digest, name in map(str.split, lines)}


EDITIONS = (
    Edition(
        "E, F and G",
        f"{_REPOSITORY}/36cbbdfc038371d6bc2ea7a3b075e72b8cc8d580/examples/data/matgas",
        "published.sha256",
        "paper",
    ),
    Edition(
        "E-2016, F-2016 and G-2016",
        f"{_REPOSITORY}/38c98b5c7506d6c5a5c93642657e8eae88447502/test/data",
        "published-2016.sha256",
        FOLDER_2016,
    ),
)


class _AbsentError(InputError):
    """The origin answers, but has no such file."""


def fetch_editions(copy: str | None, folder: Path) -> Iterator[str]:
    """Bring every edition, from its home or from a copy, and yield lines that say what happened.
    A copy may lack an edition altogether, but not all of them."""
    absent = []
    for edition in EDITIONS:
        expected, origin, count = edition.checksums(), copy or edition.origin, 0
        if copy and (Path(copy) / edition.folder / next(iter(expected))).is_file():
            origin = str(Path(copy) / edition.folder)
        try:
            for name in fetch(origin, folder, expected):
                count += 1
                yield f"Fetched {name}"
        except _AbsentError:
            absent.append(edition)
            is_begun = count or any((folder / name).exists() for name in expected)
            if not copy or is_begun or len(absent) == len(EDITIONS):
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
        found = hashlib.sha256(target.read_bytes()).hexdigest() if target.is_file() else ""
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
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            return bytes(response.read(FILE_BYTES))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise (_AbsentError if getattr(error, "code", 0) in (403, 404) else InputError)(
            f"cannot download {url}: {error}. Without internet access, fetch on another machine "
            "and use --from FOLDER"
        ) from None
