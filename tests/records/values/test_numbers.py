import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc._records.values.numbers import read_number, read_plain

MARKS = [".", ",", "likely .", "unknown"]


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        (" 1.5 ", ".", 1.5),
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("1.234", ",", 1234),
        ("1.234", "likely .", 1.234),
        ("1.234.567,5", "unknown", 1234567.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1’234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("0,125", "unknown", 0.125),
        ("1,234E+05", "likely .", 123400),
        ("−3", ".", -3),
        ("(1,200.50)", ".", -1200.5),
        ("3,5-", ",", -3.5),
        ("-$1,200.50", ".", -1200.5),
        ("12,5 %", ",", 0.125),
    ],
)
def test_a_spelling_has_its_value(text, mark, value):
    assert read_number(text, mark) == value


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "#N/A", "NULL", "nan", "-", "?", None])
def test_not_available_is_a_gap(cell):
    assert math.isnan(read_number(cell, "."))


@pytest.mark.parametrize(
    "cell", ["1_000", "0x10", "1,23,4", "1.2.3", "12 34", "--1", "(-1)", "5 kg", "e5", True, [1]]
)
def test_what_only_resembles_a_number_is_refused(cell):
    with pytest.raises(ValueError, match="not a number"):
        read_number(cell, ".")


@pytest.mark.parametrize(
    ("text", "mark"), [("1,234", "likely ."), ("1.234", "unknown"), ("1,5", "."), ("1.5", ",")]
)
def test_a_doubtful_or_contrary_mark_names_the_flag(text, mark):
    with pytest.raises(ValueError, match="--decimal"):
        read_number(text, mark)


CELLS = st.one_of(
    st.text("0123456789+-eE., _naifNA[]\0", max_size=7),
    st.floats(),
    st.integers(),
    st.sampled_from([None, True, "1.234", "1,234", "", "NA", "null", "true", "٣", 10**400]),
)


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(st.lists(CELLS, max_size=4), st.sampled_from(MARKS))
def test_a_column_read_at_once_agrees_with_each_cell_read_alone(cells, mark):
    column, odd = read_plain(cells, mark)
    for i in set(range(len(cells))).difference(odd):
        np.testing.assert_array_equal(column[i], read_number(cells[i], mark))
