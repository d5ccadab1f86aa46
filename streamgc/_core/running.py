"""Kernels that keep a radial loss's gradient as running sums.

Where φ(r) = r²/2, a row adds mass · (center − row) to its cluster's gradient. The sum of those
terms can follow a moving center without a look at the rows. Such rows are *held*. A step visits
only the others, and those whose bounds (Hamerly's) no longer prove their center or their zone.

Bounds are stored less the distance that centers have travelled, so they loosen by themselves, and
each row notes how much more travel they can take. So a step reads one number of most rows.
Indexes are cast to unsigned in inner loops, which spares Numba's test for a negative one.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.lanes import DOUBLES, bits_at_most, load, lowest_bit, splat
from streamgc._core.nearest import assign
from streamgc._core.rowwise import add_pull, squared_distance
from streamgc.arrays import Indices, Matrix, Vector

# Rounding error grows with all that has passed through a sum. Once that is this many times what
# the sum holds, it is rebuilt, which keeps the error near 1e-12 even after a huge row has left.
_WEAR_LIMIT = 3e3
# A bound is trusted to this share of the numbers that it was worked out from.
_SLACK = 1e-11
# After this many cluster radii of travel that slack begins to matter, and the count starts again.
_LONGEST_TRAVEL = 1e6
_WORD = 64  # rows tested for one branch

# Columns of `Running.tally`: the held mass; the mass, and mass times distance, that have left
# since the sums were rebuilt; and how far the center has travelled.
_WEIGHT, _WORN_MASS, _WORN_PULL, _TRAVEL = range(4)
# Cells of `Running.clock`: the sum of each step's longest move; that plus all that the zone has
# shrunk by; and the zone.
_DRIFT, _NOW, _ZONE = range(3)


class Running(NamedTuple):
    """What is known of each slot of the window, and the sums over held rows as of `centers`."""

    labels: Indices
    upper: Vector  # at least the distance to its center, less its travel; infinite for a new row
    lower: Vector  # at most the distance to any other, plus the drift
    due: Vector  # the clock's reading at which to look at the row again
    held: Vector  # the mass with which it is counted, or 0
    centers: Matrix
    gradient: Matrix
    tally: Matrix
    clock: Vector

    @classmethod
    def new(cls, capacity: int, size: int, centers: Matrix) -> "Running":
        """Return sums that hold none of the first `size` rows yet."""
        due = np.full(-(-capacity // _WORD) * _WORD, np.inf)
        due[:size] = -np.inf
        rows = np.full(capacity, np.inf), np.zeros(capacity), due, np.zeros(capacity)
        sums = centers.copy(), np.zeros(centers.shape), np.zeros((len(centers), 4)), np.zeros(3)
        return cls(np.zeros(capacity, np.int64), *rows, *sums)


@inline
def _count(points: Matrix, slot: int, mass: float, known: Running) -> None:
    """Add a row to its cluster's sums; a negative mass takes it out."""
    c = known.labels[np.uint64(slot)]
    add_pull(points, slot, known.centers, c, mass, known.gradient, c)
    known.tally[np.uint64(c), _WEIGHT] += mass


@inline
def _let_go(points: Matrix, slot: int, known: Running) -> None:
    i = np.uint64(slot)
    c, mass = np.uint64(known.labels[i]), known.held[i]
    if mass:
        _count(points, slot, -mass, known)
        known.tally[c, _WORN_MASS] += mass
        known.tally[c, _WORN_PULL] += mass * abs(known.upper[i] + known.tally[c, _TRAVEL])
        known.held[i] = 0.0


@kernel
def release(points: Matrix, slots: Indices, known: Running) -> None:
    """Forget the rows in `slots`, which are about to be overwritten."""
    for n in range(len(slots)):
        _let_go(points, slots[n], known)
        known.upper[np.uint64(slots[n])], known.due[np.uint64(slots[n])] = np.inf, -np.inf


@kernel
def wake_expired(mass: Vector, held: Vector, due: Vector) -> None:
    """Have the next step look at held rows that have grown too old."""
    for i in range(len(mass)):
        due[i] = -np.inf if held[i] > mass[i] else due[i]


