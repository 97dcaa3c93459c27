"""Doing work once for the parts that networks have in common.

The scenarios of one input differ in their loads, and hold the very same junctions and arcs.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from gtnep_hpc.network import schema
from gtnep_hpc.network.elements import Arc, Element, Group, Junction, Load, Network, Setting

_T = TypeVar("_T")
# The fields of a network that hold elements, with the kind that each holds.
PARTS = {"junctions": Junction, "loads": Load, "arcs": Arc, "groups": Group, "settings": Setting}


class PerPart(Generic[_T]):
    """A function of a network's part, which is called again only when that part has other elements
    than in the network before. Elements are told apart by identity, since equal ones may still
    differ in their names."""

    def __init__(self, function: Callable[[Sequence[Element]], _T]) -> None:
        self._function = function
        self._latest: dict[str, tuple[Sequence[Element], _T]] = {}

    def of(self, network: Network) -> dict[str, _T]:
        """The function's value for each part, by the name of the network's field."""
        return {name: self._value(name, getattr(network, name)) for name in PARTS}

    def _value(self, name: str, elements: Sequence[Element]) -> _T:
        latest = self._latest.get(name)
        if latest is None or not _are_the_same(latest[0], elements):
            latest = self._latest[name] = elements, self._function(elements)
        return latest[1]


def by_table(elements: Sequence[Element]) -> list[tuple[schema.Table, list[Element]]]:
    """Each table that has some of these elements, with those."""
    rows: dict[str, list[Element]] = {}
    for element in elements:
        rows.setdefault(schema.table_of(element).name, []).append(element)
    return [(schema.TABLES[name], found) for name, found in rows.items()]


def _are_the_same(first: Sequence[Element], second: Sequence[Element]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))
