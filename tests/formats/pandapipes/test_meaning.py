"""The less obvious parts of a network mean the same to us as to pandapipes."""

import copy
import itertools
import json
from pathlib import Path

import numpy as np
import pandapipes as pp
import pytest
from pandapipes.converter.stanet.stanet2pandapipes import stanet_to_pandapipes
from pandapipes.converter.stanet.valve_pipe_component import create_valve_pipe_from_parameters
from pandapipes.properties.fluids import FluidProperty, FluidPropertyPolynominal
from pandapower.control import ConstControl

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.pandapipes_net import printed_polynomial
from tests.formats.pandapipes.comparison import (
    add_pipe,
    assert_pressures,
    gauge_bar,
    line,
    simulated,
)
from tests.support.cures import refusal
from tests.support.tools import CASES, solved

pytestmark = pytest.mark.filterwarnings("ignore")

FILES = CASES / "pandapipes"
PRESSURES_BARG = json.loads((FILES / "pressures-barg.json").read_text())
STANET = Path(pp.__file__).parent / "test/converter/converter_test_files"
NEEDS = {"assume": {"pressure_min_barg": 0.5}}


@pytest.mark.parametrize("name", PRESSURES_BARG)
def test_a_saved_network_has_the_pressures_of_pandapipes(name):
    theirs = {int(n): barg for n, barg in PRESSURES_BARG[name].items() if barg is not None}
    assert_pressures(FILES / name, theirs)


def compressor_downhill():
    net = line(4, [(0, 1), (2, 3)])
    net.junction.height_m = [400.0, 400.0, 50.0, 0.0]
    pp.create_compressor(net, 1, 2, 1.1)
    pp.create_sink(net, 3, 0.4)
    return net


def valve_and_open_control_uphill():
    net = line(4, [(0, 1)])
    net.junction.height_m = [0.0, 0.0, 60.0, 150.0]
    pp.create_valve(net, 1, 2, "ju", 100)
    pp.create_flow_control(net, 2, 3, 9.0, control_active=False)
    pp.create_sink(net, 3, 0.3)
    return net


def island_that_would_feed_through_a_flow_control():
    net = line(5, [(0, 1), (2, 3)])
    pp.create_flow_control(net, 2, 1, 0.3)
    pp.create_flow_control(net, 1, 4, 0.3, control_active=False)
    pp.create_source(net, 3, 0.3)
    pp.create_sink(net, 4, 0.5)
    return net


def flow_control_to_another_grid():
    net = line(4, [(0, 1), (2, 3)])
    pp.create_ext_grid(net, 3, 2.0, 283.15)
    pp.create_flow_control(net, 1, 2, 0.4)
    pp.create_sinks(net, [1, 2], 0.2)
    return net


def flow_control_that_gains_pressure_downhill():
    net = line(3, [(0, 1), (0, 2)], barg=0.1)
    net.junction.height_m = [80.0, 80.0, 0.0]
    pp.create_flow_control(net, 1, 2, 0.005)
    pp.create_sinks(net, [1, 2], [0.02, 0.035])
    return net


def grids_of_every_type_at_one_junction():
    net = line(3)
    pp.create_ext_grid(net, 0, 9.0, 350.0, type="p")
    pp.create_ext_grid(net, 0, 3.0, 300.0)
    pp.create_ext_grid(net, 0, 20.0, 330.0, type="t")
    pp.create_ext_grid(net, 0, 20.0, 400.0, in_service=False)
    pp.create_sink(net, 2, 0.5)
    return net


def hot_grid_where_one_pipe_starts_and_one_ends():
    net = line(5, [(0, 1), (2, 0), (1, 3), (0, 4)])
    net.ext_grid.t_k = 350.0
    net.junction.tfluid_k = [283.15, 275.0, 300.0, 320.0, 283.15]
    net.pipe.sections = [1, 1, 3, 1]
    pp.create_valve(net, 0, 3, "pi", 125)
    pp.create_sinks(net, [2, 3, 4], [0.7, 0.5, 0.7])
    return net


def junctions_off_of_which_one_has_a_grid():
    net = line(4)
    net.junction.in_service = [True, False, False, True]
    pp.create_ext_grid(net, 2, 5.0, 283.15)
    pp.create_sink(net, 3, 0.5)
    return net


