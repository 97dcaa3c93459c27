"""Z where the input gives none, and blends with hydrogen."""

import math
import os
from dataclasses import replace

import pytest

from gtnep_hpc import load
from gtnep_hpc.network.checker import violations
from gtnep_hpc.network.phrases import in_unit, units_of
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.flow_limits import gas_speed_m_s
from gtnep_hpc.store.layout import network_hash
from tests.support.random_networks import seeds
from tests.support.real_gas import GASES, random_line, state
from tests.support.samples import gaslib_files, town_folder, town_matgas
from tests.support.stored import printed
from tests.support.tools import solved

LINES = int(os.environ.get("GTNEP_TEST_SEEDS", "72"))
R_T = 8.314 * 283.15
PIPE = "id,start,end,diameter_mm,length_km,friction_factor"
LEAN_GAS = "Molar mass (g/mol),Temperature (C)\n17.42,10\n"
METHANE = "Molar mass (g/mol),Temperature (C),GCV (MJ/kg)\n16.043,10,55.5\n"


def tables(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def two_levels(folder, **changes):
    """A main whose supply gives at most 82.35 bar, and a town behind a regulator of 2.353 bar,
    though every junction could take 100."""
    texts = {
        "gas": LEAN_GAS,
        "junctions": "id,pressure_min_bar,pressure_max_bar\n"
        + "".join(f"{n},1,100\n" for n in "abcd"),
        "pipes": f"{PIPE}\nmain,a,b,500,50,0.01\nstreet,c,d,200,1,0.02\n",
        "regulators": "id,start,end,flow_min_kg_s,pressure_out_max_bar\nr,b,c,0,2.353\n",
        "supplies": "id,junction,flow_max_kg_s,pressure_max_bar\ns,a,100,82.35\n",
        "demands": "id,junction,flow_kg_s\nd,d,0.1\n",
    }
    return tables(folder, **texts | changes)


def z_of(network, molar_mass):
    return [speed**2 * molar_mass / R_T for speed in network.sound_speeds_m_s.values()]


@pytest.mark.parametrize("seed", seeds(LINES, quick=9))
def test_a_line_carries_at_most_half_a_percent_more_than_in_gerg_2008_and_three_less(seed):
    line = random_line(seed)
    network = load(line.tables(), hydrogen=100 * line.hydrogen).network
    true_kg_s = line.capacity_kg_s(network.viscosity_pa_s)
    verdicts = [solved(carrying(network, true_kg_s * share)).status for share in (0.97, 1.005)]
    assert verdicts == ["optimal", "infeasible"]


def carrying(network, flow):
    supply, demand = network.loads
    return replace(network, loads=(supply, replace(demand, flow_min_kg_s=flow, flow_max_kg_s=flow)))


@pytest.mark.parametrize("bar", [15, 45, 80])
def test_the_speed_of_the_gas_has_the_z_of_its_own_pressure(tmp_path, bar):
    network = load(two_levels(tmp_path)).network
    main, true = network.arcs[0], state(GASES["lean"], bar * 1e5, 283.15)
    true_m_s = 50 / (true.d * true.mm) / (math.pi * 0.25**2)
    assert true_m_s < gas_speed_m_s(network, main, "b", 50, bar * 1e5) < 1.03 * true_m_s


def test_the_scenario_with_the_weakest_supply_is_not_given_the_z_of_the_strongest(tmp_path):
    supplies = (
        "junction,flow_max_kg_s,pressure_max_bar,scenario\na,100,90,Winter\na,100,40,Summer\n"
    )
    network = load(two_levels(tmp_path, supplies=supplies), scenario="Summer").network
    assert z_of(network, 17.42e-3)[0] > state(GASES["lean"], 2 / 3 * 40e5, 283.15).z


def test_a_z_that_is_given_or_assumed_holds_everywhere(tmp_path):
    assumed = load(two_levels(tmp_path), assume={"compressibility": 0.9}).network
    given = "Molar mass (g/mol),Temperature (C),Z\n17.42,10,0.9\n"
    assert assumed == load(two_levels(tmp_path, gas=given)).network
    assert z_of(assumed, 17.42e-3) == pytest.approx([0.9] * 4)


HILLS = "id,pressure_min_bar,pressure_max_bar,height_m\na,1,100,0\nb,1,100,300\nc,1,100,300\n"
OFFERS = {
    "a main into the town": f"{PIPE},cost\nx,a,d,200,60,0.01,1\n",
    "a second supply line": f"{PIPE},cost\nx,a,far,200,6,0.01,1\ny,far,c,200,6,0.01,1\n",
    "a replacement": f"{PIPE},cost,replaces\nx,b,d,200,1,0.01,1,street\n",
    "a loop of low rating": f"{PIPE},cost,pressure_max_bar\nx,a,b,200,50,0.01,1,20\n",
    "a booster": "id,start,end,ratio_max,cost\nboost,b,c,1.2,5\n",
}


@pytest.mark.parametrize("hydrogen", [0, 30])
@pytest.mark.parametrize("last_height", [300, 420])
@pytest.mark.parametrize("offer", OFFERS)
def test_a_candidate_that_is_not_built_changes_nothing(tmp_path, offer, last_height, hydrogen):
    (folder := tmp_path / "network").mkdir()
    heights = HILLS.replace(",0\n", ",300\n") if last_height == 300 else HILLS
    two_levels(folder, junctions=f"{heights}d,1.5,100,{last_height}\nfar,1,100,300\n")
    offers = tables(tmp_path, offers=OFFERS[offer]) / "offers.csv"
    alone, offered = (load(folder, candidates=x, hydrogen=hydrogen).network for x in ((), offers))
    point = solved(alone).plan
    pressures = {j.id: point.pressure_pa[j.id.partition(" ")[0]] for j in offered.junctions}
    flows = dict.fromkeys(offered.arc_by_key, 0.0) | point.flow_kg_s
    assert violations(offered, Plan((), pressures, flows)) == []
    for name in "abcd":
        assert offered.compressibility_lines[name] == alone.compressibility_lines[name]


def test_a_candidate_between_two_levels_on_a_slope_carries_just_the_weight_of_its_gas(tmp_path):
    folder = two_levels(
        tmp_path,
        junctions=f"{HILLS}d,60,100,420\n",
        candidate_pipes=OFFERS["a main into the town"],
    )
    network = load(folder).network
    plan, speed = solved(network).plan, network.sound_speeds_m_s["a"]
    assert plan.built == ("ne_pipe:x",)
    assert network.sound_speeds_m_s["d"] > 1.03 * speed
    ratio = plan.pressure_pa["d"] / plan.pressure_pa["a"]  # friction takes a further 0.001 %
    assert ratio == pytest.approx(math.exp(-9.80665 * 420 / speed**2), rel=1e-4)


def test_the_estimate_survives_a_conversion_and_then_takes_hydrogen_much_as_before(tmp_path):
    (source := tmp_path / "source").mkdir()
    tables(source, **{name: x.to_csv(index=False) for name, x in random_line(2).tables().items()})
    network = load(source).network
    assert any(junction.compressibility_fall_per_pa for junction in network.junctions)
    assert any(getattr(arc, "sound_speed_m_s", None) for arc in network.arcs)
    for name in ("copy", "copy.m"):
        printed("convert", source, tmp_path / name)
        assert load(tmp_path / name).network == network
    direct, later = (load(x, hydrogen=20).network for x in (source, tmp_path / "copy"))
    for ours, theirs in zip(direct.arcs, later.arcs, strict=True):
        speeds = direct.sound_speed_in(ours, ours.start), later.sound_speed_in(theirs, ours.start)
        assert speeds[1] == pytest.approx(speeds[0], rel=0.02)


def test_a_heavy_gas_without_a_calorific_value_counts_as_diluted(tmp_path):
    network = load(two_levels(tmp_path, gas="Specific gravity,Temperature (C)\n0.644,10\n")).network
    assert "16 % of inert gas" in " ".join(network.assumptions)
    assert z_of(network, 18.65e-3)[0] > state(GASES["low-calorific"], 55e5, 283.15).z


def test_every_format_takes_hydrogen_and_a_share_of_0_changes_no_key(tmp_path):
    for source in (town_folder(tmp_path), town_matgas(tmp_path), gaslib_files(tmp_path), "A2"):
        base, same, pure = (load(source, **x) for x in ({}, {"hydrogen": 0}, {"hydrogen": 100}))
        assert network_hash(same.network) == network_hash(base.network)
        assert same.network.assumptions == base.network.assumptions
        # Whatever gas it replaces, hydrogen is hydrogen.
        assert 1080 < pure.network.sound_speed_m_s < 1130
        gas = pure.network.viscosity_pa_s, pure.network.heat_capacity_ratio
        assert (gas, pure.hydrogen) == (pytest.approx((8.7e-6, 1.41)), 100)
        ratios = [
            after.flow_max_kg_s / before.flow_max_kg_s
            for before, after in zip(base.network.loads, pure.network.loads, strict=True)
            if before.flow_max_kg_s
        ]
        assert ratios == pytest.approx([0.38] * len(ratios), abs=0.01)
        said = " ".join(pure.network.assumptions)
        assert "blended into is assumed to have" in said
        assert "whether the steel" in said


def test_a_trace_of_hydrogen_changes_next_to_nothing(tmp_path):
    folder = town_folder(tmp_path)
    base, traced = (load(folder, hydrogen=share) for share in (0, 1e-6))
    assert traced.network.sound_speed_m_s == pytest.approx(base.network.sound_speed_m_s, rel=1e-5)


@pytest.mark.parametrize(
    ("unit", "share", "shown"),
    [("MW", 30, 100), ("Nm3/h", 100, 100 * 890.4 / 285.9), ("kg/s", 100, 100 * 55.5 / 141.8)],
)
def test_a_load_keeps_its_energy_and_is_shown_as_so_much_blend(tmp_path, unit, share, shown):
    loads = f"id,junction,Flow ({unit})\nx,{{}},100\n"
    folder = two_levels(
        tmp_path, gas=METHANE, supplies=loads.format("a"), demands=loads.format("d")
    )
    network = load(folder, hydrogen=share).network
    demand = in_unit(units_of(network)["flow"], network.loads[-1].flow_max_kg_s)
    assert demand == pytest.approx(shown, rel=1e-3)


def line(folder, megawatts, **changes):
    texts = {
        "gas": METHANE,
        "junctions": "id,pressure_min_bar,pressure_max_bar\na,50,70\nb,50,70\n",
        "pipes": f"{PIPE}\nmain,a,b,600,100,0.01\n",
        "supplies": f"id,junction,Flow (MW)\ns,a,{megawatts}\n",
        "demands": f"id,junction,Flow (MW)\nd,b,{megawatts}\n",
    }
    return tables(folder, **texts | changes)


def test_a_pipes_capacity_in_methane_and_in_hydrogen_is_that_of_the_closed_form(tmp_path):
    def megawatts(z, molar_mass, mj_per_kg):
        squared = (70e5**2 - 50e5**2) * 0.6 / (0.01 * 100e3 * z * R_T / molar_mass)
        return math.sqrt(squared) * math.pi * 0.3**2 * mj_per_kg

    # Z is that of GERG-2008 at 60 bar.
    capacity = {0: megawatts(0.878, 16.043e-3, 55.5), 100: megawatts(1.037, 2.016e-3, 141.8)}
    assert capacity[100] / capacity[0] == pytest.approx(0.834, abs=1e-3)
    for share, most in capacity.items():
        verdicts = [
            solved(load(line(tmp_path, most * factor), hydrogen=share).network).status
            for factor in (0.99, 1.004)
        ]
        assert verdicts == ["optimal", "infeasible"]


def test_a_stations_power_in_hydrogen_is_that_of_a_calculation_by_hand(tmp_path):
    # 2,000 MW are 14.1 kg/s. Z is 1.02 by GERG-2008, κ is 1.41, and the efficiency 0.8.
    watts = 2000 / 141.8 * 1.02 * R_T / 2.016e-3 * 1.41 / 0.41 * (1.5 ** (0.41 / 1.41) - 1) / 0.8
    verdicts = []
    for factor in (1.015, 0.995):
        folder = line(
            tmp_path,
            2000,
            junctions="id,pressure_min_bar,pressure_max_bar\na,40,40\nb,60,70\n",
            pipes=f"{PIPE}\n",
            compressors=f"id,start,end,ratio_max,power_max_w\nc,a,b,2,{watts * factor}\n",
        )
        verdicts.append(solved(load(folder, hydrogen=100).network).status)
    assert verdicts == ["optimal", "infeasible"]
