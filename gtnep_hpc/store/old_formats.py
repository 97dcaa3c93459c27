"""All that is needed to open the results of earlier releases, so that other code need not know.

Format version 1 lacked
- the columns `as_published`, `solved_by`, `variant`, `shortfall`, `assumptions` and `warnings`;
- studies, and a network's warnings and units, which it gains when it is next written;
- today's checker. Its own was looser, so a plan of it may be *rejected* now;
- plans in which gas recirculates. All its bounds *rest on the flow cap*: they assume that no arc
  carries more than the total supply.

Versions 1 and 2 lacked the columns `hydrogen`, `presolve`, `parts_done` and `parts_open`, the table
of parts, and the gas's properties other than its speed of sound.

Versions 1 to 3 lacked
- the checksum;
- links between the tables that networks share, which a merge puts in the place of their copies;
- a study's keys `ran_out` and `has_errors`;
- a case's fields `replacements` and `isolable`, which say what its outage means.

Any of them may have read an input as another network than today's readers do. Its row is then
*superseded* once a newer task answers the same input.

A merge gives a file today's version and keeps every row, so only a row's `solved_by` tells its age.
Old networks and variants need no conversion: today's format too leaves out a later column or field
that has its default. For the same reason such a column is no part of a hash, and the keys of stored
tasks stay valid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network import schema
from gtnep_hpc.network.elements import Element, Network
from gtnep_hpc.network.variants import Case
from gtnep_hpc.options import Settings
from gtnep_hpc.store.record import FORMAT_VERSION, Record

if TYPE_CHECKING:
    from gtnep_hpc.store.results_file import Snapshot

# The value that a row means by a column which its format version did not have yet.
_LATER_COLUMNS: dict[str, Any] = {
    "as_published": False,
    "solved_by": 1,
    "variant": "",
    "shortfall": "null",
    "assumptions": "[]",
    "warnings": "[]",
    "hydrogen": 0.0,
    "presolve": True,
    "parts_done": 0,
    "parts_open": 0,
}
# A study that does not say whether time or an error cut it short may have been.
_LATER_STUDY_KEYS = {"ran_out": True, "has_errors": True}

SUPERSEDED = "An earlier release read this input differently. A newer task takes this one's place."
REJECTED = "An earlier release stored this plan, and today's checker rejects it. Sweep again."
CAPPED = (
    "An earlier release proved this only for plans in which no gas recirculates, and here some "
    "might. For a full proof, sweep certify into a new file."
)


# Rows and studies in today's shape


def completed_row(row: dict[str, Any]) -> dict[str, Any]:
    """A row of the table of tasks, with all of today's columns."""
    return _LATER_COLUMNS | row


def completed_study(study: dict[str, Any]) -> dict[str, Any]:
    """A stored study, with all of today's keys."""
    return _LATER_STUDY_KEYS | study


def is_old_record(record: Record) -> bool:
    """Whether an earlier release found this answer, or the bound from which it went on."""
    return record.solved_by < FORMAT_VERSION


def is_old_study(study: dict[str, Any]) -> bool:
    """Whether an earlier release wrote this study, given as it is stored."""
    return "ran_out" not in study


def resumed(record: Record) -> Record:
    """The record from which today's release makes its next attempt at a task.

    Version 1's `infeasible` does not carry over. The answer counts as today's unless it goes on
    from an old bound.
    """
    if not is_old_record(record):
        return record
    if record.solved_by == 1 and record.result.status == "infeasible":
        record = replace(record, result=replace(record.result, status="unknown"))
    if record.result.lower_bound is None:
        return replace(record, solved_by=FORMAT_VERSION)
    return record


# Stable keys


def hashed_rows(table: schema.Table, elements: Sequence[Element]) -> list[list[object]]:
    """Each element's part in its network's hash: its key, each value of version 1's columns, and
    the name and value of each later column that does not have its default."""
    rows: list[list[object]] = [[element.key] for element in elements]
    for column in table.columns:
        default = table.default(column)
        for row, value in zip(rows, map(attrgetter(column.name), elements), strict=True):
            if column.always_hashed:
                row.append(_canonical(value))
            elif value != default:
                row.append((column.name, _canonical(value)))
    return rows


def _canonical(value: object) -> object:
    """Equal numbers get the same text: 1 becomes 1.0, and -0.0 becomes 0.0."""
    if isinstance(value, (int, float)):
        return value + 0.0
    return value


def later_key_parts(settings: Settings, variant: str) -> list[str]:
    """The parts of a task's key that came after version 1. Each counts only when it is set."""
    parts = []
    if settings.as_published:
        parts.append("as published")
    if variant:
        parts.append(variant)
    return parts


# The marks on old rows and studies


def is_rejected(snapshot: Snapshot, record: Record) -> bool:
    """Whether the record holds a plan that only version 1's looser checker accepted."""
    if record.solved_by > 1 or record.result.built is None:
        return False
    plan = snapshot.full(record.key).result.plan
    return plan is not None and bool(snapshot.checker(record).violations(plan))


def without_claims(result: Result) -> Result:
    """The result of a rejected record as it is shown. Nothing stands that came with its plan."""
    return replace(
        result,
        status="unknown",
        lower_bound=None,
        upper_bound=None,
        objective=None,
        gap=None,
        built=None,
        message=REJECTED,
    )


def rests_on_old_flow_cap(snapshot: Snapshot, record: Record) -> bool:
    """Whether version 1 searched this task, in a network in which gas might recirculate."""
    return record.solved_by == 1 and snapshot.may_recirculate(record.network)


def supersedes(new: Record, new_snapshot: Snapshot, old: Record, old_snapshot: Snapshot) -> bool:
    """Whether a record takes the place of another with its name, stress and share of hydrogen.

    A file holds no input, only its name. The same name with the same candidates on offer is taken
    for the same input, which a corrected reader has made into another network.
    """
    if new.solved_by <= old.solved_by:
        return False
    if new.case == old.case:  # solved again, into another file, under a stricter checker
        return new.key == old.key and old.solved_by == 1
    return _on_offer(new_snapshot, new) == _on_offer(old_snapshot, old)


def _on_offer(snapshot: Snapshot, record: Record) -> set[str]:
    return {arc.key for arc in snapshot.base(record.network).candidates}


def outage_warnings(study: dict[str, Any], network: Network) -> list[str]:
    """A warning if the study is old, and has outages that mean something else now."""
    if not is_old_study(study):
        return []
    outages = dict.fromkeys(case["outage"] for case in study["answer"].get("cases", ()))
    changed = [key for key in outages if key and Case.losing(network, key).meaning]
    if not changed:
        return []
    return [
        "An earlier release gave this answer. It could not isolate a failed compressor, "
        f"and let no replacement fail, which matters for {listed(changed, 3)}. Ask again."
    ]
