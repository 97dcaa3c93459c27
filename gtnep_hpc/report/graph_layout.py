"""Places for the junctions that have no coordinates. Its libraries are slow to load."""

from __future__ import annotations

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg
from scipy.spatial.distance import cdist

_PIVOTS = 40
_LARGEST_FOR_MAJORISATION = 1000  # it takes time in the square of the size
_MAJORISATION_STEPS = 120

Vector = NDArray[np.float64]
Links = tuple[tuple[int, int, float], ...]  # the numbers of two junctions, and a length


def between_neighbours(count: int, links: Links, given: dict[int, tuple[float, float]]) -> Vector:
    """Put each junction without coordinates at the mean of its neighbours."""
    graph = _graph(count, links)
    known = list(given)
    unknown = [n for n in graph if n not in given]
    points = np.zeros((len(graph), 2))
    points[known] = list(given.values())
    centre = points[known].mean(axis=0)
    laplacian = nx.laplacian_matrix(graph, weight=None).astype(float).tocsr()[unknown]
    matrix = laplacian[:, unknown] + 1e-9 * sparse.identity(len(unknown))
    offsets = linalg.splu(matrix.tocsc()).solve(-laplacian[:, known] @ (points[known] - centre))
    points[unknown] = centre + offsets
    return points


def by_graph_distance(count: int, links: Links) -> Vector:
    """Lay the graph out by classical multidimensional scaling of the distances to a few pivot
    junctions. A small graph's layout is then refined."""
    if count < 3:
        return np.array([[n, 0.0] for n in range(count)])
    graph = _graph(count, links)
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


def _graph(count: int, links: Links) -> nx.Graph[int]:
    graph = nx.empty_graph(count)
    graph.add_weighted_edges_from(links)
    return graph


def _majorised(points: Vector, wanted: Vector) -> Vector:
    """Stress majorisation: lowers Σ (|p_i − p_j| − d_ij)² / d_ij² with every step."""
    np.fill_diagonal(wanted, np.inf)
    weights = wanted**-2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1.0)
    for _ in range(_MAJORISATION_STEPS):
        pull = 1 / (wanted * np.maximum(cdist(points, points), 1e-9))
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points
