"""A row's key. It is text, so that 7 in a frame, 7.0 beside a gap and "7" in a file are one key."""

import numbers
import reprlib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from streamgc._model import tables
from streamgc._model.categories import Coded, is_gap

Key = str | tuple[str, ...]
"""The text of the one field that models go by, or of each of several."""

MOST_CHARACTERS = 1000


def fields_of(by: Any) -> tuple[Hashable, ...]:
    """Check the argument `by`."""
    fields = tuple(by) if isinstance(by, list | tuple) else (by,)
    named = all(isinstance(field, str | numbers.Integral) for field in fields)
    if not (fields and named) or len(set(fields)) < len(fields):
        raise ValueError(f"by must be a field's name, or a list of different names, not {by!r}")
    return fields


def text_of(field: Hashable, cell: Any) -> str:
    """Return a cell as a key."""
    if isinstance(cell, str):
        text = str.__str__(cell)
    elif is_gap(cell) or type(cell).__name__ == "NaTType":
        text = ""
    elif isinstance(cell, bool | np.bool_):
        text = str(cell).lower()
    elif isinstance(cell, float | np.floating):
        text = str(int(cell)) if cell.is_integer() else str(cell)
    elif isinstance(cell, bytes):
        text = cell.decode(errors="backslashreplace")
    elif isinstance(cell, Hashable) and not isinstance(cell, tuple):
        text = str(cell)
    else:
        raise ValueError(f"the key {field!r} is a {type(cell).__name__}, and not a single value")
    if not text.strip():
        raise ValueError(f"the key {field!r} is missing, so there is no model for the row")
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"the key {field!r} is over the limit of {MOST_CHARACTERS:,} characters")
    return text


def key_of(fields: Sequence[Hashable], given: Any) -> Key:
    """Return the key for a field's value, or for a tuple with a value for each of several."""
    if len(fields) == 1:
        alone = isinstance(given, tuple) and len(given) == 1
        return text_of(fields[0], given[0] if alone else given)
    if not (isinstance(given, tuple) and len(given) == len(fields)):
        raise ValueError(f"a key has a value for each of {fields!r}, unlike {reprlib.repr(given)}")
    return tuple(map(text_of, fields, given))


def keys_of(fields: Sequence[Hashable], cells: list[Any]) -> tuple[list[Any], dict[int, str]]:
    """Return each row's key; and for each row that has none, and so has None, the reason."""
    try:
        known = {given: key_of(fields, given) for given in set(cells)}
        return list(map(known.__getitem__, cells)), {}
    except (TypeError, ValueError):
        keys: list[Key | None] = [None] * len(cells)
    reasons = {}
    for i, given in enumerate(cells):
        try:
            keys[i] = key_of(fields, given)
        except ValueError as error:
            reasons[i] = str(error)
    return keys, reasons


def split(X: Any, fields: Sequence[Hashable]) -> tuple[list[Any], Any]:
    """Return what each row has for its key, and the rows without those fields."""
    rest: Any
    if isinstance(X, Coded):
        _check_has(X.names, fields)
        columns = [_coded_column(X, field) for field in fields]
        others = [j for j, name in enumerate(X.names) if name not in fields]
        rest = X._replace(names=tuple(X.names[j] for j in others), values=X.values[:, others])
    elif (frame := tables.as_frame(X)) is not None:
        _check_has(frame.columns, fields)
        columns = [frame.get_column(field).to_list() for field in fields]
        rest = frame[:, [j for j, name in enumerate(frame.columns) if name not in fields]]
    elif (rows := tables.named_rows(X)) is not None or (isinstance(X, list) and not X):
        rest = [dict(row.items()) for row in rows or ()]
        columns = [[row.pop(field, None) for row in rest] for field in fields]
    else:
        raise ValueError(
            f"a {type(X).__name__} has no field {fields[0]!r} to go by; pass a frame, or dicts"
        )
    return columns[0] if len(fields) == 1 else list(zip(*columns, strict=True)), rest


def _check_has(names: Sequence[Hashable], fields: Sequence[Hashable]) -> None:
    for field in fields:
        if field not in names:
            raise ValueError(f"X has no column {field!r}, which holds the key")


def _coded_column(X: Coded, field: Hashable) -> list[Any]:
    cells: list[float] = X.values[:, X.names.index(field)].tolist()
    return list(map(X.words.get, cells)) if field in X.categories else cells
