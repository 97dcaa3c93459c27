"""The judge of every plan.

It works from the raw fields of the network as read, and on purpose repeats the physics instead of
importing it: a mistake in a model must not be able to approve itself.

A study judges thousands of plans on one network. So a `Checker` turns the network into arrays
once, and each law is then tested on all junctions or all arcs at a time.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.network.elements import (
    Arc,
    Compressor,
    Junction,
    Network,
    Pipe,
    Regulator,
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
_SURELY_LAMINAR = 10.0  # a Reynolds number at which 64 / Re exceeds Colebrook's λ on any wall

_Array = NDArray[Any]
_States = dict[str, set[tuple[str, str]]]  # by arc, each (state, direction) that it could be in


def violations(network: Network, plan: Plan) -> list[str]:
    """Every law that the plan breaks, in words. An empty list accepts it."""
    return Checker(network).violations(plan)


class Checker:
    """The judge of any number of plans on one network.

    `like` is the checker of a similar network, such as the same one under other loads. Its tables
    of junctions and of arcs are shared where the two networks have equal ones.
    """

    def __init__(self, network: Network, like: Checker | None = None) -> None:
        self.network = network
        self.junctions: _Junctions
        self.arcs: _Arcs
        if like and like.network.junctions == network.junctions:
            self.junctions = like.junctions
        else:
            self.junctions = _Junctions(network.junctions)
        if like and like.junctions.ids == self.junctions.ids and like.network.arcs == network.arcs:
            self.arcs = like.arcs
        else:
            self.arcs = _Arcs(network.arcs, self.junctions.number)
        self.loads = _Loads(network, self.junctions.number)

    def violations(self, plan: Plan, out: Collection[str] = (), isolable: bool = True) -> list[str]:
        """Every law that the plan breaks, in words. An empty list accepts it.

        The arcs whose keys are in `out` are out of service, if the plan has them. Such a compressor
        is isolated, or passes gas at equal pressures in the directions that it did, and has no
        pressure limits of its own. Any other such arc must carry nothing, and no law asks anything
        else of it. No decision needs either to be open. Unless it is `isolable`, the compressor
        closes only if its row says so, and the decisions still hold for it.
        """
        pressure = np.array([plan.pressure_pa.get(name, math.nan) for name in self.junctions.ids])
        flow = np.array([plan.flow_kg_s.get(key, math.nan) for key in self.arcs.keys])
        built = set(plan.built)
        malformed = [
            *_malformed("pressure", self.junctions.ids, pressure, plan.pressure_pa),
            *_malformed("flow", self.arcs.keys, flow, plan.flow_kg_s),
        ]
        for key in sorted(built - self.arcs.candidates):
            malformed.append(f"{key}: is built but is no candidate")
        if malformed:
            return malformed
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            judge = _Judge(self, pressure, flow, built=built, out=out, isolable=isolable)
            return [
                *judge.pressure_bounds(),
                *judge.balances(),
                *judge.arc_laws(),
                *judge.decisions(),
                *self._purchases(built),
            ]

    def _purchases(self, built: set[str]) -> Iterator[str]:
        for key, partner in self.arcs.ties:
            if (key in built) != (partner in built):
                yield f"{key}: must be built exactly when {partner} is"
        for key, rivals in self.arcs.replacements.items():
            if len(rivals & built) > 1:
                yield f"{key}: is replaced by more than one candidate"
        optional = {group.id for group in self.network.groups if group.optional}
        for name, options in self.arcs.options.items():
            chosen = built & set().union(*options.values())
            is_left_empty = not chosen and name in optional
            if chosen not in options.values() and not is_left_empty:
                yield f"group:{name}: what is built is not exactly one of its options"


def _malformed(
    what: str, names: list[str], values: _Array, given: Collection[str]
) -> Iterator[str]:
    missing = [names[n] for n in np.flatnonzero(~(np.abs(values) < 1e100))]
    for name in sorted(missing):
        yield f"{name}: the plan gives no finite {what}"
    if missing or len(given) != len(names):
        for name in sorted(set(given) - set(names)):
            yield f"{name}: has a {what} but is not in the network"


def _column(elements: Sequence[object], field: str, default: float = 0.0) -> _Array:
    """A field of all elements. One that has no such field, or leaves it None, gets the default."""
    values = np.array([getattr(element, field, default) for element in elements], float)
    return np.where(np.isnan(values), default, values)


def _limits(elements: Sequence[object], stem: str) -> tuple[_Array, _Array]:
    return _column(elements, f"{stem}_min_pa"), _column(elements, f"{stem}_max_pa", math.inf)


class _Junctions:
    """The junctions' fields as columns."""

    def __init__(self, junctions: Sequence[Junction]) -> None:
        self.ids = [junction.id for junction in junctions]
        self.number = {name: n for n, name in enumerate(self.ids)}
        self.low, self.high = _limits(junctions, "pressure")
        self.height = _column(junctions, "height_m")
        self.own_sound_speed = _column(junctions, "sound_speed_m_s")  # 0: the network's
        self.sound_speed_at_zero = _column(junctions, "sound_speed_at_zero_m_s")  # 0: its own
        self.compressibility_fall = _column(junctions, "compressibility_fall_per_pa")


