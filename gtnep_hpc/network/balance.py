"""Whether the loads of a part of a network can balance, and the mending of those that nearly do.

`Balance` answers the first question from the loads' ranges alone, within a tolerance that the
caller chooses. The simulator asks it of all islands at once, on arrays: see `simulate/case.py`.
`Balancer` makes metered loads balance, by giving a small difference to sources that can reach it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from gtnep_hpc.errors import Place
from gtnep_hpc.network.elements import Arc, Load, Network, Supply
from gtnep_hpc.network.graph import components, reached
from gtnep_hpc.network.phrases import precisely, worded

SUPPLY, DEMAND = 1, -1  # the signs of their injections

CLEAR_IMBALANCE = 1e-4  # of a part's load: far beyond what the checker would let pass
# Meters and printed digits are off by less. A larger imbalance is never absorbed.
_ROUNDING_ALLOWANCE = 1e-3
_FLOATING_POINT_NOISE = 1e-13
_NOTHING_LEFT = 1e-12  # of the firm flow, when an excess is shared out
_WORTH_A_NOTE = 1e-10
_WORTH_A_WARNING = 1e-2  # of the source's own flow

_Range = tuple[float, float]
_Way = tuple[str, str]  # the junctions from which and to which gas can flow
_Shifts = dict[Load, float]  # what each source injects more, in kg/s


def firm_flow(injection_kg_s: _Range, sign: int) -> float:
    """The least that a range of injection must give (`SUPPLY`) or take (`DEMAND`). If that is
    negative, it is the most that the range can do the other way."""
    low, high = injection_kg_s
    return min(sign * low, sign * high)


class Balance:
    """The totals of some ranges of injection, whatever lies between them.

    Together they inject between `least_kg_s` and `most_kg_s`, and balance if that can be zero.
    """

    def __init__(self, injections_kg_s: Sequence[_Range]) -> None:
        self._ranges = injections_kg_s
        self.least_kg_s = math.fsum(low for low, _ in injections_kg_s)
        self.most_kg_s = math.fsum(high for _, high in injections_kg_s)

    @classmethod
    def of(cls, loads: Iterable[Load]) -> Balance:
        return cls([load.injection_kg_s for load in loads])

    @property
    def imbalance_kg_s(self) -> float:
        """The gas that is missing or left over at best. It is negative if there is room."""
        return max(self.least_kg_s, -self.most_kg_s)

    @property
    def is_short(self) -> bool:
        """Whether the loads come nearest to a balance at their greatest injections."""
        return -self.most_kg_s > self.least_kg_s

    def holds(self, tolerance: float = _FLOATING_POINT_NOISE / 2) -> bool:
        """Whether the totals can meet, but for this share of the firm supply plus demand."""
        firm = math.fsum(max(low, -high, 0.0) for low, high in self._ranges)
        return self.imbalance_kg_s <= tolerance * firm

    def required_kg_s(self) -> float:
        """The gas that must be moved: the firm supply or the firm demand, whichever is more."""
        return max(
            math.fsum(low for low, _ in self._ranges if low > 0),
            math.fsum(-high for _, high in self._ranges if high < 0),
        )

    def totals_kg_s(self) -> tuple[float, float]:
        """The total supply and demand. If the ranges cannot balance, these are the totals that
        come nearest to each other. If they can, both are the flow that is required."""
        if self.holds():
            required = self.required_kg_s()
            return required, required
        flows = self.nearest_injections_kg_s()
        return math.fsum(max(x, 0.0) for x in flows), math.fsum(max(-x, 0.0) for x in flows)

    def nearest_injections_kg_s(self) -> list[float]:
        """Each range's end at which the loads come nearest to a balance."""
        if self.is_short:
            return [high for _, high in self._ranges]
        return [low for low, _ in self._ranges]


def excess_by_load(loads: Sequence[Load], sign: int) -> list[tuple[str, float]]:
    """By how much the firm `SUPPLY` or `DEMAND` exceeds what could balance it, if it clearly does.
    The excess is laid on the largest such loads, and is given by their keys."""
    firm = [firm_flow(load.injection_kg_s, sign) for load in loads]
    left = math.fsum(firm)
    owed = math.fsum(amount for amount in firm if amount > 0)
    if left <= CLEAR_IMBALANCE * owed:
        return []
    found = []
    for n in sorted(range(len(loads)), key=lambda n: -firm[n]):
        if left <= _NOTHING_LEFT * owed:
            break
        found.append((loads[n].key, min(firm[n], left)))
        left -= firm[n]
    return found


