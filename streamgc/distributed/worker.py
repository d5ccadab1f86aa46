"""What an actor holds: its part of the window, and the requests that it answers."""

import copy
import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.shard import Shard
from streamgc._core.tracker import RadialTracker
from streamgc._core.window import Ageing, Batch
from streamgc.arrays import MAX_MAGNITUDE, Indices
from streamgc.losses.contract import Loss


class Arrival(NamedTuple):
    """New rows, and their places in the whole stream. Without `batch`, the actor has the rows."""

    numbers: range
    batch: Batch | None


class Update(NamedTuple):
    """What has happened to the window since a part last heard.

    Attributes
    ----------
    base, version
        Name the state that this update applies to, and the one that it leads to.
    keep
        Whether a later update may go back to `base`.
    oldest
        Rows with a lower number have left the window.
    """

    base: int
    version: int
    keep: bool
    arrivals: list[Arrival]
    oldest: int
    now: float
    width: int


class Reply(NamedTuple):
    """An answer, in units of 2^`log_unit`; the part's whole mass; and its rows' latest time."""

    answer: Any
    log_unit: float
    mass: float
    latest: float


class _Rows:
    """A shard whose rows have numbers, and leave by them."""

    def __init__(self, capacity: int, ageing: Ageing) -> None:
        self.shard = Shard(capacity, ageing, whole=False)
        self.runs: deque[range] = deque()  # the numbers of the live rows, oldest first
        self.live = 0

    def backup(self) -> "_Rows":
        twin = copy.copy(self)
        twin.shard, twin.runs = self.shard.backup(), self.runs.copy()
        return twin

    def push(self, numbers: range, batch: Batch) -> None:
        self.shard.push(batch)
        self.runs.append(numbers)
        self.live += len(numbers)
        self._forget(self.live - len(self.shard.window.mass))

    def expire(self, oldest: int) -> None:
        count = 0
        for run in self.runs:
            if run.start >= oldest:
                break
            count += len(range(run.start, min(run.stop, oldest), run.step))
        if count:
            window, slots = self.shard.window, self._slots(count)
            window.weights[slots] = window.mass[slots] = 0.0
            window.times[slots] = -MAX_MAGNITUDE
            if isinstance(self.shard.tracker, RadialTracker):
                self.shard.tracker.expire(window.mass[: window.size])
            self._forget(count)

    def contents(self) -> tuple[Indices, Batch]:
        window = self.shard.window
        numbers = [np.arange(run.start, run.stop, run.step) for run in (range(0), *self.runs)]
        everything = Batch(window.rows[:, : window.width], window.weights, window.times)
        return np.concatenate(numbers), everything.take(self._slots(self.live))

    def _slots(self, count: int) -> Indices:
        """Return where the oldest live rows are."""
        window = self.shard.window
        return (window.head - self.live + np.arange(count)) % len(window.mass)

    def _forget(self, count: int) -> None:
        while count > 0:
            run = self.runs.popleft()
            if run[count:]:
                self.runs.appendleft(run[count:])
            self.live -= len(run[:count])
            count -= len(run)


class WindowWorker:
    """Answers the driver's requests. Each brings an `Update`, so a step takes one round trip."""

    def __init__(self, capacity: int, ageing: Ageing) -> None:
        self._rows = _Rows(capacity, ageing)
        self._version = 0
        self._kept: dict[int, _Rows] = {}
        self._question: dict[str, Any] = {}

    def accept(self, loss: Loss) -> None:
        """Do nothing: a worker that lacks the loss fails on receiving it, before any row comes."""

    def totals(self, update: Update, changes: dict[str, Any]) -> Reply:
        """Sum the gradient. `changes` are those of `Shard.totals`' arguments that are new."""
        self._question.update(changes)
        return self._reply(self._apply(update).totals(**self._question))

    def sample(self, update: Update, size: int, salt: int) -> Reply:
        """Draw about `size` rows; the answer is None if that is 0."""
        shard = self._apply(update)
        return self._reply(shard.sample(size, salt) if size else None)

    def contents(self, update: Update) -> Reply:
        """Give the rows' numbers, and the rows."""
        self._apply(update)
        return self._reply(self._rows.contents())

    def own_rows(self, numbers: range) -> Batch:
        """Give the rows of an arrival that brings none."""
        raise NotImplementedError

    def _apply(self, update: Update) -> Shard:
        if update.base != self._version:
            self._rows = self._kept[update.base]
        if update.keep:
            self._kept = {update.base: self._rows.backup()}
        self._version, rows = update.version, self._rows
        rows.shard.grow(update.width)
        for numbers, batch in update.arrivals:
            rows.push(numbers, self.own_rows(numbers) if batch is None else batch)
        rows.expire(update.oldest)
        rows.shard.set_time(update.now)
        return rows.shard

    def _reply(self, answer: Any) -> Reply:
        window = self._rows.shard.window
        mass = float(window.mass[: window.size].sum())
        # The time matters only when no part has any weight left.
        latest = math.inf if mass else window.times[: window.size].max(initial=-MAX_MAGNITUDE)
        return Reply(answer, window.log_unit(), mass, float(latest))