class _Arcs:
    """The arcs' fields as columns. Where a kind of arc lacks a field, it has the neutral value."""

    def __init__(self, arcs: Sequence[Arc], junction: dict[str, int]) -> None:
        self.keys = [arc.key for arc in arcs]
        self.number = {key: n for n, key in enumerate(self.keys)}
        self.start = np.array([junction[arc.start] for arc in arcs], int)
        self.end = np.array([junction[arc.end] for arc in arcs], int)
        self.flow_min, self.flow_max = (_column(arcs, f"flow_{x}_kg_s") for x in ("min", "max"))
        self.can_close = np.array(
            [isinstance(a, Valve | Regulator) or getattr(a, "can_close", False) for a in arcs], bool
        )

        self.is_candidate = np.array([arc.is_candidate for arc in arcs], bool)
        self.candidates = {arc.key for arc in arcs if arc.is_candidate}
        self.ties = [(arc.key, arc.bought_with) for arc in arcs if arc.bought_with]
        self.replacements: dict[str, set[str]] = defaultdict(set)
        self.options: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        for arc in arcs:
            if arc.replaces:
                self.replacements[arc.replaces].add(arc.key)
            if isinstance(arc, Pipe) and arc.group:
                self.options[arc.group][arc.option].add(arc.key)

        self.efficiency = _column(arcs, "efficiency", 1.0)  # a pipe's E, or a compressor's η
        self.own_sound_speed = _column(arcs, "sound_speed_m_s")  # 0: that of a junction
        self.diameter = _column(arcs, "diameter_m", 1.0)
        self.area = math.pi * self.diameter**2 / 4
        self.slenderness = _column(arcs, "length_m") / (self.efficiency**2 * self.diameter)
        self.friction_factor = _column(arcs, "friction_factor")
        self.roughness = _column(arcs, "roughness_m")
        self.fittings = _column(arcs, "loss_coefficient") + _column(arcs, "drag_factor")
        has_wall = self.slenderness * (self.friction_factor + self.roughness) > 0
        self.has_friction = has_wall | (self.fittings > 0)
        self.pipe_limits = _limits(arcs, "pressure")
        self.start_limits = _limits(arcs, "start_pressure")
        self.end_limits = _limits(arcs, "end_pressure")
        self.velocity_max = _column(arcs, "velocity_max_m_s", math.inf)

        self.stations = np.flatnonzero([isinstance(arc, Station) for arc in arcs])
        stations = [arcs[n] for n in self.stations.tolist()]
        self.ratio_min, self.ratio_max = (_column(stations, f"ratio_{x}") for x in ("min", "max"))
        self.inlet_limits = _limits(stations, "pressure_in")
        self.outlet_limits = _limits(stations, "pressure_out")
        self.power_max = _column(stations, "power_max_w", math.inf)
        self.volume_max = _column(stations, "inlet_volume_max_m3_s", math.inf)
        self.forward_bypass = _column(stations, "forward_bypass") > 0
        self.reverse = np.array(
            [getattr(station, "reverse", "bypass") for station in stations], str
        )


