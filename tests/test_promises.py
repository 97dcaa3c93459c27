"""What the releases promised.

Each wrote its own released-COMMIT.json. f863586 wrote the files of format 1, 6103866 wrote
format-2-released.h5, and 0a3372c wrote format-3-released.h5.
"""

import csv
import inspect
import json
import re
import shutil

import click
import pytest

import gtnep_hpc
from gtnep_hpc.cli.main import gtnep as commands
from gtnep_hpc.run.job_file import INSTANCE_KEYS, JOB_KEYS, read_job
from tests.support.samples import gaslib_files
from tests.support.stored import FIXTURES, copied_fixture, printed
from tests.support.tools import CASES, gtnep, job_file

RELEASES = {
    commit: json.loads((FIXTURES / f"released-{commit}.json").read_text())
    for commit in ("f863586", "6103866")
}
FIRST, SECOND = RELEASES.values()
FILES = {"f863586": FIXTURES / "format-1.h5", "6103866": FIXTURES / "format-2-released.h5"}
# What the questions took as **options, beside the options of `load`.
OPTIONS = "time_limit solver workers backend out"


def each(kind):
    return [(commit, name) for commit, released in RELEASES.items() for name in released[kind]]


def assert_keys(released, printed_keys):
    for kind, names in printed_keys.items():
        assert set(released["keys"][kind].split()) <= set(names), kind


@pytest.mark.parametrize(("commit", "name"), each("signatures"))
def test_every_call_that_worked_still_means_the_same(commit, name):
    assert name in gtnep_hpc.__all__
    signature = inspect.signature(getattr(gtnep_hpc, name))
    parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    now = [
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in parameters
    ]
    then = RELEASES[commit]["signatures"][name].split()
    if "options" in then:
        then.remove("options")
        of_load = re.findall(r"\*(\w+)", RELEASES[commit]["signatures"]["load"])
        signature.bind_partial(**dict.fromkeys([*OPTIONS.split(), *of_load]))
    positional = [argument for argument in then if not argument.startswith("*")]
    assert now[: len(positional)] == positional
    then = [argument.replace("*hydrogen=0", "*hydrogen=0.0") for argument in then]  # the same value
    assert set(then) <= set(now)
    assert all("=" in argument for argument in set(now) - set(then))


@pytest.mark.parametrize("commit", RELEASES)
def test_what_the_functions_return_keeps_its_attributes(commit):
    task = gtnep_hpc.read_task(FILES[commit], gtnep_hpc.read_results(FILES[commit]).key[0])
    instance = gtnep_hpc.load("A1")
    returned = {"task": task, "result": task.result, "network": task.network, "instance": instance}
    for kind, names in RELEASES[commit]["attributes"].items():
        assert set(names.split()) <= set(dir(returned[kind]))
    with pytest.raises(gtnep_hpc.InputError):
        gtnep_hpc.load("nowhere")


@pytest.mark.parametrize(("commit", "command"), each("flags"))
def test_every_flag_keeps_its_name_its_choices_and_its_repetition(commit, command):
    options = {o: p for p in commands.commands[command].params for o in p.opts + p.secondary_opts}
    assert "Usage" in printed(command, "--help")
    for flag in RELEASES[commit]["flags"][command].split():
        name, _, choices = flag.removesuffix("...").partition("=")
        assert options[name].multiple or not flag.endswith("...")
        if choices:
            shown = options[name].get_help_record(click.Context(commands))[0]
            assert set(choices.split("|")) <= set(re.findall(r"\w+", shown))


@pytest.mark.slow
def test_solve_obeys_its_released_flags_and_prints_its_released_keys(tmp_path):
    network = gaslib_files(tmp_path)
    flags = (
        "--stress 10 --candidates loops --loop-diameters 500,600 --loop-cost 1e-6,2.5,11 --assume "
        "compressibility=0.9 --method misocp --solver scip --time-limit 60 --threads 1 --no-cuts "
        "--segments 10 --seed 3 --json"
    )
    done = gtnep("solve", network, "--scenario", network.with_suffix(".scn"), *flags.split())
    record = json.loads(done.stdout)
    asked = {"stress": 10, "method": "misocp", "solver": "scip", "cuts": False}
    assert {name: record[name] for name in asked} == asked
    assert record["lower_bound"] == 0
    for released in RELEASES.values():
        assert_keys(released, {"solve": record} | {k: record[k] for k in ("timings", "sizes")})


