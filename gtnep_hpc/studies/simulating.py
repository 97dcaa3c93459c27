"""The work of a batch: simulating its cases one by one. Importing this loads a solver."""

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
from gtnep_hpc.network.elements import Compressor, Demand, Load, Network
from gtnep_hpc.network.phrases import worded
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Case, Variant
from gtnep_hpc.simulate.simulator import Simulation, Simulator
from gtnep_hpc.studies.batches import SIMULATED, Findings, findings_in
from gtnep_hpc.studies.decisions import CLEAR_IMBALANCE
from gtnep_hpc.studies.trials import Judge, unmet_rule_reason

# MERGED studies.shedding
# Quick estimates of the load that must be shed in a case that fails.
#
# They need no linear program. Each gives kg/s by load, the largest first, and is empty where it
# does not apply. A load that is cut off also proves the failure.


_ROUNDING = 1e-12
_MOST_BISECTIONS = 12
_PRECISION = 0.1  # of the share that is shed


class Islands:
    """Finds the parts into which an outage splits a network that lacks the `absent` arcs."""

    def __init__(self, network: Network, absent: Collection[str] = ()) -> None:
        self._number = {junction.id: n for n, junction in enumerate(network.junctions)}
        arcs = [arc for arc in network.arcs if arc.key not in absent]
        self._row = {a.key: n for n, a in enumerate(arcs) if not isinstance(a, Compressor)}
        ends = [(self._number[arc.start], self._number[arc.end]) for arc in arcs]
        self._ends = np.array(ends, int).reshape(-1, 2)

    def cut_off(self, loads: Sequence[Load], out: Collection[str]) -> dict[str, float]:
        """What the demands lack in the parts that have too little supply. If there are none, what
        the supplies cannot place in the parts that have too little demand."""
        ends = np.delete(self._ends, [self._row[key] for key in out if key in self._row], 0)
        links = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(self._number),) * 2)
        part_of = connected_components(links, directed=False)[1].tolist()
        parts: dict[int, list[Load]] = {}
        for load in loads:
            parts.setdefault(part_of[self._number[load.junction]], []).append(load)
        for sign in (-1, 1):
            found = [pair for part in parts.values() for pair in _excess(part, sign)]
            if found:
                return dict(sorted(found, key=lambda pair: -pair[1]))
        return {}


def _excess(loads: Sequence[Load], sign: int) -> list[tuple[str, float]]:
    """By how much a part's firm demand (sign −1) or supply (sign +1) exceeds what could balance
    it. The excess is laid on the largest such loads."""
    firm = [min(sign * end for end in load.injection_kg_s) for load in loads]
    left, found = math.fsum(firm), []
    owed = math.fsum(amount for amount in firm if amount > 0)
    if left <= CLEAR_IMBALANCE * owed:
        return []
    for n in sorted(range(len(loads)), key=lambda n: -firm[n]):
        if left <= _ROUNDING * owed:
            break
        found.append((loads[n].key, min(firm[n], left)))
        left -= firm[n]
    return found


def shed_in_words(network: Network, where: dict[str, float]) -> str:
    """Such as "4.00 kg/s of demand cannot be served", for an estimate that is not empty."""
    is_demand = next(iter(where)).startswith(Demand.table)
    what = "demand cannot be served" if is_demand else "supply cannot be placed"
    return f"{worded(network, 'flow', math.fsum(where.values()))} of {what}"


