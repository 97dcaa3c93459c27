"""Parameters that make certify do on tiny networks what otherwise only large ones bring about."""

import math
from dataclasses import replace

from gtnep_hpc.certify.parameters import Parameters
from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result
from gtnep_hpc.options import Settings
from gtnep_hpc.reduce.merging import MergeLimits
from gtnep_hpc.run.dispatch import run_method
from tests.support.tools import solved

# A plan from a heuristic could hide a cut that wrongly removes it.
WITHOUT_HEURISTICS = Parameters(simulation_cycles=math.inf, heuristics=False)


def forced(seed):
    sizes = MergeLimits(
        most_options=2 if seed % 3 else 16,
        most_steps=(1, 2, 3, 60, 60)[seed % 5],
        most_steps_of_a_line=(1, 2, 2000)[seed % 3],
        widths=((1, 2, 4, 4096), (2,), (), (4096,))[seed % 4],
    )
    return replace(
        WITHOUT_HEURISTICS,
        sizes=sizes,
        smallest_district=(1, 2, 100)[seed % 3],
        joined_share=(0.5, 1.0)[seed % 4 > 0],
        smallest_region=1 + seed % 2,
        two_source_edges=0,
        core_bundles=0,
        core_share=1.0,
        near_share=(0.3, 0.0)[seed % 4 == 1],
        near_work=(0.1, 0.0)[seed % 4 == 1],
        no_good_work=0.0,
        obbt_gap=0.0,
        obbt_loose=(0.0, 0.05)[seed % 4 == 0],
        lagrangian_gain=(1e-4, 0.005)[seed % 2],
        core_work_in_vain=(0.02, 0.5)[seed % 3 > 0],
        obbt_renewal=(1.0, 8.0, 2.0)[seed % 3],
        obbt_threads_work=0.0,
        split_work=0.0,
    )


def simulating(seed):
    """Simulation comes first, and where it finds no plan, its bottlenecks are tried. On odd seeds,
    plans are also sought near each LP of OBBT."""
    return replace(
        forced(seed),
        simulation_cycles=0,
        bottlenecks=(1, 2, 4),
        heuristics=seed % 2 == 1,
        guide_gain=0.0,
        guide_work=0.0,
    )


def poor_plans(network):
    """A dear plan, if any plan exists: the optimum under prices that favour the dear candidates."""
    arcs = [replace(arc, cost=1 / (1 + arc.cost)) if arc.cost else arc for arc in network.arcs]
    plan = solved(replace(network, arcs=tuple(arcs))).plan
    return [plan] if plan else []


def solved_in_parts(network, parameters, starts=(), count=3, depth=2):
    """Split the search, and its parts again, and solve them one after the other as a sweep
    would. Those that may split get idle cores too."""
    settings, waiting, bounds = Settings(solver="highs"), [(Result(), depth)], []
    best = None
    while waiting:
        earlier, left = waiting.pop()
        progress = Progress(network, earlier, 120, is_part=left < depth)
        progress.ask_to_split(count if left else 0, idle_cores=left)
        if best:
            progress.offer(best)
        result = run_method(progress, settings, starts, parameters)
        best = result.plan
        waiting += (
            (Result(lower_bound=part.lower_bound, learned=part.learned), left - 1)
            for part in result.parts
        )
        if not result.parts:
            bounds.append(progress.lower_bound)
    whole = Progress(network, Result(lower_bound=min(bounds, default=math.inf)), 120)
    if best:
        whole.offer(best)
    return whole.result()
