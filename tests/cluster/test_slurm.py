"""Stories on real SLURM, which run side by side, each on its own cluster.

A story is a function of a `Desk`. Each start of a job costs ten seconds of CPU or more, so a story
goes on with the job that it has, and only a few work at once. One that has only to wait for a
timeout lets the next begin, and so the longest waits come first.
"""

import re
import signal
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest

from gtnep_hpc.store.claim import live_owners
from gtnep_hpc.store.layout import parts_folder
from tests.support.long_runs import (
    EAGER_TO_SPLIT,
    MESH_OPTIMUM,
    Background,
    answers,
    assert_finished_work_was_kept,
    assert_strangers_are_refused,
    finished_parts,
    no_tokens,
    quick,
    records,
    slow,
    splitting,
    started_parts,
    waiting,
)
from tests.support.slurm import need_slurm, private_slurm, until
from tests.support.tools import GTNEP, ROOT, gtnep, is_solver, job_file

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]
STORIES = {}
WORKING_AT_ONCE = 3
ON_BOTH_NODES = waiting(2, threads=11)


def story(function):
    STORIES[function.__name__] = function
    return function


def free(count):
    """Quick tasks that ask for no token."""
    return quick(count) + 'solver = "highs"\n'


class Desk:
    """A user's folder on a cluster."""

    def __init__(self, slurm, folder, licence, reference, turn):
        self.slurm, self.folder, self.reference = slurm, folder, reference
        self._turn = turn
        self.prefix = [*slurm.prefix, *licence]
        self.out, self.id = folder / "r.h5", None

    def let_the_next_story_begin(self):
        self._turn.close()

    def gtnep(self, *arguments, **options):
        return gtnep(*arguments, prefix=self.prefix, cwd=self.folder, **options)

    def submit(self, text, *flags):
        done = self.gtnep("submit", job_file(self.folder, text), "--out", self.out, *flags)
        self.id = re.search(r"Submitted batch job (\d+)", done.stdout)[1]

    def sbatch(self, name, text):
        arguments = ROOT / "slurm" / name, job_file(self.folder, text), "r.h5"
        done = self.slurm.run("sbatch", "--parsable", *arguments, cwd=self.folder, check=True)
        self.id = done.stdout.strip()

    def worker_jobs(self, text):
        arguments = job_file(self.folder, text), "--out", self.out, "--backend", "slurm"
        return Background(self.folder / "sweep.log", "sweep", *arguments, prefix=self.prefix)

    def log(self):
        return next(self.folder.rglob(f"*-{self.id}.log")).read_text()

    def until_saved(self, condition):
        """Wait for a condition on the results, which are read only when a file has changed."""
        last_changed = None

        def holds():
            nonlocal last_changed
            try:
                changed = [path.stat().st_mtime_ns for path in (self.out, parts_folder(self.out))]
            except FileNotFoundError:
                return False
            if changed == last_changed:
                return False
            last_changed = changed
            return condition()

        until(holds)

    def under_way(self, restart=0, finished=0, running=1):
        """The finished records, once the tasks that wait for a token run under that restart."""

        def is_there():
            owners = live_owners(self.out).values()
            runs = [owner["id"] for owner in owners if owner["slurm_restart"] == str(restart)]
            if not runs:
                return False
            now = records(self.out).values()
            held = [r for r in now if (r.state, r.result.instance) == ("running", "waiting")]
            done = sum(record.state == "finished" for record in now)
            return (sum(record.run in runs for record in held), done) == (running, finished)

        self.until_saved(is_there)
        return records(self.out, "finished")

    def goes_on(self, before, words, restart=1, running=1):
        """The job is requeued with these last words, and takes up the open tasks alone."""
        self.slurm.wait(self.id, "PENDING")
        assert words in self.last_line()
        self.slurm.skip_delay(self.id)
        self.under_way(restart, len(before), running)
        assert_finished_work_was_kept(before, self.out)

    def ends(self, state, words, restarts=0):
        assert self.slurm.wait(self.id, state)["Restarts"] == str(restarts)
        assert words in self.last_line()

    def last_line(self):
        return self.log().splitlines()[-1]


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory, reference):
    need_slurm()

    def tell(name, folder, turn):
        with turn, private_slurm() as slurm, no_tokens(folder) as licence:
            try:
                STORIES[name](Desk(slurm, folder, licence, list(reference.values()), turn))
            except Exception as error:
                logs = [path.read_text() for path in sorted(folder.rglob("*.log"))]
                error.add_note("\n".join([*logs, slurm.diagnosis()]))
                raise

    ours = [item for item in request.session.items if item.module is request.module]
    names = [item.callspec.params["name"] for item in ours]
    turns = threading.Semaphore(WORKING_AT_ONCE)
    futures = {}
    with ThreadPoolExecutor(len(names)) as pool:
        for name in names:
            turn = ExitStack()  # which gives the turn back once, however often it is closed
            turn.enter_context(turns)
            futures[name] = pool.submit(tell, name, tmp_path_factory.mktemp("story"), turn)
        yield futures


