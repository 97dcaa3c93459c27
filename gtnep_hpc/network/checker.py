"""The judge of every plan.

It works from the raw fields of the network as read, and on purpose repeats the physics instead of
importing it: a mistake in a model must not be able to approve itself.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from gtnep_hpc.network.elements import (
    Arc,
    Compressor,
    Junction,
    Network,
    Pipe,
    Regulator,
    Resistor,
    Setting,
    Station,
    Supply,
    Valve,
)
from gtnep_hpc.network.plan import Plan

# Relative to the squared pressures and the flows where a law applies. The Belgian instances are
# decided in the fifth digit, so a looser value would change their answers.
TOLERANCE = 1e-6
_GRAVITY_M_S2 = 9.80665
# A pressure outside this range counts as its nearer end: no tolerance vanishes with a vacuum, or
# grows with a plan that runs at a placeholder's 9,999 bar.
_REAL_PRESSURES_PA = (1e5, 200e5)
# In a grid with a narrow range of squared pressure, the scale is this many of its widths ...
_WIDTHS = 10.0
_NARROWEST = 1e-2  # ... but at least this share of the squared pressure itself
_SMALLEST_LOAD = 1e-6  # of the total: below it a tolerance would meet the rounding of the sums


def violations(network: Network, plan: Plan) -> list[str]:
    """Every law that the plan breaks, in words. An empty list accepts it."""
    malformed = list(_malformed(network, plan))
    if malformed:
        return malformed
    judge = _Judge(network, plan)
    return [
        *judge.pressure_bounds(),
        *judge.balances(),
        *judge.arc_laws(),
        *judge.decisions(),
        *_purchases(network, plan),
    ]


def _malformed(network: Network, plan: Plan) -> Iterator[str]:
    for what, values, names in (
        ("pressure", plan.pressure_pa, {junction.id for junction in network.junctions}),
        ("flow", plan.flow_kg_s, {arc.key for arc in network.arcs}),
    ):
        for name in sorted(names):
            if not abs(values.get(name, math.nan)) < 1e100:
                yield f"{name}: the plan gives no finite {what}"
        for name in sorted(values.keys() - names):
            yield f"{name}: has a {what} but is not in the network"
    for key in sorted(set(plan.built) - {arc.key for arc in network.candidates}):
        yield f"{key}: is built but is no candidate"


class _Judge:
    def __init__(self, network: Network, plan: Plan) -> None:
        self._network, self._plan, self._built = network, plan, set(plan.built)
        self._junctions = {junction.id: junction for junction in network.junctions}
        self._highest_pa = max(junction.pressure_max_pa for junction in network.junctions)
        self._outflow: dict[str, float] = defaultdict(float)
        self._busiest: dict[str, float] = defaultdict(float)  # the largest flow at a junction
        for arc in network.arcs:
            flow = plan.flow_kg_s[arc.key]
            for end, sign in ((arc.start, 1), (arc.end, -1)):
                self._outflow[end] += sign * flow
                self._busiest[end] = max(self._busiest[end], abs(flow))
        # What really enters: a generous limit on a dispatchable source must not loosen the check.
        owed = sum(max(x.flow_min_kg_s, 0.0) for x in network.loads if not isinstance(x, Supply))
        self._total = max(owed, sum(max(net, 0.0) for net in self._outflow.values()), 1e-3)
        sizes = (abs(end) for x in network.loads for end in (x.flow_min_kg_s, x.flow_max_kg_s))
        self._smallest = max(min(filter(None, sizes), default=0.0), _SMALLEST_LOAD * self._total)

    def _flow_slack(self, flow: float) -> float:
        return TOLERANCE * min(max(abs(flow), self._smallest), self._total)

    def _squared_slack(self, pressure_pa: float, *ends: Junction) -> float:
        """For a law that holds at this pressure, between junctions with these ranges."""
        low, high = _REAL_PRESSURES_PA
        squared = min(max(pressure_pa, low), high, self._highest_pa) ** 2
        width = (
            max(j.pressure_max_pa for j in ends) ** 2 - min(j.pressure_min_pa for j in ends) ** 2
        )
        return TOLERANCE * min(squared, max(_WIDTHS * width, _NARROWEST * squared))

    def _is_between(self, name: str, low_pa: float, high_pa: float) -> bool:
        pressure = self._plan.pressure_pa[name]
        slack = self._squared_slack(pressure, self._junctions[name])
        return pressure >= 0 and _within(pressure**2, low_pa**2, high_pa**2, slack)

    def pressure_bounds(self) -> Iterator[str]:
        for junction in self._network.junctions:
            low, high = junction.pressure_min_pa, junction.pressure_max_pa
            if not self._is_between(junction.id, low, high):
                pressure = self._plan.pressure_pa[junction.id]
                yield (
                    f"{junction.key}: pressure {pressure:.8g} Pa is outside {low:.8g} to {high:.8g}"
                )

    def balances(self) -> Iterator[str]:
        low: dict[str, float] = defaultdict(float)
        high: dict[str, float] = defaultdict(float)
        for load in self._network.loads:
            supplies = isinstance(load, Supply)
            low[load.junction] += load.flow_min_kg_s if supplies else -load.flow_max_kg_s
            high[load.junction] += load.flow_max_kg_s if supplies else -load.flow_min_kg_s
        for junction in self._network.junctions:
            at, outflow = junction.id, self._outflow[junction.id]
            if not _within(outflow, low[at], high[at], self._flow_slack(self._busiest[at])):
                yield (
                    f"{junction.key}: flow does not balance: {outflow:.8g} kg/s leave, "
                    f"and its loads allow {low[at]:.8g} to {high[at]:.8g}"
                )

    def arc_laws(self) -> Iterator[str]:
        for arc in self._network.arcs:
            flow = self._plan.flow_kg_s[arc.key]
            if self._states(arc):
                continue
            if arc.is_candidate and arc.key not in self._built:
                yield f"{arc.key}: carries {flow:.8g} kg/s but is not built"
            elif not self._keeps_flow_limits(arc):
                yield f"{arc.key}: flow {flow:.8g} kg/s is outside its limits"
            else:
                start, end = (self._plan.pressure_pa[name] for name in (arc.start, arc.end))
                yield (
                    f"{arc.key}: breaks the {arc.kind.replace('_', ' ')} law with "
                    f"{flow:.8g} kg/s from {start:.8g} Pa to {end:.8g} Pa"
                )

    def decisions(self) -> Iterator[str]:
        """Decisions are tried together, since an arc that two of them set has only one state."""
        arcs = {arc.key: arc for arc in self._network.arcs}
        states = {s.arc: self._states(arcs[s.arc]) for s in self._network.settings}
        ways = [states]
        groups = sorted(self._network.decisions.items(), key=lambda group: len(group[1]))
        last_use = {s.arc: name for name, decisions in groups for d in decisions for s in d}
        for name, decisions in groups:
            narrowed = (_narrowed(way, decision) for way in ways for decision in decisions)
            open_ended = [
                {key: left for key, left in way.items() if last_use[key] != name}
                for way in narrowed
                if way is not None
            ]
            if open_ended:
                ways = [way for n, way in enumerate(open_ended) if way not in open_ended[:n]]
            else:
                yield f"{name}: its valves and stations are set as none of its decisions has it"

    def _idle_flow(self, arc: Arc) -> float:
        return self._flow_slack(min(self._busiest[arc.start], self._busiest[arc.end]))

    def _keeps_flow_limits(self, arc: Arc) -> bool:
        flow = self._plan.flow_kg_s[arc.key]
        slack = max(self._idle_flow(arc), self._flow_slack(flow))
        return _within(flow, arc.flow_min_kg_s, arc.flow_max_kg_s, slack)

    def _states(self, arc: Arc) -> set[tuple[str, str]]:
        """Each (state, direction) in which the arc could have the plan's flow and pressures."""
        flow, idle = self._plan.flow_kg_s[arc.key], self._idle_flow(arc)
        closed = {("closed", "any")} if abs(flow) <= idle else set()
        if arc.is_candidate and arc.key not in self._built:
            return closed
        can_close = isinstance(arc, Valve | Regulator) or getattr(arc, "can_close", False)
        states = closed if can_close else set()
        if self._keeps_flow_limits(arc):
            for direction, sign in (("forward", 1), ("backward", -1)):
                if sign * flow >= -idle:
                    states |= {(state, direction) for state in self._open_states(arc, sign > 0)}
        return states

    def _open_states(self, arc: Arc, forwards: bool) -> Iterator[str]:
        if not isinstance(arc, Station):
            if self._obeys_passive_law(arc):
                yield "open"
            return
        reverse = arc.reverse if isinstance(arc, Compressor) else "bypass"
        if (arc.forward_bypass if forwards else reverse == "bypass") and self._has_ratio(arc, 1, 1):
            yield "bypass"
        inlet, outlet = (arc.start, arc.end) if forwards else (arc.end, arc.start)
        if (
            (forwards or reverse == "compress")
            and self._has_ratio(arc, arc.ratio_min, arc.ratio_max, forwards)
            and self._is_between(inlet, arc.pressure_in_min_pa, arc.pressure_in_max_pa)
            and self._is_between(outlet, arc.pressure_out_min_pa, arc.pressure_out_max_pa)
        ):
            yield "active"

    def _has_ratio(self, arc: Arc, low: float, high: float, forwards: bool = True) -> bool:
        names = (arc.start, arc.end) if forwards else (arc.end, arc.start)
        inlet, outlet = (self._plan.pressure_pa[name] for name in names)
        slack = self._squared_slack(outlet, *(self._junctions[name] for name in names))
        return _within(outlet**2, (low * inlet) ** 2, (high * inlet) ** 2, slack)

    def _obeys_passive_law(self, arc: Arc) -> bool:
        """p_i² − eˢ p_j² = ζ a² (f/A)|f/A| (eˢ − 1)/s, where s = 2 g (h_j − h_i) / a²."""
        if isinstance(arc, Pipe):
            limits = arc.pressure_min_pa, arc.pressure_max_pa
            if not all(self._is_between(name, *limits) for name in (arc.start, arc.end)):
                return False
            loss = arc.friction_factor * arc.length_m / arc.diameter_m
        else:
            loss = arc.drag_factor if isinstance(arc, Resistor) else 0.0
        if not (loss and isinstance(arc, Pipe | Resistor)):
            return self._has_ratio(arc, 1, 1)
        first, second = self._junctions[arc.start], self._junctions[arc.end]
        start, end = self._plan.pressure_pa[arc.start], self._plan.pressure_pa[arc.end]
        speed = self._network.sound_speed_m_s
        rise = 2 * _GRAVITY_M_S2 * (second.height_m - first.height_m) / speed**2
        mass_flux = self._plan.flow_kg_s[arc.key] / (math.pi * arc.diameter_m**2 / 4)
        friction = loss * speed**2 * mass_flux * abs(mass_flux)
        friction *= math.expm1(rise) / rise if rise else 1.0
        slack = self._squared_slack(max(start, end), first, second)
        return abs(start**2 - math.exp(rise) * end**2 - friction) <= slack


