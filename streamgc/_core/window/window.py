"""The last rows of a stream. A model has one window; a sharded model has one in each actor."""

import copy
import math
from typing import NamedTuple, Protocol, Self

import numpy as np

from streamgc._core.drafts import Draftable
from streamgc._core.kernels.compilation import kernel
from streamgc._core.rows import Batch, Rows, SparseRows, join_batches
from streamgc._core.window import ageing as rules
from streamgc._core.window.ageing import Ageing, Clock
from streamgc._core.window.ring import Ring, get, put
from streamgc._core.window.tracking import Request, Totals, Tracker
from streamgc.arrays import Indices, Vector

# Masses are brought back near 1 when the largest strays this far, so that sums never overflow.
_MASS_RANGE = 2.0**40
# So few rows are as quickly assigned afresh, and their bounds would treble a small model's memory.
_UNTRACKED_ROWS = 512
# Every window starts with these. The first push replaces them, and does not write to them.
_NO_RING, _NO_COLUMN = Ring.empty(1), np.ones(1)
_ONES = np.ones(2**13)

Part = tuple[float, float]
"""Where some rows begin and end, as shares of a window from its oldest row on."""
ALL_ROWS: Part = (0.0, 1.0)


class Sample(NamedTuple):
    """Rows in the input's units, oldest first, each with the weight that it stands for."""

    rows: Rows
    weights: Vector


class Source(Protocol):
    """All that a model asks of a window, wherever its rows are.

    A `draft` may take one `push` and then one `totals`, and its original stays as it was. Once the
    draft is itself drafted and changed, the original must not be used again.
    """

    @property
    def now(self) -> float:
        """The latest time of any row."""

    @property
    def sparse(self) -> bool:
        """Whether rows are stored by their non-zeros."""

    def draft(self) -> Self:
        """Return a window to make the next change in."""

    def detached(self) -> Self:
        """Return a draft that may take any number of changes."""

    def push(self, batch: Batch) -> None:
        """Add rows, in place of the oldest."""

    def totals(self, request: Request) -> Totals:
        """Assign the rows, and sum each cluster's gradient."""

    def sample(self, size: int, seed: int, part: Part = ALL_ROWS) -> Sample:
        """Draw about `size` rows from a part; the same `seed` draws the same rows."""

    def contents(self) -> Batch:
        """Return the rows, oldest first."""

    def shares(self, waiting: Batch) -> Sample:
        """Return rows that stand for the window with `waiting` rows added, and each one's p."""

    def used_columns(self) -> Indices:
        """Return the columns in which any row is not 0."""

    def narrow(self, columns: Indices) -> None:
        """Keep only some ascending columns."""


