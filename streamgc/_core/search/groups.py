"""Joins the pieces of a neighbour graph into groups, unless a boundary shows two clusters.

The evidence is local, so a cluster may have any shape.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.product import Singles
from streamgc._core.radii import LEAST_ROWS, WIDER
from streamgc._core.rows import Points
from streamgc._core.search import graph as graphs
from streamgc._core.search.boundary import Boundaries, Boundary
from streamgc._core.search.graph import Graph
from streamgc._core.search.matching import NONE
from streamgc.arrays import Indices, Mask, Matrix

# A point has this many neighbours, or in a sample of n, this many times √n if that is fewer.
_DEGREE = 20
_DEGREE_PER_ROOT = 0.6
# Density is taken over this share of the smaller group, up to a number of points.
_BALL_SHARE = 0.25
_BALL_POINTS = 96
# The root of a count varies by ½ whatever its size, and all evidence is a difference of such roots.
# Groups are two clusters if it comes to this much, or to a share of it if they already were.
_EVIDENCE = 1.7
_TO_STAY = 0.75
# Pieces end where edges and points are few by chance, so even one cloud falls to this share there.
_CHANCE_DIP = 0.9
# A valley and a bottleneck partly show the same thing, so the valley counts for this share.
_VALLEY_WEIGHT = 0.64
_GAP = 0.5
_BE = 0.3
_MIN_DEGREE = 5


class Groups(NamedTuple):
    """What a sample falls into.

    Attributes
    ----------
    labels
        Each point's group, numbered from 0, or NONE for background.
    interior
        The points of a group that have most of their edges in it.
    pieces, middles, distances
        Each point's piece, the middle of each piece, and its distance to each point.
    """

    labels: Indices
    interior: Mask
    pieces: Indices
    middles: Matrix
    distances: Matrix


def find_groups(
    geometry: Geometry, points: Points, before: Indices, granularity: float = 1.0
) -> Groups:
    """Group points that have no gaps. `before` is each one's present cluster, numbered from 0."""
    n = len(points)
    if n < 2:
        alone = np.zeros(n, np.int64)
        return Groups(alone, alone == 0, alone, points.matrix(), np.zeros((n, n)))
    degree = min(max(int(_DEGREE_PER_ROOT * math.sqrt(n)), _MIN_DEGREE), _DEGREE)
    graph = graphs.neighbour_graph(geometry, points, degree, _BALL_POINTS)
    pieces = graphs.pieces(graph)
    middles = graphs.middles(geometry, points, np.ones(n), pieces)
    distances = geometry.distances(middles, points)
    unit = float(np.median(distances[:, 0])) or 1.0
    squares = np.ascontiguousarray(np.minimum(distances.T / unit, 1e15) ** 2, np.float32)
    votes = np.zeros((len(middles), before.max() + 1), np.int64)
    np.add.at(votes, (pieces, before), 1)
    joined = _join(graph, Boundaries(graph, pieces, squares), votes, _EVIDENCE / granularity)
    labels = _without_background(graph, np.unique(joined, return_inverse=True)[1][pieces])
    within = np.repeat(labels, np.diff(graph.starts)) == labels[graph.targets]
    outside = np.add.reduceat(graph.weights * ~within, graph.starts[:-1])
    inside = np.add.reduceat(graph.weights * within, graph.starts[:-1])
    return Groups(
        labels, (labels != NONE) & (outside * LEAST_ROWS < inside), pieces, middles, distances
    )


def evidence(boundary: Boundary, ball: int, rank: int, square: float) -> float:
    """Return how sure it is that a boundary parts two clusters."""
    bottleneck = math.sqrt(_CHANCE_DIP * boundary.width) - math.sqrt(boundary.cut)
    valley = math.sqrt(_CHANCE_DIP * ball) - math.sqrt(boundary.saddle + 1)
    gap = rank * math.log(max(boundary.gap, 1e-300) / max(square, 1e-300)) / 2
    return bottleneck + _VALLEY_WEIGHT * max(valley, 0.0) + _GAP * math.sqrt(max(gap, 0.0))


