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
# The files that the paper's tables came from. Their costs are a million times the printed ones.
PUBLISHED_2016 = {
    f"{name}-2016": (stem.rpartition("-")[0], stresses)
    for name, (stem, stresses) in PUBLISHED.items()
}
COST_UNIT_2016 = 1e6
FOLDER_2016 = "paper-2016"
FETCHED = PUBLISHED | PUBLISHED_2016
NAMES = (*BELGIAN, *FETCHED)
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
    return FETCHED[name][1] if name in FETCHED else ()


def file_name(name: str, level: float) -> str:
    stem, suffix = FETCHED[name][0], ".json" if name in PUBLISHED_2016 else ".m"
    return f"{stem}-{level:g}{suffix}" if level else f"{stem}{suffix}"


def published_file(name: str, level: float) -> Path:
    """In the data folder, or else in a folder of the 2016 files within or beside it."""
    folder, file = data_folder(), file_name(name, level)
    homes = (folder, folder / FOLDER_2016, folder.absolute().parent / FOLDER_2016)
    path = next((home / file for home in homes if (home / file).is_file()), folder / file)
    if not path.is_file():
        raise InputError(
            f"instance {name} needs {path}, which is missing. Run `gtnep fetch` to download it, "
            "or set GTNEP_DATA to the folder that holds it"
        )
    return path
