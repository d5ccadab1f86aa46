"""A model's state, and the careful paths into it: check everything, then change all or nothing."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from streamgc._core import reading
from streamgc._core.cells import finite
from streamgc._core.engine import Engine
from streamgc._core.nearest import packed_nearest
from streamgc._core.settings import Settings
from streamgc._core.space import Space
from streamgc._core.stream import Stream
from streamgc._model import parameters, values
from streamgc._model.features import Aligned, Features
from streamgc._model.tables import Table, to_table
from streamgc.arrays import Matrix, Vector

Result = TypeVar("Result")
Get = Callable[[Any], tuple[Any, ...]]
Pack = Callable[..., bytes]
# Plain tuples, which unpack faster than named ones.
QuickLearning = tuple[int, Get, Pack, bool, list[bytes], int]
QuickReading = tuple[int, Get, Pack, Callable[[bytes, Matrix], tuple[int, float]], Matrix]
_CLOSED: QuickLearning = (-1, tuple, bytes, False, [], 0)


class Learner:
    """Named features on top of a `Stream`.

    Attributes
    ----------
    quick_learning
        `count`, `get` and `pack` of the features; whether rows are timed; the waiting rows,
        which a checked dict may simply join; and how many make `catch_up` due.
    quick_reading
        `count`, `get` and `pack` of the features, and `packed_nearest` with its table, when one
        kernel call can label a dict.
    """

    quick_learning: QuickLearning
    quick_reading: QuickReading | None
    _reader: Engine | None

    def __init__(self, settings: Settings, init: Table | None) -> None:
        self.init = init
        self.features, centers = Features(), None
        if init is not None:
            names = range(init.values.shape[1]) if init.names is None else init.names
            self.features = Features(names, unnamed=init.names is None)
            centers = _in_domain(Space(settings.loss, np.ones(0), impute=False), init.values)
        self.stream = Stream(settings, centers)
        self.forget_reader()

    def __getstate__(self) -> dict[str, Any]:
        return {"init": self.init, "features": self.features, "stream": self.stream}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.forget_reader()

    def learn_one(self, x: Any, w: Any, t: Any) -> None:
        """Learn a dict."""
        aligned = self.features.align_one(x, self.stream.engine.settings.impute)
        times = None if t is None else np.array([values.time(t)])
        self._learn(aligned, np.array([values.weight(w)]), times)
        self.features.prepare(x)
        self._open_quick_learning()

    def annotate(self, w: Any, t: Any) -> None:
        """Check and note the weight and time of the row that is about to be added the quick way."""
        stream, weight = self.stream, values.weight(w)
        if stream.timed:
            stream.times.append(values.time(t))
        if weight != 1:
            stream.weights[len(stream.rows)] = weight

    def catch_up(self) -> None:
        """Step, or renew the early centers, for the row that has just been added the quick way."""
        try:
            if len(self.stream.rows) >= self.stream.engine.settings.batch_size:
                self.run(Stream.flush)
        except BaseException:
            del self.stream.rows[-1:], self.stream.times[-1:]
            self.stream.weights.pop(len(self.stream.rows), None)
            raise
        self.forget_reader()
        self._open_quick_learning()

    def learn_many(self, X: Any, w: Any, t: Any) -> None:
        """Learn a table."""
        table = to_table(X, self.stream.engine.settings.impute)
        n = len(table.values)
        weights, times = values.weights(w, n), None if t is None else values.times(t, n)
        if n:
            self._learn(self.features.align(table), weights, times)

    def label_one(self, x: Any) -> tuple[int, float]:
        """Return a dict's label and outlier score."""
        engine, quick = self.reader(), self.quick_reading
        if quick is not None and type(x) is dict:
            count, get, pack, nearest, table = quick
            with contextlib.suppress(Exception):  # the careful path names the cause
                label, r = nearest(pack(*get(x)), table)
                if label >= 0 and len(x) == count:
                    return label, r / engine.spread.caps.item(label)
        labelled = reading.label(engine, self.features.align_one(x, engine.settings.impute).rows)
        features = self.features
        features.prepare(x)
        if engine.can_score and engine.space.euclidean and len(x) == features.count:
            table = np.concatenate([engine.centers, engine.space.factors[None]])
            self.quick_reading = (
                features.count,
                features.get,
                features.pack,
                packed_nearest(),
                table,
            )
        return int(labelled.cluster[0]), float(labelled.outlier_score[0])

    def label_many(self, X: Any) -> reading.Labelled:
        """Label and score a table."""
        engine = self.reader()
        table = to_table(X, engine.settings.impute)
        if not len(table.values):
            return reading.label(engine, np.empty((0, self.stream.width)))
        return reading.label(engine, self.features.align(table).rows)

    def reader(self) -> Engine:
        """Return the engine to read from."""
        if self._reader is None:
            self._reader = self.stream.preview()
        return self._reader

    def change(self, name: str, value: Any) -> None:
        """Set one of the mutable parameters."""
        settings = self.stream.engine.settings
        checked = parameters.mutable(name, value, settings.loss)
        self.stream.configure(settings._replace(**{name: checked}))
        self.forget_reader()

    def converge(self, tol: float, max_steps: int) -> int:
        """Step until no center moves by more than `tol` radii; return the number of steps."""
        steps = range(1, max_steps + 1)
        return self.run(lambda stream: next((n for n in steps if stream.step() <= tol), max_steps))

    def run(self, action: Callable[[Stream], Result], incoming: int = 0) -> Result:
        """Do something that may step. If a plugin's loss fails part-way, undo all of it."""
        stream = self.stream
        ours = type(stream.engine.settings.loss).__module__.startswith("streamgc.losses.")
        backup = stream if ours else stream.backup(incoming)
        try:
            return action(stream)
        except BaseException:
            backup.shard.revive()
            self.stream = backup
            raise
        finally:
            self.forget_reader()

    def _learn(self, aligned: Aligned, weights: Vector, times: Vector | None) -> None:
        stream, rows = self.stream, aligned.rows
        space, settings = stream.engine.space, stream.engine.settings
        if aligned.added:
            settings.check_width(rows.shape[1])
        if space.bounded or space.whitened:
            _in_domain(Space(settings.loss, np.ones(0), settings.impute), rows)
        if settings.impute and not finite(rows):  # a row with nothing but gaps says nothing
            weights = np.where(np.isnan(rows).all(axis=1), 0.0, weights)
        if stream.n_learned and (times is not None) != stream.timed:
            times = self._conform(times, len(rows))

        def extend(stream: Stream) -> None:
            stream.width, stream.timed = rows.shape[1], times is not None
            stream.extend(rows, weights, times)

        waiting = len(stream.rows) + len(rows)
        if waiting >= settings.batch_size:
            self.run(extend, len(rows))
        else:
            stale = aligned.added or waiting >= stream.next_preview()
            extend(stream)
            if stale:
                self.forget_reader()
        self.features.adopt(aligned)
        self.quick_learning = _CLOSED

    def _open_quick_learning(self) -> None:
        features, stream, space = self.features, self.stream, self.stream.engine.space
        if not (space.bounded or space.whitened):  # such a loss must see each row at once
            waiting = stream.timed, stream.rows, stream.next_preview()
            self.quick_learning = (features.count, features.get, features.pack, *waiting)

    def _conform(self, times: Vector | None, n: int) -> Vector | None:
        """Rows with and without `t` may mix only where age has no effect."""
        settings = self.stream.engine.settings
        if settings.halflife is not None or settings.max_age is not None:
            had, has = ("a", "none") if times is None else ("no", "one")
            raise ValueError(
                f"earlier rows had {had} timestamp t, but this has {has}; halflife and max_age "
                "count either rows or seconds, so give t to every row or to none"
            )
        return np.full(n, self.stream.latest) if times is None else None

    def forget_reader(self) -> None:
        """Note that the engine has changed."""
        self._reader = self.quick_reading = None
        self.quick_learning = _CLOSED


def _in_domain(space: Space, rows: Matrix) -> Matrix:
    """Return rows as points; the loss refuses those outside its domain, or of the wrong width."""
    space.whiten(rows[:0])
    return space.embed(rows)
