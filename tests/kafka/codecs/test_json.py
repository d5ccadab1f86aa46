import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc._records import objects
from streamgc._records.choosing import Accepts, FirstRecords, choose
from streamgc._records.fields import Fields
from streamgc._records.schema import Schema
from streamgc.kafka._codecs import named_fields
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._codecs.uniform_json import UniformDecoder
from tests.kafka.codecs.support import choosing

USUAL = {"v": [4, 5.5], "a": 1.5, "in": {"b": 2, "c": "text"}, "w": 3, "site": "north"}
USUAL |= {"at": "2026-01-02T03:04:05Z"}
FIELDS = Fields(features=("a", "v", "in.b"), weight="w", time="at")
CELLS = st.sampled_from(
    [
        *(0, 1, -2.5, 2**70, 1e200, True, None, "7", "x", np.nan, [1], [1, 2], [1, 2, 3]),
        *([1, True], [1, None], {"k": 1}, {"c": 1, "b": 8}, {"b": "8", "c": None}, {"b": 8}),
    ]
)
DAMAGE = [bytes([byte]) for byte in b'\0\n\xff\xc3 "\\,}{01.-+eu'] + [
    b"\\ud83d",
    b"\\ude00",
    b"null",
]


def settled():
    codec = choosing(FIELDS, gaps=True)
    codec.decode([json.dumps(USUAL).encode()] * 3)
    return codec


def test_usual_messages_are_read_without_dicts():
    records = USUAL, dict(reversed(USUAL.items())), USUAL | {"a": -7, "site": "süd 😀\n"}
    payloads = [json.dumps(record).encode() for record in records]
    rows, others = UniformDecoder(payloads[0], USUAL, settled().schema).decode(payloads)
    assert others.tolist() == [1]
    assert rows.values[::2].tolist() == [[1.5, 4, 5.5, 2], [-7, 4, 5.5, 2]]
    assert (rows.weights[2], rows.times[2], rows.reasons) == (3, 1767323045, {})


def test_a_repeated_key_does_not_move_values_to_other_features():
    codec, payloads = JsonCodec(Fields(("a", "b")), gaps=False), [b'{"a":{},"b":1,"a":2}']
    assert [codec.decode(payloads)[1].values.tolist() for _ in range(2)] == [[[2, 1]]] * 2


@pytest.mark.parametrize(
    "record",
    [
        *({"x": 2}, {"x": 2, "y": 3}, {"x": 2, "id": "m"}, {"v": [2, 3], "e": [], "o": {}}),
        *({"a.b": 2, "a": {"b": 3}}, {"v": [[2], [3]]}, {"v": [2, "t"]}, {'q"': 2}, {"x": "2"}),
    ],
)
def test_an_object_is_read_the_same_the_second_time(record):
    codec, payloads = choosing(Fields(), gaps=False), [json.dumps(record).encode()] * 2
    first, second = (codec.decode(payloads)[1] for _ in range(2))
    assert (first.values.tolist(), first.reasons) == (second.values.tolist(), {})


@settings(max_examples=400)
@given(changes=st.dictionaries(st.sampled_from([*USUAL, "cluster"]), CELLS, max_size=2))
def test_the_quick_way_reads_what_the_careful_way_does(changes):
    assert_read_alike([json.dumps(record).encode() for record in (USUAL, USUAL | changes)])


@settings(max_examples=1000)
@given(
    at=st.integers(0, 120),
    gone=st.integers(0, 2),
    new=st.lists(st.sampled_from(DAMAGE), max_size=3),
)
def test_the_quick_way_takes_no_damaged_text_that_the_careful_way_rejects(at, gone, new):
    usual = json.dumps(USUAL).encode()
    assert_read_alike([usual[:at] + b"".join(new) + usual[at + gone :], usual])


