"""Writes a network as tables in SI units: a folder of CSV files, or a workbook."""

from __future__ import annotations

import math
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gtnep_hpc.draft import ATMOSPHERE_PA
from gtnep_hpc.errors import Place, printable
from gtnep_hpc.files import copy_permissions, real_path, write_file
from gtnep_hpc.network import validation
from gtnep_hpc.network.elements import Demand, Network, thinning
from gtnep_hpc.network.schema import (
    GAS,
    OTHER_GROUPS,
    SOUND_SPEED,
    TABLES,
    Column,
    Table,
    further_gas_properties,
)
from gtnep_hpc.tables.csv_files import csv_text
from gtnep_hpc.tables.grid import Cell, Grid, cell_of
from gtnep_hpc.tables.sources import REMARKS
from gtnep_hpc.tables.workbook import workbook_bytes

Tables = dict[str, tuple[list[str], list[list[object]]]]  # each one's header and rows


def tables_of(network: Network, as_values: bool = False) -> Tables:
    """For a file, or with `as_values` for a program: then values are as the elements have them."""
    gas = {SOUND_SPEED.name: network.sound_speed_m_s, **further_gas_properties(network)}
    found: Tables = {GAS.name: (list(gas), [list(gas.values())])}
    currency = next((unit.label for unit in network.shown_units if unit.quantity == "cost"), "")
    for table in TABLES.values():
        if rows := table.rows(network):
            columns = [x for x in table.columns if not x.is_rare or table.is_used(x, rows)]
            header = [column.name for column in columns]
            cells = [[getattr(row, name) for name in header] for row in rows]
            if not as_values:
                header = [f"cost ({currency})" if x == "cost" and currency else x for x in header]
                cells = [
                    [_cell(table, *pair) for pair in zip(columns, row, strict=True)]
                    for row in cells
                ]
            found[table.name] = header, cells
    _say_what_groups_mean(network, found, as_values)
    if validation.NO_LEAST_PRESSURE in network.warnings:
        _leave_least_pressures_open(network, *found["junctions"])
    return found


def _say_what_groups_mean(network: Network, tables: Tables, as_values: bool) -> None:
    """Add the row that speaks for all groups without one, also for those that a user will add."""
    if "candidate_pipes" not in tables:
        return
    are_optional = network.group_options.keys() <= {group.id for group in network.groups}
    table = TABLES["groups"]
    cell = are_optional if as_values else _cell(table, table.columns[1], are_optional)
    header = [column.name for column in table.columns]
    tables.setdefault(table.name, (header, []))[1].append([OTHER_GROUPS, cell])


def _leave_least_pressures_open(
    network: Network, header: list[str], rows: list[list[object]]
) -> None:
    """A demand without a least pressure has none in the copy either, and not 0 barg."""
    served = {load.junction for load in network.loads if isinstance(load, Demand)}
    for junction, row in zip(network.junctions, rows, strict=True):
        zero = ATMOSPHERE_PA, ATMOSPHERE_PA * thinning(junction.height_m)
        if junction.id in served and junction.pressure_min_pa in zero:
            row[header.index("pressure_min_pa")] = None


def write_folder(network: Network, folder: Path) -> None:
    """The folder appears whole or not at all, and must not hold anything yet."""
    folder = real_path(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=folder.parent, prefix=".gtnep-"))
    draft = scratch / "network"
    try:
        for name, (header, rows) in tables_of(network).items():
            write_file(draft / f"{name}.csv", csv_text(header, rows))
        for name, lines in _remarks(network).items():
            write_file(draft / f"{name}.txt", "\n".join(lines) + "\n")
        if folder.is_dir():
            copy_permissions(folder, draft)
        draft.rename(folder)
    finally:
        shutil.rmtree(scratch)


def write_workbook(network: Network, path: Path) -> None:
    remarks: Tables = {
        name: ([name], [[x] for x in lines]) for name, lines in _remarks(network).items()
    }
    write_file(path, workbook_bytes(tables_of(network) | remarks))


def _remarks(network: Network) -> dict[str, list[str]]:
    warnings = [x for x in validation.of_the_source(network) if x != validation.NO_LEAST_PRESSURE]
    notes = [
        x for x in network.assumptions if x != validation.NO_WAY_BACK
    ]  # the copy's cells say it
    both = zip(REMARKS, (notes, warnings), strict=True)
    return {name: list(map(printable, lines)) for name, lines in both if lines}


def _cell(table: Table, column: Column, value: object) -> object:
    if value in (math.inf, -math.inf) and value == table.default(column):
        return None
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):  # a file with a control character would not be read back
        return re.sub(r"[\x00-\x08\x0e-\x1f]", "?", value)
    return value


# MERGED formats.tables.frames
# Tables as pandas frames.


if TYPE_CHECKING:
    import pandas as pd

FRAMES = "tables"  # stands for a file's name


@dataclass(frozen=True, eq=False)
class Frames:
    """A user's frames, by the name of their table."""

    by_name: Mapping[str, Any]

    def grids(self) -> Iterator[Grid]:
        """A grid for each frame. Its rows count from 1, by position."""
        import pandas as pd

        for name, given in self.by_name.items():
            place = Place(FRAMES, sheet=str(name))
            try:
                frame = pd.DataFrame(given)
            except (TypeError, ValueError) as error:
                raise place.error(f"is no DataFrame: {error}") from None
            if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
                frame = frame.reset_index()
            elif len(frame) and frame.index.inferred_type == "string" and "id" not in frame:
                frame = frame.reset_index(names="id")
            header: list[Cell] = [_header(title) for title in frame.columns]
            values = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
            rows = [header, *([cell_of(value) for value in row] for row in values)]
            filled = [(n, row) for n, row in enumerate(rows) if row.count("") < len(row)]
            index = dict(enumerate(map(cell_of, frame.index.tolist()), 1))
            yield Grid(str(name), place, filled, is_frame=True, index=index)


def _header(title: object) -> str:
    parts = map(str, title if isinstance(title, tuple) else [title])
    return " ".join(part.strip() for part in parts if not part.startswith("Unnamed: "))


def frames_of(network: Network) -> dict[str, pd.DataFrame]:
    import pandas as pd

    tables = tables_of(network, as_values=True)
    return {name: pd.DataFrame(rows, columns=header) for name, (header, rows) in tables.items()}
