"""How far back to look. Centers that go by a whole window lag behind clusters that move."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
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
    k = len(centers)
    cells = members * STRETCHES // len(labels) * k + labels[members]
    counts = np.bincount(cells, minlength=STRETCHES * k).reshape(STRETCHES, k)
    weights = counts.min(axis=0) * (counts.min(axis=0) > 1)
    # Clusters that come one after another keep a course too, but do not get rows throughout.
    if 2 * shares @ (weights > 0) <= shares.sum():
        return 0.0
    middles = np.tile(centers, (STRETCHES, 1))
    for _ in range(1 if geometry.radial else LEAST_ROWS):  # other losses get there by short steps
        middles = geometry.recenter(middles, points, np.ones(len(labels)), cells, members)
    own = geometry.own_distances(middles, points.take(members), cells)
    unit = float(own.max()) or 1.0
    squares = np.bincount(labels[members], (own / unit) ** 2, k)
    variances = squares / np.maximum(counts.sum(axis=0) - STRETCHES, 1)
    if not variances.any():
        return 0.0
    # A wide cluster's middle wanders more by chance, so its moves are measured in its own width.
    widths = unit * np.sqrt(
        np.maximum(variances, np.average(variances, weights=counts.sum(axis=0)))
    )

    def squared(first: list[int], second: list[int]) -> Matrix:
        a, b = (
            middles.reshape(STRETCHES, k, -1)[at].reshape(len(at) * k, -1) for at in (first, second)
        )
        moves: Matrix = geometry.between(a, b).reshape(-1, k) / widths
        return np.minimum(moves, _FARTHEST) ** 2

    errors = 1 / np.maximum(counts, 1)
    # The product of the moves from stretch 0 to 2 and from 3 to 5, by their distances alone.
    product = weights @ (np.array([1, 1, -1, -1]) @ squared([0, 2, 0, 2], [5, 3, 3, 5])) / 2
    error = math.sqrt(weights**2 @ ((errors[0] + errors[2]) * (errors[3] + errors[5])))
    noise = weights @ (errors[:-1] + errors[1:]).mean(axis=0)
    steps = weights @ squared([0, 1, 2, 3, 4], [1, 2, 3, 4, 5]).mean(axis=0)
    # Even steps are each a quarter of that product, and every two in a row get somewhere.
    if product <= sure * error or steps - product / 4 > product / 4 / SURE + noise * (
        1 + 1 / math.sqrt(k)
    ):
        return 0.0
    if 2 * (squared([0, 1, 2, 3], [2, 3, 4, 5]) @ weights).min() < product + noise:
        return 0.0
    return STRETCHES * math.sqrt(product / 4 / weights.sum())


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
