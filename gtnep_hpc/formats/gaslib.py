"""Reads a GasLib network (.net), with its nominations (.scn) and combined decisions (.cdf)."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import fmean
from typing import Any

from gtnep_hpc.decoding import Tag, number
from gtnep_hpc.draft import Draft, Nomination, Scenario, narrowed
from gtnep_hpc.errors import InputError, listed
from gtnep_hpc.formats.gaslib_files import (
    CALORIFIC,
    DENSITY,
    LENGTH,
    MOLAR_MASS,
    NETWORK_FLOW,
    PLAIN,
    PRESSURE,
    SCENARIO_FLOW,
    TEMPERATURE,
    VELOCITY,
    Files,
    GaslibQuantity,
)
from gtnep_hpc.formats.gaslib_stations import Stations, limit_stations, read_stations
from gtnep_hpc.network import elements
from gtnep_hpc.network.elements import Demand, Load, Setting, Station, Supply
from gtnep_hpc.options import Assumed, NetworkOptions
from gtnep_hpc.physics.gas import sound_speed_m_s

_LOAD_KINDS: dict[str, type[Load]] = {
    "entry": Supply,
    "exit": Demand,
    "source": Supply,
    "sink": Demand,
}

# The words of a .cdf file
_ARC_KINDS = {"valve": "valve", "controlValve": "regulator", "compressorStation": "compressor"}
_IS_OPEN = {"0": False, "false": False, "1": True, "true": True}
_MODES = {"": "open", "active": "active", "bypass": "bypass"}
_DIRECTIONS = {
    "": "any",
    "forward": "forward",
    "0": "forward",
    "false": "forward",
    "backward": "backward",
    "1": "backward",
    "true": "backward",
}

_COMPRESSIBILITY = 0.9  # the files give none, and the literature on them takes this
# Each assumption, with the (element, child) tags that call for it; None is the element itself.
_SIMPLIFIED: dict[str, set[tuple[str, str | None]]] = {
    "Constant pressure losses are ignored: such resistors are short pipes.": {
        ("resistor", "pressureLoss")
    },
    "Resistors follow the pipe law with their drag factor for λL/D.": {("resistor", "dragFactor")},
    "A closed valve holds any pressure difference: pressureDifferentialMax is ignored.": {
        ("valve", "pressureDifferentialMax")
    },
    "Control valves lower the pressure by any amount: their pressureDifferentialMin and Max "
    "and their losses are ignored.": {("controlValve", None)},
    "Compressor stations have no power limit, fuel use or losses.": {("compressorStation", None)},
    "The gas has one temperature: heat transfer is ignored.": {("pipe", "heatTransferCoefficient")},
    "The nomination sets the loads: the flow limits of sources and sinks apply only where it "
    "gives none.": {("source", "flowMax"), ("sink", "flowMax")},
}

# The children of nodes and arcs that are read, that the notes above cover, or that say nothing of
# pressures and flows. Any other is listed as ignored.
_ACCOUNTED_FOR = re.compile(
    r"height|length|roughness|path|speedLimit|heatTransferCoefficient|flowM(in|ax)|pressure\w*"
    r"|(diameter|dragFactor)(In|Out)?|gasTemperature|calorificValue|normDensity|molarMass"
    r"|pseudocritical\w*|coefficient-\w-heatCapacity|comment"
)


def read_gaslib(path: Path, options: NetworkOptions) -> Draft:
    """The network of a .net or .zip file. Its nominations are read when they are asked for."""
    assumed = options.assume
    files = Files(path)
    root = files.network()
    nodes = root.child("nodes").children
    connections = root.child("connections").children
    draft = Draft(root.place, friction="rough")
    density = _gas(root.child("nodes"), assumed, draft)
    for node in nodes:
        draft.add(_junction(node), node.place)
    if options.folds_pipe_limits:
        _fold_pipe_limits([tag for tag in connections if tag.name == "pipe"], draft)
    junctions = {e.id: e for e in draft.elements if isinstance(e, elements.Junction)}
    speed_limit = VELOCITY.optional(root, "networkPipeSpeedLimit", math.inf)
    if speed_limit < math.inf:
        draft.notes.append(f"No pipe may exceed the networkPipeSpeedLimit of {speed_limit:g} m/s.")
    stations = _stations(files, connections, options, draft)
    arcs = _ArcReader(junctions, density, speed_limit, assumed.ratio_max, described=stations.keys())
    for tag in connections:
        draft.add(arcs.read(tag), tag.place)
    draft.set_machine_limits = partial(limit_stations, stations, assumed.compressor_ratio_max)
    draft.set_machine_limits(draft)
    draft.notes += _simplifications([*nodes, *connections])
    decisions = None
    reason = "--ignore cdf"
    if "cdf" not in options.ignore:
        decisions = files.companion(".cdf", draft.warnings)
        reason = "no .cdf file comes with the network"
    if decisions:
        _read_decisions(decisions, draft)
    elif any(connection.name in ("valve", "controlValve") for connection in connections):
        draft.notes.append(f"Valves and stations switch independently ({reason}).")
    draft.scenarios = _Nominations(files, nodes, density)
    return draft


def _gas(nodes: Tag, assumed: Assumed, draft: Draft) -> float:
    """Give the draft its gas, and return the norm density."""
    nodes.child("source")  # raises if there is none
    sources = nodes.all("source")
    values = [
        [quantity.positive(source.child(name)) for source in sources]
        for name, quantity in (
            ("normDensity", DENSITY),
            ("molarMass", MOLAR_MASS),
            ("gasTemperature", TEMPERATURE),
        )
    ]
    density, molar_mass, temperature = map(fmean, values)
    draft.gas.properties |= {"molar_mass_kg_mol": molar_mass, "temperature_k": temperature}
    with suppress(InputError):  # only a blend with hydrogen needs it, and says so if it is missing
        per_m3 = [CALORIFIC.positive(source.child("calorificValue")) for source in sources]
        draft.gas.properties["calorific_j_kg"] = fmean(per_m3) / density
    compressibility = assumed.compressibility or _COMPRESSIBILITY
    draft.sound_speed_m_s = sound_speed_m_s(compressibility, temperature, molar_mass)
    draft.notes.append(
        f"The compressibility factor is a constant {compressibility:g} (assumed value "
        "compressibility)."
    )
    if any(len(set(of_sources)) > 1 for of_sources in values):
        draft.notes.append("The sources' gases differ: one gas with their plain means is used.")
    return density


def _junction(node: Tag) -> elements.Junction:
    if node.name not in ("source", "sink", "innode"):
        raise node.place.error(f"<{node.name}> is no kind of GasLib node")
    x, y = _position(node)
    return elements.Junction(
        id=node.attribute("id"),
        pressure_min_pa=PRESSURE.of(node.child("pressureMin")),
        pressure_max_pa=PRESSURE.of(node.child("pressureMax")),
        name=node.attributes.get("alias", "").strip(),
        x=x,
        y=y,
        height_m=LENGTH.optional(node, "height", 0.0),
    )


def _position(node: Tag) -> tuple[float | None, float | None]:
    """The node's longitude and latitude, unless both are 0; or else its place in the drawing."""

    def coordinates(*names: str) -> list[float]:
        if not all(node.attributes.get(name) for name in names):
            return []
        return [number(node.attributes[name], "a coordinate", node.place) for name in names]

    geographic = coordinates("geoWGS84Long", "geoWGS84Lat")
    drawn = coordinates("x", "y")
    if any(geographic):
        return geographic[0], geographic[1]
    if drawn:
        return drawn[0], drawn[1]
    return None, None


