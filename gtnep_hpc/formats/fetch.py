"""Downloads the authors' files of E, F and G, and checks them."""

from __future__ import annotations

import hashlib
import http.client
import urllib.request
from collections.abc import Iterator, Mapping
from pathlib import Path

from gtnep_hpc.errors import InputError
from gtnep_hpc.files import write_file
from gtnep_hpc.formats.text import read_bytes
from gtnep_hpc.limits import FILE_BYTES

ORIGIN = (
    "https://raw.githubusercontent.com/lanl-ansi/GasModels.jl/"
    "36cbbdfc038371d6bc2ea7a3b075e72b8cc8d580/examples/data/matgas"
)
TERMS = """\
These files come from GasModels.jl (Los Alamos National Laboratory, BSD-style licence:
https://github.com/lanl-ansi/GasModels.jl/blob/master/LICENSE.md) and derive from GasLib, whose
data is licensed CC BY 3.0 (https://creativecommons.org/licenses/by/3.0/). If you use them, cite
  Pfetsch et al. (2012), ZIB-Report 12-41, for GasLib; and
  Borraz-Sánchez, Bent, Backhaus, Hijazi, Van Hentenryck,
  Convex Relaxations for Gas Expansion Planning."""


def checksums() -> dict[str, str]:
    lines = Path(__file__).with_name("published.sha256").read_text().splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def fetch(origin: str, folder: Path, expected: Mapping[str, str]) -> Iterator[str]:
    """Bring each missing or damaged file from a URL or a folder, and yield its name."""
    for name, digest in expected.items():
        target = folder / name
        if target.is_file() and hashlib.sha256(target.read_bytes()).hexdigest() == digest:
            continue
        content = _content(origin, name)
        if hashlib.sha256(content).hexdigest() != digest:
            raise InputError(f"{name} from {origin} has the wrong SHA-256 and was not saved")
        write_file(target, content)
        yield name


def _content(origin: str, name: str) -> bytes:
    if not origin.startswith(("http://", "https://")):
        return read_bytes(Path(origin.removeprefix("file://")) / name)
    url = f"{origin.rstrip('/')}/{name}"
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            return bytes(response.read(FILE_BYTES))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot download {url}: {error}. Without internet access, fetch on another machine "
            "and use --from FOLDER"
        ) from None
