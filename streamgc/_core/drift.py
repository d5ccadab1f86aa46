"""How far back to look. Centers that go by a whole window lag behind clusters that move."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.radii import ENOUGH_ROWS, SURE, WIDER, Radii
from streamgc._core.rows import Points
from streamgc.arrays import Indices, Matrix, Vector

# A sample is cut into this many stretches of time, to see whether its clusters keep a course.
STRETCHES = 6
# Clusters may move this many typical distances in the time that centers look back.
_TRAVEL = 0.15
# Steps in that time, and so the most by which it changes at once.
HORIZON_STEPS = 4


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


class Trail(NamedTuple):
    """The middle of each cluster in each stretch of a sample. Arrays go stretch by stretch."""

    middles: Matrix
    counts: Vector
    units: Vector  # what each middle's moves are measured in
    moves: Vector  # to each middle from the one before
    variance: float  # of a row about its middle, in those units

    @property
    def rests(self) -> bool:
        """Whether the middles move no more than chance would have them."""
        k, errors = len(self.counts) // STRETCHES, self.variance / np.maximum(self.counts, 1)
        pairs = np.minimum(self.counts[:-k], self.counts[k:])
        chance = pairs @ (errors[:-k] + errors[k:])
        return bool(pairs @ self.moves**2 < (1 + 1 / math.sqrt(k)) * chance)

    def look_back(self, geometry: Geometry, span: int) -> float:
        """Return how many rows to go by, if the clusters keep moving over the sample's `span`.

        The sign of drift is that successive moves of a cluster's middle point the same way. Noise,
        bursts of similar rows, and a single jump all lack it. Unless it shows throughout, the
        answer is infinite.
        """
        middles, counts, units, moves, variance = self
        k, errors = len(counts) // STRETCHES, variance / np.maximum(counts, 1)
        strides = geometry.between(middles[: -2 * k], middles[2 * k :]) / units[2 * k :]
        strides = np.minimum(strides, 1e50)
        # Two moves share a middle, whose error sets them against each other.
        products = (strides**2 - moves[:-k] ** 2 - moves[k:] ** 2) / 2 + errors[k:-k]
        noise, weights = errors[:-k] + errors[k:], _fewest_of_three(counts, k)
        weights = np.where(weights < 2, 0.0, weights)
        progress, lengths = weights @ products, weights @ (moves[:-k] * moves[k:])
        error = math.sqrt(weights**2 @ (noise[:-k] * noise[k:]))
        # A jump in the middle of a stretch makes two moves that agree, but just once.
        each = (weights * products).reshape(-1, k).sum(axis=1)
        if 2 * progress < lengths or progress <= SURE * error or 2 * each.max() > progress:
            return math.inf
        travel = STRETCHES * math.sqrt(progress / weights.sum() / variance)
        return span * _TRAVEL / travel if travel > HORIZON_STEPS * _TRAVEL else math.inf


def trace(
    geometry: Geometry,
    centers: Matrix,
    points: Points,
    labels: Indices,
    members: Indices,
    shares: Vector | None,
) -> Trail | None:
    """Return the trail of the `members` of a sample in time order, unless its rows cannot show drift.

    Sorted rows keep a course too, from one cluster to the next. Where they may be sorted, the
    clusters' `shares` of the window are given, and those that still get rows must have most of it.
    """
    k = len(centers)
    cells = members * STRETCHES // len(labels) * k + labels[members]
    counts = np.bincount(cells, minlength=STRETCHES * k).astype(float)
    freedom, weights = len(members) - np.count_nonzero(counts), _fewest_of_three(counts, k)
    if 2 * freedom < len(labels) or weights.max() < 2:
        return None
    if shares is not None and 2 * shares @ (weights[-k:] > 0) <= shares.sum():
        return None
    middles = geometry.recenter(
        np.tile(centers, (STRETCHES, 1)), points, np.ones(len(labels)), cells, members
    )
    own = geometry.own_distances(middles, points.take(members), cells)
    unit = float(own.max())
    if not unit > 0:
        return None
    variance = float((own / unit) @ (own / unit)) / freedom
    # A wide cluster's middle wanders more by chance, so its moves are measured in its own width.
    filled = np.maximum(counts - 1, 0).reshape(STRETCHES, k).sum(axis=0)
    spread = np.bincount(labels[members], (own / unit) ** 2, k) / np.maximum(filled, 1)
    units = np.tile(unit * np.sqrt(np.maximum(spread / variance, 1)), STRETCHES)
    moves = np.minimum(geometry.between(middles[:-k], middles[k:]) / units[k:], 1e50)
    return Trail(middles, counts, units, moves, variance)


def _fewest_of_three(counts: Vector, k: int) -> Vector:
    """Return the fewest rows that each cluster has in every three successive stretches."""
    fewest: Vector = np.minimum(np.minimum(counts[: -2 * k], counts[k:-k]), counts[2 * k :])
    return fewest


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
    return min(max(wanted, rows / HORIZON_STEPS), elapsed if still else 1.5 * rows)
