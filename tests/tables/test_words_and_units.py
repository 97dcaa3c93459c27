"""Expected values are worked out from the definitions of the units."""

import math

import pytest

from gtnep_hpc import InputError
from tests.support.samples import town

GAS = "Specific Gravity,Temperature (°C),Z,GCV (MJ/Nm³)\n0.6,15,0.9,40\n"
NM3_KG = 0.6 * 1.2929
SM3_KG = NM3_KG * 273.15 / 288.15
SCF_KG = NM3_KG * 0.0283168466 * 273.15 / 288.70556
SUPPLY = "Node,Max flow (kg/s)\n1,1e6\n"


def demand(tmp_path, header, cell, gas=GAS):
    network = town(tmp_path, gas=gas, supplies=SUPPLY, demands=f"Node,{header}\n3,{cell}\n")
    assert network.loads[1].flow_min_kg_s == network.loads[1].flow_max_kg_s
    return network.loads[1].flow_max_kg_s


def first_pipe(tmp_path, header, cells, **files):
    rows = f"1,1,2,{cells}\n2,2,3,{cells}\n"
    return town(tmp_path, pipes=f"Pipe,From,To,{header}\n{rows}", **files).arcs[0]


@pytest.mark.parametrize(
    ("header", "kg_s"),
    [
        ("Demand (t/h)", 1000 / 3600),
        ("Flow [Nm³/h]", NM3_KG / 3600),
        ("demand_nm3_h", NM3_KG / 3600),
        ("Offtake in Nm3 per hour", NM3_KG / 3600),
        ("Q (m3(n)/h)", NM3_KG / 3600),
        ("Peak hour (1000 Nm3/h)", NM3_KG / 3.6),
        ("Load (10³ Sm³/d)", SM3_KG / 86.4),
        ("Consumption kSm3/h", SM3_KG / 3.6),
        ("Max demand (scmh)", SM3_KG / 3600),
        ("1-in-20 peak (mcm/d)", SM3_KG * 1e6 / 86400),
        ("Flow (MSm3/d)", SM3_KG * 1e6 / 86400),
        ("Volume (MMSCFD)", SCF_KG * 1e6 / 86400),
        ("Design Day (Mcf/d)", SCF_KG * 1e3 / 86400),
        ("FlowRate_MMscfd", SCF_KG * 1e6 / 86400),
        ("Flow (Nm3/h x 1000)", NM3_KG / 3.6),
        ("Flow (kg s-1)", 1),
        ("Demand (MW)", NM3_KG / 40),
        ("Demand (GWh/d)", NM3_KG / 40 * 3.6e6 / 86400),
        ("Demand (TJ/day)", NM3_KG / 40 * 1e6 / 86400),
        ("MDQ (Dth/d)", NM3_KG / 40 * 1055.056 / 86400),
    ],
)
def test_flows_are_read_in_their_unit(tmp_path, header, kg_s):
    assert demand(tmp_path, header, 2) == pytest.approx(2 * kg_s, rel=1e-6)


@pytest.mark.parametrize(
    ("header", "pa"),
    [
        ("MAOP (barg)", 70e5 + 101_325),
        ("Maximum Operating Pressure [bar(g)]", 70e5 + 101_325),
        ("Max. pressure bar g", 70e5 + 101_325),
        ("Max gauge pressure (bar)", 70e5 + 101_325),
        ("Pmax (bara)", 70e5),
        ("p_max_bar", 70e5),
        ("Upper pressure limit (MPa)", 70e6),
        ("MaxPressure_psig", 70 * 6894.757 + 101_325),
        ("Max guaranteed pressure (barg)", 70e5 + 101_325),
        ("MOP (psia)", 70 * 6894.757),
        ("Design pressure (kPag)", 70e3 + 101_325),
        ("Max pressure (mbar)", 70e2 + 101_325),
    ],
)
def test_pressures_are_read_in_their_unit(tmp_path, header, pa):
    rows = "".join(f"{n},0,70\n" for n in "123")
    network = town(tmp_path, junctions=f"Node,Min pressure (barg),{header}\n{rows}")
    assert network.junctions[0].pressure_max_pa == pytest.approx(pa)