def _fold_pipe_limits(pipes: list[Tag], draft: Draft) -> None:
    limits = [
        (pipe.attribute(end), 0.0, PRESSURE.optional(pipe, "pressureMax", math.inf))
        for pipe in pipes
        for end in ("from", "to")
    ]
    folded = narrowed(draft.elements, limits)
    if folded != draft.elements:
        draft.notes.append("The pipes' pressure limits are put on their junctions (--ignore cs).")
    draft.elements = folded


def _stations(
    files: Files, connections: list[Tag], options: NetworkOptions, draft: Draft
) -> Stations:
    """The stations that the .cs file describes. The draft gets notes on these and on the others."""
    ids = [tag.attribute("id") for tag in connections if tag.name == "compressorStation"]
    stations: Stations = {}
    reason = "no .cs file describes them"
    if "cs" in options.ignore:
        reason = "--ignore cs"
    elif ids:
        root = files.companion(".cs", draft.warnings)
        if root:
            stations = read_stations(root, draft, ids)
    if stations:
        draft.notes.append(
            "While it compresses, a station keeps to the greatest ratio and the greatest inlet "
            "volume that any configuration of the .cs file allows in this gas. Its machines cannot "
            "reach both at once, nor every point below them. --ignore cs lifts these limits."
        )
    ratio = options.assume.compressor_ratio_max
    if stations and ratio:
        draft.notes.append(
            f"No station's ratio exceeds {ratio:g}, whatever the .cs file allows (assumed value "
            "compressor_ratio_max)."
        )
    if len(stations) < len(ids):
        draft.notes.append(
            f"Compressor stations without a characteristic diagram ({reason}) raise pressure by a "
            f"ratio of 1 to {options.assume.ratio_max:g} (assumed value compressor_ratio_max)."
        )
    return stations


