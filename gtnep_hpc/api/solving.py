"""The public functions for one solve."""

from __future__ import annotations

from gtnep_hpc.api.networks import StrPath, load
from gtnep_hpc.errors import InputError
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import DAY, Result, Settings


def solve(
    instance: Instance | StrPath,
    stress: float | None = None,
    *,
    method: str = "certify",
    solver: str = "auto",
    time_limit: float = DAY,
    threads: int = 1,
    cuts: bool = True,
    segments: int = 60,
    seed: int = 0,
    as_published: bool = False,
) -> Result:
    """Solve in a child process. At the time limit, or on Ctrl-C, return the best so far."""
    from gtnep_hpc.sweeps.running.single import solve_one

    settings = Settings(method, solver, cuts, time_limit, threads, segments, seed, as_published)
    if not isinstance(instance, Instance):
        instance = load(instance, stress or 0)
    elif stress is not None:
        raise InputError("a loaded instance has its stress already: give stress to load()")
    return solve_one(instance, settings)
