import random
import re
import stat
import time
from contextlib import suppress

import psutil
import pytest

from gtnep_hpc.store.claim import live_owners
from tests.support.long_runs import (
    Background,
    answers,
    assert_finished_work_was_kept,
    assert_strangers_are_refused,
    quick,
    records,
    slow,
    with_bounds,
)
from tests.support.slurm import private_slurm
from tests.support.tools import GTNEP, ROOT, gtnep, is_alive, is_solver, job_file, wait_for

pytestmark = pytest.mark.xdist_group("slurm")
WIDE = "threads = 12\n"  # one task a node, which also keeps the test light


@pytest.fixture(scope="module")
def cluster():
    with private_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(cluster):
    yield cluster
    print(cluster.diagnosis())  # pytest shows it if the test failed
    cluster.run("scancel", "--me")
    cluster.wait_until_empty()


def submit(slurm, job, out, *flags):
    done = gtnep(
        "submit", job, "--out", out, "--nodes", 2, *flags, prefix=slurm.prefix, cwd=job.parent
    )
    return re.search(r"Submitted batch job (\d+)", done.stdout)[1]


def hosts(out):
    return {record.host for record in records(out).values()}


def most_at_once(out):
    """By node, the most cores that were in use at one moment."""
    done = records(out).values()
    return {
        host: max(
            sum(
                o.settings.threads
                for o in done
                if o.host == host and o.started <= r.started < o.saved
            )
            for r in done
        )
        for host in hosts(out)
    }


def job_facts(slurm, job_id):
    return slurm.run("scontrol", "show", "job", job_id).stdout


def test_submit_runs_on_both_nodes_with_the_local_answers(slurm, tmp_path, reference):
    out = tmp_path / "it's 100% $here" / "r.h5"
    job_id = submit(
        slurm, job_file(tmp_path, "threads = 6\n" + quick(14)), out, "--setup", "echo set up"
    )
    slurm.wait_until_empty()
    log = (out.parent / f"r-{job_id}.log").read_text()
    assert "JobState=COMPLETED" in job_facts(slurm, job_id), log
    assert answers(out) == reference
    assert most_at_once(out) == {"n1": 12, "n2": 12}
    lines = [line for line in log.splitlines() if not line.startswith("srun:")]
    assert (lines[0], len(lines)) == ("set up", 1 + 2 + 14 + 2), log


def test_worker_jobs_run_on_both_nodes_and_are_released(slurm, tmp_path, reference):
    out = tmp_path / "a b" / "r.h5"
    job = job_file(tmp_path, WIDE + slow(stress=(60, 61)) + quick(14) + "[slurm]\nnodes = 2\n")
    arguments = "sweep", job, "--out", out, "--backend", "slurm"
    with Background(tmp_path / "log", *arguments, prefix=slurm.prefix) as run:
        wait_for(lambda: len(with_bounds(out)) == 2)
        (keys,) = out.parent.glob(".r.h5.keys-*")
        assert {stat.S_IMODE(p.stat().st_mode) & 0o077 for p in (keys, *keys.iterdir())} == {0}
        assert_strangers_are_refused(
            next(iter(live_owners(out).values()))["scheduler"], slurm.prefix
        )
        assert_all_ports_but_slurms_are_on_loopback(slurm)
        run.process.terminate()
        run.end(expect=143)
    slurm.wait_until_empty()
    assert hosts(out) >= {"n1", "n2"}
    job.write_text(job.read_text().replace(slow(stress=(60, 61)), slow(limit=60)))
    with Background(tmp_path / "log", *arguments, prefix=slurm.prefix) as run:
        wait_for(lambda: len(records(out, "finished")) == 14)
        wait_for(lambda: len(slurm.queue()) == 2)  # one job and its state: the idle one has gone
        assert len(records(out, "running")) == 1
        run.process.terminate()
        run.end(expect=143)
    slurm.wait_until_empty()
    assert reference.items() <= answers(out).items()
    assert not keys.exists()


def assert_all_ports_but_slurms_are_on_loopback(slurm):
    lines = slurm.run("ss", "--listening", "--tcp", "--numeric", "--processes").stdout.splitlines()
    ours = [line.split()[3] for line in lines if '"python' in line]
    assert len(ours) >= 4
    assert all(address.startswith("127.") for address in ours), lines


def test_the_slurm_back_end_finishes_and_leaves_the_queue_empty(slurm, tmp_path, reference):
    job = job_file(tmp_path, "threads = 6\n" + quick(14))
    gtnep(
        "sweep",
        job,
        "--out",
        tmp_path / "r.h5",
        "--backend",
        "slurm",
        "--workers",
        2,
        prefix=slurm.prefix,
    )
    slurm.wait_until_empty()
    assert answers(tmp_path / "r.h5") == reference


