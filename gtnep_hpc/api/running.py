"""Running one solve or one question, in the same way for the command line and for Python."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gtnep_hpc.api.progress import showing_progress
from gtnep_hpc.files import real_path
from gtnep_hpc.formats.instance import Instance, Loader, Source, answerable
from gtnep_hpc.report.export import outputs_of

if TYPE_CHECKING:
    from gtnep_hpc.api.answers import Origin
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.options import Settings
    from gtnep_hpc.studies.answers import Answer


@dataclass(frozen=True)
class Running:
    """Where the work runs, and where its answer goes."""

    out: Sequence[Path] = ()
    workers: int | None = None
    backend: str = "local"
    progress: bool = True


@dataclass(frozen=True)
class Finished:
    record: Result | Answer
    origin: Origin
    files: list[Path]  # those that are still to be written


def run_solve(
    subject: Source | Instance, stress: float, settings: Settings, running: Running
) -> Finished | None:
    """None on the MPI ranks that only serve."""
    from gtnep_hpc.session import solve_task

    outputs = outputs_of(running.out, subject.inputs)
    with showing_progress(running.progress and running.backend != "mpi") as line:

        @cache
        def loaded() -> Instance:
            instance = subject if isinstance(subject, Instance) else Loader().load(subject, stress)
            line.begin(answerable(instance).network)
            return instance

        result = solve_task(
            loaded,
            settings,
            line.update,
            workers=running.workers,
            backend=running.backend,
            store=outputs.store,
        )
    if result is None:
        return None
    return Finished(result, _origin(loaded(), settings, subject.inputs), outputs.files)


def run_question(
    kind: str,
    subject: Source | Instance,
    stresses: Sequence[float],
    settings: Settings,
    running: Running,
    keys: dict[str, Any],
) -> Finished | None:
    """`keys` are the question's own arguments. If `plan` is among them, it is a file whose
    purchases are built too. The MPI ranks that only serve get None."""
    from gtnep_hpc.run.inquiry import Inquiry
    from gtnep_hpc.session import answered
    from gtnep_hpc.studies.decisions import read_plan
    from gtnep_hpc.studies.question import posed

    inputs, keys = subject.inputs, dict(keys)
    if plan := keys.pop("plan", None):
        keys["built"] = [*keys["built"], *read_plan(plan)]
        inputs += (real_path(plan),)
    outputs = outputs_of(running.out, inputs)
    with showing_progress(running.progress and running.backend != "mpi") as line:

        def pose() -> Inquiry:
            question = posed(kind, subject, stresses, **keys)
            line.begin(question.base)
            return Inquiry(question, settings)

        found = answered(pose, outputs.store, running.backend, running.workers, line.watcher())
    if found is None:
        return None
    inquiry, answer = found
    return Finished(answer, _origin(inquiry.question.instance, settings, inputs), outputs.files)


def _origin(instance: Instance, settings: Settings, inputs: Sequence[Path]) -> Origin:
    from gtnep_hpc.api.answers import Origin
    from gtnep_hpc.report.description import Clock

    return Origin(instance.network, Clock(settings.time_limit), inputs)
