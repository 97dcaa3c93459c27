"""A MILP whose solutions include every plan in the domain.

On a segment of flow, an option's law lies in a polygon of tangents and a secant. A bundle's flow
and drop are a convex combination of the corners of one polygon: the one of its option and its
segment. Corners are columns, so the LP has only a few rows for each bundle however fine they are.
A switch is the convex hull of its modes.

Directions and segments of flow are chosen by binaries "q ≥ θ" on a loop flow, which all its edges
share: that is the paper's degree-two and parallel cuts, also across junctions with loads.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from gtnep_hpc.physics.flow_limits import SpeedLimit
from gtnep_hpc.physics.pipe import PipeLaw
from gtnep_hpc.physics.ranges import ANY_PRESSURE, Range, overlap, within
from gtnep_hpc.physics.scales import flow_unit, pressure_unit
from gtnep_hpc.physics.station import Mode
from gtnep_hpc.reduce.domain import Domain, Point
from gtnep_hpc.reduce.edges import Bundle, Switch, Tree
from gtnep_hpc.reduce.fbbt import option_flows, safe_drop
from gtnep_hpc.reduce.loop_flows import BRIDGE
from gtnep_hpc.reduce.problem import Problem
from gtnep_hpc.reduce.trees import allowed_at
from gtnep_hpc.solvers.program import Program, Terms, Vector

_FIRST_LIMIT_TANGENTS = (1.0, 0.75, 0.5)  # times the greatest flow
# The tangent of f|f| that passes through its value at −1 touches at √2 − 1.
_BRIDGED = 0.4
_NARROWEST = 1e-2  # of a polygon, in units of flow
_NARROWEST_RANGE = 1e-5  # of a loop flow, in its unit: ten times a MILP solver's tolerance

_Directed = list[tuple[int, int]]  # edges, each with +1 for forwards or -1 for backwards
_Modes = list[tuple[int, Mode]]  # each with its binary


@dataclass(frozen=True)
class Spacing:
    """The first tangents are spaced for this `error`, in units of pressure. They cut a segment into
    at most so many spans on a `coarse` bundle, and on a `refined` one. More spans make a relaxation
    far slower and hardly tighter, but a single one leaves it too loose."""

    error: float = 0.15
    coarse: int = 2
    refined: int = 4


class Corner(NamedTuple):
    """A corner of an option's polygon, and the column of its weight."""

    column: int
    edge: int
    option: int
    flow: float
    drop: float


class _Piece(NamedTuple):
    """One option on one segment, with its corners' columns and flows."""

    flows: Range
    limit: SpeedLimit
    corners: Terms


@dataclass
class Partition:
    """The refinement of the relaxation. Any refinement is valid, and more of it is tighter.

    By edge, it has the `breakpoints` that cut its range of flow into segments, the flows at which
    its law has further `tangents`, and those at which its limit has. `no_goods` are combinations of
    choices that no plan has.
    """

    breakpoints: dict[int, set[float]] = field(default_factory=dict)
    tangents: dict[int, set[float]] = field(default_factory=dict)
    limit_tangents: dict[int, set[float]] = field(default_factory=dict)
    no_goods: list[dict[int, int]] = field(default_factory=list)

    def is_refined(self, edge: int) -> bool:
        return edge in self.tangents or edge in self.breakpoints

    def segments(self, edge: int, flows: Range, noise: float) -> list[Range]:
        """The pieces of an edge's range of flow. None of them has flows of both signs."""
        low, high = flows
        points = {0.0, *self.breakpoints.get(edge, ())}
        inner = sorted(flow for flow in points if low + noise < flow < high - noise)
        return list(pairwise([low, *inner, high]))


