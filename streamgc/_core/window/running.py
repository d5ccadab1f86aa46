"""Kernels that keep a radial loss's gradient as running sums.

Where φ(r) = r²/2, a row adds mass · (center − row) to its cluster's gradient. The sum of those
terms can follow a moving center without a look at the rows. Such rows are *held*. A step visits
only the others, and those whose bounds (Hamerly's) no longer prove their center or their zone.

Bounds are stored less the distance that centers have travelled, so they loosen by themselves, and
each row notes when it is next due for a look. So a step reads one number of most rows.

A step writes what it learns of rows to `updates`, and the next step copies them into `facts`.
A step that is given up therefore leaves no trace. Arrays travel in plain tuples, whose types
Numba checks ten times as fast as those of named ones.
"""

import math
from typing import Any

import numpy as np

from streamgc._core.kernels.compilation import inline, kernel, stage
from streamgc._core.kernels.lanes import DOUBLES, bits_at_most, load, lowest_bit, splat
from streamgc._core.kernels.pulls import pull_rows
from streamgc._core.kernels.rowwise import scale_of, squared_distance
from streamgc.arrays import Indices, Matrix, Vector

Sums = tuple[Matrix, Matrix, Matrix]
"""Centers (k, d), the held rows' sums as of those (k, d), and a tally (k + 1, 6)."""

Slots = tuple[Matrix, Vector, Indices, Matrix]
"""By slot: `facts` (n, 5); when each row is due (n + WORD,), or −∞ if it is not held; and one
step's scratch of integers and of floats, whose rows are the lists named below."""

# Rounding error grows with all that has passed through a sum. Once that is this many times what
# the sum holds, it is rebuilt, which keeps the error near 1e-12 even after a huge row has left.
_WEAR_LIMIT = 3e3
# A bound is trusted to this share of the numbers that it was worked out from.
_SLACK = 1e-11
WORD = 64  # rows tested for one branch

# Columns of `facts` and `updates`: a row's center; at least the distance to it, less its travel;
# at most the distance to any other, plus the drift; the mass with which it is held, or 0; and the
# clock at its last assignment. Only `updates` have the last two.
LABEL, UPPER, LOWER, HELD, SEEN, DUE, SLOT = range(7)
# Columns of the tally, for each center: the mass and number of its held rows; the mass, and mass
# times distance, that have left; how far it has travelled; and its squared length.
WEIGHT, COUNT, WORN_MASS, WORN_PULL, TRAVEL, SQUARED_LENGTH = range(6)
# Its last row is a clock: the sum of each step's longest move; that plus all that the zone has
# shrunk by; and the zone, which is the radius within which the loss is quadratic.
DRIFT, NOW, ZONE = range(3)
# Lists of slots and centers: of rows to assign, of rows beyond the zone, and of rows that enter or
# leave the sums. The list of each one's distance or mass is that of its slots, among the floats.
# The last is scratch for `pull_rows`.
UNSURE, OUTER, MOVES, UNSURE_CENTERS, OUTER_CENTERS, MOVES_CENTERS, LINKS = range(7)
SECOND = 3  # among the floats: the distance to each unsure row's second nearest center


def new_sums(centers: Matrix, zone: float = 0.0) -> Sums:
    """Return sums that hold no row."""
    tally = np.zeros((len(centers) + 1, SQUARED_LENGTH + 1))
    tally[:-1, SQUARED_LENGTH] = np.vecdot(centers, centers)
    tally[-1, ZONE] = zone
    return centers, np.zeros(centers.shape), tally


def with_scratch(facts: Matrix, due: Vector, n_rows: int, k: int) -> Slots:
    """Add room for a step in which so many rows stay, leave or come."""
    length = 2 * (n_rows + k) + 1
    return facts, due, np.empty((LINKS + 1, length), np.int64), np.empty((SECOND + 1, length))


