"""All that a model knows at one moment.

A state is never changed, but for rows that join its waiting list. Learning makes the next state
beside it, and the model then adopts that in one assignment. So a change is whole or absent,
wherever an exception lands.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamgc._core import rescoring, upkeep
from streamgc._core.engine import Engine
from streamgc._core.kernels import dicts
from streamgc._core.kernels.cells import finite
from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.rows import Batch, Rows, SparseRows
from streamgc._core.settings import Settings
from streamgc._core.window.window import Sample, Source, Window
from streamgc._model import columns, levels, stores, waiting
from streamgc._model.features import Features
from streamgc._model.tables import Listed, has_gaps
from streamgc._model.timeline import Timeline
from streamgc._model.view import View, not_at_once
from streamgc._model.waiting import Entry
from streamgc.arrays import Indices, Matrix, Vector

_CLOSED = dicts.NO_NAMES


class Arguments(NamedTuple):
    """The constructor's arguments as users gave them, and `init` as it was then."""

    given: Mapping[str, Any]
    init: tuple[Features, Matrix] | None


class State:
    """Features, engine and window, and the rows that wait for the next step.

    Attributes
    ----------
    room
        Rows may simply join `waiting` while it is shorter than this.
    plan, join
        Set by `open`: `join(id(x), plan.cells, 0)` adds a dict of all the features to `waiting`,
        with no lock, if there is room. There is none once the state is closed.
    label_dict, score_dict, labels
        The view's, once they have been wanted.
    """

    __slots__ = (
        "_sketch", "_view", "arguments", "engine", "features", "join", "label_dict", "labels",
        "plan", "room", "score_dict", "timeline", "waiting", "window",
    )  # fmt: skip

    def __init__(
        self, arguments: Arguments, features: Features, engine: Engine, window: Source,
        timeline: Timeline, rows: list[Entry],
    ) -> None:  # fmt: skip
        self.arguments, self.features, self.engine = arguments, features, engine
        self.window, self.timeline, self.waiting = window, timeline, rows
        self.room = engine.interval - 1
        if not engine.started:
            self.room = min(self.room, _previewed(len(rows)).stop - 1)
        self.plan = _CLOSED
        self.join: Callable[[object, Indices, int], bool] = _never
        self.label_dict: Callable[[object], int] = not_at_once
        self.score_dict: Callable[[object], float] = not_at_once
        self.labels: list[int] = []
        self._view: View | None = None
        self._sketch: tuple[View, Window | None] | None = None

    @classmethod
    def new(cls, arguments: Arguments, features: Features, engine: Engine) -> "State":
        """Return the state of a model that has learned nothing."""
        if not engine.settings.impute:
            features = features.but(usual=())
        return cls(arguments, features, engine, new_window(engine.settings), Timeline(), [])

    def but(self, **changes: Any) -> "State":
        """Return a state that differs in some of the constructor's arguments."""
        take = changes.get
        return State(
            take("arguments", self.arguments),
            take("features", self.features),
            take("engine", self.engine),
            take("window", self.window),
            take("timeline", self.timeline),
            changes["rows"] if "rows" in changes else self.waiting[:],
        )

    @property
    def n_learned(self) -> int:
        """Rows taken so far, waiting ones included."""
        return self.engine.n_rows + len(self.waiting)

    @property
    def rows_to_change(self) -> int:
        """How many more rows it takes for readers to see other centers."""
        return self.room + 1 - len(self.waiting)

    def takes(self, names: tuple[Hashable, ...] | None, timed: bool) -> bool:
        """Whether any rows of finite numbers under these names may wait, with no further look."""
        return (
            names == self.features.names
            and timed == self.timeline.timed
            and not (self.features.unnamed or self.features.categories)
            and self._refuses_no_row
        )

    @property
    def _refuses_no_row(self) -> bool:
        """Any other loss must see each row at once."""
        geometry = self.engine.geometry
        fixed = geometry.whitened and not geometry.learns
        return geometry.spherical or not (geometry.bounded or fixed)

    @property
    def has_plan(self) -> bool:
        """Whether `open` has found a way for kernels to read dicts."""
        return self.plan is not _CLOSED

    def open(self) -> None:
        """Let dicts join the waiting rows without the lock, which must be held now."""
        if self.plan is _CLOSED:
            if (plan := self.features.plan) is not None and self._refuses_no_row:
                self.plan, self.join = plan.into(self.waiting), dicts.joiner(named=False)
            elif dicts.AVAILABLE and (most := self.most_names()) >= 0:
                self.plan, self.join = _CLOSED.into(self.waiting), dicts.joiner(named=True)
                self.plan.cells[dicts.MOST_NAMES] = most
            else:
                return
        self.plan.cells[dicts.ROOM] = 0 if self.timeline.timed else self.room

    def most_names(self) -> int:
        """Return how many names a row may have, and still wait for columns till the next step.

        It is negative unless rows are sparse. A row with more might have to be refused.
        """
        settings = self.engine.settings
        if not self.features.ragged or self.features.categories or stores.obstacle(self.engine):
            return -1
        return (stores.most_in_use(settings) - len(self.features.columns)) // settings.batch_size

    def may_wait(self, row: Listed) -> bool:
        """Whether a row may wait for its columns till the next step, with no further look."""
        return len(row.names) <= self.most_names() and not has_gaps(row)

    def close(self) -> None:
        """Undo `open`, so that the waiting rows hold still."""
        if self.plan is not _CLOSED:
            self.plan.cells[dicts.ROOM] = 0

    def all_features(self) -> Features:
        """Return the features, with those that only waiting rows have."""
        return (
            waiting.with_names(self.waiting[:], self.features)
            if self.features.ragged
            else self.features
        )

    def stepped(
        self, features: Features, batch: Batch, complete: bool = False
    ) -> tuple["State", list[float]]:
        """Return the state after a step on a batch, which has all waiting rows, and its strays.

        A `complete` batch is known to have no gap.
        """
        engine, window, timeline = self.engine.draft(), self.window.draft(), self.timeline
        times = batch.times
        strays: list[float] = []
        if times is not None:
            ageing = engine.settings.ageing
            if isinstance(window, Window):  # rows in actors cannot be dated again
                timeline, strays = timeline.in_hindsight(times, ageing)
                window = self._redated(timeline.recent) if strays else window
            timeline, times, more = timeline.screen(times, window.now, ageing)
            strays += more
        batch = batch if times is None else batch._replace(times=times)
        if features.categories:
            features, rows = levels.pruned(features, batch.rows, engine, window)
            batch = batch._replace(rows=rows)
        window.push(_storable(engine, window, batch, complete))
        return self._advanced(features, engine, window, timeline, len(batch.rows)), strays

    def stepped_on(self, window: Source, n_new: int, *, timed: bool, gaps: bool) -> "State":
        """Return the state after a step on rows that others have put in a draft of the window."""
        engine = self.engine.draft()
        if gaps:
            engine.accept_gaps()
        if engine.n_rows < engine.settings.batch_size and not engine.given:
            engine.unseed()  # centers are provisional until there is a batch to seed them from
        timeline = self.timeline._replace(timed=timed)
        return self._advanced(self.features, engine, window, timeline, n_new)

    def _advanced(
        self, features: Features, engine: Engine, window: Source, timeline: Timeline, n_new: int
    ) -> "State":
        """Take the step, in drafts of the engine and of a window that has the new rows."""
        features = columns.review(features, engine, window, n_new)
        upkeep.advance(engine, window, n_new)
        if window.sparse:
            features = stores.forget(features, engine, window)
        return State(self.arguments, features, engine, window, timeline, [])

    def view(self) -> View:
        """Return what readers see. Before the first step it is seeded from the waiting rows.

        That is a throwaway, so reading changes nothing, and a stream that is not read early pays
        nothing for early answers.
        """
        if self._view is None:
            sketch, window = self._sketched()
            if window is not None:
                engine = sketch.engine.draft()
                upkeep.review(engine, window)
                if engine.n_rows >= ENOUGH_ROWS:  # fewer say nothing of what is normal
                    rescoring.renew(engine, window)
                sketch = View(sketch.features, engine)
            self._view = sketch
        return self._view

    def sketch(self) -> View:
        """Return a view that is good for labels alone. Its radii may not have been measured."""
        return self._sketched()[0]

    def _sketched(self) -> tuple[View, Window | None]:
        """Return the window that it has just been seeded from too, if it has."""
        if self._sketch is None:
            features, engine, rows = self.features, self.engine, self.waiting[:]
            window = None
            if rows and not engine.started:
                features, batch = self._assembled(rows[: _previewed(len(rows)).start])
                engine = engine.draft()
                window = Window.holding(
                    _storable(engine, self.window, batch), engine.settings.ageing
                )
                features = columns.review(features, engine, window, len(batch.rows), preview=True)
                engine.n_rows += len(batch.rows)
                upkeep.seed(engine, window, preview=True)
            self._sketch = (
                View.of(features, engine),
                window if engine.started else None,
            )
        return self._sketch

    def shares(self) -> tuple[View, Sample]:
        """Return the window with the waiting rows and each row's p, and a view that fits it."""
        features, batch = self._assembled(self.waiting)
        if not self.window.sparse:
            batch = batch._replace(rows=stores.stored(batch.rows, self.engine, self.window))
        view = self.view().widened(features)
        return view.imputing() if _have_gaps(batch.rows) else view, self.window.shares(batch)

    def _redated(self, latest: Vector) -> Window:
        """Return a new window of the same rows, of which the last have the `latest` times."""
        held = self.window.contents()
        times = np.concatenate([held.columns(0)[1][: -len(latest)], latest])[-len(held.rows) :]
        return filled_window(self.engine, held._replace(times=times))

    def _assembled(self, rows: list[Entry]) -> tuple[Features, Batch]:
        features, batch = waiting.assemble(rows, self.features)
        if batch.times is not None:
            ageing = self.engine.settings.ageing
            _, times, _ = self.timeline.screen(batch.times, self.window.now, ageing)
            batch = batch._replace(times=times)
        return features, batch