class _Skeleton:
    """The columns, balances and limits of a MILP of some edges, with the loop flows of their
    blocks. `Relaxation` adds the laws of the bundles and switches, and then calls `finish`.

    `choice` has the binary of each choice by edge. `followed` has, for a loop flow and the value at
    which some edges reverse, the one switch whose mode that direction binary follows. The `plain`
    bundles get no binaries, so no rule and no limit may depend on their choice.
    """

    def __init__(
        self, problem: Problem, domain: Domain, edges: Iterable[int], plain: Container[int] = ()
    ) -> None:
        self.problem = problem
        self.domain = domain
        self.edges = tuple(edges)
        self.program = program = Program()
        self.one = program.column(1.0, 1.0)
        reduced, loops = problem.reduced, problem.loops
        self.noise = reduced.flow_noise
        inside = set(self.edges)
        self.blocks = [block for block in loops.blocks if not inside.isdisjoint(block)]
        nodes = sorted({node for edge in self.edges for node in loops.ends[edge]})
        numbers = {loops.links[edge].loop for block in self.blocks for edge in block} - {BRIDGE}
        pressures = domain.squared_pressure
        self.squared_pressure = {
            n: self._quantity(pressures[n], pressure_unit(pressures[n])) for n in nodes
        }
        self.loop_flow = {
            c: self._flow_column(domain.loop_flow[c], problem.loop_unit(domain, c))
            for c in sorted(numbers)
        }
        self.choice: dict[int, dict[int, int]] = {}
        self._thresholds: dict[int, dict[float, int]] = {c: {} for c in self.loop_flow}
        self.followed: dict[tuple[int, float], int] = {}
        for number in self.edges:
            edge = reduced.edges[number]
            if number not in plain:
                self._choose_one(number, edge)
            if isinstance(edge, Bundle):
                self._bundle_limits(number, edge)
            elif isinstance(edge, Tree):
                self._pressure_limits(
                    number, edge.start, {k: edge.steps[k].start for k in self.choice[number]}
                )
        for rule in problem.rules:
            if inside.issuperset(rule.edges):
                rule.add_to(program, domain.choices, self.choice)
        for relation in loops.relations:
            first_loop, _ = relation[0]
            if first_loop in self.loop_flow:
                program.row(((self.loop_flow[c], value) for c, value in relation), 0.0, 0.0)

    def finish(self) -> None:
        """Tie each loop flow to the binaries that `above` has made for it."""
        for loop in self.loop_flow:
            self._thresholds_bracket(loop)

    def write(self, values: Vector, point: Point) -> None:
        """Put a solution's values in their places in `point`."""
        for edge, columns in self.choice.items():
            point.choices[edge] = max(columns, key=lambda k: values[columns[k]])
        point.loop_flow[list(self.loop_flow)] = values[list(self.loop_flow.values())]
        pressures = values[list(self.squared_pressure.values())]
        point.squared_pressure[list(self.squared_pressure)] = pressures

    def flow(self, edge: int) -> Terms:
        link = self.problem.loops.links[edge]
        terms = [(self.one, link.flow(0.0))]
        if link.loop != BRIDGE:
            terms.append((self.loop_flow[link.loop], float(link.sign)))
        return terms

    def flow_unit(self, edge: int) -> float:
        flows = self.domain.flow(self.problem.loops.links[edge])
        return flow_unit(flows, self.problem.reduced.load_kg_s)

    def drop(self, bundle: Bundle) -> Terms:
        return [
            (self.squared_pressure[bundle.start], 1.0),
            (self.squared_pressure[bundle.end], -1.0),
        ]

    def above(self, edge: int, flow: float) -> Terms:
        """Terms that are 1 if the edge carries more than `flow`, 0 if less, and either at exactly
        that flow."""
        link = self.problem.loops.links[edge]
        low, high = self.domain.flow(link)
        if flow <= low + self.noise:
            return [(self.one, 1.0)]
        if flow >= high - self.noise:
            return []
        beyond = [(self._threshold(link.loop, link.position(flow)), 1.0)]
        if link.sign > 0:
            return beyond
        return [(self.one, 1.0), *_negated(beyond)]

    def forbid(self, combination: Mapping[int, int]) -> None:
        """Add a no-good cut: at least one of these edges takes another choice."""
        if all(choice in self.choice.get(edge, ()) for edge, choice in combination.items()):
            taken = [(self.choice[edge][choice], 1.0) for edge, choice in combination.items()]
            self.program.row(taken, upper=len(taken) - 1.0)

    def _quantity(self, limits: Range, unit: float) -> int:
        return self.program.column(*limits, unit=unit, origin=limits[0])

    def _flow_column(self, flows: Range, unit: float) -> int:
        """A range that is nearly a point is widened. HiGHS would fix the column at one end, and
        then rule out the options that carry only the flow in its middle."""
        low, high = flows
        least = _NARROWEST_RANGE * unit
        if 0 < high - low < least:
            flows = low - least, high + least
        return self._quantity(flows, unit)

    def _threshold(self, loop: int, position: float) -> int:
        """The binary "q ≥ position". Positions that differ by rounding alone share one."""
        binaries = self._thresholds[loop]
        for known, binary in binaries.items():
            if known == position or abs(known - position) < self.noise / 2:
                return binary
        binaries[position] = self.program.binary()
        return binaries[position]

    def _choose_one(self, number: int, edge: Bundle | Switch | Tree) -> None:
        """Add the columns of an edge's choices, of which exactly one is 1."""
        program = self.program
        left = self.domain.choices[number]
        costs = edge.costs
        if len(left) == 1:
            taken = {left[0]: program.column(1.0, 1.0, costs[left[0]])}
        elif isinstance(edge, Tree):
            # Binaries "this step or a dearer one" halve the steps at each branching.
            taken = {k: program.column(0.0, 1.0) for k in left}
            reached = [program.column(1.0, 1.0, costs[left[0]])]
            reached += [program.binary(costs[b] - costs[a]) for a, b in pairwise(left)]
            for position, k in enumerate(left):
                terms = [(taken[k], 1.0), (reached[position], -1.0)]
                if position + 1 < len(reached):
                    terms.append((reached[position + 1], 1.0))
                program.row(terms, 0.0, 0.0)
        else:
            taken = {k: program.binary(costs[k]) for k in left}
            program.row(((column, 1.0) for column in taken.values()), 1.0, 1.0)
        self.choice[number] = taken

    def _pressure_limits(self, number: int, node: int, limits: Mapping[int, Range]) -> None:
        """π lies in the range that the edge's choice allows."""
        low, high = own = self.domain.squared_pressure[node]
        allowed = {z: within(own, limits[k]) for k, z in self.choice[number].items()}
        pressure = self.squared_pressure[node], 1.0
        raised = [(z, low - min(least, high)) for z, (least, _) in allowed.items() if least > low]
        if raised:
            self.program.row([pressure, *raised], lower=low)
        lowered = [(z, high - max(most, low)) for z, (_, most) in allowed.items() if most < high]
        if lowered:
            self.program.row([pressure, *lowered], upper=high)

    def _bundle_limits(self, number: int, bundle: Bundle) -> None:
        low, high = self.domain.flow(self.problem.loops.links[number])
        slowest = min(max(low - self.noise, 0.0), high + self.noise)
        if number in self.choice:
            allowed = {k: allowed_at(bundle.options[k], slowest) for k in self.choice[number]}
            self._pressure_limits(number, bundle.start, {k: a.start for k, a in allowed.items()})
            self._pressure_limits(number, bundle.end, {k: a.end for k, a in allowed.items()})
        start, end = self.squared_pressure[bundle.start], self.squared_pressure[bundle.end]
        for along, limits in bundle.taps:
            self.program.row([(start, 1 - along), (end, along)], *limits)

    def _thresholds_bracket(self, loop: int) -> None:
        """The binaries "q ≥ θ" fall as θ rises, and q lies between the last 1 and the first 0."""
        binary = self._thresholds[loop]
        if not binary:
            return
        low, high = self.domain.loop_flow[loop]
        levels = sorted(binary)
        for lower, higher in pairwise(levels):
            self.program.row([(binary[lower], 1.0), (binary[higher], -1.0)], lower=0.0)
        q = self.loop_flow[loop], 1.0
        floor = [(binary[b], a - b) for a, b in pairwise([low, *levels])]
        self.program.row([q, *floor], lower=low)
        ceiling = [(binary[a], a - b) for a, b in pairwise([*levels, high])]
        self.program.row([q, *ceiling], upper=levels[0])


