"""What a row's schema says of its cells that their JSON does not. Labels show none of this."""

import base64
import contextlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from streamgc._records import objects
from streamgc._records.fields import fold

# How Debezium sends a NUMERIC column that has no fixed scale.
VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"


class DecimalCell(NamedTuple):
    """A decimal whose digits are bytes in base 64. With no `scale`, the cell brings its own."""

    path: tuple[str, ...]
    scale: int | None

    def apply(self, parent: dict[str, Any], key: str) -> None:
        cell, scale = parent[key], self.scale
        if scale is None:
            cell, scale = cell["value"], cell["scale"]
        digits = int.from_bytes(base64.b64decode(cell, validate=True), signed=True)
        parent[key] = float(f"{digits}e{-scale}")


class Renaming(NamedTuple):
    """A field that the model knows by its earlier name."""

    path: tuple[str, ...]
    earlier: str

    def apply(self, parent: dict[str, Any], key: str) -> None:
        parent[self.earlier] = parent.pop(key)


Amendment = DecimalCell | Renaming


def amend(row: bytes, amendments: Sequence[Amendment]) -> bytes:
    """Return a row's JSON with its amendments made, or raise ValueError if it is no object."""
    record = objects.decode(row, len(row))
    for amendment in amendments:
        # A cell that is null, or is a number already, stays as it is.
        with contextlib.suppress(LookupError, TypeError, ValueError, AttributeError):
            parent = record
            for key in amendment.path[:-1]:
                parent = parent[key]
            amendment.apply(parent, amendment.path[-1])
    return json.dumps(record).encode()


def variable_decimals(row: bytes, wanted: Sequence[str]) -> list[DecimalCell]:
    """Find such decimals in a row that has no schema, but for any whose parts are `wanted`."""
    if b'"scale"' not in row:
        return []
    opened = {fold(name).rpartition(".")[0] for name in wanted}
    return [
        DecimalCell((name,), None)
        for name, cell in objects.decode(row, len(row)).items()
        if type(cell) is dict and cell.keys() == {"scale", "value"} and fold(name) not in opened
    ]