@pytest.mark.slow
def test_the_questions_keep_their_keys():
    questions = "check", "robust", "capacity", "stages"
    keys = {q: json.loads(printed(q, "A1", "--stress", 0, "--json")) for q in questions}
    assert_keys(
        SECOND, keys | {"case": keys["check"]["cases"][0], "stage": keys["stages"]["stages"][0]}
    )


@pytest.mark.parametrize("commit", RELEASES)
def test_the_other_outputs_keep_their_keys(commit):
    old = FILES[commit]
    keys = {
        "info": json.loads(printed("info", "A1", "--json")),
        "report": json.loads(printed("report", old, "--format", "json"))[0],
        "read_results": gtnep_hpc.read_results(old).columns,
    }
    assert_keys(RELEASES[commit], keys)
    chosen = "--instance", "A1", "--stress", 0, "--method", "certify"
    header = next(csv.reader(printed("report", old, "--plan", *chosen).splitlines()))
    assert header[:8] == FIRST["keys"]["plan"].split()
    assert_keys(RELEASES[commit], {"plan": " ".join(header).split()})


def test_the_second_releases_job_keys_are_still_known():
    assert set(SECOND["job_keys"]["job"].split()) <= set(JOB_KEYS)
    assert set(SECOND["job_keys"]["instances"].split()) <= set(INSTANCE_KEYS)


@pytest.mark.parametrize("level", ["job", "instances"])
def test_every_job_key_still_has_its_effect(tmp_path, level):
    settings = {"time_limit": 50, "threads": 2, "segments": 9, "seed": 4, "solver": "highs"}
    shared = settings | {"methods": ["pla"], "cuts": False, "memory": "1GB", "stress": [5]}
    shared |= {"candidates": "loops", "loop_diameters_mm": [500], "loop_cost": [0, 1, 3]}
    shared |= {"assume": {"compressor_ratio_max": 1.25}}
    site = {"nodes": 2, "cores": 4, "memory": "8GB", "walltime": "2:00:00", "max_requeues": 1}
    site |= dict.fromkeys(("partition", "account", "qos", "interface", "mpi"), "word")
    site |= {"setup": ("true",)}
    own = {"source": gaslib_files(tmp_path).name, "name": "mine", "scenarios": "*.scn"}
    assert {"name", "instances", "slurm", *shared} == set(FIRST["job_keys"]["job"].split())
    assert {*own, *shared} == set(FIRST["job_keys"]["instances"].split())
    assert set(site) == set(FIRST["job_keys"]["slurm"].split())

    def lines(table):
        return "".join(f"{k} = {json.dumps(v, separators=(',', '='))}\n" for k, v in table.items())

    top, entry = (shared, own) if level == "job" else ({}, own | shared)
    text = f'name = "all"\n{lines(top)}[[instances]]\n{lines(entry)}[slurm]\n{lines(site)}'
    job = read_job(job_file(tmp_path, text))
    (task,) = job.tasks
    assert {name: getattr(task.settings, name) for name in settings} == settings
    assert {name: getattr(job.site, name) for name in site} == site
    assert (job.name, task.instance.name, task.instance.stress) == ("all", "mine/small", 5)
    assert (task.settings.method, task.settings.cuts, task.memory_bytes > 0) == ("pla", False, True)
    (loop,) = task.instance.network.candidates
    assert (loop.diameter_m, loop.cost) == (0.5, pytest.approx(3 * loop.length_m / 1e3))
    assert [a.ratio_max for a in task.instance.network.arcs if a.kind == "compressor"] == [1.25]


@pytest.mark.slow
def test_a_sweep_that_it_left_opens_verifies_and_resumes_with_the_missing_task_alone(tmp_path):
    path, job = copied_fixture("format-1-stopped.h5", tmp_path)
    before = gtnep_hpc.read_results(path)  # one task is in the file, and one still in its part
    tasks = [gtnep_hpc.read_task(path, key) for key in before.key]
    assert [round(task.result.upper_bound, 2) for task in tasks] == [1687.46, 1687.46]
    assert "2 plans of 2 tasks: all hold" in printed("verify", path)

    gtnep_hpc.sweep(job, path, workers=1)
    after = gtnep_hpc.read_results(path)
    assert (list(after.stress), list(after.solved_by)) == ([0, 1, 2], [1, 1, 4])
    assert after[:2].equals(before)
    for key, task in zip(before.key, tasks, strict=True):
        again = gtnep_hpc.read_task(path, key)
        assert (again.result.plan, again.log) == (task.result.plan, task.log)
        assert again.history.equals(task.history)
    assert "3 plans of 3 tasks: all hold" in printed("verify", path)


