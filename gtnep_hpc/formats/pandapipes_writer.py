"""Writes a network, or a plan built into one, as the JSON that `pandapipes.from_json` opens.

The layout is that of pandapipes 0.8, which later versions convert as they load it.

The components are set so that its simulation finds the plan's operating point. Its equations are
singular if a pressure is set twice, or not at all. So the components that set a pressure or a ratio
are kept to a forest: a station that would close a cycle of them holds its flow instead, and a
supply that would becomes a fixed source.
"""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import networkx as nx
import numpy as np
from scipy.optimize import brentq

from gtnep_hpc.draft import ATMOSPHERE_PA
from gtnep_hpc.files import PANDAPIPES_ENDING
from gtnep_hpc.formats.pandapipes_net import (
    J_PER_KWH,
    NET_CLASS,
    NORMAL_M3_MOL,
    SMOOTH_M,
    pressure_ratio_for,
)
from gtnep_hpc.network.elements import (
    PA_PER_BAR,
    Arc,
    Compressor,
    Element,
    Load,
    Network,
    Pipe,
    Regulator,
    Resistor,
    Station,
    Supply,
    Valve,
    thinning,
)
from gtnep_hpc.network.graph import components
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.physics.gas import GAS_CONSTANT, usual_calorific_j_kg
from gtnep_hpc.physics.pipe import law_of

_USUAL_RATIO = 1.3  # of a compressor that no plan has set
_SAME = 1e-6  # of a pressure, or of the largest flow
_GROUND = None  # the node to which every set pressure is tied

_Kind = Literal["open", "closed", "ratio", "pressure", "flow"]
_JOINING = ("open", "ratio")  # the kinds of link that hand a pressure on

_TURBULENT = 4000.0  # the Reynolds number above which pandapipes' Colebrook law is ours
_FULLY_TURBULENT = 1e12

_VERSION = "0.8.0"
_TEMPERATURE_K = 283.15  # a network keeps only its sound speed, so the density is made to fit
_VALVE_M = 1.0  # a valve without a loss needs a diameter all the same
_INDEX_DIGITS = 6  # pandapipes allocates arrays as long as the largest index
_OPTIONS = {
    "mode": "hydraulics",
    "friction_model": "colebrook",
    "ambient_temperature": _TEMPERATURE_K,
    "nonlinear_method": "automatic",  # undamped steps can end at negative pressures
    "max_iter_hyd": 200,
    "max_iter_colebrook": 100,
}
_ENDS = "from_junction:uint32 to_junction:uint32"
_LOAD = "junction:uint32 mdot_kg_per_s scaling"
# Each table's class, and its columns beside those that all have. A column without a type holds
# floats.
_TABLES = {
    "junction": ("Junction", "pn_bar tfluid_k height_m"),
    "pipe": (
        "Pipe",
        f"{_ENDS} std_type:object length_km diameter_m k_mm loss_coefficient alpha_w_per_m2k "
        "text_k qext_w sections:uint32",
    ),
    "valve": ("Valve", f"{_ENDS} diameter_m opened:bool loss_coefficient"),
    "compressor": ("Compressor", f"{_ENDS} pressure_ratio"),
    "press_control": (
        "PressureControlComponent",
        f"{_ENDS} controlled_junction:uint32 controlled_p_bar control_active:bool loss_coefficient",
    ),
    "flow_control": (
        "FlowControlComponent",
        f"{_ENDS} controlled_mdot_kg_per_s diameter_m control_active:bool",
    ),
    "ext_grid": ("ExtGrid", "junction:uint32 p_bar t_k"),
    "sink": ("Sink", _LOAD),
    "source": ("Source", _LOAD),
}
_COMMON = "in_service:bool type:object gtnep_key:object"

_Row = dict[str, Any]


def pandapipes_text(
    network: Network, plan: Plan | None = None, failed: str | None = None
) -> tuple[str, list[str]]:
    """The file's text, and a sentence for each kind of thing that the file cannot hold.

    With a plan, what it builds is there, and supplies and stations are set as it runs them.
    The arc that has `failed` in the plan's case is out of service.
    """
    writer = _Writer(network, plan, failed)
    return json.dumps(writer.document(), allow_nan=False) + "\n", list(writer.losses())


