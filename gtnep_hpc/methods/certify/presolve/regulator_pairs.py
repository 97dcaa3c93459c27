"""Two regulators back to back never need to close.

Data sets write a two-way control valve as regulators A → m ← B. Without flow, put the lower of
the two outer pressures at m: the regulator from the higher side reduces, and the other is level,
just as if a trickle ran from high to low. So the closed modes add no plan, and both regulators can
follow one direction binary. This needs m to be free to take that pressure.
"""

from __future__ import annotations

from dataclasses import replace

from gtnep_hpc.methods.certify.presolve.reduction import Reduced, Switch
from gtnep_hpc.network.physics import CLOSED, LEVEL


def without_needless_closing(reduced: Reduced) -> Reduced:
    incident: dict[int, list[int]] = {}
    for number, edge in enumerate(reduced.edges):
        for node in (edge.start, edge.end):
            incident.setdefault(node, []).append(number)
    switches = list(reduced.switches)
    for middle, numbers in incident.items():
        pair = [reduced.edges[number] for number in numbers]
        regulators = [e for e in pair if isinstance(e, Switch) and _reduces_freely_into(e, middle)]
        if len(pair) == len(regulators) == 2 and _is_free(reduced, middle, regulators):
            for number, partner, switch in zip(numbers, numbers[::-1], regulators, strict=True):
                switches[number - len(reduced.bundles)] = replace(
                    switch, modes=switch.modes[:2], partner=partner
                )
    return replace(reduced, switches=tuple(switches))


def _reduces_freely_into(switch: Switch, node: int) -> bool:
    if len(switch.modes) != 3 or switch.arc.is_candidate or not switch.start != switch.end == node:
        return False
    forward, backward, closed = switch.modes
    return (forward.ratio, backward.ratio, closed) == (
        (0.0, 1.0),
        LEVEL,
        CLOSED,
    ) and backward.flow_min < backward.flow_max == 0 == forward.flow_min < forward.flow_max


def _is_free(reduced: Reduced, middle: int, regulators: list[Switch]) -> bool:
    node = reduced.nodes[middle]
    outer = [reduced.nodes[switch.start].squared_pressure for switch in regulators]
    lowest, highest = (min(bounds[side] for bounds in outer) for side in (0, 1))
    low, high = node.squared_pressure
    return node.injection == (0, 0) and low <= lowest and high >= highest
