"""The questions as users ask them: commands, functions, job files, stored results and SLURM."""

import json
import math
import re
import shutil
import signal
from contextlib import suppress

import h5py
import psutil
import pytest

import gtnep_hpc
from gtnep_hpc.run.job_file import read_job
from gtnep_hpc.store.results_file import Snapshot, merge
from gtnep_hpc.verify import stored_studies
from tests.support.long_runs import Background, records
from tests.support.slurm import private_slurm
from tests.support.stored import printed
from tests.support.tools import BIN, CASES, gtnep, job_file, need, solvers_below, wait_for

ENGINEER = CASES / "engineer"
WINTER = {"scenario": "Winter Peak"}
ROBUST = f"""
question = "robust"
outages = ["P03", "P11", "P13", "compressors"]
skip_impossible = true
[[instances]]
source = "{ENGINEER}"
"""
ALL_FIVE = f"""{ROBUST}
[[instances]]
source = "{ENGINEER}"
question = "check"
built = "L07"
outages = "P13"
[[instances]]
source = "{ENGINEER}"
question = "capacity"
scenarios = "Winter*"
built = "L07"
[[instances]]
source = "{ENGINEER}"
question = "stages"
scenarios = "Winter*"
stress = [0, 10]
[[instances]]
source = "{ENGINEER}"
question = "alternatives"
outages = "P11"
stress = 40
"""


def studies_of(out):
    with Snapshot(out) as snapshot:
        return {study["question"]: study for study in snapshot.studies.values()}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    gtnep("sweep", job_file(folder, ALL_FIVE), "--out", folder / "r.h5", "--workers", 2)
    return folder / "r.h5"


pytestmark = pytest.mark.xdist_group("studies")


@pytest.mark.slow
def test_a_job_asks_all_five_stores_each_network_once_and_is_not_repeated(stored):
    studies, before = studies_of(stored), records(stored)
    assert [study["finished"] for study in studies.values()] == [True] * 5
    others = studies["alternatives"]["answer"]["alternatives"]
    assert [one["status"] for one in others] == ["optimal", "optimal", "infeasible"]
    assert studies["check"]["answer"]["verdict"] == "fails"
    with h5py.File(stored) as file:
        assert len(file["networks"]) == 2  # as read, and at +40 %
    job = stored.parent / "job.toml"
    assert "answered already" in printed("submit", job, "--out", stored)
    assert "Finished: 0 tasks" in gtnep("sweep", job, "--out", stored).stdout
    assert records(stored) == before
    assert "all hold" in printed("verify", stored)


def a_project_is_called_indispensable(answer):
    answer["alternatives"][0].update(status="infeasible", built=None, upper_bound=None, saving=None)


def another_projects_proof_is_borrowed(answer):
    first, _, last = answer["alternatives"]
    first.update(last | {"without": first["without"]})


def a_failure_is_called_a_success(answer):
    next(c for c in answer["cases"] if c["verdict"] == "fails")["verdict"] = "works"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "forge", "words"),
    [
        ("check", a_failure_is_called_a_success, "does not show the verdict"),
        ("check", lambda a: a.update(verdict="works"), "do not add up"),
        ("check", lambda a: a.update(built=[], cost=0), "does not show the verdict"),
        ("check", lambda a: a["cases"][0].update(task="0"), "does not hold"),
        ("capacity", lambda a: a.update(carried_stress=50), "no task shows"),
        ("stages", lambda a: a["stages"][1].update(lower_bound=99), "no task proves"),
        ("stages", lambda a: a["stages"][1].update(built=[], cost=0), "no task shows"),
        ("robust", lambda a: a.update(upper_bound=1), "its plan costs"),
        ("robust", lambda a: a.update(rounds=a["rounds"][:1]), "no round proves"),
        ("robust", lambda a: a["cases"][0].update(skipped=True), "not proven impossible"),
        ("robust", lambda a: a.pop("cases"), "damaged"),
        ("alternatives", lambda a: a.update(upper_bound=1), "its plan costs"),
        ("alternatives", lambda a: a["alternatives"].pop(), "do not add up"),
        ("alternatives", lambda a: a["alternatives"][0].update(saving=99), "its saving"),
        ("alternatives", lambda a: a["alternatives"][0].update(built=a["built"]), "builds the"),
        ("alternatives", lambda a: a["alternatives"][0]["cases"].pop(), "its cases are not"),
        ("alternatives", a_project_is_called_indispensable, "no round proves the bound inf"),
        ("alternatives", another_projects_proof_is_borrowed, "does not show the verdict 'fails'"),
    ],
)
def test_verify_finds_an_answer_that_its_tasks_do_not_show(stored, question, forge, words):
    study = studies_of(stored)[question]
    with Snapshot(stored) as snapshot:
        assert list(stored_studies.faults(study, snapshot)) == []
        forge(study["answer"])
        assert words in " ".join(stored_studies.faults(study, snapshot))