class _Loads:
    """The loads, summed at each junction, and their sizes for the tolerances."""

    def __init__(self, network: Network, junction: dict[str, int]) -> None:
        at = np.array([junction[load.junction] for load in network.loads], int)
        least, most = (_column(network.loads, f"flow_{x}_kg_s") for x in ("min", "max"))
        supplies = np.array([isinstance(load, Supply) for load in network.loads], bool)
        # The range of what must leave each junction through its arcs
        self.low = np.bincount(at, np.where(supplies, least, -most), len(junction))
        self.high = np.bincount(at, np.where(supplies, most, -least), len(junction))
        self.owed = float(np.maximum(least[~supplies], 0.0).sum())
        sizes = np.abs(np.concatenate([least, most]))
        self.smallest = 0.0
        if sizes.any():
            self.smallest = float(sizes[sizes > 0].min())


class _Judge:
    """One plan on one network. Each test is written so that a NaN fails it."""

    def __init__(
        self,
        checker: Checker,
        pressure: _Array,
        flow: _Array,
        built: set[str],
        out: Collection[str],
        isolable: bool,
    ) -> None:
        self._network = checker.network
        self._loads = checker.loads
        self._junctions = checker.junctions
        self._arcs = arcs = checker.arcs
        self._pressure = pressure
        self._flow = flow
        own = checker.junctions.own_sound_speed
        self._sound_speed = np.where(own > 0, own, self._network.sound_speed_m_s)

        self._is_there = ~arcs.is_candidate
        self._is_there[[arcs.number[key] for key in built]] = True
        replaced = {key for key, new in arcs.replacements.items() if new & built}
        self._is_there[[arcs.number[key] for key in replaced]] = False

        failed = {key for key in out if self._is_there[arcs.number[key]]}
        stopped = {k for k in failed if isinstance(self._network.arcs[arcs.number[k]], Compressor)}
        self._out = failed - stopped
        self._need_not_open = failed if isolable else self._out
        self._is_there[[arcs.number[key] for key in self._out]] = False
        self._is_stopped = np.zeros(len(flow), bool)
        self._is_stopped[[arcs.number[key] for key in stopped]] = True
        self._can_close = arcs.can_close | (self._is_stopped & isolable)

        count = len(pressure)
        self._outflow = np.bincount(arcs.start, flow, count) - np.bincount(arcs.end, flow, count)
        self._busiest = np.zeros(count)  # the largest flow at each junction
        for ends in (arcs.start, arcs.end):
            np.maximum.at(self._busiest, ends, np.abs(flow))
        # What really enters: a generous limit on a dispatchable source must not loosen the check.
        self._total = max(self._loads.owed, np.maximum(self._outflow, 0.0).sum(), 1e-3)
        self._smallest = max(self._loads.smallest, _SMALLEST_LOAD * self._total)

        everywhere = np.arange(count)
        self._junction_slack = self._squared_slack(pressure, everywhere, everywhere)
        self._idle = self._flow_slack(np.minimum(*self._busiest[[arcs.start, arcs.end]]))
        margin = np.maximum(self._idle, self._flow_slack(flow))
        self._keeps_flow_limits = _within(flow, arcs.flow_min, arcs.flow_max, margin)
        self._least_flow = np.maximum(np.abs(flow) - margin, 0.0)  # for limits of speed and power
        self._is_slow_enough = self._keeps_speed_limits()
        self._lacks_power = np.zeros(len(flow), bool)
        self._states = self._possible_states()

    def _flow_slack(self, flow: _Array) -> _Array:
        return TOLERANCE * np.minimum(np.maximum(np.abs(flow), self._smallest), self._total)

    def _squared_slack(self, pressure_pa: _Array, first: _Array, second: _Array) -> _Array:
        """The tolerance of laws at these pressures, between these pairs of junctions."""
        low, high = self._junctions.low, self._junctions.high
        floor, ceiling = _REAL_PRESSURES_PA
        squared = np.minimum(np.maximum(pressure_pa, floor), min(ceiling, high.max())) ** 2
        width = (
            np.maximum(high[first], high[second]) ** 2 - np.minimum(low[first], low[second]) ** 2
        )
        scale: _Array = np.minimum(squared, np.maximum(_WIDTHS * width, _NARROWEST * squared))
        return TOLERANCE * scale

    def _is_between(self, at: _Array, low_pa: _Array, high_pa: _Array | float) -> _Array:
        pressure = self._pressure[at]
        return (pressure >= 0) & _within(
            pressure**2, low_pa**2, high_pa**2, self._junction_slack[at]
        )

    def _has_ratio(
        self, inlet: _Array, outlet: _Array, low: _Array | float, high: _Array | float
    ) -> _Array:
        before, after = self._pressure[inlet], self._pressure[outlet]
        slack = self._squared_slack(after, inlet, outlet)
        return _within(after**2, (low * before) ** 2, (high * before) ** 2, slack)

    def pressure_bounds(self) -> Iterator[str]:
        low, high = self._junctions.low, self._junctions.high
        for n in np.flatnonzero(~self._is_between(np.arange(len(low)), low, high)):
            yield (
                f"{self._network.junctions[n].key}: pressure {self._pressure[n]:.8g} Pa "
                f"is outside {low[n]:.8g} to {high[n]:.8g}"
            )

    def balances(self) -> Iterator[str]:
        low, high, outflow = self._loads.low, self._loads.high, self._outflow
        for n in np.flatnonzero(~_within(outflow, low, high, self._flow_slack(self._busiest))):
            yield (
                f"{self._network.junctions[n].key}: flow does not balance: "
                f"{outflow[n]:.8g} kg/s leave, and its loads allow {low[n]:.8g} to {high[n]:.8g}"
            )

    def arc_laws(self) -> Iterator[str]:
        for n in np.flatnonzero(~np.any(list(self._states.values()), axis=0)):
            arc = self._network.arcs[n]
            flow = self._flow[n]
            start, end = self._pressure[[self._arcs.start[n], self._arcs.end[n]]]
            state = f"{flow:.8g} kg/s from {start:.8g} Pa to {end:.8g} Pa"
            if arc.key in self._out:
                yield f"{arc.key}: carries {flow:.8g} kg/s but is out of service"
            elif not self._is_there[n]:
                why = "is not built" if arc.is_candidate else "is replaced"
                yield f"{arc.key}: carries {flow:.8g} kg/s but {why}"
            elif not self._keeps_flow_limits[n]:
                yield f"{arc.key}: flow {flow:.8g} kg/s is outside its limits"
            elif not self._is_slow_enough[n]:
                limit = self._arcs.velocity_max[n]
                yield f"{arc.key}: breaks its gas speed limit of {limit:.8g} m/s with {state}"
            elif self._lacks_power[n]:
                limit = getattr(arc, "power_max_w", math.inf)
                yield f"{arc.key}: breaks its power limit of {limit:.8g} W with {state}"
            else:
                yield f"{arc.key}: breaks the {arc.kind.replace('_', ' ')} law with {state}"

    def decisions(self) -> Iterator[str]:
        """Decisions are tried together, since an arc that two of them set has only one state."""
        number = self._arcs.number
        states = {
            key: {state for state, holds in self._states.items() if holds[number[key]]}
            for key in {setting.arc for setting in self._network.settings}
        }
        ways = [states]
        groups = sorted(self._network.decisions.items(), key=lambda group: len(group[1]))
        last_use = {s.arc: name for name, decisions in groups for d in decisions for s in d}
        for name, decisions in groups:
            asked = [
                [s for s in decision if s.state == "closed" or s.arc not in self._need_not_open]
                for decision in decisions
            ]
            narrowed = (_narrowed(way, decision) for way in ways for decision in asked)
            open_ended = [
                {key: left for key, left in way.items() if last_use[key] != name}
                for way in narrowed
                if way is not None
            ]
            if open_ended:
                ways = [way for n, way in enumerate(open_ended) if way not in open_ended[:n]]
            else:
                yield f"{name}: its valves and stations are set as none of its decisions has it"

    def _possible_states(self) -> dict[tuple[str, str], _Array]:
        """For each (state, direction), the arcs that could have their flow and pressures in it."""
        arcs = self._arcs
        is_idle = np.abs(self._flow) <= self._idle
        states = {("closed", "any"): is_idle & (self._can_close | ~self._is_there)}
        is_level = self._has_ratio(arcs.start, arcs.end, 1.0, 1.0)
        is_open = np.where(arcs.has_friction, self._obeys_pipe_law(), is_level)
        is_open &= self._is_slow_enough
        for ends, own in ((arcs.start, arcs.start_limits), (arcs.end, arcs.end_limits)):
            low, high = arcs.pipe_limits
            is_open &= self._is_between(ends, np.maximum(low, own[0]), np.minimum(high, own[1]))
        is_open[arcs.stations] = False
        for direction, sign in (("forward", 1), ("backward", -1)):
            flows_so = self._is_there & self._keeps_flow_limits & (sign * self._flow >= -self._idle)
            may_bypass, is_active, has_power = np.zeros((3, len(is_idle)), bool)
            if direction == "forward":
                may_bypass[arcs.stations] = arcs.forward_bypass
            else:
                may_bypass[arcs.stations] = arcs.reverse == "bypass"
            at_work = self._stations_at_work(sign, is_level)
            is_active[arcs.stations], has_power[arcs.stations] = at_work
            self._lacks_power |= flows_so & is_active & ~has_power
            states["open", direction] = flows_so & is_open
            states["bypass", direction] = flows_so & may_bypass & is_level
            states["active", direction] = flows_so & is_active & has_power
        return states

    def _stations_at_work(self, sign: int, is_level: _Array) -> tuple[_Array, _Array]:
        """Which stations keep their ratios, their pressure limits and their limit on the inlet's
        volume flow |f| / ρ in this direction of flow, and which keep their limit on the power
        P = |f| a² κ/(κ−1) (r^((κ−1)/κ) − 1) / η."""
        arcs = self._arcs
        stations = arcs.stations
        if not stations.size:
            return stations, stations
        inlet, outlet = arcs.start[stations], arcs.end[stations]
        if sign < 0:
            inlet, outlet = outlet, inlet
        is_active = (
            self._has_ratio(inlet, outlet, arcs.ratio_min, arcs.ratio_max)
            & self._is_between(inlet, *arcs.inlet_limits)
            & self._is_between(outlet, *arcs.outlet_limits)
        )
        least_inlet = self._least_pressure(inlet, self._least_flow[stations] / arcs.volume_max)
        is_active &= self._is_between(inlet, least_inlet, math.inf)
        is_active = np.where(self._is_stopped[stations], is_level[stations], is_active)
        if sign < 0:
            is_active &= arcs.reverse == "compress"
        kappa = self._network.heat_capacity_ratio
        own = arcs.own_sound_speed[stations]
        speed = np.where(own > 0, own, self._sound_speed[inlet])
        power_per_head = self._least_flow[stations] * speed**2
        power_per_head *= kappa / (kappa - 1) / arcs.efficiency[stations]
        greatest_ratio = (1 + arcs.power_max / power_per_head) ** (kappa / (kappa - 1))
        is_unlimited = (power_per_head == 0) | (greatest_ratio == math.inf)
        return is_active, is_unlimited | self._has_ratio(inlet, outlet, 0.0, greatest_ratio)

    def _least_pressure(self, at: _Array, density: _Array) -> _Array:
        """The pressure at which gas at these junctions is so dense. Its law there is
        p / ρ = a² max(1 − b p, 2/3), with the sound speed a at zero pressure and the fall b."""
        at_zero = self._junctions.sound_speed_at_zero
        fall = self._junctions.compressibility_fall
        ideal = density * np.where(at_zero > 0, at_zero, self._sound_speed)[at] ** 2
        return np.asarray(np.maximum(ideal / (1 + fall[at] * ideal), 2 / 3 * ideal))

    def _keeps_speed_limits(self) -> _Array:
        """The speed v = |f| / (A ρ) is limited at both ends, so each has a least pressure."""
        arcs = self._arcs
        is_unlimited = arcs.velocity_max == math.inf
        if is_unlimited.all():
            return np.asarray(is_unlimited)
        density = self._least_flow / (arcs.area * arcs.velocity_max)
        start, end = (
            self._is_between(at, self._least_pressure(at, density), math.inf)
            for at in (arcs.start, arcs.end)
        )
        return np.asarray((start & end) | is_unlimited)

    def _obeys_pipe_law(self) -> _Array:
        """p_i² − eˢ p_j² = (λ L / (E² D) + ζ) a² (f/A)|f/A| (eˢ − 1)/s, with s = 2 g Δh / a². A
        pipe's own sound speed counts for its friction, and its start's for s."""
        arcs = self._arcs
        height = self._junctions.height
        factor = arcs.friction_factor.copy()
        rough = np.flatnonzero((arcs.roughness > 0) & (np.abs(self._flow) > 1e-200))
        diameter = arcs.diameter[rough]
        viscosity = self._network.viscosity_pa_s
        reynolds = 4 * np.abs(self._flow[rough]) / (math.pi * diameter * viscosity)
        factor[rough] = _friction_factor(reynolds, arcs.roughness[rough] / diameter)

        start, end = self._pressure[arcs.start], self._pressure[arcs.end]
        speed = self._sound_speed[arcs.start]
        mass_flux = self._flow / arcs.area
        rise = 2 * _GRAVITY_M_S2 * (height[arcs.end] - height[arcs.start]) / speed**2
        speed = np.where(arcs.own_sound_speed > 0, arcs.own_sound_speed, speed)
        friction = (factor * arcs.slenderness + arcs.fittings) * speed**2
        friction *= mass_flux * np.abs(mass_flux) * np.where(rise, np.expm1(rise) / rise, 1.0)
        slack = self._squared_slack(np.maximum(start, end), arcs.start, arcs.end)
        return np.asarray(np.abs(start**2 - np.exp(rise) * end**2 - friction) <= slack)


def _friction_factor(reynolds: _Array, relative_roughness: _Array) -> _Array:
    """The greater of the laminar 64 / Re and Colebrook's λ.

    With x = 1/√λ, Colebrook's equation is x + 2 log10(k / (3.7 D) + 2.51 x / Re) = 0. Its left
    side rises and is concave, so Newton's method climbs steadily to the root from a small x.
    """
    rough = relative_roughness / 3.7
    smooth = 2.51 / np.maximum(reynolds, _SURELY_LAMINAR)
    x = np.full(len(reynolds), 0.5)
    for _ in range(30):
        inner = rough + smooth * x
        step = (x + 2 * np.log10(inner)) / (1 + 2 / math.log(10) * smooth / inner)
        x -= step
        if not (np.abs(step) > 1e-8).any():  # the error that is left is about its square
            break
    return np.asarray(np.maximum(64 / reynolds, x**-2))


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


def _within(value: _Array, low: _Array, high: _Array | float, margin: _Array) -> _Array:
    return (low - margin <= value) & (value <= high + margin)