@pytest.mark.parametrize(
    ("header", "cells", "length_m", "diameter_m"),
    [
        ("Length (mi),ID (in),f", "2,19.25,0.01", 3218.688, 0.48895),
        ("Pipe length in ft,Inside Dia. [mm],Darcy factor", "1000,500,0.01", 304.8, 0.5),
        ("L (km),OD (mm),WT (mm),Friction (-)", "2,508,9.5,0.01", 2000, 0.489),
        ("Length (m),NPS,Wall thickness (in),lambda", "2,12,0.375,0.01", 2, 0.3048),
        ("Length (m),Size (in),Wall (in),Fanning", '2,"8""",0.322,0.0025', 2, 0.2027174),
        ("Length (m),DN,Wall (mm),f", "2,DN 300,7.1,0.01", 2, 0.30965),
        ("Length (m),OD (in),Wall (in),f", "2,8 5/8,1/4,0.01", 2, 0.206375),
        ("Length (m),Nominal size (mm),SDR,f", "2,110,11,0.01", 2, 0.09),
        ("Length (m),Diameter (NPS),Wall (in),f\n,,,m,-,in,-", "2,20,0.5,0.01", 2, 0.4826),
        ("Length,Diameter,f", "2.5 km,500mm,0.01", 2500, 0.5),
        ("Length,Unit,Diameter,Diameter unit,f", "2.5,km,20,in,0.01", 2500, 0.508),
        ("Length,Diameter,f\n,,,km,mm,-", "2.5,500,0.01", 2500, 0.5),
        ('"Length\n(km)",Length (mi),Bore (cm),f', "16.09,10,50,0.01", 16_090, 0.5),
    ],
)
def test_pipes_are_read_as_catalogues_give_them(tmp_path, header, cells, length_m, diameter_m):
    pipe = first_pipe(tmp_path, header, cells)
    assert (pipe.length_m, pipe.diameter_m) == pytest.approx((length_m, diameter_m))
    assert pipe.friction_factor == 0.01


def test_a_pipe_keeps_its_roughness(tmp_path):
    pipe = first_pipe(tmp_path, "Length (km),ID (mm),Roughness (µm)", "1,370,100")
    assert (pipe.friction_factor, pipe.roughness_m) == (0, pytest.approx(1e-4))


@pytest.mark.parametrize(
    "gas",
    [
        "SG,Temp (F),Z-factor\n0.6,59,0.9\n",
        "Molar mass (g/mol),T (K),Compressibility\n17.379,288.15,0.9\n",
        "Molecular weight,Gas temperature (degC),Z,Wobbe (MJ/m3),CV (MJ/m3)\n17.379,15,0.9,50,39\n",
        "Standard density (kg/m3),T (C),Z\n0.73536,15,0.9\n",
        "Density (kg/Nm3),Temperature (C),Z\n0.77574,15,0.9\n",
        "Property,Value,Unit\nRelative density,0.6,-\nTemperature,15,°C\nZ,0.9,\nOrigin,Sea,\n",
    ],
)
def test_the_gas_gives_its_sound_speed(tmp_path, gas):
    speed = math.sqrt(0.9 * 8.314 * 288.15 / 0.017379)
    assert town(tmp_path, gas=gas).sound_speed_m_s == pytest.approx(speed, rel=1e-4)


def test_the_gas_table_may_say_what_a_cubic_metre_is(tmp_path):
    gas = "SG,T (C),Z,Base temperature (C)\n0.6,10,0.9,20\n"
    assert demand(tmp_path, "Flow (m3/s)", 1, gas) == pytest.approx(NM3_KG * 273.15 / 293.15)