class _Writer:
    def __init__(self, network: Network, plan: Plan | None, failed: str | None) -> None:
        self._network = network
        self._has_plan = plan is not None
        self._operation = _operation_of(network, plan, failed)
        self._failed: Arc | None = None
        if failed and failed not in _absent(network, plan):
            self._failed = network.arc_by_key[failed]
        self._junctions = {junction.id: junction for junction in network.junctions}
        self._index = dict(zip(self._junctions, _indices(network.junctions), strict=True))
        self._rows: dict[str, list[tuple[Element, _Row]]] = {name: [] for name in _TABLES}
        self._stretched: list[str] = []
        self._molar_mass = GAS_CONSTANT * _TEMPERATURE_K / network.sound_speed_m_s**2
        self._calorific_j_kg = network.calorific_j_kg or usual_calorific_j_kg(self._molar_mass)
        self._add_junctions()
        self._add_loads()
        for arc in self._operation.arcs:
            if arc is not self._failed:
                self._add_arc(arc)
        if self._failed:
            self._add_failed(self._failed)
        if plan is None:
            for arc in network.candidates:
                self._add_out_of_service(arc)

    def document(self) -> _Row:
        used = [name for name, rows in self._rows.items() if rows]
        located = [j for j in self._network.junctions if j.x is not None and j.y is not None]
        # A network is for the user to edit, so it does not pass for an answer.
        title = "gtnep" if self._has_plan else "gtnep network"
        content = {
            "name": title,
            "version": _VERSION,
            "format_version": _VERSION,
            "converged": False,
            "fluid": self._fluid(),
            "user_pf_options": _OPTIONS,
            "std_types": {},
            "component_list": [_component(name) for name in used],
            "junction_geodata": _frame(
                "x y",
                [self._index[j.id] for j in located],
                [{"x": j.x, "y": j.y} for j in located],
            ),
            "pipe_geodata": _frame("coords:object", [], []),
            **{name: self._table(name) for name in used},
        }
        return _saved("pandapipes.pandapipes_net", NET_CLASS, content)

    def losses(self) -> Iterator[str]:
        arcs = self._operation.arcs
        yield (
            "pandapipes has no limits on pressure, flow, speed or power, and no costs. Its gas has "
            f"our sound speed at {_TEMPERATURE_K:g} K: pressures and mass flows are true, but "
            "volumes at normal conditions are not."
        )
        if not self._network.calorific_j_kg:
            yield (
                f"The gas's hhv, {self._calorific_j_kg / J_PER_KWH:.4g} kWh/kg, is an estimate: "
                "that of a fuel of its molar mass without inert gas."
            )
        if self._failed:
            sentence = f"As in the case that is shown, {self._failed.key} is out of service"
            if self._failed.key in self._operation.links:
                sentence += ", and a valve bypasses it"
            yield f"{sentence}."
        if not self._has_plan:
            yield (
                "Without a plan, candidates are out of service, supplies hold their greatest "
                f"pressure, compressors run as near to a ratio of {_USUAL_RATIO:g} as they can, "
                "and regulators give their greatest pressure. "
                f"`gtnep solve --out FILE{PANDAPIPES_ENDING}` sets them as a plan does."
            )
        if any(isinstance(a, Pipe) and (a.friction_factor or a.efficiency != 1) for a in arcs):
            flow = "the plan's flow" if self._has_plan else "a very large flow"
            yield (
                "pandapipes has no constant friction factor and no pipeline efficiency. Such a "
                f"pipe gets the roughness at which Colebrook's law gives its friction at {flow}."
            )
        if self._stretched:
            yield (
                f"{len(self._stretched)} pipes, such as {self._stretched[0]}, have a friction "
                "that no roughness gives there, and are written with another length to match."
            )
        if any(link.kind == "flow" for link in self._operation.links.values()) and self._has_plan:
            yield "Some stations that share a cycle with others hold their flow (flow_control)."
        heights = {name: junction.height_m for name, junction in self._junctions.items()}
        valves = [link for link in self._operation.links.values() if link.kind == "open"]
        if any(heights[valve.inlet] != heights[valve.outlet] for valve in valves):
            yield "pandapipes counts the heights across open valves, which to us are level."

    def _gauge_bar(self, junction: str, pressure_pa: float | None = None) -> float:
        """A pressure as pandapipes counts it. By default it is the junction's own."""
        if pressure_pa is None:
            pressure_pa = self._operation.pressure_pa[junction]
        air = ATMOSPHERE_PA * thinning(self._junctions[junction].height_m)
        return (pressure_pa - air) / PA_PER_BAR

    def _add_junctions(self) -> None:
        top = max(map(self._gauge_bar, self._operation.grids), default=math.inf)
        for name, junction in self._junctions.items():
            guess = self._gauge_bar(name)
            if not self._has_plan:
                guess = min(guess, top)
            row = {"pn_bar": guess, "tfluid_k": _TEMPERATURE_K, "height_m": junction.height_m}
            self._rows["junction"].append((junction, row))

    def _add_loads(self) -> None:
        for load in self._network.loads:
            row: _Row = {"junction": self._index[load.junction]}
            injection = self._operation.injection_kg_s[load.key]
            if self._operation.grids.get(load.junction) is load:
                row |= {"p_bar": self._gauge_bar(load.junction), "t_k": _TEMPERATURE_K}
                self._rows["ext_grid"].append((load, row | {"type": "pt"}))
            elif isinstance(load, Supply):
                row |= {"mdot_kg_per_s": injection, "scaling": 1.0}
                self._rows["source"].append((load, row))
            else:
                row |= {"mdot_kg_per_s": 0.0 - injection, "scaling": 1.0}
                self._rows["sink"].append((load, row))

    def _ends(self, start: str, end: str) -> _Row:
        return {"from_junction": self._index[start], "to_junction": self._index[end]}

    def _add_arc(self, arc: Arc) -> None:
        link = self._operation.links.get(arc.key)
        if link:
            table, row = self._link(arc, link)
            self._rows[table].append((arc, self._ends(link.inlet, link.outlet) | row))
        elif isinstance(arc, Pipe) and _has_wall_friction(arc):
            self._rows["pipe"].append((arc, self._pipe(arc)))
        elif isinstance(arc, Pipe | Resistor):
            zeta = arc.loss_coefficient if isinstance(arc, Pipe) else arc.drag_factor
            row = {"diameter_m": arc.diameter_m, "opened": True, "loss_coefficient": zeta}
            self._rows["valve"].append((arc, self._ends(arc.start, arc.end) | row))

    def _add_failed(self, arc: Arc) -> None:
        self._add_out_of_service(arc)
        bypass = self._operation.links.get(arc.key)
        if bypass:
            valve = Valve(id=f"bypass of {arc.id}", start=arc.start, end=arc.end)
            table, row = self._link(valve, bypass)
            self._rows[table].append((valve, self._ends(arc.start, arc.end) | row))

    def _add_out_of_service(self, arc: Arc) -> None:
        ends = self._ends(arc.start, arc.end)
        if isinstance(arc, Compressor):
            table = "compressor"
            row = {"pressure_ratio": arc.ratio_max}
        elif isinstance(arc, Pipe) and _has_wall_friction(arc):
            table = "pipe"
            row = self._pipe(arc)
        else:
            table, row = self._link(arc, _Link("closed", arc.start, arc.end))
        self._rows[table].append((arc, ends | row | {"in_service": False}))

    def _link(self, arc: Arc, link: _Link) -> tuple[str, _Row]:
        """The table of an arc without friction, and its settings there."""
        if link.kind == "pressure":
            return "press_control", {
                "controlled_junction": self._index[link.outlet],
                "controlled_p_bar": self._gauge_bar(link.outlet, link.value),
                "control_active": True,
                "loss_coefficient": 0.0,
            }
        if link.kind == "flow":
            flow = {"controlled_mdot_kg_per_s": link.value, "control_active": True}
            return "flow_control", flow | {"diameter_m": _VALVE_M}
        is_on = link.kind != "closed"
        if isinstance(arc, Compressor):
            rise_m = self._junctions[link.outlet].height_m - self._junctions[link.inlet].height_m
            speed = self._network.sound_speeds_m_s[link.inlet]
            ratio = pressure_ratio_for(link.value or 1.0, rise_m, speed)
            return "compressor", {"pressure_ratio": ratio, "in_service": is_on}
        return "valve", {"diameter_m": _VALVE_M, "opened": is_on, "loss_coefficient": 0.0}

    def _pipe(self, pipe: Pipe) -> _Row:
        flow = abs(self._operation.flow_kg_s.get(pipe.key, 0.0))
        roughness, share = _equivalent_wall(pipe, flow, self._network.viscosity_pa_s)
        if share != 1:
            self._stretched.append(pipe.key)
        return self._ends(pipe.start, pipe.end) | {
            "std_type": None,
            "length_km": pipe.length_m * share / 1e3,
            "diameter_m": pipe.diameter_m,
            "k_mm": roughness * 1e3,
            "loss_coefficient": pipe.loss_coefficient,
            "alpha_w_per_m2k": 0.0,
            "text_k": _TEMPERATURE_K,
            "qext_w": 0.0,
            "sections": 1,
        }

    def _table(self, name: str) -> _Row:
        members = [element for element, _ in self._rows[name]]
        indices = _indices(members)
        rows = [
            {"name": _label(element, index), "in_service": True, "type": name}
            | {"gtnep_key": element.key, **row}
            for index, (element, row) in zip(indices, self._rows[name], strict=True)
        ]
        return _frame(f"name:object {_TABLES[name][1]} {_COMMON}", indices, rows)

    def _fluid(self) -> _Row:
        """A gas with Z = 1 at the network's sound speed. Where junctions have others, Z is the
        straight line that fits them best over their pressures."""
        network = self._network
        molar_mass = self._molar_mass
        slope, offset = _compressibility_line(network, self._operation.pressure_pa)
        constants = {
            "density": molar_mass / NORMAL_M3_MOL,
            "viscosity": network.viscosity_pa_s,
            "molar_mass": molar_mass * 1e3,
            "heat_capacity": GAS_CONSTANT / molar_mass / (1 - 1 / network.heat_capacity_ratio),
            "der_compressibility": slope,
            "hhv": self._calorific_j_kg / J_PER_KWH,
        }
        properties = {
            name: _of_fluid("FluidPropertyConstant", value=x) for name, x in constants.items()
        }
        properties["compressibility"] = _of_fluid("FluidPropertyLinear", slope=slope, offset=offset)
        return _of_fluid(
            "Fluid", name="gas", fluid_type="gas", is_gas=True, all_properties=properties
        )


