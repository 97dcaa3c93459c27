"""The public functions for a planner's questions. docs/questions.md describes their answers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

from gtnep_hpc.api.calls import Paths, Subject, paths_of, returned, subject_of
from gtnep_hpc.api.messages import in_python_words
from gtnep_hpc.api.running import Running, run_question
from gtnep_hpc.errors import InputError
from gtnep_hpc.methods.result import Result
from gtnep_hpc.options import DAY, NetworkArguments, Settings, StrPath
from gtnep_hpc.studies.answers import Answer
from gtnep_hpc.studies.decisions import built_in

if TYPE_CHECKING:
    from gtnep_hpc.api import answers

Names = str | Iterable[str]
PlanLike = StrPath | Result | Answer | Mapping[str, Any]


class QuestionOptions(NetworkArguments, total=False):
    """The options of `load`, and how and where to solve. `check` says what each one means."""

    time_limit: float
    solver: str
    workers: int | None
    backend: str
    out: Paths
    progress: bool


@in_python_words
def check(
    instance: Subject,
    stress: float | None = None,
    *,
    built: Names = (),
    plan: PlanLike | None = None,
    scenarios: Names = (),
    outages: Names = (),
    **options: Unpack[QuestionOptions],
) -> answers.CheckResult:
    """Find out whether a plan works, in each scenario and under each outage.

    At the time limit, or on Ctrl-C, the answer holds what is known so far.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage by which the loads are raised. A loaded instance has its own.
        built: The keys or ids of the candidates that are built.
        plan: An answer of `solve` or `robust`, or its JSON file. Its purchases are built too.
        scenarios: Patterns of the scenarios or nominations to take. The default is all of them.
        outages: What may fail, one at a time: "pipes", "compressors", "candidates", or the keys or
            ids of arcs.
        **options: Those of `load`, unless the instance is loaded already. `time_limit` is the
            seconds for the whole question. `workers` are by default this machine's cores.
            `solver`, `backend`, `out` and `progress` are as for `solve`.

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
    keys = {**_purchases(built, plan), **_cases(scenarios, outages)}
    return cast("answers.CheckResult", _asked("check", instance, stress, keys, options))


@in_python_words
def capacity(
    instance: Subject,
    stress: float | None = None,
    *,
    built: Names = (),
    plan: PlanLike | None = None,
    **options: Unpack[QuestionOptions],
) -> answers.CapacityResult:
    """Find how much growth a plan carries, and what limits it.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage of growth at which the search starts.
        built: The keys or ids of the candidates that are built.
        plan: An answer of `solve` or `robust`, or its JSON file. Its purchases are built too.
        **options: As for `check`. With `grow`, only the chosen demands or supplies grow.

    Returns:
        `carried_stress`, which has a checked operating point, `failed_stress`, which is proven to
        fail, and what is `limiting`. `carried_flow` is what the loads that grow then take or give,
        in the input's `flow_unit`. The answer has `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> gtnep_hpc.capacity("A1").carried_stress < 0
        True
    """
    keys = _purchases(built, plan)
    return cast("answers.CapacityResult", _asked("capacity", instance, stress, keys, options))


@in_python_words
def stages(
    instance: Subject, stress: Iterable[float], **options: Unpack[QuestionOptions]
) -> answers.StagesResult:
    """Find what to add at each level of growth, never removing anything.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The levels of growth, in percent.
        **options: As for `check`.

    Returns:
        The `stages`, each with what is `added` and the total `cost`, and whether the sequence is
        `proven_cheapest`. The answer has `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> [round(stage.cost) for stage in gtnep_hpc.stages("A1", [-20, 0]).stages]
        [0, 144]
    """
    return cast("answers.StagesResult", _asked("stages", instance, stress, {}, options))


