"""The columns of friction, gas speed, power and replacements."""

import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.store.layout import network_hash
from tests.support.small_tables import BIG, MAIN, PIPE, PROJECT, SMALL, as_folder, read
from tests.support.stored import printed
from tests.support.tools import gtnep

STATION = "Station,From,To,Max ratio"
ALL_LAWS = {
    "gas": "Sound speed (m/s),Viscosity (cP),Kappa,Max velocity (ft/s)\n350,0.012,1.28,50",
    "pipes": "Pipe,From,To,Length (km),ID (mm),f,Roughness (mm),Efficiency,Zeta,Vmax (m/s)\n"
    "a,well,town,60,500,,0.02,92%,4,\nb,well,town,60,500,0.01,0.02,,,25",
    "compressors": f"{STATION},Rated power (hp),Efficiency (%)\nCS,well,town,1.5,1000,75",
    "candidates": f"{PROJECT},Replaces\n{SMALL},-\n{BIG},A",
}


def test_they_are_read_in_their_units(tmp_path):
    network = read(tmp_path, **ALL_LAWS)
    a, b, station, small, big = network.arcs
    assert (network.viscosity_pa_s, network.heat_capacity_ratio) == pytest.approx((1.2e-5, 1.28))
    assert (a.friction_factor, a.roughness_m, b.friction_factor, b.roughness_m) == (
        0,
        2e-5,
        0.01,
        0,
    )
    assert (a.efficiency, a.loss_coefficient) == pytest.approx((0.92, 4))
    assert [x.velocity_max_m_s for x in (a, b, big)] == pytest.approx([15.24, 25, 15.24])
    assert (station.power_max_w, station.efficiency) == pytest.approx((745_700, 0.75))
    assert (small.replaces, big.replaces, network.warnings) == ("", "pipe:a", ())


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
def test_they_survive_a_conversion_and_frames(tmp_path, name):
    instance = load(as_folder(tmp_path, **ALL_LAWS))
    printed("convert", tmp_path / "tables", tmp_path / name)
    assert load(tmp_path / name, strict=True).network == instance.network
    assert load(instance.tables(), strict=True).network == instance.network


def test_at_their_defaults_they_change_no_key(tmp_path_factory):
    gas = "Sound speed (m/s),Viscosity (Pa s),Heat capacity ratio\n350,1.1e-5,1.3"
    pipes = f"{PIPE},Efficiency,Loss coefficient,Max velocity (m/s)\n{MAIN},1,0,"
    plain = read(tmp_path_factory.mktemp("a"))
    assert network_hash(read(tmp_path_factory.mktemp("b"), gas=gas, pipes=pipes)) == network_hash(
        plain
    )


NODES = "Node,Pmin (bara),Pmax (bara),Sound speed (m/s)\nwell,30,70,360\ntown,45,70,"
FAULTS = [
    ({"candidates": f"{PROJECT},Replaces\n{BIG},mian"}, "needs an existing arc's key.*'mian'"),
    ({"candidates": f"{PROJECT},Replaces\n{SMALL},\n{BIG},ne_pipe:small"}, "is a candidate"),
    ({"pipes": f"{PIPE},Efficiency\n{MAIN},92"}, "efficiency must be at most 1.5"),
    ({"nodes": NODES}, "sound speeds 360 and 350"),
]


@pytest.mark.parametrize(("changes", "message"), FAULTS)
def test_an_impossible_value_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **changes)


@pytest.mark.slow
def test_an_answer_that_lies_among_the_tables_is_not_read(tmp_path):
    folder = as_folder(tmp_path)
    before = load(folder).network
    gtnep("solve", folder, "--out", folder / "plan.xlsx", "--out", folder / "plan.csv")
    assert (folder / "plan.xlsx").exists()
    assert load(folder, strict=True).network == before


def test_a_converted_table_loses_no_row_whatever_its_ids(tmp_path):
    tables = load(as_folder(tmp_path)).tables()
    tables["demands"]["id"], tables["pipes"]["id"] = ["# homes", "Subtotal"], ["// main"]
    network = load(tables).network
    assert (len(network.arcs), network.injection_kg_s["town"]) == (3, (-100, -100))
    assert not network.warnings
