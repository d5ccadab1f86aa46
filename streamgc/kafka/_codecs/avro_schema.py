"""An Avro schema as a graph of named types, and the schemas that we derive from it."""

import copy
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from streamgc._records.objects import MAX_DEPTH
from streamgc.kafka._codecs.selection import Selection

# The logical type of a decimal in a schema for reading, so that it gets a reader of ours.
DECIMAL = "streamgc-decimal"
# How the logical types of dates and times begin.
TIME_TYPES = ("date", "time", "local-time")
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_INNER = {"array": "items", "map": "values"}

Type = Any
"""As in a schema's JSON, but that a named type always stands as its full name."""


class AvroSchema:
    """A schema, given last in `texts` after those that it refers to.

    A malformed one raises ValueError, LookupError, TypeError or AttributeError.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        self._named: dict[str, dict[str, Any]] = {}
        self.root: Type = [self._take_in(json.loads(text), "") for text in texts][-1]

    def row(self, inside: str | None) -> Type:
        """Return the root, or the type of its field `inside`."""
        rows = (field["type"] for field in self.fields(self.root) if field["name"] == inside)
        return self.root if inside is None else next(rows, "null")

    def described(self, kind: Type) -> list[dict[str, Any]]:
        """Return the types that a value of this type may have, but for bare primitives."""
        found = (self._named.get(each) if type(each) is str else each for each in _branches(kind))
        return [each for each in found if type(each) is dict]

    def records(self, kind: Type) -> list[dict[str, Any]]:
        """Return the records that a value of this type may be."""
        return [each for each in self.described(kind) if each["type"] in ("record", "error")]

    def kept_of(self, field: dict[str, Any], kept: Selection) -> Selection | None:
        """Return what is kept of a record's field, if anything. Paths lead only through records."""
        inner = kept.inside(field["name"])
        return inner if inner and (inner.is_whole or self.is_record(field["type"])) else None

    def cut(self, kept: Selection) -> "AvroSchema":
        """Return the schema of values that have only some of the root record's fields.

        A record that loses fields gets a new name, as its type may be used whole elsewhere.
        """
        twin, names = copy.copy(self), dict[tuple[str, Selection], str]()
        twin._named = dict(self._named)

        def part(kind: Type, kept: Selection) -> Type:
            if kept.is_whole or kind == "null":
                return kind
            if type(kind) is list:
                return [part(branch, kept) for branch in kind]
            if (kind, kept) not in names:
                fields = []
                for field in self._named[kind]["fields"]:
                    if inner := self.kept_of(field, kept):
                        fields.append(field | {"type": part(field["type"], inner)})
                        if not inner.is_whole and field.get("default") is not None:
                            del fields[-1]["default"]  # it is a whole record
                name = kind
                while name in twin._named:
                    name += "Part"
                own = {key: value for key, value in self._named[kind].items() if key != "aliases"}
                twin._named[name], names[kind, kept] = own | {"fields": fields}, name
            return names[kind, kept]

        twin.root = part(self.root, kept)
        return twin

    def fields(self, kind: Type) -> Iterator[dict[str, Any]]:
        """Yield the fields of each record that a value of this type may be."""
        return (field for record in self.records(kind) for field in record["fields"])

    def is_record(self, kind: Type) -> bool:
        """Tell whether a value of this type is a record whenever it is not null."""
        others = [each for each in _branches(kind) if each != "null"]
        return 0 < len(others) == len(self.records(kind))

    def for_reading(self, kind: Type, *, times: bool) -> Type:
        """Return a schema of the same bytes, by which no message can crash or hang the reader.

        fastavro follows a recursive type until the C stack overflows, so each level of nesting
        gets types of its own, down to a last one that no value fits. Without `times`, dates and
        times stay the numbers that they are stored as.
        """
        names: dict[tuple[str, int], str] = {}

        def unroll(kind: Type, level: int) -> Type:
            if type(kind) is not str or kind in _PRIMITIVES:
                if type(kind) is dict and kind["type"] == "array" and self._is_void(kind["items"]):
                    raise ValueError("it has an array whose items take no bytes")
                return _bare(_map_inner(kind, lambda inner: unroll(inner, level)), times)
            if (kind, level) in names:
                return names[kind, level]
            name = names[kind, level] = f"T{len(names)}"
            if level >= MAX_DEPTH:
                return {"type": "enum", "name": name, "symbols": []}
            named = _map_inner(self._named[kind], lambda inner: unroll(inner, level + 1))
            return _bare(named, times) | {"name": name}

        return unroll(kind, 0)

    def up_to(self, field: str) -> Type:
        """Return a type like the root record, which ends with one of its fields."""
        (record,) = self.records(self.root)
        end = [each["name"] for each in record["fields"]].index(field) + 1
        return {"type": "record", "name": "Start", "fields": record["fields"][:end]}

    def define(self, kind: Type) -> Type:
        """Take in a type of ours. A record of it whose name is taken gets another."""
        kind = _map_inner(kind, self.define)
        if type(kind) is not dict or kind["type"] != "record":
            return kind
        name = kind["name"]
        while name in self._named:
            name += "Again"
        self._named[name] = kind
        return name

    def extended(self, inside: str | None, more: list[dict[str, Any]]) -> Type:
        """Return a whole schema in which the root record, or its field `inside`, has more fields.

        A record whose type is used elsewhere too gets a new name, so that those uses stay as is.
        """
        named = dict(self._named)

        def with_fields(name: str, fields: list[dict[str, Any]]) -> str:
            new, shared = name, self._count_uses(name) > 1
            while shared and new in named:
                new += "Labelled"
            kept = {k: v for k, v in self._named[name].items() if not (shared and k == "aliases")}
            named[new] = kept | {"fields": fields}
            return new

        def extend(kind: Type) -> Type:
            if type(kind) is list or kind == "null":
                return _map_inner(kind, extend)
            return with_fields(kind, self._named[kind]["fields"] + more)

        if inside is None:
            return _spell_out(extend(self.root), named, "")
        fields = [
            field | {"type": extend(field["type"])} if field["name"] == inside else field
            for field in self.fields(self.root)
        ]
        return _spell_out(with_fields(self.root, fields), named, "")

    def _take_in(self, kind: Type, space: str) -> Type:
        if type(kind) is str:
            for name in (kind,) if kind in _PRIMITIVES else (f"{space}.{kind}", kind):
                if name in _PRIMITIVES or name in self._named:
                    return name
            raise ValueError(f"it uses the type {kind!r}, which it does not define")
        if type(kind) is list or kind["type"] in ("array", "map", *_PRIMITIVES):
            return _map_inner(kind, lambda inner: self._take_in(inner, space))
        if kind["type"] not in ("record", "error", "enum", "fixed"):
            return self._take_in(kind["type"], space)
        own, _, short = kind["name"].rpartition(".")
        space = own or kind.get("namespace", space) or ""
        name = f"{space}.{short}" if space else short
        self._named[name] = kind  # its fields may refer to it
        self._named[name] = _map_inner(kind, lambda inner: self._take_in(inner, space))
        return name

    def _is_void(self, kind: Type, level: int = 0) -> bool:
        """Tell whether a value takes no bytes, so that a short message can hold billions."""
        named = self._named.get(kind) if type(kind) is str else None
        if named is None:
            return bool((kind["type"] if type(kind) is dict else kind) == "null")
        if "fields" not in named or level >= MAX_DEPTH:
            return named.get("size") == 0
        return all(self._is_void(field["type"], level + 1) for field in named["fields"])

    def _count_uses(self, name: str) -> int:
        uses: list[str] = []

        def visit(kind: Type) -> None:
            if type(kind) is str:
                uses.append(kind)
            else:
                _map_inner(kind, visit)

        for kind in (self.root, *self._named.values()):
            visit(kind)
        return uses.count(name)


