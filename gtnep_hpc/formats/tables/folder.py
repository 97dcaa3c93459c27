"""Our own format: a folder of CSV tables, laid out by network/schema.py."""

from __future__ import annotations

import difflib
import math
import re
import shutil
import tempfile
from dataclasses import MISSING
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import Place
from gtnep_hpc.files import write_file
from gtnep_hpc.formats.draft import Draft
from gtnep_hpc.formats.tables.spreadsheet import Numbers, Sheet, csv_text, read_sheet
from gtnep_hpc.formats.text import read_text
from gtnep_hpc.network.elements import PA_PER_BAR, Group, Load, Network
from gtnep_hpc.network.schema import SOUND_SPEED, TABLES, Column, Table
from gtnep_hpc.network.validation import value_faults

OTHER_UNITS = {"Pa": {"bar": PA_PER_BAR, "kpa": 1e3, "mpa": 1e6}, "m": {"km": 1e3, "mm": 1e-3}}
_FIXED_FLOW = "flow_kg_s"
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
_REFERENCES = ("id", "start", "end", "junction")
_TOTALS = ("total", "totals", "sum")
_NOTES = "assumptions.txt"
_TRUTH = dict.fromkeys(("1", "true", "yes"), True) | dict.fromkeys(("0", "false", "no"), False)

Spellings = dict[str, list[tuple[Column, float]]]  # a header's columns, and its factor to SI


def read_folder(folder: Path) -> Draft:
    draft = Draft(Place(folder))
    files = {
        path.stem.lower(): path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() == ".csv" and not path.name.startswith((".", "~"))
    }
    for name in ("junctions", "gas"):
        if name not in files:
            raise draft.place.error(f"this folder has no {name}.csv, so it is not a network")
    if (folder / _NOTES).is_file():
        draft.notes += filter(None, read_text(folder / _NOTES).splitlines())
    draft.sound_speed_m_s = _sound_speed(files.pop("gas"), draft.notes)
    for name, table in TABLES.items():
        if name in files:
            _read_table(files.pop(name), table, draft)
    for name, path in files.items():
        if meant := difflib.get_close_matches(name, TABLES, 1, cutoff=0.85):
            raise Place(path).error(f"there is no such table; did you mean {meant[0]}.csv?")
        draft.notes.append(f"{path.name} is not a table of the format and is not read.")
    return draft


def read_candidates(path: Path, draft: Draft) -> None:
    """Add one table of candidate pipes or compressors. At most one option of a group is built."""
    pipes, compressors = TABLES["candidate_pipes"], TABLES["candidate_compressors"]
    header = read_sheet(path, _spellings(pipes) | _spellings(compressors), []).header
    before = len(draft.elements)
    _read_table(path, compressors if "ratio_max" in header else pipes, draft)
    known = {getattr(element, "group", "") for element in draft.elements[:before]} | {""}
    for name in sorted({getattr(e, "group", "") for e in draft.elements[before:]} - known):
        draft.add(Group(id=name, optional=True), Place(path))


def _spellings(table: Table) -> Spellings:
    found: Spellings = {}
    for column in table.columns:
        found[column.name] = [(column, 1.0)]
        for unit, factor in OTHER_UNITS.get(column.unit, {}).items():
            found[f"{column.name.rpartition('_')[0]}_{unit}"] = [(column, factor)]
    if issubclass(table.element, Load):
        found[_FIXED_FLOW] = found["flow_min_kg_s"] + found["flow_max_kg_s"]
    return found | {name: [] for name in _REMARKS}


def _sound_speed(path: Path, notes: list[str]) -> float:
    spellings = {SOUND_SPEED.name: [(SOUND_SPEED, 1.0)]}
    sheet = read_sheet(path, spellings, notes)
    rows = _values(sheet, spellings)
    if len(rows) != 1:
        raise sheet.header_place.error("this table needs exactly one row")
    place, values = rows[0]
    for cause in value_faults(SOUND_SPEED, values[SOUND_SPEED.name]):
        raise place.error(cause)
    return float(values[SOUND_SPEED.name])


def _read_table(path: Path, table: Table, draft: Draft) -> None:
    spellings = _spellings(table)
    sheet = read_sheet(path, spellings, draft.notes)
    required = [column.name for column in table.columns if table.default(column) is MISSING]
    rows = _values(sheet, spellings)
    present = {column.name for name in sheet.header for column, _ in spellings[name]}
    for name in (name for name in required if name not in present):
        raise sheet.header_place.error(f"the column {name} is missing")
    for place, values in rows:
        for name in (name for name in required if name not in values):
            raise place.error(f"{name} is empty")
        if values["id"].lower() in _TOTALS and place == rows[-1][0] and len(rows) > 1:
            raise place.error("this looks like a row of totals; remove it, or give it another id")
        draft.add(table.element(**values), place)


def _values(sheet: Sheet, spellings: Spellings) -> list[tuple[Place, dict[str, Any]]]:
    for name in (name for name in sheet.header if name not in spellings):
        hint = "".join(
            f"; did you mean {m}?" for m in difflib.get_close_matches(name, spellings, 1)
        )
        hint = hint or "; free text goes in a column named notes"
        raise sheet.header_place.error(f"unknown column {name!r}{hint}")
    numeric = [name for name in sheet.header if any(c.type is float for c, _ in spellings[name])]
    numbers = Numbers((row[name] for _, row in sheet.rows for name in numeric), sheet.separator)
    found = []
    for place, row in sheet.rows:
        values: dict[str, Any] = {}
        for name, cell in row.items():
            for column, factor in spellings[name] if cell else ():
                if column.name in values:
                    raise place.error(f"{column.name} is given twice")
                if column.type is float:
                    values[column.name] = numbers.read(cell, name, place) * factor
                elif column.type is bool and cell.lower() not in _TRUTH:
                    raise place.error(f"{name} must be yes or no, not {cell[:40]!r}")
                elif column.type is bool:
                    values[column.name] = _TRUTH[cell.lower()]
                elif column.name in _REFERENCES:  # a spreadsheet may have made 7 into 7.0
                    values[column.name] = re.sub(r"^(\d+)[.,]0$", r"\1", cell)
                else:
                    values[column.name] = cell.lower() if column.choices else cell
        found.append((place, values))
    return found


def write_folder(network: Network, folder: Path) -> None:
    """The folder appears whole or not at all, and must not hold anything yet."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=folder.parent, prefix=".gtnep-"))
    draft = scratch / "network"
    try:
        write_file(draft / "gas.csv", csv_text([SOUND_SPEED.name], [[network.sound_speed_m_s]]))
        for table in TABLES.values():
            if rows := table.rows(network):
                names = [column.name for column in table.columns]
                cells = (
                    [_cell(table, c, getattr(row, c.name)) for c in table.columns] for row in rows
                )
                write_file(draft / f"{table.name}.csv", csv_text(names, cells))
        if network.assumptions:
            write_file(draft / _NOTES, "\n".join(network.assumptions) + "\n")
        draft.rename(folder)
    finally:
        shutil.rmtree(scratch)


def _cell(table: Table, column: Column, value: object) -> object:
    if value in (math.inf, -math.inf) and value == table.default(column):
        return None
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value
