import io
from datetime import datetime

import openpyxl
import pytest

from tests.records.reading import read, zipped


def workbook(corner=(1, 1), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for i, row in enumerate(rows, corner[0]):
            for j, value in enumerate(row, corner[1]):
                sheet.cell(i, j, value)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


ROWS = [
    ["March"],
    ["at", "note", "x", "y"],
    [datetime(1970, 1, 1, 0, 1), "two\nlines", 1.234, 7],
    [datetime(1970, 1, 2), "a, b", "2.5", "#DIV/0!"],
    [datetime(1970, 1, 3), True, "oops", 9],
]


@pytest.mark.parametrize("chunk", [100, None])
def test_the_first_sheet_with_data_is_read_as_a_table_with_its_own_row_numbers(chunk):
    found = read(workbook(corner=(3, 2), cover=[["Report", 2026]], data=ROWS), chunk, time="at")
    assert (found.features, found.values) == (("x", "y"), [[1.234, 7], [2.5, None]])
    assert (found.lines, list(found.rejected), found.times) == ([5, 6], [7], [60, 86_400])
    assert found.cells[0][-3:] == ["two\nlines", "1.234", "7"]


NOTES = [["Survey of shops"], ["Year", 2026], ["Version", 3], ["Shops", 40], ["Waves", 2]]


def shops(n):
    return [["x", "y"], *([i % 7, i / 2] for i in range(n))]


def test_notes_with_a_few_numbers_give_way_to_the_table():
    found = read(workbook(notes=NOTES, data=shops(40)))
    assert (found.features, len(found.values)) == (("x", "y"), 40)


def test_a_sheet_that_may_be_notes_or_a_small_table_names_the_flag():
    data = workbook(notes=NOTES, data=shops(10))
    with pytest.raises(ValueError, match=r"'notes' may be only notes, since 'data' .* --sheet"):
        read(data)
    assert len(read(data, sheet="data").values) == 10


def test_a_table_does_not_give_way_to_a_larger_one():
    assert len(read(workbook(first=shops(100), second=shops(1500))).values) == 100


def test_other_sheets_are_announced_and_can_be_chosen(caplog):
    data = workbook(first=[["a"], [1]], second=[["b"], [2]])
    assert read(data).features == ("a",)
    assert "--sheet names another, of 'second'" in caplog.text
    assert read(data, sheet="Second").features == ("b",)
    with pytest.raises(ValueError, match="no sheet 'third'"):
        read(data, sheet="third")
    with pytest.raises(ValueError, match="no rows"):
        read(data, sheet="Sheet")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (workbook(), "no rows"),
        (workbook(corner=(1_000_000, 90), far=[[1]]), "1,000,000 rows and 90 columns"),
        (zipped({"xl/workbook.xml": "<oops"}), "workbook is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook is damaged"),
        (zipped({"content.xml": ""}), "OpenDocument"),
    ],
)
def test_a_workbook_that_cannot_be_read_is_refused_with_its_cause(data, cause):
    with pytest.raises(ValueError, match=cause):
        read(data)
