"""The command that checks results files."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.options import PATH, with_flags
from gtnep_hpc.cli.printing import say
from gtnep_hpc.cli.sweep_log import LogPrinter, SweepDisplay, printing_log
from gtnep_hpc.errors import InputError
from gtnep_hpc.options import JOB_TIME_LIMIT
from gtnep_hpc.report.terminal import bulleted
from gtnep_hpc.run.placement import WORKER_OPTIONS, Placement

if TYPE_CHECKING:
    from gtnep_hpc.run.job import Job
    from gtnep_hpc.verify.audit import Findings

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
    if not again:
        if out or time_limit or placement != Placement():
            raise InputError("--out, --time-limit, --workers and --backend go with --again")
        sys.exit(_check(files, second_proofs=None))
    with _proofs_file(out, files[0], placement) as proofs:
        if not _prove_again(files, proofs, time_limit, placement):
            return
        written = [proofs] if proofs.exists() else []  # there may have been nothing to prove
        sys.exit(_check(files, second_proofs=written))


@contextmanager
def _proofs_file(out: Path | None, first_file: Path, placement: Placement) -> Iterator[Path]:
    """The results file for the new proofs. A cluster needs one that all its nodes can see."""
    if out is not None:
        yield out
    elif placement.backend == "local":
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder, "again.h5")
    else:
        yield first_file.with_name(f"{first_file.stem}-again.h5")


def _prove_again(
    files: Sequence[Path], out: Path, time_limit: float | None, placement: Placement
) -> bool:
    """Sweep the new proofs into `out`. Returns False on the MPI ranks that only serve."""
    from gtnep_hpc.start import run

    def read_job() -> Job:
        from gtnep_hpc.run.second_proofs import job_proving_again

        return job_proving_again(files, out, time_limit)

    display = SweepDisplay()
    with printing_log(LogPrinter()), display.shown(placement.backend != "mpi", sys.stdout):
        completed = run(read_job, placement, out, display, is_sweep=True)
    if completed is None:
        return False
    if completed.stop.is_requested():
        say("Stopped before all bounds were proven again.", err=True)
        sys.exit(128 + completed.stop.signal_number)
    return True


def _check(files: Sequence[Path], second_proofs: Sequence[Path] | None) -> int:
    """Print what is wrong and the verdict, and return the exit status."""
    from gtnep_hpc.verify.audit import audit

    findings = audit(files, second_proofs)
    remarks = [line for why, items in findings.remarks.items() for line in bulleted(why, items)]
    del remarks[:1]  # the blank line above the first heading
    say(*findings.problems, *remarks, *findings.notes, _verdict(findings))
    return 1 if findings.problems else 0


def _verdict(findings: Findings) -> str:
    checked = f"Checked {findings.plans} plans of {findings.tasks} tasks"
    if findings.studies == 1:
        checked += ", and a study"
    elif findings.studies > 1:
        checked += f", and {findings.studies} studies"
    if findings.problems:
        return f"{checked}: {len(findings.problems)} problems."
    return f"{checked}: all hold, and no result contradicts another."
