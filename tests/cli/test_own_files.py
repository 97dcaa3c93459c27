"""No command and no function replaces a file of the user's, or changes who may read one."""

import hashlib
import json
import os
import shutil
import stat

import matplotlib.figure
import openpyxl
import pytest

import gtnep_hpc
from gtnep_hpc import InputError
from gtnep_hpc.files import ANSWER_ENDINGS, replacing
from gtnep_hpc.formats.named import fetch
from gtnep_hpc.store.layout import parts_folder
from tests.support.stored import FIXTURES, finished, printed, store
from tests.support.tools import CASES

USERS_OWN = {
    "html": '<!doctype html>\n<html lang="en">\n<head>\n<title>Ours</title>\n',
    "csv": "No.,Project,Cost\n1,North loop,12\n",
    "geojson": '{"type": "FeatureCollection", "features": []}',
    "json": '{\n "instance": "A1",\n "built": []\n}\n',
    "pandapipes.json": '{"_module": "pandapipes.pandapipes_net", "_object": {"name": "town"}}',
    "txt": "Instances that we still have to run\n",
    "tex": "\\documentclass{article}\n\\begin{document}\n",
}


@pytest.fixture(scope="module")
def answer():
    return gtnep_hpc.solve("A1")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    instance = gtnep_hpc.load("A1")
    return store(tmp_path_factory.mktemp("results") / "r.h5", instance, finished(instance))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def assert_refused(path, words, function, *arguments, **keywords):
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        function(*arguments, **keywords)
    assert path.read_bytes() == before


@pytest.mark.parametrize("ending", [*USERS_OWN, "xlsx", "svg", "pdf"])
def test_a_file_that_only_resembles_ours_stays(ending, tmp_path, answer, results):
    path = tmp_path / f"mine.{ending}"
    if ending == "xlsx":
        book = openpyxl.Workbook()
        book.active.title = "Answer"
        book.active.append(["Case", "mine"])
        book.save(path)
    elif ending in USERS_OWN:
        path.write_text(USERS_OWN[ending])
    else:
        matplotlib.figure.Figure().savefig(path)
    if ending in ANSWER_ENDINGS:
        assert_refused(path, "must not replace", answer.save, path)
        assert_refused(path, "must not replace", printed, "solve", "A1", "--out", path)
        assert_refused(
            path, "must not replace", printed, "report", results, "--plan", "--out", path
        )
    assert_refused(path, "must not replace", printed, "report", results, "--out", path)


