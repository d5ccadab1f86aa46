import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc._records import objects
from streamgc._records.fields import Fields
from streamgc._records.schema import Schema, infer_schema
from streamgc.kafka._codecs import named_fields
from streamgc.kafka._codecs.flat_json import FlatDecoder
from streamgc.kafka._codecs.json import JsonCodec

USUAL = {"a": 1.5, "b": 2, "w": 3, "at": "2026-01-02T03:04:05Z", "site": "north"}
FIELDS = Fields(features=("a", "b"), weight="w", time="at")
CELLS = st.sampled_from([0, 1, -2.5, 2**70, 1e200, True, None, "7", "x", [1], {"k": 1}, np.nan])


def settled():
    codec = JsonCodec(FIELDS, gaps=True)
    codec.decode([json.dumps(USUAL).encode()] * 3)
    return codec


def test_usual_messages_are_read_without_dicts():
    flat = FlatDecoder.like(USUAL, settled().schema)
    shuffled = json.dumps(dict(reversed(USUAL.items()))).encode()
    assert flat.decode([shuffled]) == [(1.5, 2.0, 3.0, USUAL["at"])]


@settings(max_examples=300)
@given(changes=st.dictionaries(st.sampled_from([*USUAL, "cluster"]), CELLS, max_size=2))
def test_the_quick_way_reads_what_the_careful_way_does(changes):
    payloads = [json.dumps(record).encode() for record in (USUAL, USUAL | changes)]
    quick = settled()
    careful = JsonCodec(FIELDS, gaps=True, schema=quick.schema)
    (records, rows), (expected_records, expected) = quick.decode(payloads), careful.decode(payloads)
    assert list(map(set, records)) == list(map(set, expected_records))
    assert rows.reasons == expected.reasons
    for found, wanted in zip(rows[:3], expected[:3], strict=True):
        usable = [i for i in range(2) if i not in rows.reasons]
        np.testing.assert_array_equal(found[usable], wanted[usable])


def test_an_inferred_schema_survives_json():
    codec = JsonCodec(Fields(weight="w", time="t"), gaps=True)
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
        schema = infer_schema(fields, objects.sample_of([record]), 1, gaps=gaps)
    except ValueError:
        return
    usable = not objects.ObjectReader(schema).read([record], {}).reasons
    assert not (usable and named_fields.NamedFields(fields, gaps).fault(record))
