"""What the command line, the daemon and the shards need of a model beyond its public API."""

import io
import os
from collections.abc import Hashable
from typing import Any

import numpy as np

from streamgc._atomic import atomic_write
from streamgc._core.kernels.splicing import with_fields
from streamgc._core.kernels.templates import NOTED, SKIPPED, Template
from streamgc._core.prediction import Labelled
from streamgc._keyed import stored
from streamgc._keyed.models import KeyedModels
from streamgc._model import snapshot
from streamgc._model.categories import Coded, Level
from streamgc._model.frozen import (
    Centers,
    FrozenWindow,
    Units,
    WindowTable,
    centers_in,
    frozen,
    logged,
    units_in,
)
from streamgc._model.model import Model
from streamgc._model.tables import Table
from streamgc._wording import without_residue
from streamgc.arrays import Indices
from streamgc.estimator import Event, GradientClustering
from streamgc.keyed import KeyedClustering

__all__ = [
    "NOTED",
    "SKIPPED",
    "AnyModel",
    "Centers",
    "Coded",
    "FrozenWindow",
    "Labelled",
    "Level",
    "Table",
    "Template",
    "Units",
    "WindowTable",
    "centers_of",
    "counted_events",
    "dump_model",
    "estimator_of",
    "event_count",
    "fields_of",
    "fit_rows",
    "freeze",
    "key_fields",
    "keyed_of",
    "label_rows",
    "load_json_kernels",
    "load_model",
    "logged",
    "model_of",
    "name_rows",
    "named_prototypes",
    "parse_model",
    "rows_to_change",
    "rows_to_early_step",
    "save_model",
    "scale_factors",
    "settings",
    "step_count",
    "template_of",
    "units_of",
    "window_table",
    "with_fields",
]

AnyModel = GradientClustering | KeyedClustering


def load_json_kernels() -> None:
    """Load the kernels that read and extend JSON, compiling them if need be."""
    Template([b""], []).read([b""])
    with_fields([], [], [])


def model_of(estimator: GradientClustering) -> Model:
    """Return what holds an estimator's state."""
    return estimator._model


def estimator_of(model: Model) -> GradientClustering:
    """Return an estimator around a model."""
    return GradientClustering._holding(model)


def keyed_of(model: KeyedClustering) -> KeyedModels:
    """Return what holds the model of each key."""
    return model._keyed


def key_fields(model: AnyModel) -> tuple[Hashable, ...]:
    """Return the fields that hold a row's key; none for a single model."""
    return model._fields if isinstance(model, KeyedClustering) else ()


def template_of(model: AnyModel) -> GradientClustering:
    """Return a model to read settings from: a single one itself, or what each key's starts as."""
    return model._keyed.blank if isinstance(model, KeyedClustering) else model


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


def step_count(estimator: GradientClustering) -> int:
    """Return how many steps rows have brought. Prototypes move, come and go in those."""
    return model_of(estimator).state.engine.n_steps


def rows_to_change(estimator: GradientClustering) -> int:
    """Return how many more rows it takes for labels and scores to go by other centers."""
    return model_of(estimator).state.rows_to_change


def rows_to_early_step(estimator: GradientClustering) -> int | None:
    """Return how many more rows bring a step, while drift has steps come sooner than usual."""
    state = model_of(estimator).state
    early = state.engine.interval < state.engine.settings.batch_size
    return state.engine.interval - len(state.waiting) if early else None


def label_rows(estimator: GradientClustering, table: Table | Coded) -> Labelled:
    """Label and score rows in one pass, learning nothing."""
    return model_of(estimator).label_many(table)


def name_rows(estimator: GradientClustering, table: Table | Coded) -> tuple[Indices, Indices]:
    """Return just each row's label and generation."""
    model = model_of(estimator)
    labels, clusters = model.predict_many(table), model.state.view().engine.clusters
    return labels, clusters.generations[clusters.labels.searchsorted(labels)]


def window_table(estimator: GradientClustering) -> WindowTable:
    """Return the window as an array, and what the model makes of it."""
    return freeze(estimator).table()


def freeze(estimator: GradientClustering, most: int | None = None) -> FrozenWindow:
    """Copy the window as it is now; or a sample of about `most` rows, if it has more."""
    return frozen(model_of(estimator), most)


