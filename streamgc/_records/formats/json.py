"""Read JSON Lines, a JSON array, or a run of objects that span lines; write the first two."""

import contextlib
import itertools
import json
import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import msgspec

from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.labelling import OUTPUT_FIELDS, Labels, explanation_column, splice
from streamgc._records.objects import (
    MAX_DEPTH,
    MAX_RECORD_BYTES,
    ObjectReader,
    Record,
    decode_all,
    leaves,
    sample_of,
)
from streamgc._records.schema import Schema, listed
from streamgc._records.source import SAMPLE_ROWS, Block, NoRowsYet, RecordSource, groups
from streamgc._records.text import count_lines, split_lines, whole_lines
from streamgc._records.values.numbers import is_number, shown

log = logging.getLogger("streamgc")

_STRING = r'"(?:[^"\\]++|\\.)*+"'
_TO_BRACKET = re.compile(rf'(?:[^{{}}\[\]"]++|{_STRING})*+[{{}}\[\]]', re.DOTALL)
_SCALAR = re.compile(rf'(?:{_STRING}|[^"\s,\]\[{{][^\s,\]\[{{]*+)(?=[\s,\]\[{{])', re.DOTALL)
_BETWEEN = re.compile(r"[\s,]*")
# The limit on a record of a file is in characters, and is checked before it is decoded.
_MOST_BYTES = 4 * MAX_RECORD_BYTES
_SEAM = re.compile(r"\}\s*,?\s*\{")
# A seam between objects may lie inside a record; after this many, brackets are counted instead.
_SEAMS_TRIED = 8
_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode_run = msgspec.json.Decoder(msgspec.Raw).decode_lines
_Texts = tuple[list[int], list[bytes]]
"""Records' line numbers and texts."""


def looks_like_json(head: str) -> bool:
    """Tell JSON from a table, even if its first lines are damaged."""
    if re.match(r'\s*(?:\[\s*[\[{\]]|\{\s*["}])', head):
        return True
    lines = [line for line in split_lines(head[: 2**16]) if line.strip()]
    return 2 * sum(bool(re.match(r'\s*\{\s*"', line)) for line in lines) >= max(1, len(lines))


