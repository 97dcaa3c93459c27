"""The started tasks of one or several results files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import InputError
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Network
from gtnep_hpc.store.reader import Snapshot
from gtnep_hpc.store.record import Record


@dataclass(frozen=True)
class Entry:
    snapshot: Snapshot
    record: Record

    @property
    def result(self) -> Result:
        """Without the plan's values and the history, which `full` reads."""
        return self.record.result

    @property
    def variant(self) -> str:
        """The method, with whatever sets this run of it apart."""
        settings = self.record.settings
        parts = [settings.method] + ([] if settings.solver == "auto" else [settings.solver])
        parts += [f"{settings.segments} segments"] * (
            settings.method == "pla" and settings.segments != 60
        )
        return ", ".join(parts + ["no cuts"] * (not settings.cuts))

    @property
    def case(self) -> tuple[str, float]:
        """Equal for tasks on the same network under the same loads."""
        return self.record.network, self.record.scale

    def to_dict(self) -> dict[str, Any]:
        """The result record without the plan's values, and with the task's key and state."""
        record = self.result.to_dict() | {"key": self.record.key, "state": self.record.state}
        return {name: v for name, v in record.items() if name not in ("pressure_pa", "flow_kg_s")}

    def full(self) -> Result:
        return self.snapshot.full(self.record.key).result

    def network(self) -> Network:
        return self.snapshot.network(self.record)


@contextmanager
def entries_of(paths: Sequence[Path]) -> Iterator[list[Entry]]:
    with ExitStack() as stack:
        snapshots = [stack.enter_context(Snapshot(path)) for path in dict.fromkeys(paths)]
        yield [Entry(snapshot, record) for snapshot in snapshots for record in snapshot.started]


def selected(entries: list[Entry], filters: Mapping[str, str | float | None]) -> list[Entry]:
    """`filters` are fields of the result, and `key` for the start of a task's key."""
    given = {name: value for name, value in filters.items() if value is not None}
    wanted = {name: value for name, value in given.items() if name != "key"}
    found = [
        entry
        for entry in entries
        if entry.record.key.startswith(str(given.get("key", "")))
        and all(getattr(entry.result, name) == value for name, value in wanted.items())
    ]
    if given and not found:
        raise InputError(f"no task has {', '.join(f'{name} {v}' for name, v in given.items())}")
    return found


def only(entries: Sequence[Entry]) -> Entry:
    if len(entries) != 1:
        some = "; ".join(f"{e.result.label} (--task {e.record.key[:8]})" for e in entries[:5])
        raise InputError(
            f"this needs one task and {len(entries)} match. Choose with --instance, --stress, "
            f"--method or --task: {some}"
        )
    return entries[0]


def by_instance(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """In order of stress. Where one name and stress stand for several networks (a file was edited
    between runs, say), the later ones get a number, so that no table cell hides another."""
    versions: dict[tuple[str, float], dict[tuple[str, float], int]] = {}
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        seen = versions.setdefault((entry.result.instance, entry.result.stress), {})
        number = seen.setdefault(entry.case, len(seen) + 1)
        name = entry.result.instance + (f" ({number})" if number > 1 else "")
        groups.setdefault(name, []).append(entry)
    return {name: sorted(group, key=lambda e: e.result.stress) for name, group in groups.items()}
