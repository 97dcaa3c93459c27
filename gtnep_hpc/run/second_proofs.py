"""The job that proves stored bounds anew, by another path through the solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.options import LONGEST_TIME_LIMIT, Settings
from gtnep_hpc.run.inquiry import spec_of
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.collection import CaseKey, stored_records_of
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.verify.stored_tasks import claims

_MORE_TIME = 2.0  # than the stored task had, since a solver is slower without its presolve


def job_proving_again(files: Sequence[Path], out: Path, time_limit: float | None) -> Job:
    """A `certify` task for each network and load on which a record in `files` claims a bound.

    The task has a seed that none of those records has had, no presolve in the solver, and neither
    their plans nor their search states. Raises InputError if `out` is unfit to hold the proofs.
    """
    _refuse_first_proofs(files, out)
    cases: dict[CaseKey, list[Record]] = {}
    # A study's tasks must share their instance in order to travel in batches.
    shared: dict[str, Instance] = {}
    with stored_records_of(files) as records:
        for stored in claims(records):
            cases.setdefault(stored.case, []).append(stored.record)
            shared.setdefault(stored.record.network, Instance("", 0.0, 1.0, stored.base()))
    tasks = []
    for claimants in cases.values():
        first = claimants[0]
        tasks.append(_task_again(first, shared[first.network], _settings(claimants, time_limit)))
    return Job("again", tuple(tasks))


def _refuse_first_proofs(files: Sequence[Path], out: Path) -> None:
    """A task in `out` counts as done. So that file may hold only proofs that were made again."""
    if out.resolve() in map(Path.resolve, files):
        raise InputError("--out must not be one of the files that are checked")
    if not out.exists():
        return
    with Snapshot(out) as snapshot:
        if any(record.settings.presolve for record in snapshot.records.values()):
            raise Place(out).error("holds a sweep's own results; give --out a new file")


def _settings(claimants: Sequence[Record], time_limit: float | None) -> Settings:
    if time_limit is None:
        longest = max(record.settings.time_limit for record in claimants)
        time_limit = min(_MORE_TIME * longest, LONGEST_TIME_LIMIT)
    unused_seed = max(record.settings.seed + record.attempts for record in claimants)
    return Settings(time_limit=time_limit, seed=unused_seed % 10**9, presolve=False)


def _task_again(record: Record, shared: Instance, settings: Settings) -> Task:
    result = record.result
    name = f"{result.instance} (again)"
    if record.variant:
        spec = replace(spec_of(record), name=name, seconds=settings.time_limit)
        return Task(shared, settings, record.network, spec=spec)
    instance = Instance(
        name, result.stress, result.load_factor, shared.base, record.scale, hydrogen=result.hydrogen
    )
    return Task(instance, settings, record.network)
