"""One answer: in the terminal, in files, and on the page."""

import csv
import json
import shutil
from dataclasses import replace

import openpyxl
import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.instance import Instance
from gtnep_hpc.methods.result import Result
from gtnep_hpc.network.elements import Compressor, ShownUnit
from gtnep_hpc.report import terminal
from gtnep_hpc.report.description import Clock, describe_result
from gtnep_hpc.report.sheets import limit_reached
from tests.support.browser import resize, unreadable
from tests.support.stored import finished, printed, store
from tests.support.tools import CASES, gtnep, junction, network_of, pipe, transport

ENDINGS = ("html", "xlsx", "csv", "geojson", "json")
US_UNITS = (
    ShownUnit("pressure", "psig", 6894.757, 101325.0),
    ShownUnit("flow", "lb/s", 0.45359237),
    ShownUnit("length", "mi", 1609.344),
    ShownUnit("diameter", "in", 0.0254),
    ShownUnit("cost", "$m"),
)


def answer_lines(result, network):
    return terminal.answer_lines(describe_result(result, network, Clock(60)))


def words_of(network, pressures_bar, flows, built=(), **more):
    pressures = {name: bar * 1e5 for name, bar in pressures_bar.items()}
    result = Result(built=built, pressure_pa=pressures, flow_kg_s=flows, upper_bound=7.0, **more)
    return [line.split() for line in answer_lines(result, network)]


def test_the_answer_is_in_the_inputs_units():
    network = network_of(
        junction("a"),
        junction("b"),
        junction("c"),
        pipe("p", "b", "a", km=16.09344, cost=7.0),
        Compressor(id="s", start="b", end="c", ratio_max=1.5, power_max_w=2.5e6),
    )
    flows = {"ne_pipe:p": -45.359237, "compressor:s": 45.359237}
    network = replace(network, shown_units=US_UNITS)
    lines = words_of(network, {"a": 50, "b": 30, "c": 36}, flows, ("ne_pipe:p",))
    assert ["Cost", "$7.00", "m"] in [line[:3] for line in lines]
    assert ["1", "ne_pipe:p", "b", "a", "10.0", "19.7", "$7.00", "m"] in lines
    assert ["b", "min", "420", "420", "1,001"] in lines
    # At 30 bar the gas weighs 25.95 kg/m³, so 45.36 kg/s pass 0.1963 m² at 8.90 m/s.
    assert ["p", "(new)", "a", "b", "100", "290", "29.2"] in lines
    assert ["Pipe", "From", "To", "(lb/s)", "(psi)", "(ft/s)"] in lines
    # 45.36 kg/s × 340² m²/s² × (1.3 / 0.3) × (1.2^(0.3 / 1.3) − 1) / 0.8 are 1.22 MW.
    assert ["s", "b", "c", "100", "1.20", "1.50", "1.22", "2.50"] in lines


def test_a_millibar_grid_is_shown_in_millibars():
    ends = (junction(name, 1.03325, 1.03625) for name in "ab")
    network = network_of(*ends, pipe("p", "a", "b"))
    network = replace(network, shown_units=(ShownUnit("pressure", "barg", 1e5, 101325.0),))
    lines = words_of(network, {"a": 1.03525, "b": 1.03325}, {"pipe:p": 0.01})
    assert ["b", "min", "20.0", "mbarg", "20.0", "mbarg", "23.0", "mbarg"] in lines
    assert ["a", "22.0", "mbarg", "20.0", "mbarg", "23.0", "mbarg"] in lines
    assert ["p", "a", "b", "0.0100", "2.00"] in [line[:5] for line in lines]
    assert ["Pipe", "From", "To", "(kg/s)", "(mbar)", "(m/s)"] in lines


@pytest.mark.parametrize(
    ("limits", "bar", "side"),
    [((30, 9999), 50, 0), ((30, 9999), 30.1, -1), ((30, 70), 69.9, 1), ((50, 50), 50, 0)],
)
def test_a_limit_is_reached_on_the_junctions_own_scale(limits, bar, side):
    assert limit_reached(junction("a", *limits), bar * 1e5) == side


def test_of_many_junctions_at_their_maximum_some_make_room_for_the_one_nearest_its_minimum():
    pressures = dict.fromkeys("abcdefgh", 70) | {"low": 33}
    lines = words_of(network_of(*map(junction, pressures)), pressures, {})
    assert ["low", "33.0", "30.0", "70.0"] in lines
    assert sum("max" in line for line in lines) == 5
    assert ["...", "and", "3", "more."] in lines


