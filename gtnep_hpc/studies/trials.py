"""What a study asks of whoever runs its trials, and what it gets back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from gtnep_hpc.methods.result import Result, ran_out
from gtnep_hpc.network.changes.variant import Case, Variant
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.studies.answers import Answer

if TYPE_CHECKING:
    from gtnep_hpc.store.record import Record


@dataclass(frozen=True)
class Trial:
    """A variant of the study's network to solve, with the labels of its task."""

    name: str
    stress: float
    load_factor: float
    variant: Variant = field(repr=False)
    seconds: float  # in all, with earlier attempts
    starts: tuple[Plan, ...] = field(default=(), repr=False)  # one for each case, or none
    known_bound: float | None = None


@dataclass(frozen=True)
class TrialResult:
    """A runner fills in the first three fields, and the study's judge the last two."""

    trial: Trial
    task: str  # its key
    result: Result
    plans: Sequence[Plan] = ()  # one for each case, in the base network's names; or none
    violations: Sequence[str] = ()  # why the result's plan does not count

    @property
    def is_decided(self) -> bool:
        """Whether it has a plan, or a proof that there is none."""
        return self.result.built is not None or self.result.status == "infeasible"

    @property
    def ran_out(self) -> bool:
        return ran_out(self.result.seconds, self.trial.seconds)

    @property
    def message(self) -> str:
        if self.violations:
            return f"Its plan does not hold in the network as it was read: {self.violations[0]}."
        return self.result.message


def first_point(record: Record, base: Network) -> tuple[Case, Plan] | None:
    """A stored trial's first case, and its operating point in the base network's names."""
    variant, plan = Variant.parse(record.variant), record.result.plan
    return (variant.cases[0], variant.split(base, plan)[0]) if plan else None


class Runner(Protocol):
    def run(self, title: str, trials: Sequence[Trial], deadline: float) -> list[TrialResult]:
        """Solves the trials until the monotonic clock's deadline, and gives what is then known of
        each, in their order."""

    def is_stopped(self) -> bool:
        """Whether the user or the cluster has asked the study to end."""

    def keep(self, answer: Answer, is_final: bool) -> None:
        """Stores the answer as it stands."""
