"""Model 3 as a network, so that `certify`'s search can solve it on a MILP solver.

The cone lets a pipe lose more pressure than its friction takes. That is what a true pipe does in
series with a throttle: a valve that lowers the pressure by any amount in the direction of flow,
and either way at rest. So the plans of the network with throttles are Model 3's solutions, at the
same cost, and `certify`'s tangents of the pipe law are an outer approximation of the cones.

    a ═══ pipes ═══ inner junction ─── throttle ─── b

Parallel pipes share one throttle, since at a given drop they can carry any flow up to the sum of
their greatest flows. A pipe with limits of its own has its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from gtnep_hpc.network.elements import (
    Arc,
    Compressor,
    Junction,
    Network,
    Pipe,
    Setting,
    Station,
    Valve,
)
from gtnep_hpc.network.graph import blocks, components
from gtnep_hpc.network.plan import Plan
from gtnep_hpc.network.rules import leader_of
from gtnep_hpc.network.schema import elements_of
from gtnep_hpc.paper.formulations import in_parallel, in_series
from gtnep_hpc.paper.sets import Directed, PaperGrid, Solution
from gtnep_hpc.physics.pipe import rough_pipe_friction
from gtnep_hpc.physics.ranges import Range, contains, within
from gtnep_hpc.physics.station import Mode

_AT_REST = 1e-6  # in an arc's unit of flow
_WAYS: dict[int, Literal["forward", "backward"]] = {1: "forward", -1: "backward"}


@dataclass(frozen=True)
class _Line:
    """Pipes that share a throttle, which stands at `end`."""

    name: str
    start: str
    end: str
    pipes: tuple[Arc, ...]
    is_limited: bool


class Throttled:
    """The `network` with throttles, which has Model 3's optimum, with or without integer cuts."""

    def __init__(self, grid: PaperGrid, cuts: bool) -> None:
        self._grid = grid
        self._capped = _on_forced_cycles(grid)
        self._mark = _unused_mark(grid.network)
        lines = self._needing_a_throttle(self._lines())
        arcs = {
            key: self._within_cap(_under_the_papers_laws(arc)) for key, arc in grid.arcs.items()
        }
        junctions = [self._junction(j, grid.squared_pressure[j.id]) for j in grid.network.junctions]
        by_name = {junction.id: junction for junction in junctions}
        for line in lines:
            start, end = grid.squared_pressure[line.start], grid.squared_pressure[line.end]
            between = min(start[0], end[0]), max(start[1], end[1])
            junctions.append(replace(self._junction(by_name[line.end], between), id=line.name))
            arcs |= {pipe.key: _ending_at(arcs[pipe.key], line) for pipe in line.pipes}
            throttle = self._throttle(line)
            arcs[throttle.key] = throttle
            for stub in self._stubs(line):
                junctions.append(replace(by_name[stub.start], id=stub.end))
                arcs[stub.key] = stub
        settings = grid.network.settings
        if cuts:
            settings += tuple(self._degree_two_cut(lines))
        self.network = replace(
            grid.network, junctions=tuple(junctions), arcs=tuple(arcs.values()), settings=settings
        )

    def solution(self, plan: Plan) -> Solution:
        """A plan of `network`, in Model 3's variables."""
        grid = self._grid
        built = frozenset(plan.built) & grid.arcs.keys()
        beta = {
            name: grid.physics.squared(name, plan.pressure_pa[name], 0.0)[0]
            for name in grid.squared_pressure
        }
        flow = {key: plan.flow_kg_s[key] for key in grid.arcs}
        forwards, modes = {}, {}
        for key, arc in grid.arcs.items():
            start, end = beta[arc.start], beta[arc.end]
            is_at_rest = abs(flow[key]) < _AT_REST * grid.flow_unit(key)
            forwards[key] = start >= end if is_at_rest else flow[key] > 0
            if key not in grid.resistance:
                is_unbuilt = arc.is_candidate and key not in built
                modes[key] = min(
                    (m for m in grid.physics.modes[key] if (m.state == "unbuilt") == is_unbuilt),
                    key=lambda mode: self._misfit(arc, mode, flow[key], start, end),
                )
        return Solution(frozenset(built), beta, flow, forwards, modes)

    def _misfit(self, arc: Arc, mode: Mode, flow: float, start: float, end: float) -> float:
        """How far this flow and these squared pressures are from the mode, in the grid's units."""
        least, most = mode.ratio
        pressure = max(least * start - end, _beyond(start, mode.start), _beyond(end, mode.end))
        if most < math.inf:
            pressure = max(pressure, end - most * start)
        return max(
            pressure / self._grid.pressure_unit(arc.start, arc.end),
            _beyond(flow, (mode.flow_min, mode.flow_max)) / self._grid.flow_unit(arc.key),
            0.0,
        )

    def _lines(self) -> list[_Line]:
        sharing: dict[tuple[str, str, str], list[Arc]] = {}  # by their ends, and a key if alone
        for pipe in self._grid.pipes:
            start, end = sorted((pipe.start, pipe.end))
            alone = pipe.key if self._is_limited(pipe) else ""
            sharing.setdefault((start, end, alone), []).append(pipe)
        return [
            _Line(f"{self._mark}{number}", start, end, tuple(pipes), is_limited=bool(alone))
            for number, ((start, end, alone), pipes) in enumerate(sharing.items())
        ]

    def _is_limited(self, pipe: Arc) -> bool:
        cap = self._grid.cap
        keeps_any_flow = pipe.flow_min_kg_s <= -cap and pipe.flow_max_kg_s >= cap
        return pipe.key in self._capped or not keeps_any_flow or self._has_own_pressures(pipe)

    def _has_own_pressures(self, pipe: Arc) -> bool:
        ranges = (self._grid.squared_pressure[end] for end in (pipe.start, pipe.end))
        return not all(map(contains, self._grid.physics.pressure_limits(pipe), ranges))

    def _needing_a_throttle(self, lines: list[_Line]) -> list[_Line]:
        """The lines that need a throttle. Of two in series, one can leave its throttling to the
        other, if the junction between them may have every pressure that its far end may have."""
        grid = self._grid
        kept = {line.name: line for line in lines}
        line_of = {pipe.key: line for line in lines for pipe in line.pipes}
        for (arriving, sign), (leaving, _) in in_series(grid):
            middle = arriving.end if sign > 0 else arriving.start
            around = [line_of.get(arc.key) for arc, _ in grid.leaving[middle]]
            if all(line and line.name in kept and not line.is_limited for line in around):
                for line in (line_of[arriving.key], line_of[leaving.key]):
                    far = line.start if line.end == middle else line.end
                    if contains(grid.squared_pressure[middle], grid.squared_pressure[far]):
                        del kept[line.name]
                        break
        return list(kept.values())

    def _degree_two_cut(self, lines: list[_Line]) -> Iterator[Setting]:
        """Decisions by which throttles whose pipes share a direction face the same way, even at
        rest. The other three cuts remove no flows or pressures."""
        grid = self._grid
        links = [
            ((one.key, way * first), (other.key, way * second))
            for (one, first), (other, second) in (*in_series(grid), *in_parallel(grid))
            for way in (1, -1)
        ]
        facing: dict[tuple[str, int], Directed] = {}
        for line in lines:
            pipe = line.pipes[0]
            throttle: Arc = self._throttle(line)
            sign = 1 if pipe.end == line.end else -1
            facing |= {(pipe.key, way * sign): (throttle, way) for way in (1, -1)}
        done: set[str] = set()  # each set of throttles is met twice, once for each way
        for members in components(facing, links):
            throttles = [facing[member] for member in members]
            ends = {frozenset((grid.arcs[key].start, grid.arcs[key].end)) for key, _ in members}
            group = throttles[0][0].id
            if len(ends) == 1 or group in done:
                continue
            done |= {throttle.id for throttle, _ in throttles}
            for way, decision in _WAYS.items():
                for throttle, sign in throttles:
                    yield Setting(
                        id=f"{throttle.id} {way}",
                        group=group,
                        decision=decision,
                        arc=throttle.key,
                        state="open",
                        direction=_WAYS[way * sign],
                    )

    def _throttle(self, line: _Line) -> Compressor:
        """A compressor runs either way and cannot close, so one that only lowers is a throttle."""
        return Compressor(
            id=line.name,
            start=line.name,
            end=line.end,
            flow_min_kg_s=-self._grid.cap,
            flow_max_kg_s=self._grid.cap,
            ratio_min=0.0,
            ratio_max=1.0,
        )

    def _stubs(self, line: _Line) -> Iterator[Pipe]:
        """A candidate's limits of pressure hold at its true ends, not at the inner junction. A dead
        end at each, bought with it, keeps them. The others' limits are in the junctions' ranges."""
        for pipe in line.pipes:
            if not (isinstance(pipe, Pipe) and self._has_own_pressures(pipe)):
                continue
            ends = pipe.start, pipe.end
            for end, (low, high) in zip(ends, pipe.pressure_limits_pa, strict=True):
                yield Pipe(
                    id=f"{line.name} {end}",
                    start=end,
                    end=f"{line.name} {end}",
                    diameter_m=pipe.diameter_m,
                    length_m=0.0,
                    friction_factor=0.0,
                    start_pressure_min_pa=low,
                    start_pressure_max_pa=high,
                    cost=0.0,
                    bought_with=leader_of(pipe),
                )

    def _junction(self, like: Junction, beta: Range) -> Junction:
        low, high = (self._grid.physics.pressure_pa(like.id, end) for end in beta)
        return replace(like, pressure_min_pa=low, pressure_max_pa=high)

    def _within_cap(self, arc: Arc) -> Arc:
        if arc.key not in self._capped and not isinstance(arc, Station | Valve):
            return arc
        cap = self._grid.cap
        low, high = within((arc.flow_min_kg_s, arc.flow_max_kg_s), (-cap, cap))
        return replace(arc, flow_min_kg_s=low, flow_max_kg_s=high)