@pytest.mark.slow
def test_verify_fails_on_a_forged_file(stored, tmp_path):
    out = tmp_path / "r.h5"
    shutil.copy(stored, out)
    with Snapshot(out) as snapshot:
        key, study = next(e for e in snapshot.studies.items() if e[1]["question"] == "robust")
    study["answer"]["upper_bound"] = 1
    merge(out, studies={key: json.dumps(study)})
    assert "its plan costs" in printed("verify", out, expect=1)


@pytest.mark.slow
def test_robust_prints_json_alone_and_check_takes_it_as_a_plan(stored, tmp_path):
    cases = [f"--outages={key}" for key in ("P03", "P11", "P13", "compressors")]
    done = gtnep("robust", ENGINEER, *cases, "--skip-impossible", "--out", stored, "--json")
    (tmp_path / "plan.json").write_text(done.stdout)
    plan = json.loads(done.stdout)
    assert {"status", "lower_bound", "upper_bound", "gap", "built", "critical"} <= plan.keys()
    arguments = "check", ENGINEER, "--plan", tmp_path / "plan.json", *cases, "--json"
    checked = json.loads(printed(*arguments))
    assert (checked["verdict"], checked["cost"]) == ("fails", plan["upper_bound"])
    for ours, theirs in zip(checked["cases"], plan["cases"], strict=True):
        assert all(ours[key] == theirs[key] for key in ("scenario", "outage", "verdict"))
        assert (ours["shortfall_kg_s"] > 0) == theirs["skipped"]


@pytest.mark.slow
def test_the_functions_take_each_others_answers():
    result = gtnep_hpc.solve(gtnep_hpc.load(ENGINEER, **WINTER))
    answer = gtnep_hpc.robust(ENGINEER, workers=1)
    assert (answer.built, [c.scenario for c in answer.critical]) == (result.built, ["Winter Peak"])
    assert gtnep_hpc.check(ENGINEER, plan=result, workers=1).verdict == "works"
    carried = gtnep_hpc.capacity(ENGINEER, plan=answer, **WINTER)
    for stress, verdict in ((carried.carried_stress, "works"), (carried.failed_stress, "fails")):
        assert gtnep_hpc.check(ENGINEER, stress, plan=answer, **WINTER).verdict == verdict


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scenarios": "Wintr Peak"}, "Winter Peak"),
        ({"outages": "pipe:P4"}, "the nearest are .*pipe:P04"),
        ({"workers": 0}, "workers must be"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"stress": "25"}, "in numbers"),
        ({"scenarios": "*", **WINTER}, "not both"),
    ],
)
def test_bad_arguments_are_refused(keys, words):
    with pytest.raises(gtnep_hpc.InputError, match=words):
        gtnep_hpc.check(ENGINEER, **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('question = "robst"', "line 3: question must be one of"),
        ('outages = "pipes"', "line 3: outages goes only with a question"),
        ('question = "stages"\noutages = "pipes"', "line 4: the question stages takes no outages"),
        ('question = "check"\nmethods = "misocp"', "answered by certify"),
        ('question = "check"\nplan = "gone.json"', "line 4: .*gone.json"),
        ('question = "robust"\nskip_impossible = 1', "line 4: skip_impossible must be"),
    ],
)
def test_a_faulty_question_in_a_job_is_refused_with_its_line(tmp_path, keys, words):
    with pytest.raises(gtnep_hpc.InputError, match=words):
        read_job(job_file(tmp_path, f'[[instances]]\nsource = "A1"\n{keys}\n'))


