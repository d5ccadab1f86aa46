"""JSON objects: decoding them within limits, and finding their fields by dotted path."""

import contextlib
import json
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import msgspec

from streamgc._records.fields import fold
from streamgc._records.schema import Rows, Schema

Record = dict[str, Any]
_Path = tuple[str | int, ...]
_Getter = Callable[[Any], Sequence[object]]

# Room for the widest row that a model takes, at 250 bytes a feature.
MAX_RECORD_BYTES = 16 * 2**20
# Real documents nest a few levels; Python's own stack gives out at about a thousand.
MAX_DEPTH = 64
# Twice the features that a model takes, so that each may have a text field beside it.
MAX_FIELDS = 131_072
# Each field repeats its parents' names, so what lies under a longer one is left unopened.
_LONGEST_PATH = 1024
# What is worked out for a shape of record is kept for this many; most feeds have a handful.
MOST_SHAPES = 64
_CONTAINERS = frozenset({dict, list})

_decode = msgspec.json.Decoder().decode
_decode_object = msgspec.json.Decoder(dict).decode
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"


def check_size(payload: bytes, max_bytes: int) -> None:
    """Raise ValueError if a payload is over the limit."""
    if len(payload) > max_bytes:
        raise ValueError(f"too large: {len(payload):,} bytes, and the limit is {max_bytes:,}")


