"""Where a job's results go, and which of its tasks they still lack."""

from __future__ import annotations

import re
from pathlib import Path

from gtnep_hpc.errors import Place
from gtnep_hpc.store.reader import Snapshot
from gtnep_hpc.store.writer import merge
from gtnep_hpc.sweeps.jobs.job import Job
from gtnep_hpc.sweeps.jobs.task import Task


def output_path(job: Job, out: Path | None) -> Path:
    name = re.sub(r"[^\w.-]+", "_", job.name).lstrip(".")[:100] or "sweep"
    path = (out or Path("results") / f"{name}.h5").resolve()
    if path.is_dir():
        raise Place(path).error("is a folder; name a file, such as results/run.h5")
    return path


def enlist(job: Job, out: Path, run: dict[str, str] | None = None) -> None:
    """Put the job's tasks and networks into the results file, and merge what earlier runs left."""
    networks = {task.network_hash: task.instance.base for task in job.tasks}
    merge(out, (task.record() for task in job.tasks), networks, run)


def missing_tasks(job: Job, out: Path) -> list[Task]:
    if not out.exists():
        return list(job.tasks)
    with Snapshot(out) as snapshot:
        records = snapshot.records
    return [
        task
        for task in job.tasks
        if task.key not in records or not records[task.key].is_done(task.settings.time_limit)
    ]
