"""Writing: a running task saves checkpoints, and the sweep merges them into the results file."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import h5py

from gtnep_hpc.network.elements import Network
from gtnep_hpc.store import layout
from gtnep_hpc.store.reader import Snapshot
from gtnep_hpc.store.record import FINISHED, Record, storable, task_key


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
    of the `busy` keys stay, since their workers may be replacing them right now.
    """
    if networks is None:
        path.stat()  # a file that is out of sight for a moment must not be replaced by an empty one
    with ExitStack() as stack:
        old = stack.enter_context(Snapshot(path)) if networks is None or path.exists() else None
        if old:  # or else its damage would be copied, and get a checksum
            old.read_through()
        stored = old.records if old else {}
        fresh = {
            r.key: r for r in queued if r.key not in stored or r.revision > stored[r.key].revision
        }
        with layout.writing(path) as file:
            with layout.reading(path):
                for name in ("networks", "runs", "studies"):
                    if old and name in old.file:
                        old.file.copy(name, file)
            for key, text in (studies or {}).items():
                layout.write_study(file, key, text)
            stored_networks, runs = file.require_group("networks"), file.require_group("runs")
            for digest, network in (networks or {}).items():
                layout.write_network(stored_networks.require_group(digest), network)
            if run:
                group = runs.create_group(f"{len(runs):06d}")
                group.attrs.update({name: storable(text) for name, text in run.items()})
            layout.write_table(file, "tasks", (stored | fresh).values())
            if old:
                _carry_over(old, file, dict.fromkeys(key for key in stored if key not in fresh))
        for checkpoint, keys in old.checkpoints.items() if old else ():
            if not any(key in busy for key in keys):
                checkpoint.unlink(missing_ok=True)


def _carry_over(old: Snapshot, file: h5py.File, keys: Collection[str]) -> None:
    """Copy the details of these tasks, and the parts of those that could still go on."""

    def may_go_on(key: str) -> bool:
        task = old.records[key]
        return task.state != FINISHED or task.result.status not in ("optimal", "infeasible")

    parts = [p for p in old.parts.values() if (key := task_key(p.key)) in keys and may_go_on(key)]
    if parts:
        layout.write_table(file, "parts", parts)
    details = file["details"]
    for key in (*keys, *(part.key for part in parts)):
        old.copy_details(key, details)