@pytest.mark.slow
def test_its_false_answers_are_flagged_and_a_new_sweep_leaves_one_answer_each(tmp_path):
    path, job = copied_fixture("format-1-false.h5", tmp_path)
    for case in ("city-gate", "ring-booster", "pipe-pressure-limit"):
        shutil.copytree(CASES / case, tmp_path / case)
    assert "Refused: city-gate" in printed("verify", path, expect=1)
    assert printed("report", path).startswith("Warning: city-gate +0% certify: An earlier release")

    gtnep_hpc.sweep(job, path, workers=1)
    rows = csv.DictReader(printed("report", path, "--format", "csv").splitlines())
    assert {row["Instance"]: (row["certify Status"], row["certify Obj"]) for row in rows} == {
        "city-gate": ("infeasible", ""),
        "ring-booster": ("infeasible", ""),
        "case": ("optimal", "10.0"),
    }
    assert printed("report", path).startswith("Warning: ring-booster +0% certify: An earlier")
    frame = gtnep_hpc.read_results(path)
    assert frame[frame.superseded][["instance", "upper_bound"]].values.tolist() == [["case", 0]]
    assert "Superseded" in printed("verify", path)


@pytest.fixture
def second_release(tmp_path):
    """Its results of A1, of a pipe that it took as fully rough and of a study, with their job."""
    shutil.copytree(CASES / "smooth-pipe", tmp_path / "smooth-pipe")
    return copied_fixture("format-2-released.h5", tmp_path)


def test_the_second_releases_results_open_whole_and_hold_under_their_own_laws(second_release):
    path, _ = second_release
    frame = gtnep_hpc.read_results(path)
    a1, rough = (gtnep_hpc.read_task(path, key) for key in frame.key[:2])
    assert (a1.result.upper_bound, len(a1.result.flow_kg_s), len(a1.history) > 1) == (
        144.45,
        33,
        True,
    )
    assert (rough.result.status, rough.result.built) == ("optimal", ())
    assert all(arc.friction_factor and not arc.roughness_m for arc in rough.network.arcs)
    assert "of 6 tasks, and a study: all hold" in printed("verify", path)
    assert "417.78" in printed("report", path)


def test_the_second_releases_keys_are_those_of_todays_tasks_with_rough_friction(second_release):
    path, job = second_release
    assert "1 of 3 tasks to run" in printed("sweep", job, "--out", path, "--dry-run")
    job.write_text('friction = "rough"\n' + job.read_text())
    assert "0 of 3 tasks to run" in printed("sweep", job, "--out", path, "--dry-run")


@pytest.mark.slow
def test_a_row_whose_tables_are_now_another_network_stays_and_is_superseded(second_release):
    path, job = second_release
    before = gtnep_hpc.read_results(path)
    gtnep_hpc.sweep(job, path, workers=1)
    after = gtnep_hpc.read_results(path)
    assert after[: len(before)].drop(columns="superseded").equals(before.drop(columns="superseded"))
    rows = after[after.instance == "smooth-pipe"]
    assert rows[["upper_bound", "superseded"]].values.tolist() == [[0, True], [30, False]]
    assert after.superseded.sum() == 1
    assert "Superseded" in printed("verify", path)


@pytest.mark.slow
def test_the_third_releases_outages_and_gas_hold_under_their_own_laws_and_are_asked_anew(tmp_path):
    for case in ("failed-booster-ties-grids", "replacement-escapes-outage", "fast-gas"):
        shutil.copytree(CASES / "model" / case, tmp_path / case)
    path, job = copied_fixture("format-3-released.h5", tmp_path)
    assert "9 tasks, and 2 studies: all hold" in printed("verify", path)
    said = " ".join(printed("report", path).split())
    assert said.count("An earlier release gave this answer") == 2
    assert "EUR 60.00 m" in said

    gtnep_hpc.sweep(job, path, workers=1)
    said = " ".join(printed("report", path).split())
    assert said.count("An earlier release gave this answer") == 2
    assert "EUR 75.00 m" in said
    assert "4 studies: all hold" in printed("verify", path)
