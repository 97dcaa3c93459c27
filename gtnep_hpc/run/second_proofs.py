"""The job that proves stored bounds anew, by another path through the solver."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from gtnep_hpc.errors import Place
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.options import Settings
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.studies.trials import Trial

_MORE_TIME = 2.0  # than the stored task had, since a solver is slower without its presolve


def job_proving_again(claims: Iterable[tuple[Record, Network]], time_limit: float | None) -> Job:
    """A `certify` task for each network and load on which some record claims a bound.

    Each claim comes with its stored network. The task has a seed that none of those records has
    had, no presolve in the solver, and neither their plans nor their search states.
    """
    cases: dict[tuple[str, float, str], list[Record]] = {}
    bases: dict[str, Network] = {}
    for record, base in claims:
        cases.setdefault((record.network, record.scale, record.variant), []).append(record)
        bases.setdefault(record.network, base)
    # A study's tasks must share their instance in order to travel in batches.
    shared = {digest: Instance("", 0.0, 1.0, base) for digest, base in bases.items()}
    tasks = []
    for (digest, scale, variant), records in cases.items():
        seconds = min(_MORE_TIME * max(record.settings.time_limit for record in records), 1e9)
        settings = Settings(
            time_limit=seconds if time_limit is None else time_limit,
            seed=max(record.settings.seed + record.attempts for record in records) % 10**9,
            presolve=False,
        )
        result = records[0].result
        labels = f"{result.instance} (again)", result.stress, result.load_factor
        if variant:
            trial = Trial(*labels, Variant.parse(variant), settings.time_limit)
            tasks.append(Task(shared[digest], settings, digest, trial=trial))
        else:
            instance = Instance(*labels, bases[digest], scale, hydrogen=result.hydrogen)
            tasks.append(Task(instance, settings, digest))
    return Job("again", tuple(tasks))


def refuse_first_proofs(out: Path) -> None:
    """A task in `out` counts as done. So that file may hold only proofs that were made again."""
    if out.exists():
        with Snapshot(out) as snapshot:
            if any(record.settings.presolve for record in snapshot.records.values()):
                raise Place(out).error("holds a sweep's own results; give --out a new file")
