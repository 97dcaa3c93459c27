"""Merging edges in parallel, edges in series and hanging trees, until nothing changes.

Each merge is exact, and its function says why: `_in_parallel`, `_in_series` and `_regulator_pair`.
`trees.py` has the argument for trees.
"""

from __future__ import annotations

import functools
import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise

from gtnep_hpc.network.graph import blocks
from gtnep_hpc.physics import pipe
from gtnep_hpc.physics.flow_limits import SpeedLimit
from gtnep_hpc.physics.ranges import ANY_PRESSURE, Range, contains, within
from gtnep_hpc.physics.station import LEVEL, Mode
from gtnep_hpc.reduce import trees
from gtnep_hpc.reduce.edges import (
    NO_TAGS,
    NOTHING,
    Bundle,
    Edge,
    Limb,
    Node,
    NoPlanError,
    Option,
    PipeArrangement,
    Steps,
    Switch,
    Tree,
)
from gtnep_hpc.reduce.linked_choices import together

_MOSTLY_A_TREE = 1 / 3  # the share of the edges that are bridges
_MOST_PAIRS = 256  # of the options of two bundles in series
_ROUNDING = 1e-11
_UNLIKE = 1e-9  # laws whose resistances differ by this share need no closer look

_NO_TREE = trees.bare(ANY_PRESSURE)

_NodesAndEdges = tuple[tuple[Node, ...], tuple[Edge, ...]]


@dataclass(frozen=True)
class MergeLimits:
    """Limits on the number of choices that merging may give one edge."""

    # Candidates in parallel with more subsets than this stay apart, in parallel bundles.
    most_options: int = 16
    # A tree with more steps would slow the MILP down ...
    most_steps: int = 60
    # ... but on a trunk line the list shrinks again at each station, so it may grow longer.
    most_steps_of_a_line: int = 2000
    # A network without cycles is solved in passes, which keep at most so many steps at a node.
    widths: tuple[int, ...] = (64, 512, 4096, 32768, 262144)
    # A pass gives up once it holds so many steps in all, which take some 40 bytes each.
    most_steps_in_all: int = 10_000_000


def shrunk(
    nodes: list[Node], edges: list[Bundle | Switch], noise: float, sizes: MergeLimits
) -> _NodesAndEdges:
    """The nodes and edges that are left. A network that is still mostly a tree is shrunk further
    with longer lists of steps. Those are kept if they leave fewer choices in the end, or if there
    are no cycles, since `forest.py` then takes the place of the MILP."""
    short = _Graph(nodes, edges, noise, sizes.most_options, sizes.most_steps).simplified()
    ends = [(edge.start, edge.end) for edge in short[1] if not isinstance(edge, Tree)]
    bridges = [block for block in blocks(ends) if len(block) == 1]
    if len(bridges) <= _MOSTLY_A_TREE * len(ends):
        return short
    long = _Graph(*short, noise, sizes.most_options, sizes.most_steps_of_a_line).simplified()
    if len(bridges) == len(ends):
        return long
    return min(short, long, key=_count_choices)


def _count_choices(graph: _NodesAndEdges) -> int:
    _, edges = graph
    return sum(len(edge.costs) for edge in edges)


def _other_end(edge: Bundle | Switch, node: int) -> int:
    return edge.start + edge.end - node


def _rules_on(edge: Edge) -> set[str]:
    return {name for tags in edge.tags for name, _ in tags}


