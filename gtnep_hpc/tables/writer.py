"""Writes a network as tables in SI units: a folder of CSV files, a workbook, or frames."""

from __future__ import annotations

import math
import re
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.draft import ATMOSPHERE_PA
from gtnep_hpc.errors import printable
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
    by_table,
    elements_of,
    further_gas_properties,
)
from gtnep_hpc.tables.csv_files import csv_text
from gtnep_hpc.tables.grid import yes_or_no
from gtnep_hpc.tables.sources import REMARKS

if TYPE_CHECKING:
    import pandas as pd

Tables = dict[str, tuple[list[str], list[list[object]]]]  # each one's header and rows


def write_folder(network: Network, folder: Path) -> None:
    """The folder appears whole or not at all, and must not hold anything yet."""
    folder = real_path(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=folder.parent, prefix=".gtnep-"))
    draft = scratch / "network"
    try:
        for name, (header, rows) in _tables_of(network).items():
            write_file(draft / f"{name}.csv", csv_text(header, rows))
        for name, lines in _remarks(network).items():
            write_file(draft / f"{name}.txt", "\n".join(lines) + "\n")
        if folder.is_dir():
            copy_permissions(folder, draft)
        draft.rename(folder)
    finally:
        shutil.rmtree(scratch)


def write_workbook(network: Network, path: Path) -> None:
    from gtnep_hpc.tables.workbook import workbook_bytes  # openpyxl is slow to load

    tables = _tables_of(network)
    for name, lines in _remarks(network).items():
        tables[name] = [name], [[line] for line in lines]
    write_file(path, workbook_bytes(tables))


def frames_of(network: Network) -> dict[str, pd.DataFrame]:
    import pandas as pd

    tables = _tables_of(network, as_values=True)
    return {name: pd.DataFrame(rows, columns=header) for name, (header, rows) in tables.items()}


def _tables_of(network: Network, as_values: bool = False) -> Tables:
    """The tables for a file. With `as_values` they are for a program, and hold the values as the
    elements have them."""
    gas = {SOUND_SPEED.name: network.sound_speed_m_s, **further_gas_properties(network)}
    tables: Tables = {GAS.name: (list(gas), [list(gas.values())])}
    currency = next((unit.label for unit in network.shown_units if unit.quantity == "cost"), "")
    for name, elements in by_table(elements_of(network)).items():
        table = TABLES[name]
        if not elements:
            continue
        columns = [
            column
            for column in table.columns
            if not column.is_rare or table.is_used(column, elements)
        ]
        header = [column.name for column in columns]
        rows = [[getattr(element, field) for field in header] for element in elements]
        if not as_values:
            rows = [_cells(table, columns, row) for row in rows]
            if currency and "cost" in header:
                header[header.index("cost")] = f"cost ({currency})"
        tables[table.name] = header, rows
    if "candidate_pipes" in tables:
        _add_row_for_other_groups(network, tables, as_values)
    if validation.NO_LEAST_PRESSURE in network.warnings:
        _leave_least_pressures_open(network, *tables["junctions"])
    return tables


def _add_row_for_other_groups(network: Network, tables: Tables, as_values: bool) -> None:
    """Add the row that speaks for all groups without one, also for those that a user will add."""
    are_optional = network.group_options.keys() <= {group.id for group in network.groups}
    cell = are_optional if as_values else yes_or_no(are_optional)
    header = [column.name for column in TABLES["groups"].columns]
    _, rows = tables.setdefault("groups", (header, []))
    rows.append([OTHER_GROUPS, cell])


def _leave_least_pressures_open(
    network: Network, header: list[str], rows: list[list[object]]
) -> None:
    """A demand without a least pressure has none in the copy either, and not 0 barg."""
    served = {load.junction for load in network.loads if isinstance(load, Demand)}
    for junction, row in zip(network.junctions, rows, strict=True):
        zero = ATMOSPHERE_PA, ATMOSPHERE_PA * thinning(junction.height_m)
        if junction.id in served and junction.pressure_min_pa in zero:
            row[header.index("pressure_min_pa")] = None


def _remarks(network: Network) -> dict[str, list[str]]:
    """The assumptions and the warnings, without those that the copy's own cells give again."""
    notes = [note for note in network.assumptions if note != validation.NO_WAY_BACK]
    of_source = validation.of_the_source(network)
    warnings = [warning for warning in of_source if warning != validation.NO_LEAST_PRESSURE]
    both = zip(REMARKS, (notes, warnings), strict=True)
    return {name: list(map(printable, lines)) for name, lines in both if lines}


def _cells(table: Table, columns: list[Column], values: list[object]) -> list[object]:
    return [_cell(table, column, value) for column, value in zip(columns, values, strict=True)]


def _cell(table: Table, column: Column, value: object) -> object:
    """A value as a file has it. An infinite limit that is the default is left empty."""
    if value in (math.inf, -math.inf) and value == table.default(column):
        return None
    if isinstance(value, bool):
        return yes_or_no(value)
    if isinstance(value, str):  # a file with a control character would not be read back
        return re.sub(r"[\x00-\x08\x0e-\x1f]", "?", value)
    return value
