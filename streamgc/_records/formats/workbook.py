"""Read one sheet of an Excel workbook, as the CSV that it would be. Needs the `excel` extra."""

import bisect
import contextlib
import csv
import io
import itertools
import logging
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from streamgc._records import packing
from streamgc._records.contents import Binary
from streamgc._records.fields import fold
from streamgc._records.formats.delimited.layout import find_layout
from streamgc._records.formats.delimited.source import DelimitedSource
from streamgc._records.formats.json import as_cell
from streamgc._records.schema import Schema, listed
from streamgc._records.source import SAMPLE_CHARACTERS, SAMPLE_ROWS, Block
from streamgc._records.text import count_lines
from streamgc._records.values.numbers import is_number, shown

try:
    import python_calamine as calamine
except ImportError:
    raise ValueError("a workbook needs python-calamine: pip install 'streamgc[excel]'") from None

log = logging.getLogger("streamgc")

_WHAT, _WAY_OUT = "the workbook", "save the sheet as CSV"
# The address of a cell that is not empty.
_ADDRESS = re.compile(rb"""r=["']([A-Z]{1,3})([0-9]{1,9})["'][^<>/]*+>""")
_LONGEST_TAG = 256
# Excel keeps 15 digits, so only a number below this is exact as an integer.
_EXACT = 1e15
# A sheet with this many numbers is no page of notes, whatever comes after it.
_SURELY_A_TABLE = 200
# A smaller one is notes if a later sheet has ten times its numbers, and may be if it has twice.
_NOTES_RATIO, _DOUBTFUL_RATIO = 10, 2


@contextlib.contextmanager
def _calamine_errors() -> Iterator[None]:
    try:
        yield
    except calamine.PasswordError:
        raise ValueError("the workbook has a password; save it without one") from None
    except BaseException as error:
        # A panic in the library's Rust is not an Exception, and its class cannot be imported.
        if isinstance(error, calamine.CalamineError) or type(error).__name__ == "PanicException":
            raise ValueError(f"the workbook is damaged or unsupported: {error}") from None
        raise


class WorkbookSource(DelimitedSource):
    """Titles, headers, totals and numbers stored as text are then found as in any table."""

    unit = "row"

    def __init__(
        self,
        contents: Binary,
        advance: Callable[[float], None],
        sheet: str | None,
        header_row: int | None,
    ) -> None:
        if contents.kind == "xlsx":
            _check_size(contents)
        contents.file.seek(0)
        with _calamine_errors():
            chosen = _choose(calamine.CalamineWorkbook.from_filelike(contents.file), sheet)
        # The line of our text on which a row starts, with its number, after each cell with a break.
        self._starts = [(1, 1)]
        self._size = contents.packed_size
        chunks, head = self._text(chosen, advance), ""
        while len(head) < SAMPLE_CHARACTERS and (chunk := next(chunks, None)):
            head += chunk
        if header_row:
            line, row = max(start for start in self._starts if start[1] <= header_row)
            header_row += line - row
        layout = find_layout(head, ",", header_row)
        super().__init__(head, itertools.chain([head], chunks), layout)
        self.description = f"the sheet {shown(chosen.name)} of a workbook"
        self.marked = True  # Excel takes a CSV file for UTF-8 only if it is

    def _text(self, sheet: Any, advance: Callable[[float], None]) -> Iterator[str]:
        text = io.StringIO()
        writer, line, written = csv.writer(text), 1, 0
        with _calamine_errors():
            for number, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
                cells = [
                    (int(cell) if cell.is_integer() and abs(cell) < _EXACT else cell)
                    if type(cell) is float
                    else as_cell(cell)
                    for cell in row
                ]
                written += writer.writerow(cells)
                breaks = sum(count_lines(cell) for cell in row if type(cell) is str)
                line += 1 + breaks
                if breaks:
                    self._starts.append((line, number + 1))
                if text.tell() >= packing.CHUNK_BYTES:
                    # Any number of cells may share one long text.
                    packing.check_expansion(self._size, written, _WHAT, _WAY_OUT)
                    advance(number / (sheet.total_height + 1))
                    yield text.getvalue()
                    text.truncate(text.seek(0))
        yield from filter(None, [text.getvalue()])

    def blocks(self, schema: Schema) -> Iterator[Block | None]:
        for block in super().blocks(schema):
            if block and len(self._starts) > 1:
                block.places = list(map(self._row_at, block.places))
            yield block

    def _place(self, line: int) -> str:
        return f"row {self._row_at(line):,}"

    def _row_at(self, line: int) -> int:
        start, row = self._starts[bisect.bisect(self._starts, line, key=lambda s: s[0]) - 1]
        return row + line - start


def _choose(book: Any, wanted: str | None) -> Any:
    """Return the sheet that is named, or else the first visible one that is a table."""
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    if wanted is not None:
        names = [sheet.name for sheet in sheets]
        found = [name for name in names if fold(name) == fold(wanted)]
        if not found:
            raise ValueError(f"there is no sheet {shown(wanted)}; the workbook has {listed(names)}")
        return book.get_sheet_by_name(found[0])
    names = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
    sheet = _first_table(map(book.get_sheet_by_name, names))
    if later := names[names.index(sheet.name) + 1 :]:
        log.warning(
            "only the sheet %s is read; --sheet names another, of %s",
            *(shown(sheet.name), listed(later)),
        )
    return sheet


def _first_table(sheets: Iterator[Any]) -> Any:
    """Pass over covers and notes, which may have a few numbers, but far fewer than a table."""
    counted = []
    for sheet in sheets:
        if sheet.height:
            rows = itertools.islice(sheet.iter_rows(), SAMPLE_ROWS)
            per_row = [n for row in rows if (n := sum(map(is_number, row)))]
            counted.append((sum(per_row) if len(per_row) > 1 else 0, sheet))
            if counted[-1][0] >= _SURELY_A_TABLE:
                break
    if not counted:
        raise ValueError("the workbook has no rows in a visible sheet")
    most, largest = max(counted, key=lambda each: each[0])
    count, first = next(each for each in counted if _NOTES_RATIO * each[0] >= most)
    if most > _DOUBTFUL_RATIO * count:
        raise ValueError(
            f"the sheet {shown(first.name)} may be only notes, since {shown(largest.name)} has "
            "more numbers; pass --sheet with the one that is meant"
        )
    return first


def _check_size(contents: Binary) -> None:
    """The library holds a sheet whole, with every empty cell up to its last row and column."""
    with packing.zip_errors():
        archive = zipfile.ZipFile(contents.file)
    members, size = archive.infolist(), contents.packed_size
    packing.check_expansion(size, sum(member.file_size for member in members), _WHAT, _WAY_OUT)
    for member in members:
        rows, columns, rest = 0, 0, b""
        # Reading each part also proves the size that it declares, by its checksum.
        for chunk in packing.member_chunks(archive, member):
            if "worksheets/" in member.filename and (found := _ADDRESS.findall(rest + chunk)):
                letters, digits = map(set, zip(*found, strict=True))
                rows = max(rows, *map(int, digits))
                columns = max(columns, *map(_column_number, letters))
            rest = chunk[-_LONGEST_TAG:]
        what = f"a sheet of {rows:,} rows and {columns:,} columns, nearly all empty,"
        packing.check_expansion(size, 8 * rows * columns, what, _WAY_OUT)


def _column_number(letters: bytes) -> int:
    return sum(26**i * (letter - ord("@")) for i, letter in enumerate(reversed(letters)))
