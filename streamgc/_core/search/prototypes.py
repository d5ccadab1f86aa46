"""Covers groups with as few prototypes as their shapes need.

A label is that of the nearest prototype, and steps move each prototype to the middle of its rows,
whatever their group. So prototypes are judged where such moves leave them.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.nearest import LABELS_ONLY
from streamgc._core.rows import Points
from streamgc._core.search import graph as graphs
from streamgc._core.search.groups import Groups
from streamgc._core.search.matching import NONE
from streamgc.arrays import Indices, Mask, Matrix, Vector

# Prototypes at most double in a round, and this many may be added in all.
MOST_ADDED = 256
_MOST_ROUNDS = MOST_ADDED.bit_length()
# Times that prototypes are moved before they are judged.
_MOVES = 4


class Cover(NamedTuple):
    """Prototypes, the group of each, and what they cost by `price`."""

    centers: Matrix
    groups: Indices
    price: float


def cover(geometry: Geometry, points: Points, p: Vector, groups: Groups, shaped: bool) -> Cover:
    """Start from each group's middle, and add those of the points that go astray together.

    Unless groups are `shaped`, each gets one prototype.
    """
    members = np.flatnonzero(groups.labels != NONE)
    centers = graphs.middles(geometry, points, p, groups.labels)
    n_groups = len(centers)
    if n_groups == 1:
        return Cover(centers, np.zeros(1, np.int64), price(groups, groups.labels == 0, 1))
    best = None
    for _ in range(_MOST_ROUNDS if shaped else 1):
        nearest = geometry.nearest(centers, points, LABELS_ONLY).labels
        for _ in range(_MOVES):
            before = nearest
            centers = geometry.recenter(centers, points, p, nearest[members], members)
            nearest = geometry.nearest(centers, points, LABELS_ONLY).labels
            if geometry.radial and np.array_equal(nearest, before):
                break
        owners, sizes = majority(nearest[members], groups.labels[members], len(centers))
        right = owners[nearest] == groups.labels
        used = sizes > 0
        found = Cover(centers[used], owners[used], price(groups, right, int(used.sum())))
        if best is None or is_cheaper(found.price, best.price):
            best = found
        astray = np.flatnonzero(groups.interior & ~right)
        _, parts, counts = np.unique(groups.pieces[astray], return_inverse=True, return_counts=True)
        room = min(len(found.centers), n_groups + MOST_ADDED - len(found.centers))
        largest = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts > 1), room)]
        if not len(largest):
            break
        added = graphs.middles(geometry, points.take(astray), p[astray], parts)[largest]
        centers = np.concatenate([found.centers, added])
    assert best is not None
    return best


def price(groups: Groups, right: Mask, n_prototypes: int) -> float:
    """Count the interior points that go astray, and one for each prototype."""
    return float(np.count_nonzero(groups.interior & ~right) + n_prototypes)


def is_cheaper(price: float, other: float) -> bool:
    """Whether a price is lower by a standard error. Prototypes are fitted to the same points."""
    return math.sqrt(other) - math.sqrt(price) > 1 / 2


def majority(parts: Indices, votes: Indices, n_parts: int) -> tuple[Indices, Indices]:
    """Return the commonest vote in each part, and how many votes it had in all."""
    width = votes.max(initial=0) + 1
    counts = np.bincount(parts * width + votes, minlength=n_parts * width).reshape(n_parts, width)
    return counts.argmax(axis=1), counts.sum(axis=1)