class JsonSource(RecordSource):
    """An item is a record's bytes, with what they decode to."""

    def __init__(self, head: str, chunks: Iterator[str], whole: bool) -> None:
        self._chunks = chunks
        self.skipped = {"empty row": 0}
        lines = list(itertools.islice(filter(str.strip, split_lines(head)), 20))
        objects = sum(line.startswith("{") and line.rstrip().endswith("}") for line in lines)
        array = head.lstrip().startswith("[") and not (objects and lines[0].rstrip()[-1] == "]")
        self._by_line = not array and (objects > 0 or not head.lstrip().startswith("{"))
        self.description = "JSON Lines" if self._by_line else "JSON"
        texts: list[bytes] = []
        # The head may end inside a record; a real fault is met again when it is read.
        with contextlib.suppress(*() if whole else (_CutShort,)):
            for _, more in filter(None, self._texts(iter([head]))):
                texts += more
                if len(texts) > SAMPLE_ROWS:
                    break
        self.skipped["empty row"] = 0
        self.complete = whole and len(texts) <= SAMPLE_ROWS
        records, reasons = decode_all(texts[:SAMPLE_ROWS], _MOST_BYTES)
        records = [record for record in records if record]
        if not records:
            cause = f": the first is {next(iter(reasons.values()))}" if reasons else ""
            raise NoRowsYet(f"the input has no usable records{cause}")
        if whole and len(texts) == 1:
            _refuse_wrapper(records[0])
        self.sample, self.size = sample_of(records), len(records)
        self.header = list(dict.fromkeys(name for r in records for name, _, _ in leaves(r)))
        self._columns = frozenset(self.header)
        self._known: set[str] | None = set().union(*records)

    def _texts(self, chunks: Iterator[str]) -> Iterator[_Texts | None]:
        return self._lines(chunks) if self._by_line else _elements(chunks)

    def _lines(self, chunks: Iterator[str]) -> Iterator[_Texts | None]:
        first = 1
        for text in whole_lines(chunks):
            lines = split_lines(text)
            filled = [line.strip() for line in lines]
            places = list(itertools.compress(itertools.count(first), filled))
            first += len(lines)
            self.skipped["empty row"] += len(lines) - len(places)
            payloads = _encode("\n".join(itertools.compress(lines, filled))).split(b"\n")
            yield (places, payloads[: len(places)]) if text else None

    def blocks(self, schema: Schema) -> Iterator[Block | None]:
        reader, seen = ObjectReader(schema), 0
        for texts in self._texts(self._chunks):
            if texts is None:
                yield None
                continue
            for group in groups(len(texts[0]), len(schema.columns)):
                places, payloads = texts[0][group], texts[1][group]
                records, reasons = decode_all(payloads, _MOST_BYTES)
                self._notice_new_fields(places, records)
                rows = reader.read(records, reasons)
                if not self._by_line:  # a whole array may be on one line
                    for i, reason in rows.reasons.items():
                        rows.reasons[i] = f"record {seen + i + 1}: {reason}"
                seen += len(places)
                yield Block(places, list(zip(payloads, records, strict=True)), rows)

    def _notice_new_fields(self, places: list[int], records: list[Record]) -> None:
        known = self._known
        if known is None or all(map(known.issuperset, records)):
            return
        for place, record in zip(places, records, strict=True):
            new = [name for name in record if name not in known and is_number(record[name])]
            if new:
                self._known = None
                log.warning(
                    "line %s brings %s, which the first rows lack; a late field is a feature "
                    "only if --features names it",
                    f"{place:,}",
                    listed(new),
                )
                return

    def lines(self, items: Sequence[Any], join: CellJoiner) -> list[str]:
        return [join(self._cells(item)) for item in items]

    def _cells(self, item: tuple[bytes, Record]) -> list[str]:
        # Decoded again with numbers left as text, so that 1.10 stays 1.10.
        record = json.loads(item[0], parse_float=str, parse_int=str, parse_constant=str)
        flat = {name: value for name, _, value in leaves(record)}
        new = [name for name in flat if name not in self._columns]
        if new:
            raise ValueError(
                f"a later record has {listed(new)}, for which the table has no column; "
                "write JSON Lines instead, with -o FILE.jsonl"
            )
        return [as_cell(flat.get(name)) for name in self.header]

    def objects(self, items: Sequence[Any], schema: Schema) -> tuple[list[bytes], list[Record]]:
        payloads = [item[0] for item in items]
        if not self._by_line:
            payloads = [b"".join(map(bytes.lstrip, payload.splitlines())) for payload in payloads]
        return payloads, [item[1] for item in items]

    def text(self, item: tuple[bytes, Record]) -> str:
        return item[0].decode(errors="surrogateescape")


def as_cell(value: object) -> str:
    """Spell a JSON value as a table's cell."""
    if type(value) is bool:
        return "true" if value else "false"
    return "" if value is None else str(value)


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _refuse_wrapper(record: Record) -> None:
    for name, value in record.items():
        if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict):
            raise ValueError(
                f"the input is one object, with its records inside {shown(name)}; "
                "take them out first, as with `jq -c '.NAME[]' FILE | streamgc run -`"
            )


class _CutShort(ValueError):
    pass


