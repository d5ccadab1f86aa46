"""What a stored model reads from records, and what it calls those things."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING

from streamgc._records.fields import fold
from streamgc._records.schema import Schema
from streamgc._text import embedder

if TYPE_CHECKING:
    from streamgc._internal import AnyModel


def known_fields(model: "AnyModel", schema: Schema | None) -> tuple[list[Hashable], list[Hashable]]:
    """Return a model's numeric fields and its categories; none if it is new.

    The `schema` that was stored with it has their order, and any that has had only gaps so far.
    """
    from streamgc._internal import fields_of

    numeric, categories = fields_of(model)
    stored = schema.categories if schema and (numeric or categories) else ()
    names: dict[str, Hashable] = {fold(name): name for name in stored}
    return numeric, list((names | {fold(str(name)): name for name in categories}).values())


def with_embedder(schema: Schema, name: str | None) -> Schema:
    """Load a stored schema's embedder, from `name` if it has moved. Other weights are refused."""
    if schema.embedder is None:
        return schema
    found = embedder.reload(schema.embedder._replace(name=name or schema.embedder.name))
    return dataclasses.replace(schema, embedder=found.identity)
