"""The fields of a record that its label keeps, and JSON that is cut down to them."""

import dataclasses
import functools
import json
from collections.abc import Sequence
from typing import Any

import msgspec

from streamgc._records import objects
from streamgc._records.fields import fold

_parts = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_encode = msgspec.json.Encoder().encode


@dataclasses.dataclass(frozen=True)
class Selection:
    """Folded, dotted `paths` into a record. With None, it is all kept.

    With `among`, only the fields of those names are cut down, and the others are kept whole.
    """

    paths: frozenset[str] | None = None
    among: frozenset[str] | None = None

    @classmethod
    def of(cls, names: Sequence[str], *, change_event: bool = False) -> "Selection":
        """Keep these fields of a row, or all if there are none. A change event has two rows."""
        paths = frozenset(map(fold, names))
        if not (paths and change_event):
            return cls(paths or None)
        rows = frozenset(("before", "after"))
        return cls(frozenset(f"{row}.{path}" for row in rows for path in paths), rows)

    @property
    def is_whole(self) -> bool:
        return self.paths is None

    def inside(self, name: str) -> "Selection | None":
        """Return what is kept of a field, or None if nothing is."""
        return _inside(self, name)


@functools.lru_cache(maxsize=4096)
def _inside(kept: Selection, name: str) -> Selection | None:
    name = fold(name)
    if kept.paths is None or name in kept.paths or (kept.among and name not in kept.among):
        return Selection()
    inner = frozenset(path[len(name) + 1 :] for path in kept.paths if path.startswith(f"{name}."))
    return Selection(inner) if inner else None


def cut_json(text: bytes, kept: Selection) -> bytes:
    """Cut an object down, or raise ValueError. In strict JSON, what is kept keeps its bytes.

    A path leads only through objects and nulls. Where it meets anything else, that is left out.

    >>> kept = Selection.of(["a", "b.c", "e.f"])
    >>> cut_json(b'{"a": 1.50, "b": {"C": [1], "d": 2}, "e": "x"}', kept)
    b'{"a":1.50,"b":{"C":[1]}}'
    """
    try:
        parts: dict[str, Any] = _parts(text)
    except (ValueError, RecursionError, msgspec.DecodeError):
        record = objects.decode(text, len(text))  # which takes NaN, or says what is wrong
        parts = {name: msgspec.Raw(json.dumps(value).encode()) for name, value in record.items()}
    cut = {}
    for name, value in parts.items():
        if (inner := kept.inside(name)) is None:
            continue
        if inner.is_whole or bytes(value) == b"null":
            cut[name] = value
        elif bytes(value).startswith(b"{"):
            cut[name] = msgspec.Raw(cut_json(bytes(value), inner))
    return _encode(cut)
