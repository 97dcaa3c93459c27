"""Checks that a study's stored answer says only what its tasks show.

Every plan that an answer rests on goes before the judge again, so it must hold in the network as it
was read. Every bound and every `fails` must be that of a task which asked no more than the answer
claims. A case that a batch decided has no record of its own, and is simulated again.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from gtnep_hpc.methods.bounds import Bounds
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.plan import Plan, cost_of
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.store.record import Record
from gtnep_hpc.store.results_file import Snapshot
from gtnep_hpc.studies.answers import case_label
from gtnep_hpc.studies.purchases import forced_by
from gtnep_hpc.studies.tasks import CaseChecker, findings_in
from gtnep_hpc.verify.stored_tasks import bound_faults, cost_faults, faults_without_plan

if TYPE_CHECKING:
    from gtnep_hpc.studies.simulating import BatchSimulator

_Json = dict[str, Any]
_SUM_ROUNDING = 1e-9  # the share by which the same costs may differ when added in another order


def faults(study: _Json, snapshot: Snapshot) -> Iterator[str]:
    """What is wrong with one of the snapshot's stored studies."""
    label = f"{study.get('question')} of {study.get('name')}"
    try:
        audit = _StudyAudit(study["network"], snapshot)
        checks = {
            "check": audit.check,
            "capacity": audit.capacity,
            "stages": audit.stages,
            "robust": audit.robust,
            "alternatives": audit.alternatives,
        }
        check = checks[study["question"]]
        for fault in check(study["answer"]):
            yield f"{label}: {fault}"
    except _MissingTaskError as error:
        yield f"{label}: rests on the task {error}, which the file does not hold for its network"
    except (KeyError, TypeError, ValueError) as error:
        yield f"{label}: its stored answer is damaged ({type(error).__name__}: {error})"


def task_record(snapshot: Snapshot, key: str) -> Record:
    """A task's full record. Raises KeyError if the file holds no such task.

    A case of a batch is simulated again, and gets the record that a task of its own would have.
    """
    if key in snapshot.records:
        return snapshot.full(key)
    case = _BatchCase(snapshot, key)
    record = snapshot.full(case.batch_key)
    result = replace(record.result, status="unknown", message="", learned="")
    if point := case.point():
        base = snapshot.base(record.network)
        plan = case.variant.joined(base, case.variant.applied(base), [point])
        result = replace(result, status="optimal", lower_bound=0.0, upper_bound=0.0, gap=0.0)
        result = replace(result, built=(), pressure_pa=plan.pressure_pa, flow_kg_s=plan.flow_kg_s)
    elif case.fails():
        reason = findings_in(record.result)[case.number].get("reason", "")
        result = replace(result, status="infeasible", message=reason)
    return replace(record, key=key, result=result, variant=case.variant.text)


class _MissingTaskError(Exception):
    pass


class _Task(NamedTuple):
    variant: Variant
    result: Result


class _Evidence(NamedTuple):
    """Whether a task shows what an answer says."""

    holds: bool
    broken_law: str = ""  # if it does not because its plan breaks one

    def fault(self, claim: str) -> str:
        if self.broken_law:
            return f"{claim}: {self.broken_law}"
        return claim