def _has_wall_friction(pipe: Pipe) -> bool:
    return bool(pipe.length_m and (pipe.friction_factor or pipe.roughness_m))


def _equivalent_wall(pipe: Pipe, flow_kg_s: float, viscosity_pa_s: float) -> tuple[float, float]:
    """The roughness, and the share of the pipe's length, at which Colebrook's law gives the pipe's
    own drop at this flow. The share is 1 unless no roughness does that. A flow that is not
    turbulent stands for a very large one."""
    if (pipe.roughness_m and pipe.efficiency == 1) or not pipe.length_m:
        return pipe.roughness_m or SMOOTH_M, 1.0
    per_reynolds = math.pi * pipe.diameter_m * viscosity_pa_s / 4
    if flow_kg_s < _TURBULENT * per_reynolds:
        flow_kg_s = _FULLY_TURBULENT * per_reynolds

    def drop(variant: Pipe) -> float:
        law = law_of(replace(variant, loss_coefficient=0.0), 1.0, viscosity_pa_s)
        return law.drop(flow_kg_s) if law else 0.0

    wanted = drop(pipe)

    def needed_share(roughness_m: float) -> float:
        rough = replace(pipe, friction_factor=0.0, roughness_m=roughness_m, efficiency=1.0)
        return wanted / drop(rough)

    smoothest = SMOOTH_M
    roughest = max(pipe.diameter_m / 10, SMOOTH_M)
    if needed_share(smoothest) <= 1:
        return smoothest, needed_share(smoothest)
    if needed_share(roughest) >= 1:
        return roughest, needed_share(roughest)
    return brentq(lambda k: needed_share(k) - 1, smoothest, roughest, xtol=1e-15), 1.0


