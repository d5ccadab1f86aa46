"""The last rows of a stream, and what each of them weighs now."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import inline, kernel
from streamgc.arrays import Indices, Matrix, Vector

# Masses are brought back near 1 when the largest strays this far, so that sums never overflow.
_MASS_RANGE = 2.0**40
# A mass below 2 to this power is zero: products with it would lose digits as subnormal numbers.
_LEAST_EXPONENT = -800.0
# Spare columns make a new feature cheap; they may take up to 256 MiB.
_SPARE_CELLS = 2**25


class Batch(NamedTuple):
    """Rows (n, d) with their weights and times (n,). Without timestamps, time counts rows."""

    rows: Matrix
    weights: Vector
    times: Vector

    def take(self, which: slice | Indices) -> "Batch":
        """Return some of the rows."""
        return Batch(self.rows[which], self.weights[which], self.times[which])


class Ageing(NamedTuple):
    """How rows fade; infinity turns either rule off."""

    halflife: float
    max_age: float


def shares(batch: Batch, now: float, ageing: Ageing) -> Vector:
    """Return the paper's p, proportional to w · 2^(−age/halflife); all zero if no row counts."""
    mass = np.empty(len(batch.weights))
    exponent = _top_exponent(batch.weights, batch.times, now, *ageing)
    _weigh(batch.weights, batch.times, now, now, exponent, *ageing, mass)
    return mass / (mass.sum() or 1.0)


def widen(rows: Matrix, d: int) -> Matrix:
    """Give `rows` d columns: a new feature is 0 in earlier rows."""
    if rows.shape[1] == d:
        return rows
    wide = np.zeros((len(rows), d))
    wide[:, : rows.shape[1]] = rows
    return wide


