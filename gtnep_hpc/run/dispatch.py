"""Runs one method on one network, in this process.

A study's task is first looked at more cheaply, since many need no search.
"""

from __future__ import annotations

import importlib
import math
from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType

from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.errors import listed
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result, why_unfit
from gtnep_hpc.methods.shortfall import explain
from gtnep_hpc.network.elements import Compressor, Network
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.variants import Variant
from gtnep_hpc.operate.objectives import LeastPower, WidestMargin, operating_point, total_power_w
from gtnep_hpc.options import Settings
from gtnep_hpc.simulate.simulator import SimulatedPlan, Simulator
from gtnep_hpc.solvers.program import SolverUnavailableError
from gtnep_hpc.solvers.scaling import well_scaled
from gtnep_hpc.solvers.selection import may_use_gurobi, opened
from gtnep_hpc.studies.islands import Islands
from gtnep_hpc.studies.simulating import run_batch, shed_in_words
from gtnep_hpc.studies.tasks import unmet_rule_reason

_MODULES = {"certify": "certify", "misocp": "paper", "minlp": "paper", "pla": "paper"}
_SAME_POWER_W = 1e3
# On a larger network SLP would take many times as long as the solve. Simulation starts with all
# stations at rest and compresses only where it must, which comes close.
_MOST_JUNCTIONS_FOR_SLP = 1500
# Without compressors, simulation gives the highest pressures in a fifth of the time.
_MOST_JUNCTIONS_FOR_SLP_WITHOUT_POWER = 150


def run_method(
    progress: Progress,
    settings: Settings,
    starts: Sequence[Plan] = (),
    parameters: Parameters | None = None,
) -> Result:
    """Run the method. Then explain an `infeasible`, or give the plan the operating point that is
    best for `progress.aim`. A part of a search gets neither, and nor does a search that has
    split."""
    if cause := why_unfit(settings.method, progress.network):
        raise SolverUnavailableError(cause)
    with opened(settings.solver, settings.free_solver, progress.seconds_left) as (name, solver):
        progress.note(solver=name)
        progress.announce()
        method_module(settings.method).run(
            progress, replace(settings, solver=name), well_scaled(solver), starts, parameters
        )
    result = progress.result()
    if progress.is_part or result.parts:
        return result
    if result.status == "infeasible":
        explain(progress)
    elif progress.aim and progress.plan:
        _choose_operating_point(progress, progress.plan, progress.aim)
    return progress.result()


def _choose_operating_point(progress: Progress, plan: Plan, aim: type[WidestMargin]) -> None:
    """Put a better operating point in the plan's place, if a short search finds one."""
    network, budget = progress.network, progress.closing_budget()
    power = total_power_w(network, plan)
    better = None
    with progress.phase("recover"):
        if _is_for_slp(network, aim):
            better = operating_point(progress.physics, plan.built, aim, budget, plan)
        elif aim is LeastPower and _may_gain_by_simulation(network, plan, power):
            progress.announce()  # the answer is safe, whatever becomes of this
            simulator = Simulator(network, progress.physics)
            better = simulator.run(plan.built, should_stop=budget.is_over, steer=power > 0).plan
    if not better:
        return
    if aim is not LeastPower or total_power_w(network, better) <= power + _SAME_POWER_W:
        progress.offer(better, is_preferred=True)


def _is_for_slp(network: Network, aim: type[WidestMargin]) -> bool:
    if aim is LeastPower and not any(isinstance(arc, Compressor) for arc in network.arcs):
        return len(network.junctions) <= _MOST_JUNCTIONS_FOR_SLP_WITHOUT_POWER
    return len(network.junctions) <= _MOST_JUNCTIONS_FOR_SLP


def _may_gain_by_simulation(network: Network, plan: Plan, power_w: float) -> bool:
    """Whether a simulation is worth its time: to raise the pressures of a network of middling size,
    or to save power unless the plan, which builds nothing, comes from that very simulation."""
    if power_w <= _SAME_POWER_W:
        return len(network.junctions) <= _MOST_JUNCTIONS_FOR_SLP
    return bool(plan.built) or not isinstance(plan, SimulatedPlan)


def result_without_search(progress: Progress, base: Network, variant: Variant) -> Result | None:
    """The result of a study's task if it needs no search, and else None.

    `progress` is that of the variant's network. A single case is to show its widest margin.
    """
    if variant.apart:
        return run_batch(progress, base, variant)
    if rules := variant.unmet_rules(base):
        progress.prove(math.inf)
        progress.note(message=unmet_rule_reason(rules[0]))
        return progress.result()
    network = progress.network
    if variant.free:
        shed = Islands(network).cut_off(network.loads, ())
        if shed:
            _prove_unbalanced(progress, shed)
            return progress.result()
    progress.is_brief = variant.brief
    progress.aim = None if network.candidates or variant.brief else WidestMargin
    return None


def _prove_unbalanced(progress: Progress, shed: dict[str, float]) -> None:
    """Prove the network infeasible, since its islands must `shed` so many kg/s of each load."""
    network = progress.network
    junctions = {load.key: load.junction for load in network.loads}
    places = listed(dict.fromkeys(junctions[key] for key in shed), 3)
    progress.prove(math.inf)
    progress.note(
        message="Even with everything built, a part of the network cannot balance its loads: "
        f"at least {shed_in_words(network, shed)}, at {places}.",
        shortfall={
            "kg_s": math.fsum(shed.values()),
            "loads_kg_s": shed,
            "pressures_pa": {},
            "limiting": [],
        },
    )


def method_module(method: str) -> ModuleType:
    """Import the package that holds the method's `run`."""
    return importlib.import_module(f"gtnep_hpc.{_MODULES[method]}")


def preload_solver(settings: Settings) -> None:
    """Import what the solve will need, without taking a licence."""
    importlib.import_module(f"gtnep_hpc.solvers.{settings.free_solver}")
    if may_use_gurobi(settings.solver):
        importlib.import_module("gtnep_hpc.solvers.gurobi")