def _compressibility_line(network: Network, pressure_pa: dict[str, float]) -> tuple[float, float]:
    """The change of Z per bar and Z at 0 bar, fitted through each sound speed's mean pressure."""
    pressures: dict[float, list[float]] = {}
    for arc in network.arcs:
        if arc.has_friction:
            ends = pressure_pa[arc.start] / PA_PER_BAR, pressure_pa[arc.end] / PA_PER_BAR
            pressures.setdefault(network.sound_speeds_m_s[arc.start], []).extend(ends)
    if not pressures:
        return 0.0, 1.0
    levels = np.array([float(np.mean(bars)) for bars in pressures.values()])
    factors = (np.array(list(pressures)) / network.sound_speed_m_s) ** 2
    if np.ptp(levels) < 0.2 * levels.max():  # a line through points so close could be steep
        return 0.0, float(factors.mean())
    slope, offset = np.polyfit(levels, factors, 1)
    return float(slope), float(offset)


def _indices(members: Sequence[Element]) -> list[int]:
    """The ids where they are distinct whole numbers, and further numbers for the other rows."""
    kept: dict[int, int] = {}  # the row that has each number
    for row, element in enumerate(members):
        text = element.id
        if text.isdecimal() and len(text) <= _INDEX_DIGITS and str(int(text)) == text:
            kept.setdefault(int(text), row)
    own = {row: number for number, row in kept.items()}
    further = itertools.count(max(kept, default=-1) + 1)
    for row in range(len(members)):
        if row not in own:
            own[row] = next(further)
    return [own[row] for row in range(len(members))]


