"""Checking stored results: each plan against its network, and all results against each other."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from gtnep_hpc.methods.result import OPTIMAL_GAP, relative_gap
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.report.collection import Entry

# Solvers prove bounds only to their own tolerances, about 1e-6 of the objective.
_CONFLICT_MARGIN = 1e-5


def conflicts(entries: Sequence[Entry]) -> list[str]:
    """Where a bound or an "infeasible" contradicts a checked plan for the same network and load."""
    cheapest: dict[tuple[str, float], tuple[float, Entry]] = {}
    for entry in entries:
        cost = entry.result.upper_bound
        if cost is not None and cost < cheapest.get(entry.case, (math.inf,))[0]:
            cheapest[entry.case] = cost, entry
    found = []
    for entry in (entry for entry in entries if entry.case in cheapest):
        (cost, witness), result = cheapest[entry.case], entry.result
        bound = math.inf if result.status == "infeasible" else result.lower_bound or 0.0
        if bound > cost * (1 + _CONFLICT_MARGIN) + 1e-9:
            claim = "is infeasible" if bound == math.inf else f"has the lower bound {bound:.8g}"
            found.append(
                f"{result.label} ({result.solver}) {claim}, but {witness.result.label} "
                f"({witness.result.solver}) has a checked plan that costs {cost:.8g}"
            )
    return found


def faults(entry: Entry) -> Iterator[str]:
    """What is wrong with one task's stored claims."""
    result = entry.full()
    plan, label = result.plan, result.label
    if plan is None:
        if result.upper_bound is not None or result.status in ("optimal", "feasible"):
            yield f"{label}: claims a cost but holds no plan"
        return
    network = entry.network()
    yield from (f"{label}: {violation}" for violation in violations(network, plan))
    cost = cost_of(network, plan.built)
    if result.upper_bound is None or not math.isclose(cost, result.upper_bound, rel_tol=1e-12):
        yield f"{label}: its plan costs {cost:.10g}, not the stored {result.upper_bound}"
    gap = relative_gap(result.lower_bound, result.upper_bound)
    if result.status == "optimal" and (gap is None or gap > OPTIMAL_GAP):
        yield f"{label}: is called optimal, but its gap is open"