def test_warnings_come_first_and_long_names_wrap_at_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    name = "Upper Nether Wallop Compressor Station, northern outlet"
    ends = (junction(end, name=name) for end in "ab")
    network = network_of(*ends, pipe("p", "a", "b", cost=1234567.0))
    notes = {"warnings": ("too wide " * 20,), "message": "because " * 20, "status": "optimal"}
    lines = words_of(network, {"a": 50, "b": 40}, {"ne_pipe:p": 1.0}, ("ne_pipe:p",), **notes)
    assert lines[0][:3] == ["Warning:", "too", "wide"]
    assert sum(line.count("Wallop") for line in lines) == 6
    assert ["100", "500", "1,234,567"] in [line[-3:] for line in lines]
    result = Result(built=("ne_pipe:p",), pressure_pa={"a": 5e6, "b": 4e6}, **notes)
    shown = answer_lines(replace(result, flow_kg_s={"ne_pipe:p": 1.0}), network)
    assert max(map(len, shown)) <= 80


@pytest.fixture(scope="module")
def engineer(tmp_path_factory):
    """The folder with the winter peak's answer in every format, and what the terminal showed."""
    folder = tmp_path_factory.mktemp("engineer")
    outputs = [part for ending in ENDINGS for part in ("--out", folder / f"plan.{ending}")]
    level = ("--scenario", "Winter Peak", "--ignore", "heights", "--friction", "rough")
    return folder, gtnep("solve", CASES / "engineer", *level, *outputs).stdout


@pytest.mark.slow
def test_every_format_tells_the_engineer_to_build_l07(engineer):
    folder, terminal = engineer
    assert "£50.40 m" in terminal
    assert max(map(len, terminal.splitlines())) <= 80
    assert json.loads((folder / "plan.json").read_text())["built"] == ["ne_pipe:L07"]
    row = next(csv.DictReader((folder / "plan.csv").read_text("utf-8-sig").splitlines()))
    assert (row["id"], row["built"], row["end_name"], row["length (km)"]) == (
        "L07",
        "yes",
        "Ripon",
        "37.3",
    )
    header, built = openpyxl.load_workbook(folder / "plan.xlsx")["To build"].values
    assert (header[-1], built[-1], built[2]) == ("Cost (£m)", 50.4, "Ripon (N08)")
    features = json.loads((folder / "plan.geojson").read_text())["features"]
    assert features[0]["geometry"] == {
        "type": "LineString",
        "coordinates": [[-1.672, 54.44], [-1.524, 54.138]],
    }
    assert len(features) == 15 + 13 + 7 + 2


@pytest.mark.slow
def test_the_engineers_page_names_every_junction_and_what_to_build(engineer, page):
    page.goto((engineer[0] / "plan.html").as_uri())
    for width in (1400, 1024):
        resize(page, width)
        assert unreadable(page) == []
    labels = page.locator(".label text").all_text_contents()
    assert (labels[0], len(labels)) == ("1", 1 + 15)
    assert page.inner_text(".builds tr.pick").split()[:2] == ["1", "L07"]
    assert not page.locator("#task").is_visible()
    assert page.errors == []


@pytest.mark.parametrize(
    ("out", "words"),
    [
        ("plan.pdf", r"\.geojson"),
        ("net/pipes.csv", "part of the input"),
        ("net/demands.xlsx", "part of the input"),
        ("net/pipes.csv/plan.csv", "cannot be written"),
    ],
)
def test_a_bad_out_is_refused_before_solving(tmp_path, out, words):
    shutil.copytree(CASES / "demands-in-a-workbook", tmp_path / "net")
    with pytest.raises(InputError, match=words):
        printed("solve", tmp_path / "net", "--out", tmp_path / out, "--out", tmp_path / "a.json")
    assert not (tmp_path / "a.json").exists()


def exported(folder, network, endings=ENDINGS, **changes):
    instance = Instance("net", 0.0, 1.0, network)
    path = store(folder / "r.h5", instance, finished(instance, **changes))
    for ending in endings:
        printed("report", path, "--plan", "--out", folder / f"plan.{ending}")
    collection = json.loads((folder / "plan.geojson").read_text())
    return openpyxl.load_workbook(folder / "plan.xlsx"), collection


def test_formulas_stay_text_and_drawing_coordinates_are_not_put_on_the_globe(tmp_path):
    ends = junction("=1+1", x=300.0, y=5.0), junction("b", x=10.0, y=5.0)
    network = network_of(*ends, pipe("=p", "=1+1", "b", cost=3.0), *transport(5.0, "=1+1", "b"))
    workbook, collection = exported(tmp_path, network)
    cell = workbook["To build"]["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert [feature["geometry"] for feature in collection["features"]] == [None] * 3


def test_without_a_plan_the_files_give_the_reason(tmp_path):
    network = load(CASES / "no-reason").network
    endings = [ending for ending in ENDINGS if ending != "csv"]  # which needs a plan
    no_plan = {"status": "infeasible", "message": "too far"}
    workbook, collection = exported(tmp_path, network, endings, **no_plan)
    assert ("Message", "too far") in workbook["Answer"].values
    assert collection["answer"]["message"] == "too far"
    assert "too far" in (tmp_path / "plan.html").read_text()