@dataclass(frozen=True)
class _ArcReader:
    """The reader of one network's connections."""

    junctions: dict[str, elements.Junction]
    density_kg_m3: float  # at norm conditions
    speed_limit_m_s: float  # of every pipe
    ratio_max: float  # of a station, until its machines limit it
    described: Collection[str]  # the stations whose machines the .cs file describes

    def read(self, tag: Tag) -> elements.Arc:
        common: dict[str, Any] = {
            "id": tag.attribute("id"),
            "start": tag.attribute("from"),
            "end": tag.attribute("to"),
            "flow_min_kg_s": NETWORK_FLOW.optional(tag, "flowMin", -math.inf) * self.density_kg_m3,
            "flow_max_kg_s": NETWORK_FLOW.optional(tag, "flowMax", math.inf) * self.density_kg_m3,
        }
        match tag.name:
            case "pipe":
                return self._pipe(tag, common)
            case "shortPipe":
                return elements.ShortPipe(**common)
            case "valve":
                return elements.Valve(**common)
            case "resistor":
                return self._resistor(tag, common)
            case "compressorStation":
                return self._compressor(tag, common)
            case "controlValve":
                return self._regulator(tag, common)
        raise tag.place.error(f"<{tag.name}> is no kind of GasLib connection")

    def _pipe(self, tag: Tag, common: dict[str, Any]) -> elements.Pipe:
        length = LENGTH.of(tag.child("length"))
        diameter = LENGTH.positive(tag.child("diameter"))
        roughness = LENGTH.positive(tag.child("roughness"))
        if roughness > diameter:
            raise tag.place.error("the roughness exceeds the diameter; check their units")
        own_limit = VELOCITY.optional(tag, "speedLimit", math.inf)
        common["velocity_max_m_s"] = min(own_limit, self.speed_limit_m_s)
        most = PRESSURE.optional(tag, "pressureMax", math.inf)
        if any(end and most < end.pressure_max_pa for end in self._ends(tag)):
            common["pressure_max_pa"] = most
        return elements.Pipe(**common, diameter_m=diameter, length_m=length, roughness_m=roughness)

    def _resistor(self, tag: Tag, common: dict[str, Any]) -> elements.Resistor:
        if tag.find("pressureLoss"):
            return elements.Resistor(**common, drag_factor=0.0, diameter_m=1.0)
        drag = PLAIN.of(tag.child("dragFactor"))
        diameter = LENGTH.of(tag.child("diameter"))
        return elements.Resistor(**common, drag_factor=drag, diameter_m=diameter)

    def _compressor(self, tag: Tag, common: dict[str, Any]) -> elements.Compressor:
        common |= self._station_limits(tag)
        common["reverse"] = "blocked"
        if _has_bypass(tag):
            common["reverse"] = "bypass"
            if common["id"] in self.described:  # the bypass also avoids the machines' limits
                common["forward_bypass"] = True
        return elements.Compressor(**common, ratio_max=self.ratio_max, can_close=True)

    def _regulator(self, tag: Tag, common: dict[str, Any]) -> elements.Regulator:
        common |= self._station_limits(tag)
        if not _has_bypass(tag):
            common["flow_min_kg_s"] = max(common["flow_min_kg_s"], 0.0)
        return elements.Regulator(**common)

    def _station_limits(self, tag: Tag) -> dict[str, Any]:
        """The limits that are tighter than the junctions', and the bypass that avoids them."""
        inlet, outlet = self._ends(tag)
        least = PRESSURE.optional(tag, "pressureInMin", 0.0)
        set_point = PRESSURE.optional(tag, "pressureSet", math.inf)
        most = min(PRESSURE.optional(tag, "pressureOutMax", math.inf), set_point)
        limits: dict[str, Any] = {}
        if inlet and least > inlet.pressure_min_pa:
            limits["pressure_in_min_pa"] = least
        if outlet and most < outlet.pressure_max_pa:
            limits["pressure_out_max_pa"] = most
        # Nobody operates a valve with a set point: it opens fully only below that pressure.
        if limits and _has_bypass(tag) and set_point == math.inf:
            limits["forward_bypass"] = True
        return limits

    def _ends(self, tag: Tag) -> list[elements.Junction | None]:
        """The start and the end. One that the network lacks is left for the validation to name."""
        return [self.junctions.get(tag.attribute(end)) for end in ("from", "to")]


