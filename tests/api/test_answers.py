"""What Python's callers get: answers that are the released records, and can show themselves."""

import copy
import dataclasses
import json
import os
import pickle
import pty
import re
import signal
import subprocess
import sys

import openpyxl
import pytest

import gtnep_hpc
from gtnep_hpc.api.arguments import python_words
from gtnep_hpc.api.display import Display
from gtnep_hpc.options import Settings
from gtnep_hpc.run.job import Job
from gtnep_hpc.run.task import Task
from tests.support.tools import CASES, GTNEP

ENGINEER = CASES / "engineer"
WINTER = {"scenario": "Winter Peak", "friction": "rough"}


@pytest.fixture(scope="module")
def winter():
    return gtnep_hpc.solve(ENGINEER, **WINTER)


def test_dir_lists_the_public_names_and_no_others():
    assert [name for name in dir(gtnep_hpc) if not name.startswith("__")] == gtnep_hpc.__all__


@pytest.mark.parametrize(
    "call",
    [
        "gtnep_hpc.solve('A1', backend='mpi', out='plan.html')",
        "gtnep_hpc.sweep('demo', backend='mpi')",
        "main.gtnep('robust A1 --backend mpi'.split())",
        "main.gtnep('sweep demo --backend mpi'.split())",
        "main.gtnep('verify r.h5 --again --backend mpi'.split())",
    ],
)
def test_nothing_loads_numpy_before_mpi_is_started(call, tmp_path):
    """Across nodes, MPICH can hang if numpy is loaded first."""
    code = (
        "import sys, gtnep_hpc.start; from gtnep_hpc.cli import main; "
        f"gtnep_hpc.start.world = lambda: sys.exit(str('numpy' in sys.modules)); {call}"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.stderr == b"False\n"


def test_a_result_is_still_the_released_record(winter):
    plain = gtnep_hpc.Result(**vars(winter))
    assert isinstance(winter, gtnep_hpc.Result)
    assert winter == plain == winter != dataclasses.replace(winter, status="feasible")
    assert dataclasses.asdict(winter) == dataclasses.asdict(plain)
    assert winter.to_dict() == plain.to_dict()
    with pytest.raises(dataclasses.FrozenInstanceError):
        winter.status = "feasible"
    for again in (pickle.loads(pickle.dumps(winter)), copy.deepcopy(winter)):
        assert (again.to_dict(), repr(again)) == (winter.to_dict(), repr(winter))


def test_a_changed_copy_says_why_it_has_no_tables(winter):
    changed = dataclasses.replace(winter, built=())
    assert "built=()" in repr(changed)
    with pytest.raises(gtnep_hpc.InputError, match="changed copy"):
        changed.tables()
    assert repr(pickle.loads(pickle.dumps(changed))) == str(changed) == repr(changed)


def test_it_shows_itself_briefly(winter):
    assert (
        repr(winter) == "<SolveResult engineer/Winter Peak at 0 % stress: optimal, cost £50.40 m>"
    )
    assert "ne_pipe:L07" in str(winter)
    assert "--" not in str(winter)
    assert re.search(r"<td[^>]*>L07</td>.*>£50.40 m</td>", winter._repr_html_())


def test_tables_are_in_the_inputs_units_and_indexed_like_the_record(winter):
    tables = winter.tables()
    assert tables["projects"].loc[1, ["Project", "Length (km)", "Cost (£m)"]].tolist() == [
        "L07",
        pytest.approx(37.3),
        50.4,
    ]
    assert list(tables["build"].index) == list(winter.built)
    assert set(tables["junctions"].index) == set(winter.pressure_pa)
    assert tables["junctions"].loc["N15", "Min (barg)"] == pytest.approx(35)
    assert tables["pipes"].loc["pipe:P13", "Flow (Nm3/h)"] == pytest.approx(36_000)
    assert tables["stations"]["Rating (MW)"].max() == 5.2


@pytest.mark.slow
@pytest.mark.parametrize("color", ["pressure", "margin", "speed"])
def test_the_plot_numbers_the_projects(winter, color):
    figure = winter.plot(color)
    assert {"1", "Skipton"} <= {text.get_text() for text in figure.axes[0].texts}
    assert color in figure.axes[1].get_ylabel()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_save_goes_by_the_ending_and_never_replaces_the_input(winter, tmp_path):
    assert json.loads(winter.save(tmp_path / "a.json").read_text()) == winter.to_dict()
    assert "Projects" in openpyxl.load_workbook(winter.save(tmp_path / "a.xlsx")).sheetnames
    for path, words in ((tmp_path / "a.h5", "ends in one of"), (ENGINEER / "pipes.csv", "input")):
        with pytest.raises(gtnep_hpc.InputError, match=words):
            winter.save(path)


def test_without_a_plan_the_tables_are_empty_and_save_says_what_is_missing(tmp_path):
    result = gtnep_hpc.solve("A1", 300)
    assert [len(frame) for frame in result.tables().values()] == [0] * 6
    with pytest.warns(UserWarning, match="No plan exists"):
        result.save(tmp_path / "a.csv")
    with pytest.raises(gtnep_hpc.InputError, match="needs an operating point"):
        result.save(tmp_path / "a.pandapipes.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "arguments", "table", "rows"),
    [
        ("check", {"built": "L07", "outages": "P05"}, "cases", 2),
        ("robust", {"outages": "P13"}, "cases", 2),
        ("capacity", {"built": "L07"}, "build", 1),
        ("stages", {"stress": [0, 10]}, "stages", 2),
        ("alternatives", {}, "alternatives", 1),
    ],
)
def test_every_question_has_tables_a_plot_and_files(question, arguments, table, rows, tmp_path):
    files = [tmp_path / f"a.{ending}" for ending in ("html", "xlsx", "csv", "geojson", "json")]
    answer = getattr(gtnep_hpc, question)(ENGINEER, **arguments, **WINTER, out=files)
    answer = pickle.loads(pickle.dumps(answer))
    assert (len(answer.tables()[table]), len(answer.tables()["junctions"])) == (rows, 15)
    assert f"{question} of engineer" in answer.plot().get_suptitle()
    assert len(repr(answer)) < 130
    assert json.loads(files[-1].read_text()) == answer.to_dict()
    assert all(file.stat().st_size > 100 for file in files)


def test_errors_name_pythons_arguments():
    with pytest.raises(gtnep_hpc.InputError, match="scenario=") as caught:
        gtnep_hpc.solve(ENGINEER)
    assert "--" not in str(caught.value)
    with pytest.raises(TypeError, match=r"solve\(\) got an unexpected keyword argument 'colour'"):
        gtnep_hpc.solve("A1", colour=3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("use --assume velocity_max_m_s=20.", 'use assume={"velocity_max_m_s": 20}.'),
        ("level (--ignore heights)", 'level (ignore="heights")'),
        ("--skip-impossible plans; --scenarios too", "skip_impossible=True plans; scenarios= too"),
        ("pipe A--out in old--plan/--strict", "pipe A--out in old--plan/--strict"),
    ],
)
def test_flags_become_arguments_and_names_stay(text, words):
    assert python_words(text) == words


