"""A network's laws as arrays, prepared once for any number of simulations.

Arcs with friction are *pipes* here, and all others are *switches*, which run in one of a few modes.
Pressures are the lifted squared pressures π of `physics/pipe.py`, in bar². Flows are in kg/s.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gtnep_hpc.network.elements import PA_PER_BAR, Arc, Compressor, Network, Pipe
from gtnep_hpc.network.graph import blocks
from gtnep_hpc.physics.density import least_squared_pressures
from gtnep_hpc.physics.flow_limits import least_pressure
from gtnep_hpc.physics.laws import Physics
from gtnep_hpc.physics.pipe import PipeLaws
from gtnep_hpc.physics.ranges import Range, Vector
from gtnep_hpc.physics.scales import pressure_unit, typical_load
from gtnep_hpc.physics.station import Mode

Array = NDArray[Any]

# An upper limit above this is a placeholder, and the second value is aimed at in its place.
_HIGHEST_REAL = 250.0**2
_USUAL_TOP = 100.0**2
_UNITS_IN_A_SIZE = 100.0
_FLOW_PRECISION = 1e-8  # of the smallest load, which is two digits below the checker's tolerance
_ROUNDING = 1e-13  # of all the gas: what sums of flows lose


class Modes:
    """The switches' modes. Each array has a row for each switch and a column for each of its modes,
    and a range has its two ends in a last axis. Short rows are filled up with modes that are not
    `real`."""

    def __init__(self, modes: Sequence[Sequence[Mode]]) -> None:
        width = max([1, *map(len, modes)])
        self.of = modes
        self.real = np.arange(width) < np.array([len(own) for own in modes], int)[:, None]
        filler = [Mode("closed")]
        rows = [
            (m.flow_min, m.flow_max, *m.ratio, *m.start, *m.end, m.is_closed, bool(m.limit))
            for own in modes
            for m in [*own] + filler * (width - len(own))
        ]
        table = np.array(rows, float).reshape(len(modes), width, 10)
        self.flow, self.ratio, self.start, self.end = (table[..., n : n + 2] for n in (0, 2, 4, 6))
        self.has_fixed_ratio = self.ratio[..., 0] == self.ratio[..., 1]
        self.is_closed = table[..., 8] > 0
        self.has_limit = table[..., 9] > 0


class NetworkArrays:
    """A network as arrays, with an entry for each junction or for each arc.

    Both are numbered as in the network, with all candidates among the arcs.
    """

    def __init__(self, physics: Physics) -> None:
        self.network = physics.network
        self._set_junctions(physics)
        self._set_arcs(physics)
        self._set_pipes(physics)
        modes = (physics.modes[self.keys[n]] for n in self.switches.tolist())
        self.modes = Modes([[mode for mode in own if mode.state != "unbuilt"] for own in modes])
        self._set_loads()
        # A simulation asks for the same few again and again.
        self._components = lru_cache(maxsize=8)(
            partial(_components, len(self.ids), self.start, self.end)
        )

    def _set_junctions(self, physics: Physics) -> None:
        network = self.network
        self.ids = [junction.id for junction in network.junctions]
        self.junction_number = {name: n for n, name in enumerate(self.ids)}
        self.lift = np.array([physics.lift[name] for name in self.ids])
        ranges = [
            physics.squared(j.id, j.pressure_min_pa, j.pressure_max_pa) for j in network.junctions
        ]
        self.low, self.high = _ends(ranges)
        self.top = np.where(self.high < _HIGHEST_REAL, self.high, np.maximum(self.low, _USUAL_TOP))
        # What a difference of π is measured against at each junction
        self.size = _UNITS_IN_A_SIZE * np.array(
            [pressure_unit(ends) for ends in zip(self.low.tolist(), self.top.tolist(), strict=True)]
        )
        self.fall = PA_PER_BAR * np.array(
            [j.compressibility_fall_per_pa for j in network.junctions]
        )

    def _set_arcs(self, physics: Physics) -> None:
        arcs = self.network.arcs
        self.keys = [arc.key for arc in arcs]
        self.arc_number = {key: n for n, key in enumerate(self.keys)}
        self.start = np.array([self.junction_number[arc.start] for arc in arcs], int)
        self.end = np.array([self.junction_number[arc.end] for arc in arcs], int)
        first, second = np.sort([self.start, self.end], axis=0)
        # One number for all arcs between the same two junctions
        self.route = np.unique(first * len(self.ids) + second, return_inverse=True)[1]
        self.arc_size = np.minimum(self.size[self.start], self.size[self.end])
        self.exists = np.array([not arc.is_candidate for arc in arcs], bool)
        # For each arc, the one that it replaces, or else −1
        self.replaced = np.array([self.arc_number.get(arc.replaces, -1) for arc in arcs], int)
        self.is_pipe = np.array([key in physics.pipe_laws for key in self.keys], bool)
        self.is_compressor = np.array([isinstance(arc, Compressor) for arc in arcs], bool)
        self.pipes = np.flatnonzero(self.is_pipe)
        self.switches = np.flatnonzero(~self.is_pipe)
        self.flow_min, self.flow_max = _ends([(a.flow_min_kg_s, a.flow_max_kg_s) for a in arcs])
        # The ratio π_end / π_start at which an arc has the pressure law of a level pipe at rest
        self.level = np.where(self.is_pipe, 1.0, self.lift[self.end] / self.lift[self.start])

    def _set_pipes(self, physics: Physics) -> None:
        network = self.network
        arcs = network.arcs
        pipes = [arcs[n] for n in self.pipes.tolist()]
        self.laws = PipeLaws([physics.pipe_laws[pipe.key] for pipe in pipes])
        self.resistance = np.zeros(len(arcs))  # the least that each arc has at any flow
        self.resistance[self.pipes] = self.laws.least_resistance
        self.capacity = np.zeros(len(arcs))  # about the flow at a unit of drop
        self.capacity[self.pipes] = self.laws.least_resistance**-0.5
        # For each arc's start and end, the x for a unit of flow of `physics/density.py`
        self.speed_need = np.zeros((len(arcs), 2))
        self.speed_need[self.pipes] = np.reshape([_speed_needs(network, x) for x in pipes], (-1, 2))
        limits = np.array([physics.pressure_limits(pipe) for pipe in pipes]).reshape(-1, 2, 2)
        is_limited = ((limits[..., 0] > 0) | (limits[..., 1] < math.inf)).any(axis=1)
        self.limited_pipes = self.pipes[is_limited]
        self.pipe_limits = limits[is_limited]

    def _set_loads(self) -> None:
        network = self.network
        self.least_injection, self.most_injection = _ends(list(network.injection_kg_s.values()))
        self.is_dispatchable = self.least_injection < self.most_injection
        self.throughput = typical_load(network)
        amounts = (abs(end) for load in network.loads for end in load.injection_kg_s if end)
        smallest = min(min(amounts, default=math.inf), self.throughput)
        self.flow_tolerance = _FLOW_PRECISION * smallest + _ROUNDING * self.throughput

    def with_loads_of(self, network: Network) -> NetworkArrays:
        """The arrays of a network that differs from this one in nothing but its loads."""
        other = copy.copy(self)
        other.network = network
        other._set_loads()
        return other

    def numbers(self, keys: Collection[str]) -> Array:
        return np.array([self.arc_number[key] for key in keys], int)

    def outflow(self, flow: Vector) -> Vector:
        """The net flow that leaves each junction through the arcs."""
        count = len(self.ids)
        return sum_by(self.start, flow, count) - sum_by(self.end, flow, count)

    def speed_limits(self, arcs: Array, flow: Vector) -> Iterator[tuple[Array, Vector, Vector]]:
        """For these pipes' starts and then their ends: the junctions, the least π there that keeps
        the speed limit at these flows, and its derivative."""
        for side, at in enumerate((self.start[arcs], self.end[arcs])):
            least, slope = least_squared_pressures(self.speed_need[arcs, side], self.fall[at], flow)
            yield at, least * self.lift[at], slope * self.lift[at]

    def components(self, joining: Array) -> Array:
        """For each junction, the number of its connected component under these arcs."""
        return self._components(joining.tobytes())

    def blocks(self, joining: Array) -> tuple[Array, Array]:
        """Each arc's block in the graph of these arcs, and whether the loads leave its flow a
        choice, which they do unless it is a bridge. All dispatchable junctions count as joined to
        one outer node, and the blocks with that node have the number 0."""
        arcs = np.flatnonzero(joining)
        ends = list(zip(self.start[arcs].tolist(), self.end[arcs].tolist(), strict=True))
        ends += [(-1, at) for at in np.flatnonzero(self.is_dispatchable).tolist()]
        found, is_bridge = np.zeros(len(ends), int), np.zeros(len(ends), bool)
        for number, edges in enumerate(blocks(ends), 1):
            if max(edges) < len(arcs):  # none of them leads to the outer node
                found[edges] = number
            is_bridge[edges] = len(edges) == 1
        block, has_choice = np.zeros(len(joining), int), np.zeros(len(joining), bool)
        block[arcs] = found[: len(arcs)]
        has_choice[arcs] = ~is_bridge[: len(arcs)]
        return block, has_choice | (joining & (self.start == self.end))

    def pressure_pa(self, squared: Vector) -> Vector:
        return np.asarray(PA_PER_BAR * np.sqrt(np.maximum(squared, 0.0) / self.lift))


def outside(values: Vector, ranges: Array) -> Array:
    """How far each switch's value is outside the range that each of its modes has."""
    column = values[:, None]
    return np.asarray(np.maximum(np.maximum(ranges[..., 0] - column, column - ranges[..., 1]), 0.0))


