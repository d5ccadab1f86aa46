"""First centers that outliers cannot capture."""

import numpy as np

from streamgc.arrays import Matrix, Vector
from streamgc.core.relocation import Search
from streamgc.core.space import Space

# Rounds of assigning and averaging before the first swap.
_SETTLING_ROUNDS = 3


def seed(space: Space, points: Matrix, p: Vector, k: int, rng: np.random.Generator) -> Matrix:
    """Spread k centers over the central points, then swap them out to where they save most."""
    middle = space.project(_median(points)[None])
    whole = Search(space, middle, points, p)
    points_whole = space.complete(points, middle, whole.labels)
    central = whole.first <= whole.spread.radius
    if central.sum() < k:
        central[:] = True
    centers = space.project(_scatter(space, points_whole[central], p[central], k, rng))
    for _ in range(_SETTLING_ROUNDS):
        centers = Search(space, centers, points, p).settle()
    for _ in range(2 * k):
        swap = Search(space, centers, points, p).swap(rng, established=None)
        if swap is None:
            break
        centers = swap.centers
    search = Search(space, centers, points, p)
    # Numbering clusters as they first appear keeps early labels steady from one seeding to the next.
    appears = np.full(k, len(points))
    np.minimum.at(appears, search.labels[search.near], np.flatnonzero(search.near))
    return search.settle()[np.argsort(appears, kind="stable")]


def _median(points: Matrix) -> Vector:
    """Return each feature's median over the points that have it, or 0."""
    present = (points == points).sum(axis=0)
    middle = np.sort(points, axis=0)[np.maximum(present - 1, 0) // 2, np.arange(len(present))]
    return np.nan_to_num(middle)


def _scatter(space: Space, points: Matrix, p: Vector, k: int, rng: np.random.Generator) -> Matrix:
    """Choose k points by k-means++; the first repeats if there are too few distinct ones."""
    chosen, odds, r = [], p, np.full(len(points), np.inf)
    while len(chosen) < k:
        running = np.cumsum(odds)
        chosen.append(int(np.searchsorted(running, running[-1] * (1 - rng.random()))))
        r = np.minimum(r, space.distances(points[chosen[-1:]], points)[0])
        if not r.max() > 0:
            break
        odds = p * (r / r.max()) ** 2
    return points[chosen + chosen[:1] * (k - len(chosen))]
