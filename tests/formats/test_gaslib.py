import math
import zipfile

import pytest

from gtnep_hpc import InputError, load
from gtnep_hpc.formats.instance import Loader, source_of
from gtnep_hpc.limits import FILE_BYTES
from tests.support.samples import GASLIB_NET, GASLIB_SCN, gaslib_files
from tests.support.tools import solved


def zipped(tmp_path, members):
    with zipfile.ZipFile(tmp_path / "small.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return tmp_path / "small.zip"


def test_each_value_is_read_in_its_own_unit(tmp_path):
    network = load(gaslib_files(tmp_path)).network
    arcs = {arc.id: arc for arc in network.arcs}
    bounds = {j.id: (j.pressure_min_pa, j.pressure_max_pa) for j in network.junctions}
    assert bounds["n"] == (30e5, 69e5 + 101_325)  # bar is absolute, and the default is barg
    assert bounds["t"] == (40e5 + 101_325, 69e5 + 101_325)
    assert (bounds["s"], arcs["p"].pressure_max_pa) == (bounds["n"], 65e5)
    assert (arcs["p"].length_m, arcs["p"].diameter_m) == (80_000, 0.5)
    assert arcs["p"].friction_factor == pytest.approx(0.011980, abs=1e-6)
    assert (arcs["c"].flow_min_kg_s, arcs["c"].flow_max_kg_s) == pytest.approx((-800, 800))
    assert (arcs["p"].flow_min_kg_s, arcs["v"].flow_min_kg_s) == (0, 0)
    assert [network.injection_kg_s[name][0] for name in "stu"] == pytest.approx([40, -48, 8])
    assert network.sound_speed_m_s == pytest.approx(math.sqrt(0.9 * 8.314 * 283.15 / 0.018))


def test_what_is_simplified_or_assumed_is_listed_and_can_be_set(tmp_path):
    network = load(gaslib_files(tmp_path), assume={"compressor_ratio_max": 1.4}).network
    assert [arc.ratio_max for arc in network.arcs if arc.kind == "compressor"] == [1.4]
    for words in (
        "1 to 1.4",
        "Constant pressure",
        "characteristic diagram",
    ):
        assert sum(words in text for text in network.assumptions) == 1
    assert solved(network).assumptions == network.assumptions


def test_a_zip_file_gives_the_same_network_and_its_nominations_by_name(tmp_path):
    night = GASLIB_SCN.replace('"50"', '"25"').replace('"216"', '"126"')
    archive = zipped(
        tmp_path, {"d/n.net": GASLIB_NET, "d/day.scn": GASLIB_SCN, "d/night.scn": night}
    )
    assert load(archive, scenario="day.scn").network == load(gaslib_files(tmp_path)).network
    assert load(archive, scenario="night.scn").network.injection_kg_s["s"] == (20, 20)
    with pytest.raises(InputError, match=r"2: d/day\.scn, d/night\.scn; name one with scenario="):
        load(archive)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<network ", '<!DOCTYPE n [<!ENTITY a "aa">]><network ', "line 2: has a DOCTYPE"),
        ("<network ", '<!DOCTYPE n SYSTEM "small.scn"><network ', "line 2: has a DOCTYPE"),
        ("</network>", "<a>" * 40 + "</a>" * 40 + "</network>", "nested deeper than the limit"),
        ("</network>", "", "is not valid XML"),
        ('unit="km"', 'unit="furlong"', "line 15: <length> has the unit 'furlong'"),
        ('to="m"', 'to="x"', "line 14: pipe:p: there is no junction x"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(gaslib_files(tmp_path, net=GASLIB_NET.replace(old, new)))


def test_xml_saved_as_utf_16_is_read_despite_its_declaration(tmp_path):
    path = gaslib_files(tmp_path)
    clean = load(path).network
    path.write_text(GASLIB_NET, encoding="utf-16")
    assert load(path).network == clean


def test_oversized_files_and_members_are_refused(tmp_path):
    with (tmp_path / "big.net").open("wb") as file:
        file.truncate(FILE_BYTES + 1)
    for path in (tmp_path / "big.net", zipped(tmp_path, {"big.net": " " * (FILE_BYTES + 1)})):
        with pytest.raises(InputError, match="limit of 64 MiB"):
            load(path)


def test_every_real_network_loads_with_every_nomination(data):
    sizes = {
        net.parent.name: {
            len(load(net, scenario=s).network.junctions) for s in net.parent.glob("*.scn")
        }
        for net in data.glob("gaslib/*/*.net")
    }
    expected = {f"GasLib-{n}": {n} for n in (11, 40, 134, 135, 582, 4197)}
    assert sizes == expected | {"GasLib-Integration": {11}}


@pytest.mark.parametrize(
    ("size", "stress"), [(11, 0), (11, 90), (40, 0), (40, 100), (134, 0), (134, 150)]
)
def test_real_networks_with_loops_solve_to_optimality(data, size, stress):
    (net,) = data.glob(f"gaslib/GasLib-{size}/*.net")
    for scenario in net.parent.glob("*.scn"):
        result = solved(load(net, stress, scenario=scenario, candidates="loops").network)
        assert result.status == "optimal" or (stress and result.status == "infeasible")


CDF = """<combinedDecisions><decisionGroup id="g">
<decision id="shut"><compressorStation id="c" value="0"/><valve id="gone" value="1"/></decision>
<decision id="by"><controlValve id="v" value="1" mode="bypass" flowDirection="1"/></decision>
</decisionGroup></combinedDecisions>"""


def test_decisions_are_read_from_beside_the_network_or_from_its_zip_file(tmp_path):
    path = gaslib_files(tmp_path)
    (tmp_path / "small.cdf").write_text(CDF)
    network = load(path).network
    assert [(s.decision, s.arc, s.state, s.direction) for s in network.settings] == [
        ("shut", "compressor:c", "closed", "any"),
        ("by", "regulator:v", "bypass", "backward"),
    ]
    assert any("lacks: gone" in text for text in network.assumptions)
    archive = zipped(tmp_path, {"n.net": GASLIB_NET, "n.scn": GASLIB_SCN, "x/n.cdf": CDF})
    assert load(archive).network == network
    assert load(path, ignore="cdf").network.settings == ()


def test_stations_can_close_and_keep_only_limits_tighter_than_their_junctions(tmp_path):
    limits = '<pressureInMin unit="bar" value="35"/><pressureOutMax unit="bar" value="90"/>'
    net = GASLIB_NET.replace("</compressorS", f"{limits}</compressorS")
    net = net.replace("</controlV", '<pressureSet unit="bar" value="50"/></controlV')
    arcs = {arc.id: arc for arc in load(gaslib_files(tmp_path, net)).network.arcs}
    assert (arcs["c"].pressure_in_min_pa, arcs["c"].pressure_out_max_pa) == (35e5, math.inf)
    assert (arcs["c"].can_close, arcs["c"].forward_bypass) == (True, True)
    assert (arcs["v"].pressure_out_max_pa, arcs["v"].forward_bypass) == (50e5, False)


def test_heights_count_unless_they_are_all_equal(tmp_path):
    assert load(gaslib_files(tmp_path)).network.junctions[4].height_m == 120
    level = load(gaslib_files(tmp_path), ignore="heights").network
    plateau = GASLIB_NET.replace('height value="0"', 'height value="120"')
    assert load(gaslib_files(tmp_path, plateau)).network == level


@pytest.mark.slow
def test_all_days_of_gaslib_134_load_and_share_one_network(data):
    loader, source = Loader(), source_of(data / "gaslib" / "GasLib-134" / "GasLib-134.zip")
    days = [loader.load(day, 0).base for day in loader.scenarios(source)]
    assert (len(days), len({id(day.arcs) for day in days})) == (1234, 1)
    assert len(loader.scenarios(source, ["2012-02-*"])) == 29
    with pytest.raises(InputError, match=r"nearest are .*2012-02-2"):
        load(source.location, scenario="2012-02-2x")


def test_speed_limits_hold_and_values_that_are_not_read_are_named(tmp_path):
    def network(own, **options):
        net = GASLIB_NET.replace("</pipe>", f'{own}<operatingVolumeFlowMax value="3"/></pipe>')
        net = net.replace("</network>", '<networkPipeSpeedLimit value="15"/></network>')
        return load(gaslib_files(tmp_path, net), **options).network

    assert network("").arcs[0].velocity_max_m_s == 15
    assert network('<speedLimit unit="m_per_s" value="12"/>').arcs[0].velocity_max_m_s == 12
    assert "are ignored: operatingVolumeFlowMax." in " ".join(network("").assumptions)
    assert network("", ignore="velocity") == load(gaslib_files(tmp_path)).network
