import json
import re
import subprocess
import sys

import pytest

from gtnep_hpc.cli.main import gtnep as commands
from tests.support.samples import gaslib_files
from tests.support.stored import printed
from tests.support.tools import gtnep

RECORD = (
    "instance stress load_factor method solver cuts status lower_bound upper_bound objective gap "
    "seconds timings built pressure_pa flow_kg_s message assumptions sizes peak_memory_mb "
    "as_published warnings shortfall hydrogen"
)


def test_solve_says_what_to_build_and_where():
    output = gtnep("solve", "A1").stdout
    for words in ("optimal", "144.45", "0.00 %", "Berneau (9)", "Bois (21)"):
        assert words in output


@pytest.mark.slow
@pytest.mark.parametrize("method", ["certify", "misocp"])
def test_json_holds_the_record_alone(method):
    record = json.loads(gtnep("solve", "A1", "--method", method, "--json").stdout)
    assert set(record) == set(RECORD.split())
    assert set(record["timings"]) == {"read", "presolve", "build", "solve", "recover", "cpu"}
    assert record["built"] == ["ne_pipe:9-21", "ne_pipe:21-18"]
    assert (len(record["flow_kg_s"]), record["flow_kg_s"]["ne_pipe:6-22"]) == (33, 0)


@pytest.mark.slow
def test_an_infeasible_case_is_no_failure_and_its_unknowns_are_null():
    record = json.loads(gtnep("solve", "A1", "--stress", 300, "--json").stdout)
    assert (record["status"], record["load_factor"]) == ("infeasible", 4)
    assert {record[key] for key in ("lower_bound", "upper_bound", "gap", "built", "objective")} == {
        None
    }


@pytest.mark.parametrize(
    "arguments",
    [
        "solve nowhere.m",
        "solve A --method simplex",
        "solve A --solver scip",
        "solve A --time-limit -1",
        "solve A --stress nan",
        "solve A --assume colour=3",
        "solve A --loop-diameters 500",
        "solve A --scenario x.scn",
        "sweep nothing",
        "sweep demo --dashboard-address everywhere",
        "sweep demo --out /dev/null/r.h5",
        "report absent.h5",
        "report absent.h5 --out plan.xlsx",
        "status absent.h5",
    ],
)
def test_bad_input_exits_2_with_one_line(arguments, tmp_path):
    done = gtnep(*arguments.split(), expect=2, cwd=tmp_path)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


@pytest.mark.slow
def test_info_gives_counts_totals_and_assumptions(tmp_path):
    path = gaslib_files(tmp_path)
    facts = json.loads(printed("info", path, "--candidates", "loops", "--json"))
    assert (facts["junctions"], facts["candidate_pipes"], facts["components"]) == (6, 1, 1)
    assert facts["supply_kg_s"] == [40, 40]
    for command in ("info", "solve"):
        assert gtnep(command, path).stdout.count("no .cdf") == 1


@pytest.mark.parametrize(
    ("arguments", "needless"),
    [
        ("--help", "numpy networkx"),
        ("convert A1 a.m", "dask matplotlib openpyxl pandas scipy"),
        ("solve A1", "dask matplotlib networkx openpyxl pandas scipy"),
        ("check A1", "dask matplotlib openpyxl pandas scipy"),
    ],
)
def test_a_command_loads_no_library_that_it_does_not_need(arguments, needless, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "gtnep_hpc", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    loaded = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert loaded.isdisjoint(needless.split())


def test_help_lists_the_commands_and_a_misspelt_one_is_guessed():
    listed = re.findall(r"(?m)^  (\w+)  ", printed("--help").partition("Commands:")[2])
    assert listed == [name for name, command in commands.commands.items() if not command.hidden]
    assert "'solve'" in gtnep("solv", expect=2).stderr
