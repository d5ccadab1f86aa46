"""Holds a model's present state, and answers questions from it."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from streamgc._core import prediction
from streamgc._core.kernels.cells import DOUBLE, SINGLE, compact, usable
from streamgc._core.prediction import Labelled
from streamgc._core.rows import SparseRows
from streamgc._core.window.window import Sample
from streamgc._model import notices, stores
from streamgc._model.state import State
from streamgc._model.tables import AnyTable, Listed, Mixed, Table, of_dict, to_table
from streamgc._model.view import View
from streamgc.arrays import Indices, Matrix

Result = TypeVar("Result")

# Checking the cells of an array this large and wide takes longer than measuring its rows.
_UNCACHED_CELLS, _WIDE = 2**17, 32

_holders: "weakref.WeakSet[Holder]" = weakref.WeakSet()


def _renew_locks() -> None:
    """A forked child lacks the threads that held its parent's locks. Every state is whole."""
    for holder in _holders:
        holder.lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


def is_usual(X: np.ndarray, state: State) -> bool:
    """Whether an array has floats in just the columns of a model that is under way."""
    features, engine = state.features, state.engine
    return (
        X.ndim == 2
        and X.shape[1] == features.pinned == len(features.columns) == engine.centers.shape[1]
        and engine.started
        and not (features.span or (features.ragged and state.waiting))
        and X.dtype in (DOUBLE, SINGLE)
    )


class Holder:
    """Whatever touches the window of the `state` takes the `lock`; labels do not."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.lock = threading.RLock()
        self._check_names = notices.NameCheck()
        _holders.add(self)

    def locked(self, action: Callable[..., Result], *arguments: Any) -> Result:
        """Call `action` with the lock held."""
        # On one line, so that not even a debugger's exception can come before the release.
        with self.lock: return self._closed(action, arguments)  # noqa: E701  # fmt: skip

    def _closed(self, action: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        self.state.close()
        try:
            return action(*arguments)
        except MemoryError as error:
            raise stores.OutOfMemory(self.state.engine) from error

    def shares(self) -> tuple[View, Sample]:
        """Return `State.shares`."""
        return self.locked(lambda: self.state.shares())

    def predict_one(self, x: Any) -> int:
        """Return the label of a dict that the state could not label at once."""
        state = self.state
        view = state.sketch()
        state.labels = view.labels
        state.label_dict = view.label_dict
        if (nearest := view.label_dict(x)) >= 0:
            return view.labels[nearest]
        view, row = self._meet(state, self.row(x))
        return int(view.predict(row)[0]) if state.n_learned or view.engine.given else 0

    def score_one(self, x: Any) -> float:
        """Return the score of a dict that the state could not score at once."""
        state = self.state
        state.score_dict = state.view().score_dict
        if (score := state.score_dict(x)) >= 0:
            return score
        view, row = self._meet(state, self.row(x))
        return float(view.label(row).outlier_score[0])

    def table(self, X: Any) -> AnyTable:
        """Check rows."""
        state = self.state
        categories = state.features.categories
        return self._fitting(to_table(X, state.engine.settings.impute, categories=categories))

    def row(self, x: Any) -> AnyTable:
        """Check a dict."""
        state = self.state
        return self._fitting(of_dict(x, state.engine.settings.impute, state.features.categories))

    def _fitting(self, table: AnyTable) -> AnyTable:
        """Refuse text in a feature that has had numbers, and not only gaps."""
        if isinstance(table, Mixed):
            features = self.state.all_features()
            for field in table.words.fields:
                if field in features.columns and field not in features.categories:
                    view, (rows, _) = self.shares()
                    column = np.array([view.features.columns[field]])
                    cells = SparseRows.of(rows).narrowed(column).values
                    if not (len(cells) and np.isnan(cells).all()):
                        raise ValueError(table.words.example(field))
        return table

    def predict_many(self, X: Any) -> Indices:
        """Return the labels of a table."""
        state = self.state
        if type(X) is np.ndarray and X.size and is_usual(X, state):
            engine, rows = state.engine, compact(X, X.dtype)
            if X.size >= _UNCACHED_CELLS and X.shape[1] >= _WIDE and engine.geometry.verbatim:
                if (labels := prediction.predict_unchecked(engine, rows)) is not None:
                    return labels
            elif usable(rows):
                return prediction.predict(engine, rows)
        view, table = self._meet(state, self.table(X))
        return view.predict(table)

    def label_many(self, X: Any) -> Labelled:
        """Label and score a table."""
        view, table = self._meet(self.state, self.table(X))
        return view.label(table)

    def distances(self, rows: AnyTable) -> tuple[list[int], Matrix]:
        """Return the clusters' labels, and the distance from each row of a table to each."""
        view, table = self._meet(self.state, rows)
        return view.engine.clusters.labels.tolist(), view.distances(table)

    def _meet(self, state: State, given: AnyTable) -> tuple[View, Table | Listed]:
        view = state.view()
        if not given.n_rows:
            return view, Table(None, np.empty((0, len(view.features.columns))))
        matrix = isinstance(given, Table) or (isinstance(given, Listed) and given.span)
        if matrix and view.features.ragged and state.waiting:
            view = view.widened(state.all_features())
        view, table = view.meet(given)
        numbers = given.numbers if isinstance(given, Mixed) and view.features.columns else table
        self._check_names(numbers, view.features, state.n_learned, learning=False)
        return view, table
