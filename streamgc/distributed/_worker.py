"""What an actor holds: its part of the window, and the requests that it answers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.rows import Batch, join_batches
from streamgc._core.settings import Settings
from streamgc._core.window.ring import get
from streamgc._core.window.tracking import Request
from streamgc._core.window.window import Part, Window
from streamgc.arrays import MAX_MAGNITUDE, Indices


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
    kept, detached
        States that a later update may go back to: from one step on, and from any number.
    oldest
        Rows with a lower number have left the window.
    """

    base: int
    version: int
    kept: int
    detached: int | None
    arrivals: tuple[Arrival, ...]
    oldest: int
    now: float
    width: int


class Reply(NamedTuple):
    """An answer, in units of 2^`log_unit`; the part's whole mass; and its rows' latest time."""

    answer: Any
    log_unit: float
    mass: float
    latest: float


class _Share:
    """A window whose rows have numbers in the whole stream, and leave by them."""

    def __init__(self, window: Window, runs: tuple[range, ...], request: dict[str, Any]) -> None:
        self.window, self.runs, self.request = window, runs, request

    def push(self, numbers: list[range], batch: Batch) -> None:
        before = len(self.window.numbers) + len(batch.rows)
        self.window.push(batch)
        self.runs = _without_first(self.runs + tuple(numbers), before - len(self.window.numbers))

    def count_before(self, oldest: int) -> int:
        count = 0
        for run in self.runs:
            if run.start >= oldest:
                break
            count += len(range(run.start, min(run.stop, oldest), run.step))
        return count

    def expire(self, oldest: int) -> None:
        count = self.count_before(oldest)
        self.window.drop(count)
        self.runs = _without_first(self.runs, count)


def _without_first(runs: tuple[range, ...], count: int) -> tuple[range, ...]:
    for i, run in enumerate(runs):
        if count < len(run):
            return run[count:], *runs[i + 1 :]
        count -= len(run)
    return ()


def share_of(window_size: int, n_shards: int) -> int:
    """Return how many rows each shard has room for."""
    return -(-window_size // n_shards)


class WindowWorker:
    """Answers the driver's requests. Each brings an `Update`, so a step takes one round trip.

    It is given the model's `settings`, so a worker that lacks the loss fails before any row comes.
    """

    def __init__(self, settings: Settings, n_shards: int) -> None:
        size = share_of(settings.window_size, n_shards)
        window = Window(size, min(size, settings.batch_size), settings.ageing, whole=False)
        self._states = {0: _Share(window, (), {})}

    def totals(self, update: Update, changes: dict[str, Any]) -> Reply:
        """Sum the gradient. `changes` are the fields of the `Request` that are new."""

        def answer(share: _Share) -> Any:
            share.request = share.request | changes
            request = Request(**share.request)
            request.since = share.window.numbers.start + share.count_before(request.since)
            return share.window.totals(request)

        return self._reply(update, answer)

    def sample(self, update: Update, size: int, seed: int, part: Part) -> Reply:
        """Draw about `size` rows; the answer is None if that is 0."""
        return self._reply(
            update, lambda share: share.window.sample(size, seed, part) if size else None
        )

    def contents(self, update: Update) -> Reply:
        """Give the rows' numbers, and the rows."""

        def answer(share: _Share) -> Any:
            numbers = [np.arange(run.start, run.stop, run.step) for run in (range(0), *share.runs)]
            return np.concatenate(numbers), share.window.contents()

        return self._reply(update, answer)

    def used_columns(self, update: Update) -> Reply:
        """Give the columns in which any row has a cell."""
        return self._reply(update, lambda share: share.window.used_columns())

    def narrow(self, update: Update, columns: Indices) -> Reply:
        """Keep only some columns."""
        return self._reply(update, lambda share: share.window.narrow(columns))

    def own_rows(self, numbers: range) -> Batch:
        """Give the rows of an arrival that brings none."""
        raise NotImplementedError

    def _reply(self, update: Update, answer: Callable[[_Share], Any]) -> Reply:
        base = self._states[update.base]
        detaching = update.base == update.detached
        share = _Share(
            base.window.detached() if detaching else base.window.draft(), base.runs, base.request
        )
        window = share.window
        if update.arrivals:
            batches = [
                self.own_rows(run) if batch is None else batch for run, batch in update.arrivals
            ]
            share.push([run for run, _ in update.arrivals], join_batches(batches, update.width))
        share.expire(update.oldest)
        window.set_time(update.now)
        result = answer(share)
        wanted = (update.base, update.kept, update.detached)
        self._states = {v: self._states[v] for v in wanted if v in self._states} | {
            update.version: share
        }

        mass = float(get(window.mass, window.numbers).sum())
        # The time matters only when no part has any weight left.
        latest = math.inf if mass else get(window.times, window.numbers).max(initial=-MAX_MAGNITUDE)
        return Reply(result, window.log_unit(), mass, float(latest))
