"""The command that shows how far a sweep is."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import aligned, gap_text, say
from gtnep_hpc.errors import InputError

_STATUS_ROWS = 200


@click.command()
@click.argument("file", type=PATH, metavar="FILE.h5")
def status(file: Path) -> None:
    """Show each task's bounds and gap while the sweep runs, and how to reach its dashboard."""
    from gtnep_hpc.report.sweep_tables import cost_text
    from gtnep_hpc.store.claim import live_owners
    from gtnep_hpc.store.results_file import Snapshot

    job = _batch_job(file.resolve())
    if job and not file.exists():
        say(job)
        return
    owners = list(live_owners(file.resolve()).values())
    with Snapshot(file) as snapshot:
        records = list(snapshot.records.values())
    running = {owner["id"] for owner in owners}
    states = [
        "interrupted" if r.state == "running" and r.run not in running else r.state for r in records
    ]
    order = ("running", "interrupted", "queued", "finished")
    shown = sorted(zip(states, records, strict=True), key=lambda pair: order.index(pair[0]))
    rows = [
        (
            r.result.label,
            state,
            "-" if state == "queued" else r.result.status,
            r.host or "-",
            cost_text(r.result.lower_bound),
            cost_text(r.result.upper_bound),
            gap_text(r.result),
            f"{r.result.seconds:.0f}",
            r.parts_text,
        )
        for state, r in shown[:_STATUS_ROWS]
    ]
    header = ("Task", "State", "Status", "Node", "Lower bound", "Best plan", "Gap", "Seconds")
    table: list[tuple[str, ...]] = [(*header, "Parts"), *rows]
    if not any(record.parts_done or record.parts_open for record in records):
        table = [row[:-1] for row in table]
    say(*aligned(table, left=4))
    if len(shown) > len(rows):
        say(f"... and {len(shown) - len(rows)} more")
    say("", ", ".join(f"{count} {state}" for state, count in Counter(states).items()))
    if job:
        say(job)
    elif not owners:
        say("No sweep is running on this file.")
    for owner in (owner for owner in owners if "dashboard" in owner):
        port = owner["dashboard"].rpartition(":")[2].partition("/")[0]
        say(
            f"Dashboard: {owner['dashboard']} on {owner['node']}. From your own machine, first run",
            f"  ssh -L {port}:127.0.0.1:{port} -J LOGIN_NODE {owner['node']}",
        )


def _batch_job(out: Path) -> str:
    """A line on the SLURM job that was submitted for these results, if there is one."""
    from gtnep_hpc.cluster.submission import submission_of

    if not (submission := submission_of(out)):
        return ""
    name = f"SLURM job {submission.id}"
    last_run = f" Its last run: {submission.last_words}" if submission.last_words else ""
    try:
        facts = submission.live_facts()
    except (InputError, OSError) as error:
        return f"{name} was submitted, but {error}.{last_run}"
    if not facts:
        return f"{name} has ended.{last_run}"
    if facts.state == "PENDING":
        return f"{name} is queued (PENDING). SLURM's reason: {facts.reason}.{last_run}"
    return f"{name} is {facts.state.lower()}."
