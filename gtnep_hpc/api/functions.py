"""The public functions. docs/python.md is made from their docstrings.

Their keyword arguments are declared in `options.py`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from gtnep_hpc.api.answering import PROGRESS, find_answer, options_of
from gtnep_hpc.api.arguments import taking
from gtnep_hpc.api.display import Display
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.formats.instance import Instance, Loader, source_of
from gtnep_hpc.network.elements import Network
from gtnep_hpc.options import JOB_TIME_LIMIT, READING, QuestionOptions, StrPath
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.placement import WORKER_OPTIONS, Placement

if TYPE_CHECKING:
    import pandas as pd

    from gtnep_hpc.api.public_answers import (
        AlternativesResult,
        CapacityResult,
        CheckResult,
        RobustResult,
        SolveResult,
        StagesResult,
    )

Subject = Instance | StrPath | Mapping[str, Any]


@taking(READING)
def load(source: StrPath | Mapping[str, Any], stress: float = 0, **options: Any) -> Instance:
    """Read a network, check it, and raise its loads.

    Args:
        source: A named instance such as "A1", a folder of tables, a file (.xlsx, matgas, GasLib
            or pandapipes' JSON), a dict of pandas frames, or a pandapipes network.
        stress: The percentage by which the loads are raised.

    Returns:
        The instance, which `solve` and the questions take. Its `network` holds the elements in SI
        units, with the `assumptions` and `warnings` of the reading.

    Raises:
        InputError: The input or an option has a mistake. The message says where.

    Example:
        >>> import gtnep_hpc
        >>> instance = gtnep_hpc.load("A1", 10, hydrogen=20)
        >>> instance.load_factor, len(instance.network.candidates)
        (1.1, 4)
    """
    return Loader().load(source_of(source, **options), stress)


@taking([*options_of("solve"), PROGRESS], READING)
def solve(instance: Subject, stress: float | None = None, **options: Any) -> SolveResult:
    """Find the cheapest expansion that carries one load.

    The search runs in a child process. At the time limit, or on Ctrl-C, it returns the best plan
    and bound so far.

    It also takes the options of `load`, unless the instance is loaded already. By default it has
    one worker. Under MPI only one rank gets the result, and the others get None.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage by which the loads are raised. A loaded instance has its own.

    Returns:
        A `Result`, which also has `tables()`, `plot()` and `save()`.

    Raises:
        InputError: The input or an argument has a mistake. The message says where.

    Example:
        >>> import gtnep_hpc
        >>> result = gtnep_hpc.solve("A1")
        >>> result
        <SolveResult A1 at 0 % stress: optimal, cost 144.45>
        >>> result.built
        ('ne_pipe:9-21', 'ne_pipe:21-18')
    """
    return cast("SolveResult", _answer("solve", instance, stress, options))


@taking([*options_of("check"), PROGRESS], READING)
def check(instance: Subject, stress: float | None = None, **options: Any) -> CheckResult:
    """Find out whether a plan works, in each scenario and under each outage.

    At the time limit, or on Ctrl-C, the answer holds what is known so far.

    It also takes the options of `load`, unless the instance is loaded already. By default it has
    a worker for each of this machine's cores. So do the other questions.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage by which the loads are raised. A loaded instance has its own.

    Returns:
        The `verdict` ("works", "fails" or "unknown"), and in `cases` that of each case, with its
        margin or its shortfall. The answer has `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> gtnep_hpc.check("A1").verdict
        'fails'
        >>> gtnep_hpc.check("A1", built=["9-21", "21-18"]).verdict
        'works'
    """
    return cast("CheckResult", _answer("check", instance, stress, options))


@taking([*options_of("capacity"), PROGRESS], READING)
def capacity(instance: Subject, stress: float | None = None, **options: Any) -> CapacityResult:
    """Find how much growth a plan carries, and what limits it.

    With `grow`, only the chosen demands or supplies grow.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage of growth at which the search starts.

    Returns:
        `carried_stress`, which has a checked operating point, `failed_stress`, which is proven to
        fail, and what is `limiting`. `carried_flow` is what the loads that grow then take or give,
        in the input's `flow_unit`. The answer has `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> gtnep_hpc.capacity("A1").carried_stress < 0
        True
    """
    return cast("CapacityResult", _answer("capacity", instance, stress, options))


@taking([*options_of("stages"), PROGRESS], READING)
def stages(instance: Subject, stress: Iterable[float], **options: Any) -> StagesResult:
    """Find what to add at each level of growth, never removing anything.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The levels of growth, in percent.

    Returns:
        The `stages`, each with what is `added` and the total `cost`, and whether the sequence is
        `proven_cheapest`. The answer has `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> [round(stage.cost) for stage in gtnep_hpc.stages("A1", [-20, 0]).stages]
        [0, 144]
    """
    return cast("StagesResult", _answer("stages", instance, stress, options))


@taking([*options_of("robust"), PROGRESS], READING)
def robust(instance: Subject, stress: float | None = None, **options: Any) -> RobustResult:
    """Find the cheapest single plan that serves every scenario under every outage.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage by which the loads are raised. A loaded instance has its own.

    Returns:
        `status`, `lower_bound`, `upper_bound` and `built` as in a `Result`, all `cases`, the
        `critical` ones that decided the plan, and the `impossible` ones. The answer has
        `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> gtnep_hpc.robust("A1")
        <RobustResult robust of A1 at 0 % stress: optimal, cost 144.45, 1 of 1 case served>
    """
    return cast("RobustResult", _answer("robust", instance, stress, options))


@taking([*options_of("alternatives"), PROGRESS], READING)
def alternatives(
    instance: Subject, stress: float | None = None, **options: Any
) -> AlternativesResult:
    """Find what each project of the best plan saves, and what would be built without it.

    With several cases, every plan must serve them all, as for `robust`.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage by which the loads are raised. A loaded instance has its own.

    Returns:
        The best plan as `robust` gives it, and `alternatives`: for each project, the cheapest plan
        `without` it. The `status` "infeasible" there means that the project is indispensable. The
        answer has `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> [other.without for other in gtnep_hpc.alternatives("A1").alternatives]
        [('ne_pipe:9-21',), ('ne_pipe:21-18',)]
    """
    return cast("AlternativesResult", _answer("alternatives", instance, stress, options))


@taking([*WORKER_OPTIONS, JOB_TIME_LIMIT, PROGRESS])
def sweep(job: StrPath, out: StrPath | None = None, **options: Any) -> Path | None:
    """Run the tasks of a job that its results file still lacks.

    On Ctrl-C the tasks save their state before KeyboardInterrupt is raised, and the same call goes
    on from there. Its log goes to the logger `gtnep_hpc.sweep`.

    Args:
        job: The path of a job file, or the name of a shipped job such as "demo".
        out: The results file. By default it is `results/<the job's name>.h5`.

    Returns:
        The path of the results file. Under MPI, the ranks that only serve the sweep get None.

    Example:
        >>> path = gtnep_hpc.sweep("demo", "demo.h5", workers=2)  # doctest: +SKIP
        >>> len(gtnep_hpc.read_results(path))  # doctest: +SKIP
        15
    """
    from gtnep_hpc.start import run

    def read() -> Job:
        from gtnep_hpc.run.job_file import read_job

        return read_job(Path(job), options.get("time_limit"))

    placement = Placement.taken_from(options)
    path = None if out is None else Path(out)
    display = Display()
    with display.shown(options.get("progress", True) and placement.backend != "mpi"):
        completed = run(read, placement, path, display, is_sweep=True)
    if completed is None:
        return None
    if completed.stop.is_requested():
        raise KeyboardInterrupt
    return completed.out


@dataclass(frozen=True)
class StoredTask:
    """One task of a results file in full, as `read_task` returns it."""

    result: SolveResult
    network: Network
    history: pd.DataFrame = field(repr=False)
    log: str = field(repr=False)


def read_results(path: StrPath | Sequence[StrPath], *more: StrPath) -> pd.DataFrame:
    """Read the tasks of one or several results files. This works while a sweep is writing them.

    Args:
        path: A results file, or a list of them.
        *more: Further files.

    Returns:
        A pandas frame with a row for each task that has started. It has the columns of a `Result`
        without the pressures and flows, the task's `key` and `state`, and its `file`.

    Example:
        >>> import gtnep_hpc
        >>> tasks = gtnep_hpc.read_results("results/demo.h5")
        >>> round(tasks[tasks.instance == "A1"].upper_bound.min())
        144
    """
    from gtnep_hpc.report.notebook import results_frame

    if isinstance(path, str | PathLike):
        path = [path]
    return results_frame([Path(one) for one in (*path, *more)])


def read_task(path: StrPath, key: str) -> StoredTask:
    """Read one task of a results file in full.

    Args:
        path: The results file.
        key: The task's key, from `read_results` or from the answer to a question.

    Returns:
        The task's `result` with its plan, as `solve` returns it; its `network`; the `history` of
        its bounds as a pandas frame; and the solver's `log`.

    Example:
        >>> import gtnep_hpc
        >>> tasks = gtnep_hpc.read_results("results/demo.h5")
        >>> key = tasks[tasks.instance == "A1"].key.iloc[0]
        >>> len(gtnep_hpc.read_task("results/demo.h5", key).result.tables()["junctions"])
        26
    """
    from gtnep_hpc.api.public_answers import Origin, shown
    from gtnep_hpc.report.description import Clock
    from gtnep_hpc.report.notebook import history_frame
    from gtnep_hpc.store.record import FINISHED
    from gtnep_hpc.store.results_file import Snapshot
    from gtnep_hpc.verify.stored_studies import task_record

    with Snapshot(Path(path)) as snapshot:
        try:
            record = task_record(snapshot, key)
        except KeyError:
            raise Place(path).error(f"holds no task with the key {key!r}") from None
        network = snapshot.network(record)
    clock = Clock(record.settings.time_limit, record.state == FINISHED)
    result = shown(record.result, Origin(network, clock))
    return StoredTask(result, network, history_frame(record.result), record.log)


def _answer(kind: str, instance: Subject, stress: object, options: dict[str, Any]) -> object:
    """The answer as its public class, once it is saved to the files that `out` named."""
    answered = find_answer(kind, instance, _levels(stress), _with_plan_as_built(options))
    if answered is None:
        return None
    from gtnep_hpc.api.public_answers import for_python, shown

    answer = shown(for_python(answered.record, answered.origin), answered.origin)
    if answered.files:
        answer._save(answered.files)
    return answer


def _levels(stress: object) -> list[Any]:
    if stress is None:
        return []
    levels = list(stress) if isinstance(stress, Iterable) else [stress]
    if isinstance(stress, str) or not all(isinstance(level, Real) for level in levels):
        raise InputError(f"stress is given in numbers, not as {stress!r}")
    return levels


def _with_plan_as_built(options: dict[str, Any]) -> dict[str, Any]:
    """In Python a plan may also be an answer or its dict. Its purchases then count as `built`."""
    plan = options.get("plan")
    if plan is None or isinstance(plan, str | PathLike):
        return options
    from gtnep_hpc.studies.purchases import built_in

    content = plan.to_dict() if hasattr(plan, "to_dict") else plan
    named = QuestionOptions(built=options.get("built", ())).built
    return options | {"built": [*named, *built_in(content, "plan")], "plan": None}
