"""What the command line, the daemon and the shards need of a model beyond its public API."""

import os
from typing import Any

from streamgc._core.reading import Labelled
from streamgc._model import snapshot
from streamgc._model.learner import Learner
from streamgc._model.tables import Table
from streamgc.arrays import Matrix, Vector
from streamgc.estimator import GradientClustering

__all__ = [
    "Labelled",
    "Table",
    "label_rows",
    "learner_of",
    "load_model",
    "save_model",
    "settings",
    "window_rows",
]


def learner_of(model: GradientClustering) -> Learner:
    """Return a model's state."""
    return model._learner


def label_rows(model: GradientClustering, table: Table) -> Labelled:
    """Label and score rows in one pass, learning nothing."""
    return learner_of(model).label_many(table)


def window_rows(model: GradientClustering) -> tuple[Matrix, Vector]:
    """Return the window's rows, oldest first and in the input's units, and each one's share."""
    rows, p = learner_of(model).stream.window()
    return rows[:, : len(model.feature_names_in_)], p


def settings(model: GradientClustering) -> dict[str, Any]:
    """Return the constructor arguments but `init`, ready for JSON."""
    return snapshot.describe(vars(model), learner_of(model))


def save_model(
    model: GradientClustering, path: str | os.PathLike[str], extra: dict[str, Any] | None = None
) -> None:
    """Write a snapshot that also holds `extra`, which must be ready for JSON."""
    snapshot.write(path, vars(model), learner_of(model), extra or {})


def load_model(path: str | os.PathLike[str]) -> tuple[GradientClustering, dict[str, Any]]:
    """Open a snapshot, and return the model and the `extra` that was saved with it."""
    return snapshot.read(path, GradientClustering, learner_of)
