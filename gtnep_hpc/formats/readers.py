"""Chooses the reader for a source, by its name or the ending of its file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.formats import named
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.foreign import foreign_format, unknown_format
from gtnep_hpc.formats.gaslib.reader import read_gaslib
from gtnep_hpc.formats.json_2016 import read_2016
from gtnep_hpc.formats.json_text import parse_json
from gtnep_hpc.formats.matgas.reader import read_matgas
from gtnep_hpc.formats.options import LOOPS, Options
from gtnep_hpc.formats.pandapipes.net import (
    Net,
    is_net_document,
    net_of_document,
)
from gtnep_hpc.formats.pandapipes.reader import read_pandapipes
from gtnep_hpc.formats.reading import Reading
from gtnep_hpc.formats.tables.frames import Frames
from gtnep_hpc.formats.tables.reader import read_candidates, read_tables
from gtnep_hpc.formats.tables.sources import OTHER_TABLES, WORKBOOKS
from gtnep_hpc.formats.text import read_text
from gtnep_hpc.network.elements import Arc


def read(origin: str | Frames | Net, options: Options, level: float) -> Reading:
    """The checked input with its candidates. `level` picks one of the paper's stressed files."""
    draft = _draft(origin, options, level)
    for entry in dict.fromkeys(options.candidates):
        if entry != LOOPS:
            read_candidates(Path(entry), draft, options)
    if options.folds_pipe_limits and any(isinstance(e, Arc) and e.replaces for e in draft.elements):
        return read(origin, replace(options, pipes_may_go=True), level)
    if options.columns and not draft.columns:
        raise draft.place.error("only tables have columns that --columns could explain")
    return Reading(draft, options)


def _draft(origin: str | Frames | Net, options: Options, level: float) -> Draft:
    """Hand the source to the reader of its format."""
    if isinstance(origin, Net):
        return read_pandapipes(origin, options)
    if isinstance(origin, Frames):
        return read_tables(origin, options)
    location = origin
    path = named.belgian_folder(location) if location in named.BELGIAN else Path(location)
    suffix = path.suffix.lower()
    if location in named.FETCHED:
        draft = _published(location, options, level)
        if not level:
            donor = Reading(_published(location, options, named.CANDIDATES_LEVEL), Options())
            draft.elements += donor.network().candidates
        return draft
    if not path.exists():
        if location == "D":
            raise InputError(named.CONFIDENTIAL)
        raise Place(location).error(
            f"there is no such file or folder, and the named instances are {', '.join(named.NAMES)}"
        )
    if path.is_dir() or suffix in WORKBOOKS:
        return read_tables(path, options)
    if suffix in OTHER_TABLES:
        raise Place(path).error("is in a format that is not read; save it as .xlsx")
    if suffix not in _READERS:
        raise unknown_format(path)
    try:
        return _READERS[suffix](path, options)
    except InputError as error:
        raise foreign_format(path) or error from None


def _json_draft(path: Path, options: Options, cost_unit_2016: float = 1.0) -> Draft:
    notes: list[str] = []
    place = Place(path)
    document = parse_json(read_text(path, notes), place)
    if is_net_document(document):
        draft = read_pandapipes(net_of_document(document, place), options)
    else:
        draft = read_2016(document, place, cost_unit_2016)
    draft.notes += notes
    return draft


_READERS: dict[str, Callable[[Path, Options], Draft]] = {
    ".m": read_matgas,
    ".json": _json_draft,
    ".net": read_gaslib,
    ".zip": read_gaslib,
}


def _published(name: str, options: Options, level: float) -> Draft:
    path = named.published_file(name, level)
    if name in named.PUBLISHED_2016:
        return _json_draft(path, options, named.COST_UNIT_2016)
    return read_matgas(path, options)
