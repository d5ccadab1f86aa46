"""All keys in one snapshot. It is the blank model's, and holds a snapshot of each key's."""

import io
import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np

from streamgc._keyed import keys
from streamgc._keyed.models import KeyedModels
from streamgc._model import parameters, snapshot
from streamgc._model.model import Model
from streamgc.estimator import GradientClustering
from streamgc.losses import registry


def dump(keyed: KeyedModels, by: Any, extra: Any) -> list[memoryview]:
    """Return the pieces of a snapshot, with JSON-ready `extra`."""
    models = list(keyed.models.items())
    inner = [b"".join(snapshot.dump(model._model, {})) for _, model in models]
    header, arrays = snapshot.contents(keyed.blank._model, extra)
    header["keyed"] = {
        "by": registry.plain(list(by) if isinstance(by, list | tuple) else by),
        "max_keys": keyed.max_keys,
        "n_dropped": keyed.n_dropped,
        "n_dropped_rows": keyed.n_dropped_rows,
        "keys": [key for key, _ in models],
    }
    arrays["keyed.lengths"] = np.array(list(map(len, inner)), np.int64)
    arrays["keyed.models"] = np.frombuffer(b"".join(inner), np.uint8)
    return snapshot.sealed(header, arrays)


def restore(opened: snapshot.Opened) -> tuple[KeyedModels, Any]:
    """Return what `dump` was given, but for `extra`."""
    if "keyed" not in opened.header:
        raise snapshot.SnapshotError(
            f"{opened.name} holds one model, with no keys; open it with GradientClustering.load"
        )
    blank = GradientClustering._holding(Model(opened.state()))
    with snapshot.damaged(opened.name):
        facts = opened.header["keyed"]
        fields: tuple[Hashable, ...] = keys.fields_of(facts["by"])
        keyed = KeyedModels(blank, parameters.count("max_keys", facts["max_keys"]))
        keyed.n_dropped = int(facts["n_dropped"])
        keyed.n_dropped_rows = int(facts["n_dropped_rows"])
        data = opened.arrays["keyed.models"].data
        ends = itertools.accumulate(opened.arrays["keyed.lengths"].tolist(), initial=0)
        for given, (start, stop) in zip(facts["keys"], itertools.pairwise(ends), strict=True):
            key = keys.key_of(fields, tuple(given) if isinstance(given, list) else given)
            keyed.models[key] = model_from(keyed, data[start:stop], opened.name)
        if blank.n_learned or not len(facts["keys"]) == len(keyed.models) <= keyed.max_keys:
            raise ValueError("its keys are repeated, or more than max_keys")
    return keyed, facts["by"]


def model_from(keyed: KeyedModels, data: bytes | memoryview, name: str) -> GradientClustering:
    """Return a key's model from its own snapshot. It shares the blank model's settings."""
    made = keyed.new()
    opened = snapshot.Opened.of(io.BytesIO(data), name)
    made._model = Model(opened.state(keyed.blank._model.state))
    return made
