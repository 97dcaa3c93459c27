"""`--out` means the same for `solve` and for every question."""

import csv
import json
import shutil

import h5py
import pytest

import gtnep_hpc
from gtnep_hpc import InputError
from tests.support.stored import FIXTURES, printed
from tests.support.tools import CASES, gtnep

WINTER = (CASES / "engineer", "--scenario", "Winter Peak", "--friction", "rough")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_a_store_keeps_the_tasks_and_the_other_endings_get_the_answer(tmp_path):
    outs = ("--out", "r.h5", "--out", "r.html", "--out", "r.csv")
    printed("alternatives", *WINTER, "--workers", 1, *outs)
    assert h5py.is_hdf5(tmp_path / "r.h5")
    assert (tmp_path / "r.html").read_text().startswith("<!doctype html>")
    (row,) = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert (row["Project"], row["Without it, build"]) == ("L07", "L13, L05")
    assert float(row["Project saves (£m)"]) == pytest.approx(37.0 + 18.9 - 50.4)
    assert printed("report", "r.h5", "--plan") == (tmp_path / "r.csv").read_text()


@pytest.mark.slow
def test_a_stored_robust_plan_is_the_json_that_robust_printed_and_can_be_checked():
    said = printed("robust", "A1", "--workers", 1, "--json", "--out", "r.h5")
    assert printed("report", "r.h5", "--plan", "--format", "json") == said
    printed("report", "r.h5", "--plan", "--out", "plan.json")
    checked = json.loads(printed("check", "A1", "--plan", "plan.json", "--json"))
    assert (checked["verdict"], checked["cost"]) == ("works", pytest.approx(144.45))


@pytest.mark.parametrize("name", ["results.db", "results", "results.html"])
@pytest.mark.parametrize("command", ["solve", "robust"])
def test_a_store_under_another_ending_stays_and_is_to_be_renamed(command, name, tmp_path):
    shutil.copy(FIXTURES / "format-4.h5", name)
    with pytest.raises(InputError, match=r"rename it so that it ends in \.h5"):
        printed(command, "A1", "--out", name)
    with pytest.raises(InputError, match=r"rename it so that it ends in \.h5"):
        getattr(gtnep_hpc, command)("A1", out=name)
    with pytest.raises(InputError, match="must not replace"):
        printed("report", name, "--out", name)
    assert list(tmp_path.iterdir()) == [tmp_path / name]
    assert (tmp_path / name).read_bytes() == (FIXTURES / "format-4.h5").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("robust A1 --out plan.pdf", r"\.geojson"),
        ("robust A1 --out results.db", r"\.geojson"),
        ("solve A1 --out plan.xslx", r"\.geojson"),
        ("check A1 --out a.h5 --out b.h5", "one results file"),
    ],
)
def test_what_cannot_be_written_is_refused_before_any_work(arguments, words, tmp_path):
    with pytest.raises(InputError, match=words):
        printed(*arguments.split())
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_refused_out_prints_no_answer_and_ends_with_status_2():
    done = gtnep("solve", "A1", "--out", "plan.pdf", expect=2)
    assert (done.stdout, ".geojson" in done.stderr) == ("", True)
