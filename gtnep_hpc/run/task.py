"""A task, with its key, its first record, and the request for each attempt at it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.options import Settings
from gtnep_hpc.run.supervisor import SolveRequest
from gtnep_hpc.store import old_formats
from gtnep_hpc.store.record import Record
from gtnep_hpc.studies.tasks import TaskSpec

_SLOWNESS = {"certify": 1, "misocp": 10, "minlp": 100, "pla": 100}


@dataclass(frozen=True)
class Task:
    """One solve that is asked for: an instance, the settings, and the memory that it may use."""

    instance: Instance
    settings: Settings
    network_hash: str
    memory_bytes: int = 0  # 0: no limit
    spec: TaskSpec | None = None  # a study's tasks share one instance, which each of them varies
    seconds_used: float = 0.0  # of its time limit, before its first attempt
    # Once its search is split: the cores that each of its attempts takes, and for a part its key.
    cores: int = 0
    part: str = ""

    @cached_property
    def key(self) -> str:
        """A hash of all that changes the answer: no path, time limit or share of the machine."""
        if self.part:
            return self.part
        settings = self.settings
        segments = settings.segments if settings.method == "pla" else None
        identity: list[object] = [
            self.network_hash,
            float(self.instance.scale),
            settings.method,
            settings.solver,
            settings.cuts,
            segments,
        ]
        variant = self.spec.variant.text if self.spec else ""
        identity += old_formats.later_key_parts(settings, variant)
        return hashlib.sha256(repr(tuple(identity)).encode()).hexdigest()[:24]

    @property
    def effort(self) -> tuple[float, ...]:
        """A key that sorts tasks by how long they are expected to take."""
        size = _SLOWNESS[self.settings.method] * len(self.instance.base.arcs) ** 2
        return self.settings.time_limit, size, self.instance.load_factor

    def record(self) -> Record:
        """The task's record before its first attempt."""
        instance, settings = self.instance, self.settings
        status = "approximate" if settings.method == "pla" else "unknown"
        result = Result(
            instance=instance.name,
            stress=instance.stress,
            load_factor=instance.load_factor,
            method=settings.method,
            solver=settings.solver,
            cuts=settings.cuts,
            status=status,
            seconds=self.seconds_used,
            timings={"read": instance.read_seconds},
            assumptions=instance.base.assumptions,
            as_published=settings.as_published,
            warnings=instance.base.warnings,
            hydrogen=instance.hydrogen,
        )
        record = Record(self.key, self.network_hash, instance.scale, settings, result)
        if not self.spec:
            return record
        result = replace(
            result,
            instance=self.spec.name,
            stress=self.spec.stress,
            load_factor=self.spec.load_factor,
            lower_bound=self.spec.known_bound,
        )
        return replace(record, result=result, variant=self.spec.variant.text)

    def request(self, earlier: Result, attempt: int, starts: tuple[Plan, ...] = ()) -> SolveRequest:
        """The solver's input for the attempt of this number, which goes on from `earlier`.

        A crash that a seed brought about should not repeat, so each attempt has its own.
        """
        seed = (self.settings.seed + attempt - 1) % 10**9
        settings = replace(self.settings, seed=seed, threads=self.cores or self.settings.threads)
        variant = None
        if self.spec:
            variant = self.spec.variant
            starts = self.spec.starts
        if self.cores and not earlier.is_of_some_districts:  # the search before has used them
            starts = ()
        return SolveRequest(
            self.instance,
            settings,
            earlier,
            starts=starts,
            memory_bytes=self.memory_bytes,
            variant=variant,
            is_part=bool(self.part),
            may_hand_out=not self.cores,
        )
