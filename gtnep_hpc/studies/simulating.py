"""The work of a batch: simulating its cases one by one. Importing this loads a solver.

For a case that fails, the load that must be shed is estimated, with no linear program. An estimate
gives kg/s by load, the largest first, and is empty where it does not apply. A load that is cut off
also proves the failure. The outage of a spur mostly needs no simulation, and one within a district
only that of the district: see `islands.py`.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.balance import DEMAND, excess_by_load, firm_flow
from gtnep_hpc.network.elements import Arc, Demand, Network
from gtnep_hpc.network.phrases import unmet_load
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.simulate.proof import NEGLIGIBLE_LOAD, imbalance_of_part
from gtnep_hpc.simulate.shedding import Shedding
from gtnep_hpc.simulate.simulator import Simulation, Simulator
from gtnep_hpc.studies.islands import Islands, Spurs
from gtnep_hpc.studies.tasks import (
    SIMULATED,
    CaseChecker,
    Findings,
    findings_in,
    unmet_rule_reason,
    with_point,
)

_PUBLISH_EVERY_SECONDS = 2.0

_kept: list[BatchSimulator] = []  # that of this process's last batch, if it ended in time
_Stop = Callable[[], bool]


def _never() -> bool:
    return False


def run_batch(progress: Progress, base: Network, variant: Variant) -> Result:
    """Simulates the cases that the task has not reached yet, and publishes as it goes."""
    batch = _batch_simulator(base, variant)
    done = findings_in(progress.result())
    published = time.monotonic()
    for case in variant.cases[len(done) :]:
        findings = batch.findings(case, lambda: progress.seconds_left <= 0)
        if progress.seconds_left <= 0:  # the last simulation may have been cut short
            break
        if len(variant.cases) == 1 and findings["verdict"] == "works":
            findings = with_point(findings, batch.point(case), base)
        done.append(findings)
        if time.monotonic() > published + _PUBLISH_EVERY_SECONDS:
            progress.note(learned=json.dumps(done))
            progress.announce()
            published = time.monotonic()
    decided = sum(findings["verdict"] != "unknown" for findings in done)
    message = f"Simulation decided {decided:,} of {len(variant.cases):,} cases."
    progress.note(learned=json.dumps(done), message=message)
    if len(done) == len(variant.cases):
        _kept.append(batch)
        return replace(progress.result(), status=SIMULATED)
    return progress.result()


def _batch_simulator(base: Network, variant: Variant) -> BatchSimulator:
    """The last batch's simulator if it is of the same plan, or else a new one. To prepare one takes
    as long as dozens of cases."""
    if _kept:
        last = _kept.pop()
        if last.base is base and last.built == variant.built:
            return last
    return BatchSimulator(base, variant)


@dataclass
class _Outcome:
    """A simulation, with its operating point and margin if the checker accepts that point. Cases
    that share an outcome share their findings too."""

    simulation: Simulation
    plan: Plan | None = None
    margin_pa: float | None = None
    is_of_district: bool = False  # then the intact network's point holds outside the plan
    findings: Findings | None = None


@dataclass
class _Shared:
    """The arcs that a plan lacks, and what one scenario has prepared that the next can use."""

    absent: set[str]
    checker: CaseChecker
    spurs: Spurs | None = None
    districts: dict[str, Simulator] = field(default_factory=dict)  # by their regulators


class BatchSimulator:
    """The simulator of a variant whose cases are `apart`. It is quickest scenario by scenario."""

    def __init__(self, base: Network, variant: Variant) -> None:
        self.base = base
        self.built = variant.built
        self._unmet_rules = variant.unmet_rules(base)
        self._shared = _Shared(base.absent(self.built), CaseChecker(base))
        self._simulator = Simulator(base)
        self._reference: Simulation | None = None
        self._scenario: _Scenario | None = None

    def point(self, case: Case) -> Plan | None:
        """The case's simulated operating point, if the judge accepts it."""
        return self._scenario_of(case).point(case)

    def fails(self, case: Case) -> bool:
        """Whether the case is proven to fail."""
        if self._unmet_rules:
            return True
        scenario = self._scenario_of(case)
        if scenario.cut_off_by_spur(case):
            return True
        return scenario.outcome(case).simulation.verdict == "fails"

    def findings(self, case: Case, should_stop: _Stop = _never) -> Findings:
        if self._unmet_rules:
            return {"verdict": "fails", "reason": unmet_rule_reason(self._unmet_rules[0])}
        scenario = self._scenario_of(case, should_stop)
        if cut_off := scenario.cut_off_by_spur(case):
            return cut_off
        outcome = scenario.outcome(case, should_stop)
        if outcome.findings is None:
            outcome.findings = self._findings(case, scenario, outcome)
        return outcome.findings

    def _findings(self, case: Case, scenario: _Scenario, outcome: _Outcome) -> Findings:
        found, network = outcome.simulation, scenario.network
        if outcome.plan:
            return {"verdict": "works", "shortfall_kg_s": 0.0, "margin_pa": outcome.margin_pa}
        if found.verdict != "fails":
            return {"verdict": "unknown"}
        if found.point is None:
            where = self._islands.cut_off(network.loads, case.out)
            return _failure(network, found.reason, where, limiting=[])
        shedding = Shedding(found)
        # Pipes that lose much pressure are blamed only where no outage is to blame.
        limiting = shedding.limiting(with_pipes=not scenario.lost(case))
        return _failure(network, found.reason, shedding.cuts_kg_s(), limiting)

    @cached_property
    def _islands(self) -> Islands:
        return Islands(self.base, self._shared.absent)

    def _scenario_of(self, case: Case, should_stop: _Stop = _never) -> _Scenario:
        """Each scenario starts from the state of the base network."""
        if self._reference is None:
            self._reference = self._simulator.run(self.built, should_stop=should_stop)
        network = self._shared.checker.network(case)
        if self._scenario is None or self._scenario.network is not network:
            self._simulator = self._simulator.under(network)
            intact = self._reference
            if case.changes:
                intact = self._simulator.run(self.built, like=intact, should_stop=should_stop)
            self._scenario = _Scenario(Case(case.changes), self._simulator, intact, self._shared)
        return self._scenario


