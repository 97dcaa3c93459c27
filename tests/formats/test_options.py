"""The options that every format shares."""

import inspect
import json
import math
import sys

import pytest

import gtnep_hpc
from gtnep_hpc import InputError, load
from gtnep_hpc.cli.main import gtnep as commands
from gtnep_hpc.options import QUESTIONS
from gtnep_hpc.run.job_file import INSTANCE_KEYS
from gtnep_hpc.store.layout import network_hash
from tests.support.samples import gaslib_files, town_folder, town_matgas
from tests.support.stored import printed
from tests.support.tools import CASES

ROUGH_PIPES = (
    "id,start,end,diameter_mm,length_km,roughness_mm,efficiency,velocity_max_m_s\n"
    "1,1,2,500,60.5,0.05,0.95,12\n2,2,3,500,40,0.05,,\n"
)


@pytest.mark.parametrize("name", ["solve", *QUESTIONS])
def test_the_flags_the_arguments_and_the_job_keys_are_the_same_options(name):
    function = getattr(gtnep_hpc, name)
    arguments = set(inspect.signature(function).parameters)
    flags = {parameter.name for parameter in commands.commands[name].params}
    assert arguments - {"progress"} == flags - {"as_json"}
    only_in_calls = {"instance", "scenario", "method", "workers", "backend", "out", "progress"}
    assert arguments - set(INSTANCE_KEYS) <= only_in_calls
    assert all(f"    {argument}: " in function.__doc__ + load.__doc__ for argument in arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hydrogen": 100.5}, "from 0 to 100, not 100.5"),
        ({"hydrogen": -1}, "from 0 to 100, not -1"),
        ({"hydrogen": math.nan}, "from 0 to 100, not nan"),
        ({"hydrogen": [0, 20]}, "hydrogen must be a number"),
        ({"friction": "Moody"}, "colebrook or rough, not 'Moody'"),
        ({"ignore": "speed"}, "one of heights, cdf, power, velocity or cs, not 'speed'"),
        ({"assume": {"velocity_max_m_s": 0}}, "must be a number above 0"),
        ({"without": "9-22"}, "there is no candidate '9-22'"),
        ({"crs": "EPSG:0"}, "such as EPSG:25832"),
    ],
)
def test_a_wrong_option_is_refused_with_the_choices(options, message):
    with pytest.raises(InputError, match=message):
        load("A1", **options)


def test_a_columns_file_is_refused_where_there_are_no_tables(tmp_path):
    with pytest.raises(InputError, match="only tables have columns"):
        load(town_matgas(tmp_path), columns=tmp_path / "columns.toml")


def test_each_format_has_its_friction_law_and_says_which(tmp_path):
    tables, gaslib = town_folder(tmp_path, pipes=ROUGH_PIPES), gaslib_files(tmp_path)
    rough = pytest.approx((2 * math.log10(3.7 * 500 / 0.05)) ** -2)
    for source, friction, law in (
        (tables, None, "Colebrook"),
        (tables, "rough", "rough-pipe"),
        (gaslib, None, "rough-pipe"),
        (gaslib, "colebrook", "Colebrook"),
    ):
        network = load(source, friction=friction).network
        pipe = network.arcs[0]
        expected = (0, pytest.approx(5e-5)) if law == "Colebrook" else (rough, 0)
        assert (pipe.friction_factor, pipe.roughness_m) == expected
        assert sum(f"by {law}" in x or f"by the {law}" in x for x in network.assumptions) == 1


@pytest.mark.parametrize(
    ("options", "released"),
    [
        ({}, "42c67f6ccd60244b751ac517"),
        ({"candidates": "loops", "loop_diameters_mm": [200, 630]}, "28c5ded276137d9f0ea82a77"),
    ],
)
def test_the_rough_pipe_law_gives_the_network_of_earlier_results(options, released):
    assert network_hash(load(CASES / "smooth-pipe", friction="rough", **options).base) == released


def test_a_loop_has_the_law_of_its_pipe(tmp_path):
    folder = town_folder(tmp_path, pipes=ROUGH_PIPES)
    network = load(
        folder, candidates="loops", loop_diameters_mm=[300], friction="colebrook"
    ).network
    loop = next(arc for arc in network.arcs if arc.id == "loop_1_300mm")
    law = loop.friction_factor, loop.roughness_m, loop.efficiency, loop.velocity_max_m_s
    assert law == (0, pytest.approx(5e-5), 0.95, 12)


def test_an_assumed_speed_limit_is_for_pipes_without_one_and_both_can_be_ignored(tmp_path):
    folder, assume = town_folder(tmp_path, pipes=ROUGH_PIPES), {"velocity_max_m_s": 20}
    limits = [arc.velocity_max_m_s for arc in load(folder, assume=assume).network.arcs]
    assert limits == [12, 20, 20, 20]
    network = load(folder, assume=assume, ignore="velocity").network
    assert {arc.velocity_max_m_s for arc in network.arcs} == {math.inf}
    assert "--ignore velocity" in " ".join(network.assumptions)