def test_a_warned_job_requeues_itself_a_bounded_number_of_times(slurm, tmp_path):
    out = tmp_path / "r.h5"
    job_id = submit(slurm, job_file(tmp_path, WIDE + slow() + quick(2)), out, "--max-requeues", 1)
    wait_for(lambda: with_bounds(out) and len(records(out, "finished")) == 2)
    before = records(out, "finished")
    slurm.run("scancel", "--signal=USR1", "--batch", job_id, check=True)
    wait_for(lambda: slurm.queue() == [job_id, "PENDING"])
    (saved,) = records(out, "interrupted").values()
    slurm.restart_soon(job_id)
    (resumed,) = wait_for(lambda: [r for r in with_bounds(out) if r.attempts == 2])
    assert resumed.result.seconds >= saved.result.seconds > 0
    assert resumed.result.lower_bound >= saved.result.lower_bound
    slurm.run("scancel", "--signal=USR1", "--batch", job_id, check=True)
    slurm.wait_until_empty()
    assert "Restarts=1" in job_facts(slurm, job_id)
    assert_finished_work_was_kept(before, out)


def test_scancel_and_requeue_lose_no_finished_task(slurm, tmp_path, reference):
    out, job = tmp_path / "r.h5", job_file(tmp_path, WIDE + slow() + quick(14))
    job_id = submit(slurm, job, out)
    wait_for(lambda: with_bounds(out) and len(records(out, "finished")) >= 2)
    before = records(out, "finished")
    slurm.run("scontrol", "requeue", job_id, check=True)
    wait_for(lambda: slurm.queue() == [job_id, "PENDING"])
    slurm.restart_soon(job_id)
    wait_for(
        lambda: [r for r in with_bounds(out) if r.attempts == 2 and r.result.instance == "slow"]
    )
    assert_finished_work_was_kept(before, out)
    before, family = records(out, "finished"), step_processes(out)
    slurm.run("scancel", job_id, check=True)
    slurm.wait_until_empty()
    assert "JobState=CANCELLED" in job_facts(slurm, job_id)
    assert not psutil.wait_procs(family, timeout=60)[1]
    gtnep("submit", job_file(tmp_path, WIDE + quick(14)), "--out", out, prefix=slurm.prefix)
    slurm.wait_until_empty()
    assert_finished_work_was_kept(before, out)
    assert reference.items() <= answers(out).items()
    assert len(records(out)) == 15


def test_killing_a_solver_a_worker_and_the_whole_sweep_loses_nothing(slurm, tmp_path, reference):
    out, draw = tmp_path / "r.h5", random.Random(7)
    job_id = submit(slurm, job_file(tmp_path, WIDE + slow() + quick(14)), out)

    def running(attempt):
        wait_for(
            lambda: [
                r for r in with_bounds(out) if (r.result.instance, r.attempts) == ("slow", attempt)
            ]
        )
        time.sleep(draw.uniform(0, 0.5))

    running(1)
    assert_strangers_are_refused(next(iter(live_owners(out).values()))["scheduler"], slurm.prefix)
    assert_all_ports_but_slurms_are_on_loopback(slurm)
    oldest_solver(slurm).kill()
    running(2)
    solver = oldest_solver(slurm)
    solver.parent().parent().kill()
    wait_for(lambda: not is_alive(solver))
    running(3)
    before = records(out, "finished")
    slurm.run("scancel", "--signal=KILL", f"{job_id}.0", check=True)
    wait_for(lambda: slurm.queue() == [job_id, "PENDING"])
    assert_finished_work_was_kept(before, out)
    slurm.restart_soon(job_id)
    running(4)
    wait_for(lambda: len(records(out, "finished")) == 14)
    assert_finished_work_was_kept(before, out)
    assert reference.items() <= answers(out).items()
    assert len(records(out)) == 15


def oldest_solver(slurm):
    """The slow task's: a quick task's solver is gone again within a second or two."""

    def aged():
        with suppress(psutil.NoSuchProcess):
            solvers = filter(is_solver, slurm.processes())
            return next((p for p in solvers if sum(p.cpu_times()[:2]) > 2), None)

    return wait_for(aged)


def step_processes(out):
    (owner,) = live_owners(out).values()
    return psutil.Process(owner["pid"]).parent().children(recursive=True)


def test_a_launcher_that_does_not_fit_stops_with_the_cure(slurm, tmp_path):
    launcher = "srun", "--mpi=none", "--ntasks=3"
    done = slurm.run(*launcher, *GTNEP, "sweep", "demo", "--backend", "mpi", cwd=tmp_path)
    assert done.returncode == 2
    assert "srun --mpi=pmi2" in done.stderr


def test_a_refusal_by_slurm_is_passed_on(slurm, tmp_path):
    done = gtnep(
        "submit", "demo", "--partition", "none", prefix=slurm.prefix, cwd=tmp_path, expect=2
    )
    assert "partition" in done.stderr


@pytest.mark.parametrize(
    "script", sorted((ROOT / "slurm").glob("*.sbatch")), ids=lambda path: path.name
)
def test_the_example_scripts_run_as_they_are(slurm, tmp_path, script):
    job = job_file(tmp_path, "threads = 6\n" + quick(3))
    slurm.run("sbatch", script, job, "r.h5", cwd=tmp_path, check=True)
    slurm.wait_until_empty()
    logs = "".join(path.read_text() for path in tmp_path.glob("*.log"))
    assert [status for _, status, _ in answers(tmp_path / "r.h5").values()] == ["optimal"] * 3, logs
