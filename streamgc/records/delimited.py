"""Read CSV and its relatives, a block at a time."""

import contextlib
import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from streamgc.arrays import Matrix
from streamgc.records.cells import Parsed, Splitter, is_blank
from streamgc.records.formulas import find_formulas
from streamgc.records.layout import DELIMITERS, column_names, find_layout
from streamgc.records.objects import Record
from streamgc.records.schema import Rows, Schema
from streamgc.records.source import SAMPLE_ROWS, Block, Source, TooEarly
from streamgc.records.text import split_lines, whole_lines

_JSON_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")


class DelimitedSource(Source):
    """An item is a record's text, or a `Parsed` if that cannot be written out as it is."""

    def __init__(
        self, head: str, chunks: Iterator[str], delimiter: str | None, header_line: int | None
    ) -> None:
        self._chunks = chunks
        self._layout = layout = find_layout(head, delimiter, header_line)
        self._names = column_names(layout)
        self._splitter = Splitter(layout.delimiter)
        self.delimiter = layout.delimiter
        self.named = layout.header is not None
        self.header = layout.header or self._names
        self.description = f"{DELIMITERS.get(layout.delimiter, repr(layout.delimiter))}-separated"
        if len(self._names) == 1:
            self.description = "one column"
        self.skipped = {"title line": 0, "empty row": 0}
        records = (r for r in Splitter(layout.delimiter).stream(head) if r.line >= layout.start)
        fitting = (self._fit(record)[0] for record in records if not is_blank(record.cells))
        rows = list(itertools.islice(filter(None, fitting), SAMPLE_ROWS))
        if not rows:
            raise TooEarly("the input has no rows below its header")
        self.size = len(rows)
        self.sample = dict(zip(self._names, map(list, zip(*rows, strict=True)), strict=True))

    def blocks(self, schema: Schema) -> Iterator[Block | None]:
        position = {name: j for j, name in enumerate(self._names)}
        wanted = [position[name] for name in schema.columns]
        splitter, start = self._splitter, self._layout.start
        above: list[Parsed] = []
        for text in itertools.chain(whole_lines(self._chunks), [None]):
            if text == "":
                yield None
                continue
            if text and splitter.line >= start and not splitter.open and '"' not in text:
                block = self._unquoted(text, schema, wanted)
            else:
                records = splitter.feed(text or "", final=text is None)
                if records and records[0].line < start:
                    above += [r for r in records if r.line < start and not is_blank(r.cells)]
                    self.skipped["title line"] = len(above) - self.named
                    records = [record for record in records if record.line >= start]
                block = self._parsed(records, schema, wanted)
            if block.items:
                yield block

    def _unquoted(self, text: str, schema: Schema, wanted: list[int]) -> Block:
        """Read text that has no quotes, where a line is a record and cells need no parser."""
        mark, width = self._layout.delimiter, len(self._names)
        lines, first = split_lines(text), self._splitter.line
        self._splitter.line += len(lines)
        places = list(range(first, first + len(lines)))
        if "" in lines:
            places = list(itertools.compress(places, lines))
            self.skipped["empty row"] += len(lines) - len(places)
            lines = list(filter(None, lines))
        filler = f"{mark} \t"
        if set(map(str.count, lines, itertools.repeat(mark))) != {width - 1} or not all(
            line.strip(filler).strip() for line in lines if line[0] in filler or line[0].isspace()
        ):
            numbered = zip(places, lines, strict=True)
            records = [Parsed(at, line, line.split(mark)) for at, line in numbered]
            return self._parsed(records, schema, wanted)
        flat: list[str] = []

        def column(j: int) -> list[str]:
            if not flat:
                flat.extend(mark.join(lines).split(mark))
            return flat[j::width]

        rows = self._convert(column, len(lines), schema, wanted, self._load(lines, schema, wanted))
        items: list[Any] = lines.copy()
        for i in self._formulas(column, schema, wanted):
            items[i] = Parsed(places[i], lines[i], lines[i].split(mark))
        return Block(places, items, rows)

    def _load(self, lines: list[str], schema: Schema, wanted: list[int]) -> Matrix | None:
        """Convert all the numbers in one call, if each is spelled as programs spell them."""
        count = len(wanted) - (schema.time is not None)
        marks, mark = set(schema.marks[:count]), self._layout.delimiter
        if marks == {","} and mark not in ",.":
            # A point is no decimal mark here, so it must not get through as one.
            lines = "\n".join(lines).replace(".", "!").replace(",", ".").split("\n")
        elif not marks <= {".", "likely ."} and any("." in line for line in lines):
            return None
        with contextlib.suppress(ValueError):
            return np.loadtxt(lines, delimiter=mark, comments=None, usecols=wanted[:count], ndmin=2)
        return None

    def _parsed(self, records: list[Parsed], schema: Schema, wanted: list[int]) -> Block:
        width = len(self._names)
        places, items, table = [], list[Any](), []
        faults: dict[int, str] = {}
        void = [""] * width
        kept = [record for record in records if not is_blank(record.cells)]
        self.skipped["empty row"] += len(records) - len(kept)
        for i, record in enumerate(kept):
            cells = record.cells
            if cells is not None and len(cells) == width:
                items.append(record.text if record.regular else record)
            else:
                cells, fault = self._fit(record)
                items.append(record._replace(cells=cells))
                if fault:
                    faults[i] = fault
            places.append(record.line)
            table.append(cells or void)
        flat = list(itertools.chain.from_iterable(table))
        rows = self._convert(lambda j: flat[j::width], len(kept), schema, wanted, None)
        rows.reasons.update(faults)
        for i in self._formulas(lambda j: flat[j::width], schema, wanted):
            items[i] = kept[i]._replace(cells=table[i])
        return Block(places, items, rows)

    def _fit(self, record: Parsed) -> tuple[list[str] | None, str | None]:
        """Return one cell for each column, or the reason why the record has no such cells."""
        cells, width = record.cells, len(self._names)
        if cells is None:
            return None, "a quote is not closed, or text follows it"
        if len(cells) in self._layout.widths and is_blank(cells[width:]):
            return cells[:width] + [""] * (width - len(cells)), None
        lines = len(split_lines(record.text))
        extent = f" over {lines:,} lines" if lines > 1 else ""
        count = f"{len(cells):,} cell{'s' * (len(cells) != 1)}"
        return None, f"has {count}{extent}, but the table has {width:,} columns"

    @staticmethod
    def _convert(
        column: Callable[[int], Sequence[str]],
        n: int,
        schema: Schema,
        wanted: list[int],
        matrix: Matrix | None,
    ) -> Rows:
        reasons: dict[int, str] = {}
        if matrix is None:
            matrix = np.empty((n, len(wanted) - (schema.time is not None)))
            for j in range(matrix.shape[1]):
                matrix[:, j] = schema.read_column(j, column(wanted[j]), reasons)
        times = None if schema.time is None else schema.read_times(column(wanted[-1]), reasons)
        return schema.screen(matrix, times, reasons)

    def _formulas(
        self, column: Callable[[int], Sequence[str]], schema: Schema, wanted: list[int]
    ) -> set[int]:
        """Find the rows with a formula. A feature that is not a number gets its row rejected."""
        others = set(range(len(self._names))).difference(wanted[: len(schema.features)])
        return {i for j in others for i in find_formulas(column(j))}

    def cells(self, item: str | Parsed) -> list[str]:
        if isinstance(item, Parsed):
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

    def text(self, item: str | Parsed) -> str:
        return item.text if isinstance(item, Parsed) else item
