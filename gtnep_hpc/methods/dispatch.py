"""Runs one method on one network, in this process."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType

from gtnep_hpc.methods.progress import Progress
from gtnep_hpc.methods.result import Result, Settings
from gtnep_hpc.methods.shortfall import explain
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.solvers.scaling import well_scaled
from gtnep_hpc.solvers.selection import may_use_gurobi, opened

_MODULES = {"certify": "certify", "misocp": "paper", "minlp": "paper", "pla": "paper"}


def method_module(method: str) -> ModuleType:
    return importlib.import_module(f"gtnep_hpc.methods.{_MODULES[method]}")


def preload_solver(settings: Settings) -> None:
    """Import what the solve will need, without taking a licence."""
    for name in (
        settings.free_solver,
        *(["gurobi"] if may_use_gurobi(settings.solver) else []),
    ):
        importlib.import_module(f"gtnep_hpc.solvers.{name}")


def run_method(progress: Progress, settings: Settings, starts: Sequence[Plan] = ()) -> Result:
    free = settings.free_solver
    with opened(settings.solver, free, progress.seconds_left) as (name, solver):
        progress.note(solver=name)
        progress.announce()
        method_module(settings.method).run(
            progress, replace(settings, solver=name), well_scaled(solver), starts
        )
    if progress.result().status == "infeasible":
        explain(progress)
    return progress.result()
