"""Confirms an optimum by a route that shares neither certify's code nor its solver.

    python -m benchmarks.second_opinion F 50 110.37

The paper's Model 3 on SCIP lists every set of candidates that the relaxation allows below the
claimed cost. The exact Model 2, with that set fixed, must then be infeasible for each of them.
"""

from __future__ import annotations

import argparse
import time

import gtnep_hpc
from gtnep_hpc.models.common import Constraint, Model, build
from gtnep_hpc.models.compiled import Compiled
from gtnep_hpc.models.grid import Grid
from gtnep_hpc.models.integer_cuts import INTEGER_CUTS
from gtnep_hpc.models.minlp import weymouth
from gtnep_hpc.models.misocp import misocp
from gtnep_hpc.solvers import scip
from gtnep_hpc.solvers.common import Limits, Termination, Watch

RELAXATION: tuple[Constraint, ...] = (*misocp(rotated=False), *INTEGER_CUTS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("stress", type=float)
    parser.add_argument("cost", type=float)
    options = parser.parse_args()
    grid = Grid(gtnep_hpc.load(options.instance, options.stress).network)
    cutoff = options.cost * (1 - 1e-4) / grid.units.cost
    master, started = build(grid, RELAXATION), time.monotonic()
    master.tried = type(master.flow_conservation)()
    while True:
        compiled = Compiled(master)
        outcome = scip.solve(compiled.program.with_cutoff(cutoff), Limits(), Watch())
        if outcome.termination is Termination.INFEASIBLE:
            print(f"{time.monotonic() - started:6.0f} s  no other set is below {options.cost}")
            return
        cost, values = outcome.solutions[0]
        on = compiled.values("on", values)
        chosen = {arc.key: round(on[arc.key]) for arc in grid.network.candidates}
        verdict = exact_verdict(grid, chosen)
        built = ", ".join(key for key, is_on in chosen.items() if is_on)
        seconds = time.monotonic() - started
        print(
            f"{seconds:6.0f} s  {cost * grid.units.cost:.3f} ({built}): {verdict.value}", flush=True
        )
        if verdict is not Termination.INFEASIBLE:
            raise SystemExit("the claimed cost is not confirmed")
        master.tried.add(differs(master, chosen))


def exact_verdict(grid: Grid, chosen: dict[str, int]) -> Termination:
    model = build(grid, (*RELAXATION, weymouth))
    for key, is_on in chosen.items():
        model.on[key].fix(is_on)
    return scip.solve(Compiled(model).program, Limits(), Watch()).termination


def differs(model: Model, chosen: dict[str, int]) -> object:
    return sum(1 - model.on[key] if is_on else model.on[key] for key, is_on in chosen.items()) >= 1


if __name__ == "__main__":
    main()
