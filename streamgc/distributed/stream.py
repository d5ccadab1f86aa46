"""Turn an ordinary model into one whose window is in actors, and back."""

import copy
import math
from typing import TypeVar

from streamgc._core.shard import Shard
from streamgc._core.stream import Stream, ageing_of
from streamgc._core.window import Batch
from streamgc._internal import learner_of
from streamgc._model import parameters
from streamgc.arrays import Matrix, Vector
from streamgc.distributed.pool import ActorPool
from streamgc.distributed.window import ShardedWindow
from streamgc.estimator import GradientClustering

Kind = TypeVar("Kind", bound=Stream)

# Enough to give each cluster's share to about 1%.
_GLIMPSE_ROWS = 2048


def check_shards(n_shards: int, window_size: int) -> int:
    """Refuse a number of shards that a window cannot be cut into."""
    if parameters.count("n_shards", n_shards) > window_size:
        raise ValueError(
            f"{n_shards} shards are more than the window's {window_size} rows; use fewer shards"
        )
    return int(n_shards)


def recast(stream: Stream, kind: type[Kind]) -> Kind:
    """Return a stream of another class, with a copy of all but the window."""
    twin = object.__new__(kind)
    twin.engine, twin.width, twin.timed = copy.copy(stream.engine), stream.width, stream.timed
    twin.rows, twin.weights, twin.times = stream.rows[:], stream.weights.copy(), stream.times[:]
    twin.shard = Shard(1, ageing_of(stream.engine.settings))
    return twin


def with_stream(model: GradientClustering, stream: Stream) -> GradientClustering:
    """Return a model with the settings and features of `model`, and another stream."""
    twin, learner = copy.copy(model), copy.copy(learner_of(model))
    learner.features, learner.stream = copy.copy(learner.features), stream
    twin._learner = learner
    return twin


class ShardedStream(Stream):
    """A stream that steps on `shards`. Its own `shard` stays empty."""

    shards: ShardedWindow
    _glimpse: tuple[int, Matrix, Vector] | None = None

    @property
    def latest(self) -> float:
        """The latest time of any row."""
        return max(self.shards.now, max(self.times, default=-math.inf))

    def window(self) -> tuple[Matrix, Vector]:
        """Return a sample that stands for the window, and each of its rows' share."""
        if self._glimpse is None or self._glimpse[0] != self.shards.n_rows:
            rows, weights = self.shards.sample(_GLIMPSE_ROWS, 0)
            rows = rows.reshape(len(rows), self.width)
            self._glimpse = self.shards.n_rows, rows, weights / (weights.sum() or 1.0)
        return self._glimpse[1:]

    def backup(self, incoming: int) -> "ShardedStream":
        """Return a copy that later changes leave alone."""
        twin = recast(self, ShardedStream)
        twin.shards = self.shards.backup()
        return twin

    def _advance(self, batch: Batch) -> None:
        self.engine.grow(self.width)
        self.shards.push(batch)
        self.engine.advance(self.shards, len(batch.rows))


def stream_of(model: GradientClustering) -> ShardedStream:
    """Return the stream of a model that `scatter` made."""
    stream = learner_of(model).stream
    assert isinstance(stream, ShardedStream)
    return stream


def scatter(model: GradientClustering, pool: ActorPool) -> GradientClustering:
    """Return a copy of `model` whose window is held by a pool of empty `WindowWorker`s."""
    whole = learner_of(model).stream
    stream, window = recast(whole, ShardedStream), whole.shard.window
    first = whole.engine.n_rows - window.size
    stream.shards = ShardedWindow(pool, len(window.mass), window.ageing, first, window.now)
    if window.size:
        stream.shards.push(window.contents())
    return with_stream(model, stream)


def gather(model: GradientClustering) -> GradientClustering:
    """Return an ordinary copy of a model that `scatter` made."""
    sharded = stream_of(model)
    stream = recast(sharded, Stream)
    stream.shard = sharded.shards.gather()
    return with_stream(model, stream)
