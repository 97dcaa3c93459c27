"""Results files that are written without a sweep."""

import shutil
from dataclasses import replace
from pathlib import Path

from click.testing import CliRunner

from gtnep_hpc.cli.main import gtnep
from gtnep_hpc.options import Settings
from gtnep_hpc.run.task import Task
from gtnep_hpc.store.layout import network_hash, parts_folder
from gtnep_hpc.store.record import FINISHED
from gtnep_hpc.store.results_file import Snapshot, merge, save_checkpoint
from tests.support.tools import ROOT, job_file, solved

FIXTURES = ROOT / "tests" / "fixtures"


def finished(instance, method="certify", **changes):
    """A solved task's record, with `changes` made to its result."""
    record = Task(instance, Settings(method), network_hash(instance.base)).record()
    labels = {name: getattr(record.result, name) for name in ("instance", "stress", "load_factor")}
    result = replace(solved(instance.network, method), **labels | changes)
    return replace(
        record, result=result, state=FINISHED, revision=1, started=1.0, saved=2.0, log="a log"
    )


def store(path, instance, *records, merged=True):
    parts_folder(path).mkdir(exist_ok=True)
    queued = [replace(Task(instance, r.settings, r.network).record(), key=r.key) for r in records]
    merge(path, queued, {records[0].network: instance.base})
    for record in records:
        save_checkpoint(path, record)
    if merged:
        merge(path)
    return path


def everything(path):
    """All that a results file holds, in a form that can be compared."""
    with Snapshot(path) as snapshot:
        records = [snapshot.full(key) for key in (*snapshot.records, *snapshot.parts)]
        details = [(r.log, r.result.plan, r.result.history) for r in records]
        networks = [snapshot.network(record) for record in records]
        return repr((records, details, snapshot.runs, snapshot.studies)), networks


def printed(*arguments, expect=0):
    """What a command that solves nothing prints, without the second that a new process takes."""
    done = CliRunner().invoke(gtnep, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == expect, done.output
    return done.stdout


def copied_fixture(name, folder):
    """A stored file with its parts, and beside it the job that wrote it."""
    path = Path(shutil.copy(FIXTURES / name, folder))
    if parts_folder(FIXTURES / name).exists():
        shutil.copytree(parts_folder(FIXTURES / name), parts_folder(path))
    with Snapshot(path) as snapshot:
        return path, job_file(folder, snapshot.runs[0]["job"])
