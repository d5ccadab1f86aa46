"""Takes each key's rows of a table through the score of its model."""

from collections.abc import Iterator

from streamgc._explain import fields
from streamgc._keyed.keys import Key
from streamgc._keyed.models import Groups, KeyedModels
from streamgc._model.tables import AnyTable


def explained(keyed: KeyedModels, keys: list[Key], table: AnyTable) -> Iterator[fields.Explained]:
    """Yield the blocks of each key, with their positions in the whole table."""
    groups = Groups.of(keys)
    table = table.take(groups.order)
    for key, start, stop in groups.spans():
        model = keyed.models.get(key, keyed.blank)._model
        for block in fields.explained(model, model.table(table.cut(start, stop))):
            yield block._replace(positions=groups.order[start + block.positions])