def _label(element: Element, index: int) -> str:
    """The id, unless the index shows it already: then the name, if there is one."""
    name: str = getattr(element, "name", "")
    if name and str(index) == element.id:
        return name
    return element.id


def _saved(module: str, kind: str, content: object) -> _Row:
    return {"_module": module, "_class": kind, "_object": content}


def _of_fluid(kind: str, **values: object) -> _Row:
    return _saved("pandapipes.properties.fluids", kind, json.dumps(values))


def _component(table: str) -> _Row:
    module = "pressure_control" if table == "press_control" else table
    return _saved(f"pandapipes.component_models.{module}_component", _TABLES[table][0], "{}")


def _frame(columns: str, index: list[int], rows: list[_Row]) -> _Row:
    parts = (column.partition(":") for column in columns.split())
    dtypes = {name: dtype or "float64" for name, _, dtype in parts}
    data = [[row[name] for name in dtypes] for row in rows]
    split = json.dumps({"columns": list(dtypes), "index": index, "data": data}, allow_nan=False)
    return _saved("pandas.core.frame", "DataFrame", split) | {"orient": "split", "dtype": dtypes}


@dataclass(frozen=True)
class _Link:
    """The setting of an arc without friction. The gas flows from `inlet` to `outlet`."""

    kind: _Kind
    inlet: str
    outlet: str
    value: float = 0.0  # the ratio, the outlet's pressure in Pa, or the flow in kg/s


@dataclass
class _Operation:
    """An operating point, and the settings of pandapipes' components that lead to it."""

    arcs: list[Arc]  # those that exist, and have not failed
    pressure_pa: dict[str, float]
    injection_kg_s: dict[str, float]  # by the key of a load
    flow_kg_s: dict[str, float] = field(default_factory=dict)  # empty if there is no plan
    links: dict[str, _Link] = field(default_factory=dict)  # by the key of an arc
    grids: dict[str, Load] = field(default_factory=dict)  # by junction, with their supply


