"""What a row weighs now."""

import math
from typing import NamedTuple

import numpy as np

from streamgc.arrays import Vector

# A mass below 2 to this power is zero: products with it would lose digits as subnormal numbers.
LEAST_EXPONENT = -800.0


class Ageing(NamedTuple):
    """How rows fade; infinity turns either rule off."""

    halflife: float = math.inf
    max_age: float = math.inf


class Clock(NamedTuple):
    """The time, and what masses refer to.

    A row's *mass* is w · 2^((t − epoch)/halflife − exponent): its p, but for a factor that all
    rows share. So time can pass without touching old rows, or the running sums that hold them.
    """

    now: float = -math.inf
    epoch: float = 0.0
    exponent: float = 0.0


def clock_for(weights: Vector, times: Vector, now: float, ageing: Ageing) -> Clock:
    """Return a clock by which the largest mass is near 1."""
    counted = (weights > 0) & (now - times <= ageing.max_age)
    powers = np.frexp(weights)[1] + _fading(times, now, ageing.halflife)
    return Clock(now, now, float(np.floor(powers[counted].max())) if counted.any() else 0.0)


def masses(weights: Vector, times: Vector, clock: Clock, ageing: Ageing) -> Vector:
    """Return each row's mass."""
    if ageing == Ageing() and abs(clock.exponent) < 100:
        mass = np.minimum(weights, 1e200) * 2.0**-clock.exponent  # more is out of range anyway
        return np.asarray(mass * (mass > 2.0**LEAST_EXPONENT))
    # The weight's own exponent joins the others, so that no finite weight overflows.
    fractions, powers = np.frexp(weights)
    total = powers + _fading(times, clock.epoch, ageing.halflife) - clock.exponent
    counted = (total > LEAST_EXPONENT) & (clock.now - times <= ageing.max_age)
    return np.asarray(fractions * counted * np.exp2(np.clip(total, LEAST_EXPONENT, 1000.0)))


def shares(weights: Vector, times: Vector, now: float, ageing: Ageing) -> Vector:
    """Return the paper's p, proportional to w · 2^(−age/halflife); all zero if no row counts."""
    now = present(times, now, ageing)
    mass = masses(weights, times, clock_for(weights, times, now, ageing), ageing)
    return mass / (mass.sum() or 1.0)


def present(times: Vector, now: float, ageing: Ageing) -> float:
    """Return the latest time, unless rows that have left would keep the window empty for good."""
    latest = float(times.max())
    return latest if now - latest > ageing.max_age else max(now, latest)


def _fading(times: Vector, since: float, halflife: float) -> Vector | float:
    if halflife == math.inf:
        return 0.0
    limit = 1e300 * min(halflife, 1.0)
    return np.clip(times - since, -limit, limit) / halflife