class _Graph:
    """The network while it shrinks."""

    def __init__(
        self,
        nodes: Sequence[Node],
        edges: Sequence[Edge],
        noise: float,
        most_options: int,
        most_steps: int,
    ) -> None:
        self._noise = noise
        self._most_options = most_options
        self._most_steps = most_steps
        self._nodes = dict(enumerate(nodes))
        self._edges: dict[int, Bundle | Switch] = {}
        self._at: dict[int, list[int]] = {n: [] for n in self._nodes}  # a loop is there twice
        self._trees: dict[int, list[Steps]] = {}
        self._numbers = count()
        # By rule, the number of edges that it concerns
        self._edges_under = Counter(name for edge in edges for name in _rules_on(edge))
        for edge in edges:
            if isinstance(edge, Tree):
                self._hang(edge.start, edge.hung)
            else:
                self._add(edge)

    def simplified(self) -> _NodesAndEdges:
        """Merge until nothing changes. Leaves go first, because a tree has fewer steps than its
        pipes in series have options. Dispatchable nodes stay."""
        waiting = deque(sorted(self._nodes, key=lambda n: len(self._at[n])))
        while waiting:
            n = waiting.popleft()
            if n not in self._nodes or len(self._at[n]) > 2:
                continue
            if self._nodes[n].is_dispatchable:
                continue
            edges = [self._edges[number] for number in self._at[n]]
            others = [_other_end(edge, n) for edge in edges]
            is_in_a_row = len(edges) == 2 and len({n, *others}) == 3
            if len(edges) == 1 and self._fold_leaf(n, edges[0], others[0]):
                waiting.appendleft(others[0])
            elif is_in_a_row and self._join_series(n, edges, others):
                waiting.extend(others)
        new = {old: n for n, old in enumerate(self._nodes)}
        left: list[Edge] = [
            replace(e, start=new[e.start], end=new[e.end]) for e in self._edges.values()
        ]
        left += [Tree(new[n], new[n], steps) for n, hung in self._trees.items() for steps in hung]
        return tuple(self._nodes.values()), tuple(left)

    def _add(self, edge: Bundle | Switch) -> None:
        if not edge.costs:
            raise NoPlanError
        if isinstance(edge, Bundle) and self._join_parallel(edge):
            return
        number = next(self._numbers)
        self._edges[number] = edge
        for node in (edge.start, edge.end):
            self._at[node].append(number)

    def _join_parallel(self, bundle: Bundle) -> bool:
        """Merge a bundle into one between the same nodes, and return whether there was one."""
        for number in min(self._at[bundle.start], self._at[bundle.end], key=len):
            other = self._edges[number]
            is_parallel = {other.start, other.end} == {bundle.start, bundle.end}
            if not (is_parallel and isinstance(other, Bundle)):
                continue
            both = _in_parallel(other, bundle, self._most_options)
            if both is None:
                continue
            if not both.options:
                raise NoPlanError
            self._edges[number] = self._merged(both, other, bundle)
            return True
        return False

    def _merged(self, both: Bundle, first: Edge, second: Edge) -> Bundle:
        """The bundle that two edges have become, without the tags of rules that now lie within it.
        Its options obey those already, and an edge without tags can be part of a tree."""
        shared = _rules_on(first) & _rules_on(second)
        if not shared:
            return both
        self._edges_under.subtract(shared)
        inside = {name for name in shared if self._edges_under[name] == 1}
        if not inside:
            return both
        options = (
            replace(option, tags=frozenset(tag for tag in option.tags if tag[0] not in inside))
            for option in both.options
        )
        return replace(both, options=distinct(options))

    def _remove(self, n: int) -> None:
        for number in self._at.pop(n):
            edge = self._edges.pop(number)
            self._at[_other_end(edge, n)].remove(number)
        del self._nodes[n]
        self._trees.pop(n, None)

    def _fold_leaf(self, n: int, edge: Bundle | Switch, root: int) -> bool:
        """Make a leaf and its edge part of a tree on the next node, unless that takes too many
        steps. Returns whether it did."""
        leaf = self._nodes[n]
        node = self._nodes[root]
        hung = self._trees.get(n, [_NO_TREE])
        if len(hung) > 1 or any(edge.tags):
            return False
        is_outwards = edge.end == n
        injection, _ = leaf.injection
        flow = -injection if is_outwards else injection
        if abs(flow) <= self._noise:
            flow = 0.0
        limb = Limb(edge, flow, is_outwards, leaf)
        ends = node.squared_pressure, leaf.squared_pressure
        passages = trees.passages_of(limb, (flow, flow), self._noise, *ends)
        steps = trees.through(hung[0], limb, passages)
        if len(steps) > self._most_steps:
            return False
        self._remove(n)
        low = node.injection[0] + injection
        high = node.injection[1] + injection
        if low == high and abs(low) <= self._noise:
            low = high = 0.0
        pressures, settled = node.squared_pressure, node.settled
        if len(steps) == 1 and not steps[0].cost:
            least, most = within(pressures, steps[0].start)
            pressures = min(least, most), most
            settled += (steps,)
        else:
            self._hang(root, steps)
        self._nodes[root] = Node(node.junctions, pressures, (low, high), settled)
        return True

    def _hang(self, n: int, steps: Steps) -> None:
        """Hang a tree on a node, joined with the last one there if that leaves few enough steps."""
        hung = self._trees.setdefault(n, [])
        if hung:
            both = trees.joined(hung[-1], steps)
            if len(both) <= self._most_steps:
                hung[-1] = both
                return
        hung.append(steps)

    def _join_series(self, n: int, edges: list[Bundle | Switch], others: list[int]) -> bool:
        """Replace a node without load, and its two edges, by one edge. Returns whether it did."""
        middle = self._nodes[n]
        if middle.injection != (0, 0) or n in self._trees:
            return False
        first, second = edges
        ends = self._nodes[others[0]].squared_pressure, self._nodes[others[1]].squared_pressure
        both: Bundle | Switch | None = None
        if isinstance(first, Bundle) and isinstance(second, Bundle):
            if first.end != n:
                first = _turned(first)
            if second.start != n:
                second = _turned(second)
            both = _in_series(first, middle, second, ends)
        elif isinstance(first, Switch) and isinstance(second, Switch) and first.end == second.end:
            both = _regulator_pair(first, middle, second, ends)
        if both is None:
            return False
        self._remove(n)
        if isinstance(both, Bundle):
            both = self._merged(both, *edges)
        self._add(both)
        return True