def _elements(chunks: Iterator[str]) -> Iterator[_Texts | None]:
    """Cut out an array's elements by their brackets, so that a bad one spoils no other."""
    rest, line, inside = "", 1, False
    for chunk in chunks:
        if not chunk:
            yield None
            continue
        text, at, counted = rest + chunk, 0, 0
        places, texts, tried = list[int](), list[bytes](), False
        while (at := _skip(text, at)) < len(text):
            if text[at] == ("]" if inside else "["):
                inside, at = not inside, at + 1
                continue
            line += count_lines(text[counted:at])
            counted = at
            if not tried:
                tried, (places, texts, at) = True, _sound_elements(text, at, line, inside)
                continue
            end = _end_of_value(text, at, line)
            if end is None or end - at > MAX_RECORD_BYTES:
                break
            places.append(line)
            texts.append(_encode(text[at:end]))
            at = end
        if at == len(text) and text.endswith("\r"):  # its \n may be in the next chunk
            at -= 1
        line += count_lines(text[counted:at])
        rest = text[at:]
        if len(rest) > MAX_RECORD_BYTES:
            raise ValueError(
                f"the record at line {line:,} is longer than the limit of "
                f"{MAX_RECORD_BYTES:,} characters, or a bracket or quote there is not closed"
            )
        yield places, texts
    if inside or rest.strip():
        raise _CutShort(f"the JSON is cut short, or a bracket is not closed, at line {line:,}")


def _sound_elements(
    text: str, at: int, line: int, array: bool
) -> tuple[list[int], list[bytes], int]:
    """Have msgspec cut out the elements from `at` on, if all are sound; say where they end."""
    end = min(len(text), at + MAX_RECORD_BYTES)
    for _ in range(_SEAMS_TRIED):
        while (end := text.rfind("}", at, end)) >= 0 and not _SEAM.match(text, end):
            pass
        if end < 0:
            break
        data = _encode(text[at : end + 1])
        if data.count(b"{") != data.count(b"}"):
            continue
        try:
            texts = list(map(bytes, _decode_array(b"[%b]" % data) if array else _decode_run(data)))
        except (ValueError, RecursionError, msgspec.DecodeError):
            break
        flat = b"[" not in data and data.count(b"{") <= len(texts)
        if not flat and max(t.count(b"{") + t.count(b"[") for t in texts) > MAX_DEPTH:
            break
        return _starting_lines(data, texts, line), texts, end + 1
    return [], [], at


def _starting_lines(data: bytes, texts: list[bytes], line: int) -> list[int]:
    if b"\r" in data:  # the same length, with one \n for each line end
        ends = data.replace(b"\r\n", b" \n").replace(b"\r", b"\n")
    elif b"\n" not in (ends := data):
        return [line] * len(texts)
    places, start, end = [], 0, 0
    for text in texts:
        before, start = start, data.index(text[:1], end)
        line, end = line + ends.count(b"\n", before, start), start + len(text)
        places.append(line)
    return places


def _skip(text: str, at: int) -> int:
    match = _BETWEEN.match(text, at)
    return match.end() if match else at


def _end_of_value(text: str, at: int, line: int) -> int | None:
    if text[at] not in "{[":
        match = _SCALAR.match(text, at)
        return at + 1 if text[at] == "]" else match.end() if match else None
    depth = 0
    while match := _TO_BRACKET.match(text, at):
        at = match.end()
        depth += 1 if text[at - 1] in "{[" else -1
        if depth == 0:
            return at
        if depth > MAX_DEPTH:
            raise ValueError(f"line {line:,} is nested more than {MAX_DEPTH} levels deep")
    return None


class JsonWriter:
    """Writes JSON Lines, or one array."""

    def __init__(
        self,
        file: BinaryIO,
        source: RecordSource,
        schema: Schema,
        names: Sequence[str],
        array: bool,
    ) -> None:
        self._file, self._source, self._schema, self._names = file, source, schema, names
        self._array = array
        self._lead = b"[\n"

    def write(self, items: Sequence[Any], labels: Labels) -> None:
        payloads, records = self._source.objects(items, self._schema)
        extra = [explanation_column(labels)] if len(self._names) > len(OUTPUT_FIELDS) else []
        lines = filter(None, splice(payloads, records, labels, extra, self._names))
        if self._array:
            self._file.write(self._lead + b",\n".join(lines))
            self._lead = b",\n"
        else:
            self._file.write(b"\n".join(lines) + b"\n")

    def close(self) -> None:
        if self._array:
            self._file.write(b"[]\n" if self._lead == b"[\n" else b"\n]\n")
