import math
import re

import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.matgas_writer import matgas_text
from tests.support.samples import town_matgas
from tests.support.tools import solved


def read(tmp_path, *replacements, **options):
    return load(town_matgas(tmp_path, *replacements), **options).network


def before_end(text):
    return "end\n", f"{text}\nend\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_crlf_give_the_clean_network(tmp_path, encoding):
    clean = read(tmp_path)
    assert load(town_matgas(tmp_path, ("\n", "\r\n"), encoding=encoding)).network == clean


def test_per_unit_values_are_scaled_by_their_bases(tmp_path):
    bases = "mgc.is_per_unit = 1; mgc.base_pressure = 2; mgc.base_length = 3; mgc.base_flow = 4"
    network = read(tmp_path, before_end(bases))
    loop = network.candidates[0]
    assert (network.junctions[0].pressure_max_pa, network.loads[0].flow_max_kg_s) == (14e6, 300)
    assert (loop.length_m, loop.diameter_m, loop.cost) == (181_500, 0.5, 12.5)


def test_us_units_are_psi_miles_inches_and_mmscfd(tmp_path):
    gas = "mgc.temperature = 288.706; mgc.gas_specific_gravity = 0.6"
    network = read(tmp_path, ("'si'", "'usc'"), ("000 ", " "), before_end(gas))
    assert network.junctions[0].pressure_max_pa == pytest.approx(7000 * 6894.757)
    assert (network.arcs[0].length_m, network.arcs[0].diameter_m) == (60500 * 1609.344, 0.0127)
    assert network.loads[0].flow_max_kg_s == pytest.approx(75 * 0.327741 * 0.7335, rel=1e-3)


def test_a_missing_sound_speed_follows_from_the_gas_and_is_listed(tmp_path):
    gas = "mgc.temperature = 288.706; mgc.gas_specific_gravity = 0.6"
    network = read(tmp_path, ("mgc.sound_speed = 340", gas))
    assert network.sound_speed_m_s == pytest.approx(371.67, abs=0.01)
    assert "No sound speed" in network.assumptions[0]


def test_column_names_override_the_order(tmp_path):
    named = "%column_names% junction_id id withdrawal_nominal\nmgc.delivery = {\n3 1 75\n}"
    assert read(tmp_path, ("mgc.delivery = [\n1 3 0 99 75 0 1\n];", named)) == read(tmp_path)


def test_a_slack_junction_is_held_at_its_nominal_pressure(tmp_path):
    result = solved(read(tmp_path, ("5000000 0 1", "5000000 1 1")))
    assert result.pressure_pa["3"] == pytest.approx(5e6)


def test_a_disabled_junction_takes_along_all_that_touches_it(tmp_path):
    network = read(tmp_path, ("5000000 0 1", "5000000 0 0"), ("1 3 0 99", "1 2 0 99"))
    assert [arc.key for arc in network.arcs] == ["pipe:1", "ne_pipe:7"]
    assert "3 elements are left out" in network.assumptions[0]


def test_directions_and_flow_limits_come_from_data_tables(tmp_path):
    extension = "%column_names% flow_direction flow_max\nmgc.pipe_data = [1 80; -1 1e100]"
    arcs = read(tmp_path, before_end(extension)).arcs
    assert [(a.flow_min_kg_s, a.flow_max_kg_s) for a in arcs[:2]] == [(0, 80), (-math.inf, 0)]


def test_a_transfer_is_a_signed_withdrawal(tmp_path):
    network = read(
        tmp_path, ("1 1 0 99 75", "1 1 0 99 70"), before_end("mgc.transfer = [1 2 -9 9 -5 0 1]")
    )
    assert network.injection_kg_s["2"] == (5, 5)


def test_an_unlimited_pressure_gets_an_assumed_value_that_can_be_set(tmp_path):
    network = read(
        tmp_path, ("1 3000000 7000000", "1 3000000 1e30"), assume={"pressure_max_bar": 90}
    )
    assert network.junctions[0].pressure_max_pa == 9e6
    assert "90 bar" in network.assumptions[0]


