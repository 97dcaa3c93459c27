"""Whether a stored answer says only what its tasks show.

Every plan that an answer rests on goes before the judge again, so it must hold in the network as it
was read. Every bound and every `fails` must be that of a task which asked no more than the answer
claims. A case that a batch decided is simulated again.
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from gtnep_hpc.methods.result import OPTIMAL_GAP, Result
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.studies.answers import case_label
from gtnep_hpc.studies.batches import findings_in
from gtnep_hpc.studies.decisions import forced_by
from gtnep_hpc.studies.trials import Judge, is_below

# MERGED studies.stored
# The tasks of a stored study, including the cases that its batches decided.


if TYPE_CHECKING:
    from gtnep_hpc.studies.simulating import BatchSimulator


class _Prepared(NamedTuple):
    variants: dict[str, Variant]  # by task
    batches: dict[tuple[str, tuple[str, ...]], BatchSimulator]  # by network and purchases


_prepared: WeakKeyDictionary[Snapshot, _Prepared] = WeakKeyDictionary()


def task_record(snapshot: Snapshot, key: str) -> Record:
    """A task's full record. Raises KeyError if the file holds no such task.

    A case of a batch is simulated again, and gets the record that a task of its own would have.
    """
    if key in snapshot.records:
        return snapshot.full(key)
    case = BatchCase(snapshot, key)
    record, variant = snapshot.full(case.batch_key), case.variant
    result = replace(record.result, status="unknown", message="", learned="")
    if plan := case.point():
        base = snapshot.base(record.network)
        own = variant.joined(base, variant.applied(base), [plan])
        result = replace(result, status="optimal", lower_bound=0.0, upper_bound=0.0, gap=0.0)
        result = replace(result, built=(), pressure_pa=own.pressure_pa, flow_kg_s=own.flow_kg_s)
    elif case.fails():
        reason = findings_in(record.result)[case.number].get("reason", "")
        result = replace(result, status="infeasible", message=reason)
    return replace(record, key=key, result=result, variant=variant.text)


class BatchCase:
    """One case of a stored batch, by the key that `case_key` gave it."""

    def __init__(self, snapshot: Snapshot, key: str) -> None:
        self.batch_key, _, number = key.partition("/")
        whole, self._batch = _stored_batch(snapshot, self.batch_key)
        if not (number.isdecimal() and int(number) < len(whole.cases)):
            raise KeyError(key)
        self.number = int(number)
        self._case = whole.cases[self.number]
        self.variant = Variant((self._case,), whole.built, offered=())

    def point(self) -> Plan | None:
        """Its operating point in the base network's names, if the judge accepts it."""
        return self._batch.point(self._case)

    def fails(self) -> bool:
        """Whether a simulation proves that it has no operating point."""
        return self._batch.fails(self._case)


def _stored_batch(snapshot: Snapshot, key: str) -> tuple[Variant, BatchSimulator]:
    """Batches of one plan on one network share their simulator."""
    from gtnep_hpc.studies.simulating import BatchSimulator

    record, known = snapshot.records[key], _prepared.setdefault(snapshot, _Prepared({}, {}))
    if key not in known.variants:
        if not (record.variant and (parsed := Variant.parse(record.variant)).apart):
            raise KeyError(key)
        known.variants[key] = parsed
    variant = known.variants[key]
    plan = record.network, variant.built
    if plan not in known.batches:
        known.batches[plan] = BatchSimulator(snapshot.base(record.network), variant)
    return variant, known.batches[plan]


Json = dict[str, Any]


class _MissingTaskError(Exception):
    pass


def faults(study: Json, snapshot: Snapshot) -> Iterator[str]:
    """What is wrong with one of the snapshot's stored studies."""
    label = f"{study.get('question')} of {study.get('name')}"
    try:
        audit = _Audit(study["network"], snapshot)
        checks = {
            "check": audit.check,
            "capacity": audit.capacity,
            "stages": audit.stages,
            "robust": audit.robust,
            "alternatives": audit.alternatives,
        }
        yield from (f"{label}: {fault}" for fault in checks[study["question"]](study["answer"]))
    except _MissingTaskError as error:
        yield f"{label}: rests on the task {error}, which the file does not hold for its network"
    except (KeyError, TypeError, ValueError) as error:
        yield f"{label}: its stored answer is damaged ({type(error).__name__}: {error})"


def refuted_tasks(snapshot: Snapshot, network_hash: str) -> list[Record]:
    """The stored tasks whose plans break a rule that an earlier release's variants lost."""
    records = [r for r in snapshot.records.values() if r.network == network_hash and r.variant]
    if not records:
        return []
    base = snapshot.base(network_hash)
    candidates = {arc.key for arc in base.candidates}
    has_required_group = any(all(options) for options in base.group_options.values())
    if not (has_required_group or any(setting.arc in candidates for setting in base.settings)):
        return []
    return [r for r in records if r.result.built is not None and _is_refuted(snapshot, r)]


