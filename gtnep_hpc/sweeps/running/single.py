"""One solve outside any sweep."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import Result, Settings
from gtnep_hpc.sweeps.jobs.task import blank_result
from gtnep_hpc.sweeps.running.signals import stop_on_signals
from gtnep_hpc.sweeps.running.supervisor import Ending, Request, supervise


def solve_one(
    instance: Instance,
    settings: Settings,
    on_update: Callable[[Result, str], None] = lambda result, log: None,
) -> Result:
    """At the time limit or on Ctrl-C, the result holds the best bound and plan so far."""
    earlier = replace(blank_result(instance, settings), seconds=instance.read_seconds)
    with stop_on_signals() as stop:
        ending, result, _ = supervise(
            Request(instance, settings, earlier), stop.is_requested, on_update
        )
    return replace(result, status="error") if ending is Ending.FAILED else result