def _join(graph: Graph, boundaries: Boundaries, votes: Indices, bar: float) -> Indices:
    """Return each piece's group. `votes` (m, k) counts its points by their present cluster.

    Neighbours are tried in the order of their contact, and again once either has grown.
    """
    m = len(votes)
    groups = np.arange(m)
    sizes = np.diff(boundaries.starts).tolist()
    volumes = boundaries.contact.sum(axis=1).tolist()
    clusters = votes.argmax(axis=1).tolist()
    # For each rank, the least squared distance from any of a group's points to that neighbour.
    peaks: Singles = np.minimum.reduceat(graph.squares[boundaries.order], boundaries.starts[:-1])
    contacts: list[dict[int, float]] = [{} for _ in range(m)]
    for a, b in np.argwhere(boundaries.contact).tolist():
        if a != b:
            contacts[a][b] = boundaries.contact.item(a, b)

    def entry(a: int, b: int) -> tuple[float, int, int, int]:
        small, large = sorted((volumes[a], volumes[b]))
        return -contacts[a][b] / small / large**_BE, a, b, sizes[a] + sizes[b]

    queue = sorted(entry(a, b) for a in range(m) for b in contacts[a] if b < a)
    while queue:
        _, a, b, size = heapq.heappop(queue)
        if b not in contacts[a] or size != sizes[a] + sizes[b]:
            continue
        if sizes[a] < sizes[b]:
            a, b = b, a
        ball = min(max(int(_BALL_SHARE * sizes[b]), LEAST_ROWS), peaks.shape[1])
        boundary = boundaries.measure(
            groups, a, b, max(peaks.item(a, ball - 1), peaks.item(b, ball - 1))
        )
        rank = min(max(sizes[b] - 1, 1), _DEGREE, peaks.shape[1])
        square = max(peaks.item(a, rank - 1), peaks.item(b, rank - 1))
        if evidence(boundary, ball, rank, square) > bar * (
            1 if clusters[a] == clusters[b] else _TO_STAY
        ):
            continue
        groups[groups == b] = a
        sizes[a] += sizes[b]
        volumes[a] += volumes[b]
        votes[a] += votes[b]
        clusters[a] = int(votes[a].argmax())
        np.minimum(peaks[a], peaks[b], out=peaks[a])
        for other, weight in contacts[b].items():
            del contacts[other][b]
            if other != a:
                contacts[a][other] = contacts[other][a] = contacts[a].get(other, 0.0) + weight
        contacts[b] = {}
        for other in contacts[a]:
            heapq.heappush(queue, entry(a, other))
    return groups


def _without_background(graph: Graph, labels: Indices) -> Indices:
    """Give up thin points, and thin groups that reach a denser one with no valley on the way."""
    spacing = graph.squares[:, min(LEAST_ROWS, graph.squares.shape[1]) - 1]
    sizes = np.bincount(labels)
    usual = spacing[np.lexsort((spacing, labels))[np.cumsum(sizes) - (sizes + 1) // 2]]
    sources = np.repeat(np.arange(len(labels)), np.diff(graph.starts))
    across = np.flatnonzero(labels[sources] != labels[graph.targets])
    own, other = labels[sources[across]], labels[graph.targets[across]]
    close = graph.lengths[across] <= _CLOSE**2 * usual[own]
    denser = WIDER**2 * usual[other] < usual[own]
    lost = sizes < min(LEAST_ROWS, sizes.max())
    for _ in range(2):
        reaching = np.unique(sources[across[close & denser]])
        lost |= np.bincount(labels[reaching], minlength=len(sizes)) * _REACH >= np.minimum(
            sizes, _REACH * LEAST_ROWS
        )
        denser |= (
            lost[other] & (sizes[other] >= LEAST_ROWS) & (usual[other] < WIDER**2 * usual[own])
        )
    kept = (
        ~lost[labels] & (spacing <= (_THIN * WIDER) ** 2 * usual[labels])
        if not lost.all()
        else lost[labels]
    )
    found = np.full(len(labels), NONE)
    found[kept] = np.unique(labels[kept], return_inverse=True)[1]
    return found


_CLOSE = 1.2
_REACH = 8
_THIN = 1.5
