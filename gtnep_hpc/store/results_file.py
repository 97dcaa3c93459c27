"""Reading and writing a results file together with its checkpoints.

A running task saves checkpoints, and the sweep merges them into the results file. A `Snapshot`
reads both, also while a sweep is writing them.
"""

from __future__ import annotations

import fnmatch
import io
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import h5py

from gtnep_hpc.errors import Place
from gtnep_hpc.methods.bounds import CLOSED_STATUSES
from gtnep_hpc.network.checker import Checker
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.loads import scaled
from gtnep_hpc.network.variants import varied
from gtnep_hpc.store import damage, layout
from gtnep_hpc.store.networks import NetworkReader, NetworkWriter
from gtnep_hpc.store.record import (
    FINISHED,
    FORMAT_VERSION,
    QUEUED,
    Record,
    is_part,
    root_key,
    storable,
    task_key,
    with_notes,
)

_EDITED = "edited"  # the attribute of a file that has been without its checksum


class Snapshot:
    """The latest record of each task, and of each part of a task, as of the moment of opening.

    The checkpoints are read before the merged file. A merge writes that file before it removes a
    checkpoint, so whatever vanishes meanwhile is found there. Damage raises InputError: at once in
    a file that has a checksum, and in any other at the latest when the damaged part is read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._images = _checkpoint_images(path.resolve())
        try:
            with path.open("rb") as stream, layout.reading(path):
                self.has_checksum = damage.check(stream)
            self.file = layout.opened(path)
        except (FileNotFoundError, IsADirectoryError):
            raise Place(path).error("there is no such results file") from None
        self._networks = NetworkReader(self.file)
        self._may_recirculate: dict[str, bool] = {}  # by network
        self._checker: Checker | None = None
        self._checkpoint_of: dict[str, Path] = {}
        self._open_checkpoint: dict[Path, h5py.File] = {}  # at most one
        self.checkpoints: dict[Path, list[str]] = {}  # the keys of the records in each
        with ExitStack() as stack:
            stack.enter_context(self.file)
            with layout.reading(path):
                if not self.has_checksum:  # damage to a plan's values rarely spares all headers
                    self.file.visit(lambda name: None)
                self.may_be_edited = not self.has_checksum or _EDITED in self.file.attrs
                self.records = layout.read_table(self.file, "tasks")
                self.parts = layout.read_table(self.file, "parts")
            for checkpoint, image in self._images.items():
                with _reading_checkpoint(checkpoint), _opened(image) as file:
                    for record in layout.read_table(file, "tasks").values():
                        self._take_in(checkpoint, record)
            stack.pop_all()

    def _take_in(self, checkpoint: Path, record: Record) -> None:
        """Let a checkpoint's record count, if its task is known and nothing of it is newer."""
        if task_key(record.key) not in self.records:
            return
        self.checkpoints.setdefault(checkpoint, []).append(record.key)
        known = self._table_of(record.key)
        if record.key not in known or record.revision > known[record.key].revision:
            known[record.key] = record
            self._checkpoint_of[record.key] = checkpoint

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.file.close()
        self._close_checkpoint()

    @property
    def started(self) -> list[Record]:
        """The tasks that are no longer queued, each with its network's notes."""
        return [
            with_notes(record, self.outline(record.network))
            for record in self.records.values()
            if record.state != QUEUED
        ]

    @property
    def runs(self) -> list[dict[str, str]]:
        """How each sweep on this file was run, oldest first."""
        with layout.reading(self.path):
            runs = self.file["runs"]
            return [dict(runs[name].attrs) for name in runs]

    @property
    def studies(self) -> dict[str, dict[str, Any]]:
        """The JSON of each study as it is stored, by the key of its question."""
        with layout.reading(self.path):
            return layout.read_studies(self.file)

    def base(self, network_hash: str) -> Network:
        """The stored network, before a task scales or varies it."""
        with layout.reading(self.path):
            return self._networks.network(network_hash)

    def outline(self, network_hash: str) -> Network:
        """The stored network's notes and units alone, which are much quicker to read."""
        with layout.reading(self.path):
            return self._networks.outline(network_hash)

    def arc_count(self, network_hash: str) -> int:
        with layout.reading(self.path):
            return self._networks.arc_count(network_hash)

    def may_recirculate(self, network_hash: str) -> bool:
        """Whether an arc of this stored network might carry more than the total supply."""
        if network_hash not in self._may_recirculate:
            from gtnep_hpc.physics.scales import may_recirculate  # `gtnep status` needs no physics

            self._may_recirculate[network_hash] = may_recirculate(self.base(network_hash))
        return self._may_recirculate[network_hash]

    def network(self, record: Record) -> Network:
        """The network that the task was solved on."""
        base = self.base(record.network)
        with self._reading(record.key):
            return varied(scaled(base, record.scale), record.variant)

    def checker(self, record: Record) -> Checker:
        """The judge of plans on the task's network. It takes over from the one before what their
        networks have in common."""
        self._checker = Checker(self.network(record), like=self._checker)
        return self._checker

    def full(self, key: str) -> Record:
        """A task's or a part's record with its plan, history and log."""
        record = self._table_of(key)[key]
        has_plan = record.result.built is not None
        base = self.base(record.network) if has_plan else self.outline(record.network)
        with self._reading(key):
            return _in_full(self._file_of(key), record, base)

    def copy_details(self, key: str, target: h5py.Group) -> None:
        """Copy a record's details into another file's group of them, if it has any."""
        if key not in self._checkpoint_of and self._table_of(key)[key].state == QUEUED:
            return
        with self._reading(key):
            layout.copy_details(self._file_of(key), key, target)

    def read_through(self) -> None:
        """In a file that has no checksum, look for damage in what a merge copies unread."""
        if self.has_checksum:
            return
        _ = self.runs, self.studies
        for network_hash in dict.fromkeys(record.network for record in self.records.values()):
            self.base(network_hash)

    def _table_of(self, key: str) -> dict[str, Record]:
        return self.parts if is_part(key) else self.records

    def _reading(self, key: str) -> AbstractContextManager[None]:
        """Within this, an error is called damage to the file that holds this record."""
        if key in self._checkpoint_of:
            return _reading_checkpoint(self._checkpoint_of[key])
        return layout.reading(self.path)

    def _file_of(self, key: str) -> h5py.File:
        """The file with this record's details. The last checkpoint stays open, since the tasks of
        a batch mostly follow each other."""
        checkpoint = self._checkpoint_of.get(key)
        if checkpoint is None:
            return self.file
        if checkpoint not in self._open_checkpoint:
            self._close_checkpoint()
            self._open_checkpoint[checkpoint] = _opened(self._images[checkpoint])
        return self._open_checkpoint[checkpoint]

    def _close_checkpoint(self) -> None:
        if self._open_checkpoint:
            _, file = self._open_checkpoint.popitem()
            file.close()


