"""What a study asks of whoever runs its trials, and what it gets back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from gtnep_hpc.methods.result import OPTIMAL_GAP, Result, ran_out
from gtnep_hpc.network.checker import Checker
from gtnep_hpc.network.elements import Demand, Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, Changes, Variant, changed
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


# MERGED studies.judge
# The gate through which every plan enters a study.
#
# A trial is solved on a variant of the network, and the checker has accepted its plan there. That
# would prove nothing if the variant had lost one of the network's rules. So the plan is checked
# again, case by case, against the network as it was read, with all its groups, ties and decisions.


def is_below(cost: float, bound: float) -> bool:
    """Whether a plan's cost contradicts a lower bound, by more than the solvers' tolerances."""
    return bound > cost * (1 + OPTIMAL_GAP) + 1e-9


def unmet_rule_reason(rule: str) -> str:
    """Why purchases that break one of `Variant.unmet_rules` have no operating point."""
    return f"The network's rules allow no such plan: {rule}."


class Judge:
    """Checks plans in the cases of one base network. It keeps the latest scenario prepared."""

    def __init__(self, base: Network) -> None:
        self._base = base
        self._changes: Changes | None = None
        self._checker: Checker | None = None
        self._least_pa: list[tuple[str, float]] = []  # for each junction that has a demand

    def network(self, case: Case) -> Network:
        """The base network under the case's scenario, with all its arcs and candidates."""
        return self._prepared(case).network

    def violations(self, case: Case, plan: Plan) -> list[str]:
        """The laws and rules that a plan in the base network's names breaks in this case."""
        return self._prepared(case).violations(plan, case.out, case.isolable)

    def admitted(self, variant: Variant, plan: Plan) -> tuple[list[Plan], list[str]]:
        """A variant's plan as one plan for each of its cases; or else none, and the violations."""
        plans = variant.split(self._base, plan)
        for case, one in zip(variant.cases, plans, strict=True):
            if broken := self.violations(case, one):
                return [], broken
        return plans, []

    def margin_pa(self, case: Case, plan: Plan) -> float | None:
        """The least that any demand has above its least pressure; None if there is no demand."""
        self._prepared(case)
        pressures = plan.pressure_pa
        margin = min((pressures[at] - least for at, least in self._least_pa), default=math.inf)
        return max(margin, 0.0) if margin < math.inf else None

    def _prepared(self, case: Case) -> Checker:
        is_known = case.changes is self._changes or case.changes == self._changes
        if self._checker is None or not is_known:
            network = changed(self._base, case.changes)
            self._changes, self._checker = case.changes, Checker(network, like=self._checker)
            served = {load.junction for load in network.loads if isinstance(load, Demand)}
            self._least_pa = [
                (j.id, j.pressure_min_pa) for j in network.junctions if j.id in served
            ]
        return self._checker
