"""The ways to run an arc without friction, each a range of flow and linear rules on pressure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from gtnep_hpc.methods.shortfall.scaling import Scaled
from gtnep_hpc.network.elements import Arc, Compressor, Regulator, Setting, Station, Valve
from gtnep_hpc.solvers.common import Vector

_FLOW_WEIGHT = 1e3  # in a distance: pressures can still adapt, and flows hardly
_NOISE = 1e-3


@dataclass(frozen=True)
class Rule:
    """Σ coefficient · the node's scaled potential ≥ least."""

    terms: tuple[tuple[int, float], ...]
    least: float


@dataclass(frozen=True)
class Way:
    state: str  # as a Setting names it
    low: float
    high: float
    rules: tuple[Rule, ...] = ()

    def distance(self, flow: float, potential: Vector) -> float:
        off_flow = max(self.low - flow, flow - self.high, _NOISE) - _NOISE
        misses = (r.least - sum(c * potential[n] for n, c in r.terms) for r in self.rules)
        return _FLOW_WEIGHT * off_flow + max((_NOISE, *misses)) - _NOISE


Ways = Mapping[str, Sequence[Way]]  # by the arc's key


def ways_of(scaled: Scaled, arc: Arc) -> list[Way]:
    low, high = arc.flow_min_kg_s / scaled.flow_kg_s, arc.flow_max_kg_s / scaled.flow_kg_s
    start, end = scaled.ends(arc)
    level = tuple(_ratio(scaled, start, end, 1.0, 1.0))
    if isinstance(arc, Station):
        reverse = arc.reverse if isinstance(arc, Compressor) else "bypass"
        ways = [Way("active", max(low, 0.0), high, tuple(_active(scaled, arc, start, end)))]
        if reverse == "compress":
            ways.append(Way("active", low, min(high, 0.0), tuple(_active(scaled, arc, end, start))))
        if reverse == "bypass" or arc.forward_bypass:
            least = low if reverse == "bypass" else max(low, 0.0)
            ways.append(Way("bypass", least, high if arc.forward_bypass else min(high, 0.0), level))
    else:
        ways = [Way("open", low, high, level)]
    if isinstance(arc, Valve | Regulator) or getattr(arc, "can_close", False):
        ways.append(Way("closed", 0.0, 0.0))
    return [way for way in ways if way.low <= way.high] or [Way("closed", 0.0, 0.0)]


def _ratio(scaled: Scaled, inlet: int, outlet: int, low: float, high: float) -> Iterator[Rule]:
    before, after = scaled.nodes[inlet], scaled.nodes[outlet]
    for ratio, side in ((low, 1.0), (high, -1.0)):
        if factor := ratio**2 * math.exp(after.lift - before.lift):
            size = side * max(after.unit, factor * before.unit)
            terms = (outlet, after.unit / size), (inlet, -factor * before.unit / size)
            yield Rule(terms, (factor * before.offset - after.offset) / size)


def _active(scaled: Scaled, station: Station, inlet: int, outlet: int) -> Iterator[Rule]:
    yield from _ratio(scaled, inlet, outlet, station.ratio_min, station.ratio_max)
    for n, low, high in (
        (inlet, station.pressure_in_min_pa, station.pressure_in_max_pa),
        (outlet, station.pressure_out_min_pa, station.pressure_out_max_pa),
    ):
        node = scaled.nodes[n]
        if low > node.low.pressure_pa:
            yield Rule(((n, 1.0),), node.scaled(low))
        if high < node.high.pressure_pa:
            yield Rule(((n, -1.0),), -node.scaled(high))


def under(decision: Sequence[Setting], ways: Ways) -> dict[str, list[Way]]:
    """The ways that a decision leaves to the arcs that it sets; an arc may be left with none."""
    left = {s.arc: list(ways[s.arc]) for s in decision if s.arc in ways}
    for setting in (setting for setting in decision if setting.arc in left):
        low = 0.0 if setting.direction == "forward" else -math.inf
        high = 0.0 if setting.direction == "backward" else math.inf
        left[setting.arc] = [
            Way(way.state, max(way.low, low), min(way.high, high), way.rules)
            for way in left[setting.arc]
            if _fits(way.state, setting.state) and max(way.low, low) <= min(way.high, high)
        ]
    return left


def _fits(state: str, asked: str) -> bool:
    return state == asked or ("open" in (state, asked) and "closed" not in (state, asked))
