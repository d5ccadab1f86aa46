"""First centers that outliers cannot capture."""

import numpy as np

from streamgc._core.chance import Chance
from streamgc._core.geometry import Geometry
from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.kernels.nearest import LABELS_ONLY
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, measure
from streamgc._core.rows import Points
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.candidates import TABLE_CELLS
from streamgc._core.search.relocation import lower_cost
from streamgc.arrays import Indices, Matrix, Vector

# Rows of the scratch that follows the choice: each point's distance to the nearest that has been
# chosen, its weight if it is central, its odds of being drawn next, and each candidate's gain.
_DISTANCES, _WEIGHTS, _ODDS, _GAINS = range(4)


def seed(geometry: Geometry, points: Points, p: Vector, k: int, chance: Chance) -> Matrix:
    """Spread k centers over the central points, then relocate them to where they save most."""
    n = len(p)
    whole = points
    if len(geometry.gaps(points)):
        whole = Assignment.of(geometry, geometry.project(_median(points)), points, p).filled()
    elif n <= k:
        distinct = list({row.tobytes(): row for row in points.matrix() + 0.0}.values())
        return geometry.project(np.array(distinct + distinct[:1] * (k - len(distinct))))
    centers, labels, scratch = _scatter(geometry, whole, p, k, chance)
    own = np.arange(n)
    if n > ENOUGH_ROWS:  # among fewer, none is an outlier
        r = scratch[_DISTANCES]
        caps = measure(geometry, centers, whole, labels, r).caps
        own = (r <= caps[labels]).nonzero()[0]
        centers = geometry.recenter(centers, points, p, labels[own], own)
        # Greedy choice does well by the central points, so only the others can call for a search.
        if n - len(own) >= LEAST_ROWS and n - np.count_nonzero(scratch[_WEIGHTS]) >= LEAST_ROWS:
            sample = _searched(Assignment.of(geometry, centers, points, p), chance)
            centers, labels, own = sample.centers, sample.labels, sample.inliers()
        else:
            labels = geometry.nearest(centers, points, LABELS_ONLY).labels
        labels = labels[own]
    centers = geometry.recenter(centers, points, p, labels, own)
    # Numbering clusters as they first appear keeps early labels steady between seedings.
    return centers.take(list(dict.fromkeys([*labels.tolist(), *range(k)])), axis=0)


def most_rounds(k: int) -> int:
    """Return how many rounds of relocation k centers can need, if each mends half of the faults."""
    return k.bit_length()


def _searched(sample: Assignment, chance: Chance) -> Assignment:
    for _ in range(most_rounds(len(sample.centers))):
        if (found := lower_cost(sample, chance)) is None:
            break
        sample = Assignment.of(sample.geometry, found.centers, sample.points, sample.p)
    return sample


def _median(points: Points) -> Matrix:
    """Return each feature's median over the points that have it, or 0, as one row."""
    cells = points.take(np.arange(0, len(points), len(points) // ENOUGH_ROWS**2 + 1)).matrix()
    present = (cells == cells).sum(axis=0)
    middle = np.sort(cells, axis=0)[np.maximum(present - 1, 0) // 2, np.arange(len(present))]
    return np.where(present > 0, middle, 0.0)[None]


def _scatter(
    geometry: Geometry, points: Points, p: Vector, k: int, chance: Chance
) -> tuple[Matrix, Indices, Matrix]:
    """Choose k central points, each the one of a few that lowers their squared distances most.

    The first repeats if there are too few distinct ones. Returns each point's nearest too, and the
    scratch.
    """
    n = len(p)
    chosen = np.zeros(k, np.int64)
    labels = np.zeros(n, np.int64)
    scratch = np.empty((_GAINS + 1, n))
    odds = weights = p
    count = 0
    while count < k:
        wanted = min(k - count, max(TABLE_CELLS // (ENOUGH_ROWS * n), 1), max(count, ENOUGH_ROWS))
        if not len(drawn := chance.spread(odds, ENOUGH_ROWS * wanted)):
            break
        places = geometry.project(points.take(drawn).matrix())
        distances = geometry.distances(places, points)
        if not count and n > ENOUGH_ROWS:
            weights = _central(geometry, places, distances, points, p, k)
        before = count
        count = _choose(distances, drawn, weights, scratch, labels, chosen, count, count + wanted)
        if count == before:
            break
        odds = scratch[_ODDS]
    return geometry.project(points.take(chosen).matrix()), labels, scratch


def _central(
    geometry: Geometry, places: Matrix, distances: Matrix, points: Points, p: Vector, k: int
) -> Vector:
    """Return `p`, with 0 for the points beyond δ from the place that is nearest to them all."""
    best = distances.dot(p).argmin()
    r = distances[best]
    radii = measure(geometry, places[best, None], points, np.zeros(len(p), np.int64), r)
    weights = p * (r <= radii.radius)
    return weights if np.count_nonzero(weights) >= k else p


@inline
def _hold_out(distances: Matrix, drawn: Indices, held: bool) -> float:
    """Return the longest distance. A point that is `held` out gains little by serving itself."""
    farthest = 1e-300
    for c in range(len(drawn)):
        row = distances[c]
        least = np.inf
        for i in range(len(row)):
            farthest = row[i] if row[i] > farthest else farthest
            least = row[i] if (row[i] < least) & (i != drawn[c]) else least
        if held:
            row[drawn[c]] = least * (1 - 1 / ENOUGH_ROWS)
    return farthest


@kernel
def _choose(
    distances: Matrix, drawn: Indices, p: Vector, scratch: Matrix, labels: Indices,
    chosen: Indices, start: int, stop: int,
) -> int:  # fmt: skip
    """Fill chosen[start:stop] with those `drawn` that lower Σ p·r² most; return how far it got.

    `distances` (m, n) are theirs to all points. Gains only fall, so few are taken afresh.
    """
    r = scratch[_DISTANCES]
    gains = scratch[_GAINS]
    farthest = _hold_out(distances, drawn, len(r) > len(chosen))
    for i in range(len(r)):
        r[i] = r[i] if start else 2 * farthest
    for c in range(len(drawn)):
        gains[c] = np.inf if p[drawn[c]] else 0.0
    count = start
    fresh = -1
    while count < stop:
        best = 0
        for c in range(len(drawn)):
            best = c if gains[c] > gains[best] else best
        if not gains[best] > 0:
            break
        row = distances[best]
        if best == fresh:
            for i in range(len(r)):
                labels[i] = count if row[i] < r[i] else labels[i]
                r[i] = min(r[i], row[i])
            chosen[count] = drawn[best]
            gains[best] = 0.0
            count += 1
        else:
            gain = 0.0
            for i in range(len(r)):
                gain += p[i] * max((r[i] - row[i]) * (r[i] + row[i]), 0.0)
            gains[best] = gain
            fresh = best
    for i in range(len(r)):
        scratch[_WEIGHTS, i] = p[i]
        scratch[_ODDS, i] = p[i] * (r[i] / farthest) ** 2
    for c in range(count):
        labels[chosen[c]] = c
        scratch[_ODDS, chosen[c]] = 0.0
    for c in range(count, len(chosen)):
        chosen[c] = chosen[0]
    return count
