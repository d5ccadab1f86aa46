"""How far back to look. Centers that go by a whole window lag behind clusters that move."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SURE, WIDER, Radii
from streamgc._core.rows import Points
from streamgc.arrays import Indices, Matrix, Vector

# A sample is cut into this many stretches of time, to see whether its clusters keep a course.
STRETCHES = 6
# Clusters may move this many typical distances in the time that centers look back.
_TRAVEL = 0.15
# Steps in that time, and so the most by which it changes at once.
HORIZON_STEPS = 4
_FARTHEST = 1e50
# The stretches whose middles are compared. Four pairs give the product of the moves from 0 to 2 and
# from 3 to 5, by distances alone. Then come five single steps, and four double ones.
_FROM = np.array([0, 2, 0, 2, 0, 1, 2, 3, 4, 0, 1, 2, 3])
_TO = np.array([5, 3, 3, 5, 1, 2, 3, 4, 5, 2, 3, 4, 5])


class Horizon(NamedTuple):
    """Steps go by rows from number `since` on, and by no more than `rows` of them."""

    rows: int
    since: int = 0

    def first(self, n_rows: int) -> int:
        """Return the number of the first row that counts."""
        return max(self.since, n_rows - self.rows)

    def of(self, rows: float, n_rows: int, k: int, window_size: int) -> "Horizon":
        """Look back about this many rows from now on. Rows that have been let go do not return."""
        return Horizon(min(max(round(rows), shortest(k)), window_size), self.first(n_rows))


def shortest(k: int) -> int:
    """Return the fewest rows that k clusters may go by."""
    return ENOUGH_ROWS * max(k, HORIZON_STEPS)


def travel(
    geometry: Geometry,
    centers: Matrix,
    points: Points,
    labels: Indices,
    members: Indices,
    shares: Vector,
    sure: float,
) -> float:
    """Return how many typical distances clusters move over a sample in time order, or 0.

    The sign of drift is that a cluster's middle moves the same way in the second half of the time
    as in the first, and by even steps. Noise, bursts of similar rows, and a single jump lack it.
    It must show by `sure` standard errors, in clusters that have most of the `shares`.
    """
    k, d = centers.shape
    cells = np.empty(len(labels), np.int64)
    counts = np.zeros((STRETCHES + 1, k))
    # Clusters that come one after another keep a course too, but do not get rows throughout.
    if not _count(labels, members, shares, cells, counts):
        return 0.0
    middles = np.concatenate([centers] * STRETCHES)
    p = np.ones(len(labels))
    for _ in range(1 if geometry.radial else LEAST_ROWS):  # other losses get there by short steps
        middles = geometry.recenter(middles, points, p, cells[members], members)
    own = geometry.own_distances(middles, points, cells)
    starts = Points(middles.reshape(STRETCHES, k, d).take(_FROM, axis=0).reshape(-1, d))
    moves = geometry.own_distances(middles, starts, (k * _TO[:, None] + np.arange(k)).ravel())
    return _course(labels, members, own, counts, moves, sure, np.zeros(k + len(_FROM)))


@kernel
def _count(
    labels: Indices, members: Indices, shares: Vector, cells: Indices, counts: Matrix
) -> bool:
    """Write each point's cell, and add up the members of each, by stretch and then by cluster.

    The last row of `counts` gets each cluster's weight: its fewest in any stretch, if over 1.
    Returns whether the clusters that have a weight have most of the `shares`.
    """
    k = counts.shape[1]
    for i in range(len(labels)):
        cells[i] = i * STRETCHES // len(labels) * k + labels[i]
    for i in members:
        counts[i * STRETCHES // len(labels), labels[i]] += 1
    balance = 0.0
    for c in range(k):
        fewest = math.inf
        for stretch in range(STRETCHES):
            fewest = min(fewest, counts[stretch, c])
        counts[STRETCHES, c] = fewest * (fewest > 1)
        balance += shares[c] if fewest > 1 else -shares[c]
    return balance > 0


@inline
def _variances(
    labels: Indices, members: Indices, own: Vector, unit: float, counts: Matrix, out: Vector
) -> float:
    """Write each cluster's variance about its stretches' middles; return the mean over points."""
    for i in members:
        out[labels[i]] += (own[i] / unit) ** 2
    mean = 0.0
    for c in range(len(out)):
        count = 0.0
        for stretch in range(STRETCHES):
            count += counts[stretch, c]
        out[c] /= max(count - STRETCHES, 1)
        mean += out[c] * count / len(members)
    return mean


@kernel
def _course(
    labels: Indices, members: Indices, own: Vector, counts: Matrix, moves: Vector, sure: float,
    scratch: Vector,
) -> float:  # fmt: skip
    """Return `travel`, from each point's `own` distance to its cell's middle, and their `moves`."""
    k = counts.shape[1]
    variances = scratch[:k]
    squares = scratch[k:]
    unit = 1e-300
    for i in members:
        unit = max(unit, own[i])
    usual = _variances(labels, members, own, unit, counts, variances)
    if not usual:
        return 0.0
    total = error = noise = 0.0
    for c in range(k):
        weight = counts[STRETCHES, c]
        if weight:
            # A wide cluster's middle wanders more by chance, so its moves go by its own width.
            width = unit * math.sqrt(max(variances[c], usual))
            for pair in range(len(squares)):
                squares[pair] += weight * min(moves[pair * k + c] / width, _FARTHEST) ** 2
            early = 1 / counts[0, c] + 1 / counts[2, c]
            error += weight**2 * early * (1 / counts[3, c] + 1 / counts[5, c])
            for stretch in range(1, STRETCHES):
                noise += weight * (1 / counts[stretch - 1, c] + 1 / counts[stretch, c]) / 5
            total += weight
    product = (squares[0] + squares[1] - squares[2] - squares[3]) / 2
    steps = (squares[4] + squares[5] + squares[6] + squares[7] + squares[8]) / 5
    # Even steps are each a quarter of that product, and every two in a row get somewhere.
    even = steps - product / 4 <= product / 4 / SURE + noise * (1 + 1 / math.sqrt(k))
    onward = 2 * min(squares[9], squares[10], squares[11], squares[12]) >= product + noise
    if product > sure * math.sqrt(error) and even and onward:
        return STRETCHES * math.sqrt(product / 4 / total)
    return 0.0


def rows_for(span: int, travel: float) -> float:
    """Return how many rows to go by, if clusters travel so far in a `span` of them."""
    return span * _TRAVEL / travel if travel else math.inf


def adjusted(rows: int, elapsed: int, moves: Vector, shares: Vector, radii: Radii) -> float | None:
    """Return how many rows to go by next, given how far centers moved in the `elapsed` ones.

    Centers of few rows wander by chance, but get no farther with time. So None asks to wait.
    """
    if elapsed < rows:
        return None
    moves = np.minimum(moves / radii.typical, WIDER)
    moved = float(shares @ moves**2 / (shares.sum() or 1.0))
    noise = 2 * np.count_nonzero(shares) / rows
    if moved < HORIZON_STEPS * noise and elapsed < HORIZON_STEPS * rows:
        return None
    wanted = _TRAVEL * elapsed / math.sqrt(max(moved - noise, 1e-18))
    still = moved < 2 * noise + _TRAVEL**2
    return min(max(wanted, rows / HORIZON_STEPS), elapsed if still else math.sqrt(2) * rows)
