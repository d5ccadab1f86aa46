"""Places where a center might do more good, and an estimate of how much."""

from typing import NamedTuple

import numpy as np

from streamgc._core.fit import Fit, capped_costs
from streamgc._core.kernels.compilation import kernel
from streamgc._core.spread import own_cap
from streamgc.arrays import Indices, Matrix, Vector

# Candidates a round; k adds a quarter of itself.
_CANDIDATES = 16
# Fewer rows than this are outliers, not a cluster.
_LEAST_ROWS = 3
# With fewer rows than this, and only a few for each center, even one row is a cluster.
_FEW_ROWS = 32
# In many dimensions, which show as an outlier radius under this many cluster radii, a row is √2
# times as far from its neighbours as their center is, and wins none of them. So it is first
# averaged with this many.
_MANY_DIMENSIONS = 1.65
_NEIGHBOURS = 16
# A candidate also gathers rows that it brings this much closer, wherever they are.
_MUCH_CLOSER = 0.5
# It is judged to be on a wide cluster by the rows that it brings this much closer.
_CLOSER = 0.7
# There must be this many, with a radius of at most this share of their distance from any center.
# That is strict, for the best of many candidates among scattered outliers can look like a cluster.
_LEAST_WIDE_ROWS = 24
_TIGHT = 0.33
# Rows beyond this share of the cap would gain little from their own center, unless stretched.
_LOOSE = 0.5


class Candidates(NamedTuple):
    """Places (c, d), and the distance from each to each point (c, n)."""

    places: Matrix
    distances: Matrix


