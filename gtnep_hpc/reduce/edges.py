"""The reduced network: nodes, and edges that each take one of a few choices.

Pressures are the π of `Physics`, in bar²; flows are in kg/s, costs in the user's currency.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gtnep_hpc.network.elements import Arc
from gtnep_hpc.physics.flow_limits import SpeedLimit
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.pipe import PipeLaw
from gtnep_hpc.physics.ranges import ANY_PRESSURE, Range, Vector
from gtnep_hpc.physics.station import Mode

# For each rule that concerns a choice, the alternatives under which it may be taken. See
# linked_choices.py.
Tags = frozenset[tuple[str, frozenset[int]]]
NO_TAGS: Tags = frozenset()
_FLOW_NOISE = 1e-11  # of the loads: flows closer than this differ by rounding alone


class NoPlanError(Exception):
    """No plan lies in what is left of the problem."""


@dataclass(frozen=True)
class Node:
    """Junctions that have one pressure. `settled` are trees on it that have only one step."""

    junctions: tuple[str, ...]
    squared_pressure: Range
    injection: Range
    settled: tuple[Steps, ...] = ()

    @property
    def is_dispatchable(self) -> bool:
        return self.injection[0] < self.injection[1]


class PipeArrangement(NamedTuple):
    """The arrangement of the network's pipes in an option: one `pipe`, or two `parts`.

    The parts lie in series if there is a `middle` node between them, and else in parallel. With a
    `sign` of −1, all of that points against the bundle.
    """

    pipe: Arc | None = None
    parts: tuple[Option, ...] = ()
    middle: Node | None = None
    sign: int = 1


@dataclass(frozen=True, eq=False)
class Option:
    """A set of pipes that are in service together, with their joint law and limits. An option
    without a `law` leaves the two ends unconnected."""

    cost: float = 0.0
    law: PipeLaw | None = None
    flow_min: float = -math.inf
    flow_max: float = math.inf
    start: Range = ANY_PRESSURE
    end: Range = ANY_PRESSURE
    limit: SpeedLimit | None = None
    tags: Tags = NO_TAGS
    layout: PipeArrangement = field(default=PipeArrangement(), repr=False)

    @cached_property
    def pipes(self) -> list[Arc]:
        found = []
        waiting = [self.layout]
        while waiting:
            layout = waiting.pop()
            waiting += (part.layout for part in layout.parts)
            if layout.pipe:
                found.append(layout.pipe)
        return found


NOTHING = Option()  # no pipe, and under no rule


@dataclass(frozen=True)
class Bundle:
    """Pipes between two nodes, which are built as one of a few `options`.

    `taps` are the inner nodes whose limits can bind. Each is a share of the drop and a range: in
    every option, (1 − share) π_start + share π_end must lie in that range.
    """

    start: int
    end: int
    options: tuple[Option, ...]
    most_flow: float
    taps: tuple[tuple[float, Range], ...] = ()

    @property
    def choices(self) -> tuple[Option, ...]:
        return self.options

    @cached_property
    def costs(self) -> list[float]:
        return [option.cost for option in self.options]

    @property
    def tags(self) -> list[Tags]:
        return [option.tags for option in self.options]


@dataclass(frozen=True)
class Switch:
    """Frictionless arcs that run in one of a few modes. Each of `arcs` carries the whole flow,
    times its sign. `middle` is the node between a pair of regulators."""

    start: int
    end: int
    modes: tuple[Mode, ...]
    costs: list[float]
    tags: list[Tags]
    arcs: tuple[tuple[Arc, int], ...]
    middle: Node | None = None

    @property
    def choices(self) -> tuple[Mode, ...]:
        return self.modes

    @property
    def can_close_freely(self) -> bool:
        return any(mode.is_closed for mode in self.modes) and not any(self.tags)


class Limb(NamedTuple):
    """An edge of a hanging tree, with its flow and the node at its far end."""

    edge: Bundle | Switch
    flow: float
    is_outwards: bool  # whether the edge starts on the side of the tree's root
    beyond: Node


class Step(NamedTuple):
    """A way to build and run a tree, and the range of π at its root in which that works."""

    cost: float
    start: Range


@dataclass(eq=False, repr=False, slots=True)
class Steps:
    """All steps of a tree, the cheapest first, and the way back to what each of them builds.

    `table` has a column for each step: its cost, its least π, and its greatest π negated. In that
    form a lower number is better in every row, and the maximum of two ranges is their intersection.

    The tree is made of `parts`: two on the same node, or one beyond a `limb`. `picks` has a row
    with the step of each part, and then one with the limb's choice.
    """

    table: Vector
    picks: NDArray[np.intp]
    parts: tuple[Steps, ...] = ()
    limb: Limb | None = None

    def __len__(self) -> int:
        return int(self.table.shape[1])

    def __getitem__(self, number: int) -> Step:
        cost, low, minus_high = self.table[:, number].tolist()
        return Step(cost, (low, -minus_high))

    def __iter__(self) -> Iterator[Step]:
        for cost, low, minus_high in self.table.T.tolist():
            yield Step(cost, (low, -minus_high))

    def only(self, numbers: NDArray[np.intp]) -> Steps:
        return Steps(
            self.table.take(numbers, 1), self.picks.take(numbers, 1), self.parts, self.limb
        )


@dataclass(frozen=True)
class Tree:
    """A tree that hangs on one node. It is an edge without flow, whose choices are its steps."""

    start: int
    end: int
    hung: Steps

    @cached_property
    def steps(self) -> list[Step]:
        return list(self.hung)

    @cached_property
    def costs(self) -> list[float]:
        return [step.cost for step in self.steps]

    @property
    def tags(self) -> list[Tags]:
        return [NO_TAGS] * len(self.steps)


Edge = Bundle | Switch | Tree


@dataclass(frozen=True)
class Reduced:
    """A network after presolve.

    An edge's number is its place in `edges`. `contracted` are the short pipes within nodes.
    """

    physics: Physics
    load_kg_s: float
    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]
    contracted: tuple[Arc, ...]
    shut: frozenset[str]  # the keys of the arcs that are always closed

    @cached_property
    def bundles(self) -> dict[int, Bundle]:
        return {n: edge for n, edge in enumerate(self.edges) if isinstance(edge, Bundle)}

    @cached_property
    def switches(self) -> dict[int, Switch]:
        return {n: edge for n, edge in enumerate(self.edges) if isinstance(edge, Switch)}

    @cached_property
    def limited(self) -> dict[int, Bundle | Switch]:
        """The edges that have a limit on speed or power in some choice."""
        edges: dict[int, Bundle | Switch] = {**self.bundles, **self.switches}
        return {n: edge for n, edge in edges.items() if any(c.limit for c in edge.choices)}

    @cached_property
    def flow_noise(self) -> float:
        return flow_noise(self.load_kg_s)


def flow_noise(load_kg_s: float) -> float:
    return _FLOW_NOISE * load_kg_s
