"""The paper's instances by name: which file holds which, at which stress."""

from __future__ import annotations

import os
from pathlib import Path

import platformdirs

from gtnep_hpc.errors import InputError
from gtnep_hpc.files import shipped

BELGIAN = ("A", "A1", "A2", "A3", "B1", "B2", "B3", "B4")
# The authors published one file for each of these stress levels, and one for the base load.
PUBLISHED = {
    "E": ("gaslib-40-E", (5, 10, 25, 50, 75, 100, 125, 150)),
    "F": ("gaslib-135-F", (5, 10, 25, 50, 75, 100, 125, 150, 200)),
    "G": ("gaslib-582-G", (5, 10, 25, 50, 75, 100, 125, 150, 200, 300)),
}
NAMES = (*BELGIAN, *PUBLISHED)
CANDIDATES_LEVEL = 5  # the base files have no candidates
CONFIDENTIAL = (
    "the paper's instance D is confidential and not available. Its owner can give the path of "
    "the network instead, with --candidates loops"
)


def data_folder() -> Path:
    return Path(os.environ.get("GTNEP_DATA") or platformdirs.user_cache_dir("gtnep_hpc"))


def belgian_folder(name: str) -> Path:
    return shipped("instances") / name


def levels(name: str) -> tuple[int, ...]:
    """The stress levels above 0 for which the authors published a file."""
    return PUBLISHED[name][1] if name in PUBLISHED else ()


def file_name(name: str, level: float) -> str:
    return f"{PUBLISHED[name][0]}-{level:g}.m" if level else f"{PUBLISHED[name][0]}.m"


def published_file(name: str, level: float) -> Path:
    path = data_folder() / file_name(name, level)
    if not path.is_file():
        raise InputError(
            f"instance {name} needs {path}, which is missing. Run `gtnep fetch` to download it, "
            "or set GTNEP_DATA to the folder that holds it"
        )
    return path
