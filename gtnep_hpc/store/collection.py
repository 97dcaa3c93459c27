"""The started tasks of one or several results files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import InputError
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.elements import Network
from gtnep_hpc.options import Settings
from gtnep_hpc.physics.scales import may_recirculate
from gtnep_hpc.store.record import FORMAT_VERSION, Record
from gtnep_hpc.store.results_file import Snapshot

Case = tuple[str, float, str]
REJECTED = "An earlier release stored this plan, and today's checker rejects it. Sweep again."
CAPPED = (
    "An earlier release proved this only for plans in which no gas recirculates, and here some "
    "might. For a full proof, sweep certify into a new file."
)
SUPERSEDED = "An earlier release read this input differently. A newer task takes this one's place."


@dataclass(frozen=True)
class StoredRecord:
    snapshot: Snapshot
    record: Record
    superseded: bool = False

    @property
    def result(self) -> Result:
        """The result without the plan's values and the history, which `full` reads."""
        return self.record.result

    @property
    def method_label(self) -> str:
        """The method, with whatever sets this run of it apart."""
        settings = self.record.settings
        words = [settings.method]
        if settings.solver != "auto":
            words.append(settings.solver)
        if settings.method == "pla" and settings.segments != Settings.segments:
            words.append(f"{settings.segments} segments")
        if settings.as_published:
            words.append("as published")
        if not settings.cuts:
            words.append("no cuts")
        return ", ".join(words)

    @property
    def case(self) -> Case:
        """What is equal for all tasks on the same network under the same loads."""
        return self.record.network, self.record.scale, self.record.variant

    @property
    def is_of_a_study(self) -> bool:
        return bool(self.record.variant)

    @cached_property
    def is_rejected(self) -> bool:
        """Whether it holds a plan that only format version 1's looser checker accepted."""
        if self.record.solved_by > 1 or self.result.built is None:
            return False
        plan = self.snapshot.full(self.record.key).result.plan
        return plan is not None and bool(violations(self.network(), plan))

    @property
    def standing(self) -> Result:
        """The result as tables and plots show it: nothing stands that came with a rejected plan."""
        if not self.is_rejected:
            return self.result
        unknown: dict[str, Any] = dict.fromkeys(("lower_bound", "upper_bound", "gap", "built"))
        return replace(self.result, status="unknown", objective=None, message=REJECTED, **unknown)

    @property
    def checked_cost(self) -> float | None:
        return self.standing.upper_bound

    @cached_property
    def rests_on_flow_cap(self) -> bool:
        """Whether its bound assumes that no arc carries more than the total supply, in a network
        where one might."""
        caps_flow = self.result.method != "certify" or self.record.solved_by == 1
        return caps_flow and _may_recirculate(self.snapshot, self.record.network)

    @property
    def warnings(self) -> tuple[str, ...]:
        about_age = [SUPERSEDED] if self.superseded else []
        if self.is_rejected:
            about_age.append(REJECTED)
        claims = self.result.status == "infeasible" or self.standing.lower_bound
        if self.record.solved_by == 1 and claims and self.rests_on_flow_cap:
            about_age.append(CAPPED)
        return *about_age, *self.result.warnings

    def to_dict(self) -> dict[str, Any]:
        """The result record without the plan's values, and with where the task stands."""
        record = replace(self.result, warnings=self.warnings).to_dict()
        record |= {"key": self.record.key, "state": self.record.state}
        record |= {"superseded": self.superseded}
        return {name: v for name, v in record.items() if name not in ("pressure_pa", "flow_kg_s")}

    def full(self) -> Result:
        """The result as it is stored, with the plan's values and the history."""
        return replace(self.snapshot.full(self.record.key).result, warnings=self.warnings)

    def network(self) -> Network:
        return self.snapshot.network(self.record)


@lru_cache(maxsize=64)
def _may_recirculate(snapshot: Snapshot, network_hash: str) -> bool:
    return may_recirculate(snapshot.base(network_hash))


@contextmanager
def snapshots_of(paths: Sequence[Path]) -> Iterator[list[Snapshot]]:
    with ExitStack() as stack:
        yield [stack.enter_context(Snapshot(path)) for path in dict.fromkeys(paths)]