def save_checkpoint(path: Path, record: Record, *more: Record) -> None:
    """Save records beside the results file at `path`, in a file named after the first's attempt.

    So not even a stray worker shares a file with another. Only final records may share a
    checkpoint, since it is replaced as a whole.
    """
    name = f"{record.key}.{record.run}.{record.attempts}.h5"
    with layout.writing(layout.parts_folder(path) / name) as file:
        layout.write_table(file, "tasks", [record, *more])
        for each in (record, *more):
            layout.write_details(file, each)


def latest_checkpoint(path: Path, record: Record, network: Network) -> Record:
    """The newest record, in full, that an attempt has saved since it began as `record`.

    That is `record` itself if it saved nothing, and the task's root if it split the search.
    """
    keys = {record.key}
    if not is_part(record.key):
        keys.add(root_key(record.key))
    for checkpoint, image in _checkpoint_images(path, record.key).items():
        with _reading_checkpoint(checkpoint), _opened(image) as file:
            for found in layout.read_table(file, "tasks").values():
                if found.key in keys and found.revision > record.revision:
                    record = _in_full(file, found, network)
    return record


def merge(
    path: Path,
    queued: Iterable[Record] = (),
    networks: Mapping[str, Network] | None = None,
    run: Mapping[str, str] | None = None,
    busy: Collection[str] = (),
    studies: Mapping[str, str] | None = None,
) -> None:
    """Rewrite the results file with its checkpoints, and any new tasks, networks, run and studies.

    A queued record takes the place of a stored one only if its revision is higher. The checkpoints
    of the `busy` keys stay, since their workers may be replacing them right now. Only a call with
    `networks` may create the file.

    An edited file gets a checksum again, against damage. But it stays marked as edited, since
    nothing here checks what it says. A file of an earlier version needs no mark: each of its rows
    and studies tells its age, and is checked for that.
    """
    if networks is None:
        path.stat()  # a file that is out of sight for a moment must not be replaced by an empty one
    elif not path.exists():
        with layout.writing(path) as file:
            _add(file, networks, run, studies)
            layout.write_table(file, "tasks", _newer(queued, {}).values(), _outlines(file))
        return
    with Snapshot(path) as old:
        old.read_through()  # or else its damage would be copied, and get a checksum
        fresh = _newer(queued, old.records)
        with layout.writing(path) as file:
            if old.may_be_edited and old.file.attrs["format_version"] == FORMAT_VERSION:
                file.attrs[_EDITED] = 1
            with layout.reading(path):
                _copy_groups(old, file)
            _add(file, networks, run, studies)
            layout.write_table(file, "tasks", (old.records | fresh).values(), _outlines(file))
            _carry_over(old, file, replaced=fresh)
        for checkpoint, keys in old.checkpoints.items():
            if not any(key in busy for key in keys):
                checkpoint.unlink(missing_ok=True)


