"""Joins small cells of points into groups, unless there is evidence that they are two clusters.

The evidence is a valley. Two groups are compared along the line between their middles, by all
points near that line, whoever has them. One Gaussian, or any other log-concave cloud, is then never
sparser in between than at both ends, in any number of dimensions.

Embeddings and text have few valleys. But in many dimensions nearly all pairs of points are equally
far apart, so pairs that are much nearer than that stand out. A group of such points is a cluster.

Everything is worked out from squared distances, so it serves every loss and every store.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.radii import ENOUGH_ROWS
from streamgc.arrays import Indices, Matrix, Vector

# Standard errors by which a valley must show to part two groups. Half as many put off joining
# them, and a third as many keep two clusters apart.
_VALLEY = 3.0
# Points are near if their distance is this many deviations below that of random pairs. Clusters
# stay apart with one deviation less, and groups are one cluster with one more.
_NEAR = 3.0
# That counts only if pairs are this many deviations apart, as in 32 dimensions; in fewer, any small
# part of a cluster is near. Up to twice this, clusters widen the deviation, so it is capped.
_CONCENTRATED = 8.0
# A group of near points must also lie this far from the next: the squared distance between their
# middles, over the sum of their squared radii. Clusters stay apart at two thirds of this.
_GAP = 0.2

_WIDTH = 0.2  # points are counted this far to each side of a place, as a share of the line

# The home of a cell that belongs to no cluster yet, and the parent of one that is given up.
NONE = -1
# Columns of what is asked of two groups: standard errors of a valley; the squared radius under
# which a group is near; the gap; the fewest points; the squared radius under which both together
# are one cluster; what the density at the middles is multiplied by; and the usual squared radius.
_ERRORS, _COMPACT, _APART, _FEWEST, _UNITED, _FINENESS, _USUAL = range(7)


class Yardstick(NamedTuple):
    """What groups are judged by.

    Attributes
    ----------
    radius, reach
        A group that is no cluster, and lies beyond `reach` of the next, is given up as outliers.
    pairs, deviation
        The median distance between two points, and its robust standard deviation.
    """

    radius: float
    reach: float
    pairs: float
    deviation: float
    granularity: float

    def bars(self) -> Matrix:
        """Return what is asked of two groups to part, and then to stay apart."""
        unit = min(self.deviation, self.pairs / (2 * _CONCENTRATED))

        def near(deviations: float, concentration: float = _CONCENTRATED) -> float:
            counts = self.pairs > concentration * self.deviation
            return (self.pairs - deviations * unit) ** 2 / 2 * counts

        rest = near(_NEAR + 1) / self.granularity, self.granularity, self.radius**2
        gap = _GAP / self.granularity
        return np.array(
            [
                [_VALLEY, near(_NEAR), gap, ENOUGH_ROWS / 2, *rest],
                [_VALLEY / 3, near(_NEAR - 1, _CONCENTRATED - 1), gap * 2 / 3, 2, *rest],
            ]
        )


def join_cells(
    squares: Matrix,
    between: Matrix,
    cells: Indices,
    homes: Indices,
    n_fixed: int,
    yardstick: Yardstick,
) -> Indices:
    """Return for each of m cells the one that stands for its group, or NONE.

    Parameters
    ----------
    squares, between
        Squared distances from each cell's middle to each point (m, n), and to each other (m, m).
        Both are overwritten.
    cells, homes
        Each point's cell (n,), and the cluster that each cell is part of now (m,), or NONE.
    n_fixed
        This many of the first cells are whole clusters with no points, which nothing joins.
    """
    m = len(squares)
    parents, sizes = np.arange(m), np.bincount(cells + 1, minlength=m + 1)[1:].astype(float)
    parents[n_fixed:][sizes[n_fixed:] < 2] = NONE
    # A group stands for its home once it has most of that cluster's points.
    majorities = np.where(homes == NONE, np.inf, np.bincount(homes + 1, sizes)[homes + 1] / 2)
    sizes[:n_fixed], doubts = 1e15, np.full((m, m), np.nan)
    members, bars = cells.astype(float), yardstick.bars()
    # Each cluster is first put together by itself, so that it meets its neighbours whole.
    for zones in ([homes] if homes.any() and homes.max() >= 0 else []) + [np.zeros(m, np.int64)]:
        state = parents, zones, np.full(m, NONE), np.zeros(m, np.int64)
        _join(
            squares,
            between,
            members,
            sizes,
            majorities,
            state,
            doubts,
            n_fixed,
            yardstick.reach**2,
            bars,
        )
    # Groups in doubt are joined last, so that a mistake does not spoil their neighbours' tests.
    heads = np.flatnonzero(parents == np.arange(m))[n_fixed:]
    if len(heads):
        ranks, own = sizes[heads] * m + heads, doubts[np.ix_(heads, heads)]
        own = np.where((ranks > ranks[:, None]) & (own < 0), own, 0.0)
        parents[heads] = np.where(own.min(axis=1) < 0, heads[own.argmin(axis=1)], heads)
    while (parents != (grandparents := np.where(parents < 0, NONE, parents[parents]))).any():
        parents = grandparents
    return parents


@inline
def _valley(
    to_a: Vector, to_b: Vector, cells: Vector, a: int, b: int, own_a: float, own_b: float,
    line: float, widest: float, one_sided: bool, fineness: float,
) -> float:  # fmt: skip
    """Return by how many standard errors the points within √`widest` of the line thin out on it."""
    behind = at_a = early = middle = late = at_b = beyond = 0.0
    for i in range(len(cells)):
        from_a = to_a[i] * (own_a if cells[i] == a else 1.0)
        along = (from_a - to_b[i] * (own_b if cells[i] == b else 1.0)) * (0.5 / line) + 0.5
        place = along if from_a - along * along * line <= widest else math.inf
        behind += abs(place + 1 / 3) < _WIDTH
        at_a += abs(place) < _WIDTH
        early += abs(place - 1 / 3) < _WIDTH
        middle += abs(place - 0.5) < _WIDTH
        late += abs(place - 2 / 3) < _WIDTH
        at_b += abs(place - 1) < _WIDTH
        beyond += abs(place - 4 / 3) < _WIDTH
    # The middle of a group that is several clusters need not be its densest place.
    left, right = max(behind, at_a), max(at_b, beyond)
    if one_sided:
        return math.sqrt(2 * fineness * right) - math.sqrt(2 * min(middle, late))
    near_a = math.sqrt(2 * fineness * min(left, max(right, late))) - math.sqrt(2 * early)
    near_b = math.sqrt(2 * fineness * min(max(left, early), right)) - math.sqrt(2 * late)
    # Two peaks are surer than one. They must be alike, for a heavy tail falls off as a valley does.
    peak = min(math.sqrt(left * right), 1.5 * min(left, right))
    return max(
        max(near_a, near_b), (math.sqrt(fineness * peak) - math.sqrt(middle)) / math.sqrt(3 / 8)
    )


@inline
def _evidence(
    to_a: Vector, to_b: Vector, cells: Vector, a: int, b: int, sizes: Vector, line: float,
    a_is_fixed: bool, bar: Vector,
) -> float:  # fmt: skip
    """Return how sure it is that `a` and the smaller `b`, √`line` apart, are two clusters."""
    # A point has drawn its own group's middle towards itself, which matters in many dimensions.
    own_a, own_b = sizes[a] / (sizes[a] - 1), sizes[b] / (sizes[b] - 1)
    spread_a = spread_b = radius_b = 0.0
    for i in range(len(cells)):
        in_b = (cells[i] == b) * max(to_b[i], 0.0)
        spread_a, spread_b = spread_a + (cells[i] == a) * to_a[i], spread_b + in_b
        radius_b += math.sqrt(in_b)
    spread_b /= sizes[b] - 1
    spread_a = spread_b if a_is_fixed else spread_a / (sizes[a] - 1)
    spreads, chance = spread_a + spread_b, 2 * (spread_a / sizes[a] + spread_b / sizes[b])
    if (line + spreads) / 2 < bar[_UNITED]:
        if line < spreads:
            return -math.inf
    elif (
        min(spread_a, spread_b) < bar[_COMPACT]
        and line - chance > bar[_APART] * spreads
        and sizes[b] >= bar[_FEWEST]
    ):
        return math.inf
    # One far point must not widen the line until other clusters fill the valley.
    off, off_squared, most = 0.0, 0.0, (3 * own_b * radius_b / sizes[b]) ** 2
    for i in range(len(cells)):
        from_b = to_b[i] * own_b * own_b
        along = (from_b - to_a[i]) * (0.5 / line) + 0.5
        aside = (cells[i] == b) * min(from_b - along * along * line, most)
        off, off_squared = off + aside, off_squared + aside * aside
    off /= sizes[b]
    widest = off + 0.5 * math.sqrt(max(off_squared / sizes[b] - off * off, 0.0))
    widest = max(widest, _WIDTH * _WIDTH * line)
    depth = _valley(
        to_a,
        to_b,
        cells,
        a,
        b,
        own_a * own_a,
        own_b * own_b,
        line,
        widest,
        a_is_fixed,
        bar[_FINENESS],
    )
    # Among many small groups, or loose ones in a heavy tail, some look like a cluster by chance.
    slight = spread_b > bar[_USUAL] or sizes[b] < ENOUGH_ROWS
    return depth - (1.0 if slight and line < ENOUGH_ROWS * spread_b else 0.0)


@inline
def _partner(
    between: Matrix,
    parents: Indices,
    zones: Indices,
    sizes: Vector,
    doubts: Matrix,
    a: int,
    tests: int,
) -> int:
    """Return the next group to test `a` against: its nearest, then its nearest larger, or NONE."""
    nearest = larger = NONE
    for b in range(len(parents)):
        if parents[b] == b and b != a and zones[a] == zones[b]:
            if doubts[a, b] != doubts[a, b] and (
                nearest == NONE or between[a, b] < between[a, nearest]
            ):
                nearest = b
            if sizes[b] > sizes[a] and (larger == NONE or between[a, b] < between[a, larger]):
                larger = b
    if not tests:
        return nearest
    return larger if larger != NONE and doubts[a, larger] != doubts[a, larger] else NONE


@inline
def _merge(squares: Matrix, between: Matrix, cells: Vector, sizes: Vector, a: int, b: int) -> None:
    """Make `a` stand for both groups, with its distances by the formula of Lance and Williams."""
    share = sizes[b] / (sizes[a] + sizes[b])
    inside = share * (1 - share) * between[a, b]
    for i in range(len(cells)):
        squares[a, i] += share * (squares[b, i] - squares[a, i]) - inside
        cells[i] = a if cells[i] == b else cells[i]
    for c in range(len(sizes)):
        joint = between[a, c] + share * (between[b, c] - between[a, c]) - inside
        between[a, c] = between[c, a] = 0.0 if c == a else joint
    sizes[a] += sizes[b]


@kernel
def _join(
    squares: Matrix, between: Matrix, cells: Vector, sizes: Vector, majorities: Vector,
    state: tuple[Indices, Indices, Indices, Indices], doubts: Matrix, n_fixed: int, reach: float,
    bars: Matrix,
) -> None:  # fmt: skip
    """Test the pair that is cheapest to join, by Ward's measure, until none is left.

    `state` has each group's parent, the zone that its partners must share, its next partner,
    and number of tests. `doubts` (m, m) gets by how
    much each pair cleared its bar, and is NaN for those not tested as they now are.
    """
    (parents, zones, partners, tests), m = state, len(sizes)
    a, b, changed = NONE, NONE, True
    while True:
        chosen, least = NONE, math.inf
        for c in range(n_fixed, m):
            if parents[c] != c:
                continue
            other = partners[c]
            touched = (c == a) | (c == b) | (other == a) | (other == b)
            if touched or (changed and (other == NONE or between[c, a] < between[c, other])):
                other = partners[c] = _partner(between, parents, zones, sizes, doubts, c, tests[c])
            if other != NONE:
                cost = between[c, other] / (1 / sizes[c] + 1 / sizes[other])
                chosen, least = c if cost < least else chosen, min(cost, least)
        if chosen == NONE:
            return
        a, b = partners[chosen], chosen
        a, b = (b, a) if sizes[b] > sizes[a] else (a, b)
        line, evidence = between[a, b], -math.inf
        bar = bars[1 if sizes[a] > majorities[a] and sizes[b] > majorities[b] else 0]
        for c in range(m):  # a third group in between would fill any valley
            if (
                parents[c] == c
                and 3 * sizes[c] >= sizes[b]
                and between[a, c] + between[b, c] < 0.75 * line
            ):
                evidence = math.inf
        if line > 0 and evidence < 0:
            evidence = _evidence(squares[a], squares[b], cells, a, b, sizes, line, a < n_fixed, bar)
        joinable = a >= n_fixed and line <= reach
        changed = not (evidence > bar[_ERRORS] or (joinable and 2 * evidence > bars[0, _ERRORS]))
        if not changed:
            doubts[a, b] = doubts[b, a] = evidence - bar[_ERRORS]
            tests[chosen] += 1
            continue
        parents[b] = a if joinable else NONE
        if joinable:
            _merge(squares, between, cells, sizes, a, b)
            tests[a] = 0
            for c in range(m):
                tests[c] -= tests[c] > 0 and doubts[a, c] == doubts[a, c]
                doubts[a, c] = doubts[c, a] = math.nan