def _is_refuted(snapshot: Snapshot, record: Record) -> bool:
    if Variant.parse(record.variant).unmet_rules(snapshot.base(record.network)):
        return True
    plan = snapshot.full(record.key).result.plan
    return plan is None or bool(violations(snapshot.network(record), plan))


def _identity(case: Case) -> str:
    return json.dumps([case.changes, case.outage, case.meaning], sort_keys=True)


def _bound(status: str, lower_bound: float | None) -> float:
    return math.inf if status == "infeasible" else lower_bound or 0.0


class _Audit:
    def __init__(self, network_hash: str, snapshot: Snapshot) -> None:
        self._hash, self._snapshot = network_hash, snapshot
        self._base = snapshot.base(network_hash)
        self._judge = Judge(self._base)

    def _task(self, key: str | None) -> tuple[Variant, Result]:
        record = self._snapshot.records.get((key or "").partition("/")[0])
        if record is None or record.network != self._hash or not record.variant:
            raise _MissingTaskError(key)
        if key and key != record.key:
            return BatchCase(self._snapshot, key).variant, record.result
        return Variant.parse(record.variant), record.result

    def _doubt_of_works(self, key: str, built: Sequence[str]) -> str | None:
        """None if the task holds operating points that are legal with exactly these purchases.
        Otherwise the law that they break, as the end of a sentence, or nothing."""
        variant, result = self._task(key)
        if key not in self._snapshot.records:
            is_shown = set(variant.built) == set(built) and BatchCase(self._snapshot, key).point()
            return None if is_shown else ""
        plan = None if result.built is None else self._snapshot.full(key).result.plan
        plans, broken = self._judge.admitted(variant, plan) if plan else ([], [])
        if plans and set(plans[0].built) == set(built):
            return None
        return f": {broken[0]}" if broken else ""

    def _shows_failure(self, key: str, built: Sequence[str]) -> bool:
        variant, result = self._task(key)
        is_of_plan = variant.offered == () and set(variant.built) == set(built)
        if key not in self._snapshot.records:
            return is_of_plan and BatchCase(self._snapshot, key).fails()
        return is_of_plan and len(variant.cases) == 1 and result.status == "infeasible"

    def _asks_no_more(
        self, variant: Variant, forced: Collection[str] = (), without: Collection[str] = ()
    ) -> bool:
        """Whether the variant allows every plan that has the `forced` and lacks the `without`."""
        fair = Variant.of(self._base, variant.cases, variant.built, without=without)
        is_open = variant.offered is None and set(variant.without) <= set(fair.without)
        return is_open and set(variant.built) <= set(forced)

    def _costs(self, built: Sequence[str], cost: float) -> Iterator[str]:
        if not math.isclose(true_cost := cost_of(self._base, built), cost, rel_tol=1e-12):
            yield f"its plan costs {true_cost:.10g}, not the stored {cost}"

    def _verdicts(self, cases: list[Json], built: Sequence[str]) -> Iterator[str]:
        for case in (case for case in cases if case["verdict"] != "unknown"):
            key, doubt = case["task"], None
            if case["outage"] not in [one.outage for one in self._task(key)[0].cases]:
                doubt = ""
            elif case["verdict"] == "works":
                doubt = self._doubt_of_works(key, built)
            elif not self._shows_failure(key, built):
                doubt = ""
            if doubt is not None:
                label = case_label(case["scenario"], case["outage"])
                yield f"{label}: its task does not show the verdict {case['verdict']!r}{doubt}"

    def check(self, answer: Json) -> Iterator[str]:
        yield from self._costs(answer["built"], answer["cost"])
        yield from self._verdicts(answer["cases"], answer["built"])
        verdicts = {case["verdict"] for case in answer["cases"]}
        if answer["verdict"] != next(v for v in ("fails", "unknown", "works") if v in verdicts):
            yield f"its cases do not add up to the verdict {answer['verdict']!r}"

    def capacity(self, answer: Json) -> Iterator[str]:
        built = answer["built"]
        yield from self._costs(built, answer["cost"])
        if (stress := answer["carried_stress"]) is not None:
            doubt = self._doubt_of_works(answer["carried_task"], built)
            if doubt is not None or self._task(answer["carried_task"])[1].stress != stress:
                yield f"no task shows that it works at {stress:+g} %{doubt or ''}"
        if (stress := answer["failed_stress"]) is not None:
            key = answer["failed_task"]
            if not self._shows_failure(key, built) or self._task(key)[1].stress != stress:
                yield f"no task shows that it fails at {stress:+g} %"

    def stages(self, answer: Json) -> Iterator[str]:
        before: set[str] = set()
        for stage in answer["stages"]:
            at, (variant, own) = f"at {stage['stress']:+g} %", self._task(stage["bound_task"])
            claimed = _bound(stage["status"], stage["lower_bound"])
            is_fair = self._asks_no_more(variant) and not variant.free
            if not is_fair or claimed > _bound(own.status, own.lower_bound):
                yield f"no task proves the bound {at}"
            if stage["built"] is None:
                continue
            yield from self._costs(stage["built"], stage["cost"])
            doubt = self._doubt_of_works(stage["task"], stage["built"])
            if doubt is not None or variant.cases[0] not in self._task(stage["task"])[0].cases:
                yield f"no task shows that the stage {at} works{doubt or ''}"
            if before | set(stage["added"]) != set(stage["built"]):
                yield f"the stage {at} is not the one before with its additions"
            if is_below(stage["cost"], _bound(own.status, own.lower_bound)):
                yield f"the stage {at} costs less than its own proven bound"
            is_met = stage["cost"] * (1 - OPTIMAL_GAP) <= claimed
            if (answer["proven_cheapest"] or stage["status"] == "optimal") and not is_met:
                yield f"the stage {at} is called optimal, but its gap is open"
            before = set(stage["built"])

    def robust(
        self, answer: Json, without: Collection[str] = (), inherited: float = 0.0
    ) -> Iterator[str]:
        """For an alternative, `inherited` is the bound of the search that had all candidates."""
        built, cost = answer["built"], answer["upper_bound"]
        yield from self._impossible(answer["cases"], without)
        served = [case for case in answer["cases"] if not case["skipped"]]
        if built is not None:
            yield from self._costs(built, cost)
            yield from self._verdicts([c for c in served if c["verdict"] == "works"], built)
            if any(case["verdict"] != "works" for case in served):
                yield "its plan is not shown to work in every case"
        elif cost is not None or answer["status"] in ("optimal", "feasible"):
            yield "claims a cost but holds no plan"
        if not served or any(case["verdict"] == "fails" for case in served):
            return
        claimed = _bound(answer["status"], answer["lower_bound"])
        proven = max(self._proven_bound(answer, served, without), inherited)
        if claimed > proven * (1 + 1e-9):
            yield f"no round proves the bound {claimed:.10g}"
        if built is not None and is_below(cost, proven):
            yield "its plan costs less than its own proven bound"
        if answer["status"] == "optimal" and claimed < cost * (1 - OPTIMAL_GAP):
            yield "is called optimal, but its gap is open"

    def _impossible(self, cases: list[Json], without: Collection[str]) -> Iterator[str]:
        """In a robust answer, `fails` says that no purchase at all serves the case."""
        for case in cases:
            if case["verdict"] == "fails":
                variant, result = self._task(case["task"])
                is_of_case = [one.outage for one in variant.cases] == [case["outage"]]
                is_proven = result.status == "infeasible" and is_of_case
                if not (is_proven and self._asks_no_more(variant, without=without)):
                    label = case_label(case["scenario"], case["outage"])
                    yield f"{label}: its task does not show the verdict 'fails'"
            elif case["skipped"]:
                yield "a case is skipped that is not proven impossible"

    def _proven_bound(self, answer: Json, served: list[Json], without: Collection[str]) -> float:
        """The best bound of the rounds that asked only for served cases, and built beforehand
        only what these force."""

        def cases_of(entry: Json) -> list[Case]:
            cases = self._task(entry["task"])[0].cases if entry["task"] else ()
            return [case for case in cases if case.outage == entry["outage"]]

        known = {_identity(case) for entry in served for case in cases_of(entry)}
        critical = (c for e in answer["critical"] if not e["skipped"] for c in cases_of(e))
        forced = {key for case in critical for key in forced_by(self._base, case)}
        bounds = [cost_of(self._base, forced)]
        for key in (entry["task"] for entry in answer["rounds"] if entry["task"]):
            variant, result = self._task(key)
            is_of_served = set(map(_identity, variant.cases)) <= known
            if is_of_served and self._asks_no_more(variant, forced, without):
                paid = cost_of(self._base, variant.built)
                bounds.append(_bound(result.status, result.lower_bound) + paid)
        return max(bounds)

    def alternatives(self, answer: Json) -> Iterator[str]:
        def labels(cases: list[Json]) -> list[str]:
            return [case_label(c["scenario"], c["outage"]) for c in cases if not c["skipped"]]

        yield from self.robust(answer)
        pieces = [key for one in answer["alternatives"] for key in one["without"]]
        if pieces and sorted(pieces) != sorted(answer["built"] or ()):
            yield "its projects do not add up to its plan"
        for one in answer["alternatives"]:
            found = list(self.robust(one, one["without"], answer["lower_bound"] or 0.0))
            if labels(one["cases"]) != labels(answer["cases"]):
                found.append("its cases are not those of the best plan")
            if set(one["built"] or ()) & set(one["without"]):
                found.append("its plan builds the project")
            cost = one["upper_bound"]
            if one["saving"] != (None if cost is None else cost - answer["upper_bound"]):
                found.append("its saving is not the difference of the two costs")
            yield from (f"without {one['project']}: {fault}" for fault in found)
