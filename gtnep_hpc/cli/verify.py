"""The command that checks results files."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gtnep_hpc.cli.options import PATH
from gtnep_hpc.cli.printing import remark_lines, say
from gtnep_hpc.cli.sweep_log import Display
from gtnep_hpc.cli.sweeps import BACKEND, WORKERS
from gtnep_hpc.errors import InputError

if TYPE_CHECKING:
    from gtnep_hpc.run.job import Job
    from gtnep_hpc.store.collection import StoredRecord
    from gtnep_hpc.store.results_file import Snapshot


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
@click.option(
    "--time-limit", type=float, metavar="S", help="Seconds a proof. Default: twice its task's."
)
@WORKERS
@BACKEND
def verify(
    files: tuple[Path, ...],
    again: bool,
    out: Path | None,
    time_limit: float | None,
    workers: int | None,
    backend: str,
) -> None:
    """Check every stored plan again, and all results against each other."""
    if not again and (out or workers or time_limit is not None or backend != "local"):
        raise InputError("--out, --time-limit, --workers and --backend go with --again")
    if backend == "mpi":
        from gtnep_hpc.cluster.mpi_world import world

        world()
    from gtnep_hpc.store.collection import entries_of, snapshots_of

    with ExitStack() as stack:
        proofs: list[StoredRecord] | None = None
        if again:
            if out is None and backend == "local":
                out = Path(stack.enter_context(tempfile.TemporaryDirectory()), "again.h5")
            out = out or files[0].with_name(f"{files[0].stem}-again.h5")
            if not _prove_again(files, out, time_limit, workers, backend):
                return
            proofs = stack.enter_context(entries_of([out] if out.exists() else []))
        sys.exit(_check(stack.enter_context(snapshots_of(files)), proofs))


def _prove_again(
    files: Sequence[Path], out: Path, time_limit: float | None, workers: int | None, backend: str
) -> bool:
    """Sweep the new proofs into `out`. Returns False on the MPI ranks that only serve."""
    from gtnep_hpc.run.job import job_proving_again, refuse_first_proofs
    from gtnep_hpc.run.listener import Listener
    from gtnep_hpc.run.placement import Placement
    from gtnep_hpc.session import session
    from gtnep_hpc.store.collection import entries_of
    from gtnep_hpc.verify.stored_tasks import claims

    def read_job() -> Job:
        if out.resolve() in map(Path.resolve, files):
            raise InputError("--out must not be one of the files that are checked")
        refuse_first_proofs(out)
        with entries_of(files) as entries:
            stored = [(e.record, e.snapshot.base(e.record.network)) for e in claims(entries)]
        return job_proving_again(stored, time_limit)

    with Display() as display:
        observer = Listener(display.expect, display.finished)
        with session(read_job, out, Placement(backend, workers), observer) as run:
            if run is None:
                return False
            run.run(run.job.tasks, is_last=True)
    if run.stop.is_requested():
        say("Stopped before all bounds were proven again.", err=True)
        sys.exit(128 + run.stop.signal_number)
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
