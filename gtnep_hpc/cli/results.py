"""The commands on results files: report, status and verify."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.flags import PATH, with_flags
from gtnep_hpc.cli.printing import emit, say
from gtnep_hpc.cli.sweep_log import LogPrinter, SweepDisplay, printing_log
from gtnep_hpc.errors import InputError, Place
from gtnep_hpc.files import ANSWER_ENDINGS, encoded, write_file
from gtnep_hpc.options import JOB_TIME_LIMIT
from gtnep_hpc.report.export import answer_file, ending_of, refuse_as_output
from gtnep_hpc.report.terminal import bulleted, warning_lines, wrapped
from gtnep_hpc.run.placement import WORKER_OPTIONS, Placement

if TYPE_CHECKING:
    from gtnep_hpc.report.description import Description
    from gtnep_hpc.run.job import Job
    from gtnep_hpc.verify.audit import Findings

_FIGURE_FORMATS = ("svg", "pdf")
_SWEEP_FORMATS = ("table", "json", "csv", "latex", "html", *_FIGURE_FORMATS)
_FORMATS = tuple(dict.fromkeys((*_SWEEP_FORMATS, *ANSWER_ENDINGS)))
_FORMAT_BY_SUFFIX = {f".{name}": name for name in _SWEEP_FORMATS} | {".tex": "latex"}
_FORMATS_WITHOUT_WORDS = ("csv", *_FIGURE_FORMATS)  # their warnings go to standard error
_TIME_LIMIT = replace(JOB_TIME_LIMIT, help="Seconds for each proof. Default: twice its task's.")


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE.h5...")
@click.option(
    "--format",
    "file_format",
    type=click.Choice(_FORMATS),
    help="Default: by the ending of --out, else table.",
)
@click.option("--out", type=PATH, metavar="FILE", help="Default: standard output.")
@click.option(
    "--table",
    "kind",
    type=click.Choice(["results", "sizes", "cuts"]),
    default="results",
    help="Which tables, for table, csv and latex.",
)
@click.option(
    "--plot",
    type=click.Choice(["cost", "map", "bounds", "profile"]),
    help="Which figure, for svg and pdf. Default: cost.",
)
@click.option(
    "--plan",
    is_flag=True,
    help="One task's or study's answer, as its own --out writes it. Default format: csv.",
)
@click.option("--instance", metavar="NAME", help="Only the tasks of this instance.")
@click.option("--stress", type=float, metavar="PCT", help="Only the tasks at this stress.")
@click.option("--hydrogen", type=float, metavar="PCT", help="Only the tasks with this share.")
@click.option(
    "--method", metavar="NAME", help="Only this method's tasks, or this question's studies."
)
@click.option(
    "--as-published/--with-additions", default=None, help="Only the tasks that were run so."
)
@click.option("--task", "key", metavar="KEY", help="Only the task whose key starts so.")
def report(
    files: tuple[Path, ...],
    file_format: str | None,
    out: Path | None,
    kind: str,
    plot: str | None,
    plan: bool,
    **filters: str | float | None,
) -> None:
    """Show results as tables, as an HTML page or as figures."""
    from gtnep_hpc.report.sweep_report import Report
    from gtnep_hpc.store.collection import snapshots_of

    if out:
        if out.suffix == ".h5":
            raise Place(out).error("--out names the report, and must not replace a results file")
        refuse_as_output(out, files)
    if not file_format:
        file_format = _default_format(out, plan, plot)
    _refuse_mismatch(file_format, plan, plot)
    notes = []
    with snapshots_of(files) as snapshots:
        results = Report(snapshots, filters)
        if plan:
            _deliver_answer(results.only_answer(), file_format, out)
        elif file_format in _FIGURE_FORMATS:
            _deliver(results.figure(plot or "cost", file_format), out)
        else:
            _deliver(results.document(file_format, kind), out)
        if not plan and file_format in _FORMATS_WITHOUT_WORDS:
            notes += results.caution_lines()
    if out or file_format != "table":  # a table on standard output has shown the conflicts
        notes += results.conflicts
    if notes:
        say(*notes, err=True)


def _default_format(out: Path | None, plan: bool, plot: str | None) -> str:
    if out:
        by_name = ending_of(out) or _FORMAT_BY_SUFFIX.get(out.suffix.lower())
        if by_name:
            return by_name
    if plan:
        return "csv"
    if plot:
        return "svg"
    return "table"


def _refuse_mismatch(file_format: str, plan: bool, plot: str | None) -> None:
    if plan and file_format not in ANSWER_ENDINGS:
        raise InputError(f"--plan goes with the formats {', '.join(ANSWER_ENDINGS)}")
    if plot and file_format not in _FIGURE_FORMATS:
        raise InputError("--plot goes with the formats svg and pdf")
    if not plan and file_format not in _SWEEP_FORMATS:
        raise InputError(f"the format {file_format} holds one task's plan, and needs --plan")


def _deliver_answer(answer: Description, file_format: str, out: Path | None) -> None:
    if file_format == "csv" and answer.built is None:
        raise InputError(f"{answer.headline}: it has no plan")
    content, lacks = answer_file(answer, file_format)
    if content is not None:
        _deliver(content, out)
    for line in warning_lines(answer.source.warnings):
        say(line, err=True)
    for text in lacks:
        say(*wrapped(text), err=True)


def _deliver(content: str | bytes, out: Path | None) -> None:
    """Write to the file, or without one to standard output."""
    if out:
        write_file(out, content)
        say(f"Wrote {out}", err=True)
    else:
        emit(encoded(content))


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
