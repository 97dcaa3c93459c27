"""The places of junctions on a map: their coordinates, or else a graph layout."""

from __future__ import annotations

import math
from collections import Counter
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from gtnep_hpc.network.elements import Network

if TYPE_CHECKING:
    from gtnep_hpc.report.graph_layout import Links, Vector

_SHORT_ARC = 0.5  # the length of anything but a pipe, which has 1

_Coordinates = tuple[tuple[float | None, float | None], ...]  # of each junction


def positions(network: Network) -> Vector:
    """One (x, y) for each junction, within the unit square and to scale."""
    number = {junction.id: n for n, junction in enumerate(network.junctions)}
    links = set()
    for arc in network.arcs:
        length = 1.0 if arc.kind == "pipe" else _SHORT_ARC
        links.add((number[arc.start], number[arc.end], length))
    return _positions(_coordinates(network), tuple(sorted(links)))


def places_on_earth(network: Network) -> dict[str, tuple[float, float]]:
    """The longitude and latitude of the junctions that have them. If any coordinate is out of range
    for degrees, all are taken for those of a drawing, and the result is empty."""
    given = _given(_coordinates(network))
    if any(abs(x) > 180 or abs(y) > 90 for x, y in given.values()):
        return {}
    return {network.junctions[n].id: place for n, place in given.items()}


def _coordinates(network: Network) -> _Coordinates:
    return tuple((junction.x, junction.y) for junction in network.junctions)


def _given(places: _Coordinates) -> dict[int, tuple[float, float]]:
    """The known places, by the number of their junction."""
    given = {n: (x, y) for n, (x, y) in enumerate(places) if x is not None and y is not None}
    # Files write 0, 0 for "unknown". One junction there may really be the origin of a drawing.
    if Counter(given.values())[0, 0] > 1:
        return {n: place for n, place in given.items() if place != (0, 0)}
    return given


@lru_cache(maxsize=16)
def _positions(places: _Coordinates, links: Links) -> Vector:
    count, given = len(places), _given(places)
    # From a few known points, the rest would collapse onto the lines between them.
    if len(set(given.values())) < max(2, count / 5):
        from gtnep_hpc.report.graph_layout import by_graph_distance

        points = by_graph_distance(count, links)
    else:
        points = _completed(count, links, given)
        may_be_degrees = (np.abs(points) <= (180, 90)).all()
        is_off_the_equator = np.abs(points[:, 1]).min() > 10
        if may_be_degrees and is_off_the_equator:  # a degree of longitude is then shorter
            points[:, 0] *= math.cos(math.radians(points[:, 1].mean()))
    points -= points.min(axis=0)
    return points / (points.max() or 1.0)


def _completed(count: int, links: Links, given: dict[int, tuple[float, float]]) -> Vector:
    if len(given) == count:
        return np.array(list(given.values()), float)
    from gtnep_hpc.report.graph_layout import between_neighbours

    return between_neighbours(count, links, given)