@stage
def _write_back(updates: Matrix, facts: Matrix, due: Vector) -> None:
    """Copy the last step's `updates` (n, 7) into place. Doing so twice does no harm."""
    for n in range(len(updates)):
        i = np.uint64(updates[n, SLOT])
        for column in range(DUE):
            facts[i, column] = updates[n, column]
        due[i] = updates[n, DUE]


@stage
def _follow(before: Sums, after: Sums, zone: float) -> None:
    """Fill in the sums `after`, which has its centers and a copy of the tally `before`."""
    centers, sums, tally = after
    k = len(centers)
    longest = 0.0
    for c in range(k):
        weight = tally[c, WEIGHT]
        square = 0.0
        length = 0.0
        for j in range(centers.shape[1]):
            move = centers[c, j] - before[0][c, j]
            sums[c, j] = before[1][c, j] + weight * move
            square += move * move
            length += centers[c, j] * centers[c, j]
        tally[c, TRAVEL] += math.sqrt(square)
        tally[c, WORN_PULL] += weight * math.sqrt(square)
        tally[c, SQUARED_LENGTH] = length
        longest = max(longest, math.sqrt(square))
    tally[k, DRIFT] += longest
    tally[k, NOW] += longest + (tally[k, ZONE] - zone if zone < tally[k, ZONE] else 0.0)
    tally[k, ZONE] = zone


