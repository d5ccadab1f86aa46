"""Find the delimiter and the header of a table from its first lines."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from streamgc._records.formats.delimited import comments, spacing
from streamgc._records.formats.delimited.header import (
    find_header,
    fits,
    has_row_names,
    mismatch,
    numeric_columns,
)
from streamgc._records.formats.delimited.rows import (
    JUDGED_CELLS,
    Row,
    above_data,
    first_rows,
    has_number,
    uncommented,
    usual_width,
)
from streamgc._records.objects import MAX_FIELDS
from streamgc._records.source import NoRowsYet
from streamgc._records.text import split_lines
from streamgc._records.values.numbers import is_gap, is_number, shown

log = logging.getLogger("streamgc")

# In a tie the first wins: a comma, unlike the others, also turns up inside numbers.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma"}
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)
_ANY_DELIMITER = re.compile(r'[\t;|,"]')


class TableLayout(NamedTuple):
    """How a table is laid out.

    Attributes
    ----------
    header, start
        The names, or None if there are none, and the line at which records start.
    widths
        The numbers of cells that a record may have. The first is the table's, and they differ
        only by empty cells.
    numeric
        The columns by whose numbers a row that begins with # or % is told from a comment.
    nominal
        The columns that the file itself marks as no quantities.
    tidy
        Respells text, line for line, so that `delimiter` parts its cells.
    """

    delimiter: str
    header: list[str] | None
    start: int
    widths: tuple[int, ...]
    description: str
    numeric: tuple[int, ...] = ()
    nominal: tuple[int, ...] = ()
    tidy: Callable[[str], str] | None = None

    def is_comment(self, text: str, cells: list[str] | None) -> bool:
        """Tell whether a line is to be skipped."""
        if not comments.MARKED.match(text) or "\n" in text or "\r" in text:
            return False
        if cells is None or (self.tidy is spacing.tabs_for_blanks and " " in cells[0]):
            return True
        return not comments.is_record(cells, self.widths[-1], self.numeric)


def find_layout(
    head: str, delimiter: str | None = None, header_line: int | None = None
) -> TableLayout:
    """Work out what was not given. A `header_line` of 0 is no header; a space is any blanks."""
    declared = _DECLARED.match(head)
    delimiter = delimiter or (declared[1] if declared and declared[1] != '"' else None)
    first = max(header_line or 1, 2 if declared else 1)
    _check_width(head, delimiter or "".join(DELIMITERS))
    mark, every, tidy = _split(head, delimiter, first)
    if not every:
        raise NoRowsYet("the input has no rows")
    if header_line and every[0].line != header_line:
        raise ValueError(f"--header-line is {header_line}, but no names start on that line")
    rows = uncommented(every[1:] if header_line and every[1:] else every)
    width = usual_width(rows)
    if width == 1 and not delimiter:
        _check_lone_column(rows)
        mark = "," if mark == "\t" and "," not in head else mark
    name = "space" if tidy is spacing.tabs_for_blanks else DELIMITERS.get(mark, repr(mark))
    description = f"{name}-separated" if width > 1 else "one column"
    numeric = numeric_columns(rows, width)
    layout = TableLayout(mark, None, 0, (width,), description, numeric, tidy=tidy)
    header = every[0] if header_line else None
    if header_line is None:
        rows = [row for row in every if not layout.is_comment(row.text, row.cells)] or rows
        header = find_header(rows, [row for row in every if row.marked], width, numeric)
    if header is None:
        data = (r for r in every if has_number(r) and not layout.is_comment(r.text, r.cells))
        return layout._replace(start=next(data, rows[0]).line)
    layout = layout._replace(start=header.end)
    if fits(header, rows, width):
        return layout._replace(header=header.cells, widths=(len(header.cells), width))
    if not has_row_names(header, rows, width):
        raise ValueError(mismatch(header, width))
    log.warning("the header is one name short, so each row's first cell is taken for its name")
    return layout._replace(header=["", *header.cells], nominal=(0,))


def _check_width(head: str, marks: str) -> None:
    for number, line in enumerate(split_lines(head), 1):
        if len(line) > MAX_FIELDS and max(map(line.count, marks)) >= MAX_FIELDS:
            raise ValueError(f"line {number:,} has more than the limit of {MAX_FIELDS:,} columns")


def _split(
    head: str, given: str | None, first: int
) -> tuple[str, list[Row], Callable[[str], str] | None]:
    """Choose the delimiter; return it with the first rows, and with any `tidy` that they need."""
    tables = {mark: first_rows(head, mark, first) for mark in (given or DELIMITERS) if mark != " "}
    mark = max(tables, key=lambda mark: _plausibility(uncommented(tables[mark])), default="\t")
    rows = uncommented(tables.get(mark, []))
    if given == " " or (not given and _may_be_spaced(rows)):
        tidy = spacing.tabs_for_blanks(head)
        _check_width(tidy, "\t")
        spaced = first_rows(tidy, "\t", first)
        if given or _is_spaced(uncommented(spaced), rows):
            return "\t", spaced, spacing.tabs_for_blanks
    above, data = above_data(rows), filter(has_number, rows)
    if mark == "\t" and spacing.has_doubled_tabs([r.cells for r in above], [r.cells for r in data]):
        return mark, first_rows(spacing.single_tabs(head), mark, first), spacing.single_tabs
    return mark, tables[mark], None


def _may_be_spaced(rows: Sequence[Row]) -> bool:
    """Tell whether blanks part numbers from other words, in a table that has no better reading."""
    width = usual_width(rows) if rows else 0
    above = above_data(rows)
    if width > 1 and len(above) < len(rows) and any(len(row.cells) == width for row in above):
        return False
    body = rows[len(rows) // 2 :][:20]
    least = 1 if width == 1 else 2
    return 2 * sum(
        any(
            len(words) > 1 and sum(is_number(w) or is_gap(w) for w in words) >= least
            for words in (cell.split(maxsplit=JUDGED_CELLS) for cell in row.cells[:JUDGED_CELLS])
        )
        for row in body
    ) > len(body)


def _is_spaced(spaced: Sequence[Row], otherwise: Sequence[Row]) -> bool:
    """Tell whether blanks make a regular table, and cut no number such as `1 234,5` or `5 €`."""
    width = usual_width(spaced)
    body = spaced[len(spaced) // 2 :]
    usual = [row for row in body if len(row.cells) == width]
    if 4 * len(usual) < 3 * len(body) or not all(map(_is_whole, _some_cells(usual))):
        return False
    if all(len(row.cells) == 1 and has_number(row) for row in otherwise[len(otherwise) // 2 :]):
        names = above_data(spaced)
        if len(usual) < len(body) or not all(map(is_number, _some_cells(usual))):
            return False
        if names and len(names[-1].cells) != width:
            return False
        log.warning(
            "%s is read as %d cells; if it is one number, pass --delimiter tab",
            *(shown(otherwise[-1].text.strip()), width),
        )
    return True


def _some_cells(rows: Sequence[Row]) -> list[str]:
    return [cell for row in rows[-20:] for cell in row.cells[:JUDGED_CELLS]]


def _is_whole(cell: str) -> bool:
    return is_number(cell) or not _ANY_DELIMITER.search(cell)


def column_names(layout: TableLayout) -> list[str]:
    """Return a distinct name for each column."""
    header = comments.unmarked(layout.header or [""] * layout.widths[0])
    given = [" ".join(cell.split()) for cell in header]
    reserved, names = set(given), {}
    repeats: Counter[str] = Counter()
    for j, name in enumerate(given):
        stem = choice = name or f"column_{j + 1}"
        while choice in names or (choice != name and choice in reserved):
            repeats[stem] += 1
            choice = f"{stem}_{repeats[stem] + 1}"
        names[choice] = j
    return list(names)


def _check_lone_column(rows: Sequence[Row]) -> None:
    """One column may be several that were not told apart."""
    if _split_names(rows):
        raise ValueError(
            "each line is quoted as one cell; save the table with a cell for each column, "
            "or pass --delimiter tab if this is one column"
        )
    if {"," in row.cells[0] for row in rows if has_number(row)} == {True}:
        log.warning("the table is read as one column; if it is two, see --delimiter")


def _plausibility(rows: Sequence[Row]) -> float:
    """Score a way to split: rows of one width, cells that are whole, numbers, and a header."""
    if not rows:
        return 0.0
    width = usual_width(rows)
    if width == 1 and _split_names(rows):
        return 0.1
    usual = [row for row in rows if len(row.cells) == width]
    cells = _some_cells(usual)
    whole = sum(map(_is_whole, cells)) / len(cells)
    numeric = sum(map(has_number, usual)) / len(usual)
    # The first line counts for more than its share, as it is the header in most files.
    headed = len(rows[0].cells) == width and (width > 1 or is_number(usual[-1].cells[0]))
    return len(usual) / len(rows) + whole / 2 + min(1, 2 * numeric) + headed / 2 + (width > 1) / 4


def _split_names(rows: Sequence[Row]) -> bool:
    """Tell whether the commas in a lone column of numbers are also in the words above them."""
    above = above_data(rows)
    below = rows[len(above) :]
    return any("," in row.cells[0] for row in above[-2:]) and (
        2 * sum("," in row.cells[0] for row in below) > len(below) > 0
    )