def imbalance_in_words(network: Network, loads: Sequence[Load], where: str = "") -> str:
    """A clause with the totals that come nearest to each other, for loads that cannot balance."""
    supply, demand = Balance.of(loads).totals_kg_s()
    given, taken = (precisely(network, "flow", total) for total in (supply, demand))
    if supply > demand:
        totals = f"supply is at least {given} and demand is at most {taken}"
    else:
        totals = f"supply is at most {given} and demand is at least {taken}"
    gap = worded(network, "flow", abs(supply - demand))
    return f"the loads cannot balance{where}: {totals}, which is {gap} apart"


class Balancer:
    """Absorbs the rounding in any loads on one network's arcs.

    `known` are the loads of the network's other scenarios.
    """

    def __init__(self, network: Network, known: Iterable[Load] = ()) -> None:
        apart = {junction.id: number for number, junction in enumerate(network.junctions)}
        existing = (arc for arc in network.arcs if not arc.is_candidate)
        self._network = network
        self._existing = _Zones(apart, _ways(network, existing))
        part = self._existing.part
        self._island = _merged(part, {(part[arc.start], part[arc.end]) for arc in network.arcs})
        self._known_kinds = {(self._island[load.junction], load.table) for load in known}

    def balanced(
        self, network: Network, place_of: Callable[[Load], Place], is_scenario: bool = False
    ) -> Network:
        """Absorb rounding. A larger shortfall behind one-way arcs stays: that network is
        infeasible. So is a scenario with an island whose totals are further apart, and it gets a
        warning. Such an island is refused if these are the input's only loads, or if it is cut off
        from every supply or from every demand."""
        islands = sorted(_grouped(network.loads, self._island).values(), key=len)
        shifts: _Shifts = {}
        notes, warnings = [], []
        for loads in islands:
            supply, demand = Balance.of(loads).totals_kg_s()
            total = max(supply, demand)
            if abs(demand - supply) > _ROUNDING_ALLOWANCE * total:
                largest = _largest(loads)
                where = ""
                if len(islands) > 1:
                    where = f" in the part around junction {largest.junction}"
                    is_one_sided = supply == 0 or demand == 0
                    if is_one_sided and self._has_one_kind(loads):
                        raise place_of(largest).error(_cut_off_error(network, loads))
                if not is_scenario:
                    raise place_of(largest).error(_imbalance_error(network, loads, where))
                imbalance = imbalance_in_words(network, loads, where)
                warnings.append(f"As they are given, {imbalance}. No plan can serve them.")
                continue
            for source, step in self._shifts(loads).items():
                shifts[source] = step
                if abs(step) > _WORTH_A_NOTE * total:
                    note = _rounding_note(network, source, step, total)
                    notes.append(note)
                    if abs(step) > _WORTH_A_WARNING * abs(source.injection_kg_s[1]):
                        warnings.append(f"{note} That is much for so small a source: check it.")
        return replace(
            network,
            loads=_shifted(network.loads, shifts),
            assumptions=(*network.assumptions, *notes),
            warnings=(*network.warnings, *warnings),
        )

    def _shifts(self, loads: Sequence[Load]) -> _Shifts:
        """The shifts that balance one island: if possible, so that its gas can be routed."""
        # Rounding must not be the reason to build something, so existing arcs are tried first.
        shifts = self._existing.shifts(loads)
        if shifts is None and self._with_candidates:
            shifts = self._with_candidates.shifts(loads)
        if shifts is None:
            return _largest_source_shift(loads)
        return shifts

    @cached_property
    def _with_candidates(self) -> _Zones | None:
        network = self._network
        if not network.candidates:
            return None
        return _Zones(self._existing.zone, _ways(network, network.arcs))

    def _has_one_kind(self, loads: Sequence[Load]) -> bool:
        """Whether the island of these loads has only supplies or only demands, in any scenario."""
        island = self._island[loads[0].junction]
        kinds = {load.table for load in loads}
        kinds |= {kind for number, kind in self._known_kinds if number == island}
        return len(kinds) == 1