class _Scenario:
    """The outages of one scenario. Each starts from the state of the `intact` network, whose case
    is `case`."""

    def __init__(
        self, case: Case, simulator: Simulator, intact: Simulation, shared: _Shared
    ) -> None:
        self.network = shared.checker.network(case)
        self._case = case
        self._checker = shared.checker
        self._simulator = simulator
        self._shared = shared
        self._built = intact.built
        self._intact = self._checked(intact, case)
        self._districts: dict[str, _District | None] = {}

    def lost(self, case: Case) -> list[str]:
        """The arcs that are out. What is not there cannot fail."""
        return [key for key in case.out if key not in self._shared.absent]

    def cut_off_by_spur(self, case: Case) -> Findings | None:
        """The failure of a case that loses a spur with a firm demand behind it. This is left to the
        simulation if the intact network has no state, since more loads may then be cut off."""
        lost = self.lost(case)
        if len(lost) != 1 or self._intact.simulation.point is None:
            return None
        loads = self._spurs.loads_behind(lost[0])
        where = dict(excess_by_load(loads, DEMAND))
        lack = math.fsum(where.values())
        if lack <= NEGLIGIBLE_LOAD * self._simulator.arrays.throughput:
            return None
        largest = max(loads, key=lambda load: firm_flow(load.injection_kg_s, DEMAND))
        return _failure(self.network, imbalance_of_part(largest.junction, lack), where, limiting=[])

    def outcome(self, case: Case, should_stop: _Stop = _never) -> _Outcome:
        lost = self.lost(case)
        if not lost:
            return self._intact
        if len(lost) == 1:
            if lost[0] in self._spurs.idle and self._of_idle_pipes:
                return self._of_idle_pipes
            district = self._district_of(lost[0])
            outcome = district.outcome(case, lost[0], should_stop) if district else None
            if outcome:
                return outcome
        found = self._simulator.run(
            self._built,
            lost,
            like=self._intact.simulation,
            should_stop=should_stop,
            isolable=case.isolable,
        )
        return self._checked(found, case)

    def point(self, case: Case) -> Plan | None:
        """The case's operating point in the whole network, if the checker accepts it there."""
        outcome = self.outcome(case)
        plan, whole = outcome.plan, self._intact.plan
        if not (plan and whole and outcome.is_of_district):
            return plan
        pressures = whole.pressure_pa | plan.pressure_pa
        plan = Plan(whole.built, pressures, whole.flow_kg_s | plan.flow_kg_s)
        if self._checker.violations(case, plan):
            return None
        return plan

    def _checked(self, found: Simulation, case: Case) -> _Outcome:
        plan = found.plan
        if plan is None or self._checker.violations(case, plan):
            return _Outcome(found)
        return _Outcome(found, plan, self._checker.margin_pa(case, plan))

    @cached_property
    def _spurs(self) -> Spurs:
        shared = self._shared
        shared.spurs = Spurs(self.network, shared.absent, like=shared.spurs)
        return shared.spurs

    @cached_property
    def _of_idle_pipes(self) -> _Outcome | None:
        """One outcome that decides the loss of any one idle pipe, if there is one.

        An idle pipe carries nothing, so its loss only lifts its own law and limits. A network that
        fails without all of them therefore fails without any one. And the checker tests each pipe
        by itself, so a point that it accepts with all of them and with none holds without any one.
        """
        idle, intact = self._spurs.idle, self._intact
        if intact.plan:
            return None if self._checker.of(self._case).violations(intact.plan, idle) else intact
        found = self._simulator.run(self._built, idle, like=intact.simulation, steer=False)
        if found.verdict == "fails":
            return _Outcome(found)
        return None

    def _district_of(self, key: str) -> _District | None:
        """The district that holds this arc, if its outage can be decided there."""
        regulator = self._spurs.regulator_before(self.network.arc_by_key[key])
        if regulator is None:
            return None
        if regulator not in self._districts:
            self._districts[regulator] = self._new_district(regulator)
        return self._districts[regulator]

    def _new_district(self, regulator: str) -> _District | None:
        """None if the intact network does not work, or if a decision sets an arc in there."""
        whole = self._intact.plan
        if whole is None:
            return None
        network = self._spurs.district(regulator)
        if any(setting.arc in network.arc_by_key for setting in self.network.settings):
            return None
        earlier = self._shared.districts.get(regulator)
        simulator = earlier.under(network) if earlier else Simulator(network)
        self._shared.districts[regulator] = simulator
        station = network.arc_by_key[regulator]
        inside = (junction.id for junction in network.junctions if junction.id != station.start)
        elsewhere = replace(whole, pressure_pa=whole.pressure_pa | dict.fromkeys(inside, math.inf))
        return _District(simulator, station, whole, self._checker.margin_pa(self._case, elsewhere))


