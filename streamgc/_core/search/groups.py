"""The groups that a sample falls into: pieces of its neighbour graph, joined, less background.

The evidence is local, so a cluster may have any shape.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.product import Singles
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS
from streamgc._core.rows import Points
from streamgc._core.search import graph as graphs
from streamgc._core.search.background import without_background
from streamgc._core.search.boundary import Boundaries
from streamgc._core.search.joining import BALL_POINTS, join
from streamgc._core.search.matching import NONE, renumbered
from streamgc._core.search.nesting import with_variants_joined
from streamgc.arrays import Indices, Mask

# On a line or a plane, each of n points has this many times √n neighbours. In more dimensions that
# is multiplied by this power of their flatness: few neighbours leave no cracks there by chance, and
# many would drown small clusters.
_DEGREE_PER_ROOT = 0.55
_FLATNESS_POWER = 0.35
# On a line, twice as many neighbours reach twice as far. Beyond this they have left a cluster.
_LEAVING = 2.25
# Groups are two clusters if the evidence comes to this much, or to a share of it if they were two.
_EVIDENCE = 1.85
TO_STAY = 0.8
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
    young: bool = False,
) -> Groups:
    """Group points that have no gaps. `before` is each one's present cluster, numbered from 0.

    Sooner or later chance clears any bar, so `settled` clusters take more to part. So do the flat
    ones of a `young` model, which is surveyed often.
    """
    n = len(points)
    if n <= LEAST_ROWS:
        return Groups(np.zeros(n, np.int64), np.ones(n, bool), np.zeros(n, np.int64))
    squares, nearest = graphs.nearest_others(geometry, points, BALL_POINTS)
    degree, flatness = _degree(squares)
    graph = graphs.link(squares, nearest, degree)
    pieces = graphs.pieces(graph)
    distances = geometry.distances(graphs.middles(geometry, points, np.ones(n), pieces), points)
    k = before.max() + 1
    votes = np.bincount(pieces * k + before, minlength=len(distances) * k).reshape(-1, k)
    boundaries = Boundaries.of(graph, pieces, distances)
    bar = _EVIDENCE / granularity
    wariness = 1.0 if settled else flatness * (young and before.any())
    bars = bar / TO_STAY**wariness, bar * TO_STAY
    joined = join(graph, boundaries, votes, bars, flatness)
    labels = without_background(geometry, points, graph, renumbered(joined)[pieces], flatness)
    if LEAST_ROWS * flatness < 1:
        labels = with_variants_joined(geometry, points, labels, granularity)
    labels = _by_appearance(labels)
    within = labels[graph.sources()] == labels[graph.targets]
    outside = np.add.reduceat(graph.weights * ~within, graph.starts[:-1])
    inside = np.add.reduceat(graph.weights * within, graph.starts[:-1])
    interior = (labels != NONE) & (outside * LEAST_ROWS <= inside * (1 - flatness))
    return Groups(labels, interior, pieces)


def _by_appearance(labels: Indices) -> Indices:
    """Number groups as they first appear, which keeps a young model's labels steady."""
    firsts = np.unique(labels[labels != NONE], return_index=True)[1]
    return np.append(np.argsort(np.argsort(firsts)), NONE)[labels]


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
    ordered = squares[:, :most].T.copy()
    ordered.sort()
    reach = (
        np.sqrt((ordered[:, (len(squares) - 1) // 2] + ordered[:, len(squares) // 2]) / 2) + _TINY
    )
    ranks = np.arange(fewest, most // 2 + 1)
    doubling = reach[2 * ranks - 1] / reach[ranks - 1]
    if doubling.max(initial=0) > _LEAVING:
        return int(ranks[doubling.argmax()]), 1.0
    flatness = min(float(reach[-1] / reach[(most - 1) // 4]) - 1, 1.0)
    return max(round(most * flatness**_FLATNESS_POWER), fewest), flatness