def loads_at_junctions_off_with_and_without_a_live_pipe():
    net = line(4, [(0, 1), (1, 2), (1, 3)])
    net.junction.in_service = [True, True, False, False]
    net.pipe.in_service = [True, True, False]
    pp.create_ext_grid(net, 3, 9.0, 283.15)
    pp.create_sinks(net, [2, 3], 0.5)
    return net


def open_control_with_gas_flowing_back():
    net = line(3, [(0, 1), (0, 2)])
    pp.create_pressure_control(net, 1, 2, 2, 1.0, control_active=False, loss_coefficient=200)
    pp.create_sink(net, 1, 0.9)
    return net


def open_control_that_points_at_the_grid():
    net = line(4, [(0, 1), (2, 3)])
    pp.create_pressure_control(net, 2, 1, 1, 1.0, control_active=False, check_controllability=False)
    pp.create_sinks(net, [1, 3], 0.4)
    return net


def valves_of_which_all_at_one_end_are_closed():
    net = line(3, [(0, 1), (1, 2), (0, 2)])
    for junction, pipe, is_open in ((0, 0, False), (0, 0, True), (0, 2, True), (2, 2, False)):
        pp.create_valve(net, junction, pipe, "pi", 60, opened=is_open, loss_coefficient=4)
    pp.create_sink(net, 2, 0.5)
    return net


def unlike_valves_at_both_ends():
    net = line(3)
    for junction, pipe, mm, loss in ((0, 0, 40, 3), (0, 0, 60, 20), (1, 0, 50, 2), (1, 1, 30, 9)):
        pp.create_valve(net, junction, pipe, "pi", mm, loss_coefficient=loss)
    pp.create_valve(net, 1, 1, "pi", 30)
    pp.create_sink(net, 2, 0.5)
    return net


def cubic_compressibility():
    net = line(3, barg=40.0)
    curve = FluidPropertyPolynominal([1, 20, 40, 60, 80], [0.99, 0.84, 0.83, 0.82, 0.7], 3)
    net.fluid.add_property("compressibility", curve)
    pp.create_sink(net, 2, 3.0)
    return net


def sections_with_losses_and_a_valve():
    net = line(3)
    net.pipe.sections = [7, 2]
    net.pipe.loss_coefficient = [30.0, 50.0]
    pp.create_valve(net, 1, 0, "pi", 80, loss_coefficient=10)
    pp.create_sink(net, 2, 0.4)
    return net


def rings_at_the_grid_and_at_the_sink():
    net = line(2, [(0, 0), (0, 1), (1, 1)])
    net.pipe.length_km = [0.0, 3.0, 0.0]  # Colebrook's law may not converge where nothing flows
    net.pipe.loss_coefficient = 50.0
    pp.create_flow_control(net, 1, 1, 0.2)
    pp.create_sink(net, 1, 0.5)
    return net


def valve_pipes_open_closed_and_out_of_service():
    net = line(4, [(0, 1)])
    create_valve_pipe_from_parameters(net, 1, 2, 1.0, 100, 0.1, loss_coefficient=9, sections=3)
    create_valve_pipe_from_parameters(net, 0, 2, 1.0, 100, 0.1, opened=False)
    create_valve_pipe_from_parameters(net, 2, 3, 0.5, 100, 0.1, in_service=False)
    pp.create_sink(net, 3, 0.4)
    return net


@pytest.mark.parametrize(
    "build",
    [
        compressor_downhill,
        valve_and_open_control_uphill,
        island_that_would_feed_through_a_flow_control,
        flow_control_to_another_grid,
        flow_control_that_gains_pressure_downhill,
        grids_of_every_type_at_one_junction,
        hot_grid_where_one_pipe_starts_and_one_ends,
        junctions_off_of_which_one_has_a_grid,
        loads_at_junctions_off_with_and_without_a_live_pipe,
        open_control_with_gas_flowing_back,
        open_control_that_points_at_the_grid,
        valves_of_which_all_at_one_end_are_closed,
        unlike_valves_at_both_ends,
        cubic_compressibility,
        sections_with_losses_and_a_valve,
        rings_at_the_grid_and_at_the_sink,
        valve_pipes_open_closed_and_out_of_service,
    ],
)
def test_a_network_and_its_file_have_the_pressures_of_pandapipes(build, tmp_path):
    net = build()
    pp.to_json(net, str(tmp_path / "net.json"))
    theirs = simulated(build())
    assert_pressures(net, theirs)
    assert_pressures(tmp_path / "net.json", theirs)


