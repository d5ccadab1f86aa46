"""Losses that are quadratic near a center and linear far from it."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamgc.arrays import Array
from streamgc.losses.contract import positive
from streamgc.losses.radial import RadialLoss


class _Bent(RadialLoss):
    """A profile that bends from quadratic to linear at about `delta`."""

    automatic = "delta"
    curvature = 1.0

    def __init__(self, delta: float | None = None, matrix: ArrayLike | None = None) -> None:
        if delta is not None:
            positive("delta", delta)
        self.delta = delta
        super().__init__(matrix)

    def __copy__(self) -> Self:
        # A model copies its loss whenever δ changes, and the general way takes ten times as long.
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @property
    def _bend(self) -> float:
        return 1.0 if self.delta is None else float(self.delta)


class Huber(_Bent):
    """Quadratic up to `delta`, then linear: no row pulls harder than one at `delta`.

    Parameters
    ----------
    delta
        None follows the data inside a model, and is 1 outside one.
    matrix
        An optional Mahalanobis matrix, as in `RadialLoss`.

    Examples
    --------
    >>> Huber(delta=2.0).f(np.zeros(1), np.array([[1.0], [10.0]]))
    array([ 0.5, 18. ])
    """

    _linear_tail = True

    def phi(self, r: Array) -> Array:
        inner = np.minimum(r, self._bend)
        return inner * (r - 0.5 * inner)

    def dphi(self, r: Array) -> Array:
        return np.minimum(r, self._bend)

    @property
    def quadratic_radius(self) -> float:
        return self._bend


class PseudoHuber(_Bent):
    """The smooth δ²(√(1 + r²/δ²) − 1). With a small `delta` it stands in for k-medians.

    Parameters
    ----------
    delta
        None follows the data inside a model, and is 1 outside one.
    matrix
        An optional Mahalanobis matrix, as in `RadialLoss`.
    """

    def phi(self, r: Array) -> Array:
        # Rearranged so that nothing cancels at small r, and nothing overflows at large r.
        return r * self.dphi(r) / (1 + self._bend / self._hypotenuse(r))

    def dphi(self, r: Array) -> Array:
        if self._bend > 1:  # the same product, in the order that does not underflow
            return r * (self._bend / self._hypotenuse(r))
        return self._bend * (r / self._hypotenuse(r))

    def _hypotenuse(self, r: Array) -> Array:
        if 1e-150 < self._bend < 1e150:  # np.hypot is ten times slower
            return np.sqrt(r * r + self._bend**2)
        return np.hypot(r, self._bend)
