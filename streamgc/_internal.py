"""What the command line, the daemon and the shards need of a model beyond its public API."""

import os
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from streamgc._core import reading
from streamgc._core.reading import Labelled
from streamgc._core.rows import SparseRows, dense
from streamgc._model import snapshot
from streamgc._model.model import Model
from streamgc._model.tables import Table
from streamgc.arrays import Matrix, Vector
from streamgc.estimator import Event, GradientClustering

__all__ = [
    "Labelled",
    "Table",
    "WindowTable",
    "counted_events",
    "estimator_of",
    "event_count",
    "fit_rows",
    "label_rows",
    "load_model",
    "model_of",
    "rows_to_early_step",
    "save_model",
    "settings",
    "window_table",
]

# Of sparse rows' features, a table shows this many: those in which some center is largest.
_SHOWN_FEATURES = 1024


class WindowTable(NamedTuple):
    """A model's window, oldest row first, and its centers, in the input's units."""

    names: list[Hashable]
    rows: Matrix
    p: Vector
    labelled: Labelled
    centers: Matrix
    factors: Vector  # what scaling multiplies each feature by


def model_of(estimator: GradientClustering) -> Model:
    """Return what holds an estimator's state."""
    return estimator._model


def estimator_of(model: Model) -> GradientClustering:
    """Return an estimator around a model."""
    return GradientClustering._holding(model)


def fit_rows(estimator: GradientClustering, table: Any, weights: Any = None) -> None:
    """Fit a new model to at most `window_size` rows as a whole. It can then go on as a stream."""
    model = model_of(estimator)
    model.locked(model.fit, table, weights)


def counted_events(estimator: GradientClustering) -> tuple[int, list[Event]]:
    """Return how many events there have ever been, and the latest."""
    return estimator._events()


def event_count(estimator: GradientClustering) -> int:
    """Return how many events there have ever been."""
    return model_of(estimator).state.engine.history.n_events


def rows_to_early_step(estimator: GradientClustering) -> int | None:
    """Return how many more rows bring a step, while drift has steps come sooner than usual."""
    state = model_of(estimator).state
    early = state.engine.interval < state.engine.settings.batch_size
    return state.engine.interval - len(state.waiting) if early else None


def label_rows(estimator: GradientClustering, table: Table) -> Labelled:
    """Label and score rows in one pass, learning nothing."""
    return model_of(estimator).label_many(table)


def window_table(estimator: GradientClustering) -> WindowTable:
    """Return the window as an array, and what the model makes of it."""
    view, (rows, p) = model_of(estimator).shares()
    names, geometry = view.features.names, view.engine.geometry
    centers, columns = view.centers(len(names)), np.arange(len(names))
    labelled = reading.label(view.engine, rows)
    if isinstance(rows, SparseRows) and len(names) > _SHOWN_FEATURES:
        columns = np.sort(np.argsort(-np.abs(centers).max(axis=0), kind="stable")[:_SHOWN_FEATURES])
        rows, places = SparseRows.of(rows), np.full(len(names), -1)
        places[columns] = np.arange(len(columns))
        cells = dense(
            SparseRows.unordered(rows.counts, places[rows.columns], rows.values, len(columns))
        )
    else:
        cells = np.asarray(dense(rows), float)[:, : len(names)]
    factors = geometry.factors[columns] if geometry.scaled else np.ones(len(columns))
    return WindowTable(
        [names[j] for j in columns], cells, p, labelled, centers[:, columns], factors
    )


def settings(estimator: GradientClustering) -> dict[str, Any]:
    """Return the constructor arguments but `init`, ready for JSON."""
    return snapshot.describe(model_of(estimator).state)


def save_model(
    estimator: GradientClustering, path: str | os.PathLike[str], extra: dict[str, Any] | None = None
) -> None:
    """Write a snapshot that also holds `extra`, which must be ready for JSON."""
    snapshot.write(path, model_of(estimator), extra or {})


def load_model(path: str | os.PathLike[str]) -> tuple[GradientClustering, dict[str, Any]]:
    """Open a snapshot, and return the model and the `extra` that was saved with it."""
    state, extra = snapshot.read(path)
    return estimator_of(Model(state)), extra
