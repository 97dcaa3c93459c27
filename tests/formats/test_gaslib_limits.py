"""The limits of GasLib's compressor stations (.cs) and of its pipes."""

import math
import re
import xml.etree.ElementTree as ET
import zipfile

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval, polyval2d

from gtnep_hpc import InputError, check, load
from gtnep_hpc.store.layout import network_hash
from tests.support.samples import GASLIB_NET, GASLIB_SCN, gaslib_files
from tests.support.tools import solved

SQUARED_SOUND_SPEED = 0.9 * 8.314 * 283.15 / 0.018


def turbo(
    name, isoline=(0, 0.01, 0, 0, 0, 0, -2, 0, 0), surge=(0, 48, 0), choke=(0, 0, 3), mode=""
):
    """At 5,000 a minute the head is 50 − 2 Q². It surges at 1 m³/s and 48 kJ/kg, and chokes at
    √10 m³/s."""
    curves = {"n_isoline": isoline, "surgeline": surge, "chokeline": choke}
    values = "".join(
        f'<{curve}_coeff_{n} value="{value}"/>'
        for curve, factors in curves.items()
        for n, value in enumerate(factors, 1)
    )
    speeds = '<speedMin value="2000"/><speedMax unit="per_min" value="5000"/>'
    return f'<turboCompressor id="{name}" {mode}>{speeds}{values}</turboCompressor>'


def piston(name, volume=0.3, ratio=1.2):
    """It takes five strokes a second."""
    return (
        f'<pistonCompressor id="{name}"><speedMin value="100"/><speedMax value="300"/>'
        f'<operatingVolume unit="cm_cube" value="{volume * 1e6}"/>'
        f'<maximalCompressionRatio value="{ratio}"/></pistonCompressor>'
    )


def station(machines, *configurations, name="c"):
    """A configuration such as "ab c" has a and b in parallel, and then c. Its stages are written
    last to first."""
    text = ""
    for configuration in configurations:
        text += f'<configuration nrOfSerialStages="{len(configuration.split())}">'
        for n, stage in reversed(list(enumerate(configuration.split(), 1))):
            units = "".join(f'<compressor id="{unit}"/>' for unit in stage)
            text += f'<stage stageNr="{n}" nrOfParallelUnits="{len(stage)}">{units}</stage>'
        text += "</configuration>"
    text = text and f"<configurations>{text}</configurations>"
    return (
        f'<compressorStations>\n<compressorStation id="{name}">\n<compressors>{machines}'
        f"</compressors>\n{text}</compressorStation></compressorStations>"
    )


def with_cs(folder, text, net=GASLIB_NET, scn=GASLIB_SCN):
    (folder / "small.cs").write_text(text)
    return gaslib_files(folder, net, scn)


def compressor(path, **options):
    return next(arc for arc in load(path, **options).network.arcs if arc.kind == "compressor")


def ratio_of(head_kj_kg, squared_sound_speed=SQUARED_SOUND_SPEED, kappa=1.3):
    return (1 + 1e3 * head_kj_kg / squared_sound_speed * (kappa - 1) / kappa) ** (
        kappa / (kappa - 1)
    )


TURBO, CHOKE = ratio_of(48), math.sqrt(10)
BOTH = turbo("t") + piston("p")


@pytest.mark.parametrize(
    ("text", "ratio", "volume"),
    [
        (station(BOTH, "t"), TURBO, CHOKE),
        (station(BOTH, "p"), 1.2, 1.5),
        (station(BOTH, "tp"), 1.2, CHOKE + 1.5),
        (station(BOTH, "p t"), 1.2 * TURBO, 1.5),
        (station(BOTH, "t p"), 1.2 * TURBO, 1.5 * TURBO),
        (station(BOTH, "p", "tp", "t"), TURBO, CHOKE + 1.5),
        (station(BOTH), 1.2 * TURBO, CHOKE + 1.5),
        # The surge line comes down through the isoline again, at 2.5 m³/s.
        (station(turbo("t", surge=(25, 35, -12)), "t"), TURBO, CHOKE),
        # The isoline 42 + 8 Q − 2 Q² peaks within the diagram.
        (station(turbo("t", (-8, 0.01, 0, 8, 0, 0, -2, 0, 0)), "t"), ratio_of(50), 3.80666),
        # The head is greatest at 3,333 a minute.
        (station(turbo("t", (0, 0.03, -4.5e-6, 0, 0, 0, -2, 0, 0)), "t"), TURBO, CHOKE),
        (station(turbo("t", mode='chokelineMode="maxSpeedIsoline"'), "t"), TURBO, 5),
        (station(turbo("t", mode='surgelineMode="maxSpeedIsoline"'), "t"), ratio_of(50), CHOKE),
    ],
    ids=range(12),
)
def test_a_station_has_the_outer_limits_of_its_configurations(tmp_path, text, ratio, volume):
    arc = compressor(with_cs(tmp_path, text))
    assert ratio <= arc.ratio_max <= ratio + 1e-3
    assert volume <= arc.inlet_volume_max_m3_s <= volume + 1e-3