@in_python_words
def robust(
    instance: Subject,
    stress: float | None = None,
    *,
    scenarios: Names = (),
    outages: Names = (),
    skip_impossible: bool = False,
    **options: Unpack[QuestionOptions],
) -> answers.RobustResult:
    """Find the cheapest single plan that serves every scenario under every outage.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage by which the loads are raised. A loaded instance has its own.
        scenarios: Patterns of the scenarios or nominations to take. The default is all of them.
        outages: What may fail, one at a time, as for `check`.
        skip_impossible: Whether to list the cases that no plan can serve, and plan for the others.
        **options: As for `check`.

    Returns:
        `status`, `lower_bound`, `upper_bound` and `built` as in a `Result`, all `cases`, the
        `critical` ones that decided the plan, and the `impossible` ones. The answer has
        `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> gtnep_hpc.robust("A1")
        <RobustResult robust of A1 at 0 % stress: optimal, cost 144.45, 1 of 1 case served>
    """
    keys = {"skip_impossible": bool(skip_impossible), **_cases(scenarios, outages)}
    return cast("answers.RobustResult", _asked("robust", instance, stress, keys, options))


@in_python_words
def alternatives(
    instance: Subject,
    stress: float | None = None,
    *,
    scenarios: Names = (),
    outages: Names = (),
    skip_impossible: bool = False,
    **options: Unpack[QuestionOptions],
) -> answers.AlternativesResult:
    """Find what each project of the best plan saves, and what would be built without it.

    Args:
        instance: What `load` returns, or anything that it reads.
        stress: The percentage by which the loads are raised. A loaded instance has its own.
        scenarios: As for `robust`. With several cases, every plan must serve them all.
        outages: As for `robust`.
        skip_impossible: As for `robust`.
        **options: As for `check`.

    Returns:
        The best plan as `robust` gives it, and `alternatives`: for each project, the cheapest plan
        `without` it. The `status` "infeasible" there means that the project is indispensable. The
        answer has `tables()`, `plot()` and `save()`.

    Example:
        >>> import gtnep_hpc
        >>> [other.without for other in gtnep_hpc.alternatives("A1").alternatives]
        [('ne_pipe:9-21',), ('ne_pipe:21-18',)]
    """
    keys = {"skip_impossible": bool(skip_impossible), **_cases(scenarios, outages)}
    answer = _asked("alternatives", instance, stress, keys, options)
    return cast("answers.AlternativesResult", answer)


def _names(names: Names) -> list[str]:
    return [str(name) for name in ([names] if isinstance(names, str | PathLike) else names)]


def _cases(scenarios: Names, outages: Names) -> dict[str, Any]:
    return {"scenarios": _names(scenarios), "outages": _names(outages)}


def _purchases(built: Names, plan: PlanLike | None) -> dict[str, Any]:
    if plan is None:
        return {"built": _names(built)}
    if isinstance(plan, str | PathLike):
        return {"built": _names(built), "plan": Path(plan)}
    content = plan.to_dict() if isinstance(plan, Result | Answer) else plan
    return {"built": _names(built) + built_in(content, "plan")}


def _levels(stress: float | Iterable[float] | None) -> list[float]:
    levels = list(stress) if isinstance(stress, Iterable) else [] if stress is None else [stress]
    if isinstance(stress, str) or not all(isinstance(level, Real) for level in levels):
        raise InputError(f"stress is given in numbers, not as {stress!r}")
    return levels


def _asked(
    kind: str,
    instance: Subject,
    stress: float | Iterable[float] | None,
    keys: dict[str, Any],
    options: QuestionOptions,
) -> object:
    rest: dict[str, Any] = dict(options)
    settings = Settings(solver=rest.pop("solver", "auto"), time_limit=rest.pop("time_limit", DAY))
    placing = {name: rest.pop(name) for name in ("workers", "backend", "progress") if name in rest}
    running = Running(paths_of(rest.pop("out", None)), **placing)
    subject = subject_of(kind, instance, rest)
    return returned(run_question(kind, subject, _levels(stress), settings, running, keys))
