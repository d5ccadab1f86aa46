"""Joins the pieces of a neighbour graph into groups, unless a boundary shows two clusters.

The evidence is local, so a cluster may have any shape.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.product import Singles
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SAMPLE_ROWS
from streamgc._core.rows import Points
from streamgc._core.search import graph as graphs
from streamgc._core.search.background import without_background
from streamgc._core.search.boundary import Boundaries, Boundary
from streamgc._core.search.graph import Graph
from streamgc._core.search.matching import NONE
from streamgc._core.search.nesting import with_variants_joined
from streamgc.arrays import Indices, Mask

# On a line or a plane, each of n points has this many times √n neighbours. In more dimensions that
# is multiplied by this power of their flatness: few neighbours leave no cracks there by chance, and
# many would drown small clusters.
_DEGREE_PER_ROOT = 0.55
_FLATNESS_POWER = 0.35
# On a line, twice as many neighbours reach twice as far. Beyond this they have left a cluster.
_LEAVING = 2.25
# Density is taken over this share of the smaller group, up to a number of points. A cluster of no
# more points than that is small.
_BALL_SHARE = 0.25
BALL_POINTS = 128
# Pieces end where edges and points are few by chance, so even one cloud falls to this share there.
_CHANCE_DIP = 0.9
# A valley and a bottleneck partly show the same thing, so the valley counts for this share.
_VALLEY_WEIGHT = 0.6
# Groups are two clusters if the evidence comes to this much, or to a share of it if they were two.
_EVIDENCE = 1.85
TO_STAY = 0.8
# The bar rises by this share each time that two groups grow e times beyond a ball.
_PER_CHANCE = 0.12
_TINY = 1e-30


class Groups(NamedTuple):
    """What a sample falls into.

    Attributes
    ----------
    labels
        Each point's group, numbered from 0, or NONE for background.
    interior
        The points that are clearly of their group: few of their edges leave, on a plane none.
    pieces
        Each point's piece.
    """

    labels: Indices
    interior: Mask
    pieces: Indices


def find_groups(
    geometry: Geometry,
    points: Points,
    before: Indices,
    granularity: float = 1.0,
    settled: bool = False,
) -> Groups:
    """Group points that have no gaps. `before` is each one's present cluster, numbered from 0.

    Sooner or later chance clears any bar, so `settled` clusters take more to part. So do flat ones
    among few points, which are surveyed often.
    """
    n = len(points)
    if n <= LEAST_ROWS:
        return Groups(np.zeros(n, np.int64), np.ones(n, bool), np.zeros(n, np.int64))
    squares, nearest = graphs.nearest_others(geometry, points, BALL_POINTS)
    degree, flatness = _degree(squares)
    graph = graphs.link(squares, nearest, degree)
    pieces = graphs.pieces(graph)
    distances = geometry.distances(graphs.middles(geometry, points, np.ones(n), pieces), points)
    votes = np.zeros((len(distances), before.max() + 1), np.int64)
    np.add.at(votes, (pieces, before), 1)
    boundaries = Boundaries(graph, pieces, distances)
    bar = _EVIDENCE / granularity
    wariness = 1.0 if settled else flatness * (before.any() and n <= 2 * SAMPLE_ROWS)
    bars = bar / TO_STAY**wariness, bar * TO_STAY
    joined = _join(graph, boundaries, votes, bars, flatness)
    labels = without_background(
        geometry, points, graph, np.unique(joined, return_inverse=True)[1][pieces], flatness
    )
    if LEAST_ROWS * flatness < 1:
        labels = with_variants_joined(geometry, points, labels, granularity)
    within = labels[graph.sources()] == labels[graph.targets]
    outside = np.add.reduceat(graph.weights * ~within, graph.starts[:-1])
    inside = np.add.reduceat(graph.weights * within, graph.starts[:-1])
    interior = (labels != NONE) & (outside * LEAST_ROWS <= inside * (1 - flatness))
    return Groups(labels, interior, pieces)


def evidence(boundary: Boundary, ball: int, flatness: float) -> float:
    """Return how sure it is that a boundary parts two clusters, whose peaks have `ball` points.

    The root of a count varies by ½ whatever its size, so both terms are differences of roots. In
    many dimensions clusters need show no valley, so its absence counts only by the `flatness`.
    """
    bottleneck = math.sqrt(_CHANCE_DIP * boundary.width) - math.sqrt(boundary.cut)
    valley = math.sqrt(_CHANCE_DIP * ball) - math.sqrt(boundary.saddle + 1)
    return bottleneck + _VALLEY_WEIGHT * max(valley, -flatness)


def _degree(squares: Singles) -> tuple[int, float]:
    """Return how many neighbours a point gets, and the points' flatness.

    That is how much farther the last neighbour is than the one a quarter of the way, up to 1. It is
    1 on a plane, and falls towards 0 in more dimensions.
    """
    fewest = ENOUGH_ROWS // 2
    most = min(
        max(int(_DEGREE_PER_ROOT * math.sqrt(len(squares))), fewest),
        squares.shape[1],
        BALL_POINTS // 4,
    )
    reach = np.sqrt(np.median(squares[:, :most], axis=0)) + _TINY
    ranks = np.arange(fewest, most // 2 + 1)
    doubling = reach[2 * ranks - 1] / reach[ranks - 1]
    if doubling.max(initial=0) > _LEAVING:
        return int(ranks[doubling.argmax()]), 1.0
    flatness = min(float(reach[-1] / reach[(most - 1) // 4]) - 1, 1.0)
    return max(round(most * flatness**_FLATNESS_POWER), fewest), flatness


def _join(
    graph: Graph, boundaries: Boundaries, votes: Indices, bars: tuple[float, float], flatness: float
) -> Indices:
    """Return each piece's group. `votes` (m, k) counts its points by their present cluster.

    The `bars` are the evidence that parts one cluster, and that keeps two apart. Neighbours are
    tried in the order of their contact for their size, and again once either has grown.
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
        return -contacts[a][b] / small / large ** (1 / 3), a, b, sizes[a] + sizes[b]

    queue = sorted(entry(a, b) for a in range(m) for b in contacts[a] if b < a)
    while queue:
        _, a, b, size = heapq.heappop(queue)
        if b not in contacts[a] or size != sizes[a] + sizes[b]:
            continue
        if sizes[a] < sizes[b]:
            a, b = b, a
        ball = min(max(int(_BALL_SHARE * sizes[b]), LEAST_ROWS), peaks.shape[1])
        square = max(peaks.item(a, ball - 1), peaks.item(b, ball - 1))
        # The last boundary to be tried is the weakest of many, and more so in a long, flat cluster.
        chances = math.log(max(sizes[b] / BALL_POINTS, 1)) * flatness**2
        needed = bars[clusters[a] != clusters[b]] * (1 + _PER_CHANCE * chances)
        if evidence(boundaries.measure(groups, a, b, square), ball, flatness) > needed:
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
