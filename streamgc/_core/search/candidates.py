"""Places where a new center would do good: the pieces of a graph of the points that cost most."""

import math
from random import Random
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SURE, median
from streamgc._core.rows import Points
from streamgc._core.search import graph as graphs
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.nesting import NEAR
from streamgc._core.search.separation import separation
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
        return Candidates(
            self.places[which], self.distances[which], self.members[which], self.gains[which]
        )


def propose(sample: Assignment, rng: Random, first: int = 0) -> Candidates:
    """Draw points by their cost, from the `first` on, and move each piece to those it wins."""
    geometry, points, p = sample.geometry, sample.points, sample.p
    places = _middles_of_pieces(sample, rng, first)
    limit = sample.served_within(sample.first)
    if not len(places):
        return Candidates(places, np.empty((0, len(p))), np.empty((0, len(p)), bool), np.empty(0))
    # Places compete for points, or in many dimensions each would blend all new clusters.
    owners, r, _ = geometry.nearest(places, points, math.inf)
    members = np.flatnonzero(r < limit)
    places = geometry.recenter(places, points, p, owners[members], members)
    distances = geometry.distances(places, points)
    pairs = np.flatnonzero(distances < limit)
    owners, members = np.divmod(pairs, len(p))
    savings = p[members] * sample.saving(sample.first[members], distances.take(pairs))
    gains = np.bincount(owners, savings, len(places)).astype(float)
    order = np.argsort(-gains, kind="stable")
    ends = owners.searchsorted(np.arange(len(places) + 1))
    # While there are few points for each center, fewer make a cluster.
    least = min(max(len(p) // (2 * min(len(sample.centers), ENOUGH_ROWS)), 1), LEAST_ROWS)
    winners = np.full(len(p), -1)
    chosen = order[: _claim(order, ends, members, savings, least, np.zeros(len(p)), winners, gains)]
    won = winners == chosen[:, None]
    found = Candidates(places[chosen], distances[chosen], won, gains[chosen] - sample.chance_saving)
    return found.take(won.sum(axis=1) >= least)


def are_separate(sample: Assignment, found: Candidates) -> Mask:
    """Return the candidates that are clusters of their own, and no mere part of a center's."""
    separate = np.zeros(len(found.places), bool)
    inliers = sample.first <= sample.radii.caps[sample.labels]
    for b, members in enumerate(found.members):
        hosted = sample.labels == np.bincount(sample.labels[members]).argmax()
        rest = hosted & inliers & ~members
        sureness = separation(found.distances[b], sample.first, hosted & members, rest)
        away = median(sample.first[members])
        is_far = math.isnan(sureness) or away > sample.radii.cap
        separate[b] = away > sample.radii.radius if is_far else sureness > SURE
    return separate


def are_new(sample: Assignment, found: Candidates, first: int) -> Mask:
    """Return the compact candidates that lie apart, and have points only from the `first` on."""
    new = np.zeros(len(found.places), bool)
    claimed = found.members.any(axis=0) | (sample.first > sample.radii.radius)
    for b, members in enumerate(found.members):
        r = found.distances[b, members]
        within = found.distances[b] <= median(r)
        # Half of its points lie within that radius. So would half of any older ones.
        sudden = np.count_nonzero(within[:first]) * ENOUGH_ROWS <= np.count_nonzero(within[first:])
        # Each point has drawn their middle towards itself.
        own = median(r) * len(r) / (len(r) - 1)
        apart = median(sample.first[members]) > max(sample.radii.core, own)
        # Beside a cluster that has just begun, that tells nothing.
        rest = ~claimed & (sample.labels == np.bincount(sample.labels[members]).argmax())
        sudden &= np.count_nonzero(rest[first:]) <= len(r) + 2 * np.count_nonzero(rest[:first])
        lost = len(r) >= 2 * ENOUGH_ROWS and median(sample.first[members]) > sample.radii.cap
        new[b] = (sudden or lost) and apart and median(r) < sample.radii.radius
    return new


def without_variants(sample: Assignment, found: Candidates) -> Candidates:
    """Leave out the variants of a center, or of a better candidate. See `nesting`."""
    places = Points(found.places)
    from_centers = sample.geometry.distances(sample.centers, places)
    reach = math.sqrt(2) * min(NEAR * median(from_centers.ravel()), sample.radii.typical)
    twins = np.triu(sample.geometry.distances(found.places, places) < reach, 1)
    return found.take(np.asarray(~np.vstack([twins, from_centers < reach]).any(axis=0)))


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
    points = sample.take(first + spread_draws(np.cumsum(odds), count, rng)).filled()
    if len(points) <= LEAST_ROWS:
        return geometry.project(points.matrix())
    pieces = graphs.dense_pieces(geometry, points, LEAST_ROWS - 1)
    return graphs.middles(geometry, points, np.ones(len(points)), pieces)


@kernel
def _claim(
    order: Indices, ends: Indices, members: Indices, savings: Vector, least: int, saved: Vector,
    winners: Indices, gains: Vector,
) -> int:  # fmt: skip
    """Let places take points in `order`; move those that do to its front, and count them.

    A place needs `least` points, and must keep most of its gain beside the earlier ones. Writes
    what each point has `saved`, its winner, and the gains that are kept.
    """
    count = 0
    for c in order:
        kept = 0.0
        for at in range(ends[c], ends[c + 1]):
            kept += max(savings[at] - saved[members[at]], 0.0)
        if ends[c + 1] - ends[c] >= least and 2 * kept > gains[c]:
            for at in range(ends[c], ends[c + 1]):
                if savings[at] > saved[members[at]]:
                    saved[members[at]] = savings[at]
                    winners[members[at]] = c
            gains[c] = kept
            order[count] = c
            count += 1
    return count