def test_the_progress_line_has_the_cost_the_bound_and_the_gap():
    line = Display()
    line.on_job(Job("one", (Task(gtnep_hpc.load(ENGINEER, **WINTER), Settings(), ""),)))
    line.on_update(gtnep_hpc.Result(upper_bound=80.0, lower_bound=60.0, gap=0.25))
    assert str(line).endswith("  cost £80.00 m  bound £60.00 m  gap 25.00 %  Solving")


@pytest.mark.slow
@pytest.mark.parametrize("caller", ["command", "python"])
def test_a_terminal_sees_the_clock_tick_and_an_interrupted_answer_says_so_first(caller):
    """SCIP needs minutes for this, and has a bound within seconds."""
    sizes = "300,400,500,600,700,800,900"
    flags = f"A --stress 60 --method minlp --solver scip --no-cuts --loop-diameters {sizes}"
    call = f"'A', 60, method='minlp', solver='scip', cuts=False, loop_diameters_mm=[{sizes}]"
    command = [*GTNEP, "solve", *flags.split(), "--candidates", "loops"]
    if caller == "python":
        code = f"import gtnep_hpc; print(gtnep_hpc.solve({call}, candidates='loops'))"
        command = [sys.executable, "-c", code]
    (ours, theirs), seen = pty.openpty(), b""
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as run:
        os.close(theirs)
        while len(set(re.findall(rb"(0:\d\d:\d\d)  (?:cost \S+  )?bound \d", seen))) < 2:
            seen += os.read(ours, 4096)
        run.send_signal(signal.SIGINT)
        assert run.stdout.read().startswith(b"The search was interrupted after")
    os.close(ours)
