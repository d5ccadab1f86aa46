"""Seeded properties of the readers."""

import csv
import gzip
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc._records.binding import bind
from streamgc._records.choosing import Accepts
from streamgc._records.fields import Fields
from streamgc._records.formats.delimited.layout import find_layout
from streamgc._records.formats.delimited.source import DelimitedSource
from streamgc._records.text import split_lines
from streamgc._records.values.numbers import read_number
from tests.records.reading import read

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)

NUMBERS = st.one_of(st.floats(-1e15, 1e15), st.integers(-(10**6), 10**6).map(float))
NOTES = st.text('ab é,;|\t"\r\n=\\{]', max_size=8).map("note".__add__)
ROWS = st.lists(st.tuples(NUMBERS, st.none() | NUMBERS, NOTES), min_size=1, max_size=12).map(
    lambda rows: [(0.5, 0.25, "first"), (1.5, 2.5, "second"), *rows]
)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
CHUNKS = st.integers(1, 200)


@seeded
@given(
    ROWS,
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ENCODINGS,
    st.booleans(),
    CHUNKS,
)
def test_a_table_reads_back_in_any_dialect(
    rows, mark, decimal, end, quoting, encoding, pack, chunk
):
    table = [
        ["" if v is None else repr(v).replace(".", decimal) for v in (x, y)] + [note]
        for x, y, note in rows
    ]
    text = ""
    for row in [["x", "y", "note"], *table]:
        line = io.StringIO()
        csv.writer(line, delimiter=mark, quoting=quoting).writerow(row)
        text += line.getvalue().removesuffix("\r\n") + end
    data = text.encode(encoding)
    found = read(gzip.compress(data) if pack else data, chunk)
    assert found.values == [[x, y] for x, y, _ in rows]
    assert found.cells == table


@seeded
@given(ROWS, st.sampled_from(["lines", None, 1]), st.booleans(), ENCODINGS, CHUNKS)
def test_json_reads_back_in_any_form(rows, form, quoted, encoding, chunk):
    records = [{"x": repr(x) if quoted else x, "in": {"y": y, "note": n}} for x, y, n in rows]
    if form == "lines":
        text = "\n".join(json.dumps(record, ensure_ascii=False) for record in records)
    else:
        text = json.dumps(records, indent=form)
    assert read(text.encode(encoding), chunk).values == [[x, y] for x, y, _ in rows]


PIECES = [
    *(b"1", b"2.5", b"-", b"e", b"NA", b"x", b" ", b",", b",", b";", b"\t", b'"', b"\n", b"\n"),
    *(b"\r", b"\xff", b"\xc3\xa9", b"\0", b"{", b"}", b"[", b"]", b'{"x":1}', b":", b"\\"),
]
NOISE = st.lists(st.sampled_from(PIECES), max_size=40).map(b"".join)
STARTS = st.sampled_from([b"", b"x,y\n1,2\n3,4\n", b"x;y\n1,5;2\n", b'{"x":1}\n', b'[{"x":1},'])


def outcome(data, chunk):
    try:
        return read(data, chunk)
    except ValueError as error:
        return str(error)


@pytest.mark.slow
@settings(seeded, max_examples=600)
@given(STARTS, NOISE, st.integers(1, 9))
def test_any_bytes_are_read_or_refused_alike_however_they_arrive(start, noise, chunk):
    assert outcome(start + noise, chunk) == outcome(start + noise, 2**20)


@pytest.mark.slow
@seeded
@given(
    st.lists(st.text("1230.,-+e _nafiNA\xa0", max_size=6) | NUMBERS.map(repr), max_size=20),
    st.sampled_from([".", ",", None]),
    st.sampled_from(["{};1\n", '"{}";1\n', ' "{}" ;1\n']),
)
def test_each_quick_path_reads_a_cell_as_the_careful_reader_does(cells, decimal, form):
    # Each line is a block of its own, so that no neighbour decides which path it takes.
    head = "x;y\n1;2\n"
    source = DelimitedSource(head, iter([head, *map(form.format, cells)]), find_layout(head))
    schema = bind(source, Fields(decimal=decimal), Accepts()).schema
    for cell, block in zip(["1", *cells], source.blocks(schema), strict=True):
        try:
            expected = read_number(cell, schema.marks[0])
        except ValueError:
            assert block.rows.reasons
        else:
            np.testing.assert_array_equal(
                block.rows.values, [[expected, 1 + (list(block.places) == [2])]]
            )


@seeded
@given(st.lists(st.sampled_from(["1", "2.5", "z", ",", ",", " ", "\n", "\r\n", "\r"]), max_size=40))
def test_every_line_is_accounted_for(pieces):
    text = "x,y\n" + "1,2\n" * 30 + "".join(pieces)
    found = read(text, chunk=5)
    counted = len(found.lines) + len(found.rejected) + sum(found.skipped.values())
    assert 1 + counted == len(split_lines(text))