@pytest.mark.parametrize(
    ("replacement", "message"),
    [
        (before_end("mgc.baseP = 8e6"), "line 28: .*pre-2020"),
        (before_end("mgc.pipe_group = [1 1]"), r"line 28: .*name it mgc\.exclusive_group"),
        (("];\nend\n", ""), "line 25: .*cut short"),
        (("2 2 3 0.5 40000 0.01 0 7000000 1\n", "2 2 3 0.5\n"), "line 12: .*cut short"),
        (("2 2 3 0.5 40000", "2 2 3 0.5 -40000"), "line 12: pipe:2: length_m must be positive"),
        (("2 2 3 0.5", "2 2 4 0.5"), "line 12: pipe:2: there is no junction 4"),
        (("340", "340,5"), "line 3: .*point for decimals"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, replacement, message):
    with pytest.raises(InputError, match=rf"town\.m, {message}"):
        read(tmp_path, replacement)


def test_every_real_case_loads_but_the_one_with_too_few_extension_rows(data):
    refused = {}
    paths = sorted(data.glob("*/*.m"))
    for path in paths:
        try:
            load(path)
        except InputError as error:
            refused[path.name] = str(error)
    assert len(paths) > 40
    assert list(refused) == ["northeast-ne-D-1.0.m"]
    assert "146 rows for the 148" in refused["northeast-ne-D-1.0.m"]


def test_what_the_physics_ignores_is_listed_once(data):
    assumptions = load(data / "matgas" / "case-6-storage.m").network.assumptions
    assert sum("Storage" in text for text in assumptions) == 1


def with_station(folder, power_max, **options):
    gas = "mgc.temperature = 280\nmgc.gas_specific_gravity = 0.6\n"
    station = f"mgc.compressor = [\n9 1 2 1 2 {power_max} 0 500 0 7e6 0 7e6 1\n];\n"
    added = f"{gas}mgc.specific_heat_capacity_ratio = 1.35\n{station}mgc.pipe = ["
    return load(town_matgas(folder, ("mgc.pipe = [", added)), **options).network


@pytest.mark.parametrize("temperature", [280, 200])
def test_a_power_limit_allows_the_flow_that_it_does_in_gasmodels(tmp_path, temperature):
    path = town_matgas(tmp_path)
    with_station(tmp_path, 3e6)
    path.write_text(path.read_text("utf-8").replace("= 280", f"= {temperature}"), "utf-8")
    network = load(path).network
    (station,) = (arc for arc in network.arcs if arc.kind == "compressor")
    head = 1.35 / 0.35 * (1.5 ** (0.35 / 1.35) - 1)
    theirs = 3e6 / (286.76 / 0.6 * temperature * head)
    assert network.heat_capacity_ratio == 1.35
    assert station.power_max_w * station.efficiency / (340**2 * head) == pytest.approx(theirs)


def test_no_power_limit_and_an_ignored_one_change_nothing(tmp_path):
    unlimited = with_station(tmp_path, 1e9)
    assert (unlimited.heat_capacity_ratio, unlimited.arcs[2].efficiency) == (1.3, 0.8)
    assert with_station(tmp_path, 3e6, ignore="power") == unlimited


def test_groups_are_written_under_a_name_that_gasmodels_accepts_and_read_back(tmp_path):
    network = load(town_matgas(tmp_path), candidates="loops", loop_diameters_mm=[300, 400]).network
    text = matgas_text(network)
    assert set(re.findall(r"mgc\.pipe_\w+", text)) == {"mgc.pipe_data"}
    (tmp_path / "copy.m").write_text(text, "utf-8")
    assert load(tmp_path / "copy.m").network == network


def test_case_6_has_the_optimum_that_gasmodels_publishes(data):
    result = solved(load(data / "matgas" / "case-6-ne.m").network)
    assert (result.status, result.upper_bound) == ("optimal", 1476)


def test_elevations_are_heights_and_scale_like_lengths(tmp_path):
    bases = "mgc.is_per_unit = 1; mgc.base_pressure = 1; mgc.base_length = 3; mgc.base_flow = 1"
    heights = ("name\n", "elevation\n"), ("'Entrée'; 'Liège'; 'Town'", "0; 10; 20")
    network = read(tmp_path, *heights, before_end(bases))
    assert [junction.height_m for junction in network.junctions] == [0, 30, 60]


@pytest.mark.parametrize(("limit", "kept"), [("6999999.9", math.inf), ("6999990", 6_999_990)])
def test_a_pipes_own_limit_is_kept_only_if_it_is_tighter(tmp_path, limit, kept):
    pipe = read(tmp_path, ("60500 0.01 0 7000000", f"60500 0.01 0 {limit}")).arcs[0]
    assert (pipe.pressure_min_pa, pipe.pressure_max_pa) == (0, kept)