@inline
def _follow(centers: Matrix, zone: float, radius: float, size: int, known: Running) -> None:
    """Carry the sums over to new centers, and count how far those have moved."""
    tally, clock, longest = known.tally, known.clock, 0.0
    for c in range(len(centers)):
        move = math.sqrt(squared_distance(centers, c, known.centers, c))
        tally[c, _TRAVEL] += move
        tally[c, _WORN_PULL] += tally[c, _WEIGHT] * move
        longest = max(longest, move)
        add_pull(known.centers, c, centers, c, tally[c, _WEIGHT], known.gradient, c)
        for j in range(centers.shape[1]):
            known.centers[c, j] = centers[c, j]
    clock[_DRIFT] += longest
    clock[_NOW] += longest + (clock[_ZONE] - zone if zone < clock[_ZONE] else 0.0)
    clock[_ZONE] = zone
    if clock[_NOW] > _LONGEST_TRAVEL * radius:
        for i in range(size):
            known.upper[i] += tally[known.labels[i], _TRAVEL]
            known.lower[i], known.due[i] = 0.0, -np.inf
        for c in range(len(centers)):
            tally[c, _TRAVEL] = 0.0
        clock[_DRIFT] = clock[_NOW] = 0.0


@inline
def _measure_all(points: Matrix, mass: Vector, slots: Indices, known: Running, r: Vector) -> int:
    """`_recheck` for a loss with no zone, where every row is visited and none is held."""
    floor, count = known.clock[_DRIFT] + _SLACK * known.clock[_NOW], 0
    for i in range(len(mass)):
        distance = math.sqrt(squared_distance(points, i, known.centers, known.labels[i]))
        sure = (distance < known.lower[i] * (1 - _SLACK) - floor) & (known.upper[i] < np.inf)
        slots[np.uint64(count)], r[np.uint64(count)] = i, distance if sure else -1.0
        count += mass[i] > 0
    return count


@inline
def _list_due(due: Vector, now: float, slots: Indices) -> int:
    count = 0
    for start in range(0, len(due), _WORD):
        bits = 0
        for at in range(0, _WORD, DOUBLES):
            bits |= bits_at_most(load(due, start + at), splat(now)) << at
        while bits:
            slots[np.uint64(count)] = start + lowest_bit(bits)
            bits &= bits - 1
            count += 1
    return count


@inline
def _recheck(points: Matrix, mass: Vector, slots: Indices, known: Running, r: Vector) -> int:
    """Keep in `slots` the rows that bounds leave in doubt; return how many.

    `r` gets each one's distance to its center, or −1 if that may no longer be its center.
    """
    drift, now, zone, count = known.clock[_DRIFT], known.clock[_NOW], known.clock[_ZONE], 0
    for n in range(len(slots)):
        slot, i, distance = slots[n], np.uint64(slots[n]), -1.0
        if mass[i] == 0:
            _let_go(points, slot, known)
            known.due[i] = np.inf
            continue
        if known.upper[i] < np.inf:
            c, lower = known.labels[i], known.lower[i] * (1 - _SLACK) - drift - _SLACK * now
            upper = known.upper[i] + known.tally[np.uint64(c), _TRAVEL] + _SLACK * now
            if known.held[i] and upper < min(lower, zone):
                known.due[i] = now + min((lower - upper) / 2, zone - upper)
                continue
            distance = math.sqrt(squared_distance(points, slot, known.centers, c))
            if not distance < lower:
                _let_go(points, slot, known)
                distance = -1.0
        slots[np.uint64(count)], r[np.uint64(count)] = slot, distance
        count += 1
    return count


@inline
def _reassign(points: Matrix, slots: Indices, r: Vector, caps: Vector, known: Running) -> int:
    """Find the centers of the rows that have no distance in `r`; count new ones beyond `caps`."""
    lists, count, n_new_far = np.empty((2, len(slots) + 1), np.int64), 0, 0
    places, unsure = lists[0], lists[1]
    for n in range(len(slots)):
        places[np.uint64(count)] = n
        count += r[n] < 0
    for n in range(count):
        unsure[n] = slots[np.uint64(places[n])]
        r[np.uint64(places[n])] = known.upper[np.uint64(unsure[n])]
    assign(points, unsure[:count], known.centers, known.labels, known.upper, known.lower)
    for n in range(count):
        i, place = np.uint64(unsure[n]), np.uint64(places[n])
        n_new_far += (r[place] == np.inf) & (known.upper[i] > caps[np.uint64(known.labels[i])])
        r[place] = known.upper[i]
        known.lower[i] += known.clock[_DRIFT]
    return n_new_far


