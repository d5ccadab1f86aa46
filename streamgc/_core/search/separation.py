"""Whether two sets of points are more apart than the halves of one cloud."""

import math

from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.radii import LEAST_ROWS
from streamgc.arrays import Mask, Vector

_FARTHEST = 1e50


@kernel
def separation(first: Vector, second: Vector, own: Mask, other: Mask) -> float:
    """Return by how many standard errors two sets are more apart than a flat cloud's halves.

    Points are at distances `first` from the middle of the `own` set, and `second` from the other's.
    Along the line between those, a flat cloud's halves are √3 times their summed deviations apart,
    and those of any other log-concave cloud are nearer.
    """
    n_own = n_other = 0
    unit = 0.0
    for i in range(len(own)):
        n_own += own[i]
        n_other += other[i]
        unit = max(unit, second[i] * own[i])
    fewest = min(n_own, n_other)
    if fewest < LEAST_ROWS:
        return math.nan
    # A point has drawn its own middle towards itself, which matters in many dimensions.
    near, near_deviation = _along(first, second, own, unit or 1.0, n_own / (n_own - 1))
    far, far_deviation = _along(first, second, other, unit or 1.0, 1.0)
    flat = math.sqrt(3) * (near_deviation + far_deviation)
    return 2 * (near - far - flat) * math.sqrt(fewest) / max(flat, 1e-300)


@inline
def _along(
    first: Vector, second: Vector, which: Mask, unit: float, stretch: float
) -> tuple[float, float]:
    """Return the mean and the deviation of where some points lie along the line."""
    count = 0
    mean = squares = 0.0
    for i in range(len(which)):
        if which[i]:
            place = min(second[i] / unit, _FARTHEST) ** 2
            place -= (stretch * min(first[i] / unit, _FARTHEST)) ** 2
            count += 1
            step = place - mean
            mean += step / count
            squares += step * (place - mean)
    return mean, math.sqrt(max(squares, 0.0) / count)