def assert_read_alike(payloads):
    quick = settled()
    careful = JsonCodec(FIELDS, gaps=True, schema=quick.schema)
    (records, rows), (expected_records, expected) = quick.decode(payloads), careful.decode(payloads)
    assert list(map(set, records)) == list(map(set, expected_records))
    assert rows.reasons == expected.reasons
    for found, wanted in zip(rows[:3], expected[:3], strict=True):
        usable = [i for i in range(2) if i not in rows.reasons]
        np.testing.assert_array_equal(found[usable], wanted[usable])


def test_an_inferred_schema_survives_json():
    codec = choosing(Fields(weight="w", time="t"), gaps=True)
    codec.decode([b'{"x":"1,5","w":1,"t":"13/04/2026"}'])
    assert Schema.from_state(json.loads(json.dumps(codec.schema.state()))) == codec.schema


def test_records_of_one_shape_are_searched_once_for_a_name_that_they_lack(monkeypatch):
    wide = [json.dumps({"v": [i] * 50, "temp": i}).encode() for i in range(500)]
    searches, leaves = [], objects.leaves

    def counted(value, name="", *path):
        searches.extend([] if name else [value])
        return leaves(value, name, *path)

    for module in (objects, named_fields):
        monkeypatch.setattr(module, "leaves", counted)
    new = JsonCodec(Fields(("v", "tmep")), gaps=False)
    assert set(new.decode(wide)[1].reasons.values()) == {
        "feature 'tmep' is missing; did you mean 'temp'?"
    }
    old = JsonCodec(
        Fields(), gaps=False, schema=Schema(("v.0", "heat"), None, None, (".", "."), None, False)
    )
    assert len(old.decode(wide)[1].reasons) == 500
    assert len(searches) == 2


NAMES = st.sampled_from(["a", "A", "b", "a.b", "0"])
VALUES = st.recursive(
    st.integers(2, 9),
    lambda inner: st.dictionaries(NAMES, inner, max_size=3) | st.lists(inner, max_size=2),
    max_leaves=6,
)


@settings(max_examples=300)
@given(
    record=st.dictionaries(NAMES, VALUES, min_size=1),
    features=st.lists(st.sampled_from(["a", "B", "a.b", "a.0", "b.a.b"]), min_size=1, unique=True),
    gaps=st.booleans(),
)
def test_the_test_of_names_rejects_nothing_that_a_schema_would_take(record, features, gaps):
    fields = Fields(tuple(features))
    try:
        schema = choose(fields, FirstRecords(objects.sample_of([record]), 1), Accepts(gaps)).schema
    except ValueError:
        return
    usable = not objects.ObjectReader(schema).read([record], {}).reasons
    assert not (usable and named_fields.NamedFields(fields, gaps).fault(record))


def test_a_stray_first_record_does_not_hide_the_nearest_name():
    reasons = (
        JsonCodec(Fields(("tmep",)), gaps=False).decode([b'{"a":1}', b'{"temp":1}'])[1].reasons
    )
    assert reasons == {
        0: "feature 'tmep' is missing",
        1: "feature 'tmep' is missing; did you mean 'temp'?",
    }


SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
ODD = st.sampled_from([b'"\\ud800"', b"1e999", b"9" * 5000, b"[1]", b"7.0", b'" Pro "'])


@given(st.lists(st.tuples(*[SCALARS.map(lambda v: json.dumps(v).encode()) | ODD] * 2), min_size=1))
@settings(deadline=None)
def test_categories_are_read_the_quick_way_as_they_are_the_careful_way(cells):
    fields, form = Fields(("x",), categories=("plan", "zone")), b'{"plan":%b,"x":1.5,"zone":%b}'
    quick, payloads = choosing(fields, gaps=True), [form % pair for pair in cells]
    quick.decode([form % (b'"pro"', b"7")])
    assert quick._quick is not None
    rows = quick.decode(payloads)[1]
    expected = JsonCodec(fields, gaps=True, schema=quick.schema).decode(payloads)[1]
    assert rows.reasons == expected.reasons
    sound = np.delete(np.arange(len(cells)), list(rows.reasons))
    np.testing.assert_array_equal(rows.values[sound], expected.values[sound])
    assert rows.take(sound).words == expected.take(sound).words
