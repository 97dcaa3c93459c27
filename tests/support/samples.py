"""One small network in each input format."""

from gtnep_hpc import load

TOWN_CSV = {
    "gas.csv": "sound_speed_m_s\n340\n",
    "junctions.csv": (
        "id,name,pressure_min_bar,pressure_max_bar\n1,Entrée,30,70\n2,Liège,30,70\n3,Town,45.5,70\n"
    ),
    "pipes.csv": (
        "id,start,end,diameter_mm,length_km,friction_factor\n1,1,2,500,60.5,0.01\n2,2,3,500,40,0.01\n"
    ),
    "candidate_pipes.csv": (
        "id,start,end,diameter_mm,length_km,friction_factor,cost\n"
        "7,1,2,500,60.5,0.01,12.5\n8,2,3,500,40,0.01,9.25\n"
    ),
    "supplies.csv": "id,junction,flow_kg_s\n1,1,75\n",
    "demands.csv": "id,junction,flow_kg_s\n1,3,75\n",
}
# Each km drops 33.7 bar² at 75 kg/s, and 2,830 bar² are there: 100.5 km would need 3,390.
# A loop quarters its pipe's drop, so the cheaper one, along 40 km, is enough.
TOWN_OPTIMUM = 9.25

TOWN_MATGAS = """\
function mgc = town
mgc.units = 'si';
mgc.sound_speed = 340
% id p_min p_max p_nominal junction_type status
mgc.junction = [
1 3000000 7000000 0 0 1
2 3000000 7000000 0 0 1
3 4550000 7000000 5000000 0 1
];
mgc.pipe = [
1 1 2 0.5 60500 0.01 0 7000000 1
2 2 3 0.5 40000 0.01 0 7000000 1
];
mgc.ne_pipe = [
7 1 2 0.5 60500 0.01 0 7000000 1 12.5
8 2 3 0.5 40000 0.01 0 7000000 1 9.25
];
mgc.receipt = [
1 1 0 99 75 0 1
];
mgc.delivery = [
1 3 0 99 75 0 1
];
%column_names% name
mgc.junction_data = [
'Entrée'; 'Liège'; 'Town'
];
end
"""

_NODE = '<height value="{}"/><pressureMin unit="bar" value="30"/><pressureMax value="69"/>'
_FLOWS = '<flowMin value="{}"/><flowMax unit="m_cube_per_s" value="1000"/>'
GASLIB_NET = f"""\
<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
<framework:nodes>
<source id="s" x="0" y="0">{_NODE.format(0)}
<gasTemperature unit="Celsius" value="10"/><normDensity value="0.8"/><molarMass value="18"/>
</source>
<innode id="m" x="1" y="0">{_NODE.format(0)}</innode>
<innode id="n" x="2" y="0">{_NODE.format(0)}</innode>
<innode id="o" x="2" y="1">{_NODE.format(0)}</innode>
<sink id="t" x="3" y="0">{_NODE.format(120)}</sink>
<sink id="u" x="3" y="1">{_NODE.format(0)}</sink>
</framework:nodes>
<framework:connections>
<pipe id="p" from="s" to="m">{_FLOWS.format(0)}<pressureMax unit="Pa" value="6500000"/>
<length unit="km" value="80"/><diameter unit="cm" value="50"/><roughness unit="mm" value="0.05"/>
</pipe>
<compressorStation id="c" from="m" to="n">{_FLOWS.format(-3600)}</compressorStation>
<controlValve id="v" from="n" to="o" internalBypassRequired="0">
{_FLOWS.format(-3600)}</controlValve>
<resistor id="r" from="o" to="t"><dragFactor value="5"/><diameter unit="mm" value="300"/></resistor>
<resistor id="l" from="o" to="u"><pressureLoss unit="bar" value="1"/></resistor>
</framework:connections>
</network>
"""
GASLIB_SCN = """\
<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="day">
<node type="entry" id="s"><flow bound="both" value="50"/></node>
<node type="exit" id="t"><pressure bound="lower" unit="barg" value="40"/>
<flow bound="lower" unit="1000m_cube_per_hour" value="216"/>
<flow bound="upper" unit="1000m_cube_per_hour" value="216"/></node>
<node type="exit" id="u"><flow bound="both" unit="m_cube_per_hour" value="-36000"/></node>
</scenario></boundaryValue>
"""


def town_folder(parent, change=lambda text: text, encoding="utf-8", **files):
    """`files` replaces tables by name; `change` rewrites every table."""
    folder = parent / "town"
    folder.mkdir()
    for name, text in (TOWN_CSV | {f"{name}.csv": text for name, text in files.items()}).items():
        if text is not None:
            (folder / name).write_bytes(change(text).encode(encoding))
    return folder


def town_matgas(parent, *replacements, encoding="utf-8"):
    text = TOWN_MATGAS
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (parent / "town.m").write_bytes(text.encode(encoding))
    return parent / "town.m"


def gaslib_files(parent, net=GASLIB_NET, scn=GASLIB_SCN):
    (parent / "small.scn").write_text(scn)
    (parent / "small.net").write_text(net)
    return parent / "small.net"


def town(parent, scenario=None, **files):
    """The town's network with some tables replaced, or removed by None."""
    return load(town_folder(parent, **files), scenario=scenario).network