_States = dict[str, set[tuple[str, str]]]


def _narrowed(states: _States, decision: list[Setting]) -> _States | None:
    """The arcs' states that are left under a decision; None if it cannot hold."""
    left = dict(states)
    for setting in decision:
        left[setting.arc] = {way for way in left[setting.arc] if _allows(setting, *way)}
        if not left[setting.arc]:
            return None
    return left


def _allows(setting: Setting, state: str, direction: str) -> bool:
    if "closed" in (state, setting.state):
        return state == setting.state
    fits = "open" in (state, setting.state) or state == setting.state
    return fits and setting.direction in ("any", direction)


def _purchases(network: Network, plan: Plan) -> Iterator[str]:
    built = set(plan.built)
    options: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for arc in network.arcs:
        if isinstance(arc, Pipe) and arc.group:
            options[arc.group][arc.option].add(arc.key)
        if arc.bought_with and (arc.key in built) != (arc.bought_with in built):
            yield f"{arc.key}: must be built exactly when {arc.bought_with} is"
    optional = {group.id for group in network.groups if group.optional}
    for name, sets in options.items():
        chosen = built & set().union(*sets.values())
        if chosen not in sets.values() and (chosen or name not in optional):
            yield f"group:{name}: what is built is not exactly one of its options"


def _within(value: float, low: float, high: float, margin: float) -> bool:
    return low - margin <= value <= high + margin