def sum_by(group: Array, values: Array, count: int = 0) -> Vector:
    """The sum of the values in each group, for at least `count` groups."""
    return np.asarray(np.bincount(group, values, count), float)


def least_by(group: Array, values: Vector, count: int) -> Vector:
    """The least value in each of `count` groups; infinity for a group without any."""
    least = np.full(count, math.inf)
    np.minimum.at(least, group, values)
    return least


def first_by(group: Array, rank: Array) -> Array:
    """For each group that occurs, in rising order, the place of its member of the lowest rank."""
    order = np.lexsort((rank, group))
    return np.asarray(order[np.diff(group[order], prepend=-1) != 0])


def _components(count: int, starts: Array, ends: Array, mask: bytes) -> Array:
    joining = np.frombuffer(mask, bool)
    start = starts[joining]
    rows = np.concatenate([[0], np.cumsum(np.bincount(start, minlength=count))])
    columns = ends[joining][np.argsort(start, kind="stable")]
    graph = csr_array((np.ones(len(start)), columns, rows), shape=(count, count))
    numbers = np.asarray(connected_components(graph, directed=False)[1])
    numbers.flags.writeable = False
    return numbers


def _ends(ranges: Sequence[Range]) -> tuple[Vector, Vector]:
    low, high = np.array(ranges, float).reshape(-1, 2).T.copy()
    return low, high


def _speed_needs(network: Network, pipe: Arc) -> list[float]:
    if not isinstance(pipe, Pipe) or pipe.velocity_max_m_s == math.inf:
        return [0.0, 0.0]
    return [least_pressure(network, pipe, end).per_flow for end in (pipe.start, pipe.end)]
