"""The score of a row, given what is normal.

It is the greater of two things. *Strangeness* is the distance to the nearest established center,
over that center's outlier radius. *Rarity* grows with the distance to the bulk of the rows, and
stays under 1. So a small cluster that has always been there ranks high, and is not flagged.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry, blocks
from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.radii import WIDER
from streamgc._core.rows import Points
from streamgc.arrays import Matrix, Vector

# This share of the window makes a place usual. A row's remoteness is its mean distance to as much
# of the weight, the nearest. A new state is normal once it has stayed for as many rows.
USUAL_SHARE = 1 / 8
# JSON has no infinity.
MAX_SCORE = 1e300


class Normal(NamedTuple):
    """What rows are scored against.

    Attributes
    ----------
    centers, caps
        The established centers, and the outlier radius of each.
    places, shares
        A coarse map of all the weight, and each place's share of it.
    usual
        The median remoteness.
    """

    centers: Matrix
    caps: Vector
    places: Matrix
    shares: Vector
    usual: float


def scores(geometry: Geometry, normal: Normal, points: Points, bar: float = 1.0) -> Vector:
    """Score points, as multiples of a `bar`."""
    nearest, r, _ = geometry.nearest(normal.centers, points)
    remote = np.empty(len(r))
    for block in blocks(len(r), 2 * len(normal.places)):
        part = Points(points.rows[block], points.scales[block])
        distances = geometry.distances(normal.places, part, exact=True)
        remote[block] = remoteness(distances, normal.shares)
    found = np.empty(len(r))
    _scores(r, normal.caps[nearest], remote, normal.usual, bar, found)
    return found


def remoteness(distances: Matrix, shares: Vector) -> Vector:
    """Return that of each point, from its `distances` to the places, (m, n)."""
    found = np.empty(distances.shape[1])
    _all_remoteness(distances, shares, np.empty(len(shares)), found)
    return found


@inline
def remoteness_of(distances: Vector, shares: Vector) -> float:
    """Return that of one point, whose `distances` are overwritten."""
    total = 0.0
    wanted = USUAL_SHARE
    for _ in range(len(shares)):
        nearest = 0
        least = math.inf
        for place in range(len(shares)):
            nearest = place if distances[place] < least else nearest
            least = min(least, distances[place])
        taken = min(shares[np.uint64(nearest)], wanted)
        total += taken * least
        wanted -= taken
        if wanted <= 0:
            break
        distances[np.uint64(nearest)] = math.inf
    return total / USUAL_SHARE


@inline
def score_of(r: float, cap: float, remoteness: float, usual: float, bar: float) -> float:
    """Return the score of a point at the distance `r` from its nearest established center."""
    strangeness = r / cap
    # In many dimensions every point is most of the way to the cap, which would drown its rarity.
    strangeness *= min(strangeness, 1.0) ** 2
    return min(max(strangeness, remoteness / (remoteness + WIDER * usual)) / bar, MAX_SCORE)


@kernel
def _all_remoteness(distances: Matrix, shares: Vector, column: Vector, out: Vector) -> None:
    for i in range(len(out)):
        for place in range(len(shares)):
            column[place] = distances[place, i]
        out[i] = remoteness_of(column, shares)


@kernel
def _scores(
    r: Vector, caps: Vector, remoteness: Vector, usual: float, bar: float, out: Vector
) -> None:
    for i in range(len(out)):
        out[i] = score_of(r[i], caps[i], remoteness[i], usual, bar)
