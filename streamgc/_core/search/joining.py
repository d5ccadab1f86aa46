"""Joins small cells of points into groups, unless there is evidence that they are two clusters."""

import math
from typing import Any

import numpy as np

from streamgc._core.kernels.cells import SINGLE
from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.search.background import are_flat, thin_cells
from streamgc._core.search.valleys import ERRORS, FARTHEST, NONE, Members, Yardstick, weigh_evidence
from streamgc.arrays import Indices, Mask, Matrix, Vector


def join_cells(
    squares: Any, apart: Matrix, cells: Indices, homes: Indices, n_fixed: int,
    yardstick: Yardstick,
) -> tuple[Indices, Mask]:  # fmt: skip
    """Return for each of m cells the one that stands for its group, or NONE, and which are noise.

    Parameters
    ----------
    squares
        `Geometry.squares` from each cell's middle to each point, in radii. It is overwritten.
        The work is least if points that are near each other are next to each other.
    apart
        The distance between each two middles (m, m).
    cells, homes
        Each point's cell (n,), and the cluster that each cell is part of now (m,), or NONE.
        A cell with its home's number lies on that cluster's center.
    n_fixed
        This many of the first cells are whole clusters with no points, which nothing joins.
    """
    m, unit = len(apart), yardstick.radius
    between, yardstick = np.minimum(apart, FARTHEST * unit), yardstick.in_radii()
    between /= unit
    between *= between
    parents, sizes = np.arange(m), np.bincount(cells + 1, minlength=m + 1)[1:].astype(float)
    parents[n_fixed:][sizes[n_fixed:] < 2] = NONE
    # A group stands for its home once it has most of that cluster's points.
    majorities = np.where(homes == NONE, np.inf, np.bincount(homes + 1, sizes)[homes + 1] / 2)
    sizes[:n_fixed], doubts = 1e15, np.full((m, m), np.nan)
    groups = np.full(squares.shape[1], NONE, SINGLE)
    groups[: len(cells)] = cells
    members, bars = (groups, np.full(m, NONE), np.empty_like(cells)), yardstick.bars()

    def join(zones: Indices) -> None:
        left = np.flatnonzero(parents == np.arange(m))
        state = left, parents, zones, np.full(m, NONE), np.zeros(m, np.int64), np.empty(m)
        reach = yardstick.reach**2
        _join(squares, between, members, sizes, majorities, state, doubts, n_fixed, reach, bars)

    thin = thin_cells(squares, between, sizes, homes == np.arange(m), n_fixed, yardstick)
    noise = np.zeros(m, bool)
    # Each cluster is first put together by itself, so that it meets its neighbours whole.
    if homes.any() and homes.max() >= 0:
        join(2 * homes + thin)
    if thin.any():
        join(thin.astype(np.int64))
        left = parents == np.arange(m)
        loose, dense = np.flatnonzero(left & thin), np.flatnonzero(left & ~thin)
        if len(loose) and len(dense):
            own, present = [squares[c][groups == c] for c in loose], (sizes > majorities)[loose]
            for c in loose[are_flat(squares, between, loose, own, present, dense, yardstick)]:
                parents[c], noise[cells[groups[: len(cells)] == c]] = NONE, True
    join(np.zeros(m, np.int64))
    _resolve(parents, sizes, doubts, n_fixed, np.empty(m, np.int64))
    return parents, noise


@kernel
def _resolve(
    parents: Indices, sizes: Vector, doubts: Matrix, n_fixed: int, joined: Indices
) -> None:
    """Join each group that is in doubt to a larger one, and make each cell's parent its root.

    They are joined last, so that a mistake does not spoil their neighbours' tests.
    """
    m = len(parents)
    for a in range(m):
        joined[a], least = parents[a], 0.0
        for b in range(n_fixed, m if a >= n_fixed and parents[a] == a else 0):
            if parents[b] == b and doubts[a, b] < least and sizes[b] * m + b > sizes[a] * m + a:
                joined[a], least = b, doubts[a, b]
    for a in range(m):
        root = joined[a]
        while root != NONE and joined[root] != root:
            root = joined[root]
        parents[a] = root


