"""Checking stored results: each plan against its network, and all results against each other."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.result import OPTIMAL_GAP, relative_gap
from gtnep_hpc.network.checker import TOLERANCE, violations
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.physics.cautions import in_general
from gtnep_hpc.store.collection import Case, StoredRecord, answers

# Solvers prove bounds only to their own tolerances, about 1e-6 of the objective.
_CONFLICT_MARGIN = 1e-5
_MOST_WARNINGS = 20


def refutes(cost: float, entry: StoredRecord) -> bool:
    """Whether a checked plan at this cost contradicts the task's bound, or its "infeasible"."""
    result = entry.standing
    bound = math.inf if result.status == "infeasible" else result.lower_bound or 0.0
    return bound > cost * (1 + _CONFLICT_MARGIN) + 1e-9


def conflicts(entries: Sequence[StoredRecord]) -> list[str]:
    """Where a proof contradicts a checked plan for the same network and load."""
    return [str(found) for found in refutations(entries) if found.is_conflict]


def warnings(entries: Sequence[StoredRecord], of_studies: Iterable[str] = ()) -> list[str]:
    """Each distinct warning once, with the tasks that it is about."""
    about: dict[str, list[StoredRecord]] = {}
    for entry in answers(entries):
        for text in map(in_general, entry.warnings):
            about.setdefault(text, []).append(entry)
    found = []
    for text, tasks in list(about.items())[:_MOST_WARNINGS]:
        names = [*dict.fromkeys(_subject(entry, text) for entry in tasks)]
        found.append(f"{listed(names, 3)}: {text}")
    if len(about) > _MOST_WARNINGS:
        found.append(f"There are {len(about) - _MOST_WARNINGS} more; --format json has them all.")
    return found + [text for text in dict.fromkeys(of_studies) if text not in about]


def _subject(entry: StoredRecord, warning: str) -> str:
    is_of_input = warning in entry.snapshot.base(entry.record.network).warnings
    return entry.result.instance if is_of_input else entry.result.label


def remarks(entries: Sequence[StoredRecord]) -> dict[str, list[str]]:
    """The stored answers that do not count although nothing is at fault, under their headings."""
    found = {
        "Superseded, as the input is now read differently or was solved again": [
            f"{e.result.label}: was {e.result.status} (--task {e.record.key[:8]})"
            for e in entries
            if e.superseded
        ],
        "No proof, as it assumes that no gas recirculates": [
            str(found) for found in refutations(entries) if not found.is_conflict
        ],
    }
    return {heading: items for heading, items in found.items() if items}


@dataclass(frozen=True)
class Refutation:
    """A task whose claim another's checked plan contradicts."""

    entry: StoredRecord
    witness: StoredRecord
    is_conflict: bool  # False: the claim assumed a cap on flow, and the plan exceeds it

    def __str__(self) -> str:
        result, other = self.entry.result, self.witness.result
        claim = "is infeasible"
        if result.status != "infeasible":
            claim = f"has the lower bound {result.lower_bound:.8g}"
        return (
            f"{result.label} ({result.solver}) {claim}, but {other.label} "
            f"({other.solver}) has a checked plan that costs {other.upper_bound:.8g}"
        )


def refutations(entries: Sequence[StoredRecord]) -> Iterator[Refutation]:
    """The claims that a checked plan contradicts. Only tasks on the very same network are
    compared, so never those for different shares of hydrogen."""
    current = [entry for entry in entries if not entry.superseded]
    plans: dict[Case, list[tuple[float, StoredRecord]]] = {}
    for entry in current:
        if entry.checked_cost is not None:
            plans.setdefault(entry.case, []).append((entry.checked_cost, entry))
    for entry in current:
        cheapest_first = sorted(plans.get(entry.case, ()), key=lambda plan: plan[0])
        if witnesses := [other for cost, other in cheapest_first if refutes(cost, entry)]:
            binding = [w for w in witnesses if not (entry.rests_on_flow_cap and _exceeds_cap(w))]
            yield Refutation(entry, (binding or witnesses)[0], is_conflict=bool(binding))


def _exceeds_cap(entry: StoredRecord) -> bool:
    flows = (entry.full().flow_kg_s or {}).values()
    return max(map(abs, flows), default=0.0) > entry.network().throughput_kg_s * (1 + TOLERANCE)


def faults(entry: StoredRecord) -> Iterator[str]:
    """What is wrong with one task's stored claims."""
    result = entry.full()
    plan, label = result.plan, result.label
    if plan is None:
        if result.upper_bound is not None or result.status in ("optimal", "feasible"):
            yield f"{label}: claims a cost but holds no plan"
        return
    network = entry.network()
    yield from (f"{label}: {violation}" for violation in violations(network, plan))
    if entry.is_of_a_study:
        base = entry.snapshot.base(entry.record.network)
        rules = Variant.parse(entry.record.variant).unmet_rules(base)
        yield from (f"{label}: its plan is not legal: {rule}" for rule in rules)
    cost = cost_of(network, plan.built)
    if result.upper_bound is None or not math.isclose(cost, result.upper_bound, rel_tol=1e-12):
        yield f"{label}: its plan costs {cost:.10g}, not the stored {result.upper_bound}"
    gap = relative_gap(result.lower_bound, result.upper_bound)
    if refutes(cost, entry):
        yield f"{label}: its plan costs less than its own proven bound"
    if result.status == "optimal" and (gap is None or gap > OPTIMAL_GAP):
        yield f"{label}: is called optimal, but its gap is open"


# MERGED report.second_proofs
# Which stored bounds there are to prove again, and which of them a second proof has reached.


def claims(entries: Sequence[StoredRecord]) -> list[StoredRecord]:
    """The tasks that rest on a solver's proof: of a bound above 0, or that there is no plan."""
    return [entry for entry in entries if not entry.superseded and _bound(entry) > 0]


def unconfirmed(entries: Sequence[StoredRecord], again: Sequence[StoredRecord]) -> list[str]:
    """A line for each claim that the tasks in `again` have not reached.

    Two searches of one optimum may stop at bounds that differ by the gap that counts as closed.
    """
    second, lines = {entry.case: entry for entry in again}, []
    for entry in claims(entries):
        proof = second.get(entry.case)
        reached = _bound(proof) if proof else 0.0
        if reached < _bound(entry) * (1 - 2 * OPTIMAL_GAP):
            claim = f"{_bound(entry):.8g}" if _bound(entry) < math.inf else "infeasible"
            seconds = proof.result.seconds if proof else 0.0
            lines.append(f"{entry.result.label}: {claim}; {reached:.8g} after {seconds:.0f} s")
    return lines


def _bound(entry: StoredRecord) -> float:
    result = entry.standing
    return math.inf if result.status == "infeasible" else result.lower_bound or 0.0
