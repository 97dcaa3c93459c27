"""Whether a stored answer says only what its tasks show. The tasks' plans are checked apart."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

from gtnep_hpc.methods.result import OPTIMAL_GAP, Result
from gtnep_hpc.network.changes.variant import Case, Variant
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.store.reader import Snapshot
from gtnep_hpc.studies.answers import case_label
from gtnep_hpc.studies.purchases import clashes, empty_groups, forced_by

Json = dict[str, Any]


class _MissingTaskError(Exception):
    pass


def faults(study: Json, snapshot: Snapshot) -> Iterator[str]:
    label = f"{study.get('question')} of {study.get('name')}"
    try:
        audit = _Audit(study, snapshot)
        checks = {
            "check": audit.check,
            "capacity": audit.capacity,
            "stages": audit.stages,
            "robust": audit.robust,
        }
        yield from (f"{label}: {fault}" for fault in checks[study["question"]]())
    except _MissingTaskError as error:
        yield f"{label}: rests on the task {error}, which the file does not hold for its network"
    except (KeyError, TypeError, ValueError) as error:
        yield f"{label}: its stored answer is damaged ({type(error).__name__}: {error})"


def _identity(case: Case) -> str:
    return json.dumps([case.changes, case.outage], sort_keys=True)


class _Audit:
    def __init__(self, study: Json, snapshot: Snapshot) -> None:
        self._answer, self._hash, self._snapshot = study["answer"], study["network"], snapshot
        self._base = snapshot.base(self._hash)

    def _task(self, key: str | None) -> tuple[Variant, Result]:
        record = self._snapshot.records.get(key or "")
        if record is None or record.network != self._hash or not record.variant:
            raise _MissingTaskError(key)
        return Variant.parse(record.variant), record.result

    def _shows(self, key: str | None, verdict: str, built: list[str] | None) -> bool:
        """Without `built`, the verdict must hold for all purchases."""
        variant, result = self._task(key)
        asked = ((), None) if built is None else (tuple(sorted(built)), ())
        is_shown = result.built is not None if verdict == "works" else result.status == "infeasible"
        return is_shown and (variant.built, variant.offered) == asked

    def _costs(self, built: list[str], cost: float) -> Iterator[str]:
        if not math.isclose(true_cost := cost_of(self._base, built), cost, rel_tol=1e-12):
            yield f"its plan costs {true_cost:.10g}, not the stored {cost}"
        yield from clashes(self._base, built)

    def _verdicts(self, cases: list[Json], built: list[str] | None) -> Iterator[str]:
        for case in (case for case in cases if case["verdict"] != "unknown"):
            outages = [one.outage for one in self._task(case["task"])[0].cases]
            if outages != [case["outage"]] or not self._shows(case["task"], case["verdict"], built):
                label = case_label(case["scenario"], case["outage"])
                yield f"{label}: its task does not show the verdict {case['verdict']!r}"

    def check(self) -> Iterator[str]:
        answer = self._answer
        yield from self._costs(answer["built"], answer["cost"])
        yield from self._verdicts(answer["cases"], answer["built"])
        verdicts = {case["verdict"] for case in answer["cases"]}
        if answer["verdict"] != next(v for v in ("fails", "unknown", "works") if v in verdicts):
            yield f"its cases do not add up to the verdict {answer['verdict']!r}"

    def capacity(self) -> Iterator[str]:
        answer = self._answer
        yield from self._costs(answer["built"], answer["cost"])
        for side, verdict in (("carried", "works"), ("failed", "fails")):
            key, stress = answer[f"{side}_task"], answer[f"{side}_stress"]
            if stress is not None and not (
                self._shows(key, verdict, answer["built"]) and self._task(key)[1].stress == stress
            ):
                yield f"no task shows that it {verdict} at {stress:+g} %"

    def stages(self) -> Iterator[str]:
        before: set[str] = set()
        for stage in self._answer["stages"]:
            at, (variant, own) = f"at {stage['stress']:+g} %", self._task(stage["bound_task"])
            is_free_choice = not (variant.built or variant.free) and variant.offered is None
            proven = math.inf if own.status == "infeasible" else own.lower_bound or 0.0
            claimed = math.inf if stage["status"] == "infeasible" else stage["lower_bound"] or 0.0
            if not is_free_choice or claimed > proven:
                yield f"no task proves the bound {at}"
            if stage["built"] is None:
                continue
            yield from self._costs(stage["built"], stage["cost"])
            used, result = self._task(stage["task"])
            plans = used.split(self._base, Plan(result.built or (), {}, {}))
            serves = result.built is not None and variant.cases[0] in used.cases
            if not serves or set(plans[0].built) != set(stage["built"]):
                yield f"no task shows that the stage {at} works"
            if before | set(stage["added"]) != set(stage["built"]):
                yield f"the stage {at} is not the one before with its additions"
            is_met = stage["cost"] * (1 - OPTIMAL_GAP) <= claimed
            if (self._answer["proven_cheapest"] or stage["status"] == "optimal") and not is_met:
                yield f"the stage {at} is called optimal, but its gap is open"
            before = set(stage["built"])

    def robust(self) -> Iterator[str]:
        answer, built = self._answer, self._answer["built"]
        yield from self._verdicts([c for c in answer["cases"] if c["verdict"] == "fails"], None)
        served = [case for case in answer["cases"] if not case["skipped"]]
        if any(case["skipped"] and case["verdict"] != "fails" for case in answer["cases"]):
            yield "a case is skipped that is not proven impossible"
        if built is not None:
            yield from self._costs(built, answer["upper_bound"])
            yield from (f"group {name} is left empty" for name in empty_groups(self._base, built))
            yield from self._verdicts(served, built)
            if any(case["verdict"] != "works" for case in served):
                yield "its plan is not shown to work in every case"
        elif answer["upper_bound"] is not None or answer["status"] in ("optimal", "feasible"):
            yield "claims a cost but holds no plan"
        is_hopeless = not served or any(case["verdict"] == "fails" for case in served)
        claimed = math.inf if answer["status"] == "infeasible" else answer["lower_bound"] or 0.0
        if not is_hopeless and claimed > self._proven_bound(served) * (1 + 1e-9):
            yield f"no round proves the bound {claimed:.10g}"
        if answer["status"] == "optimal" and claimed < answer["upper_bound"] * (1 - OPTIMAL_GAP):
            yield "is called optimal, but its gap is open"

    def _proven_bound(self, served: list[Json]) -> float:
        """By the rounds that ask only for served cases, and for purchases that these force."""

        def case_of(entry: Json) -> Case:
            return self._task(entry["task"])[0].cases[0]

        known = {_identity(case_of(entry)) for entry in served if entry["task"]}
        critical = (case_of(entry) for entry in self._answer["critical"] if not entry["skipped"])
        forced = {key for case in critical for key in forced_by(self._base, case)}
        bounds = [cost_of(self._base, forced)]
        for key in (entry["task"] for entry in self._answer["rounds"] if entry["task"]):
            variant, result = self._task(key)
            asks_no_more = {*map(_identity, variant.cases)} <= known and {*variant.built} <= forced
            if asks_no_more and variant.offered is None:
                own = math.inf if result.status == "infeasible" else result.lower_bound or 0.0
                bounds.append(own + cost_of(self._base, variant.built))
        return max(bounds)