def _has_bypass(station: Tag) -> bool:
    return station.attributes.get("internalBypassRequired", "1").strip() not in ("0", "false")


def _simplifications(tags: list[Tag]) -> Iterator[str]:
    present: set[tuple[str, str | None]] = {(tag.name, None) for tag in tags}
    present |= {(tag.name, child.name) for tag in tags for child in tag.children}
    yield from (note for note, triggers in _SIMPLIFIED.items() if triggers & present)
    children = {child for _, child in present if child}
    ignored = sorted(name for name in children if not _ACCOUNTED_FOR.fullmatch(name))
    if ignored:
        yield f"These values of the network are ignored: {', '.join(ignored)}."


class _Nominations:
    """The scenarios of a GasLib network. Each is a day's loads, and further limits on pressure."""

    def __init__(self, files: Files, nodes: list[Tag], density: float) -> None:
        self._files = files
        self._density = density
        self._nodes = {node.attribute("id"): node for node in nodes}
        self._flows = {
            name: [NETWORK_FLOW.optional(node, end, 0.0) for end in ("flowMin", "flowMax")]
            for name, node in self._nodes.items()
        }

    def matching(self, pattern: str | None, folder: Path) -> Sequence[Scenario]:
        return self._files.nominations(pattern, folder)

    def nomination(self, scenario: Scenario | None) -> Nomination:
        root = self._files.nomination(scenario)
        day = root.child("scenario")
        if len(root.all("scenario")) > 1:
            raise root.place.error("holds several scenarios; give each a file of its own")
        found = Nomination(root.place, name=Path(root.place.file).stem)
        unread = {child.name for child in day.children} - {"node"}
        for entry in day.all("node"):
            self._read_entry(entry, found)
            unread |= {child.name for child in entry.children} - {"flow", "pressure"}
        if day.attributes.get("defaultPowerAndFlowZero", "0").strip() not in ("1", "true"):
            self._add_omitted(found)
        if unread:
            found.notes.append(f"Ignored in the nomination: {', '.join(sorted(unread))}.")
        return found

    def _read_entry(self, entry: Tag, found: Nomination) -> None:
        name, kind = entry.attribute("id"), entry.attribute("type")
        if name not in self._nodes:
            raise entry.place.error(f"the network has no node {name}")
        if kind not in ("entry", "exit"):
            raise entry.place.error(f"type must be entry or exit, not {kind!r}")
        if entry.find("power") and not entry.find("flow"):
            raise entry.place.error("loads given as power are not read; give <flow>")
        flows = _bounds(entry.all("flow"), SCENARIO_FLOW, *self._flows[name])
        found.add(self._load(kind, name, *flows), entry.place)
        pressures = entry.all("pressure")
        if pressures:
            found.pressures_pa.append((name, *_bounds(pressures, PRESSURE, 0.0, math.inf)))

    def _add_omitted(self, found: Nomination) -> None:
        named = {load.id for load in found.loads}
        omitted = [
            name
            for name, node in self._nodes.items()
            if name not in named and node.name in _LOAD_KINDS and any(self._flows[name])
        ]
        for name in omitted:
            node = self._nodes[name]
            found.add(self._load(node.name, name, *self._flows[name]), node.place)
        if omitted:
            found.notes.append(
                f"Nodes that the nomination omits keep their own flow limits: {listed(omitted)}."
            )

    def _load(self, kind: str, name: str, low_m3_s: float, high_m3_s: float) -> Load:
        low, high = low_m3_s * self._density, high_m3_s * self._density
        return _LOAD_KINDS[kind](id=name, junction=name, flow_min_kg_s=low, flow_max_kg_s=high)


