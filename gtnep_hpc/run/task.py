"""One task: an instance, the settings, and the memory that it may use."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.options import Settings
from gtnep_hpc.run.supervisor import Request
from gtnep_hpc.store.record import Record
from gtnep_hpc.studies.trials import Trial

_SLOWNESS = {"certify": 1, "misocp": 10, "minlp": 100, "pla": 100}


@dataclass(frozen=True)
class Task:
    instance: Instance
    settings: Settings
    network_hash: str
    memory_bytes: int = 0  # 0: no limit
    trial: Trial | None = None  # a study's tasks share one instance, which each of them varies
    seconds_used: float = 0.0  # of its time limit, before its first attempt
    # Once its search is split: the cores that each of its attempts takes, and for a part its key.
    cores: int = 0
    part: str = ""

    @cached_property
    def key(self) -> str:
        """A hash of all that changes the answer: no path, time limit or share of the machine."""
        if self.part:
            return self.part
        s = self.settings
        segments = s.segments if s.method == "pla" else None
        identity: list[object] = [
            self.network_hash,
            float(self.instance.scale),
            s.method,
            s.solver,
            s.cuts,
            segments,
        ]
        # What came after format 1 counts only when it is set, so that old keys stay valid.
        if s.as_published:
            identity.append("as published")
        if self.trial:
            identity.append(self.trial.variant.text)
        return hashlib.sha256(repr(tuple(identity)).encode()).hexdigest()[:24]

    @property
    def effort(self) -> tuple[float, ...]:
        """A key that sorts tasks by how long they are expected to take."""
        size = _SLOWNESS[self.settings.method] * len(self.instance.base.arcs) ** 2
        return self.settings.time_limit, size, self.instance.load_factor

    def record(self) -> Record:
        """The task's record before its first attempt."""
        result = replace(blank_result(self.instance, self.settings), seconds=self.seconds_used)
        record = Record(self.key, self.network_hash, self.instance.scale, self.settings, result)
        if trial := self.trial:
            result = replace(
                result,
                instance=trial.name,
                stress=trial.stress,
                load_factor=trial.load_factor,
                lower_bound=trial.known_bound,
            )
            return replace(record, result=result, variant=trial.variant.text)
        return record

    def request(self, earlier: Result, attempt: int, starts: tuple[Plan, ...] = ()) -> Request:
        """What the solver's process is asked in this attempt, which goes on from `earlier`.

        A crash that a seed brought about should not repeat, so each attempt has its own.
        """
        seed = (self.settings.seed + attempt - 1) % 10**9
        settings = replace(self.settings, seed=seed, threads=self.cores or self.settings.threads)
        variant, starts = (self.trial.variant, self.trial.starts) if self.trial else (None, starts)
        if self.cores:  # the search before the split has made use of them
            starts = ()
        memory, is_part = self.memory_bytes, bool(self.part)
        return Request(self.instance, settings, earlier, starts, memory, variant, is_part)


def blank_result(instance: Instance, settings: Settings) -> Result:
    return Result(
        instance=instance.name,
        stress=instance.stress,
        load_factor=instance.load_factor,
        method=settings.method,
        solver=settings.solver,
        cuts=settings.cuts,
        status="approximate" if settings.method == "pla" else "unknown",
        timings={"read": instance.read_seconds},
        assumptions=instance.base.assumptions,
        as_published=settings.as_published,
        warnings=instance.base.warnings,
        hydrogen=instance.hydrogen,
    )
