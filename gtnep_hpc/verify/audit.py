"""The audit of results files, and the rule for what a resumed run may take over from one.

The rule is that **a record or a study which the audit refuses counts as missing**. The next sweep
or question then does it again from nothing.

A resumed run does not audit what today's format version wrote, unless the file was edited since.
Today's checker passed that as it was found, and a large file must resume quickly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gtnep_hpc.store import old_formats
from gtnep_hpc.store.collection import (
    StoredRecord,
    not_superseded,
    snapshots_of,
    stored_records_in,
    stored_records_of,
)
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.verify import stored_studies, stored_tasks


@dataclass(frozen=True)
class Findings:
    """The outcome of an audit. The files hold if there are no `problems`."""

    problems: list[str]
    remarks: dict[str, list[str]]  # the answers that do not count, under the reason for that
    notes: list[str]
    # How many of each were checked:
    plans: int
    tasks: int
    studies: int


def audit(files: Sequence[Path], second_proofs: Sequence[Path] | None = None) -> Findings:
    """Check every plan and study in these results files, and all results against each other.

    `second_proofs` are the files in which the stored bounds were proven again, if that was tried.
    """
    with stored_records_of(second_proofs or ()) as proofs, snapshots_of(files) as snapshots:
        everything = stored_records_in(snapshots)
        records = not_superseded(everything)
        refusals = [fault for stored in records for fault in stored_tasks.faults(stored)]
        studies = [
            (study, snapshot) for snapshot in snapshots for study in snapshot.studies.values()
        ]
        for study, snapshot in studies:
            refusals += stored_studies.faults(study, snapshot)
        problems = [f"Refused: {fault}" for fault in refusals]
        problems += [f"Conflict: {text}" for text in stored_tasks.conflicts([*records, *proofs])]
        notes = _notes_on_age(snapshots, records)
        if second_proofs is not None:
            failed = [proof.result for proof in proofs if proof.result.status == "error"]
            problems += [f"Failed: {result.label}: {result.message}" for result in failed]
            notes += _notes_on_second_proofs(records, proofs)
        return Findings(
            problems=problems,
            remarks=stored_tasks.remarks([*everything, *proofs]),
            notes=notes,
            plans=sum(stored.result.built is not None for stored in records),
            tasks=len(records),
            studies=len(studies),
        )


def counts_as_missing(snapshot: Snapshot, record: Record, time_limit: float) -> bool:
    """Whether a run under this time limit must ignore the record, and start its task from nothing.

    That holds too for a search that would go on from an old bound under the cap on flow. The audit
    lets such a bound stand with a warning, but `certify` would take it for a full proof.
    """
    if not (snapshot.may_be_edited or old_formats.is_old_record(record)):
        return False
    has_open_bound = record.result.lower_bound is not None and not record.is_done(time_limit)
    resumes_proof = has_open_bound and record.settings.method == "certify"
    if resumes_proof and old_formats.rests_on_old_flow_cap(snapshot, record):
        return True
    return any(stored_tasks.faults(StoredRecord(snapshot, record)))


def reusable_study(snapshot: Snapshot, key: str) -> dict[str, Any] | None:
    """The stored study with this key, in today's shape; None if it is absent or counts as missing.

    A study names only the tasks that its answer rests on, but any other may have misled it. So it
    is refused with any task that a study has stored on its network.
    """
    study = snapshot.studies.get(key)
    if not study:
        return None
    needs_audit = snapshot.may_be_edited or old_formats.is_old_study(study)
    if needs_audit and _is_refused(snapshot, study):
        return None
    return old_formats.completed_study(study)


def refused_study_records(snapshot: Snapshot, network_hash: str) -> list[Record]:
    """The records of the studies' tasks on this network that count as missing."""
    return [
        record
        for record in snapshot.records.values()
        if record.variant
        and record.network == network_hash
        and counts_as_missing(snapshot, record, record.settings.time_limit)
    ]


def _is_refused(snapshot: Snapshot, study: dict[str, Any]) -> bool:
    if any(stored_studies.faults(study, snapshot)):
        return True
    return bool(refused_study_records(snapshot, study["network"]))


def _notes_on_age(snapshots: Sequence[Snapshot], records: Sequence[StoredRecord]) -> list[str]:
    notes = [
        f"{snapshot.path} has no checksum: an earlier release or another program wrote it."
        for snapshot in snapshots
        if not snapshot.has_checksum
    ]
    rejected = sum(stored.is_rejected for stored in records)
    if rejected:
        notes.append(
            f"{rejected} of the refused plans passed an earlier release's looser checker. "
            "Sweep again to solve those tasks anew."
        )
    return notes


def _notes_on_second_proofs(
    records: Sequence[StoredRecord], proofs: Sequence[StoredRecord]
) -> list[str]:
    missed = stored_tasks.unconfirmed(records, proofs)
    count = len(stored_tasks.claims(records))
    notes = [f"Not proven again: {line}" for line in missed]
    return [*notes, f"Proved {count - len(missed)} of {count} bounds again."]