def _bounds(
    tags: list[Tag], quantity: GaslibQuantity, low: float, high: float
) -> tuple[float, float]:
    """The range from `low` to `high`, with the ends replaced that the tags give."""
    for tag in tags:
        bound = tag.attribute("bound")
        value = quantity.of(tag)
        if bound not in ("lower", "upper", "both"):
            raise tag.place.error(f"bound must be lower, upper or both, not {bound!r}")
        if bound != "upper":
            low = value
        if bound != "lower":
            high = value
    return low, high


def _read_decisions(root: Tag, draft: Draft) -> None:
    """Add the settings of a .cdf file, which says how valves and stations may be set together."""
    if root.name != "combinedDecisions":
        raise root.place.error(f"a .cdf file holds <combinedDecisions>, not <{root.name}>")
    missing: dict[str, None] = {}  # the ids of arcs that the network lacks, in their order
    conditional = []
    bypassed = set()
    applied = 0
    for group in root.all("decisionGroup"):
        if group.find("validity"):
            conditional.append(group.attribute("id"))
            continue
        decisions = []
        for decision in group.all("decision"):
            settings = []
            for tag in decision.children:
                setting = _setting(group, decision, tag)
                if setting.arc in draft.places:
                    settings.append((setting, tag.place))
                else:
                    missing[tag.attribute("id")] = None
            decisions.append(settings)
        if not all(decisions):  # a decision that asks nothing always holds, and so does its group
            continue
        applied += 1
        for setting, place in chain.from_iterable(decisions):
            draft.add(setting, place)
            if setting.state == "bypass":
                bypassed.add(setting.arc)
    for position, arc in enumerate(draft.elements):
        if isinstance(arc, Station) and arc.key in bypassed:
            draft.elements[position] = replace(arc, forward_bypass=True)
    draft.notes.append(
        f"Valves and stations are set as the .cdf file allows, in {applied} groups; "
        "--ignore cdf frees them."
    )
    if missing:
        draft.notes.append(f"The .cdf file sets what the network lacks: {listed(missing)}.")
    if conditional:
        draft.notes.append(f"Groups with a range of validity are ignored: {listed(conditional)}.")


def _setting(group: Tag, decision: Tag, tag: Tag) -> Setting:
    def chosen(attribute: str, choices: dict[str, Any]) -> Any:
        text = tag.attributes.get(attribute, "").strip()
        if text not in choices:
            known = ", ".join(filter(None, choices))
            raise tag.place.error(f"{attribute} must be one of {known}, not {text!r}")
        return choices[text]

    if tag.name not in _ARC_KINDS:
        raise tag.place.error(f"a decision sets {', '.join(_ARC_KINDS)}, not <{tag.name}>")
    is_open = chosen("value", _IS_OPEN)
    group_id, decision_id, arc_id = (part.attribute("id") for part in (group, decision, tag))
    setting = Setting(
        id=f"{group_id}/{decision_id}/{arc_id}",
        group=group_id,
        decision=decision_id,
        arc=f"{_ARC_KINDS[tag.name]}:{arc_id}",
        state="closed",
    )
    if not is_open:
        return setting
    state = chosen("mode", _MODES)
    return replace(setting, state=state, direction=chosen("flowDirection", _DIRECTIONS))
