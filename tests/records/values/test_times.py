from datetime import UTC, datetime

import pytest

from streamgc._records.values.times import infer_format, read_time

MOMENT = datetime(2026, 4, 3, 15, 30, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cell", "form"),
    [
        (MOMENT, None),
        (str(int(MOMENT)), None),
        (int(MOMENT * 1e3), None),
        (int(MOMENT) * 10**9, None),
        (datetime(2026, 4, 3, 15, 30), None),
        ("2026-04-03T15:30:00Z", None),
        ("2026-04-03 17:30:00+02:00", None),
        (" 2026/04/03 15:30 ", None),
        ("2026-04-03 15:30:00 UTC", None),
        ("03.04.2026 15:30:00", None),
        ("3-Apr-26 3:30 PM", None),
        ("April 3rd, 2026 at 3:30 p.m.", None),
        ("Fri, 03 Apr 2026 10:30:00 -0500", None),
        ("Fri Apr  3 15:30:00 2026", None),
        ("Fri Apr 03 2026 17:30:00 GMT+0200", None),
        ("3 April 2026 17:30 UTC+2", None),
        ("3. 4. 2026 15:30", None),
        ("26-04-03 15:30", "ymd"),
        ("03/04/2026 15:30", "dmy"),
        ("4/3/26 3:30 PM", "mdy"),
        ("20260403153000", "ymd"),
        ("46115.645833333", "excel"),
        ("15h30 03|04|2026", "%Hh%M %d|%m|%Y"),
    ],
)
def test_every_spelling_gives_the_same_moment(cell, form):
    assert read_time(cell, form) == MOMENT


def test_fractions_of_a_second_and_the_end_of_a_day_are_read():
    assert read_time("02.01.1970 00:01:02,5") == 86_462.5
    assert read_time("01.01.1970 24:00") == 86_400


def test_noon_and_midnight_are_told_apart():
    assert (read_time("12:00 AM"), read_time("12:00 PM")) == (0, 43_200)


@pytest.mark.parametrize(
    "cell",
    [
        "soon",
        "31/02/2026",
        "2026-04-03 25:00",
        "3 Apr",
        "Apr 2026",
        "Monday",
        "03 04 2026",
        "2026:04:03 15:30:00",
        "3 Apr 15:30",
        "2026-04-03 15:30 EST",
        "03/04/2026",
    ],
)
def test_what_cannot_be_read_for_sure_names_the_flag(cell):
    with pytest.raises(ValueError, match="--time-format"):
        read_time(cell)


@pytest.mark.parametrize(
    ("cells", "form"),
    [
        (["03/04/2026", "13/04/2026"], "dmy"),
        (["03/04/2026", "04/13/2026"], "mdy"),
        (["20260403", "20260404"], "ymd"),
        (["0", "1.5"], None),
    ],
)
def test_one_cell_can_settle_its_column(cells, form):
    assert infer_format(cells) == form


@pytest.mark.parametrize("cells", [["03/04/2026", "04/04/2026"], ["46115.5", "46116"]])
def test_a_column_with_two_readings_is_refused(cells):
    with pytest.raises(ValueError, match=r"--time-format \w+ or --time-format \w+"):
        infer_format(cells)


def test_a_date_against_the_order_of_its_column_is_not_swapped():
    with pytest.raises(ValueError, match="dates here are dmy"):
        read_time("04/13/2026", "dmy")
