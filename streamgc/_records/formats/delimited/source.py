"""Read CSV and its relatives, a block at a time."""

import io
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamgc._records.formats.delimited.formulas import find_formulas
from streamgc._records.formats.delimited.layout import DELIMITERS, column_names, find_layout
from streamgc._records.formats.delimited.splitting import RecordSplitter, SplitRecord, is_blank
from streamgc._records.objects import Record
from streamgc._records.schema import Rows, Schema
from streamgc._records.source import SAMPLE_ROWS, Block, NoRowsYet, RecordSource, groups
from streamgc._records.text import split_lines, whole_lines
from streamgc._records.values.numbers import is_numeric, read_joined

# A writer sends a quoted cell's lines together, so a live input that pauses this often inside
# one has left a quote open, and the rows behind it should wait no longer.
_PAUSES_IN_QUOTES = 10
_JSON_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")


class DelimitedSource(RecordSource):
    """An item is a record's text, or a `SplitRecord` if that cannot be written out as it is."""

    def __init__(
        self, head: str, chunks: Iterator[str], delimiter: str | None, header_line: int | None
    ) -> None:
        self._chunks = chunks
        self._layout = layout = find_layout(head, delimiter, header_line)
        self._names = column_names(layout)
        self._splitter = RecordSplitter(layout.delimiter)
        self.delimiter = layout.delimiter
        self.named = layout.header is not None
        self.header = layout.header or self._names
        self.description = f"{DELIMITERS.get(layout.delimiter, repr(layout.delimiter))}-separated"
        if len(self._names) == 1:
            self.description = "one column"
        self.skipped = {"title line": 0, "empty row": 0}
        records = (
            r for r in RecordSplitter(layout.delimiter).stream(head) if r.line >= layout.start
        )
        fitting = (self._fit(record)[0] for record in records if not is_blank(record.cells))
        rows = list(itertools.islice(filter(None, fitting), SAMPLE_ROWS))
        if not rows:
            raise NoRowsYet("the input has no rows below its header")
        self.size = len(rows)
        self._all_numeric = all(map(is_numeric, zip(*rows[:20], strict=True)))
        self.sample = dict(zip(self._names, map(list, zip(*rows, strict=True)), strict=True))

    def blocks(self, schema: Schema) -> Iterator[Block | None]:
        position = {name: j for j, name in enumerate(self._names)}
        wanted = [position[name] for name in schema.columns]
        splitter, pauses = self._splitter, 0
        for text in itertools.chain(self._below_header(), [None]):
            pauses = pauses + (text == "") if len(splitter.open) > 1 else 0
            if text == "" and pauses < _PAUSES_IN_QUOTES:
                yield None
            elif text and not splitter.open and (block := self._lined(text, schema, wanted)):
                yield block
            else:
                records = splitter.feed(text or "", final=not text)
                kept = [record for record in records if not is_blank(record.cells)]
                self.skipped["empty row"] += len(records) - len(kept)
                for group in groups(len(kept), len(self._names)):
                    yield self._parsed(kept[group], schema, wanted)

    def _below_header(self) -> Iterator[str]:
        above: list[str] = []
        count = self._layout.start - 1
        for text in whole_lines(self._chunks):
            if text and len(above) < count:
                lines = io.StringIO(text, newline="")
                above += itertools.islice(lines, count - len(above))
                if len(above) == count:
                    records = self._splitter.feed("".join(above), final=True)
                    filled = sum(not is_blank(record.cells) for record in records)
                    self.skipped["title line"] += max(0, filled - self.named)
                    self.skipped["empty row"] += len(records) - filled
                yield from filter(None, [lines.read()])
            else:
                yield text

    def _lined(self, text: str, schema: Schema, wanted: list[int]) -> Block | None:
        """Read text in which each line is empty or one whole, sound record; else return None."""
        mark, width = self._layout.delimiter, len(self._names)
        every = split_lines(text)
        lines = list(filter(None, every))
        filler = f'{mark} \t"'
        starts = {line[0] for line in lines}
        if any(start in filler or start.isspace() for start in starts) and not all(
            line.strip(filler).strip() for line in lines
        ):
            return None
        flat: list[str] = []
        if '"' in text:
            table = self._splitter.simple(text, lines)
            if table is None or set(map(len, table)) != {width}:
                return None
            flat += itertools.chain.from_iterable(table)
        elif set(map(str.count, lines, itertools.repeat(mark))) != {width - 1}:
            return None
        first = self._splitter.line
        self._splitter.line += len(every)
        self.skipped["empty row"] += len(every) - len(lines)
        places = list(itertools.compress(itertools.count(first), every))
        items: list[Any] = lines
        if not flat:
            joined = mark.join(lines)
            marks = {"." if each == "likely ." else each for each in schema.marks}
            if self._all_numeric and schema.time is None and len(marks) == 1:
                values = read_joined(joined, mark, len(lines) * width, schema.marks[0])
                if values is not None:
                    matrix = values.reshape(-1, width).take(wanted, axis=1)
                    return Block(places, items, schema.screen(matrix, None, {}))
            flat = joined.split(mark)
        for i in self._formulas(flat, schema, wanted):
            items[i] = SplitRecord(places[i], lines[i], flat[i * width : (i + 1) * width])
        return Block(places, items, self._convert(flat, schema, wanted))

    def _parsed(self, records: list[SplitRecord], schema: Schema, wanted: list[int]) -> Block:
        items: list[Any] = []
        sound, flat, faults = [], [], {}
        for i, record in enumerate(records):
            cells, fault = self._fit(record)
            if cells is None:
                faults[i] = fault
            else:
                sound.append(i)
                flat += cells
            unchanged = record.regular and cells is record.cells
            items.append(record.text if unchanged else record._replace(cells=cells))
        width = len(self._names)
        for i in self._formulas(flat, schema, wanted) if sound else ():
            items[sound[i]] = records[sound[i]]._replace(cells=flat[i * width : (i + 1) * width])
        rows = self._convert(flat, schema, wanted).spread(sound, faults)
        return Block([record.line for record in records], items, rows)

    def _fit(self, record: SplitRecord) -> tuple[list[str] | None, str]:
        """Return one cell for each column, or the reason why the record has no such cells."""
        cells, width = record.cells, len(self._names)
        if cells is None:
            return None, "a quote is not closed, or text follows it"
        if len(cells) == width:
            return cells, ""
        if len(cells) in self._layout.widths and is_blank(cells[width:]):
            return cells[:width] + [""] * (width - len(cells)), ""
        lines = len(split_lines(record.text))
        extent = f" over {lines:,} lines" if lines > 1 else ""
        count = f"{len(cells):,} cell{'s' * (len(cells) != 1)}"
        return None, f"has {count}{extent}, but the table has {width:,} columns"

    def _convert(self, flat: list[str], schema: Schema, wanted: list[int]) -> Rows:
        """Read rows whose cells stand one after another in `flat`."""
        width = len(self._names)
        reasons: dict[int, str] = {}
        matrix = np.empty((len(flat) // width, len(wanted) - (schema.time is not None)))
        for j in range(matrix.shape[1]) if flat else ():
            matrix[:, j] = schema.read_column(j, flat[wanted[j] :: width], reasons)
        if schema.time is None:
            return schema.screen(matrix, None, reasons)
        return schema.screen(matrix, schema.read_times(flat[wanted[-1] :: width], reasons), reasons)

    def _formulas(self, flat: list[str], schema: Schema, wanted: list[int]) -> set[int]:
        """Find the rows with a formula. A feature that is not a number gets its row rejected."""
        width = len(self._names)
        others = set(range(width)).difference(wanted[: len(schema.features)])
        return {i for j in others for i in find_formulas(flat[j::width])}

    def cells(self, item: str | SplitRecord) -> list[str]:
        if isinstance(item, SplitRecord):
            return item.cells or []
        if '"' not in item:
            return item.split(self._layout.delimiter)
        return self._splitter.cells(item)

    def objects(self, items: Sequence[Any], schema: Schema) -> tuple[list[bytes], list[Record]]:
        marks = zip(schema.columns, schema.marks, strict=True)
        plain = {name for name, mark in marks if mark in (".", "likely .")}
        keys = [json.dumps(name, ensure_ascii=False) for name in self._names]

        def value(name: str, cell: str) -> str:
            if name in plain and _JSON_NUMBER.fullmatch(cell.strip()):
                return cell.strip()
            return json.dumps(cell, ensure_ascii=False)

        payloads = []
        for item in items:
            pairs = zip(keys, map(value, self._names, self.cells(item)), strict=True)
            text = ",".join(map(":".join, pairs))
            payloads.append(f"{{{text}}}".encode(errors="backslashreplace"))
        return payloads, [dict.fromkeys(self._names)] * len(items)

    def text(self, item: str | SplitRecord) -> str:
        return item.text if isinstance(item, SplitRecord) else item
