"""The work of a batch: simulating its cases one by one. Importing this loads a solver.

For a case that fails, the load that must be shed is estimated, with no linear program. An estimate
gives kg/s by load, the largest first, and is empty where it does not apply. A load that is cut off
also proves the failure.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.balance import DEMAND, SUPPLY, excess_by_load
from gtnep_hpc.network.elements import Demand, Load, Network
from gtnep_hpc.network.outages import Outage
from gtnep_hpc.network.phrases import unmet_load
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.simulate.simulator import Simulation, Simulator
from gtnep_hpc.studies.tasks import SIMULATED, CaseChecker, Findings, findings_in, unmet_rule_reason

_PUBLISH_EVERY_SECONDS = 2.0
_MOST_LIMITING = 12
_MOST_BISECTIONS = 12
_PRECISION = 0.1  # of the share that is shed


def run_batch(progress: Progress, base: Network, variant: Variant) -> Result:
    """Simulates the cases that the task has not reached yet, and publishes as it goes."""
    batch = BatchSimulator(base, variant)
    done = findings_in(progress.result())
    published = time.monotonic()
    for case in variant.cases[len(done) :]:
        findings = batch.findings(case, lambda: progress.seconds_left <= 0)
        if progress.seconds_left <= 0:  # the last simulation may have been cut short
            break
        done.append(findings)
        if time.monotonic() > published + _PUBLISH_EVERY_SECONDS:
            progress.note(learned=json.dumps(done))
            progress.announce()
            published = time.monotonic()
    decided = sum(findings["verdict"] != "unknown" for findings in done)
    message = f"Simulation decided {decided:,} of {len(variant.cases):,} cases."
    progress.note(learned=json.dumps(done), message=message)
    if len(done) == len(variant.cases):
        return replace(progress.result(), status=SIMULATED)
    return progress.result()


class BatchSimulator:
    """The simulator of a variant whose cases are `apart`. It is quickest scenario by scenario."""

    def __init__(self, base: Network, variant: Variant) -> None:
        self._base = base
        self.built = variant.built
        self._unmet_rules = variant.unmet_rules(base)
        self._checker = CaseChecker(base)
        self._absent = base.absent(self.built)
        self._network: Network | None = None
        self._simulator = Simulator(base)
        self._reference: Simulation | None = None
        self._intact: Simulation | None = None

    def point(self, case: Case) -> Plan | None:
        """The case's simulated operating point, if the judge accepts it."""
        return self._accepted(case, self._simulation(case))

    def fails(self, case: Case) -> bool:
        """Whether the case is proven to fail."""
        return bool(self._unmet_rules) or self._simulation(case).verdict == "fails"

    def findings(self, case: Case, should_stop: Callable[[], bool] = lambda: False) -> Findings:
        if self._unmet_rules:
            return {"verdict": "fails", "reason": unmet_rule_reason(self._unmet_rules[0])}
        found = self._simulation(case, should_stop)
        plan = self._accepted(case, found)
        if plan is not None:
            margin = self._checker.margin_pa(case, plan)
            return {"verdict": "works", "shortfall_kg_s": 0.0, "margin_pa": margin}
        if found.verdict == "fails":
            return self._failure(case, found)
        return {"verdict": "unknown"}

    def _accepted(self, case: Case, found: Simulation) -> Plan | None:
        plan = found.plan
        if plan is None or self._checker.violations(case, plan):
            return None
        return plan

    def _simulation(
        self, case: Case, should_stop: Callable[[], bool] = lambda: False
    ) -> Simulation:
        """Each scenario starts from the state of the base network, and each outage from that of its
        scenario's intact network."""
        if self._reference is None:
            self._reference = self._simulator.run(self.built, should_stop=should_stop)
        network = self._checker.network(case)
        if self._intact is None or network is not self._network:
            self._network = network
            self._simulator = self._simulator.under(network)
            self._intact = self._reference
            if case.changes:
                self._intact = self._simulator.run(
                    self.built, like=self._reference, should_stop=should_stop
                )
        if self._absent.issuperset(case.out):  # what is not there cannot fail
            return self._intact
        return self._simulator.run(
            self.built, case.out, like=self._intact, should_stop=should_stop, isolable=case.isolable
        )

    @cached_property
    def _islands(self) -> Islands:
        return Islands(self._base, self._absent)

    def _failure(self, case: Case, found: Simulation) -> Findings:
        network = self._checker.network(case)

        def works(lighter: Network) -> bool:
            simulator = self._simulator.under(lighter)
            again = simulator.run(
                self.built, case.out, like=found, steer=False, isolable=case.isolable
            )
            return again.verdict == "works"

        missed = found.missed
        where = self._islands.cut_off(network.loads, case.out)
        if not where:
            where = _shed_at(network, {j.id for j in network.junctions if j.key in missed}, works)
        reason = found.reason
        if where:
            reason += f" An estimated {shed_in_words(network, where)}."
        return {
            "verdict": "fails",
            "shortfall_kg_s": math.fsum(where.values()) or None,
            "where": where,
            "limiting": sorted(missed, key=lambda key: -missed[key])[:_MOST_LIMITING],
            "reason": reason,
        }


