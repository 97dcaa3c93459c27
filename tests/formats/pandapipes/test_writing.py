"""Plans, replayed in pandapipes."""

import pandapipes as pp
import pytest

from gtnep_hpc import load
from gtnep_hpc.formats.pandapipes_writer import pandapipes_text
from gtnep_hpc.network.elements import Compressor, Regulator, ShortPipe, thinning
from tests.formats.pandapipes.comparison import line
from tests.support.stored import printed
from tests.support.tools import CASES, junction, network_of, pipe, solved, transport

pytestmark = pytest.mark.filterwarnings("ignore")


def replayed(network, plan):
    net = pp.from_json_string(pandapipes_text(network, plan)[0], convert=True)
    pp.pipeflow(net)
    return net


def assert_same_pressures(network, plan):
    """To 3 % of the largest drop along a pipe, wherever gas reaches."""
    net = replayed(network, plan)
    # The pipe law is one of p², and pandapipes' Newton steps now and then end at its negative root.
    barg = (net.res_junction.p_bar + 1.01325).abs() - 1.01325
    theirs = dict(zip(net.junction.gtnep_key, barg, strict=True))
    ours = {
        j.key: (plan.pressure_pa[j.id] - 101_325 * thinning(j.height_m)) / 1e5
        for j in network.junctions
    }
    flowing = [arc for arc in network.arcs if abs(plan.flow_kg_s[arc.key]) > 1e-4]
    ends = [(f"junction:{arc.start}", f"junction:{arc.end}") for arc in flowing]
    drop = max(
        abs(ours[a] - ours[b])
        for arc, (a, b) in zip(flowing, ends, strict=True)
        if arc.has_friction
    )
    assert max(abs(ours[key] - theirs[key]) for pair in ends for key in pair) < 0.03 * drop
    assert not any(theirs[key] != theirs[key] for pair in ends for key in pair)
    return net


@pytest.mark.parametrize("options", [{}, {"friction": "rough"}, {"hydrogen": 20}], ids=str)
def test_the_engineers_plan_simulates_to_our_pressures(options):
    network = load(CASES / "engineer", 30, scenario="Winter", **options).network
    plan = solved(network).plan
    net = assert_same_pressures(network, plan)
    assert plan.built
    assert {key for key in net.pipe.gtnep_key if key.startswith("ne_")} == set(plan.built)


@pytest.mark.parametrize("name", ["A3", "B1", CASES / "anti-surge", CASES / "colebrook-mesh"])
def test_other_plans_simulate_to_our_pressures(name):
    network = load(name).network
    assert_same_pressures(network, solved(network).plan)


@pytest.mark.parametrize("name", ["F", "G"])
def test_many_stations_on_cycles_simulate_to_our_pressures(data, name):
    network = load(name).network
    assert_same_pressures(network, solved(network).plan)


def test_stations_and_short_pipes_side_by_side_set_no_pressure_twice():
    half = {"flow_min_kg_s": 0.0, "flow_max_kg_s": 30.0}
    network = network_of(
        junction("a", 40, 40),
        *(junction(name, 55, 70) for name in "bcd"),
        *(junction(name, 10, 20) for name in "ef"),
        *(Compressor(id=n, start="a", end="b", ratio_max=2.0, **half) for n in "12"),
        *(ShortPipe(id=n, start="b", end="c") for n in "12"),
        pipe("main", "c", "d", 30),
        *(Regulator(id=n, start="d", end="e", **half) for n in "12"),
        pipe("branch", "e", "f", 5),
        *transport(50.0, "a", "f"),
    )
    net = assert_same_pressures(network, solved(network).plan)
    assert (len(net.compressor), len(net.press_control), len(net.flow_control)) == (1, 1, 2)


def test_a_converted_network_simulates_and_reads_back_with_its_pipes(tmp_path):
    target, source = tmp_path / "net.pandapipes.json", CASES / "engineer"
    said = printed("convert", source, "--scenario", "Winter", target)
    assert "candidates are out of service" in " ".join(said.split())
    net = pp.from_json(str(target))
    pp.pipeflow(net)
    assert net.res_junction.p_bar.min() > 0
    before, after = load(source, scenario="Winter").network, load(target).network
    pipes = [
        [x for p in n.arcs if p.table == "pipe" for x in (p.diameter_m, p.length_m, p.roughness_m)]
        for n in (before, after)
    ]
    assert pipes[1] == pytest.approx(pipes[0])
    assert after.sound_speed_m_s == pytest.approx(before.sound_speed_m_s)
    assert net.sink.mdot_kg_per_s.sum() == pytest.approx(before.throughput_kg_s)


@pytest.mark.parametrize(("fluid", "hydrogen"), [("methane", 0), ("lgas", 0), ("lgas", 100)])
def test_the_written_gas_has_a_calorific_value(fluid, hydrogen):
    net = line(2, fluid=fluid)
    pp.create_sink(net, 1, 0.1)
    network = load(net, hydrogen=hydrogen).network
    written = replayed(network, solved(network).plan).fluid
    expected = pp.call_lib("hydrogen" if hydrogen else fluid)
    assert written.get_property("hhv") == pytest.approx(expected.get_property("hhv"), rel=0.03)


def test_a_compressor_on_a_hill_is_written_with_the_ratio_that_it_was_read_with():
    network = load(CASES / "pandapipes" / "compressor-height.json").network
    net = assert_same_pressures(network, solved(network).plan)
    assert net.compressor.pressure_ratio[0] == pytest.approx(1.3, abs=1e-4)


def test_schutterwalds_plan_keeps_every_house_at_its_limit_in_pandapipes(data):
    """The plan is built into the town's own file, so that nothing of our writer takes part."""
    path = data / "simulators" / "gas_net_schutterwald_1bar.json"
    tables = load(data / "simulators" / "schutterwald-as-tables", 200, candidates="loops")
    own = load(path, 200, candidates="loops", assume={"pressure_min_barg": 0.9})
    results = [solved(instance.network) for instance in (tables, own)]
    assert [result.status for result in results] == ["optimal", "optimal"]
    assert results[1].upper_bound == pytest.approx(results[0].upper_bound, rel=0.01)
    for result in results:
        net = pp.from_json(str(path))
        net.sink.scaling *= 3
        for key in result.built:
            twin = net.pipe.loc[int(key.removeprefix("ne_pipe:loop_"))]
            pp.create_pipe_from_parameters(
                net, twin.from_junction, twin.to_junction, twin.length_km,
                inner_diameter_mm=twin.inner_diameter_mm, k_mm=twin.k_mm,
            )  # fmt: skip
        pp.pipeflow(net, friction_model="colebrook", max_iter_hyd=100, max_iter_colebrook=100)
        assert net.res_junction.p_bar[net.sink.junction].min() == pytest.approx(0.9, abs=2e-3)
