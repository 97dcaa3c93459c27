"""Reads a GasLib network (.net) with one nomination (.scn)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from gtnep_hpc.formats.draft import GAS_CONSTANT, Assumed, Draft
from gtnep_hpc.formats.gaslib import units
from gtnep_hpc.formats.gaslib.files import network_and_nomination
from gtnep_hpc.formats.gaslib.xml_tree import Tag
from gtnep_hpc.formats.text import number
from gtnep_hpc.network import elements
from gtnep_hpc.network.physics import rough_pipe_friction

# Each assumption, with the (element, child) tags that call for it; None is the element itself.
_SIMPLIFIED: dict[str, set[tuple[str, str | None]]] = {
    "Constant pressure losses are ignored: such resistors are short pipes.": {
        ("resistor", "pressureLoss")
    },
    "Resistors follow the pipe law with their drag factor for λL/D.": {("resistor", "dragFactor")},
    "A closed valve holds any pressure difference: pressureDifferentialMax is ignored.": {
        ("valve", "pressureDifferentialMax")
    },
    "Control valves lower the pressure by any amount: their differential, set, inlet and outlet "
    "pressures and their losses are ignored.": {("controlValve", None)},
    "Compressor stations have no power limit, characteristic diagram (.cs), fuel use, losses or "
    "own inlet and outlet pressure limits, and cannot be closed.": {("compressorStation", None)},
    "Valves and stations switch independently: combined decisions (.cdf) are not read.": {
        (kind, None) for kind in ("valve", "controlValve")
    },
    "The gas has one temperature: heat transfer is ignored.": {("pipe", "heatTransferCoefficient")},
    "Velocity limits are ignored.": {("pipe", "speedLimit")},
    "The nomination sets the loads: the flow limits of sources and sinks apply only where it "
    "gives none.": {("source", "flowMax"), ("sink", "flowMax")},
}


def read_gaslib(path: Path, scenario: Path | None, assumed: Assumed) -> Draft:
    root, nomination = network_and_nomination(path, scenario)
    nodes, connections = root.child("nodes").children, root.child("connections").children
    draft = Draft(root.place)
    density = _gas(root.child("nodes"), assumed, draft)
    for node in nodes:
        draft.add(_junction(node), node.place)
    for connection in connections:
        draft.add(_arc(connection, density, assumed), connection.place)
    draft.narrow_pressures(
        [
            (pipe.attribute(end), 0.0, units.PRESSURE.optional(pipe, "pressureMax", math.inf))
            for pipe in connections
            for end in ("from", "to")
            if pipe.name == "pipe"
        ]
    )
    _nominate(nomination, {node.attribute("id"): node for node in nodes}, density, draft)
    draft.notes += _simplifications([*nodes, *connections], assumed)
    return draft


def _gas(nodes: Tag, assumed: Assumed, draft: Draft) -> float:
    """Set the sound speed, and return the norm density."""
    nodes.child("source")
    values = [
        [quantity.positive(source.child(name)) for source in nodes.all("source")]
        for name, quantity in (
            ("normDensity", units.DENSITY),
            ("molarMass", units.MOLAR_MASS),
            ("gasTemperature", units.TEMPERATURE),
        )
    ]
    density, molar_mass, temperature = map(fmean, values)
    draft.sound_speed_m_s = math.sqrt(
        assumed.compressibility * GAS_CONSTANT * temperature / molar_mass
    )
    draft.notes.append(
        f"The compressibility factor is a constant {assumed.compressibility:g} (assumed value "
        "compressibility), and friction follows from roughness by the rough-pipe law."
    )
    if any(len(set(of_sources)) > 1 for of_sources in values):
        draft.notes.append("The sources' gases differ: one gas with their plain means is used.")
    return density


def _junction(node: Tag) -> elements.Junction:
    if node.name not in ("source", "sink", "innode"):
        raise node.place.error(f"<{node.name}> is no kind of GasLib node")

    def position(*names: str) -> list[float] | None:
        given = [node.attributes[name] for name in names if node.attributes.get(name)]
        return (
            [number(text, "a coordinate", node.place) for text in given]
            if len(given) == 2
            else None
        )

    geographic, drawn = position("geoWGS84Long", "geoWGS84Lat"), position("x", "y")
    x, y = (geographic if geographic and any(geographic) else drawn) or (None, None)
    return elements.Junction(
        id=node.attribute("id"),
        pressure_min_pa=units.PRESSURE.of(node.child("pressureMin")),
        pressure_max_pa=units.PRESSURE.of(node.child("pressureMax")),
        name=node.attributes.get("alias", "").strip(),
        x=x,
        y=y,
    )


def _arc(tag: Tag, density: float, assumed: Assumed) -> elements.Arc:
    common: dict[str, Any] = {
        "id": tag.attribute("id"),
        "start": tag.attribute("from"),
        "end": tag.attribute("to"),
        "flow_min_kg_s": units.NETWORK_FLOW.optional(tag, "flowMin", -math.inf) * density,
        "flow_max_kg_s": units.NETWORK_FLOW.optional(tag, "flowMax", math.inf) * density,
    }
    has_bypass = tag.attributes.get("internalBypassRequired", "1").strip() not in ("0", "false")
    if tag.name == "pipe":
        diameter, length, roughness = (
            units.LENGTH.positive(tag.child(name)) for name in ("diameter", "length", "roughness")
        )
        if roughness > diameter:
            raise tag.place.error("the roughness exceeds the diameter; check their units")
        friction = rough_pipe_friction(diameter, roughness)
        return elements.Pipe(
            **common, diameter_m=diameter, length_m=length, friction_factor=friction
        )
    if tag.name == "resistor" and tag.find("pressureLoss") is None:
        drag = units.PLAIN.of(tag.child("dragFactor"))
        diameter = units.LENGTH.of(tag.child("diameter"))
        return elements.Resistor(**common, drag_factor=drag, diameter_m=diameter)
    if tag.name == "resistor":
        return elements.Resistor(**common, drag_factor=0.0, diameter_m=1.0)
    if tag.name == "compressorStation":
        return elements.Compressor(
            **common,
            ratio_max=assumed.compressor_ratio_max,
            reverse="bypass" if has_bypass else "blocked",
        )
    if tag.name == "controlValve" and not has_bypass:
        common["flow_min_kg_s"] = max(common["flow_min_kg_s"], 0.0)
    kinds = {
        "shortPipe": elements.ShortPipe,
        "valve": elements.Valve,
        "controlValve": elements.Regulator,
    }
    if tag.name not in kinds:
        raise tag.place.error(f"<{tag.name}> is no kind of GasLib connection")
    return kinds[tag.name](**common)


def _nominate(root: Tag, nodes: dict[str, Tag], density: float, draft: Draft) -> None:
    scenario = root.child("scenario")
    if len(root.all("scenario")) > 1:
        raise root.place.error("holds several scenarios; give each a file of its own")
    pressures, unread = [], {child.name for child in scenario.children} - {"node"}
    for entry in scenario.all("node"):
        name, kind = entry.attribute("id"), entry.attribute("type")
        if name not in nodes:
            raise entry.place.error(f"the network has no node {name}")
        if kind not in ("entry", "exit"):
            raise entry.place.error(f"type must be entry or exit, not {kind!r}")
        if entry.find("power") and not entry.find("flow"):
            raise entry.place.error("loads given as power are not read; give <flow>")
        low, high = _bounds(
            entry.all("flow"),
            units.SCENARIO_FLOW,
            units.NETWORK_FLOW.optional(nodes[name], "flowMin", 0.0),
            units.NETWORK_FLOW.optional(nodes[name], "flowMax", 0.0),
        )
        load = elements.Supply if kind == "entry" else elements.Demand
        draft.add(
            load(id=name, junction=name, flow_min_kg_s=low * density, flow_max_kg_s=high * density),
            entry.place,
        )
        pressures.append((name, *_bounds(entry.all("pressure"), units.PRESSURE, 0.0, math.inf)))
        unread |= {child.name for child in entry.children} - {"flow", "pressure"}
    draft.narrow_pressures(pressures)
    if unread:
        draft.notes.append(f"Ignored in the nomination: {', '.join(sorted(unread))}.")


def _bounds(
    tags: list[Tag], quantity: units.Quantity, low: float, high: float
) -> tuple[float, float]:
    for tag in tags:
        bound = tag.attribute("bound")
        if bound not in ("lower", "upper", "both"):
            raise tag.place.error(f"bound must be lower, upper or both, not {bound!r}")
        low = low if bound == "upper" else quantity.of(tag)
        high = high if bound == "lower" else quantity.of(tag)
    return low, high


def _simplifications(tags: list[Tag], assumed: Assumed) -> Iterator[str]:
    present: set[tuple[str, str | None]] = {(tag.name, None) for tag in tags}
    present |= {(tag.name, child.name) for tag in tags for child in tag.children}
    heights = {units.LENGTH.of(height) for tag in tags for height in tag.all("height")}
    if len(heights) > 1:
        yield f"Heights ({min(heights):g} to {max(heights):g} m) are ignored: every pipe is level."
    if ("compressorStation", None) in present:
        yield (
            "Compressor stations raise pressure by a ratio of "
            f"1 to {assumed.compressor_ratio_max:g} (assumed value compressor_ratio_max)."
        )
    yield from (note for note, triggers in _SIMPLIFIED.items() if triggers & present)
