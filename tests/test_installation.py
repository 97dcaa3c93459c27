"""The package as users get it. Its dependencies come from the environment that runs the tests."""

import configparser
import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from functools import partial

import pytest

from tests.support.tools import CASES, ROOT, need, rows_of

SOURCES = ("gtnep_hpc", "instances", "jobs", "setup.cfg", "pyproject.toml", "README.md", "LICENSE")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_package_is_listed_for_installation():
    settings = configparser.ConfigParser(interpolation=None)
    settings.read(ROOT / "setup.cfg")
    found = {".".join(x.parent.relative_to(ROOT).parts) for x in ROOT.glob("gtnep_hpc/**/*.py")}
    assert found <= set(settings["options"]["packages"].split())


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_commands_run_outside_the_checkout(tmp_path, route):
    source, environment = tmp_path / "source", tmp_path / "environment"
    source.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    if route == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", source)
        (target,) = (source / "dist").glob("*.whl")
    else:
        need(shutil.which("git"), "git")
        for command in (
            "init",
            "add .",
            "-c user.name=test -c user.email=test@localhost commit -m test",
        ):
            run("git", *command.split(), cwd=source)
        target = f"git+{source.as_uri()}"
    venv.create(environment, symlinks=True)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = environment / "bin" / "python"
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        target,
    )
    shutil.rmtree(source)
    assert str(packages) in run(
        python, "-c", "import gtnep_hpc; print(gtnep_hpc.__file__)", cwd=tmp_path
    )
    gtnep = partial(run, environment / "bin" / "gtnep", cwd=tmp_path)
    gtnep("sweep", "demo")
    assert [row["status"] for row in rows_of(tmp_path / "results" / "demo.h5")] == ["optimal"] * 15
    gtnep("report", "results/demo.h5", "--out", "demo.html")
    assert "Belgium" in (tmp_path / "demo.html").read_text()
    assert round(json.loads(gtnep("solve", "A2", "--json"))["upper_bound"]) == 1687
    robust = json.loads(gtnep("robust", CASES / "engineer", "--workers", 1, "--json"))
    assert (robust["status"], robust["built"]) == ("optimal", ["ne_pipe:L07"])
