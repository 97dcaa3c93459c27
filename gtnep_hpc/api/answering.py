"""From the options of one solve or one question to its answer, for the command line and for Python
alike. As in `start.py`, what is heavy is imported only once the job is read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gtnep_hpc.api.display import Display
from gtnep_hpc.errors import InputError
from gtnep_hpc.files import ANSWER_ENDINGS, real_path
from gtnep_hpc.option_types import Boolean, FileName, OptionSpec, Several
from gtnep_hpc.options import QuestionOptions, Settings, StrPath, solving_options
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.placement import WORKER_OPTIONS, Placement

if TYPE_CHECKING:
    from gtnep_hpc.api.public_answers import Origin
    from gtnep_hpc.formats.instance import Instance, Source
    from gtnep_hpc.methods.result import Result
    from gtnep_hpc.studies.answers import Answer

OUT = OptionSpec(
    "out",
    None,
    Several(FileName()),
    f"Also write the answer as .{', .'.join(ANSWER_ENDINGS)}. A FILE.h5 keeps every task, so that "
    "asking again resumes from it.",
    "FILE",
)
PROGRESS = OptionSpec(
    "progress", True, Boolean(), "Show how far it is, in a terminal or a notebook."
)


@dataclass(frozen=True)
class Answered:
    """An answer with its origin, and the files to which it is still to be written."""

    record: Result | Answer
    origin: Origin
    files: list[Path]


def options_of(kind: str) -> list[OptionSpec]:
    """The options of `solve`, or of the question of this kind, beside those of reading."""
    return [*solving_options(kind), *WORKER_OPTIONS, OUT]


def find_answer(
    kind: str,
    instance: Instance | StrPath | Mapping[str, Any],
    stresses: Sequence[float],
    options: Mapping[str, Any],
) -> Answered | None:
    """Answer `solve`, or the question of this kind. The MPI ranks that only serve get None."""
    from gtnep_hpc.report.export import outputs_of
    from gtnep_hpc.start import is_stored, run

    given = dict(options)
    settings = Settings.taken_from(given)
    placement = Placement.taken_from(given)
    question = QuestionOptions.taken_from(given)
    out = OUT.checked(given.pop("out", None)) or ()
    shows_progress = given.pop("progress", True) and placement.backend != "mpi"
    subject = _subject(instance, given)

    inputs = subject.inputs
    if question.plan:
        inputs += (real_path(Path(question.plan)),)
    outputs = outputs_of(map(Path, out), inputs)
    if kind == "solve" and placement.backend == "local":
        placement = replace(placement, workers=placement.workers or 1, cores=settings.threads)

    def read_job() -> Job:
        if kind == "solve":
            return _solve_job(subject, stresses, settings, is_stored(placement, outputs.store))
        return _question_job(kind, subject, stresses, settings, question)

    display = Display()
    with display.shown(shows_progress):
        completed = run(read_job, placement, outputs.store, display)
    if completed is None:
        return None

    from gtnep_hpc.api.public_answers import Origin
    from gtnep_hpc.report.description import Clock

    records: list[Result | Answer] = [*completed.results, *completed.answers]
    origin = Origin(completed.job.first_network, Clock(settings.time_limit), inputs)
    return Answered(records[0], origin, outputs.files)


def _subject(
    instance: Instance | StrPath | Mapping[str, Any], reading: Mapping[str, Any]
) -> Source | Instance:
    """A loaded instance, or else the source that is to be read with these options."""
    from gtnep_hpc.formats.instance import Instance, source_of

    if not isinstance(instance, Instance):
        return source_of(instance, **reading)
    if reading:
        raise InputError(
            f"a loaded instance has its options already: give {min(reading)} to load()"
        )
    return instance


def _solve_job(
    subject: Source | Instance, stresses: Sequence[float], settings: Settings, is_stored: bool
) -> Job:
    from gtnep_hpc.formats.instance import Loader, Source, answerable
    from gtnep_hpc.run.task import Task
    from gtnep_hpc.store.layout import network_hash

    if len(stresses) > 1:
        raise InputError("solve takes one level of stress")
    if isinstance(subject, Source):
        subject = Loader().load(subject, stresses[0] if stresses else 0)
    elif stresses:
        raise InputError("a loaded instance has its stress already: give stress to load()")
    instance = answerable(subject)
    if is_stored:
        task = Task(instance, settings, network_hash(instance.base))
    else:  # the hash of a large network takes time, and only a results file needs it
        task = Task(instance, settings, network_hash="", seconds_used=instance.read_seconds)
    return Job(f"solve-{instance.name}", (task,))


def _question_job(
    kind: str,
    subject: Source | Instance,
    stresses: Sequence[float],
    settings: Settings,
    options: QuestionOptions,
) -> Job:
    from gtnep_hpc.run.inquiry import Inquiry
    from gtnep_hpc.studies.purchases import with_plan_built
    from gtnep_hpc.studies.question import read_question

    question = read_question(kind, subject, stresses, with_plan_built(options))
    job = Job(f"{kind}-{question.name}", inquiries=(Inquiry(question, settings),))
    return job.with_walltime()
