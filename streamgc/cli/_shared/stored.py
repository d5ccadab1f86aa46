"""Open a model that a user points at."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

from streamgc._internal import AnyModel, load_model
from streamgc._keyed.keys import Key
from streamgc._records.schema import Schema


def load(path: str) -> tuple[AnyModel, dict[str, Any]]:
    """Return the model in a snapshot or in a daemon's state folder, and what is stored with it."""
    if os.path.isdir(path):
        from streamgc.kafka._service.folder import load_checkpoint

        return load_checkpoint(path)
    return load_model(path)


def schema_of(extra: dict[str, Any]) -> Schema | None:
    """Return how the model's records were read, if a command saved it."""
    return Schema.from_state(extra["schema"]) if extra.get("schema") else None


def with_outliers(extra: dict[str, Any], outliers: Mapping[Key, int]) -> dict[str, Any]:
    """Return `extra` with the number of each key's rows that have been flagged."""
    return extra | {"key_outliers": list(outliers.items())}


def without_outliers(extra: dict[str, Any]) -> dict[str, Any]:
    """Undo `with_outliers`."""
    return {name: value for name, value in extra.items() if name != "key_outliers"}


def outliers_of(extra: dict[str, Any]) -> Counter[Key] | None:
    """Return what `with_outliers` was given, if it was used."""
    try:
        pairs = extra["key_outliers"]
        return Counter({key if type(key) is str else tuple(key): int(n) for key, n in pairs})
    except (KeyError, TypeError, ValueError):
        return None