def least_rows(fit: Fit) -> int:
    """Return how many rows make a cluster: fewer than usual while there are very few."""
    n = len(fit.p)
    return min(max(n // min(2 * len(fit.now.centers), _FEW_ROWS), 1), _LEAST_ROWS)


def draw(fit: Fit, rng: np.random.Generator) -> Candidates:
    """Draw points by their cost, and move each to the middle of the points that it would win.

    If one lands on a wide cluster that has no center, `fit` is widened for it.
    """
    space, points, now = fit.space, fit.points, fit.now
    # Half the draws go to outliers, where a new cluster would be, and half to the other points,
    # where two clusters may share a center. Otherwise many outliers would take every draw.
    odds, far = fit.p * fit.costs(now.first), now.first > fit.spread.cap
    sides = np.bincount(far, odds, 2)
    odds = np.cumsum(odds / np.maximum(sides, 1e-300)[far.astype(np.intp)])
    count = _CANDIDATES + len(now.centers) // 4
    drawn = np.unique(np.searchsorted(odds, odds[-1] * (np.arange(count) + rng.random()) / count))
    places = space.project(space.complete(points[drawn], now.centers, now.labels[drawn]))
    if fit.spread.cap < _MANY_DIMENSIONS * fit.spread.radius:
        places = _denoise(fit, places)
    # Gaps were filled from the wrong center, which takes one more round to wear off.
    for _ in range(2 if len(space.gaps(points)) else 1):
        distances = space.distances(places, points)
        kept, owners, members = _gather(distances, now.first, fit.limit, least_rows(fit))
        if not len(kept):
            return Candidates(places[kept], distances[kept])
        places = space.recenter(places[kept], points, fit.p, owners, members)
    distances = space.distances(places, points)
    for c in _loose(distances, now.first, fit.limit, _LOOSE * fit.shape.cap).tolist():
        own = distances[c] < _CLOSER * now.first
        apart = float(np.median(now.first[own]))
        if own.sum() >= _LEAST_WIDE_ROWS and (cap := own_cap(distances[c, own], _TIGHT * apart)):
            fit.widen(own, distances[c], cap)
    return Candidates(places, distances)


def _denoise(fit: Fit, places: Matrix) -> Matrix:
    """Move each place to the middle of its nearest few points."""
    distances = fit.space.distances(places, fit.points)
    count = min(max(len(fit.p) // (2 * len(fit.now.centers)), 1), _NEIGHBOURS)
    farthest = np.partition(distances, count - 1, axis=1)[:, count - 1 : count]
    owners, members = np.divmod(
        np.flatnonzero(distances <= np.minimum(farthest, fit.limit)), len(fit.p)
    )
    return fit.space.recenter(places, fit.points, fit.p, owners, members)


def estimate(fit: Fit, candidates: Candidates, cost: Vector) -> Matrix:
    """Estimate what each candidate would save in the place of each center, (c, k).

    Besides the points that change centers, it allows for the two centers that would then move:
    the one that the candidate splits, and the one that takes over the freed center's points.
    """
    now, (unit, _, cap) = fit.now, fit.shape
    k, near = len(now.centers), fit.near(now)
    gain, loss, taken = _exchange(
        candidates.distances, fit.p, now.labels, cost, fit.costs(now.second), k,
        least_rows(fit), fit.stretch, *fit.shape,
    )  # fmt: skip
    weight = fit.weights(now, near)
    lengths = fit.space.distances(np.concatenate([now.centers, candidates.places]), now.centers)
    lengths /= fit.widths
    squares = 0.5 * np.minimum(lengths / unit, 1e100) ** 2

    # Ward's formula gives the cost of a merger; the heavier cluster keeps its label.
    joint = np.outer(weight, weight) / np.maximum(weight + weight[:, None], 1e-300)
    partners = (weight >= weight[:, None]) & (lengths[:k] <= cap) & ~np.eye(k, dtype=bool)
    merger = np.where(partners, joint * squares[:k], np.inf).min(axis=1)
    remainder = np.maximum(weight - taken, taken) + 1e-300
    recoil = np.where(lengths[k:] <= cap, taken**2 / remainder * squares[k:], 0.0)
    others = recoil.sum(axis=1, keepdims=True) - recoil
    return np.asarray(gain[:, None] + others - np.where(taken > 0, loss, np.minimum(loss, merger)))


@kernel
def _gather(
    distances: Matrix, first: Vector, reach: Vector, least: int
) -> tuple[Indices, Indices, Indices]:
    """Return the candidates that win enough points, and those points as (owner, member) pairs."""
    limit = np.empty(len(first))
    for i in range(len(first)):
        limit[i] = min(first[i], max(reach[i], _MUCH_CLOSER * first[i]))
    kept = np.empty(len(distances), np.int64)
    owners, members = np.empty(distances.size + 1, np.int64), np.empty(distances.size + 1, np.int64)
    n_kept = n_pairs = 0
    for c in range(len(distances)):
        start = n_pairs
        for i in range(len(first)):
            members[np.uint64(n_pairs)] = i
            n_pairs += distances[c, i] < limit[i]
        if n_pairs - start < least:
            n_pairs = start
        else:
            for pair in range(start, n_pairs):
                owners[pair] = n_kept
            kept[n_kept] = c
            n_kept += 1
    return kept[:n_kept], owners[:n_pairs], members[:n_pairs]


@kernel
def _loose(distances: Matrix, first: Vector, limit: Vector, loose: float) -> Indices:
    """Return the candidates that may be on a wide cluster: their points are lost, and loose."""
    found, count = np.empty(len(distances), np.int64), 0
    for c in range(len(distances)):
        own = spread_out = tight = 0
        for i in range(len(first)):
            r = distances[c, i]
            own += r < _CLOSER * first[i]
            spread_out += (r < _CLOSER * first[i]) & (r > loose) & (first[i] > limit[i])
            tight += r < _CLOSER / 2 * first[i]
        found[count] = c
        count += 2 * min(spread_out, tight) > own
    return found[:count]


@kernel
def _exchange(
    distances: Matrix, p: Vector, labels: Indices, cost: Vector, spare: Vector, k: int, least: int,
    stretch: Vector, unit: float, bend: float, cap: float,
) -> tuple[Vector, Matrix, Matrix]:  # fmt: skip
    """Return each candidate's gain, the loss of each center beside it, and the weight it takes.

    `cost` is each point's present cost, and `spare` its cost at its second nearest center.
    """
    gain = np.zeros(len(distances))
    loss, taken = np.zeros((len(distances), k)), np.zeros((len(distances), k))
    alone = np.zeros(k)
    for i in range(len(p)):
        alone[labels[i]] += p[i] * (spare[i] - cost[i])
    for c in range(len(distances)):
        offered, won = capped_costs(distances[c], stretch, unit, bend, cap), 0
        for label in range(k):
            loss[c, label] = alone[label]
        for i in range(len(p)):
            if offered[i] < spare[i]:
                kept = min(offered[i], cost[i])
                gain[c] += p[i] * (cost[i] - kept)
                loss[c, labels[i]] += p[i] * ((offered[i] - kept) - (spare[i] - cost[i]))
                taken[c, labels[i]] += p[i] * (offered[i] < cost[i])
                won += offered[i] < cost[i]
        if won < least:
            gain[c] = -np.inf
    return gain, loss, taken
