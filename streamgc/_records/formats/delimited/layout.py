"""Find the delimiter and the header of a table from its first lines."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from streamgc._records.formats.delimited import comments, spacing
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
_MOST_COMMENTS = 2000
# The first cells of a row say what the rest would.
_JUDGED_CELLS = 100
# Fewer rows than this count up by chance.
_LEAST_COUNTED = 3
_DOUBTFUL_HEADER = "line %d is taken as the header; if it is data, pass --no-header"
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


class _Row(NamedTuple):
    line: int
    end: int
    cells: list[str]
    text: str

    @property
    def marked(self) -> bool:
        return bool(comments.MARKED.match(self.text))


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
    rows = _uncommented(every[1:] if header_line and every[1:] else every)
    width = _usual_width(rows)
    if width == 1 and not delimiter:
        _check_lone_column(rows)
        mark = "," if mark == "\t" and "," not in head else mark
    name = "space" if tidy is spacing.tabs_for_blanks else DELIMITERS.get(mark, repr(mark))
    description = f"{name}-separated" if width > 1 else "one column"
    numeric = _numeric_columns(rows, width)
    layout = TableLayout(mark, None, 0, (width,), description, numeric, tidy=tidy)
    header = every[0] if header_line else None
    if header_line is None:
        rows = [row for row in every if not layout.is_comment(row.text, row.cells)] or rows
        header = _find_header(rows, [row for row in every if row.marked], width, numeric)
    if header is None:
        data = (r for r in every if _has_number(r) and not layout.is_comment(r.text, r.cells))
        return layout._replace(start=next(data, rows[0]).line)
    layout = layout._replace(start=header.end)
    if _fits(header, rows, width):
        return layout._replace(header=header.cells, widths=(len(header.cells), width))
    if not _has_row_names(header, rows, width):
        raise ValueError(_mismatch(header, width))
    log.warning("the header is one name short, so each row's first cell is taken for its name")
    return layout._replace(header=["", *header.cells], nominal=(0,))


def _check_width(head: str, marks: str) -> None:
    for number, line in enumerate(split_lines(head), 1):
        if len(line) > MAX_FIELDS and max(map(line.count, marks)) >= MAX_FIELDS:
            raise ValueError(f"line {number:,} has more than the limit of {MAX_FIELDS:,} columns")


def _split(
    head: str, given: str | None, first: int
) -> tuple[str, list[_Row], Callable[[str], str] | None]:
    """Choose the delimiter; return it with the first rows, and with any `tidy` that they need."""
    tables = {mark: _rows(head, mark, first) for mark in (given or DELIMITERS) if mark != " "}
    mark = max(tables, key=lambda mark: _plausibility(_uncommented(tables[mark])), default="\t")
    rows = _uncommented(tables.get(mark, []))
    if given == " " or (not given and _may_be_spaced(rows)):
        tidy = spacing.tabs_for_blanks(head)
        _check_width(tidy, "\t")
        spaced = _rows(tidy, "\t", first)
        if given or _is_spaced(_uncommented(spaced), rows):
            return "\t", spaced, spacing.tabs_for_blanks
    above, data = _above_data(rows), filter(_has_number, rows)
    if mark == "\t" and spacing.has_doubled_tabs([r.cells for r in above], [r.cells for r in data]):
        return mark, _rows(spacing.single_tabs(head), mark, first), spacing.single_tabs
    return mark, tables[mark], None


def _may_be_spaced(rows: Sequence[_Row]) -> bool:
    """Tell whether blanks part numbers from other words, in a table that has no better reading."""
    width = _usual_width(rows) if rows else 0
    above = _above_data(rows)
    if width > 1 and len(above) < len(rows) and any(len(row.cells) == width for row in above):
        return False
    body = rows[len(rows) // 2 :][:20]
    least = 1 if width == 1 else 2
    return 2 * sum(
        any(
            len(words) > 1 and sum(is_number(w) or is_gap(w) for w in words) >= least
            for words in (cell.split(maxsplit=_JUDGED_CELLS) for cell in row.cells[:_JUDGED_CELLS])
        )
        for row in body
    ) > len(body)


def _is_spaced(spaced: Sequence[_Row], otherwise: Sequence[_Row]) -> bool:
    """Tell whether blanks make a regular table, and cut no number such as `1 234,5` or `5 €`."""
    width = _usual_width(spaced)
    body = spaced[len(spaced) // 2 :]
    usual = [row for row in body if len(row.cells) == width]
    if 4 * len(usual) < 3 * len(body) or not all(map(_is_whole, _some_cells(usual))):
        return False
    if all(len(row.cells) == 1 and _has_number(row) for row in otherwise[len(otherwise) // 2 :]):
        names = _above_data(spaced)
        if len(usual) < len(body) or not all(map(is_number, _some_cells(usual))):
            return False
        if names and len(names[-1].cells) != width:
            return False
        log.warning(
            "%s is read as %d cells; if it is one number, pass --delimiter tab",
            *(shown(otherwise[-1].text.strip()), width),
        )
    return True


def _uncommented(rows: Sequence[_Row]) -> Sequence[_Row]:
    """Leave out the lines that may be comments, unless all of the data begins as they do."""
    plain = [row for row in rows if not row.marked]
    data_is_marked = rows and rows[-1].marked and _has_number(rows[-1])
    return rows if not plain or (data_is_marked and not any(map(_has_number, plain))) else plain


def _above_data(rows: Sequence[_Row]) -> list[_Row]:
    return list(itertools.takewhile(lambda row: not _has_number(row), rows))


def _some_cells(rows: Sequence[_Row]) -> list[str]:
    return [cell for row in rows[-20:] for cell in row.cells[:_JUDGED_CELLS]]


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


def _rows(head: str, delimiter: str, first: int) -> list[_Row]:
    splitter = RecordSplitter(delimiter)
    rows: list[_Row] = []
    cells = marked = 0
    for record in splitter.stream(head):
        if record.line >= first and record.cells is not None and not is_blank(record.cells):
            end = record.line + len(split_lines(record.text))
            rows.append(_Row(record.line, end, record.cells, record.text))
            cells += len(record.cells)
            marked += rows[-1].marked and marked < _MOST_COMMENTS
            if len(rows) - marked == _ROWS or (cells > _CELLS and len(rows) - marked > 4):
                break
    return rows


def _has_number(row: _Row) -> bool:
    return any(map(is_number, row.cells))


def _check_lone_column(rows: Sequence[_Row]) -> None:
    """One column may be several that were not told apart."""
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
    cells = _some_cells(usual)
    whole = sum(map(_is_whole, cells)) / len(cells)
    numeric = sum(map(_has_number, usual)) / len(usual)
    # The first line counts for more than its share, as it is the header in most files.
    headed = len(rows[0].cells) == width and (width > 1 or is_number(usual[-1].cells[0]))
    return len(usual) / len(rows) + whole / 2 + min(1, 2 * numeric) + headed / 2 + (width > 1) / 4


def _split_names(rows: Sequence[_Row]) -> bool:
    """Tell whether the commas in a lone column of numbers are also in the words above them."""
    above = _above_data(rows)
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


def _has_row_names(header: _Row, rows: Sequence[_Row], width: int) -> bool:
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


def _lower_columns(rows: Sequence[_Row], width: int) -> list[tuple[str, ...]]:
    """Return the columns of the lower half of the rows, which is clear of any preamble."""
    usual = [row.cells for row in rows if len(row.cells) == width]
    return list(zip(*usual[len(usual) // 2 :], strict=True))


def _numeric_columns(rows: Sequence[_Row], width: int) -> tuple[int, ...]:
    usual = [row.cells for row in rows if len(row.cells) == width]
    return tuple(
        [j for j, cells in enumerate(_lower_columns(rows, width)) if is_numeric(cells)]
        or [j for j in range(width) if any(is_number(cells[j]) for cells in usual)]
    )


def _find_header(
    rows: Sequence[_Row], marked: Sequence[_Row], width: int, numeric: Sequence[int]
) -> _Row | None:
    usual = [row for row in rows if len(row.cells) == width] or rows
    columns = _lower_columns(rows, width)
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
    names = [cell.strip() for cell in row.cells[:_JUDGED_CELLS] if cell.strip()]
    remarks = sum(
        is_number(name) or is_time(name) or name[-1] == ":" or ": " in name for name in names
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