@stage
def _list_due(
    rows: Any, scales: Vector, sums: Sums, slots: Slots, first: int, count: int
) -> tuple[int, int, int]:
    """Go through `count` slots from `first` on, and list the UNSURE and the OUTER rows.

    A held row is unsure when bounds no longer vouch for it, and its float is its urgency: how far
    centers have gone since its assignment, against what it could take. Other rows are measured;
    their urgency is infinite if they are not still beyond the zone of the same center. Returns the
    lengths of the lists, and how many of the unsure are not held.
    """
    centers, _, tally = sums
    facts, due, lists, values = slots
    now = tally[len(centers), NOW]
    zone = tally[len(centers), ZONE]
    floor = tally[len(centers), DRIFT] + _SLACK * now
    n_unsure = 0
    n_outer = 0
    n_loose = 0
    while count > 0:
        length = min(min(count, WORD), len(facts) - first)
        bits = 0
        for at in range(WORD // DOUBLES):
            bits |= bits_at_most(load(due, first + at * DOUBLES), splat(now)) << at * DOUBLES
        bits &= ~(-2 << (length - 1))
        while bits:
            slot = first + lowest_bit(bits)
            i = np.uint64(slot)
            bits = bits & (bits - 1)
            c = np.int64(facts[np.uint64(slot), LABEL])
            lower = facts[i, LOWER] * (1 - _SLACK) - floor
            unsure = np.uint64(n_unsure)
            lists[UNSURE, unsure] = slot
            if due[i] > -np.inf:
                upper = facts[i, UPPER] + tally[np.uint64(c), TRAVEL] + _SLACK * now
                room = min((lower - upper) / 2, zone - upper)
                if room > 0:
                    due[i] = now + room  # true of these centers, whatever becomes of the step
                else:
                    seen = facts[i, SEEN]
                    n_unsure = n_unsure + 1
                    values[UNSURE, unsure] = (now - seen) / (due[i] - seen + 1e-300)
                continue
            squared_length = tally[np.uint64(c), SQUARED_LENGTH]
            r = math.sqrt(
                squared_distance(rows, slot, scale_of(scales, slot), centers, c, squared_length)
            )
            outer = np.uint64(n_outer)
            sure = (r > zone) & (r < lower)
            lists[OUTER, outer] = slot
            lists[OUTER_CENTERS, outer] = c
            values[OUTER, outer] = r
            values[UNSURE, unsure] = np.inf
            n_outer = n_outer + sure
            n_unsure = n_unsure + (not sure)
            n_loose = n_loose + (not sure)
        first = (first + length) % len(facts)
        count = count - length
    return n_unsure, n_outer, n_loose


@kernel
def begin(
    rows: Any, scales: Vector, updates: Matrix, before: Sums, after: Sums, slots: Slots,
    zone: float, first: int, count: int,
) -> tuple[int, int, int]:  # fmt: skip
    """The first half of a step, as far as `_list_due`."""
    _write_back(updates, slots[0], slots[1])
    _follow(before, after, zone)
    return _list_due(rows, scales, after, slots, first, count)


@inline
def _move(
    slot: int, c: Any, mass: float, tally: Matrix, lists: Indices, values: Matrix, count: int
) -> int:
    """Note that a row enters its center's sum, or leaves it if its mass is negative."""
    at = np.uint64(count)
    lists[MOVES, at] = slot
    lists[MOVES_CENTERS, at] = c
    values[MOVES, at] = mass
    tally[c, WEIGHT] += mass
    tally[c, COUNT] += 1.0 if mass > 0 else -1.0
    return count + 1


@stage
def _account(
    mass: Vector, tally: Matrix, slots: Slots, counts: tuple[int, int, int, int, int],
    core: float, caps: Vector, updates: Matrix, arrived: Vector,
) -> tuple[int, int]:  # fmt: skip
    """Let go of the rows that leave, and book the UNSURE, which have just been assigned.

    `counts` are the first slot that leaves and how many do, how many of the unsure are old, the
    length of OUTER, and how many rows the last batch had. Writes `updates`, lists MOVES and more
    OUTER rows, and returns the lengths of those. The batch's rows are counted into `arrived`
    (k + 2,): at k if beyond their `caps`, and once more at the end if beyond the `core`.
    """
    gone, n_leaving, n_old, n_outer, n_pushed = counts
    labels = slots[2][UNSURE_CENTERS]
    first = slots[3][UNSURE]
    second = slots[3][SECOND]
    facts, _, lists, values = slots
    k = len(caps)
    n_moves = 0
    n_beyond = 0
    zone = tally[k, ZONE]
    drift = tally[k, DRIFT]
    seen = tally[k, NOW] * (1 - 3 * _SLACK)
    for place in range(k + 1):
        arrived[place] = 0.0
    for n in range(n_leaving + n_old):
        slot = gone
        stays = False
        if n < n_leaving:
            gone = gone + 1 if gone + 1 < len(facts) else 0
        else:
            at = np.uint64(n - n_leaving)
            slot = lists[UNSURE, at]
            i = np.uint64(lists[UNSURE, at])
            stays = (facts[i, LABEL] == labels[at]) & (first[at] <= zone) & (mass[i] > 0)
        i = np.uint64(slot)
        if facts[i, HELD] and not stays:
            c = np.uint64(facts[i, LABEL])
            n_moves = _move(slot, c, -facts[i, HELD], tally, lists, values, n_moves)
            tally[c, WORN_MASS] += facts[i, HELD]
            tally[c, WORN_PULL] += facts[i, HELD] * abs(facts[i, UPPER] + tally[c, TRAVEL])
    for n in range(len(updates)):
        slot = lists[UNSURE, n]
        i = np.uint64(lists[UNSURE, n])
        c = np.uint64(labels[n])
        r = first[n]
        held = mass[i] if r <= zone else 0.0
        due = -np.inf if mass[i] else np.inf
        if held:
            due = seen + max(min((second[n] * (1 - _SLACK) - r) / 2, zone - r), 0.0)
            if not (n < n_old and facts[i, HELD] and facts[i, LABEL] == c):
                n_moves = _move(slot, c, held, tally, lists, values, n_moves)
        elif mass[i]:
            at = np.uint64(n_outer)
            n_outer += 1
            lists[OUTER, at] = slot
            lists[OUTER_CENTERS, at] = c
            values[OUTER, at] = r
        updates[n, LABEL] = c
        updates[n, HELD] = held
        updates[n, SLOT] = slot
        updates[n, UPPER] = r - tally[c, TRAVEL]
        updates[n, LOWER] = second[n] + drift
        updates[n, SEEN] = seen
        updates[n, DUE] = due
        new = (n + n_pushed >= len(updates)) & (mass[i] > 0)
        arrived[np.uint64(k) if r > caps[c] else c] += new
        n_beyond += new & (r > core)
    arrived[k + 1] = n_beyond
    return n_moves, n_outer


@stage
def _total(sums: Sums, radius: float, gradient: Matrix, weight: Vector) -> bool:
    """Write the held rows' `gradient` (2k, d) and `weight` (2k,); return whether they are sound.

    Their wear by rounding is judged against the `radius` of a typical cluster.
    """
    centers, held, tally = sums
    k, d = centers.shape
    sound = tally[k, NOW] * _SLACK * _WEAR_LIMIT * 10 < radius
    for c in range(k):
        if not tally[c, COUNT]:
            tally[c, WEIGHT] = tally[c, WORN_MASS] = tally[c, WORN_PULL] = 0.0
        for j in range(d):
            held[c, j] = gradient[c, j] = held[c, j] if tally[c, COUNT] else 0.0
            gradient[k + c, j] = 0.0
        weight[c] = tally[c, WEIGHT]
        weight[k + c] = 0.0
        allowed = _WEAR_LIMIT * tally[c, WEIGHT]
        size = min(radius, math.sqrt(tally[c, SQUARED_LENGTH] * d))
        sound &= (tally[c, WORN_MASS] <= allowed) & (tally[c, WORN_PULL] <= allowed * size)
    return bool(sound)


@stage
def _weigh_outer(
    mass: Vector, slots: Slots, count: int, slopes: Vector, caps: Vector, weight: Vector
) -> None:
    """Make the OUTER rows, of these `slopes` φ'(r) or one for all, ready for `pull_rows`."""
    outer = slots[2][OUTER]
    places = slots[2][OUTER_CENTERS]
    r = slots[3][OUTER]
    for n in range(count):
        share = mass[np.uint64(outer[n])]
        places[n] += len(caps) * (r[n] > caps[np.uint64(places[n])])
        weight[np.uint64(places[n])] += share
        r[n] = share * (slopes[np.uint64(min(n, len(slopes) - 1))] / r[n])


@kernel
def finish(
    rows: Any, scales: Vector, mass: Vector, sums: Sums, slots: Slots,
    counts: tuple[int, int, int, int, int], linear: bool, radius: float, core: float,
    caps: Vector, updates: Matrix, gradient: Matrix, weight: Vector, arrived: Vector,
) -> tuple[bool, int]:  # fmt: skip
    """The second half of a step: `_account` and `_total`.

    OUTER rows are added too if the loss is `linear` there; those beyond `caps` go k places on.
    Returns whether the sums are sound, and how many rows are left for `add_outer`.
    """
    centers, held, tally = sums
    _, _, lists, values = slots
    k = len(caps)
    count, n_outer = _account(mass, tally, slots, counts, core, caps, updates, arrived)
    which = MOVES
    places = MOVES_CENTERS
    target = held
    sound = False
    for turn in range(2):  # a loop, so that the call is compiled once
        pull_rows(
            rows,
            scales,
            lists[which, :count],
            lists[places],
            values[which],
            centers,
            lists[LINKS],
            target,
        )
        if not turn:
            sound = _total(sums, radius, gradient, weight)
            count = n_outer * linear
            _weigh_outer(mass, slots, count, tally[k, ZONE : ZONE + 1], caps, weight)
            which = OUTER
            places = OUTER_CENTERS
            target = gradient
    return sound, n_outer - count


@kernel
def add_outer(
    rows: Any, scales: Vector, mass: Vector, centers: Matrix, slots: Slots, slopes: Vector,
    caps: Vector, gradient: Matrix, weight: Vector,
) -> None:  # fmt: skip
    """Add the OUTER rows that `finish` left, given their `slopes`."""
    lists = slots[2]
    count = len(slopes)
    _weigh_outer(mass, slots, count, slopes, caps, weight)
    pull_rows(
        rows,
        scales,
        lists[OUTER, :count],
        lists[OUTER_CENTERS],
        slots[3][OUTER],
        centers,
        lists[LINKS],
        gradient,
    )