@pytest.mark.slow
def test_a_worker_that_dies_in_an_assignment_costs_no_case(stored, tmp_path):
    """It asks only about the scenario that decides the plan."""
    out, expected = tmp_path / "r.h5", studies_of(stored)["robust"]["answer"]
    job = job_file(tmp_path, f'{ROBUST}scenarios = "Winter Peak"\n')

    def held_solver():
        """If it was idle, it has got its next assignment within the second, and cannot end it."""
        with suppress(psutil.NoSuchProcess):
            for solver in solvers_below(run.pid):
                solver.suspend()
                _, alive = psutil.wait_procs([solver], timeout=1)
                return alive
        return None

    with Background(tmp_path / "log", "sweep", job, "--out", out, "--workers", 1) as run:
        (solver,) = wait_for(held_solver)
        solver.parent().parent().kill()
        assert "Retrying" in run.end()
    answer = studies_of(out)["robust"]["answer"]
    assert answer["upper_bound"] == expected["upper_bound"]
    winter = [case for case in expected["cases"] if case["scenario"] == "Winter Peak"]
    assert [case["verdict"] for case in answer["cases"]] == [case["verdict"] for case in winter]


@pytest.mark.slow
def test_a_study_on_slurm_that_is_killed_and_requeued_gives_the_same_cost(stored, tmp_path):
    out, expected = tmp_path / "r.h5", studies_of(stored)["robust"]["answer"]
    with private_slurm() as slurm:
        arguments = "submit", job_file(tmp_path, ROBUST), "--out", out, "--nodes", 2, "--cores", 1
        done = gtnep(*arguments, prefix=slurm.prefix, cwd=tmp_path)
        job_id = re.search(r"Submitted batch job (\d+)", done.stdout)[1]
        wait_for(lambda: len(records(out, "finished")) > len(expected["cases"]), 300)
        for rank in slurm.ranks().values():
            with suppress(psutil.NoSuchProcess):
                rank.send_signal(signal.SIGKILL)
        slurm.wait(job_id, "PENDING")
        before = records(out, "finished")
        assert not any(study["finished"] for study in studies_of(out).values())
        slurm.skip_delay(job_id)
        assert slurm.wait(job_id, "COMPLETED")["Restarts"] == "1"
    answer = studies_of(out)["robust"]["answer"]
    assert (answer["status"], answer["upper_bound"]) == ("optimal", expected["upper_bound"])
    assert {record.host for record in records(out, "finished").values()} == {"n1", "n2"}
    done = {key: r.revision for key, r in before.items() if r.is_done(math.inf)}
    assert done.items() <= {key: r.revision for key, r in records(out).items()}.items()


@pytest.mark.slow
def test_a_question_on_slurms_worker_jobs_gives_the_same_cost(stored, tmp_path):
    """It asks only about the two outages that decide the plan."""
    out, expected = tmp_path / "r.h5", studies_of(stored)["robust"]["answer"]
    cases = "--scenario=Winter Peak", "--outages=P03", "--outages=P13"
    arguments = "robust", ENGINEER, *cases, "--json", "--out", out
    with private_slurm() as slurm:
        done = gtnep(*arguments, "--backend", "slurm", prefix=slurm.prefix, cwd=tmp_path)
        slurm.wait_until_empty()
    answer = json.loads(done.stdout)
    assert (answer["status"], answer["upper_bound"]) == ("optimal", expected["upper_bound"])
    assert {record.host for record in records(out, "finished").values()} <= {"n1", "n2"}


@pytest.mark.slow
def test_alternatives_under_mpi_are_those_of_the_local_workers(stored, tmp_path):
    need((BIN / "mpiexec").exists(), "the mpich wheel")
    expected = studies_of(stored)["alternatives"]["answer"]["alternatives"]
    arguments = "alternatives", ENGINEER, "--stress=40", "--backend=mpi", "--json"
    done = gtnep(*arguments, "--out", tmp_path / "r.h5", prefix=(BIN / "mpiexec", "-n", 3))
    found = json.loads(done.stdout)["alternatives"]
    assert [one["upper_bound"] for one in found] == [one["upper_bound"] for one in expected]
