"""Reports on sweeps: their tables, figures and page."""

import csv
import io
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.report.positions import positions
from gtnep_hpc.report.sweep_series import performance_profiles
from gtnep_hpc.store.collection import stored_records_of
from tests.support.browser import unreadable
from tests.support.stored import finished, printed, store
from tests.support.tools import gtnep, job_file, junction, need, network_of, pipe, transport

HOSTILE = "=</script><img src=x onerror=alert(1)> [red]\\input{x} $_&%#^~ 天 \x1b[31m/*content*/"
RUN_COMMANDS = """
import json, sys
from gtnep_hpc.cli.main import gtnep
for arguments in json.load(sys.stdin):
    gtnep(arguments, standalone_mode=False)
"""


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    ends = junction(HOSTILE, name=HOSTILE), junction("b")
    loop = pipe(HOSTILE, HOSTILE, "b", cost=3.0)
    network = network_of(*ends, pipe("p", HOSTILE, "b"), loop, *transport(100.0, HOSTILE, "b"))
    instance = Instance(
        HOSTILE, 0.0, 1.0, replace(network, assumptions=(HOSTILE,), warnings=(HOSTILE,))
    )
    records = finished(instance), finished(instance, "misocp", status="error", message=HOSTILE)
    return store(tmp_path_factory.mktemp("hostile") / "r.h5", instance, *records)


def csv_rows(*arguments):
    return list(csv.DictReader(io.StringIO(printed("report", *arguments))))


def stored_levels(path, source, stresses, **options):
    """A results file with one task for each stress, as a sweep would leave it."""
    for stress in stresses:
        instance = load(source, stress, **options)
        store(path, instance, finished(instance))
    return path


def open_report(page, results, folder):
    printed("report", results, "--out", folder / "page.html")
    page.context.set_offline(True)
    page.goto((folder / "page.html").as_uri())


@pytest.mark.slow
def test_the_table_is_stress_by_method_with_the_papers_values_beside_ours(demo):
    lines = [line.replace("|", " ").split() for line in printed("report", demo).splitlines()]
    a2 = next(line for line in lines if line[:1] == ["A2"])
    assert a2[2:8] == a2[9:] == ["1687.46", "★", "0.00", "1687", "★", "0.1"]
    assert ["Instance", "Belgium"] in lines
    rows = csv_rows(demo, "--format", "csv")
    assert (len(rows), rows[0]["misocp Obj"], rows[0]["misocp Status"]) == (12, "144.45", "optimal")
    assert csv_rows(demo, "--format", "csv", "--table", "sizes")[0]["misocp QC"] == "28"


@pytest.mark.slow
def test_the_table_of_cuts_pairs_runs_with_and_without(tmp_path):
    text = 'methods = "misocp"\n[[instances]]\nsource = "A1"\ncuts = [true, false]\n'
    text += '[[instances]]\nsource = "A"\n'
    gtnep("sweep", job_file(tmp_path, text), "--out", tmp_path / "r.h5", "--workers", 1)
    (row,) = csv_rows(tmp_path / "r.h5", "--format", "csv", "--table", "cuts")
    assert row["misocp Obj"] == row["misocp, no cuts Obj"] == "144.45"


@pytest.mark.slow
def test_a_plan_exports_as_csv_once_the_task_is_clear(demo):
    with pytest.raises(InputError, match="--task"):
        printed("report", demo, "--plan", "--instance", "A1")
    rows = csv_rows(demo, "--plan", "--instance", "A1", "--method", "certify")
    assert sum(float(row["cost"]) for row in rows if row["built"] == "yes") == pytest.approx(144.45)
    assert len(rows) == 33 + 26


@pytest.mark.parametrize(
    "claim", [{"lower_bound": 200.0, "status": "bound"}, {"status": "infeasible"}]
)
def test_a_contradiction_is_flagged_and_fails_verify(tmp_path, claim):
    instance = load("A1")
    nothing = dict.fromkeys(("lower_bound", "upper_bound", "built", "pressure_pa", "flow_kg_s"))
    path = store(
        tmp_path / "r.h5",
        instance,
        finished(instance),
        finished(instance, "misocp", **nothing | claim),
    )
    assert "has a checked plan that costs 144.45" in printed("report", path)
    assert "Conflict: A1 +0% misocp" in printed("verify", path, expect=1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"built": ()}, "not built"),
        ({"upper_bound": 100.0}, "not the stored"),
        ({"lower_bound": 9.0}, "gap is open"),
    ],
)
def test_verify_refuses_a_tampered_result(tmp_path, change, words):
    path = store(tmp_path / "r.h5", load("A1"), finished(load("A1"), **change))
    assert words in printed("verify", path, expect=1)


def test_a_report_never_replaces_the_results(hostile):
    with pytest.raises(InputError, match="must not replace"):
        printed("report", hostile, "--out", hostile)


