"""Read CSV and its relatives, a block at a time."""

import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamgc._records.formats.delimited.comments import MARKED
from streamgc._records.formats.delimited.formulas import find_formulas, is_formula
from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.formats.delimited.layout import TableLayout, column_names
from streamgc._records.formats.delimited.plain import Lines, read_numbers
from streamgc._records.formats.delimited.repeats import RepeatedHeaders
from streamgc._records.formats.delimited.splitting import RecordSplitter, SplitRecord, is_blank
from streamgc._records.objects import Record
from streamgc._records.schema import Rows, Schema, Words
from streamgc._records.source import (
    SAMPLE_CHARACTERS,
    SAMPLE_ROWS,
    Block,
    NoRowsYet,
    RecordSource,
    groups,
)
from streamgc._records.text import count_lines, split_lines, whole_lines
from streamgc._records.values.numbers import Mark, is_doubt, is_number, is_numeric, read_joined

# A writer sends a quoted cell's lines together, so a live input that pauses this often inside
# one has left a quote open, and the rows behind it should wait no longer.
_PAUSES_IN_QUOTES = 10
_JSON_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")


class DelimitedSource(RecordSource):
    """An item is a record's text, or a `SplitRecord` if that cannot be written out as it is."""

    def __init__(self, head: str, chunks: Iterator[str], layout: TableLayout) -> None:
        self._chunks, self._layout = chunks, layout
        self._names = column_names(layout)
        self._splitter = RecordSplitter(layout.delimiter)
        self.delimiter, self.description = layout.delimiter, layout.description
        self.named = layout.header is not None
        self.header = layout.header or self._names
        self.nominal = tuple(self._names[j] for j in layout.nominal)
        self.skipped = {"title line": 0, "comment line": 0, "empty row": 0, "repeated header": 0}
        self._headers = RepeatedHeaders(layout)
        self._gapless = False
        rows = self._first_rows(head)
        if not rows:
            raise NoRowsYet("the input has no rows below its header")
        self.size = len(rows)
        self._gapless = layout.delimiter == "\t" and all(map(all, rows))
        self._all_numeric = all(map(is_numeric, zip(*rows[:20], strict=True)))
        self.sample = dict(zip(self._names, map(list, zip(*rows, strict=True)), strict=True))

    def _first_rows(self, head: str) -> list[list[str]]:
        layout, lines = self._layout, io.StringIO(head, newline="")
        list(itertools.islice(lines, layout.start - 1))
        below = lines.read()
        if layout.tidy:
            most = SAMPLE_CHARACTERS // len(self._names)
            below = "".join(io.StringIO(below, newline="").readlines()[:most])
        splitter = RecordSplitter(layout.delimiter)
        splitter.line = layout.start
        records = splitter.stream(self._tidy(below))
        kept = self._kept(records, RepeatedHeaders(layout), Counter())
        fitting = (self._fit(record)[0] for record in kept)
        return list(itertools.islice(filter(None, fitting), SAMPLE_ROWS))

    def _tidy(self, text: str) -> str:
        return self._layout.tidy(text) if self._layout.tidy and text else text

    def _kept(
        self, records: Iterable[SplitRecord], headers: RepeatedHeaders, skipped: dict[str, int]
    ) -> Iterator[SplitRecord]:
        """Count the lines that hold no row, and yield the rest with their columns in order."""
        for record in records:
            if kind := self._idle(record, headers):
                skipped[kind] += 1
            elif headers.order and (cells := self._fit(record)[0]):
                yield record._replace(cells=headers.arrange(cells), regular=False)
            else:
                yield record

    def _idle(self, record: SplitRecord, headers: RepeatedHeaders) -> str | None:
        """Say what a line is, if it holds no row."""
        if is_blank(record.cells):
            return "empty row"
        comment = self._layout.is_comment(record.text, record.cells)
        if comment and not MARKED.match(self.header[0]):
            return "comment line"
        try:
            if record.cells and headers.follow(record.cells):
                return "repeated header"
        except ValueError as error:
            if not comment:
                raise ValueError(f"{self._place(record.line)}: {error}") from None
        return "comment line" if comment else None

    def blocks(self, schema: Schema) -> Iterator[Block | None]:
        position = {name: j for j, name in enumerate(self._names)}
        wanted = [position[name] for name in schema.columns]
        splitter, pauses = self._splitter, 0
        for given in itertools.chain(self._pieces(), [None]):
            pauses = pauses + (given == "") if len(splitter.open) > 1 else 0
            if given == "" and pauses < _PAUSES_IN_QUOTES:
                yield None
                continue
            first, text = splitter.line + len(splitter.open), self._tidy(given or "")
            for block in self._read(text, schema, wanted):
                self._refuse_doubts(block)
                if given and text is not given and block.rows.reasons:
                    _restore(block, first, split_lines(given))
                yield block

    def _refuse_doubts(self, block: Block) -> None:
        """To reject such rows would lose all the large values of a column, and no others."""
        for i, reason in sorted(block.rows.reasons.items()):
            if is_doubt(reason):
                raise ValueError(f"{self._place(block.places[i])}: {reason}")

    def _place(self, line: int) -> str:
        return f"line {line:,}"

    def _read(self, text: str, schema: Schema, wanted: list[int]) -> Iterator[Block]:
        in_step = text and not self._splitter.open and not self._headers.order
        if in_step and (
            block := self._plain(text, schema, wanted) or self._lined(text, schema, wanted)
        ):
            yield block
            return
        records = self._splitter.feed(text, final=not text)
        kept = list(self._kept(records, self._headers, self.skipped))
        for group in groups(len(kept), len(self._names)):
            yield self._parsed(kept[group], schema, wanted)

    def _pieces(self) -> Iterator[str]:
        """Yield the text below the header. Tidying may fill a short line out to the full width."""
        for text in self._below_header():
            if self._layout.tidy and count_lines(text) * len(self._names) > len(text):
                lines = io.StringIO(text, newline="").readlines()
                yield from ("".join(lines[part]) for part in groups(len(lines), len(self._names)))
            else:
                yield text

    def _count_preamble(self, lines: list[str]) -> None:
        splitter = RecordSplitter(self._layout.delimiter)
        records = splitter.feed("".join(lines), final=True)
        self._splitter.line += len(lines)
        for record in records[: len(records) - self.named]:
            if is_blank(record.cells):
                self.skipped["empty row"] += 1
            elif MARKED.match(record.text):
                self.skipped["comment line"] += 1
            elif not record.text.lstrip().lower().startswith(("@relation", "@attribute", "@data")):
                self.skipped["title line"] += 1

    def _below_header(self) -> Iterator[str]:
        above: list[str] = []
        count = self._layout.start - 1
        for text in whole_lines(self._chunks):
            if text and len(above) < count:
                lines = io.StringIO(text, newline="")
                above += itertools.islice(lines, count - len(above))
                if len(above) == count:
                    self._count_preamble(above)
                yield from filter(None, [lines.read()])
            else:
                yield text

    def _common_mark(self, schema: Schema) -> Mark | None:
        """Return the one decimal mark of a table whose cells may all be read at once."""
        marks = {"." if each == "likely ." else each for each in schema.marks}
        if not self._all_numeric or schema.coded or schema.time is not None or len(marks) > 1:
            return None
        return schema.marks[0]

    def _plain(self, text: str, schema: Schema, wanted: list[int]) -> Block | None:
        """Read text that has a plain number in every cell; else return None."""
        mark, first = self._common_mark(schema), self._splitter.line
        values = mark and read_numbers(text, self._layout.delimiter, len(self._names), mark)
        if values is None:
            return None
        n = len(values)
        self._splitter.line += n
        values = values if wanted == list(range(len(self._names))) else values.take(wanted, axis=1)
        rows = schema.screen(values, None, {})
        return Block(range(first, first + n), Lines(text, n), rows)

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
        if not starts.isdisjoint("#% \t") and ("#" in text or "%" in text):
            marked = filter(MARKED.match, lines)
            if any(self._layout.is_comment(line, line.split(mark)) for line in marked):
                return None
        flat: list[str] = []
        if '"' in text:
            table = self._splitter.simple(text, lines)
            if table is None or set(map(len, table)) != {width}:
                return None
            flat += itertools.chain.from_iterable(table)
        elif set(map(str.count, lines, itertools.repeat(mark))) != {width - 1}:
            return None
        places = list(itertools.compress(itertools.count(self._splitter.line), every))
        items: list[Any] = lines
        rows = None if flat else self._all_at_once(lines, schema, wanted)
        if rows is None:
            flat = flat or mark.join(lines).split(mark)
            rows = self._convert(flat, schema, wanted)
            suspects = self._may_be_headers(flat, schema, rows)
            if any(self._headers.resembles(flat[i * width : (i + 1) * width]) for i in suspects):
                return None
            for i in self._formulas(flat, schema, wanted):
                items[i] = SplitRecord(places[i], lines[i], flat[i * width : (i + 1) * width])
        self._splitter.line += len(every)
        self.skipped["empty row"] += len(every) - len(lines)
        return Block(places, items, rows)

    def _may_be_headers(self, flat: list[str], schema: Schema, rows: Rows) -> Iterable[int]:
        """As a row a header is rejected, unless its names are numbers, or no feature is one."""
        if not schema.numeric:
            return self._headers.starting_with_name(flat[:: len(self._names)])
        numbered = is_number(schema.features[schema.numeric[0]])
        return range(len(rows.values)) if numbered else rows.reasons

    def _all_at_once(self, lines: list[str], schema: Schema, wanted: list[int]) -> Rows | None:
        """Read lines that have nothing but plain numbers and gaps; else return None."""
        mark, width = self._layout.delimiter, len(self._names)
        decimal = self._common_mark(schema)
        values = decimal and read_joined(mark.join(lines), mark, len(lines) * width, decimal)
        if values is None:
            return None
        return schema.screen(values.reshape(-1, width).take(wanted, axis=1), None, {})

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
        if self._gapless and len(filled := list(filter(None, cells))) == width:
            return filled, ""  # a doubled tab
        lines = len(split_lines(record.text))
        extent = f" over {lines:,} lines" if lines > 1 else ""
        count = f"{len(cells):,} cell{'s' * (len(cells) != 1)}"
        return None, f"has {count}{extent}, but the table has {width:,} columns"

    def _convert(self, flat: list[str], schema: Schema, wanted: list[int]) -> Rows:
        """Read rows whose cells stand one after another in `flat`."""
        width = len(self._names)
        reasons, words = dict[int, str](), Words()
        matrix = np.empty((len(flat) // width, len(wanted) - (schema.time is not None)))
        for j in range(matrix.shape[1]) if flat else ():
            matrix[:, j] = schema.read_column(j, flat[wanted[j] :: width], reasons, words)
        moments = None
        if schema.time is not None:
            moments = schema.read_times(flat[wanted[-1] :: width], reasons)
        return schema.screen(matrix, moments, reasons, words)

    def _formulas(self, flat: list[str], schema: Schema, wanted: list[int]) -> set[int]:
        """Find the rows with a formula. One in a numeric feature gets its row rejected."""
        width = len(self._names)
        numeric = () if any(map(is_formula, schema.na_values)) else schema.numeric
        others = set(range(width)).difference(wanted[j] for j in numeric)
        return {i for j in others for i in find_formulas(flat[j::width])}

    def cells(self, item: str | SplitRecord) -> list[str]:
        """Return a record's cells."""
        if isinstance(item, SplitRecord):
            return item.cells or []
        if '"' not in item:
            return item.split(self._layout.delimiter)
        return self._splitter.cells(item)

    def lines(self, items: Sequence[Any], join: CellJoiner) -> list[str]:
        own, delimiter, cells = self._layout.delimiter, join.delimiter, self.cells
        if delimiter == own:
            if isinstance(items, Lines):
                return list(items)
            return [item if type(item) is str else join(cells(item)) for item in items]
        return [
            item.replace(own, delimiter)
            if type(item) is str and delimiter not in item and '"' not in item
            else join(cells(item))
            for item in items
        ]

    def objects(self, items: Sequence[Any], schema: Schema) -> tuple[list[bytes], list[Record]]:
        marks = zip(schema.columns, schema.marks, strict=True)
        plain = {name for name, mark in marks if mark != ","}
        plain.difference_update(map(schema.columns.__getitem__, schema.coded))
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


def _restore(block: Block, first: int, lines: list[str]) -> None:
    """Give unusable records the text that they had before it was tidied."""
    block.items = items = list(block.items)
    for i in block.rows.reasons:
        item, at = block.items[i], block.places[i] - first
        if at >= 0 and (type(item) is str or not count_lines(item.text)):
            items[i] = lines[at]
