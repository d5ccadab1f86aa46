"""Whether two sets of points are more apart than the halves of one cloud."""

import math

import numpy as np

from streamgc._core.radii import LEAST_ROWS
from streamgc.arrays import Matrix

_FARTHEST = 1e50


def separation(own: Matrix, other: Matrix) -> float:
    """Return by how many standard errors two sets are more apart than a flat cloud's halves.

    Each has its points' distances from the first set's middle and from the second's, (2, n). Along
    the line between those, a flat cloud's halves are √3 times their summed deviations apart, and
    those of any other log-concave cloud are nearer.
    """
    fewest = min(own.shape[1], other.shape[1])
    if fewest < LEAST_ROWS:
        return math.nan
    unit = own[1].max() or 1.0
    own, other = (np.minimum(side / unit, _FARTHEST) ** 2 for side in (own, other))
    # A point has drawn its own middle towards itself, which matters in many dimensions.
    near = own[1] - own[0] * (len(own[0]) / (len(own[0]) - 1)) ** 2
    far = other[1] - other[0]
    flat = math.sqrt(3) * (near.std() + far.std())
    return float(2 * (near.mean() - far.mean() - flat) * math.sqrt(fewest) / max(flat, 1e-300))
