"""The networks in a results file.

Each network has a group with all its tables. But a table is stored only once: every other network
that has the same one holds a hard link to it. So a scenario takes only the room of its loads, and
any reader of HDF5 still finds a whole network in each group.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, replace
from functools import cache, cached_property, lru_cache, partial
from operator import attrgetter
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.network import schema
from gtnep_hpc.network.elements import Arc, Element, Network, ShownUnit
from gtnep_hpc.store.layout import as_listed, rows_of
from gtnep_hpc.store.record import TEXT, plain, storable, storable_texts
from gtnep_hpc.store.shared_parts import PARTS, PerPart, by_table

_Array = NDArray[Any]
_SHOWN_UNIT = np.dtype([("quantity", TEXT), ("label", TEXT), ("factor", "f8"), ("offset", "f8")])
_NUMBERS: dict[type, str] = {float: "f8", bool: "i1"}
_DATASETS = {*schema.TABLES, "junction_ids", "arc_keys", "assumptions", "warnings", "shown_units"}
_BYTES_BESIDE_A_TEXT = 32  # what HDF5 spends on each text of variable length
_NETWORKS_KEPT = 32


class _Content:
    """The cells of a dataset that is yet to be written, and the units of its columns."""

    def __init__(self, cells: _Array, columns: Iterable[schema.Column] = ()) -> None:
        self.cells = cells
        self.digest = _digest(cells)
        self.units = {f"unit:{column.name}": column.unit for column in columns if column.unit}


class NetworkWriter:
    """Adds networks to a file's group of them."""

    def __init__(self, networks: h5py.Group) -> None:
        self._networks = networks
        self._contents = PerPart(_contents_of)

    def add(self, network_hash: str, network: Network) -> None:
        """Write the network. One that is stored already gains only the warnings and the units that
        it lacks."""
        group = self._networks.require_group(network_hash)
        contents = {}
        if network.warnings and "warnings" not in group:
            contents["warnings"] = _Content(_texts(network.warnings))
        if network.shown_units and "shown_units" not in group:
            units = [tuple(map(_encoded, astuple(unit))) for unit in network.shown_units]
            contents["shown_units"] = _Content(np.array(units, _SHOWN_UNIT))
        if "junction_ids" not in group:
            group.attrs[schema.SOUND_SPEED.name] = network.sound_speed_m_s
            group.attrs.update(schema.further_gas_properties(network))
            contents["assumptions"] = _Content(_texts(network.assumptions))
            contents["arc_keys"] = _Content(_texts(()))  # unless it has arcs
            for of_part in self._contents.of(network).values():
                contents |= of_part
        for name, content in contents.items():
            if not self._link(group, name, content.digest):
                group.create_dataset(name, data=content.cells).attrs.update(content.units)

    def take_over(self, networks: h5py.Group) -> None:
        """Copy another file's networks, in which each may have its own copy of every table."""
        for network_hash in networks:
            source = networks[network_hash]
            group = self._networks.create_group(network_hash)
            group.attrs.update(source.attrs)
            for name in source:
                is_linked = name in _DATASETS and self._link(group, name, _digest(source[name][()]))
                if not is_linked:
                    source.copy(name, group)

    def _link(self, group: h5py.Group, name: str, digest: bytes) -> bool:
        """Link to the dataset of this name and content, and return whether there is one. If not,
        the caller must write it."""
        path = f"{group.name}/{name}"
        first = self._paths.setdefault((name, digest), path)
        if first != path:
            group.id.links.create_hard(name.encode(), group.id, first.encode())
        return bool(first != path)

    @cached_property
    def _paths(self) -> dict[tuple[str, bytes], str]:
        """The path of each stored dataset, by its name and its digest. The digests are not kept in
        the file, where an edit would leave them behind."""
        paths = {}
        seen = set()
        for group in self._networks.values():
            for name in _DATASETS.intersection(group):
                address = _address(group, name)
                if address not in seen:
                    seen.add(address)
                    paths[name, _digest(group[name][()])] = f"{group.name}/{name}"
        return paths


class _Parsed(NamedTuple):
    address: object
    digest: bytes
    items: tuple[Any, ...]


