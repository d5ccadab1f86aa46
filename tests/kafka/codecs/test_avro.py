"""Avro values and their labels, with a real registry and no broker."""

import datetime
import decimal
import json
import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc.kafka._codecs.avro import AvroReader
from tests.kafka.codecs.registry import POINT, avro, change_event, record_type
from tests.kafka.codecs.support import OURS, Passage, change

ROW = {"id": "é", "x": 1.5, "y": -2.0}
CHAIN = record_type("Link", x="double", next=["null", "Link"])
RICH = record_type(
    "Rich",
    x={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
    at={"type": "long", "logicalType": "timestamp-millis"},
    day={"type": "int", "logicalType": "date"},
    key={"type": "string", "logicalType": "uuid"},
    blob={"type": "fixed", "name": "Two", "size": 2},
    mood={"type": "enum", "name": "Mood", "symbols": ["calm", "wild"]},
    spot=record_type("Spot", v={"type": "array", "items": "float"}),
    tags={"type": "map", "values": ["null", "Mood", "int"]},
    gap="double",
)
RICH_ROW = {
    "x": decimal.Decimal("-12.50"),
    "at": datetime.datetime(2026, 1, 2, 3, 4, 5, tzinfo=datetime.UTC),
    "day": datetime.date(2026, 1, 2),
    "key": uuid.UUID(int=1),
    "blob": b"\xff\0",
    "mood": "wild",
    "spot": {"v": [0.5, 4.0]},
    "tags": {"a": None, "b": "calm"},
    "gap": float("nan"),
}


def chain(length):
    return {"x": float(length), "next": chain(length - 1) if length > 1 else None}


def as_avro(registry, values, *features, **options):
    subject = str(uuid.uuid4())
    return Passage(
        values, *features, registry=registry.url, output="avro", output_topic=subject, **options
    )


def test_every_type_has_a_form_in_json(registry):
    passage = Passage(registry.values(RICH, [RICH_ROW]), ("x", "spot"), registry.url)
    assert passage.rows == [[-12.5, 0.5, 4.0]]
    assert passage.labels[0].startswith(b'{"x":-12.50,')
    assert json.loads(passage.labels[0]) == RICH_ROW | OURS | {
        "at": "2026-01-02T03:04:05Z",
        "day": "2026-01-02",
        "key": "00000000-0000-0000-0000-000000000001",
        "blob": "/wA=",
        "gap": None,
    }


def test_a_time_beyond_the_calendar_stays_a_number(registry):
    values = registry.values(RICH, [RICH_ROW | {"at": 2**63 - 1}])
    (label,) = Passage(values, registry=registry.url).labels
    assert (json.loads(label)["at"], json.loads(label)["x"]) == (2**63 - 1, -12.5)


@pytest.mark.parametrize(
    ("schema", "row"),
    [
        (POINT, ROW),
        (RICH, RICH_ROW | {"gap": 0.0}),
        (CHAIN, chain(3)),
        (
            [record_type("A", x="int"), record_type("B", x="double", a="A")],
            {"x": 0.5, "a": {"x": 1}},
        ),
    ],
    ids=["flat", "rich", "recursive", "union"],
)
def test_an_avro_label_is_the_value_with_our_fields_under_a_registered_schema(
    registry, schema, row
):
    (value,) = registry.values(schema, [row])
    (label,) = as_avro(registry, [value]).labels
    assert label[5:].startswith(value[5:])
    assert registry.read([label]) == [row | OURS]


def test_the_extended_schema_keeps_what_the_original_says_and_avoids_its_names(registry):
    taken = {"name": "cluster", "type": "string", "doc": "Where it runs", "default": "eu"}
    schema = POINT | {"fields": [*POINT["fields"], taken], "connect.name": "plant.Point"}
    (label,) = as_avro(registry, registry.values(schema, [ROW | {"cluster": "us"}])).labels
    extended = registry.schema(label)
    assert extended | {"fields": extended["fields"][:4]} == schema
    assert registry.read([label]) == [ROW | OURS | {"cluster": "us", "streamgc_cluster": 2}]


def test_schemas_that_refer_to_others_are_read_and_extended(registry):
    subject = str(uuid.uuid4())
    registry.register(POINT, subject)
    references = [{"name": "plant.Point", "subject": subject, "version": 1}]
    trip = record_type("Trip", start="plant.Point", end="plant.Point")
    value = registry.register(trip, references=references) + avro(POINT, ROW) * 2
    passage = as_avro(registry, [value], ["start.x", "end.y"])
    assert passage.rows == [[1.5, -2.0]]
    assert registry.read(passage.labels) == [{"start": ROW, "end": ROW} | OURS]


def test_debeziums_avro_is_labelled_inside_after(registry):
    update = change(ROW, ROW | {"x": 0.0}, "u")
    values = registry.values(change_event(POINT), [update, change(None, ROW, "d")])
    as_json = Passage(values, (), registry.url, envelope="debezium")
    assert (as_json.rows, as_json.empty) == ([[1.5, -2.0]], {1})
    expected = [update | {"after": ROW | OURS}]
    assert list(map(json.loads, as_json.labels)) == expected
    assert registry.read(as_avro(registry, values, envelope="debezium").labels) == expected


def test_debeziums_decimal_of_no_fixed_scale_is_one_number(registry):
    varying = record_type("Decimal", scale="int", value="bytes")
    varying["connect.name"] = "io.debezium.data.VariableScaleDecimal"
    schema = record_type("Row", x=["null", varying], y="Decimal")
    row = {"x": {"scale": 1, "value": b"\xf1"}, "y": {"scale": 0, "value": b"\1\0"}}
    assert Passage(registry.values(schema, [row]), (), registry.url).rows == [[-1.5, 256.0]]


def test_a_renamed_field_is_found_by_its_alias_and_keeps_its_new_name_in_the_label(registry):
    inner = record_type("Inner", celsius="double")
    inner["fields"][0]["aliases"] = ["temp"]
    schema = record_type("Outer", probe=inner, x="int")
    schema["fields"][0]["aliases"] = ["sensor"]
    row = {"probe": {"celsius": 19.5}, "x": 1}
    passage = Passage(registry.values(schema, [row]), ["sensor.temp", "x"], registry.url)
    assert passage.rows == [[19.5, 1.0]]
    assert json.loads(passage.labels[0]) == row | OURS


def test_values_that_would_crash_or_hang_the_reader_are_rejected_alone(registry):
    (good,) = registry.values(CHAIN, [chain(60)])
    nulls = registry.register(record_type("Void", v={"type": "array", "items": "null"}))
    bad = {
        good[:5] + (b"\0" * 8 + b"\2") * 100_000: "nested too deeply",
        nulls + b"\xfe" + b"\xff" * 7 + b"\x7f\0": "an array whose items take no bytes",
        registry.register(RICH) + avro("bytes", b"\1" * 900_000): "thousands of digits",
        good[:-3]: "it ends too soon",
        good + b"\0": "it goes on after the value",
        registry.values(POINT, [ROW])[0][:5] + b"\2\xff" + b"\0" * 16: "not UTF-8",
        registry.register('"double"') + b"\0" * 8: "not an Avro record",
    }
    passage = Passage([*bad, good], registry=registry.url)
    assert passage.rows == [[60.0]]
    for i, words in enumerate(bad.values()):
        assert words in passage.reasons[i]


def test_what_has_no_record_schema_cannot_get_an_avro_label(registry):
    values = [*registry.values({"type": "map", "values": "double"}, [{"x": 1.0}]), {"x": 1}]
    reasons = as_avro(registry, values).reasons
    assert "cannot be extended" in reasons[0]
    assert "not Avro, so it has no schema for --output-format avro" in reasons[1]


@pytest.mark.parametrize(
    "text", ["{", "3", "{}", '"Absent"', '{"type": "record", "name": "A", "fields": [{}]}']
)
def test_a_malformed_schema_is_named(text):
    with pytest.raises(ValueError, match="schema 9 is not usable Avro"):
        AvroReader("schema 9", [text], None)


RICH_READER, RICH_BYTES = AvroReader("schema 1", [json.dumps(RICH)], None), avro(RICH, RICH_ROW)


@settings(max_examples=500)
@given(at=st.integers(0, len(RICH_BYTES)), junk=st.binary(max_size=12), cut=st.integers(0, 12))
def test_damaged_bytes_give_json_or_a_reason(at, junk, cut):
    try:
        outcome = RICH_READER.to_json(RICH_BYTES[:at] + junk + RICH_BYTES[at + cut :])
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith("not Avro of schema 1: ")
    else:
        assert json.loads(outcome).keys() == RICH_ROW.keys()
