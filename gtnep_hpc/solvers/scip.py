"""SCIP at its default settings, for programs with quadratic rows, convex or not. One thread."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from gtnep_hpc.solvers.program import (
    CallbackGuard,
    Callbacks,
    Outcome,
    Program,
    SolverLimits,
    Termination,
    Vector,
)

_TERMINATIONS = {
    "optimal": Termination.OPTIMAL,
    "gaplimit": Termination.OPTIMAL,
    "infeasible": Termination.INFEASIBLE,
    "inforunbd": Termination.INFEASIBLE,  # our objectives are bounded
    "timelimit": Termination.STOPPED,
    "nodelimit": Termination.STOPPED,
    "memlimit": Termination.STOPPED,
    "userinterrupt": Termination.STOPPED,
}
_IPOPT_OPTIONS = Path(__file__).with_name("scip_ipopt.opt")  # avoids a crash; see the file


def solve(program: Program, limits: SolverLimits, watch: Callbacks) -> Outcome:
    model, columns = _loaded(program)
    model.hideOutput(not limits.log)
    model.setParam("limits/time", min(max(limits.seconds, 0.0), model.infinity()))
    model.setParam("limits/gap", limits.relative_gap)
    model.setParam("limits/nodes", limits.nodes or -1)
    model.setParam("randomization/randomseedshift", limits.seed)
    if not limits.presolve:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParam("misc/catchctrlc", False)
    with suppress(KeyError):  # a SCIP that was built without Ipopt
        model.setParam("nlpi/ipopt/optfile", str(_IPOPT_OPTIONS))
    if limits.cutoff < math.inf:
        model.setObjlimit(limits.cutoff)

    def read(solution: Any) -> tuple[float, Vector]:
        values = np.array([model.getSolVal(solution, column) for column in columns])
        return model.getSolObjVal(solution), values

    def bound() -> float:
        value = model.getDualbound()
        return min(value if abs(value) < model.infinity() else -math.inf, limits.cutoff)

    def on_event(_: Any, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            watch.on_solution(*read(model.getBestSol()))
        elif watch.should_stop(bound()):
            model.interruptSolve()

    events = [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.LPSOLVED, SCIP_EVENTTYPE.NODESOLVED]
    with CallbackGuard() as callbacks:
        guarded = callbacks.guarded(on_event, lambda *_: model.interruptSolve())
        model.attachEventHandlerCallback(guarded, events)
        model.optimizeNogil()
    termination = _TERMINATIONS.get(model.getStatus(), Termination.FAILED)
    if termination is Termination.INFEASIBLE:
        return Outcome(termination, limits.cutoff)
    proven = -math.inf if termination is Termination.FAILED else bound()
    return Outcome(termination, proven, [read(solution) for solution in model.getSols()])


def _loaded(program: Program) -> tuple[Any, list[Any]]:
    model = pyscipopt.Model()
    x = [
        model.addVar(vtype="I" if integer else "C", lb=low, ub=high, obj=cost)
        for low, high, cost, integer in zip(
            program.lower, program.upper, program.cost, program.integer, strict=True
        )
    ]
    for row, (low, high) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        body = pyscipopt.quicksum(value * x[column] for column, value in program.terms(row))
        body += pyscipopt.quicksum(v * x[a] * x[b] for a, b, v in program.products.get(row, ()))
        lhs, rhs = (side if math.isfinite(side) else None for side in (low, high))
        model.addCons(pyscipopt.scip.ExprCons(body, lhs=lhs, rhs=rhs))
    return model, x
