"""A window whose rows are in actors. To a model it is a `Source` like any other."""

import copy
import itertools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from streamgc._core.rows import Batch, SparseRows, join, join_batches, pick
from streamgc._core.settings import Settings
from streamgc._core.window.ageing import LEAST_EXPONENT
from streamgc._core.window.tracking import Request, Totals
from streamgc._core.window.window import ALL_ROWS, Part, Sample
from streamgc.arrays import Indices, Vector
from streamgc.distributed._pool import ActorPool, changed
from streamgc.distributed._worker import Arrival, Reply, Update

# Enough rows to give each cluster's share to about 1%.
_SHARES_ROWS = 2048


class ShardedWindow:
    """The last rows of a stream, held by a pool of `WindowWorker`s that are still empty.

    New rows are not sent at once: they travel with the next request. Each request makes a new
    version of every shard, and names the earlier ones that a draft may yet be given up for.

    Attributes
    ----------
    n_rows, now
        The number that the next row gets, and the time that all shards share.
    grace
        For each shard, how many rows late its own may leave the window. Drafts share it.
    """

    def __init__(self, pool: ActorPool, settings: Settings, n_rows: int, now: float) -> None:
        self.n_rows, self.now, self.width, self.sparse = n_rows, now, 0, False
        self.grace = [0] * len(pool)
        self._pool, self._size, self._ageing = pool, settings.window_size, settings.ageing
        self._arrivals: list[tuple[Arrival, ...]] = [()] * len(pool)
        self._masses: Vector | None = None  # of the shards, unless rows have come since
        self._shares: Sample | None = None
        self._asked: dict[str, Any] = {}
        self._versions, self._version, self._kept = itertools.count(1), 0, 0
        self._detached: int | None = None

    def draft(self) -> Self:
        twin = copy.copy(self)
        twin._kept = self._version
        return twin

    def detached(self) -> Self:
        twin = self.draft()
        twin._detached = self._version
        return twin

    def push(self, batch: Batch) -> None:
        """Deal rows to the shards in turn, so that together they hold just the window's."""
        batch, n = Batch(batch.rows, *batch.columns(self.n_rows)), len(self._pool)
        numbers = self._number(len(batch.rows), float(batch.columns(0)[1].max()))
        self.width, self.sparse = batch.rows.shape[1], isinstance(batch.rows, SparseRows)
        for offset in range(min(n, len(numbers))):
            rows, weights, times = batch.take(slice(offset, None, n))
            own = Batch(SparseRows.of(rows) if self.sparse else rows, weights, times)
            self._send(numbers[offset] % n, Arrival(numbers[offset::n], own))

    def admit(self, shard: int, count: int, latest: float | None) -> None:
        """Take in rows that a shard already has. Without a `latest` time, time counts rows."""
        numbers = self._number(count, self.n_rows + count - 1.0 if latest is None else latest)
        self._send(shard, Arrival(numbers, None))

    def totals(self, request: Request) -> Totals:
        n = len(self._pool)
        fields = {name: getattr(request, name) for name in Request.__annotations__}
        fields["budget"] = request.budget / n + 1
        replies, units = self._ask("totals", [(changed(fields, self._asked),)] * n)
        self._asked = fields
        parts: list[Totals] = [reply.answer for reply in replies]
        return Totals(
            np.add.reduce([u * part.gradient for u, part in zip(units, parts, strict=True)]),
            np.add.reduce([u * part.weight for u, part in zip(units, parts, strict=True)]),
            min(sum(part.n_rows for part in parts), self._size),
            np.add.reduce([part.arrived for part in parts]),
        )

    def sample(self, size: int, seed: int, part: Part = ALL_ROWS) -> Sample:
        """Draw about `size` rows, from each shard in proportion to its weight."""
        n = len(self._pool)
        if self._masses is None:
            self._ask("sample", [(0, 0, part)] * n)
        if self._masses is None or not self._masses.any():
            return Sample(np.empty((0, self.width)), np.empty(0))
        sizes = np.rint(size * self._masses / self._masses.sum()).astype(int).tolist()
        replies, units = self._ask("sample", [(sizes[i], seed * n + i, part) for i in range(n)])
        drawn = [(u, r.answer) for u, r in zip(units, replies, strict=True) if r.answer is not None]
        rows = join([sample.rows for _, sample in drawn], self.width)
        weights = np.concatenate([unit * sample.weights for unit, sample in drawn])
        # The engine goes by the order, which is oldest first, so interleave the shards.
        places = [np.linspace(0, 1, len(sample.rows), endpoint=False) for _, sample in drawn]
        order = np.argsort(np.concatenate(places), kind="stable")
        return Sample(pick(rows, order), weights[order])

    def contents(self) -> Batch:
        replies, _ = self._ask("contents", [()] * len(self._pool))
        numbers, batches = zip(*(reply.answer for reply in replies), strict=True)
        return join_batches(batches, self.width).take(
            np.argsort(np.concatenate(numbers))[-self._size :]
        )

    def shares(self, waiting: Batch) -> Sample:
        """Return a sample that stands for the window, and each of its rows' share."""
        if self._shares is None:
            rows, weights = self.sample(_SHARES_ROWS, 0)
            self._shares = Sample(
                join([rows], waiting.rows.shape[1]), weights / (weights.sum() or 1.0)
            )
        return self._shares

    def used_columns(self) -> Indices:
        replies, _ = self._ask("used_columns", [()] * len(self._pool))
        return np.unique(np.concatenate([reply.answer for reply in replies]))

    def narrow(self, columns: Indices) -> None:
        self._ask("narrow", [(columns,)] * len(self._pool))
        self.width = len(columns)

    def _send(self, shard: int, arrival: Arrival) -> None:
        self._arrivals = [
            (*own, arrival) if i == shard else own for i, own in enumerate(self._arrivals)
        ]

    def _number(self, count: int, latest: float) -> range:
        self.n_rows += count
        self.now, self._masses, self._shares = max(self.now, latest), None, None
        return range(self.n_rows - count, self.n_rows)

    def _ask(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> tuple[list[Reply], Vector]:
        """Call every shard; return the replies, and what brings their weights to one unit."""
        replies, version = self._call(method, arguments)
        latest = max(reply.latest for reply in replies)
        if self.now - latest > self._ageing.max_age:
            self.now = latest  # stray timestamps have left the window: see `ageing.present`
            replies, version = self._call(method, arguments)
        logs = np.array([reply.log_unit if reply.mass else -math.inf for reply in replies])
        below = logs.max() - logs if logs.max() > -math.inf else -logs
        units = np.where(below < -LEAST_EXPONENT, np.exp2(-below), 0.0)
        masses = units * [reply.mass for reply in replies]
        self._version, self._arrivals, self._masses = version, [()] * len(replies), masses
        return replies, units

    def _call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> tuple[list[Reply], int]:
        versions = self._version, (version := next(self._versions)), self._kept, self._detached
        oldest = self.n_rows - self._size
        calls = [
            (Update(*versions, new, oldest - grace, self.now, self.width), *own)
            for new, grace, own in zip(self._arrivals, self.grace, arguments, strict=True)
        ]
        return self._pool.call_all(method, calls), version