def _operation_of(network: Network, plan: Plan | None, failed: str | None = None) -> _Operation:
    """The plan's operating point. Without a plan nothing is built, supplies hold their greatest
    pressure, compressors run at a usual ratio, and regulators at their greatest outlet.

    The `failed` arc takes no part, unless it is a compressor that the plan bypasses.
    """
    absent = _absent(network, plan)
    if plan:
        pressures = dict(plan.pressure_pa)
        flows = dict(plan.flow_kg_s)
    else:
        pressures = {j.id: j.pressure_max_pa for j in network.junctions}
        flows = {}
    least = _SAME * max(map(abs, flows.values()), default=0.0)
    if failed is not None and abs(flows[failed]) <= least:  # it is not bypassed
        absent = absent | {failed}
    arcs = [arc for arc in network.arcs if arc.key not in absent]
    operation = _Operation(arcs, pressures, _injections(network, flows), flows)
    lossless = [arc for arc in arcs if not arc.has_friction]
    if plan:
        wanted = {arc.key: _as_planned(arc, operation, least) for arc in lossless}
    else:
        wanted = {arc.key: _unplanned(arc, pressures) for arc in lossless}
    if failed in wanted:
        wanted[failed] = _Link("open", wanted[failed].inlet, wanted[failed].outlet)
    _settle(network, operation, wanted | dict(_by_flow_on_cycles(operation, wanted)))
    return operation


def _absent(network: Network, plan: Plan | None) -> set[str]:
    built = plan.built if plan else ()
    return network.absent(built)


def _injections(network: Network, flows: dict[str, float]) -> dict[str, float]:
    """The flow that each load puts in. Those at one junction take up its balance in turn."""
    injections = {load.key: _within(0.0, load) for load in network.loads}
    if not flows:
        return injections
    left = dict.fromkeys((junction.id for junction in network.junctions), 0.0)
    for arc in network.arcs:
        left[arc.start] += flows.get(arc.key, 0.0)
        left[arc.end] -= flows.get(arc.key, 0.0)
    for load in network.loads:
        left[load.junction] -= injections[load.key]
    for load in network.loads:
        before = injections[load.key]
        injections[load.key] = _within(before + left[load.junction], load)
        left[load.junction] -= injections[load.key] - before
    return injections


def _within(injection_kg_s: float, load: Load) -> float:
    low, high = load.injection_kg_s
    return min(max(injection_kg_s, low), high)


def _as_planned(arc: Arc, operation: _Operation, least_kg_s: float) -> _Link:
    flow = operation.flow_kg_s[arc.key]
    inlet, outlet = arc.start, arc.end
    if flow < -least_kg_s:
        inlet, outlet = outlet, inlet
    before, after = operation.pressure_pa[inlet], operation.pressure_pa[outlet]
    is_level = math.isclose(before, after, rel_tol=10 * _SAME)
    if isinstance(arc, Station | Valve) and abs(flow) <= least_kg_s and not is_level:
        return _Link("closed", inlet, outlet)
    if isinstance(arc, Compressor):
        ratio = 1.0 if is_level else after / before
        return _Link("ratio", inlet, outlet, ratio)
    if isinstance(arc, Regulator) and not is_level:
        return _Link("pressure", inlet, outlet, after)
    return _Link("open", inlet, outlet)


def _unplanned(arc: Arc, tops_pa: dict[str, float]) -> _Link:
    if isinstance(arc, Compressor):
        ratio = max(arc.ratio_min, min(arc.ratio_max, _USUAL_RATIO))
        return _Link("ratio", arc.start, arc.end, ratio)
    if isinstance(arc, Regulator):
        if arc.flow_min_kg_s == arc.flow_max_kg_s:
            return _Link("flow", arc.start, arc.end, arc.flow_max_kg_s)
        inlet = tops_pa[arc.start]
        outlet = min(arc.pressure_out_max_pa, tops_pa[arc.end], arc.ratio_max * inlet)
        if outlet < inlet:
            return _Link("pressure", arc.start, arc.end, outlet)
    return _Link("open", arc.start, arc.end)