@inline
def _sort_out(points: Matrix, mass: Vector, slots: Indices, r: Vector, known: Running) -> int:
    """Hold the rows within the zone; keep the others in `slots` and `r`, and return how many."""
    drift, now, zone, count = known.clock[_DRIFT], known.clock[_NOW], known.clock[_ZONE], 0
    for n in range(len(slots)):
        slot, i, distance = slots[n], np.uint64(slots[n]), r[n]
        known.upper[i] = distance - known.tally[np.uint64(known.labels[i]), _TRAVEL]
        if distance <= zone:
            if not known.held[i]:
                _count(points, slot, mass[i], known)
                known.held[i] = mass[i]
            room = min((known.lower[i] * (1 - _SLACK) - drift - distance) / 2, zone - distance)
            known.due[i] = now * (1 - 2 * _SLACK) + room
        else:
            _let_go(points, slot, known)
            known.due[i] = -np.inf
            slots[np.uint64(count)], r[np.uint64(count)] = slot, distance
            count += 1
    return count


@inline
def _rebuild_worn(points: Matrix, size: int, radius: float, known: Running) -> None:
    tally, worn = known.tally, False
    for c in range(len(tally)):
        allowed, length = _WEAR_LIMIT * tally[c, _WEIGHT], 0.0
        for j in range(known.centers.shape[1]):
            length += abs(known.centers[c, j])
        if tally[c, _WORN_MASS] > allowed or tally[c, _WORN_PULL] > allowed * min(radius, length):
            tally[c, _WEIGHT] = tally[c, _WORN_MASS] = 0.0
            tally[c, _WORN_PULL], worn = -1.0, True  # marks it for the next loop
            for j in range(known.gradient.shape[1]):
                known.gradient[c, j] = 0.0
    for i in range(size if worn else 0):
        if known.held[i] and tally[known.labels[i], _WORN_PULL] < 0:
            _count(points, i, known.held[i], known)
    for c in range(len(tally)):
        tally[c, _WORN_PULL] = max(tally[c, _WORN_PULL], 0.0)


@kernel
def add_outer(
    points: Matrix, mass: Vector, slots: Indices, r: Vector, slopes: Vector, caps: Vector,
    labels: Indices, centers: Matrix, gradient: Matrix, weight: Vector,
) -> None:  # fmt: skip
    """Add rows of slope φ'(r), or of one slope for all; those beyond `caps` go k places on."""
    for n in range(len(slots)):
        i = np.uint64(slots[n])
        place = labels[i] + len(centers) * (r[n] > caps[np.uint64(labels[i])])
        pull = mass[i] * (slopes[np.uint64(min(n, len(slopes) - 1))] / r[n]) if r[n] else 0.0
        add_pull(points, slots[n], centers, labels[i], pull, gradient, place)
        weight[np.uint64(place)] += mass[i]


@kernel
def survey(
    points: Matrix, mass: Vector, centers: Matrix, zone: float, linear: bool, radius: float,
    caps: Vector, known: Running, slots: Indices, r: Vector, gradient: Matrix, weight: Vector,
) -> tuple[int, int]:  # fmt: skip
    """Move to new centers, and write the held sums into a zeroed `gradient` and `weight`.

    Rows beyond `zone` are added too if φ is `linear` there; if not, they are left in `slots` and
    `r`. Returns how many are left, and how many new rows lie beyond `caps`. Rounding error is
    judged against the `radius` of a typical cluster.
    """
    _follow(centers, zone, radius, len(mass), known)
    if zone > 0:
        count = _list_due(known.due, known.clock[_NOW], slots)
        count = _recheck(points, mass, slots[:count], known, r)
    else:
        count = _measure_all(points, mass, slots, known, r)
    n_new_far = _reassign(points, slots[:count], r, caps, known)
    if zone > 0:
        count = _sort_out(points, mass, slots[:count], r, known)
        _rebuild_worn(points, len(mass), radius, known)
    for c in range(len(centers)):
        weight[c] = known.tally[c, _WEIGHT]
        for j in range(centers.shape[1]):
            gradient[c, j] = known.gradient[c, j]
    if not linear:
        return count, n_new_far
    slope = known.clock[_ZONE:]
    add_outer(points, mass, slots[:count], r, slope, caps, known.labels, centers, gradient, weight)
    return 0, n_new_far
