"""A window that can sum its own gradient. A model has one; a sharded model has several."""

from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from streamgc.arrays import Indices, Matrix, Vector
from streamgc.core.jit import kernel
from streamgc.core.space import Space
from streamgc.core.spread import Spread
from streamgc.core.tracker import Tracker
from streamgc.core.window import Ageing, Batch, Window, widen

Part = TypeVar("Part")


class Totals(NamedTuple):
    """A window's gradient: k sums over rows within the outlier radius, then k over the rest."""

    gradient: Matrix  # (2k, d)
    weight: Vector  # (2k,)
    n_rows: int
    n_new_far: int  # how many of the rows added since the last step lie beyond the radius


class Sample(NamedTuple):
    """Rows in the input's units, oldest first, each with the weight that it stands for."""

    rows: Matrix
    weights: Vector


class Source(Protocol):
    """All that the engine asks of a window, wherever its rows are."""

    def totals(self, space: Space, centers: Matrix, spread: Spread) -> Totals:
        """Assign every row, and sum each cluster's gradient."""

    def sample(self, size: int, salt: int) -> Sample:
        """Draw about `size` rows; the same `salt` draws the same rows."""


class Shard:
    """A window, its rows as the tracker sees them, and the tracker."""

    def __init__(self, capacity: int, ageing: Ageing, whole: bool = True) -> None:
        self.window = Window(capacity, ageing, whole)
        self.tracker: Tracker | None = None  # None when everything must be worked out afresh
        self.layout = -1
        self.points: Matrix | None = None  # None where the rows serve as they are
        self.gaps: Indices = np.empty(0, np.int64)  # slots whose rows have gaps
        self.fresh: list[slice] = []  # slots written since the last `totals`

    def push(self, batch: Batch) -> None:
        """Add rows, in place of the oldest."""
        window, capacity = self.window, len(self.window.mass)
        if batch.rows.shape[1] != window.width:
            self.grow(batch.rows.shape[1])
        room = capacity - window.head
        if len(batch.rows) > room:
            self.push(batch.take(slice(room)))
            for start in range(room, len(batch.rows), capacity):
                self.push(batch.take(slice(start, start + capacity)))
            return
        if self.tracker is not None:
            slots = slice(window.head, window.head + len(batch.rows))
            self.tracker.release(self._points(), np.arange(slots.start, slots.stop))
            self.fresh.append(slots)
        if window.append(batch):
            self.tracker = None

    def grow(self, d: int) -> None:
        """Give the rows `d` features; a new one is 0."""
        if d > self.window.width:
            self.window.grow(d)
            if self.tracker is not None and self.points is None:
                self.tracker.grow(d)
            else:
                self.tracker = None

    def set_time(self, now: float) -> None:
        """Age the rows of a shard that is not the `whole` window to the time that all share."""
        if self.window.set_time(now):
            self.tracker = None

    def set_ageing(self, ageing: Ageing) -> None:
        """Apply other rules of ageing, to the rows already here too."""
        if ageing != self.window.ageing:
            self.window.ageing = ageing
            self.window.reweigh()
            self.tracker = None

    def sample(self, size: int, salt: int) -> Sample:
        """Draw about `size` rows; the same `salt` draws the same rows."""
        slots, weights = self.window.draw(size, salt)
        return Sample(self._rows(slots), weights)

    def totals(self, space: Space, centers: Matrix, spread: Spread) -> Totals:
        """Assign every row, and sum each cluster's gradient."""
        window, fresh, unseen = self.window, self.fresh, self.fresh
        self.grow(centers.shape[1])
        if self.tracker is None or self.layout != space.layout:
            self.tracker = Tracker(len(window.mass), space.whiten(centers))
            self.layout, self.gaps = space.layout, self.gaps[:0]
            self.points = None if space.verbatim else widen(window.rows[:, :0], window.width)
            unseen = [slice(0, window.size)]
        self.fresh = []
        if self.points is not None:
            for slots in unseen:
                self._embed(space, slots, self.points)
            if len(self.gaps):
                self._fill_gaps(space, centers, self.points, self.tracker)
        mass = window.mass[: window.size]
        gradient, weight = self.tracker.sums(space, centers, spread, self._points(), mass)
        (labels, upper, _), far = self.tracker.bounds, 0
        for slots in fresh:
            far += _count_beyond(labels, upper, mass, slots.start, slots.stop, spread.caps)
        return Totals(gradient, weight, window.size, far)

    def backup(self) -> "Shard":
        """Return a copy that later changes leave alone."""
        twin = _copy_arrays(self)
        twin.window, twin.fresh = _copy_arrays(self.window), list(self.fresh)
        twin.tracker = self.tracker and self.tracker.backup()
        return twin

    def _points(self) -> Matrix:
        return self.window.rows if self.points is None else self.points

    def _rows(self, slots: Indices) -> Matrix:
        rows, d = self.window.rows, self.window.width
        return rows.take(slots, axis=0) if d == rows.shape[1] else rows[slots, :d]

    def _embed(self, space: Space, slots: slice, points: Matrix) -> None:
        embedded = space.embed(self.window.rows[slots, : self.window.width])
        points[slots] = space.whiten(embedded)
        gaps = space.gaps(embedded)
        if len(gaps) or len(self.gaps):
            kept = self.gaps[(self.gaps < slots.start) | (self.gaps >= slots.stop)]
            self.gaps = np.concatenate([kept, gaps + slots.start])

    def _fill_gaps(self, space: Space, centers: Matrix, points: Matrix, tracker: Tracker) -> None:
        """Fill gaps from today's nearest center, so that they pull it nowhere."""
        tracker.release(points, self.gaps)
        partial = space.embed(self._rows(self.gaps))
        labels = space.nearest(centers, partial)[0]
        points[self.gaps] = space.whiten(space.complete(partial, centers, labels))


def _copy_arrays(original: Part) -> Part:
    twin = object.__new__(type(original))
    for name, value in vars(original).items():
        setattr(twin, name, value.copy() if isinstance(value, np.ndarray) else value)
    return twin


@kernel
def _count_beyond(
    labels: Indices, r: Vector, mass: Vector, start: int, stop: int, caps: Vector
) -> int:
    count = 0
    for i in range(np.uint64(start), np.uint64(stop)):
        count += (r[i] > caps[labels[i]]) & (mass[i] > 0)
    return count