class _Zones:
    """The parts of a network within which and between which a set of arcs can carry gas.

    A zone is a set of junctions that two-way arcs join. A link is a one-way connection between
    zones, and a part is a set of zones that links join.
    """

    def __init__(self, within: dict[str, int], ways: Iterable[_Way]) -> None:
        """`within` numbers the junctions by sets that are known to lie in one zone."""
        pairs = {(within[start], within[end]) for start, end in ways}
        self.zone = _merged(within, ((a, b) for a, b in pairs if a < b and (b, a) in pairs))
        zone_of = {within[name]: zone for name, zone in self.zone.items()}
        links = {(zone_of[a], zone_of[b]) for a, b in pairs if zone_of[a] != zone_of[b]}
        self.part = _merged(self.zone, links)
        part_of = {self.zone[name]: part for name, part in self.part.items()}
        self._links: dict[int, set[tuple[int, int]]] = {}  # by part
        self._downstream: dict[int, list[int]] = {}  # by zone
        for start, end in links:
            self._links.setdefault(part_of[start], set()).add((start, end))
            self._downstream.setdefault(start, []).append(end)
        self._reach: dict[int, set[int]] = {}

    def shifts(self, loads: Sequence[Load]) -> _Shifts | None:
        """How much more each source must inject so that every load can be served. It is None if
        that would be more than rounding."""
        found: _Shifts = {}
        for part, members in _grouped(loads, self.part).items():
            total = max(Balance.of(members).totals_kg_s())
            noise = _FLOATING_POINT_NOISE * total
            shifts = _largest_source_shift(members)
            if part in self._links and not self._is_routed(part, _shifted(members, shifts), noise):
                routed = self._least_shifts(part, members)
                if routed is None:
                    return None
                shifts = routed
            if _size(shifts) > _ROUNDING_ALLOWANCE * total:
                return None
            found |= shifts
        return found

    def _is_routed(self, part: int, loads: Sequence[Load], noise: float) -> bool:
        """Whether a part's loads can be served as they are."""
        if self._is_plainly_routed(loads, noise):
            return True
        shifts = self._least_shifts(part, loads)
        return shifts is not None and _size(shifts) <= noise

    def _is_plainly_routed(self, loads: Sequence[Load], noise: float) -> bool:
        """Whether a greedy routing shows that the loads can be served. False proves nothing.

        By Hoffman's circulation theorem a flow exists if all that must be injected can be taken,
        and all that must be withdrawn can be brought. The two are tried one after the other.
        """
        totals = {zone: Balance.of(members) for zone, members in _grouped(loads, self.zone).items()}
        for zone, total in totals.items():
            if total.most_kg_s > 0 and zone not in self._reach:
                self._reach[zone] = reached(self._downstream, [zone]) - {zone}
        left = self._left_by_routing({zone: total.least_kg_s for zone, total in totals.items()})
        if sum(max(injection, 0.0) for injection in left) > noise:
            return False
        left = self._left_by_routing({zone: total.most_kg_s for zone, total in totals.items()})
        return sum(max(-injection, 0.0) for injection in left) <= noise

    def _left_by_routing(self, injections: dict[int, float]) -> Iterable[float]:
        """The zones' injections after the sources, those of the least reach first, have each
        served the zones that they reach."""
        left = dict(injections)
        sources = [zone for zone in left if left[zone] > 0]
        for source in sorted(sources, key=lambda zone: len(self._reach[zone])):
            for sink in sorted(self._reach[source] & left.keys()):
                flow = min(left[source], -left[sink])
                if 0 < flow < math.inf:
                    left[source] -= flow
                    left[sink] += flow
        return left.values()

    def _least_shifts(self, part: int, loads: Sequence[Load]) -> _Shifts | None:
        """The smallest shifts that let a part's loads be served, or None if none do.

        They come from a minimum-cost flow, which is solved in whole numbers so that it is exact.
        Only shifts cost anything there, and those of larger sources slightly less.
        """
        import networkx as nx  # it is slow to load, and few networks need it

        plenty = 2 * sum(abs(x) for load in loads for x in load.injection_kg_s if math.isfinite(x))
        unit = Fraction(2) ** (math.frexp(plenty)[1] - 100)

        def whole(flow: float) -> int:
            return round(Fraction(min(max(flow, -plenty), plenty)) / unit)

        graph = nx.MultiDiGraph(sorted(self._links[part]))
        graph.add_node("outside", demand=0)
        by_zone = _grouped(loads, self.zone)
        for zone, members in by_zone.items():
            low = sum(whole(load.injection_kg_s[0]) for load in members)
            high = sum(whole(load.injection_kg_s[1]) for load in members)
            graph.nodes[zone]["demand"] = -low
            graph.nodes["outside"]["demand"] += low
            graph.add_edge("outside", zone, capacity=high - low)
        largest = (max(members, key=_by_size) for members in by_zone.values())
        sources = sorted((load for load in largest if load.injection_kg_s[1] > 0), key=_by_size)
        for rank, source in enumerate(sources):
            zone = self.zone[source.junction]
            price = 3 * len(sources) - rank
            most = whole(source.injection_kg_s[1])
            graph.add_edge("outside", zone, "shift", weight=price)
            graph.add_edge(zone, "outside", "shift", weight=price, capacity=most)
        try:
            _, flows = nx.network_simplex(graph)
        except nx.NetworkXUnfeasible:
            return None
        shifts = {}
        for source in sources:
            zone = self.zone[source.junction]
            step = flows["outside"][zone]["shift"] - flows[zone]["outside"]["shift"]
            if step:
                shifts[source] = float(step * unit)
        return shifts


