"""pandapipes' networks as they are read, against its own simulation and STANET's."""

import json
import subprocess
import sys
from pathlib import Path

import pandapipes as pp
import pytest

from gtnep_hpc import InputError, load
from tests.formats.pandapipes.comparison import gauge_bar
from tests.support.tools import solved

pytestmark = pytest.mark.filterwarnings("ignore")

STANET = Path(pp.__file__).parent / "networks/network_files/stanet_test_networks/gas_cases"
NEEDS = {"assume": {"pressure_min_barg": 0.5}}


@pytest.mark.parametrize(
    "path",
    sorted(path for path in STANET.glob("*/*_PC.json") if "versatility" not in path.name),
    ids=lambda path: path.stem,
)
def test_pressures_are_those_of_stanet(path):
    theirs = pp.from_json(str(path)).junction.p_stanet.dropna()
    ours = gauge_bar(load(path).network)
    tolerance = 0.03 * (theirs.max() - theirs.min()) + 2e-4
    assert [ours[n] for n in theirs.index] == pytest.approx(list(theirs), abs=tolerance)


def town():
    """Every component that is read, with indices that are neither dense nor from 0."""
    net = pp.create_empty_network("town", fluid="hgas")
    for n in range(10, 100, 10):
        pp.create_junction(net, 8, 283.15, height_m=n if n in (20, 90) else 0, index=n)
    pp.create_ext_grid(net, 10, 8, 283.15)
    for start, end in ((10, 20), (20, 30), (10, 30), (40, 50), (60, 70), (80, 90), (20, 50)):
        pp.create_pipe_from_parameters(
            net, start, end, 3, inner_diameter_mm=150, k_mm=0.05, loss_coefficient=2
        )
    pp.create_valve(net, 20, 6, "pi", 150, opened=False)
    pp.create_valve(net, 10, 0, "pi", 100, loss_coefficient=20)
    pp.create_valve(net, 70, 80, "ju", 100, loss_coefficient=15)
    pp.create_valve(net, 10, 60, "ju", 100, opened=False)
    pp.create_compressor(net, 30, 40, 1.25)
    pp.create_pressure_control(net, 50, 60, 60, 4)
    pp.create_sink(net, 90, 0.2, scaling=1.5)
    pp.create_sink(net, 50, 0.5)
    pp.create_sink(net, 50, 9, in_service=False)
    pp.create_source(net, 70, 0.05)
    pp.create_mass_storage(net, 20, 0.1)
    return net


def test_every_component_gives_the_pressures_of_pandapipes():
    net = town()
    network = load(net, **NEEDS).network
    pp.pipeflow(net, friction_model="colebrook", max_iter_hyd=100, max_iter_colebrook=100)
    assert gauge_bar(network) == pytest.approx(net.res_junction.p_bar.to_dict(), abs=0.01)
    said = " ".join(network.assumptions)
    assert "valve 0, valve 3" in said
    assert "left out: sink 2" in said
    assert network.warnings == ()


def test_a_flow_control_sets_its_flow():
    net = town()
    pp.create_flow_control(net, 50, 10, 0.07)
    (control,) = (a for a in load(net).network.arcs if a.id == "flow_control_0")
    assert (control.kind, control.flow_min_kg_s, control.flow_max_kg_s) == ("regulator", 0.07, 0.07)


def test_gas_passes_from_one_external_grid_to_another():
    net = pp.create_empty_network(fluid="lgas")
    pp.create_junctions(net, 3, 5, 283.15)
    pp.create_ext_grids(net, [0, 2], [6, 4], 283.15)
    pp.create_pipes_from_parameters(net, [0, 1], [1, 2], 5, inner_diameter_mm=200, k_mm=0.1)
    pp.create_sink(net, 1, 0.001)
    flow = solved(load(net).network).flow_kg_s["pipe:1"]
    pp.pipeflow(net, friction_model="colebrook", max_iter_hyd=100, max_iter_colebrook=100)
    assert flow == pytest.approx(net.res_pipe.mdot_from_kg_per_s[1], rel=3e-3)