def _beyond(value: float, limits: Range) -> float:
    low, high = limits
    return max(low - value, value - high)


def _under_the_papers_laws(arc: Arc) -> Arc:
    """The arc without limits on speed, power or volume, and with its least friction factor."""
    if isinstance(arc, Pipe):
        factor = arc.friction_factor
        if arc.roughness_m:
            factor = rough_pipe_friction(arc.diameter_m, arc.roughness_m)
        return replace(arc, friction_factor=factor, roughness_m=0.0, velocity_max_m_s=math.inf)
    if isinstance(arc, Compressor):
        return replace(arc, power_max_w=math.inf, inlet_volume_max_m3_s=math.inf)
    return arc


def _ending_at(pipe: Arc, line: _Line) -> Arc:
    """The pipe, with its end at the throttle moved to the inner junction."""
    if isinstance(pipe, Pipe):
        pipe = pipe.without_pressure_limits()
    if pipe.end == line.end:
        return replace(pipe, end=line.name)
    return replace(pipe, start=line.name)


def _on_forced_cycles(grid: PaperGrid) -> set[str]:
    """The arcs on which the paper's cap on flow can bind. In Model 3 a pipe may always carry less,
    so gas goes round a cycle only where some arc needs a least flow."""
    arcs = grid.network.arcs
    return {
        arcs[number].key
        for block in blocks([(arc.start, arc.end) for arc in arcs])
        if any(not arcs[n].flow_min_kg_s <= 0 <= arcs[n].flow_max_kg_s for n in block)
        for number in block
    }


def _unused_mark(network: Network) -> str:
    """A prefix that no name in the network has."""
    names = [*(element.id for element in elements_of(network)), *network.decisions]
    return "~" * (1 + max(len(name) - len(name.lstrip("~")) for name in names))