def cheapest_loops(source, barg):
    """Our least cost, where a loop costs 10 for each km."""
    needs = {"pressure_min_barg": barg}
    instance = load(source, candidates="loops", loop_cost=(0, 0, 10), assume=needs)
    result = solved(instance.network)
    assert result.status == "optimal"
    return result.upper_bound


def cheapest_loops_in_pandapipes(net, barg):
    costs = []
    for count in range(len(net.pipe) + 1):
        for chosen in itertools.combinations(net.pipe.itertuples(), count):
            looped = copy.deepcopy(net)
            for pipe in chosen:
                add_pipe(looped, pipe.from_junction, pipe.to_junction, pipe.length_km)
            pressures = simulated(looped)
            if all(pressures[junction] >= barg for junction in net.sink.junction):
                costs.append(10 * sum(pipe.length_km for pipe in chosen))
    return min(costs)


def test_the_loss_of_an_open_control_needs_a_loop():
    assert cheapest_loops(FILES / "open-control-loss.json", 10.2) == pytest.approx(100)


def test_a_network_with_a_valve_pipe_gets_its_cheapest_loop():
    assert cheapest_loops(FILES / "valve-pipe.json", 13.2) == pytest.approx(60)


def open_control_before_the_pipes():
    net = line(4, [(1, 2), (2, 3)])
    net.pipe.length_km = [2.0, 5.0]
    pp.create_pressure_control(net, 0, 1, 1, 1.0, control_active=False, loss_coefficient=150)
    pp.create_sink(net, 3, 0.5)
    return net


def closed_valve_pipe_beside_the_pipes():
    net = line(3)
    net.pipe.length_km = [2.0, 5.0]
    create_valve_pipe_from_parameters(net, 0, 2, 1.0, 200, 0.1, opened=False)
    pp.create_sink(net, 2, 0.5)
    return net


@pytest.mark.parametrize(
    ("build", "barg"),
    [
        (open_control_before_the_pipes, 4.3),
        (closed_valve_pipe_beside_the_pipes, 4.8),
    ],
)
def test_the_cheapest_loops_are_those_of_pandapipes(build, barg):
    theirs = cheapest_loops_in_pandapipes(build(), barg)
    assert theirs > 0
    assert cheapest_loops(build(), barg) == pytest.approx(theirs)


def test_an_open_control_loses_pressure_at_its_own_bore():
    """Before 0.18, pandapipes gave every control one bore. So it simulates a valve in its place."""
    net, twin = open_control_before_the_pipes(), open_control_before_the_pipes()
    net.press_control["inner_diameter_mm"] = 85.0
    twin.press_control.in_service = False
    pp.create_valve(twin, 0, 1, "ju", 85.0, loss_coefficient=150)
    assert_pressures(net, simulated(twin))


def test_a_plan_does_not_close_a_flow_control_to_save_a_loop():
    net = line(3, [(0, 1)])
    pp.create_ext_grid(net, 2, 2.0, 283.15)
    pp.create_flow_control(net, 1, 2, 0.6)
    pp.create_sink(net, 1, 0.2)
    assert cheapest_loops(net, 5.0) == pytest.approx(cheapest_loops_in_pandapipes(net, 5.0))
    assert simulated(net)[1] < 5.0


@pytest.mark.parametrize("name", ["2valvepipe", "valve_2sliders_closed", "valve_2sliders_open"])
def test_a_network_from_stanet_has_the_flows_of_pandapipes(name):
    """These are trees, so their flows do not depend on the friction, which is Nikuradse's."""
    net = stanet_to_pandapipes(str(STANET / f"Exampelonia_mini_with_{name}.csv"))
    flows = solved(load(net).network).flow_kg_s
    pp.pipeflow(net, use_numba=False)
    theirs = net.res_pipe.mdot_from_kg_per_s.dropna()
    assert [flows[f"pipe:{n}"] for n in theirs.index] == pytest.approx(list(theirs), abs=1e-6)


def loaded_line():
    net = line(3)
    pp.create_sink(net, 2, 0.5)
    return net


@pytest.mark.parametrize(
    ("model", "note", "warning"),
    [
        ("colebrook", "by Colebrook's law", ""),
        ("Colebrook(max_iter=100)", "by Colebrook's law", ""),
        (None, "names no friction_model", ""),
        ("swamee-jain", "swamee-jain is read as Colebrook's", ""),
        ("nikuradse", "by Colebrook's law", "friction_model is nikuradse"),
    ],
)
def test_the_answer_says_under_which_friction_it_holds(model, note, warning, tmp_path):
    net = loaded_line()
    if model:
        pp.set_user_pf_options(net, friction_model=model)
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        network = load(source, **NEEDS).network
        assert note in " ".join(network.assumptions)
        assert warning in " ".join(network.warnings)
        assert bool(network.warnings) == bool(warning)
    assert load(net, friction="colebrook", **NEEDS).network.warnings == ()


