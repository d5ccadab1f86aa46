"""Hamerly's bounds, by which most rows keep their center without a distance being taken."""

from typing import NamedTuple

import numpy as np

from streamgc.arrays import Indices, Vector
from streamgc.core.jit import kernel

# Each step widens the bounds by this share, which is far above what rounding can take from them.
_SLACK = 1e-11


class Bounds(NamedTuple):
    """For each slot of the window: its center, and how near that and the next one can be."""

    labels: Indices
    upper: Vector  # at least the distance to its own center; infinite if that is unknown
    lower: Vector  # at most the distance to any other

    @classmethod
    def unknown(cls, capacity: int) -> "Bounds":
        """Return bounds that prove nothing yet."""
        return cls(np.zeros(capacity, np.int64), np.full(capacity, np.inf), np.zeros(capacity))


@kernel
def loosen(bounds: Bounds, start: int, stop: int, moves: Vector) -> None:
    """Widen some rows' bounds by how far the centers have moved, by the triangle inequality."""
    labels, upper, lower = bounds
    farthest, most, next_most = 0, 0.0, 0.0
    for c in range(len(moves)):
        next_most = max(next_most, min(most, moves[c]))
        farthest = c if moves[c] > most else farthest
        most = max(most, moves[c])
    for i in range(np.uint64(start), np.uint64(stop)):
        upper[i] = (upper[i] + moves[np.uint64(labels[i])]) * (1 + _SLACK)
    for i in range(np.uint64(start), np.uint64(stop)):
        lower[i] = lower[i] * (1 - _SLACK) - (next_most if labels[i] == farthest else most)
