"""The river estimator that keeps a model for each key."""

import copy
import os
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Self

import numpy as np
from river import base

from streamgc._atomic import atomic_write
from streamgc._explain import shares
from streamgc._keyed import explaining, keys, passes, stored
from streamgc._keyed.keys import Key
from streamgc._keyed.models import KeyedModels
from streamgc._model import parameters, snapshot, values
from streamgc._model.tables import AnyTable, like
from streamgc.estimator import ONE, GradientClustering, Time


class KeyedClustering(base.Clusterer):
    """Keeps a clone of `model` for each value of the field or fields `by`.

    Each key's results are those that a model of its own would give, on the key's rows without the
    fields `by`. Labels of different keys have nothing to do with each other. A key that has not
    been learned gets the answers of a new model. `keyed[key]` is a key's model, and to iterate
    gives the keys, as text, from the one that has been idle longest.

    Parameters
    ----------
    model
        What each key's model is a clone of. It learns nothing itself.
    by
        The field that holds a row's key, or a list of several. A row with no key is a ValueError.
    max_keys
        Past this many, the key that has gone longest without learning is dropped.

    Examples
    --------
    >>> keyed = KeyedClustering(GradientClustering(n_clusters=1, seed=0), by="pump")
    >>> for i in range(300):
    ...     keyed.learn_one({"pump": "north", "temp": 20 + i % 7})
    ...     keyed.learn_one({"pump": "south", "temp": 80 + i % 7})
    >>> [keyed.score_one({"pump": pump, "temp": 83}) > 1 for pump in keyed]
    [True, False]
    >>> round(keyed["south"].centers[0]["temp"])
    83
    """

    def __init__(
        self, model: GradientClustering, by: Hashable | list[Hashable], max_keys: int = 100_000
    ) -> None:
        if not isinstance(model, GradientClustering):
            raise ValueError(
                f"model must be a GradientClustering, not a {type(model).__name__}; "
                "put any other steps before KeyedClustering in a pipeline"
            )
        self._by = by
        self._fields = keys.fields_of(by)
        self._keyed = KeyedModels(model.clone(), parameters.count("max_keys", max_keys))

    @property
    def model(self) -> GradientClustering:
        """A new model, like those of the keys."""
        return self._keyed.new()

    @property
    def by(self) -> Hashable | list[Hashable]:
        """As it was given."""
        return self._by

    @property
    def max_keys(self) -> int:
        """The most keys that are kept. To lower it drops any that are too many."""
        return self._keyed.max_keys

    @max_keys.setter
    def max_keys(self, most: int) -> None:
        self._keyed.max_keys = parameters.count("max_keys", most)
        self._keyed.trim()

    @property
    def n_dropped(self) -> int:
        """How many times a key has been dropped."""
        return self._keyed.n_dropped

    @property
    def n_learned(self) -> int:
        """The number of rows learned so far, for all keys."""
        models = list(self._keyed.models.values())
        return self._keyed.n_dropped_rows + sum(model.n_learned for model in models)

    def __getitem__(self, key: Any) -> GradientClustering:
        try:
            return self._keyed.models[keys.key_of(self._fields, key)]
        except (KeyError, ValueError):
            raise KeyError(key) from None

    def __contains__(self, key: Any) -> bool:
        found, _ = keys.keys_of(self._fields, [key])
        return found[0] in self._keyed.models

    def __iter__(self) -> Iterator[Key]:
        return iter(list(self._keyed.models))

    def __len__(self) -> int:
        return len(self._keyed.models)

    def _repr_html_(self) -> str:
        """Show the keys in a notebook."""
        from streamgc._report.page.notebook import framed

        return framed(self)

    def __bool__(self) -> bool:
        return True

    def __getstate__(self) -> dict[str, Any]:
        attributes = {
            name: v for name, v in vars(self).items() if name not in ("_keyed", "_fields")
        }
        keyed = self._keyed
        return attributes | {
            "_state": {
                "model": keyed.blank,
                "max_keys": keyed.max_keys,
                "n_dropped": keyed.n_dropped,
                "n_dropped_rows": keyed.n_dropped_rows,
                "models": list(keyed.models.items()),
            }
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        held = attributes.pop("_state")
        keyed = KeyedModels(held["model"], held["max_keys"])
        keyed.n_dropped = held["n_dropped"]
        keyed.n_dropped_rows = held["n_dropped_rows"]
        keyed.models.update(held["models"])
        vars(self).update(attributes, _keyed=keyed, _fields=keys.fields_of(attributes["_by"]))

    def __copy__(self) -> Self:
        """Like a copy of one model, it learns by itself."""
        return copy.deepcopy(self)

    def mutate(self, new_attrs: dict[str, Any]) -> None:
        """Change `max_keys`; or, under `"model"`, a mutable parameter of every key's model."""
        for name in new_attrs.keys() - {"model", "max_keys"}:
            raise ValueError(f"{name!r} cannot change; only max_keys and those of model may")
        most = parameters.count("max_keys", new_attrs.get("max_keys", self.max_keys))
        if "model" in new_attrs:
            for model in (self._keyed.blank, *self._keyed.models.values()):
                model.mutate(new_attrs["model"])
        self.max_keys = most

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"max_keys"}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        for given in GradientClustering._unit_test_params():
            yield {"model": GradientClustering(**given), "by": "key"}

    def learn_one(self, x: Mapping[Any, Any], w: float = ONE, t: Time | None = None) -> None:
        """Have the model of a row's key learn it."""
        key, model, rest = self._split(x)
        keyed = self._keyed
        if model is keyed.blank:
            keyed.teach(key, lambda model: model.learn_one(rest, w, t))
            return
        model.learn_one(rest, w, t)
        try:  # noqa: SIM105, as `suppress` would double the cost of a row
            keyed.models.move_to_end(key)
        except KeyError:  # another thread has dropped it
            pass

    def learn_many(self, X: Any, w: Any = None, t: Any = None) -> None:
        """Learn a frame, or a list of dicts, whose keys may be mixed."""
        passes.learn(self._keyed, *self._split_many(X), w, t)

    def predict_one(self, x: Mapping[Any, Any], t: Time | None = None) -> int:
        """Return a row's label in the model of its key."""
        _, model, rest = self._split(x)
        return model.predict_one(rest, t)

    def predict_many(self, X: Any) -> Any:
        """Return each row's label: a series of the frame's own kind, or else an array."""
        kind = type(self._keyed.blank)
        ways = kind.predict_one, kind.predict_many
        return like(
            X, "cluster", passes.answers(self._keyed, *self._split_many(X), np.int64, *ways)
        )

    def score_one(self, x: Mapping[Any, Any]) -> float:
        """Return a row's outlier score in the model of its key. Above 1 it is an outlier."""
        _, model, rest = self._split(x)
        return model.score_one(rest)

    def score_many(self, X: Any) -> Any:
        """Return `score_one` for each row, in the form that `predict_many` does."""
        kind = type(self._keyed.blank)
        scores = passes.answers(
            self._keyed, *self._split_many(X), float, kind.score_one, kind.score_many
        )
        return like(X, "outlier_score", scores)

    def explain_one(self, x: Mapping[Any, Any]) -> dict[Hashable, float]:
        """Return `{feature: share}` of a row's outlier score in the model of its key."""
        _, model, rest = self._split(x)
        return model.explain_one(rest)

    def explain_many(self, X: Any) -> Any:
        """Return `explain_one` for each row: a frame without the fields `by`, or else dicts."""
        found, rest = self._keys_and_rest(X)
        table = passes.checked(self._keyed, found, rest)
        blocks = explaining.explained(self._keyed, found, table)
        if isinstance(rest, list):
            return shares.as_dicts(rest, blocks)
        return shares.as_frame(X, rest, blocks)

    def distances_one(self, x: Mapping[Any, Any]) -> dict[int, float]:
        """Return `{label: distance}` in the model of a row's key."""
        _, model, rest = self._split(x)
        return model.distances_one(rest)

    def flush(self) -> None:
        """Have each key's model step now on the rows of a part batch."""
        for model in list(self._keyed.models.values()):
            model.flush()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one snapshot of all keys, atomically."""
        pieces = stored.dump(self._keyed, self._by, {})
        with atomic_write(path) as file:
            file.writelines(pieces)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a snapshot; each key continues exactly as it would have."""
        return cls._holding(*stored.restore(snapshot.Opened.at(path)))

    @classmethod
    def _holding(cls, keyed: KeyedModels, by: Any) -> Self:
        made = cls(keyed.blank, by, keyed.max_keys)
        made._keyed = keyed
        return made

    def _split(self, x: Any) -> tuple[Key, GradientClustering, dict[Any, Any]]:
        """Return a row's key, the model that answers for that, and the row's other fields."""
        rest = x.copy() if type(x) is dict else dict(values.mapping(x).items())
        keyed = self._keyed
        if len(self._fields) > 1:
            cell: Any = tuple([rest.pop(field, None) for field in self._fields])
        elif type(cell := rest.pop(self._fields[0], None)) is str and (
            model := keyed.models.get(cell)
        ):
            return cell, model, rest
        key = keys.key_of(self._fields, cell)
        return key, keyed.models.get(key, keyed.blank), rest

    def _split_many(self, X: Any) -> tuple[list[Key], AnyTable]:
        found, rest = self._keys_and_rest(X)
        return found, passes.checked(self._keyed, found, rest)

    def _keys_and_rest(self, X: Any) -> tuple[list[Key], Any]:
        cells, rest = keys.split(X, self._fields)
        found, reasons = keys.keys_of(self._fields, cells)
        for i, reason in reasons.items():
            raise ValueError(f"row {i}: {reason}")
        return found, rest
