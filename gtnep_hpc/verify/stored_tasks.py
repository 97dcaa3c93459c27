"""Checks stored tasks: each plan against its network, and all results against each other."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from gtnep_hpc.errors import listed
from gtnep_hpc.methods.bounds import OPTIMAL_GAP, Bounds
from gtnep_hpc.network.checker import TOLERANCE
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import cost_of
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.physics.plan_warnings import without_figures
from gtnep_hpc.store.collection import CaseKey, StoredRecord, answers, not_superseded

_MOST_WARNINGS = 20


# One task by itself. A study's answer states its cost and bounds alike, and shares these checks.


def faults(stored: StoredRecord) -> Iterator[str]:
    """What is wrong with one task's stored claims."""
    return (f"{stored.result.label}: {fault}" for fault in _faults(stored))


def _faults(stored: StoredRecord) -> Iterator[str]:
    result = stored.full()
    plan = result.plan
    if plan is None:
        yield from faults_without_plan(result.status, result.upper_bound)
        return
    checker = stored.snapshot.checker(stored.record)
    network = checker.network
    yield from checker.violations(plan)
    if stored.is_of_a_study:
        for rule in Variant.parse(stored.record.variant).unmet_rules(stored.base()):
            yield f"its plan is not legal: {rule}"
    yield from cost_faults(network, plan.built, result.upper_bound)
    is_refuted = refutes(cost_of(network, plan.built), stored)
    yield from bound_faults(result.status, Bounds.of(result), is_refuted)


def faults_without_plan(status: str, stated_cost: float | None) -> Iterator[str]:
    if stated_cost is not None or status in ("optimal", "feasible"):
        yield "claims a cost but holds no plan"


def cost_faults(network: Network, built: Sequence[str], stated_cost: float | None) -> Iterator[str]:
    cost = cost_of(network, built)
    if stated_cost is None or not math.isclose(cost, stated_cost, rel_tol=1e-12):
        yield f"its plan costs {cost:.10g}, not the stored {stated_cost}"


def bound_faults(status: str, stated: Bounds, is_refuted: bool) -> Iterator[str]:
    """The status must fit the `stated` bounds, and the plan must not refute the proven bound."""
    if is_refuted:
        yield "its plan costs less than its own proven bound"
    if status == "optimal" and not stated.is_closed:
        yield "is called optimal, but its gap is open"


# Tasks against each other


@dataclass(frozen=True)
class Refutation:
    """A task whose claim another's checked plan contradicts."""

    refuted: StoredRecord
    witness: StoredRecord
    is_conflict: bool  # False: the claim assumed a cap on flow, and the plan exceeds it

    def __str__(self) -> str:
        result = self.refuted.result
        other = self.witness.result
        claim = "is infeasible"
        if result.status != "infeasible":
            claim = f"has the lower bound {result.lower_bound:.8g}"
        return (
            f"{result.label} ({result.solver}) {claim}, but {other.label} "
            f"({other.solver}) has a checked plan that costs {other.upper_bound:.8g}"
        )


def conflicts(records: Sequence[StoredRecord]) -> list[str]:
    """Where a proof contradicts a checked plan for the same network and load."""
    return [str(found) for found in refutations(records) if found.is_conflict]


def refutations(records: Sequence[StoredRecord]) -> Iterator[Refutation]:
    """The claims that a checked plan contradicts. Only tasks on the very same network are
    compared, so never those for different shares of hydrogen."""
    current = not_superseded(records)
    plans: dict[CaseKey, list[tuple[float, StoredRecord]]] = {}
    for stored in current:
        if stored.checked_cost is not None:
            plans.setdefault(stored.case, []).append((stored.checked_cost, stored))
    for stored in current:
        cheapest_first = sorted(plans.get(stored.case, ()), key=lambda plan: plan[0])
        witnesses = [other for cost, other in cheapest_first if refutes(cost, stored)]
        if witnesses:
            yield _refutation(stored, witnesses)


def refutes(cost: float, stored: StoredRecord) -> bool:
    """Whether a checked plan at this cost contradicts the task's bound, or its "infeasible"."""
    return Bounds.of(stored.standing).with_cost(cost).is_in_conflict


def _refutation(stored: StoredRecord, witnesses: Sequence[StoredRecord]) -> Refutation:
    """A conflict with the first witness that the claim covers, if it covers any."""
    for witness in witnesses:
        if not (stored.rests_on_flow_cap and _exceeds_flow_cap(witness)):
            return Refutation(stored, witness, is_conflict=True)
    return Refutation(stored, witnesses[0], is_conflict=False)


def _exceeds_flow_cap(stored: StoredRecord) -> bool:
    flows = stored.full().flow_kg_s or {}
    greatest = max(map(abs, flows.values()), default=0.0)
    return greatest > stored.network().throughput_kg_s * (1 + TOLERANCE)


# Second proofs


def claims(records: Sequence[StoredRecord]) -> list[StoredRecord]:
    """The tasks that rest on a solver's proof: of a bound above 0, or that there is no plan."""
    return [stored for stored in not_superseded(records) if _least_cost(stored) > 0]


def unconfirmed(records: Sequence[StoredRecord], proofs: Sequence[StoredRecord]) -> list[str]:
    """A line for each claim that the second `proofs` have not reached.

    Two searches of one optimum may stop at bounds that differ by the gap that counts as closed.
    """
    proof_of = {proof.case: proof for proof in proofs}
    lines = []
    for stored in claims(records):
        claimed = _least_cost(stored)
        reached = seconds = 0.0
        if proof := proof_of.get(stored.case):
            reached = _least_cost(proof)
            seconds = proof.result.seconds
        if reached < claimed * (1 - 2 * OPTIMAL_GAP):
            claim = f"{claimed:.8g}" if claimed < math.inf else "infeasible"
            lines.append(f"{stored.result.label}: {claim}; {reached:.8g} after {seconds:.0f} s")
    return lines


def _least_cost(stored: StoredRecord) -> float:
    return Bounds.of(stored.standing).least_cost


# What a reader should know, although nothing is at fault


def warnings(records: Sequence[StoredRecord], of_studies: Iterable[str] = ()) -> list[str]:
    """Each distinct warning once, with the tasks that it is about."""
    about: dict[str, list[StoredRecord]] = {}
    for stored in answers(records):
        for text in map(without_figures, stored.warnings):
            about.setdefault(text, []).append(stored)
    found = []
    for text, tasks in list(about.items())[:_MOST_WARNINGS]:
        subjects = dict.fromkeys(_subject(stored, text) for stored in tasks)
        found.append(f"{listed(subjects, 3)}: {text}")
    if len(about) > _MOST_WARNINGS:
        found.append(f"There are {len(about) - _MOST_WARNINGS} more; --format json has them all.")
    return found + [text for text in dict.fromkeys(of_studies) if text not in about]


def _subject(stored: StoredRecord, warning: str) -> str:
    """The instance if the warning is about its input, and otherwise the task."""
    if warning in stored.outline().warnings:
        return stored.result.instance
    return stored.result.label


def remarks(records: Sequence[StoredRecord]) -> dict[str, list[str]]:
    """The stored answers that do not count although nothing is at fault, under their headings."""
    superseded = [
        f"{stored.result.label}: was {stored.result.status} (--task {stored.record.key[:8]})"
        for stored in records
        if stored.superseded
    ]
    capped = [str(found) for found in refutations(records) if not found.is_conflict]
    by_heading = {
        "Superseded, as the input is now read differently or was solved again": superseded,
        "No proof, as it assumes that no gas recirculates": capped,
    }
    return {heading: items for heading, items in by_heading.items() if items}
