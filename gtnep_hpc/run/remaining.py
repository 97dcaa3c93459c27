"""Where a job's results go, and which of its tasks they still lack."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gtnep_hpc.errors import Place
from gtnep_hpc.files import refuse_as_store
from gtnep_hpc.network.checker import violations
from gtnep_hpc.physics.scales import may_recirculate
from gtnep_hpc.run.inquiry import Inquiry
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.record import FINISHED, Record, task_key
from gtnep_hpc.store.results_file import Snapshot, merge


def output_path(job: Job, out: Path | None) -> Path:
    """The results file: `out`, or by default one in results/ that is named after the job."""
    name = re.sub(r"[^\w.-]+", "_", job.name).lstrip(".")[:100] or "sweep"
    path = (out or Path("results") / f"{name}.h5").resolve()
    if path.is_dir():
        raise Place(path).error("is a folder; name a file, such as results/run.h5")
    refuse_as_store(path)
    return path


def enlist(tasks: Sequence[Task], out: Path, run: dict[str, str] | None = None) -> None:
    """Put the tasks and their networks into the results file, and merge what earlier runs left."""
    records = {task.key: task.record() for task in tasks}
    if out.exists():
        with Snapshot(out) as snapshot:
            for key in [key for key in records if _is_disproved(snapshot, key)]:
                attempts = snapshot.records[key].attempts + 1  # outranks all that it has saved
                records[key] = replace(records[key], attempts=attempts, revision=attempts << 32)
    merge(out, records.values(), {task.network_hash: task.instance.base for task in tasks}, run)


def missing_tasks(tasks: Sequence[Task], out: Path) -> list[Task]:
    if not out.exists():
        return list(tasks)
    with Snapshot(out) as snapshot:
        return [task for task in tasks if _is_missing(snapshot, task)]


def saved_state(tasks: Sequence[Task], out: Path) -> tuple[list[Task], dict[str, Record]]:
    """Of these enlisted tasks, the missing ones, and the full records of them and their parts."""
    with Snapshot(out) as snapshot:
        missing = {task.key: task for task in tasks if _is_missing(snapshot, task)}
        parts = [key for key in snapshot.parts if task_key(key) in missing]
        return list(missing.values()), {key: snapshot.full(key) for key in (*missing, *parts)}


def _is_missing(snapshot: Snapshot, task: Task) -> bool:
    record = snapshot.records.get(task.key)
    is_done = record is not None and record.is_done(task.settings.time_limit)
    return not is_done or _is_disproved(snapshot, task.key)


def work_left(job: Job, out: Path) -> list[Task]:
    """The missing tasks, and a stand-in for each question that is still open."""
    unanswered = (i for i in job.inquiries if not is_answered(i, i.stored(out)))
    return [*missing_tasks(job.tasks, out), *(inquiry.stand_in for inquiry in unanswered)]


def is_answered(inquiry: Inquiry, stored: dict[str, Any] | None) -> bool:
    """Whether asking again, under the inquiry's time limit, could add nothing. Up to format
    version 3 a study did not say whether time had cut it short, so it may have."""
    if not (stored and stored["finished"]):
        return False
    return not stored.get("ran_out", True) or inquiry.settings.time_limit <= stored["time_limit"]


def _is_disproved(snapshot: Snapshot, key: str) -> bool:
    """Whether an earlier release stored a plan that today's checker rejects. Nothing that came
    with such a plan can be trusted, so the task starts from nothing."""
    record = snapshot.records.get(key)
    if not record or record.solved_by > 1:
        return False
    # An open search of an earlier release would go on from a bound that left recirculation out.
    is_open = record.state != FINISHED and record.result.lower_bound is not None
    if (
        is_open
        and record.settings.method == "certify"
        and may_recirculate(snapshot.network(record))
    ):
        return True
    if record.result.built is None:
        return False
    plan = snapshot.full(key).result.plan
    return plan is None or bool(violations(snapshot.network(record), plan))
