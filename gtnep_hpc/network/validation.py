"""What makes a network well formed, whichever format it came from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

from gtnep_hpc.errors import Place
from gtnep_hpc.limits import OPTIONS_PER_GROUP
from gtnep_hpc.network.elements import Arc, Element, Group, Load, Network, Pipe
from gtnep_hpc.network.schema import SOUND_SPEED, Column, elements_of, table_of

_RANGES = (
    ("pressure_min_pa", "pressure_max_pa"),
    ("flow_min_kg_s", "flow_max_kg_s"),
    ("ratio_min", "ratio_max"),
)


def validate(network: Network, place_of: Callable[[Element | None], Place]) -> None:
    """Raise an InputError for the first fault. `place_of(None)` is the input as a whole."""
    for cause in value_faults(SOUND_SPEED, network.sound_speed_m_s):
        raise place_of(None).error(cause)
    if not network.junctions:
        raise place_of(None).error("the network has no junctions")
    junctions = {junction.id for junction in network.junctions}
    seen: set[str] = set()
    for element in elements_of(network):
        if element.key in seen:
            raise place_of(element).error(f"{element.key} is defined twice")
        seen.add(element.key)
        for cause in (*_field_faults(element), *_link_faults(element, junctions, network)):
            raise place_of(element).error(f"{element.key}: {cause}")
    if math.isinf(network.throughput_kg_s):
        raise place_of(None).error("both supply and demand are unlimited: limit one of them")


def value_faults(column: Column, value: Any) -> Iterator[str]:
    if column.choices and value not in column.choices:
        yield f"{column.name} must be one of {', '.join(column.choices)}, not {value!r}"
    elif column.type is float and value is not None and not column.low <= value <= column.high:
        if math.isnan(value):
            yield f"{column.name} is not a number"
        elif value > column.high:
            yield f"{column.name} must be at most {column.high:g}, not {value:g}"
        elif column.low > 0 >= value:
            yield f"{column.name} must be positive, not {value:g}"
        else:
            yield f"{column.name} must be at least {column.low:g}, not {value:g}"


def _field_faults(element: Element) -> Iterator[str]:
    if not element.id:
        yield "the id is empty"
    for column in table_of(element).columns:
        yield from value_faults(column, getattr(element, column.name))
    for low, high in _RANGES:
        if hasattr(element, low) and getattr(element, low) > getattr(element, high):
            yield f"{low} ({getattr(element, low):g}) exceeds {high} ({getattr(element, high):g})"


def _link_faults(element: Element, junctions: set[str], network: Network) -> Iterator[str]:
    if isinstance(element, Load) and element.junction not in junctions:
        yield f"there is no junction {element.junction}"
    if isinstance(element, Arc):
        yield from (
            f"there is no junction {end}"
            for end in (element.start, element.end)
            if end not in junctions
        )
        if element.start == element.end:
            yield f"it starts and ends at junction {element.start}"
    if isinstance(element, Pipe) and (element.group or element.option):
        if not (element.group and element.option):
            yield "a pipe in an exclusive group needs both a group and an option"
        elif not element.friction_factor:
            yield "a pipe in an exclusive group needs a positive friction factor"
        elif len(network.group_options[element.group]) > OPTIONS_PER_GROUP:
            yield f"group {element.group} exceeds the limit of {OPTIONS_PER_GROUP} options"
    if isinstance(element, Group) and not any(network.group_options[element.id]):
        yield "no candidate pipe belongs to it"