def decode(payload: bytes, max_bytes: int = MAX_RECORD_BYTES) -> Record:
    """Return the object in `payload`, or raise ValueError with the reason. NaN is accepted."""
    check_size(payload, max_bytes)
    try:
        try:
            record = _decode(payload)
        except (ValueError, msgspec.DecodeError):
            # Slower, but takes the NaN that Python's producers send, and says where it fails.
            record = json.loads(payload.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise ValueError(f"not UTF-8: byte {error.start + 1} is invalid") from None
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        raise ValueError(f"not JSON: {cause} at character {error.pos + 1}") from None
    except ValueError:
        raise ValueError("not usable JSON: a number has thousands of digits") from None
    if type(record) is not dict:
        raise ValueError("not a JSON object")
    if payload.count(b"{") + payload.count(b"[") > MAX_DEPTH:
        level: list[Any] = [record]
        for _ in range(MAX_DEPTH):
            inner = (item.values() if type(item) is dict else item for item in level)
            level = [value for values in inner for value in values if type(value) in (dict, list)]
            if len(level) > MAX_FIELDS:
                raise ValueError(f"too large: more than {MAX_FIELDS:,} lists and objects")
        if level:
            raise ValueError(_TOO_DEEP)
    return record


def decode_all(
    payloads: Sequence[bytes], max_bytes: int = MAX_RECORD_BYTES
) -> tuple[list[Record], dict[int, str]]:
    """Decode each payload. One that fails stands as `{}`, with its reason under its position."""
    records: list[Record] = []
    if max(map(len, payloads), default=0) <= max_bytes:
        with contextlib.suppress(ValueError, RecursionError, msgspec.DecodeError):
            records = list(map(_decode_object, payloads))
            joined = b"".join(payloads)
            flat = b"[" not in joined and joined.count(b"{") == len(payloads)
            if flat or max(p.count(b"{") + p.count(b"[") for p in payloads) <= MAX_DEPTH:
                return records, {}
    records, reasons = [], {}
    for payload in payloads:
        try:
            records.append(decode(payload, max_bytes))
        except ValueError as error:
            reasons[len(records)] = str(error)
            records.append({})
    return records, reasons


def leaves(value: Any, name: str = "", path: _Path = ()) -> Iterator[tuple[str, _Path, Any]]:
    """Yield the dotted name, the path and the value of everything that is not a container."""
    for key, item in value.items() if type(value) is dict else enumerate(value):
        if type(item) in (dict, list) and len(name) + len(str(key)) < _LONGEST_PATH:
            yield from leaves(item, f"{name}{key}.", (*path, key))
        else:
            yield f"{name}{key}", (*path, key), item


def shape(value: Any) -> Hashable:
    """Return what records share if their leaves have the same paths, far sooner than `leaves`."""
    own, items = (tuple(value), value.values()) if type(value) is dict else (len(value), value)
    if _CONTAINERS.isdisjoint(map(type, items)):
        return own
    return own, tuple([shape(item) if type(item) in _CONTAINERS else None for item in items])


def sample_of(records: Sequence[Record]) -> dict[str, list[object]]:
    """Turn records into the sample that `choosing.FirstRecords` holds."""
    sample: dict[str, list[object]] = {}
    spellings: dict[str, str] = {}
    for record in records:
        flat = {}
        for name, _, value in leaves(record):
            flat[name] = value
            if len(flat) + len(sample) > 2 * MAX_FIELDS:
                break
        for name, value in flat.items():
            if name not in sample:
                # "Temp" in one record is the "temp" of another, unless a record has both.
                first = spellings.setdefault(fold(name), name)
                name = name if first in flat else first
            sample.setdefault(name, []).append(value)
        if len(sample) > MAX_FIELDS:
            raise ValueError(f"the records have more than {MAX_FIELDS:,} fields")
    return sample


class ObjectReader:
    """Reads decoded records by a schema. The rows of a text still need `Schema.embed`."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self._names = schema.columns
        self._folded = [fold(name) for name in self._names]
        self._paths: list[_Path] = [(name,) for name in self._names]
        self._get = _getter(self._paths)
        self._getters: dict[Hashable, tuple[_Getter, list[_Path] | None]] = {}

    def read(self, records: Sequence[Record], reasons: Mapping[int, str]) -> Rows:
        """Return the numbers of each record; `reasons` names those already known to be bad."""
        cells = []
        void = (math.nan,) * len(self._names)
        for record in records:
            try:
                cells.append(self._get(record))
            except (LookupError, TypeError):
                cells.append(self._search(record) if record else void)
        return self.schema.convert(cells, reasons)

    def _search(self, record: Record) -> Sequence[object]:
        """Find the cells of a record of another shape. If it has all, expect that shape next."""
        key = shape(record)
        if key not in self._getters:
            if len(self._getters) >= MOST_SHAPES:
                self._getters.clear()
            self._getters[key] = self._getter_for(record)
        get, paths = self._getters[key]
        if paths is not None:
            self._get, self._paths = get, paths
        return get(record)

    def _getter_for(self, record: Record) -> tuple[_Getter, list[_Path] | None]:
        """Return what fetches the cells of records of this shape, and its paths if it has all."""
        found = {name: path for name, path, _ in leaves(record)}
        if all(name in found for name in self._names):
            paths = [found[name] for name in self._names]
            return _getter(paths), paths
        taken = set(self._names)
        others = {fold(name): path for name, path in found.items() if name not in taken}
        paths, gaps = [], []
        for j, (name, usual) in enumerate(zip(self._names, self._paths, strict=True)):
            if path := found.get(name) or others.get(self._folded[j]):
                paths.append(path)
            elif type(_at(record, usual)) in _CONTAINERS:
                paths.append(usual)  # a container where a number belongs is a fault, not a gap
            else:
                gaps.append(j)
        fetch = _getter(paths)

        def get(record: Record) -> list[object]:
            cells = list(fetch(record))
            for j in gaps:
                cells.insert(j, math.nan)
            return cells

        return get, None


def _at(value: Any, path: _Path) -> object:
    try:
        for key in path:
            value = _item(value, key)
    except (LookupError, TypeError):
        return None
    return value


def _item(value: Any, key: str | int) -> Any:
    if type(value) is str:  # text can be indexed too, but is no list
        raise TypeError
    return value[key]


def _getter(paths: Sequence[_Path]) -> _Getter:
    """Make a function that fetches the values at `paths`, with one call for each container."""
    runs: list[tuple[_Path, list[str | int]]] = []
    for path in paths:
        if not runs or runs[-1][0] != path[:-1]:
            runs.append((path[:-1], []))
        runs[-1][1].append(path[-1])
    if len(runs) == 1 and not runs[0][0] and len(paths) > 1:
        return operator.itemgetter(*runs[0][1])
    steps = [(parent, operator.itemgetter(*keys), len(keys) > 1) for parent, keys in runs]

    def get(record: Any) -> list[object]:
        cells: list[object] = []
        for parent, fetch, several in steps:
            value = record
            for key in parent:
                value = value[key]
            if type(value) is str:
                raise TypeError
            cells += fetch(value) if several else [fetch(value)]
        return cells

    return get
