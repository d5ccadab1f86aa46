"""The loss for embeddings, where only a row's direction counts."""

import numpy as np

from streamgc.arrays import Array
from streamgc.losses.quadratic import Quadratic

# A mean of unit rows that is shorter than this is rounding error, and points nowhere.
NO_DIRECTION = 1e-9
# Between these lengths, a sum of squares neither overflows nor loses digits.
_SAFE_LENGTHS = (1e-140, 1e140)


class Cosine(Quadratic):
    """Spherical k-means: f = 1 − cos θ, and g is the chord between two unit vectors.

    Rows are scaled to length 1, and centers keep length 1. An all-zero row has no direction:
    it stays at the origin, is at distance 1 from every center, and turns none of them.

    Examples
    --------
    >>> Cosine().to_domain(np.array([[3.0, 4.0], [0.0, 0.0]]))
    array([[0.6, 0.8],
           [0. , 0. ]])
    """

    scalable = False
    longest_step = 1.0  # reaches the mean; a longer one can pass the origin and turn a center round

    def __init__(self) -> None:
        super().__init__()

    def to_domain(self, y: Array) -> Array:
        length = _length(y)
        return y / np.where(length == 0, 1.0, length)

    def project(self, x: Array) -> Array:
        # Every unit vector is equally near the origin; the diagonal favours no feature.
        return self.to_domain(np.where(np.any(x, axis=-1, keepdims=True), x, 1.0))

    def fill(self, x: Array, y: Array) -> Array:
        gap = np.isnan(y)
        seen, expected = _length(np.where(gap, 0.0, y)), _length(np.where(gap, 0.0, x))
        comparable = (seen > 0) & (expected > NO_DIRECTION)
        size = np.where(seen > 0, seen, 1.0) / np.where(comparable, expected, 1.0)
        return np.where(gap, size * x, y)

    def descend(self, x: Array, gradient: Array) -> Array:
        mean = x - gradient
        return self.project(np.where(_length(mean) > NO_DIRECTION, mean, x))


def _length(points: Array) -> Array:
    """Return Euclidean lengths, with shape (..., 1), at any magnitude."""
    # One memory layout gives one order of summation, so a row is the same alone as in a block.
    points = np.ascontiguousarray(points, dtype=float)
    length: Array = np.sqrt(np.einsum("...j,...j->...", points, points)[..., None])
    extreme = ((length < _SAFE_LENGTHS[0]) | (length > _SAFE_LENGTHS[1]))[..., 0]
    if extreme.any():
        rows = points[extreme]
        largest = np.abs(rows).max(axis=-1, keepdims=True, initial=0.0)
        shrunk = rows / np.where(largest > 0, largest, 1.0)
        length[extreme] = largest * np.linalg.norm(shrunk, axis=-1, keepdims=True)
    return length
