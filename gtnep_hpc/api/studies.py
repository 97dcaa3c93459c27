"""The public functions for a planner's questions. docs/questions.md describes their answers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack, cast

from gtnep_hpc.api.networks import StrPath
from gtnep_hpc.errors import InputError
from gtnep_hpc.formats.instance import Instance, source_of
from gtnep_hpc.methods.result import DAY, Result, Settings
from gtnep_hpc.studies.answers import (
    Answer,
    CapacityAnswer,
    CheckAnswer,
    RobustAnswer,
    StagesAnswer,
)
from gtnep_hpc.studies.purchases import built_in, read_plan
from gtnep_hpc.studies.question import posed

Names = str | Iterable[str]
PlanLike = StrPath | Result | Answer | Mapping[str, Any]
_NETWORK = ("scenario", "candidates", "loop_diameters_mm", "loop_cost", "assume", "ignore", "grow")


class Options(TypedDict, total=False):
    """Those of `load`, which go with a name or a path; then how and where to solve."""

    scenario: StrPath | None
    candidates: StrPath | Sequence[StrPath]
    loop_diameters_mm: Sequence[float]
    loop_cost: Sequence[float]
    assume: Mapping[str, float] | None
    ignore: str | Sequence[str]
    grow: str
    time_limit: float  # seconds, for the whole question
    solver: str
    workers: int | None
    backend: str  # under MPI, only the rank that ran the study gets an answer; the others get None
    out: (
        StrPath | None
    )  # a results file that keeps every task, and from which a second call resumes


def check(
    instance: Instance | StrPath,
    stress: float | None = None,
    *,
    built: Names = (),
    plan: PlanLike | None = None,
    scenarios: Names = (),
    outages: Names = (),
    **options: Unpack[Options],
) -> CheckAnswer:
    """Does this plan work, in each scenario and under each outage?"""
    keys = {
        "built": _built(built, plan),
        "scenarios": _names(scenarios),
        "outages": _names(outages),
    }
    return cast(CheckAnswer, _asked("check", instance, stress, keys, options))


def capacity(
    instance: Instance | StrPath,
    stress: float | None = None,
    *,
    built: Names = (),
    plan: PlanLike | None = None,
    **options: Unpack[Options],
) -> CapacityAnswer:
    """How much growth does this plan carry? The search starts at `stress`."""
    keys = {"built": _built(built, plan)}
    return cast(CapacityAnswer, _asked("capacity", instance, stress, keys, options))


def stages(
    instance: Instance | StrPath, stress: Iterable[float], **options: Unpack[Options]
) -> StagesAnswer:
    """What to add at each of these levels of growth, never removing anything."""
    return cast(StagesAnswer, _asked("stages", instance, stress, {}, options))


def robust(
    instance: Instance | StrPath,
    stress: float | None = None,
    *,
    scenarios: Names = (),
    outages: Names = (),
    skip_impossible: bool = False,
    **options: Unpack[Options],
) -> RobustAnswer:
    """The cheapest single plan that serves every case."""
    keys: dict[str, Any] = {"scenarios": _names(scenarios), "outages": _names(outages)}
    keys["skip_impossible"] = bool(skip_impossible)
    return cast(RobustAnswer, _asked("robust", instance, stress, keys, options))


def _names(names: Names) -> list[str]:
    return [str(name) for name in ([names] if isinstance(names, str | PathLike) else names)]


def _built(built: Names, plan: PlanLike | None) -> list[str]:
    if plan is None:
        return _names(built)
    if isinstance(plan, str | PathLike):
        return _names(built) + read_plan(Path(plan))
    content = plan.to_dict() if isinstance(plan, Result | Answer) else plan
    return _names(built) + built_in(content, "plan")


def _levels(stress: float | Iterable[float] | None) -> list[float]:
    levels = list(stress) if isinstance(stress, Iterable) else [] if stress is None else [stress]
    if isinstance(stress, str) or not all(isinstance(level, Real) for level in levels):
        raise InputError(f"stress is given in numbers, not as {stress!r}")
    return levels


def _asked(
    kind: str,
    instance: Instance | StrPath,
    stress: float | Iterable[float] | None,
    keys: dict[str, Any],
    options: Options,
) -> Answer | None:
    """At the time limit, or on Ctrl-C, the answer holds what is known so far."""
    from gtnep_hpc.sweeps.jobs.inquiry import Inquiry
    from gtnep_hpc.sweeps.questions.placing import answered
    from gtnep_hpc.sweeps.questions.runners import Watcher

    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"{kind}() got an unexpected keyword argument {name!r}")
    network: dict[str, Any] = {name: value for name, value in options.items() if name in _NETWORK}
    if network and isinstance(instance, Instance):
        raise InputError(
            f"a loaded instance has its options already: give {min(network)} to load()"
        )
    subject = instance if isinstance(instance, Instance) else source_of(instance, **network)
    solver, seconds = options.get("solver", "auto"), options.get("time_limit", DAY)
    settings, out = Settings(solver=solver, time_limit=seconds), options.get("out")
    found = answered(
        lambda: Inquiry(posed(kind, subject, _levels(stress), **keys), settings),
        None if out is None else Path(out),
        options.get("backend", "local"),
        options.get("workers"),
        Watcher(),
    )
    return found[1] if found else None
