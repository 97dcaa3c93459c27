"""Merging edges in parallel, edges in series and hanging trees, until nothing changes."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count

from gtnep_hpc.network.graph import blocks
from gtnep_hpc.physics import pipe
from gtnep_hpc.physics.flow_limits import SpeedLimit
from gtnep_hpc.physics.ranges import ANY_PRESSURE, Range, contains, within
from gtnep_hpc.physics.station import LEVEL, Mode
from gtnep_hpc.reduce import trees
from gtnep_hpc.reduce.edges import (
    NO_TAGS,
    Bundle,
    Edge,
    Node,
    NoPlanError,
    Option,
    PipeArrangement,
    Switch,
    Tree,
)
from gtnep_hpc.reduce.linked_choices import together

# MERGED reduce.parallel
# Pipes side by side are one bundle.
#
# They share one drop, so their flows add up, and a limit on the flow or speed in one of them is a
# limit on the whole.


def in_parallel(first: Bundle, second: Bundle, most_options: int) -> Bundle | None:
    """The one bundle that two between the same nodes make; None if it has too many options."""
    if first.start != second.start:
        second = turned(second)
    pairs = (side_by_side(a, b) for a in first.options for b in second.options)
    options = distinct(option for option in pairs if option)
    if len(options) > max(most_options, len(first.options), len(second.options)):
        return None
    most_flow = max(first.most_flow, second.most_flow)
    return Bundle(first.start, first.end, options, most_flow, first.taps + second.taps)


def side_by_side(first: Option, second: Option) -> Option | None:
    """The option that has the pipes of both; None if a rule forbids that."""
    tags = together(first.tags, second.tags)
    if tags is None:
        return None
    live = first if first.law else second
    law, flows, limit = live.law, (live.flow_min, live.flow_max), live.limit
    if first.law and second.law:
        law = pipe.in_parallel(first.law, second.law)
        flows = within(*(_flows_of_whole(part, law) for part in (first, second)))
        limit = both_limits(
            first.limit and first.limit.as_branch(first.law, law),
            second.limit and second.limit.as_branch(second.law, law),
        )
    start, end = within(first.start, second.start), within(first.end, second.end)
    layout = PipeArrangement(parts=(first, second))
    return Option(first.cost + second.cost, law, *flows, start, end, limit, tags, layout)


def _flows_of_whole(part: Option, whole: pipe.PipeLaw) -> tuple[float, float]:
    """The flows of the whole at which a part reaches its own least and greatest flow."""
    low, high = (
        whole.flow(part.law.drop(flow)) if part.law and math.isfinite(flow) else flow
        for flow in (part.flow_min, part.flow_max)
    )
    return low, high


def both_limits(first: SpeedLimit | None, second: SpeedLimit | None) -> SpeedLimit | None:
    return first.joined(second) if first and second else first or second


def distinct(options: Iterable[Option]) -> tuple[Option, ...]:
    """Of options that behave alike, only the cheapest matters. A larger conductance is not always
    better (it can unbalance a cycle), so no other option is dropped."""
    cheapest: dict[object, Option] = {}
    for option in sorted(options, key=lambda option: option.cost):
        flows = (
            f"{option.law and option.law.rounded()} {option.flow_min:.11e} {option.flow_max:.11e}"
        )
        cheapest.setdefault((flows, option.start, option.end, option.limit, option.tags), option)
    return tuple(cheapest.values())


def turned(bundle: Bundle) -> Bundle:
    """The same bundle, from its end to its start."""
    taps = tuple((1 - along, limits) for along, limits in bundle.taps)
    options = tuple(map(turned_option, bundle.options))
    return Bundle(bundle.end, bundle.start, options, bundle.most_flow, taps)


def turned_option(option: Option) -> Option:
    return replace(
        option,
        flow_min=-option.flow_max,
        flow_max=-option.flow_min,
        start=option.end,
        end=option.start,
        limit=option.limit and option.limit.turned(),
        layout=replace(option.layout, sign=-option.layout.sign),
    )


# MERGED reduce.series
# Two bundles that meet at a node without load are one.
#
# They carry the same flow, so their drops add up. Where their laws are proportional, the first
# takes a fixed share of the drop, and the node's π is a fixed mix of the ends' π. Its limits then
# become one linear condition on the ends, a *tap*. No tap is needed if the ends' own ranges imply
# the limits. Where the limits can bind and the share depends on the option or the flow, the node
# stays.


_MOST_PAIRS = 256
_ROUNDING = 1e-11


def in_series(
    first: Bundle, middle: Node, second: Bundle, ends: tuple[Range, Range]
) -> Bundle | None:
    """The one bundle that two in a row make, or None where they are better left apart.

    `first` ends and `second` starts at `middle`, and `ends` are the ranges of π at their far ends.
    """
    counts = len(first.options), len(second.options)
    if counts[0] * counts[1] > _MOST_PAIRS or any(
        limits != ANY_PRESSURE
        for o in (*first.options, *second.options)
        for limits in (o.start, o.end)
    ):
        return None
    pairs = (_one_after(a, middle, b) for a in first.options for b in second.options)
    joined = [option for option in pairs if option]
    shares = {_shares_of_drop(*option.layout.parts) for option in joined}
    taps: list[tuple[float, Range]] = []
    if len(shares) == 1 and len(only := next(iter(shares))) == 1:
        (share,) = only
        taps += [(along * share, limits) for along, limits in first.taps]
        taps += [(share + along * (1 - share), limits) for along, limits in second.taps]
        taps.append((share, middle.squared_pressure))
        taps = [tap for tap in taps if not _is_implied(*tap, ends)]
    elif (
        first.taps
        or second.taps
        or not all(_is_implied(s, middle.squared_pressure, ends) for some in shares for s in some)
    ):
        return None
    options = distinct(joined)
    if not 0 < len(options) < sum(counts):
        return None
    return Bundle(
        first.start, second.end, options, min(first.most_flow, second.most_flow), tuple(taps)
    )


def _shares_of_drop(first: Option, second: Option) -> tuple[float, ...]:
    """The first part's share of the whole drop, or two values between which that share lies.

    A dead end has the pressure of the side that it is open to. A node that nothing reaches has no
    share, and takes any pressure that it allows.
    """
    if first.law and second.law:
        times = first.law.drop_multiple(second.law)
        return (0.0, 1.0) if times is None else (1 / (1 + times),)
    if first.law or second.law:
        return (0.0,) if first.law else (1.0,)
    return ()


def _is_implied(along: float, limits: Range, ends: tuple[Range, Range]) -> bool:
    low, high = ((1 - along) * start + along * end for start, end in zip(*ends, strict=True))
    return contains(limits, (low * (1 + _ROUNDING), high * (1 - _ROUNDING)))


def _one_after(first: Option, middle: Node, second: Option) -> Option | None:
    """The option that has the pipes of both; None if it is impossible, or wastes a purchase."""
    tags = together(first.tags, second.tags)
    if tags is None:
        return None
    cost, layout = first.cost + second.cost, PipeArrangement(parts=(first, second), middle=middle)
    if first.law and second.law:
        flows = within((first.flow_min, first.flow_max), (second.flow_min, second.flow_max))
        limit = both_limits(
            first.limit and first.limit.extended(pipe.PipeLaw(), second.law),
            second.limit and second.limit.extended(first.law, pipe.PipeLaw()),
        )
        law = pipe.in_series(first.law, second.law)
        return Option(cost, law, *flows, limit=limit, tags=tags, layout=layout)
    dead_end = first if first.law else second
    if dead_end.law:
        can_idle = dead_end.flow_min <= 0 <= dead_end.flow_max
        if not can_idle or (cost and not tags and _is_needless(dead_end)):
            return None
    return Option(cost, tags=tags, layout=layout)


def _is_needless(option: Option) -> bool:
    """Whether it could as well be left unbuilt where it leads nowhere."""
    return all(arc.is_candidate and not getattr(arc, "group", "") for arc in option.pipes)


# MERGED reduce.regulator_pairs
# Two regulators back to back are one switch that lowers the pressure either way.
#
# Data sets write a two-way control valve as regulators A → m ← B. Gas is reduced by the first that
# it meets and passes the other freely, so m has the lower of the two outer pressures. It can have
# that without flow too, just as if a trickle ran from high to low; so closing adds no plan. This
# needs m to be free to take that pressure.


def as_one(first: Switch, middle: Node, second: Switch, ends: tuple[Range, Range]) -> Switch | None:
    """The one switch that two regulators make, or None if they are no such pair. Both end at
    `middle`, and `ends` are the ranges of π at their starts."""
    lower_of_the_two = min(ends[0][0], ends[1][0]), min(ends[0][1], ends[1][1])
    is_free = contains(middle.squared_pressure, lower_of_the_two)
    if not (is_free and _reduces_freely(first) and _reduces_freely(second)):
        return None
    (into, back, _), (other_into, other_back, _) = first.modes, second.modes
    modes = (
        Mode("active", 0.0, min(into.flow_max, -other_back.flow_min), (0.0, 1.0)),
        Mode("active", max(back.flow_min, -other_into.flow_max), 0.0, (1.0, math.inf)),
    )
    arcs = (first.arcs[0][0], 1), (second.arcs[0][0], -1)
    return Switch(first.start, second.start, modes, [0.0, 0.0], [NO_TAGS] * 2, arcs, middle)


def _reduces_freely(switch: Switch) -> bool:
    if len(switch.modes) != 3 or any(switch.tags):
        return False
    forward, backward, closed = switch.modes
    return (
        (forward.ratio, backward.ratio, closed.state) == ((0.0, 1.0), LEVEL, "closed")
        and not forward.limit
        and (forward.start, forward.end) == (ANY_PRESSURE, ANY_PRESSURE)
        and (forward.flow_min, backward.flow_max) == (0, 0)
    )


_MOSTLY_A_TREE = 1 / 3  # the share of the edges that are bridges


@dataclass(frozen=True)
class Sizes:
    """How many choices the merging may give one edge."""

    # Candidates in parallel with more subsets than this stay apart, in parallel bundles.
    most_options: int = 16
    # A tree with more steps would slow the MILP down ...
    most_steps: int = 60
    # ... but on a trunk line the list shrinks again at each station, so it may grow longer.
    most_steps_of_a_line: int = 2000


def shrunk(
    nodes: list[Node], edges: list[Bundle | Switch], noise: float, sizes: Sizes
) -> tuple[tuple[Node, ...], tuple[Edge, ...]]:
    """The nodes and edges that are left. A network that is still mostly a tree is shrunk again with
    longer lists of steps, which are kept if they leave fewer choices in the end."""
    short = _Graph(nodes, edges, noise, sizes.most_options, sizes.most_steps).simplified()
    ends = [(edge.start, edge.end) for edge in short[1] if not isinstance(edge, Tree)]
    if sum(len(block) == 1 for block in blocks(ends)) <= _MOSTLY_A_TREE * len(ends):
        return short
    long = _Graph(nodes, edges, noise, sizes.most_options, sizes.most_steps_of_a_line).simplified()
    return min(short, long, key=lambda graph: sum(len(edge.costs) for edge in graph[1]))


def folded(
    nodes: list[Node], edges: Sequence[Edge], noise: float, sizes: Sizes, root: int
) -> tuple[tuple[Node, ...], tuple[Edge, ...]]:
    """Shrink a reduced network towards one node, dispatchable leaves too. Where such a leaf has a
    range of injection, what is left is only a relaxation."""
    return _Graph(nodes, edges, noise, sizes.most_options, sizes.most_steps_of_a_line).simplified(
        root
    )


def _rules_on(edge: Edge) -> set[str]:
    return {name for tags in edge.tags for name, _ in tags}


class _Graph:
    """The network while it shrinks."""

    def __init__(
        self,
        nodes: list[Node],
        edges: Sequence[Edge],
        noise: float,
        most_options: int,
        most_steps: int,
    ) -> None:
        self._nodes, self._noise = dict(enumerate(nodes)), noise
        self._edges: dict[int, Bundle | Switch] = {}
        self._at: dict[int, list[int]] = {n: [] for n in self._nodes}  # a loop is there twice
        self._trees: dict[int, list[trees.Steps]] = {}
        self._numbers, self._most_options, self._most_steps = count(), most_options, most_steps
        self._edges_under = Counter(name for edge in edges for name in _rules_on(edge))
        for edge in edges:
            if isinstance(edge, Tree):
                self._hang(edge.start, edge.steps)
            else:
                self._add(edge)

    def _add(self, edge: Bundle | Switch) -> None:
        if not edge.costs:
            raise NoPlanError
        for number in self._at[edge.start]:
            other = self._edges[number]
            is_parallel = {other.start, other.end} == {edge.start, edge.end}
            if (
                is_parallel
                and isinstance(edge, Bundle)
                and isinstance(other, Bundle)
                and (both := in_parallel(other, edge, self._most_options))
            ):
                if not both.options:
                    raise NoPlanError
                self._edges[number] = self._merged(both, other, edge)
                return
        number = next(self._numbers)
        self._edges[number] = edge
        for node in (edge.start, edge.end):
            self._at[node].append(number)

    def _merged(self, both: Bundle, first: Edge, second: Edge) -> Bundle:
        """The bundle that two edges have become, without the tags of rules that now lie within it.
        Its options obey those already, and an edge without tags can be part of a tree."""
        shared = _rules_on(first) & _rules_on(second)
        self._edges_under.subtract(shared)
        if not (inside := {name for name in shared if self._edges_under[name] == 1}):
            return both
        options = (
            replace(option, tags=frozenset(tag for tag in option.tags if tag[0] not in inside))
            for option in both.options
        )
        return replace(both, options=distinct(options))

    def simplified(self, root: int | None = None) -> tuple[tuple[Node, ...], tuple[Edge, ...]]:
        """Merge until nothing changes. Leaves go first, because a tree has fewer steps than its
        pipes in series have options. Dispatchable nodes stay, or only the `root` if there is
        one."""
        waiting = deque(sorted(self._nodes, key=lambda n: len(self._at[n])))
        while waiting:
            n = waiting.popleft()
            if n not in self._nodes or len(self._at[n]) > 2:
                continue
            if n == root or (root is None and self._nodes[n].is_dispatchable):
                continue
            edges = [self._edges[number] for number in self._at[n]]
            others = [edge.start + edge.end - n for edge in edges]
            if len(edges) == 1 and self._fold_leaf(n, edges[0], others[0]):
                waiting.appendleft(others[0])
            elif len(edges) == 2 and len({n, *others}) == 3 and self._skip(n, edges, others):
                waiting.extend(others)
        new = {old: n for n, old in enumerate(self._nodes)}
        left: list[Edge] = [
            replace(e, start=new[e.start], end=new[e.end]) for e in self._edges.values()
        ]
        left += [Tree(new[n], new[n], steps) for n, hung in self._trees.items() for steps in hung]
        return tuple(self._nodes.values()), tuple(left)

    def _remove(self, n: int) -> None:
        for number in self._at.pop(n):
            edge = self._edges.pop(number)
            self._at[edge.start + edge.end - n].remove(number)
        del self._nodes[n]
        self._trees.pop(n, None)

    def _fold_leaf(self, n: int, edge: Bundle | Switch, root: int) -> bool:
        """Make a leaf and its edge part of a tree on the next node, unless that takes too many
        steps. Returns whether it did."""
        leaf, hung, node = self._nodes[n], self._trees.get(n, []), self._nodes[root]
        if len(hung) > 1 or any(edge.tags):
            return False
        is_outwards = edge.end == n
        least, most = sorted(-end if is_outwards else end for end in leaf.injection)
        flows = (least, most) if max(-least, most) > self._noise else (0.0, 0.0)
        own: trees.Steps | None = hung[0] if hung else trees.bare(leaf)
        if hung and not all(contains(leaf.squared_pressure, step.start) for step in hung[0]):
            own = trees.joined(hung[0], trees.bare(leaf), leaf.squared_pressure, self._most_steps)
        steps = own and trees.through(
            edge,
            flows,
            self._noise,
            is_outwards,
            leaf,
            own,
            node.squared_pressure,
            self._most_steps,
        )
        if not steps:
            return False
        self._remove(n)
        low, high = (own + more for own, more in zip(node.injection, leaf.injection, strict=True))
        if low == high and abs(low) <= self._noise:
            low = high = 0.0
        node = replace(node, injection=(low, high))
        if len(steps) == 1 and not steps[0].cost:
            node = replace(
                node, squared_pressure=steps[0].start, settled=node.settled + steps[0].limbs
            )
        else:
            self._hang(root, steps)
        self._nodes[root] = node
        return True

    def _hang(self, node: int, steps: trees.Steps) -> None:
        """Hang a tree on a node, joined with the last one there if that leaves few enough steps."""
        others, pressures = self._trees.setdefault(node, []), self._nodes[node].squared_pressure
        if others and (both := trees.joined(others[-1], steps, pressures, self._most_steps)):
            others[-1] = both
        else:
            others.append(steps)

    def _skip(self, n: int, edges: list[Bundle | Switch], others: list[int]) -> bool:
        """Replace a node without load, and its two edges, by one edge."""
        middle, (first, second) = self._nodes[n], edges
        if middle.injection != (0, 0) or n in self._trees:
            return False
        ends = self._nodes[others[0]].squared_pressure, self._nodes[others[1]].squared_pressure
        both: Bundle | Switch | None = None
        if isinstance(first, Bundle) and isinstance(second, Bundle):
            first = first if first.end == n else turned(first)
            both = in_series(first, middle, second if second.start == n else turned(second), ends)
        elif isinstance(first, Switch) and isinstance(second, Switch) and first.end == second.end:
            both = as_one(first, middle, second, ends)
        if both:
            self._remove(n)
            self._add(self._merged(both, *edges) if isinstance(both, Bundle) else both)
        return both is not None
