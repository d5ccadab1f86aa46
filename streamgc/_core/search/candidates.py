"""Places where a new center would do good: the pieces of a graph of the points that cost most."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.chance import Chance
from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SURE, median
from streamgc._core.rows import Points
from streamgc._core.search import graph as graphs
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.nesting import NEAR
from streamgc._core.search.savings import Terms, saving, served_within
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


def propose(sample: Assignment, chance: Chance, first: int = 0) -> Candidates:
    """Draw points by their cost, from the `first` on, and move each piece to those it wins."""
    geometry, points, p = sample.geometry, sample.points, sample.p
    places = _middles_of_pieces(sample, chance, first)
    if not len(places):
        return Candidates(places, np.empty((0, len(p))), np.empty((0, len(p)), bool), np.empty(0))
    terms = sample.terms
    limits = np.empty(len(p))
    _limits(sample.first, terms, limits)
    # Places compete for points, or in many dimensions each would blend all new clusters.
    owners, r, _ = geometry.nearest(places, points, math.inf)
    members = (r < limits).nonzero()[0]
    places = geometry.recenter(places, points, p, owners[members], members)
    distances = geometry.distances(places, points)
    owners, members = np.divmod((distances < limits).ravel().nonzero()[0], len(p))
    savings = np.empty(len(members))
    gains = np.zeros(len(places))
    ends = np.zeros(len(places) + 1, np.int64)
    _gains(distances, sample.first, p, terms, owners, members, savings, gains, ends)
    order = (-gains).argsort(kind="stable")
    # While there are few points for each center, fewer make a cluster.
    least = min(max(len(p) // (2 * min(len(sample.centers), ENOUGH_ROWS)), 1), LEAST_ROWS)
    winners = np.empty(len(p), np.int64)
    chosen = order[: _claim(order, ends, members, savings, least, np.zeros(len(p)), winners, gains)]
    won = winners == chosen[:, None]
    return Candidates(places[chosen], distances[chosen], won, gains[chosen] - sample.chance_saving)


def are_separate(sample: Assignment, found: Candidates) -> Mask:
    """Return the candidates that are clusters of their own, and no mere part of a center's."""
    separate = np.zeros(len(found.places), bool)
    radius, cap, caps = sample.radii
    scratch = np.empty(len(caps), np.int64), np.empty((2, len(sample.p)), bool)
    columns = found.distances, found.members, sample.labels, sample.first
    _are_separate(*columns, float(radius), float(cap), caps, *scratch, separate)
    return separate


@kernel
def _are_separate(
    distances: Matrix, members: Mask, labels: Indices, r: Vector, radius: float, cap: float,
    caps: Vector, votes: Indices, sides: Mask, separate: Mask,
) -> None:  # fmt: skip
    """A candidate is set against the center that has most of its points, unless those are far."""
    for b in range(len(separate)):
        for c in range(len(votes)):
            votes[c] = 0
        loose = far = 0
        for i in range(len(r)):
            if members[b, i]:
                votes[labels[i]] += 1
                loose += 1 if r[i] > radius else -1
                far += 1 if r[i] > cap else -1
        host = 0
        for c in range(len(votes)):
            host = c if votes[c] > votes[host] else host
        for i in range(len(r)):
            sides[0, i] = (labels[i] == host) & members[b, i]
            sides[1, i] = (labels[i] == host) & (r[i] <= caps[host]) & ~members[b, i]
        sureness = separation(distances[b], r, sides[0], sides[1])
        separate[b] = loose >= 0 if math.isnan(sureness) or far >= 0 else sureness > SURE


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


def _middles_of_pieces(sample: Assignment, chance: Chance, first: int) -> Matrix:
    geometry, radii = sample.geometry, sample.radii
    farthest = radii.cap if geometry.loss.robust else max(radii.cap, sample.first.max())
    odds = np.zeros(len(sample.p))
    _excess(sample.first, sample.p, first, float(radii.typical), float(farthest), odds)
    count = min(ENOUGH_ROWS**2 + 2 * len(sample.centers), TABLE_CELLS * LEAST_ROWS // len(sample.p))
    if not len(drawn := chance.spread(odds, count)):
        return sample.centers[:0]
    points = sample.take(drawn).filled() if geometry.impute else sample.points.take(drawn)
    if len(points) <= LEAST_ROWS:
        return geometry.project(points.matrix())
    pieces = graphs.dense_pieces(geometry, points, LEAST_ROWS - 1)
    return graphs.middles(geometry, points, np.ones(len(points)), pieces)


@kernel
def _excess(
    r: Vector, p: Vector, first: int, typical: float, farthest: float, odds: Vector
) -> None:
    """Write by how much each point from the `first` on costs more than a typical one."""
    for i in range(first, len(r)):
        odds[i] = p[i] * max((min(r[i], farthest) / farthest) ** 2 - (typical / farthest) ** 2, 0.0)


@kernel
def _limits(r: Vector, terms: Terms, out: Vector) -> None:
    for i in range(len(r)):
        out[i] = served_within(r[i], terms)


@kernel
def _gains(
    distances: Matrix, r: Vector, p: Vector, terms: Terms, owners: Indices, members: Indices,
    savings: Vector, gains: Vector, ends: Indices,
) -> None:  # fmt: skip
    """Write what each member saves by its owner. Add up each owner's, and where its members end."""
    for at in range(len(members)):
        i = np.uint64(members[at])
        c = np.uint64(owners[at])
        savings[at] = p[i] * saving(r[i], distances[c, i], terms)
        gains[c] += savings[at]
        ends[owners[at] + 1] = at + 1
    for place in range(len(gains)):
        ends[place + 1] = max(ends[place + 1], ends[place])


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
    for i in range(len(winners)):
        winners[i] = -1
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
    standing = 0
    for c in order[:count]:
        won = 0
        for at in range(ends[c], ends[c + 1]):
            won += winners[members[at]] == c
        order[standing] = c
        standing += won >= least
    return standing
