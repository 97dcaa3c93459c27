"""The records of the started tasks in one or several results files, and ways to choose some."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import InputError
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Network
from gtnep_hpc.options import Settings
from gtnep_hpc.store import old_formats
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot

CaseKey = tuple[str, float, str]  # a network's hash, the scale of its loads, and its variant
_Labels = tuple[str, float, float]  # an instance's name, its stress, and its share of hydrogen
_MOST_NAMED = 5  # tasks, in the message that asks to choose one


@dataclass(frozen=True)
class StoredRecord:
    """A task's record, with the open results file that holds its network and its details."""

    snapshot: Snapshot
    record: Record
    superseded: bool = False  # whether a later release has answered its input anew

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
    def case(self) -> CaseKey:
        return self.record.case

    @property
    def is_of_a_study(self) -> bool:
        return bool(self.record.variant)

    @cached_property
    def is_rejected(self) -> bool:
        """Whether it holds a plan that only an earlier release's checker accepted."""
        return old_formats.is_rejected(self.snapshot, self.record)

    @property
    def standing(self) -> Result:
        """The result as tables and plots show it: nothing stands that came with a rejected plan."""
        if self.is_rejected:
            return old_formats.without_claims(self.result)
        return self.result

    @property
    def checked_cost(self) -> float | None:
        return self.standing.upper_bound

    @cached_property
    def rests_on_flow_cap(self) -> bool:
        """Whether its bound assumes that no arc carries more than the total supply, in a network
        where one might. The paper's methods always assume that."""
        if self.result.method == "certify":
            return old_formats.rests_on_old_flow_cap(self.snapshot, self.record)
        return self.snapshot.may_recirculate(self.record.network)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The result's warnings, after those about its age."""
        about_age = []
        if self.superseded:
            about_age.append(old_formats.SUPERSEDED)
        if self.is_rejected:
            about_age.append(old_formats.REJECTED)
        has_proof = self.result.status == "infeasible" or bool(self.standing.lower_bound)
        if has_proof and old_formats.rests_on_old_flow_cap(self.snapshot, self.record):
            about_age.append(old_formats.CAPPED)
        return *about_age, *self.result.warnings

    def to_dict(self) -> dict[str, Any]:
        """The result record without the plan's values, and with where the task stands."""
        content = replace(self.result, warnings=self.warnings).to_dict()
        del content["pressure_pa"], content["flow_kg_s"]
        content.update(key=self.record.key, state=self.record.state, superseded=self.superseded)
        return content

    def full(self) -> Result:
        """The result as it is stored, with the plan's values and the history."""
        return replace(self.snapshot.full(self.record.key).result, warnings=self.warnings)

    def full_standing(self) -> Result:
        """Like `full`, but without a plan that is rejected, or anything that came with it."""
        if self.is_rejected:
            return replace(self.standing, warnings=self.warnings)
        return self.full()

    def base(self) -> Network:
        """The stored network, before the task scales or varies it."""
        return self.snapshot.base(self.record.network)

    def outline(self) -> Network:
        """The stored network's notes and units, without its elements."""
        return self.snapshot.outline(self.record.network)

    def network(self) -> Network:
        """The network that the task was solved on."""
        return self.snapshot.network(self.record)


@contextmanager
def snapshots_of(paths: Sequence[Path]) -> Iterator[list[Snapshot]]:
    """Open each of these results files, once."""
    with ExitStack() as stack:
        yield [stack.enter_context(Snapshot(path)) for path in dict.fromkeys(paths)]


@contextmanager
def stored_records_of(paths: Sequence[Path]) -> Iterator[list[StoredRecord]]:
    """Open these results files, and give the record of every started task."""
    with snapshots_of(paths) as snapshots:
        yield stored_records_in(snapshots)


def stored_records_in(snapshots: Sequence[Snapshot]) -> list[StoredRecord]:
    """Every started task. One that a later release has answered anew is marked as superseded."""
    records = [
        StoredRecord(snapshot, record) for snapshot in snapshots for record in snapshot.started
    ]
    answered: dict[_Labels, list[StoredRecord]] = {}
    for stored in records:
        if not stored.is_of_a_study and stored.result.status != "error":
            answered.setdefault(_labels(stored), []).append(stored)

    def marked(old: StoredRecord) -> StoredRecord:
        if old.is_of_a_study or not old_formats.is_old_record(old.record):
            return old
        for new in answered.get(_labels(old), ()):
            if old_formats.supersedes(new.record, new.snapshot, old.record, old.snapshot):
                return replace(old, superseded=True)
        return old

    return [marked(stored) for stored in records]


def not_superseded(records: Sequence[StoredRecord]) -> list[StoredRecord]:
    return [stored for stored in records if not stored.superseded]


def answers(records: Sequence[StoredRecord]) -> list[StoredRecord]:
    """The tasks that belong in tables and plots."""
    return [stored for stored in not_superseded(records) if not stored.is_of_a_study]


def selected(
    records: list[StoredRecord],
    filters: Mapping[str, str | float | None],
    may_be_none: bool = False,
) -> list[StoredRecord]:
    """The records that match all `filters`. Each is a field of the result, or `key` for the start
    of a task's key."""
    given = {name: value for name, value in filters.items() if value is not None}
    key_start = str(given.get("key", ""))
    fields = {name: value for name, value in given.items() if name != "key"}

    def matches(stored: StoredRecord) -> bool:
        if not stored.record.key.startswith(key_start):
            return False
        return all(getattr(stored.result, name) == value for name, value in fields.items())

    found = [stored for stored in records if matches(stored)]
    if given and not found and not may_be_none:
        wanted = ", ".join(f"{name} {value}" for name, value in given.items())
        raise InputError(f"no task has {wanted}")
    return found


def only(records: Sequence[StoredRecord]) -> StoredRecord:
    """The one task among these. Superseded ones count only if there is no other."""
    choices = not_superseded(records)
    if not choices:
        choices = list(records)
    if len(choices) != 1:
        some = "; ".join(
            f"{stored.result.label} (--task {stored.record.key[:8]})"
            for stored in choices[:_MOST_NAMED]
        )
        raise InputError(
            f"this needs one task and {len(choices)} match. Choose with --instance, --stress, "
            f"--method, --as-published or --task: {some}"
        )
    return choices[0]


def by_instance(records: Sequence[StoredRecord]) -> dict[str, list[StoredRecord]]:
    """The records by instance and share of hydrogen, in order of stress.

    Where one name and stress stand for several networks (a file was edited between runs, say), the
    later ones get a number, so that no table cell hides another.
    """
    versions: dict[_Labels, dict[CaseKey, int]] = {}
    groups: dict[str, list[StoredRecord]] = {}
    for stored in records:
        seen = versions.setdefault(_labels(stored), {})
        number = seen.setdefault(stored.case, len(seen) + 1)
        name = stored.result.instance
        if stored.result.hydrogen:
            name += f" with {stored.result.hydrogen:g}% hydrogen"
        if number > 1:
            name += f" ({number})"
        groups.setdefault(name, []).append(stored)
    for group in groups.values():
        group.sort(key=lambda stored: stored.result.stress)
    return groups


def _labels(stored: StoredRecord) -> _Labels:
    return stored.result.instance, stored.result.stress, stored.result.hydrogen