@pytest.mark.slow
def test_the_latex_compiles_also_with_hostile_names(demo, hostile, tmp_path):
    need(shutil.which("pdflatex"), "pdflatex")
    printed("report", demo, hostile, "--out", tmp_path / "tables.tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_names_stay_text_in_the_terminal_and_in_spreadsheets(hostile):
    for command in ("report", "status"):
        output = gtnep(command, hostile).stdout
        assert "[red]" in output
        assert "\x1b" not in output
    assert csv_rows(hostile, "--format", "csv")[0]["Instance"] == f"'{HOSTILE}"
    assert csv_rows(hostile, "--plan", "--method", "certify")[0]["id"] == f"'{HOSTILE}"


@pytest.mark.slow
def test_figures_export_as_svg_and_pdf_and_replace_their_earlier_selves(demo, hostile, tmp_path):
    """In a process of their own: pandapipes, which another test imports, patches matplotlib."""
    a2 = ["--instance", "A2"]
    tasks_by_plot = {"cost": [], "map": a2, "bounds": a2, "profile": []}
    commands = [["report", str(hostile), "--out", name] for name in ("a.svg", "a.pdf") * 2]
    for plot, tasks in tasks_by_plot.items():
        options = ["--plot", plot, "--method", "certify"]
        commands.append(["report", str(demo), *options, *tasks, "--out", f"{plot}.pdf"])
        commands.append(["report", str(hostile), *options])
    done = subprocess.run(
        [sys.executable, "-c", RUN_COMMANDS],
        input=json.dumps(commands),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for name in ("a", *tasks_by_plot):
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    drawings = [ElementTree.fromstring(f"<?xml{text}") for text in done.stdout.split("<?xml")[1:]]
    assert [drawing.tag for drawing in drawings] == ["{http://www.w3.org/2000/svg}svg"] * 4


@pytest.mark.slow
def test_the_page_works_offline_and_its_map_follows_the_chosen_task(demo, page, tmp_path):
    open_report(page, demo, tmp_path)
    assert page.inner_text(".verdict").startswith("Belgium at 100 % stress: optimal")
    assert page.locator(".map .built").count() == page.locator(".builds tr").count() - 1 > 3
    page.select_option("#task", label="0 %, certify: optimal")
    assert page.locator(".map .built").count() == 0
    page.select_option("#instance", label="A2")
    assert page.locator(".map .built").count() == 4
    for plot in ("cost", "bounds", "profile", "timeline"):
        assert page.locator(f"#{plot} svg").count() == 1
    assert "highspy" in page.inner_text("#runs")
    assert (page.errors, len(page.requests_made)) == ([], 1)


@pytest.mark.slow
def test_the_page_of_g_shows_its_plans_and_its_infeasible_levels(data, page, tmp_path):
    open_report(page, stored_levels(tmp_path / "r.h5", "G", [0, 300]), tmp_path)
    with_pressures = page.inner_html(".map")
    assert unreadable(page) == []
    page.click("#cost text.pick")
    assert page.inner_text(".verdict") == "G at 300 % stress: infeasible"
    assert page.inner_html(".map") != with_pressures
    assert page.errors == []


@pytest.mark.slow
def test_a_page_of_many_levels_stays_readable(page, tmp_path):
    stresses = [10.25 + n for n in range(30)]
    open_report(page, stored_levels(tmp_path / "r.h5", "A", stresses, candidates="loops"), tmp_path)
    assert "of 30 levels" in page.inner_text("#matrix")
    overflows = "headers => headers.some(th => th.scrollWidth > th.clientWidth)"
    assert not page.locator("#matrix th.pick").evaluate_all(overflows)
    for index in (29, 0):
        page.select_option("#task", index=index)
        box, row = (page.locator(part).bounding_box() for part in ("#tasks", "#tasks .chosen"))
        assert box["y"] < row["y"] < box["y"] + box["height"]


@pytest.mark.slow
def test_names_stay_text_on_the_page(hostile, page, tmp_path):
    open_report(page, hostile, tmp_path)
    for part in (".verdict", ".builds", ".assumptions", "#alerts", "#warnings", ".strain"):
        assert HOSTILE in page.text_content(part)
    assert (page.locator("img").count(), page.errors) == (0, [])


def test_a_junction_at_0_0_is_put_between_its_neighbours_and_none_needs_coordinates():
    places = {"a": (100, 100), "m": (0, 0), "n": (0, 0), "b": (400, 100)}
    pipes = [pipe(a + b, a, b) for a, b in ("am", "mn", "nb")]
    located = network_of(*(junction(name, x=x, y=y) for name, (x, y) in places.items()), *pipes)
    assert positions(located)[:, 0] == pytest.approx([0, 1 / 3, 2 / 3, 1], abs=1e-6)
    points = positions(network_of(*map(junction, places), *pipes))
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).min() > 0.2


def test_the_profile_compares_times_case_by_case(tmp_path):
    instance = load("A1")
    records = [finished(instance, seconds=2.0), finished(instance, "misocp", seconds=6.0)]
    records.append(finished(instance, "minlp", seconds=1.0, status="feasible"))
    with stored_records_of([store(tmp_path / "r.h5", instance, *records)]) as entries:
        profiles = performance_profiles(entries)
    assert profiles["certify"][0] == (1, 1)
    assert profiles["misocp"][:2] == [(1, 0), (3, 1)]
    assert max(share for _, share in profiles["minlp"]) == 0