def test_the_file_is_read_from_a_zip_file_and_can_be_ignored(tmp_path):
    plain = load(gaslib_files(tmp_path), ignore="cs").network
    text = station(BOTH, "t")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, content in {"n.net": GASLIB_NET, "n.scn": GASLIB_SCN, "x/n.cs": text}.items():
            archive.writestr(name, content)
    assert load(tmp_path / "all.zip").network == load(with_cs(tmp_path, text)).network != plain
    assert load(with_cs(tmp_path, "damaged"), ignore="cs").network == plain


@pytest.mark.parametrize(("assumed", "ratio"), [(1.1, 1.1), (3, 1.2)])
def test_an_assumed_ratio_can_only_lower_that_of_the_machines(tmp_path, assumed, ratio):
    path = with_cs(tmp_path, station(BOTH, "p"))
    assert compressor(path, assume={"compressor_ratio_max": assumed}).ratio_max == ratio


def test_a_station_that_the_file_lacks_has_the_assumed_ratio_and_a_warning(tmp_path):
    path = with_cs(tmp_path, station(BOTH, "t", name="other"))
    arc = compressor(path)
    assert (arc.ratio_max, arc.inlet_volume_max_m3_s, arc.forward_bypass) == (2, math.inf, False)
    assert "no machines for c." in load(path).network.warnings[0]


def test_a_head_gives_hydrogen_less_pressure_and_a_piston_the_same(tmp_path):
    path = with_cs(tmp_path, station(BOTH, "p t"))
    network = load(path, hydrogen=100).network
    ratio = 1.2 * ratio_of(48, network.sound_speeds_m_s["m"] ** 2, 1.41)
    assert ratio <= compressor(path, hydrogen=100).ratio_max <= ratio + 1e-3 < 1.26


@pytest.mark.parametrize(("bypass", "status"), [("1", "optimal"), ("0", "infeasible")])
def test_more_gas_than_the_machines_take_can_only_bypass_them(tmp_path, bypass, status):
    net = GASLIB_NET.replace('to="n"', f'to="n" internalBypassRequired="{bypass}"')
    path = with_cs(tmp_path, station(piston("p", volume=0.01), "p"), net)
    assert solved(load(path).network).status == status


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</compressorStations>", "", "line 4: is not valid XML"),
        ("compressorStations", "network", "line 1: a .cs file holds <compressorStations>"),
        ('<compressor id="t"/>', '<compressor id="x"/>', "line 4: the station has no compressor x"),
        ('<compressor id="t"/>', "", "nrOfParallelUnits is 2, but <stage> has 1 <compressor>"),
        ('<surgeline_coeff_2 value="48"/>', "", "line 3: <turboCompressor> lacks <surgeline_co"),
        ('value="48"', 'value="4,8"', "<surgeline_coeff_2> must be a number"),
        ('value="48"', 'value="1e999"', "a coefficient of surgeline is beyond"),
        ('value="48"', 'value="-48"', "diagram of t has no point"),
        ('value="-2"', 'value="4"', "diagram of t does not limit"),
        ('value="2000"', 'value="6000"', "speedMin must be from 0 to speedMax"),
        ('value="1.2"', 'value="0.5"', "maximalCompressionRatio must be at least 1"),
        ("per_min", "per_s", "<speedMax> has the unit 'per_s'"),
        ('Compressor id="p"', 'Compressor id="t"', "t is defined twice"),
        ("pistonCompressor", "screwCompressor", "<screwCompressor> is no kind of"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"small\.cs, .*{re.escape(message)}"):
        load(with_cs(tmp_path, station(BOTH, "tp").replace(old, new)))


