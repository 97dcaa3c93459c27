"""The law of an arc without friction: it runs in one of a few modes.

This covers compressors and regulators, and as simpler cases valves and short pipes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gtnep_hpc.network.elements import Arc, Compressor, Regulator, Setting, Station, Valve
from gtnep_hpc.physics.flow_limits import Head, Limit, PowerLimit
from gtnep_hpc.physics.ranges import ANY_PRESSURE, ANY_RATIO, Range, contains, inverse

LEVEL = (1.0, 1.0)

# For each group of decisions that concerns an arc, and each decision in it, its settings of the arc
_Asked = Sequence[Sequence[Sequence[Setting]]]


@dataclass(frozen=True)
class Mode:
    """One way to run an arc without friction: ranges of its flow, of π_end / π_start and of each π,
    and perhaps a `limit` that ties them. A mode that compresses has the `head` that this takes."""

    state: str  # unbuilt, closed, open, active or bypass
    flow_min: float = 0.0
    flow_max: float = 0.0
    ratio: Range = ANY_RATIO
    start: Range = ANY_PRESSURE
    end: Range = ANY_PRESSURE
    direction: str = "any"  # as a decision names it; at zero flow, only this tells
    limit: Limit | None = None
    head: Head | None = None

    @property
    def is_closed(self) -> bool:
        return self.state in ("unbuilt", "closed")

    @property
    def is_forward(self) -> bool:
        return not self.is_closed and self.flow_min >= 0

    @property
    def is_backward(self) -> bool:
        return self.flow_min < 0 and self.flow_max <= 0

    @property
    def can_boost(self) -> bool:
        """Whether gas can leave at a higher π than it came."""
        boosts_forward = self.flow_max > 0 and self.ratio[1] > 1
        boosts_backward = self.flow_min < 0 and self.ratio[0] < 1
        return boosts_forward or boosts_backward

    def fits(self, setting: Setting) -> bool:
        """Whether an arc in this mode is set as a decision asks."""
        if self.is_closed or setting.state == "closed":
            return self.is_closed and setting.state == "closed"
        is_in_state = "open" in (self.state, setting.state) or self.state == setting.state
        return is_in_state and setting.direction in ("any", self.direction)

    def covers(self, other: Mode) -> bool:
        """Whether every flow and pair of pressures that `other` allows, this mode allows too.
        Gas that keeps its pressure takes no power, so a power limit does not matter to a bypass."""
        is_idle_drive = isinstance(self.limit, PowerLimit) and other.state == "bypass"
        return (
            self.flow_min <= other.flow_min
            and other.flow_max <= self.flow_max
            and contains(self.ratio, other.ratio)
            and contains(self.start, other.start)
            and contains(self.end, other.end)
            and (self.limit in (None, other.limit) or is_idle_drive)
        )


def modes_of(
    arc: Arc,
    passage: Mode,
    squared: Callable[[str, float, float], Range],
    machine: Callable[[Compressor, int], tuple[Head, Limit | None]],
    asked: _Asked,
    is_optional: bool,
) -> tuple[Mode, ...]:
    """The modes whose union is the arc's law, but those that no decision allows or another covers.

    `passage` is the mode in which gas passes either way at equal pressures. `squared` gives the
    binding part of a junction's range of π between two pressures, and `machine` a compressor's head
    and limit in one direction. An arc that `is_optional` may be unbuilt, or replaced.
    """
    forward = replace(passage, flow_min=max(passage.flow_min, 0.0), direction="forward")
    backward = replace(passage, flow_max=min(passage.flow_max, 0.0), direction="backward")
    if isinstance(arc, Station):
        found = _station_modes(arc, forward, backward, squared, machine)
    elif any(s.direction != "any" for group in asked for decision in group for s in decision):
        found = [forward, backward]
    else:
        found = [passage]
    found = [mode for mode in found if mode.flow_min <= mode.flow_max]
    if isinstance(arc, Valve | Regulator) or (isinstance(arc, Compressor) and arc.can_close):
        found.append(Mode("closed"))
    if is_optional:
        found.append(Mode("unbuilt"))
    return _needed(found, asked)


def _station_modes(
    station: Station,
    forward: Mode,
    backward: Mode,
    squared: Callable[[str, float, float], Range],
    machine: Callable[[Compressor, int], tuple[Head, Limit | None]],
) -> list[Mode]:
    level = forward.ratio[0]
    least, most = station.ratio_min**2, station.ratio_max**2
    inlet = station.pressure_in_min_pa, station.pressure_in_max_pa
    outlet = station.pressure_out_min_pa, station.pressure_out_max_pa

    def active(passing: Mode, sign: int, ratio: Range) -> Mode:
        start_pa, end_pa = inlet, outlet
        if sign < 0:
            start_pa, end_pa = outlet, inlet
        mode = replace(
            passing,
            state="active",
            ratio=(ratio[0] * level, ratio[1] * level),
            start=squared(station.start, *start_pa),
            end=squared(station.end, *end_pa),
        )
        if not isinstance(station, Compressor):
            return mode
        head, limit = machine(station, sign)
        return replace(mode, head=head, limit=limit)

    found = [active(forward, 1, (least, most))]
    reverse = station.reverse if isinstance(station, Compressor) else "bypass"
    if reverse == "compress":
        found.append(active(backward, -1, (1 / most, inverse(least))))
    elif reverse == "bypass":
        found.append(replace(backward, state="bypass"))
    if station.forward_bypass:
        found.append(replace(forward, state="bypass"))
    return found


def _needed(modes: list[Mode], asked: _Asked) -> tuple[Mode, ...]:
    """Leave out each mode that some group allows in none of its decisions, and each that another
    covers under all the same decisions."""

    def allowing(mode: Mode) -> set[tuple[int, int]]:
        """The decisions that allow the mode, each as the number of its group and its own."""
        return {
            (group, decision)
            for group, decisions in enumerate(asked)
            for decision, settings in enumerate(decisions)
            if all(map(mode.fits, settings))
        }

    kept = [mode for mode in modes if len({group for group, _ in allowing(mode)}) == len(asked)]
    for mode in kept[::-1]:
        if mode.is_closed:
            continue
        others = (other for other in kept if other is not mode and not other.is_closed)
        if any(other.covers(mode) and allowing(other) >= allowing(mode) for other in others):
            kept.remove(mode)
    return tuple(kept)
