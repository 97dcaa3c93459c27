"""The groups and datasets of a results file.

A checkpoint is a small file of the same layout, in which a running task saves its own record.
The groups of the networks are laid out in `networks`.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.errors import Place
from gtnep_hpc.files import PARTS_SUFFIX, replacing
from gtnep_hpc.methods.bounds import CLOSED_STATUSES
from gtnep_hpc.methods.result import Part
from gtnep_hpc.network import schema
from gtnep_hpc.network.elements import Element, Network
from gtnep_hpc.store import damage, old_formats
from gtnep_hpc.store.record import (
    FLAGS,
    FORMAT_VERSION,
    NOTES,
    ROW,
    TEXT,
    UNITS,
    Record,
    plain,
    record_of,
    row_of,
    storable,
    storable_texts,
    with_notes,
)
from gtnep_hpc.store.shared_parts import PerPart, by_table

_PART = np.dtype([("lower_bound", "f8"), ("learned", TEXT)])


def parts_folder(path: Path) -> Path:
    """The folder beside a results file that holds its checkpoints, and says who is writing."""
    return path.with_name(path.name + PARTS_SUFFIX)


def network_hash(network: Network) -> str:
    """A hash of the network's content. The order of rows, and notes on how it was read, do not
    count. Nor does a later addition at its default, so that stored hashes stay valid.

    It is that of the text of a list: the speed of sound, a sorted list with each element's row as a
    text, and the further properties of the gas.
    """
    gas = [(name, float(value)) for name, value in schema.further_gas_properties(network).items()]
    frame = repr([float(network.sound_speed_m_s), [], *sorted(gas)])
    blocks = sorted(itertools.chain(*_HASHED_BLOCKS.of(network).values()))
    rows = b", ".join(block for _, block in blocks)
    return hashlib.sha256(frame.encode().replace(b"[]", b"[%s]" % rows)).hexdigest()[:24]


def _hashed_blocks(elements: Sequence[Element]) -> list[tuple[str, bytes]]:
    """The sorted rows of these elements in blocks, each with its first row.

    A block's rows agree up to the colon in their key, and no other row begins like that. So sorting
    the blocks of all parts by their first rows sorts all rows.
    """
    rows: list[str] = []
    for table, alike in by_table(elements):
        rows += map(repr, old_formats.hashed_rows(table, alike))
    blocks = []
    for _, found in itertools.groupby(sorted(rows), lambda row: row.partition(":")[0]):
        block = list(found)
        blocks.append((block[0], ", ".join(map(repr, block)).encode()))
    return blocks


_HASHED_BLOCKS = PerPart(_hashed_blocks)


# Files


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
    with replacing(path) as temporary, temporary.open("wb") as stream:
        stream.writelines((image, damage.trailer_for(image)))


def opened(path: Path) -> h5py.File:
    """Open a results file that has passed `damage.check`. A fault of the disk or a missing file
    raises OSError, and a file that holds no results raises InputError."""
    try:
        file = _open_for_reading(path)
    except OSError as error:
        if error.errno is not None:  # the disk's fault, not the user's
            raise
        raise Place(path).error(
            f"cannot be opened: it is damaged, or is no results file ({error})"
        ) from None
    with ExitStack() as stack:
        stack.enter_context(file)
        with reading(path):
            version = file.attrs.get("format_version")
            has_tasks = "tasks" in file
        if isinstance(version, np.integer) and version > FORMAT_VERSION:
            raise Place(path).error(f"has format version {version}; upgrade gtnep_hpc to read it")
        if not has_tasks or version not in range(1, FORMAT_VERSION + 1):
            raise Place(path).error("is an HDF5 file, but is damaged or holds no gtnep results")
        stack.pop_all()
    return file


def reading(path: Path) -> AbstractContextManager[None]:
    """Within this, an error in the content of the results file is called damage."""
    return damage.reported(path, "Restore it from a copy, or solve again into a new file")


def _open_for_reading(path: Path) -> h5py.File:
    """Many shared file systems have no locks, so none is taken. But a file that this process has
    open already can be opened again only with the same choice, and h5py's default is to lock."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if error.errno is not None:
            raise
        return h5py.File(path, "r")


# Records


def write_table(
    file: h5py.File,
    name: str,
    records: Iterable[Record],
    outline_of: Callable[[str], Network] | None = None,
) -> None:
    """Write a row for each record. A row leaves out the notes of its network if the file holds that
    network, whose outline `outline_of` then gives by its hash."""

    @cache
    def notes_of(network: str) -> set[str]:
        if outline_of is None or f"networks/{network}" not in file:
            return set()
        return {text for kind in NOTES for text in getattr(outline_of(network), kind)}

    rows = (row_of(record, notes_of(record.network)) for record in records)
    cells = [tuple(map(storable, row.values())) for row in rows]
    table = file.create_dataset(name, data=np.array(cells, ROW))
    table.attrs.update({f"unit:{column}": unit for column, unit in UNITS.items()})


