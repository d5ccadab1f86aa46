"""First centers that outliers cannot capture."""

from random import Random

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS
from streamgc._core.rows import Points
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.candidates import TABLE_CELLS, spread_draws
from streamgc._core.search.relocation import lower_cost
from streamgc.arrays import Indices, Matrix, Vector


def seed(geometry: Geometry, points: Points, p: Vector, k: int, rng: Random) -> Matrix:
    """Spread k centers over the central points, then relocate them to where they save most."""
    if len(p) <= k and not len(geometry.gaps(points)):
        distinct = list({row.tobytes(): row for row in points.matrix() + 0.0}.values())
        return geometry.project(np.array(distinct + distinct[:1] * (k - len(distinct))))
    overall = Assignment.of(geometry, geometry.project(_median(points)), points, p)
    central = np.flatnonzero(overall.first <= overall.radii.radius)
    central = central if len(central) >= k else np.arange(len(p))
    centers = _scatter(geometry, overall.filled().take(central), p[central], k, rng)
    sample = Assignment.of(geometry, Assignment.of(geometry, centers, points, p).moved(), points, p)
    # Greedy choice does well by the central points, so only the others can call for a search.
    for _ in range(most_rounds(k) if len(central) + LEAST_ROWS <= len(p) else 0):
        found = lower_cost(sample, rng)
        if found is None:
            break
        sample = Assignment.of(geometry, found.centers, points, p)
    # Numbering clusters as they first appear keeps early labels steady between seedings.
    appears = np.full(k, len(p))
    inliers = sample.inliers()
    np.minimum.at(appears, sample.labels[inliers], inliers)
    return sample.moved()[np.argsort(appears, kind="stable")]


def most_rounds(k: int) -> int:
    """Return how many rounds of relocation k centers can need, if each mends half of the faults."""
    return k.bit_length()


def _median(points: Points) -> Matrix:
    """Return each feature's median over the points that have it, or 0, as one row."""
    cells = points.take(np.arange(0, len(points), len(points) // ENOUGH_ROWS**2 + 1)).matrix()
    present = (cells == cells).sum(axis=0)
    middle = np.sort(cells, axis=0)[np.maximum(present - 1, 0) // 2, np.arange(len(present))]
    return np.where(present > 0, middle, 0.0)[None]


def _scatter(geometry: Geometry, points: Points, p: Vector, k: int, rng: Random) -> Matrix:
    """Choose k points, each the one of a few that lowers the squared distances most.

    The first repeats if there are too few distinct ones.
    """
    n = len(p)
    chosen = np.empty(k, np.int64)
    r = np.full(len(p), np.inf)
    count = 0
    odds = p
    while count < k and odds.any():
        wanted = min(k - count, max(TABLE_CELLS // (ENOUGH_ROWS * n), 1), max(count, ENOUGH_ROWS))
        drawn = spread_draws(np.cumsum(odds), ENOUGH_ROWS * wanted, rng)
        distances = geometry.distances(geometry.project(points.take(drawn).matrix()), points)
        np.minimum(r, 2 * distances.max(), out=r)
        if n > k:
            own = np.arange(len(drawn)), drawn
            distances[own] = np.inf
            distances[own] = distances.min(axis=1) * (1 - 1 / ENOUGH_ROWS)
        picks = chosen[count : count + wanted]
        found = _choose(distances, p, r, np.full(len(drawn), np.inf), picks)
        if not found:
            break
        picks[:found] = drawn[picks[:found]]
        count = count + found
        r[picks[:found]] = 0.0
        odds = p * (r / (r.max() or 1.0)) ** 2
    chosen[count:] = chosen[0] if count else p.argmax()
    return geometry.project(points.take(chosen).matrix())


@kernel
def _choose(distances: Matrix, p: Vector, r: Vector, gains: Vector, picks: Indices) -> int:
    """Fill `picks` with the rows of `distances` (m, n) that lower Σ p·r² most; return how many.

    `r` (n,) follows them. `gains` (m,) start infinite, and only fall, so few are taken afresh.
    """
    count = 0
    fresh = -1
    while count < len(picks):
        best = 0
        for c in range(len(gains)):
            best = c if gains[c] > gains[best] else best
        if not gains[best] > 0:
            break
        if best == fresh:
            for i in range(len(r)):
                r[i] = min(r[i], distances[best, i])
            picks[count] = best
            gains[best] = 0.0
            count += 1
        else:
            gain = 0.0
            for i in range(len(r)):
                gain += p[i] * max((r[i] - distances[best, i]) * (r[i] + distances[best, i]), 0.0)
            gains[best] = gain
            fresh = best
    return count
