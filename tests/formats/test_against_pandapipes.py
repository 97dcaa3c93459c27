"""Units and the pipe law, against a simulator that knows nothing of this package."""

import pytest

from gtnep_hpc import load
from tests.support.samples import gaslib_files
from tests.support.tools import solved

# (from, to, km, mm); a ring with a chord and a branch, all 0.05 mm rough
PIPES = [
    (0, 1, 40, 700),
    (1, 2, 35, 500),
    (2, 3, 50, 400),
    (0, 3, 90, 600),
    (1, 3, 45, 300),
    (2, 4, 25, 350),
]
WITHDRAWALS = {1: 60, 2: 90, 3: 150, 4: 70}  # 1000 m³/h
MOLAR_MASS, CELSIUS, Z, SOURCE_BARG = 18.0, 10.0, 0.9, 65.0
NORM_DENSITY = 101_325 * MOLAR_MASS / 1e3 / (8.314 * 273.15)


def ours(folder):
    limits = '<pressureMin unit="bar" value="1"/><pressureMax unit="bar" value="80"/>'
    gas = (
        f'<gasTemperature unit="Celsius" value="{CELSIUS}"/><normDensity value="{NORM_DENSITY}"/>'
        f'<molarMass value="{MOLAR_MASS}"/>'
    )
    nodes = f'<source id="0">{limits}{gas}</source>' + "".join(
        f'<sink id="{n}">{limits}</sink>' for n in WITHDRAWALS
    )
    pipes = "".join(
        f'<pipe id="{a}{b}" from="{a}" to="{b}"><length unit="km" value="{km}"/>'
        f'<diameter unit="mm" value="{mm}"/><roughness unit="mm" value="0.05"/></pipe>'
        for a, b, km, mm in PIPES
    )
    flow = '<flow bound="both" unit="1000m_cube_per_hour" value="{}"/>'
    loads = "".join(
        f'<node type="exit" id="{n}">{flow.format(q)}</node>' for n, q in WITHDRAWALS.items()
    )
    loads += (
        f'<node type="entry" id="0">{flow.format(sum(WITHDRAWALS.values()))}'
        f'<pressure bound="both" unit="barg" value="{SOURCE_BARG}"/></node>'
    )
    net = f"<network><nodes>{nodes}</nodes><connections>{pipes}</connections></network>"
    path = gaslib_files(folder, net, f"<b><scenario>{loads}</scenario></b>")
    pressures = solved(load(path, assume={"compressibility": Z}).network).pressure_pa
    return [pressures[str(n)] / 1e5 for n in range(5)]


def theirs():
    import pandapipes as pp

    # Next to no viscosity, so that the laminar part of pandapipes' friction factor vanishes.
    gas = pp.create_constant_fluid(
        "gas", "gas", density=NORM_DENSITY, viscosity=1e-12, heat_capacity=2200,
        molar_mass=MOLAR_MASS, compressibility=Z, der_compressibility=0,
    )  # fmt: skip
    net, kelvin = pp.create_empty_network(fluid=gas), CELSIUS + 273.15
    for _ in range(5):
        pp.create_junction(net, pn_bar=SOURCE_BARG, tfluid_k=kelvin)
    pp.create_ext_grid(net, 0, p_bar=SOURCE_BARG, t_k=kelvin)
    for a, b, km, mm in PIPES:
        pp.create_pipe_from_parameters(net, a, b, length_km=km, inner_diameter_mm=mm, k_mm=0.05)
    for junction, volume in WITHDRAWALS.items():
        pp.create_sink(net, junction, mdot_kg_per_s=volume * 1000 / 3600 * NORM_DENSITY)
    pp.pipeflow(net, friction_model="nikuradse", max_iter_hyd=100, ambient_temperature=kelvin)
    return list(net.res_junction.p_bar + 1.01325)


@pytest.mark.filterwarnings("ignore")
def test_pressures_on_a_passive_network_agree_with_pandapipes(tmp_path):
    mine, other = ours(tmp_path), theirs()
    assert mine[0] - mine[4] > 4
    # pandapipes writes the rough-pipe law with 1.14 for 2 log10(3.7), which is 0.08 % of λ.
    assert [mine[0] - p for p in mine] == pytest.approx(
        [other[0] - p for p in other], rel=2e-3, abs=1e-5
    )