class NetworkReader:
    """Reads the networks of one file. A network shares the elements of each table that it has in
    common with the one before, also where an earlier release stored that table twice."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._latest: dict[str, _Parsed] = {}  # by the dataset's name
        self.outline = cache(self._outline)
        self.arc_count = cache(self._arc_count)
        self.network = lru_cache(_NETWORKS_KEPT)(self._network)

    def _arc_count(self, network_hash: str) -> int:
        return len(self._file[f"networks/{network_hash}/arc_keys"])

    def _outline(self, network_hash: str) -> Network:
        """The network's notes and units, without its gas or any element."""
        group = self._file[f"networks/{network_hash}"]
        return Network(
            sound_speed_m_s=0.0,
            junctions=(),
            arcs=(),
            loads=(),
            assumptions=self._items(group, "assumptions", _notes),
            warnings=self._items(group, "warnings", _notes),
            shown_units=self._items(group, "shown_units", _shown_units),
        )

    def _network(self, network_hash: str) -> Network:
        group = self._file[f"networks/{network_hash}"]
        fields: dict[str, Any] = dict.fromkeys(PARTS, ())
        for part, kind in PARTS.items():
            for table in schema.TABLES.values():
                if issubclass(table.element, kind):
                    fields[part] += self._items(group, table.name, partial(_elements, table))
        for column in schema.GAS.columns:
            if column is schema.SOUND_SPEED or column.name in group.attrs:
                fields[column.name] = float(group.attrs[column.name])
        return replace(self.outline(network_hash), **fields)

    def _items(
        self, group: h5py.Group, name: str, parse: Callable[[_Array], Iterable[Any]]
    ) -> tuple[Any, ...]:
        """The items of a dataset, which is left out if there are none."""
        if not group.id.links.exists(name.encode()):
            return ()
        address = _address(group, name)
        latest = self._latest.get(name)
        if latest and latest.address == address:
            return latest.items
        cells = group[name][()]
        digest = _digest(cells)
        items = latest.items if latest and latest.digest == digest else tuple(parse(cells))
        self._latest[name] = _Parsed(address, digest, items)
        return items


# From elements to cells


def _contents_of(elements: Sequence[Any]) -> dict[str, _Content]:
    """The datasets of one part of a network, by name."""
    contents = {table.name: _table_content(table, rows) for table, rows in by_table(elements)}
    if "junctions" in contents:
        contents["junction_ids"] = _Content(_texts(as_listed(x.id for x in elements)))
    elif elements and isinstance(elements[0], Arc):
        contents["arc_keys"] = _Content(_texts(as_listed(x.key for x in elements)))
    return contents


def _table_content(table: schema.Table, elements: list[Element]) -> _Content:
    """One table. An optional column is left out if no element uses it."""
    columns = [
        column
        for column in table.columns
        if column.always_hashed or table.is_used(column, elements)
    ]
    arrays = {}
    for column in columns:
        values = list(map(attrgetter(column.name), elements))
        if column.type is str:
            arrays[column.name] = _texts(values)
        else:
            arrays[column.name] = np.array(values, _NUMBERS[column.type])  # None becomes NaN
    cells = np.zeros(len(elements), [(name, array.dtype) for name, array in arrays.items()])
    for name, array in arrays.items():
        cells[name] = array
    return _Content(cells, columns)


def _texts(texts: Sequence[str]) -> _Array:
    """Texts of one width take less room and are copied much faster, unless a few are very long."""
    encoded = [text.encode() for text in storable_texts(texts)]
    widths = list(map(len, encoded))
    width = max(widths, default=0) or 1
    if (width - _BYTES_BESIDE_A_TEXT) * len(widths) > sum(widths):
        return np.array(encoded, TEXT)
    return np.array(encoded, h5py.string_dtype("utf-8", width))


def _encoded(value: str | float) -> Any:
    if isinstance(value, str):
        return storable(value).encode()
    return value


# From cells to elements


def _elements(table: schema.Table, cells: _Array) -> Iterator[Element]:
    """The elements of one table. A column that is left out has its default."""
    flags = [column.name for column in table.columns if column.type is bool]
    for row in rows_of(cells, flags):
        if row.get("id") == "":  # as a row of zeros reads
            raise ValueError(f"some of its {table.name} are lost")
        yield table.element(**row)


def _notes(cells: _Array) -> Iterable[str]:
    return dict.fromkeys(map(plain, cells.tolist()))


def _shown_units(cells: _Array) -> Iterable[ShownUnit]:
    return [ShownUnit(**row) for row in rows_of(cells)]


# Telling datasets apart


def _address(group: h5py.Group, name: str) -> object:
    """A value that is equal for all links to one dataset."""
    info = h5py.h5o.get_info(group.id, name.encode())
    return info.fileno, info.addr


def _digest(cells: _Array) -> bytes:
    """A hash of the columns' names, their types and all their cells. No stored text holds a NUL."""
    names = cells.dtype.names or ()
    columns = [cells[name] for name in names] or [cells]
    heading = names, cells.shape, [column.dtype.str for column in columns]
    digest = hashlib.sha256(repr(heading).encode())
    for column in columns:
        if column.dtype.hasobject:
            digest.update(b"\0".join([*column.tolist(), b""]))
        else:
            digest.update(column.tobytes())
    return digest.digest()
