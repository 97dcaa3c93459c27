"""Chooses the reader for a source, by its name or the ending of its file."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gtnep_hpc.decoding import parse_json, read_text
from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.formats import named
from gtnep_hpc.formats.gaslib import read_gaslib
from gtnep_hpc.formats.json_2016 import read_2016
from gtnep_hpc.formats.matgas import read_matgas
from gtnep_hpc.formats.pandapipes_net import Net, is_net_document, net_of_document
from gtnep_hpc.formats.pandapipes_reader import read_pandapipes
from gtnep_hpc.formats.reading import Reading
from gtnep_hpc.network.elements import Arc
from gtnep_hpc.options import LOOPS, NetworkOptions
from gtnep_hpc.tables.reader import read_candidates, read_tables
from gtnep_hpc.tables.sources import OTHER_TABLES, WORKBOOKS
from gtnep_hpc.tables.writer import Frames

# MERGED formats.foreign
# Telling users that a file is another tool's, so that they do not look for a mistake in it.


_HEAD_CHARACTERS = 2**16
_TO_TABLES = (
    "Export its junctions, pipes and loads as CSV files in one folder, or as the sheets of a "
    "workbook, and give that (see docs/networks.md)"
)
_FORMATS = (
    "a folder of CSV tables, a workbook (.xlsx), matgas (.m), GasLib (.net or .zip), or the JSON "
    "of pandapipes or of GasModels.jl of 2016"
)
# By the ending of the file's name.
_ENDINGS = {
    ending: what
    for endings, what in {
        ".shp .dbf .gpkg .gdb .kml .kmz .geojson": "a GIS file",
        ".mdb .accdb .db .sqlite": "a database",
        ".dwg .dxf": "a drawing",
        ".gnet": "a network of SAInt",
        ".p .pkl .pickle": "a Python pickle, which is never opened",
        ".mat": "MATLAB's binary data",
    }.items()
    for ending in endings.split()
}
_OF_OURS = {
    ".csv": "is a single table: give the folder that holds all tables of the network",
    ".toml": "is no network: a job file goes to `gtnep sweep`, and a columns file to --columns",
    ".h5": "is no network: a results file goes to `gtnep report` or `gtnep show`",
    ".scn": "is a GasLib nomination: give the .net file, and this one as --scenario",
    ".cdf": "holds GasLib's decisions: give the .net file beside it",
    ".cs": "holds GasLib's compressors: give the .net file beside it",
}
# By what the start of the file holds.
_SIGNS = {
    r'"_class"\s*:\s*"pandapowerNet"': "an electric grid of pandapower",
    r'"type"\s*:\s*"Feature(Collection)?"': "GeoJSON",
    r"(?m)^\s*mpc\.(bus|baseMVA)\s*=": "an electric grid of MATPOWER",
    r"(?mi)^\[(JUNCTIONS|PIPES|RESERVOIRS)\]": "a water network of EPANET",
    r"(?mi)^\*vertices\b": "a graph of Pajek",
    r"<(\w+:)?graphml\b": "GraphML",
}
# What a file of each ending must hold near its start if it is to be ours, and the format's name.
_EXPECTED = {
    ".net": (r"\A[\s\0]*(<|\Z)", "GasLib's XML"),
    ".m": (r"\b\w+\.\w+\s*=|\A[\s\0]*\Z", "matgas"),
}


def unknown_format(path: Path) -> InputError:
    """The error for a file whose ending names no format that we read."""
    if advice := _OF_OURS.get(path.suffix.lower()):
        return Place(path).error(advice)
    return foreign_format(path) or Place(path).error(f"is not a network, which is {_FORMATS}")


def foreign_format(path: Path) -> InputError | None:
    """The error for a file that could not be read, if it is plainly not in a format of ours."""
    ending, head = path.suffix.lower(), _head(path)
    what = _ENDINGS.get(ending) or next((x for s, x in _SIGNS.items() if re.search(s, head)), "")
    if what:
        return Place(path).error(f"is another tool's file: {what}. {_TO_TABLES}")
    if ending in _EXPECTED and not re.search(_EXPECTED[ending][0], head):
        return Place(path).error(
            f"is not {_EXPECTED[ending][1]}, but another tool's file with the same ending. "
            f"{_TO_TABLES}"
        )
    return None


def _head(path: Path) -> str:
    try:
        return read_text(path)[:_HEAD_CHARACTERS]
    except InputError:
        return ""


def read(origin: str | Frames | Net, options: NetworkOptions, level: float) -> Reading:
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


def _draft(origin: str | Frames | Net, options: NetworkOptions, level: float) -> Draft:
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
            donor = Reading(_published(location, options, named.CANDIDATES_LEVEL), NetworkOptions())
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


def _json_draft(path: Path, options: NetworkOptions, cost_unit_2016: float = 1.0) -> Draft:
    notes: list[str] = []
    place = Place(path)
    document = parse_json(read_text(path, notes), place)
    if is_net_document(document):
        draft = read_pandapipes(net_of_document(document, place), options)
    else:
        draft = read_2016(document, place, cost_unit_2016)
    draft.notes += notes
    return draft


_READERS: dict[str, Callable[[Path, NetworkOptions], Draft]] = {
    ".m": read_matgas,
    ".json": _json_draft,
    ".net": read_gaslib,
    ".zip": read_gaslib,
}


def _published(name: str, options: NetworkOptions, level: float) -> Draft:
    path = named.published_file(name, level)
    if name in named.PUBLISHED_2016:
        return _json_draft(path, options, named.COST_UNIT_2016)
    return read_matgas(path, options)
