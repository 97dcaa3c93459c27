"""One task: an instance, the settings, and the memory that it may use."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import Result, Settings
from gtnep_hpc.store.record import Record

_SLOWNESS = {"certify": 1, "misocp": 10, "minlp": 100, "pla": 100}


@dataclass(frozen=True)
class Task:
    instance: Instance
    settings: Settings
    network_hash: str
    memory_bytes: int = 0  # 0: no limit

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
        )
        return hashlib.sha256(repr(identity).encode()).hexdigest()[:24]

    @property
    def effort(self) -> tuple[float, ...]:
        """Orders tasks by how long they are expected to take."""
        size = _SLOWNESS[self.settings.method] * len(self.instance.base.arcs) ** 2
        return self.settings.time_limit, size, self.instance.load_factor

    def record(self) -> Record:
        result = blank_result(self.instance, self.settings)
        return Record(self.key, self.network_hash, self.instance.scale, self.settings, result)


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