def sampled(machine):
    """The greatest volume flow and head among a grid of points in a turbo compressor's diagram."""
    values = {x.tag.rpartition("}")[2]: float(x.get("value")) for x in machine if x.get("value")}
    isolines, surge, choke = (
        np.array([value for name, value in values.items() if name.startswith(curve)])
        for curve in ("n_isoline", "surgeline", "chokeline")
    )
    volume, speed = np.meshgrid(
        np.linspace(0, 16, 4000), np.linspace(values["speedMin"], values["speedMax"], 12)
    )
    head = polyval2d(volume, speed, isolines.reshape(3, 3))
    inside = (np.maximum(polyval(volume, choke), 0) <= head) & (head <= polyval(volume, surge))
    return volume[inside].max(), head[inside].max()


@pytest.mark.parametrize("size", [11, 40, 135, 582, 4197])
def test_no_point_of_a_real_diagram_lies_outside_its_stations_limits(data, size):
    (net,) = data.glob(f"gaslib/GasLib-{size}/*.net")
    network = load(net).network
    arcs = {arc.id: arc for arc in network.arcs}
    for tag in ET.parse(net.with_suffix(".cs")).getroot():
        arc = arcs[tag.get("id")]
        volume, head = np.max([sampled(x) for x in tag.iterfind(".//{*}turboCompressor")], axis=0)
        limits = np.array([arc.inlet_volume_max_m3_s, arc.ratio_max])
        reached = np.array([volume, ratio_of(head, network.sound_speed_m_s**2)])
        assert all(reached <= limits)
        if all(len(x.findall(".//{*}compressor")) == 1 for x in tag.find("{*}configurations")):
            assert limits == pytest.approx(reached, 5e-3)


@pytest.mark.parametrize(
    ("size", "released"), [(40, "f8a6f72287b32455860187b5"), (582, "5354612c37487795b082d01d")]
)
def test_without_the_file_a_real_network_keeps_its_released_hash(data, size, released):
    (net,) = data.glob(f"gaslib/GasLib-{size}/*.net")
    assert network_hash(load(net, candidates="loops", ignore="cs").network) == released


def test_a_pipe_keeps_a_pressure_limit_that_is_tighter_than_a_junctions(tmp_path):
    assert load(gaslib_files(tmp_path)).network.arcs[0].pressure_max_pa == 65e5
    loose = GASLIB_NET.replace('"6500000"', '"7001325"')
    assert load(gaslib_files(tmp_path, loose)).network.arcs[0].pressure_max_pa == math.inf


# The pipe p holds only 35 bar, from which the gas would arrive with less than the 30 that it needs.
WEAK = GASLIB_NET.replace('"6500000"', '"3500000"')


@pytest.mark.parametrize("ignore", [(), "cs"])
def test_a_pipes_limit_goes_when_it_is_replaced(tmp_path, ignore):
    path, offers = gaslib_files(tmp_path, WEAK), tmp_path / "offers.csv"
    offers.write_text(
        "Project,From,To,Length (km),Inner diameter (mm),Roughness (mm),Cost,Replaces\n"
        "new,s,m,80,500,0.05,40,p\n"
    )
    assert solved(load(path, ignore=ignore).network).status == "infeasible"
    assert solved(load(path, ignore=ignore, candidates=offers).network).upper_bound == 40


@pytest.mark.parametrize("ignore", [(), "cs"])
def test_a_pipes_limit_goes_when_it_is_out(tmp_path, ignore):
    strong = re.search("<pipe.*</pipe>", GASLIB_NET, re.S)[0].replace('id="p"', 'id="q"')
    path = gaslib_files(tmp_path, WEAK.replace("</pipe>", f"</pipe>{strong}"))
    answer = check(path, 50, outages="p", ignore=ignore, workers=1)
    assert [case.verdict for case in answer.cases] == ["fails", "works"]
