"""Telling users that a file is another tool's, so that they do not look for a mistake in it."""

from __future__ import annotations

import re
from pathlib import Path

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.formats.text import read_text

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