class Islands:
    """The parts into which outages split a network that lacks the `absent` arcs."""

    def __init__(self, network: Network, absent: Collection[str] = ()) -> None:
        self._number = {junction.id: n for n, junction in enumerate(network.junctions)}
        self._arcs = [arc for arc in network.arcs if arc.key not in absent]
        self._row = {arc.key: n for n, arc in enumerate(self._arcs)}
        ends = [(self._number[arc.start], self._number[arc.end]) for arc in self._arcs]
        self._ends = np.array(ends, int).reshape(-1, 2)

    def cut_off(self, loads: Sequence[Load], out: Collection[str]) -> dict[str, float]:
        """What the demands lack in the parts that have too little supply. If there are none, what
        the supplies cannot place in the parts that have too little demand."""
        part_of = self._parts(Outage(out))
        parts: dict[int, list[Load]] = {}
        for load in loads:
            parts.setdefault(part_of[self._number[load.junction]], []).append(load)
        for sign in (DEMAND, SUPPLY):
            found = [pair for part in parts.values() for pair in excess_by_load(part, sign)]
            if found:
                return dict(sorted(found, key=lambda pair: -pair[1]))
        return {}

    def _parts(self, outage: Outage) -> list[int]:
        """The number of each junction's part."""
        rows = (self._row[key] for key in outage.keys if key in self._row)
        removed = [row for row in rows if outage.removes(self._arcs[row])]
        start, end = np.delete(self._ends, removed, axis=0).T
        count = len(self._number)
        links = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
        _, part_of = connected_components(links, directed=False)
        numbers: list[int] = part_of.tolist()
        return numbers


def shed_in_words(network: Network, where: dict[str, float]) -> str:
    """An estimate that is not empty as a clause, such as "4.00 kg/s of demand cannot be served"."""
    is_demand = next(iter(where)).startswith(Demand.table)
    return unmet_load(network, math.fsum(where.values()), is_demand)


def _shed_at(
    network: Network, junctions: Collection[str], works: Callable[[Network], bool]
) -> dict[str, float]:
    """The demands at these junctions, all cut by about the least share with which the network
    `works`. The share is found by bisection."""
    demands = [
        load
        for load in network.loads
        if isinstance(load, Demand) and load.junction in junctions and load.flow_min_kg_s > 0
    ]
    if not demands or not works(_with_cut(network, demands, 1.0)):
        return {}
    low, high = 0.0, 1.0
    for _ in range(_MOST_BISECTIONS):
        if high - low <= _PRECISION * high:
            break
        share = (low + high) / 2
        if works(_with_cut(network, demands, share)):
            high = share
        else:
            low = share
    demands.sort(key=lambda load: -load.flow_min_kg_s)
    return {load.key: high * load.flow_min_kg_s for load in demands}


def _with_cut(network: Network, demands: Sequence[Demand], share: float) -> Network:
    """The demands take less by this share, and all supplies may give that much less together."""
    cut = {load.key for load in demands}
    firm_supply = math.fsum(x.flow_min_kg_s for x in network.loads if not isinstance(x, Demand))
    shed = share * math.fsum(load.flow_min_kg_s for load in demands)
    supply_kept = 1.0
    if firm_supply > 0:
        supply_kept = max(1 - shed / firm_supply, 0.0)
    loads = []
    for load in network.loads:
        if not isinstance(load, Demand):
            load = _lowered(load, supply_kept)
        elif load.key in cut:
            load = _lowered(load, 1 - share)
        loads.append(load)
    return replace(network, loads=tuple(loads))


def _lowered(load: Load, factor: float) -> Load:
    """The load with its least flow times the factor. A fixed load stays fixed."""
    least = load.flow_min_kg_s * factor
    if load.flow_min_kg_s == load.flow_max_kg_s:
        return replace(load, flow_min_kg_s=least, flow_max_kg_s=least)
    return replace(load, flow_min_kg_s=least)
