"""What a stored model reads from records, and what it calls those things."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING

from streamgc._records.schema import Schema
from streamgc._text.embedder import load, reload

if TYPE_CHECKING:
    from streamgc.estimator import GradientClustering


def known_fields(model: "GradientClustering") -> tuple[Hashable, ...]:
    """Return a model's numeric fields and then its categories; none if it is new."""
    from streamgc._internal import fields_of

    numeric, categories = fields_of(model)
    return (*numeric, *categories)


def with_embedder(schema: Schema, name: str | None) -> Schema:
    """Load a stored schema's embedder, from `name` if it has moved. Other weights are refused."""
    if schema.embedder is None:
        return schema
    reload(schema.embedder._replace(name=name or schema.embedder.name))
    return dataclasses.replace(schema, embedder=load(name or schema.embedder.name).identity)
