"""Find the line of names among the first rows of a table."""

import itertools
import logging
from collections.abc import Sequence

from streamgc._records.formats.delimited import comments
from streamgc._records.formats.delimited.numbered import has_numbered_names
from streamgc._records.formats.delimited.rows import (
    JUDGED_CELLS,
    Row,
    has_number,
)
from streamgc._records.formats.delimited.splitting import is_blank
from streamgc._records.values.numbers import is_gap, is_number, is_numeric, shown
from streamgc._records.values.times import is_time

log = logging.getLogger("streamgc")

# Fewer rows than this count up by chance.
_LEAST_COUNTED = 3
_DOUBTFUL_HEADER = "line %d is taken as the header; if it is data, pass --no-header"


def find_header(
    rows: Sequence[Row], marked: Sequence[Row], width: int, numeric: Sequence[int]
) -> Row | None:
    """Return the header, if there is one. One of the `marked` lines serves if no other does."""
    usual = [row for row in rows if len(row.cells) == width] or rows
    columns = _lower_columns(rows, width)
    if not numeric:
        return _header_of_words(usual)

    def counts(row: Row) -> tuple[int, int]:
        """Count the numbers and the words that a row has in the numeric columns."""
        cells = [row.cells[j] for j in numeric if j < len(row.cells) and not is_gap(row.cells[j])]
        count = sum(map(is_number, cells))
        return count, len(cells) - count

    def is_data(row: Row) -> bool:
        count, words = counts(row)
        return len(row.cells) == width and not words and 2 * count > len(numeric)

    above = list(itertools.takewhile(lambda row: not is_data(row), rows))
    used = sum(not is_blank(list(column)) for column in columns)
    wordy = [row for row in above if counts(row)[1] >= max(1, counts(row)[0])]
    choices = [row for row in wordy if fits(row, rows, width) and 2 * _filled(row) >= used]
    if choices:
        # A row of units, or a bad row, may stand below a header that begins with a marker.
        choices += [
            row
            for row in marked
            if row.end == choices[0].line and not row.text.startswith(("# ", "% "))
            if comments.is_header(row.cells, width)
        ]
        best = max(choices, key=lambda row: _merit(row, rows))
        if counts(best)[0]:
            log.warning(_DOUBTFUL_HEADER, best.line)
        return best
    first = rows[len(above)] if len(above) < len(rows) else usual[0]
    if wordy and wordy[-1].end == first.line and _filled(wordy[-1]) > 1:
        return wordy[-1]  # it does not fit, unless the rows have names
    named = [
        row for row in marked if row.line < first.line and comments.is_header(row.cells, width)
    ]
    if named:
        return max(named, key=lambda row: _merit(row, [*marked, first]))
    for row in (*above[-1:], first):
        below = [other.cells for other in usual if other.line > row.line]
        if len(row.cells) == width and below and has_numbered_names(row.cells, below):
            log.warning(_DOUBTFUL_HEADER, row.line)
            return row
    _warn_of_no_header(next(filter(has_number, rows), first))
    return None


def _header_of_words(rows: Sequence[Row]) -> Row | None:
    """With no numbers to go by, take the first line that is no title, unless it is like a row."""
    used = max(map(_filled, rows))
    # A title fills a cell or two at the left; a header lacks a name only over an index.
    named = (r for r in rows if 2 * _filled(r) > used or all(map(str.strip, r.cells[1:])))
    first = next(named, rows[0])
    below = [row.cells for row in rows if row.line > first.line and row.cells != first.cells]
    cells = first.cells[:JUDGED_CELLS]
    recurring = sum(any(row[j] == cell for row in below) for j, cell in enumerate(cells) if cell)
    if 2 * recurring <= len(cells):
        return first
    _warn_of_no_header(first)
    return None


def _warn_of_no_header(first: Row) -> None:
    log.warning(
        "no header found, so line %d (%s) is data; if it holds the names, pass --header-line %d",
        first.line,
        shown(" ".join(first.cells[:20])),
        first.line,
    )


def numeric_columns(rows: Sequence[Row], width: int) -> tuple[int, ...]:
    """Return the columns that are mostly numbers, or failing those, that have any."""
    usual = [row.cells for row in rows if len(row.cells) == width]
    return tuple(
        [j for j, cells in enumerate(_lower_columns(rows, width)) if is_numeric(cells)]
        or [j for j in range(width) if any(is_number(cells[j]) for cells in usual)]
    )


def fits(header: Row, rows: Sequence[Row], width: int) -> bool:
    """Tell whether a header and the rows differ in width only by empty cells at the end."""
    if len(header.cells) >= width:
        return is_blank(header.cells[width:])
    below = (row for row in rows if row.line > header.line and len(row.cells) == width)
    return all(is_blank(row.cells[len(header.cells) :]) for row in below)


def mismatch(header: Row, width: int) -> str:
    """Say that a header does not fit."""
    return (
        f"line {header.line} has {len(header.cells)} names, but the rows below have {width} "
        "cells; mend the header, quote numbers that hold the delimiter, or see --delimiter, "
        "--header-line and --no-header"
    )


def has_row_names(header: Row, rows: Sequence[Row], width: int) -> bool:
    """Tell whether each row begins with a name of its own, over which R writes no heading."""
    below = [row for row in rows if row.line > header.line and len(row.cells) == width]
    names = [row.cells[0].strip() for row in below]
    counted = len(names) >= _LEAST_COUNTED and names == [str(i + 1) for i in range(len(names))]
    quoted = all(row.text.lstrip().startswith('"') for row in below)
    return (
        len(header.cells) == width - 1
        and len(set(names)) == len(names)
        and (counted or quoted or not any(map(is_number, names)))
    )


def _lower_columns(rows: Sequence[Row], width: int) -> list[tuple[str, ...]]:
    """Return the columns of the lower half of the rows, which is clear of any preamble."""
    usual = [row.cells for row in rows if len(row.cells) == width]
    return list(zip(*usual[len(usual) // 2 :], strict=True))


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _merit(row: Row, rows: Sequence[Row]) -> tuple[int, ...]:
    """Rank would-be headers. Of equals the first wins, as units or a bad row may follow it."""
    names = [cell.strip() for cell in row.cells[:JUDGED_CELLS] if cell.strip()]
    remarks = sum(
        is_number(name) or is_time(name) or name[-1] == ":" or ": " in name for name in names
    )
    attached = any(other.line == row.end for other in rows)
    # A title with a comma in it has a space after that comma; names rarely do, unless all do.
    prose = sum(cell.startswith(" ") for cell in row.cells[1:])
    return len(set(names)) - remarks, attached, -prose, -row.line