def _branches(kind: Type) -> list[Type]:
    return kind if type(kind) is list else [kind]


def _map_inner(kind: Type, change: Callable[[Type], Type]) -> Type:
    """Return a copy of a type in which each of the types directly inside it is changed."""
    if type(kind) is list:
        return list(map(change, kind))
    if type(kind) is str:
        return kind
    if kind["type"] in ("record", "error"):
        return kind | {"fields": [each | {"type": change(each["type"])} for each in kind["fields"]]}
    inner = _INNER.get(kind["type"])
    return kind if inner is None else kind | {inner: change(kind[inner])}


def _bare(kind: Type, times: bool) -> Type:
    """Keep of a type what shapes its bytes, and the logical types that JSON shows better."""
    if type(kind) is not dict:
        return kind
    keys = ["type", "name", "items", "values", "symbols", "size"]
    logical = str(kind.get("logicalType"))
    if logical == "decimal" and type(kind.get("scale", 0)) is int:
        kind = kind | {"logicalType": DECIMAL}
        keys += ["logicalType", "scale"]
    elif times and logical.startswith(TIME_TYPES):
        keys += ["logicalType"]
    bare = {key: kind[key] for key in keys if key in kind}
    if kind["type"] in ("record", "error"):
        bare["fields"] = [{"name": each["name"], "type": each["type"]} for each in kind["fields"]]
    return bare


def _spell_out(kind: Type, undefined: dict[str, dict[str, Any]], space: str) -> Type:
    """Define each named type where it is first used, and take it out of `undefined`."""
    if type(kind) is not str or kind not in undefined:
        return _map_inner(kind, lambda inner: _spell_out(inner, undefined, space))
    own, _, short = kind.rpartition(".")
    named = {key: value for key, value in undefined.pop(kind).items() if key != "namespace"}
    named |= {"name": short} if own == space else {"name": short, "namespace": own}
    return _map_inner(named, lambda inner: _spell_out(inner, undefined, own))
