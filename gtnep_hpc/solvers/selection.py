"""Choosing a solver, and holding its licence for exactly one solve."""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from gtnep_hpc.solvers.program import Solver, SolverUnavailableError

_LONGEST_WAIT_FOR_A_TOKEN = 600.0


def may_use_gurobi(requested: str) -> bool:
    return requested in ("auto", "gurobi") and importlib.util.find_spec("gurobipy") is not None


@contextmanager
def opened(requested: str, free: str, seconds: float) -> Iterator[tuple[str, Solver]]:
    """The solver's name and its `solve`. `auto` takes Gurobi only under a full licence."""
    if may_use_gurobi(requested):
        from gtnep_hpc.solvers import gurobi

        patience = min(seconds / 2, _LONGEST_WAIT_FOR_A_TOKEN)
        try:
            environment = gurobi.open_environment(patience)
        except SolverUnavailableError:
            if requested == "gurobi":
                raise
        else:
            with environment:
                if requested == "gurobi" or gurobi.has_full_licence(environment):
                    yield "gurobi", partial(gurobi.solve, environment)
                    return
    elif requested == "gurobi":
        raise SolverUnavailableError(
            "Gurobi is not installed: install this package's extra [gurobi]"
        )
    name = free if requested == "auto" else requested
    yield name, importlib.import_module(f"gtnep_hpc.solvers.{name}").solve
