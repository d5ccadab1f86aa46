"""Find the delimiter and the header of a table from its first lines."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamgc._records.formats.delimited.splitting import RecordSplitter, is_blank
from streamgc._records.objects import MAX_FIELDS
from streamgc._records.source import NoRowsYet
from streamgc._records.text import split_lines
from streamgc._records.values.numbers import is_gap, is_number, is_numeric, shown
from streamgc._records.values.times import is_time

log = logging.getLogger("streamgc")

# In a tie the first wins: a comma, unlike the others, also turns up inside numbers.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma"}
# Room for a long preamble, with enough rows below it to outvote it.
_ROWS = 200
_CELLS = 50_000
_DOUBTFUL_HEADER = "line %d is taken as the header; if it is data, pass --no-header"
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)
_ANY_DELIMITER = re.compile(r'[\t;|,"]')


class TableLayout(NamedTuple):
    """How a table is laid out.

    `header` is None if there is none. Records start at line `start`. `widths` are the numbers of
    cells that a record may have; the first is the table's, and they differ only by empty cells.
    """

    delimiter: str
    header: list[str] | None
    start: int
    widths: tuple[int, ...]


class _Row(NamedTuple):
    line: int
    end: int
    cells: list[str]


def find_layout(
    head: str, delimiter: str | None = None, header_line: int | None = None
) -> TableLayout:
    """Work out what was not given; a `header_line` of 0 says that there is no header."""
    declared = _DECLARED.match(head)
    delimiter = delimiter or (declared[1] if declared and declared[1] != '"' else None)
    first = max(header_line or 1, 2 if declared else 1)
    for number, line in enumerate(split_lines(head), 1):
        if len(line) > MAX_FIELDS and max(map(line.count, delimiter or DELIMITERS)) >= MAX_FIELDS:
            raise ValueError(f"line {number:,} has more than the limit of {MAX_FIELDS:,} columns")
    tables = {mark: _rows(head, mark, first) for mark in delimiter or DELIMITERS}
    delimiter = max(tables, key=lambda mark: _plausibility(tables[mark]))
    rows = tables[delimiter]
    if not rows:
        raise NoRowsYet("the input has no rows")
    if header_line and rows[0].line != header_line:
        raise ValueError(f"--header-line is {header_line}, but no names start on that line")
    width = _usual_width(rows[1:] if header_line and rows[1:] else rows)
    if width == 1 and len(tables) > 1:
        _check_lone_column(rows)
        delimiter = "," if delimiter == "\t" and "," not in head else delimiter
    given = rows[0] if header_line else None
    header = _find_header(rows, width) if header_line is None else given
    if header is None:
        data = (row.line for row in rows if _has_number(row))
        return TableLayout(delimiter, None, next(data, rows[0].line), (width,))
    if not _fits(header, rows, width):
        raise ValueError(_mismatch(header, width))
    return TableLayout(delimiter, header.cells, header.end, (len(header.cells), width))


def column_names(layout: TableLayout) -> list[str]:
    """Return a distinct name for each column."""
    given = [" ".join(cell.split()) for cell in layout.header or [""] * layout.widths[0]]
    reserved, names = set(given), {}
    repeats: Counter[str] = Counter()
    for j, name in enumerate(given):
        stem = choice = name or f"column_{j + 1}"
        while choice in names or (choice != name and choice in reserved):
            repeats[stem] += 1
            choice = f"{stem}_{repeats[stem] + 1}"
        names[choice] = j
    return list(names)


def _rows(head: str, delimiter: str, first: int) -> list[_Row]:
    splitter = RecordSplitter(delimiter)
    rows: list[_Row] = []
    cells = 0
    for record in splitter.stream(head):
        if record.line >= first and record.cells is not None and not is_blank(record.cells):
            end = record.line + len(split_lines(record.text))
            rows.append(_Row(record.line, end, record.cells))
            cells += len(record.cells)
            if len(rows) == _ROWS or (cells > _CELLS and len(rows) > 4):
                break
    return rows


def _has_number(row: _Row) -> bool:
    return any(map(is_number, row.cells))


def _spaced_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and sum(map(is_number, words)) > 1


def _check_lone_column(rows: Sequence[_Row]) -> None:
    """One column may be several that were not told apart."""
    if len(rows) > 1 and all(_spaced_numbers(row.cells[0]) for row in rows[1:]):
        raise ValueError(
            "cells seem to be separated by spaces; `awk -v OFS=, '{$1=$1}1'` puts commas between "
            "them, and --delimiter tab says that this is one column"
        )
    if _split_names(rows):
        raise ValueError(
            "each line is quoted as one cell; save the table with a cell for each column, "
            "or pass --delimiter tab if this is one column"
        )
    if {"," in row.cells[0] for row in rows if _has_number(row)} == {True}:
        log.warning("the table is read as one column; if it is two, see --delimiter")


def _usual_width(rows: Sequence[_Row]) -> int:
    """Return the commonest width among rows with numbers; in a tie, one that a header has."""
    data = [row for row in rows if _has_number(row)] or rows
    votes, everyone = (Counter(len(row.cells) for row in some) for some in (data, rows))
    return max(votes, key=lambda width: (everyone[width], votes[width], width))


def _plausibility(rows: Sequence[_Row]) -> float:
    """Score a way to split: rows of one width, cells that are whole, numbers, and a header."""
    if not rows:
        return 0.0
    width = _usual_width(rows)
    if width == 1 and _split_names(rows):
        return 0.1
    usual = [row for row in rows if len(row.cells) == width]
    cells = [cell for row in usual[-20:] for cell in row.cells[:100]]
    whole = sum(is_number(cell) or not _ANY_DELIMITER.search(cell) for cell in cells) / len(cells)
    numeric = sum(map(_has_number, usual)) / len(usual)
    # The first line counts for more than its share, as it is the header in most files.
    headed = len(rows[0].cells) == width and (width > 1 or is_number(usual[-1].cells[0]))
    return len(usual) / len(rows) + whole / 2 + min(1, 2 * numeric) + headed / 2 + (width > 1) / 4


def _split_names(rows: Sequence[_Row]) -> bool:
    """Tell whether the commas in a lone column of numbers are also in the words above them."""
    above = list(itertools.takewhile(lambda row: not _has_number(row), rows))
    below = rows[len(above) :]
    return any("," in row.cells[0] for row in above[-2:]) and (
        2 * sum("," in row.cells[0] for row in below) > len(below) > 0
    )


def _fits(header: _Row, rows: Sequence[_Row], width: int) -> bool:
    """Tell whether a header and the rows differ in width only by empty cells at the end."""
    if len(header.cells) >= width:
        return is_blank(header.cells[width:])
    below = (row for row in rows if row.line > header.line and len(row.cells) == width)
    return all(is_blank(row.cells[len(header.cells) :]) for row in below)


def _mismatch(header: _Row, width: int) -> str:
    return (
        f"line {header.line} has {len(header.cells)} names, but the rows below have {width} "
        "cells; mend the header, quote numbers that hold the delimiter, or see --delimiter, "
        "--header-line and --no-header"
    )


def _find_header(rows: Sequence[_Row], width: int) -> _Row | None:
    usual = [row for row in rows if len(row.cells) == width]
    body = usual[len(usual) // 2 :]  # the lower half is clear of any preamble
    columns = list(zip(*(row.cells for row in body), strict=True))
    numeric = [j for j in range(width) if is_numeric(columns[j])]
    if not numeric:
        numeric = [j for j in range(width) if any(is_number(row.cells[j]) for row in usual)]
    if not numeric:
        return usual[0]

    def counts(row: _Row) -> tuple[int, int]:
        """Count the numbers and the words that a row has in the numeric columns."""
        cells = [row.cells[j] for j in numeric if j < len(row.cells) and not is_gap(row.cells[j])]
        count = sum(map(is_number, cells))
        return count, len(cells) - count

    def is_data(row: _Row) -> bool:
        count, words = counts(row)
        return len(row.cells) == width and not words and 2 * count > len(numeric)

    above = list(itertools.takewhile(lambda row: not is_data(row), rows))
    used = sum(not is_blank(list(column)) for column in columns)
    wordy = [row for row in above if counts(row)[1] >= max(1, counts(row)[0])]
    choices = [row for row in wordy if _fits(row, rows, width) and 2 * _filled(row) >= used]
    if choices:
        best = max(choices, key=lambda row: _merit(row, rows))
        if counts(best)[0]:
            log.warning(_DOUBTFUL_HEADER, best.line)
        return best
    first = rows[len(above)] if len(above) < len(rows) else usual[0]
    if wordy and wordy[-1].end == first.line and _filled(wordy[-1]) > 1:
        raise ValueError(_mismatch(wordy[-1], width))
    if _are_headings([first.cells[j] for j in numeric], [columns[j] for j in numeric]):
        log.warning(_DOUBTFUL_HEADER, first.line)
        return first
    first = next(filter(_has_number, rows), first)
    log.warning(
        "no header found, so line %d (%s) is data; if it holds the names, pass --header-line %d",
        first.line,
        shown(" ".join(first.cells[:20])),
        first.line,
    )
    return None


def _filled(row: _Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _merit(row: _Row, rows: Sequence[_Row]) -> tuple[int, ...]:
    """Rank would-be headers. Of equals the first wins, as units or a bad row may follow it."""
    names = [cell.strip() for cell in row.cells if cell.strip()]
    remarks = sum(
        is_number(name) or is_time(name) or name[0] == "#" or name[-1] == ":" or ": " in name
        for name in names
    )
    attached = any(other.line == row.end for other in rows)
    # A title with a comma in it has a space after that comma; names rarely do, unless all do.
    prose = sum(cell.startswith(" ") for cell in row.cells[1:])
    return len(set(names)) - remarks, attached, -prose, -row.line


def _are_headings(cells: Sequence[str], columns: Sequence[Sequence[str]]) -> bool:
    """Recognise names that are numbers: 0, 1, 2 as data frames write them, or years."""
    if len(cells) < 2 or not all(re.fullmatch(r"\s*[0-9]{1,6}\s*", cell) for cell in cells):
        return False
    values = [int(cell) for cell in cells]
    if values != list(range(values[0], values[0] + len(values))):
        return False
    below = [cell.strip() for column in columns for cell in column]
    if values[0] == 0:
        return len(values) > 3 or not any(map(str.isdigit, below))
    return _is_year(str(values[0])) and 2 * sum(map(_is_year, below)) < len(below)


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(?:19|20)[0-9]{2}", cell))
