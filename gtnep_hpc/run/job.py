"""A job: the tasks and the questions of one run. A solve is a job of one task."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from gtnep_hpc.run.placement import Site, walltime_text

if TYPE_CHECKING:
    from gtnep_hpc.network.elements import Network
    from gtnep_hpc.run.inquiry import Inquiry
    from gtnep_hpc.run.task import Task

_SECONDS_TO_START_AND_END = 600
_LONGEST_WALLTIME_SECONDS = 365 * 86_400


@dataclass(frozen=True)
class Job:
    """The work of one run. `path` and `text` are those of its job file, if it has one."""

    name: str
    tasks: tuple[Task, ...] = ()
    inquiries: tuple[Inquiry, ...] = ()
    site: Site = field(default_factory=Site)
    path: Path = Path()
    text: str = ""

    @property
    def first_network(self) -> Network:
        if self.tasks:
            return self.tasks[0].instance.network
        return self.inquiries[0].question.base

    def with_walltime(self) -> Job:
        """Give a job of questions alone a wall time, unless it has one. Their tasks are not known
        in advance, and they are asked in turn, so their time limits are added up."""
        if self.tasks or self.site.walltime:
            return self
        seconds = sum(inquiry.settings.time_limit for inquiry in self.inquiries)
        seconds = min(seconds + _SECONDS_TO_START_AND_END, _LONGEST_WALLTIME_SECONDS)
        return replace(self, site=replace(self.site, walltime=walltime_text(seconds)))