def test_power_limits_are_listed_and_can_be_ignored():
    rated, free = (load(CASES / "second-unit", ignore=x).network for x in ([], "power"))
    assert "Power limits hold for 2 of 2 compressors" in " ".join(rated.assumptions)
    assert {getattr(arc, "power_max_w", math.inf) for arc in free.arcs} == {math.inf}


def test_an_assumed_least_pressure_counts_from_the_air_at_demands_that_have_none(tmp_path):
    folder = town_folder(
        tmp_path,
        junctions="id,height_m,pressure_min_bar,pressure_max_bar\n1,0,,70\n2,0,3,70\n3,1000,,70\n",
        demands="id,junction,flow_kg_s\n1,3,70\n2,2,5\n",
    )
    junctions = load(folder, assume={"pressure_min_barg": 4}).network.junctions
    # The standard atmosphere has 89,875 Pa at 1,000 m.
    expected = [101_325, 3e5, 4e5 + 89_875]
    assert [junction.pressure_min_pa for junction in junctions] == pytest.approx(expected, abs=5)
    with pytest.raises(InputError, match=r"junction:3 can have at most 69\.1 barg"):
        load(folder, assume={"pressure_min_barg": 80})


def test_strict_refuses_a_warning_in_every_format_and_passes_clean_input(tmp_path):
    optional = ("1 3 0 99 75 0 1", "1 3 0 99 75 1 1"), ("1 1 0 99 75 0 1", "1 1 0 99 75 1 1")
    for source in (CASES / "inches-as-metres", town_matgas(tmp_path, *optional)):
        warning = load(source).network.warnings[0]
        with pytest.raises(InputError, match="strict=True refuses") as refusal:
            load(source, strict=True)
        assert warning in str(refusal.value)
    assert load("A1", strict=True) == load("A1")


def test_without_takes_a_candidate_off_the_offer_even_if_nothing_else_reaches_a_demand(tmp_path):
    folder = town_folder(
        tmp_path, pipes="id,start,end,diameter_mm,length_km,friction_factor\n1,1,2,500,60,0.01\n"
    )
    facts = json.loads(printed("info", folder, "--without", "ne_pipe:8", "--json"))
    assert (facts["candidate_pipes"], facts["components"]) == (1, 2)
    assert "ne_pipe:8" in facts["assumptions"][-1]


def located(folder, x, y):
    rows = "".join(f"{n},30,70,{x},{y}\n" for n in (1, 2, 3))
    return town_folder(folder, junctions=f"id,pressure_min_bar,pressure_max_bar,x,y\n{rows}")


def test_projected_coordinates_become_longitude_and_latitude(tmp_path):
    # UTM zone 32 has its false easting on 9° E, and 50° N lies 0.9996 × 5,540,847 m north.
    network = load(located(tmp_path, 500_000, 5_538_630.7), crs="EPSG:25832").network
    assert (network.junctions[0].x, network.junctions[0].y) == pytest.approx((9, 50), abs=1e-5)
    assert not network.warnings


def test_coordinates_that_do_not_fit_their_system_are_doubted_or_refused(tmp_path):
    swapped = located(tmp_path, 5_538_630, 500_000)
    assert "is x the easting?" in load(swapped, crs="EPSG:25832").network.warnings[0]
    with pytest.raises(InputError, match=r"junctions.csv, line 2: x = 5538630, .* is no place"):
        load(swapped, crs="EPSG:4326")


def test_without_pyproj_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(InputError, match="pip install"):
        load("A1", crs="EPSG:25832")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.net", "# type, from, to\nP,1,2\n", "not GasLib's XML, but another tool's .* CSV files"),
        ("a.net", "*Vertices 3\n", "a graph of Pajek"),
        ("a.net", "<network><nodes>", "not valid XML"),
        ("a.m", "function mpc = case9\nmpc.bus = [\n1 3\n];\n", "MATPOWER"),
        ("a.m", "x = linspace(0, 1);\n", "not matgas, but another tool's"),
        ("a.inp", "[TITLE]\n[JUNCTIONS]\n", "EPANET"),
        ("a.json", '{"_class": "pandapowerNet", "_object": {}}', "pandapower"),
        ("a.json", '{"type": "FeatureCollection", "features": []}', "GeoJSON"),
        ("a.shp", "", "a GIS file"),
        ("a.csv", "id\n", "give the folder"),
        ("a.txt", "", "is not a network, which is a folder"),
    ],
)
def test_another_tools_file_is_called_that(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)
