"""The tasks that a study asks for, their results, and the check that each of their plans must pass.

A task is solved on a variant of the network, and the checker has accepted its plan there. That
would prove nothing if the variant had lost one of the network's rules. So the plan is checked
again, case by case, against the network as it was read, with all its groups, ties and decisions.

A *batch* is a task that checks one plan in many cases, each by one simulation and one check. A case
`works` if the checker accepts the simulated operating point, and `fails` if the simulator proves
that there is none. Any other case is left to a task of its own. A batch's result holds its verdicts
and no operating points, which for a national network would fill gigabytes. A simulation does not
depend on the cases before it, so each can be had again. Only a batch of one case holds its point,
which saves the study from preparing a simulator just to show it.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

from gtnep_hpc.methods.bounds import Bounds
from gtnep_hpc.methods.result import Result, ran_out
from gtnep_hpc.network.checker import Checker
from gtnep_hpc.network.elements import Demand, Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, Changes, Variant, changed
from gtnep_hpc.studies.answers import Answer, CaseAnswer

if TYPE_CHECKING:
    from gtnep_hpc.store.record import Record

SIMULATED = "simulated"  # the status of a batch that is done
_ARCS_A_BATCH = 1_000_000  # cases times arcs: some seconds of work
_SMALLEST, _LARGEST = 32, 500
_FEWEST_BATCHES = 16  # so that a few workers end together
Findings = dict[str, Any]  # the fields of a `CaseAnswer` that a simulation gives


@dataclass(frozen=True)
class TaskSpec:
    """A task that a study asks for: a variant of its network to solve, with the task's labels."""

    name: str
    stress: float
    load_factor: float
    variant: Variant = field(repr=False)
    seconds: float  # in all, with earlier attempts
    starts: tuple[Plan, ...] = field(default=(), repr=False)  # one for each case, or none
    known_bound: float | None = None


@dataclass(frozen=True)
class TaskResult:
    """The result of a study's task. The runner fills in three fields, and the study the rest."""

    spec: TaskSpec
    task: str  # its key
    result: Result
    plans: Sequence[Plan] = ()  # one for each case, in the base network's names; or none
    violations: Sequence[str] = ()  # why the result's plan does not count

    @property
    def is_infeasible(self) -> bool:
        return self.result.status == "infeasible"

    @property
    def is_decided(self) -> bool:
        """Whether it has a plan, or a proof that there is none."""
        return self.result.built is not None or self.is_infeasible

    @property
    def ran_out(self) -> bool:
        return ran_out(self.result.seconds, self.spec.seconds)

    @property
    def proven(self) -> Bounds:
        """The lower bound alone. A plan counts only through `plans`, once it has been checked."""
        return Bounds.reported(self.result.status, self.result.lower_bound)

    @property
    def message(self) -> str:
        if self.violations:
            return f"Its plan does not hold in the network as it was read: {self.violations[0]}."
        return self.result.message


class StudyRunner(Protocol):
    """The service that solves a study's tasks and keeps its answer."""

    def run(self, title: str, specs: Sequence[TaskSpec], deadline: float, /) -> list[TaskResult]:
        """Solves the tasks until the monotonic clock's deadline, and gives what is then known of
        each, in their order."""

    def is_stopped(self) -> bool:
        """Whether the user or the cluster has asked the study to end."""

    def keep(self, answer: Answer, is_final: bool) -> None:
        """Stores the answer as it stands."""


class CaseChecker:
    """The checker of plans in the cases of one base network, through which every plan enters a
    study. It keeps the latest scenario prepared."""

    def __init__(self, base: Network) -> None:
        self._base = base
        self._changes: Changes | None = None
        self._checker: Checker | None = None
        self._least_pa: list[tuple[str, float]] = []  # for each junction that has a demand

    def network(self, case: Case) -> Network:
        """The base network under the case's scenario, with all its arcs and candidates."""
        return self.of(case).network

    def violations(self, case: Case, plan: Plan) -> list[str]:
        """The laws and rules that a plan in the base network's names breaks in this case."""
        return self.of(case).violations(plan, case.out, case.isolable)

    def checked_plans(self, variant: Variant, plan: Plan) -> tuple[list[Plan], list[str]]:
        """A variant's plan as one plan for each of its cases; or else none, and the violations."""
        plans = variant.split(self._base, plan)
        for case, case_plan in zip(variant.cases, plans, strict=True):
            violations = self.violations(case, case_plan)
            if violations:
                return [], violations
        return plans, []

    def margin_pa(self, case: Case, plan: Plan) -> float | None:
        """The least that any demand has above its least pressure; None if there is no demand."""
        self.of(case)
        pressures = plan.pressure_pa
        margin = min((pressures[at] - least for at, least in self._least_pa), default=math.inf)
        if margin == math.inf:
            return None
        return max(margin, 0.0)

    def of(self, case: Case) -> Checker:
        """The checker of the case's scenario."""
        is_known = case.changes is self._changes or case.changes == self._changes
        if self._checker is None or not is_known:
            network = changed(self._base, case.changes)
            self._checker = Checker(network, like=self._checker)
            self._changes = case.changes
            served = {load.junction for load in network.loads if isinstance(load, Demand)}
            self._least_pa = [
                (j.id, j.pressure_min_pa) for j in network.junctions if j.id in served
            ]
        return self._checker


def first_point(record: Record, base: Network) -> tuple[Case, Plan] | None:
    """A stored task's first case, and its operating point in the base network's names."""
    variant = Variant.parse(record.variant)
    plan = record.result.plan
    if plan is None:
        return None
    return variant.cases[0], variant.split(base, plan)[0]


def unmet_rule_reason(rule: str) -> str:
    """Why purchases that break one of `Variant.unmet_rules` have no operating point."""
    return f"The network's rules allow no such plan: {rule}."


def batch_size(base: Network, cases: int) -> int:
    """The number of cases in a batch. It depends on the question alone, so that a resumed study
    asks for the same tasks."""
    size = min(_ARCS_A_BATCH // max(len(base.arcs), 1), math.ceil(cases / _FEWEST_BATCHES))
    return min(max(size, _SMALLEST), _LARGEST)


def case_key(batch_key: str, number: int) -> str:
    """The key that stands for the task of a case that a batch decided."""
    return f"{batch_key}/{number}"


def findings_in(result: Result) -> list[Findings]:
    """The findings on the cases that the batch has reached, in their order."""
    findings: list[Findings] = json.loads(result.learned or "[]")
    return findings


def with_point(findings: Findings, plan: Plan | None, base: Network) -> Findings:
    """The findings with this operating point, as lists in the order of the network."""
    if plan is None:
        return findings
    pressures = [plan.pressure_pa[junction.id] for junction in base.junctions]
    return findings | {"point": (pressures, [plan.flow_kg_s[arc.key] for arc in base.arcs])}


def point_in(findings: Findings, base: Network, built: Sequence[str]) -> Plan | None:
    """The inverse of `with_point`."""
    if "point" not in findings:
        return None
    pressures, flows = findings["point"]
    return Plan(
        tuple(built),
        {junction.id: pa for junction, pa in zip(base.junctions, pressures, strict=True)},
        {arc.key: flow for arc, flow in zip(base.arcs, flows, strict=True)},
    )


def with_findings(blank: CaseAnswer, findings: Findings) -> CaseAnswer:
    answer = replace(blank, **{name: value for name, value in findings.items() if name != "point"})
    return replace(answer, limiting=tuple(answer.limiting))