def _ways(network: Network, arcs: Iterable[Arc]) -> Iterator[_Way]:
    """Each (from, to) along which one of the arcs can carry gas."""
    certain = (decisions[0] for decisions in network.decisions.values() if len(decisions) == 1)
    fixed = {setting.arc: setting for decision in certain for setting in decision}
    for arc in arcs:
        direction = "any"
        if setting := fixed.get(arc.key):
            if setting.state == "closed":
                continue
            direction = setting.direction
        if arc.flow_max_kg_s > 0 and direction != "backward":
            yield arc.start, arc.end
        if arc.least_flow_kg_s < 0 and direction != "forward":
            yield arc.end, arc.start


def _merged(number_of: dict[str, int], links: Iterable[tuple[int, int]]) -> dict[str, int]:
    """New numbers for the junctions, where linked numbers become one."""
    first: dict[int, int] = {}
    for group in components(set(number_of.values()), links):
        first |= dict.fromkeys(group, min(group))
    return {name: first[number] for name, number in number_of.items()}


def _grouped(loads: Iterable[Load], number_of: dict[str, int]) -> dict[int, list[Load]]:
    """The loads by the number that their junction has."""
    groups: dict[int, list[Load]] = {}
    for load in loads:
        groups.setdefault(number_of[load.junction], []).append(load)
    return groups


def _by_size(load: Load) -> tuple[float, str]:
    return load.injection_kg_s[1], load.key


def _largest(loads: Sequence[Load]) -> Load:
    return max(loads, key=lambda load: min(map(abs, load.injection_kg_s)))


def _size(shifts: _Shifts) -> float:
    """The sum of the upward shifts or of the downward ones, whichever is larger."""
    steps = shifts.values()
    return max(sum(step for step in steps if step > 0), -sum(step for step in steps if step < 0))


def _largest_source_shift(loads: Sequence[Load]) -> _Shifts:
    """Give the whole difference between supply and demand to the largest source."""
    balance = Balance.of(loads)
    supply, demand = balance.totals_kg_s()
    if supply == demand:
        return {}
    injections = balance.nearest_injections_kg_s()
    largest = max(range(len(loads)), key=lambda n: (injections[n], loads[n].key))
    return {loads[largest]: demand - supply}


def _shifted(loads: Sequence[Load], shifts: _Shifts) -> tuple[Load, ...]:
    """The loads with the shifts applied to both of their limits."""
    steps = {load.key: step for load, step in shifts.items()}
    shifted = []
    for load in loads:
        step = steps.get(load.key)
        if step:
            more = step if isinstance(load, Supply) else -step
            least, most = load.flow_min_kg_s + more, load.flow_max_kg_s + more
            load = replace(load, flow_min_kg_s=least, flow_max_kg_s=most)
        shifted.append(load)
    return tuple(shifted)


def _rounding_note(network: Network, source: Load, step: float, total: float) -> str:
    more_or_less = "more" if step > 0 else "less"
    return (
        f"Supply and demand differ by {abs(step) / total:.2g} of the total (rounding); "
        f"{source.key} absorbs it, and supplies {worded(network, 'flow', abs(step))} "
        f"{more_or_less}."
    )


def _cut_off_error(network: Network, loads: Sequence[Load]) -> str:
    supply, demand = Balance.of(loads).totals_kg_s()
    largest = _largest(loads)
    missing = "supply" if demand else "demand"
    return (
        f"no arc or candidate connects {largest.key} at junction {largest.junction} to a "
        f"{missing}: in its part of the network {_totals_in_words(network, supply, demand)}"
    )


def _imbalance_error(network: Network, loads: Sequence[Load], where: str) -> str:
    supply, demand = Balance.of(loads).totals_kg_s()
    wider_limit = "higher maximum" if demand > supply else "lower minimum"
    return (
        f"the loads do not balance{where}: {_totals_in_words(network, supply, demand)}, further "
        f"apart than rounding ({_ROUNDING_ALLOWANCE:g} of the total) explains. Correct a load, or "
        f"let a supply make up the difference: give it a range of flow, with a {wider_limit}"
    )


def _totals_in_words(network: Network, supply: float, demand: float) -> str:
    given, taken = (precisely(network, "flow", total) for total in (supply, demand))
    return f"supply is {given} and demand is {taken}"