def add_controller(net):
    ConstControl(net, "sink", "mdot_kg_per_s", [0], profile_name=["cold"])


def add_sink_without_a_flow(net):
    pp.create_sink(net, 1, np.nan)


def add_sink_that_is_cut_off(net):
    pp.create_sink(net, pp.create_junction(net, 6.0, 283.15), 0.3)


def add_grid_without_a_type(net):
    net.ext_grid.loc[pp.create_ext_grid(net, 1, 9.0, 283.15), "type"] = None


def switch_a_junction_off(net):
    net.junction.loc[1, "in_service"] = False


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (add_controller, "Controllers are not run"),
        (add_sink_without_a_flow, "No flow is given"),
        (add_sink_that_is_cut_off, "no ext_grid reaches"),
        (add_grid_without_a_type, "ext_grid 1 sets nothing"),
        (switch_a_junction_off, "out of service, but carry gas"),
    ],
)
def test_what_is_warned_of_is_what_pipeflow_does(change, message):
    net = loaded_line()
    change(net)
    (warning,) = load(net, **NEEDS).network.warnings
    assert message in warning
    assert_pressures(net, simulated(net))


def test_loads_that_no_grid_reaches_stay_if_a_file_of_candidates_is_given(tmp_path):
    net = line(4, [(0, 1), (2, 3)])
    net.junction.loc[3, "in_service"] = False
    pp.create_sink(net, 3, 0.3)
    path = tmp_path / "candidates.csv"
    path.write_text("id,start,end,diameter_m,length_m,roughness_m,cost\nnew,1,2,0.1,500,1e-4,7\n")
    assert solved(load(net, candidates=path).network).upper_bound == pytest.approx(7)


def test_a_network_that_is_not_searched_must_have_the_right_junctions_in_service():
    net = loaded_line()
    pp.set_user_pf_options(net, check_connectivity=False)
    assert_pressures(net, simulated(net))
    switch_a_junction_off(net)
    with pytest.raises(InputError, match=r"check_connectivity off.*junction 1\); turn it on"):
        load(net)


def test_an_unreached_control_that_changes_a_grids_pressure_is_refused():
    net = line(3, [(0, 1)])
    pp.create_sink(net, 1, 0.3)
    pp.create_pressure_control(net, 2, 0, 0, 2.0, check_controllability=False)
    assert simulated(net)[0] == pytest.approx(4.0)
    with pytest.raises(InputError, match=r"press_control 0: .* take it out of service"):
        load(net)


def test_ignored_heights_leave_compressors_and_valves_as_they_are():
    for build in (compressor_downhill, valve_and_open_control_uphill):
        level = build()
        level.junction.height_m = 0.0
        ours = gauge_bar(load(build(), ignore="heights").network)
        assert ours == gauge_bar(load(level).network)


@pytest.mark.parametrize(
    "factors",
    [
        [0.9],
        [-0.002, 1],
        [3e-6, 0, 1],
        [2e-5, -1e-3, 0],
        [(-1.234e-3) ** n for n in range(11, 0, -1)],
    ],
)
def test_a_printed_polynomial_is_read_back(factors):
    polynomial = np.poly1d(factors)
    assert printed_polynomial(str(polynomial))(300.0) == pytest.approx(polynomial(300.0), rel=1e-3)


class OwnProperty(FluidProperty):
    pass


@pytest.mark.parametrize(
    "curve",
    [OwnProperty(), FluidPropertyPolynominal([5, 6, 7, 8], [0.9, 0.3, 1.5, 0.4], 3)],
    ids=["unknown kind", "too few digits"],
)
def test_a_compressibility_that_cannot_be_read_is_refused(curve, tmp_path):
    net = loaded_line()
    net.fluid.add_property("compressibility", curve)
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(InputError, match="no compressibility that can be read; give it one"):
        load(tmp_path / "net.json")


def test_no_plan_is_priced_without_a_least_pressure():
    said = refusal(FILES / "valve-pipe.json", candidates="loops")
    assert "--assume pressure_min_barg=" in said
