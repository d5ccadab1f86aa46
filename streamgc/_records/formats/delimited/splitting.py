"""Split delimited text into records and cells, and survive quotes that do not close."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from streamgc._records.objects import MAX_RECORD_BYTES

# A spreadsheet's cell holds a few hundred line breaks; far beyond that, a quote was left open.
MAX_RECORD_LINES = 10_000
# After each open quote the lines are read again. This bounds the waste on a file full of them.
_MAX_REREAD_LINES = 1_000_000
_PIECE_CHARACTERS = 2**15
# A sample is found within this many lines, unless they are nearly all empty.
_MOST_STREAMED_LINES = 100_000


class SplitRecord(NamedTuple):
    """A record: its first line's number, its text, and its cells (None if its quotes are broken).

    `regular` says that any other reader of CSV would find the same cells in the text.
    """

    line: int
    text: str
    cells: list[str] | None
    regular: bool = True


class RecordSplitter:
    """Parses whole lines, keeping back a record whose quoted cell is still open."""

    def __init__(self, delimiter: str) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
        self.delimiter = delimiter
        self.line = 1
        self.open: list[str] = []
        self._reread = 0
        edge = re.escape(delimiter)
        blank = " " if delimiter == "\t" else " \t"
        self._space_before = re.compile(rf'(?:^|{edge})[{blank}]+"')
        self._signs_of_padding = [f'{before} "' for before in f"{delimiter}\r\n{blank}"]
        self._signs_of_padding += ['\t"'] * (delimiter != "\t")
        self._padded = re.compile(
            rf'(?:^|(?<={edge}))[{blank}]*+("(?:[^"]++|"")*+")[{blank}]*+(?={edge}|\r|\n|$)'
        )

    def feed(self, text: str, final: bool = False) -> list[SplitRecord]:
        """Return the records that `text` completes."""
        lines = self.open + io.StringIO(text, newline="").readlines()
        records: list[SplitRecord] = []
        at = 0
        while at < len(lines):
            at = self._run(lines, at, records)
            if at < len(lines):
                record, span = self._careful(lines, at, final)
                if record is None:
                    break
                records.append(record)
                at += span
        self.open = lines[at:]
        self.line += at
        return records

    def stream(self, text: str) -> Iterator[SplitRecord]:
        """Yield the first records of a finished text, parsing little more than is consumed."""
        lines = io.StringIO(text, newline="")
        while piece := lines.readlines(_PIECE_CHARACTERS):
            yield from self.feed("".join(piece))
            if self.line > _MOST_STREAMED_LINES:
                return
        yield from self.feed("", final=True)

    def cells(self, text: str) -> list[str]:
        """Return the cells of one regular record; raise csv.Error if it is not that."""
        return next(csv.reader([text], delimiter=self.delimiter, strict=True))

    def simple(self, text: str, lines: list[str]) -> list[list[str]] | None:
        """Return the cells of the `lines` of `text`, if each is one regular record."""
        if text.startswith(' "') or any(sign in text for sign in self._signs_of_padding):
            return None
        try:
            table = list(csv.reader(lines, delimiter=self.delimiter, strict=True))
        except csv.Error:
            return None
        return table if len(table) == len(lines) else None

    def _run(self, lines: list[str], start: int, records: list[SplitRecord]) -> int:
        """Parse plain one-line records from `start`, and return where the first other one is."""
        at = start

        def one_each() -> Iterator[str]:
            for i in range(start, len(lines)):
                if i > at:
                    return
                yield lines[i]

        try:
            for cells in csv.reader(one_each(), delimiter=self.delimiter, strict=True):
                line = lines[at]
                if (' "' in line or '\t"' in line) and self._space_before.search(line):
                    break
                records.append(SplitRecord(self.line + at, line.rstrip("\r\n"), cells))
                at += 1
        except csv.Error:
            pass
        return at

    def _careful(self, lines: list[str], at: int, final: bool) -> tuple[SplitRecord | None, int]:
        """Parse the record at `at`, and count its lines; None if it needs more of them."""
        span = size = 0
        starved = False
        # A quote in a comment must not swallow the rows below it.
        most = 1 if lines[at].startswith(("# ", "% ")) else MAX_RECORD_LINES

        def supply() -> Iterator[str]:
            nonlocal span, size, starved
            while size <= MAX_RECORD_BYTES and span < most:
                if at + span == len(lines):
                    starved = True
                    return
                size += len(lines[at + span])
                span += 1
                yield lines[at + span - 1]

        # The lenient reader finds where the record ends; the strict one says if it is sound.
        next(csv.reader(supply(), delimiter=self.delimiter, skipinitialspace=True), None)
        if starved and not final:
            return None, 0
        text = "".join(lines[at : at + span]).rstrip("\r\n")
        tight = self._padded.sub(r"\1", text)
        try:
            return SplitRecord(self.line + at, text, self.cells(tight), tight == text), span
        except csv.Error:
            self._reread += span - 1
        if self._reread > _MAX_REREAD_LINES + self.line + at:
            raise ValueError(f"line {self.line + at:,}: quotes are left open throughout the input")
        # Quotes are mere characters in `"Bob" Smith`, and in tab-separated text without quoting.
        text = lines[at].rstrip("\r\n")
        pieces = text.split(self.delimiter)
        literal = self.delimiter == "\t" or all(piece.count('"') % 2 == 0 for piece in pieces)
        return SplitRecord(self.line + at, text, pieces if literal else None, False), 1


def is_blank(cells: list[str] | None) -> bool:
    """Tell whether a record has nothing in any cell."""
    return cells is not None and not (cells and cells[0].strip()) and not "".join(cells).strip()