def shed_at(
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
        low, high = (low, share) if works(_with_cut(network, demands, share)) else (share, high)
    demands.sort(key=lambda load: -load.flow_min_kg_s)
    return {load.key: high * load.flow_min_kg_s for load in demands}


def _with_cut(network: Network, demands: Sequence[Demand], share: float) -> Network:
    """The demands take less by this share, and all supplies may give that much less together."""
    cut = {load.key for load in demands}
    firm = math.fsum(x.flow_min_kg_s for x in network.loads if not isinstance(x, Demand))
    total = share * math.fsum(load.flow_min_kg_s for load in demands)
    kept = max(1 - total / firm, 0.0) if firm > 0 else 1.0

    def lowered(load: Load) -> Load:
        if isinstance(load, Demand) and load.key not in cut:
            return load
        least = load.flow_min_kg_s * (1 - share if isinstance(load, Demand) else kept)
        is_fixed = load.flow_min_kg_s == load.flow_max_kg_s
        most = least if is_fixed else load.flow_max_kg_s
        return replace(load, flow_min_kg_s=least, flow_max_kg_s=most)

    return replace(network, loads=tuple(map(lowered, network.loads)))


_PUBLISH_EVERY_SECONDS = 2.0
_MOST_LIMITING = 12


def run_batch(progress: Progress, base: Network, variant: Variant) -> Result:
    """Simulates the cases that the task has not reached yet, and publishes as it goes."""
    batch, done = BatchSimulator(base, variant), findings_in(progress.result())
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
    result = progress.result()
    return replace(result, status=SIMULATED) if len(done) == len(variant.cases) else result


class BatchSimulator:
    """Simulates the cases of a variant that is `apart`. It is quickest scenario by scenario."""

    def __init__(self, base: Network, variant: Variant) -> None:
        self._base, self.built = base, variant.built
        self._unmet_rules = variant.unmet_rules(base)
        self._judge, self._absent = Judge(base), base.absent(self.built)
        self._network: Network | None = None
        self._simulator = Simulator(base)
        self._reference: Simulation | None = None
        self._intact: Simulation | None = None

    def point(self, case: Case) -> Plan | None:
        """The case's simulated operating point, if the judge accepts it."""
        return self._accepted(case, self._simulation(case))

    def fails(self, case: Case) -> bool:
        return bool(self._unmet_rules) or self._simulation(case).verdict == "fails"

    def findings(self, case: Case, should_stop: Callable[[], bool] = lambda: False) -> Findings:
        if self._unmet_rules:
            return {"verdict": "fails", "reason": unmet_rule_reason(self._unmet_rules[0])}
        found = self._simulation(case, should_stop)
        if plan := self._accepted(case, found):
            margin = self._judge.margin_pa(case, plan)
            return {"verdict": "works", "shortfall_kg_s": 0.0, "margin_pa": margin}
        return self._failure(case, found) if found.verdict == "fails" else {"verdict": "unknown"}

    def _accepted(self, case: Case, found: Simulation) -> Plan | None:
        plan = found.plan if found.verdict == "works" else None
        return plan if plan and not self._judge.violations(case, plan) else None

    def _simulation(
        self, case: Case, should_stop: Callable[[], bool] = lambda: False
    ) -> Simulation:
        """Each scenario starts from the state of the base network, and each outage from that of its
        scenario's intact network."""
        if self._reference is None:
            self._reference = self._simulator.run(self.built, should_stop=should_stop)
        network = self._judge.network(case)
        if self._intact is None or network is not self._network:
            self._network, self._simulator = network, self._simulator.under(network)
            self._intact = self._reference
            if case.changes:
                self._intact = self._simulator.run(self.built, (), self._reference, should_stop)
        if self._absent.issuperset(case.out):  # what is not there cannot fail
            return self._intact
        return self._simulator.run(
            self.built, case.out, self._intact, should_stop, isolable=case.isolable
        )

    @cached_property
    def _islands(self) -> Islands:
        return Islands(self._base, self._absent)

    def _failure(self, case: Case, found: Simulation) -> Findings:
        network = self._judge.network(case)

        def works(lighter: Network) -> bool:
            simulator = self._simulator.under(lighter)
            again = simulator.run(self.built, case.out, found, steer=False, isolable=case.isolable)
            return again.verdict == "works"

        missed, where = found.missed, self._islands.cut_off(network.loads, case.out)
        if not where:
            where = shed_at(network, {j.id for j in network.junctions if j.key in missed}, works)
        limiting = sorted(missed, key=lambda key: -missed[key])[:_MOST_LIMITING]
        total, reason = math.fsum(where.values()), found.reason
        if where:
            reason += f" An estimated {shed_in_words(network, where)}."
        return {
            "verdict": "fails",
            "shortfall_kg_s": total or None,
            "where": where,
            "limiting": limiting,
            "reason": reason,
        }
