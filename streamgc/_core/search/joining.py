"""Joins neighbouring pieces, closest contact first, unless their boundary shows two clusters."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.kernels.product import Singles
from streamgc._core.radii import LEAST_ROWS
from streamgc._core.search.boundary import Boundaries, measure_boundary
from streamgc._core.search.graph import Graph
from streamgc.arrays import Indices, Matrix, Vector

# Density is taken over this share of the smaller group, up to a number of points. A cluster of no
# more points than that is small.
_BALL_SHARE = 0.25
BALL_POINTS = 128
# Pieces end where edges and points are few by chance, so even one cloud falls to this share there.
_CHANCE_DIP = 0.9
# A valley and a bottleneck partly show the same thing, so the valley counts for this share.
_VALLEY_WEIGHT = 0.6
# The bar rises by this share each time that two groups grow e times beyond a ball.
_PER_CHANCE = 0.12


class _Groups(NamedTuple):
    """Groups of pieces. Each goes by the number of one of its pieces.

    Attributes
    ----------
    of
        Each piece's group.
    volumes, contact
        The weight of each group's edges, and of those between each two.
    votes
        Each group's points, by their present cluster.
    peaks
        For each rank, the least squared distance from any of a group's points to that neighbour.
    turns, firsts
        How soon each two are to be tried, or 0 for never; and each group's soonest.
    """

    of: Indices
    sizes: Indices
    volumes: Vector
    contact: Matrix
    votes: Indices
    peaks: Singles
    turns: Matrix
    firsts: Vector


def join(
    graph: Graph, boundaries: Boundaries, votes: Indices, bars: tuple[float, float], flatness: float
) -> Indices:
    """Return each piece's group. `votes` (m, k) counts its points by their present cluster.

    The `bars` are the evidence that parts one cluster, and that keeps two apart.
    """
    m = len(votes)
    groups = _Groups(
        of=np.arange(m),
        sizes=np.diff(boundaries.starts),
        volumes=boundaries.contact.sum(axis=1),
        contact=boundaries.contact * (1 - np.eye(m)),
        votes=votes,
        peaks=np.minimum.reduceat(graph.squares[boundaries.order], boundaries.starts[:-1]),
        turns=np.zeros((m, m)),
        firsts=np.zeros(m),
    )
    _join(graph, boundaries, groups, *bars, flatness)
    return groups.of


@inline
def _evidence(cut: float, width: float, saddle: int, ball: int, flatness: float) -> float:
    """Return how sure it is that a boundary parts two clusters, whose peaks have `ball` points.

    The root of a count varies by ½ whatever its size, so both terms are differences of roots. In
    many dimensions clusters need show no valley, so its absence counts only by the `flatness`.
    """
    bottleneck = math.sqrt(_CHANCE_DIP * width) - math.sqrt(cut)
    valley = math.sqrt(_CHANCE_DIP * ball) - math.sqrt(saddle + 1)
    return bottleneck + _VALLEY_WEIGHT * max(valley, -flatness)


@kernel
def _join(
    graph: Graph, boundaries: Boundaries, groups: _Groups, to_part: float, to_stay: float,
    flatness: float,
) -> None:  # fmt: skip
    sizes = groups.sizes
    for a in range(len(sizes)):
        _queue(groups, a)
    while True:
        a = _argmax(groups.firsts)
        if not groups.firsts[a]:
            return
        b = _argmax(groups.turns[a])
        if groups.turns[a, b] < groups.firsts[a]:  # it has been tried since
            groups.firsts[a] = groups.turns[a, b]
            continue
        groups.turns[a, b] = groups.turns[b, a] = 0.0
        if sizes[a] < sizes[b]:
            a, b = b, a
        ball = min(max(int(_BALL_SHARE * sizes[b]), LEAST_ROWS), groups.peaks.shape[1])
        square = max(groups.peaks[a, ball - 1], groups.peaks[b, ball - 1])
        cut, width, saddle = measure_boundary(graph, boundaries, groups.of, a, b, square)
        bar = to_part if _argmax(groups.votes[a]) == _argmax(groups.votes[b]) else to_stay
        # The last boundary to be tried is the weakest of many, and more so in a long, flat cluster.
        chances = math.log(max(sizes[b] / BALL_POINTS, 1.0)) * flatness**2
        if _evidence(cut, width, saddle, ball, flatness) <= bar * (1 + _PER_CHANCE * chances):
            _absorb(groups, a, b)
            _queue(groups, a)


@inline
def _queue(groups: _Groups, a: int) -> None:
    """Have a group tried with each neighbour, in the order of their contact for their size."""
    for b in range(len(groups.of)):
        if groups.contact[a, b]:
            small = min(groups.volumes[a], groups.volumes[b])
            large = max(groups.volumes[a], groups.volumes[b])
            turn = groups.contact[a, b] / small / np.cbrt(large)
            groups.turns[a, b] = groups.turns[b, a] = turn
            groups.firsts[a] = max(groups.firsts[a], turn)
            groups.firsts[b] = max(groups.firsts[b], turn)


@inline
def _absorb(groups: _Groups, a: int, b: int) -> None:
    groups.sizes[a] += groups.sizes[b]
    groups.volumes[a] += groups.volumes[b]
    for cluster in range(groups.votes.shape[1]):
        groups.votes[a, cluster] += groups.votes[b, cluster]
    for rank in range(groups.peaks.shape[1]):
        groups.peaks[a, rank] = min(groups.peaks[a, rank], groups.peaks[b, rank])
    for other in range(len(groups.of)):
        groups.of[other] = a if groups.of[other] == b else groups.of[other]
        if groups.contact[b, other]:
            weight = (groups.contact[b, other] + groups.contact[a, other]) * (other != a)
            groups.contact[a, other] = groups.contact[other, a] = weight
            groups.contact[b, other] = groups.contact[other, b] = 0.0
            groups.turns[b, other] = groups.turns[other, b] = 0.0


@inline
def _argmax(values: Vector | Indices) -> int:
    best = 0
    for i in range(len(values)):
        best = i if values[i] > values[np.uint64(best)] else best
    return best
