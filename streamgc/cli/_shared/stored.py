"""Open a model that a user points at."""

import os
from typing import Any

from streamgc._internal import load_model
from streamgc._records.schema import Schema
from streamgc.estimator import GradientClustering


def load(path: str) -> tuple[GradientClustering, dict[str, Any]]:
    """Return the model in a snapshot or in a daemon's state folder, and what is stored with it."""
    if os.path.isdir(path):
        from streamgc.kafka._service.folder import load_checkpoint

        return load_checkpoint(path)
    return load_model(path)


def schema_of(extra: dict[str, Any]) -> Schema | None:
    """Return how the model's records were read, if a command saved it."""
    return Schema.from_state(extra["schema"]) if extra.get("schema") else None
