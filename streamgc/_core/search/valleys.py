"""The evidence that two groups of points are two clusters.

One kind is a valley. Two groups are compared along the line between their middles, by all
points near that line, whoever has them. One Gaussian, or any other log-concave cloud, is then never
sparser in between than at both ends, in any number of dimensions.

Embeddings and text have few valleys. But in many dimensions nearly all pairs of points are equally
far apart, so pairs that are much nearer than that stand out. A group of such points is a cluster.

Everything is worked out from squared distances, so it serves every loss and every store.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import inline
from streamgc._core.kernels.lanes import (
    SINGLES,
    add_up,
    bits_at_most,
    load,
    multiply_add,
    splat,
    where_less,
)
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS
from streamgc.arrays import Indices, Matrix, Vector

# Standard errors by which a valley must show to part two groups. Half as many put off joining
# them, and a sixth as many keep two clusters apart.
VALLEY = 3.0
# One peak is enough if points thin out this many times within a third of the way to the larger
# group. In a log-concave cloud, next to none would be left for that group.
_CLIFF = 9.0
# Two tight halves are further evidence, from all their points. It overlaps with that of a valley,
# and so counts for this share.
_MODES = 0.6
# Points are near if their distance is this many deviations below that of random pairs. Clusters
# stay apart with one deviation less, and groups are one cluster with one more.
_NEAR = 3.0
# That counts only if pairs are this many deviations apart, as in 32 dimensions; in fewer, any small
# part of a cluster is near. Up to twice this, clusters widen the deviation, so it is capped.
_CONCENTRATED = 8.0
# A topic's texts with and without some word have a valley too. So groups that nearness would make
# one stay two only if they are large, a radius apart, much tighter than topics are, and their
# valley shows by this many more errors.
_NESTED = 6.0
# A group of near points must also lie this far from the next: the squared distance between their
# middles, over the sum of their squared radii. Clusters stay apart at two thirds of this.
_GAP = 0.2
# In a large cloud some points are near by chance: up to this share of it, or twice ENOUGH_ROWS.
_CHANCE_SHARE = 1 / 64
# Sooner or later chance clears those bars. So on a settled stream a valley or a gap must be this
# many times as clear to part two groups, and the faintest valley keeps two clusters apart.
# A few near points are then no cluster, for its center would soon lose them.
_CAUTION = 1.5

_WIDTH = 0.2  # points are counted this far to each side of a place, as a share of the line

# Squared distances are float32, which is twice as fast, in radii and up to this many.
FARTHEST = 1e15
# The home of a cell that belongs to no cluster yet, and the parent of one that is given up.
NONE = -1
Members = tuple[Any, Indices, Indices]
"""Each point's group as float32, each group's first point, and the group's next point, or NONE."""
# Columns of what is asked of two groups: standard errors of a valley; the squared radius under
# which a group is near; the gap; the fewest points; the squared radius under which both together
# are one cluster; what the density at the middles is multiplied by; the usual squared radius;
# and that beyond which a few points are outliers that happen to lie the same way.
ERRORS, _COMPACT, _APART, _FEWEST, _UNITED, _FINENESS, _USUAL, _LOOSE = range(8)

_single: Any = np.float32


class Yardstick(NamedTuple):
    """What groups are judged by.

    Attributes
    ----------
    radius, typical, core, cap
        Those of `Radii`.
    reach
        A group that is no cluster, and lies beyond `reach` of the next, is given up as outliers.
    pairs, deviation
        The median distance between two points, and its robust standard deviation.
    cautious
        Whether a change must be clearer, as on a stream that has long been steady.
    """

    radius: float
    typical: float
    core: float
    cap: float
    reach: float
    pairs: float
    deviation: float
    granularity: float
    cautious: bool

    def in_radii(self) -> "Yardstick":
        """Return the same, with the radius as the unit of distance."""
        typical, core, cap, reach, pairs, deviation = (
            min(length / self.radius, FARTHEST) for length in self[1:7]
        )
        return Yardstick(1.0, typical, core, cap, reach, pairs, deviation, *self[7:])

    def bars(self) -> Matrix:
        """Return what is asked of two groups to part, and then to stay apart."""
        unit = min(self.deviation, self.pairs / (2 * _CONCENTRATED))

        def near(deviations: float, concentration: float = _CONCENTRATED) -> float:
            counts = self.pairs > concentration * self.deviation
            return max(self.pairs - deviations * unit, 0.0) ** 2 / 2 * counts

        rest = near((_NEAR + 1) * self.granularity), self.granularity, self.radius**2, self.cap**2
        # Where pairs hardly vary, as among sparse texts, even whole topics are not far apart.
        gap = min(_GAP, _CONCENTRATED * unit / self.pairs if unit else _GAP) / self.granularity
        caution = _CAUTION if self.cautious else 1.0
        errors, least_gap = VALLEY / 6 * (caution == 1), gap * 2 / 3 / caution
        to_part, to_stay = (ENOUGH_ROWS, ENOUGH_ROWS) if self.cautious else (LEAST_ROWS, 2)
        return np.array(
            [
                [VALLEY * caution, near(_NEAR), gap * caution, to_part, *rest],
                [errors, near(_NEAR - 1, _CONCENTRATED - 1), least_gap, to_stay, *rest],
            ]
        )


