"""The command that shows how far a sweep is."""

from __future__ import annotations

from pathlib import Path

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import say
from gtnep_hpc.errors import InputError


@click.command()
@click.argument("file", type=PATH, metavar="FILE.h5")
def status(file: Path) -> None:
    """Show each task's bounds and gap while the sweep runs, and how to reach its dashboard."""
    from gtnep_hpc.report.sweep_tables import status_lines
    from gtnep_hpc.store.claim import live_owners
    from gtnep_hpc.store.results_file import Snapshot

    job_line = _batch_job_line(file.resolve())
    if job_line and not file.exists():
        say(job_line)
        return
    owners = list(live_owners(file.resolve()).values())
    with Snapshot(file) as snapshot:
        records = list(snapshot.records.values())
    say(*status_lines(records, live_runs={owner["id"] for owner in owners}))
    if job_line:
        say(job_line)
    elif not owners:
        say("No sweep is running on this file.")
    for owner in owners:
        if "dashboard" in owner:
            _say_how_to_reach(owner["dashboard"], owner["node"])


def _say_how_to_reach(dashboard: str, node: str) -> None:
    port = dashboard.rpartition(":")[2].partition("/")[0]
    say(
        f"Dashboard: {dashboard} on {node}. From your own machine, first run",
        f"  ssh -L {port}:127.0.0.1:{port} -J LOGIN_NODE {node}",
    )


def _batch_job_line(out: Path) -> str:
    """A line on the SLURM job that was submitted for these results, if there is one."""
    from gtnep_hpc.cluster.submission import submission_of

    submission = submission_of(out)
    if not submission:
        return ""
    name = f"SLURM job {submission.id}"
    last_run = ""
    if submission.last_words:
        last_run = f" Its last run: {submission.last_words}"
    try:
        facts = submission.live_facts()
    except (InputError, OSError) as error:
        return f"{name} was submitted, but {error}.{last_run}"
    if not facts:
        return f"{name} has ended.{last_run}"
    if facts.state == "PENDING":
        return f"{name} is queued (PENDING). SLURM's reason: {facts.reason}.{last_run}"
    return f"{name} is {facts.state.lower()}."