@inline
def _partner(
    between: Matrix,
    left: Indices,
    zones: Indices,
    sizes: Vector,
    doubts: Matrix,
    a: int,
    tests: int,
) -> int:
    """Return the next group to test `a` against: its nearest, then its nearest larger, or NONE."""
    nearest = larger = NONE
    for b in left:
        if b != a and zones[a] == zones[b]:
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
def _merge(
    squares: Matrix, between: Matrix, members: Members, sizes: Vector, left: Indices, a: int, b: int
) -> None:
    """Make `a` stand for both groups, with its distances by the formula of Lance and Williams."""
    share = sizes[b] / (sizes[a] + sizes[b])
    inside = share * (1 - share) * between[a, b]
    (cells, firsts, links), to_a, to_b = members, squares[a], squares[b]
    part, less = np.float32(share), np.float32(inside)
    for i in range(len(cells)):
        to_a[i] += part * (to_b[i] - to_a[i]) - less
    while firsts[b] != NONE:
        i = firsts[b]
        cells[i], firsts[b], links[i], firsts[a] = a, links[i], firsts[a], i
    for c in left:
        joint = between[a, c] + share * (between[b, c] - between[a, c]) - inside
        between[a, c] = between[c, a] = 0.0 if c == a else joint
    sizes[a] += sizes[b]


@kernel
def _join(
    squares: Matrix, between: Matrix, members: Members, sizes: Vector, majorities: Vector,
    state: tuple[Indices, Indices, Indices, Indices, Indices, Vector], doubts: Matrix,
    n_fixed: int, reach: float, bars: Matrix,
) -> None:  # fmt: skip
    """Test the pair that is cheapest to join, by Ward's measure, until none is left.

    `state` lists the groups that are left, in order. Then it has each group's parent, the zone
    that its partners must share, its next partner, its number of tests, and the cost of joining
    that partner. `doubts` (m, m) gets by how much each pair cleared its bar, and is NaN for those
    not tested as they now are.
    """
    (left, parents, zones, partners, tests, costs), m = state, len(sizes)
    (cells, firsts, links), a, b, changed = members, NONE, NONE, True
    for c in range(m):
        firsts[c] = NONE
    for i in range(len(links)):
        cell = np.int64(cells[i])
        if cell != NONE:
            links[i], firsts[cell] = firsts[cell], i
    while True:
        chosen, least = NONE, math.inf
        for c in left[n_fixed:]:
            other = partners[c]
            touched = (c == a) | (c == b) | (other == a) | (other == b)
            if touched or (
                changed
                and zones[c] == zones[a]
                and (other == NONE or between[a, c] < between[c, other])
            ):
                other = partners[c] = _partner(between, left, zones, sizes, doubts, c, tests[c])
                cost = between[c, other] / (1 / sizes[c] + 1 / sizes[other])
                costs[c] = math.inf if other == NONE else cost
            chosen, least = c if costs[c] < least else chosen, min(costs[c], least)
        if chosen == NONE:
            return
        a, b = partners[chosen], chosen
        a, b = (b, a) if sizes[b] > sizes[a] else (a, b)
        line, evidence = between[a, b], -math.inf
        bar = bars[1 if sizes[a] > majorities[a] and sizes[b] > majorities[b] else 0]
        # A third group in between would fill any valley. Beside a fixed one it may yet be given up.
        for c in left[: n_fixed if a < n_fixed else m]:
            if between[a, c] + between[b, c] < 0.75 * line and 3 * sizes[c] >= sizes[b]:
                evidence = math.inf
        if line > 0 and evidence < 0:
            evidence = weigh_evidence(
                squares[a], squares[b], members, a, b, sizes, line, a < n_fixed, bar
            )
        joinable = a >= n_fixed and line <= reach
        changed = not (evidence > bar[ERRORS] or (joinable and 2 * evidence > bars[0, ERRORS]))
        if not changed:
            doubts[a, b] = doubts[b, a] = evidence - bar[ERRORS]
            tests[chosen] += 1
            continue
        parents[b] = a if joinable else NONE
        for at in range(len(left) - 1):
            left[at] = left[at + (left[at] >= b)]
        left = left[:-1]
        if joinable:
            _merge(squares, between, members, sizes, left, a, b)
            tests[a] = 0
            for c in left:
                tests[c] -= tests[c] > 0 and doubts[a, c] == doubts[a, c]
                doubts[a, c] = doubts[c, a] = math.nan