class Window(Draftable):
    """A `Source` whose rows are in this process.

    Parameters
    ----------
    size
        The most rows that it holds.
    spare
        Slots beyond those: a push of more rows than this copies the ring. Slots are added as rows
        come, and their number follows from that of the rows.
    whole
        False for one of several parts, which must share a clock.

    Attributes
    ----------
    numbers
        Those of the rows that it holds, counted from the first that it was ever given.
    weights, times, mass
        By slot, like the rows.
    plain
        True while every weight and mass is 1 and every time a row's number, so none is written.
    """

    def __init__(
        self, size: int, spare: int, ageing: Ageing, whole: bool = True, first: int = 0
    ) -> None:
        self.size = size
        self.spare = spare
        self.ageing = ageing
        self.whole = whole
        self.numbers = range(first, first)
        self.clock = Clock()
        self.ring = _NO_RING
        self.weights = self.times = self.mass = _NO_COLUMN
        self.plain = ageing == Ageing()
        self._n_pushed = 0
        self.tracker: Tracker | None = None  # None when everything must be worked out afresh

    @classmethod
    def holding(cls, batch: Batch, ageing: Ageing) -> Self:
        """Return a window of just some rows, to be read. It may share their memory."""
        rows, weights, times = batch
        window = cls(len(rows), 0, ageing)
        if window.plain and weights is None and times is None and isinstance(rows, np.ndarray):
            window.ring = Ring(rows, rows.shape[1])
            window.numbers = range(len(rows))
            window.mass = _ones(len(rows))
        else:
            window.push(batch)
        return window

    @property
    def now(self) -> float:
        return self.clock.now

    @property
    def sparse(self) -> bool:
        return type(self.ring.slots) is SparseRows

    def detached(self) -> Self:
        return self.draft() if self.mass is _NO_COLUMN else copy.deepcopy(self)

    def push(self, batch: Batch) -> None:
        if len(self.numbers) + len(batch.rows) > len(self.mass) or len(self.mass) == 1:
            batch = self._make_room(batch)
        capacity = len(self.mass)
        kept = self.numbers
        rows = batch.rows
        tracker = self.tracker
        first = kept.stop
        n = self._n_pushed = len(rows)
        if tracker and (tracker.numbers.stop != first or len(tracker.numbers) + n > capacity):
            self.tracker = None  # rows that it holds may be overwritten
        self.ring = self.ring.written(self._held(), rows)
        stop = first + n
        self.numbers = range(kept.start if len(kept) + n < self.size else stop - self.size, stop)
        if self.plain:
            if batch.weights is None and batch.times is None:
                self.clock = Clock(stop - 1.0)
                return
            self.plain = False
            self.weights, self.times, self.mass = np.ones((3, len(self.mass)))
            put(self.times, kept.start, np.arange(kept.start, kept.stop))
        weights, times = batch.columns(first)
        put(self.weights, first, weights)
        put(self.times, first, times)
        self.clock = Clock(max(self.now, float(times.max())), *self.clock[1:])
        mass = rules.masses(weights, times, self.clock, self.ageing)
        put(self.mass, first, mass)
        self._age(float(mass.max()))

    def widen(self, d: int) -> None:
        """Give the rows d features; a new one is 0."""
        if d > self.ring.width:
            self.ring = self.ring.widened(self._held(), d)

    def drop(self, count: int) -> None:
        """Let the oldest rows leave early."""
        self.numbers = self.numbers[count:]

    def set_time(self, now: float) -> None:
        """Age the rows of a window that is not `whole` to the time that all parts share."""
        back = now < self.now
        self.clock = self.clock._replace(now=now)
        if back:
            self._reweigh()
        elif self.numbers:
            self._age(0.0)

    def log_unit(self) -> float:
        """Return log₂ of the w · 2^(−age/halflife) that a mass of 1 now stands for."""
        now, epoch, exponent = self.clock
        return exponent + max((epoch - now) / self.ageing.halflife, -1e300) if self.numbers else 0.0

    def totals(self, request: Request) -> Totals:
        if request.centers.shape[1] > self.ring.width:
            self.widen(request.centers.shape[1])
        tracker, numbers = self.tracker, self.numbers
        if request.since > numbers.start:
            numbers = numbers[request.since - numbers.start :]
        if tracker is None or not tracker.serves(request, numbers):
            tracker = Tracker.new(request, len(self.mass), numbers.start)
        expiring = self.ageing.max_age < math.inf
        self.tracker, totals = tracker.advanced(
            request, self.ring, self.mass, numbers, expiring, self._n_pushed
        )
        if self._n_pushed and len(self.mass) <= _UNTRACKED_ROWS < self.size:
            self.tracker = None
        self._n_pushed = 0
        return totals

    def sample(self, size: int, seed: int, part: Part = ALL_ROWS) -> Sample:
        numbers = self.numbers
        if part is not ALL_ROWS:
            numbers = numbers[round(part[0] * len(numbers)) : round(part[1] * len(numbers))]
        if self.plain and self.whole and len(numbers) <= size:
            return Sample(self.ring.read(numbers), self.mass[: len(numbers)])
        # The number that are drawn is within a few times its root of `size`.
        slots = np.empty(min(len(numbers), 2 * size + _UNTRACKED_ROWS) + 1, np.int64)
        weights = np.empty(len(slots))
        first = numbers.start % len(self.mass)
        count = _draw(self.mass, first, len(numbers), size, seed, slots, weights)
        return Sample(self.ring.take(slots[:count]), weights[:count])

    def contents(self) -> Batch:
        rows = Batch(self.ring.read(self.numbers))
        if self.plain:
            return Batch(rows.rows, *rows.columns(self.numbers.start))
        return Batch(
            rows.rows, get(self.weights, self.numbers).copy(), get(self.times, self.numbers).copy()
        )

    def shares(self, waiting: Batch) -> Sample:
        both = join_batches([self.contents(), waiting], waiting.rows.shape[1], self.numbers.start)
        last = both.take(slice(-self.size, None))
        weights, times = last.columns(0)
        return Sample(
            last.rows, rules.shares(weights, times, self.now, self.ageing) if len(times) else times
        )

    def used_columns(self) -> Indices:
        columns = SparseRows.of(self.ring.read(self.numbers)).columns
        return np.flatnonzero(np.bincount(columns))

    def narrow(self, columns: Indices) -> None:
        if self.tracker is not None:
            current = (
                self.tracker.numbers.stop == self.numbers.stop and self._held() == self.numbers
            )
            self.tracker = self.tracker.narrowed(columns) if current and self.sparse else None
        self.ring = self.ring.narrowed(self.numbers, columns)

    def _held(self) -> range:
        """Return the window's rows, with any that have left but are still in the tracker's sums."""
        numbers, tracker = self.numbers, self.tracker
        if tracker is None or tracker.numbers.start >= numbers.start:
            return numbers
        return range(tracker.numbers.start, numbers.stop)

    def _make_room(self, batch: Batch) -> Batch:
        """Move to new arrays, with just the rows that will stay; return the new ones that will."""
        n = len(batch.rows)
        stop = self.numbers.stop
        capacity = 1 << max(len(self.numbers) + n - 1, 1).bit_length()
        capacity = capacity if capacity < self.size else self.size + self.spare
        if n > self.size:
            batch = Batch(batch.rows, *batch.columns(stop)).take(slice(-self.size, None))
        staying = self.numbers[max(len(self.numbers) + n - self.size, 0) :]
        first = stop + n - len(batch.rows) - len(staying)
        ring = Ring.empty(capacity)
        if staying or self.ring.width:
            ring = ring.written(range(first, first), self.ring.read(staying))
        if self.plain:
            self.weights = self.times = self.mass = _ones(capacity)
        else:
            columns = np.ones((3, capacity))
            for old, new in zip((self.weights, self.times, self.mass), columns, strict=True):
                put(new, first, get(old, staying))
            self.weights, self.times, self.mass = columns
        self.ring = ring
        self.numbers = range(first, first + len(staying))
        self.tracker = None
        return batch

    def _age(self, heaviest_new: float) -> None:
        """Expire rows, and keep the largest mass in range."""
        if self.ageing.max_age < math.inf:
            self.mass = np.where(self.now - self.times <= self.ageing.max_age, self.mass, 0.0)
        if heaviest_new > _MASS_RANGE or (
            heaviest_new < 1 / _MASS_RANGE and get(self.mass, self.numbers).max() < 1 / _MASS_RANGE
        ):
            self._reweigh()

    def _reweigh(self) -> None:
        if self.numbers:
            weights = get(self.weights, self.numbers)
            times = get(self.times, self.numbers)
            now = rules.present(times, self.now, self.ageing) if self.whole else self.now
            self.clock, self.mass = rules.clock_for(weights, times, now, self.ageing), 0 * self.mass
            put(
                self.mass, self.numbers.start, rules.masses(weights, times, self.clock, self.ageing)
            )
        self.tracker = None


def _ones(n: int) -> Vector:
    """Plain windows share their masses, which are never written."""
    return _ONES[:n] if n <= len(_ONES) else np.ones(n)


@kernel
def _draw(
    mass: Vector, first: int, n: int, size: int, seed: int, slots: Indices, weights: Vector
) -> int:
    """Choose about `size` of n slots from the `first` on, by mass, and return how many.

    Writes them, and the weight that each stands for.
    """
    runs = mass[first : first + n], mass[: max(first + n - len(mass), 0)]
    total = 0.0
    for run in runs:
        for i in range(len(run)):
            total += run[i]
    quota = total / size
    count = 0
    state = np.uint64(seed) * np.uint64(0xD1342543DE82EF95)
    for run in runs:
        for i in range(len(run)):
            # A hash, not a stride, which could fall into step with a stream that takes turns.
            state += np.uint64(0x9E3779B97F4A7C15)
            mixed = (state ^ (state >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            slots[np.uint64(min(count, len(slots) - 1))] = first + i
            count += np.int64(mixed >> np.uint64(32)) * (quota * 2.0**-32) < run[i]
        first = 0
    count = min(count, len(slots) - 1)
    for i in range(count):
        weights[i] = max(mass[np.uint64(slots[i])], quota)
    return count
