"""The command that checks results files."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.options import PATH, with_flags
from gtnep_hpc.cli.printing import remark_lines, say
from gtnep_hpc.cli.sweep_log import LogPrinter, SweepDisplay, printing_log
from gtnep_hpc.errors import InputError
from gtnep_hpc.options import JOB_TIME_LIMIT
from gtnep_hpc.run.placement import WORKER_OPTIONS, Placement

if TYPE_CHECKING:
    from gtnep_hpc.run.job import Job
    from gtnep_hpc.store.collection import StoredRecord
    from gtnep_hpc.store.results_file import Snapshot

_TIME_LIMIT = replace(JOB_TIME_LIMIT, help="Seconds for each proof. Default: twice its task's.")


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE.h5...")
@click.option(
    "--again",
    is_flag=True,
    help="Also prove each stored bound anew: with another seed, and without the solver's presolve.",
)
@click.option(
    "--out",
    type=PATH,
    metavar="FILE.h5",
    help="Keep the new proofs, so that they resume. Default on a cluster: FILE-again.h5.",
)
@with_flags(_TIME_LIMIT, *WORKER_OPTIONS)
def verify(files: tuple[Path, ...], again: bool, out: Path | None, options: dict[str, Any]) -> None:
    """Check every stored plan again, and all results against each other."""
    time_limit = _TIME_LIMIT.checked(options.get("time_limit"))
    placement = Placement.taken_from(options)
    if not again and (out or time_limit or placement != Placement()):
        raise InputError("--out, --time-limit, --workers and --backend go with --again")
    with ExitStack() as stack:
        if again:
            if out is None and placement.backend == "local":
                out = Path(stack.enter_context(tempfile.TemporaryDirectory()), "again.h5")
            out = out or files[0].with_name(f"{files[0].stem}-again.h5")
            if not _prove_again(files, out, time_limit, placement):
                return
        from gtnep_hpc.store.collection import entries_of, snapshots_of

        proofs = None
        if out:
            proofs = stack.enter_context(entries_of([out] if out.exists() else []))
        sys.exit(_check(stack.enter_context(snapshots_of(files)), proofs))


def _prove_again(
    files: Sequence[Path], out: Path, time_limit: float | None, placement: Placement
) -> bool:
    """Sweep the new proofs into `out`. Returns False on the MPI ranks that only serve."""
    from gtnep_hpc.start import run

    def read_job() -> Job:
        from gtnep_hpc.run.second_proofs import job_proving_again, refuse_first_proofs
        from gtnep_hpc.store.collection import entries_of
        from gtnep_hpc.verify.stored_tasks import claims

        if out.resolve() in map(Path.resolve, files):
            raise InputError("--out must not be one of the files that are checked")
        refuse_first_proofs(out)
        with entries_of(files) as entries:
            stored = [(e.record, e.snapshot.base(e.record.network)) for e in claims(entries)]
        return job_proving_again(stored, time_limit)

    display = SweepDisplay()
    with printing_log(LogPrinter()), display.shown(placement.backend != "mpi", sys.stdout):
        completed = run(read_job, placement, out, display, is_sweep=True)
    if completed is None:
        return False
    if completed.stop.is_requested():
        say("Stopped before all bounds were proven again.", err=True)
        sys.exit(128 + completed.stop.signal_number)
    return True


def _check(snapshots: Sequence[Snapshot], proofs: list[StoredRecord] | None) -> int:
    """Print what is wrong and the verdict, and return the exit status."""
    from gtnep_hpc.report.stored_answers import studies_in
    from gtnep_hpc.store.collection import entries_in
    from gtnep_hpc.verify.stored_tasks import claims, conflicts, faults, unconfirmed

    everything = entries_in(snapshots)
    entries = [entry for entry in everything if not entry.superseded]
    found = [f"Refused: {fault}" for entry in entries for fault in faults(entry)]
    studies = studies_in(snapshots)
    found += [f"Refused: {fault}" for study in studies for fault in study.faults()]
    found += [f"Conflict: {text}" for text in conflicts([*entries, *(proofs or ())])]
    notes = remark_lines([*everything, *(proofs or ())])[1:]
    notes += [
        f"{snapshot.path} has no checksum: an earlier release or another program wrote it."
        for snapshot in snapshots
        if not snapshot.has_checksum
    ]
    if outdated := sum(entry.is_rejected for entry in entries):
        notes.append(
            f"{outdated} of the refused plans passed an earlier release's looser checker. "
            "Sweep again to solve those tasks anew."
        )
    if proofs is not None:
        errors = (proof.result for proof in proofs if proof.result.status == "error")
        found += [f"Failed: {result.label}: {result.message}" for result in errors]
        missed, count = unconfirmed(entries, proofs), len(claims(entries))
        notes += [f"Not proven again: {line}" for line in missed]
        notes.append(f"Proved {count - len(missed)} of {count} bounds again.")
    plans = sum(entry.result.built is not None for entry in entries)
    verdict = f"{len(found)} problems" if found else "all hold, and no result contradicts another"
    also = {0: "", 1: ", and a study"}.get(len(studies), f", and {len(studies)} studies")
    say(*found, *notes, f"Checked {plans} plans of {len(entries)} tasks{also}: {verdict}.")
    return int(bool(found))
