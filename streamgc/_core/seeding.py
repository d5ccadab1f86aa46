"""First centers that outliers cannot capture."""

import numpy as np

from streamgc._core.fit import Fit
from streamgc._core.relocation import find_swap
from streamgc._core.space import Space
from streamgc.arrays import Matrix, Vector

# Rounds of assigning and averaging before the first swap.
_SETTLING_ROUNDS = 3


def seed(space: Space, points: Matrix, p: Vector, k: int, rng: np.random.Generator) -> Matrix:
    """Spread k centers over the central points, then swap them out to where they save most."""
    middle = space.project(_median(points)[None])
    whole = Fit(space, middle, points, p)
    central = whole.now.first <= whole.spread.radius
    if central.sum() < k:
        central[:] = True
    complete = space.complete(points, middle, whole.now.labels)
    fit = Fit(
        space, space.project(_scatter(space, complete[central], p[central], k, rng)), points, p
    )
    fit = Fit(space, fit.settle(fit.now, _SETTLING_ROUNDS).centers, points, p)
    for _ in range(2 * k):
        swap = find_swap(fit, rng, standing=None)
        if swap is None:
            break
        fit = Fit(space, swap.centers, points, p)
    final = fit.settle(fit.now, 1)
    # Numbering clusters as they first appear keeps early labels steady between seedings.
    appears, near = np.full(k, len(points)), fit.near(final)
    np.minimum.at(appears, final.labels[near], near)
    return final.centers[np.argsort(appears, kind="stable")]


def _median(points: Matrix) -> Vector:
    """Return each feature's median over the points that have it, or 0."""
    present = (points == points).sum(axis=0)
    middle = np.sort(points, axis=0)[np.maximum(present - 1, 0) // 2, np.arange(len(present))]
    return np.where(present > 0, middle, 0.0)


def _scatter(space: Space, points: Matrix, p: Vector, k: int, rng: np.random.Generator) -> Matrix:
    """Choose k points by k-means++; the first repeats if there are too few distinct ones."""
    chosen: list[int] = []
    odds, r = p, np.full(len(points), np.inf)
    while len(chosen) < k:
        running = np.cumsum(odds)
        chosen.append(int(np.searchsorted(running, running[-1] * (1 - rng.random()))))
        r = np.minimum(r, space.distances(points[chosen[-1:]], points)[0])
        if not r.max() > 0:
            break
        odds = p * (r / r.max()) ** 2
    return points[chosen + chosen[:1] * (k - len(chosen))]