def freeze(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.suspend()


@story
def a_scheduler_and_then_a_worker_that_hang_requeue_the_job(desk):
    desk.submit(ON_BOTH_NODES + free(1), "--nodes", 2)
    before = desk.under_way(finished=1, running=2)
    desk.slurm.ranks()[0].suspend()
    desk.let_the_next_story_begin()
    desk.goes_on(before, "Requeued: the dask scheduler has not answered", running=2)

    nanny = desk.slurm.ranks()[3]
    freeze([nanny, *nanny.children(recursive=True)])
    desk.slurm.wait(desk.id, "PENDING")
    assert "Requeued: a node's worker hangs" in desk.last_line()


@story
def a_rank_killed_on_one_node_goes_on_after_slurms_own_delay(desk):
    desk.submit(waiting() + free(2))
    before = desk.under_way(finished=2)
    desk.slurm.ranks()[2].kill()
    desk.let_the_next_story_begin()
    desk.slurm.wait(desk.id, "PENDING")
    assert (
        "SLURM's reason: BeginTime. Its last run: Requeued" in desk.gtnep("status", "r.h5").stdout
    )
    desk.under_way(restart=1, finished=2)
    assert f"Cancelled job {desk.id}" in desk.gtnep("cancel", "r.h5").stdout
    desk.ends("CANCELLED", "Cancelled.", restarts=1)
    assert len(records(desk.out, "interrupted")) == 1
    assert_finished_work_was_kept(before, desk.out)
    assert (desk.slurm.shared_memory(), list((desk.slurm.folder / "tmp").iterdir())) == ([], [])


@story
def a_client_that_hangs_requeues_the_job(desk):
    desk.submit(waiting())
    desk.under_way()
    desk.slurm.ranks()[1].suspend()
    desk.let_the_next_story_begin()
    desk.slurm.wait(desk.id, "PENDING")
    assert "Requeued: the sweep hung" in desk.last_line()


@story
def an_idle_node_is_given_back_a_warning_and_preemptions_requeue_and_scancel_ends_it(desk):
    desk.submit(waiting() + free(2), "--nodes", 2)
    desk.under_way(finished=2)
    desk.let_the_next_story_begin()
    until(lambda: "Gave back 1 of 2 nodes" in desk.log())
    before = desk.under_way(finished=2)
    facts = desk.slurm.facts(desk.id)
    assert (facts["JobState"], facts["NodeList"], facts["Restarts"]) == ("RUNNING", "n1", "0")

    desk.slurm.run("scancel", "--batch", "--signal=USR1", desk.id, check=True)
    desk.goes_on(before, "Requeued: the walltime is near")
    assert not list(desk.folder.glob("slurm_job_*"))

    urgent = "sbatch", "-p", "urgent", "-N", 2, "--exclusive", "-o", "/dev/null", "--wrap", "true"
    desk.slurm.run(*urgent, check=True)
    desk.slurm.wait(desk.id, "PENDING")
    desk.slurm.run("scontrol", "update", f"job={desk.id}", "Partition=scavenger", check=True)
    desk.goes_on(before, "Requeued by SLURM", restart=2)
    desk.slurm.run(*urgent, check=True)  # which this partition does not requeue by itself
    desk.goes_on(before, "Requeued: the job was pre-empted", restart=3)

    family = desk.slurm.ranks()[2].children(recursive=True)
    desk.slurm.run("scancel", desk.id, check=True)
    desk.ends("CANCELLED", "Cancelled.", restarts=3)
    assert not psutil.wait_procs(family, timeout=60)[1]
    assert_finished_work_was_kept(before, desk.out)


@story
def a_job_whose_first_node_hangs_is_requeued_from_another(desk):
    desk.submit(ON_BOTH_NODES, "--nodes", 2)
    desk.under_way(running=2)
    freeze(desk.slurm.processes_on("n1"))
    desk.let_the_next_story_begin()
    assert desk.slurm.wait(desk.id, "PENDING")["Restarts"] == "1"


@story
def a_worker_jobs_walltime_is_no_failure_and_a_refusal_ends_the_sweep(desk):
    with desk.worker_jobs(waiting() + "[slurm]\nwalltime = 1\n") as run:
        desk.under_way()
        desk.slurm.run("scontrol", "update", "PartitionName=main", "State=DRAIN", check=True)
        desk.let_the_next_story_begin()
        log = run.end(expect=2)
    assert re.search("reached its walltime|was told to end", log)
    assert "failure" not in log
    assert "sbatch refused: sbatch: error:" in log.splitlines()[-1]
    assert len(records(desk.out, "finished")) == 0
    assert not list(desk.folder.glob(".r.h5.keys-*"))


@story
def the_walltime_requeues_a_job_until_its_task_has_used_its_time(desk):
    desk.submit(slow(limit=50) + free(1), "--walltime", 1)
    desk.slurm.wait(desk.id, "RUNNING")
    desk.slurm.wait(desk.id, "PENDING")
    assert re.search("Requeued: the .*walltime", desk.last_line())
    before, saved = records(desk.out, "finished"), records(desk.out, "interrupted")
    desk.slurm.run("scontrol", "update", f"job={desk.id}", "TimeLimit=10", check=True)
    desk.slurm.skip_delay(desk.id)
    desk.ends("COMPLETED", "Finished: 2 of 2 tasks are done", restarts=1)
    assert_finished_work_was_kept(before, desk.out)
    for key, record in saved.items():
        assert f"attempt 2, after {record.result.seconds:.0f} s" in desk.log()
        assert records(desk.out)[key].result.lower_bound >= (record.result.lower_bound or 0)


@story
def one_task_runs_on_both_nodes_and_repeats_no_part_when_a_node_dies(desk):
    desk.prefix += ["=".join(EAGER_TO_SPLIT)]
    desk.submit(splitting(desk.folder, 6, 220, threads=1), "--nodes", 2, "--cores", 1)
    desk.slurm.wait(desk.id, "RUNNING")
    desk.until_saved(lambda: records(desk.out, "running"))
    until(lambda: len(started_parts(desk.log())) > 1)
    # The part on the second node must still be open when that node dies.
    freeze(until(lambda: list(filter(is_solver, desk.slurm.processes_on("n2")))))
    desk.until_saved(lambda: finished_parts(desk.out))
    assert set(re.findall(r"Started .* part [\d.]+ on (n\d)", desk.log())) == {"n1", "n2"}
    for process in desk.slurm.processes_on("n2"):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    desk.slurm.run("scontrol", "update", "NodeName=n2", "State=DOWN", "Reason=dead", check=True)
    desk.slurm.wait(desk.id, "PENDING")
    done, (task,) = finished_parts(desk.out), records(desk.out).values()
    assert task.parts_open > 0
    desk.slurm.run("scontrol", "update", "NodeName=n2", "State=RESUME")  # unless it is back already
    desk.slurm.skip_delay(desk.id)
    desk.ends("COMPLETED", "Finished: 1 of 1 tasks are done", restarts=1)
    again = started_parts(desk.log().partition("(restart 1)")[2])
    assert (bool(again), done & set(again)) == (True, set())
    assert list(answers(desk.out).values()) == [("finished", "optimal", MESH_OPTIMUM[6, 220])]


@story
def ranks_killed_on_two_nodes_use_up_max_requeues_only_without_progress(desk):
    desk.submit(ON_BOTH_NODES + free(2), "--nodes", 2, "--max-requeues", 1)
    before = desk.under_way(finished=2, running=2)
    assert_strangers_are_refused(
        next(iter(live_owners(desk.out).values()))["scheduler"], desk.slurm.prefix
    )
    assert_all_ports_but_slurms_are_on_loopback(desk.slurm)
    desk.slurm.ranks()[3].kill()
    desk.goes_on(before, "Requeued: ", running=2)
    desk.slurm.run("scancel", "--signal=KILL", f"{desk.id}.0", check=True)  # as for its memory
    desk.goes_on(before, "(no progress in 1 of 1 runs)", restart=2, running=2)
    desk.slurm.ranks()[1].kill()
    desk.ends("FAILED", "Gave up: ", restarts=2)
    assert "has ended. Its last run: Gave up" in desk.gtnep("status", "r.h5").stdout


@story
def worker_jobs_are_added_for_the_parts_of_one_task(desk):
    desk.prefix += ["=".join(EAGER_TO_SPLIT)]
    text = splitting(desk.folder, 6, 220, threads=1) + "[slurm]\nnodes = 2\ncores = 1\n"
    with desk.worker_jobs(text) as run:
        log = run.end()
    assert re.search("(?s)Submitted worker job.*: split into.*Submitted worker job", log)
    assert log.count("Submitted") == 2  # none is released while parts may still come
    assert list(answers(desk.out).values()) == [("finished", "optimal", MESH_OPTIMUM[6, 220])]


@story
def a_queued_job_is_frozen_shown_and_not_doubled_and_then_fills_both_nodes(desk):
    slurm, text = desk.slurm, "threads = 6\n" + free(8)
    desk.out = desk.folder / "it's 100% $here" / "r.h5"
    desk.prefix += ["SBATCH_EXPORT=NONE"]
    flags = "--nodes", 2, "--setup", "export GTNEP_DISK_PATIENCE=9"
    slurm.run("scontrol", "update", "PartitionName=main", "State=DOWN", check=True)
    desk.submit(text, *flags)
    desk.gtnep("cancel", desk.out)
    assert slurm.facts(desk.id)["JobState"] == "CANCELLED"
    desk.submit(text, *flags)
    again = "submit", desk.folder / "job.toml", "--out", desk.out, *flags
    script = slurm.run("scontrol", "write", "batch_script", desk.id, "-").stdout
    assert desk.gtnep(*again, "--dry-run").stdout == script
    assert f"job {desk.id} is already queued" in desk.gtnep(*again, expect=2).stderr
    status = desk.gtnep("status", desk.out).stdout
    assert f"job {desk.id} is queued (PENDING). SLURM's reason: PartitionDown" in status
    job_file(desk.folder, "no longer a job")
    slurm.run("scontrol", "update", "PartitionName=main", "State=UP", check=True)
    desk.ends("COMPLETED", "Finished: 8 of 8 tasks are done")
    assert list(answers(desk.out).values()) == desk.reference[:8]
    assert most_at_once(desk.out) == {"n1": 12, "n2": 12}
    lines = [line for line in desk.log().splitlines() if " srun: " not in line]
    assert all(re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \S", line) for line in lines)
    assert len(lines) == 3 + 2 * 8 + 1
    assert {path.name for path in desk.out.parent.iterdir()} == {"r.h5", f"r-{desk.id}.log"}


@story
def worker_jobs_run_on_both_nodes_and_are_released(desk):
    slurm, text = desk.slurm, "threads = 12\n" + waiting(threads=12) + free(3)
    with desk.worker_jobs(text + "[slurm]\nnodes = 2\n") as run:
        desk.under_way(finished=3)
        until(lambda: len(slurm.queue()) == 2)  # one job and its state: the idle one has gone
        assert {record.host for record in records(desk.out).values()} == {"n1", "n2"}
        (keys,) = desk.folder.glob(".r.h5.keys-*")
        assert {stat.S_IMODE(p.stat().st_mode) & 0o077 for p in (keys, *keys.iterdir())} == {0}
        (owner,) = live_owners(desk.out).values()
        assert_strangers_are_refused(owner["scheduler"], slurm.prefix)
        assert_all_ports_but_slurms_are_on_loopback(slurm)
        run.process.kill()
        run.end(expect=-signal.SIGKILL)
    slurm.wait_until_empty()
    with desk.worker_jobs(free(4)) as run:
        run.end()
    slurm.wait_until_empty()
    assert list(answers(desk.out).values())[1:] == desk.reference[:4]
    assert (keys.exists(), slurm.shared_memory()) == (False, [])


@story
def bad_input_and_an_error_row_are_not_requeued(desk):
    desk.sbatch("mpi.sbatch", "time_limt = 5\n" + free(1))
    desk.ends("FAILED", "line 1: unknown key 'time_limt'")
    assert desk.slurm.facts(desk.id)["ExitCode"] == "2:0"
    desk.submit(free(1), "--mpi", "nonsense")
    desk.ends("FAILED", "srun could not start the sweep")
    (desk.folder / "gurobi.lic").write_text("void")
    desk.submit(waiting() + free(1), "--nodes", 2)
    desk.ends("FAILED", "Finished with faults: 2 of 2 tasks are done")
    assert desk.slurm.facts(desk.id)["ExitCode"] == "1:0"


@story
def a_job_from_an_interactive_shell_is_the_job_that_was_asked_for(desk):
    shell = {"ACCOUNT": "old", "PARTITION": "urgent", "TIMELIMIT": 1, "OUTPUT": "other.log"}
    shell |= {"NO_REQUEUE": 1, "ARRAY_INX": "1-2"}
    desk.prefix += [f"SBATCH_{name}={value}" for name, value in shell.items()]
    desk.prefix += ["srun", "--ntasks=1", "--mem-per-cpu=50"]
    flags = "--account", "new", "--partition", "main", "--walltime", 30, "--memory", "3GB"
    desk.submit(free(1), *flags)
    desk.ends("COMPLETED", "Finished: 1 of 1 tasks are done")
    asked = {"Account": "new", "Partition": "main", "TimeLimit": "00:30:00", "Requeue": "1"}
    assert asked.items() <= desk.slurm.facts(desk.id).items()


@story
def the_example_scripts_run_as_they_are(desk):
    for count, name in enumerate(("mpi.sbatch", "one-node.sbatch"), 1):
        desk.sbatch(name, free(count))
        desk.ends("COMPLETED", f"(1 in this run): {count} optimal")


@story
def a_launcher_that_does_not_fit_and_a_refusal_are_named(desk):
    launcher = "srun", "--mpi=none", "--ntasks=3"
    done = desk.slurm.run(*launcher, *GTNEP, "sweep", "demo", "--backend", "mpi", cwd=desk.folder)
    assert (done.returncode, "srun --mpi=pmi2" in done.stderr) == (2, True)
    assert "partition" in desk.gtnep("submit", "demo", "--partition", "none", expect=2).stderr


@pytest.mark.parametrize("name", STORIES)
def test_on_slurm(outcomes, name):
    outcomes[name].result()


def most_at_once(out):
    """By node, the most cores that were in use at one moment."""
    done = records(out).values()

    def cores(host, moment):
        here = (record for record in done if record.host == host)
        return sum(r.settings.threads for r in here if r.started <= moment < r.saved)

    return {host: max(cores(host, r.started) for r in done) for host in {r.host for r in done}}


def assert_all_ports_but_slurms_are_on_loopback(slurm):
    lines = slurm.run("ss", "--listening", "--tcp", "--numeric", "--processes").stdout.splitlines()
    ours = [line.split()[3] for line in lines if '"python' in line]
    assert len(ours) >= 3
    assert all(address.startswith("127.") for address in ours), lines