class Relaxation(_Skeleton):
    """The relaxation of some edges within a domain.

    A bundle that the `partition` has not refined is coarse: each of its options has one polygon for
    both directions, with few tangents. Most bundles have pressure to spare, and stay so.
    Without a `partition` it is only an LP, which many objectives will be minimised over. That is
    twice as fast, and hardly weaker, without the binaries for directions and for plain options.
    """

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        partition: Partition | None,
        edges: Iterable[int],
        spacing: Spacing,
        cuts: bool,
    ) -> None:
        edges = tuple(edges)
        self._is_linear = partition is None
        plain: set[int] = set()
        if self._is_linear:
            plain = {edge for edge in edges if _is_plain(problem, domain, edge)}
        super().__init__(problem, domain, edges, plain)
        self._partition = partition or Partition()
        self._spacing = spacing
        self.laws: dict[int, int] = {}  # by bundle whose flow is open, the row of its drop
        self.flows: dict[int, int] = {}  # by such a bundle, the row of its flow
        self.corners: list[Corner] = []
        self.shares: dict[int, dict[int, Terms]] = {}  # by such a bundle and option, its weights
        switches, bundles = problem.reduced.switches, problem.reduced.bundles
        for number in edges:
            if number in switches:
                _add_switch(self, number, switches[number], self._partition)
        for number in edges:
            if number in bundles:
                self._add_bundle(number, bundles[number])
        for combination in self._partition.no_goods:
            self.forbid(combination)
        if cuts and not self._is_linear:
            _add_direction_cuts(self)
        self.finish()

    def write(self, values: Vector, point: Point) -> None:
        """A bundle without binaries takes the option that has the greatest share."""
        super().write(values, point)
        for edge in self.shares.keys() - self.choice.keys():
            shares = self.shares_in(values, edge)
            point.choices[edge] = max(shares, key=shares.__getitem__)

    def shares_in(self, values: Vector, edge: int) -> dict[int, float]:
        """The share that a solution gives each option of a bundle whose flow is open."""
        return {k: sum(values[z] for z, _ in terms) for k, terms in self.shares[edge].items()}

    def _add_bundle(self, number: int, bundle: Bundle) -> None:
        """The drop follows the chosen option's law. Where nothing is built, there is no flow and
        the ends' pressures are not tied."""
        low, high = self.domain.flow(self.problem.loops.links[number])
        chosen = self.choice.get(number)
        if chosen and high - low < self.noise:
            laws = {}
            for k, z in chosen.items():
                law = bundle.options[k].law
                if law:
                    laws[z] = law
            if len(laws) == len(chosen):
                self._add_fixed_drops(number, bundle, laws, (low, high))
                return
        self._add_polygons(number, bundle, (low, high))

    def _add_fixed_drops(
        self, number: int, bundle: Bundle, laws: dict[int, PipeLaw], flows: Range
    ) -> None:
        """At a flow that is fixed but for rounding, each option's binary stands for one drop."""
        low, high = flows
        drop = _negated(self.drop(bundle)) + [(z, law.drop(low)) for z, law in laws.items()]
        play = max(law.drop(high) - law.drop(low) for law in laws.values())
        self.program.row(drop, -play, 0.0, self.problem.drop_unit(self.domain, number))

    def _add_polygons(self, number: int, bundle: Bundle, whole: Range) -> None:
        """Give each corner of each option's polygon on each segment a weight. The weights give the
        flow and the drop, and they add up to the binaries of their option and their segment."""
        program, domain = self.program, self.domain
        chosen = self.choice.get(number, {})
        drop_unit = self.problem.drop_unit(domain, number)
        unit = self.flow_unit(number)
        drops = safe_drop(domain, bundle)
        flow = _negated(self.flow(number))
        drop = _negated(self.drop(bundle))
        weights: dict[int, Terms] = {k: [] for k in domain.choices[number]}
        limited: list[_Piece] = []
        segments = self._partition.segments(number, whole, self.noise)
        has_limit = any(bundle.options[k].limit for k in weights)
        if not (has_limit or self._partition.is_refined(number)):
            segments = [whole]
        for position, segment in enumerate(segments):
            in_segment: Terms = []
            for k in weights:
                option = bundle.options[k]
                own = domain.flow_with(number, k, segment, self.noise)
                flows = option_flows(option, own, drops, self.noise)
                if flows is None:
                    continue
                if option.law:
                    corners = self._corners(number, option.law, _visible(flows, unit), drop_unit)
                else:
                    corners = [(0.0, end) for end in drops]
                cost = 0.0 if chosen else option.cost  # a plain bundle has no binary to bear it
                first = len(flow)
                for corner_flow, corner_drop in corners:
                    weight = program.column(0.0, 1.0, cost)
                    flow.append((weight, corner_flow))
                    drop.append((weight, corner_drop))
                    self.corners.append(Corner(weight, number, k, corner_flow, corner_drop))
                    weights[k].append((weight, 1.0))
                    in_segment.append((weight, -1.0))
                if option.limit:
                    limited.append(_Piece(flows, option.limit, flow[first:]))
            # The first segment takes what the others leave.
            if position > 0 and not self._is_linear:
                active = self.above(number, segment[0]) + _negated(self.above(number, segment[1]))
                program.row(in_segment + active, 0.0, 0.0)
        self.flows[number] = program.row(flow, 0.0, 0.0, unit)
        self.laws[number] = program.row(drop, 0.0, 0.0, drop_unit)
        self.shares[number] = weights
        for k, column in chosen.items():
            program.row([*weights[k], (column, -1.0)], 0.0, 0.0)
        if not chosen:
            program.row((term for terms in weights.values() for term in terms), 1.0, 1.0)
        if limited:
            self._speed_limit(number, bundle, limited, 1.0)
            self._speed_limit(number, bundle, limited, -1.0)

    def _corners(
        self, number: int, law: PipeLaw, flows: Range, drop_unit: float
    ) -> list[tuple[float, float]]:
        """The corners of a polygon that holds the law on a range of flow.

        Where the range has flows of both signs, that is the convex hull of a polygon on each side.
        The hull bridges the slow flows, so no tangent is spent on those.
        """
        low, high = flows
        if not low < -self.noise < self.noise < high:
            return law.polygon(flows, self._touching(number, law, flows, drop_unit))
        corners = []
        for end, other in ((low, high), (high, low)):
            first = -_BRIDGED * other
            touching = []
            if abs(first) < abs(end):
                touching = [first, *self._touching(number, law, (first, end), drop_unit)]
            corners += law.polygon((min(end, 0.0), max(end, 0.0)), touching)
        return _convex_hull(corners)

    def _touching(self, number: int, law: PipeLaw, flows: Range, drop_unit: float) -> list[float]:
        """The flows between two others at which the law gets tangents."""
        first, last = flows
        loops = self.problem.loops
        error = self._spacing.error * drop_unit
        loop = loops.links[number].loop
        if loop != BRIDGE:  # the errors of bundles in a row add up
            error /= len(loops.members[loop])
        most = self._spacing.coarse
        if self._partition.is_refined(number):
            most = self._spacing.refined
        spacing = 2 * math.sqrt(error / law.least_resistance)
        count = min(max(math.ceil(abs(last - first) / spacing), 1), most)
        even = [first + (last - first) * step / count for step in range(1, count)]
        return [*even, *self._partition.tangents.get(number, ())]

    def _speed_limit(self, number: int, bundle: Bundle, pieces: list[_Piece], sign: float) -> None:
        """The π where gas enters in one direction lies above a tangent of the chosen piece's limit.
        A tangent is linear in the flow, so its values at the corners give it exactly."""
        pieces = [piece for piece in pieces if sign * sum(piece.flows) > 0]
        start, end = (self.domain.squared_pressure[node] for node in (bundle.start, bundle.end))
        node = bundle.start if sign > 0 else bundle.end
        lowest, _ = self.domain.squared_pressure[node]
        # For each row, the flow at which each piece's tangent touches
        fastest = [max(piece.flows, key=abs) for piece in pieces]
        rows = [[share * flow for flow in fastest] for share in _FIRST_LIMIT_TANGENTS]
        for flow in sorted(self._partition.limit_tangents.get(number, ())):
            if sign * flow > 0:
                rows.append([flow] * len(pieces))
        for touching in rows:
            raised: Terms = []
            for (flows, limit, corners), flow in zip(pieces, touching, strict=True):
                for cut in limit.cuts(flows, start, end, [flow]):
                    above = [(z, cut.flow * at - cut.most - lowest) for z, at in corners]
                    if any(value > 0 for _, value in above):
                        raised += above
            if raised:
                self.program.row([(self.squared_pressure[node], 1.0), *_negated(raised)], lowest)


