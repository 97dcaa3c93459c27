"""The places of junctions on a map: their coordinates, or else a graph layout."""

from __future__ import annotations

import math
from collections import Counter
from functools import lru_cache

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg
from scipy.spatial.distance import cdist

from gtnep_hpc.network.elements import Network

_PIVOTS = 40
_LARGEST_FOR_MAJORISATION = 1000  # it takes time in the square of the size
_MAJORISATION_STEPS = 120
_SHORT_ARC = 0.5  # the length of anything but a pipe, which has 1

Vector = NDArray[np.float64]
_Coordinates = tuple[tuple[float | None, float | None], ...]  # of each junction
_Links = tuple[tuple[int, int, float], ...]  # the numbers of two junctions, and a length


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
def _positions(places: _Coordinates, links: _Links) -> Vector:
    graph = nx.empty_graph(len(places))
    graph.add_weighted_edges_from(links)
    given = _given(places)
    # From a few known points, the rest would collapse onto the lines between them.
    if len(set(given.values())) < max(2, len(places) / 5):
        points = _by_graph_distance(graph)
    else:
        points = _between_neighbours(graph, given)
        may_be_degrees = (np.abs(points) <= (180, 90)).all()
        is_off_the_equator = np.abs(points[:, 1]).min() > 10
        if may_be_degrees and is_off_the_equator:  # a degree of longitude is then shorter
            points[:, 0] *= math.cos(math.radians(points[:, 1].mean()))
    points -= points.min(axis=0)
    return points / (points.max() or 1.0)


def _between_neighbours(graph: nx.Graph[int], given: dict[int, tuple[float, float]]) -> Vector:
    """Put each junction without coordinates at the mean of its neighbours."""
    known = list(given)
    unknown = [n for n in graph if n not in given]
    points = np.zeros((len(graph), 2))
    points[known] = list(given.values())
    if unknown:
        centre = points[known].mean(axis=0)
        laplacian = nx.laplacian_matrix(graph, weight=None).astype(float).tocsr()[unknown]
        matrix = laplacian[:, unknown] + 1e-9 * sparse.identity(len(unknown))
        offsets = linalg.splu(matrix.tocsc()).solve(-laplacian[:, known] @ (points[known] - centre))
        points[unknown] = centre + offsets
    return points


def _by_graph_distance(graph: nx.Graph[int]) -> Vector:
    """Lay the graph out by classical multidimensional scaling of the distances to a few pivot
    junctions. A small graph's layout is then refined."""
    count = len(graph)
    if count < 3:
        return np.array([[n, 0.0] for n in range(count)])
    firsts = [min(component) for component in nx.connected_components(graph)]
    graph.add_weighted_edges_from((firsts[0], other, 2.0) for other in firsts[1:])
    lengths = nx.adjacency_matrix(graph)
    pivots = np.unique(np.linspace(0, count - 1, _PIVOTS).astype(int))
    squared = csgraph.shortest_path(lengths, indices=pivots).T ** 2
    centred = squared - squared.mean(0) - squared.mean(1, keepdims=True) + squared.mean()
    axes, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points: Vector = axes[:, :2] * np.sqrt(weights[:2])
    points += np.random.default_rng(0).normal(0, np.ptp(points) / 200, points.shape)
    if count > _LARGEST_FOR_MAJORISATION:
        return points
    return _majorised(points, csgraph.shortest_path(lengths))


def _majorised(points: Vector, wanted: Vector) -> Vector:
    """Stress majorisation: lowers Σ (|p_i − p_j| − d_ij)² / d_ij² with every step."""
    np.fill_diagonal(wanted, np.inf)
    weights = wanted**-2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1.0)
    for _ in range(_MAJORISATION_STEPS):
        pull = 1 / (wanted * np.maximum(cdist(points, points), 1e-9))
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points
