"""Places where a new center would do good."""

import math
from random import Random
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, median, own_cap
from streamgc._core.search.appraisal import Appraisal
from streamgc.arrays import Indices, Mask, Matrix, Vector

# Candidates a round, beside a share of k.
_CANDIDATES = 12
# Times that a place on trial is moved to the middle of its points.
MOVES = 2
# A candidate also gathers rows that it brings this much closer, wherever they are.
CLOSER = 0.7
# Those are a wide cluster if their radius is at most this share of their distance from any center.
# That is strict, for the best of many candidates among scattered outliers can look like a cluster.
TIGHT = 0.33
# Distances that are held at once.
TABLE_CELLS = 2**21


class Births(NamedTuple):
    """Places that serve different points, best first."""

    places: Matrix  # (b, d)
    distances: Matrix  # (b, n)
    owners: Indices  # (n,) the place that wins each point, or −1
    gains: Vector  # (b,) the cost that each saves, if no other center moves


def propose(sample: Appraisal, rng: Random) -> Births:
    """Draw points by their cost, and move each to the middle of its own.

    If one lands on a wide cluster that has no center, `sample` is widened for it.
    """
    geometry, points, first, n = sample.geometry, sample.points, sample.first, len(sample.p)
    count = _CANDIDATES + min(len(sample.centers), 2 * n // ENOUGH_ROWS) // 4
    places = sample.places(draw(sample, rng, min(count, TABLE_CELLS // n + 1)))
    limit = np.minimum(first, np.maximum(sample.limit, CLOSER * first))
    # In many dimensions a row is √2 times as far from its neighbours as their center is, and wins
    # none of them. So a candidate that wins few rows is averaged with its √d nearest.
    most = math.isqrt(places.shape[1])
    nearest = np.empty(min(max(n // (2 * len(sample.centers)), 1), most))
    for _ in range(MOVES):
        table, counts = geometry.distances(places, points), np.empty(len(places), np.int64)
        won = np.empty(table.size, np.int32)
        total = _list_won(table, limit, sample.limit, sample.least_rows, nearest, won, counts)
        kept = np.flatnonzero(counts)
        owners = np.repeat(np.arange(len(kept)), counts[kept])
        places = geometry.recenter(
            places[kept], points, sample.p, owners, won[:total].astype(np.int64)
        )
        nearest = nearest[:0]
    distances = geometry.distances(places, points)
    _widen(sample, distances)
    return _distinct(sample, places, distances)


def huddles(outliers: Appraisal, rng: Random) -> tuple[Matrix, Indices]:
    """Return places that have a few points within a radius, and each point's place, or −1.

    `propose` may miss a small cluster among many outliers, or take several for a wide one.
    """
    geometry, points, n = outliers.geometry, outliers.points, len(outliers.p)
    count = min(n // ENOUGH_ROWS, TABLE_CELLS // n) + 1
    places = outliers.places(spread_draws(np.arange(1.0, n + 1), count, rng))
    for reach in (math.sqrt(2), 1.0):  # from a row, its neighbours are farther than from a center
        labels, r, _ = geometry.nearest(places, points, math.inf)
        members = np.flatnonzero(r <= reach * outliers.radii.radius)
        kept = np.bincount(labels[members], minlength=len(places)) >= LEAST_ROWS
        owners, members = np.full(n, -1), members[kept[labels[members]]]
        if not len(members):
            return places[:0], owners
        owners[members] = (np.cumsum(kept) - 1)[labels[members]]
        places = geometry.recenter(places[kept], points, outliers.p, owners[members], members)
    return places, owners


def outliers_gather(sample: Appraisal, rng: Random) -> bool:
    """Whether enough outliers for a cluster lie within a radius of some place."""
    outer = np.flatnonzero(sample.first > sample.radii.caps[sample.labels])
    if len(outer) < (least := 2 * ENOUGH_ROWS):  # smaller ones would turn up by chance for ever
        return False
    outliers = sample.take(outer)
    if not len(places := huddles(outliers, rng)[0]):
        return False
    near = sample.geometry.distances(places, outliers.points) <= sample.radii.radius
    return bool((near.sum(axis=1) >= least).any())


def draw(
    sample: Appraisal, rng: Random, count: int, among: Mask | None = None, rows_each: int = 0
) -> Indices:
    """Draw up to `count` points by their cost, perhaps only `among` some.

    Half the draws go to outliers, where a new cluster would be, and half to the other points,
    where two clusters may share a center. Otherwise many outliers would take every draw. They get
    fewer if that would not leave `rows_each` of them for a draw.
    """
    odds, far = sample.costs(sample.first), sample.first > sample.radii.cap
    odds = odds if among is None else odds * among
    sides = np.maximum(np.bincount(far, odds, 2), 1e-300)
    if 0 < 2 * (n_far := np.count_nonzero(odds[far])) < count * rows_each:
        sides[1] *= count * rows_each / n_far - 1
    return spread_draws(np.cumsum(odds / sides[far.astype(np.intp)]), count, rng)


def spread_draws(running: Vector, count: int, rng: Random) -> Indices:
    """Draw up to `count` distinct positions at even steps, given the running sum of their odds."""
    drawn = running.searchsorted((np.arange(1, count + 1) - rng.random()) / count * running[-1])
    return np.asarray(drawn[np.append(True, drawn[1:] > drawn[:-1])])


@kernel
def _list_won(
    distances: Matrix, limit: Vector, reach: Vector, least: int, nearest: Vector, won: np.ndarray,
    counts: Indices,
) -> int:  # fmt: skip
    """List each place's points in `won` (b·n,), and their number in `counts`, or 0 under `least`.

    A place wins the points under their `limit`. If those are fewer than the scratch `nearest` has
    room for, it also wins that many nearest ones, if in `reach`. Returns the length of the list.
    """
    (b, n), count, last = distances.shape, 0, len(nearest) - 1
    for c in range(b):
        row, wins, farthest, start = distances[c], 0, -1.0, count
        for i in range(n):
            wins += row[i] < limit[i]
        if wins <= last:
            for j in range(last + 1):
                nearest[j] = farthest = np.inf
            for i in range(n):
                if row[i] < farthest:
                    carried = row[i]
                    for j in range(last + 1):
                        nearest[j], carried = min(nearest[j], carried), max(nearest[j], carried)
                    farthest = nearest[last]
        for i in range(n):
            won[np.uint64(count)] = i
            count += (row[i] < limit[i]) | (row[i] <= min(farthest, reach[i]))
        count = count if count - start >= least else start
        counts[c] = count - start
    return count


def _widen(sample: Appraisal, distances: Matrix) -> None:
    """Find places whose points are lost, and would gain little unless they were stretched."""
    lost = np.flatnonzero(sample.first > sample.limit)
    if len(lost) < 3 * ENOUGH_ROWS:
        return
    own = distances[:, lost]
    loose = (own < TIGHT * sample.first[lost]) & (own > sample.radii.cap)
    for r in distances[np.count_nonzero(loose, axis=1) >= 3 * ENOUGH_ROWS // 2]:
        members = r < CLOSER * sample.first
        if members.sum() >= 3 * ENOUGH_ROWS and (
            cap := own_cap(r[members], TIGHT * median(sample.first[members]))
        ):
            sample.widen(members, r, cap)


def _distinct(sample: Appraisal, places: Matrix, distances: Matrix) -> Births:
    """Keep the places that win enough points, most of their gain from points of their own."""
    n, cost = len(sample.p), sample.costs(sample.first)
    pairs = np.flatnonzero(distances < np.minimum(sample.first, sample.stretch * sample.reach))
    candidates, members = np.divmod(pairs, n)
    savings = cost[members] - sample.costs(distances.take(pairs), members)
    gains = np.bincount(candidates, savings, len(places))
    ends, owners = candidates.searchsorted(np.arange(len(places) + 1)), np.full(n, -1)
    order = np.argsort(-gains, kind="stable")
    chosen = order[: _claim(order, ends, members, savings, sample.least_rows, owners)]
    return Births(places[chosen], distances[chosen], owners, gains[chosen].astype(float))


@kernel
def _claim(
    order: Indices, ends: Indices, members: Indices, savings: Vector, least: int, owners: Indices
) -> int:
    """Let places take free points in `order`; move those that do to its front, and count them."""
    count = 0
    for c in order:
        balance = 0.0
        for at in range(ends[c], ends[c + 1]):
            balance += savings[at] if owners[members[at]] < 0 else -savings[at]
        if ends[c + 1] - ends[c] >= least and balance > 0:
            for at in range(ends[c], ends[c + 1]):
                owners[members[at]] = count if owners[members[at]] < 0 else owners[members[at]]
            order[count], count = c, count + 1
    return count