class _StudyAudit:
    """The checks of the studies on one stored network. Each public method yields the faults of an
    answer to the question of its name."""

    def __init__(self, network_hash: str, snapshot: Snapshot) -> None:
        self._network_hash = network_hash
        self._snapshot = snapshot
        self._base = snapshot.base(network_hash)
        self._checker = CaseChecker(self._base)
        self._variant_of = cache(Variant.parse)  # an answer names one task many times

    def check(self, answer: _Json) -> Iterator[str]:
        yield from cost_faults(self._base, answer["built"], answer["cost"])
        yield from self._verdict_faults(answer["cases"], answer["built"])
        verdicts = {case["verdict"] for case in answer["cases"]}
        worst = next(verdict for verdict in ("fails", "unknown", "works") if verdict in verdicts)
        if answer["verdict"] != worst:
            yield f"its cases do not add up to the verdict {answer['verdict']!r}"

    def capacity(self, answer: _Json) -> Iterator[str]:
        built = answer["built"]
        yield from cost_faults(self._base, built, answer["cost"])
        carried = answer["carried_stress"]
        if carried is not None:
            key = answer["carried_task"]
            evidence = self._shows_success(key, built)
            if not evidence.holds or self._task(key).result.stress != carried:
                yield evidence.fault(f"no task shows that it works at {carried:+g} %")
        failed = answer["failed_stress"]
        if failed is not None:
            key = answer["failed_task"]
            if not self._shows_failure(key, built) or self._task(key).result.stress != failed:
                yield f"no task shows that it fails at {failed:+g} %"

    def stages(self, answer: _Json) -> Iterator[str]:
        built_before: set[str] = set()
        for stage in answer["stages"]:
            yield from self._stage_faults(stage, built_before, answer["proven_cheapest"])
            if stage["built"] is not None:
                built_before = set(stage["built"])

    def robust(
        self, answer: _Json, without: Collection[str] = (), inherited: float = 0.0
    ) -> Iterator[str]:
        """This also checks an alternative, which goes `without` some candidates. Then `inherited`
        is the bound of the search that had them all."""
        built = answer["built"]
        cost = answer["upper_bound"]
        yield from self._impossible_case_faults(answer["cases"], without)
        served = _served(answer["cases"])
        if built is None:
            yield from faults_without_plan(answer["status"], cost)
        else:
            yield from cost_faults(self._base, built, cost)
            working = [case for case in served if case["verdict"] == "works"]
            yield from self._verdict_faults(working, built)
            if len(working) < len(served):
                yield "its plan is not shown to work in every case"
        if not served or any(case["verdict"] == "fails" for case in served):
            return
        claimed = _least_cost(answer)
        proven = Bounds(max(self._bound_of_rounds(answer, without), inherited))
        if claimed > proven.lower * (1 + _SUM_ROUNDING):
            yield f"no round proves the bound {claimed:.10g}"
        if built is not None:
            proven = proven.with_cost(cost)
        yield from bound_faults(answer["status"], Bounds(claimed, cost), proven.is_refuted)

    def alternatives(self, answer: _Json) -> Iterator[str]:
        yield from self.robust(answer)
        pieces = [key for alternative in answer["alternatives"] for key in alternative["without"]]
        if pieces and sorted(pieces) != sorted(answer["built"] or ()):
            yield "its projects do not add up to its plan"
        for alternative in answer["alternatives"]:
            for fault in self._alternative_faults(alternative, answer):
                yield f"without {alternative['project']}: {fault}"

    # Parts of an answer

    def _verdict_faults(self, cases: list[_Json], built: Sequence[str]) -> Iterator[str]:
        for case in cases:
            if case["verdict"] == "unknown":
                continue
            evidence = self._shows_verdict(case, built)
            if not evidence.holds:
                yield evidence.fault(_verdict_not_shown(case))

    def _stage_faults(
        self, stage: _Json, built_before: set[str], is_called_cheapest: bool
    ) -> Iterator[str]:
        at = f"at {stage['stress']:+g} %"
        variant, result = self._task(stage["bound_task"])
        claimed = _least_cost(stage)
        proven = Bounds.of(result).least_cost
        is_fair = self._asks_no_more(variant) and not variant.free
        if not is_fair or claimed > proven:
            yield f"no task proves the bound {at}"
        built = stage["built"]
        if built is None:
            return
        cost = stage["cost"]
        yield from cost_faults(self._base, built, cost)
        evidence = self._shows_success(stage["task"], built)
        if not evidence.holds or variant.cases[0] not in self._task(stage["task"]).variant.cases:
            yield evidence.fault(f"no task shows that the stage {at} works")
        if built_before | set(stage["added"]) != set(built):
            yield f"the stage {at} is not the one before with its additions"
        if Bounds(proven, cost).is_refuted:
            yield f"the stage {at} costs less than its own proven bound"
        is_called_optimal = is_called_cheapest or stage["status"] == "optimal"
        if is_called_optimal and not Bounds(claimed, cost).is_closed:
            yield f"the stage {at} is called optimal, but its gap is open"

    def _impossible_case_faults(
        self, cases: list[_Json], without: Collection[str]
    ) -> Iterator[str]:
        """In a robust answer, `fails` says that no purchase at all serves the case."""
        for case in cases:
            if case["verdict"] == "fails":
                variant, result = self._task(case["task"])
                is_of_case = [one.outage for one in variant.cases] == [case["outage"]]
                is_proven = result.status == "infeasible" and is_of_case
                if not (is_proven and self._asks_no_more(variant, without=without)):
                    yield _verdict_not_shown(case)
            elif case["skipped"]:
                yield "a case is skipped that is not proven impossible"

    def _alternative_faults(self, alternative: _Json, best: _Json) -> Iterator[str]:
        without = alternative["without"]
        yield from self.robust(alternative, without, inherited=best["lower_bound"] or 0.0)
        if _served_labels(alternative) != _served_labels(best):
            yield "its cases are not those of the best plan"
        if set(alternative["built"] or ()) & set(without):
            yield "its plan builds the project"
        saving = None
        if alternative["upper_bound"] is not None:
            saving = alternative["upper_bound"] - best["upper_bound"]
        if alternative["saving"] != saving:
            yield "its saving is not the difference of the two costs"

    # What the tasks show

    def _task(self, key: str | None) -> _Task:
        """The task with this key. A case of a batch has its own variant, and the batch's result."""
        if key is None:
            raise _MissingTaskError(key)
        record = self._snapshot.records.get(key.partition("/")[0])
        if record is None or record.network != self._network_hash or not record.variant:
            raise _MissingTaskError(key)
        if key != record.key:
            return _Task(_BatchCase(self._snapshot, key).variant, record.result)
        return _Task(self._variant_of(record.variant), record.result)

    def _shows_verdict(self, case: _Json, built: Sequence[str]) -> _Evidence:
        key = case["task"]
        if case["outage"] not in [one.outage for one in self._task(key).variant.cases]:
            return _Evidence(False)
        if case["verdict"] == "works":
            return self._shows_success(key, built)
        return _Evidence(self._shows_failure(key, built))

    def _shows_success(self, key: str, built: Sequence[str]) -> _Evidence:
        """Whether the task holds operating points that are legal with exactly these purchases."""
        variant, result = self._task(key)
        if key not in self._snapshot.records:
            is_of_plan = set(variant.built) == set(built)
            return _Evidence(is_of_plan and _BatchCase(self._snapshot, key).point() is not None)
        if result.built is None:
            return _Evidence(False)
        plan = self._snapshot.full(key).result.plan
        if plan is None:
            return _Evidence(False)
        plans, violations = self._checker.checked_plans(variant, plan)
        if violations:
            return _Evidence(False, violations[0])
        return _Evidence(bool(plans) and set(plans[0].built) == set(built))

    def _shows_failure(self, key: str, built: Sequence[str]) -> bool:
        """Whether the task proves that its one case fails with exactly these purchases."""
        variant, result = self._task(key)
        is_of_plan = variant.offered == () and set(variant.built) == set(built)
        if key not in self._snapshot.records:
            return is_of_plan and _BatchCase(self._snapshot, key).fails()
        return is_of_plan and len(variant.cases) == 1 and result.status == "infeasible"

    def _asks_no_more(
        self, variant: Variant, forced: Collection[str] = (), without: Collection[str] = ()
    ) -> bool:
        """Whether the variant allows every plan that has the `forced` and lacks the `without`."""
        fair = Variant.of(self._base, variant.cases, variant.built, without=without)
        is_open = variant.offered is None and set(variant.without) <= set(fair.without)
        return is_open and set(variant.built) <= set(forced)

    def _bound_of_rounds(self, answer: _Json, without: Collection[str]) -> float:
        """The best bound of the rounds that asked only for served cases, and built beforehand
        only what these force."""
        served = set(map(_identity, self._cases_of(_served(answer["cases"]))))
        forced: set[str] = set()
        for case in self._cases_of(_served(answer["critical"])):
            forced.update(forced_by(self._base, case))
        bounds = [cost_of(self._base, forced)]
        for search_round in answer["rounds"]:
            if not search_round["task"]:
                continue
            variant, result = self._task(search_round["task"])
            is_of_served = set(map(_identity, variant.cases)) <= served
            if is_of_served and self._asks_no_more(variant, forced, without):
                bounds.append(Bounds.of(result).least_cost + cost_of(self._base, variant.built))
        return max(bounds)

    def _cases_of(self, answered: list[_Json]) -> Iterator[Case]:
        """The cases of an answer, as their tasks hold them."""
        for one in answered:
            if one["task"]:
                cases = self._task(one["task"]).variant.cases
                yield from (case for case in cases if case.outage == one["outage"])


