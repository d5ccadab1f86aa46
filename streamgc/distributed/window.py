"""A window whose rows are in actors. To the engine it is a `Source` like any other."""

import copy
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamgc._core.shard import Sample, Shard
from streamgc._core.space import Space
from streamgc._core.spread import Spread
from streamgc._core.tracker import Totals
from streamgc._core.window import Ageing, Batch
from streamgc.arrays import Matrix, Vector
from streamgc.distributed.pool import ActorPool, Changes
from streamgc.distributed.worker import Arrival, Reply, Update

# As in one window, weight that is this many powers of 2 below the largest counts as none.
_NEGLIGIBLE = 800.0


def share_of(window_size: int, n_shards: int) -> int:
    """Return how many rows each shard has room for."""
    return -(-window_size // n_shards)


class ShardedWindow:
    """The last `size` rows of a stream, held by a pool of `WindowWorker`s that are still empty.

    New rows are not sent at once: they travel with the next request.

    Attributes
    ----------
    n_rows, now
        The number that the next row gets, and the time that all shards share.
    grace
        For each shard, how many rows late its own may leave the window.
    """

    def __init__(self, pool: ActorPool, size: int, ageing: Ageing, n_rows: int, now: float) -> None:
        self.n_rows, self.now = n_rows, now
        self.grace = [0] * len(pool)
        self.width = 0
        self._pool, self._size, self._ageing = pool, size, ageing
        self._arrivals: list[list[Arrival]] = [[] for _ in range(len(pool))]
        self._masses: Vector | None = None  # of the shards, unless rows have come since
        self._changes = Changes()
        self._versions, self._version, self._keep = itertools.count(1), 0, False

    def push(self, batch: Batch) -> None:
        """Deal rows to the shards in turn, so that together they hold just the last `size`."""
        n, numbers = len(self._pool), self._number(len(batch.rows), float(batch.times.max()))
        self.width = batch.rows.shape[1]
        for offset in range(min(n, len(numbers))):
            own = slice(offset, None, n)
            self._arrivals[numbers[offset] % n].append(Arrival(numbers[own], batch.take(own)))

    def admit(self, shard: int, count: int, latest: float | None) -> None:
        """Take in rows that a shard already has. Without a `latest` time, time counts rows."""
        numbers = self._number(count, self.n_rows + count - 1.0 if latest is None else latest)
        self._arrivals[shard].append(Arrival(numbers, None))

    def totals(self, space: Space, centers: Matrix, spread: Spread) -> Totals:
        """Add up the shards' sums."""
        changes = self._changes.among({"space": space, "centers": centers, "spread": spread})
        replies, units = self._ask("totals", [(changes,)] * len(self._pool))
        parts: list[Totals] = [reply.answer for reply in replies]
        return Totals(
            np.add.reduce([u * part.gradient for u, part in zip(units, parts, strict=True)]),
            np.add.reduce([u * part.weight for u, part in zip(units, parts, strict=True)]),
            min(sum(part.n_rows for part in parts), self._size),
            sum(part.n_new_far for part in parts),
        )

    def sample(self, size: int, salt: int) -> Sample:
        """Draw about `size` rows, from each shard in proportion to its weight."""
        n = len(self._pool)
        if self._masses is None:
            self._ask("sample", [(0, 0)] * n)
        if self._masses is None or not self._masses.any():
            return Sample(np.empty((0, self.width)), np.empty(0))
        sizes = np.rint(size * self._masses / self._masses.sum()).astype(int).tolist()
        replies, units = self._ask("sample", [(sizes[i], salt * n + i) for i in range(n)])
        drawn = [(u, r.answer) for u, r in zip(units, replies, strict=True) if r.answer is not None]
        rows = np.concatenate([sample.rows for _, sample in drawn])
        weights = np.concatenate([unit * sample.weights for unit, sample in drawn])
        # The engine goes by the order, which is oldest first, so interleave the shards.
        places = [np.linspace(0, 1, len(sample.rows), endpoint=False) for _, sample in drawn]
        order = np.argsort(np.concatenate(places), kind="stable")
        return Sample(rows[order], weights[order])

    def gather(self) -> Shard:
        """Return a copy of the whole window, as one process keeps it."""
        replies, _ = self._ask("contents", [()] * len(self._pool))
        numbers, batches = zip(*(reply.answer for reply in replies), strict=True)
        order = np.argsort(np.concatenate(numbers))[-self._size :]
        whole = Shard(self._size, self._ageing)
        if len(order):
            whole.window.now = self.now
            whole.push(Batch(*map(np.concatenate, zip(*batches, strict=True))).take(order))
        return whole

    def backup(self) -> "ShardedWindow":
        """Return a window that, if it is ever used, takes the shards back to where they are now."""
        self._keep = True
        twin = copy.copy(self)
        twin._arrivals, twin._changes = [own[:] for own in self._arrivals], Changes()
        return twin

    def _number(self, count: int, latest: float) -> range:
        self.n_rows += count
        self.now, self._masses = max(self.now, latest), None
        return range(self.n_rows - count, self.n_rows)

    def _ask(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> tuple[list[Reply], Vector]:
        """Call every shard; return the replies, and what brings their weights to one unit."""
        replies = self._pool.call_all(method, self._with_updates(arguments))
        latest = max(reply.latest for reply in replies)
        if self.now - latest > self._ageing.max_age:
            self.now = latest  # a stray timestamp has left the window: see `core.window.clock`
            replies = self._pool.call_all(method, self._with_updates(arguments))
        logs = np.array([reply.log_unit if reply.mass else -math.inf for reply in replies])
        below = logs.max() - logs if logs.max() > -math.inf else -logs
        units = np.where(below < _NEGLIGIBLE, np.exp2(-below), 0.0)
        self._masses = units * [reply.mass for reply in replies]
        return replies, units

    def _with_updates(self, arguments: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        base, self._version = self._version, next(self._versions)
        keep, self._keep = self._keep, False
        arrivals, self._arrivals = self._arrivals, [[] for _ in arguments]
        oldest = self.n_rows - self._size
        return [
            (Update(base, self._version, keep, new, oldest - grace, self.now, self.width), *own)
            for new, grace, own in zip(arrivals, self.grace, arguments, strict=True)
        ]
