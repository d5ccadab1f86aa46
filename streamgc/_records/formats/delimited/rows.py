"""The first rows of a table, under one delimiter."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamgc._records.formats.delimited import comments
from streamgc._records.formats.delimited.splitting import RecordSplitter, is_blank
from streamgc._records.text import split_lines
from streamgc._records.values.numbers import is_number

# Room for a long preamble, with enough rows below it to outvote it.
_ROWS = 200
_CELLS = 50_000
_MOST_COMMENTS = 2000
# The first cells of a row say what the rest would.
JUDGED_CELLS = 100


class Row(NamedTuple):
    """A record that is not empty: its first line, the line after its last, and its contents."""

    line: int
    end: int
    cells: list[str]
    text: str

    @property
    def marked(self) -> bool:
        return bool(comments.MARKED.match(self.text))


def first_rows(head: str, delimiter: str, first: int) -> list[Row]:
    """Split enough of `head`, from the line `first` on, to judge the table by."""
    splitter = RecordSplitter(delimiter)
    rows: list[Row] = []
    cells = marked = 0
    for record in splitter.stream(head):
        if record.line >= first and record.cells is not None and not is_blank(record.cells):
            end = record.line + len(split_lines(record.text))
            rows.append(Row(record.line, end, record.cells, record.text))
            cells += len(record.cells)
            marked += rows[-1].marked and marked < _MOST_COMMENTS
            if len(rows) - marked == _ROWS or (cells > _CELLS and len(rows) - marked > 4):
                break
    return rows


def has_number(row: Row) -> bool:
    """Tell whether any cell is a number."""
    return any(map(is_number, row.cells))


def above_data(rows: Sequence[Row]) -> list[Row]:
    """Return the rows before the first that has a number."""
    return list(itertools.takewhile(lambda row: not has_number(row), rows))


def uncommented(rows: Sequence[Row]) -> Sequence[Row]:
    """Leave out the lines that may be comments, unless all of the data begins as they do."""
    plain = [row for row in rows if not row.marked]
    data_is_marked = rows and rows[-1].marked and has_number(rows[-1])
    return rows if not plain or (data_is_marked and not any(map(has_number, plain))) else plain


def usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest width among rows with numbers; in a tie, one that a header has."""
    data = [row for row in rows if has_number(row)] or rows
    votes, everyone = (Counter(len(row.cells) for row in some) for some in (data, rows))
    return max(votes, key=lambda width: (everyone[width], votes[width], width))
