"""The k-means losses, which count every row in full."""

import math
from collections.abc import Iterator
from typing import Any

from numpy.typing import ArrayLike

from streamgc.arrays import Array
from streamgc.losses.radial import RadialLoss


class Quadratic(RadialLoss):
    """The profile φ(r) = r²/2."""

    curvature = 1.0

    def phi(self, r: Array) -> Array:
        return 0.5 * r * r

    def dphi(self, r: Array) -> Array:
        return r

    @property
    def quadratic_radius(self) -> float:
        return math.inf


class Squared(Quadratic):
    """Half the squared distance: k-means. The default step is then Lloyd's update."""

    robust = False

    def __init__(self) -> None:
        super().__init__()


class Mahalanobis(Quadratic):
    """The cost ½(x − y)ᵀA(x − y), for clusters that share one elongated shape.

    Parameters
    ----------
    matrix
        A symmetric positive definite A, such as the inverse of the clusters' covariance. Its
        rows and columns are in the order in which the model first saw the features. With
        "auto", a model learns it.
    """

    robust = False

    def __init__(self, matrix: ArrayLike) -> None:
        if matrix is None:
            raise ValueError(
                'matrix is required; pass "auto", or for the identity use the squared loss'
            )
        super().__init__(matrix)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"matrix": [[2, 1], [1, 2]]}