def _by_flow_on_cycles(
    operation: _Operation, wanted: dict[str, _Link]
) -> Iterator[tuple[str, _Link]]:
    """If several compressors close cycles, settings under which each holds its flow.

    Where several lift gas around cycles, fixed ratios can leave pandapipes with no solution that it
    finds, or with another one.
    """
    lifting = {k: link for k, link in wanted.items() if link.kind == "ratio" and link.value != 1}
    joined = nx.utils.UnionFind()
    for arc in operation.arcs:
        if arc.key not in lifting and (arc.has_friction or wanted[arc.key].kind in _JOINING):
            joined.union(arc.start, arc.end)
    closing = []
    for key, link in lifting.items():
        if joined[link.inlet] == joined[link.outlet]:
            closing.append((key, link))
        joined.union(link.inlet, link.outlet)
    if operation.flow_kg_s and len(closing) > 1:
        for key, link in closing:
            yield key, _Link("flow", link.inlet, link.outlet, abs(operation.flow_kg_s[key]))


def _settle(network: Network, operation: _Operation, wanted: dict[str, _Link]) -> None:
    """Fill in the links and the grids, with no pressure set twice."""
    tied = nx.utils.UnionFind()

    def ties(first: str, second: str | None) -> bool:
        """Tie two pressures together, and say whether they were free of each other."""
        is_new = tied[first] != tied[second]
        tied.union(first, second)
        return bool(is_new)

    def of_kind(kind: _Kind) -> Iterator[tuple[str, _Link]]:
        return ((key, link) for key, link in wanted.items() if link.kind == kind)

    def hold_flow(key: str, link: _Link) -> None:
        flow = abs(operation.flow_kg_s.get(key, 0.0))
        kind: _Kind = "flow" if flow else "closed"
        operation.links[key] = _Link(kind, link.inlet, link.outlet, flow)

    operation.links = dict(wanted)
    for key, link in of_kind("open"):
        if not ties(link.inlet, link.outlet):  # its gas takes the other way, which loses nothing
            operation.links[key] = _Link("closed", link.inlet, link.outlet)
    for supply in _pressure_holders(network, operation, wanted):
        if ties(supply.junction, _GROUND):
            operation.grids[supply.junction] = supply
    for key, link in of_kind("ratio"):
        if not ties(link.outlet, link.inlet):
            hold_flow(key, link)
    for key, link in of_kind("pressure"):
        if not ties(link.outlet, _GROUND):
            hold_flow(key, link)


def _pressure_holders(
    network: Network, operation: _Operation, wanted: dict[str, _Link]
) -> Iterator[Load]:
    """The supplies that may vary and are in use. A part of the network that has none of those, up
    to its regulators, is held by its largest fixed supply unless a part that is held feeds it."""
    injection = operation.injection_kg_s
    varying = [load for load in network.loads if load.flow_min_kg_s < load.flow_max_kg_s]
    if operation.flow_kg_s:
        free = [load for load in varying if injection[load.key] > 0]
    else:
        free = [load for load in varying if load.injection_kg_s[1] > 0]
    apart = {key for key, link in wanted.items() if link.kind not in _JOINING}
    joints = ((arc.start, arc.end) for arc in operation.arcs if arc.key not in apart)
    parts = components(operation.pressure_pa, joints)
    part_of = {name: number for number, part in enumerate(parts) for name in part}
    feeds = nx.DiGraph()
    feeds.add_nodes_from(range(len(parts)))
    regulators = (link for link in wanted.values() if link.kind == "pressure")
    feeds.add_edges_from((part_of[link.inlet], part_of[link.outlet]) for link in regulators)
    held: set[int] = set()
    for load in (*free, *sorted(network.loads, key=lambda load: -injection[load.key])):
        part = part_of[load.junction]
        if load in free or (part not in held and load.injection_kg_s[1] > 0):
            held |= {part, *nx.descendants(feeds, part)}
            yield load