def pushed(features: Features, engine: Engine, window: Source, batch: Batch) -> Features:
    """Add a batch to the drafts of a window and an engine, which is then ready to step on it."""
    window.push(_storable(engine, window, batch))
    return columns.review(features, engine, window, len(batch.rows))


def _storable(engine: Engine, window: Source, batch: Batch, complete: bool = False) -> Batch:
    """Return a batch in the window's store, and ready the engine for any gaps in it."""
    unchecked = engine.settings.impute and not (complete or engine.geometry.impute)
    if unchecked and _have_gaps(batch.rows):
        engine.accept_gaps()
    rows = stores.stored(batch.rows, engine, window)
    return batch if rows is batch.rows else batch._replace(rows=rows)


def _have_gaps(rows: Rows) -> bool:
    return not finite(rows.values if isinstance(rows, SparseRows) else rows)


def new_window(settings: Settings, first: int = 0) -> Window:
    """Return an empty window for a model, whose next row has the number `first`."""
    return Window(settings.window_size, settings.batch_size, settings.ageing, first=first)


def filled_window(engine: Engine, rows: Batch, now: float = -math.inf) -> Window:
    """Return a new window that holds the latest `rows` that an engine has stepped on."""
    window = new_window(engine.settings, engine.n_rows - len(rows.rows))
    if len(rows.rows):
        window.clock = window.clock._replace(now=now)
        window.push(rows)
    return window


def _never(x: object, plan: Indices, rows: int) -> bool:
    return False


def _previewed(n: int) -> range:
    """Until a step, centers are seeded after each of the first few rows, and then as those double.

    Return the counts of rows that share the centers of n. The first is how many those are of.
    """
    if n < ENOUGH_ROWS:
        return range(n, n + 1)
    return range(1 << n.bit_length() - 1, 1 << n.bit_length())