def _least_cost(answer: _Json) -> float:
    return Bounds.reported(answer["status"], answer["lower_bound"]).least_cost


def _served(cases: list[_Json]) -> list[_Json]:
    return [case for case in cases if not case["skipped"]]


def _served_labels(answer: _Json) -> list[str]:
    return [case_label(case["scenario"], case["outage"]) for case in _served(answer["cases"])]


def _verdict_not_shown(case: _Json) -> str:
    label = case_label(case["scenario"], case["outage"])
    return f"{label}: its task does not show the verdict {case['verdict']!r}"


def _identity(case: Case) -> str:
    return json.dumps([case.changes, case.outage, case.meaning], sort_keys=True)


# The cases of batches


class _BatchCase:
    """One case of a stored batch, by the key that `case_key` gave it."""

    def __init__(self, snapshot: Snapshot, key: str) -> None:
        self.batch_key, _, number = key.partition("/")
        batch, self._simulator = _stored_batch(snapshot, self.batch_key)
        if not (number.isdecimal() and int(number) < len(batch.cases)):
            raise KeyError(key)
        self.number = int(number)
        self._case = batch.cases[self.number]
        self.variant = Variant((self._case,), batch.built, offered=())

    def point(self) -> Plan | None:
        """Its operating point in the base network's names, if the judge accepts it."""
        return self._simulator.point(self._case)

    def fails(self) -> bool:
        """Whether a simulation proves that it has no operating point."""
        return self._simulator.fails(self._case)


class _BatchCache(NamedTuple):
    variants: dict[str, Variant]  # by task
    simulators: dict[tuple[str, tuple[str, ...]], BatchSimulator]  # by network and purchases


_batch_caches: WeakKeyDictionary[Snapshot, _BatchCache] = WeakKeyDictionary()


def _stored_batch(snapshot: Snapshot, key: str) -> tuple[Variant, BatchSimulator]:
    """A batch's variant and its simulator, which all batches of one plan on one network share.
    Raises KeyError if the file holds no batch with this key."""
    from gtnep_hpc.studies.simulating import BatchSimulator

    record = snapshot.records[key]
    known = _batch_caches.setdefault(snapshot, _BatchCache({}, {}))
    if key not in known.variants:
        if not record.variant:
            raise KeyError(key)
        parsed = Variant.parse(record.variant)
        if not parsed.apart:
            raise KeyError(key)
        known.variants[key] = parsed
    variant = known.variants[key]
    plan = record.network, variant.built
    if plan not in known.simulators:
        known.simulators[plan] = BatchSimulator(snapshot.base(record.network), variant)
    return variant, known.simulators[plan]
