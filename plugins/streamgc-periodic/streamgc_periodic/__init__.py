"""Losses for features that wrap around, so that 23:50 is next to 00:10."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

import streamgc

__all__ = ["Periodic", "TimeOfDay"]

Array = NDArray[np.float64]
Periods = float | Sequence[float]

# Within these, neither a squared chord nor a phase overflows.
_PERIODS = (1e-150, 1e150)


class Periodic(streamgc.Loss):
    """Half the squared chord, with each feature on a circle whose circumference is its period.

    Near a center this is k-means in the features' own units, and a center settles on the
    circular mean of its rows. Rows may hold any number; centers lie in [0, period).

    Parameters
    ----------
    period
        One period for all features, such as 360 for degrees, or one for each feature in the
        order in which the model first saw them. The default is for radians.

    Examples
    --------
    >>> Periodic(period=360).g(np.array([359.0]), np.array([1.0])).round(3)
    np.float64(2.0)
    """

    L = 1.0  # the second derivative is a cosine
    scalable = False

    def __init__(self, period: Periods = math.tau) -> None:
        self.period = period
        self._periods = _as_periods(period)
        self._radii = self._periods / math.tau

    def g(self, x: Array, y: Array) -> Array:
        return np.sqrt(2 * self.f(x, y))

    def f(self, x: Array, y: Array) -> Array:
        # radius² (1 − cos θ), in the form that keeps its digits at small θ.
        half_chord = self._radii * np.sin((x - y) * (0.5 / self._radii))
        return np.asarray(2 * np.einsum("...j,...j->...", half_chord, half_chord))

    def grad_f(self, x: Array, y: Array) -> Array:
        return self._radii * np.sin((x - y) / self._radii)

    def to_domain(self, y: Array) -> Array:
        if self._periods.ndim and y.shape[-1] != len(self._periods):
            raise ValueError(
                f"period has {len(self._periods)} entries, but rows have {y.shape[-1]} features; "
                "give one period for each feature, or one for all"
            )
        wrapped = y % self._periods
        # A tiny negative value rounds to the period itself.
        return np.where(wrapped == self._periods, 0.0, wrapped)

    def project(self, x: Array) -> Array:
        return self.to_domain(x)


class TimeOfDay(Periodic):
    """`Periodic` for clock times in hours.

    Parameters
    ----------
    period
        The length of a day in the features' unit. With 86400, rows may hold Unix times.
    """

    def __init__(self, period: Periods = 24.0) -> None:
        super().__init__(period)


def _as_periods(period: Periods) -> Array:
    problem = ValueError(f"period must be a positive number, or a list of them, not {period!r}")
    try:
        periods = np.array(period)
    except ValueError:
        raise problem from None
    if periods.dtype.kind not in "fiu" or periods.ndim > 1 or not periods.size:
        raise problem
    periods = periods.astype(float)
    if not np.all((periods >= _PERIODS[0]) & (periods <= _PERIODS[1])):
        raise problem
    return periods


@streamgc.hookimpl
def streamgc_losses() -> dict[str, type[streamgc.Loss]]:
    return {"periodic": Periodic, "time_of_day": TimeOfDay}
