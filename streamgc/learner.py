"""A model's state, and the careful paths into it: check everything, then change all or nothing."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from streamgc.arrays import Matrix, Vector
from streamgc.core import reading
from streamgc.core.cells import finite
from streamgc.core.engine import Engine
from streamgc.core.settings import Settings
from streamgc.core.space import Space
from streamgc.core.stream import Stream
from streamgc.inputs import parameters, values
from streamgc.inputs.features import Aligned, Features
from streamgc.inputs.tables import Table, to_table

Result = TypeVar("Result")


class Learner:
    """Named features on top of a `Stream`.

    Attributes
    ----------
    quick_until
        While fewer rows than this are waiting, a checked row may simply join them.
    quick_reading
        Scaling factors, centers and outlier radii, when one kernel call can label a row.
    """

    quick_until: int
    quick_reading: tuple[Vector, Matrix, list[float]] | None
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

    def learn_many(self, X: Any, w: Any, t: Any) -> None:
        """Learn a table."""
        table = to_table(X, self.stream.engine.settings.impute)
        n = len(table.values)
        weights, times = values.weights(w, n), None if t is None else values.times(t, n)
        if n:
            self._learn(self.features.align(table), weights, times)

    def label_one(self, x: Any) -> tuple[int, float]:
        """Return a dict's label and outlier score."""
        engine = self.reader()
        labelled = reading.label(engine, self.features.align_one(x, engine.settings.impute).rows)
        self.features.prepare(x)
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
            engine = self._reader = self.stream.preview()
            if engine.can_score and engine.space.euclidean:
                caps = engine.spread.caps.tolist()
                self.quick_reading = (engine.space.factors, engine.centers, caps)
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
        if not (space.bounded or space.whitened):
            self.quick_until = stream.next_preview() - 1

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
        self.quick_until = 0


def _in_domain(space: Space, rows: Matrix) -> Matrix:
    """Return rows as points; the loss refuses those outside its domain, or of the wrong width."""
    space.whiten(rows[:0])
    return space.embed(rows)
