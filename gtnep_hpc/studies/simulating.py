"""The work of a batch: simulating its cases one by one. Importing this loads a solver."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.changes.variant import Case, Variant
from gtnep_hpc.network.elements import Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.operate.simulation.simulator import Simulation, Simulator
from gtnep_hpc.studies.batches import SIMULATED, Findings, findings_in
from gtnep_hpc.studies.judge import Judge, unmet_rule_reason
from gtnep_hpc.studies.shedding import Islands, shed_at, shed_in_words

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