def test_an_answer_that_a_spreadsheet_has_saved_is_the_users(tmp_path, answer):
    workbook, table = answer.save("a.xlsx"), answer.save("a.csv")
    book = openpyxl.load_workbook(workbook)
    book["Projects"]["H2"] = "ask the landowner"
    book.save(workbook)
    table.write_bytes(table.read_bytes().replace(b"\n", b"\r\n"))
    for path in (workbook, table):
        assert_refused(path, "must not replace", answer.save, path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("question", ["solve", "check", "capacity", "stages", "alternatives"])
def test_every_answer_replaces_its_earlier_self_and_keeps_the_mode(question):
    options = {"built": ["9-21", "21-18"]} if question in ("check", "capacity") else {}
    found = getattr(gtnep_hpc, question)("A1", [0] if question == "stages" else 0, **options)
    for ending in ANSWER_ENDINGS:
        path = found.save(f"a.{ending}")
        path.chmod(0o640)
        first = path.stat().st_ino
        found.save(path)
        assert (mode_of(path), path.stat().st_ino == first) == (0o640, False)


@pytest.mark.parametrize("name", ["r.txt", "r.csv", "r.tex", "r.json", "r.html"])
def test_every_report_replaces_its_earlier_self(name, tmp_path):
    for file in sorted(FIXTURES.glob("*.h5")):
        for table in ("results", "sizes", "cuts"):
            printed("report", file, "--table", table, "--out", name)
    assert (tmp_path / name).stat().st_size


def test_an_empty_file_is_filled(tmp_path, answer):
    (tmp_path / "a.json").touch(0o600)
    assert json.loads(answer.save("a.json").read_text())["status"] == "optimal"
    assert mode_of(tmp_path / "a.json") == 0o600


@pytest.mark.parametrize("name", ["plan.json", "soft.json", "hard.json", "new/../plan.json"])
def test_the_plan_that_is_checked_stays_under_any_name(name, tmp_path, answer):
    plan = answer.save("plan.json")
    os.symlink(plan, "soft.json")
    os.link(plan, "hard.json")
    assert_refused(plan, "input", printed, "check", "A1", "--plan", plan, "--out", name)
    assert_refused(plan, "input", gtnep_hpc.capacity, "A1", plan=plan, out=name)
    assert not (tmp_path / "new").exists()


@pytest.mark.filterwarnings("ignore")
def test_a_loaded_instance_remembers_its_file(tmp_path, answer, monkeypatch):
    path = answer.save(tmp_path / "a.pandapipes.json")
    instance = gtnep_hpc.load(path.name, assume={"pressure_min_barg": 1})
    monkeypatch.chdir(tmp_path.parent)
    assert_refused(path, "input", gtnep_hpc.solve, instance, out=path)
    assert_refused(path, "input", gtnep_hpc.solve(instance).save, path)


@pytest.mark.parametrize("name", ["in.xlsx", "in.pandapipes.json"])
def test_a_converted_network_is_the_users(name, tmp_path):
    printed("convert", "A1", name)
    path = tmp_path / name
    assert_refused(path, "must not replace", printed, "solve", "A2", "--out", f"new/../{name}")
    assert_refused(path, "exists already", printed, "convert", "A2", f"new/../{name}")
    draft = "info", CASES / "engineer", "--draft-columns", f"new/../{name}"
    assert_refused(path, "exists already", printed, *draft)


def test_a_link_stays_and_leads_to_the_new_answer(tmp_path, answer):
    (tmp_path / "link.json").symlink_to("kept/a.json")
    for _ in range(2):
        answer.save("link.json")
    assert (tmp_path / "link.json").is_symlink()
    assert json.loads((tmp_path / "kept" / "a.json").read_text())["status"] == "optimal"


def test_a_pipe_or_a_loop_of_links_is_refused(tmp_path, answer):
    os.mkfifo("pipe.csv")
    os.symlink("loop.csv", "loop.csv")
    for name in ("pipe.csv", "loop.csv"):
        with pytest.raises(InputError, match="not an ordinary file"):
            answer.save(name)


@pytest.mark.parametrize(
    "command",
    [
        "solve A1 --out a.json",
        "solve A1 --out r.h5",
        "robust A1 --out r.h5",
        "sweep demo --out r.h5",
        "submit demo --dry-run --out r.h5",
        "report r.h5 --out a.json",
        "solve A1 --out locked/new/a.html",
        "check A1 --out locked/r.h5",
        "convert A1 locked",
        "convert A1 locked/a.m",
    ],
)
def test_what_is_write_protected_is_refused_at_once(command, tmp_path, answer, results):
    (tmp_path / "locked").mkdir(0o555)
    answer.save("a.json").chmod(0o444)
    os.chmod(shutil.copy(results, "r.h5"), 0o444)
    before = {path: path.stat().st_ino for path in tmp_path.rglob("*")}
    with pytest.raises(InputError, match="write-protected"):
        printed(*command.split())
    assert {path: path.stat().st_ino for path in tmp_path.rglob("*")} == before


def test_private_results_are_private_at_every_step(tmp_path, results):
    path, instance = tmp_path / "r.h5", gtnep_hpc.load("A2")
    shutil.copy(results, path)
    path.chmod(0o600)
    store(path, instance, finished(instance), merged=False)
    assert [mode_of(file) for file in (path, *parts_folder(path).iterdir())] == [0o600, 0o600]
    with replacing(path) as temporary:
        assert mode_of(temporary) == 0o600


def test_a_private_folder_stays_so_when_a_network_is_converted_into_it(tmp_path):
    (tmp_path / "net").mkdir(0o700)
    printed("convert", "A1", "net")
    assert (mode_of(tmp_path / "net"), (tmp_path / "net" / "pipes.csv").exists()) == (0o700, True)


def test_fetch_keeps_a_file_that_was_edited(tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / "a.m").write_text("edited")
    (tmp_path / "a.m").write_text("true")
    list(fetch(str(tmp_path), tmp_path / "cache", {"a.m": hashlib.sha256(b"true").hexdigest()}))
    assert [path.read_text() for path in sorted(tmp_path.glob("cache/*"))] == ["true", "edited"]