def _outlines(file: h5py.File) -> Callable[[str], Network]:
    return NetworkReader(file).outline


def _copy_groups(old: Snapshot, file: h5py.File) -> None:
    """Copy the networks, runs and studies. HDF5 keeps the links within a group that it copies."""
    for name in ("networks", "runs", "studies"):
        if name not in old.file:
            continue
        if name == "networks" and not old.has_checksum:
            NetworkWriter(file.create_group(name)).take_over(old.file[name])
        else:
            old.file.copy(name, file)


def _newer(queued: Iterable[Record], stored: Mapping[str, Record]) -> dict[str, Record]:
    """Those of the queued records that are not stored yet, or outrank the stored one."""
    return {
        record.key: record
        for record in queued
        if record.key not in stored or record.revision > stored[record.key].revision
    }


def _add(
    file: h5py.File,
    networks: Mapping[str, Network] | None,
    run: Mapping[str, str] | None,
    studies: Mapping[str, str] | None,
) -> None:
    """Add these networks, this run and these studies to those that the file holds."""
    if studies:
        for key, text in studies.items():
            layout.write_study(file, key, text)
    writer = NetworkWriter(file.require_group("networks"))
    runs = file.require_group("runs")
    if networks:
        for network_hash, network in networks.items():
            writer.add(network_hash, network)
    if run:
        group = runs.create_group(f"{len(runs):06d}")
        group.attrs.update({name: storable(text) for name, text in run.items()})


def _carry_over(old: Snapshot, file: h5py.File, replaced: Collection[str]) -> None:
    """Copy the details of the tasks that stay, and the parts of those that could still go on."""

    def may_go_on(key: str) -> bool:
        if key in replaced or key not in old.records:
            return False
        task = old.records[key]
        return task.state != FINISHED or task.result.status not in CLOSED_STATUSES

    tasks = [key for key in old.records if key not in replaced]
    parts = {key: part for key, part in old.parts.items() if may_go_on(task_key(key))}
    if parts:
        layout.write_table(file, "parts", parts.values(), _outlines(file))
    details = file["details"]
    for key in (*tasks, *parts):
        old.copy_details(key, details)


def _in_full(file: h5py.File, record: Record, base: Network) -> Record:
    """The record with its details. The network is varied only if a plan needs its names."""
    if record.result.built is None:
        return layout.with_details(file, record, base)
    return layout.with_details(file, record, varied(base, record.variant))


def _checkpoint_images(path: Path, key: str = "[0-9a-f]") -> dict[Path, bytes]:
    """The content of each checkpoint whose name starts with `key`. Unlike a glob, this does not
    take a folder that cannot be read for an empty one."""
    folder = layout.parts_folder(path)
    images = {}
    with suppress(FileNotFoundError, NotADirectoryError):
        for name in fnmatch.filter(os.listdir(folder), f"{key}*.h5"):
            with suppress(FileNotFoundError):
                images[folder / name] = (folder / name).read_bytes()
    return images


def _opened(image: bytes) -> h5py.File:
    stream = io.BytesIO(image)
    damage.check(stream)
    return h5py.File(stream, "r")


def _reading_checkpoint(checkpoint: Path) -> AbstractContextManager[None]:
    return damage.reported(checkpoint, "Remove it, and its task will be run again")
