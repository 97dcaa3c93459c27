"""How pandapipes' components are set so that its simulation finds a plan's operating point.

Its equations are singular if a pressure is set twice, or not at all. So the components that set a
pressure or a ratio are kept to a forest: a station that would close a cycle of them holds its flow
instead, and a supply that would becomes a fixed source.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import networkx as nx

from gtnep_hpc.network.elements import Arc, Compressor, Load, Network, Regulator, Station, Valve
from gtnep_hpc.network.graph import components
from gtnep_hpc.network.plan import Plan

USUAL_RATIO = 1.3  # of a compressor that no plan has set
_SAME = 1e-6  # of a pressure, or of the largest flow
_GROUND = None  # the node to which every set pressure is tied

Kind = Literal["open", "closed", "ratio", "pressure", "flow"]
_JOINING = ("open", "ratio")  # the kinds of link that hand a pressure on


@dataclass(frozen=True)
class ArcSetting:
    """How an arc without friction is set. The gas flows from `inlet` to `outlet`."""

    kind: Kind
    inlet: str
    outlet: str
    value: float = 0.0  # the ratio, the outlet's pressure in Pa, or the flow in kg/s


@dataclass
class Operation:
    arcs: list[Arc]  # those that exist, and have not failed
    pressure_pa: dict[str, float]
    injection_kg_s: dict[str, float]  # by the key of a load
    flow_kg_s: dict[str, float] = field(default_factory=dict)  # empty if there is no plan
    links: dict[str, ArcSetting] = field(default_factory=dict)  # by the key of an arc
    grids: dict[str, Load] = field(default_factory=dict)  # by junction, with their supply


def operation_of(network: Network, plan: Plan | None, failed: str | None = None) -> Operation:
    """The plan's operating point. Without a plan nothing is built, supplies hold their greatest
    pressure, compressors run at a usual ratio, and regulators at their greatest outlet.

    The `failed` arc takes no part, unless it is a compressor that the plan bypasses.
    """
    absent = network.absent(plan.built if plan else ())
    arcs = [arc for arc in network.arcs if arc.key not in absent]
    if plan:
        pressures, flows = dict(plan.pressure_pa), dict(plan.flow_kg_s)
    else:
        pressures, flows = {j.id: j.pressure_max_pa for j in network.junctions}, {}
    least = _SAME * max(map(abs, flows.values()), default=0.0)
    is_bypassed = failed is not None and abs(flows[failed]) > least
    arcs = [arc for arc in arcs if arc.key != failed or is_bypassed]
    operation = Operation(arcs, pressures, _injections(network, flows), flows)
    wanted = {
        arc.key: _as_planned(arc, operation, least) if plan else _unplanned(arc, pressures)
        for arc in arcs
        if not arc.has_friction
    }
    if failed in wanted:
        wanted[failed] = ArcSetting("open", wanted[failed].inlet, wanted[failed].outlet)
    _settle(network, operation, wanted | dict(_by_flow_on_cycles(operation, wanted)))
    return operation


def _injections(network: Network, flows: dict[str, float]) -> dict[str, float]:
    """What each load puts in. Those at one junction take up its balance in their order."""
    left = dict.fromkeys((junction.id for junction in network.junctions), 0.0)
    for arc in network.arcs:
        left[arc.start] += flows.get(arc.key, 0.0)
        left[arc.end] -= flows.get(arc.key, 0.0)
    injections = {load.key: _within(0.0, load) for load in network.loads}
    for load in network.loads:
        left[load.junction] -= injections[load.key]
    for load in network.loads if flows else ():
        before = injections[load.key]
        injections[load.key] = _within(before + left[load.junction], load)
        left[load.junction] -= injections[load.key] - before
    return injections


def _within(injection_kg_s: float, load: Load) -> float:
    low, high = load.injection_kg_s
    return min(max(injection_kg_s, low), high)


def _as_planned(arc: Arc, operation: Operation, least_kg_s: float) -> ArcSetting:
    flow = operation.flow_kg_s[arc.key]
    inlet, outlet = (arc.end, arc.start) if flow < -least_kg_s else (arc.start, arc.end)
    before, after = operation.pressure_pa[inlet], operation.pressure_pa[outlet]
    is_level = math.isclose(before, after, rel_tol=10 * _SAME)
    if isinstance(arc, Station | Valve) and abs(flow) <= least_kg_s and not is_level:
        return ArcSetting("closed", inlet, outlet)
    if isinstance(arc, Compressor):
        return ArcSetting("ratio", inlet, outlet, 1.0 if is_level else after / before)
    if isinstance(arc, Regulator) and not is_level:
        return ArcSetting("pressure", inlet, outlet, after)
    return ArcSetting("open", inlet, outlet)


def _unplanned(arc: Arc, tops_pa: dict[str, float]) -> ArcSetting:
    if isinstance(arc, Compressor):
        return ArcSetting(
            "ratio", arc.start, arc.end, max(arc.ratio_min, min(arc.ratio_max, USUAL_RATIO))
        )
    if isinstance(arc, Regulator):
        if arc.flow_min_kg_s == arc.flow_max_kg_s:
            return ArcSetting("flow", arc.start, arc.end, arc.flow_max_kg_s)
        inlet = tops_pa[arc.start]
        outlet = min(arc.pressure_out_max_pa, tops_pa[arc.end], arc.ratio_max * inlet)
        if outlet < inlet:
            return ArcSetting("pressure", arc.start, arc.end, outlet)
    return ArcSetting("open", arc.start, arc.end)


def _by_flow_on_cycles(
    operation: Operation, wanted: dict[str, ArcSetting]
) -> Iterator[tuple[str, ArcSetting]]:
    """Where several compressors lift gas around cycles, fixed ratios can leave pandapipes with no
    solution that it finds, or with another one. Each that closes a cycle then holds its flow."""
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
            yield key, ArcSetting("flow", link.inlet, link.outlet, abs(operation.flow_kg_s[key]))


def _settle(network: Network, operation: Operation, wanted: dict[str, ArcSetting]) -> None:
    """Fill in the links and the grids, with no pressure set twice."""
    tied = nx.utils.UnionFind()

    def ties(first: str, second: str | None) -> bool:
        is_new = tied[first] != tied[second]
        tied.union(first, second)
        return bool(is_new)

    def of_kind(kind: Kind) -> Iterator[tuple[str, ArcSetting]]:
        return ((key, link) for key, link in wanted.items() if link.kind == kind)

    links = operation.links = dict(wanted)
    for key, link in of_kind("open"):
        if not ties(link.inlet, link.outlet):  # its gas takes the other way, which loses nothing
            links[key] = ArcSetting("closed", link.inlet, link.outlet)
    for supply in _pressure_holders(network, operation, wanted):
        if ties(supply.junction, _GROUND):
            operation.grids[supply.junction] = supply
    for kind in ("ratio", "pressure"):
        for key, link in of_kind(kind):
            if not ties(link.outlet, link.inlet if kind == "ratio" else _GROUND):
                flow = abs(operation.flow_kg_s.get(key, 0.0))
                links[key] = ArcSetting("flow" if flow else "closed", link.inlet, link.outlet, flow)


def _pressure_holders(
    network: Network, operation: Operation, wanted: dict[str, ArcSetting]
) -> Iterator[Load]:
    """The supplies that may vary and are in use. A part of the network that has none of those, up
    to its regulators, is held by its largest fixed supply unless a part that is held feeds it."""
    injection = operation.injection_kg_s
    free = [
        load
        for load in network.loads
        if load.flow_min_kg_s < load.flow_max_kg_s
        and (injection[load.key] > 0 if operation.flow_kg_s else load.injection_kg_s[1] > 0)
    ]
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
