"""Where junctions go on a map: at their coordinates, or else by a graph layout."""

from __future__ import annotations

import math
from collections import Counter

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

from gtnep_hpc.network.elements import Network

Vector = NDArray[np.float64]

_PIVOTS = 40
_LARGEST_FOR_STRESS_LAYOUT = 300


def positions(network: Network) -> Vector:
    """One (x, y) for each junction, within the unit square and to scale."""
    number = {junction.id: n for n, junction in enumerate(network.junctions)}
    graph = nx.empty_graph(len(number))
    graph.add_edges_from((number[arc.start], number[arc.end]) for arc in network.arcs)
    # Files write 0, 0 for "unknown". One junction there may really be the origin of a drawing.
    given = {
        n: (j.x, j.y)
        for n, j in enumerate(network.junctions)
        if j.x is not None and j.y is not None
    }
    if Counter(given.values())[0, 0] > 1:
        given = {n: place for n, place in given.items() if place != (0, 0)}
    if len(set(given.values())) < max(2, len(number) / 10):
        points = _by_graph_distance(graph)
    else:
        points = _between_neighbours(graph, given)
        if (np.abs(points) <= (180, 90)).all() and np.abs(points[:, 1]).min() > 10:
            points[:, 0] *= math.cos(math.radians(points[:, 1].mean()))  # longitude and latitude
    points -= points.min(axis=0)
    return points / (points.max() or 1.0)


def _between_neighbours(graph: nx.Graph[int], given: dict[int, tuple[float, float]]) -> Vector:
    """Each junction without coordinates sits at the mean of its neighbours."""
    known, unknown = list(given), [n for n in graph if n not in given]
    points = np.zeros((len(graph), 2))
    points[known] = list(given.values())
    if unknown:
        centre = points[known].mean(axis=0)
        laplacian = nx.laplacian_matrix(graph).astype(float).tocsr()[unknown]
        matrix = laplacian[:, unknown] + 1e-9 * sparse.identity(len(unknown))
        offsets = linalg.splu(matrix.tocsc()).solve(-laplacian[:, known] @ (points[known] - centre))
        points[unknown] = centre + offsets
    return points


def _by_graph_distance(graph: nx.Graph[int]) -> Vector:
    """Scaling of the distances to a few pivots, which is linear in size; then, on small graphs,
    Kamada and Kawai's refinement."""
    count = len(graph)
    if count < 3:
        return np.array([[n, 0.0] for n in range(count)])
    firsts = [min(component) for component in nx.connected_components(graph)]
    graph.add_edges_from((firsts[0], other) for other in firsts[1:])
    pivots = np.unique(np.linspace(0, count - 1, _PIVOTS).astype(int))
    squared = (
        csgraph.shortest_path(nx.adjacency_matrix(graph), unweighted=True, indices=pivots).T ** 2
    )
    centred = squared - squared.mean(0) - squared.mean(1, keepdims=True) + squared.mean()
    axes, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points: Vector = axes[:, :2] * np.sqrt(weights[:2])
    points += np.random.default_rng(0).normal(0, np.ptp(points) / 200, points.shape)
    if count <= _LARGEST_FOR_STRESS_LAYOUT:
        points = np.array(list(nx.kamada_kawai_layout(graph, pos=dict(enumerate(points))).values()))
    return points
