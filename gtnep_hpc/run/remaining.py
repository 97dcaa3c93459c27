"""A job's results file: its path, and the tasks and answers that it still lacks.

Whatever `verify` would refuse counts as missing; see `verify/audit.py`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import Place
from gtnep_hpc.files import refuse_as_store
from gtnep_hpc.run.inquiry import Inquiry, spec_of
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.record import Record, first_revision, task_key
from gtnep_hpc.store.results_file import Snapshot, merge
from gtnep_hpc.verify.audit import counts_as_missing, refused_study_records, reusable_study


def output_path(job: Job, out: Path | None) -> Path:
    """The results file: `out`, or by default one in results/ that is named after the job."""
    if out is None:
        name = re.sub(r"[^\w.-]+", "_", job.name).lstrip(".")[:100] or "sweep"
        out = Path("results", f"{name}.h5")
    path = out.resolve()
    if path.is_dir():
        raise Place(path).error("is a folder; name a file, such as results/run.h5")
    refuse_as_store(path)
    return path


def work_left(job: Job, out: Path) -> list[Task]:
    """The missing tasks, and a stand-in for each question that is still open."""
    left = missing_tasks(job.tasks, out)
    for inquiry in job.inquiries:
        if not is_answered(inquiry, stored_study(inquiry, out)):
            left.append(inquiry.stand_in)
    return left


def missing_tasks(tasks: Sequence[Task], out: Path) -> list[Task]:
    """The tasks to which a run could add something."""
    if not out.exists():
        return list(tasks)
    with Snapshot(out) as snapshot:
        return [task for task in tasks if _is_open(snapshot, task) or _is_refused(snapshot, task)]


def enlist(tasks: Sequence[Task], out: Path, run: dict[str, str] | None = None) -> None:
    """Put the tasks and their networks into the results file, and merge what earlier runs left.

    A task whose stored record counts as missing gets a blank one in its place.
    """
    records = {task.key: task.record() for task in tasks}
    if out.exists():
        with Snapshot(out) as snapshot:
            for task in tasks:
                if _is_refused(snapshot, task):
                    records[task.key] = _outranking(task.record(), snapshot.records[task.key])
    networks = {task.network_hash: task.instance.base for task in tasks}
    merge(out, records.values(), networks, run)


def saved_state(tasks: Sequence[Task], out: Path) -> tuple[list[Task], dict[str, Record]]:
    """Of these enlisted tasks, the missing ones, and the full records of them and their parts."""
    with Snapshot(out) as snapshot:
        missing = {task.key: task for task in tasks if _is_open(snapshot, task)}
        parts = [key for key in snapshot.parts if task_key(key) in missing]
        return list(missing.values()), {key: snapshot.full(key) for key in (*missing, *parts)}


def stored_study(inquiry: Inquiry, out: Path) -> dict[str, Any] | None:
    """The study that the results file holds for this question, unless it counts as missing."""
    if not out.exists():
        return None
    with Snapshot(out) as snapshot:
        return reusable_study(snapshot, inquiry.key)


def refused_study_tasks(inquiry: Inquiry, out: Path) -> list[Task]:
    """The stored tasks of studies on this question's network that count as missing."""
    if not out.exists():
        return []
    with Snapshot(out) as snapshot:
        records = refused_study_records(snapshot, inquiry.stand_in.network_hash)
    return [replace(inquiry.task(spec_of(record)), settings=record.settings) for record in records]


def is_answered(inquiry: Inquiry, study: dict[str, Any] | None) -> bool:
    """Whether asking again, under the inquiry's time limit, could add nothing to this study."""
    if study is None or not study["finished"]:
        return False
    return not study["ran_out"] or inquiry.settings.time_limit <= study["time_limit"]


def _is_open(snapshot: Snapshot, task: Task) -> bool:
    record = snapshot.records.get(task.key)
    return record is None or not record.is_done(task.settings.time_limit)


def _is_refused(snapshot: Snapshot, task: Task) -> bool:
    record = snapshot.records.get(task.key)
    return record is not None and counts_as_missing(snapshot, record, task.settings.time_limit)


def _outranking(blank: Record, stored: Record) -> Record:
    """The blank record, with a revision above all that the stored task has saved."""
    attempts = stored.attempts + 1
    return replace(blank, attempts=attempts, revision=first_revision(attempts))