@inline
def _all(value: float) -> Any:
    return splat(_single(value))


@inline
def _if_near(values: Any, mark: float, within: float, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where `values` are `within` some distance of a `mark`."""
    offsets = multiply_add(values, _all(1), _all(-mark))
    return where_less(multiply_add(offsets, offsets, _all(0)), _all(within * within), yes, no)


@inline
def _counted(counts: Any, places: Any, mark: float) -> Any:
    return _if_near(places, mark, _WIDTH, multiply_add(counts, _all(1), _all(1)), counts)


@inline
def _count_along(
    to_a: Vector, to_b: Vector, cells: Vector, a: int, b: int, own_a: float, own_b: float,
    line: float, widest: float,
) -> tuple[float, ...]:  # fmt: skip
    """Count the points within √`widest` of the line at seven places, with `a` at 0 and `b` at 1."""
    behind = at_a = early = middle = late = at_b = beyond = zero = _all(0)
    farthest = _all(widest + (4 / 3 + _WIDTH) ** 2 * line)
    for at in range(0, len(cells), SINGLES):
        if not bits_at_most(load(to_a, at), farthest):
            continue
        owners = load(cells, at)
        from_a = multiply_add(load(to_a, at), _if_near(owners, a, 0.5, _all(own_a), _all(1)), zero)
        gap = multiply_add(load(to_b, at), _if_near(owners, b, 0.5, _all(-own_b), _all(-1)), from_a)
        along = multiply_add(gap, _all(0.5 / line), _all(0.5))
        aside = multiply_add(multiply_add(along, along, zero), _all(-line), from_a)
        places = where_less(_all(widest), aside, _all(math.inf), along)
        behind, at_a = _counted(behind, places, -1 / 3), _counted(at_a, places, 0.0)
        early, middle = _counted(early, places, 1 / 3), _counted(middle, places, 0.5)
        late, at_b = _counted(late, places, 2 / 3), _counted(at_b, places, 1.0)
        beyond = _counted(beyond, places, 4 / 3)
    return (
        add_up(behind), add_up(at_a), add_up(early), add_up(middle), add_up(late), add_up(at_b),
        add_up(beyond),
    )  # fmt: skip


@inline
def _valley(counts: tuple[float, ...], one_sided: bool, fineness: float) -> float:
    """Return by how many standard errors points thin out, given `_count_along`."""
    behind, at_a, early, middle, late, at_b, beyond = counts
    # The middle of a group that is several clusters need not be its densest place.
    left, right = max(behind, at_a), max(at_b, beyond)
    if one_sided:
        return math.sqrt(2 * fineness * right) - math.sqrt(2 * min(middle, late))
    # The root of a count is steadier with a little added, or an empty place would count too much.
    early, middle, late = early + 1 / 8, middle + 1 / 8, late + 1 / 8
    near_a = math.sqrt(2 * fineness * min(left, max(right, late))) - math.sqrt(2 * early)
    near_b = math.sqrt(2 * fineness * min(max(left, early), right)) - math.sqrt(2 * late)
    # Two peaks are surer than one. They must be alike, for a heavy tail falls off as a valley does.
    peak = min(math.sqrt(left * right), 1.5 * min(left, right))
    between = (math.sqrt(fineness * peak) - math.sqrt(middle)) / math.sqrt(3 / 8)
    # The middle of many clusters may be empty, and such a group would swallow all the others.
    alone = math.sqrt(2 * fineness * right) - math.sqrt(2 * (_CLIFF * counts[4] + 1 / 8))
    return max(max(near_a, near_b), max(between, alone))


@inline
def _extent(squares: Vector, first: int, links: Indices) -> tuple[float, float]:
    """Return the sum of a group's squared distances, and of its distances."""
    total, lengths, i = 0.0, 0.0, first
    while i != NONE:
        square = max(squares[i], 0.0)
        total, lengths, i = total + square, lengths + math.sqrt(square), links[i]
    return total, lengths


@inline
def _bimodality(
    to_a: Vector, to_b: Vector, members: Members, a: int, b: int, own_a: float, own_b: float,
    line: float,
) -> float:  # fmt: skip
    """Return by how many standard errors the two halves of the line are tighter than flat ones.

    No log-concave cloud has tighter halves than a flat one, whose variance is 1/12 of the square of
    the distance between them.
    """
    _, firsts, links = members
    count = total = squares = n_far = far = 0.0
    for turn in range(2):
        i = firsts[b if turn else a]
        while i != NONE:
            place = (to_a[i] * (1.0 if turn else own_a) - to_b[i] * (own_b if turn else 1.0)) / line
            count, total, squares = count + 1, total + place, squares + place * place
            n_far, far, i = n_far + (place > 0), far + max(place, 0.0), links[i]
    n_near, near = count - n_far, total - far
    if min(n_near, n_far) < LEAST_ROWS:
        return 0.0
    variance = (squares - near * near / n_near - far * far / n_far) / (count - 2)
    return (1 - 12 * variance / (far / n_far - near / n_near) ** 2) * math.sqrt(min(n_near, n_far))


@inline
def _may_part(size: float, line: float, spreads: float, united: float, slack: float) -> bool:
    """Whether nested groups are large, a radius apart and tight, to within a factor of `slack`."""
    large, apart = slack * size >= 4 * ENOUGH_ROWS, 2 * slack * line >= spreads
    return large and apart and 2 * spreads < slack * united


@inline
def weigh_evidence(
    to_a: Vector, to_b: Vector, members: Members, a: int, b: int, sizes: Vector, line: float,
    a_is_fixed: bool, bar: Vector,
) -> float:  # fmt: skip
    """Return how sure it is that `a` and the smaller `b`, √`line` apart, are two clusters."""
    cells, firsts, links = members
    # A point has drawn its own group's middle towards itself, which matters in many dimensions.
    own_a, own_b = (sizes[a] / (sizes[a] - 1)) ** 2, (sizes[b] / (sizes[b] - 1)) ** 2
    spread_b, radius_b = _extent(to_b, firsts[b], links)
    spread_b, radius_b = spread_b / (sizes[b] - 1), radius_b / sizes[b]
    spread_a = spread_b if a_is_fixed else _extent(to_a, firsts[a], links)[0] / (sizes[a] - 1)
    parted = bar[ERRORS] < VALLEY
    if spread_b > bar[_LOOSE] and sizes[b] < 3 * ENOUGH_ROWS and not parted:
        return -math.inf
    spreads, chance = spread_a + spread_b, 2 * (spread_a / sizes[a] + spread_b / sizes[b])
    by_chance = 0.0 if parted or a_is_fixed else min(_CHANCE_SHARE * sizes[a], 2 * ENOUGH_ROWS)
    united = (line + spreads) / 2 < bar[_UNITED]
    nested = united and line < spreads
    if nested and not _may_part(sizes[b], line, spreads, bar[_UNITED], 1.5 if parted else 1.0):
        return -math.inf
    if (
        not united
        and min(spread_a, spread_b) < bar[_COMPACT]
        and line - chance > bar[_APART] * spreads
        and sizes[b] >= max(bar[_FEWEST], by_chance)
    ):
        return math.inf
    # One far point must not widen the line until other clusters fill the valley.
    off, off_squared, most, i = 0.0, 0.0, own_b * (3 * radius_b) ** 2, firsts[b]
    while i != NONE:
        from_b = to_b[i] * own_b
        along = (from_b - to_a[i]) * (0.5 / line) + 0.5
        aside = min(from_b - along * along * line, most)
        off, off_squared, i = off + aside, off_squared + aside * aside, links[i]
    off /= sizes[b]
    widest = off + 0.5 * math.sqrt(max(off_squared / sizes[b] - off * off, 0.0))
    widest = max(widest, _WIDTH * _WIDTH * line)
    counts = _count_along(to_a, to_b, cells, a, b, own_a, own_b, line, widest)
    depth = _valley(counts, a_is_fixed, bar[_FINENESS])
    # Among many small groups, or loose ones in a heavy tail, some look like a cluster by chance.
    slight = spread_b > bar[_USUAL] or sizes[b] < ENOUGH_ROWS
    if not a_is_fixed and (parted or not (slight or sizes[b] < 2 * ENOUGH_ROWS)):
        modes = _bimodality(to_a, to_b, members, a, b, own_a, own_b, line)
        depth += min(max(_MODES * modes, 0.0), VALLEY / 2)
        if parted:  # few points can show little, but of many we ask up to one error more
            depth = max(depth, modes) - min(
                max(math.sqrt(sizes[b] / (2 * ENOUGH_ROWS)) - 1, 0.0), 1.0
            )
    depth -= _NESTED if nested else 0.0
    return depth - (1.0 if slight and line < ENOUGH_ROWS * spread_b else 0.0)