class Window:
    """A ring of rows.

    A row's *mass* is w · 2^((t − epoch)/halflife − exponent): its p, but for a factor that all
    rows share. So time can pass without touching old rows, or the running sums that hold them.
    """

    def __init__(self, capacity: int, ageing: Ageing, whole: bool = True) -> None:
        self.ageing = ageing
        self.whole = whole  # False for one of several parts, which must share a clock
        self.rows = np.zeros((capacity, 0))  # columns beyond `width` are spare, and zero
        self.weights = np.zeros(capacity)
        self.times = np.zeros(capacity)
        self.mass = np.zeros(capacity)
        self.width = self.size = self.head = 0
        self.now = -math.inf
        self.epoch = self.exponent = 0.0

    def contents(self) -> Batch:
        """Return the rows, oldest first."""
        order = np.roll(np.arange(self.size), -self.head)
        return Batch(self.rows[:, : self.width], self.weights, self.times).take(order)

    def grow(self, d: int) -> None:
        """Make room for `d` features, with some to spare once they have begun to multiply."""
        if d > self.rows.shape[1]:
            rows = np.zeros(
                (len(self.rows), d + min(d, _SPARE_CELLS // len(self.rows)) if self.size else d)
            )
            rows[: self.size, : self.width] = self.rows[: self.size, : self.width]
            self.rows = rows
        self.width = d

    def append(self, batch: Batch) -> bool:
        """Write rows that fit before the ring's end; return whether all masses have changed."""
        start, stop = self.head, self.head + len(batch.rows)
        self.rows[start:stop, : self.width] = batch.rows
        self.weights[start:stop] = batch.weights
        self.times[start:stop] = batch.times
        self.size, self.head = max(self.size, stop), stop % len(self.rows)
        return self._admit(start, stop)

    def set_time(self, now: float) -> bool:
        """Adopt the clock of the other parts; return whether all masses have changed."""
        back, self.now = now < self.now, now
        if back:
            self.reweigh()
        return back or (self.size > 0 and self._admit(0, 0))

    def log_unit(self) -> float:
        """Return log₂ of the w · 2^(−age/halflife) that a mass of 1 now stands for."""
        return self.exponent + max((self.epoch - self.now) / self.ageing.halflife, -1e300)

    def _admit(self, start: int, stop: int) -> bool:
        self.now, in_range = _age(
            self.weights, self.times, self.mass, start, stop, self.size,
            self.now, self.epoch, self.exponent, *self.ageing,
        )  # fmt: skip
        if not in_range:
            self.reweigh()
        return not in_range

    def reweigh(self) -> None:
        """Work out every mass afresh, with the largest near 1."""
        if not self.size:
            return
        weights, times = self.weights[: self.size], self.times[: self.size]
        self.now = self.epoch = clock(times, self.now, self.ageing) if self.whole else self.now
        self.exponent = _top_exponent(weights, times, self.now, *self.ageing)
        _weigh(weights, times, self.now, self.epoch, self.exponent, *self.ageing, self.mass)

    def draw(self, size: int, salt: int) -> tuple[Indices, Vector]:
        """Choose about `size` slots by mass; return them, oldest first, and their weights."""
        slots = np.empty(self.size + 1, np.int64)
        count, quota = _draw(self.mass[: self.size], size, salt, slots)
        oldest = slots[:count].searchsorted(self.head)
        slots = np.concatenate([slots[oldest:count], slots[:oldest]])
        return slots, np.maximum(self.mass.take(slots), quota)


def clock(times: Vector, now: float, ageing: Ageing) -> float:
    """Return the latest time, unless one stray timestamp would keep the window empty for good."""
    latest = float(times.max())
    return latest if now - latest > ageing.max_age else max(now, latest)


@inline
def _fading(time: float, since: float, halflife: float) -> float:
    return min(max((time - since) / halflife, -1e300), 1e300)


@kernel
def _top_exponent(
    weights: Vector, times: Vector, now: float, halflife: float, max_age: float
) -> float:
    top = -math.inf
    for i in range(len(weights)):
        if weights[i] > 0 and now - times[i] <= max_age:
            top = max(top, math.frexp(weights[i])[1] + _fading(times[i], now, halflife))
    return float(np.floor(top)) if top > -math.inf else 0.0


@kernel
def _weigh(
    weights: Vector, times: Vector, now: float, epoch: float, exponent: float,
    halflife: float, max_age: float, mass: Vector,
) -> None:  # fmt: skip
    if halflife == math.inf and abs(exponent) < 100:
        factor = 2.0**-exponent
        for i in range(len(weights)):
            plain = weights[i] * factor
            mass[i] = plain if (now - times[i] <= max_age) & (plain > 2.0**_LEAST_EXPONENT) else 0.0
        return
    for i in range(len(weights)):
        if weights[i] == 0 or now - times[i] > max_age:
            mass[i] = 0.0
        else:
            # The weight's own exponent joins the others, so that no finite weight overflows.
            fraction, power = math.frexp(weights[i])
            total = power + _fading(times[i], epoch, halflife) - exponent
            mass[i] = fraction * 2.0 ** min(total, 1000.0) if total > _LEAST_EXPONENT else 0.0


@kernel
def _age(
    weights: Vector, times: Vector, mass: Vector, start: int, stop: int, size: int,
    now: float, epoch: float, exponent: float, halflife: float, max_age: float,
) -> tuple[float, bool]:  # fmt: skip
    """Weigh the new rows and expire old ones; return the time, and whether masses are in range."""
    for i in range(np.uint64(start), np.uint64(stop)):
        if times[i] > now:
            now = times[i]
    new = mass[start:stop]
    _weigh(weights[start:stop], times[start:stop], now, epoch, exponent, halflife, max_age, new)
    if max_age < math.inf:
        for i in range(size):
            mass[i] = mass[i] if now - times[i] <= max_age else 0.0
    heavy = fair = 0
    for i in range(len(new)):
        heavy += new[i] > _MASS_RANGE
        fair += new[i] > 1 / _MASS_RANGE
    for i in range(0 if fair else size):
        fair += mass[i] > 1 / _MASS_RANGE
    return now, fair > 0 and not heavy


@kernel
def _draw(mass: Vector, size: int, salt: int, slots: Indices) -> tuple[int, float]:
    total = 0.0
    for i in range(len(mass)):
        total += mass[i]
    quota = total / size  # a row at least this heavy is always chosen
    count, state = 0, np.uint64(salt) * np.uint64(0xD1342543DE82EF95)
    for i in range(len(mass)):
        # A hash, not a stride, which could fall into step with a stream that takes turns.
        state += np.uint64(0x9E3779B97F4A7C15)
        mixed = (state ^ (state >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
        slots[np.uint64(count)] = i
        count += np.int64(mixed >> np.uint64(32)) * (quota * 2.0**-32) < mass[i]
    return count, quota
