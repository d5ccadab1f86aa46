"""Places where a new center would do good: the pieces of a graph of the points that cost most."""

import math
from random import Random
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SURE, WIDER
from streamgc._core.search import graph as graphs
from streamgc._core.search.assignment import MOVES, Assignment
from streamgc.arrays import Indices, Mask, Matrix, Vector

# Distances that are held at once.
TABLE_CELLS = 2**21


class Candidates(NamedTuple):
    """Places that serve different points, best first."""

    places: Matrix  # (b, d)
    distances: Matrix  # (b, n)
    members: Mask  # (b, n)
    gains: Vector  # (b,) the cost that each saves, if no other center moves

    def take(self, which: Mask | slice) -> "Candidates":
        """Return some of them."""
        return Candidates(*(column[which] for column in self))


def propose(sample: Assignment, rng: Random, first: int = 0) -> Candidates:
    """Draw points from the `first` on by their cost, and settle each piece on those that it wins."""
    geometry, points, p = sample.geometry, sample.points, sample.p
    places = _middles_of_pieces(sample, rng, first)
    limit = sample.served_within(sample.first)
    for _ in range(MOVES if len(places) else 0):
        owners, members = np.divmod(
            np.flatnonzero(geometry.distances(places, points) < limit), len(p)
        )
        places = geometry.recenter(places, points, p, owners, members)
    distances = geometry.distances(places, points) if len(places) else np.empty((0, len(p)))
    pairs = np.flatnonzero(distances < limit)
    owners, members = np.divmod(pairs, len(p))
    savings = p[members] * sample.saving(sample.first[members], distances.take(pairs))
    gains = np.bincount(owners, savings, len(places)) - sample.chance_saving
    order = np.argsort(-gains, kind="stable")
    ends = owners.searchsorted(np.arange(len(places) + 1))
    # While there are few points for each center, fewer make a cluster.
    least = min(max(len(p) // (2 * min(len(sample.centers), ENOUGH_ROWS)), 1), LEAST_ROWS)
    chosen = order[: _claim(order, ends, members, savings, least, np.zeros(len(p), bool))]
    return Candidates(places[chosen], distances[chosen], distances[chosen] < limit, gains[chosen])


def are_separate(sample: Assignment, found: Candidates) -> Mask:
    """Return the candidates that are clusters of their own, and no mere part of a center's.

    Along the line to that center, the two sides of a flat cloud have means that are √3 times their
    summed deviations apart. Those of any other log-concave cloud are nearer.
    """
    separate = np.zeros(len(found.places), bool)
    inliers = sample.first <= sample.radii.caps[sample.labels]
    for b, members in enumerate(found.members):
        count = int(np.count_nonzero(members))
        host = np.bincount(sample.labels[members]).argmax()
        own = members & (sample.labels == host)
        rest = (sample.labels == host) & inliers & ~members
        fewest = min(np.count_nonzero(own), np.count_nonzero(rest))
        if fewest < LEAST_ROWS or 2 * np.count_nonzero(members & inliers) < count:
            separate[b] = np.median(sample.first[members]) > sample.radii.radius
            continue
        unit = sample.first[own].max()
        # A point has drawn its candidate towards itself, which matters in many dimensions.
        near = (sample.first[own] / unit) ** 2 - (
            found.distances[b, own] / unit * count / (count - 1)
        ) ** 2
        far = (sample.first[rest] / unit) ** 2 - np.minimum(
            found.distances[b, rest] / unit, 1e50
        ) ** 2
        flat = math.sqrt(3) * (near.std() + far.std())
        separate[b] = (near.mean() - far.mean() - flat) * math.sqrt(fewest) > flat * SURE / 2
    return separate


def spread_draws(running: Vector, count: int, rng: Random) -> Indices:
    """Draw up to `count` distinct positions at even steps through the `running` sum of odds."""
    marks = (np.arange(count) + rng.random()) * (running[-1] / count)
    return np.unique(np.minimum(running.searchsorted(marks, "right"), len(running) - 1))


def _middles_of_pieces(sample: Assignment, rng: Random, first: int) -> Matrix:
    geometry, radii = sample.geometry, sample.radii
    farthest = radii.cap if geometry.loss.robust else max(radii.cap, sample.first.max())
    excess = (np.minimum(sample.first, farthest) / farthest) ** 2 - (radii.typical / farthest) ** 2
    odds = (sample.p * np.maximum(excess, 0.0))[first:]
    if not odds.any():
        return sample.centers[:0]
    count = min(ENOUGH_ROWS**2 + 2 * len(sample.centers), TABLE_CELLS * LEAST_ROWS // len(sample.p))
    points = sample.filled().take(first + spread_draws(np.cumsum(odds), count, rng))
    if len(points) <= LEAST_ROWS:
        return geometry.project(points.matrix())
    graph = graphs.neighbour_graph(geometry, points, LEAST_ROWS - 1)
    pieces = graphs.pieces(graph)
    # An outlier joins the piece that is nearest, however far that is.
    spacing = graph.squares[:, -1]
    least = np.full(pieces.max() + 1, np.inf)
    np.minimum.at(least, pieces, spacing)
    cores = np.where(spacing <= WIDER**2 * least[pieces], pieces, -1)
    return graphs.middles(geometry, points, np.ones(len(points)), cores)


@kernel
def _claim(
    order: Indices, ends: Indices, members: Indices, savings: Vector, least: int, taken: Mask
) -> int:
    """Let places take free points in `order`; move those that do to its front, and count them.

    A place needs `least` points, and most of its gain from points that no earlier one has.
    """
    count = 0
    for c in order:
        balance = 0.0
        for at in range(ends[c], ends[c + 1]):
            balance += -savings[at] if taken[members[at]] else savings[at]
        if ends[c + 1] - ends[c] >= least and balance > 0:
            for at in range(ends[c], ends[c + 1]):
                taken[members[at]] = True
            order[count] = c
            count += 1
    return count