def read_table(file: h5py.File, name: str) -> dict[str, Record]:
    """The records of a table by key, without their details. A file may lack the table."""
    if name not in file:
        return {}
    rows = rows_of(file[name][()], FLAGS)
    records = (record_of(old_formats.completed_row(row)) for row in rows)
    return {record.key: record for record in records}


def write_details(file: h5py.File, record: Record) -> None:
    """Write what does not fit into the record's row."""
    result = record.result
    group = file["details"].create_group(record.key)
    if result.pressure_pa is not None:
        _write_values(group, "pressure_pa", result.pressure_pa, "Pa")
    if result.flow_kg_s is not None:
        _write_values(group, "flow_kg_s", result.flow_kg_s, "kg/s")
    history = group.create_dataset("history", data=np.array(result.history, float).reshape(-1, 3))
    history.attrs["columns"] = "seconds, lower_bound, upper_bound"
    group.create_dataset("log", data=storable(record.log), dtype=TEXT)
    if result.learned and result.status not in CLOSED_STATUSES:
        group.create_dataset("learned", data=storable(result.learned), dtype=TEXT)
    if result.parts:
        parts = [(part.lower_bound, storable(part.learned)) for part in result.parts]
        group.create_dataset("parts", data=np.array(parts, _PART))


def with_details(file: h5py.File, record: Record, network: Network) -> Record:
    """The record with all that `write_details` wrote, and with its network's notes."""
    result = with_notes(record, network).result
    path = f"details/{record.key}".encode()
    if result.built is None and not file.id.links.exists(path):
        return replace(record, result=result)
    group = h5py.h5g.open(file.id, path)
    if group.links.exists(b"learned"):
        result = replace(result, learned=_read(group, b"learned").decode())
    if group.links.exists(b"parts"):
        parts = tuple(Part(bound, text.decode()) for bound, text in _read(group, b"parts"))
        result = replace(result, parts=parts)
    result = replace(
        result,
        pressure_pa=_read_values(group, b"pressure_pa", [j.id for j in network.junctions]),
        flow_kg_s=_read_values(group, b"flow_kg_s", [arc.key for arc in network.arcs]),
        history=tuple(map(tuple, _read(group, b"history"))),
    )
    return replace(record, result=result, log=_read(group, b"log").decode())


def copy_details(file: h5py.File, key: str, details: h5py.Group) -> None:
    """Copy a record's details into another file's group of them, if it has any."""
    path = f"details/{key}".encode()
    if file.id.links.exists(path):
        h5py.h5o.copy(file.id, path, details.id, key.encode())


def _write_values(group: h5py.Group, name: str, values: dict[str, float], unit: str) -> None:
    """Write a plan's values in the order in which the network's group lists their names."""
    ordered = np.array([values[key] for key in as_listed(values)], float)
    group.create_dataset(name, data=ordered).attrs["unit"] = unit


def _read_values(group: h5py.h5g.GroupID, name: bytes, keys: list[str]) -> dict[str, float] | None:
    if not group.links.exists(name):
        return None
    stored = dict(zip(as_listed(keys), _read(group, name), strict=False))
    return {key: stored[key] for key in keys if key in stored}


def as_listed(names: Iterable[str]) -> list[str]:
    """The names in the order that they have once they are stored, which may change a character."""
    given = list(names)
    if storable_texts(given) == given:
        return sorted(given)
    return sorted(given, key=storable)


# Studies


def write_study(file: h5py.File, key: str, text: str) -> None:
    """Store a study's JSON text in the place of what it had stored before."""
    studies = file.require_group("studies")
    studies.pop(key, None)
    studies.create_dataset(key, data=storable(text), dtype=TEXT)


def read_studies(file: h5py.File) -> dict[str, dict[str, Any]]:
    if "studies" not in file:  # `get` would take a damaged group for an absent one
        return {}
    group = file["studies"]
    return {key: json.loads(group[key][()]) for key in group}


# Datasets


def rows_of(cells: NDArray[Any], flags: Collection[str] = ()) -> Iterator[dict[str, Any]]:
    """Each row of a table, as its plain cells by column. Those of the `flags` are booleans."""
    names = cells.dtype.names or ()
    columns = []
    for name in names:
        column = cells[name]
        if name in flags:
            column = column.astype(bool)
        values = column.tolist()
        if column.dtype.kind in "OS" or np.isnan(column).any():
            values = list(map(plain, values))
        columns.append(values)
    for row in zip(*columns, strict=True):
        yield dict(zip(names, row, strict=True))


def _read(group: h5py.h5g.GroupID, name: bytes) -> Any:
    """A dataset's value or its list of values. A file has many small ones, for which h5py's own
    groups and datasets would take twice as long."""
    dataset = h5py.h5d.open(group, name)
    values = np.zeros(dataset.shape, dataset.dtype)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values.tolist()
