"""The groups and datasets of a results file. A part has the same layout, for one task."""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gtnep_hpc.errors import Place
from gtnep_hpc.files import replacing
from gtnep_hpc.network import schema
from gtnep_hpc.network.elements import Element, Network
from gtnep_hpc.store.record import TEXT, UNITS, Record, plain, storable, table_of

FORMAT_VERSION = 1
_DTYPES = {float: "f8", str: TEXT, bool: "i1"}


def parts_folder(path: Path) -> Path:
    return path.with_name(f"{path.name}.parts")


def network_hash(network: Network) -> str:
    """Of the content alone: row order, and notes on how it was read, do not count."""
    rows = sorted(repr(_hashed(element)) for element in schema.elements_of(network))
    return hashlib.sha256(repr([float(network.sound_speed_m_s), rows]).encode()).hexdigest()[:24]


def _hashed(element: Element) -> list[object]:
    table = schema.table_of(element)
    cells: list[object] = [element.key]
    for column in table.columns:
        value = getattr(element, column.name)
        if column.always_hashed:
            cells.append(_canonical(value))
        elif value != table.default(column):
            cells.append((column.name, _canonical(value)))
    return cells


def _canonical(value: object) -> object:
    return value + 0.0 if isinstance(value, int | float) else value


@contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    """A file that is built in memory and then put in place whole. HDF5 itself never meets a full
    disk, which it does not survive, nor a file lock."""
    with h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.create_group("details")
        yield file
        file.flush()
        image = file.id.get_file_image()
    with replacing(path) as temporary:
        temporary.write_bytes(image)


def opened(path: Path) -> h5py.File:
    """Raises FileNotFoundError as it is: a part may vanish into the merged file at any time."""
    try:
        file = h5py.File(path, "r", locking=False)
    except FileNotFoundError:
        raise
    except OSError as error:
        raise Place(path).error(f"cannot be opened as a results file: {error}") from None
    version = file.attrs.get("format_version")
    if "tasks" not in file or version != FORMAT_VERSION:
        file.close()
        if isinstance(version, np.integer) and version > FORMAT_VERSION:
            raise Place(path).error(f"has format version {version}; upgrade gtnep_hpc to read it")
        raise Place(path).error("is an HDF5 file, but holds no gtnep results")
    return file


def write_tasks(file: h5py.File, records: Iterable[Record]) -> None:
    tasks = file.create_dataset("tasks", data=table_of(records))
    tasks.attrs.update({f"unit:{name}": unit for name, unit in UNITS.items()})


def write_details(file: h5py.File, record: Record) -> None:
    """Plan values are in the order of their sorted names, as the network's group lists them."""
    group, result = file["details"].create_group(record.key), record.result
    for name, values, unit in (
        ("pressure_pa", result.pressure_pa, "Pa"),
        ("flow_kg_s", result.flow_kg_s, "kg/s"),
    ):
        if values is not None:
            ordered = np.array([values[key] for key in sorted(values)], float)
            group.create_dataset(name, data=ordered).attrs["unit"] = unit
    history = group.create_dataset("history", data=np.array(result.history, float).reshape(-1, 3))
    history.attrs["columns"] = "seconds, lower_bound, upper_bound"
    group.create_dataset("log", data=storable(record.log), dtype=TEXT)


def with_details(file: h5py.File, record: Record, network: Network) -> Record:
    result = replace(record.result, assumptions=network.assumptions)
    group = file["details"].get(record.key)
    if group is None:
        return replace(record, result=result)

    def values(name: str, keys: list[str]) -> dict[str, float] | None:
        if name not in group:
            return None
        stored = dict(zip(sorted(keys), group[name][()].tolist(), strict=False))
        return {key: stored[key] for key in keys if key in stored}

    result = replace(
        result,
        pressure_pa=values("pressure_pa", [junction.id for junction in network.junctions]),
        flow_kg_s=values("flow_kg_s", [arc.key for arc in network.arcs]),
        history=tuple(map(tuple, group["history"][()].tolist())),
    )
    return replace(record, result=result, log=group["log"][()].decode())


def write_network(group: h5py.Group, network: Network) -> None:
    group.attrs[schema.SOUND_SPEED.name] = network.sound_speed_m_s
    for name, texts in (
        ("assumptions", network.assumptions),
        ("junction_ids", sorted(junction.id for junction in network.junctions)),
        ("arc_keys", sorted(arc.key for arc in network.arcs)),
    ):
        group.create_dataset(name, data=np.array([storable(text) for text in texts], TEXT))
    for table in schema.TABLES.values():
        if rows := table.rows(network):
            dtype = np.dtype([(column.name, _DTYPES[column.type]) for column in table.columns])
            cells = [tuple(storable(getattr(row, c.name)) for c in table.columns) for row in rows]
            dataset = group.create_dataset(table.name, data=np.array(cells, dtype))
            dataset.attrs.update({f"unit:{c.name}": c.unit for c in table.columns if c.unit})


def read_network(group: h5py.Group) -> Network:
    elements = []
    for table in (table for table in schema.TABLES.values() if table.name in group):
        rows = group[table.name][()]
        for cells in rows.tolist():
            row: dict[str, Any] = dict(zip(rows.dtype.names, map(plain, cells), strict=True))
            row |= {
                c.name: bool(row[c.name]) for c in table.columns if c.type is bool and c.name in row
            }
            elements.append(table.element(**row))
    speed = float(group.attrs[schema.SOUND_SPEED.name])
    return schema.assembled(speed, elements, map(plain, group["assumptions"][()]))