def entries_in(snapshots: Sequence[Snapshot]) -> list[StoredRecord]:
    """Every started task. One that a later release has answered anew is marked as superseded."""
    entries = [
        StoredRecord(snapshot, record) for snapshot in snapshots for record in snapshot.started
    ]
    alike: dict[tuple[str, float, float], list[StoredRecord]] = {}
    for entry in entries:
        if not entry.is_of_a_study and entry.result.status != "error":
            alike.setdefault(_question(entry), []).append(entry)

    def is_superseded(old: StoredRecord) -> bool:
        if old.record.solved_by == FORMAT_VERSION or old.is_of_a_study:
            return False
        return any(_supersedes(other, old) for other in alike.get(_question(old), ()))

    return [replace(e, superseded=True) if is_superseded(e) else e for e in entries]


@contextmanager
def entries_of(paths: Sequence[Path]) -> Iterator[list[StoredRecord]]:
    with snapshots_of(paths) as snapshots:
        yield entries_in(snapshots)


def _question(entry: StoredRecord) -> tuple[str, float, float]:
    return entry.result.instance, entry.result.stress, entry.result.hydrogen


def _supersedes(new: StoredRecord, old: StoredRecord) -> bool:
    """A file holds no input, only its name. The same name with the same candidates on offer is
    taken for the same input, which a corrected reader has made into another network."""
    if new.record.solved_by <= old.record.solved_by:
        return False
    if new.case == old.case:  # solved again, into another file, under a stricter checker
        return new.record.key == old.record.key and old.record.solved_by == 1
    offers = [{a.key for a in e.snapshot.base(e.record.network).candidates} for e in (new, old)]
    return offers[0] == offers[1]


def answers(entries: Sequence[StoredRecord]) -> list[StoredRecord]:
    """The tasks that belong in tables and plots."""
    return [entry for entry in entries if not entry.superseded and not entry.is_of_a_study]


def selected(
    entries: list[StoredRecord],
    filters: Mapping[str, str | float | None],
    may_be_none: bool = False,
) -> list[StoredRecord]:
    """The entries that match all `filters`. Each is a field of the result, or `key` for the start
    of a task's key."""
    given = {name: value for name, value in filters.items() if value is not None}
    wanted = {name: value for name, value in given.items() if name != "key"}
    found = [
        entry
        for entry in entries
        if entry.record.key.startswith(str(given.get("key", "")))
        and all(getattr(entry.result, name) == value for name, value in wanted.items())
    ]
    if given and not found and not may_be_none:
        raise InputError(f"no task has {', '.join(f'{name} {v}' for name, v in given.items())}")
    return found


def only(entries: Sequence[StoredRecord]) -> StoredRecord:
    entries = [entry for entry in entries if not entry.superseded] or entries
    if len(entries) != 1:
        some = "; ".join(f"{e.result.label} (--task {e.record.key[:8]})" for e in entries[:5])
        raise InputError(
            f"this needs one task and {len(entries)} match. Choose with --instance, --stress, "
            f"--method, --as-published or --task: {some}"
        )
    return entries[0]


def by_instance(entries: Sequence[StoredRecord]) -> dict[str, list[StoredRecord]]:
    """The entries by instance and share of hydrogen, in order of stress.

    Where one name and stress stand for several networks (a file was edited between runs, say), the
    later ones get a number, so that no table cell hides another.
    """
    versions: dict[tuple[str, float, float], dict[Case, int]] = {}
    groups: dict[str, list[StoredRecord]] = {}
    for entry in entries:
        seen = versions.setdefault(_question(entry), {})
        number = seen.setdefault(entry.case, len(seen) + 1)
        name = entry.result.instance
        if entry.result.hydrogen:
            name += f" with {entry.result.hydrogen:g}% hydrogen"
        if number > 1:
            name += f" ({number})"
        groups.setdefault(name, []).append(entry)
    return {name: sorted(group, key=lambda e: e.result.stress) for name, group in groups.items()}
