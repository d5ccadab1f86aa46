"""The one place where a model changes: it checks everything, and then adopts whole states."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from streamgc._core import fitting, rescoring
from streamgc._core.drift import Horizon
from streamgc._core.kernels.cells import compact, usable
from streamgc._core.rows import Batch
from streamgc._core.window.window import Window
from streamgc._model import columns, intake, levels, notices, parameters, values, waiting
from streamgc._model.features import Features
from streamgc._model.holder import Holder, is_usual
from streamgc._model.state import State, filled_window, new_window, pushed
from streamgc._model.tables import AnyTable, Listed, Mixed, Table
from streamgc._model.timeline import Timeline
from streamgc._model.waiting import Entry
from streamgc.arrays import Vector

Progress = Iterator[tuple[State, list[float]]]
"""Each state that a change passes through, with the stray timestamps that it met on the way."""

_PLAIN = (np.ndarray, Table)


class Model(Holder):
    """A holder whose state can change."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        # Distinct rows are counted once, at this many rows. A model that is past it has been told.
        due = notices.rows_to_tell(state.engine.settings)
        self._count_at = due if state.engine.n_rows < due else math.inf
        self._n_left_out = len(state.features.left_out)
        self._has_started = state.engine.started

    def __deepcopy__(self, memo: Any) -> "Model":
        return self.copy()

    def copy(self) -> "Model":
        """Return a model that learns by itself from here on."""
        return Model(self.locked(lambda: self.state.but(window=self.state.window.detached())))

    def learn_one(self, x: Any, w: Any, t: Any) -> None:
        """Learn a dict that could not simply join the waiting rows."""
        if not self.state.has_plan:  # as after a table, or once it is loaded
            self.locked(lambda: self.state.open())
        state, read = self.state, list[bytes]()
        conforms = (t is not None) == state.timeline.timed
        if conforms and state.join(x, state.plan.cells, id(read)):
            weight, time = values.weight(w), None if t is None else values.time(t)
            row = read[0] if weight == 1 and t is None else (None, read[0], weight, time)
            if self.locked(self._add, state, [row]):
                return
        table = self.row(x)
        self.locked(
            self._learn_named, table, values.weight(w), None if t is None else values.time(t)
        )

    def add(self, names: tuple[Hashable, ...] | None, timed: bool, rows: list[Entry]) -> bool:
        """Learn rows of finite numbers, if they need no further look and at most fill the batch."""
        state = self.state
        return state.takes(names, timed) and self.locked(self._add, state, rows)

    def _add(self, state: State, rows: list[Entry]) -> bool:
        """Learn checked rows, unless they overfill the batch or another `state` has come since."""
        n = len(state.waiting) + len(rows)
        if state is not self.state or n > state.engine.interval:
            return False
        if n <= state.room:
            state.waiting += rows
        elif n < state.engine.interval:
            self.state = state.but(rows=state.waiting + rows)
        else:
            self.adopt(*state.stepped(*waiting.assemble(state.waiting + rows, state.features)))
        self.state.open()
        return True

    def learn_many(self, X: Any, w: Any, t: Any) -> None:
        """Learn a table."""
        if w is None and t is None and type(X) in _PLAIN and self.locked(self._step_on, X):
            return
        table = self.table(X)
        n = table.n_rows
        weights = None if w is None else values.weights(w, n)
        times = None if t is None else values.times(t, n)
        if n:
            self.locked(self._learn, table, weights, times)

    def learn_and_flush(self, X: Any, w: Any) -> None:
        """Learn a table, and step on any rows of it that do not fill a batch."""
        if not (w is None and type(X) in _PLAIN and self.locked(self._step_on, X, True)):
            self.learn_many(X, w, None)
            self.locked(self.flush)

    def check(self, table: AnyTable, times: Vector | None) -> None:
        """Raise what `learn_many` would for these rows, but for a loss's refusal of a step."""
        state = self.state
        intake.admit(state, self._fitting(table))
        if state.n_learned and (times is not None) != state.timeline.timed:
            intake.conform(state, times, table.n_rows)

    def fit(self, X: Any, w: Any) -> None:
        """Make rows the window of a new model, and fit it to them as a whole."""
        state, settings = self.state, self.state.engine.settings
        given = self.table(X)
        n = given.n_rows
        if state.n_learned or not 0 < n <= settings.window_size:
            raise ValueError(
                f"a new model can be fitted to between 1 and window_size rows, not {n:,}"
            )
        features, table = levels.learned(*intake.admit(state, given))
        features = features.including(table)
        engine = state.engine.draft()
        window = new_window(settings)
        rows = features.align(table)
        # Shuffled, so that what follows does not take the rows' order for drift.
        order = np.random.default_rng(settings.seed).permutation(n)
        batch = Batch(rows, None if w is None else values.weights(w, n)).take(order)
        features = pushed(features, engine, window, batch)
        fitting.fit(engine, window, n)
        window.tracker = None  # it takes more memory than narrow rows do
        self._count_at = math.inf  # these may be a sample, so that is for whoever has all the rows
        self.adopt(state.but(features=features, engine=engine, window=window), [])

    def converge(self, tol: float, max_steps: int) -> int:
        """Step until no center moves by more than `tol` radii; return the number of steps."""
        steps = 0

        def stepping(state: State) -> Progress:
            nonlocal steps
            move, strays = math.inf, list[float]()
            while steps < max_steps and move > tol:
                if state.waiting:
                    state, strays = state.stepped(*waiting.assemble(state.waiting, state.features))
                else:
                    state = state.but(engine=state.engine.draft(), window=state.window.draft())
                    strays = []
                    move = state.engine.step(state.window)
                steps += 1
                yield state, strays

        self.locked(lambda: self._follow(stepping, self.state, several=max_steps > 1))
        return steps

    def flush(self) -> None:
        """Step on the waiting rows, if there are any; hold the lock."""
        if (state := self.state).waiting:
            self.adopt(*state.stepped(*waiting.assemble(state.waiting, state.features)))

    def change(self, changes: Mapping[str, Any]) -> None:
        """Set mutable parameters; hold the lock."""
        state, engine = self.state, self.state.engine.draft()
        given, checked = parameters.to_changes(changes, engine.settings)
        engine.settings = engine.settings._replace(**checked)
        if not engine.settings.tracks_drift:
            engine.set_horizon(Horizon(engine.settings.window_size))
        window, timeline, strays = state.window, state.timeline, list[float]()
        if engine.settings.ageing != state.engine.settings.ageing:
            held = window.contents()
            if timeline.timed and held.times is not None and len(held.times):
                afresh = Timeline(True, n_strays=timeline.n_strays)
                timeline, times, strays = afresh.screen(
                    held.times, -math.inf, engine.settings.ageing
                )
                held = held._replace(times=times)
            window = filled_window(engine, held)
        if "outlier_rate" in checked:
            rescoring.set_rate(engine, window.draft())
        arguments = state.arguments._replace(given={**state.arguments.given, **given})
        self.adopt(
            state.but(arguments=arguments, engine=engine, window=window, timeline=timeline), strays
        )

    def _step_on(self, X: np.ndarray | Table, flush: bool = False) -> bool:
        """Learn the usual batch of a model that is under way, which needs few checks."""
        state = self.state
        geometry = state.engine.geometry
        if isinstance(X, Table):
            if X.names != state.features.names:
                return False
            X = X.values
        usual = (
            is_usual(X, state)
            and (len(X) == state.engine.interval or (flush and 0 < len(X) < state.engine.interval))
            and (geometry.euclidean or geometry.spherical)
            and not (state.waiting or state.timeline.timed)
            and usable(rows := compact(X, X.dtype))
        )
        if usual:
            self.state = state.stepped(state.features, Batch(rows), complete=True)[0]
            if self.state.engine.n_rows >= self._count_at:
                self._count_distinct()
        return bool(usual)

    def _learn_named(self, row: AnyTable, weight: float, time: float | None) -> None:
        state = self.state
        conforms = (time is not None) == state.timeline.timed
        if conforms and isinstance(row, Listed) and state.may_wait(row):
            self._add(state, [(tuple(row.names), row.values.tobytes(), weight, time)])
        else:
            weights = None if weight == 1 else np.array([weight])
            self._learn(row, weights, None if time is None else np.array([time]))
            self.state.open()

    def _learn(self, table: AnyTable, weights: Vector | None, times: Vector | None) -> None:
        state = self.state
        features, table = intake.admit(state, table)
        if (blank := intake.blank_rows(features, table)) is not None:
            weights = np.where(blank, 0.0, 1.0 if weights is None else weights)
        if (times is not None) != state.timeline.timed:
            if state.n_learned:
                times = intake.conform(state, times, table.n_rows)
            else:
                state = state.but(timeline=Timeline(timed=times is not None))
        numbers = table.numbers if isinstance(table, Mixed) else table
        self._check_names(numbers, features, state.n_learned, learning=True)
        self._take(state, features, table, weights, times)

    def _take(
        self, state: State, features: Features, table: AnyTable, weights: Vector | None,
        times: Vector | None,
    ) -> None:  # fmt: skip
        """Learn checked rows."""
        n, size = table.n_rows, state.engine.interval
        if n == size and not state.waiting:
            self.adopt(*intake.with_rows(state, features, table, weights, times))
            return

        def batching(state: State) -> Progress:
            known, start = features, 0
            while start < n:
                stop = min(start + state.engine.interval - len(state.waiting), n)
                part = table.cut(start, stop)
                w, t = (
                    None if column is None else column[start:stop] for column in (weights, times)
                )
                state, strays = intake.with_rows(state, known, part, w, t)
                known, start = state.features, stop
                yield state, strays

        self._follow(batching, state, several=len(state.waiting) + n > size)

    def _follow(self, change: Callable[[State], Progress], state: State, several: bool) -> None:
        """Adopt each state in turn. If a plugin's loss refuses a step, all are undone."""
        ours = type(state.engine.settings.loss).__module__.startswith("streamgc.losses.")
        held_back = several and not ours
        if held_back:
            state = state.but(window=state.window.detached())
        met: list[float] = []
        for state, strays in change(state):  # noqa: B020
            met += strays
            if not held_back:
                self.state = state
        self.adopt(state, met)

    def adopt(self, state: State, strays: list[float]) -> None:
        """Make `state` the present one, and report the stray timestamps met; hold the lock."""
        self.state = state
        if strays:
            notices.report_strays(strays, state.timeline.n_strays)
        if state.engine.started and not self._has_started:
            self._has_started = True
            if clocks := columns.clocks(state.features, state.engine):
                notices.report_clocks(clocks)
        if new := state.features.left_out[self._n_left_out :]:
            self._n_left_out += len(new)
            notices.report_left_out(new)
        if state.engine.n_rows >= self._count_at:
            self._count_distinct()

    def _count_distinct(self) -> None:
        self._count_at = math.inf
        engine, window = self.state.engine, self.state.window
        # If every center has rows of its own, they differ. Rows in actors are not fetched.
        if not all(engine.shares[:-1].tolist()) and isinstance(window, Window):
            notices.report_few_distinct(window, engine.settings)