@pytest.mark.parametrize("as_string", [False, True], ids=["current", "oldest"])
def test_the_json_is_the_same_network_as_the_object(tmp_path, as_string):
    document = json.loads(pp.to_json(town()))
    if as_string:
        document["_object"] = json.dumps(document["_object"])
    (tmp_path / "town.json").write_text(json.dumps(document))
    saved, live = (load(source, **NEEDS) for source in (tmp_path / "town.json", town()))
    assert (saved.name, saved.network.arcs, saved.network.loads) == (
        live.name,
        live.network.arcs,
        live.network.loads,
    )
    assert saved.network.sound_speeds_m_s == pytest.approx(live.network.sound_speeds_m_s)


def test_reading_imports_neither_pandapipes_nor_what_the_file_names(tmp_path):
    text = pp.to_json(town()).replace("pandas.core.frame", "this")
    (tmp_path / "town.json").write_text(text)
    code = "import gtnep_hpc, sys; gtnep_hpc.load('town.json'); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "gtnep_hpc" in done.stdout.split(), done.stderr
    assert not {"pandapipes", "this"} & set(done.stdout.split())


def set_cell(table, row, column, value):
    def change(net):
        net[table][column] = net[table][column].astype(object)
        net[table].loc[row, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_pump(net, 10, 20, "P1"), "pump 0: there is no law for a pump"),
        (lambda net: pp.create_heat_exchanger(net, 10, 20, 1e3, 100), "heat_exchanger 0"),
        (lambda net: pp.create_fluid_from_lib(net, "water"), "carries water, a liquid"),
        (set_cell("press_control", 0, "controlled_junction", 10), "held at another pressure"),
        (set_cell("press_control", 0, "controlled_junction", 7), "another controlled_junction"),
        (set_cell("compressor", 0, "to_junction", 30), "compressor 0: .* give it another end"),
        (set_cell("valve", 1, "junction", 30), "valve 1: junction 30 is no end of pipe 0"),
        (set_cell("valve", 1, "loss_coefficient", -1), "valve 1: .* set it to 0 or more"),
        (set_cell("pipe", 1, "sections", 0), "pipe 1: sections is 0; set it to 1"),
        (set_cell("sink", 1, "scaling", None), "sink 1: scaling is missing; set it to 1"),
        (set_cell("ext_grid", 0, "t_k", 10), "ext_grid 0: t_k is 10; give it in kelvin"),
        (lambda net: pp.set_user_pf_options(net, mode="bidirectional"), "mode to hydraulics"),
        (set_cell("ext_grid", 0, "in_service", False), "no ext_grid in service"),
        (set_cell("pipe", 1, "to_junction", 7), "town, pipe 1: .* no junction 7"),
        (set_cell("pipe", 1, "length_km", None), "pipe 1: length_km is missing"),
        (set_cell("pipe", 1, "k_mm", "smooth"), "pipe 1: k_mm must be a number"),
        (set_cell("sink", 1, "junction", 7), "sink 1: .* no junction 7"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_its_name(change, message):
    net = town()
    change(net)
    with pytest.raises(InputError, match=message):
        load(net)


def test_a_damaged_file_is_refused(tmp_path):
    text = pp.to_json(town())
    for damaged, message in (
        (text[:5000], "not valid JSON"),
        (text.replace("index", "x"), "lacks"),
    ):
        (tmp_path / "town.json").write_text(damaged)
        with pytest.raises(InputError, match=message):
            load(tmp_path / "town.json")


def test_demands_without_a_limit_and_loads_that_are_cut_off_are_warned_of():
    net = town()
    net.valve.loc[2, "opened"] = False
    cut_off, no_limit = load(net).network.warnings
    assert ("sink 0" in cut_off, "pressure_min_barg" in no_limit) == (True, True)


@pytest.mark.parametrize(
    ("height", "ignore", "air_pa"), [(1000, [], 89_875), (0, "heights", 101_325)]
)
def test_set_and_assumed_pressures_count_from_the_same_air(height, ignore, air_pa):
    net = town()
    net.junction.height_m = height or net.junction.height_m + 500
    junctions = {j.id: j for j in load(net, ignore=ignore, **NEEDS).network.junctions}
    limits = junctions["10"].pressure_min_pa, junctions["90"].pressure_min_pa
    assert limits == pytest.approx((8e5 + air_pa, 0.5e5 + air_pa), abs=5)
