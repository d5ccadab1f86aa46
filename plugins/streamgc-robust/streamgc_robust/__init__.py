"""Redescending losses for streamgc: the farther an outlier lies, the less it pulls."""

import numbers
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import streamgc

__all__ = ["Cauchy", "Tukey", "Welsch"]

Array = NDArray[np.float64]

# The square of a scale must be a finite number above zero.
_SCALES = (1e-150, 1e150)


class _Redescending(streamgc.RadialLoss):
    """A profile that starts as r²/2, and levels off in units of `scale`."""

    automatic = "scale"
    curvature = 1.0

    # The automatic scale, in units of the radius that holds the ordinary rows. For one normal
    # feature that radius is 2.45σ, and these widths give about 95% of the mean's efficiency.
    _width: ClassVar[float]
    # Distances are cut off at this many scales, where the pull is nil and nothing overflows yet.
    _reach: ClassVar[float]

    def __init__(self, scale: float | None = None, matrix: ArrayLike | None = None) -> None:
        if scale is not None:
            number = isinstance(scale, numbers.Real) and not isinstance(scale, bool)
            if not number or not _SCALES[0] <= scale <= _SCALES[1]:
                raise ValueError(
                    f"scale must be a positive number, from {_SCALES[0]} to {_SCALES[1]}, "
                    f"or None to follow the data, not {scale!r}"
                )
        self.scale = scale
        super().__init__(matrix)

    def adapt(self, radius: float) -> Self:
        return super().adapt(min(max(self._width * radius, _SCALES[0]), _SCALES[1]))

    def _in_scales(self, r: Array) -> tuple[Array, float]:
        scale = 1.0 if self.scale is None else float(self.scale)
        return np.minimum(r, self._reach * scale) / scale, scale


class Cauchy(_Redescending):
    """The cost ½c² log(1 + r²/c²), with c = `scale`. A far row's pull fades as 1/r.

    Parameters
    ----------
    scale
        The distance at which a row pulls hardest. None follows the data inside a model.
    matrix
        An optional Mahalanobis matrix, as in `streamgc.RadialLoss`.
    """

    _width = 1.0
    _reach = 1e150

    def phi(self, r: Array) -> Array:
        u, c = self._in_scales(r)
        return 0.5 * c * c * np.log1p(u * u)

    def dphi(self, r: Array) -> Array:
        u, c = self._in_scales(r)
        return c * u / (1 + u * u)


class Welsch(_Redescending):
    """The cost ½c²(1 − exp(−r²/c²)), with c = `scale`. Past 3c a row has almost no pull.

    Parameters
    ----------
    scale
        The distance at which a row's weight is 1/e. None follows the data inside a model.
    matrix
        An optional Mahalanobis matrix, as in `streamgc.RadialLoss`.
    """

    _width = 1.2
    _reach = 20.0

    def phi(self, r: Array) -> Array:
        u, c = self._in_scales(r)
        return -0.5 * c * c * np.expm1(-u * u)

    def dphi(self, r: Array) -> Array:
        u, c = self._in_scales(r)
        return c * u * np.exp(-u * u)


class Tukey(_Redescending):
    """The biweight cost c²(1 − (1 − r²/c²)³)/6, with c = `scale`. Past c a row has no pull.

    Parameters
    ----------
    scale
        The distance from which rows are ignored. None follows the data inside a model.
    matrix
        An optional Mahalanobis matrix, as in `streamgc.RadialLoss`.
    """

    _width = 1.9
    _reach = 1.0

    def phi(self, r: Array) -> Array:
        u, c = self._in_scales(r)
        square = u * u
        return c * c / 6 * square * (3 + square * (square - 3))  # expanded: exact near r = 0

    def dphi(self, r: Array) -> Array:
        u, c = self._in_scales(r)
        return c * u * (1 - u * u) ** 2


@streamgc.hookimpl
def streamgc_losses() -> dict[str, type[streamgc.Loss]]:
    return {"cauchy": Cauchy, "welsch": Welsch, "tukey": Tukey}