def _in_parallel(first: Bundle, second: Bundle, most_options: int) -> Bundle | None:
    """The one bundle that two between the same nodes make; None if it has too many options.

    They share one drop, so their flows add up, and a limit on the flow or speed in one of them is a
    limit on the whole.
    """
    if first.start != second.start:
        second = _turned(second)
    pairs = (side_by_side(a, b) for a in first.options for b in second.options)
    options = distinct(option for option in pairs if option)
    if len(options) > max(most_options, len(first.options), len(second.options)):
        return None
    most_flow = max(first.most_flow, second.most_flow)
    return Bundle(first.start, first.end, options, most_flow, first.taps + second.taps)


def side_by_side(first: Option, second: Option) -> Option | None:
    """The option that has the pipes of both; None if a rule forbids that."""
    if first is NOTHING:
        return second
    if second is NOTHING:
        return first
    tags = together(first.tags, second.tags)
    if tags is None:
        return None
    law: pipe.PipeLaw | None
    if first.law and second.law:
        law = pipe.in_parallel(first.law, second.law)
        flows = within(_flows_of_whole(first, law), _flows_of_whole(second, law))
        limits = []
        if first.limit:
            limits.append(first.limit.as_branch(first.law, law))
        if second.limit:
            limits.append(second.limit.as_branch(second.law, law))
        limit = _joint_limit(limits)
    else:
        live = first if first.law else second
        law = live.law
        flows = live.flow_min, live.flow_max
        limit = live.limit
    return Option(
        cost=first.cost + second.cost,
        law=law,
        flow_min=flows[0],
        flow_max=flows[1],
        start=within(first.start, second.start),
        end=within(first.end, second.end),
        limit=limit,
        tags=tags,
        layout=PipeArrangement(parts=(first, second)),
    )


def _flows_of_whole(part: Option, whole: pipe.PipeLaw) -> Range:
    """The flows of the whole at which a part reaches its own least and greatest flow."""
    low, high = part.flow_min, part.flow_max
    if part.law and math.isfinite(low):
        low = whole.flow(part.law.drop(low))
    if part.law and math.isfinite(high):
        high = whole.flow(part.law.drop(high))
    return low, high


