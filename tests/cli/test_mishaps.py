"""Closed pipes, failing files, odd names, Ctrl-C and slips on the command line."""

import csv
import io
import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import click
import openpyxl
import psutil
import pytest

import gtnep_hpc
from gtnep_hpc import InputError
from gtnep_hpc.cli.main import gtnep as commands
from gtnep_hpc.files import ANSWER_ENDINGS
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.tables.writer import write_folder
from tests.support.stored import finished, printed, store
from tests.support.tools import CASES, GTNEP, gtnep, job_file, wait_for

ODD = "a$x^$ \udce9\x01\x1b[31m\r=1"


@pytest.mark.slow
def test_a_closed_pipe_loses_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    outs = ("--out", "a.html", "--out", "a.h5", "--out", "a.csv")
    command = [*GTNEP, "solve", "A1", *outs]
    done = subprocess.run(command, stdout=writer, stderr=writer, cwd=tmp_path, timeout=400)
    os.close(writer)
    assert (done.returncode, sorted(os.listdir(tmp_path))) == (0, ["a.csv", "a.h5", "a.html"])


@pytest.mark.slow
def test_a_file_that_is_too_large_for_the_disk_skips_no_other(tmp_path):
    outs = ("--out", "a.html", "--out", "a.csv")
    limit = ("prlimit", "--fsize=30000")
    done = gtnep("solve", "A1", *outs, prefix=limit, cwd=tmp_path, expect=1)
    assert "optimal" in done.stdout
    assert "gtnep: a.html: File too large" in done.stderr
    assert os.listdir(tmp_path) == ["a.csv"]


def test_python_writes_the_other_files_before_it_raises(tmp_path):
    with pytest.raises(InputError, match="needs an operating point"):
        gtnep_hpc.check("A1", out=[tmp_path / "a.pandapipes.json", tmp_path / "a.json"])
    assert os.listdir(tmp_path) == ["a.json"]


@pytest.mark.filterwarnings("ignore")
def test_odd_names_crash_no_output(tmp_path):
    network = gtnep_hpc.load("A1").network
    junctions = tuple(replace(junction, name=ODD) for junction in network.junctions)
    instance = Instance(ODD, 0.0, 1.0, replace(network, junctions=junctions))
    answer = gtnep_hpc.solve(instance, out=[tmp_path / f"a.{end}" for end in ANSWER_ENDINGS])
    answer.plot().savefig(io.BytesIO(), format="png")
    assert b"a$x^$ ??" in answer._repr_html_().encode()
    assert json.loads((tmp_path / "a.json").read_text())["instance"] == ODD
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["Answer"]["B1"].value.startswith("a$x^$")
    with (tmp_path / "a.csv").open(newline="") as file:
        names = [row["name"] for row in csv.DictReader(file) if row["element"] == "junction"]
    assert names == ["a$x^$ ?\x01\x1b[31m =1"] * len(junctions)
    write_folder(instance.network, tmp_path / "net")
    assert gtnep_hpc.load(tmp_path / "net").network.junctions[0].name == "a$x^$ ???[31m =1"
    results = store(tmp_path / "r.h5", instance, finished(instance))
    assert r"a\$x\textasciicircum{}\$" in printed("report", results, "--format", "latex")
    for arguments in ("--format table", "--format csv", "--format html", "--plan"):
        assert "a$x^$" in printed("report", results, *arguments.split())
    for plot in ("map", "cost", "bounds"):
        printed("report", results, "--plot", plot, "--out", tmp_path / "r.pdf")


# Presses Ctrl-C as the module in the first argument is imported, and then behaves as libraries do.
INTERRUPTING = """
import runpy, signal, sys

class Finalized:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def hook(event, arguments, module=sys.argv.pop(1), how=sys.argv.pop(1)):
    if event == "import" and arguments[0] == module:
        if how == "in a finalizer":
            Finalized()
            return
        try:
            signal.raise_signal(signal.SIGINT)
        except BaseException as error:
            raise ImportError(module) if how == "as another error" else error

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(hook)
runpy.run_module("gtnep_hpc", run_name="__main__")
"""


@pytest.mark.parametrize(
    ("module", "how"),
    [
        ("gtnep_hpc.errors", "plainly"),
        ("click", "in a finalizer"),
        ("numpy", "as another error"),
        ("gtnep_hpc.tables.workbook", "plainly"),
    ],
)
def test_ctrl_c_while_importing_or_reading_ends_quietly(module, how):
    command = [sys.executable, "-c", INTERRUPTING, module, how, "info", CASES / "engineer.xlsx"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert (done.returncode, done.stderr) == (130, "")


@pytest.mark.slow
def test_ctrl_c_does_not_reach_a_worker_that_is_starting(tmp_path):
    def is_importing(process):
        is_worker = "--multiprocessing-fork" in process.cmdline()
        return is_worker and any("numpy" in part.path for part in process.memory_maps())

    command = ["env", "--default-signal=INT", *GTNEP, "solve", "A1", "--out", tmp_path / "r.h5"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **pipes, text=True, start_new_session=True) as run:
        wait_for(lambda: any(map(is_importing, psutil.Process(run.pid).children())))
        os.killpg(run.pid, signal.SIGINT)
        output = run.communicate(timeout=400)[0]
    assert (run.returncode, "Traceback" in output) == (0, False), output


def test_every_option_that_takes_one_value_refuses_a_second():
    tried = set()
    for name, command in commands.commands.items():
        for option in command.params:
            if isinstance(option, click.Option) and not (option.multiple or option.is_flag):
                flag = option.opts[0]
                with pytest.raises(InputError, match=f"{flag} is given 2 times"):
                    printed(name, "A1", flag, "1", f"{flag}=2")
                tried.add(f"{name} {flag}")
    assert {"robust --scenario", "solve --stress", "report --out", "fetch --from"} <= tried


@pytest.mark.parametrize(
    "arguments",
    ["solve A1 --cuts --no-cuts", "info A1 --assume compressibility=1 --assume compressibility=2"],
)
def test_a_contradiction_is_refused(arguments):
    with pytest.raises(InputError, match="only once"):
        printed(*arguments.split())


def test_repeatable_options_and_plain_switches_may_repeat():
    repeated = "--without", "9-21", "--without", "21-18", "--json", "--json"
    assert json.loads(printed("info", "A1", *repeated))["instance"] == "A1"


@pytest.mark.parametrize("command", ["sweep", "submit"])
@pytest.mark.parametrize("method", ["misocp", "minlp", "pla"])
def test_a_dry_run_refuses_a_method_that_cannot_replace_an_arc(command, method, tmp_path):
    shutil.copytree(CASES / "model" / "replaced-maop-stays", tmp_path / "net")
    text = '[[instances]]\nsource = "net"\nmethods = ["certify"{}]\n'
    arguments = "--dry-run", "--out", tmp_path / "r.h5"
    assert "1 tasks" in printed(command, job_file(tmp_path, text.format("")), *arguments)
    with pytest.raises(InputError, match=f"line 3: {method} cannot solve net"):
        printed(command, job_file(tmp_path, text.format(f', "{method}"')), *arguments)