def _visible(flows: Range, unit: float) -> Range:
    """The range, widened away from zero if it is too narrow for a solver. On corners that differ
    only in their last digits, HiGHS has called a MILP with a solution infeasible."""
    low, high = flows
    width = _NARROWEST * unit
    if high - low >= width:
        return flows
    if low + high >= 0:
        return low, low + width
    return high - width, high


def _convex_hull(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The corners of the points' convex hull, by Andrew's monotone chain."""
    points = sorted(set(points))
    hull = []
    for ordered in (points, points[::-1]):
        chain: list[tuple[float, float]] = []
        for x, y in ordered:
            while len(chain) > 1:
                (x0, y0), (x1, y1) = chain[-2:]
                if (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0):
                    break
                chain.pop()
            chain.append((x, y))
        hull += chain[:-1]
    return hull


def _is_plain(problem: Problem, domain: Domain, number: int) -> bool:
    """Whether an edge is a bundle with an open flow, whose options differ only in law and cost."""
    bundle = problem.reduced.bundles.get(number)
    low, high = domain.flow(problem.loops.links[number])
    if bundle is None or high - low < problem.reduced.flow_noise:
        return False
    return not any(
        option.tags or option.limit or option.start != ANY_PRESSURE or option.end != ANY_PRESSURE
        for option in bundle.options
    )


def _add_switch(model: _Skeleton, number: int, switch: Switch, partition: Partition) -> None:
    """Add the convex hull of a switch's modes.

    A mode with a limit on power or speed counts once for each segment of its flow, with that
    limit's cuts for the segment. More breakpoints make those exact.
    """
    link = model.problem.loops.links[number]
    low, high = model.domain.flow(link)
    modes = [(column, switch.modes[k]) for k, column in model.choice[number].items()]
    pieces = [piece for z, mode in modes for piece in _pieces(model, number, z, mode, partition)]
    is_fixed = high - low < model.noise and link.loop == BRIDGE
    if not is_fixed:
        _flow_within_range(model, number, pieces)
        _follow_direction(model, number, switch, modes)
    pressures = _pressure_copies(model, switch, pieces)
    if not is_fixed and any(mode.limit for _, mode in pieces):
        _limit_cuts(model, number, switch, pieces, pressures, partition)


def _pieces(model: _Skeleton, number: int, chosen: int, mode: Mode, partition: Partition) -> _Modes:
    """A mode as one piece for each segment of its flow, if it has a limit. Each piece has the
    pressures that the limit allows at its flow nearest to zero."""
    whole = model.domain.flow(model.problem.loops.links[number])
    flows = overlap(whole, (mode.flow_min, mode.flow_max), model.noise)
    if not (mode.limit and flows):
        return [(chosen, mode)]
    segments = partition.segments(number, flows, model.noise)
    is_split = len(segments) > 1
    pieces = []
    for low, high in segments:
        column = model.program.binary() if is_split else chosen
        allowed = allowed_at(mode, min(max(low - model.noise, 0.0), high + model.noise))
        pieces.append((column, replace(mode, flow_min=low, flow_max=high, **allowed._asdict())))
    if is_split:
        model.program.row([*((column, 1.0) for column, _ in pieces), (chosen, -1.0)], 0.0, 0.0)
    return pieces


def _flow_within_range(model: _Skeleton, number: int, pieces: _Modes) -> None:
    low, high = model.domain.flow(model.problem.loops.links[number])
    flow = model.flow(number)
    unit = model.flow_unit(number)
    least = [(z, -max(low, mode.flow_min)) for z, mode in pieces]
    most = [(z, -min(high, mode.flow_max)) for z, mode in pieces]
    model.program.row(flow + least, lower=0.0, unit=unit)
    model.program.row(flow + most, upper=0.0, unit=unit)


def _follow_direction(model: _Skeleton, number: int, switch: Switch, modes: _Modes) -> None:
    """The mode agrees with the binary for the direction of the switch's loop flow.

    That needs an argument at zero flow. A switch that is free to close loses nothing by closing
    then. For any other, the direction binary is free to follow its mode, but it can follow only
    one such switch: two idle compressors in series may face each other.
    """
    link = model.problem.loops.links[number]
    low, high = model.domain.flow(link)
    forward = [(z, 1.0) for z, mode in modes if mode.is_forward]
    backward = [(z, 1.0) for z, mode in modes if mode.is_backward]
    may_reverse = low < -model.noise and high > model.noise
    if not (may_reverse and (forward or backward)):
        return
    is_free_to_close = switch.can_close_freely and any(mode.is_closed for _, mode in modes)
    if not is_free_to_close:
        if any(mode.is_forward and not mode.flow_max for _, mode in modes):
            return
        followed = model.followed.setdefault((link.loop, link.zero_at), number)
        if followed != number:
            return
    model.program.row(model.above(number, 0.0) + _negated(forward), lower=0.0)
    model.program.row(model.above(number, 0.0) + backward, upper=1.0)


def _pressure_copies(model: _Skeleton, switch: Switch, pieces: _Modes) -> list[list[Terms]]:
    """Give each piece its own copy of both pressures, which is zero unless the piece is chosen,
    and keep the copies within the piece's limits and ratios. Returns the copies."""
    program = model.program
    ends = switch.start, switch.end
    ranges = [model.domain.squared_pressure[node] for node in ends]
    (inlet_low, inlet_high), (outlet_low, outlet_high) = ranges
    sums: list[Terms] = [[(model.squared_pressure[node], -1.0)] for node in ends]
    copies = []
    for chosen, mode in pieces:
        both: list[Terms] = []
        for own, limits, terms in zip(ranges, (mode.start, mode.end), sums, strict=True):
            # The column is how far π is above its lowest, which keeps it well scaled.
            low, high = (min(max(limit, own[0]), own[1]) - own[0] for limit in limits)
            above = program.column(0.0, high, unit=pressure_unit(own))
            program.row([(above, 1.0), (chosen, -high)], upper=0.0)
            if low:
                program.row([(above, 1.0), (chosen, -low)], lower=0.0)
            terms.append((above, 1.0))
            both.append([(above, 1.0), (chosen, own[0])])
        inlet, outlet = both
        least, most = mode.ratio
        if least * inlet_high > outlet_low:
            program.row(outlet + _times(-least, inlet), lower=0.0)
        if most < math.inf and most * inlet_low < outlet_high:
            program.row(_times(most, inlet) + _negated(outlet), lower=0.0)
        copies.append(both)
    for (low, _), terms in zip(ranges, sums, strict=True):
        program.row(terms, -low, -low)
    return copies


def _limit_cuts(
    model: _Skeleton,
    number: int,
    switch: Switch,
    pieces: _Modes,
    pressures: list[list[Terms]],
    partition: Partition,
) -> None:
    """Give each piece its own copy of the flow too, and state its limit's cuts on the copies."""
    program = model.program
    unit = model.flow_unit(number)
    whole = model.domain.flow(model.problem.loops.links[number])
    inlet, outlet = (model.domain.squared_pressure[node] for node in (switch.start, switch.end))
    total = _negated(model.flow(number))
    for (chosen, mode), (start, end) in zip(pieces, pressures, strict=True):
        low, high = within(whole, (mode.flow_min, mode.flow_max))
        width = max(high - low, 0.0)
        above = program.column(0.0, width, unit=unit)
        program.row([(above, 1.0), (chosen, -width)], upper=0.0)
        flow = [(above, 1.0), (chosen, low)]
        total += flow
        if mode.limit is None:
            continue
        near = low, high, *sorted(partition.limit_tangents.get(number, ()))
        for cut in mode.limit.cuts((low, high), inlet, outlet, near):
            terms = _times(cut.start, start) + _times(cut.end, end) + _times(cut.flow, flow)
            program.row([*terms, (chosen, -cut.most)], upper=0.0)
    program.row(total, 0.0, 0.0, unit)


def _add_direction_cuts(model: _Skeleton) -> None:
    """Add the injection and demand cuts, block by block.

    Each says that some edge of a set carries flow strictly in a given direction. That holds in
    every plan, so it is valid however edges without flow are oriented.
    """
    for block in model.blocks:
        if len(block) <= 1:
            continue
        for cut in _injection_and_demand(model, block):
            terms = [term for edge, sign in cut for term in _flows(model, edge, sign)]
            model.program.row(terms, lower=1.0)


def _injection_and_demand(model: _Skeleton, block: list[int]) -> list[_Directed]:
    """Gas that enters a block at a node leaves the node by some edge, and the reverse."""
    loops = model.problem.loops
    leaving: dict[int, _Directed] = {}
    for edge in block:
        for node, sign in zip(loops.ends[edge], (1, -1), strict=True):
            leaving.setdefault(node, []).append((edge, sign))
    cuts = []
    for edges in leaving.values():
        net = sum(sign * loops.links[edge].flow(0.0) for edge, sign in edges)
        is_loaded = abs(net) > 100 * model.noise
        if len(edges) > 2 and is_loaded and all(edge in model.choice for edge, _ in edges):
            direction = 1 if net > 0 else -1
            cuts.append([(edge, direction * sign) for edge, sign in edges])
    return cuts


def _flows(model: _Skeleton, number: int, sign: int) -> Terms:
    """Terms that are at least 1 whenever the edge carries gas in the direction `sign`."""
    edge = model.problem.reduced.edges[number]
    if not isinstance(edge, Switch):
        forwards = model.above(number, 0.0)
        if sign > 0:
            return forwards
        return [(model.one, 1.0), *_negated(forwards)]
    return [
        (column, 1.0)
        for k, column in model.choice[number].items()
        if max(sign * edge.modes[k].flow_min, sign * edge.modes[k].flow_max) > 0
    ]


def _negated(terms: Terms) -> Terms:
    return [(column, -coefficient) for column, coefficient in terms]


def _times(factor: float, terms: Terms) -> Terms:
    return [(column, factor * coefficient) for column, coefficient in terms]