def _joint_limit(limits: list[SpeedLimit]) -> SpeedLimit | None:
    if not limits:
        return None
    return functools.reduce(SpeedLimit.joined, limits)


def distinct(options: Iterable[Option]) -> tuple[Option, ...]:
    """The cheapest of each set of options that behave alike. A larger conductance is not always
    better (it can unbalance a cycle), so no other option is dropped."""
    by_cost = sorted(options, key=lambda option: option.cost)
    resistances = sorted(o.law.least_resistance if o.law else math.inf for o in by_cost)
    if all(less * (1 + _UNLIKE) < more for less, more in pairwise(resistances)):
        return tuple(by_cost)
    cheapest: dict[object, Option] = {}
    for option in by_cost:
        law = option.law.rounded() if option.law else None
        flows = f"{option.flow_min:.11e} {option.flow_max:.11e}"
        behaviour = law, flows, option.start, option.end, option.limit, option.tags
        cheapest.setdefault(behaviour, option)
    return tuple(cheapest.values())


def _turned(bundle: Bundle) -> Bundle:
    """The same bundle, from its end to its start."""
    taps = tuple((1 - along, limits) for along, limits in bundle.taps)
    options = tuple(map(turned_option, bundle.options))
    return Bundle(bundle.end, bundle.start, options, bundle.most_flow, taps)


def turned_option(option: Option) -> Option:
    if option is NOTHING:
        return option
    limit = option.limit.turned() if option.limit else None
    return Option(
        cost=option.cost,
        law=option.law,
        flow_min=-option.flow_max,
        flow_max=-option.flow_min,
        start=option.end,
        end=option.start,
        limit=limit,
        tags=option.tags,
        layout=option.layout._replace(sign=-option.layout.sign),
    )


def _in_series(
    first: Bundle, middle: Node, second: Bundle, ends: tuple[Range, Range]
) -> Bundle | None:
    """The one bundle that two in a row make, or None where they are better left apart.

    `first` ends and `second` starts at `middle`, which has no load, and `ends` are the ranges of π
    at their far ends. They carry the same flow, so their drops add up.
    """
    if len(first.options) * len(second.options) > _MOST_PAIRS:
        return None
    apart = (*first.options, *second.options)
    if any(option.start != ANY_PRESSURE or option.end != ANY_PRESSURE for option in apart):
        return None
    pairs = (_one_after(a, middle, b) for a in first.options for b in second.options)
    joined = [option for option in pairs if option]
    shares = {_shares_of_drop(*option.layout.parts) for option in joined}
    taps = _taps(first, middle, second, ends, shares)
    if taps is None:
        return None
    options = distinct(joined)
    if not 0 < len(options) < len(apart):
        return None
    return Bundle(first.start, second.end, options, min(first.most_flow, second.most_flow), taps)


def _taps(
    first: Bundle,
    middle: Node,
    second: Bundle,
    ends: tuple[Range, Range],
    shares: set[tuple[float, ...]],
) -> tuple[tuple[float, Range], ...] | None:
    """The limits of the inner nodes of two bundles in a row; None if the middle node must stay.

    Where their laws are proportional, the first takes a fixed share of the drop, and the node's π
    is a fixed mix of the ends' π. Its limits then become one linear condition on the ends, a *tap*.
    No tap is needed if the ends' own ranges imply the limits. Where the limits can bind and the
    share depends on the option or the flow, the node stays.
    """
    possible = [share for of_option in shares for share in of_option]
    if len(shares) == 1 and len(possible) == 1:
        (share,) = possible
        taps = [(along * share, limits) for along, limits in first.taps]
        taps += [(share + along * (1 - share), limits) for along, limits in second.taps]
        taps.append((share, middle.squared_pressure))
        return tuple(tap for tap in taps if not _is_implied(*tap, ends))
    if first.taps or second.taps:
        return None
    if all(_is_implied(share, middle.squared_pressure, ends) for share in possible):
        return ()
    return None