class _District:
    """A district that is simulated by itself, in a network that works at the point `whole`.

    Where the district fails, the network does. Where it works, it must do so with the inlet's
    pressure and the regulator's flow as they are in `whole`. Each of the checker's tests concerns
    one junction or one arc, so it has then passed those outside in `whole`, and the others here.
    """

    def __init__(
        self, simulator: Simulator, regulator: Arc, whole: Plan, margin_elsewhere_pa: float | None
    ) -> None:
        network = simulator.arrays.network
        self._simulator = simulator
        self._checker = CaseChecker(network)
        self._intact = simulator.run([arc.key for arc in network.candidates], steer=False)
        self._at_inlet = {regulator.start: whole.pressure_pa[regulator.start]}
        self._inflow = {regulator.key: whole.flow_kg_s[regulator.key]}
        self._margin_elsewhere_pa = margin_elsewhere_pa

    def outcome(self, case: Case, key: str, should_stop: _Stop) -> _Outcome | None:
        """The outcome of the case, in which this arc is lost. None if it stays undecided."""
        intact = self._intact
        found = self._simulator.run(
            intact.built, [key], like=intact, should_stop=should_stop, isolable=case.isolable
        )
        if found.verdict == "fails":
            return _Outcome(found)
        if found.plan is None:
            return None
        own = Case(outage=key, isolable=case.isolable)
        pressures = found.plan.pressure_pa | self._at_inlet
        plan = Plan(found.plan.built, pressures, found.plan.flow_kg_s | self._inflow)
        if self._checker.violations(own, plan):
            return None
        margins = self._checker.margin_pa(own, plan), self._margin_elsewhere_pa
        margin = min((pa for pa in margins if pa is not None), default=None)
        return _Outcome(found, plan, margin, is_of_district=True)


def _failure(
    network: Network, reason: str, where: dict[str, float], limiting: list[str]
) -> Findings:
    if where:
        reason += f" An estimated {shed_in_words(network, where)}."
    return {
        "verdict": "fails",
        "shortfall_kg_s": math.fsum(where.values()) or None,
        "where": where,
        "limiting": limiting,
        "reason": reason,
    }


def shed_in_words(network: Network, where: dict[str, float]) -> str:
    """An estimate that is not empty as a clause, such as "4.00 kg/s of demand cannot be served"."""
    is_demand = next(iter(where)).startswith(Demand.table)
    return unmet_load(network, math.fsum(where.values()), is_demand)