def centers_of(estimator: GradientClustering) -> Centers:
    """Return the centers as they are now, without touching the window."""
    return centers_in(model_of(estimator).state.view())


def named_prototypes(estimator: GradientClustering) -> dict[int, list[dict[Hashable, Any]]]:
    """Return each label's prototypes, as `{feature: value}`. Of sparse features, 0 is left out.

    A category has `{value: weight}`, where a row has 1 for its own value and 0 for the others.
    Values of weight 0 are left out.
    """
    state = model_of(estimator).state
    features, view = state.all_features(), state.view()
    names, sparse = features.names, features.span or (features.kept and features.ragged)
    found: dict[int, list[dict[Hashable, Any]]] = {}
    for label, row in zip(view.labels, view.prototypes(len(names)), strict=True):
        columns = np.flatnonzero(row) if sparse else np.arange(len(row))
        prototype: dict[Hashable, Any] = {}
        for j, value in zip(columns.tolist(), row[columns].tolist(), strict=True):
            if not isinstance(name := names[j], Level):
                if name not in features.categories:
                    prototype[name] = value
            elif name.field not in features.left_out:
                weights = prototype.setdefault(name.field, {})
                if without_residue(value, 1.0):
                    weights[name.value] = value
        found.setdefault(label, []).append(prototype)
    return found


def scale_factors(estimator: GradientClustering) -> dict[Hashable, float] | None:
    """Return what each field is multiplied by before distances are taken, if any is."""
    view = model_of(estimator).state.view()
    geometry = view.engine.geometry
    if not geometry.scaled:
        return None
    fields = (name.field if isinstance(name, Level) else name for name in view.features.names)
    factors = zip(fields, geometry.factors.tolist(), strict=False)
    return {field: factor for field, factor in factors if field not in view.features.left_out}


def units_of(estimator: GradientClustering) -> Units:
    """Return what the model has chosen, or been told, so far."""
    return units_in(model_of(estimator).state.view())


def fields_of(estimator: AnyModel) -> tuple[list[Hashable], list[Hashable]]:
    """Return the fields that hold numbers, and the categories that are in use, for any key."""
    if isinstance(estimator, KeyedClustering):
        each = list(map(fields_of, keyed_of(estimator).models.values()))
        worded = {name: None for _, own in each for name in own}
        return [*{name: None for own, _ in each for name in own if name not in worded}], [*worded]
    features = model_of(estimator).state.all_features()
    numeric = features.numeric if features.categories else features.public_names()
    return [*numeric], [name for name in features.fields if name not in features.left_out]


def settings(model: AnyModel) -> dict[str, Any]:
    """Return the constructor arguments but `init`, of a model or of each key's, ready for JSON."""
    return snapshot.describe(model_of(template_of(model)).state)


def save_model(
    model: AnyModel, path: str | os.PathLike[str], extra: dict[str, Any] | None = None
) -> None:
    """Write a snapshot that also holds `extra`, which must be ready for JSON."""
    pieces = _pieces(model, extra or {})
    with atomic_write(path) as file:
        file.writelines(pieces)


def load_model(path: str | os.PathLike[str]) -> tuple[Any, dict[str, Any]]:
    """Open a snapshot, and return the model of either kind, and the `extra` saved with it."""
    return _restored(snapshot.Opened.at(path))


def dump_model(model: AnyModel, extra: dict[str, Any]) -> bytes:
    """Return what `save_model` would write."""
    return b"".join(_pieces(model, extra))


def parse_model(data: bytes, name: str) -> tuple[Any, dict[str, Any]]:
    """Read what `dump_model` returned, which errors call `name`."""
    return _restored(snapshot.Opened.of(io.BytesIO(data), name))


def _pieces(model: AnyModel, extra: dict[str, Any]) -> list[memoryview]:
    if isinstance(model, KeyedClustering):
        return stored.dump(keyed_of(model), model.by, extra)
    return snapshot.dump(model_of(model), extra)


def _restored(opened: snapshot.Opened) -> tuple[AnyModel, dict[str, Any]]:
    if "keyed" in opened.header:
        return KeyedClustering._holding(*stored.restore(opened)), opened.extra()
    return estimator_of(Model(opened.state())), opened.extra()
