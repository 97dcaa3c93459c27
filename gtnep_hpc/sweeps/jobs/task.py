"""One task: an instance, the settings, and the memory that it may use."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import Result, Settings
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.store.record import Record
from gtnep_hpc.studies.trials import Trial
from gtnep_hpc.sweeps.running.supervisor import Request

_SLOWNESS = {"certify": 1, "misocp": 10, "minlp": 100, "pla": 100}


@dataclass(frozen=True)
class Task:
    instance: Instance
    settings: Settings
    network_hash: str
    memory_bytes: int = 0  # 0: no limit
    trial: Trial | None = None  # a study's tasks share one instance, which each of them varies

    @cached_property
    def key(self) -> str:
        """A hash of all that changes the answer: no path, time limit or share of the machine."""
        s = self.settings
        segments = s.segments if s.method == "pla" else None
        identity = (
            self.network_hash,
            float(self.instance.scale),
            s.method,
            s.solver,
            s.cuts,
            segments,
            # What came after format 1 counts only when it is set, so that old keys stay valid.
            *["as published"] * s.as_published,
            *([self.trial.variant.text] if self.trial else []),
        )
        return hashlib.sha256(repr(identity).encode()).hexdigest()[:24]

    @property
    def effort(self) -> tuple[float, ...]:
        """Orders tasks by how long they are expected to take."""
        size = _SLOWNESS[self.settings.method] * len(self.instance.base.arcs) ** 2
        return self.settings.time_limit, size, self.instance.load_factor

    def record(self) -> Record:
        result = blank_result(self.instance, self.settings)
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
        """A crash that a seed brought about should not repeat, so each attempt has its own."""
        settings = replace(self.settings, seed=(self.settings.seed + attempt - 1) % 10**9)
        variant, starts = (self.trial.variant, self.trial.starts) if self.trial else (None, starts)
        return Request(self.instance, settings, earlier, starts, self.memory_bytes, variant)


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
    )
