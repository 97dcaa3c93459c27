"""The gate through which every plan enters a study.

A trial is solved on a variant of the network, and the checker has accepted its plan there. That
would prove nothing if the variant had lost one of the network's rules. So the plan is checked
again, case by case, against the network as it was read, with all its groups, ties and decisions.
"""

from __future__ import annotations

import math

from gtnep_hpc.methods.result import OPTIMAL_GAP
from gtnep_hpc.network.changes.scenarios import Changes, changed
from gtnep_hpc.network.changes.variant import Case, Variant
from gtnep_hpc.network.checker import Checker
from gtnep_hpc.network.elements import Demand, Network
from gtnep_hpc.network.plan import Plan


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
