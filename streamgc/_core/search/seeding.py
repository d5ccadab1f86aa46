"""First centers that outliers cannot capture."""

from random import Random

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import LEAST_ROWS
from streamgc._core.rows import Points
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.births import TABLE_CELLS, spread_draws
from streamgc._core.search.relocation import relocate
from streamgc.arrays import Indices, Matrix, Vector

# Rows that are looked at for each center that is chosen.
_CHOICES = 8
# Enough rows for a median to lie among the ordinary ones.
_MEDIAN_ROWS = 63


def seed(geometry: Geometry, points: Points, p: Vector, k: int, rng: Random) -> Matrix:
    """Spread k centers over the central points, then relocate them to where they save most."""
    if len(p) <= k and not len(geometry.gaps(points)):
        distinct = list({row.tobytes(): row for row in points.matrix() + 0.0}.values())
        return geometry.project(np.array(distinct + distinct[:1] * (k - len(distinct))))
    middle = geometry.project(_median(points))
    whole = Appraisal(geometry, middle, points, p)
    central = np.flatnonzero(whole.first <= whole.radii.radius)
    central = central if len(central) >= k else np.arange(len(p))
    own = points.take(central)
    if len(geometry.gaps(own)):
        own = Points(geometry.complete(own, middle, np.zeros_like(central)))
    centers = _scatter(geometry, own, p[central], k, rng)
    sample = Appraisal(geometry, Appraisal(geometry, centers, points, p).settled(), points, p)
    # Greedy choice does well by the central points. One round can move a third of the centers.
    for _ in range(2 * k.bit_length() if len(central) + LEAST_ROWS <= len(p) else 0):
        found = relocate(sample, rng, standing=None)
        if found is None:
            break
        sample = Appraisal(geometry, found.centers, points, p)
    # Numbering clusters as they first appear keeps early labels steady between seedings.
    appears, near = np.full(k, len(p)), sample.near()
    np.minimum.at(appears, sample.labels[near], near)
    return sample.settled()[np.argsort(appears, kind="stable")]


def _median(points: Points) -> Matrix:
    """Return each feature's median over the points that have it, or 0, as one row."""
    cells = points.take(np.arange(0, len(points), len(points) // _MEDIAN_ROWS + 1)).matrix()
    present = (cells == cells).sum(axis=0)
    middle = np.sort(cells, axis=0)[np.maximum(present - 1, 0) // 2, np.arange(len(present))]
    return np.where(present > 0, middle, 0.0)[None]


def _scatter(geometry: Geometry, points: Points, p: Vector, k: int, rng: Random) -> Matrix:
    """Choose k points, each the one of a few that lowers the squared distances most.

    The first repeats if there are too few distinct ones.
    """
    n, chosen, r = len(p), np.empty(k, np.int64), np.full(len(p), np.inf)
    count, odds = 0, p
    while count < k and odds.any():
        wanted = min(k - count, max(TABLE_CELLS // (_CHOICES * n), 1), max(count, _CHOICES))
        drawn = spread_draws(np.cumsum(odds), _CHOICES * wanted, rng)
        distances = geometry.distances(geometry.project(points.take(drawn).matrix()), points)
        np.minimum(r, 2 * distances.max(), out=r)
        if n > k:
            own = np.arange(len(drawn)), drawn
            distances[own] = np.inf
            distances[own] = 0.9 * distances.min(axis=1)
        picks = chosen[count : count + wanted]
        found = _choose(distances, p, r, np.full(len(drawn), np.inf), picks)
        if not found:
            break
        picks[:found], count = drawn[picks[:found]], count + found
        r[picks[:found]] = 0.0
        odds = p * (r / (r.max() or 1.0)) ** 2
    chosen[count:] = chosen[0] if count else p.argmax()
    return geometry.project(points.take(chosen).matrix())


@kernel
def _choose(distances: Matrix, p: Vector, r: Vector, gains: Vector, picks: Indices) -> int:
    """Fill `picks` with the rows of `distances` (m, n) that lower Σ p·r² most; return how many.

    `r` (n,) follows them. `gains` (m,) start infinite, and only fall, so few are taken afresh.
    """
    count, fresh = 0, -1
    while count < len(picks):
        best = 0
        for c in range(len(gains)):
            best = c if gains[c] > gains[best] else best
        if not gains[best] > 0:
            break
        if best == fresh:
            for i in range(len(r)):
                r[i] = min(r[i], distances[best, i])
            picks[count], gains[best] = best, 0.0
            count += 1
        else:
            gain = 0.0
            for i in range(len(r)):
                gain += p[i] * max((r[i] - distances[best, i]) * (r[i] + distances[best, i]), 0.0)
            gains[best], fresh = gain, best
    return count
