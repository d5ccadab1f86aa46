"""A window that can sum its own gradient. A model has one; a sharded model has several."""

import math
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from streamgc._core.space import Space
from streamgc._core.spread import Spread
from streamgc._core.tracker import RadialTracker, Totals, Tracker, copy_tracker, new_tracker
from streamgc._core.window import Ageing, Batch, Window, widen
from streamgc.arrays import Indices, Matrix, Vector

Part = TypeVar("Part")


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
        self.replaced: Matrix | None = None  # in a backup, the rows to put back at the head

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
            if isinstance(self.tracker, RadialTracker) and self.points is None:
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
        window, fresh, self.fresh = self.window, self.fresh, []
        if centers.shape[1] != window.width:
            self.grow(centers.shape[1])
        tracker, unseen = self.tracker, fresh
        if tracker is None or self.layout != space.layout:
            tracker = self.tracker = new_tracker(space, centers, len(window.mass), window.size)
            self.layout, self.gaps = space.layout, self.gaps[:0]
            self.points = None if space.verbatim else widen(window.rows[:, :0], window.width)
            unseen, fresh = [slice(0, window.size)], []
        mass = window.mass[: window.size]
        if window.ageing.max_age < math.inf and isinstance(tracker, RadialTracker):
            tracker.expire(mass)
        if self.points is not None:
            for slots in unseen:
                self._embed(space, slots, self.points)
            if len(self.gaps):
                self._fill_gaps(space, centers, self.points, tracker)
        totals = tracker.totals(space, centers, spread, self._points(), mass)
        if fresh and not len(self.gaps):
            return totals
        # The tracker has taken other rows for new as well, so count the new ones' share.
        n_new = sum(slots.stop - slots.start for slots in fresh)
        return totals._replace(n_new_far=totals.n_new_far * n_new // max(n_new + len(self.gaps), 1))

    def backup(self, incoming: int | None = None) -> "Shard":
        """Return a copy that later changes leave alone.

        If at most `incoming` rows will be pushed, the copy shares the rows and keeps just those
        that these would replace. It must then be given `revive` before use.
        """
        twin, window = _copy_arrays(self), self.window
        stop = math.inf if incoming is None else window.head + incoming
        share = stop <= len(window.mass)
        twin.window, twin.fresh = _copy_arrays(window, "rows" if share else ""), list(self.fresh)
        twin.replaced = window.rows[window.head : int(stop)].copy() if share else None
        twin.tracker = self.tracker and copy_tracker(self.tracker)
        return twin

    def revive(self) -> None:
        """Make a backup whole again, at the expense of the shard that it shares rows with."""
        if self.replaced is not None:
            self.window.rows[self.window.head :][: len(self.replaced)] = self.replaced
            self.replaced = None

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


def _copy_arrays(original: Part, but: str = "") -> Part:
    twin = object.__new__(type(original))
    for name, value in vars(original).items():
        setattr(
            twin, name, value.copy() if isinstance(value, np.ndarray) and name != but else value
        )
    return twin
