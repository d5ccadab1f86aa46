"""Move a center that does little to rows that have none.

Gradient steps cannot do this: a center with no rows never moves, and even the Huber cost falls
when a center is parked on far outliers. So swaps are judged on a sample, by a *capped* cost of
the metric g, which makes them work alike for every loss.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc.arrays import Indices, Mask, Matrix, Vector
from streamgc.core.jit import inline, kernel
from streamgc.core.space import Space
from streamgc.core.spread import Spread, measure

# Candidates a round, before those that k adds.
_CANDIDATES = 16
# Fewer rows than this are outliers, not a cluster.
_LEAST_ROWS = 3
# A swap must save this share of the average cluster's cost...
_MARGIN = 0.1
# ...and this many standard errors, so that a steady stream's noise moves nothing.
_SIGNIFICANCE = 2.5
# Two rows of one cluster are up to √2 times as far apart as either is from its center.
_ROW_TO_ROW = 1.5
# A candidate also gathers rows that it brings this much closer, wherever they are.
_MUCH_CLOSER = 0.6
# A center with less than this share of the average cluster's weight has lost its cluster.
_FADED = 0.15
# Two groups are distinct if the ground between them is less dense than this share of either.
_VALLEY = 0.6
# A center is settled again after a swap if more than this share of its rows came or went.
_DISTURBED = 0.1


class Swap(NamedTuple):
    """The centers after a swap, and the one that was moved."""

    centers: Matrix
    label: int
    followed: bool  # it only caught up with its own cluster


class Search:
    """A sample of points with weights `p` that sum to 1, seen from the present centers."""

    def __init__(self, space: Space, centers: Matrix, points: Matrix, p: Vector) -> None:
        self.space, self.centers, self.points, self.p = space, centers, points, p
        self.labels, self.first, self.second = space.nearest(centers, points)
        self.spread: Spread = measure(space, centers, points, self.labels, self.first)
        self.cap = self.spread.cap if space.loss.robust else math.inf
        self.near = self.first <= self.cap
        self.least_rows = min(max(len(points) // (2 * len(centers)), 1), _LEAST_ROWS)

    def settle(self, movable: Mask | None = None) -> Matrix:
        """Return the centers, each moved to the middle of its rows that are not outliers."""
        members = np.flatnonzero(self.near if movable is None else self.near & movable[self.labels])
        return self.space.recenter(self.centers, self.points, self.p, self.labels[members], members)

    def swap(self, rng: np.random.Generator, established: Mask | None) -> Swap | None:
        """Try a few candidates, and return the best swap if it clearly lowers the capped cost.

        `established` marks the centers whose labels users have come to rely on. While seeding it
        is None, and a swap need not stand out from noise.
        """
        k = len(self.centers)
        unit, bend = self.spread.radius, 1.0 if self.space.loss.robust else math.inf
        if not self.space.loss.robust:
            unit = max(unit, float(self.first.max()))
        shape = (unit, bend, self.cap)
        cost = _costs(self.first, *shape)
        candidates, distances = self._candidates(rng, cost)
        if not len(candidates):
            return None
        # The few rows of a center that sits on outliers are not worth keeping.
        support = np.bincount(self.labels[self.near], minlength=k)
        spare = _costs(self.second, *shape)
        cost = np.where(support[self.labels] < self.least_rows, spare, cost)
        savings = _savings(distances, self.p, self.labels, cost, spare, k, *shape)
        margin = _MARGIN * float(self.p @ np.minimum(cost, _costs(np.array([unit]), *shape))) / k

        for c in np.argsort(-savings.max(axis=1), kind="stable").tolist():
            label = int(savings[c].argmax())
            if not savings[c, label] > margin:
                break
            if established is not None:
                without = np.where(self.labels == label, spare, cost)
                change = self.p * (cost - np.minimum(without, _costs(distances[c], *shape)))
                needed = min(_SIGNIFICANCE, 0.5 * math.sqrt(len(cost) / k))
                if savings[c, label] < needed * math.sqrt(change @ change):
                    continue
                if self._idle_split(candidates[c], distances[c], label, established):
                    continue
            return self._make(candidates[c], distances[c], label)
        return None

    def _candidates(self, rng: np.random.Generator, cost: Vector) -> tuple[Matrix, Matrix]:
        """Draw points by cost, and move each to the middle of the points that it would win."""
        space, points = self.space, self.points
        odds = np.cumsum(self.p * cost)
        count = _CANDIDATES + len(self.centers) // 8
        drawn = np.unique(
            np.searchsorted(odds, odds[-1] * (np.arange(count) + rng.random()) / count)
        )
        candidates = space.project(space.complete(points[drawn], self.centers, self.labels[drawn]))
        # Gaps were filled from the wrong center, which takes one more round to wear off.
        rounds = [(_ROW_TO_ROW * self.cap, _MUCH_CLOSER)] * (2 if len(space.gaps(points)) else 1)
        for reach, closer in [*rounds, (self.cap, 0.0)]:
            distances = space.distances(candidates, points)
            kept, owners, members = _groups(distances, self.first, reach, closer, self.least_rows)
            candidates = candidates[kept]
            if not closer or not len(kept):
                break
            candidates = space.recenter(candidates, points, self.p, owners, members)
        return candidates, distances[kept]

    def _idle_split(self, candidate: Vector, r: Vector, label: int, established: Mask) -> bool:
        """Whether a center that has lost its cluster would merely cut an established one in two.

        That lowers the cost, but takes a label from rows that have done nothing new. The center
        is of more use waiting for the next cluster.
        """
        k, weights = len(self.centers), self.p * self.near
        won = r < np.minimum(self.first, self.cap)
        taken = np.bincount(self.labels, weights * won, k)
        host = int(taken.argmax())
        faded = weights[self.labels == label].sum() < _FADED / k
        if not (faded and established[host] and taken[host] > 0.5 * self.p[won].sum()):
            return False
        rows = np.flatnonzero(self.near & (self.labels == host))
        rest = rows[~won[rows]]
        other = self.space.recenter(self.centers[[host]], self.points, self.p, 0 * rest, rest)
        apart = float(self.space.distances(other, candidate[None])[0, 0])
        if not apart > 0:
            return True
        # Each row's place on the line from one half's middle (−½) to the other's (+½).
        to_other = self.space.distances(other, self.points[rows])[0]
        place = ((to_other / apart) ** 2 - (r[rows] / apart) ** 2) / 2
        one, middle, two = (self.p[rows] @ (abs(place - at) < 0.25) for at in (-0.5, 0, 0.5))
        return bool(middle >= _VALLEY * min(one, two))

    def _make(self, candidate: Vector, r: Vector, label: int) -> Swap:
        k, own = len(self.centers), self.near & (self.labels == label)
        centers = self.centers.copy()
        centers[label] = candidate
        after = Search(self.space, centers, self.points, self.p)
        changed = self.p * (self.labels != after.labels)
        traffic = np.bincount(self.labels, changed * self.near, k)
        traffic += np.bincount(after.labels, changed * after.near, k)
        disturbed = traffic > _DISTURBED * np.bincount(after.labels, self.p * after.near, k)
        disturbed[label] = True
        kept = self.p @ (own & (after.labels == label) & (r <= self.cap))
        followed = kept > 0.5 * max(self.p @ own, self.p @ (after.near & (after.labels == label)))
        return Swap(after.settle(disturbed), label, bool(followed))


@inline
def _cost(r: float, unit: float, bend: float, cap: float) -> float:
    """The Huber cost of a distance, flat beyond `cap`."""
    length = min(min(r, cap) * (1 / unit), 1e100)
    inner = min(length, bend)
    return inner * (length - 0.5 * inner)


@kernel
def _costs(r: Vector, unit: float, bend: float, cap: float) -> Vector:
    costs = np.empty(len(r))
    for i in range(len(r)):
        costs[i] = _cost(r[i], unit, bend, cap)
    return costs


@kernel
def _groups(
    distances: Matrix, first: Vector, reach: float, closer: float, least_rows: int
) -> tuple[Indices, Indices, Indices]:
    """Return the candidates that win enough points, and those points as (owner, member) pairs."""
    kept = np.empty(len(distances), np.int64)
    owners, members = np.empty(distances.size + 1, np.int64), np.empty(distances.size + 1, np.int64)
    n_kept = n_pairs = 0
    for c in range(len(distances)):
        start = n_pairs
        for i in range(len(first)):
            owners[np.uint64(n_pairs)], members[np.uint64(n_pairs)] = n_kept, i
            n_pairs += distances[c, i] < min(first[i], max(reach, closer * first[i]))
        if n_pairs - start < least_rows:
            n_pairs = start
        else:
            kept[n_kept] = c
            n_kept += 1
    return kept[:n_kept], owners[:n_pairs], members[:n_pairs]


@kernel
def _savings(
    distances: Matrix, p: Vector, labels: Indices, cost: Vector, spare: Vector, k: int,
    unit: float, bend: float, cap: float,
) -> Matrix:  # fmt: skip
    """Return what each candidate (rows) would save in the place of each center (columns)."""
    savings = np.zeros((len(distances), k))
    for c in range(len(distances)):
        offered, gain = _costs(distances[c], unit, bend, cap), 0.0
        for i in range(len(p)):
            kept = min(offered[i], cost[i])
            gain += p[i] * (cost[i] - kept)
            savings[c, np.uint64(labels[i])] -= p[i] * (min(offered[i], spare[i]) - kept)
        for label in range(k):
            savings[c, label] += gain
    return savings
