"""Cuts a stream into micro-batches, however it was split into calls, and feeds the engine."""

import copy
import math

import numpy as np

from streamgc._core.engine import Engine
from streamgc._core.settings import Settings
from streamgc._core.shard import Shard
from streamgc._core.window import Ageing, Batch, clock, shares, widen
from streamgc.arrays import Matrix, Vector

# Before the first step, centers are reseeded each time the row count changes in this many
# leading bits: after each of the first 16 rows, and then whenever they have grown by an eighth.
_PREVIEW_BITS = 4


def ageing_of(settings: Settings) -> Ageing:
    """Return the rules by which a model's rows fade."""
    max_age = math.inf if settings.max_age is None else settings.max_age
    return Ageing(settings.halflife or math.inf, max_age)


class Stream:
    """An engine, its window, and the rows that wait for the next step.

    Attributes
    ----------
    rows, weights, times
        The waiting rows, packed as float64, each as wide as the stream was when it came.
        `weights` need hold only those that are not 1, by position. `times` is empty unless the
        stream is `timed`.
    width
        The number of features, and at least 1.
    """

    def __init__(self, settings: Settings, init: Matrix | None = None) -> None:
        self.engine = Engine(settings, init)
        self.shard = Shard(settings.window_size, ageing_of(settings))
        self.rows: list[bytes] = []
        self.weights: dict[int, float] = {}
        self.times: list[float] = []
        self.width = max(1, self.engine.centers.shape[1])
        self.timed = False

    @property
    def n_learned(self) -> int:
        """Rows taken so far, waiting ones included."""
        return self.engine.n_rows + len(self.rows)

    @property
    def latest(self) -> float:
        """The latest time of any row."""
        return max(self.shard.window.now, max(self.times, default=-math.inf))

    def configure(self, settings: Settings) -> None:
        """Apply changed settings from now on."""
        self.engine.settings = settings
        self.shard.set_ageing(ageing_of(settings))

    def extend(self, rows: Matrix, weights: Vector, times: Vector | None) -> None:
        """Take rows of the stream's width, and step after each full batch."""
        size, start = self.engine.settings.batch_size, 0
        if len(rows) == size and not self.rows:
            self._advance(Batch(rows, weights, self._row_numbers(size) if times is None else times))
            return
        while start < len(rows):
            stop = min(start + size - len(self.rows), len(rows))
            part = slice(start, stop)
            if stop - start == size:
                self.extend(rows[part], weights[part], None if times is None else times[part])
            else:
                given = enumerate(weights[part].tolist(), len(self.rows))
                self.weights.update({i: weight for i, weight in given if weight != 1})
                self.rows += rows[part].view(f"V{8 * self.width}").ravel().tolist()
                self.times += [] if times is None else times[part].tolist()
                if len(self.rows) == size:
                    self.flush()
            start = stop

    def flush(self) -> None:
        """Step on the waiting rows, if there are any."""
        if self.rows:
            self._advance(self.waiting(len(self.rows)))
            self.rows, self.weights, self.times = [], {}, []

    def step(self) -> float:
        """Take one step; return the longest move in cluster radii, or infinity if rows were new."""
        if self.rows:
            self.flush()
            return math.inf
        return self.engine.step(self.shard)

    def waiting(self, count: int) -> Batch:
        """Return the first `count` waiting rows."""
        packed, length = self.rows if count == len(self.rows) else self.rows[:count], 8 * self.width
        if count and len(packed[0]) < length:
            packed = [row.ljust(length, b"\0") for row in packed]
        rows = np.frombuffer(bytearray().join(packed)).reshape(count, self.width)
        times = np.array(self.times[:count]) if self.timed else self._row_numbers(count)
        weights = np.ones(len(self.rows))
        if self.weights:
            weights[list(self.weights)] = list(self.weights.values())
        return Batch(rows, weights[:count], times)

    def window(self) -> tuple[Matrix, Vector]:
        """Return the window as it now stands, waiting rows included, and each row's share p."""
        window = self.shard.window
        stored, waiting = window.contents(), self.waiting(len(self.rows))
        stored = stored._replace(rows=widen(stored.rows, self.width))
        both = Batch(*map(np.concatenate, zip(stored, waiting, strict=True)))
        last = both.take(slice(-len(window.mass), None))
        if not len(last.rows):
            return last.rows, last.weights
        return last.rows, shares(last, clock(last.times, self.latest, window.ageing), window.ageing)

    def next_preview(self) -> int:
        """Return the number of waiting rows at which `preview` next changes, or a step is due."""
        size = self.engine.settings.batch_size
        if self.engine.started:
            return size
        return min(size, self._previewed() + self._preview_stride())

    def preview(self) -> Engine:
        """Return an engine to read from. Before the first step it is seeded from waiting rows.

        It is a throwaway copy, so reading changes nothing, and a stream that is not read early
        pays nothing for early answers.
        """
        engine = copy.copy(self.engine)
        engine.grow(self.width)
        if self.rows and not engine.started:
            shard = Shard(self._previewed(), self.shard.window.ageing)
            shard.push(self.waiting(self._previewed()))
            engine.start(shard)
            engine.n_rows += self._previewed()
        return engine

    def backup(self, incoming: int) -> "Stream":
        """Return a copy to go back to, with `shard.revive`, after up to `incoming` more rows."""
        twin = copy.copy(self)
        twin.engine, twin.shard = (
            copy.copy(self.engine),
            self.shard.backup(len(self.rows) + incoming),
        )
        twin.rows, twin.weights, twin.times = self.rows[:], self.weights.copy(), self.times[:]
        return twin

    def _advance(self, batch: Batch) -> None:
        self.engine.grow(self.width)
        self.shard.push(batch)
        self.engine.advance(self.shard, len(batch.rows))

    def _row_numbers(self, count: int) -> Vector:
        return np.arange(float(self.engine.n_rows), self.engine.n_rows + count)

    def _preview_stride(self) -> int:
        return 1 << max(0, len(self.rows).bit_length() - _PREVIEW_BITS)

    def _previewed(self) -> int:
        return len(self.rows) - len(self.rows) % self._preview_stride()
