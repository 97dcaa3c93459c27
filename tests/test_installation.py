"""The package as users get it. Its dependencies come from the environment that runs the tests."""

import configparser
import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from functools import partial
from pathlib import Path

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


def installed(target, environment):
    """Install the package into a new environment, and give its files' contents by their paths."""
    venv.create(environment, symlinks=True)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    flags = "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile"
    run(environment / "bin" / "python", "-m", "pip", "install", *flags, target)
    files = [*packages.glob("gtnep_hpc/**/*"), *packages.glob("gtnep_hpc-*/entry_points.txt")]
    return {file.relative_to(packages): file.read_bytes() for file in files if file.is_file()}


@pytest.mark.slow
def test_a_wheel_and_a_git_url_install_the_same_and_it_runs_outside_the_checkout(tmp_path):
    need(shutil.which("git"), "git")
    source, environment = tmp_path / "source", tmp_path / "environment"
    source.mkdir()
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.pyc"))
        else:
            shutil.copy(ROOT / name, source / name)
    for command in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m a"):
        run("git", *command.split(), cwd=source)
    run(sys.executable, "-m", "build", "--no-isolation", source)
    (wheel,) = (source / "dist").glob("*.whl")
    assert installed(wheel, environment) == installed(f"git+{source.as_uri()}", tmp_path / "git")
    shutil.rmtree(source)
    python = environment / "bin" / "python"
    where = run(python, "-c", "import gtnep_hpc; print(gtnep_hpc.__file__)", cwd=tmp_path)
    assert str(environment) in where
    run(python, "-m", "compileall", "-q", Path(where.strip()).parent)
    gtnep = partial(run, environment / "bin" / "gtnep", cwd=tmp_path)
    gtnep("sweep", "demo")
    assert [row["status"] for row in rows_of(tmp_path / "results" / "demo.h5")] == ["optimal"] * 15
    gtnep("report", "results/demo.h5", "--out", "demo.html")
    assert "Belgium" in (tmp_path / "demo.html").read_text()
    assert round(json.loads(gtnep("solve", "A2", "--json"))["upper_bound"]) == 1687
    robust = json.loads(gtnep("robust", CASES / "engineer", "--workers", 1, "--json"))
    assert (robust["status"], robust["built"]) == ("optimal", ["ne_pipe:L07"])
