"""Covers groups with as few prototypes as their shapes need.

A label is that of the nearest prototype, and steps move each prototype to the middle of its rows,
whatever their group. So prototypes are judged where such moves leave them.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.radii import LEAST_ROWS
from streamgc._core.rows import Points
from streamgc._core.search import graph as graphs
from streamgc._core.search.assignment import MOVES
from streamgc._core.search.groups import NONE, Groups
from streamgc.arrays import Indices, Mask, Matrix, Vector

_MOST_ROUNDS = 6
MOST_ADDED = 256


class Cover(NamedTuple):
    """Prototypes, the group of each, and what they cost by `price`."""

    centers: Matrix
    groups: Indices
    price: float


def cover(geometry: Geometry, points: Points, p: Vector, groups: Groups) -> Cover:
    """Start from each group's middle, and add the middles of pieces where points go astray."""
    members = np.flatnonzero(groups.labels != NONE)
    centers = graphs.middles(geometry, points, p, groups.labels)
    n_groups = len(centers)
    best = None
    for _ in range(_MOST_ROUNDS):
        for _ in range(MOVES):
            nearest = geometry.nearest(centers, points, math.inf).labels
            centers = geometry.recenter(centers, points, p, nearest[members], members)
        nearest, r, _ = geometry.nearest(centers, points, math.inf)
        owners, sizes = majority(nearest[members], groups.labels[members], len(centers))
        right = owners[nearest] == groups.labels
        used = sizes > 0
        found = Cover(centers[used], owners[used], price(groups, right, np.count_nonzero(used)))
        if best is None or found.price < best.price:
            best = found
        # A point has drawn its own prototype towards itself, as it has the middle of its piece.
        r *= (sizes / np.maximum(sizes - 1, 1))[nearest]
        added = _useful_pieces(groups, r, right)[: n_groups + MOST_ADDED - len(found.centers)]
        if not len(added):
            break
        centers = np.concatenate([found.centers, groups.middles[added]])
    assert best is not None
    return best


def price(groups: Groups, right: Mask, n_prototypes: int) -> float:
    """Count the interior points that go astray, and a few for each prototype."""
    return float(np.count_nonzero(groups.interior & ~right) + LEAST_ROWS * n_prototypes)


def majority(parts: Indices, votes: Indices, n_parts: int) -> tuple[Indices, Indices]:
    """Return the commonest vote in each part, and how many votes it had in all."""
    width = votes.max(initial=0) + 1
    counts = np.bincount(parts * width + votes, minlength=n_parts * width).reshape(n_parts, width)
    return counts.argmax(axis=1), counts.sum(axis=1)


def _useful_pieces(groups: Groups, r: Vector, right: Mask) -> Indices:
    """Choose pieces, one by one, whose middles would set most interior points right."""
    interior = np.flatnonzero(groups.interior)
    if np.count_nonzero(~right[interior]) <= LEAST_ROWS:
        return interior[:0]
    pieces, labels = groups.pieces[interior], groups.labels[interior]
    r, right = r[interior], right[interior]
    owners, sizes = majority(pieces, labels, len(groups.middles))
    astray = np.flatnonzero(np.bincount(pieces[~right], minlength=len(sizes)) * (sizes > 1))
    table = groups.distances[astray].take(interior, axis=1)
    table[astray[:, None] == pieces] *= np.repeat(
        sizes[astray] / (sizes[astray] - 1), sizes[astray]
    )
    choices, won = np.divmod(np.flatnonzero(table < r), len(r))
    distances = table[choices, won]
    agrees = owners[astray[choices]] == labels[won]
    chosen = []
    while len(won):
        gains = np.bincount(choices, 1.0 * agrees - right[won])
        best = gains.argmax()
        if gains[best] <= LEAST_ROWS:
            break
        chosen.append(astray[best])
        own = choices == best
        r[won[own]] = distances[own]
        right[won[own]] = agrees[own]
        live = distances < r[won]
        choices, won, distances, agrees = (each[live] for each in (choices, won, distances, agrees))
    return np.array(chosen, np.int64)