@pytest.mark.parametrize(
    ("header", "cell", "cost", "label"),
    [
        ("Capex (M€)", "12.5", 12.5, "M€"),
        ("cost_kusd", "12.5", 12.5, "kusd"),
        ("Estimated Cost ($MM)", "$12.5", 12.5, "$MM"),
        ("Cost", '"£1,250.50"', 1250.5, "£"),
        ("Cost (€/m)", "0.5", 1000, "€"),
        ("Cost per km (£m)", "1.5", 3, "£m"),
        ("Investment (million NOK)", "7", 7, "million NOK"),
    ],
)
def test_costs_keep_their_currency(tmp_path, header, cell, cost, label):
    table = f"Project,From,To,Length (km),ID (mm),f,{header}\nL,1,2,2,500,0.01,{cell}\n"
    network = town(tmp_path, candidate_pipes=table)
    assert network.candidates[0].cost == pytest.approx(cost)
    assert [unit.label for unit in network.shown_units if unit.quantity == "cost"] == [label]


def test_costs_in_thousands_and_millions_are_compared_but_not_two_currencies(tmp_path):
    pipes = "Project,From,To,Length (km),ID (mm),f,Capex (£m)\nL,1,2,2,500,0.01,3\n"
    stations = "Station,From,To,Max ratio,Capex ({})\nC,1,2,1.5,2500\n"
    for name in "ab":
        (tmp_path / name).mkdir()
    network = town(tmp_path / "a", candidate_pipes=pipes, new_compressors=stations.format("kGBP"))
    assert [arc.cost for arc in network.candidates] == [3, 2.5]
    with pytest.raises(InputError, match="another currency than £m"):
        town(tmp_path / "b", candidate_pipes=pipes, new_compressors=stations.format("k€"))


PIPES = "Pipe,From,To,{}\n1,1,2,{}\n"
AMBIGUOUS = {
    "psi": ("junctions", "id,Pmin (psi),Pmax (psig)\n1,0,9\n2,0,9\n3,0,9\n", "psig or psia"),
    "plain pressure": ("junctions", "id,Pressure (barg)\n1,9\n", "pressure_min.*pressure_max"),
    "m3": ("demands", "Node,Flow (m3/h)\n3,9\n", "Nm3 or Sm3"),
    "mscm": ("demands", "Node,Flow (MSCMD)\n3,9\n", "thousand or a million"),
    "multiple": ("demands", "Node,Flow x1000 peak (kg/s)\n3,9\n", "multiple into the unit"),
    "no unit": ("demands", "Node,Demand\n3,9\n", "'Demand' has no unit.*Nm3/h"),
    "odd unit": ("demands", "Node,Demand (bbl/d)\n3,9\n", "unknown unit 'bbl/d'"),
    "no density": ("demands", "Node,Demand (Nm3/h)\n3,9\n", "specific gravity"),
    "no energy": ("demands", "Node,Demand (MW)\n3,9\n", "calorific value"),
    "temperature": (
        "gas",
        "SG,Temperature,Z\n0.6,15,0.9\n",
        r"temperature \(C\).*temperature \(F\)",
    ),
    "which diameter": (
        "pipes",
        PIPES.format("Length (km),Diameter (mm),Wall (mm),f", "1,508,9,0.01"),
        "Inner diameter, Outer diameter or Nominal size",
    ),
    "no wall": ("pipes", PIPES.format("Length (km),NPS,f", "1,12,0.01"), "wall thickness"),
    "no such size": (
        "pipes",
        PIPES.format("Length (km),NPS,Wall (mm),f", "1,13,7,0.01"),
        "NPS 13 is no nominal size",
    ),
    "two lengths": (
        "pipes",
        PIPES.format("Length (km),Distance (km),ID (mm),f", "1,2,500,0.01"),
        "given twice",
    ),
}


@pytest.mark.parametrize(("table", "text", "message"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_what_is_ambiguous_is_refused_with_the_choices(tmp_path, table, text, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        town(tmp_path, **{table: text})