def _shares_of_drop(first: Option, second: Option) -> tuple[float, ...]:
    """The first part's share of the whole drop, or two values between which that share lies.

    A dead end has the pressure of the side that it is open to. A node that nothing reaches has no
    share, and takes any pressure that it allows.
    """
    if first.law and second.law:
        times = first.law.drop_multiple(second.law)
        if times is None:
            return 0.0, 1.0
        return (1 / (1 + times),)
    if first.law:
        return (0.0,)
    if second.law:
        return (1.0,)
    return ()


def _is_implied(along: float, limits: Range, ends: tuple[Range, Range]) -> bool:
    low, high = ((1 - along) * start + along * end for start, end in zip(*ends, strict=True))
    return contains(limits, (low * (1 + _ROUNDING), high * (1 - _ROUNDING)))


def _one_after(first: Option, middle: Node, second: Option) -> Option | None:
    """The option that has the pipes of both; None if it is impossible, or wastes a purchase."""
    tags = together(first.tags, second.tags)
    if tags is None:
        return None
    cost = first.cost + second.cost
    layout = PipeArrangement(parts=(first, second), middle=middle)
    if first.law and second.law:
        low, high = within((first.flow_min, first.flow_max), (second.flow_min, second.flow_max))
        limits = []
        if first.limit:
            limits.append(first.limit.extended(pipe.PipeLaw(), second.law))
        if second.limit:
            limits.append(second.limit.extended(first.law, pipe.PipeLaw()))
        law = pipe.in_series(first.law, second.law)
        return Option(cost, law, low, high, limit=_joint_limit(limits), tags=tags, layout=layout)
    dead_end = first if first.law else second
    if dead_end.law:
        can_idle = dead_end.flow_min <= 0 <= dead_end.flow_max
        is_wasted = cost and not tags and _is_needless(dead_end)
        if not can_idle or is_wasted:
            return None
    return Option(cost, tags=tags, layout=layout)


def _is_needless(option: Option) -> bool:
    """Whether it could as well be left unbuilt where it leads nowhere."""
    return all(arc.is_candidate and not getattr(arc, "group", "") for arc in option.pipes)


def _regulator_pair(
    first: Switch, middle: Node, second: Switch, ends: tuple[Range, Range]
) -> Switch | None:
    """The one switch, which lowers the pressure either way, that two regulators back to back make.
    None if they are no such pair. Both end at `middle`, and `ends` are the ranges of π at their
    starts.

    Data sets write a two-way control valve as regulators A → m ← B. Gas is reduced by the first
    that it meets and passes the other freely, so m has the lower of the two outer pressures. It can
    have that without flow too, just as if a trickle ran from high to low; so closing adds no plan.
    This needs m to be free to take that pressure.
    """
    lower_of_the_two = min(ends[0][0], ends[1][0]), min(ends[0][1], ends[1][1])
    is_free = contains(middle.squared_pressure, lower_of_the_two)
    if not (is_free and _reduces_freely(first) and _reduces_freely(second)):
        return None
    into, back, _ = first.modes
    other_into, other_back, _ = second.modes
    modes = (
        Mode("active", 0.0, min(into.flow_max, -other_back.flow_min), (0.0, 1.0)),
        Mode("active", max(back.flow_min, -other_into.flow_max), 0.0, (1.0, math.inf)),
    )
    return Switch(
        start=first.start,
        end=second.start,
        modes=modes,
        costs=[0.0, 0.0],
        tags=[NO_TAGS] * 2,
        arcs=((first.arcs[0][0], 1), (second.arcs[0][0], -1)),
        middle=middle,
    )


def _reduces_freely(switch: Switch) -> bool:
    """Whether a switch is a regulator that has no limit but on its flow."""
    if len(switch.modes) != 3 or any(switch.tags):
        return False
    forward, backward, closed = switch.modes
    return (
        (forward.ratio, backward.ratio, closed.state) == ((0.0, 1.0), LEVEL, "closed")
        and not forward.limit
        and (forward.start, forward.end) == (ANY_PRESSURE, ANY_PRESSURE)
        and (forward.flow_min, backward.flow_max) == (0, 0)
    )
